//! A `policy` line.

use std::ops::RangeInclusive;

use odp::Result;

use super::words::{Words, named, number};
use crate::common::invalid;
use crate::selector::Selector;

const PROTOCOLS: [(&str, u8); 8] = [
    ("icmp", 1),
    ("tcp", 6),
    ("udp", 17),
    ("gre", 47),
    ("esp", 50),
    ("ah", 51),
    ("icmpv6", 58),
    ("sctp", 132),
];
/// TCP, UDP and SCTP.
pub const WITH_PORTS: [u8; 3] = [6, 17, 132];

/// What a policy does with its packets. `Sa` names an SA.
pub enum Action<Sa> {
    /// An outbound policy has one SA. An inbound one accepts the packets of each.
    Protect(Vec<Sa>),
    Bypass,
    Drop,
}

#[derive(Clone, Copy, PartialEq)]
enum Keyword {
    Source,
    Destination,
    Protocol,
    /// The source's is 0, and the destination's 1.
    Port(usize),
    Protect,
    Bypass,
    Drop,
}

const KEYWORDS: [(&str, Keyword); 8] = [
    ("src", Keyword::Source),
    ("dst", Keyword::Destination),
    ("proto", Keyword::Protocol),
    ("sport", Keyword::Port(0)),
    ("dport", Keyword::Port(1)),
    ("protect", Keyword::Protect),
    ("bypass", Keyword::Bypass),
    ("drop", Keyword::Drop),
];

/// Reads what follows the direction.
pub fn parse<'a>(words: &mut Words<'a>) -> Result<(Selector, Action<&'a str>)> {
    let mut selector = Selector::default();
    let mut seen = Vec::new();
    let action = loop {
        match words.setting(&KEYWORDS, &mut seen)? {
            Keyword::Source => selector.source = words.prefix()?,
            Keyword::Destination => selector.destination = words.prefix()?,
            Keyword::Protocol => selector.protocol = Some(protocol(words)?),
            Keyword::Port(end) => selector.ports[end] = Some(ports(words)?),
            Keyword::Protect => break Action::Protect(names(words)?),
            Keyword::Bypass => break Action::Bypass,
            Keyword::Drop => break Action::Drop,
        }
    };
    if let (Some(source), Some(destination)) = (selector.source, selector.destination)
        && source.address().is_ipv6() != destination.address().is_ipv6()
    {
        return Err(invalid("src and dst are of different IP versions"));
    }
    let has_ports = selector.protocol.is_some_and(|protocol| WITH_PORTS.contains(&protocol));
    if selector.ports != [None, None] && !has_ports {
        return Err(invalid("a port needs proto tcp, udp or sctp"));
    }
    Ok((selector, action))
}

fn protocol(words: &mut Words<'_>) -> Result<u8> {
    words.take("tcp, udp, sctp, icmp, icmpv6, gre, esp, ah or a number up to 255", |word| {
        named(word, &PROTOCOLS).or(number(word))
    })
}

fn ports(words: &mut Words<'_>) -> Result<RangeInclusive<u16>> {
    words.take("a port up to 65535, or a range such as 1024-2047", |word| {
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        Some(number(first)?..=number(last)?).filter(|range| !range.is_empty())
    })
}

fn names<'a>(words: &mut Words<'a>) -> Result<Vec<&'a str>> {
    let mut names = vec![words.name()?];
    while !words.is_empty() {
        names.push(words.name()?);
    }
    Ok(names)
}

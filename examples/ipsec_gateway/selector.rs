//! Selectors (RFC 4301), and a table that finds the first one that a packet matches.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use odp::prelude::*;

use crate::counters::Cause;

/// What selectors see of a packet.
pub struct Flow {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// A later IPv6 fragment may not show it.
    pub protocol: Option<u8>,
    /// The source port and the destination port. A later fragment has none.
    pub ports: Option<[u16; 2]>,
}

impl Flow {
    /// A flow of which only the destination matters.
    pub fn to(destination: IpAddr) -> Self {
        Self { source: destination, destination, protocol: None, ports: None }
    }
}

/// A field that is `None` matches every packet. Both prefixes are of one IP version.
#[derive(Clone, Default)]
pub struct Selector {
    pub source: Option<IpPrefix>,
    pub destination: Option<IpPrefix>,
    pub protocol: Option<u8>,
    /// For the source port and the destination port.
    pub ports: [Option<RangeInclusive<u16>>; 2],
}

impl Selector {
    /// Whether a flow with matching addresses matches, or `None` if it hides a field that decides.
    fn matches_transport(&self, flow: &Flow) -> Option<bool> {
        if let Some(protocol) = self.protocol
            && protocol != flow.protocol?
        {
            return Some(false);
        }
        for (end, range) in self.ports.iter().enumerate() {
            if let Some(range) = range
                && !range.contains(&flow.ports?[end])
            {
                return Some(false);
            }
        }
        Some(true)
    }
}

/// An ordered list of selectors, each with a value. It is searched by tuple space, so that a look-up
/// costs one binary search for each pair of prefix lengths, however many selectors have that pair.
pub struct SelectorTable<T> {
    entries: Vec<(Selector, T)>,
    /// For IPv4 and for IPv6.
    groups: [Vec<Group>; 2],
}

/// The selectors whose prefixes have the same lengths.
struct Group {
    masks: [u128; 2],
    /// Each one's networks and its position in the list, sorted.
    members: Vec<([u128; 2], usize)>,
}

/// An address as a number whose top bit is its first.
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn groups<T>(entries: &[(Selector, T)], is_ipv6: bool) -> Vec<Group> {
    let mut by_lengths = BTreeMap::<_, Vec<_>>::new();
    for (position, (selector, _)) in entries.iter().enumerate() {
        let prefixes = [selector.source, selector.destination];
        if prefixes.iter().flatten().all(|prefix| prefix.address().is_ipv6() == is_ipv6) {
            let lengths = prefixes.map(|prefix| prefix.map_or(0, |prefix| prefix.length()));
            let networks = prefixes.map(|prefix| prefix.map_or(0, |prefix| bits(prefix.address())));
            by_lengths.entry(lengths).or_default().push((networks, position));
        }
    }
    let group = |(lengths, mut members): ([u8; 2], Vec<_>)| {
        members.sort_unstable();
        Group { masks: lengths.map(|length| !u128::MAX.unbounded_shr(length.into())), members }
    };
    by_lengths.into_iter().map(group).collect()
}

impl<T> SelectorTable<T> {
    pub fn new(entries: Vec<(Selector, T)>) -> Self {
        Self { groups: [false, true].map(|is_ipv6| groups(&entries, is_ipv6)), entries }
    }

    /// The value of the first selector that matches. It fails for a fragment that might match an
    /// earlier one, since a guess could send part of a protected datagram in the clear.
    pub fn find(&self, flow: &Flow) -> Result<Option<&T>, Cause> {
        let (source, destination) = (bits(flow.source), bits(flow.destination));
        let candidate = |group: &Group| {
            let networks = [source & group.masks[0], destination & group.masks[1]];
            let start = group.members.partition_point(|member| member.0 < networks);
            group.members[start..]
                .iter()
                .take_while(|member| member.0 == networks)
                .map(|&(_, position)| (position, self.entries[position].0.matches_transport(flow)))
                .find(|&(_, matches)| matches != Some(false))
        };
        let groups = &self.groups[usize::from(flow.destination.is_ipv6())];
        match groups.iter().filter_map(candidate).min() {
            None => Ok(None),
            Some((_, None)) => Err(Cause::Fragment),
            Some((position, Some(_))) => Ok(Some(&self.entries[position].1)),
        }
    }
}

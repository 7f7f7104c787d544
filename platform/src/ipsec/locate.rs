//! Where an inbound packet has its ESP or AH header, and which SA that names. No byte changes here.

use odp_api::Packet as _;
use odp_api::ipsec::{IpsecDirection, IpsecError, IpsecProtocol, IpsecSaId};

use super::frame;
use super::ip::{self, Extensions, word};
use super::lookup_key::LookupKey;
use super::sa::Sa;
use super::table::Reading;
use super::work::{ESP_HEADER_LEN, UDP_HEADER_LEN, Work};
use crate::event::Packet;

const NAT_TRAVERSAL_PORT: u16 = 4500;
const KEEP_ALIVE: u8 = 0xff;

/// Notes the offsets up to the ESP or AH header, whose SPI then lies in the first segment. Unless the
/// SA `is_given`, a packet that is not IPsec has no SA; otherwise it is malformed.
#[inline(always)]
pub fn headers(packet: &mut Packet, is_given: bool, work: &mut Work) -> Result<(), IpsecError> {
    let not_ipsec = if is_given { IpsecError::Protocol } else { IpsecError::NoSa };
    let network = frame::network_offset(packet).ok_or(not_ipsec)?;
    frame::read_ip_header(packet, network, packet.len(), Extensions::All, &mut work.ip)?;
    let transport = network + work.ip.header_len as usize;
    let end = network + work.ip.len as usize;
    let ipsec = match work.ip.protocol {
        mut protocol if work.ip.is_fragment => {
            if work.ip.is_ipv6 {
                [protocol] = bytes(packet, transport, end)?;
            }
            let is_ipsec = matches!(protocol, ip::ESP | ip::AH);
            return Err(if is_ipsec { IpsecError::Protocol } else { not_ipsec });
        }
        ip::ESP | ip::AH => transport,
        ip::UDP => behind_udp(packet, transport, end, is_given)?.ok_or(not_ipsec)?,
        _ => return Err(not_ipsec),
    };
    bytes::<ESP_HEADER_LEN>(packet, ipsec, end)?;
    (work.layout.network, work.layout.transport) = (network, transport);
    (work.layout.ipsec, work.layout.end) = (ipsec, end);
    Ok(())
}

/// Bytes of the IP packet, which then lie in the first segment.
#[inline(always)]
fn bytes<const N: usize>(
    packet: &mut Packet,
    offset: usize,
    end: usize,
) -> Result<[u8; N], IpsecError> {
    if offset + N > end {
        return Err(IpsecError::Protocol);
    }
    frame::read_head(packet, |head| head.get(offset..)?.first_chunk().copied())
}

/// Where ESP starts in a UDP packet, if it has that (RFC 3948).
#[inline]
fn behind_udp(
    packet: &mut Packet,
    start: usize,
    end: usize,
    takes_any_port: bool,
) -> Result<Option<usize>, IpsecError> {
    let udp = bytes::<UDP_HEADER_LEN>(packet, start, end)?;
    if !takes_any_port && ![word(&udp, 0), word(&udp, 2)].contains(&NAT_TRAVERSAL_PORT) {
        return Ok(None);
    }
    let payload = start + UDP_HEADER_LEN;
    if usize::from(word(&udp, 4)) != end - start {
        return Err(IpsecError::Protocol);
    }
    if end == payload + 1 && bytes(packet, payload, end)? == [KEEP_ALIVE] {
        return Err(IpsecError::KeepAlive);
    }
    let is_key_exchange = bytes(packet, payload, end)? == [0; 4];
    Ok((!is_key_exchange).then_some(payload))
}

/// The protocol and the SPI of a packet whose [`headers`] have been found.
#[inline(always)]
pub fn spi(packet: &Packet, work: &Work) -> (IpsecProtocol, u32) {
    let (protocol, offset) = match work.ip.protocol {
        ip::AH => (IpsecProtocol::Ah, 4),
        _ => (IpsecProtocol::Esp, 0),
    };
    let bytes = packet.data()[work.layout.ipsec + offset..].first_chunk();
    (protocol, u32::from_be_bytes(*bytes.expect("the SPI is in the first segment")))
}

/// The look-up key of such a packet.
#[inline(always)]
pub fn key(packet: &Packet, work: &Work, with_destination: bool) -> LookupKey {
    let (protocol, spi) = spi(packet, work);
    let key = LookupKey::of_spi(protocol, spi);
    match with_destination {
        true => key.with_destination(work.ip.destination(&packet.data()[work.layout.network..])),
        false => key,
    }
}

pub type Found<'r> = Option<(IpsecSaId, &'r Sa)>;

/// Finds the inbound SAs of a burst, and asks the table only once for a run of packets.
pub struct Finder<'r> {
    reading: &'r Reading<'r>,
    with_destination: bool,
    last_key: Option<LookupKey>,
    last: Found<'r>,
}

impl<'r> Finder<'r> {
    #[inline(always)]
    pub fn new(reading: &'r Reading) -> Self {
        let with_destination = reading.has_keys_with_destination();
        Self { reading, with_destination, last_key: None, last: None }
    }

    /// The SA that the application has named.
    #[inline(always)]
    pub fn named(&mut self, id: Option<IpsecSaId>) -> Found<'r> {
        let id = id?;
        if self.last.is_none_or(|(last, _)| last != id) {
            self.last = self.reading.enabled(id, IpsecDirection::Inbound).map(|sa| (id, sa));
        }
        self.last
    }

    /// The SA of a packet whose [`headers`] have been found.
    #[inline(always)]
    pub fn look_up(&mut self, packet: &Packet, work: &Work) -> Found<'r> {
        let first_key = key(packet, work, self.with_destination);
        if self.last_key != Some(first_key) {
            self.last_key = Some(first_key);
            self.last = self.reading.find(&first_key);
            if self.last.is_none() && self.with_destination {
                self.last = self.reading.find(&key(packet, work, false));
            }
        }
        self.last
    }
}

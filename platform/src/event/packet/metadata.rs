//! A packet's headers and its other metadata, as the API's types.

use odp_api::implementor::{parse_general, parse_plain};
use odp_api::{ChecksumStatus, Headers, PacketFlags, ParseParams};

use super::Packet;
use crate::rte::meta::{Layers, OVERRIDE_SHIFTS, StoredHeaders, USER_FLAG};

// The bits of `StoredHeaders::details`, above two for each checksum's status.
const HAS_L3_TYPE: u8 = 1 << 4;
const HAS_L4_TYPE: u8 = 1 << 5;

#[inline(always)]
fn pack(headers: Headers) -> StoredHeaders {
    let offset = |offset: Option<u16>| offset.unwrap_or(u16::MAX);
    let layers = Layers {
        flags: headers.flags.bits(),
        offsets: [offset(headers.l2_offset), offset(headers.l3_offset), offset(headers.l4_offset)],
        l3_type: headers.l3_type.unwrap_or(0),
    };
    let details = headers.l3_checksum as u8
        | (headers.l4_checksum as u8) << 2
        | headers.l3_type.map_or(0, |_| HAS_L3_TYPE)
        | headers.l4_type.map_or(0, |_| HAS_L4_TYPE);
    StoredHeaders { layers, l4_type: headers.l4_type.unwrap_or(0), details }
}

#[inline(always)]
fn unpack(StoredHeaders { layers, l4_type, details }: StoredHeaders) -> Headers {
    let offset = |offset: u16| (offset != u16::MAX).then_some(offset);
    let status = |bits: u8| match bits & 3 {
        1 => ChecksumStatus::Good,
        2 => ChecksumStatus::Bad,
        _ => ChecksumStatus::Unknown,
    };
    let mut headers = Headers::default();
    headers.flags = PacketFlags::from_bits_retain(layers.flags);
    headers.l2_offset = offset(layers.offsets[0]);
    headers.l3_offset = offset(layers.offsets[1]);
    headers.l4_offset = offset(layers.offsets[2]);
    headers.l3_type = (details & HAS_L3_TYPE != 0).then_some(layers.l3_type);
    headers.l4_type = (details & HAS_L4_TYPE != 0).then_some(l4_type);
    headers.l3_checksum = status(details);
    headers.l4_checksum = status(details >> 2);
    headers
}

impl Packet {
    /// The headers that [`parse`](odp_api::Packet::parse) or
    /// [`set_headers`](odp_api::Packet::set_headers) has stored.
    #[inline(always)]
    pub(crate) fn stored_headers(&self) -> Option<Headers> {
        self.0.headers().map(unpack)
    }

    #[inline(always)]
    pub(super) fn store_headers(&mut self, headers: Headers) {
        self.0.set_headers(pack(headers));
    }

    /// Parses the frame. The short way reads only the mbuf's first cache line and the frame's.
    #[inline(always)]
    pub(crate) fn parse_now(&self, params: &ParseParams) -> Headers {
        match parse_plain(self.0.data(), self.0.len(), params) {
            Some(headers) => headers,
            None => parse_general(self.0.segments(), params),
        }
    }

    /// The short way to what [`headers`](odp_api::Packet::headers) finds in a frame: for a plain one,
    /// of whose checksums the port has said nothing, or nothing bad.
    #[inline(always)]
    pub(super) fn plain_as_received(&self) -> Option<Headers> {
        let mut headers = parse_plain(self.0.data(), self.0.len(), &ParseParams::new())?;
        if self.0.has_checksum_statuses() {
            let [l3_is_good, l4_is_good] = self.0.good_checksums()?;
            let status =
                |is_good| if is_good { ChecksumStatus::Good } else { ChecksumStatus::Unknown };
            headers.l3_checksum = status(l3_is_good & headers.flags.contains(PacketFlags::IPV4));
            headers.l4_checksum = status(l4_is_good);
        }
        Some(headers)
    }

    /// The general way.
    #[cold]
    #[inline(never)]
    pub(super) fn any_as_received(&self) -> Headers {
        self.with_port_statuses(self.parse_now(&ParseParams::new()))
    }

    /// Parses the frame the general way, and stores the result.
    #[inline(never)]
    pub(super) fn store_any(&mut self, params: &ParseParams) -> Headers {
        let headers = parse_general(self.0.segments(), params);
        self.store_headers(headers);
        headers
    }

    /// Adds what the port found of the checksums, as far as the frame has any. Some NICs call every
    /// frame good in which they found no fault, an ARP request or a fragment too.
    #[inline(always)]
    pub(crate) fn with_port_statuses(&self, mut headers: Headers) -> Headers {
        if self.0.has_checksum_statuses() {
            let [l3, l4] = self.0.checksum_statuses();
            let transports = PacketFlags::UDP | PacketFlags::TCP | PacketFlags::SCTP;
            let has_l3 = headers.flags.contains(PacketFlags::IPV4);
            let has_l4 = headers.flags.intersects(transports)
                && !headers.flags.contains(PacketFlags::IP_FRAGMENT);
            let unless_absent = |has, status| if has { status } else { ChecksumStatus::Unknown };
            headers.note_checksums([unless_absent(has_l3, l3), unless_absent(has_l4, l4)]);
        }
        headers
    }

    /// Stores what the headers of a received frame are.
    #[inline(always)]
    pub(crate) fn store_as_received(&mut self) {
        match self.plain_as_received() {
            Some(headers) => self.store_headers(headers),
            None => self.store_any_as_received(),
        }
    }

    #[cold]
    #[inline(never)]
    fn store_any_as_received(&mut self) {
        self.store_headers(self.any_as_received());
    }

    /// Whether it asks for or against each layer's checksum.
    #[inline]
    pub(crate) fn insertion_overrides(&self) -> [Option<bool>; 2] {
        let state = self.0.state();
        OVERRIDE_SHIFTS.map(|shift| (state >> shift & 1 != 0).then_some(state >> shift & 2 != 0))
    }

    /// Whether it does so for any layer.
    #[inline]
    pub(crate) fn overrides_insertion(&self) -> bool {
        let [l3, l4] = OVERRIDE_SHIFTS;
        self.0.state() & (1 << l3 | 1 << l4) != 0
    }

    #[inline]
    pub(super) fn override_insertion(&mut self, overrides: [Option<bool>; 2]) {
        for (shift, insert) in OVERRIDE_SHIFTS.into_iter().zip(overrides) {
            if let Some(insert) = insert {
                self.0.change_state(3 << shift, (1 | u16::from(insert) << 1) << shift);
            }
        }
    }
}

impl odp_api::UserArea for Packet {
    #[inline]
    fn user_area(&self) -> &[u8] {
        // SAFETY: it is part of the mbuf, and DPDK's memory starts zeroed.
        unsafe { self.0.user_area().as_ref() }
    }

    #[inline]
    fn user_area_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above; a reference to the packet's bytes does not reach it.
        unsafe { self.0.user_area().as_mut() }
    }

    #[inline]
    fn user_flag(&self) -> bool {
        self.0.state() & USER_FLAG != 0
    }

    #[inline]
    fn set_user_flag(&mut self, flag: bool) {
        self.0.change_state(USER_FLAG, if flag { USER_FLAG } else { 0 });
    }
}

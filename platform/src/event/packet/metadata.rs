//! How a packet's headers, flags and wishes are packed into its mbuf.

use odp_api::{ChecksumStatus, Headers, Packet as _, PacketFlags, ParseParams};

use super::Packet;
use crate::rte::meta::Meta;

// The bits of `Meta::state`.
const USER_FLAG: u16 = 1;
const HAS_HEADERS: u16 = 1 << 1;
const HAS_L3_TYPE: u16 = 1 << 2;
const HAS_L4_TYPE: u16 = 1 << 3;
const HAS_MARKS: u16 = 1 << 4;
/// Two bits for each layer: whether the packet has a wish about its checksum, and which.
const INSERTION: [u32; 2] = [8, 10];

fn set(state: &mut u16, bits: u16, on: bool) {
    *state = *state & !bits | if on { bits } else { 0 };
}

#[inline]
pub fn store(meta: &mut Meta, headers: Headers) {
    meta.flags = headers.flags.bits();
    meta.offsets = [headers.l2_offset, headers.l3_offset, headers.l4_offset]
        .map(|offset| offset.map_or(0, |offset| offset.wrapping_add(1)));
    (meta.l3_type, meta.l4_type) = (headers.l3_type.unwrap_or(0), headers.l4_type.unwrap_or(0));
    meta.statuses = headers.l3_checksum as u8 | (headers.l4_checksum as u8) << 2;
    meta.state |= HAS_HEADERS;
    set(&mut meta.state, HAS_L3_TYPE, headers.l3_type.is_some());
    set(&mut meta.state, HAS_L4_TYPE, headers.l4_type.is_some());
}

#[inline]
pub fn choose_insertion(meta: &mut Meta, wishes: [Option<bool>; 2]) {
    for (shift, wish) in INSERTION.into_iter().zip(wishes) {
        meta.state |= wish.map_or(0, |_| 1 << shift);
        wish.inspect(|&wish| set(&mut meta.state, 2 << shift, wish));
    }
}

impl Packet {
    /// The headers that [`parse`](odp_api::Packet::parse) or
    /// [`set_headers`](odp_api::Packet::set_headers) has stored.
    #[inline]
    pub(crate) fn stored_headers(&self) -> Option<Headers> {
        let (meta, mut headers) =
            (Some(self.0.meta()).filter(|meta| meta.state & HAS_HEADERS != 0)?, Headers::default());
        let status = |bits: u8| {
            [ChecksumStatus::Unknown, ChecksumStatus::Good, ChecksumStatus::Bad]
                [usize::from(bits & 3) % 3]
        };
        headers.flags = PacketFlags::from_bits_retain(meta.flags);
        [headers.l2_offset, headers.l3_offset, headers.l4_offset] =
            meta.offsets.map(|offset| offset.checked_sub(1));
        headers.l3_type = (meta.state & HAS_L3_TYPE != 0).then_some(meta.l3_type);
        headers.l4_type = (meta.state & HAS_L4_TYPE != 0).then_some(meta.l4_type);
        (headers.l3_checksum, headers.l4_checksum) =
            (status(meta.statuses), status(meta.statuses >> 2));
        Some(headers)
    }

    pub(super) fn parse_as_received(&self) -> Headers {
        let mut headers = Headers::parse(self.segments(), &ParseParams::new());
        headers.note_checksums(self.0.checksum_statuses());
        headers
    }

    /// Whether it asks for or against each layer's checksum.
    #[inline]
    pub(crate) fn insertion(&self) -> [Option<bool>; 2] {
        let state = self.0.meta().state;
        INSERTION.map(|shift| (state >> shift & 1 != 0).then_some(state >> shift & 2 != 0))
    }

    /// Metadata that only the C API has, such as the colour. It starts as 0.
    #[inline]
    pub(crate) fn marks(&self) -> u32 {
        if self.0.meta().state & HAS_MARKS != 0 { self.0.spare() } else { 0 }
    }

    #[inline]
    pub(crate) fn set_marks(&mut self, marks: u32) {
        self.0.change_meta(|meta| meta.state |= HAS_MARKS);
        self.0.set_spare(marks);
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
        self.0.meta().state & USER_FLAG != 0
    }

    #[inline]
    fn set_user_flag(&mut self, flag: bool) {
        self.0.change_meta(|meta| set(&mut meta.state, USER_FLAG, flag));
    }
}

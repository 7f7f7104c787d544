//! A packet's metadata, all of it inside the `rte_mbuf`, so that a host's mbuf has it too.
//!
//! | Metadata | Place |
//! |---|---|
//! | input port, flow hash, the port's checksum results | DPDK's own fields and flags |
//! | timestamp | DPDK's usual dynamic field |
//! | [`StoredHeaders`] | our dynamic field `headers`, and the first half of `state` |
//! | user flag, checksum overrides | the second half of `state` |
//! | user value | `shinfo`, which only an external buffer uses; with one, `tx_offload` |
//! | flow id | the upper half of `tx_offload`, which only tunnels and segmentation use; with an external buffer, `packet_type` |
//! | what reassembly has made of it | `vlan_tci`; with a stripped tag, the top of `packet_type` |
//! | class and mark | `vlan_tci_outer` and `timesync`: see `class` |
//! | subtype, and the result of crypto or IPsec | two dynamic flags, and bytes before the mbuf: see `subtype` |
//! | the C library's marks | the upper half of `hash`, which only flow rules use |
//!
//! The C library's inline functions know these places too.

use std::ptr::NonNull;

use dpdk_sys as sys;
use odp_api::{ChecksumStatus, Checksums, Time};

use super::Mbuf;
use super::dynamic::{HEADERS_SIZE, LAYOUT};

/// What goes in the field `headers`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Layers {
    pub flags: u32,
    /// Of layers 2, 3 and 4; `u16::MAX` for none.
    pub offsets: [u16; 3],
    pub l3_type: u16,
}

const _: () = assert!(size_of::<Layers>() == HEADERS_SIZE && align_of::<Layers>() == 4);

/// A packet's headers, packed.
#[derive(Clone, Copy)]
pub struct StoredHeaders {
    pub layers: Layers,
    pub l4_type: u8,
    /// The checksums' statuses, and whether each type is known.
    pub details: u8,
}

/// Where the state's bits lie in the field `state`.
pub const STATE_BITS: usize = 2;

// The state's bits.
pub const USER_FLAG: u16 = 1;
const HAS_MARKS: u16 = 1 << 1;
/// Two bits for each layer: whether the packet overrides its port's insertion, and how.
pub const OVERRIDE_SHIFTS: [u32; 2] = [2, 4];
/// The bits from here on are 0 with no user value, and else a tag of the place where that lies. DPDK's
/// own copies of an mbuf get the state but not the value, and their tag does not match.
pub const USER_TAG_SHIFT: u32 = 6;
const USER_TAG: u16 = u16::MAX << USER_TAG_SHIFT;

const STATUS_FLAGS: [[u64; 2]; 2] = [
    [sys::SHIM_MBUF_IP_GOOD, sys::SHIM_MBUF_IP_BAD],
    [sys::SHIM_MBUF_L4_GOOD, sys::SHIM_MBUF_L4_BAD],
];

impl Mbuf {
    #[inline(always)]
    pub(super) fn flags(&self) -> u64 {
        self.0.get(sys::SHIM_MBUF_OL_FLAGS)
    }

    /// The flags that say whose the bytes are stay as they are.
    #[inline(always)]
    pub(super) fn change_flags(&mut self, which: u64, values: u64) {
        let which = which & !sys::SHIM_MBUF_BORROWS_DATA;
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_OL_FLAGS, self.flags() & !which | values & which) };
    }

    #[inline]
    pub fn clear_metadata(&mut self) {
        self.reset_metadata(None);
    }

    /// Leaves no metadata but the port.
    #[inline]
    pub fn reset_metadata(&mut self, port: Option<u16>) {
        self.change_flags(!0, 0);
        self.set_port(port);
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_PACKET_TYPE, 0_u32) };
    }

    #[inline]
    pub fn copy_metadata(&mut self, other: &Self) {
        self.change_flags(!0, other.flags() & !sys::SHIM_MBUF_TX_ANY);
        let (to, from) = (self.0, other.0);
        // SAFETY: the mbuf is borrowed mutably, and each field has the size of its type. A dynamic
        // field is registered if its flag is set.
        unsafe {
            to.copy::<u16>(sys::SHIM_MBUF_PORT, from);
            to.copy::<u32>(sys::SHIM_MBUF_PACKET_TYPE, from);
            to.copy::<u16>(sys::SHIM_MBUF_VLAN, from);
            to.copy::<u16>(sys::SHIM_MBUF_OUTER_VLAN, from);
            if other.flags() & LAYOUT.has_class.bit() != 0 {
                to.copy::<u16>(sys::SHIM_MBUF_TIMESYNC, from);
            }
            to.copy::<u32>(sys::SHIM_MBUF_HASH, from);
            to.copy::<u32>(sys::SHIM_MBUF_HASH_HIGH, from);
            if other.flags() & (LAYOUT.has_headers.bit() | LAYOUT.has_state.bit()) != 0 {
                to.copy::<Layers>(LAYOUT.headers.offset(), from);
                to.copy::<u32>(LAYOUT.state.offset(), from);
            }
        }
        self.set_timestamp(other.timestamp());
        if other.has_request() || other.has_result() {
            self.copy_record(other);
        }
        if let Some(id) = other.flow_id() {
            // It may have been copied as the packet type.
            // SAFETY: the mbuf is borrowed mutably.
            unsafe { to.set(sys::SHIM_MBUF_PACKET_TYPE, other.packet_type()) };
            self.set_flow_id(id);
        }
        if other.state() & USER_TAG != 0 {
            self.set_user_value(other.user_value());
        }
        // SAFETY: each area is its own mbuf's, and borrowed with it.
        let (to, from) = unsafe { (self.user_area().as_mut(), other.user_area().as_ref()) };
        let len = to.len().min(from.len());
        if len != 0 {
            to[..len].copy_from_slice(&from[..len]);
        }
    }

    #[inline(always)]
    pub fn has_headers(&self) -> bool {
        self.flags() & LAYOUT.has_headers.bit() != 0
    }

    #[inline(always)]
    pub fn headers(&self) -> Option<StoredHeaders> {
        if !self.has_headers() {
            return None;
        }
        let [l4_type, details] = self.0.get(LAYOUT.state.offset());
        Some(StoredHeaders { layers: self.0.get(LAYOUT.headers.offset()), l4_type, details })
    }

    #[inline(always)]
    pub fn set_headers(&mut self, headers: StoredHeaders) {
        let flag = LAYOUT.has_headers.bit();
        self.change_flags(flag | LAYOUT.offsets_stale.bit(), flag);
        if flag != 0 {
            // SAFETY: both fields are registered and that long, and the mbuf is borrowed mutably.
            unsafe {
                self.0.set(LAYOUT.headers.offset(), headers.layers);
                self.0.set(LAYOUT.state.offset(), [headers.l4_type, headers.details]);
            }
        }
    }

    #[inline(always)]
    pub fn offsets_are_stale(&self) -> bool {
        self.flags() & LAYOUT.offsets_stale.bit() != 0
    }

    #[inline(always)]
    pub fn set_offsets_stale(&mut self, stale: bool) {
        self.change_flags(LAYOUT.offsets_stale.bit(), if stale { !0 } else { 0 });
    }

    #[inline(always)]
    pub fn is_marked_static(&self) -> bool {
        self.flags() & LAYOUT.is_static_reference.bit() != 0
    }

    #[inline(always)]
    pub(super) fn mark_static(&mut self) {
        // If it has other owners, it has the mark, and they may be reading it.
        if !self.is_marked_static() {
            self.change_flags(LAYOUT.is_static_reference.bit(), !0);
        }
    }

    #[inline(always)]
    pub fn state(&self) -> u16 {
        match self.flags() & LAYOUT.has_state.bit() {
            0 => 0,
            _ => self.0.get(LAYOUT.state.offset() + STATE_BITS),
        }
    }

    #[inline(always)]
    pub fn change_state(&mut self, which: u16, values: u16) {
        let state = self.state() & !which | values & which;
        let flag = LAYOUT.has_state.bit();
        self.change_flags(flag, flag);
        if flag != 0 {
            // SAFETY: the field is registered and that long, and the mbuf is borrowed mutably.
            unsafe { self.0.set(LAYOUT.state.offset() + STATE_BITS, state) };
        }
    }

    #[inline(always)]
    pub(super) fn has_external_buffer(&self) -> bool {
        self.flags() & sys::SHIM_MBUF_EXTERNAL != 0
    }

    #[inline(always)]
    fn user_value_offset(&self) -> usize {
        if self.has_external_buffer() { sys::SHIM_MBUF_TX_OFFLOAD } else { sys::SHIM_MBUF_SHINFO }
    }

    /// Never 0.
    #[inline(always)]
    fn user_value_tag(&self) -> u16 {
        let place = self.0.0.addr().get() / 64 + usize::from(self.has_external_buffer());
        (place as u16) << USER_TAG_SHIFT | 0x8000
    }

    #[inline(always)]
    pub fn user_value(&self) -> u64 {
        let is_set = self.state() & USER_TAG == self.user_value_tag();
        if is_set { self.0.get(self.user_value_offset()) } else { 0 }
    }

    #[inline(always)]
    pub fn set_user_value(&mut self, value: u64) {
        if self.has_external_buffer() {
            // A driver would take the value for the lengths of an offload.
            self.change_flags(sys::SHIM_MBUF_TX_ANY, 0);
        }
        self.change_state(USER_TAG, self.user_value_tag());
        // SAFETY: the mbuf is borrowed mutably, and with these flags DPDK does not read the field.
        unsafe { self.0.set(self.user_value_offset(), value) };
    }

    /// Metadata that only the C API has, such as the colour. It starts as 0.
    #[inline]
    pub fn marks(&self) -> u32 {
        if self.state() & HAS_MARKS != 0 { self.0.get(sys::SHIM_MBUF_HASH_HIGH) } else { 0 }
    }

    #[inline]
    pub fn set_marks(&mut self, marks: u32) {
        self.change_state(HAS_MARKS, !0);
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_HASH_HIGH, marks) };
    }

    /// The private area, unless the pool is a host's.
    #[inline]
    pub fn user_area(&self) -> NonNull<[u8]> {
        // SAFETY: the pool lives while the mbuf does, and the private area follows the mbuf.
        unsafe {
            let len = self.mempool().private().map_or(0, |private| private.user_area_len.into());
            NonNull::slice_from_raw_parts(self.0.0.add(size_of::<sys::rte_mbuf>()), len)
        }
    }

    #[inline]
    pub fn timestamp(&self) -> Option<Time> {
        let is_set = self.flags() & LAYOUT.has_timestamp.bit() != 0;
        is_set.then(|| self.0.get(LAYOUT.timestamp.offset()))
    }

    #[inline]
    pub fn set_timestamp(&mut self, time: Option<Time>) {
        let flag = LAYOUT.has_timestamp.bit();
        self.change_flags(flag, time.map_or(0, |_| flag));
        if let Some(time) = time.filter(|_| flag != 0) {
            // SAFETY: the field is registered and that long, and the mbuf is borrowed mutably.
            unsafe { self.0.set(LAYOUT.timestamp.offset(), time) };
        }
    }

    #[inline]
    pub fn flow_hash(&self) -> Option<u32> {
        (self.flags() & sys::SHIM_MBUF_HAS_HASH != 0).then(|| self.0.get(sys::SHIM_MBUF_HASH))
    }

    #[inline]
    pub fn set_flow_hash(&mut self, hash: Option<u32>) {
        self.change_flags(sys::SHIM_MBUF_HAS_HASH, hash.map_or(0, |_| !0));
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_HASH, hash.unwrap_or(0)) };
    }

    #[inline(always)]
    fn has_flow_id(&self) -> bool {
        self.flags() & LAYOUT.has_flow_id.bit() != 0
    }

    #[inline(always)]
    fn flow_id_offset(&self) -> usize {
        match self.has_external_buffer() {
            true => sys::SHIM_MBUF_PACKET_TYPE,
            false => sys::SHIM_MBUF_TX_OFFLOAD + size_of::<u32>(),
        }
    }

    /// The flow id, if one has been set.
    #[inline(always)]
    pub fn flow_id(&self) -> Option<u32> {
        self.has_flow_id().then(|| self.0.get(self.flow_id_offset()))
    }

    #[inline]
    pub fn set_flow_id(&mut self, id: u32) {
        // A driver would take the id for a part of an offload that a host has asked for.
        let flag = LAYOUT.has_flow_id.bit();
        self.change_flags(flag | sys::SHIM_MBUF_TX_ANY, flag);
        // SAFETY: the mbuf is borrowed mutably, and DPDK follows no pointer in either field.
        unsafe { self.0.set(self.flow_id_offset(), id) };
    }

    #[inline(always)]
    fn has_flow_id_as_packet_type(&self) -> bool {
        self.has_external_buffer() && self.has_flow_id()
    }

    #[inline(always)]
    pub(super) fn packet_type(&self) -> u32 {
        if self.has_flow_id_as_packet_type() { 0 } else { self.0.get(sys::SHIM_MBUF_PACKET_TYPE) }
    }

    #[inline]
    pub fn port(&self) -> Option<u16> {
        Some(self.0.get(sys::SHIM_MBUF_PORT)).filter(|&port| port != u16::MAX)
    }

    #[inline]
    pub fn set_port(&mut self, port: Option<u16>) {
        // SAFETY: the mbuf is borrowed mutably.
        unsafe { self.0.set(sys::SHIM_MBUF_PORT, port.unwrap_or(u16::MAX)) };
    }

    #[inline]
    pub fn stripped_vlan(&self) -> Option<u16> {
        (self.flags() & sys::SHIM_MBUF_VLAN_STRIPPED != 0).then(|| self.0.get(sys::SHIM_MBUF_VLAN))
    }

    /// The checksums that the frame has, by the packet type that its NIC has reported. `None` unless
    /// that is IP with TCP or UDP, in no fragment and no tunnel.
    #[inline]
    pub fn reported_checksums(&self) -> Option<Checksums> {
        let packet_type = self.packet_type();
        let network = match packet_type & sys::RTE_PTYPE_L3_MASK {
            sys::RTE_PTYPE_L3_IPV4 | sys::RTE_PTYPE_L3_IPV4_EXT_UNKNOWN => Checksums::IPV4,
            sys::RTE_PTYPE_L3_IPV6 | sys::RTE_PTYPE_L3_IPV6_EXT_UNKNOWN => Checksums::empty(),
            _ => return None,
        };
        match packet_type & (sys::RTE_PTYPE_L4_MASK | sys::RTE_PTYPE_TUNNEL_MASK) {
            sys::RTE_PTYPE_L4_UDP => Some(network | Checksums::UDP),
            sys::RTE_PTYPE_L4_TCP => Some(network | Checksums::TCP),
            _ => None,
        }
    }

    /// Whether the port has said anything of the checksums.
    #[inline(always)]
    pub fn has_checksum_statuses(&self) -> bool {
        STATUS_FLAGS.as_flattened().iter().fold(0, |all, flag| all | flag) & self.flags() != 0
    }

    /// Whether the port has found each checksum good; `None` if it has said anything else of one.
    #[inline(always)]
    pub fn good_checksums(&self) -> Option<[bool; 2]> {
        let [[l3_good, l3_bad], [l4_good, l4_bad]] = STATUS_FLAGS;
        let flags = self.flags();
        (flags & (l3_bad | l4_bad) == 0).then_some([flags & l3_good != 0, flags & l4_good != 0])
    }

    /// What the port found of the network layer's and the transport layer's checksum.
    #[inline(always)]
    pub fn checksum_statuses(&self) -> [ChecksumStatus; 2] {
        let status = |[good, bad]: [u64; 2]| match self.flags() & (good | bad) {
            flags if flags == good => ChecksumStatus::Good,
            flags if flags == bad => ChecksumStatus::Bad,
            _ => ChecksumStatus::Unknown,
        };
        [status(STATUS_FLAGS[0]), status(STATUS_FLAGS[1])]
    }

    #[inline]
    pub fn set_checksum_statuses(&mut self, statuses: [ChecksumStatus; 2]) {
        for ([good, bad], status) in STATUS_FLAGS.into_iter().zip(statuses) {
            self.change_flags(good | bad, [0, good, bad][status as usize]);
        }
    }

    #[inline]
    pub fn clear_checksum_statuses(&mut self) {
        self.set_checksum_statuses([ChecksumStatus::Unknown; 2]);
    }

    /// For a frame that has got other headers above its link layer: forgets what the port has found
    /// there, and what a driver was asked to do there.
    #[inline(always)]
    pub fn forget_port_findings(&mut self) {
        const LAYERS: u32 =
            sys::RTE_PTYPE_L3_MASK | sys::RTE_PTYPE_L4_MASK | sys::RTE_PTYPE_TUNNEL_MASK;
        self.clear_checksum_statuses();
        self.change_flags(sys::SHIM_MBUF_TX_ANY, 0);
        let packet_type = self.packet_type();
        if packet_type & LAYERS != 0 {
            // SAFETY: the mbuf is borrowed mutably.
            unsafe { self.0.set(sys::SHIM_MBUF_PACKET_TYPE, packet_type & !LAYERS) };
        }
    }

    /// Whether the lengths of an offload have a place, and the packet type is one that a driver may read.
    #[inline]
    pub fn can_request_checksums(&self) -> bool {
        !self.has_external_buffer() || self.state() & USER_TAG == 0 && !self.has_flow_id()
    }

    /// Asks the driver to insert checksums.
    ///
    /// # Safety
    /// The first segment is unshared, and has whole IP and transport headers at these lengths.
    #[inline]
    pub unsafe fn request_checksums(
        &mut self,
        kinds: Checksums,
        ipv4: bool,
        [l2_len, l3_len]: [u16; 2],
    ) {
        let flags = [
            sys::SHIM_MBUF_TX_IP,
            sys::SHIM_MBUF_TX_UDP,
            sys::SHIM_MBUF_TX_TCP,
            sys::SHIM_MBUF_TX_SCTP,
        ];
        let version = if ipv4 { sys::SHIM_MBUF_TX_IPV4 } else { sys::SHIM_MBUF_TX_IPV6 };
        self.change_flags(sys::SHIM_MBUF_TX_ANY, offloads(kinds, flags) | version);
        // The lengths overwrite the flow id, which a packet that the port refuses still needs.
        let flow_id = self.flow_id();
        // SAFETY: the mbuf is borrowed mutably. Drivers ignore that half unless flags ask for it.
        unsafe {
            sys::shim_pktmbuf_set_lengths(self.0.0.as_ptr().cast(), l2_len, l3_len);
            if let Some(id) = flow_id {
                self.0.set(self.flow_id_offset(), id);
            }
        }
    }

    /// Takes back whatever the driver was asked to do.
    #[inline]
    pub fn cancel_offloads(&mut self) {
        // A static reference has no request, and other threads may be reading its flags.
        if self.flags() & sys::SHIM_MBUF_TX_ANY != 0 {
            self.change_flags(sys::SHIM_MBUF_TX_ANY, 0);
        }
    }
}

/// DPDK's flags for a choice of checksums, given those for each.
#[inline]
pub(super) fn offloads(kinds: Checksums, flags: [u64; 4]) -> u64 {
    (0..4).filter(|bit| kinds.bits() >> bit & 1 != 0).fold(0, |all, bit| all | flags[bit])
}

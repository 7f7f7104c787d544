//! What a packet asks of the port that sends it.
//!
//! The mbuf has no room for that, and a driver frees an mbuf without telling us. So the request lies
//! before the mbuf, and counts while a dynamic flag is set. A mempool rounds the header of each object
//! up to a cache line, and uses only its end (`rte_mempool_calc_obj_size`, `mempool_add_elem`).
//!
//! The fields that only a send writes hold the packet's [result](super::subtype) until then.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use dpdk_sys as sys;
use odp_api::{LargeSend, Reason, Time};

use super::Mbuf;
use super::dynamic::LAYOUT;

/// Any bytes are a valid one, and zeros ask for nothing.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C)]
pub struct Request {
    /// A queue's bits with [`EVENT`](Self::EVENT), and an id with [`POLL`](Self::POLL).
    pub completion: u64,
    pub adjustments: [i32; 2],
    /// The id of protocol statistics, or 0.
    pub stats: u32,
    /// In nanoseconds, or 0.
    pub max_age: u32,
    pub max_payload: u16,
    pub payload_offset: u8,
    pub profile: u8,
    /// How many segments a port had sent when it became full.
    pub segments_sent: u16,
    /// By how much the payload of each was less than `max_payload`.
    pub rounded_off: u8,
    pub flags: u8,
}

impl Request {
    pub const EVENT: u8 = 1;
    /// The event gives the packet back.
    pub const RETURN: u8 = 1 << 1;
    pub const POLL: u8 = 1 << 2;
    pub const TIMESTAMP: u8 = 1 << 3;
    pub const LARGE_SEND: u8 = 1 << 4;

    #[inline]
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline]
    fn without_progress(self) -> Self {
        Self { segments_sent: 0, rounded_off: 0, ..self }
    }

    #[inline]
    pub fn large_send(&self) -> Option<LargeSend> {
        let Self { profile, payload_offset, max_payload, .. } = *self;
        self.has(Self::LARGE_SEND).then(|| LargeSend::new(profile, payload_offset, max_payload))
    }
}

#[repr(C)]
struct Record {
    request: Request,
    /// When an output queue accepted the packet, in microseconds that wrap around. The owners of a
    /// static reference all write it.
    accepted: AtomicU32,
    /// Identifies the send that `segments_sent` belongs to.
    send_hash: u32,
}

/// How far before the mbuf the record starts.
const DISTANCE: usize = sys::SHIM_MEMPOOL_OBJECT_HEADER + size_of::<Record>();

fn wrapping_micros(time: Time) -> u32 {
    (time.as_nanos() / 1000) as u32
}

impl Mbuf {
    #[inline]
    pub fn has_room_for_request(&self) -> bool {
        // SAFETY: the pool lives while the mbuf does, and the field does not change meanwhile.
        let header_size = unsafe { (*self.mempool().raw()).header_size };
        header_size as usize >= DISTANCE
    }

    /// Starts loading the place of a [result](super::subtype).
    #[inline(always)]
    pub fn prefetch_result(&self) {
        super::prefetch(self.record());
    }

    /// It may be followed if the mbuf has room for a request.
    #[inline]
    fn record(&self) -> *mut Record {
        self.0.0.as_ptr().wrapping_sub(DISTANCE).cast()
    }

    #[inline]
    pub fn has_request(&self) -> bool {
        self.flags() & LAYOUT.has_request.bit() != 0
    }

    /// DPDK copies the flag alone, and even to an mbuf that has no room.
    #[inline]
    fn has_record(&self) -> bool {
        self.has_request() && self.has_room_for_request()
    }

    #[inline]
    pub fn request(&self) -> Option<Request> {
        // SAFETY: there is a record, and nobody writes the request of an mbuf that is borrowed.
        let request = self.has_record().then(|| unsafe { (*self.record()).request })?;
        Some(if self.has_result() { request.without_progress() } else { request })
    }

    pub fn set_request(&mut self, request: Request) -> Result<(), Reason> {
        if request == Request::default() {
            self.clear_request();
            return Ok(());
        }
        if !self.has_room_for_request() {
            return Err(Reason::NoRoom);
        }
        let result = self.read_result();
        // SAFETY: there is room, which belongs to the mbuf, and that is borrowed mutably.
        unsafe { (*self.record()).request = request };
        match result {
            Some(result) if request.segments_sent == 0 => self.write_result(result),
            Some(_) => self.change_flags(LAYOUT.has_result.bit() | LAYOUT.is_crypto.bit(), 0),
            None => {}
        }
        self.change_flags(LAYOUT.has_request.bit(), !0);
        Ok(())
    }

    #[inline]
    pub fn clear_request(&mut self) {
        if self.has_request() {
            self.change_flags(LAYOUT.has_request.bit(), 0);
        }
    }

    /// Leaves it a basic packet with no request.
    #[inline]
    pub fn forget_record(&mut self) {
        let flags = LAYOUT.has_request.bit() | LAYOUT.has_result.bit() | LAYOUT.is_crypto.bit();
        if self.flags() & flags != 0 {
            self.change_flags(flags, 0);
        }
    }

    /// For an mbuf that has been given the other's flags.
    #[cold]
    pub(super) fn copy_record(&mut self, other: &Self) {
        self.clear_request();
        if other.has_result() {
            self.write_result(other.read_result().unwrap_or((0, u16::MAX, u8::MAX)));
        }
        let request = other.request().unwrap_or_default();
        // With no room, the copy has no request.
        let _ = self.set_request(request.without_progress());
    }

    /// Whether the packet can note how far a large send has got.
    pub fn can_note_progress(&self) -> bool {
        self.has_room_for_request() && !self.has_static_references()
    }

    /// How many segments have gone, and the hash of their send.
    pub fn progress(&self) -> Option<(u16, u32)> {
        let request = self.request().filter(|request| request.segments_sent != 0)?;
        // SAFETY: there is a record, and nobody writes the hash of an mbuf that is borrowed.
        Some((request.segments_sent, unsafe { (*self.record()).send_hash }))
    }

    /// It does nothing unless the packet [can](Self::can_note_progress).
    pub fn note_progress(&mut self, segments_sent: u16, rounded_off: u8, send_hash: u32) {
        let request = Request { segments_sent, rounded_off, ..self.request().unwrap_or_default() };
        if self.can_note_progress() && self.set_request(request).is_ok() && !self.has_result() {
            // SAFETY: there is room, which belongs to the mbuf, and that is borrowed mutably.
            unsafe { (*self.record()).send_hash = send_hash };
        }
    }

    pub fn forget_progress(&mut self) {
        if self.progress().is_some() {
            self.note_progress(0, 0, 0);
        }
    }

    #[inline(always)]
    pub(super) fn has_result(&self) -> bool {
        self.flags() & LAYOUT.has_result.bit() != 0
    }

    #[inline]
    pub(super) fn read_result(&self) -> Option<(u64, u16, u8)> {
        // SAFETY: there is room, and of an mbuf that is borrowed only `accepted` is written.
        let record = (self.has_result() && self.has_room_for_request())
            .then(|| unsafe { &*self.record() })?;
        let word = u64::from(record.send_hash) << 32 | u64::from(record.accepted.load(Relaxed));
        Some((word, record.request.segments_sent, record.request.rounded_off))
    }

    /// With no room, it only sets the flag.
    #[inline]
    pub(super) fn write_result(&mut self, (word, status, byte): (u64, u16, u8)) {
        self.change_flags(LAYOUT.has_result.bit(), !0);
        if self.has_room_for_request() {
            // SAFETY: there is room, which belongs to the mbuf, and that is borrowed mutably.
            let record = unsafe { &mut *self.record() };
            (*record.accepted.get_mut(), record.send_hash) = (word as u32, (word >> 32) as u32);
            (record.request.segments_sent, record.request.rounded_off) = (status, byte);
        }
    }

    #[inline(always)]
    pub(super) fn clear_result(&mut self) {
        if self.has_result() {
            // A request would take what is left for its progress.
            self.write_result((0, 0, 0));
            self.change_flags(LAYOUT.has_result.bit(), 0);
        }
    }

    fn accepted(&self) -> Option<&AtomicU32> {
        // SAFETY: there is a record, and the field is only used atomically.
        self.has_record().then(|| unsafe { &(*self.record()).accepted })
    }

    /// At least this long has passed since an output queue last accepted a packet that has a maximum age.
    pub fn age(&self, now: Time) -> Option<Duration> {
        let micros = wrapping_micros(now).wrapping_sub(self.accepted()?.load(Relaxed));
        // Another owner of a static reference may have been accepted just after `now`.
        let is_ahead = micros > u32::MAX - 1_000_000;
        // Both times were rounded down.
        (!is_ahead).then(|| Duration::from_micros(micros.saturating_sub(1).into()))
    }

    pub fn set_acceptance_time(&self, time: Time) {
        if let Some(micros) = self.accepted() {
            micros.store(wrapping_micros(time), Relaxed);
        }
    }
}

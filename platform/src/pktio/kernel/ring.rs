//! The receive ring that a packet socket shares with the kernel (`TPACKET_V2`).

use std::io;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU32, Ordering};

use super::filter;
use super::offloads::{HEADER_LEN, Offloads};
use super::socket::{Socket, check};

/// The frames that a ring holds.
pub const SLOTS: usize = 1024;
/// Room for the kernel's headers, the Ethernet header and inner tags.
const SLOT_OVERHEAD: usize = 128;
const LARGEST_SLOT: usize = 16 << 10;
/// The bytes that may queue on the socket: frames that are longer than a slot.
const QUEUE_BYTES: i32 = 4 << 20;

pub struct Ring {
    pub socket: Socket,
    memory: NonNull<u8>,
    /// A power of two, so that slots fill the ring's blocks with no gaps.
    slot_size: usize,
}

// SAFETY: the mapping is ours, and each slot's status says who may touch the slot.
unsafe impl Send for Ring {}
// SAFETY: as above; the calls that touch a slot's contents are unsafe.
unsafe impl Sync for Ring {}

/// What the kernel has put into a slot.
pub struct Slot<'a> {
    /// The frame without its outer tag, or only its start.
    pub bytes: &'a [u8],
    /// The length of the whole.
    pub len: usize,
    /// Whether the whole waits in the socket's queue.
    pub is_queued: bool,
    /// Whether the kernel has dropped frames since it was last asked.
    pub follows_drops: bool,
    pub tag: Option<[u8; 4]>,
    pub offloads: Offloads,
}

impl Ring {
    /// A ring on the interface of that index. It admits no frames yet.
    pub fn open(index: i32, mtu: usize) -> io::Result<Self> {
        let socket = Socket::new()?;
        filter::admit_nothing(&socket)?;
        let version = libc::tpacket_versions::TPACKET_V2 as i32;
        socket.set(libc::PACKET_VERSION, "PACKET_VERSION", &version)?;
        socket.set(libc::PACKET_VNET_HDR, "PACKET_VNET_HDR", &1)?;
        socket.set(libc::PACKET_COPY_THRESH, "PACKET_COPY_THRESH", &1)?;
        // Without CAP_NET_ADMIN, net.core.rmem_max limits the queue.
        let queue = |option| socket.set_at(libc::SOL_SOCKET, option, "SO_RCVBUF", &QUEUE_BYTES);
        queue(libc::SO_RCVBUFFORCE).or_else(|_| queue(libc::SO_RCVBUF))?;

        // SAFETY: it only reads a constant of the system.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let slot_size = (mtu + SLOT_OVERHEAD).next_power_of_two().min(LARGEST_SLOT);
        let block_size = slot_size.max(page);
        let len = slot_size * SLOTS;
        let request = libc::tpacket_req {
            tp_block_size: block_size as u32,
            tp_block_nr: (len / block_size) as u32,
            tp_frame_size: slot_size as u32,
            tp_frame_nr: SLOTS as u32,
        };
        socket.set(libc::PACKET_RX_RING, "PACKET_RX_RING", &request)?;
        socket.bind(index, libc::ETH_P_ALL as u16)?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the kernel picks an address that nothing uses.
        let memory =
            unsafe { libc::mmap(ptr::null_mut(), len, access, libc::MAP_SHARED, socket.raw(), 0) };
        check(if memory == libc::MAP_FAILED { -1 } else { 0 }, "mmap")?;
        let memory = NonNull::new(memory.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { socket, memory, slot_size })
    }

    fn start(&self, position: usize) -> NonNull<u8> {
        // SAFETY: the mapping holds `SLOTS` slots.
        unsafe { self.memory.add(position % SLOTS * self.slot_size) }
    }

    fn status(&self, position: usize) -> &AtomicU32 {
        // SAFETY: a slot starts with an aligned status word, which both sides access atomically.
        unsafe { self.start(position).cast().as_ref() }
    }

    pub fn is_filled(&self, position: usize) -> bool {
        // Acquire pairs with the kernel's barrier between filling the slot and setting its status.
        self.status(position).load(Ordering::Acquire) & libc::TP_STATUS_USER != 0
    }

    /// # Safety
    /// Nobody releases the slot while the result is in use.
    pub unsafe fn slot(&self, position: usize) -> Option<Slot<'_>> {
        if !self.is_filled(position) {
            return None;
        }
        let start = self.start(position);
        // SAFETY: the kernel leaves a filled slot alone, and it starts with this header.
        let (header, slot) = unsafe {
            let header = start.cast::<libc::tpacket2_hdr>().read();
            (header, std::slice::from_raw_parts(start.as_ptr(), self.slot_size))
        };
        let has = |flag| header.tp_status & flag != 0;
        let (before, frame) = slot.split_at_checked(header.tp_mac.into()).unwrap_or_default();
        let tpid = if has(libc::TP_STATUS_VLAN_TPID_VALID) { header.tp_vlan_tpid } else { 0x8100 };
        let tag = u32::from(tpid) << 16 | u32::from(header.tp_vlan_tci);
        Some(Slot {
            bytes: frame.get(..header.tp_snaplen as usize).unwrap_or_default(),
            len: header.tp_len as usize,
            is_queued: has(libc::TP_STATUS_COPY),
            follows_drops: has(libc::TP_STATUS_LOSING),
            tag: has(libc::TP_STATUS_VLAN_VALID).then_some(tag.to_be_bytes()),
            offloads: Offloads::read(before.last_chunk().unwrap_or(&[0; HEADER_LEN])),
        })
    }

    /// Gives a slot back to the kernel.
    pub fn release(&self, position: usize) {
        // Release pairs with the kernel's barrier before it fills the slot again.
        self.status(position).store(libc::TP_STATUS_KERNEL, Ordering::Release);
    }

    /// The frames that found no slot since the last call.
    pub fn take_drops(&self) -> u64 {
        let statistics = self.socket.get(libc::PACKET_STATISTICS, "PACKET_STATISTICS");
        statistics.map_or(0, |[_frames, drops]| drops.into())
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and no slot is borrowed.
        unsafe { libc::munmap(self.memory.as_ptr().cast(), self.slot_size * SLOTS) };
    }
}

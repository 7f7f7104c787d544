//! The far end of a veth pair, used independently of the platform's code.

use std::ffi::CString;
use std::fs::File;
use std::io::Write;
use std::os::fd::{AsRawFd, FromRawFd};

use odp::prelude::*;

use super::capture::Frames;
use super::eventually;
use super::program::{command, run};

/// Makes the pair `a` and `b`.
pub const VETH: &str =
    "ip link add name a type veth peer name b; ip link set dev a up; ip link set dev b up";

/// Runs a script in the calling thread's network namespace.
#[track_caller]
pub fn sh(script: &str) -> String {
    run(command("sh", "-ec").arg(script)).succeeded().stdout
}

/// A packet socket that sends on an interface of the calling thread's namespace.
pub struct Wire(File);

/// What a frame leaves for a NIC to do, as in a `virtio_net_hdr`.
#[derive(Default)]
pub struct Undone {
    /// Where a checksum's bytes start, and where it lies among them.
    pub checksum: Option<[u16; 2]>,
    /// The kind of segmentation, and each segment's payload.
    pub segments: (u8, u16),
}

impl Wire {
    pub fn on(interface: &str) -> Self {
        let name = CString::new(interface).unwrap();
        // SAFETY: each call reads only the value whose size it is told, and the descriptor is new.
        unsafe {
            let socket = libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0);
            assert!(socket >= 0);
            let file = File::from_raw_fd(socket);
            let on = std::ptr::from_ref(&1).cast();
            for option in [libc::PACKET_VNET_HDR, libc::PACKET_QDISC_BYPASS] {
                let is_set = libc::setsockopt(socket, libc::SOL_PACKET, option, on, 4) == 0;
                assert!(is_set);
            }
            let mut address: libc::sockaddr_ll = std::mem::zeroed();
            address.sll_family = libc::AF_PACKET as u16;
            address.sll_ifindex = libc::if_nametoindex(name.as_ptr()) as i32;
            let len = size_of_val(&address) as u32;
            assert_eq!(libc::bind(socket, (&raw const address).cast(), len), 0);
            Self(file)
        }
    }

    /// Sends through the interface's qdisc, as the host does, so that its packet sockets see it.
    pub fn as_host(interface: &str) -> Self {
        let wire = Self::on(interface);
        let off = std::ptr::from_ref(&0).cast();
        // SAFETY: the kernel reads one integer.
        let status = unsafe {
            libc::setsockopt(
                wire.0.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_QDISC_BYPASS,
                off,
                4,
            )
        };
        assert_eq!(status, 0);
        wire
    }

    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        self.send_undone(frame, Undone::default());
    }

    #[track_caller]
    pub fn send_undone(&self, frame: &[u8], undone: Undone) {
        let [start, offset] = undone.checksum.unwrap_or_default();
        let fields = [0, undone.segments.1, start, offset].map(u16::to_ne_bytes);
        let flags = [undone.checksum.is_some().into(), undone.segments.0];
        (&self.0).write_all(&[&flags, fields.as_flattened(), frame].concat()).unwrap();
    }
}

/// The next `count` frames of a port's first input, received in small bursts.
#[track_caller]
pub fn receive(port: &Pktio, count: usize) -> Frames {
    let mut frames = Vec::new();
    let mut input = port.input(0).unwrap();
    eventually(|| {
        let mut burst = Burst::<_, 5>::with_capacity((count - frames.len()).min(5));
        input.receive(&mut burst);
        frames.extend(burst.drain().map(|packet| packet.to_vec()));
        (frames.len() == count).then_some(())
    });
    frames
}

/// Sends a frame on a port's first output.
#[track_caller]
pub fn send(port: &Pktio, pool: &PacketPool, frame: &[u8]) {
    port.output(0).unwrap().send(pool.alloc_from(frame).unwrap()).unwrap();
}

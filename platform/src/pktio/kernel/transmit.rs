//! One output of a kernel port.
//!
//! It uses `sendmmsg`, which says which frames the driver took. A transmit ring would not.

use std::io;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use odp_api::{PktioQueueStats, PktioStats, Result};

use super::count;
use super::socket::Socket;
use crate::rte::{Mbuf, Shared};

/// The most packets, and the most of their segments, in one system call.
const MESSAGES: usize = 256;
const SEGMENTS: usize = libc::UIO_MAXIOV as usize;

/// A socket that sends on the interface of that index, and receives nothing.
pub fn socket(index: i32) -> io::Result<Socket> {
    let socket = Socket::new()?;
    // The qdisc of an interface with no carrier drops frames and reports success.
    socket.set(libc::PACKET_QDISC_BYPASS, "PACKET_QDISC_BYPASS", &1)?;
    socket.bind(index, 0)?;
    Ok(socket)
}

pub struct Sender {
    socket: Socket,
    counters: Shared<Counters>,
}

#[derive(Default)]
struct Counters {
    packets: AtomicU64,
    bytes: AtomicU64,
    discards: AtomicU64,
}

impl Sender {
    pub fn new(socket: Socket) -> Result<Self> {
        Ok(Self { socket, counters: Shared::new(Counters::default(), "a kernel port's output")? })
    }

    /// Returns how many of the packets have left or been discarded. The rest found no room.
    ///
    /// The kernel ends a call at a frame that it refuses, and gives the cause only if that frame is
    /// the first. So a refusal, and nothing else, costs further calls.
    pub fn send(&self, packets: &[Mbuf]) -> usize {
        let mut rest = packets;
        while !rest.is_empty() {
            let done = match self.call(rest) {
                Ok(sent) => {
                    let bytes = rest[..sent].iter().map(|packet| packet.len() as u64).sum();
                    count(&self.counters.packets, sent as u64);
                    count(&self.counters.bytes, bytes);
                    sent
                }
                Err(libc::EAGAIN | libc::EINTR) => break,
                Err(cause) => {
                    // ENOBUFS may be for good, as when a veth's peer has a smaller MTU, so a
                    // frame that was given back would hold up all behind it.
                    let is_gone = matches!(cause, libc::ENETDOWN | libc::ENXIO | libc::ENODEV);
                    let discarded = if is_gone { rest.len() } else { 1 };
                    count(&self.counters.discards, discarded as u64);
                    discarded
                }
            };
            rest = &rest[done..];
        }
        packets.len() - rest.len()
    }

    /// Sends at least one of the packets, or gives the error number for the first.
    fn call(&self, packets: &[Mbuf]) -> Result<usize, i32> {
        let mut messages = [const { MaybeUninit::<libc::mmsghdr>::uninit() }; MESSAGES];
        let mut vectors = [const { MaybeUninit::<libc::iovec>::uninit() }; SEGMENTS];
        let mut free = &mut vectors[..];
        let mut filled = 0;
        for (message, packet) in messages.iter_mut().zip(packets) {
            let Some(own) = free.split_off_mut(..packet.segment_count()) else { break };
            // SAFETY: all zeros are a valid message, with no address and no data.
            let header = &mut message.write(unsafe { std::mem::zeroed() }).msg_hdr;
            for (vector, segment) in own.iter_mut().zip(packet.segments()) {
                let iov_base = segment.as_ptr().cast_mut().cast();
                vector.write(libc::iovec { iov_base, iov_len: segment.len() });
                header.msg_iovlen += 1;
            }
            header.msg_iov = own.as_mut_ptr().cast();
            filled += 1;
        }
        // SAFETY: `filled` messages are written, and their vectors name bytes that the packets keep
        // alive. The kernel copies those before it returns.
        match unsafe { libc::sendmmsg(self.socket.raw(), messages.as_mut_ptr().cast(), filled, 0) }
        {
            0 => Err(libc::EMSGSIZE),
            ..0 => Err(io::Error::last_os_error().raw_os_error().unwrap_or(libc::EIO)),
            sent => Ok(sent as usize),
        }
    }

    pub fn sent(&self) -> PktioQueueStats {
        let mut stats = PktioQueueStats::default();
        stats.packets = self.counters.packets.load(Relaxed);
        stats.bytes = self.counters.bytes.load(Relaxed);
        stats
    }

    pub fn add_to(&self, stats: &mut PktioStats) {
        stats.out_packets += self.counters.packets.load(Relaxed);
        stats.out_bytes += self.counters.bytes.load(Relaxed);
        stats.out_discards += self.counters.discards.load(Relaxed);
    }
}

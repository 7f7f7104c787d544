//! Which frames a port's sockets get, and which socket gets each.

use std::io;

use libc::{BPF_A, BPF_ABS, BPF_ALU, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, BPF_X};
use libc::{BPF_H, BPF_MISC, BPF_MUL, BPF_RSH, BPF_TAX, BPF_XOR, sock_filter, sock_fprog};
use odp_api::MacAddr;

use super::socket::Socket;

/// The longest list of groups. Its filter fits the 20 KiB that older kernels allow a socket's options.
pub const MAX_MULTICAST: usize = 64;

fn step(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

fn load(offset: i32) -> sock_filter {
    step(BPF_LD | BPF_W | BPF_ABS, offset as u32)
}

fn skip_unless_equal(k: u32, steps: usize) -> sock_filter {
    sock_filter { jf: steps as u8, ..step(BPF_JMP | BPF_JEQ | BPF_K, k) }
}

fn skip_if_equal(k: u32, steps: usize) -> sock_filter {
    sock_filter { jt: steps as u8, ..step(BPF_JMP | BPF_JEQ | BPF_K, k) }
}

fn program(steps: &[sock_filter]) -> sock_fprog {
    sock_fprog { len: steps.len() as u16, filter: steps.as_ptr().cast_mut() }
}

fn attach(socket: &Socket, steps: &[sock_filter]) -> io::Result<()> {
    socket.set_at(libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, "SO_ATTACH_FILTER", &program(steps))
}

pub fn admit_nothing(socket: &Socket) -> io::Result<()> {
    attach(socket, &[step(BPF_RET | BPF_K, 0)])
}

/// Admits what arrives, and of multicast only the `groups`, if they are given: the interface may have
/// no filter, or one that others have opened. `PACKET_IGNORE_OUTGOING` does not hold in a fan-out group.
pub fn admit_arrivals(socket: &Socket, groups: Option<&[MacAddr]>) -> io::Result<()> {
    let [admit, refuse] = [u32::MAX, 0].map(|bytes| step(BPF_RET | BPF_K, bytes));
    let mut steps = vec![
        load(libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE),
        skip_unless_equal(libc::PACKET_OUTGOING.into(), 1),
        refuse,
    ];
    if let Some(groups) = groups {
        steps.push(skip_if_equal(libc::PACKET_MULTICAST.into(), 1));
        steps.push(admit);
        for &MacAddr([a, b, c, d, e, f]) in groups {
            steps.push(load(2));
            steps.push(skip_unless_equal(u32::from_be_bytes([c, d, e, f]), 3));
            steps.push(step(BPF_LD | BPF_H | BPF_ABS, 0));
            steps.push(skip_unless_equal(u16::from_be_bytes([a, b]).into(), 1));
            steps.push(admit);
        }
        steps.push(refuse);
    } else {
        steps.push(admit);
    }
    attach(socket, &steps)
}

/// Spreads flows over bound sockets. A full ring does not spill into another, which would reorder.
pub fn spread(sockets: &[&Socket], hash_ports: bool) -> io::Result<()> {
    let [first, others @ ..] = sockets else { return Ok(()) };
    if others.is_empty() {
        return Ok(());
    }
    let mode = if hash_ports { libc::PACKET_FANOUT_HASH } else { libc::PACKET_FANOUT_CBPF };
    let join = |socket: &Socket, mode: u32, id: u32| {
        socket.set(libc::PACKET_FANOUT, "PACKET_FANOUT", &(mode << 16 | id))
    };
    // The kernel picks an id that no group of the namespace has.
    join(first, mode | libc::PACKET_FANOUT_FLAG_UNIQUEID, 0)?;
    let [group] = first.get(libc::PACKET_FANOUT, "PACKET_FANOUT")?;
    others.iter().try_for_each(|socket| join(socket, mode, group & 0xffff))?;
    if !hash_ports {
        let steps = address_hash();
        first.set(libc::PACKET_FANOUT_DATA, "PACKET_FANOUT_DATA", &program(&steps))?;
    }
    Ok(())
}

/// A program that hashes a frame's two IP addresses, and gives 0 for a frame with none.
fn address_hash() -> Vec<sock_filter> {
    let mut steps = vec![load(libc::SKF_AD_OFF + libc::SKF_AD_PROTOCOL)];
    for (protocol, first, end) in [(libc::ETH_P_IP, 12, 20), (libc::ETH_P_IPV6, 8, 40)] {
        let mut hash = vec![load(libc::SKF_NET_OFF + first)];
        for offset in (first + 4..end).step_by(4) {
            hash.push(step(BPF_MISC | BPF_TAX, 0));
            hash.push(load(libc::SKF_NET_OFF + offset));
            hash.push(step(BPF_ALU | BPF_XOR | BPF_X, 0));
        }
        // Fibonacci hashing, since the kernel takes a remainder of the result.
        hash.push(step(BPF_ALU | BPF_MUL | BPF_K, 0x9e37_79b1));
        hash.push(step(BPF_ALU | BPF_RSH | BPF_K, 16));
        hash.push(step(BPF_RET | BPF_A, 0));
        steps.push(skip_unless_equal(protocol as u32, hash.len()));
        steps.extend(hash);
    }
    steps.push(step(BPF_RET | BPF_K, 0));
    steps
}

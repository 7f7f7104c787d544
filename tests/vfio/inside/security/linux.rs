//! The gateway against the Linux kernel's own IPsec.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsRawFd, FromRawFd};
use std::time::Duration;

use super::network::Transform::{Ah, Cbc, ChaCha, Ctr, Gcm};
use super::network::{GATEWAY_MAC, Mac, Network, Tunnel, UDP_PORT, ip};
use crate::common::eventually;
use crate::common::frames::damaged;
use crate::common::gateway::count;
use crate::common::namespace::Namespace;
use crate::common::wire::Wire;

/// It only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(30);
const STREAM_LEN: u32 = 100_000;

const SHA1: Mac = Mac("sha1", 20, 96);
const SHA256: Mac = Mac("sha256", 32, 128);
const SHA384: Mac = Mac("sha384", 48, 192);
const SHA512: Mac = Mac("sha512", 64, 256);

#[test]
#[ignore = "it runs in the guest of ci/vfio"]
fn ping_and_tcp_cross_every_kind_of_tunnel_and_replayed_or_altered_packets_do_not() {
    let device = super::device_address();
    let tunnels = [
        Tunnel { has_esn: true, ..Tunnel::new(1, Gcm) },
        Tunnel::new(2, Cbc(SHA256)),
        Tunnel::new(3, Ah(SHA256)),
        Tunnel { is_inner_ipv6: true, is_outer_ipv6: true, ..Tunnel::new(4, Gcm) },
        Tunnel { is_inner_ipv6: true, has_esn: true, ..Tunnel::new(5, Cbc(SHA1)) },
        Tunnel { is_outer_ipv6: true, ..Tunnel::new(6, ChaCha) },
        Tunnel { is_in_udp: true, ..Tunnel::new(7, Ctr(SHA384)) },
        Tunnel {
            is_inner_ipv6: true,
            is_outer_ipv6: true,
            has_esn: true,
            ..Tunnel::new(8, Ah(SHA512))
        },
    ];
    let network = Network::new(&tunnels);
    let _decapsulator = network.peer.inside(take_esp_in_udp);
    let receiver = network.host.inside(|| UdpSocket::bind("10.1.0.2:7").unwrap());
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    let unseen = capture_datagrams(&network, &tunnels[..3]);
    // The PCI device offers AES-CBC with HMAC-SHA-1 and then refuses it, so software has to fill in.
    let mut gateway = network.start(&format!("-a {device}"));

    let wire = network.peer.inside(|| Wire::on("wire"));
    for (frame, round) in unseen.iter().zip(1..) {
        wire.send(&damaged(frame, &[frame.len() - 20]));
        eventually(|| (count(&mut gateway, "auth_failed") == round).then_some(()));
        wire.send(frame);
        let mut datagram = [0; 64];
        assert_eq!((receiver.recv(&mut datagram).unwrap(), datagram), (64, [round as u8; 64]));
        wire.send(frame);
        eventually(|| (count(&mut gateway, "replayed") == round).then_some(()));
    }
    assert_eq!(count(&mut gateway, "decapsulated"), 3);

    // Both ends' counters are shown after a failure too, since they name its cause.
    let carries = |tunnel| std::panic::catch_unwind(|| carry_traffic(&network, tunnel)).is_ok();
    let carried = tunnels.each_ref().map(carries);
    let ended = gateway.signal(libc::SIGTERM).succeeded();
    let refused_by_linux = network.peer.sh("awk '$2 != 0' /proc/net/xfrm_stat");
    println!("{}{refused_by_linux}", ended.stdout);
    assert_eq!(carried, [true; 8]);
    let failures = ["auth_failed", "replayed", "bad_ipsec", "wrong_sa", "output_discarded"];
    assert_eq!(failures.map(|cause| ended.json(cause)), [3.0, 3.0, 0.0, 0.0, 0.0]);
    assert!(
        ended.json("too_big") >= tunnels.len() as f64,
        "the host has not met the tunnels' MTUs"
    );
}

fn carry_traffic(network: &Network, tunnel: &Tunnel) {
    let [host, peer] = tunnel.inner();
    network.host.sh(&format!("ping -c 1 -W 30 {peer}"));
    if peer.is_ipv4() {
        // A full-sized packet that may be fragmented, as the gateway then has to.
        let switch = "/proc/sys/net/ipv4/ip_no_pmtu_disc";
        network
            .host
            .sh(&format!("echo 1 >{switch}; ping -c 1 -W 30 -s 1472 {peer}; echo 0 >{switch}"));
    }
    let digest = echo_stream(&network.host, host, &network.peer, peer);
    println!("{:?} to {peer}: ping, and TCP both ways with the digest {digest}", tunnel.transform);
}

/// Sends a stream from the host to the peer and back, and returns the digest that it has at each stop.
fn echo_stream(host: &Namespace, from: IpAddr, peer: &Namespace, to: IpAddr) -> String {
    let listener = peer.inside(|| TcpListener::bind((to, 0)).unwrap());
    let address = listener.local_addr().unwrap();
    let near = host.inside(|| TcpStream::connect_timeout(&address, PATIENCE).unwrap());
    let (far, client) = listener.accept().unwrap();
    assert_eq!(client.ip(), from);

    let words =
        (0..STREAM_LEN / 4).map(|at| at.wrapping_mul(0x9e37_79b9) ^ u32::from(client.port()));
    let sent: Vec<u8> = words.flat_map(u32::to_le_bytes).collect();
    let arrived = transfer(&near, &far, &sent);
    let returned = transfer(&far, &near, &arrived);
    let digests = [sent, arrived, returned].map(|bytes| sha256(&bytes));
    assert_eq!([&digests[1], &digests[2]], [&digests[0]; 2]);
    digests[0].clone()
}

fn transfer(mut from: &TcpStream, mut to: &TcpStream, bytes: &[u8]) -> Vec<u8> {
    from.set_write_timeout(Some(PATIENCE)).and(to.set_read_timeout(Some(PATIENCE))).unwrap();
    let mut arrived = vec![0; bytes.len()];
    std::thread::scope(|scope| {
        scope.spawn(|| from.write_all(bytes).unwrap());
        to.read_exact(&mut arrived).unwrap();
    });
    arrived
}

fn sha256(bytes: &[u8]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    crate::common::wire::sh(&format!("sha256sum {}", file.path().display()))[..64].into()
}

/// Has the peer protect a datagram for each tunnel before the gateway runs, and returns the frames.
fn capture_datagrams(network: &Network, tunnels: &[Tunnel]) -> Vec<Vec<u8>> {
    let mut sniffer = network.gateway.inside(ipv4_sniffer);
    ip(&network.peer, &format!("neighbour add 192.0.2.1 lladdr {GATEWAY_MAC} dev wire"));
    let capture = |tunnel: &Tunnel| {
        let [host, peer] = tunnel.inner();
        let socket = network.peer.inside(|| UdpSocket::bind((peer, 0)).unwrap());
        socket.send_to(&[tunnel.number as u8; 64], (host, 7)).unwrap();
        let mut frame = [0; 2048];
        let len = sniffer.read(&mut frame).unwrap();
        frame[..len].to_vec()
    };
    let frames = tunnels.iter().map(capture).collect();
    // From now on the peer has to ask the gateway.
    ip(&network.peer, "neighbour delete 192.0.2.1 dev wire");
    frames
}

/// A socket that reads every IPv4 frame of the calling thread's namespace.
fn ipv4_sniffer() -> File {
    let protocol = (libc::ETH_P_IP as u16).to_be().into();
    // SAFETY: the call takes no pointer, and the descriptor is new.
    unsafe {
        let socket = libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, protocol);
        assert!(socket >= 0);
        File::from_raw_fd(socket)
    }
}

/// Linux takes ESP out of UDP while a socket asks for that, as a key daemon's does.
fn take_esp_in_udp() -> UdpSocket {
    const UDP_ENCAP: i32 = 100;
    const UDP_ENCAP_ESPINUDP: i32 = 2;
    let socket = UdpSocket::bind(("0.0.0.0", UDP_PORT)).unwrap();
    let value = std::ptr::from_ref(&UDP_ENCAP_ESPINUDP).cast();
    // SAFETY: the kernel reads one integer.
    let status =
        unsafe { libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_UDP, UDP_ENCAP, value, 4) };
    assert_eq!(status, 0);
    socket
}

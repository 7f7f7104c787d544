//! A host, the gateway and a Linux peer, each in a network namespace:
//!
//! host `wire` ── `clear` gateway `cipher` ── `wire` peer
//!
//! The host is 10.1.0.2 and fd01::2. Tunnel N leads to the peer's inner address 10.2.0.N or fd02::N.

use std::net::IpAddr;

use crate::common::gateway::key;
use crate::common::namespace::Namespace;
use crate::common::program::{Running, command};

pub const GATEWAY_MAC: &str = "02:00:00:00:02:01";
const PEER_MAC: &str = "02:00:00:00:02:02";
const HOST_MAC: &str = "02:00:00:00:01:02";
pub const UDP_PORT: u16 = 4500;

pub struct Tunnel {
    pub number: u32,
    pub transform: Transform,
    pub has_esn: bool,
    pub is_in_udp: bool,
    pub is_inner_ipv6: bool,
    pub is_outer_ipv6: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Transform {
    Gcm,
    ChaCha,
    Cbc(Mac),
    Ctr(Mac),
    Ah(Mac),
}

/// An HMAC's hash, its key's bytes, and its ICV's bits.
#[derive(Clone, Copy, Debug)]
pub struct Mac(pub &'static str, pub usize, pub usize);

impl Tunnel {
    pub fn new(number: u32, transform: Transform) -> Self {
        let (has_esn, is_in_udp, is_inner_ipv6, is_outer_ipv6) = Default::default();
        Self { number, transform, has_esn, is_in_udp, is_inner_ipv6, is_outer_ipv6 }
    }

    /// The host's address and the peer's.
    pub fn inner(&self) -> [IpAddr; 2] {
        let addresses = match self.is_inner_ipv6 {
            false => ["10.1.0.2".into(), format!("10.2.0.{}", self.number)],
            true => ["fd01::2".into(), format!("fd02::{}", self.number)],
        };
        addresses.map(|address| address.parse().unwrap())
    }

    /// The algorithms in the gateway's words, and in those of `ip xfrm`.
    fn algorithms(&self, spi: u32) -> [String; 2] {
        let aead = |ours: &str, theirs: &str, len| {
            let key = key(spi, len);
            [format!("aead {ours} {key}"), format!("aead '{theirs}' {key} 128")]
        };
        let auth = |Mac(hash, len, bits)| {
            let key = key(!spi, len);
            [format!("auth hmac-{hash} {key}"), format!("auth-trunc 'hmac({hash})' {key} {bits}")]
        };
        let both = |ours: &str, theirs: &str, len, mac| {
            let (key, [our_auth, their_auth]) = (key(spi, len), auth(mac));
            [
                format!("cipher {ours} {key} {our_auth}"),
                format!("enc '{theirs}' {key} {their_auth}"),
            ]
        };
        match self.transform {
            Transform::Gcm => aead("aes-gcm", "rfc4106(gcm(aes))", 20),
            Transform::ChaCha => aead("chacha20-poly1305", "rfc7539esp(chacha20,poly1305)", 36),
            Transform::Cbc(mac) => both("aes-cbc", "cbc(aes)", 16, mac),
            Transform::Ctr(mac) => both("aes-ctr", "rfc3686(ctr(aes))", 36, mac),
            Transform::Ah(mac) => auth(mac),
        }
    }

    /// The gateway's lines and the peer's commands for one direction, as the gateway sees that.
    fn describe(&self, is_outbound: bool) -> [String; 2] {
        let mut outer =
            if self.is_outer_ipv6 { ["fd00::1", "fd00::2"] } else { ["192.0.2.1", "192.0.2.2"] };
        let (mut inner, mut directions) = (self.inner(), ["out", "in"]);
        if !is_outbound {
            outer.reverse();
            inner.reverse();
            directions.reverse();
        }
        let spi = 0x1000 + 2 * self.number + u32::from(is_outbound);
        let protocol = if matches!(self.transform, Transform::Ah(_)) { "ah" } else { "esp" };
        let ends = format!("src {} dst {}", outer[0], outer[1]);
        let selector = format!("src {} dst {}", inner[0], inner[1]);
        let [mut ours, mut theirs] = self.algorithms(spi);
        // Linux pads AH to 8 bytes also over IPv4, unless it is told to keep to RFC 4302.
        theirs += " replay-window 128 flag af-unspec align4";
        if self.has_esn {
            ours += " esn";
            theirs += " esn";
        }
        if self.is_in_udp {
            ours += &format!(" udp {UDP_PORT} {UDP_PORT}");
            theirs += &format!(" encap espinudp {UDP_PORT} {UDP_PORT} 0.0.0.0");
        }
        let [our_way, their_way] = directions;
        let template = format!("{ends} proto {protocol} reqid {spi} mode tunnel");
        let lines = format!(
            "sa s{spi} {our_way} {protocol} spi {spi} {ends} {ours}
             policy {our_way} {selector} protect s{spi}\n"
        );
        let commands = format!(
            "xfrm state add {ends} proto {protocol} spi {spi} reqid {spi} mode tunnel {theirs}
             xfrm policy add {selector} dir {their_way} tmpl {template}\n"
        );
        [lines, commands]
    }
}

pub struct Network {
    pub host: Namespace,
    pub gateway: Namespace,
    pub peer: Namespace,
    config: tempfile::NamedTempFile,
}

/// Runs lines of iproute2's `ip`, in one process since the guest is slow to start any.
pub fn ip(namespace: &Namespace, lines: &str) {
    namespace.sh(&format!("/sbin/ip -batch - <<EOT\n{lines}\nEOT"));
}

impl Network {
    pub fn new(tunnels: &[Tunnel]) -> Self {
        let [host, gateway, peer] = [(); 3].map(|()| Namespace::new().unwrap());
        let (host_path, peer_path) = (host.path(), peer.path());
        let cables = format!(
            "link add clear type veth peer name wire address {HOST_MAC} netns {host_path}
             link add cipher address {GATEWAY_MAC} type veth peer name wire address {PEER_MAC} netns {peer_path}
             link set clear up
             link set cipher up"
        );
        ip(&gateway, &cables);
        for namespace in [&host, &peer] {
            namespace.sh("echo 0 >/proc/sys/net/ipv6/conf/all/disable_ipv6");
        }
        let addresses = "link set wire up
            address add 10.1.0.2/24 dev wire
            address add fd01::2/64 dev wire nodad
            route add default via 10.1.0.1
            route add default via fd01::1";
        ip(&host, addresses);

        let mut config = format!(
            "address clear 10.1.0.1
             address clear fd01::1
             next-hop clear any {HOST_MAC}
             next-hop cipher any {PEER_MAC}\n"
        );
        let mut commands = String::from(
            "link set lo up
             link set wire up
             address add 192.0.2.2/24 dev wire
             address add fd00::2/64 dev wire nodad
             route add default via 192.0.2.1
             route add default via fd00::1\n",
        );
        for tunnel in tunnels {
            let option = if tunnel.is_inner_ipv6 { "nodad" } else { "" };
            commands += &format!("address add {} dev lo {option}\n", tunnel.inner()[1]);
            for [lines, more_commands] in [true, false].map(|way| tunnel.describe(way)) {
                config += &lines;
                commands += &more_commands;
            }
        }
        ip(&peer, &commands);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, config).unwrap();
        Self { host, gateway, peer, config: file }
    }

    /// Starts the gateway with two workers. They sleep, or the guest's CPUs would starve each other.
    pub fn start(&self, eal_options: &str) -> Running {
        let args = "--clear clear --cipher cipher -c 2 -n 4096 -a 0 --idle --json -f";
        let mut gateway = command("ipsec_gateway", args);
        gateway.arg(self.config.path()).env("ODP_PLATFORM_PARAMS", eal_options);
        self.gateway.inside(|| Running::until("protecting", &mut gateway))
    }
}

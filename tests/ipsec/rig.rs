//! An instance with IPsec, SAs for it, and calls that take and give plain bytes.

use std::net::{Ipv4Addr, Ipv6Addr};

use odp::api::crypto::{Auth, Cipher, Key};
use odp::api::ipsec::*;
use odp::prelude::*;

use crate::common::frames::{ethernet, sum};
use crate::common::{Odp, odp};

pub type Params = IpsecSaParams<Queue>;

/// Where an Ethernet frame's IP header starts.
pub const IP: usize = 14;
/// Where ESP or AH starts under an IPv4 header with no options.
pub const IPSEC: usize = IP + 20;

pub const KEY: [u8; 64] = *b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ+/";
pub const SALT: [u8; 4] = [0xca, 0xfe, 0xba, 0xbe];

pub fn key(len: usize) -> Key {
    Key::new(&KEY[..len])
}

/// An outbound ESP tunnel over IPv4, with no algorithms.
pub fn null(spi: u32) -> Params {
    Params::new(IpsecDirection::Outbound, spi)
        .tunnel(Ipv4Addr::new(192, 0, 2, 1), Ipv4Addr::new(192, 0, 2, 2))
}

pub fn gcm(spi: u32) -> Params {
    null(spi).cipher(Cipher::AesGcm, key(16)).salt(Key::new(&SALT))
}

/// HMAC-SHA-256, whose ICV has 16 bytes.
pub fn hmac(spi: u32) -> Params {
    null(spi).auth(Auth::HmacSha256, key(32))
}

pub fn cbc(spi: u32) -> Params {
    hmac(spi).cipher(Cipher::AesCbc, key(16))
}

pub fn gmac(spi: u32) -> Params {
    null(spi).auth(Auth::AesGmac, key(16)).salt(Key::new(&SALT))
}

pub fn ah(spi: u32) -> Params {
    hmac(spi).protocol(IpsecProtocol::Ah)
}

pub fn over_ipv6(params: Params) -> Params {
    let [from, to] = [1, 2].map(|host| Ipv6Addr::new(0x2001, 0xdb8, 9, 0, 0, 0, 0, host));
    params.tunnel(from, to)
}

pub fn transport(params: Params) -> Params {
    params.mode(IpsecMode::Transport)
}

pub fn inbound(params: Params) -> Params {
    params.direction(IpsecDirection::Inbound)
}

/// An IP packet of either version in an Ethernet frame.
pub fn framed(ip: &[u8]) -> Vec<u8> {
    ethernet(&[], if ip[0] >> 4 == 6 { 0x86dd } else { 0x0800 }, ip)
}

/// Gives a frame's IPv4 header its length and checksum again.
pub fn mended(mut frame: Vec<u8>) -> Vec<u8> {
    let len = (frame.len() - IP) as u16;
    frame[IP + 2..][..2].copy_from_slice(&len.to_be_bytes());
    frame[IP + 10..][..2].fill(0);
    let checksum = sum(&frame[IP..][..4 * usize::from(frame[IP] & 15)]);
    frame[IP + 10..][..2].copy_from_slice(&checksum);
    frame
}

/// The sequence number of a frame with ESP over plain IPv4.
pub fn sequence(frame: &[u8]) -> u32 {
    u32::from_be_bytes(*frame[IPSEC + 4..].first_chunk().unwrap())
}

/// Both ends of a connection.
pub struct Pair {
    pub sender: IpsecSa,
    pub receiver: IpsecSa,
}

impl Pair {
    pub fn new(ipsec: &Ipsec, outbound: &Params) -> odp::Result<Self> {
        let receiver = ipsec.create_sa(&inbound(outbound.clone()))?;
        Ok(Self { sender: ipsec.create_sa(outbound)?, receiver })
    }
}

pub struct Rig {
    pub ipsec: Ipsec,
    pub pool: PacketPool,
    pub odp: Odp,
}

pub type Outcome = Result<Packet, FailedPacket>;

fn one(packet: Packet, call: impl FnOnce(&mut Batch<Packet>, &mut Batch<FailedPacket>)) -> Outcome {
    let (mut packets, mut failed) = (Burst::<_, 1>::new(), Burst::<_, 1>::new());
    packets.fill_from([packet]);
    call(&mut packets, &mut failed);
    assert_eq!(packets.len() + failed.len(), 1);
    packets.pop().ok_or_else(|| failed.pop().unwrap())
}

pub fn bytes(outcome: Outcome) -> Result<Vec<u8>, IpsecError> {
    outcome.map(|packet| packet.to_vec()).map_err(|failed| failed.ipsec_error().unwrap())
}

impl Rig {
    pub fn new() -> Self {
        Self::with(&IpsecConfig::new())
    }

    pub fn with(config: &IpsecConfig) -> Self {
        let odp = odp();
        let pool = odp.create_packet_pool(&PoolParams::new(1024).cache(0)).unwrap();
        Self { ipsec: odp.ipsec(config).unwrap(), pool, odp }
    }

    pub fn sa(&self, params: &Params) -> IpsecSa {
        self.ipsec.create_sa(params).unwrap()
    }

    pub fn pair(&self, outbound: &Params) -> Pair {
        Pair::new(&self.ipsec, outbound).unwrap()
    }

    pub fn packet(&self, frame: &[u8]) -> Packet {
        self.pool.alloc_from(frame).unwrap()
    }

    pub fn send(&self, sa: &IpsecSa, packet: Packet, options: IpsecOptions) -> Outcome {
        one(packet, |packets, failed| self.ipsec.outbound(packets, sa.id(), &[options], failed))
    }

    pub fn receive<'a>(&self, sas: impl Into<IpsecSas<'a>>, packet: Packet) -> Outcome {
        one(packet, |packets, failed| self.ipsec.inbound(packets, sas, failed))
    }

    pub fn protect(&self, sa: &IpsecSa, frame: &[u8]) -> Result<Vec<u8>, IpsecError> {
        bytes(self.send(sa, self.packet(frame), IpsecOptions::new()))
    }

    /// With a look-up.
    pub fn unprotect(&self, frame: &[u8]) -> Result<Vec<u8>, IpsecError> {
        bytes(self.receive(IpsecSas::Lookup, self.packet(frame)))
    }
}

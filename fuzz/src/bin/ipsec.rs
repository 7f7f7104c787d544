//! IPsec on any bytes: no panic, no lost packet, nothing forged, and what goes out comes in again.
//!
//! SAs with no authentication let the fuzzer reach all that follows it. For the others, the bytes are
//! protected first, and then changed or not.

#![no_main]

use std::net::{Ipv4Addr, Ipv6Addr};

use odp::api::crypto::{Auth, Cipher, Key};
use odp::api::ipsec::*;
use odp::prelude::*;

const POOL_SIZE: usize = 64;

struct Connection {
    params: IpsecSaParams<Queue>,
    sender: IpsecSa,
    receiver: IpsecSa,
}

struct Rig {
    /// One that parses, checks and inserts nothing, and one that does it all.
    handles: [Ipsec; 2],
    connections: Vec<Connection>,
    pool: PacketPool,
    _odp: Instance,
}

/// One of 256 SAs, whose number is its SPI less 256.
fn params(number: u8) -> IpsecSaParams<Queue> {
    let bit = |place: u8| number >> place & 1 != 0;
    let (key, salt) = (Key::new(&[7; 16]), Key::new(&[8; 4]));
    let params = IpsecSaParams::new(IpsecDirection::Outbound, 256 + u32::from(number));
    let mut params = match number & 7 {
        0 => params,
        1 => params.protocol(IpsecProtocol::Ah),
        2 => params.cipher(Cipher::AesCbc, key),
        3 => params.cipher(Cipher::AesGcm, key).salt(salt),
        4 => params.cipher(Cipher::AesCbc, key.clone()).auth(Auth::HmacSha1, key),
        5 => params.auth(Auth::AesGmac, key).salt(salt),
        6 => params.protocol(IpsecProtocol::Ah).auth(Auth::HmacSha256, key),
        _ => params.protocol(IpsecProtocol::Ah).auth(Auth::AesGmac, key).salt(salt),
    };
    params = match bit(3) {
        true => params.tunnel(Ipv6Addr::LOCALHOST, Ipv6Addr::LOCALHOST),
        false => params.tunnel(Ipv4Addr::LOCALHOST, Ipv4Addr::LOCALHOST),
    };
    if bit(4) {
        params = params.mode(IpsecMode::Transport);
    }
    if bit(5) && params.protocol == IpsecProtocol::Esp {
        params = params.udp_ports(4500, 4500);
    }
    let params = params.copy_dscp(bit(7)).copy_flow_label(bit(7)).copy_dont_fragment(bit(7));
    params.esn(bit(6)).decrement_ttl(bit(7))
}

impl Rig {
    fn new() -> odp::Result<Self> {
        let odp = Instance::init(&InitParams::new().platform("--no-pci --no-huge"))?;
        let thorough = IpsecConfig::new().parse(Layer::L4).check_checksums(Checksums::all());
        let thorough = thorough.insert_checksums(Checksums::all());
        let handles = [odp.ipsec(&IpsecConfig::new())?, odp.ipsec(&thorough)?];
        let connect = |number| {
            let params = params(number);
            let receiver =
                handles[0].create_sa(&params.clone().direction(IpsecDirection::Inbound))?;
            Ok(Connection { sender: handles[0].create_sa(&params)?, receiver, params })
        };
        let connections = (0..=u8::MAX).map(connect).collect::<odp::Result<_>>()?;
        // A leak soon empties it.
        let pool = odp.create_packet_pool(&PoolParams::new(POOL_SIZE).cache(0))?;
        Ok(Self { handles, connections, pool, _odp: odp })
    }

    /// A packet that starts with its IP header, in two segments if `cut` lies inside it.
    fn packet(&self, ip: &[u8], cut: u8) -> Packet {
        let cut = usize::from(cut);
        let (first, second) =
            ip.split_at(if (1..ip.len()).contains(&cut) { cut } else { ip.len() });
        let mut packet = self.pool.alloc_from(first).unwrap();
        if !second.is_empty() {
            packet.append(self.pool.alloc_from(second).unwrap()).unwrap();
        }
        let mut headers = Headers::default();
        headers.l3_offset = Some(0);
        packet.set_headers(headers);
        packet
    }
}

/// The bytes of a packet that has succeeded, or its error.
fn one(
    packet: Packet,
    call: impl FnOnce(&mut Batch<Packet>, &mut Batch<FailedPacket>),
) -> Result<Vec<u8>, IpsecError> {
    let (mut packets, mut failed) = (Burst::<_, 1>::new(), Burst::<_, 1>::new());
    packets.fill_from([packet]);
    call(&mut packets, &mut failed);
    let outcome = match packets.pop() {
        Some(packet) => Ok(packet.to_vec()),
        None => Err(failed[0].ipsec_error().unwrap()),
    };
    assert!(!matches!(outcome, Err(IpsecError::Algorithm | IpsecError::NoRoom)), "{outcome:?}");
    outcome
}

fn fuzz(rig: &Rig, [number, choices, cut, place, change]: [u8; 5], ip: &[u8]) {
    let choice = |place: u8| choices >> place & 1 != 0;
    let Connection { params, sender, receiver } = &rig.connections[usize::from(number)];
    let ipsec = &rig.handles[usize::from(choice(0))];
    let sas = if choice(1) { IpsecSas::Lookup } else { receiver.id().into() };
    let receive =
        |ip: &[u8]| one(rig.packet(ip, cut), |all, failed| ipsec.inbound(all, sas, failed));
    let authenticates = params.auth != Auth::Null;
    if choice(2) {
        let received = receive(ip);
        return assert!(received.is_err() || !authenticates || choice(1));
    }

    let options = IpsecOptions::new().dummy(choice(3));
    let options = [options.tfc_padding(if choice(4) { 13 * u32::from(place) } else { 0 })];
    let send = |all: &mut _, failed: &mut _| ipsec.outbound(all, sender.id(), &options, failed);
    let Ok(protected) = one(rig.packet(ip, cut), send) else { return };
    // The last 12 bytes of a packet are its ICV, or are covered by that.
    if authenticates && change != 0 {
        let mut forged = protected.clone();
        forged[protected.len() - 1 - usize::from(place) % 12] ^= change;
        assert!(receive(&forged).is_err());
    }
    let received = receive(&protected);
    if params.mode == IpsecMode::Tunnel && !params.decrement_ttl && !choice(0) && !choice(3) {
        assert!(ip.starts_with(&received.unwrap()));
    }
    if authenticates {
        assert!(receive(&protected).is_err());
    }
}

thread_local! {
    /// It is never dropped, since the fuzzer exits wherever it is.
    static RIG: &'static Rig = Box::leak(Box::new(Rig::new().unwrap()));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((choices, ip)) = bytes.split_first_chunk().filter(|(_, ip)| !ip.is_empty()) {
        RIG.with(|rig| fuzz(rig, *choices, ip));
    }
});

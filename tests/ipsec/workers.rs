//! Many workers on the same SAs: threads, which outnumber the CPUs, and forked processes.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use odp::api::ipsec::*;
use odp::prelude::*;

use crate::common::frames::udp;
use crate::common::{eventually, process};
use crate::rig::*;

/// Protects a burst of eight, which then has those that have succeeded.
fn send_burst(ipsec: &Ipsec, pool: &PacketPool, sa: IpsecSaId) -> Burst<Packet, 8> {
    let mut packets = Burst::new();
    let frame = udp(7, 10);
    packets.fill_from(std::iter::repeat_with(|| pool.alloc_from(&frame).unwrap()));
    ipsec.outbound(&mut packets, sa, &[], &mut Burst::<_, 0>::new());
    packets
}

#[test]
fn threads_share_no_number_and_let_each_packet_in_once() {
    const LIMIT: u64 = 3001;
    let rig = Rig::new();
    let pair = rig.pair(&gcm(9).replay_window(4096).hard_limit(IpsecLimit::new().packets(LIMIT)));
    let (ipsec, pool) = (&rig.ipsec, &rig.pool);
    let sent = rig.odp.crowd(6, |_, _| {
        let bursts = (0..70).map(|_| send_burst(ipsec, pool, pair.sender.id()));
        let frames = bursts.flat_map(|burst| burst.iter().map(Packet::to_vec).collect::<Vec<_>>());
        frames.collect::<Vec<_>>()
    });
    let mut frames = sent.concat();
    frames.sort_by_key(|frame| sequence(frame));
    assert!(frames.iter().map(|frame| u64::from(sequence(frame))).eq(1..=LIMIT));

    let accepted = rig.odp.crowd(6, |_, _| {
        let mut packets = Burst::<Packet, 8>::new();
        let receive = |frames: &[Vec<u8>]| {
            packets.fill_from(frames.iter().map(|frame| pool.alloc_from(frame).unwrap()));
            ipsec.inbound(&mut packets, IpsecSas::Lookup, &mut Burst::<_, 0>::new());
            packets.drain().count() as u64
        };
        frames.chunks(8).map(receive).sum::<u64>()
    });
    assert_eq!(accepted.iter().sum::<u64>(), LIMIT);
    let stats = pair.receiver.stats().unwrap();
    assert_eq!((stats.packets, stats.errors(IpsecError::Replay)), (LIMIT, 5 * LIMIT));
}

#[test]
fn sas_come_and_go_under_traffic() {
    let rig = Rig::new();
    let (ipsec, pool) = (&rig.ipsec, &rig.pool);
    let lasting = rig.pair(&gcm(1).replay_window(0));
    let (current, is_over) = (Mutex::new(lasting.sender.id()), AtomicBool::new(false));
    let change = |number: u32| {
        let params = if number.is_multiple_of(2) { gcm(number) } else { cbc(number) };
        let pair = Pair::new(ipsec, &params.replay_window(0)).unwrap();
        *current.lock().unwrap() = pair.sender.id();
        eventually(|| (pair.receiver.stats().unwrap().packets != 0).then_some(()));
        pair.receiver.disable().unwrap();
        let last = pair.receiver.stats().unwrap();
        std::thread::yield_now();
        assert_eq!(pair.receiver.stats().unwrap(), last);
    };
    let carry = |sa: IpsecSaId| {
        let (mut packets, mut failed) = (send_burst(ipsec, pool, sa), Burst::<_, 8>::new());
        ipsec.inbound(&mut packets, IpsecSas::Lookup, &mut failed);
        assert!(failed.iter().all(|packet| packet.ipsec_error() == Some(IpsecError::NoSa)));
        assert!(packets.iter().all(|packet| packet.data() == udp(7, 10)));
        packets.len()
    };
    rig.odp.crowd(5, |worker, _| {
        if worker == 0 {
            let changes = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                (2..100).for_each(change)
            }));
            is_over.store(true, SeqCst);
            changes.unwrap();
        }
        while !is_over.load(SeqCst) {
            let changing = *current.lock().unwrap();
            carry(changing);
            assert_eq!(carry(lasting.sender.id()), 8);
            std::thread::yield_now();
        }
    });
}

#[test]
fn forked_workers_share_no_number_and_no_iv() {
    const EACH: usize = 800;
    process::passes_alone(|| {
        let params = InitParams::new().memory_model(MemoryModel::Process);
        let odp = Instance::init(&params.platform("--no-pci --no-huge")).unwrap();
        let pool = odp.create_packet_pool(&PoolParams::new(256).cache(0)).unwrap();
        let ipsec = odp.ipsec(&IpsecConfig::new()).unwrap();
        let cpus = CpuMask::of(odp.cpus().iter().take(2)).unwrap();
        let total = EACH * cpus.len();
        for params in [gcm(9), cbc(9)] {
            let pair = Pair::new(&ipsec, &params.replay_window(4096)).unwrap();
            let block = odp.reserve_shm(&ShmParams::new(8 * (total + 1))).unwrap();
            let ivs = block.atomics::<AtomicU64>().unwrap();
            let work = |worker: usize, _: &mut Thread| {
                let own = Pair::new(&ipsec, &gcm(100 + worker as u32)).unwrap();
                assert_eq!(send_burst(&ipsec, &pool, own.sender.id()).len(), 8);
                for _ in 0..EACH / 8 {
                    let mut packets = send_burst(&ipsec, &pool, pair.sender.id());
                    for frame in packets.iter().map(Packet::data) {
                        let iv = u64::from_ne_bytes(*frame[IPSEC + 8..].first_chunk().unwrap());
                        ivs[sequence(frame) as usize].store(iv, SeqCst);
                    }
                    ipsec.inbound(&mut packets, IpsecSas::Lookup, &mut Burst::<_, 0>::new());
                }
            };
            // SAFETY: the test is alone in its process, and the workers only borrow what they inherit.
            unsafe { odp.fork_workers(&cpus, work) }.unwrap();
            let different: HashSet<_> = ivs[1..=total].iter().map(|iv| iv.load(SeqCst)).collect();
            assert_eq!(different.len(), total);
            assert_eq!(pair.receiver.stats().unwrap().packets, total as u64);
            assert_eq!(ipsec.sas().len(), 2);
        }
    });
}

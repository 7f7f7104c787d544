//! One session under many workers: more than there are queue pairs and CPUs, and forked ones.

use std::sync::atomic::AtomicUsize;

use odp::api::crypto::{CryptoDirection, CryptoSessionParams};
use odp::prelude::*;

use crate::common::events::{drained, serve};
use crate::common::process::passes_alone;
use crate::common::{crowd, eventually, odp};
use crate::rig::*;

const PACKETS: u64 = 3000;

/// Each device that has AES-GCM, whether it takes CPU calls or queue pairs.
fn on_each_device(odp: &Instance) -> Vec<(CryptoSessionParams, usize)> {
    let params = gcm_params(CryptoDirection::Encode);
    let mut devices = odp.crypto_capability().unwrap().devices;
    devices.retain(|device| device.ciphers.iter().any(|one| one.cipher == params.cipher));
    assert!(!devices.is_empty());
    devices.iter().map(|device| (params.clone().device(&device.name), device.queue_pairs)).collect()
}

fn filled_ordered_queue(odp: &Instance, encoder: &CryptoSession, pool: &PacketPool) -> Queue {
    let params = QueueParams::scheduled(SyncKind::Ordered).size(PACKETS as usize);
    let queue = odp.create_queue(&params).unwrap();
    for number in 0..PACKETS {
        queue.enqueue(sealed(encoder, pool, number, is_forged(number))).unwrap();
    }
    queue
}

/// Decodes the scheduled packets, with a size of burst that differs from worker to worker.
fn decode(decoder: &CryptoSession, me: usize, thread: &mut Thread, left: &AtomicUsize) {
    serve(thread, left, 1 + me % 8, |events, _context| {
        let packets = Event::as_packets(events).unwrap();
        if packets[0].user_value().is_multiple_of(97) {
            std::thread::yield_now();
        }
        eventually(|| decoder.enqueue_burst(packets, |_, _| whole()).ok());
    });
}

#[test]
fn more_workers_than_queue_pairs_keep_an_ordered_queues_order() {
    let odp = odp();
    let pool = packets(&odp, PACKETS as usize);
    for (params, queue_pairs) in on_each_device(&odp) {
        let [encoder, mut decoder] = both_ways(&odp, &params);
        let to = odp.plain(PACKETS as usize);
        decoder.set_completion_queue(to).unwrap();
        filled_ordered_queue(&odp, &encoder, &pool);
        let left = AtomicUsize::new(PACKETS as usize);
        let workers = (queue_pairs + 4).clamp(8, 24);
        odp.crowd(workers, |me, thread| decode(&decoder, me, thread, &left));
        assert!(drained(to).into_iter().map(opened).eq((0..PACKETS).map(expected)), "{params:?}");
    }
}

#[test]
fn threads_that_race_for_a_small_queue_lose_and_repeat_nothing() {
    const THREADS: u64 = 6;
    const EACH: u64 = 500;
    let odp = odp();
    let (pool, [encoder, mut decoder], queue) = (packets(&odp, 256), gcm(&odp), odp.plain(8));
    decoder.set_completion_queue(queue).unwrap();
    let produce = |me: u64| {
        let mut numbers = me * EACH..(me + 1) * EACH;
        let mut burst = Burst::<Packet>::with_capacity(1 + me as usize);
        while !numbers.is_empty() {
            burst.fill_from(numbers.by_ref().map(|at| sealed(&encoder, &pool, at, is_forged(at))));
            eventually(|| decoder.enqueue_burst(&mut burst, |_, _| whole()).ok());
        }
    };
    let consume = || {
        let mut next: Vec<u64> = (0..THREADS).map(|thread| thread * EACH).collect();
        for _ in 0..THREADS * EACH {
            let result = opened(eventually(|| queue.dequeue().ok()));
            let (Ok(number) | Err(number)) = result;
            let next = &mut next[(number / EACH) as usize];
            assert_eq!(result, expected(*next));
            *next += 1;
        }
    };
    crowd(
        THREADS as usize + 1,
        |me| if me as u64 == THREADS { consume() } else { produce(me as u64) },
    );
    queue.destroy().unwrap();
}

#[test]
fn forked_workers_use_the_sessions_that_they_inherit_and_make_their_own() {
    passes_alone(|| {
        let params = InitParams::new().memory_model(MemoryModel::Process);
        let odp = Instance::init(&params.platform("--no-pci --no-huge")).unwrap();
        let (pool, [encoder, mut decoder]) = (packets(&odp, PACKETS as usize + 8), gcm(&odp));
        let to = odp.create_queue(&QueueParams::plain().size(PACKETS as usize)).unwrap();
        decoder.set_completion_queue(to).unwrap();
        filled_ordered_queue(&odp, &encoder, &pool);
        let left = AtomicUsize::new(PACKETS as usize);
        let left = odp.reserve_shm_for(&ShmParams::new(0), left).unwrap();

        let work = |me, thread: &mut Thread| {
            let [own, _] = gcm(&odp);
            assert_eq!(
                opened(decoder.process(sealed(&own, &pool, 3, false), &whole()).unwrap()),
                Ok(3)
            );
            decode(&decoder, 4 * me, thread, left.get().unwrap());
        };
        let cpus = CpuMask::of(odp.cpus().iter().take(2)).unwrap();
        // SAFETY: the test is alone in its process, and the workers only borrow what they inherit.
        unsafe { odp.fork_workers(&cpus, work) }.unwrap();
        assert!(drained(to).into_iter().map(opened).eq((0..PACKETS).map(expected)));
    });
}

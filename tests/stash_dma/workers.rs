//! More threads than CPUs, and forked workers.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread::yield_now;

use odp::prelude::*;

use crate::common::{eventually, process::passes_alone};
use crate::{number_of, numbered, odp, sessions};

#[test]
fn a_crowd_loses_no_object_and_keeps_each_producers_order() {
    const PAIRS: usize = 3;
    const EACH: u64 = 20_000;
    let odp = odp();
    let stash = odp.create_stash::<u64>(None, 256).unwrap();
    let left = AtomicU64::new(PAIRS as u64 * EACH);
    let produce = |me: u64| {
        let objects: Vec<u64> = (0..EACH).map(|number| me * EACH + number).collect();
        for batch in objects.chunks(1 + 6 * me as usize) {
            while stash.put_batch(batch).is_err() {
                yield_now();
            }
        }
    };
    let taken = odp.crowd(2 * PAIRS, |me, _| {
        let (mut taken, mut burst) = (Vec::new(), vec![0; me * me]);
        if me < PAIRS {
            produce(me as u64);
        }
        while me >= PAIRS && left.load(SeqCst) != 0 {
            let count = stash.get_burst(&mut burst);
            taken.extend(&burst[..count]);
            left.fetch_sub(count as u64, SeqCst);
            if count == 0 {
                yield_now();
            }
        }
        taken
    });
    for (objects, producer) in taken.iter().flat_map(|all| (0..PAIRS as u64).map(move |n| (all, n)))
    {
        assert!(objects.iter().filter(|&&object: &&u64| object / EACH == producer).is_sorted());
    }
    let mut all = taken.concat();
    all.sort();
    assert!(all.into_iter().eq(0..PAIRS as u64 * EACH));
}

#[test]
fn a_crowd_on_one_session_gets_each_completion_once() {
    const WORKERS: u64 = 6;
    const ROUNDS: u64 = 4;
    const AT_ONCE: u64 = 64;
    let odp = odp();
    let transfers = odp.create_dma_pool(&PoolParams::new(1024).cache(0)).unwrap();
    let (buffers, queue) = (odp.buffers(2048), odp.scheduled(SyncKind::Parallel, 1024));
    for session in sessions(&odp, &DmaParams::new()) {
        let start = |number| {
            eventually(|| match session.start_to(numbered(&transfers, &buffers, number), queue) {
                Ok(()) => Some(()),
                Err(refused) if refused.reason == Reason::Full => None,
                Err(refused) => panic!("{refused}"),
            })
        };
        let arrived = odp.crowd(WORKERS as usize, |me, thread| {
            let mut arrived = Vec::new();
            for round in 0..ROUNDS {
                let first = (me as u64 * ROUNDS + round) * AT_ONCE;
                (first..first + AT_ONCE).for_each(start);
                let mut next = || thread.schedule(Wait::No).map(|(event, _)| number_of(event));
                arrived.extend((0..AT_ONCE).map(|_| eventually(&mut next)));
            }
            arrived
        });
        let mut all = arrived.concat();
        all.sort();
        assert!(all.into_iter().eq(0..WORKERS * ROUNDS * AT_ONCE));
    }
}

#[test]
fn forked_workers_share_stashes_and_complete_transfers_for_their_parent() {
    passes_alone(|| {
        let params = InitParams::new().memory_model(MemoryModel::Process);
        let odp =
            Instance::init(&params.platform("--no-pci --no-huge --vdev dma_skeleton")).unwrap();
        let buffers = odp.create_buffer_pool(&PoolParams::new(8).size(64).cache(0)).unwrap();
        let transfers = odp.create_dma_pool(&PoolParams::new(4).cache(0)).unwrap();
        let queue = odp.create_queue(&QueueParams::plain()).unwrap();
        let session = odp.create_dma_session(&DmaParams::new()).unwrap();
        assert_eq!(session.device(), None);
        let numbers = odp.create_stash::<u64>(Some("numbers"), 2).unwrap();
        numbers.put_batch(&[7, 7]).unwrap();

        let cpus = CpuMask::of(odp.cpus().iter().take(2)).unwrap();
        let work = |_, _: &mut Thread| {
            let number = odp.lookup_stash("numbers").unwrap().get().unwrap();
            session.start_to(numbered(&transfers, &buffers, number), queue).unwrap();
        };
        // SAFETY: the test is alone in its process, and the workers only borrow what they inherit.
        unsafe { odp.fork_workers(&cpus, work) }.unwrap();
        assert_eq!(numbers.len(), 2 - cpus.len());
        let arrived: Vec<_> = std::iter::from_fn(|| queue.dequeue().ok()).map(number_of).collect();
        assert_eq!(arrived, vec![7; cpus.len()]);
    });
}

//! Random pipelines on eight threads, against the same pipeline run in sequence.

mod common;

use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use common::events::*;
use odp::prelude::*;
use proptest::prelude::*;

const EVENTS: i64 = 300;

#[derive(Clone, Debug)]
struct Stage {
    sync: SyncKind,
    /// Of its queue. A small one is often full.
    size: usize,
    burst: usize,
    salt: i64,
    stores: bool,
    /// The size of the aggregator in front of it, if there is one.
    vectors: Option<usize>,
}

fn send(queue: Queue, pool: &BufferPool, number: i64) {
    let hint = Hint::new(number % 17 == 0, number % 19 == 0);
    insist(queue, event(pool, number), hint);
}

impl Stage {
    /// What goes on in the place of `number`. `store` swaps a number with the stage's stored one.
    fn work(&self, number: i64, store: impl FnOnce(i64) -> Option<i64>) -> Vec<i64> {
        match (number.wrapping_mul(0x9e37_79b9) ^ self.salt).rem_euclid(11) {
            0 => vec![],
            1 => vec![-number - 1, number],
            2 => vec![number * 3, number * 3 + 1, number * 3 + 2],
            3 if self.stores => store(number).into_iter().collect(),
            _ => vec![number],
        }
    }
}

fn model(stages: &[Stage]) -> Vec<i64> {
    stages.iter().fold((0..EVENTS).collect(), |input, stage| {
        let mut stored = None;
        let output = input.iter().flat_map(|&number| stage.work(number, |new| stored.replace(new)));
        output.collect()
    })
}

/// A stage's queue's context.
struct Wired {
    stage: Stage,
    next: Queue,
    stored: Option<i64>,
}

fn handle(pool: &BufferPool, events: &mut Batch<Event>, mut context: Context<'_>) {
    let Wired { stage, next, .. } = context.get().unwrap();
    let (stage, next, input) = (stage.clone(), *next, numbers(events.drain()));
    let run = |stored: &mut Option<i64>| -> Vec<i64> {
        input.iter().flat_map(|&number| stage.work(number, |new| stored.replace(new))).collect()
    };
    let output = match (stage.sync, stage.stores) {
        (SyncKind::Atomic, _) => run(&mut context.get_mut::<Wired>().unwrap().stored),
        (_, true) => run(context.order_lock(0).unwrap().get_mut().unwrap()),
        _ => run(&mut None),
    };
    (input[0] % 13 == 0).then(std::thread::yield_now);
    output.into_iter().for_each(|number| send(next, pool, number));
}

fn run(stages: &[Stage]) -> Vec<i64> {
    let odp = common::odp();
    let (pool, expected) = (odp.buffers(20_000), model(stages));
    // Few vectors, so that the pool is often empty.
    let (out, vectors) = (odp.plain(expected.len() + 1), odp.vectors(12, 8));
    // Each stage has its own threads, so one that waits for room does not keep it from being made.
    let (mut next, mut groups) = (out, Vec::new());
    for stage in stages.iter().rev() {
        groups.insert(0, odp.create_group(None, &ThreadMask::new()).unwrap());
        let locks = usize::from(stage.sync == SyncKind::Ordered);
        let mut params =
            QueueParams::scheduled(ScheduleParams::new(stage.sync).group(groups[0]).locks(locks));
        let aggregator =
            |size| AggregatorParams::new(&vectors, size).timeout(Duration::from_micros(50));
        params.aggregators.extend(stage.vectors.map(aggregator));
        let queue = odp.create_queue(&params.size(stage.size)).unwrap();
        queue.set_context(Wired { stage: stage.clone(), next, stored: None }).unwrap();
        (0..locks).for_each(|lock| queue.set_lock_context(lock, None::<i64>).unwrap());
        next = queue.aggregator(0).unwrap_or(queue);
    }
    let inputs = (0..stages.len()).map(|before| model(&stages[..before]).len());
    let (left, instance): (Vec<_>, &Instance) = (inputs.map(AtomicUsize::new).collect(), &odp);
    odp.crowd(9, |me, thread| {
        if me == 8 {
            return (0..EVENTS).for_each(|number| send(next, &pool, number));
        }
        let stage = me % stages.len();
        instance.join_group(groups[stage], &ThreadMask::of([thread.id()]).unwrap()).unwrap();
        serve(thread, &left[stage], stages[stage].burst, |events, context| {
            handle(&pool, events, context)
        });
    });
    let output = contents(out);
    assert_eq!((pool.available(), vectors.available()), (20_000, 12));
    output
}

fn stage() -> impl Strategy<Value = Stage> {
    let sync = prop::sample::select([KINDS.as_slice(), &[SyncKind::Ordered; 3]].concat());
    let size = prop::sample::select(vec![1, 3, 16, 1000]);
    (sync, size, 1..9_usize, 0..1000_i64, any::<bool>(), prop::option::of(2..=8_usize)).prop_map(
        |(sync, size, burst, salt, stores, vectors)| Stage {
            sync,
            size,
            burst,
            salt,
            stores,
            vectors,
        },
    )
}

proptest! {
    #![proptest_config(common::cases(48))]

    #[test]
    fn a_pipeline_gives_what_its_sequential_model_does(mut stages in prop::collection::vec(stage(), 1..=4)) {
        // From a parallel stage on there is no order, so nothing may depend on one.
        let ordered = stages.iter().take_while(|stage| stage.sync != SyncKind::Parallel).count();
        stages[ordered..].iter_mut().for_each(|stage| stage.stores = false);
        let (mut expected, mut output) = (model(&stages), run(&stages));
        if ordered < stages.len() {
            expected.sort();
            output.sort();
        }
        prop_assert_eq!(output, expected);
    }
}

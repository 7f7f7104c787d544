//! The timer chapter.

mod common;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use common::events::*;
use common::{Odp, eventually, fails, mentions, odp};
use odp::prelude::*;

const MS: Duration = Duration::from_millis(1);
const HOUR: Duration = Duration::from_secs(3600);

fn pools(odp: &Odp, count: usize) -> (TimerPool, TimeoutPool) {
    let timeouts = odp.create_timeout_pool(&PoolParams::new(count).cache(0)).unwrap();
    (odp.create_timer_pool(&TimerPoolParams::new(count)).unwrap(), timeouts)
}

/// The next timeout of a plain queue, which must not be early.
fn arrival(queue: Queue) -> Timeout {
    let timeout = Timeout::try_from(eventually(|| queue.dequeue().ok())).unwrap();
    assert!(Dpdk::now() >= timeout.expiry().unwrap());
    timeout
}

#[test]
fn a_timeout_reaches_every_kind_of_queue_and_is_never_early() {
    let odp = odp();
    odp.configure_scheduler(&ScheduleConfig::new().idle_sleep(Duration::from_secs(1))).unwrap();
    let ((timers, timeouts), vectors) = (pools(&odp, 1), odp.vectors(1, 4));
    let mut thread = odp.enter(ThreadKind::Worker).unwrap();
    for params in KINDS.map(QueueParams::scheduled).into_iter().chain([QueueParams::plain()]) {
        let (queue, entrance) =
            odp.aggregated(params.clone(), AggregatorParams::new(&vectors, 4).timeout(MS));
        for to in [queue, entrance] {
            let (timer, timeout) = (timers.alloc(to, 77).unwrap(), timeouts.alloc().unwrap());
            assert_eq!(
                (timeout.expiry(), timeout.timer_id(), timeout.pool()),
                (None, 0, timeouts.clone())
            );
            let start = Dpdk::now();
            timer.start(2 * MS, timeout).unwrap();
            let event = match params.schedule {
                Some(_) => thread.schedule(SOON).unwrap().0,
                None => eventually(|| queue.dequeue().ok()),
            };
            assert_eq!(event.event_type() == EventType::Vector, to == entrance);
            let timeout = Timeout::try_from(unpacked([event]).next().unwrap()).unwrap();
            assert!((start + 2 * MS..=Dpdk::now()).contains(&timeout.expiry().unwrap()));
            assert_eq!((timeout.timer_id(), timeout.user_value()), (timer.id(), 77));
            mentions(
                &format!("{timeout:?} {timer:?}"),
                &[&format!("timer {:#x}", timer.id()), "expiry None"],
            );
        }
    }
}

#[test]
fn a_call_that_does_not_wait_finds_what_is_due() {
    let odp = odp();
    let ((timers, _), pool) = (pools(&odp, 1), odp.buffers(1));
    let mut thread = odp.enter(ThreadKind::Worker).unwrap();
    let timer = timers.alloc(odp.scheduled(SyncKind::Atomic, 1), 0).unwrap();
    assert!((0..10_000).all(|_| thread.schedule(Wait::No).is_none()));
    timer.start(MS, event(&pool, 5)).unwrap();
    std::thread::sleep(2 * MS);
    assert_eq!(next(&mut thread, Wait::No), Some(5));
}

#[test]
fn a_timer_is_started_restarted_and_cancelled() {
    let odp = odp();
    let ((timers, timeouts), pool, queue) = (pools(&odp, 1), odp.buffers(2), odp.plain(4));
    let timer = timers.alloc(queue, 0).unwrap();
    assert_eq!(
        (timer.restart(MS), timer.cancel().unwrap_err()),
        (Err(Reason::NotRunning), Reason::NotRunning)
    );
    timer.start(Duration::ZERO, event(&pool, 1)).unwrap();
    timer.restart(HOUR).unwrap();
    let Refused { item, reason } = timer.start(MS, event(&pool, 2)).unwrap_err();
    assert_eq!(
        (numbers([item]), reason, queue.dequeue().unwrap_err()),
        (vec![2], Reason::Running, Reason::Empty)
    );
    assert_eq!(timer.cancel_periodic(), Err(Reason::NotRunning));
    assert_eq!(numbers(timer.cancel()), [1]);

    let far = Dpdk::now() + HOUR;
    timer.start(far, timeouts.alloc().unwrap()).unwrap();
    let cancelled = Timeout::try_from(timer.cancel().unwrap()).unwrap();
    assert_eq!((cancelled.timer_id(), cancelled.expiry()), (timer.id(), Some(far)));
    timer.start(far, cancelled).unwrap();
    let at = eventually(|| Some(Dpdk::now() + MS).filter(|&at| timer.restart(at).is_ok()));
    assert_eq!((arrival(queue).expiry(), timer.restart(MS)), (Some(at), Err(Reason::NotRunning)));
    timer.start(Duration::MAX, event(&pool, 3)).unwrap();
    drop(timer);
    assert_eq!(pool.available(), 2);
}

#[test]
fn limits_hold_and_each_refusal_names_its_cause() {
    let odp = odp();
    let (pool, queue) = (odp.buffers(1), odp.plain(4));
    let params = TimerPoolParams::new(2).name("t").min_timeout(MS).max_timeout(HOUR);
    let timers = odp.create_timer_pool(&params).unwrap();
    let [timer, other] = [1, 2].map(|value| timers.alloc(queue, value).unwrap());
    assert_eq!(timers.alloc(queue, 3).unwrap_err(), Reason::PoolEmpty);
    drop(other);
    let info = timers.info();
    assert_eq!((info.params, info.timers, info.most_timers), (params.clone(), 1, 2));
    mentions(&format!("{timers:?}"), &["'t'", "1 of 2"]);
    let refusal =
        |expiry: odp::api::Expiry| timer.start(expiry, event(&pool, 0)).unwrap_err().reason;
    assert_eq!([(MS / 2).into(), Time::default().into()].map(refusal), [Reason::TooNear; 2]);
    assert_eq!(
        [(HOUR + MS).into(), Time::from_nanos(u64::MAX).into()].map(refusal),
        [Reason::TooFar; 2]
    );
    timer.start(HOUR, event(&pool, 0)).unwrap();
    assert_eq!((timer.restart(Duration::ZERO), timer.restart(MS)), (Err(Reason::TooNear), Ok(())));
    fails(timers.clone().destroy(), &["'t'", "1 timers"]);
    drop(timer);

    for unfit in [
        QueueParams::plain().enqueue(OpMode::Single),
        QueueParams::plain().nonblocking(NonBlocking::LockFree),
    ] {
        assert_eq!(
            timers.alloc(odp.create_queue(&unfit).unwrap(), 0).unwrap_err(),
            Reason::WrongMode
        );
    }
    let vectors = odp.vectors(1, 2);
    let typed = AggregatorParams::new(&vectors, 2).event_type(EventType::Timeout);
    let timer = timers.alloc(odp.aggregated(QueueParams::plain(), typed).1, 0).unwrap();
    assert_eq!(timer.start(MS, event(&pool, 0)).unwrap_err().reason, Reason::WrongType);

    fails(odp.create_timer_pool(&TimerPoolParams::new(0)), &["count is 0"]);
    fails(odp.create_timer_pool(&TimerPoolParams::new(1 << 30)), &["memory"]);
    fails(odp.create_timer_pool(&params.clone().max_timeout(MS / 2)), &["shortest"]);
    let rest: Vec<_> = (0..).map_while(|_| odp.create_timer_pool(&params).ok()).collect();
    assert_eq!(rest.len() + 1, odp.timer_capability().max_pools);
    for timers in rest {
        let timer = timers.alloc(queue, 0).unwrap();
        timer.start(MS, event(&pool, 4)).unwrap();
        assert_eq!(numbers([eventually(|| queue.dequeue().ok())]), [4]);
        drop(timer);
        timers.destroy().unwrap();
    }
}

#[test]
fn an_event_waits_with_its_timer_for_a_full_queue_or_a_destroyed_one() {
    let odp = odp();
    let ((timers, _), pool, [queue, doomed]) =
        (pools(&odp, 101), odp.buffers(101), [1; 2].map(|size| odp.plain(size)));
    let orphan = timers.alloc(doomed, 0).unwrap();
    orphan.start(Duration::ZERO, event(&pool, -1)).unwrap();
    doomed.destroy().unwrap();
    let all: Vec<_> = (0..100).map(|_| timers.alloc(queue, 0).unwrap()).collect();
    (0..).zip(&all).for_each(|(number, timer)| timer.start(MS, event(&pool, number)).unwrap());
    let mut came = numbers((0..100).map(|_| eventually(|| queue.dequeue().ok())));
    came.sort();
    assert_eq!((came, numbers(orphan.cancel())), ((0..100).collect(), vec![-1]));
}

#[test]
fn a_periodic_timer_does_not_drift_or_skip_and_ends_with_a_last_timeout() {
    let odp = odp();
    let ((timers, timeouts), queue) = (pools(&odp, 2), odp.plain(4));
    let (timer, new) = (timers.alloc(queue, 0).unwrap(), || timeouts.alloc().unwrap());
    let thirds = Period { span: MS, count: 3 };
    let first = eventually(|| {
        Some(Dpdk::now() + MS).filter(|&at| timer.start_periodic(thirds, Some(at), new()).is_ok())
    });
    for period in 0..30_u64 {
        let timeout = arrival(queue);
        assert_eq!(
            timeout.expiry(),
            Some(first + Duration::from_nanos((period * 1_000_000).div_ceil(3)))
        );
        (period == 9).then(|| std::thread::sleep(3 * MS));
        assert_eq!(timer.acknowledge(new()).unwrap_err().reason, Reason::NotRunning);
        assert!(timer.acknowledge(timeout).unwrap().is_none());
    }
    assert_eq!(
        (timer.restart(MS), timer.cancel().unwrap_err()),
        (Err(Reason::NotRunning), Reason::NotRunning)
    );
    // Cancelled while its timeout is out, and then while it has it.
    let out = arrival(queue);
    assert_eq!(timer.start(MS, new()).unwrap_err().reason, Reason::Running);
    timer.cancel_periodic().unwrap();
    timer.start_periodic(HOUR, None, timer.acknowledge(out).unwrap().unwrap()).unwrap();
    assert_eq!(
        (timer.cancel_periodic(), timer.cancel_periodic()),
        (Ok(()), Err(Reason::NotRunning))
    );
    assert!(timer.acknowledge(arrival(queue)).unwrap().is_some());

    let shortest = odp.timer_capability().resolution;
    let refusal = |period: Period| timer.start_periodic(period, None, new()).unwrap_err().reason;
    assert_eq!(
        [(shortest / 2).into(), Period { span: MS, count: 0 }].map(refusal),
        [Reason::TooNear, Reason::TooFar]
    );
    timer.start_periodic(shortest, None, new()).unwrap();
}

#[test]
fn a_cancel_that_races_with_expiry_gives_the_event_to_exactly_one_side() {
    let odp = odp();
    let ((timers, _), pool, queue) =
        (pools(&odp, 4), odp.buffers(40_000), odp.scheduled(SyncKind::Parallel, 40_000));
    let left = AtomicUsize::new(40_000);
    let sides = odp.crowd(8, |me, thread| {
        let mut got = Vec::new();
        if me >= 4 {
            serve(thread, &left, 4, |events, _| got.extend(numbers(events.drain())));
            return got;
        }
        let timer = timers.alloc(queue, 0).unwrap();
        for number in (me as i64..40_000).step_by(4) {
            timer.start(Duration::from_nanos(number as u64 % 2000), event(&pool, number)).unwrap();
            match number % 1000 {
                0 => eventually(|| format!("{timer:?}").contains("expiry None").then_some(())),
                spins => (0..spins / 16).for_each(|_| std::hint::spin_loop()),
            }
            got.extend(numbers(timer.cancel().inspect(|_| _ = left.fetch_sub(1, SeqCst))));
        }
        got
    });
    assert!(!sides[..4].concat().is_empty() && !sides[4..].concat().is_empty());
    let mut all = sides.concat();
    all.sort();
    assert!(all.into_iter().eq(0..40_000));
}

#[test]
fn a_million_timers_expire_in_order_unless_they_are_cancelled() {
    let odp = odp();
    let ((timers, timeouts), queue) = (pools(&odp, 1_000_000), odp.plain(1024));
    let start = |number: u64| {
        let timer = timers.alloc(queue, number).unwrap();
        timer
            .start(Duration::from_nanos(number * 7919 % 500_000_000), timeouts.alloc().unwrap())
            .unwrap();
        timer
    };
    let all: Vec<_> = (0..1_000_000).map(start).collect();
    all.iter().step_by(2).for_each(|timer| drop(timer.cancel().unwrap()));
    let (mut burst, mut last, mut came) = (Burst::<Event, 64>::new(), Time::default(), 0);
    while came < 500_000 {
        came += eventually(|| queue.dequeue_burst(&mut burst).ok().filter(|&count| count != 0));
        for timeout in burst.drain().flat_map(Timeout::try_from) {
            let before = std::mem::replace(&mut last, timeout.expiry().unwrap());
            assert!(timeout.user_value() % 2 == 1 && before < last + Duration::from_nanos(256));
        }
    }
    assert_eq!(timeouts.available(), 1_000_000);
}

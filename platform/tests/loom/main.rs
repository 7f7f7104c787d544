//! loom's check of the concurrent parts, compiled from the platform's own files.
//!
//! Each model must pass, and must then fail with any one of the part's orderings weakened.

#![allow(dead_code, reason = "the models use a part of each file")]

#[macro_use]
#[path = "../../src/parts/guard.rs"]
mod guard;

#[path = "../../src/parts/barrier.rs"]
mod barrier;
#[path = "../../src/parts/flow_locks.rs"]
mod flow_locks;
#[path = "../../src/parts/head_tail.rs"]
mod head_tail;
#[path = "../../src/parts/idle.rs"]
mod idle;
#[path = "../../src/parts/interlock.rs"]
mod interlock;
#[path = "../../src/parts/keyed_lock.rs"]
mod keyed_lock;
#[path = "../../src/parts/left_right.rs"]
mod left_right;
#[path = "../../src/parts/lockfree.rs"]
mod lockfree;
#[path = "../../src/parts/numbering.rs"]
mod numbering;
#[path = "../../src/parts/padded.rs"]
mod padded;
#[path = "../../src/memory/published.rs"]
mod published;
#[path = "../../src/parts/readers.rs"]
mod readers;
#[path = "../../src/parts/ready.rs"]
mod ready;
#[path = "../../src/parts/refcount.rs"]
mod refcount;
#[path = "../../src/parts/reorder.rs"]
mod reorder;
#[path = "../../src/parts/replay.rs"]
mod replay;
#[path = "../../src/parts/resequencer.rs"]
mod resequencer;
#[path = "../../src/parts/rwlock.rs"]
mod rwlock;
#[path = "../../src/parts/sequence.rs"]
mod sequence;
#[path = "../../src/parts/spinlock.rs"]
mod spinlock;
mod sync;
#[path = "../../src/parts/ticketlock.rs"]
mod ticketlock;
#[path = "../../src/parts/worker_set.rs"]
mod worker_set;

mod ipsec;
mod publishing;
mod resequencing;
mod rings;
mod scheduling;

use std::process::Command;
use std::sync::Arc;

use loom::cell::UnsafeCell;
use publishing::{parts, rte};

fn check(file: &str, models: &[fn()]) {
    let mut checker = loom::model::Builder::new();
    (checker.preemption_bound, checker.max_branches) = (Some(3), 5000);
    models.iter().for_each(|&model| checker.check(model));
    if sync::WEAKENED.is_some() {
        return;
    }
    let places = sync::PLACES.lock().unwrap().clone();
    let places = places.iter().filter(|place| place.0.ends_with(&format!("/{file}.rs")));
    let places: Vec<_> = places.map(|(file, line)| format!("{file}:{line}")).collect();
    assert!(!places.is_empty());
    // In a process of its own, since a failing model may abort.
    let survives = |place: &&String| {
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
        let output = again.env(sync::VARIABLE, place).output().unwrap();
        !String::from_utf8_lossy(&output.stderr).contains("panicked")
    };
    let survivors: Vec<_> = places.iter().filter(survives).collect();
    assert!(survivors.is_empty(), "no model needs the orderings at {survivors:?}");
}

/// Runs `work` on `count` threads, and returns what they shared.
fn together<T: 'static>(count: usize, shared: T, work: fn(&T, usize)) -> Arc<T> {
    let shared = Arc::new(shared);
    let start = |index| {
        let shared = shared.clone();
        loom::thread::spawn(move || work(&shared, index))
    };
    let others: Vec<_> = (1..count).map(start).collect();
    work(&shared, 0);
    others.into_iter().for_each(|thread| thread.join().unwrap());
    shared
}

/// Data with no synchronisation of its own, on which loom reports a race.
#[derive(Default)]
struct Plain(UnsafeCell<usize>);

impl Plain {
    fn get(&self) -> usize {
        // SAFETY: loom's threads never run at once.
        self.0.with(|value| unsafe { *value })
    }

    fn replace(&self, new: usize) -> usize {
        // SAFETY: as above.
        self.0.with_mut(|value| unsafe { value.replace(new) })
    }
}

#[test]
fn the_barrier_carries_user_data_round_after_round() {
    check(
        "barrier",
        &[|| {
            let data: [[Plain; 2]; 2] = Default::default();
            together(2, (barrier::Barrier::new(2), data), |(barrier, data), me| {
                for round in 1..=3 {
                    data[round % 2][me].replace(round);
                    barrier.wait();
                    assert_eq!(data[round % 2][1 - me].get(), round);
                }
            });
        }],
    );
}

#[test]
fn an_interlock_keeps_its_user_and_its_supervisor_apart() {
    use interlock::{Hold, Interlock};
    fn model(hold: Hold) -> usize {
        let shared = (Interlock::default(), Plain::default(), hold);
        let shared = together(2, shared, |(lock, data, hold), me| {
            if me == 0 {
                Interlock::hold_all([lock].into_iter(), *hold);
                data.replace(data.get() + 10);
                lock.release();
            } else if let Some(_inside) = lock.enter() {
                data.replace(data.get() + 1);
            }
        });
        shared.1.get()
    }
    check(
        "interlock",
        &[|| assert_eq!(model(Hold::Wait), 11), || assert!(matches!(model(Hold::Refuse), 10 | 11))],
    );
}

#[test]
fn a_counted_slot_is_not_reused_under_a_handle() {
    check(
        "refcount",
        &[|| {
            let slot = (refcount::RefCount::closed(), Plain::default());
            together(2, slot, |(count, object), me| {
                if me == 1 {
                    if count.acquire() {
                        assert_ne!(object.get(), 0);
                        count.release();
                    }
                    return;
                }
                object.replace(1);
                count.open();
                count.release();
                if count.close() {
                    object.replace(0);
                }
            });
        }],
    );
}

fn lockfree(count: usize) -> lockfree::LockFree<Vec<lockfree::Cell<usize>>> {
    lockfree::LockFree::new((0..count).map(|number| lockfree::Cell::new(number, count)).collect())
}

#[test]
fn the_lock_free_queue_gives_each_value_once_and_in_order() {
    let both_ends = || {
        let shared = together(2, (lockfree(2), <[Plain; 2]>::default()), |(queue, got), me| {
            assert!(queue.push(me + 1, 2));
            got[me].replace(queue.pop().expect("each pop follows a push of its own"));
        });
        let (queue, got) = &*shared;
        let mut all: Vec<_> = got.iter().map(Plain::get).filter(|&value| value != 0).collect();
        all.extend(std::iter::from_fn(|| queue.pop()));
        all.sort();
        assert_eq!(all, [1, 2]);
    };
    let laps = || {
        together(2, lockfree(2), |queue, me| {
            for value in 1..=3 {
                if me == 0 {
                    while !queue.push(value, 2) {
                        sync::retry();
                    }
                } else {
                    let next = || queue.pop().or_else(|| (sync::retry(), None).1);
                    assert_eq!(std::iter::repeat_with(next).flatten().next(), Some(value));
                }
            }
        });
    };
    check("lockfree", &[both_ends, laps]);
}

#[test]
fn a_flow_passes_from_context_to_context_with_its_data() {
    use flow_locks::{FlowLock, HeldFlows};
    fn model() {
        let flows = <([FlowLock; 2], [Plain; 2])>::default();
        let shared = together(2, (spinlock::SpinLock::new(()), flows), |(head, flows), me| {
            let ((locks, data), mut held) = (flows, HeldFlows::NONE);
            // A context takes what it can of the thread's events, and one flow has two of them.
            let mut waiting = vec![me, 1 - me, me];
            while !waiting.is_empty() {
                let head = head.lock();
                let taken: Vec<_> =
                    waiting.extract_if(.., |flow| held.try_lock(locks, *flow)).collect();
                drop(head);
                for &flow in &taken {
                    data[flow].replace(data[flow].get() + 1);
                }
                held.release(locks);
                if taken.is_empty() {
                    sync::retry();
                }
            }
        });
        let (_, (_, data)) = &*shared;
        assert_eq!(data.each_ref().map(Plain::get), [3, 3]);
    }
    check("flow_locks", &[model]);
}

#[test]
fn the_spin_lock_excludes() {
    check(
        "spinlock",
        &[|| {
            let lock = together(2, spinlock::SpinLock::new(0), |lock, _| *lock.lock() += 1);
            assert_eq!(*lock.lock(), 2);
        }],
    );
}

#[test]
fn the_ticket_lock_excludes() {
    check(
        "ticketlock",
        &[|| {
            let lock = together(2, ticketlock::TicketLock::new(0), |lock, me| {
                *lock.try_lock().filter(|_| me == 0).unwrap_or_else(|| lock.lock()) += 1;
            });
            assert_eq!(*lock.lock(), 2);
        }],
    );
}

#[test]
fn the_reader_writer_lock_keeps_readers_from_writers() {
    check(
        "rwlock",
        &[|| {
            together(2, rwlock::RwLock::new(0), |lock, me| match me {
                0 => *lock.write() += 2,
                _ => assert_ne!(*lock.read(), 1),
            });
        }],
    );
}

#[test]
fn left_right_never_changes_a_copy_under_a_reader() {
    type Number = left_right::LeftRight<usize, (), 1>;

    fn write(number: &Number, value: usize) {
        let mut writer = number.writer();
        *writer.standby().0 = value;
        writer.swap();
        *writer.standby().0 = value;
    }

    fn read_twice(number: &Number) {
        let mut reader = number.reader().unwrap();
        let first = *reader.read();
        let second = *reader.read();
        assert!(first <= second);
    }

    fn model() {
        let number = together(2, Number::new([0, 0], ()), |number, thread| match thread {
            0 => (1..=2).for_each(|value| write(number, value)),
            _ => read_twice(number),
        });
        assert_eq!(*number.reader().unwrap().read(), 2);
    }

    check("left_right", &[model]);
}

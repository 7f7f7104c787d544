//! The models of what queues and the scheduler are built from.

use crate::idle::IdleWorkers;
use crate::keyed_lock::{Caller, Guard, Keep, KeyedLock, Mark, Marks, Refusal, STATE_BITS};
use crate::numbering::Numbering;
use crate::ready::ReadySet;
use crate::sync::Ordering::Relaxed;
use crate::sync::{self, AtomicBool};
use crate::{Plain, check, reorder, together};

const KEY: u64 = 1 << STATE_BITS;

#[derive(Clone, Copy)]
struct Thread<'a>(&'a [Marks; 2], usize);

// SAFETY: each of a model's threads has its own number.
unsafe impl<'a> Caller<'a> for Thread<'a> {
    fn marks(self) -> &'a Marks {
        &self.0[self.1]
    }

    fn marks_of(self, number: usize) -> &'a Marks {
        &self.0[number]
    }
}

/// The second use in a row earns a bias.
type Lock = KeyedLock<usize, 1>;

fn lock<'a>(lock: &'a Lock, thread: Thread<'a>) -> Guard<'a, usize> {
    loop {
        // SAFETY: the models use one key and one mark.
        let biased = unsafe { lock.try_lock_biased(KEY, thread, Mark::Call) };
        let quickly = biased.or_else(|| lock.try_lock_unbiased(KEY, thread));
        match quickly.map_or_else(|| lock.lock(KEY, thread, 0), Ok) {
            Ok(guard) => return guard,
            Err(_) => sync::retry(),
        }
    }
}

/// Two open locks, both biased to thread 0.
fn biased_locks() -> ([Lock; 2], [Marks; 2]) {
    let (locks, marks) = <([Lock; 2], [Marks; 2])>::default();
    // SAFETY: the locks are new, and loom's fences reach every thread.
    unsafe {
        marks.iter().enumerate().for_each(|(number, marks)| marks.set_number(Some(number)));
        locks.iter().for_each(|lock| lock.open(KEY, 0));
    }
    for one in locks.iter().chain(&locks) {
        drop(lock(one, Thread(&marks, 0)));
    }
    (locks, marks)
}

#[test]
fn a_keyed_lock_admits_one_thread_and_only_its_key_with_or_without_a_bias() {
    fn opened_and_closed() {
        let shared =
            together(2, <(Lock, [Marks; 2], Plain)>::default(), |(one, marks, data), me| {
                if me == 0 {
                    data.replace(7);
                    // SAFETY: only this thread opens it.
                    unsafe { one.open(KEY, 0) };
                }
                assert!(one.key() == 0 || data.get() == 7);
                assert_eq!(one.lock(2 * KEY, Thread(marks, me), 0).err(), Some(Refusal::Gone));
                let mut guard = lock(one, Thread(marks, me));
                *guard += 1;
                drop(guard.hold());
            });
        let (one, thread) = (&shared.0, Thread(&shared.1, 0));
        assert_eq!(one.close(one.lock(KEY, thread, 0).unwrap()), 2);
        assert_eq!(one.lock(KEY, thread, 0).err(), Some(Refusal::Gone));
    }

    fn revoked() {
        let shared = together(2, biased_locks(), |([first, second], marks), me| {
            *lock(first, Thread(marks, me)) += 1;
            if me == 0 {
                // The same mark now names another lock.
                drop(lock(second, Thread(marks, me)).hold());
            }
        });
        assert_eq!(*lock(&shared.0[0], Thread(&shared.1, 0)), 2);
    }

    fn held_under_a_bias() {
        let ([one, _], marks) = &biased_locks();
        let hold = lock(one, Thread(marks, 0)).hold();
        for thread in [0, 1].map(|number| Thread(marks, number)) {
            assert!(one.is_held(thread));
            assert_eq!(one.lock(KEY, thread, 0).err(), Some(Refusal::Held));
        }
        drop(hold);
        assert!(!one.is_held(Thread(marks, 1)));
    }

    /// Thread 0 reads something in a context, which thread 1 changes once it sees none.
    fn pinned() {
        together(2, (biased_locks(), Plain::default()), |(([one, _], marks), data), me| {
            // SAFETY: no other mark is in use meanwhile.
            let biased = unsafe { one.try_lock_biased(KEY, Thread(marks, me), Mark::Context) };
            if let Some(mut guard) = biased {
                *guard += 1;
                // SAFETY: only thread 0 has the bias, and these marks.
                unsafe {
                    assert!(one.begin_context(guard, &marks[me], Keep::Pinned).is_none());
                    data.get();
                    marks[me].end_context();
                }
            } else if me == 1 {
                let mut guard = lock(one, Thread(marks, me));
                *guard += 1;
                if !one.is_pinned_by(&marks[0]) {
                    data.replace(1);
                }
            }
        });
    }

    check("keyed_lock", &[opened_and_closed, revoked, held_under_a_bias, pinned]);
}

/// Queue 0 leaves while `QUEUE` enters: in its word, its span, or another span. The new one is in
/// sight as soon as its insert returns, wherever the other thread has got to.
fn leave_and_enter<const QUEUE: usize>() {
    type Set = ReadySet<1, 1, 16>;
    fn check_in_sight(set: &Set, queue: usize) {
        assert_eq!((set.groups(0), set.next(0, 0, 1)), (1, Some(queue)));
    }
    let set = Set::new();
    set.insert(0, 0, 0);
    let set = together(2, set, |set, me| match me {
        0 => set.remove(0, 0, 0),
        _ => {
            set.insert(0, 0, QUEUE);
            check_in_sight(set, QUEUE);
        }
    });
    check_in_sight(&set, QUEUE);
    set.remove(0, 0, QUEUE);
    set.prune(0, 0);
    assert_eq!(set.groups(0), 0);
}

#[test]
fn the_ready_set_never_hides_a_ready_queue() {
    check("ready", &[leave_and_enter::<1>, leave_and_enter::<64>, leave_and_enter::<512>]);
}

#[test]
fn a_worker_that_goes_to_sleep_sees_the_work_or_is_woken() {
    fn sleeps() {
        let shared = (IdleWorkers::<1>::new(), AtomicBool::new(false), AtomicBool::new(false));
        together(2, shared, |(idle, has_work, is_woken), me| {
            if me == 0 {
                has_work.store(true, Relaxed);
                idle.notify(|| 1, 5, |_| is_woken.store(true, Relaxed));
                return;
            }
            // A lost wake leaves this waiting for ever, which loom reports.
            while let notified = idle.begin_search(0)
                && !has_work.load(Relaxed)
            {
                assert_eq!(notified, None);
                idle.sleep(0, |_, _| {
                    while !is_woken.load(Relaxed) {
                        sync::retry();
                    }
                });
            }
        });
    }

    check("idle", &[sleeps]);
}

/// Ends a context whose output is its ticket, which `next` must be waiting for.
fn end_in_order<const SLOTS: usize>(window: &reorder::Window<SLOTS>, next: &Plain, ticket: usize) {
    let deliver = |output: u32| assert_eq!(next.replace(output as usize), output as usize - 1);
    if window.is_turn(ticket as u32) {
        deliver(ticket as u32 + 1);
        window.end(ticket as u32, deliver);
    } else {
        window.end_early(ticket as u32, ticket as u32 + 1, deliver);
    }
}

#[test]
fn the_reorder_window_delivers_and_locks_in_ticket_order() {
    type Shared<const SLOTS: usize> = (reorder::Window<SLOTS>, Plain);
    let three = || {
        let shared = together(3, Shared::<4>::default(), |(window, next), me| {
            end_in_order(window, next, me)
        });
        assert_eq!(shared.1.get(), 3);
    };
    let slot_reused = || {
        let shared = together(2, Shared::<2>::default(), |(window, next), me| {
            end_in_order(window, next, me);
            if me == 1 {
                while !window.has_room(2) {
                    sync::retry();
                }
                end_in_order(window, next, 2);
            }
        });
        assert_eq!(shared.1.get(), 3);
    };
    let locked = || {
        together(2, Shared::<2>::default(), |(window, next), me| {
            window.lock(me as u32, 1);
            assert_eq!(next.replace(me + 1), me);
            window.unlock(me as u32, 1);
            window.end_early(me as u32, 0, |_| unreachable!());
        });
    };
    check(
        "reorder",
        &[three, slot_reused, locked, numbered::<2>, numbered::<3>, numbered_inside_a_lock],
    );
}

/// The first context is given `GIVEN` packets, and numbers two in a call each. The second makes its last
/// call with packets left.
fn numbered<const GIVEN: u32>() {
    together(2, (reorder::Window::<2>::default(), Plain::default()), |(window, next), me| {
        let (ticket, mut numbering) = (me as u32, Numbering::Before(GIVEN));
        for &number in [&[0, 1][..], &[2]][me] {
            numbering = numbering.enter(window, ticket, || false);
            assert_eq!(next.replace(number + 1), number);
            numbering = numbering.leave(window, ticket, 1, me == 1);
        }
        assert_eq!(numbering == Numbering::Passed, me == 1 || GIVEN == 2);
        if numbering != Numbering::Passed {
            window.end_early(ticket, 0, |_| unreachable!());
        }
    });
}

/// The two contexts nest the hidden lock and the application's in opposite ways.
fn numbered_inside_a_lock() {
    together(2, (reorder::Window::<2>::default(), Plain::default()), |(window, next), me| {
        let ticket = me as u32;
        if me == 1 {
            window.lock(ticket, 0);
        }
        let numbering = Numbering::Before(1).enter(window, ticket, || false);
        if me == 0 {
            window.lock(ticket, 0);
        }
        window.unlock(ticket, 0);
        assert_eq!(next.replace(me + 1), me);
        numbering.leave(window, ticket, 1, false);
    });
}

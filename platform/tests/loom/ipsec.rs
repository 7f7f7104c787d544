//! An SA's anti-replay window and sequence counter, and the grace period before it is destroyed.

use std::sync::Mutex;

use crate::readers::Readers;
use crate::replay::ReplayWindow;
use crate::sequence::SequenceCounter;
use crate::sync::{AtomicBool, Ordering};
use crate::{Plain, check, together};

/// It holds 64 numbers, and a number shares its bit with the one 128 further on.
type Window = ReplayWindow<2>;

/// Both checks, as an authentic packet meets them.
fn receive(window: &Window, number: u64) -> bool {
    !window.refuses(number) && window.update().accept(number)
}

#[test]
fn the_window_lets_a_number_in_once_and_refuses_no_new_one() {
    fn copies_race() {
        let shared = (Window::new(64), Mutex::new(Vec::new()));
        let shared = together(2, shared, |(window, accepted), me| {
            for number in [[5, 66], [66, 5]][me] {
                if receive(window, number) {
                    accepted.lock().unwrap().push(number);
                }
            }
        });
        let mut accepted = shared.1.lock().unwrap().clone();
        accepted.sort();
        assert_eq!(accepted, [5, 66]);
    }

    fn a_word_is_used_again() {
        let window = Window::new(64);
        assert!(receive(&window, 1));
        together(2, window, |window, me| match me {
            0 => assert!(receive(window, 130)),
            _ => assert!(receive(window, 129)),
        });
    }

    fn a_replay_races_with_the_clearing_of_its_bit() {
        let window = Window::new(64);
        assert!(receive(&window, 1));
        together(2, window, |window, me| assert_eq!(receive(window, [130, 1][me]), me == 0));
    }

    check(
        "replay",
        &[copies_race, a_word_is_used_again, a_replay_races_with_the_clearing_of_its_bit],
    );
}

/// The counter orders nothing, so there is no ordering to weaken.
#[test]
fn the_counter_deals_each_number_once_up_to_its_end() {
    loom::model(|| {
        let counter = SequenceCounter::new(u64::MAX);
        assert!(counter.skip_to(u64::MAX - 3));
        let shared = together(3, (counter, Mutex::new(Vec::new())), |(counter, dealt), me| {
            let (before, count) = counter.take([3, 2, 1][me]);
            dealt.lock().unwrap().extend((1..=count).map(|step| before + step));
        });
        let mut dealt = shared.1.lock().unwrap().clone();
        dealt.sort();
        assert!(dealt.into_iter().eq(u64::MAX - 3..=u64::MAX));
        assert_eq!(shared.0.take(1), (u64::MAX, 0));
    });
}

#[test]
fn an_sa_outlives_the_readers_that_have_found_it() {
    fn model() {
        let shared = (Readers::<1>::default(), AtomicBool::new(true), Plain::default());
        together(2, shared, |(readers, is_enabled, sa), me| {
            if me == 0 {
                is_enabled.store(false, Ordering::Relaxed);
                readers.wait();
                sa.replace(1);
                return;
            }
            for _ in 0..2 {
                let _read = readers.begin(&mut 0);
                if is_enabled.load(Ordering::Relaxed) {
                    assert_eq!(sa.get(), 0);
                }
            }
        });
    }

    check("readers", &[model]);
}

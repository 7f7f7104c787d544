//! The sides of a stash's ring.

use crate::head_tail::HeadTail;
use crate::{Plain, check, together};

/// Two producers add their numbers, and a consumer reads what has been published.
fn two_producers_and_a_consumer() {
    let ring: (HeadTail, [Plain; 2]) = Default::default();
    let ring = together(3, ring, |(producers, places), me| {
        if me == 2 {
            let filled = &places[..producers.tail() as usize];
            return assert!(filled.iter().all(|place| place.get() != 0));
        }
        let index = producers.enter();
        // A producer may use all that those before it have seen or written.
        assert!(index == 0 || places[0].get() != 0);
        assert_eq!(places[index as usize].replace(me + 1), 0);
        producers.leave(index + 1);
    });
    assert_eq!(ring.0.tail(), 2);
}

#[test]
fn a_side_of_a_ring_has_one_thread_at_a_time_and_publishes_its_elements() {
    check("head_tail", &[two_producers_and_a_consumer]);
}

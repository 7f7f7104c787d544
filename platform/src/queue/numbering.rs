//! Has the calling thread take sequence numbers in the order of its context, by
//! [the hidden lock](crate::parts::numbering). Outside an ordered context it does nothing.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use super::context::with_numbering;
use super::slot::{COUNTED, UNCOUNTED, UNUSED};
use crate::parts::Numbering;
use crate::parts::sync::Ordering::Relaxed;
use crate::rte;

/// An earlier context may be waiting for a lock of the application's that the caller holds.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

static LONG_WAITS: AtomicU64 = AtomicU64::new(0);

/// Waits for the earlier contexts. The caller holds nothing that those could wait for.
#[inline]
pub fn enter() {
    with_numbering(|order, ticket, numbering| {
        match (order.numbering.load(Relaxed), numbering) {
            (UNUSED, _) => _ = order.numbering.compare_exchange(UNUSED, COUNTED, Relaxed, Relaxed),
            // The application makes more packets than it is given, so their count says nothing.
            (COUNTED, Numbering::Passed) => order.numbering.store(UNCOUNTED, Relaxed),
            _ => {}
        }
        let mut since = None;
        numbering.enter(&order.window, ticket, || {
            let now = rte::now();
            let is_late = now - *since.get_or_insert(now) > LONGEST_WAIT;
            if is_late {
                warn_of_long_wait();
            }
            is_late
        })
    });
}

/// Follows [`enter`], when `count` packets have had their numbers or have failed.
#[inline]
pub fn leave(count: usize, is_last: bool) {
    with_numbering(|order, ticket, numbering| {
        numbering.leave(&order.window, ticket, count as u32, is_last)
    });
}

#[cold]
fn warn_of_long_wait() {
    if LONG_WAITS.fetch_add(1, Relaxed) == 0 {
        say!(
            Warn,
            "IPsec has waited {LONGEST_WAIT:?} for an earlier ordered context, and numbers packets out of \
             order: hold no lock of your own around outbound processing"
        );
    }
}

/// How often a thread of this process has given up waiting.
pub fn long_waits() -> u64 {
    LONG_WAITS.load(Relaxed)
}

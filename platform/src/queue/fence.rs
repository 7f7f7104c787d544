//! Finding out that all the events that a queue has accepted so far are in it.

use super::handle::Queue;
use super::held_back::Cursor;
use super::slot::{BRIEFLY, Slot};
use super::tail::TailGuard;
use crate::parts::keyed_lock::Refusal;
use crate::parts::sync::Ordering::Acquire;

/// It passes when the events that were held back or in open vectors at its first use have arrived.
/// Later ones do not keep it waiting.
#[derive(Default)]
pub struct Fence(Cursor);

impl Fence {
    /// It waits for nobody, and is asked about the same queue each time.
    pub fn is_passed(&mut self, handle: Queue) -> bool {
        let queue = handle.base();
        // Acquire pairs with the Release in a delivery.
        if Slot::of(queue).held_back.load(Acquire) != 0 && !self.0.advance(queue) {
            return false;
        }
        if handle.aggregator_index().is_none() {
            return true;
        }
        match TailGuard::try_lock(queue, BRIEFLY) {
            Ok(mut tail) => tail.flush_aggregators(|_| true),
            Err(refusal) => return refusal == Refusal::Gone,
        }
        true
    }
}

//! Sends packets to an output queue that may be full.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use odp::api::IntoEvent;
use odp::prelude::*;

/// How long a capture's packets wait for an output that takes none.
const PATIENCE: Duration = Duration::from_secs(1);

/// Where packets go.
pub struct Destination {
    /// An output queue, or `None` to drop them.
    queue: Option<Queue>,
    /// Whether they wait for a full output, as a capture's can and a wire's cannot.
    is_patient: AtomicBool,
}

impl Destination {
    pub fn new(queue: Option<Queue>, is_patient: bool) -> Self {
        Self { queue, is_patient: is_patient.into() }
    }

    /// Leaves in the burst what the output has refused.
    pub fn send<E: IntoEvent<Dpdk>>(&self, events: &mut Batch<E>) {
        let Some(queue) = self.queue else { return events.clear() };
        let mut refused_since = None;
        while !events.is_empty() {
            let before = events.len();
            if queue.enqueue_burst(events).is_ok() || events.len() < before {
                refused_since = None;
            } else if !self.is_patient.load(SeqCst) {
                return;
            } else if refused_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                self.is_patient.store(false, SeqCst);
            }
        }
    }
}

//! The ways of inline IPsec to a port's outputs, which any thread reads with no lock.

use std::mem::transmute;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use super::ends::MAX_QUEUES;
use crate::prelude::*;

pub struct InlineOutputs {
    count: AtomicUsize,
    /// Each is an `Option<IpsecOutput>`.
    outputs: [AtomicU64; MAX_QUEUES],
}

impl InlineOutputs {
    pub fn new() -> Self {
        Self { count: AtomicUsize::new(0), outputs: [const { AtomicU64::new(0) }; _] }
    }

    /// Takes those of a port that has started with this configuration. After a stop they refuse packets.
    pub fn take(&self, port: &Pktio, config: &PktioConfig) -> Outcome<()> {
        let count = if config.inline_outbound { config.outputs } else { 0 };
        for (index, slot) in self.outputs[..count].iter().enumerate() {
            // SAFETY: it is transparent over an integer.
            let bits = unsafe { transmute::<IpsecOutput, u64>(port.ipsec_output(index)?) };
            slot.store(bits, Ordering::Relaxed);
        }
        // Release pairs with the Acquire in `pick`.
        self.count.store(count, Ordering::Release);
        Ok(())
    }

    /// The same output for the same number.
    #[inline]
    pub fn pick(&self, number: usize) -> Option<IpsecOutput> {
        let index = number.checked_rem(self.count.load(Ordering::Acquire))?;
        let bits = self.outputs[index].load(Ordering::Relaxed);
        // SAFETY: they are 0, or what `take` has stored.
        unsafe { transmute::<u64, Option<IpsecOutput>>(bits) }
    }
}

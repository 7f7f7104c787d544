//! Inline inbound processing: one input of a port gives IPsec the packets that have an SA.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use odp_api::ipsec::{IpsecConfig, IpsecDirection, IpsecSas};
use odp_api::{Batch, Reason, Result};

use super::delivery::{Delivery, Packets, Results, take_front};
use super::group::Group;
use super::handle::Ipsec;
use super::inbound;
use crate::event::Packet;
use crate::queue::enqueue::Turn;
use crate::rte::subtype::Subtype;
use crate::rte::{Counted, Shared};
use crate::source;

/// What a port's inputs count together.
#[derive(Default)]
pub struct InlineCounters {
    discards: AtomicU64,
    waiting: AtomicU64,
}

impl InlineCounters {
    /// The packets whose SA's queue was full or gone.
    pub fn discards(&self) -> u64 {
        self.discards.load(Relaxed)
    }

    /// The packets that inputs keep for another try.
    pub fn waiting(&self) -> u64 {
        self.waiting.load(Relaxed)
    }
}

pub struct InlineInput {
    ipsec: Ipsec,
    /// Whether a full queue pauses the input.
    is_lossless: bool,
    /// As they have arrived. Nothing overtakes them.
    waiting: Packets,
    counters: Counted<InlineCounters>,
}

impl InlineInput {
    pub fn new(
        config: &IpsecConfig,
        is_lossless: bool,
        counters: Counted<InlineCounters>,
    ) -> Result<Shared<Self>> {
        let input =
            Self { ipsec: Ipsec::new(config)?, is_lossless, waiting: Packets::new(), counters };
        Shared::new(input, "an input's IPsec")
    }

    /// Processes one burst from `receive`, and adds the packets that have no SA to `into`. Returns how
    /// many those are.
    pub fn receive(
        &mut self,
        into: &mut Batch<Packet>,
        receive: impl FnOnce(&mut Batch<Packet>),
    ) -> usize {
        // A program that uses direct inputs may never make a schedule call.
        source::flush_outputs();
        let (before, waited) = (into.len(), self.waiting.len());
        if waited == 0 && into.room() != 0 {
            self.waiting = Packets::with_capacity(into.room());
            receive(&mut self.waiting);
            if !self.waiting.is_empty() {
                source::inputs::note_diverted();
            }
        }
        while !self.waiting.is_empty() && into.room() != 0 && self.dispose_of_front(into) {}
        if self.waiting.len() != waited {
            let change = (self.waiting.len() as u64).wrapping_sub(waited as u64);
            self.counters.waiting.fetch_add(change, Relaxed);
        }
        into.len() - before
    }

    /// Returns whether it has got on.
    fn dispose_of_front(&mut self, into: &mut Batch<Packet>) -> bool {
        let (direction, lookup) = (IpsecDirection::Inbound, (IpsecSas::Lookup, 0));
        let reading = self.ipsec.table.read();
        let group = loop {
            let most = self.waiting.len().min(into.room());
            if most == 0 {
                return false;
            }
            match Group::gather(&reading, &mut self.waiting[..most], direction, lookup) {
                Ok(group) => break group,
                Err(_) => into.fill_from(self.waiting.drain().take(1)),
            }
        };
        drop(reading);
        match Delivery::reserve(Turn::Ignore, group.queue(), &self.waiting[..group.len()]) {
            Ok(delivery) => self.process(&group, delivery, into),
            Err(Reason::Full) if self.is_lossless => return false,
            Err(_) => {
                drop(take_front(&mut self.waiting, group.len()));
                self.counters.discards.fetch_add(group.len() as u64, Relaxed);
            }
        }
        true
    }

    fn process(&mut self, group: &Group, delivery: Delivery, into: &mut Batch<Packet>) {
        let request = inbound::Request { is_inline: true, ..inbound::Request::new(group.sas()) };
        let mut results = self.ipsec.open(&mut self.waiting, delivery.len(), request);
        if results.failures != 0 {
            results = pass_on_unmatched(results, into);
        }
        if let Some(class) = group.class() {
            results.classify(class);
        }
        delivery.enqueue(&self.ipsec.config, results);
    }
}

/// A packet whose SA has been disabled since the look-up has no result, and arrives as usual.
#[cold]
fn pass_on_unmatched(mut results: Results, into: &mut Batch<Packet>) -> Results {
    let mut matched = Results { packets: Packets::new(), failures: 0 };
    for (packet, has_failed) in results.drain() {
        match packet.0.subtype() {
            Subtype::Ipsec => matched.push(packet, has_failed),
            _ => into.fill_from([packet]),
        }
    }
    matched
}

//! The way into the classifier for packets that come from no input, such as those that IPsec has opened.

use std::cell::Cell;
use std::time::Duration;

use odp_api::{Batch, Burst, Class, Result};

use super::delivery::Delivery;
use super::input::{Classes, apply_rules};
use super::rules::{AT_STORED_OFFSETS, ENTRIES, MAX_CLASSES, RuleReader};
use super::slot::{Slot, View};
use super::split::{BURST, split};
use super::state::State;
use crate::parts::SpinGuard;
use crate::parts::sync::Backoff;
use crate::{Packet, rte};

/// How long packets wait for a thread that is inside their queue.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// Checks the class, and readies the classifier for [`classify`].
pub fn prepare(class: Class) -> Result<()> {
    let state = State::of(class)?;
    state.lock_class(class)?;
    for entry in state.entries.iter() {
        let mut reader = entry.lock();
        if reader.is_none() {
            *reader = Some(state.rules.reader()?);
        }
    }
    Ok(())
}

/// Takes the packets from `first` on, which has been prepared, to their classes' queues. What a class
/// cannot take is discarded and counted. If `first` has been destroyed, they stay in the burst.
pub fn classify(first: Class, packets: &mut Batch<Packet>) {
    let Some(state) = State::get() else { return };
    let mut entry = free_entry(state);
    let Some(reader) = entry.as_mut() else { return };
    let mut rules = reader.read();
    if state.slot(first.index()).class() != Some(first) {
        return;
    }
    while !packets.is_empty() {
        let (mut burst, mut classes) = (Burst::<Packet, BURST>::new(), Classes::new());
        burst.fill_from(packets.drain());
        let has_offsets = burst.iter().any(|packet| packet.0.has_headers());
        let skip = if has_offsets { AT_STORED_OFFSETS } else { 0 };
        apply_rules(state, &mut rules, (first.index(), skip), &mut burst, &mut classes);
        split::<_, MAX_CLASSES>(&mut burst, &classes, |class, run| {
            let slot = state.slot(class);
            slot.count_packets(run.len());
            deliver(slot, slot.view(&rules), run);
        });
    }
}

/// There is no input to keep the packets for another try, so it waits.
fn deliver(slot: &Slot, class: View<'_>, run: &mut Batch<Packet>) {
    let (mut backoff, mut since) = (Backoff::default(), None);
    loop {
        Delivery::new(false, 0).deliver(slot, class, run);
        if run.is_empty() {
            return;
        }
        let now = rte::now();
        if now - *since.get_or_insert(now) > LONGEST_WAIT {
            slot.count_discards(run.len());
            return run.clear();
        }
        backoff.snooze();
    }
}

/// The one that the thread had last, if it is free.
fn free_entry(state: &State) -> SpinGuard<'_, Option<RuleReader<'static>>> {
    thread_local!(static LAST: Cell<usize> = const { Cell::new(0) });
    let mut backoff = Backoff::default();
    loop {
        if let Some(entry) = state.entries[LAST.get()].try_lock() {
            return entry;
        }
        LAST.set((LAST.get() + 1) % ENTRIES);
        backoff.snooze();
    }
}

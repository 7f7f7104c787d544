//! One classified input of a port: it receives a burst, finds each packet's class, and delivers.

use std::sync::atomic::Ordering::Relaxed;

use odp_api::{Batch, Burst, ClassifiedPacket as _, Event as _, Packet as _, ParseParams, Result};

use super::delivery::Delivery;
use super::rules::{MAX_CLASSES, RuleReader, Rules, Verdict};
use super::split::{BURST, split};
use super::stamp::short_id;
use super::state::{PortState, State};
use crate::queue::slot::Input;
use crate::source::inputs;
use crate::{Event, Packet};

/// The index of each packet's class.
pub(super) type Classes = Burst<u16, BURST>;

pub struct ClassifiedInput {
    /// Between polls: the packets that have their classes and wait for another try. Nothing overtakes them.
    packets: Burst<Packet, BURST>,
    from: Input,
    reader: RuleReader<'static>,
    state: &'static State,
    pub port: u16,
    is_lossless: bool,
}

/// What a poll of one input has done.
#[derive(Default)]
pub struct Polled {
    /// The packets that it has disposed of.
    pub packets: usize,
    /// Whether others wait for a thread to leave their queue.
    pub is_contended: bool,
}

impl ClassifiedInput {
    /// # Safety
    /// The input is this one's alone, and its port stays started while this lives.
    pub unsafe fn new(from: Input, port: u16, is_lossless: bool) -> Result<Self> {
        let state = State::get_or_make()?;
        let reader = state.rules.reader()?;
        Ok(Self { packets: Burst::new(), from, reader, state, port, is_lossless })
    }

    /// The packets that it has received and not delivered.
    pub fn waiting(&self) -> usize {
        self.packets.len()
    }

    #[inline]
    pub fn poll(&mut self) -> Polled {
        let is_retry = !self.packets.is_empty();
        if !is_retry {
            self.receive();
        }
        match self.packets.is_empty() {
            true => Polled::default(),
            false => self.dispose(is_retry),
        }
    }

    /// Drivers give 32 packets a call or fewer, and a longer burst has more for each class.
    #[inline]
    fn receive(&mut self) {
        // SAFETY: by the promise of `new`. A port adds only packets.
        unsafe {
            let events = Event::of_packets(&mut self.packets);
            while events.room() != 0 && inputs::receive(self.from, events) != 0 {}
        }
    }

    #[inline(never)]
    fn dispose(&mut self, is_retry: bool) -> Polled {
        let (state, packets) = (self.state, &mut *self.packets);
        let (port, count) = (&state.ports[usize::from(self.port)], packets.len());
        let mut rules = self.reader.read();
        let mut delivery = Delivery::new(self.is_lossless, port.headroom.load(Relaxed).into());
        let mut classes = Classes::new();
        match is_retry {
            true => recall_classes(state, port, &mut rules, packets, &mut classes),
            false => classify(state, port, &mut rules, packets, &mut classes),
        }
        delivery.discards = count - packets.len();
        split::<_, MAX_CLASSES>(packets, &classes, |class, run| {
            let slot = state.slot(class);
            if !is_retry {
                slot.count_packets(run.len());
            }
            delivery.deliver(slot, slot.view(&rules), run);
        });
        if delivery.discards != 0 {
            port.count_discards(delivery.discards);
        }
        Polled { packets: count - packets.len(), is_contended: delivery.is_contended }
    }
}

/// Finds the classes of packets that have waited. Those whose class has been destroyed meet today's rules.
#[cold]
fn recall_classes(
    state: &State,
    port: &PortState,
    rules: &mut Rules<'_>,
    packets: &mut Batch<Packet>,
    classes: &mut Classes,
) {
    let mut classless = Burst::<Packet, BURST>::new();
    take_where(packets, &mut classless, |packet| packet.class().is_none());
    let noted = packets.iter().filter_map(|packet| packet.0.class());
    classes.fill_from(noted.map(|id| id % MAX_CLASSES as u16));
    if !classless.is_empty() {
        classify(state, port, rules, &mut classless, classes);
        let new = &classes[packets.len()..];
        new.iter().for_each(|&class| state.slot(class.into()).count_packets(1));
        packets.fill_from(classless.drain());
    }
}

/// Gives each packet its class, and frees those that have none.
#[inline(always)]
fn classify(
    state: &State,
    port: &PortState,
    rules: &mut Rules<'_>,
    packets: &mut Batch<Packet>,
    classes: &mut Classes,
) {
    let (skip, default) = (port.skip.load(Relaxed).into(), port.default_class.get());
    if skip != 0 {
        parse_behind(skip, packets);
    }
    let mut errors = Burst::<Packet, BURST>::new();
    let error_class = port.error_class.get();
    if error_class.is_some() {
        Packet::parse_burst(packets);
        take_where(packets, &mut errors, |packet| packet.headers().has_error());
    }
    match default {
        Some(first) => apply_rules(state, rules, (first, skip), packets, classes),
        None => Event::free_burst(packets),
    }
    if let Some(class) = error_class.filter(|_| !errors.is_empty()) {
        for packet in errors.iter_mut() {
            note(state, packet, class as u16, 0, classes);
        }
        packets.fill_from(errors.drain());
    }
}

#[inline(always)]
pub(super) fn apply_rules(
    state: &State,
    rules: &mut Rules<'_>,
    (first, skip): (usize, usize),
    packets: &mut [Packet],
    classes: &mut Classes,
) {
    let mut verdicts = [Verdict::default(); BURST];
    let verdicts = &mut verdicts[..packets.len()];
    let count = |class, count| state.slot(class).count_packets(count);
    rules.classify(first, skip, packets, verdicts, count);
    for (packet, verdict) in packets.iter_mut().zip(verdicts) {
        note(state, packet, verdict.class, verdict.mark, classes);
    }
}

#[inline(always)]
fn note(state: &State, packet: &mut Packet, class: u16, mark: u16, classes: &mut Classes) {
    // A class that is being destroyed has no id any more, and still delivers this burst.
    let id = state.slot(class.into()).class().map_or(class, short_id);
    packet.0.set_class(id, mark);
    classes.fill_from([class]);
}

/// Stores headers that start behind the skipped bytes. The port's verdicts on checksums are for another frame.
#[inline(never)]
fn parse_behind(skip: usize, packets: &mut [Packet]) {
    for packet in packets {
        packet.parse(&ParseParams::new().offset(skip));
    }
}

#[inline(never)]
fn take_where(from: &mut Batch<Packet>, into: &mut Batch<Packet>, pick: fn(&Packet) -> bool) {
    let mut picks = Burst::<u16, BURST>::new();
    picks.fill_from(from.iter().map(|packet| pick(packet).into()));
    split::<_, 2>(from, &picks, |is_picked, part| {
        if is_picked != 0 {
            into.fill_from(part.drain());
        }
    });
}

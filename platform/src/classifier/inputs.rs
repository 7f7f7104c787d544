//! The classified inputs of all started ports, which any thread polls in turn.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use odp_api::{Result, Time};

use super::input::ClassifiedInput;
use super::rules::MAX_READERS;
use super::split::BURST;
use super::state::State;
use crate::memory::{Lazy, Table};
use crate::parts::{Padded, SpinLock};
use crate::queue::slot::Input;
use crate::rte::Shared;
use crate::sink::drops::DROPS;
use crate::source::table::{self, CLASSIFIER};
use crate::source::{self, Progress, Source};

pub const MAX_INPUTS: usize = MAX_READERS;
/// A poll looks at this many inputs, and at one more for each microsecond since the thread's last. So
/// many idle inputs take a small share of a busy worker's time, and one that has slept sees them all.
const LEAST_VISITS: usize = 8;

static INPUTS: Table<Lazy<Inputs>> = Table::new();

thread_local! {
    /// The place that the thread looked at last, and when its last poll that left nothing behind was.
    static LAST_POLL: Cell<(usize, Time)> = const { Cell::new((0, Time::from_nanos(0))) };
}

type Place = Padded<SpinLock<Option<Shared<ClassifiedInput>>>>;

struct Inputs {
    places: Shared<[Place]>,
    /// The places from here on are free. Both change only during a change of the [`State`].
    end: AtomicUsize,
}

pub fn prepare() -> Result<()> {
    table::register(CLASSIFIER, &ClassifierSource);
    INPUTS.prepare(|| Shared::new(Lazy::default(), "the classifier"))
}

impl Inputs {
    fn new() -> Result<Shared<Self>> {
        let what = "the classified inputs";
        let places = Shared::from_fn(MAX_INPUTS, what, |_| Place::default())?;
        Shared::new(Self { places, end: AtomicUsize::new(0) }, what)
    }

    fn update_end(&self) {
        let last = self.places.iter().rposition(|place| place.lock().is_some());
        self.end.store(last.map_or(0, |last| last + 1), Relaxed);
        source::inputs::set_present(last.is_some());
    }
}

/// The inputs of one port, which are polled until this is dropped.
pub struct Attached {
    state: &'static State,
    inputs: &'static Inputs,
    port: u16,
}

impl Attached {
    /// Refuses a port whose inputs would find no places, before it starts.
    pub fn new(port: u16, name: &str, count: usize) -> Result<Self> {
        let (state, inputs) = (State::get_or_make()?, INPUTS.get_or_make(Inputs::new)?);
        let free = inputs.places.iter().filter(|place| place.lock().is_none()).count();
        ensure!(
            count <= free,
            Exhausted,
            "port '{name}' has {count} inputs, and the classifier has room for {free} more of its {MAX_INPUTS}"
        );
        Ok(Self { state, inputs, port })
    }

    /// Whether packets that have been received still wait for their queues. It waits for polls that have begun.
    pub fn has_waiting(&self) -> bool {
        let has = |input: &Shared<ClassifiedInput>| input.port == self.port && input.waiting() != 0;
        let places = &self.inputs.places[..self.inputs.end.load(Relaxed)];
        places.iter().any(|place| place.lock().as_ref().is_some_and(has))
    }

    /// # Safety
    /// As for [`ClassifiedInput::new`], until this is dropped.
    pub unsafe fn attach(&self, from: Input, is_lossless: bool) -> Result<()> {
        // SAFETY: the caller's promise, and `drop` takes the input out.
        let input = unsafe { ClassifiedInput::new(from, self.port, is_lossless) }?;
        let input = Shared::new(input, "a classified input")?;
        let _change = self.state.begin_change();
        let free = self.inputs.places.iter().map(|place| place.lock()).find(|one| one.is_none());
        *free.ok_or_else(|| error!(Exhausted, "all {MAX_INPUTS} classified inputs exist"))? =
            Some(input);
        self.inputs.update_end();
        Ok(())
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        let _change = self.state.begin_change();
        for place in &self.inputs.places[..self.inputs.end.load(Relaxed)] {
            let Some(input) = place.lock().take_if(|input| input.port == self.port) else {
                continue;
            };
            self.state.ports[usize::from(self.port)].count_discards(input.waiting());
            DROPS.stranded.fetch_add(input.waiting() as u64, Relaxed);
        }
        self.inputs.update_end();
    }
}

struct ClassifierSource;

impl Source for ClassifierSource {
    fn poll(&self, _: usize, now: Time) -> Progress {
        let Some(inputs) = INPUTS.get().and_then(Lazy::get) else { return Progress::Done };
        let places = &inputs.places[..inputs.end.load(Relaxed)];
        let (mut at, last) = LAST_POLL.get();
        let micros = now.as_nanos().saturating_sub(last.as_nanos()) / 1000;
        let (mut packets, mut is_contended) = (0, false);
        for _ in 0..places.len().min(LEAST_VISITS + micros as usize) {
            at = if at + 1 < places.len() { at + 1 } else { 0 };
            let place = &places[at];
            // A look first, which leaves the line to the thread that is inside.
            if !place.is_locked()
                && let Some(mut place) = place.try_lock()
                && let Some(input) = place.as_mut()
            {
                let polled = input.poll();
                packets += polled.packets;
                is_contended |= polled.is_contended;
            }
            if packets >= BURST {
                break;
            }
        }
        let has_more = packets != 0 || is_contended;
        LAST_POLL.set((at, if packets >= BURST { last } else { now }));
        if has_more { Progress::More } else { Progress::Done }
    }
}

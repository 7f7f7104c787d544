//! The timers of one pool, behind one lock. A timer enqueues inside that lock, so a cancel finds its
//! event either still there or already in the queue.

use std::time::Duration;

use odp_api::{
    Event as _, Expiry, Period, Reason, Result, Time, TimerCapability, TimerPoolInfo,
    TimerPoolParams,
};

use crate::Event;
use crate::event::Stamp;
use crate::memory::{Name, Table};
use crate::parts::wheel::{Node, TICK_NANOS, Wheel};
use crate::parts::{Padded, SpinLock};
use crate::queue::alarm::{AGGREGATORS, ALARMS, BUDGET};
use crate::queue::enqueue::{Destination, Sink};
use crate::rte::Shared;

const MAX_POOLS: usize = AGGREGATORS;
const MAX_COUNT: usize = 1 << 30;
pub const RESOLUTION: Duration = Duration::from_nanos(TICK_NANOS);

static STOCKS: Table<[Padded<SpinLock<Option<Stock>>>; MAX_POOLS]> = Table::new();

pub struct Stock {
    number: usize,
    pub name: Name,
    min_timeout: Duration,
    max_timeout: Duration,
    pub handles: usize,
    pub allocated: usize,
    /// Timers from this one on have never been used.
    most_allocated: usize,
    /// The first of the freed ones.
    free: Option<u32>,
    timers: Shared<[Place]>,
    wheel: Wheel<Shared<[Node]>>,
}

enum Place {
    Free(Option<u32>),
    Allocated(State),
}

pub struct State {
    pub destination: Destination,
    pub user_value: u64,
    /// From the start until it is enqueued or taken back.
    pub event: Option<Event>,
    pub expiry: Time,
    pub series: Option<Series>,
}

/// What a running periodic timer has.
pub struct Series {
    pub period: Period,
    pub first: Time,
    /// The timeouts that have been acknowledged.
    pub done: u64,
    /// The number of its timeout.
    pub timeout: u64,
    pub cancelled: bool,
}

pub fn prepare() -> Result<()> {
    STOCKS.prepare(|| {
        Shared::new(std::array::from_fn(|_| Padded(SpinLock::new(None))), "the timer pools")
    })
}

pub fn capability() -> TimerCapability {
    let mut capability = TimerCapability::default();
    (capability.max_pools, capability.resolution) = (MAX_POOLS, RESOLUTION);
    capability
}

pub fn alive() -> Vec<String> {
    let names = STOCKS.iter().filter_map(|stock| stock.lock().as_ref().map(|stock| stock.name));
    names.map(|name| format!("timer pool {name}")).collect()
}

/// Makes a stock with one handle, and returns its number.
pub fn create(params: &TimerPoolParams) -> Result<usize> {
    let name = Name::new(params.name.as_deref())?;
    let (&TimerPoolParams { count, min_timeout, max_timeout, .. }, counts) =
        (params, 1..=MAX_COUNT);
    ensure!(
        counts.contains(&count),
        Invalid,
        "timer pool {name}: the count is {count}, not in {counts:?}"
    );
    ensure!(
        min_timeout <= max_timeout,
        Invalid,
        "timer pool {name}: the shortest timeout, {min_timeout:?}, is above the longest, {max_timeout:?}"
    );
    let what = format!("timer pool {name} of {count} timers");
    let timers = Shared::from_fn(count, &what, |_| Place::Free(None))?;
    let wheel = Wheel::new(Shared::from_fn(count, &what, |_| Node::default())?);
    let free =
        STOCKS.iter().map(|stock| stock.lock()).enumerate().find(|(_, stock)| stock.is_none());
    let (number, mut place) =
        free.ok_or_else(|| error!(Exhausted, "all {MAX_POOLS} timer pools exist"))?;
    let (handles, allocated, most_allocated, free) = (1, 0, 0, None);
    *place = Some(Stock {
        number,
        name,
        min_timeout,
        max_timeout,
        handles,
        allocated,
        most_allocated,
        free,
        timers,
        wheel,
    });
    Ok(number)
}

/// Runs `work` on a stock that has a handle or a timer, and frees it if it then has neither.
#[inline]
pub fn with<R>(number: usize, work: impl FnOnce(&mut Stock) -> R) -> R {
    let mut place = STOCKS[number].lock();
    let stock = place.as_mut().expect("a timer pool lives while it has a handle or a timer");
    let result = work(stock);
    if stock.handles + stock.allocated == 0 {
        ALARMS.reset(number, None);
        *place = None;
    }
    result
}

/// Enqueues the events of some timers that are due, unless another thread has the stock.
pub fn expire(number: usize, now: Time) {
    let (mut place, mut budget) = (STOCKS[number].try_lock(), BUDGET);
    let Some(Some(stock)) = place.as_deref_mut() else { return };
    while let Some(index) = stock.wheel.pop(now.as_nanos(), &mut budget) {
        stock.fire(index, now);
    }
    ALARMS.reset(number, stock.wheel.due());
}

/// A timer's id: its stock's number plus one, then its index.
pub fn id(number: usize, index: u32) -> u64 {
    (number as u64 + 1) << 32 | u64::from(index)
}

impl Stock {
    pub fn info(&self) -> TimerPoolInfo {
        let mut params = TimerPoolParams::new(self.timers.len());
        params.name = self.name.get().map(String::from);
        (params.min_timeout, params.max_timeout) = (self.min_timeout, self.max_timeout);
        TimerPoolInfo::new(params, self.allocated, self.most_allocated)
    }

    pub fn alloc(&mut self, destination: Destination, user_value: u64) -> Result<u32, Reason> {
        let index = self.free.unwrap_or(self.most_allocated as u32);
        let place = self.timers.get_mut(index as usize).ok_or(Reason::PoolEmpty)?;
        let state =
            State { destination, user_value, event: None, expiry: Time::default(), series: None };
        if let Place::Free(next) = std::mem::replace(place, Place::Allocated(state)) {
            self.free = next;
        }
        self.allocated += 1;
        self.most_allocated = self.most_allocated.max(self.allocated);
        Ok(index)
    }

    pub fn free(&mut self, index: u32) {
        self.disarm(index);
        self.timers[index as usize] = Place::Free(self.free.replace(index));
        self.allocated -= 1;
    }

    #[inline]
    pub fn state(&mut self, index: u32) -> &mut State {
        match &mut self.timers[index as usize] {
            Place::Allocated(state) => state,
            Place::Free(_) => unreachable!("a timer that is owned or running is allocated"),
        }
    }

    /// The time that `expiry` stands for, if the pool allows it.
    #[inline]
    pub fn resolve(&self, expiry: Expiry, now: Time) -> Result<Time, Reason> {
        let span = match expiry {
            Expiry::After(span) => span,
            Expiry::At(time) if time >= now => time - now,
            _ => return Err(Reason::TooNear),
        };
        match span {
            _ if span < self.min_timeout => Err(Reason::TooNear),
            _ if span > self.max_timeout => Err(Reason::TooFar),
            _ => Ok(now + span),
        }
    }

    #[inline]
    pub fn arm(&mut self, index: u32, expiry: Time) {
        self.state(index).expiry = expiry;
        ALARMS.advance(self.number, self.wheel.set(index, expiry.as_nanos()));
    }

    #[inline]
    pub fn disarm(&mut self, index: u32) {
        self.wheel.remove(index);
    }

    /// Takes a timer's event. A timeout then says where it is from.
    #[inline]
    pub fn take_event(&mut self, index: u32) -> Option<Event> {
        let timer = id(self.number, index);
        let &mut State { ref mut event, user_value, expiry, .. } = self.state(index);
        if let Some(timeout) = event.as_mut()?.as_timeout() {
            timeout.set_stamp(Stamp { timer, user_value, expiry });
        }
        event.take()
    }

    fn fire(&mut self, index: u32, now: Time) {
        let Some(event) = self.take_event(index) else { return };
        let state = self.state(index);
        let expiry = state.expiry;
        let Err(refused) = state.destination.offer(event) else { return };
        state.event = Some(refused.item);
        if refused.reason == Reason::Full {
            // The longer a queue has been full, the less often its timers try.
            let pause =
                ((now - expiry) / 4).clamp(Duration::from_micros(10), Duration::from_millis(10));
            self.wheel.set(index, (now + pause).as_nanos());
        }
    }
}

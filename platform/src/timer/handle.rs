//! The application's handles of timer pools and timers.

use std::fmt;
use std::time::Duration;

use odp_api::implementor::Sealed;
use odp_api::{
    Error, Expiry, IntoEvent, Period, Reason, Refused, Result, Time, TimerPool as _, TimerPoolInfo,
    TimerPoolParams,
};

use super::stock::{self, RESOLUTION, Series, Stock};
use crate::queue::enqueue::Destination;
use crate::{Dpdk, Event, Queue, Timeout, rte};

/// A stock of timers. See [`odp_api::TimerPool`].
#[derive(PartialEq)]
pub struct TimerPool(usize);

impl TimerPool {
    pub(crate) fn create(params: &TimerPoolParams) -> Result<Self> {
        stock::create(params).map(Self)
    }
}

impl Sealed for TimerPool {}

impl odp_api::TimerPool<Dpdk> for TimerPool {
    fn alloc(&self, queue: Queue, user_value: u64) -> Result<Timer, Reason> {
        let destination = Destination::new(queue)?;
        let index = stock::with(self.0, |stock| stock.alloc(destination, user_value))?;
        Ok(Timer(stock::id(self.0, index)))
    }

    fn info(&self) -> TimerPoolInfo {
        stock::with(self.0, |stock| stock.info())
    }

    fn destroy(self) -> Result<(), Refused<Self, Error>> {
        let reason =
            match stock::with(self.0, |stock| (stock.name, stock.allocated, stock.handles - 1)) {
                (_, 0, 0) => return Ok(()),
                (name, 0, others) => error!(Busy, "timer pool {name} has {others} more handles"),
                (name, out, _) => {
                    error!(Busy, "timer pool {name} still has {out} timers out: drop them first")
                }
            };
        Err(Refused { item: self, reason })
    }
}

impl Clone for TimerPool {
    fn clone(&self) -> Self {
        stock::with(self.0, |stock| stock.handles += 1);
        Self(self.0)
    }
}

impl Drop for TimerPool {
    fn drop(&mut self) {
        stock::with(self.0, |stock| stock.handles -= 1);
    }
}

impl fmt::Debug for TimerPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, info) = (stock::with(self.0, |stock| stock.name), self.info());
        write!(f, "TimerPool({name}, {} of {} allocated)", info.timers, info.params.count)
    }
}

/// What enqueues an event at a given time. See [`odp_api::Timer`].
#[repr(transparent)]
pub struct Timer(u64);

/// The length of `periods` periods, rounded up.
fn length(Period { span, count }: Period, periods: u64) -> Duration {
    let nanos = span.as_nanos().saturating_mul(periods.into()).div_ceil(count.into());
    Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
}

impl Timer {
    #[inline]
    fn with<R>(&self, work: impl FnOnce(&mut Stock, u32) -> R) -> R {
        stock::with((self.0 >> 32) as usize - 1, |stock| work(stock, self.0 as u32))
    }

    /// Gives an idle timer its event. `plan` says when it expires, and whether again.
    #[inline]
    fn launch<E: IntoEvent<Dpdk>>(
        &self,
        event: E,
        plan: impl FnOnce(&Stock, Time) -> Result<(Time, Option<Series>), Reason>,
    ) -> Result<(), Refused<E>> {
        let now = rte::now();
        self.with(|stock, index| {
            let state = stock.state(index);
            let idle = match state.event.is_none() && state.series.is_none() {
                true => state.destination.check(Event::of(&event)),
                false => Err(Reason::Running),
            };
            let (expiry, series) = match idle.and_then(|()| plan(stock, now)) {
                Ok(planned) => planned,
                Err(reason) => return Err(Refused { item: event, reason }),
            };
            let state = stock.state(index);
            (state.event, state.series) = (Some(event.into()), series);
            stock.arm(index, expiry);
            Ok(())
        })
    }
}

impl Sealed for Timer {}

impl odp_api::Timer<Dpdk> for Timer {
    #[inline]
    fn id(&self) -> u64 {
        self.0
    }

    fn start<E: IntoEvent<Dpdk>>(
        &self,
        expiry: impl Into<Expiry>,
        event: E,
    ) -> Result<(), Refused<E>> {
        let expiry = expiry.into();
        self.launch(event, |stock, now| Ok((stock.resolve(expiry, now)?, None)))
    }

    fn restart(&self, expiry: impl Into<Expiry>) -> Result<(), Reason> {
        let (expiry, now) = (expiry.into(), rte::now());
        self.with(|stock, index| {
            let state = stock.state(index);
            if state.event.is_none() || state.series.is_some() {
                return Err(Reason::NotRunning);
            }
            stock.resolve(expiry, now).map(|expiry| stock.arm(index, expiry))
        })
    }

    fn cancel(&self) -> Result<Event, Reason> {
        self.with(|stock, index| {
            let single = stock.state(index).series.is_none();
            let event =
                single.then(|| stock.take_event(index)).flatten().ok_or(Reason::NotRunning)?;
            stock.disarm(index);
            Ok(event)
        })
    }

    fn start_periodic(
        &self,
        period: impl Into<Period>,
        first: Option<Time>,
        timeout: Timeout,
    ) -> Result<(), Refused<Timeout>> {
        let (period, number) = (period.into(), timeout.to_u64());
        self.launch(timeout, |stock, now| {
            let one = (period.count != 0).then(|| length(period, 1)).ok_or(Reason::TooFar)?;
            let second = stock.resolve(
                Some(one).filter(|&one| one >= RESOLUTION).ok_or(Reason::TooNear)?.into(),
                now,
            )?;
            let first = first.map_or(Ok(second), |first| stock.resolve(first.into(), now))?;
            Ok((first, Some(Series { period, first, done: 0, timeout: number, cancelled: false })))
        })
    }

    fn acknowledge(&self, timeout: Timeout) -> Result<Option<Timeout>, Refused<Timeout>> {
        self.with(|stock, index| {
            let state = stock.state(index);
            let Some(series) =
                state.series.as_mut().filter(|series| series.timeout == timeout.to_u64())
            else {
                return Err(Refused { item: timeout, reason: Reason::NotRunning });
            };
            if series.cancelled {
                state.series = None;
                return Ok(Some(timeout));
            }
            series.done += 1;
            let next = series.first + length(series.period, series.done);
            state.event = Some(timeout.into());
            stock.arm(index, next);
            Ok(None)
        })
    }

    fn cancel_periodic(&self) -> Result<(), Reason> {
        let now = rte::now();
        self.with(|stock, index| {
            let state = stock.state(index);
            state
                .series
                .as_mut()
                .filter(|series| !series.cancelled)
                .ok_or(Reason::NotRunning)?
                .cancelled = true;
            if state.event.is_some() {
                stock.arm(index, now);
            }
            Ok(())
        })
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        self.with(Stock::free);
    }
}

impl fmt::Debug for Timer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (queue, expiry, period) = self.with(|stock, index| {
            let state = stock.state(index);
            let period = state.series.as_ref().map(|series| length(series.period, 1));
            (state.destination, state.event.as_ref().map(|_| state.expiry), period)
        });
        write!(f, "Timer({:#x}, {queue:?}, expiry {expiry:?}, period {period:?})", self.0)
    }
}

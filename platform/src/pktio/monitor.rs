//! A started port's link and health, and the events by which the application learns of changes.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use odp_api::{Link, PktioEvent};

use super::meter::Meter;
use crate::rte::ethdev::Port;

const MAX_EVENTS: usize = 64;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Health {
    #[default]
    Working,
    Resetting,
    Removed,
}

pub struct Monitor {
    meter: Arc<Meter>,
    /// It is locked before the meter's locks.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    events: VecDeque<PktioEvent>,
    health: Health,
    is_link_up: bool,
    /// Whether the application has set the link down.
    is_held_down: bool,
}

impl State {
    fn report(&mut self, event: PktioEvent) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    fn note_link(&mut self, is_up: bool) {
        if std::mem::replace(&mut self.is_link_up, is_up) != is_up {
            self.report(if is_up { PktioEvent::LinkUp } else { PktioEvent::LinkDown });
        }
    }
}

impl Monitor {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self { meter, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Asks the driver for the link, and notes a change.
    pub fn link(&self) -> Link {
        let mut state = self.state();
        let link = match &self.meter.interface {
            Some(interface) => interface.link(),
            None => self.meter.access.with(Port::link).unwrap_or_default(),
        };
        if state.health == Health::Working {
            state.note_link(link.up);
        }
        link
    }

    /// `None` while the device cannot be reached.
    pub fn set_link_up(&self, up: bool) -> Option<Result<(), String>> {
        let mut state = self.state();
        // SAFETY: the port is started, and `access` lets one call through at a time.
        let result = self.meter.access.with(|port| unsafe { port.control() }.set_link_up(up))?;
        Some(result.map(|()| state.is_held_down = !up))
    }

    pub fn is_held_down(&self) -> bool {
        self.state().is_held_down
    }

    pub fn health(&self) -> Health {
        self.state().health
    }

    /// Reports a change. Removal is for good.
    pub fn set_health(&self, health: Health) {
        let mut state = self.state();
        if [health, Health::Removed].contains(&state.health) {
            return;
        }
        state.health = health;
        state.report(match health {
            Health::Working => PktioEvent::Recovered,
            Health::Resetting => PktioEvent::Reset,
            Health::Removed => PktioEvent::Removed,
        });
        state.note_link(false);
    }

    pub fn next_event(&self) -> Option<PktioEvent> {
        self.state().events.pop_front()
    }
}

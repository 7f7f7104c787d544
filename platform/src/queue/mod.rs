//! Queues: the handle and its slot, ordered contexts, the ready set, and the one path of every
//! enqueue and dequeue. Each file imports only from those that are listed after it.

pub mod snapshot;

mod ends;
pub mod port;

pub mod directory;
pub mod groups;
mod storage;

pub mod places;

pub mod claims;
pub mod dequeue;
pub mod enqueue;
pub mod fence;
pub mod numbering;
mod returned;
pub mod user_value;

pub mod context;
mod reservation;
pub mod tail;

pub mod ready;
pub mod slot;

pub mod due;
pub mod idle;

mod flows;
mod held_back;
pub mod threads;
mod value;

mod handle;
pub mod level;

pub use ends::{Consumer, Producer};
pub use handle::{Kind, MAX_QUEUES, Queue};

use crate::sink::event_device::Device;

/// Readies the storey for a new instance, whose scheduled queues pass `device` if there is one.
pub fn prepare(device: Option<&Device>) -> odp_api::Result<()> {
    crate::sink::drops::prepare()?;
    crate::sink::requests::prepare()?;
    threads::prepare()?;
    held_back::prepare()?;
    idle::prepare()?;
    due::prepare()?;
    slot::prepare()?;
    ready::prepare()?;
    directory::prepare(device)
}

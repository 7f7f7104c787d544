//! Queues: their storage, and the one path that every enqueue takes.
//!
//! A [`Queue`] is a key to a slot of a table that is never freed. Each end of the slot is a
//! [`Gate`](crate::parts::Gate), which admits only the key of the queue that lives there now.

pub mod aggregator;
pub mod alarm;
pub mod board;
pub mod context;
pub mod device;
pub mod directory;
mod ends;
pub mod enqueue;
pub mod groups;
mod handle;
mod lockfree;
pub mod nic;
pub mod offload;
pub mod receiver;
mod slot;
mod stash;
pub mod survey;
pub mod take;
pub mod tally;
pub mod traffic;
pub mod transmitter;
mod value;

pub use ends::{Consumer, Producer};
pub use handle::{Kind, MAX_QUEUES, Queue};

/// Readies the storey for a new instance, whose scheduled queues pass `device` if there is one.
pub fn prepare(device: Option<&device::Device>) -> odp_api::Result<()> {
    slot::prepare()?;
    tally::prepare()?;
    board::prepare()?;
    alarm::prepare()?;
    aggregator::prepare()?;
    context::prepare()?;
    directory::prepare(device)
}

//! DMA: copies that a device does where there is one, and the CPU elsewhere.

mod channel;
pub mod devices;
pub mod ending;
pub mod engine;
mod session;

pub use session::{DmaParams, DmaSession, PendingTransfer, alive};

//! DMA: sessions, the transfers on them, and their completion events.

mod completion;
mod request;
mod session;
mod transfer;

pub use session::{SESSIONS, destroy_all};

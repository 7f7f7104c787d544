//! Shared memory: blocks, names, the tables that hold objects, and the processes that see them.

mod instance_share;
mod lazy;
pub mod mapping;
mod name;
pub mod process;
pub mod published;
mod registry;
pub mod shm;
mod shm_handle;
mod shm_table;
mod table;

pub use instance_share::{InstanceShare, announce_instance, keep_instance};
pub use lazy::Lazy;
pub use name::{Label, Name};
pub use registry::{Listed, Registered, Registry};
pub use shm_handle::{Loan, Shm};
pub use table::Table;

//! What objects in shared memory are made of: names, and the tables that hold them.

mod life;
mod name;
mod table;

pub use life::{InstanceShare, announce_instance, keep_instance};
pub use name::Name;
pub use table::Table;

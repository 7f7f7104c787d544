//! What objects in shared memory are made of: names, and the tables that hold them.

mod name;
mod table;

pub use name::Name;
pub use table::Table;

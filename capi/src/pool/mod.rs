//! Pools.

mod create;
mod entry;
mod external;
mod info;
mod stats;

pub use create::{DEFAULT_CACHE, MAX_OBJECTS, common_params, init_user_areas, insert};
pub use entry::{POOLS, Pool, Pools};

//! IPsec. A burst goes through each step as a whole, so that an SA's counters change once for each run
//! of its packets, and the crypto engine gets all jobs in one call.

mod inline_input;
mod inline_output;

mod asynchronous;

mod delivery;
mod group;
mod handle;

mod inbound;
mod outbound;

mod decapsulate;
mod encapsulate;
mod locate;
mod numbering;
mod result;
mod transform;

mod table;
mod view;

mod sa;

mod ah;
mod frame;
mod ip;
mod lookup_key;
mod sa_queue;
mod suite;
mod usage;
mod work;

pub use handle::{Ipsec, IpsecSa};
pub use inline_input::{InlineCounters, InlineInput};
pub use inline_output::IpsecOutput;
pub use table::clear;

pub fn prepare() -> odp_api::Result<()> {
    table::prepare()?;
    sa_queue::prepare()
}

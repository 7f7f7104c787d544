//! The classifier. A classified input of a port is polled as a source: it receives a burst, the rules
//! give each packet its class, and each class delivers its packets with one enqueue a queue.

pub mod control;
pub mod entry;
pub mod inspect;
pub mod ports;

mod input;
mod inputs;

mod delivery;
mod stamp;
mod state;

mod action;
mod rules;
mod slot;
mod split;
mod target;

pub use inputs::Attached;
use odp_api::{ClassifierCapability, HashFields, Result, Rule};

pub fn prepare() -> Result<()> {
    state::prepare()?;
    inputs::prepare()
}

pub fn capability() -> ClassifierCapability {
    let mut capability = ClassifierCapability::default();
    capability.max_classes = rules::MAX_CLASSES;
    capability.max_rules = rules::MAX_RULES;
    capability.max_terms = Rule::MAX_TERMS;
    capability.max_hash_queues = action::MAX_HASH_QUEUES;
    capability.hash_fields = HashFields::all();
    capability.max_mark = u16::MAX.into();
    capability.max_skip = ports::MAX_SKIP;
    capability.max_headroom = ports::MAX_HEADROOM;
    capability.max_inputs = inputs::MAX_INPUTS;
    capability
}

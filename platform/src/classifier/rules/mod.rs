//! Rules, and how packets are matched against them. Classes are only numbers here.
//!
//! `layout` finds a packet's headers, and `keys` reads *columns* from them: numbers of up to 32 bits,
//! one for each packet of a burst. `pattern` turns a rule into checks on columns. A `matcher` holds
//! one class's patterns, and never changes: `table` makes a new one and swaps it in under the
//! `reader`s. `records` keeps the rules as they were given.
//!
//! A matcher consists of `part`s, each with one method: `scan`, `hash` (whose bits `hash_key`
//! chooses) or `acl` (laid out by `acl_input`, if `acl_cost` allows).

mod acl;
mod acl_cost;
mod acl_input;
mod hash;
mod hash_key;
mod keys;
mod layout;
mod matcher;
mod part;
mod pattern;
mod reader;
mod records;
mod scan;
mod table;

pub use layout::AT_STORED_OFFSETS;
pub use reader::{RuleReader, Rules, Verdict};
pub use records::MAX_CLASSES;
pub use table::{ENTRIES, MAX_READERS, MAX_RULES, RuleTable};

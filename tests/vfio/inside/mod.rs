//! Tests that run in the guest, on pairs of NICs that are cabled to each other.

mod filters;
mod hashing;
mod link;
mod nodes;
mod pair;
mod traffic;

/// The variable that lists the NICs' addresses. Only the guest has it, so no other machine's are opened.
pub const NICS: &str = "ODP_TEST_GUEST_NICS";

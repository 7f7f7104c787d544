//! Tests that run in the guest. All but those of `security` use pairs of NICs that are cabled to each other.

mod filters;
mod hashing;
mod link;
mod nodes;
mod pair;
mod security;
mod traffic;

/// The variable that lists the NICs' addresses. Only the guest has it, so no other machine's are opened.
pub const NICS: &str = "ODP_TEST_GUEST_NICS";
/// The variable with the address of a PCI crypto device, likewise.
pub const CRYPTO_DEVICE: &str = "ODP_TEST_GUEST_CRYPTO";

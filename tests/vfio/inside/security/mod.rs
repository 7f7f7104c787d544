//! Tests for a guest whose kernel has IPsec, and which has a PCI crypto device.

mod device;
mod linux;
mod network;

/// The crypto device's address.
fn device_address() -> String {
    std::env::var(super::CRYPTO_DEVICE).expect("this test runs in the guest of ci/vfio")
}

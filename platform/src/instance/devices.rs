//! The PCI devices that DPDK probes when the options name none.

use std::fs;
use std::path::Path;

const NETWORK_CLASS: u32 = 0x02;

/// Vendors and devices from the tables of DPDK's event, crypto and DMA drivers. Their classes will not
/// do, since they are those of much else that is bound to vfio-pci for a virtual machine.
const ACCELERATORS: &[(u32, &[u32])] = &[
    // event/dlb2
    (0x8086, &[0x2710, 0x2714]),
    // event/cnxk, with the mempool and the inline device that it works with
    (0x177d, &[0xa0f9, 0xa0fa, 0xa0fb, 0xa0fc, 0xa0f0, 0xa0f1]),
    // event/octeontx, with its timers and its mempool
    (0x177d, &[0xa04b, 0xa04d, 0xa051, 0xa053]),
    // common/qat, up to its third generation and after it
    (0x8086, &[0x0443, 0x37c9, 0x19e3, 0x6f55, 0x18ef, 0x18a1, 0x578b]),
    (0x8086, &[0x4941, 0x4943, 0x4945, 0x4947, 0x1454, 0x0da5]),
    // crypto/cnxk, crypto/octeontx and common/nitrox
    (0x177d, &[0xa0fe, 0xa0f3, 0xa041, 0x0013]),
    // crypto/ccp
    (0x1022, &[0x1456, 0x1468, 0x15df]),
    // crypto/virtio
    (0x1af4, &[0x1054]),
    // common/zsda
    (0x1cf2, &[0x8050, 0x8051]),
    // dma/idxd
    (0x8086, &[0x0b25, 0x11fb, 0x1212]),
    // dma/ioat
    (0x8086, &[0x2021, 0x0b00, 0x6f2e, 0x6f2f]),
    (0x8086, &[0x6f20, 0x6f21, 0x6f22, 0x6f23, 0x6f24, 0x6f25, 0x6f26, 0x6f27]),
    // dma/cnxk and dma/odm
    (0x177d, &[0xa081, 0xa08c]),
    // dma/hisi_pciep
    (0x19e5, &[0xa122]),
];

/// The addresses of the network, event, crypto and DMA devices in a driver's directory, in order.
pub fn bound_to(driver: &Path) -> Vec<String> {
    let entries = fs::read_dir(driver).into_iter().flatten().flatten();
    let mut addresses: Vec<String> = entries
        .filter(|device| is_wanted(&device.path()) == Some(true))
        .map(|device| device.file_name().to_string_lossy().into_owned())
        .collect();
    addresses.sort();
    addresses
}

fn is_wanted(device: &Path) -> Option<bool> {
    let number = |file| {
        let text = fs::read_to_string(device.join(file)).ok()?;
        u32::from_str_radix(text.trim().strip_prefix("0x")?, 16).ok()
    };
    let (vendor, id) = (number("vendor")?, number("device")?);
    let is_accelerator =
        ACCELERATORS.iter().any(|(maker, ids)| *maker == vendor && ids.contains(&id));
    Some(is_accelerator || number("class")? >> 16 == NETWORK_CLASS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_network_event_crypto_and_dma_devices_are_probed() {
        let driver = tempfile::tempdir().unwrap();
        for (name, numbers) in [
            ("nic", ["020000", "8086", "10fb"]),
            ("dlb2", ["0b4000", "8086", "2710"]),
            ("virtio-crypto", ["00ff00", "1af4", "1054"]),
            ("idxd", ["088000", "8086", "0b25"]),
            ("gpu", ["030000", "10de", "2710"]),
            ("nvme", ["010802", "8086", "0a54"]),
            ("card-reader", ["080501", "8086", "9d2d"]),
        ] {
            let device = driver.path().join(name);
            fs::create_dir(&device).unwrap();
            for (file, number) in ["class", "vendor", "device"].into_iter().zip(numbers) {
                fs::write(device.join(file), format!("0x{number}\n")).unwrap();
            }
        }
        fs::write(driver.path().join("bind"), "").unwrap();
        assert_eq!(bound_to(driver.path()), ["dlb2", "idxd", "nic", "virtio-crypto"]);
        assert!(bound_to(&driver.path().join("absent")).is_empty());
    }
}

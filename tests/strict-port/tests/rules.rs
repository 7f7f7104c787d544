//! The model, driven through DPDK's own API.

#![cfg(not(static_dpdk))]

use std::ffi::CString;
use std::ptr::{null, null_mut};

use dpdk_sys as sys;
use strict_port::{Nic, PROFILES, vdev};

/// # Safety
/// The port is a stopped model, and the pool is alive.
unsafe fn exercise(port: u16, profile: &str, pool: *mut sys::rte_mempool) {
    let nic = Nic::named(&vdev(profile, 0));
    let mut conf = sys::rte_eth_conf::default();
    let mut mbufs = [null_mut(); 8];
    // SAFETY: the caller's promise; each mbuf goes to one burst.
    unsafe {
        conf.txmode.offloads = 1 << 40;
        assert_eq!(sys::rte_eth_dev_configure(port, 1, 1, &conf), -libc::EINVAL);
        conf.txmode.offloads = 0;
        assert_eq!(sys::rte_eth_dev_configure(port, 1, 1, &conf), 0);
        assert_eq!(sys::rte_eth_rx_queue_setup(port, 0, 128, 0, null(), pool), 0);
        assert_eq!(sys::rte_eth_tx_queue_setup(port, 0, 512, 0, null()), 0);
        assert_eq!(sys::rte_eth_dev_start(port), 0);
        assert_eq!(
            sys::rte_mempool_in_use_count(pool),
            if profile == "vmxnet3" { 256 } else { 128 }
        );

        let frame = [&nic.settings().mac[..], &[7; 54]].concat();
        nic.inject(&[4; 60]);
        nic.inject(&frame);
        assert_eq!(sys::shim_eth_rx(port, 0, mbufs.as_mut_ptr(), 8), 1);
        assert_eq!(sys::shim_eth_tx(port, 0, mbufs.as_mut_ptr(), 1), 1);
        assert_eq!((nic.take_sent(), nic.kept_by_tx()), (vec![frame], 1));

        mbufs[0] = sys::shim_pktmbuf_alloc_one(pool, 16);
        let taken = sys::shim_eth_tx(port, 0, mbufs.as_mut_ptr(), 1);
        assert_eq!(taken == 0, profile == "mlx5");
        if taken == 0 {
            sys::shim_pktmbuf_free(mbufs[0]);
        }
        assert_eq!(nic.violations().len() == 1, matches!(profile, "i40e" | "ice" | "iavf"));
        sys::rte_eth_tx_done_cleanup(port, 0, 0);
        assert_eq!(nic.violations().len() == 1, profile == "iavf");

        let mut link = [false; 3];
        for present in [false, true] {
            nic.set_carrier(present);
            sys::shim_eth_link(port, link.as_mut_ptr());
            assert_eq!(link[0], present);
        }
        if nic.facts().resets {
            nic.raise_reset(1);
            assert_eq!(sys::rte_eth_dev_reset(port), -libc::EIO);
            assert_eq!(sys::rte_eth_dev_reset(port), 0);
        }
        assert_eq!(sys::rte_eth_dev_stop(port), 0);
        assert_eq!(sys::shim_eth_rx(port, 0, mbufs.as_mut_ptr(), 8), 0);
        assert!(nic.violations()[0].contains("stopped port"));
        assert_eq!(sys::rte_mempool_in_use_count(pool) > 0, profile == "virtio");
        assert_eq!(sys::rte_eth_dev_close(port), 0);
        assert_eq!(sys::rte_mempool_in_use_count(pool), 0);
    }
}

#[test]
fn every_profile_forwards_a_frame_and_keeps_its_drivers_rules() {
    let fixed = "rules --no-huge --no-shconf --no-pci --no-telemetry -m 64".split(' ');
    let devices = PROFILES.iter().map(|profile| format!("--vdev={}", vdev(profile, 0)));
    let words = fixed.map(String::from).chain(devices);
    let mut words: Vec<_> = words.map(|word| CString::new(word).unwrap().into_raw()).collect();
    // SAFETY: this is the process's only EAL, and its ports are numbered as they were named.
    unsafe {
        assert!(sys::rte_eal_init(words.len() as i32, words.as_mut_ptr()) >= 0);
        let pool = sys::rte_pktmbuf_pool_create(c"pool".as_ptr(), 1023, 0, 0, 2176, -1);
        assert!(!pool.is_null());
        for (port, profile) in PROFILES.iter().enumerate() {
            println!("{profile}");
            exercise(port as u16, profile, pool);
        }
    }
}

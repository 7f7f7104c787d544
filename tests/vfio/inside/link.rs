//! Links and resets, and the events that tell of them.

use std::ffi::{CString, c_char, c_void};
use std::process::Command;
use std::ptr::null_mut;

use odp::api::{FlowControl, PktioEvent};
use odp::prelude::*;

use super::pair::{DRIVERS, EM, IGB, IGB_VF, frame, on, wait_for};
use crate::common::program::run;

#[test]
#[ignore = "it runs in the guest"]
fn a_port_reports_and_survives_a_link_that_goes_down_and_up() {
    on(&DRIVERS, |pair| {
        pair.start(PktioConfig::new());
        let next_event = || wait_for(|| pair.port.next_event());
        assert_eq!(next_event(), PktioEvent::LinkUp);
        for _ in 0..2 {
            pair.set_link(false);
            assert_eq!((next_event(), pair.port.link().mbps), (PktioEvent::LinkDown, None));
            pair.set_link(true);
            assert_eq!(next_event(), PktioEvent::LinkUp);
            pair.passes(&[18, 1472]);
        }
        assert_eq!(pair.port.next_event(), None);
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn the_link_has_its_speed_and_the_chosen_flow_control() {
    on(&[IGB, EM], |pair| {
        for wanted in [FlowControl::empty(), FlowControl::all()] {
            pair.start(PktioConfig::new().flow_control(wanted).speed(1000));
            let link = pair.port.link();
            assert_eq!(
                (link.mbps, link.full_duplex, link.flow_control),
                (Some(1000), true, wanted)
            );
            pair.passes(&[18]);
        }
    });
}

#[test]
#[ignore = "it runs in the guest"]
fn a_port_recovers_from_a_reset_with_its_settings() {
    on(&[IGB, IGB_VF], |pair| {
        let group = MacAddr([1, 0, 0x5e, 0, 0, 5]);
        let frames = [group, MacAddr([1, 0, 0x5e, 0, 0, 0x12])].map(|to| frame(to, 1, 18));
        pair.start(PktioConfig::new().multicast([group]));
        pair.passes(&[18, 1472]);
        if pair.port.info().driver == IGB_VF {
            reset_host(&pair.port);
        }
        ask_for_reset(&pair.port);

        let is_link = |event: &_| matches!(event, PktioEvent::LinkUp | PktioEvent::LinkDown);
        let next_event = || wait_for(|| pair.port.next_event().filter(|event| !is_link(event)));
        assert_eq!([next_event(), next_event()], [PktioEvent::Reset, PktioEvent::Recovered]);
        pair.await_links();
        pair.passes(&[18, 1472]);
        assert_eq!(pair.admitted(&frames), [0]);
    });
}

/// Has the kernel reset the physical function, which leaves a virtual function dead.
fn reset_host(port: &Pktio) {
    let net = format!("/sys/bus/pci/devices/{}/physfn/net", port.info().name);
    let host = std::fs::read_dir(net).unwrap().next().unwrap().unwrap();
    for state in ["down", "up"] {
        run(Command::new("ip").args(["link", "set"]).arg(host.file_name()).arg(state)).succeeded();
    }
    let state = || std::fs::read_to_string(host.path().join("operstate")).unwrap();
    wait_for(|| (state().trim() == "up").then_some(()));
}

/// Raises the event in the driver's place: QEMU's igb does not deliver a mailbox interrupt on vector 0,
/// where DPDK listens.
fn ask_for_reset(port: &Pktio) {
    unsafe extern "C" {
        fn rte_eth_dev_allocated(name: *const c_char) -> *mut c_void;
        fn rte_eth_dev_callback_process(device: *mut c_void, event: u32, data: *mut c_void) -> i32;
    }
    let name = CString::new(port.info().name).unwrap();
    // SAFETY: the name is a C string, the device exists while its port is open, and the event has no data.
    unsafe {
        let device = rte_eth_dev_allocated(name.as_ptr());
        assert!(!device.is_null());
        rte_eth_dev_callback_process(device, dpdk_sys::RTE_ETH_EVENT_INTR_RESET, null_mut());
    }
}

//! The ethdev functions that take the place of DPDK's. Each has the contract of the original.

use std::ffi::c_void;

use dpdk_sys as sys;
use libc::{EAGAIN, EINVAL, ENOTSUP};

use crate::control::adjust;
use crate::device::{Callback, Counters, Outcome, require};
use crate::dpdk::{Pool, RX_VLAN_FILTER, SPEEDS, VLAN, strict_link};
use crate::registry::Model;

/// Defines functions that run their body for a model's port, and DPDK's function for any other.
/// The body may call DPDK's as `$real()`, and an `Err` carries a positive errno.
macro_rules! interpose {
    ($model:ident, $port:ident, $real:ident; $(fn $name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        #[allow(unused_variables, reason = "the signatures are DPDK's")]
        unsafe extern "C" fn $name($port: u16, $($argument: $type),*) -> i32 {
            let $real = || {
                let name = concat!(stringify!($name), "\0");
                // SAFETY: the name ends with a zero.
                let next = unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr().cast()) };
                assert!(!next.is_null(), "the strict port needs DPDK's shared libraries");
                type Function = unsafe extern "C" fn(u16, $($type),*) -> i32;
                // SAFETY: DPDK's function has this signature, and the caller keeps its contract.
                unsafe { std::mem::transmute::<*mut c_void, Function>(next)($port, $($argument),*) }
            };
            let Some($model) = Model::of_port($port) else { return $real() };
            #[allow(unused_unsafe, reason = "not every function takes a pointer")]
            // SAFETY: the bodies use their pointers only as DPDK's contract allows.
            let body = || -> Outcome { unsafe { $body } };
            body().map_or_else(|errno| -errno, |()| 0)
        }
    )*};
}

/// Makes the function return `value` as it is.
fn returning(value: i32) -> Outcome {
    require(value == 0, -value)
}

fn set_promiscuous(model: &Model, on: bool) -> Outcome {
    let mut device = model.lock();
    if device.port.settings.promiscuous != on {
        device.offers(device.profile.promiscuous)?;
        device.port.settings.promiscuous = on;
    }
    Ok(())
}

fn set_all_multicast(model: &Model, on: bool) -> Outcome {
    let mut device = model.lock();
    if device.port.settings.all_multicast != on {
        device.offers(device.profile.promiscuous)?;
        device.port.settings.all_multicast = on;
    }
    Ok(())
}

fn set_link(model: &Model, up: bool) -> Outcome {
    let mut device = model.lock();
    device.offers(device.profile.link_control)?;
    device.port.link_down = !up;
    (0..device.port.tx.len()).for_each(|index| device.send(index));
    Ok(())
}

fn read_link(model: &Model, link: &mut sys::rte_eth_link) -> Outcome {
    let mut device = model.lock();
    device.environment.link_polls += 1;
    let fastest = SPEEDS.iter().rfind(|speed| speed.0 & device.profile.speeds != 0);
    let fixed = device.port.settings.fixed_speed;
    let speed = fixed.unwrap_or(fastest.map_or(10_000, |speed| speed.1));
    // ena_link_update gives no speed.
    let known = device.link_is_up() && !device.profile.is("ena");
    strict_link(link, device.link_is_up(), if known { speed } else { 0 }, fixed.is_none());
    Ok(())
}

interpose! {
    model, port, real;

    fn rte_eth_dev_info_get(info: *mut sys::rte_eth_dev_info) {
        returning(real())?;
        model.lock().describe(&mut *info);
        Ok(())
    }
    fn rte_eth_dev_configure(rx: u16, tx: u16, conf: *const sys::rte_eth_conf) {
        model.exclusive("configure").configure(rx, tx, conf.as_ref().ok_or(EINVAL)?)?;
        model.install(port);
        // iavf_dev_configure has the device reset to get more queues, which 24.11 reports.
        if model.lock().profile.is("iavf") && rx.max(tx) > 4 {
            model.raise(sys::RTE_ETH_EVENT_INTR_RESET);
        }
        Ok(())
    }
    fn rte_eth_dev_conf_get(conf: *mut sys::rte_eth_conf) {
        *conf = sys::rte_eth_conf::default();
        let port = &model.lock().port;
        (*conf).link_speeds = port.speeds;
        (*conf).rxmode.mtu = port.mtu.into();
        (*conf).rxmode.mq_mode = port.rss.into();
        (*conf).rxmode.offloads = port.settings.rx_offloads;
        (*conf).txmode.offloads = port.settings.tx_offloads;
        (*conf).rx_adv_conf.rss_conf.rss_hf = port.hash_types;
        (*conf).intr_conf.set_lsc(port.link_interrupt.into());
        (*conf).intr_conf.set_rmv(port.removal_interrupt.into());
        Ok(())
    }
    fn rte_eth_dev_rss_hash_conf_get(conf: *mut sys::rte_eth_rss_conf) {
        let (device, conf) = (model.lock(), &mut *conf);
        // vmxnet3_ethdev.c has no such operation.
        device.offers(!device.profile.is("vmxnet3"))?;
        let key = &device.port.key;
        if !conf.rss_key.is_null() {
            require(usize::from(conf.rss_key_len) >= key.len(), EINVAL)?;
            conf.rss_key.copy_from(key.as_ptr(), key.len());
        }
        conf.rss_key_len = key.len() as u8;
        conf.rss_hf = device.port.hash_types;
        Ok(())
    }
    fn rte_eth_dev_adjust_nb_rx_tx_desc(rx: *mut u16, tx: *mut u16) {
        let profile = model.lock().profile;
        for (count, limits) in [(rx, profile.rx_descriptors), (tx, profile.tx_descriptors)] {
            if let Some(count) = count.as_mut() {
                *count = adjust(*count, limits);
            }
        }
        Ok(())
    }
    fn rte_eth_rx_queue_setup(
        queue: u16, count: u16, socket: u32, conf: *const sys::rte_eth_rxconf,
        pool: *mut sys::rte_mempool
    ) {
        let drops = conf.as_ref().is_some_and(|conf| conf.rx_drop_en != 0);
        model.lock().set_up_rx(queue, count, socket as i32, drops, Pool(pool))
    }
    fn rte_eth_tx_queue_setup(queue: u16, count: u16, socket: u32, conf: *const c_void) {
        model.lock().set_up_tx(queue, count, socket as i32)
    }
    fn rte_eth_dev_set_mtu(mtu: u16) { model.lock().set_mtu(mtu) }
    fn rte_eth_dev_get_mtu(mtu: *mut u16) {
        *mtu = model.lock().port.mtu;
        Ok(())
    }
    fn rte_eth_dev_start() {
        model.lock().start()?;
        model.set_watchdog(true);
        Ok(())
    }
    fn rte_eth_dev_stop() {
        // bnxt_dev_stop_op
        require(!model.lock().environment.recovering, EAGAIN)?;
        model.set_watchdog(false);
        model.exclusive("stop").stop();
        Ok(())
    }
    fn rte_eth_dev_reset() {
        model.set_watchdog(false);
        model.exclusive("reset").reset()
    }
    fn rte_eth_dev_close() {
        model.exclusive("close").close()?;
        returning(real())
    }
    fn rte_eth_dev_is_removed() { returning(model.lock().environment.removed.into()) }
    fn rte_eth_dev_socket_id() {
        let node = model.lock().environment.node;
        returning(node.unwrap_or_else(real))
    }
    fn rte_eth_tx_done_cleanup(queue: u16, most: u32) {
        let queue = usize::from(queue);
        returning(model.enter(true, queue, |device| device.clean(queue, most as usize)))
    }
    fn rte_eth_dev_rss_reta_update(table: *mut sys::rte_eth_rss_reta_entry64, len: u16) {
        model.lock().update_table(len.into(), |at| {
            let group = &*table.add(at / 64);
            (group.mask >> (at % 64) & 1 == 1).then_some(group.reta[at % 64])
        })
    }

    fn rte_eth_promiscuous_enable() { set_promiscuous(model, true) }
    fn rte_eth_promiscuous_disable() { set_promiscuous(model, false) }
    fn rte_eth_promiscuous_get() { returning(model.lock().port.settings.promiscuous.into()) }
    fn rte_eth_allmulticast_enable() { set_all_multicast(model, true) }
    fn rte_eth_allmulticast_disable() { set_all_multicast(model, false) }
    fn rte_eth_allmulticast_get() { returning(model.lock().port.settings.all_multicast.into()) }
    fn rte_eth_dev_set_mc_addr_list(list: *const [u8; 6], len: u32) {
        let groups: Vec<_> = (0..len as usize).map(|at| *list.add(at)).collect();
        model.lock().set_groups(&groups)
    }
    fn rte_eth_macaddr_get(mac: *mut [u8; 6]) {
        *mac = model.lock().port.settings.mac;
        Ok(())
    }
    fn rte_eth_dev_default_mac_addr_set(mac: *const [u8; 6]) {
        let mut device = model.lock();
        require(*mac != [0; 6] && (*mac)[0] & 1 == 0, EINVAL)?;
        device.offers(device.profile.mac_set)?;
        device.port.settings.mac = *mac;
        Ok(())
    }
    fn rte_eth_dev_mac_addr_add(mac: *const [u8; 6], pool: u32) {
        let mut device = model.lock();
        device.offers(device.profile.mac_set && !device.profile.is("vmxnet3"))?;
        require(*mac != [0; 6], EINVAL)?;
        device.port.addresses.retain(|known| *known != *mac);
        require(device.port.addresses.len() < 63, libc::ENOSPC)?;
        device.port.addresses.push(*mac);
        Ok(())
    }
    fn rte_eth_dev_mac_addr_remove(mac: *const [u8; 6]) {
        let mut device = model.lock();
        device.offers(device.profile.mac_set && !device.profile.is("vmxnet3"))?;
        device.port.addresses.retain(|known| *known != *mac);
        Ok(())
    }
    fn rte_eth_dev_vlan_filter(id: u16, on: i32) { model.lock().filter_vlan(id, on != 0) }
    fn rte_eth_dev_set_vlan_offload(mask: i32) {
        let mut device = model.lock();
        let strip = if mask & 1 != 0 { VLAN } else { 0 };
        let filter = if mask & 2 != 0 { RX_VLAN_FILTER } else { 0 };
        require((strip | filter) & !device.profile.rx_offloads == 0, EINVAL)?;
        device.port.settings.rx_offloads &= !(VLAN | RX_VLAN_FILTER);
        device.port.settings.rx_offloads |= strip | filter;
        Ok(())
    }

    fn rte_eth_dev_flow_ctrl_get(conf: *mut sys::rte_eth_fc_conf) {
        let device = model.lock();
        device.offers(device.profile.flow_control)?;
        let settings = &device.port.settings;
        let mode = u32::from(settings.pause_rx) | u32::from(settings.pause_tx) << 1;
        *conf = sys::rte_eth_fc_conf { mode, ..Default::default() };
        Ok(())
    }
    fn rte_eth_dev_flow_ctrl_set(conf: *const sys::rte_eth_fc_conf) {
        let mut device = model.lock();
        device.offers(device.profile.flow_control)?;
        device.port.settings.pause_rx = (*conf).mode & 1 != 0;
        device.port.settings.pause_tx = (*conf).mode & 2 != 0;
        Ok(())
    }
    fn rte_eth_dev_set_link_up() { set_link(model, true) }
    fn rte_eth_dev_set_link_down() { set_link(model, false) }
    fn rte_eth_link_get(link: *mut sys::rte_eth_link) { read_link(model, &mut *link) }
    fn rte_eth_link_get_nowait(link: *mut sys::rte_eth_link) { read_link(model, &mut *link) }

    fn rte_eth_stats_get(stats: *mut sys::rte_eth_stats) { model.lock().stats(&mut *stats) }
    fn rte_eth_stats_reset() {
        model.lock().port.counters = Counters::default();
        Ok(())
    }
    fn rte_eth_xstats_get(values: *mut c_void, len: u32) { Ok(()) }
    fn rte_eth_xstats_get_names(names: *mut c_void, len: u32) { Ok(()) }
    fn rte_eth_dev_rss_hash_update(conf: *mut c_void) { Err(ENOTSUP) }

    fn rte_eth_dev_callback_register(event: u32, function: sys::rte_eth_dev_cb_fn, argument: *mut c_void) {
        let function = function.ok_or(EINVAL)?;
        model.lock().port.callbacks.push(Callback { event, function, argument: argument as usize });
        Ok(())
    }
    fn rte_eth_dev_callback_unregister(event: u32, function: sys::rte_eth_dev_cb_fn, argument: *mut c_void) {
        let function = function.ok_or(EINVAL)?;
        let _idle = model.delivery.try_lock().map_err(|_| EAGAIN)?;
        model.lock().port.callbacks.retain(|known| {
            let same_argument = known.argument == argument as usize || argument as isize == -1;
            !(known.event == event && std::ptr::fn_addr_eq(known.function, function) && same_argument)
        });
        Ok(())
    }
}

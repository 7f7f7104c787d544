//! What a port says of itself.

use odp::api::FlowControl;

use super::port::{PORTS, frame_len};
use crate::prelude::*;

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_max_index() -> c_uint {
    ODP_PKTIO_MAX_INDEX
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_index(pktio: odp_pktio_t) -> c_int {
    run("odp_pktio_index", || Ok(PORTS.slots.index(pktio)? as c_int))
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_info(pktio: odp_pktio_t, info: Out<odp_pktio_info_t>) -> c_int {
    run("odp_pktio_info", || {
        let port = pktio.valid()?;
        port.require_visible()?;
        info.set(odp_pktio_info_t {
            name: port.name.as_ptr(),
            drv_name: port.driver.as_ptr(),
            pool: port.pool,
            param: port.param,
        });
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_print(pktio: odp_pktio_t) {
    run("odp_pktio_print", || {
        let state = pktio.valid()?.read()?;
        let port = &state.port;
        let text = format!(
            "{port:?}\n  {:?}\n  {:?}\n  {:?}",
            port.info(),
            port.link(),
            port.capability()
        );
        drop(state);
        print(text);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_promisc_mode(pktio: odp_pktio_t) -> c_int {
    run("odp_pktio_promisc_mode", || {
        let state = pktio.valid()?.read()?;
        Ok(state.port.info().promiscuous.into())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktin_maxlen(pktio: odp_pktio_t) -> u32 {
    run("odp_pktin_maxlen", || {
        let state = pktio.valid()?.read()?;
        Ok(frame_len(state.port.info().mtu))
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktout_maxlen(pktio: odp_pktio_t) -> u32 {
    odp_pktin_maxlen(pktio)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktio_mac_addr(
    pktio: odp_pktio_t,
    mac_addr: *mut c_void,
    size: c_int,
) -> c_int {
    run("odp_pktio_mac_addr", || {
        require(size >= 6, "an address has 6 bytes")?;
        let state = pktio.valid()?.read()?;
        let MacAddr(bytes) = state.port.info().mac;
        // SAFETY: C has room for `size` bytes.
        Ok(unsafe { write_array(mac_addr.cast(), size, bytes) })
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_link_status(pktio: odp_pktio_t) -> odp_pktio_link_status_t {
    run("odp_pktio_link_status", || {
        let state = pktio.valid()?.read()?;
        Ok(state.port.link().up.into())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_link_info(
    pktio: odp_pktio_t,
    mut info: Out<odp_pktio_link_info_t>,
) -> c_int {
    run("odp_pktio_link_info", || {
        let state = pktio.valid()?.read()?;
        let link = state.port.link();
        let info = info.zeroed()?;
        info.status = link.up.into();
        info.duplex = link.full_duplex.into();
        info.autoneg = link.autonegotiated.into();
        info.speed = link.mbps.unwrap_or(ODP_PKTIO_LINK_SPEED_UNKNOWN);
        info.media = c"unknown".as_ptr();
        if link.up && state.port.capability().flow_control {
            info.pause_rx = link.flow_control.contains(FlowControl::RECEIVE).into();
            info.pause_tx = link.flow_control.contains(FlowControl::SEND).into();
        } else {
            info.pause_rx = ODP_PKTIO_LINK_PAUSE_UNKNOWN;
            info.pause_tx = ODP_PKTIO_LINK_PAUSE_UNKNOWN;
        }
        Ok(0)
    })
}

/// Timestamps come from the one clock, which counts nanoseconds.
#[unsafe(no_mangle)]
extern "C" fn odp_pktio_ts_res(_pktio: odp_pktio_t) -> u64 {
    1_000_000_000
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_ts_from_ns(_pktio: odp_pktio_t, ns: u64) -> odp_time_t {
    odp_time_t { u64_: ns }
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktio_time(_pktio: odp_pktio_t, ts_global: Out<odp_time_t>) -> odp_time_t {
    let now = odp_time_t { u64_: crate::quick_clock::exact() };
    ts_global.set(now);
    now
}

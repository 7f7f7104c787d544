//! An SA's state and counters.

use std::net::IpAddr;

use odp::api::ipsec::{IpsecDirection, IpsecError, IpsecLookup, IpsecStats};

use super::result::ErrorBit;
use super::sa::{Record, sa_from_c, with_record};
use crate::crypto::{auth_from_c, cipher_from_c};
use crate::prelude::*;

/// Copies the address to the start of the buffer, and points to that.
fn place(address: IpAddr, buffer: &mut [u8]) -> *mut c_void {
    match address {
        IpAddr::V4(address) => buffer[..4].copy_from_slice(&address.octets()),
        IpAddr::V6(address) => buffer.copy_from_slice(&address.octets()),
    }
    buffer.as_mut_ptr().cast()
}

fn set_addresses(record: &Record, info: &mut odp_ipsec_sa_info_t) {
    let (param, buffers) = (&mut info.param.outbound.tunnel, &mut info.outbound.tunnel);
    match record.tunnel {
        Some((source @ IpAddr::V4(_), destination)) => {
            param.ipv4.src_addr = place(source, &mut buffers.ipv4.src_addr);
            param.ipv4.dst_addr = place(destination, &mut buffers.ipv4.dst_addr);
        }
        Some((source, destination)) => {
            param.ipv6.src_addr = place(source, &mut buffers.ipv6.src_addr);
            param.ipv6.dst_addr = place(destination, &mut buffers.ipv6.dst_addr);
        }
        None => {}
    }
    if let IpsecLookup::SpiAndDestination(address) = record.lookup {
        let buffer = &mut info.inbound.lookup_param.dst_addr;
        info.param.inbound.lookup_param.dst_addr = place(address, buffer);
    }
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_sa_info(sa: odp_ipsec_sa_t, mut info: Out<odp_ipsec_sa_info_t>) -> c_int {
    run("odp_ipsec_sa_info", || {
        with_record(sa, |record| {
            let state = sa_from_c(sa)?.info()?;
            let info = info.zeroed()?;
            info.param = record.param;
            set_addresses(record, info);
            match state.direction {
                IpsecDirection::Inbound => {
                    info.inbound.antireplay_ws = state.replay_window;
                    info.inbound.antireplay_window_top = state.sequence;
                }
                IpsecDirection::Outbound => {
                    info.outbound.seq_num = state.sequence;
                    info.param.outbound.mtu = state.mtu;
                }
            }
            Ok(0)
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_sa_print(sa: odp_ipsec_sa_t) {
    run("odp_ipsec_sa_print", || {
        with_record(sa, |record| {
            let (sa, crypto) = (sa_from_c(sa)?, &record.param.crypto);
            let (cipher, auth) = (cipher_from_c(crypto.cipher_alg)?, auth_from_c(crypto.auth_alg)?);
            print(format_args!("{sa:?}: {cipher}, {auth}\n{:#?}\n{:?}", sa.info()?, sa.stats()?));
            Ok(())
        })
    })
}

fn stats_to_c(counted: &IpsecStats) -> odp_ipsec_stats_t {
    let errors = |bit| {
        let kinds = IpsecError::ALL.iter().filter(|&&error| ErrorBit::of(error) == bit);
        kinds.map(|&error| counted.errors(error)).sum()
    };
    odp_ipsec_stats_t {
        success: counted.packets,
        success_bytes: counted.bytes,
        proto_err: errors(ErrorBit::Protocol),
        auth_err: errors(ErrorBit::Authentication),
        antireplay_err: errors(ErrorBit::Replay),
        alg_err: errors(ErrorBit::Algorithm),
        mtu_err: errors(ErrorBit::Mtu),
        hard_exp_bytes_err: errors(ErrorBit::HardBytes),
        hard_exp_pkts_err: errors(ErrorBit::HardPackets),
    }
}

fn stats_of(sa: odp_ipsec_sa_t) -> Outcome<odp_ipsec_stats_t> {
    Ok(stats_to_c(&sa_from_c(sa)?.stats()?))
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_stats(sa: odp_ipsec_sa_t, mut stats: Out<odp_ipsec_stats_t>) -> c_int {
    run("odp_ipsec_stats", || {
        *stats.zeroed()? = stats_of(sa)?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_stats_multi(
    sa: *mut odp_ipsec_sa_t,
    stats: *mut odp_ipsec_stats_t,
    num: c_int,
) -> c_int {
    run("odp_ipsec_stats_multi", || {
        require(num <= 0 || !(sa.is_null() || stats.is_null()), "an array is null")?;
        // SAFETY: C passes `num` handles.
        for (index, &sa) in unsafe { array(sa, num) }.iter().enumerate() {
            // SAFETY: C has room for `num` results.
            unsafe { stats.add(index).write(stats_of(sa)?) };
        }
        Ok(0)
    })
}

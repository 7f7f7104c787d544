//! The operations on packets: synchronous, asynchronous and inline.

use std::mem::ManuallyDrop;

use odp::api::ipsec::{IpsecSaId, IpsecSas};

use super::arguments::{Arguments, limit, with_arguments, with_sas};
use super::sa::{id_to_c, with_record};
use crate::event::BURST;
use crate::ipsec_config::{IPSEC, Setup, has_events};
use crate::prelude::*;

const MAX_OUTER_HEADER_LEN: usize = 256;
const NOT_SYNCHRONOUS: &str = "this direction's mode is not ODP_IPSEC_OP_MODE_SYNC";
const NO_EVENTS: &str = "this direction's mode is neither asynchronous nor inline";

/// Copies `count` handles to the array for the results, where the packets are then transformed.
///
/// # Safety
/// Both arrays have that many places, and the first has packets in them.
#[inline(always)]
unsafe fn in_place<'a>(
    pkt_in: *const odp_packet_t,
    pkt_out: *mut odp_packet_t,
    count: usize,
) -> &'a mut [Packet] {
    // SAFETY: the caller's promise; a valid handle is its packet's word. The arrays may be the same.
    unsafe {
        match count {
            0 => return &mut [],
            // On its own, it compiles to a move and not a call.
            1 => pkt_out.copy_from(pkt_in, 1),
            _ => pkt_out.copy_from(pkt_in, count),
        }
        let handles = array(pkt_out, count);
        assert!(handles.iter().all(Word::is_valid), "the handle is the invalid one");
        std::slice::from_raw_parts_mut(pkt_out.cast(), count)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_in(
    pkt_in: *const odp_packet_t,
    num_in: c_int,
    pkt_out: *mut odp_packet_t,
    num_out: &mut c_int,
    param: &odp_ipsec_in_param_t,
) -> c_int {
    run("odp_ipsec_in", || {
        let setup = IPSEC.setup()?;
        require(setup.inbound_mode == ODP_IPSEC_OP_MODE_SYNC, NOT_SYNCHRONOUS)?;
        let count = limit(num_in.min(*num_out));
        // SAFETY: C passes the SAs and the packets that it counts, and has room for `num_out`.
        let taken = unsafe {
            with_sas((param.sa, param.num_sa), (num_in, count), |sas| {
                Ok(setup.ipsec.inbound_in_place(in_place(pkt_in, pkt_out, count), sas))
            })
        }?;
        *num_out = taken as c_int;
        Ok(*num_out)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_out(
    pkt_in: *const odp_packet_t,
    num_in: c_int,
    pkt_out: *mut odp_packet_t,
    num_out: &mut c_int,
    param: &odp_ipsec_out_param_t,
) -> c_int {
    run("odp_ipsec_out", || {
        let setup = IPSEC.setup()?;
        require(setup.outbound_mode == ODP_IPSEC_OP_MODE_SYNC, NOT_SYNCHRONOUS)?;
        let count = limit(num_in.min(*num_out));
        // SAFETY: C passes the SAs, options and packets that it counts, and has room for `num_out`.
        let taken = unsafe {
            with_arguments(param, (num_in, count), |given| {
                let packets = in_place(pkt_in, pkt_out, count);
                Ok(setup.ipsec.outbound_in_place(packets, given.sas, given.options))
            })
        }?;
        *num_out = taken as c_int;
        Ok(*num_out)
    })
}

/// Lets `take` have packets from the front of an array. Returns how many it took, and why no more.
///
/// # Safety
/// There are `count` packets, which is no more than [`BURST`].
#[inline(always)]
unsafe fn offer(
    packets: *const odp_packet_t,
    count: usize,
    take: impl FnOnce(&mut Batch<Packet>) -> Result<(), Reason>,
) -> (usize, Result<(), Reason>) {
    // It is never dropped, since what is not taken is still C's.
    let mut burst = ManuallyDrop::new(Burst::<Packet, BURST>::new());
    // SAFETY: the caller's promise, and C gives up those that are taken.
    burst.fill_from(unsafe { array(packets, count).iter().map(|packet| packet.take()) });
    let outcome = take(&mut burst);
    (count - burst.len(), outcome)
}

/// A call fails only if it has taken nothing, and trying again would not help.
#[inline]
fn taken_to_c((taken, outcome): (usize, Result<(), Reason>)) -> Outcome<c_int> {
    match outcome {
        Err(reason) if taken == 0 && !matches!(reason, Reason::Full | Reason::PoolEmpty) => {
            Err(reason.into())
        }
        _ => Ok(taken as c_int),
    }
}

/// Only a look-up needs the configuration to have one. Else the first SA's queue stands in.
#[inline]
fn default_queue(setup: &Setup, sas: IpsecSas) -> Outcome<Queue> {
    if setup.default_queue.is_valid() {
        return Ok(*setup.default_queue);
    }
    let first = sas.of(0).ok_or_else(|| invalid("a look-up needs a default_queue"))?;
    with_record(id_to_c(Some(first)), |record| Ok(*record.param.dest_queue.valid()?))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_in_enq(
    pkt: *const odp_packet_t,
    num: c_int,
    param: &odp_ipsec_in_param_t,
) -> c_int {
    run("odp_ipsec_in_enq", || {
        let setup = IPSEC.setup()?;
        require(has_events(setup.inbound_mode), NO_EVENTS)?;
        let count = limit(num);
        // SAFETY: C passes the SAs and the packets that it counts.
        unsafe {
            with_sas((param.sa, param.num_sa), (num, count), |sas| {
                let default_queue = default_queue(setup, sas)?;
                let take = |burst: &mut _| setup.ipsec.inbound_async(burst, sas, default_queue);
                taken_to_c(offer(pkt, count, take))
            })
        }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_out_enq(
    pkt: *const odp_packet_t,
    num: c_int,
    param: &odp_ipsec_out_param_t,
) -> c_int {
    run("odp_ipsec_out_enq", || {
        let setup = IPSEC.setup()?;
        require(has_events(setup.outbound_mode), NO_EVENTS)?;
        let count = limit(num);
        // SAFETY: C passes the SAs, options and packets that it counts.
        unsafe {
            with_arguments(param, (num, count), |given| {
                let take =
                    |burst: &mut _| setup.ipsec.outbound_async(burst, given.sas, given.options);
                taken_to_c(offer(pkt, count, take))
            })
        }
    })
}

/// How many of the first packets leave by the same output with the same header, and that output. An
/// SA keeps to one output, so that its packets stay in order.
fn next_run(
    params: &[odp_ipsec_out_inline_param_t],
    sas: IpsecSas,
) -> Outcome<(usize, IpsecOutput)> {
    let first = &params[0];
    if !first.pktio.is_valid() {
        return absent("traffic manager, so an inline packet needs a pktio");
    }
    let fits =
        first.outer_hdr.len as usize <= MAX_OUTER_HEADER_LEN || first.outer_hdr.ptr.is_null();
    require(fits, "the outer header is longer than 256 bytes")?;
    let outputs = &first.pktio.inline_outputs;
    let output_of = |packet| outputs.pick(sas.of(packet).map_or(0, IpsecSaId::index));
    let route = |packet: usize| {
        let odp_ipsec_out_inline_param_t { pktio, outer_hdr, .. } = params[packet];
        (pktio.as_ptr(), outer_hdr.ptr, outer_hdr.len, output_of(packet))
    };
    let output =
        output_of(0).ok_or_else(|| invalid("the port has not started with outbound_ipsec"))?;
    Ok(((0..params.len()).take_while(|&packet| route(packet) == route(0)).count(), output))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_out_inline(
    pkt: *const odp_packet_t,
    num: c_int,
    param: &odp_ipsec_out_param_t,
    inline_param: *const odp_ipsec_out_inline_param_t,
) -> c_int {
    run("odp_ipsec_out_inline", || {
        let setup = IPSEC.setup()?;
        let is_inline = setup.outbound_mode == ODP_IPSEC_OP_MODE_INLINE;
        require(is_inline, "the outbound mode is not ODP_IPSEC_OP_MODE_INLINE")?;
        require(!inline_param.is_null(), "inline_param is null")?;
        // SAFETY: C passes inline parameters for each packet.
        let params = unsafe { array(inline_param, limit(num)) };
        let send_all = |all: Arguments| {
            let mut done = 0;
            while done < params.len() {
                let given = all.skip(done);
                let (count, output) = match next_run(&params[done..], given.sas) {
                    Err(_) if done != 0 => break,
                    run => run?,
                };
                let header = params[done].outer_hdr;
                // It may lie in the packet, which the operation changes.
                let mut copy = Burst::<u8, MAX_OUTER_HEADER_LEN>::new();
                let header = (!header.ptr.is_null()).then(|| {
                    // SAFETY: C passes a header of that length.
                    copy.fill_from(unsafe { array(header.ptr, header.len) }.iter().copied());
                    &copy[..]
                });
                let take = |burst: &mut _| {
                    setup.ipsec.outbound_inline(burst, given.sas, given.options, output, header)
                };
                // SAFETY: C passes `num` packets, and the run lies among them.
                let (taken, outcome) = unsafe { offer(pkt.add(done), count, take) };
                done += taken;
                if taken < count {
                    return taken_to_c((done, outcome));
                }
            }
            Ok(done as c_int)
        };
        // SAFETY: C passes the SAs and the options that it counts.
        unsafe { with_arguments(param, (num, params.len()), send_all) }
    })
}

//! Events of any type.

use std::mem::ManuallyDrop;

use odp::api::UserArea;

use crate::pool::POOLS;
use crate::prelude::*;

/// The most events that one call moves.
pub const BURST: usize = 256;

/// Runs `fill` on a burst with room for `num`, and gives what it got to C.
///
/// # Safety
/// `into` has room for `num` handles.
#[inline(always)]
pub unsafe fn receive<T>(
    into: *mut Word<T>,
    num: c_int,
    fill: impl FnOnce(&mut Batch<T>) -> Outcome<()>,
) -> Outcome<c_int> {
    let mut burst = ManuallyDrop::new(Burst::<T, BURST>::with_capacity(num.max(0) as usize));
    let filled = fill(&mut burst);
    let handles = burst.as_ptr().cast();
    // SAFETY: there are at most `num`, each handle is the event's word, and C takes them over.
    unsafe {
        match burst.len() {
            0 => {}
            // On its own, it compiles to a move and not a call.
            1 => into.copy_from_nonoverlapping(handles, 1),
            count => into.copy_from_nonoverlapping(handles, count),
        }
    }
    filled?;
    Ok(burst.len() as c_int)
}

/// Allocates up to `num` events, in as many bursts as that takes.
///
/// # Safety
/// `into` has room for `num` handles.
#[inline]
pub unsafe fn allocate<T>(
    into: *mut Word<T>,
    num: c_int,
    alloc: impl Fn(&mut Batch<T>) -> Result<(), Reason>,
) -> c_int {
    let mut done = 0;
    let mut has_more = true;
    while done < num && has_more {
        let rest = into.wrapping_add(done as usize);
        let fill = |burst: &mut Batch<T>| {
            has_more = alloc(burst).is_ok();
            Ok(())
        };
        // SAFETY: `rest` is what remains of the caller's room.
        done += unsafe { receive(rest, num - done, fill) }.unwrap_or(0);
    }
    done
}

/// The invalid handle for a host's pool that has not been wrapped.
pub fn pool_of(event: odp_event_t) -> odp_pool_t {
    match skin::pool_index(&event) {
        Some(index) => POOLS.at(index),
        None => Entry::INVALID,
    }
}

pub fn type_to_c(event_type: EventType) -> odp_event_type_t {
    match event_type {
        EventType::Packet => ODP_EVENT_PACKET,
        EventType::Buffer => ODP_EVENT_BUFFER,
        EventType::Timeout => ODP_EVENT_TIMEOUT,
        EventType::TransmitCompletion => ODP_EVENT_PACKET_TX_COMPL,
        EventType::IpsecStatus => ODP_EVENT_IPSEC_STATUS,
        EventType::DmaTransfer => ODP_EVENT_DMA_COMPL,
        _ => ODP_EVENT_VECTOR,
    }
}

fn is_packet_vector(vector: odp_event_t) -> bool {
    let pool = pool_of(vector);
    pool.is_valid() && pool.param.type_ == ODP_POOL_VECTOR
}

fn type_of(event: odp_event_t) -> odp_event_type_t {
    match type_to_c(event.event_type()) {
        ODP_EVENT_VECTOR if is_packet_vector(event) => ODP_EVENT_PACKET_VECTOR,
        other => other,
    }
}

fn subtype_of(event: odp_event_t) -> odp_event_subtype_t {
    match event.event_type() {
        EventType::Packet => match skin::subtype(&event.cast()) {
            skin::Subtype::Basic => ODP_EVENT_PACKET_BASIC,
            skin::Subtype::Crypto => ODP_EVENT_PACKET_CRYPTO,
            skin::Subtype::Ipsec => ODP_EVENT_PACKET_IPSEC,
        },
        _ => ODP_EVENT_NO_SUBTYPE,
    }
}

/// Whether the handle is valid and of this type.
pub fn has_type(event: odp_event_t, wanted: odp_event_type_t) -> bool {
    event.is_valid() && type_of(event) == wanted
}

/// `None` for an event that has no user area.
#[inline]
fn with_user_area<R>(event: odp_event_t, work: impl FnOnce(&mut dyn UserArea) -> R) -> Option<R> {
    Some(match event.event_type() {
        EventType::Packet => work(&mut *event.cast::<Packet>()),
        EventType::Buffer => work(&mut *event.cast::<Buffer>()),
        EventType::Timeout => work(&mut *event.cast::<Timeout>()),
        EventType::Vector => work(&mut *event.cast::<Vector>()),
        EventType::DmaTransfer => work(&mut *event.cast::<DmaTransfer>()),
        _ => return None,
    })
}

#[unsafe(no_mangle)]
extern "C" fn odprs_vector_type(event: odp_event_t) -> odp_event_type_t {
    type_of(event)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_event_types_multi(
    event: *const odp_event_t,
    types: *mut odp_event_type_t,
    subtypes: *mut odp_event_subtype_t,
    num: c_int,
) {
    // SAFETY: C passes `num` events.
    let events = unsafe { array(event, num) }.iter().copied();
    // SAFETY: C has room for `num` types.
    unsafe { write_array(types, num, events.clone().map(type_of)) };
    // SAFETY: C passes null, or has room for `num` subtypes.
    unsafe { write_array(subtypes, num, events.map(subtype_of)) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_event_type_multi(
    event: *const odp_event_t,
    num: c_int,
    first: Out<odp_event_type_t>,
) -> c_int {
    // SAFETY: C passes at least one event.
    let first_type = type_of(unsafe { *event });
    first.set(first_type);
    // SAFETY: C passes `num` events.
    let events = unsafe { array(event, num) };
    events.iter().take_while(|&&event| type_of(event) == first_type).count() as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_event_filter_packet(
    event: *const odp_event_t,
    packet: *mut odp_packet_t,
    remain: *mut odp_event_t,
    num: c_int,
) -> c_int {
    let mut packets = 0;
    // One by one, since an output may be the input.
    for index in 0..num.max(0) as usize {
        // SAFETY: C passes `num` events.
        let event = unsafe { event.add(index).read() };
        if event.event_type() == EventType::Packet {
            // SAFETY: C has room for `num` packets, and no more than `index` have been written.
            unsafe { packet.add(packets).write(event.cast()) };
            packets += 1;
        } else {
            // SAFETY: the same for the other events.
            unsafe { remain.add(index - packets).write(event) };
        }
    }
    packets as c_int
}

#[unsafe(no_mangle)]
extern "C" fn odprs_event_pool(event: odp_event_t) -> odp_pool_t {
    // ODP names no pool for these.
    let is_hidden = matches!(event.event_type(), EventType::Timeout | EventType::DmaTransfer);
    if is_hidden { Entry::INVALID } else { pool_of(event) }
}

#[unsafe(no_mangle)]
extern "C" fn odprs_event_user_area(event: odp_event_t, flag: Out<c_int>) -> *mut c_void {
    let has_flag = matches!(event.event_type(), EventType::Packet | EventType::Vector);
    flag.set(-1);
    let area = with_user_area(event, |event| {
        if has_flag {
            flag.set(event.user_flag().into());
        }
        let area = event.user_area_mut();
        if area.is_empty() { null_mut() } else { area.as_mut_ptr().cast() }
    });
    area.unwrap_or(null_mut())
}

#[unsafe(no_mangle)]
extern "C" fn odprs_event_user_flag_set(event: odp_event_t, val: c_int) {
    with_user_area(event, |event| event.set_user_flag(val != 0));
}

#[unsafe(no_mangle)]
extern "C" fn odp_event_is_valid(event: odp_event_t) -> c_int {
    let has_no_pool =
        || matches!(event.event_type(), EventType::TransmitCompletion | EventType::IpsecStatus);
    (event.is_valid() && (has_no_pool() || pool_of(event).is_valid())).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_event_free(event: odp_event_t) {
    // SAFETY: C gives the event up.
    drop(unsafe { event.take() })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odprs_free_multi(events: *const c_void, num: c_int) {
    // SAFETY: C passes `num` handles, each of which is an event's word.
    let events = unsafe { array(events.cast(), num) };
    // SAFETY: C gives them up.
    unsafe { skin::free(events) }
}

#[unsafe(no_mangle)]
extern "C" fn odp_event_flow_id(event: odp_event_t) -> u32 {
    skin::flow_id(&event)
}

#[unsafe(no_mangle)]
extern "C" fn odp_event_flow_id_set(mut event: odp_event_t, flow_id: u32) {
    event.set_flow_id(flow_id)
}

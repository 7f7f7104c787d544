//! A port's part in transmit requests: its settings and LSO profiles, and what it reports.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use odp::api::PktioCapability;
use skin::transmit::Cutting;

use super::direct::send;
use super::port::{PORTS, Port};
use crate::packet::meta::set_payload_offset;
use crate::packet::request::{change_request, completion_id};
use crate::prelude::*;

/// The least that stands between an Ethernet header and a payload, with any protocol but a custom one.
const IPV4_HEADER: usize = 20;
/// With the longest headers, a segment of this payload is still an IP packet.
const MAX_PAYLOAD: usize = u16::MAX as usize - u8::MAX as usize;

pub fn set_capability(capa: &mut odp_pktio_capability_t, can: &PktioCapability) {
    capa.config.enable_lso = true;
    capa.config.tx_compl.set_mode_event(1);
    capa.config.tx_compl.set_mode_poll(1);
    capa.config.tx_compl.max_compl_id = u16::MAX.into();
    capa.max_tx_aging_tmo_ns = nanos(TransmitRequest::MAX_AGE);
    capa.free_ctrl.set_dont_free(1);

    let completion = &mut capa.tx_compl;
    (completion.queue_type_sched, completion.queue_type_plain) = (true, true);
    completion.set_mode_all(1);
    completion.set_mode_event(1);
    completion.set_mode_poll(1);
    completion.max_compl_id = u16::MAX.into();

    let lso = &mut capa.lso;
    lso.max_profiles = narrow(LsoProfile::MAX_PER_PORT);
    lso.max_profiles_per_pktio = lso.max_profiles;
    lso.max_packet_segments = narrow(skin::transmit::MAX_PACKET_SEGMENTS);
    lso.max_segments = narrow(LargeSend::MAX_SEGMENTS);
    lso.max_payload_len = narrow(can.max_mtu.saturating_sub(IPV4_HEADER).min(MAX_PAYLOAD));
    lso.max_payload_offset = u8::MAX.into();
    lso.max_num_custom = LsoProfile::MAX_FIELDS as u8;
    lso.mod_op.set_add_segment_num(1);
    lso.mod_op.set_add_payload_len(1);
    lso.mod_op.set_add_payload_offset(1);
    lso.mod_op.set_write_bits(1);
    lso.proto.set_custom(1);
    lso.proto.set_ipv4(1);
    lso.proto.set_tcp_ipv4(1);
    lso.proto.set_tcp_ipv6(1);
}

pub fn features(config: &odp_pktio_config_t) -> Outcome<TransmitFeatures> {
    // SAFETY: both of the union's members are integers.
    let (output, completion) = (unsafe { config.pktout.bit }, config.tx_compl);
    if completion.mode_poll() != 0 {
        completion_id(completion.max_compl_id)?;
    }
    let has_events = completion.mode_event() != 0 || output.tx_compl_ena() != 0;
    let mut features = TransmitFeatures::empty();
    features.set(TransmitFeatures::COMPLETION_EVENTS, has_events);
    features.set(TransmitFeatures::COMPLETION_POLLING, completion.mode_poll() != 0);
    features.set(TransmitFeatures::TIMESTAMPS, output.ts_ena() != 0);
    features.set(TransmitFeatures::AGEING, output.aging_ena() != 0);
    features.set(TransmitFeatures::PROTO_STATS, output.proto_stats_ena() != 0);
    Ok(features)
}

fn index_of(pktio: odp_pktio_t) -> Outcome<u16> {
    Ok(PORTS.slots.index(pktio)? as u16)
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_tx_compl_done(pktio: odp_pktio_t, compl_id: u32) -> c_int {
    run("odp_packet_tx_compl_done", || {
        Ok(skin::transmit::is_done(index_of(pktio)?, completion_id(compl_id)?).into())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_pktout_ts_read(pktio: odp_pktio_t, ts: Out<odp_time_t>) -> c_int {
    run("odp_pktout_ts_read", || {
        let Some(time) = skin::transmit::take_timestamp(index_of(pktio)?) else { return Ok(1) };
        ts.set(odp_time_t { u64_: time.as_nanos() });
        Ok(0)
    })
}

/// What a profile's handle stands for.
#[derive(Clone, Copy)]
struct ProfileId {
    port: usize,
    /// Its place in the port's list.
    index: usize,
}

impl ProfileId {
    fn to_c(self) -> odp_lso_profile_t {
        std::ptr::without_provenance_mut(1 + self.port * LsoProfile::MAX_PER_PORT + self.index)
    }

    fn from_c(profile: odp_lso_profile_t) -> Outcome<Self> {
        let number = profile.addr().wrapping_sub(1);
        let (port, index) = (number / LsoProfile::MAX_PER_PORT, number % LsoProfile::MAX_PER_PORT);
        let pktio = PORTS.slots.at(port);
        let exists = pktio.is_valid() && pktio.lso_profiles.load(Relaxed) & 1 << index != 0;
        require(exists, "the LSO profile is not one that exists")?;
        Ok(Self { port, index })
    }
}

fn custom_fields(param: &odp_lso_profile_param_t) -> Outcome<Vec<LsoField>> {
    let given = param.custom.field.get(..param.custom.num_custom.into());
    let mut fields = Vec::new();
    for field in given.ok_or_else(|| invalid("num_custom is above max_num_custom"))? {
        let offset = field.offset.try_into();
        let offset = offset.map_err(|_| invalid("a field lies behind max_payload_offset"))?;
        let (size, bits) = (field.size, field.write_bits);
        let bits = [bits.first_seg, bits.middle_seg, bits.last_seg];
        fields.push(match field.mod_op {
            ODP_LSO_ADD_SEGMENT_NUM => LsoField::SegmentNumber { offset, size },
            ODP_LSO_ADD_PAYLOAD_LEN => LsoField::PayloadLen { offset, size },
            ODP_LSO_ADD_PAYLOAD_OFFSET => LsoField::PayloadOffset { offset, size },
            ODP_LSO_WRITE_BITS => {
                require(size == 1, "a field of ODP_LSO_WRITE_BITS has the size 1")?;
                let (masks, values) = (bits.map(|one| one.mask[0]), bits.map(|one| one.value[0]));
                LsoField::Bits { offset, masks, values }
            }
            _ => return Err(invalid("a field's operation is unknown")),
        });
    }
    Ok(fields)
}

fn profile_from_c(param: &odp_lso_profile_param_t) -> Outcome<LsoProfile> {
    let is_custom = param.lso_proto == ODP_LSO_PROTO_CUSTOM;
    require(is_custom || param.custom.num_custom == 0, "only a custom profile has fields")?;
    match param.lso_proto {
        ODP_LSO_PROTO_CUSTOM => Ok(LsoProfile::Custom(custom_fields(param)?)),
        ODP_LSO_PROTO_IPV4 => Ok(LsoProfile::Ipv4),
        ODP_LSO_PROTO_TCP_IPV4 => Ok(LsoProfile::TcpIpv4),
        ODP_LSO_PROTO_TCP_IPV6 => Ok(LsoProfile::TcpIpv6),
        ODP_LSO_PROTO_IPV6 | ODP_LSO_PROTO_SCTP_IPV4 | ODP_LSO_PROTO_SCTP_IPV6 => {
            absent("large send for IPv6 fragments or SCTP")
        }
        _ => Err(invalid("lso_proto names no protocol")),
    }
}

#[unsafe(no_mangle)]
extern "C" fn odp_lso_profile_param_init(param: Out<odp_lso_profile_param_t>) {
    run("odp_lso_profile_param_init", || param.clear())
}

#[unsafe(no_mangle)]
extern "C" fn odp_lso_profile_create(
    pktio: odp_pktio_t,
    param: &odp_lso_profile_param_t,
) -> odp_lso_profile_t {
    run("odp_lso_profile_create", || {
        let (port, profile) = (pktio.valid()?, profile_from_c(param)?);
        require(port.allows_lso.load(Relaxed), "the port is not configured with enable_lso")?;
        let index = Cell::new(0);
        let add = |config: &mut PktioConfig| {
            index.set(port.lso_profiles.load(Relaxed).trailing_ones() as usize);
            match config.lso_profiles.get_mut(index.get()) {
                Some(unused) => *unused = profile,
                None => config.lso_profiles.push(profile),
            }
        };
        port.configure_then(add, |_| {
            port.lso_profiles.fetch_or(1 << index.get(), Relaxed);
            Ok(())
        })?;
        Ok(ProfileId { port: index_of(pktio)?.into(), index: index.get() }.to_c())
    })
}

/// The profiles behind it keep their places, so one that asks nothing of the device fills the gap.
fn remove_profile(port: &Port, index: usize) -> Outcome<()> {
    let others = || port.lso_profiles.load(Relaxed) & !(1 << index);
    let remove = |config: &mut PktioConfig| {
        if let Some(profile) = config.lso_profiles.get_mut(index) {
            *profile = LsoProfile::Custom(Vec::new());
        }
        config.lso_profiles.truncate((u32::BITS - others().leading_zeros()) as usize);
    };
    port.configure_then(remove, |_| {
        port.lso_profiles.store(others(), Relaxed);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_lso_profile_destroy(lso_profile: odp_lso_profile_t) -> c_int {
    run("odp_lso_profile_destroy", || {
        let id = ProfileId::from_c(lso_profile)?;
        remove_profile(&PORTS.slots.at(id.port), id.index)?;
        Ok(0)
    })
}

fn large_send(opt: &odp_packet_lso_opt_t, profile: ProfileId) -> Outcome<LargeSend> {
    let offset = opt.payload_offset.try_into();
    let offset = offset.map_err(|_| invalid("payload_offset is above max_payload_offset"))?;
    require(
        (1..=MAX_PAYLOAD).contains(&(opt.max_payload_len as usize)),
        "max_payload_len is 0, or above its capability",
    )?;
    Ok(LargeSend::new(profile.index as u8, offset, opt.max_payload_len as u16))
}

#[unsafe(no_mangle)]
extern "C" fn odp_packet_lso_request(
    mut pkt: odp_packet_t,
    lso_opt: &odp_packet_lso_opt_t,
) -> c_int {
    run("odp_packet_lso_request", || {
        let how = large_send(lso_opt, ProfileId::from_c(lso_opt.lso_profile)?)?;
        require(usize::from(how.payload_offset) <= pkt.len(), "payload_offset is past the packet")?;
        change_request(&mut pkt, |request| request.large_send = Some(how))?;
        set_payload_offset(&mut pkt, lso_opt.payload_offset);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_pktout_send_lso(
    queue: odp_pktout_queue_t,
    packet: *const odp_packet_t,
    num: c_int,
    lso_opt: Option<&odp_packet_lso_opt_t>,
) -> c_int {
    run("odp_pktout_send_lso", || {
        let mut cutting = Cutting::AsRequested;
        if let Some(opt) = lso_opt {
            let profile = ProfileId::from_c(opt.lso_profile)?;
            let is_own = profile.port == index_of(queue.pktio)?.into();
            require(is_own, "the LSO profile is another port's")?;
            cutting = Cutting::All(large_send(opt, profile)?);
        }
        // SAFETY: C passes `num` packets.
        Ok(unsafe { send(queue, packet, num, cutting) })
    })
}

//! What an IPsec packet or a status event says.

use odp::api::ipsec::{IpsecError, IpsecResult, IpsecWarnings};

use super::sa::id_to_c;
use crate::ipsec_config::IPSEC;
use crate::prelude::*;

// C's warnings have the same bits.
const _: () =
    assert!(IpsecWarnings::SOFT_BYTES.bits() == 1 && IpsecWarnings::SOFT_PACKETS.bits() == 2);

/// The bits of `odp_ipsec_error_t`, in their order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ErrorBit {
    Protocol,
    Lookup,
    Authentication,
    Replay,
    Algorithm,
    Mtu,
    HardBytes,
    HardPackets,
}

impl ErrorBit {
    /// C has fewer kinds of error than Rust.
    pub fn of(error: IpsecError) -> Self {
        match error {
            IpsecError::NoSa => Self::Lookup,
            IpsecError::Authentication => Self::Authentication,
            IpsecError::Replay => Self::Replay,
            IpsecError::Algorithm | IpsecError::NoRoom => Self::Algorithm,
            IpsecError::Mtu => Self::Mtu,
            IpsecError::HardBytes => Self::HardBytes,
            IpsecError::HardPackets | IpsecError::SequenceEnd => Self::HardPackets,
            _ => Self::Protocol,
        }
    }
}

#[inline]
fn warnings_to_c(warnings: IpsecWarnings) -> odp_ipsec_warn_t {
    let mut warn = odp_ipsec_warn_t::default();
    warn.__bindgen_anon_1.all = warnings.bits().into();
    warn
}

#[inline]
fn status_to_c(result: &IpsecResult) -> odp_ipsec_op_status_t {
    let mut error = odp_ipsec_error_t::default();
    error.__bindgen_anon_1.all = match result.error {
        None => 0,
        Some(IpsecError::KeepAlive) if result.sa.is_none() => 1 << ErrorBit::Lookup as u32,
        Some(error) => 1 << ErrorBit::of(error) as u32,
    };
    let mut status = odp_ipsec_op_status_t::default();
    status.__bindgen_anon_1.__bindgen_anon_1.error = error;
    status.__bindgen_anon_1.__bindgen_anon_1.warn = warnings_to_c(result.warnings);
    status
}

/// An inline packet keeps its outer headers as its bytes before the network layer.
#[inline(never)]
fn set_outer_headers(packet: &Packet, to: &mut odp_ipsec_packet_result_t) -> Outcome<()> {
    if IPSEC.setup()?.config.retain_outer.is_some() {
        let len = skin::stored_headers(packet).and_then(|headers| headers.l3_offset).unwrap_or(0);
        let headers = packet.data().get(..len.into()).unwrap_or_default();
        to.outer_hdr.ptr = headers.as_ptr().cast_mut();
        to.outer_hdr.len = narrow(headers.len());
    }
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_result(
    mut result: Out<odp_ipsec_packet_result_t>,
    packet: odp_packet_t,
) -> c_int {
    run("odp_ipsec_result", || {
        let found = packet.valid()?.ipsec_result();
        let found = found.ok_or_else(|| invalid("the packet is not the result of IPsec"))?;
        let result = result.zeroed()?;
        result.status = status_to_c(&found);
        result.flag.__bindgen_anon_1.all = found.inline.into();
        result.sa = id_to_c(found.sa);
        result.orig_ip_len = found.original_len;
        if found.inline && found.error.is_none() {
            set_outer_headers(&packet, result)?;
        }
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_status(mut status: Out<odp_ipsec_status_t>, event: odp_event_t) -> c_int {
    run("odp_ipsec_status", || {
        let is_status = event.valid()?.event_type() == EventType::IpsecStatus;
        require(is_status, "the event's type is not ODP_EVENT_IPSEC_STATUS")?;
        let event = event.cast::<IpsecStatus>();
        let status = status.zeroed()?;
        status.id = match event.is_disabled() {
            true => ODP_IPSEC_STATUS_SA_DISABLE,
            false => ODP_IPSEC_STATUS_WARN,
        };
        status.sa = id_to_c(Some(event.sa()));
        status.warn = warnings_to_c(event.warnings());
        Ok(0)
    })
}

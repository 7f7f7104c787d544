//! An SA's parameters, from C's form to Rust's.

use std::net::IpAddr;

use odp::api::crypto::{Auth, Cipher};
use odp::api::ipsec::{
    IpsecDirection, IpsecLimit, IpsecLookup, IpsecMode, IpsecProtocol, IpsecSaParams, OuterFields,
};

use crate::classifier::class_from_c;
use crate::crypto::{auth_from_c, cipher_from_c, key_from_c};
use crate::ipsec_config::{Setup, has_events};
use crate::prelude::*;

pub type Params = IpsecSaParams<Queue>;

/// RFC 3948's, since ODP has no way to name others.
const NAT_PORT: u16 = 4500;

/// Whether the MTU is checked.
#[inline]
pub fn frag_mode_from_c(mode: odp_ipsec_frag_mode_t) -> Outcome<bool> {
    match mode {
        ODP_IPSEC_FRAG_DISABLED => Ok(false),
        ODP_IPSEC_FRAG_CHECK => Ok(true),
        ODP_IPSEC_FRAG_BEFORE | ODP_IPSEC_FRAG_AFTER => absent("fragmentation in IPsec"),
        _ => Err(invalid("frag_mode is unknown")),
    }
}

pub fn ipv4_fields(given: &odp_ipsec_ipv4_param_t) -> OuterFields {
    OuterFields::new().dscp(given.dscp).ttl(given.ttl).dont_fragment(given.df != 0)
}

pub fn ipv6_fields(given: &odp_ipsec_ipv6_param_t) -> OuterFields {
    OuterFields::new().dscp(given.dscp).ttl(given.hlimit).flow_label(given.flabel)
}

/// # Safety
/// The pointer is null, or to `N` bytes.
unsafe fn address<const N: usize>(bytes: *mut c_void) -> Outcome<IpAddr>
where
    IpAddr: From<[u8; N]>,
{
    require(!bytes.is_null(), "an IP address is null")?;
    // SAFETY: the caller's promise.
    Ok(unsafe { bytes.cast::<[u8; N]>().read() }.into())
}

fn limit_from_c(given: odprs_ipsec_limit_t) -> IpsecLimit {
    IpsecLimit::new().bytes(given.bytes).packets(given.packets)
}

/// # Safety
/// The keys are what they say, unless ODP ignores them.
unsafe fn set_algorithms(given: &odp_ipsec_crypto_param_t, to: &mut Params) -> Outcome<()> {
    to.cipher = cipher_from_c(given.cipher_alg)?;
    to.auth = auth_from_c(given.auth_alg)?;
    to.icv_len = given.icv_len as usize;
    // SAFETY: the caller's promise, and only keys that the algorithms need are read.
    let key = |key| unsafe { key_from_c(key) };
    if to.cipher != Cipher::Null {
        to.cipher_key = key(&given.cipher_key)?;
    }
    if to.auth != Auth::Null && to.auth.aead_cipher().is_none() {
        to.auth_key = key(&given.auth_key)?;
    }
    if to.cipher == Cipher::AesCtr || to.cipher.aead_auth().is_some() {
        to.salt = key(&given.cipher_key_extra)?;
    } else if to.auth == Auth::AesGmac {
        to.salt = key(&given.auth_key_extra)?;
    }
    Ok(())
}

fn set_options(given: &odp_ipsec_sa_opt_t, to: &mut Params) {
    to.esn = given.esn() != 0;
    to.udp_ports = (given.udp_encap() != 0).then_some((NAT_PORT, NAT_PORT));
    to.copy_dscp = given.copy_dscp() != 0;
    to.copy_flow_label = given.copy_flabel() != 0;
    to.copy_dont_fragment = given.copy_df() != 0;
    to.decrement_ttl = given.dec_ttl() != 0;
}

/// # Safety
/// A look-up's address is null, or of its IP version.
unsafe fn set_inbound(given: &odp_ipsec_sa_param_t, to: &mut Params) -> Outcome<()> {
    let inbound = &given.inbound;
    if inbound.reassembly_en {
        return absent("reassembly after IPsec");
    }
    let destination = inbound.lookup_param.dst_addr;
    to.lookup = match inbound.lookup_mode {
        ODP_IPSEC_LOOKUP_DISABLED => IpsecLookup::Disabled,
        ODP_IPSEC_LOOKUP_SPI => IpsecLookup::Spi,
        // SAFETY: the caller's promise.
        ODP_IPSEC_LOOKUP_DSTADDR_SPI => IpsecLookup::SpiAndDestination(unsafe {
            match inbound.lookup_param.ip_version {
                ODP_IPSEC_IPV4 => address::<4>(destination)?,
                ODP_IPSEC_IPV6 => address::<16>(destination)?,
                _ => return Err(invalid("the look-up's ip_version is neither 4 nor 6")),
            }
        }),
        _ => return Err(invalid("lookup_mode is unknown")),
    };
    to.replay_window = inbound.antireplay_ws;
    require(inbound.pipeline <= ODP_IPSEC_PIPELINE_CLS, "pipeline is unknown")?;
    if inbound.pipeline == ODP_IPSEC_PIPELINE_CLS && to.queue.is_some() {
        to.class = Some(class_from_c(inbound.dest_cos)?);
    }
    Ok(())
}

/// # Safety
/// A tunnel's addresses are null, or of its IP version.
unsafe fn set_outbound(given: &odp_ipsec_sa_param_t, to: &mut Params) -> Outcome<()> {
    to.check_mtu = frag_mode_from_c(given.outbound.frag_mode)?;
    to.mtu = given.outbound.mtu;
    if to.mode == IpsecMode::Transport {
        return Ok(());
    }
    let odp_ipsec_tunnel_param_t { type_, ipv4, ipv6 } = given.outbound.tunnel;
    // SAFETY: the caller's promise.
    let (source, destination, fields) = unsafe {
        match type_ {
            ODP_IPSEC_TUNNEL_IPV4 => {
                (address::<4>(ipv4.src_addr)?, address::<4>(ipv4.dst_addr)?, ipv4_fields(&ipv4))
            }
            ODP_IPSEC_TUNNEL_IPV6 => {
                (address::<16>(ipv6.src_addr)?, address::<16>(ipv6.dst_addr)?, ipv6_fields(&ipv6))
            }
            _ => return Err(invalid("the tunnel's type is unknown")),
        }
    };
    to.tunnel = Some((source, destination));
    to.outer = fields;
    Ok(())
}

/// # Safety
/// The keys and addresses are what they say, unless ODP ignores them.
pub unsafe fn params_from_c(given: &odp_ipsec_sa_param_t, setup: &Setup) -> Outcome<Params> {
    let (direction, op_mode) = match given.dir {
        ODP_IPSEC_DIR_INBOUND => (IpsecDirection::Inbound, setup.inbound_mode),
        ODP_IPSEC_DIR_OUTBOUND => (IpsecDirection::Outbound, setup.outbound_mode),
        _ => return Err(invalid("the direction is unknown")),
    };
    require(op_mode != ODP_IPSEC_OP_MODE_DISABLED, "IPsec is disabled in this direction")?;
    let mut params = Params::new(direction, given.spi)
        .soft_limit(limit_from_c(given.lifetime.soft_limit))
        .hard_limit(limit_from_c(given.lifetime.hard_limit));
    params.protocol = match given.proto {
        ODP_IPSEC_ESP => IpsecProtocol::Esp,
        ODP_IPSEC_AH => IpsecProtocol::Ah,
        _ => return Err(invalid("the protocol is neither ESP nor AH")),
    };
    params.mode = match given.mode {
        ODP_IPSEC_MODE_TUNNEL => IpsecMode::Tunnel,
        ODP_IPSEC_MODE_TRANSPORT => IpsecMode::Transport,
        _ => return Err(invalid("the mode is neither tunnel nor transport")),
    };
    // A synchronous SA sends no status event, whatever queue it names.
    if has_events(op_mode) {
        require(given.dest_queue.is_valid(), "an asynchronous or inline SA needs a dest_queue")?;
        params.queue = Some(*given.dest_queue);
    }
    set_options(&given.opt, &mut params);
    // SAFETY: the caller's promise.
    unsafe {
        set_algorithms(&given.crypto, &mut params)?;
        match direction {
            IpsecDirection::Inbound => set_inbound(given, &mut params)?,
            IpsecDirection::Outbound => set_outbound(given, &mut params)?,
        }
    }
    Ok(params)
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_sa_param_init(mut param: Out<odp_ipsec_sa_param_t>) {
    run("odp_ipsec_sa_param_init", || {
        let tunnel = &mut param.zeroed()?.outbound.tunnel;
        tunnel.ipv4.ttl = u8::MAX;
        tunnel.ipv6.hlimit = u8::MAX;
        Ok(())
    })
}

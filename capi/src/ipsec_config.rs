//! IPsec's global configuration, which its operations and the inline ports read.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use odp::api::ipsec::{IpsecConfig, IpsecSaId};
use odp::{Error, ErrorKind};

use crate::prelude::*;

pub const MAX_SAS: u32 = 1 << IpsecSaId::INDEX_BITS;

pub static IPSEC: Table<State> = Table::new();

/// All zeros are no configuration and no SAs.
pub struct State {
    is_configured: AtomicBool,
    setup: UnsafeCell<MaybeUninit<Setup>>,
    pub sa_count: AtomicUsize,
}

/// What `odp_ipsec_config` has made.
pub struct Setup {
    pub ipsec: Ipsec,
    pub config: IpsecConfig,
    pub inbound_mode: odp_ipsec_op_mode_t,
    pub outbound_mode: odp_ipsec_op_mode_t,
    pub default_queue: odp_queue_t,
}

impl State {
    #[inline]
    pub fn setup(&self) -> Outcome<&Setup> {
        // Acquire pairs with the Release in `odp_ipsec_config`.
        let is_configured = self.is_configured.load(Ordering::Acquire);
        require(is_configured, "odp_ipsec_config has not been called")?;
        // SAFETY: it has been written, and C does not configure IPsec under another of its calls.
        Ok(unsafe { (*self.setup.get()).assume_init_ref() })
    }

    pub fn has_sas(&self) -> bool {
        self.sa_count.load(Ordering::Relaxed) != 0
    }
}

/// Whether the results of this mode are events.
#[inline]
pub fn has_events(mode: odp_ipsec_op_mode_t) -> bool {
    matches!(mode, ODP_IPSEC_OP_MODE_ASYNC | ODP_IPSEC_OP_MODE_INLINE)
}

/// What a port with `inbound_ipsec` is given. A program that uses no IPsec may set that too, by
/// configuring a port with all of its capability.
pub fn for_inline_input() -> Outcome<Option<IpsecConfig>> {
    let Ok(setup) = IPSEC.setup() else {
        Dpdk::log(LogLevel::Warning, "inbound_ipsec has no effect before odp_ipsec_config");
        return Ok(None);
    };
    let is_inline = setup.inbound_mode == ODP_IPSEC_OP_MODE_INLINE;
    require(is_inline, "inbound_ipsec needs the inbound_mode ODP_IPSEC_OP_MODE_INLINE")?;
    Ok(Some(setup.config))
}

fn layer_from_c(layer: odp_proto_layer_t) -> Outcome<Option<Layer>> {
    Ok(match layer {
        ODP_PROTO_LAYER_NONE => None,
        ODP_PROTO_LAYER_L2 => Some(Layer::L2),
        ODP_PROTO_LAYER_L3 => Some(Layer::L3),
        ODP_PROTO_LAYER_L4 | ODP_PROTO_LAYER_ALL => Some(Layer::L4),
        _ => return Err(invalid(format!("{layer} is the number of no layer"))),
    })
}

fn config_from_c(given: &odp_ipsec_config_t) -> Outcome<IpsecConfig> {
    let inbound = &given.inbound;
    let reassembles = inbound.reassembly.en_ipv4 || inbound.reassembly.en_ipv6;
    if reassembles || inbound.reass_async || inbound.reass_inline {
        return absent("reassembly after IPsec");
    }
    require(inbound.parse_level != ODP_PROTO_LAYER_L2, "parse_level cannot be layer 2")?;
    // SAFETY: both members of each union are integers.
    let (checked, inserted) =
        unsafe { (inbound.chksums.all_chksum, given.outbound.__bindgen_anon_1.all_chksum) };

    let mut config = IpsecConfig::new()
        .check_checksums(Checksums::from_bits_truncate(checked as u8))
        .insert_checksums(Checksums::from_bits_truncate(inserted as u8))
        .stats(given.stats_en)
        .spi_overlap(inbound.lookup.spi_overlap);
    config.parse = layer_from_c(inbound.parse_level)?;
    config.retain_outer = layer_from_c(inbound.retain_outer)?;
    config.failures_as_packets = true;
    if given.vector.enable {
        let pool = given.vector.pool.valid()?.vectors()?;
        config = config.vectors(pool.id(), given.vector.max_size as usize);
    }
    Ok(config)
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_config_init(mut config: Out<odp_ipsec_config_t>) {
    run("odp_ipsec_config_init", || {
        let config = config.zeroed()?;
        config.max_num_sa = MAX_SAS;
        config.inbound.lookup.max_spi = u32::MAX;
        config.inbound.reassembly.max_num_frags = 2;
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_ipsec_config(config: Option<&odp_ipsec_config_t>) -> c_int {
    run("odp_ipsec_config", || {
        let odp = instance()?;
        let given = config.ok_or_else(|| invalid("the configuration is null"))?;
        let (inbound_mode, outbound_mode) = (given.inbound_mode, given.outbound_mode);
        require(
            inbound_mode.max(outbound_mode) <= ODP_IPSEC_OP_MODE_DISABLED,
            "a mode is unknown",
        )?;
        require(given.max_num_sa <= MAX_SAS, "max_num_sa is above the capability")?;
        if IPSEC.has_sas() {
            return Err(Error::new(ErrorKind::Busy, "there are SAs: destroy them first").into());
        }
        let config = config_from_c(given)?;
        let ipsec = odp.ipsec(&config)?;
        let default_queue = given.inbound.default_queue;
        let setup = Setup { ipsec, config, inbound_mode, outbound_mode, default_queue };
        // SAFETY: C makes no other IPsec call meanwhile.
        unsafe { IPSEC.setup.get().write(MaybeUninit::new(setup)) };
        // Release pairs with the Acquire in `setup`.
        IPSEC.is_configured.store(true, Ordering::Release);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_ipsec_print() {
    run("odp_ipsec_print", || {
        instance()?;
        let Ok(setup) = IPSEC.setup() else {
            print("IPsec is not configured");
            return Ok(());
        };
        let name = |mode| ["synchronous", "asynchronous", "inline", "disabled"][mode as usize];
        let (inbound, outbound) = (name(setup.inbound_mode), name(setup.outbound_mode));
        let count = IPSEC.sa_count.load(Ordering::Relaxed);
        print(format_args!(
            "IPsec: inbound is {inbound}, outbound is {outbound}, and there are {count} SAs\n{:#?}",
            setup.config
        ));
        Ok(())
    })
}

//! The SAs and the options of one operation, from C's form to Rust's.

use odp::api::ipsec::{IpsecOptions, IpsecSaId, IpsecSas};

use super::params::{frag_mode_from_c, ipv4_fields, ipv6_fields};
use super::sa::{id_from_c, with_record};
use crate::event::BURST;
use crate::prelude::*;

/// What a call is told about the packets that it takes.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    pub sas: IpsecSas<'a>,
    pub options: &'a [IpsecOptions],
}

impl Arguments<'_> {
    /// The same for the packets from `first` on.
    pub fn skip(self, first: usize) -> Self {
        let sas = match self.sas {
            IpsecSas::Each(each) => IpsecSas::Each(&each[first..]),
            all => all,
        };
        let options = if self.options.len() > 1 { &self.options[first..] } else { self.options };
        Self { sas, options }
    }
}

/// How many of `num` packets one call takes at most.
#[inline]
pub fn limit(num: c_int) -> usize {
    (num.max(0) as usize).min(BURST)
}

/// The items for the first `count` of a call's `num` packets: none, one for all, or one for each.
///
/// # Safety
/// The pointer is null, or has `given` items.
#[inline]
unsafe fn items<'a, T>(items: *const T, given: c_int, num: c_int, count: usize) -> Option<&'a [T]> {
    let is_sound = given == 0 || (given == 1 || given == num) && !items.is_null();
    // SAFETY: the caller's promise.
    is_sound.then(|| unsafe { array(items, given.min(count as c_int)) })
}

/// Gives `work` the SAs of the first `count` of `num` packets. With none, they are looked up.
///
/// # Safety
/// The pointer is null, or has `num_sa` handles.
#[inline(always)]
pub unsafe fn with_sas<R>(
    (sa, num_sa): (*const odp_ipsec_sa_t, c_int),
    (num, count): (c_int, usize),
    work: impl FnOnce(IpsecSas) -> Outcome<R>,
) -> Outcome<R> {
    // SAFETY: the caller's promise.
    let handles = unsafe { items(sa, num_sa, num, count) };
    let mut ids = Burst::<IpsecSaId, BURST>::new();
    work(match handles {
        None => return Err(invalid("num_sa is not 0, 1 or the number of packets, or sa is null")),
        Some([]) => IpsecSas::Lookup,
        Some(&[one]) => IpsecSas::One(id_from_c(one)?),
        Some(each) => {
            for &handle in each {
                ids.fill_from([id_from_c(handle)?]);
            }
            IpsecSas::Each(&ids)
        }
    })
}

fn options_from_c(given: &odp_ipsec_out_opt_t, sa: odp_ipsec_sa_t) -> Outcome<IpsecOptions> {
    // SAFETY: both of the union's members are integers.
    let flags = unsafe { given.__bindgen_anon_1.flag };
    let mut options = IpsecOptions::new().dummy(flags.tfc_dummy() != 0);
    if flags.frag_mode() != 0 {
        options.check_mtu = Some(frag_mode_from_c(given.frag_mode)?);
    }
    if flags.tfc_pad() != 0 || options.dummy {
        options.tfc_padding = given.tfc_pad_len;
    }
    if flags.ip_param() != 0 {
        let tunnel = with_record(sa, |record| Ok(record.tunnel))?;
        // SAFETY: C sets the member of its SA's IP version.
        options.outer = tunnel.map(|(source, _)| unsafe {
            match source.is_ipv4() {
                true => ipv4_fields(&given.__bindgen_anon_2.ipv4),
                false => ipv6_fields(&given.__bindgen_anon_2.ipv6),
            }
        });
    }
    Ok(options)
}

/// Each packet gets options of its own unless all have the same SA too, since the meaning of C's
/// depends on the SA.
///
/// # Safety
/// The parameters have as many SAs as they say, which is 1 or at least `count`; and so for options.
#[inline(never)]
unsafe fn convert_options(
    param: &odp_ipsec_out_param_t,
    (num, count): (c_int, usize),
    into: &mut Batch<IpsecOptions>,
) -> Outcome<()> {
    // SAFETY: the caller's promise.
    let (given, sas) = unsafe {
        (items(param.opt, param.num_opt, num, count), items(param.sa, param.num_sa, num, count))
    };
    let (Some(given), Some(sas)) = (given, sas) else {
        return Err(invalid("num_opt is not 0, 1 or the number of packets, or opt is null"));
    };
    let pairs = given.iter().cycle().zip(sas.iter().cycle());
    for (given, &sa) in pairs.take(given.len().max(sas.len())) {
        into.fill_from([options_from_c(given, sa)?]);
    }
    Ok(())
}

/// Gives `work` the SAs and the options of the first `count` of `num` outbound packets.
///
/// # Safety
/// The parameters have as many SAs and options as they say.
#[inline(always)]
pub unsafe fn with_arguments<R>(
    param: &odp_ipsec_out_param_t,
    counts: (c_int, usize),
    work: impl FnOnce(Arguments) -> Outcome<R>,
) -> Outcome<R> {
    require(param.num_sa != 0, "num_sa is 0, but an outbound packet needs an SA")?;
    // SAFETY: the caller's promise, and `with_sas` has checked the number of SAs.
    unsafe {
        with_sas(
            (param.sa, param.num_sa),
            counts,
            #[inline(always)]
            |sas| {
                let mut options = Burst::<IpsecOptions, BURST>::new();
                if param.num_opt != 0 {
                    convert_options(param, counts, &mut options)?;
                }
                work(Arguments { sas, options: &options })
            },
        )
    }
}

//! Inbound processing: find the SAs, check, authenticate and decrypt, move the windows, strip, count.

use odp_api::Burst;
use odp_api::ipsec::{IpsecConfig, IpsecError, IpsecSas};

use super::locate::Finder;
use super::result::{self, Failures};
use super::sa::Sa;
use super::table::Reading;
use super::work::{BURST, Work, for_each_run};
use super::{decapsulate, frame, locate, transform};
use crate::event::Packet;

/// What an inbound burst is told besides its packets.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub sas: IpsecSas<'a>,
    /// The place of the burst's first packet there.
    pub first: usize,
    /// Whether the packets come straight from a port. Those with no SA then fail with no result and
    /// no count, and the others keep the outer headers that the configuration asks for.
    pub is_inline: bool,
    /// Whether a look-up has already missed, so that an SA which has come since must not be found.
    pub has_missed: bool,
}

impl<'a> Request<'a> {
    #[inline]
    pub fn new(sas: IpsecSas<'a>) -> Self {
        Self { sas, first: 0, is_inline: false, has_missed: false }
    }
}

/// Checks and strips up to [`BURST`] packets in place, none of which is a static reference, and gives
/// each its result.
pub fn process(
    config: &IpsecConfig,
    reading: &Reading,
    packets: &mut [Packet],
    request: &Request,
) -> Failures {
    assert!(packets.len() <= BURST);
    frame::prefetch(packets);
    let mut works: Burst<Work, BURST> = Burst::new();
    works.fill_from(std::iter::repeat_n(Work::default(), packets.len()));
    let is_given = request.sas != IpsecSas::Lookup;
    for (packet, work) in packets.iter_mut().zip(works.iter_mut()) {
        work.attempt(|work| locate::headers(packet, is_given, work));
    }
    let has_one_sa = packets.len() == 1 || matches!(request.sas, IpsecSas::One(_));
    let is_scattered = !has_one_sa && reading.is_large();
    if is_scattered {
        prefetch_sas(reading, packets, &works, request);
    }

    let mut sas: Burst<Option<&Sa>, BURST> = Burst::new();
    let mut finder = Finder::new(reading);
    for (index, (packet, work)) in packets.iter_mut().zip(works.iter_mut()).enumerate() {
        let found = match is_given {
            true => finder.named(request.sas.of(request.first + index)),
            false if work.is_ok() && !request.has_missed => finder.look_up(packet, work),
            false => None,
        };
        let _ = sas.push(found.map(|(_, sa)| sa));
        if let Some((id, sa)) = found {
            work.sa = Some(id);
            work.attempt_with(
                sa,
                #[inline(always)]
                |sa, work| decapsulate::check(sa, packet, work),
            );
        } else if is_given || work.is_ok() {
            work.error = Some(IpsecError::NoSa);
        }
    }

    if is_scattered {
        transform::prefetch_keys(&sas);
    }
    transform::run(packets, &mut works, &sas);
    let decrypted = successes(&works);
    for_each_run(&mut works, &sas, move_window);
    for ((packet, work), sa) in packets.iter_mut().zip(works.iter_mut()).zip(&**sas) {
        if let Some(sa) = sa {
            work.attempt_with(
                sa,
                #[inline(always)]
                |sa, work| decapsulate::read_trailer(sa, packet, work),
            );
        }
    }
    for_each_run(&mut works, &sas, |sa, run| sa.into_iter().for_each(|sa| sa.charge(run)));

    let retained = config.retain_outer.filter(|_| request.is_inline);
    let mut failures = 0;
    for (index, ((packet, work), sa)) in
        packets.iter_mut().zip(works.iter_mut()).zip(&**sas).enumerate()
    {
        if let Some(sa) = sa {
            work.attempt_with(
                sa,
                #[inline(always)]
                |sa, work| decapsulate::strip(config, retained, sa, packet, work),
            );
        }
        if !work.is_ok() {
            failures |= 1 << index;
            if decrypted >> index & 1 != 0 {
                frame::wipe(packet, work.layout.payload, work.layout.end);
            }
        }
        if sa.is_none() && request.is_inline {
            // It goes on as an ordinary packet, so it is no error to count.
            work.error = None;
        } else {
            result::store(packet, work, work.ip.len, request.is_inline);
        }
    }
    result::count(config, reading.table(), &mut works, &sas);
    failures
}

#[inline]
fn successes(works: &[Work]) -> u32 {
    works.iter().rev().fold(0, |bits, work| bits << 1 | u32::from(work.is_ok()))
}

/// Overlaps the cache misses of a burst whose packets may each have another SA.
#[inline(never)]
fn prefetch_sas(reading: &Reading, packets: &[Packet], works: &[Work], request: &Request) {
    if request.sas != IpsecSas::Lookup {
        let ids = (0..packets.len()).filter_map(|index| request.sas.of(request.first + index));
        return ids.for_each(|id| reading.prefetch(id));
    }
    let with_destination = reading.has_keys_with_destination();
    let located = packets.iter().zip(works).filter(|(_, work)| work.is_ok());
    let keys = located.map(|(packet, work)| locate::key(packet, work, with_destination));
    keys.clone().for_each(|key| reading.prefetch_bucket(&key));
    keys.for_each(|key| reading.prefetch_chain(&key));
}

/// Notes the numbers of a run's authentic packets. Another worker, or an earlier packet of the run, may
/// have brought the same number since the first check.
#[inline(always)]
fn move_window(sa: Option<&Sa>, run: &mut [Work]) {
    let Some(sa) = sa.filter(|sa| sa.esn || sa.state.window.size() != 0) else { return };
    if !run.iter().any(Work::is_ok) {
        return;
    }
    let mut update = sa.state.window.update();
    for work in run {
        work.attempt(|work| update.accept(work.sequence).then_some(()).ok_or(IpsecError::Replay));
    }
}

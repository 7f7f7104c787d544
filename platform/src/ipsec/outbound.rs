//! Outbound processing: check and size, take sequence numbers, write headers, encrypt, count.

use odp_api::Burst;
use odp_api::ipsec::{IpsecConfig, IpsecDirection, IpsecError, IpsecOptions, IpsecSaId, IpsecSas};

use super::numbering::CallEnd;
use super::result::{self, Failures};
use super::table::Reading;
use super::work::{BURST, Work};
use super::{encapsulate, frame, numbering, transform};
use crate::event::Packet;

/// What an outbound burst is told besides its packets.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub sas: IpsecSas<'a>,
    /// None, one for all, or one for each.
    pub options: &'a [IpsecOptions],
    /// The place of the burst's first packet in those two.
    pub first: usize,
    /// For the last burst of a call.
    pub end: Option<CallEnd>,
    pub is_inline: bool,
}

impl<'a> Request<'a> {
    #[inline]
    pub fn new(sas: IpsecSas<'a>, options: &'a [IpsecOptions]) -> Self {
        Self { sas, options, first: 0, end: None, is_inline: false }
    }

    #[inline(always)]
    fn sa(&self, index: usize) -> Option<IpsecSaId> {
        self.sas.of(self.first + index)
    }

    #[inline(always)]
    fn options(&self, index: usize) -> &'a IpsecOptions {
        const NONE: &IpsecOptions = &IpsecOptions::new();
        match self.options {
            [all] => all,
            each => each.get(self.first + index).unwrap_or(NONE),
        }
    }
}

/// Protects up to [`BURST`] packets in place, none of which is a static reference, and gives each its
/// result. The reading may pause meanwhile.
pub fn process(
    config: &IpsecConfig,
    reading: &mut Reading,
    packets: &mut [Packet],
    request: &Request,
) -> Failures {
    assert!(packets.len() <= BURST);
    frame::prefetch(packets);
    let is_scattered = matches!(request.sas, IpsecSas::Each(_)) && reading.is_large();
    if is_scattered {
        (0..packets.len())
            .filter_map(|index| request.sa(index))
            .for_each(|id| reading.prefetch(id));
    }

    let mut works: Burst<Work, BURST> = Burst::new();
    works.fill_from(std::iter::repeat_n(Work::default(), packets.len()));
    let mut last = (None, None);
    for (index, (packet, work)) in packets.iter_mut().zip(works.iter_mut()).enumerate() {
        work.sa = request.sa(index);
        if work.sa != last.0 {
            last = (work.sa, work.sa.and_then(|id| reading.enabled(id, IpsecDirection::Outbound)));
        }
        let Some(sa) = last.1 else {
            (work.sa, work.error) = (None, Some(IpsecError::NoSa));
            continue;
        };
        work.attempt_with(
            sa,
            #[inline(always)]
            |sa, work| encapsulate::plan(sa, packet, request.options(index), work),
        );
    }

    let table = reading.table();
    let mut sas = Burst::new();
    numbering::take(reading, &mut works, &mut sas, request.end);

    for (index, ((packet, work), sa)) in
        packets.iter_mut().zip(works.iter_mut()).zip(&**sas).enumerate()
    {
        if let Some(sa) = sa {
            work.attempt_with(
                sa,
                #[inline(always)]
                |sa, work| encapsulate::write(config, sa, packet, request.options(index), work),
            );
        }
    }
    if is_scattered {
        transform::prefetch_keys(&sas);
    }
    transform::run(packets, &mut works, &sas);

    result::count(config, table, &mut works, &sas);
    let mut failures = 0;
    for (index, (packet, work)) in packets.iter_mut().zip(works.iter()).enumerate() {
        result::store(packet, work, 0, request.is_inline);
        failures |= Failures::from(!work.is_ok()) << index;
    }
    failures
}

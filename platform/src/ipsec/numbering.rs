//! Where outbound packets get their sequence numbers: the one step whose order matters between workers.

use odp_api::Burst;
use odp_api::ipsec::{IpsecDirection, IpsecError};

use super::sa::Sa;
use super::table::Reading;
use super::work::{BURST, Work};
use crate::queue::{context, numbering};

/// What a call tells its ordered context, once all its packets have their numbers.
#[derive(Clone, Copy)]
pub struct CallEnd {
    pub packets: usize,
    /// Whether the context has no more packets for IPsec.
    pub is_last: bool,
}

/// Numbers the packets that have passed their checks and lie within their SA's lifetime, and notes each
/// packet's SA in `sas`. An ordered context first waits for the earlier ones.
#[inline(always)]
pub fn take<'r>(
    reading: &'r mut Reading,
    works: &mut [Work],
    sas: &mut Burst<Option<&'r Sa>, BURST>,
    end: Option<CallEnd>,
) {
    match context::is_waiting() {
        true => reading.pause(numbering::enter),
        false => numbering::enter(),
    }
    for run in works.chunk_by_mut(|one, next| one.sa == next.sa) {
        let sa = run[0].sa.and_then(|id| reading.enabled(id, IpsecDirection::Outbound));
        sas.fill_from(std::iter::repeat_n(sa, run.len()));
        match sa {
            Some(sa) => number(sa, run),
            None => run.fill(Work { error: Some(IpsecError::NoSa), ..Work::default() }),
        }
    }
    if let Some(end) = end {
        numbering::leave(end.packets, end.is_last);
    }
}

#[inline(always)]
fn number(sa: &Sa, run: &mut [Work]) {
    sa.charge(run);
    let wanted = run.iter().filter(|work| work.is_ok()).count();
    let (mut last, granted) = sa.state.sequence.take(wanted as u64);
    let end = last + granted;
    for work in run.iter_mut().filter(|work| work.is_ok()) {
        if last == end {
            work.error = Some(IpsecError::SequenceEnd);
        } else {
            last += 1;
            work.sequence = last;
        }
    }
}

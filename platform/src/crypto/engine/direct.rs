//! The short way: a CPU call on bytes that lie in a packet's first segment, with no copy and no lock.
//! A task that it does not take goes through a queue pair, with the same result.

use std::mem::MaybeUninit;
use std::ptr;

use super::stage::Stage;
use super::task::{Digest, Status, Task, hull};
use crate::rte::cryptodev::{CpuBuffer, CpuBurst, Margins};

/// The buffer for a CPU call, if the task has no fault and needs no copy.
#[inline(always)]
fn buffer(stage: &Stage, task: &mut Task) -> Option<(CpuBuffer, Margins)> {
    let algorithms = &stage.algorithms;
    let (mut extent, mut margins, mut iv) =
        (task.cipher.range(), Margins::default(), task.cipher_iv);
    if algorithms.has_mac {
        if task.trailer.is_some() {
            return None;
        }
        if !algorithms.has_cipher() {
            (extent, iv) = (task.auth.range(), task.auth_iv);
        } else if task.cipher.len == 0 || task.auth.len == 0 {
            return None;
        } else {
            extent = hull(task.cipher, task.auth);
            margins = Margins {
                auth_head: (task.auth.start() - extent.start) as u16,
                auth_tail: (extent.end - task.auth.end()) as u16,
                cipher_head: (task.cipher.start() - extent.start) as u16,
                cipher_tail: (extent.end - task.cipher.end()) as u16,
            };
        }
    }
    let len = extent.end - extent.start;
    // An empty range wraps, and a stage with no CPU call has a limit of 0.
    let suits = len.wrapping_sub(1) < stage.max_cpu_len.into()
        && task.cipher.len & u32::from(algorithms.block_mask) == 0
        && task.has_inputs(algorithms)
        && !task.wraps_counter(algorithms);
    let data = task.packet.0.data_mut().filter(|data| suits && extent.end <= data.len())?;
    let (start, digest_len) = (data.as_mut_ptr(), usize::from(algorithms.digest_len));
    let digest = match &mut task.digest {
        _ if digest_len == 0 => start,
        Digest::Buffer(buffer) => buffer.get_mut(..digest_len)?.as_mut_ptr(),
        &mut Digest::At(offset) => {
            let (offset, end) = (offset as usize, offset as usize + digest_len);
            let is_apart = offset >= extent.end || end <= extent.start;
            (is_apart && end <= data.len()).then(|| start.wrapping_add(offset))?
        }
    };
    let (data, len) = (start.wrapping_add(extent.start), len as u32);
    Some((CpuBuffer { data, len, iv: iv.as_ptr(), aad: task.aad.as_ptr(), digest }, margins))
}

/// Gathers tasks, and makes one call for each run of up to `N` that have the same stage and margins.
pub struct Direct<'d, const N: usize> {
    burst: &'d mut CpuBurst<N>,
    /// The place in the caller's statuses of each task of the burst.
    indexes: &'d mut [MaybeUninit<usize>; N],
    stage: Option<&'d Stage>,
    margins: Margins,
}

/// The arrays of a [`Direct`], which start uninitialised.
pub type Room<const N: usize> = (MaybeUninit<CpuBurst<N>>, [MaybeUninit<usize>; N]);

#[inline(always)]
pub const fn room<const N: usize>() -> Room<N> {
    (MaybeUninit::uninit(), [const { MaybeUninit::uninit() }; N])
}

impl<'d, const N: usize> Direct<'d, N> {
    #[inline(always)]
    pub fn new((burst, indexes): &'d mut Room<N>) -> Self {
        Self { burst: CpuBurst::new_in(burst), indexes, stage: None, margins: Margins::default() }
    }

    /// Takes the task, if it can. `flush` changes `statuses[index]` only if the task fails.
    ///
    /// # Safety
    /// If it is taken, what the task borrows is neither used nor freed until `flush` has been called.
    #[inline(always)]
    pub unsafe fn offer(
        &mut self,
        stage: &'d Stage,
        task: &mut Task,
        index: usize,
        statuses: &mut [Status],
    ) -> bool {
        let Some((buffer, margins)) = buffer(stage, task) else { return false };
        let continues =
            self.stage.is_some_and(|own| ptr::eq(own, stage)) && margins == self.margins;
        if !continues || self.burst.len() >= N {
            self.flush(statuses);
            (self.stage, self.margins) = (Some(stage), margins);
        }
        self.indexes[self.burst.len()].write(index);
        self.burst.push(buffer);
        true
    }

    #[inline(always)]
    pub fn flush(&mut self, statuses: &mut [Status]) {
        let Some(stage) = self.stage.take() else { return };
        let failed = |place: usize, verdict| {
            // SAFETY: `offer` has written an index for each place in the burst.
            let index = unsafe { self.indexes[place].assume_init() };
            statuses[index] = Status::of(verdict, stage.algorithms.encodes);
        };
        // SAFETY: `buffer` has checked each against the stage, and by the promise of `offer` they
        // are still valid.
        unsafe { self.burst.process(stage.device_id, stage.session, self.margins, failed) };
    }
}

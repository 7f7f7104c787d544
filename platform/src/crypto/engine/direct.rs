//! The short way: a CPU call on bytes that lie in a packet's first segment, with no copy and no lock.
//! A task that it does not take goes through a queue pair, with the same result.

use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;

use super::stage::Stage;
use super::task::{Digest, Status, Task, hull};
use crate::rte::cryptodev::{CpuBuffer, CpuBurst, Margins};

/// The buffer for a CPU call, if the task has no fault and needs no copy.
#[inline(always)]
pub fn buffer(stage: &Stage, task: &mut Task) -> Option<(CpuBuffer, Margins)> {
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
    suits.then(|| locate(task, extent, iv, algorithms.digest_len.into()))?.zip(Some(margins))
}

/// The same for an AEAD, with the few checks that one needs. It is `None` for any other stage.
#[inline(always)]
pub fn aead_buffer(stage: &Stage, task: &mut Task) -> Option<(CpuBuffer, Margins)> {
    let algorithms = &stage.algorithms;
    if task.cipher.len.wrapping_sub(1) >= stage.max_aead_len.into()
        || task.cipher_iv.len() < algorithms.cipher_iv_len.into()
        || task.aad.len() < algorithms.aad_len.into()
    {
        return None;
    }
    let buffer = locate(task, task.cipher.range(), task.cipher_iv, algorithms.digest_len.into())?;
    Some((buffer, Margins::default()))
}

/// The addresses, if the first segment is the packet's own and has the extent and the digest apart.
#[inline(always)]
fn locate(
    task: &mut Task,
    extent: Range<usize>,
    iv: &[u8],
    digest_len: usize,
) -> Option<CpuBuffer> {
    let data = task.packet.0.data_mut().filter(|data| extent.end <= data.len())?;
    let start = data.as_mut_ptr();
    let digest = match &mut task.digest {
        Digest::Buffer(buffer) => buffer.get_mut(..digest_len)?.as_mut_ptr(),
        &mut Digest::At(offset) => {
            let (offset, end) = (offset as usize, offset as usize + digest_len);
            let is_apart = offset >= extent.end || end <= extent.start;
            (is_apart && end <= data.len() || digest_len == 0)
                .then(|| start.wrapping_add(offset))?
        }
    };
    let (data, len) = (start.wrapping_add(extent.start), (extent.end - extent.start) as u32);
    Some(CpuBuffer { data, len, iv: iv.as_ptr(), aad: task.aad.as_ptr(), digest })
}

/// Gathers tasks, and makes one call for each run of up to `N` that have the same stage and margins.
pub struct Direct<'d, const N: usize> {
    burst: &'d mut CpuBurst<N>,
    /// The place in the caller's statuses of each task of the burst.
    indexes: &'d mut [MaybeUninit<usize>; N],
    stage: Option<&'d Stage>,
    margins: Margins,
}

/// The arrays of a [`Direct`].
pub struct Room<const N: usize> {
    burst: MaybeUninit<CpuBurst<N>>,
    indexes: [MaybeUninit<usize>; N],
}

impl<'d, const N: usize> Direct<'d, N> {
    #[inline(always)]
    pub fn new(room: &'d mut MaybeUninit<Room<N>>) -> Self {
        // SAFETY: both fields may be uninitialised.
        let Room { burst, indexes } = unsafe { room.assume_init_mut() };
        Self { burst: CpuBurst::new_in(burst), indexes, stage: None, margins: Margins::default() }
    }

    /// Adds a task. `flush` changes `statuses[index]` only if it fails.
    ///
    /// # Safety
    /// The buffer is one that this module found for the stage. What its task borrows is neither used
    /// nor freed until `flush` has been called.
    #[inline(always)]
    pub unsafe fn add(
        &mut self,
        stage: &'d Stage,
        (buffer, margins): (CpuBuffer, Margins),
        index: usize,
        statuses: &mut [Status],
    ) {
        let continues =
            self.stage.is_some_and(|own| ptr::eq(own, stage)) && margins == self.margins;
        if !continues || self.burst.len() >= N {
            self.flush(statuses);
            (self.stage, self.margins) = (Some(stage), margins);
        }
        self.indexes[self.burst.len()].write(index);
        self.burst.push(buffer);
    }

    #[inline(always)]
    pub fn flush(&mut self, statuses: &mut [Status]) {
        let Some(stage) = self.stage.take() else { return };
        let failed = |place: usize, verdict| {
            // SAFETY: `add` has written an index for each place in the burst.
            let index = unsafe { self.indexes[place].assume_init() };
            statuses[index] = Status::of(verdict, stage.algorithms.encodes);
        };
        // SAFETY: by the promise of `add`, each has been checked against the stage and is still valid.
        unsafe { self.burst.process(stage.device_id, stage.session, self.margins, failed) };
    }
}

//! Synchronous bursts.

use std::ptr;

use odp_api::Burst;

use super::devices::Device;
use super::direct::{self, Direct};
use super::job::Job;
use super::pair::{BURST, Pair, Work};
use super::session::Session;
use super::stage::Stage;
use super::task::{Status, Task};
use crate::rte::eal::Lcore;

/// A job that the short way did not take, with the place of its status.
struct Waiting<'a> {
    session: &'a Session,
    task: Task<'a>,
    index: usize,
}

/// Does the jobs, and gives each a status, in order. It takes no more jobs than there are statuses.
#[inline(always)]
pub fn process<'a>(jobs: impl IntoIterator<Item = Job<'a>>, statuses: &mut [Status]) {
    let mut room = direct::room::<BURST>();
    let mut direct = Direct::new(&mut room);
    let mut waiting = Burst::<Waiting, BURST>::new();
    for (index, job) in (0..statuses.len()).zip(jobs) {
        let (session, mut task) = job.split();
        statuses[index] = Status::Done;
        // SAFETY: what a job borrows is ours for the whole call, which ends with a flush.
        let offer = |stage| unsafe { direct.offer(stage, &mut task, index, statuses) };
        if session.only_stage().is_some_and(offer) {
            continue;
        }
        std::hint::cold_path();
        _ = waiting.push(Waiting { session, task, index });
        if waiting.room() == 0 {
            process_any(&mut waiting, statuses);
            waiting.clear();
        }
    }
    direct.flush(statuses);
    if !waiting.is_empty() {
        process_any(&mut waiting, statuses);
    }
}

/// The same for one job.
#[inline(always)]
pub fn process_one(job: Job<'_>) -> Status {
    let ((session, mut task), mut status) = (job.split(), [Status::Done]);
    let mut room = direct::room::<1>();
    let mut direct = Direct::new(&mut room);
    // SAFETY: the flush follows at once.
    let offer = |stage| unsafe { direct.offer(stage, &mut task, 0, &mut status) };
    if session.only_stage().is_some_and(offer) {
        direct.flush(&mut status);
    } else {
        std::hint::cold_path();
        process_any(&mut [Waiting { session, task, index: 0 }], &mut status);
    }
    status[0]
}

/// The general way, for up to [`BURST`] jobs: all their first stages, and then all their second ones.
#[inline(never)]
fn process_any(jobs: &mut [Waiting], statuses: &mut [Status]) {
    for Waiting { session, task, index } in jobs.iter_mut() {
        let check = |stage: &Stage| task.check(&stage.algorithms, stage.max_len.into());
        statuses[*index] = session.stages().try_for_each(check).err().unwrap_or(Status::Done);
    }
    for position in 0..2 {
        let mut room = direct::room::<BURST>();
        let mut direct = Direct::new(&mut room);
        let mut queued = Burst::<_, BURST>::new();
        for Waiting { session, task, index } in jobs.iter_mut() {
            let stage = session.stages().nth(position);
            let Some(stage) = stage.filter(|_| statuses[*index] == Status::Done) else { continue };
            // SAFETY: a task that is taken is not touched again before the flush.
            if !unsafe { direct.offer(stage, task, *index, statuses) } {
                _ = queued.push((stage, task, Status::Done, *index));
            }
        }
        direct.flush(statuses);
        for run in queued.chunk_by_mut(|one, other| ptr::eq(one.0.device, other.0.device)) {
            let mut pair = free_pair(run[0].0.device);
            let works = run.iter_mut();
            pair.process(works.map(|(stage, task, status, _)| Work {
                target: stage.target(),
                task,
                status,
            }));
        }
        queued.iter().for_each(|&(_, _, status, index)| statuses[index] = status);
    }
}

/// The thread's usual pair, or else any that is free. With none free it waits for the usual one.
fn free_pair(device: &Device) -> Pair<'_> {
    let (before, rest) = device.pairs.split_at(Lcore::known().unwrap_or(0) % device.pairs.len());
    let free = rest.iter().chain(before).find_map(|pair| pair.try_lock());
    free.unwrap_or_else(|| rest[0].lock())
}

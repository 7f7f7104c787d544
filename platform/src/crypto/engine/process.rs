//! Synchronous bursts.

use std::mem::MaybeUninit;
use std::ptr;

use odp_api::Burst;

use super::devices::Device;
use super::direct::{self, Direct};
use super::job::Job;
use super::pair::{BURST, Pair, Work};
use super::session::Session;
use super::task::{Status, Task};
use crate::rte::eal::Lcore;

/// A job that is not done in line, with the place of its status.
struct Waiting<'a> {
    session: &'a Session,
    task: Task<'a>,
    index: usize,
}

/// Does the jobs, and gives each a status, in order. It takes no more jobs than there are statuses.
/// Only AEADs, which are the fastest, are done in line.
#[inline(always)]
pub fn process<'a>(jobs: impl IntoIterator<Item = Job<'a>>, statuses: &mut [Status]) {
    let mut room = MaybeUninit::uninit();
    let mut direct = Direct::<BURST>::new(&mut room);
    let mut waiting = Burst::<Waiting, BURST>::new();
    for (index, job) in (0..statuses.len()).zip(jobs) {
        let (session, mut task) = job.split();
        statuses[index] = Status::Done;
        if let Some(stage) = &session.first
            && let Some(buffer) = direct::aead_buffer(stage, &mut task)
        {
            // SAFETY: what a job borrows is ours for the whole call, which ends with a flush.
            unsafe { direct.add(stage, buffer, index, statuses) };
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
    let (session, mut task) = job.split();
    if let Some(stage) = &session.first
        && let Some(buffer) = direct::aead_buffer(stage, &mut task)
    {
        let (mut room, mut status) = (MaybeUninit::uninit(), [Status::Done]);
        let mut direct = Direct::<1>::new(&mut room);
        // SAFETY: the flush follows at once.
        unsafe { direct.add(stage, buffer, 0, &mut status) };
        direct.flush(&mut status);
        return status[0];
    }
    std::hint::cold_path();
    let mut status = [Status::Done];
    process_any(&mut [Waiting { session, task, index: 0 }], &mut status);
    status[0]
}

/// The general way, for up to [`BURST`] jobs whose statuses are `Done`: all their first stages, and then
/// all their second ones.
#[inline(never)]
fn process_any(jobs: &mut [Waiting], statuses: &mut [Status]) {
    let has_second = jobs.iter().any(|job| job.session.second.is_some());
    for position in 0..=usize::from(has_second) {
        let mut room = MaybeUninit::uninit();
        let mut direct = Direct::<BURST>::new(&mut room);
        let mut queued = Burst::<_, BURST>::new();
        for Waiting { session, task, index } in jobs.iter_mut() {
            let stage = session.stages().nth(position);
            let Some(stage) = stage.filter(|_| statuses[*index] == Status::Done) else { continue };
            if position == 0
                && has_second
                && let Err(status) = check(session, task)
            {
                statuses[*index] = status;
                continue;
            }
            // A task that has a buffer has no fault in this stage.
            match direct::buffer(stage, task) {
                // SAFETY: the task is not touched again before the flush.
                Some(buffer) => unsafe { direct.add(stage, buffer, *index, statuses) },
                None => match check(session, task) {
                    Ok(()) => _ = queued.push((stage, task, Status::Done, *index)),
                    Err(status) => statuses[*index] = status,
                },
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

/// Checks all stages, so that the first does not change a packet that the second refuses.
fn check(session: &Session, task: &mut Task) -> Result<(), Status> {
    session.stages().try_for_each(|stage| task.check(&stage.algorithms, stage.max_len.into()))
}

/// The thread's usual pair, or else any that is free. With none free it waits for the usual one.
fn free_pair(device: &Device) -> Pair<'_> {
    let (before, rest) = device.pairs.split_at(Lcore::known().unwrap_or(0) % device.pairs.len());
    let free = rest.iter().chain(before).find_map(|pair| pair.try_lock());
    free.unwrap_or_else(|| rest[0].lock())
}

//! Scoped, pinned workers.

use std::panic::resume_unwind;
use std::sync::{Arc, OnceLock, mpsc};
use std::thread;

use odp_api::{CpuMask, Result, ThreadKind};

use super::start::Running;
use super::{Thread, host};

pub fn check(instance: &Running, cpus: &CpuMask) -> Result<()> {
    let (foreign, own) = (*cpus - instance.cpus, instance.cpus);
    ensure!(foreign.is_empty(), Invalid, "CPUs {foreign} are not among this instance's, {own}");
    Ok(())
}

pub fn run<T: Send>(
    instance: &Arc<Running>,
    cpus: &CpuMask,
    work: impl Fn(usize, &mut Thread) -> T + Sync,
) -> Result<Vec<T>> {
    check(instance, cpus)?;

    let (go, work) = (&OnceLock::<bool>::new(), &work);
    thread::scope(|scope| {
        let mut workers = Vec::new();
        // One by one, so that thread ids follow the order of the CPUs.
        let started = cpus.iter().enumerate().try_for_each(|(index, cpu)| {
            let (report, entered) = mpsc::channel();
            let worker = move || {
                let thread =
                    host::pin(cpu).and_then(|()| Thread::enter(instance, ThreadKind::Worker));
                report.send(thread.as_ref().map(drop).map_err(Clone::clone)).ok()?;
                go.wait().then_some(thread.ok()?).map(|mut thread| work(index, &mut thread))
            };
            let builder = thread::Builder::new().name(format!("odp-worker-{index}"));
            let spawned = builder.spawn_scoped(scope, worker);
            workers
                .push(spawned.map_err(|cause| error!(System, "no thread for a worker: {cause}"))?);
            entered.recv().unwrap_or_else(|_| Err(error!(System, "a worker ended while starting")))
        });
        go.get_or_init(|| started.is_ok());
        let ends: Vec<_> = workers.into_iter().map(thread::ScopedJoinHandle::join).collect();
        let results =
            ends.into_iter().flat_map(|end| end.unwrap_or_else(|panic| resume_unwind(panic)));
        let results = results.collect();
        started.map(|()| results)
    })
}

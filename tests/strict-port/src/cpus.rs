//! More CPUs than the machine has, so that a program starts a worker for each of many queues.

use libc::{cpu_set_t, pid_t};

fn pretended() -> Option<usize> {
    let count = std::env::var("STRICT_PORT_CPUS").ok()?;
    Some(count.parse().expect("STRICT_PORT_CPUS is a number"))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sched_getaffinity(task: pid_t, len: usize, set: *mut cpu_set_t) -> i32 {
    // SAFETY: the caller gives a set of `len` bytes, and `CPU_SET` checks its index.
    unsafe {
        set.cast::<u8>().write_bytes(0, len);
        match pretended() {
            Some(count) => (0..count.min(len * 8)).for_each(|cpu| libc::CPU_SET(cpu, &mut *set)),
            None => {
                return libc::syscall(libc::SYS_sched_getaffinity, task, len, set).min(0) as i32;
            }
        }
    }
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sched_setaffinity(task: pid_t, len: usize, set: *const cpu_set_t) -> i32 {
    if pretended().is_some() {
        return 0;
    }
    // SAFETY: the caller gives a set of `len` bytes, which the kernel only reads.
    unsafe { libc::syscall(libc::SYS_sched_setaffinity, task, len, set) as i32 }
}

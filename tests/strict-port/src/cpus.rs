//! More CPUs than the machine has, so that a program starts a worker for each of many queues.

use std::ffi::{CStr, CString, c_char, c_void};
use std::time::Duration;

use libc::{cpu_set_t, pid_t};

fn pretended() -> Option<usize> {
    let count = std::env::var("STRICT_PORT_CPUS").ok()?;
    Some(count.parse().expect("STRICT_PORT_CPUS is a number"))
}

/// Lets the others run, if the caller is an idle worker on a CPU that is pretended.
pub fn make_way() {
    if pretended().is_some() {
        std::thread::sleep(Duration::from_millis(2));
    }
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

/// The EAL knows which CPUs are real, so its lcore gets those.
#[unsafe(no_mangle)]
unsafe extern "C" fn rte_eal_init(count: i32, words: *mut *mut c_char) -> i32 {
    type Init = unsafe extern "C" fn(i32, *mut *mut c_char) -> i32;
    // SAFETY: the caller gives `count` C strings, and DPDK's function has this signature.
    unsafe {
        let mut words = std::slice::from_raw_parts(words, count as usize).to_vec();
        let option = words.iter().position(|&word| CStr::from_ptr(word) == c"--lcores");
        if let Some(at) = option.filter(|_| pretended().is_some()) {
            let status = std::fs::read_to_string("/proc/self/status").expect("/proc is mounted");
            let cpus = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
            let lcore = format!("0@({})", cpus.unwrap_or("0").trim());
            words[at + 1] = CString::new(lcore).expect("it has no zero").into_raw();
        }
        words.push(std::ptr::null_mut());
        let next = libc::dlsym(libc::RTLD_NEXT, c"rte_eal_init".as_ptr());
        assert!(!next.is_null(), "the strict port needs DPDK's shared libraries");
        std::mem::transmute::<*mut c_void, Init>(next)(count, words.leak().as_mut_ptr())
    }
}

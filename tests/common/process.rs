//! Tests that need a process of their own, or hugepages.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use super::program::{Ended, command, run};

const ROLE: &str = "ODP_TEST_ROLE";
const HUGEPAGES: &str = "/proc/sys/vm/nr_hugepages";

/// The part that this process was started to play, if it is not the test's first.
pub fn role() -> Option<String> {
    std::env::var(ROLE).ok()
}

/// Runs the calling test again in a new process, behind the words of `wrapper`, to play a role.
pub fn again(wrapper: &[&str], role: &str) -> Command {
    let mut again = Command::new("env");
    again
        .args(wrapper)
        .arg(std::env::current_exe().unwrap())
        .env(ROLE, role)
        .env_remove("ODP_SCHEDULER");
    again.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    again
}

/// Runs `test` in a process of its own, and returns how that ended in the first.
pub fn alone(test: impl FnOnce()) -> Option<Ended> {
    if role().is_some() {
        test();
        return None;
    }
    let _turn = super::turn();
    Some(run(&mut again(&[], "alone")))
}

/// The same for a test that must pass.
#[track_caller]
pub fn passes_alone(test: impl FnOnce()) {
    alone(test)
        .into_iter()
        .for_each(|ended| super::mentions(&ended.succeeded().stdout, &["1 passed"]));
}

/// Files and sockets in the places where DPDK leaves them.
pub fn leftovers() -> BTreeSet<String> {
    let find =
        run(&mut command("find", "/var/run/dpdk /tmp/dpdk /dev/hugepages /dev/shm ! -type d"));
    find.stdout.lines().map(String::from).collect()
}

pub fn free_hugepages() -> u64 {
    let free = fs::read_to_string("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages");
    free.map_or(0, |free| free.trim().parse().unwrap())
}

/// Hugepages of 2 MiB, until it is dropped.
pub struct Hugepages(());

impl Hugepages {
    /// Says that the test is skipped if they cannot be had.
    pub fn reserve(count: u64) -> Option<Self> {
        let has_none = fs::read_to_string(HUGEPAGES).is_ok_and(|count| count.trim() == "0");
        let pages = has_none.then(|| Self(())).filter(|pages| pages.set(count));
        super::skip_unless(
            pages.is_some(),
            "it needs root, and a machine with no hugepages of its own",
        );
        pages
    }

    pub fn set(&self, count: u64) -> bool {
        fs::write(HUGEPAGES, count.to_string()).is_ok() && free_hugepages() == count
    }
}

impl Drop for Hugepages {
    fn drop(&mut self) {
        self.set(0);
    }
}

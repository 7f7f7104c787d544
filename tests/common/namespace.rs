//! Network namespaces, so that tests touch none of the machine's own interfaces.

use std::fs::File;
use std::os::fd::AsRawFd;

use odp::prelude::*;

use super::program::{command, run};
use super::{Odp, odp};

/// A network namespace with no name, which ends with its last user.
pub struct Namespace(File);

impl Namespace {
    /// `None`, and a word on why, where namespaces cannot be made.
    pub fn new() -> Option<Self> {
        let make = || {
            // SAFETY: it moves only this short-lived thread.
            (unsafe { libc::unshare(libc::CLONE_NEWNET) } == 0).then(|| {
                // With IPv6 on, the kernel would send frames of its own.
                let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
                Self(File::open("/proc/thread-self/ns/net").unwrap())
            })
        };
        let made = std::thread::spawn(make).join().unwrap();
        super::skip_unless(made.is_some(), "network namespaces need root");
        made
    }

    pub fn inside<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let enter = || {
            // SAFETY: the descriptor is a namespace's, and it moves only this thread.
            assert_eq!(unsafe { libc::setns(self.0.as_raw_fd(), libc::CLONE_NEWNET) }, 0);
            work()
        };
        std::thread::scope(|scope| scope.spawn(enter).join().unwrap())
    }

    pub fn sh(&self, script: &str) -> String {
        self.inside(|| run(command("sh", "-ec").arg(script)).succeeded().stdout)
    }

    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }
}

/// Runs a test with an instance and a pool, in a namespace that the script has prepared.
pub fn in_namespace(script: &str, test: impl FnOnce(&Odp, &PacketPool) + Send) {
    let Some(namespace) = Namespace::new() else { return };
    namespace.sh(script);
    let odp = odp();
    namespace.inside(|| test(&odp, &odp.packets(4096)));
}

//! The sockets that drivers leave open when their devices close.

use std::fs;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixListener;

const DESCRIPTORS: &str = "/proc/thread-self/fd";

fn descriptors() -> impl Iterator<Item = RawFd> {
    let entries = fs::read_dir(DESCRIPTORS).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

/// An option of a socket; 0 for any other descriptor.
fn option(descriptor: RawFd, option: i32) -> i32 {
    let (mut value, mut len) = (0, size_of::<i32>() as u32);
    let place = (&raw mut value).cast();
    // SAFETY: the kernel writes at most `len` bytes, and checks the descriptor.
    unsafe { libc::getsockopt(descriptor, libc::SOL_SOCKET, option, place, &mut len) };
    value
}

/// An `AF_XDP` socket of the process. While it is open, no other can have its queue.
#[derive(PartialEq)]
pub struct XdpSocket {
    descriptor: RawFd,
    inode: u64,
}

impl XdpSocket {
    fn at(descriptor: RawFd) -> Option<Self> {
        let is_xdp = option(descriptor, libc::SO_DOMAIN) == libc::AF_XDP;
        let metadata = is_xdp.then(|| fs::metadata(format!("{DESCRIPTORS}/{descriptor}")))?;
        Some(Self { descriptor, inode: metadata.ok()?.ino() })
    }

    pub fn all() -> Vec<Self> {
        descriptors().filter_map(Self::at).collect()
    }

    /// Keeps it from the programs that this process starts.
    pub fn close_on_exec(&self) {
        // SAFETY: it touches no memory.
        unsafe { libc::fcntl(self.descriptor, libc::F_SETFD, libc::FD_CLOEXEC) };
    }

    /// Closes it, unless the driver has.
    ///
    /// # Safety
    /// The driver that made it has forgotten it.
    pub unsafe fn close(&self) {
        if Self::at(self.descriptor).as_ref() == Some(self) {
            // SAFETY: the caller's promise, and the descriptor is still that socket's.
            drop(unsafe { OwnedFd::from_raw_fd(self.descriptor) });
        }
    }
}

/// Closes a memif server's listening socket. The driver leaves it with a callback on freed memory, so
/// the next client would crash the process, and no server could have the name again.
pub fn close_listener(name: &str) {
    for listener in descriptors().filter(|&descriptor| listens_at(descriptor, name)) {
        // SAFETY: the new descriptor is ours. The driver has forgotten the listener, but the EAL still
        // waits on its number and aborts if that is closed: so an event that never comes takes its place.
        // A child may hold the socket too, so the EAL's epoll set is told; other descriptors refuse that.
        unsafe {
            for set in descriptors() {
                libc::epoll_ctl(set, libc::EPOLL_CTL_DEL, listener, std::ptr::null_mut());
            }
            if let silent @ 0.. = libc::eventfd(0, libc::EFD_CLOEXEC) {
                let silent = OwnedFd::from_raw_fd(silent);
                libc::dup3(silent.as_raw_fd(), listener, libc::O_CLOEXEC);
            }
        }
    }
}

fn listens_at(descriptor: RawFd, name: &str) -> bool {
    if option(descriptor, libc::SO_ACCEPTCONN) == 0 {
        return false;
    }
    // SAFETY: the socket is only asked for its address, and is not closed.
    let listener = ManuallyDrop::new(unsafe { UnixListener::from_raw_fd(descriptor) });
    listener.local_addr().is_ok_and(|address| {
        address.as_abstract_name() == Some(name.as_bytes())
            || address.as_pathname() == Some(name.as_ref())
    })
}

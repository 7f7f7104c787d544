//! A packet socket.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

/// A raw packet socket. It stays in the network namespace in which it was made.
pub struct Socket(OwnedFd);

/// The result of a system call, with the call's name in its error.
pub fn check(status: i32, call: &str) -> io::Result<i32> {
    if status >= 0 {
        return Ok(status);
    }
    let cause = io::Error::last_os_error();
    Err(io::Error::new(cause.kind(), format!("{call}: {cause}")))
}

impl Socket {
    /// It receives nothing until it is bound to a protocol.
    pub fn new() -> io::Result<Self> {
        let kind = libc::SOCK_RAW | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
        // SAFETY: the call touches no memory.
        let descriptor = check(unsafe { libc::socket(libc::AF_PACKET, kind, 0) }, "socket")?;
        // SAFETY: the descriptor is new, so it is ours alone.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(descriptor) }))
    }

    pub fn bind(&self, index: i32, protocol: u16) -> io::Result<()> {
        // SAFETY: all zeros are a valid address.
        let mut address: libc::sockaddr_ll = unsafe { std::mem::zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = protocol.to_be();
        address.sll_ifindex = index;
        let len = size_of_val(&address) as u32;
        // SAFETY: the kernel reads `len` bytes of the address.
        check(unsafe { libc::bind(self.raw(), (&raw const address).cast(), len) }, "bind").map(drop)
    }

    /// Sets an option of packet sockets.
    pub fn set<T>(&self, option: i32, name: &str, value: &T) -> io::Result<()> {
        self.set_at(libc::SOL_PACKET, option, name, value)
    }

    pub fn set_at<T>(&self, level: i32, option: i32, name: &str, value: &T) -> io::Result<()> {
        let len = size_of::<T>() as u32;
        let value = std::ptr::from_ref(value).cast();
        // SAFETY: the kernel only reads, and checks any pointer that the value holds.
        check(unsafe { libc::setsockopt(self.raw(), level, option, value, len) }, name).map(drop)
    }

    /// Reads an option of packet sockets that is `N` words long.
    pub fn get<const N: usize>(&self, option: i32, name: &str) -> io::Result<[u32; N]> {
        let mut words = [0; N];
        let mut len = size_of_val(&words) as u32;
        let value = words.as_mut_ptr().cast();
        // SAFETY: the kernel writes at most `len` bytes.
        let status =
            unsafe { libc::getsockopt(self.raw(), libc::SOL_PACKET, option, value, &mut len) };
        check(status, name).map(|_| words)
    }

    /// Takes the next queued message, and returns its whole length, which may exceed the buffer's.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = buffer.as_mut_ptr().cast();
        // SAFETY: the kernel writes no more than the buffer holds.
        let len = unsafe { libc::recv(self.raw(), start, buffer.len(), libc::MSG_TRUNC) };
        usize::try_from(len).map_err(|_| io::Error::last_os_error())
    }

    pub fn raw(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

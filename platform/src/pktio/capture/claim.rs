//! Opens capture files, and keeps a port from writing to a file that another reads or writes.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{IsTerminal, stderr, stdout};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use odp_api::Result;

/// A file's device and inode, which no link or spelling of its path changes, and whether we write.
type Use = ((u64, u64), bool);

static USES: Mutex<Vec<Use>> = Mutex::new(Vec::new());

/// One port's use of one file.
pub struct Claim {
    pub path: PathBuf,
    /// `None` for a device, which may be shared.
    held: Option<Use>,
    /// Whether opening made the file.
    created: bool,
    /// It has the lock that keeps other processes' ports away.
    locked: Option<File>,
}

impl Claim {
    pub fn input(path: &Path) -> Result<(Self, File)> {
        let shown = path.display();
        // Without O_NONBLOCK, opening a pipe waits for a writer.
        let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path);
        let file = file.map_err(|cause| match cause.kind() {
            std::io::ErrorKind::NotFound => {
                error!(NotFound, "capture '{shown}' cannot be read: {cause}")
            }
            _ => error!(System, "capture '{shown}' cannot be read: {cause}"),
        })?;
        let claim = Self::register(path, &file, false, false)?;
        ensure!(
            file.metadata().is_ok_and(|metadata| metadata.is_file()),
            Invalid,
            "capture '{shown}' is a directory, pipe or device, not a file"
        );
        Ok((claim, file))
    }

    /// Opens the file for writing, and leaves its contents alone.
    pub fn output(path: &Path) -> Result<(Self, File)> {
        let mut options = OpenOptions::new();
        // Without O_NONBLOCK, opening a pipe waits for a reader.
        options.write(true).custom_flags(libc::O_NONBLOCK);
        let (file, created) = match options.clone().create_new(true).open(path) {
            Ok(file) => (Ok(file), true),
            Err(_) => (options.create(true).open(path), false),
        };
        let file = file.map_err(|cause| match cause.raw_os_error() {
            Some(libc::ENXIO) => {
                error!(System, "capture '{}' is a pipe with no reader yet", path.display())
            }
            _ => error!(System, "capture '{}' cannot be written: {cause}", path.display()),
        })?;
        check_apart_from_text(path, &file)?;
        // SAFETY: the descriptor is open. This clears O_NONBLOCK, so that a slow reader loses nothing.
        unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETFL, 0) };
        Ok((Self::register(path, &file, true, created)?, file))
    }

    fn register(path: &Path, file: &File, writes: bool, created: bool) -> Result<Self> {
        let shown = path.display();
        let metadata =
            file.metadata().map_err(|cause| error!(System, "capture '{shown}': {cause}"))?;
        // Two captures in one pipe are as unreadable as in one file.
        let is_exclusive = metadata.is_file() || writes && metadata.file_type().is_fifo();
        let held = is_exclusive.then(|| ((metadata.dev(), metadata.ino()), writes));
        let mut uses = USES.lock().unwrap_or_else(PoisonError::into_inner);
        for &(_, written) in uses.iter().filter(|other| held.is_some_and(|own| own.0 == other.0)) {
            ensure!(!(writes && written), Invalid, "capture '{shown}' is the output of two ports");
            ensure!(
                !writes && !written,
                Invalid,
                "capture '{shown}' is both an input and an output: writing the same file would destroy it"
            );
        }
        let locked = file.try_clone().ok().filter(|_| held.is_some());
        let lock = if writes { File::try_lock } else { File::try_lock_shared };
        // A file system that has no locks is no reason to refuse.
        ensure!(
            !matches!(locked.as_ref().map(lock), Some(Err(TryLockError::WouldBlock))),
            Busy,
            "capture '{shown}' is being {} by another process",
            if writes { "read or written" } else { "written" }
        );
        uses.extend(held);
        Ok(Self { path: path.into(), held, created, locked })
    }
}

/// Refuses an output that the process's text goes to as well. A device such as /dev/null keeps neither.
pub fn check_apart_from_text(path: &Path, file: &File) -> Result<()> {
    let shown = path.display();
    ensure!(!file.is_terminal(), Invalid, "capture '{shown}' is a terminal: name a file or a pipe");
    let identity = |descriptor: BorrowedFd| {
        let metadata = File::from(descriptor.try_clone_to_owned().ok()?).metadata().ok()?;
        (!metadata.file_type().is_char_device()).then(|| (metadata.dev(), metadata.ino()))
    };
    let Some(own) = identity(file.as_fd()) else { return Ok(()) };
    let streams = [("output", identity(stdout().as_fd())), ("error", identity(stderr().as_fd()))];
    for (stream, other) in streams {
        ensure!(
            other != Some(own),
            Invalid,
            "capture '{shown}' is also this process's standard {stream}, whose text would damage it: \
             name another file or pipe, as in pcap:out=/dev/fd/3 with 3>&1 >&2"
        );
    }
    Ok(())
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut uses = USES.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(index) = uses.iter().position(|&other| Some(other) == self.held) {
            uses.swap_remove(index);
        }
        // Closing would leave the lock with any child process that has inherited the file.
        let _ = self.locked.as_ref().map(File::unlock);
        // A port that never started leaves no empty file behind.
        let untouched =
            |now: fs::Metadata| now.len() == 0 && self.held == Some(((now.dev(), now.ino()), true));
        if self.created && fs::symlink_metadata(&self.path).is_ok_and(untouched) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

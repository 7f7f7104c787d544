//! Memory that a memzone cannot be: a sealed, nameless file, mapped.
//!
//! Other processes open it through `/proc`, which the kernel allows only to the same user. It has no
//! path to leave behind, and lives while anyone has it open or mapped.

use std::ffi::CString;
use std::fs::{self, File};
use std::io::Error as OsError;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::ptr::{self, NonNull};
use std::sync::OnceLock;

use odp_api::{InstanceId, Result};

const SEALS: i32 = libc::F_SEAL_SHRINK | libc::F_SEAL_GROW;
const RESERVE: i32 = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;

/// In the process memory model, addresses that are kept free in every process for mappings.
static WINDOW: OnceLock<usize> = OnceLock::new();
const WINDOW_BYTES: usize = 256 << 30;

/// Reserves addresses, with no memory behind them.
fn reserve(len: usize) -> Result<usize> {
    // SAFETY: the kernel picks addresses that nothing uses.
    let start = unsafe { libc::mmap(ptr::null_mut(), len, libc::PROT_NONE, RESERVE, -1, 0) };
    ensure!(
        start != libc::MAP_FAILED,
        Exhausted,
        "no {len} bytes of addresses are free: {}",
        OsError::last_os_error()
    );
    Ok(start.expose_provenance())
}

/// The window's addresses. The first call reserves them, and comes before any fork.
pub fn window() -> Result<std::ops::Range<usize>> {
    let start = WINDOW.get().copied().map_or_else(|| reserve(WINDOW_BYTES), Ok)?;
    Ok(*WINDOW.get_or_init(|| start)..start + WINDOW_BYTES)
}

/// What tells an exported file from every other: it is followed by the size and the alignment.
pub fn export_label(instance: InstanceId, name: &str) -> String {
    let name: String = name.bytes().map(|byte| format!("{byte:02x}")).collect();
    format!("odp-export:{:x}:{name}:", instance.0)
}

/// A file that cannot change its length.
pub struct Backing {
    file: File,
    pub len: usize,
    pub page_size: usize,
}

impl Backing {
    pub fn create(label: &str, size: usize, huge: bool) -> Result<Self, OsError> {
        let flags =
            libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING | if huge { libc::MFD_HUGETLB } else { 0 };
        let check =
            |status: i32| if status < 0 { Err(OsError::last_os_error()) } else { Ok(status) };
        let label = CString::new(label)?;
        // SAFETY: the label is a C string, and a descriptor that the call returns is ours.
        let file = unsafe { File::from_raw_fd(check(libc::memfd_create(label.as_ptr(), flags))?) };
        file.set_permissions(fs::Permissions::from_mode(0o600))?;
        let len = size.next_multiple_of(file.metadata()?.blksize() as usize);
        file.set_len(len as u64)?;
        // SAFETY: both calls only act on our descriptor. Hugepages are taken now, so that a lack of
        // them is an error here and not a signal later.
        unsafe {
            if huge {
                check(libc::fallocate(file.as_raw_fd(), 0, 0, len as _))?;
            }
            check(libc::fcntl(file.as_raw_fd(), libc::F_ADD_SEALS, SEALS))?;
        }
        Self::check(file)
    }

    /// Opens another process's, if it belongs to this user and is still the file with this label.
    pub fn open(path: &Path, label: &str) -> Result<Self, OsError> {
        let has_label = |path: &Path| Self::label(path).is_some_and(|own| own.starts_with(label));
        let gone = || OsError::from(std::io::ErrorKind::NotFound);
        has_label(path).then_some(()).ok_or_else(gone)?;
        let backing = Self::check(File::options().read(true).write(true).open(path)?)?;
        has_label(&backing.path()).then_some(backing).ok_or_else(gone)
    }

    fn label(path: &Path) -> Option<String> {
        Some(
            fs::read_link(path)
                .ok()?
                .to_str()?
                .strip_prefix("/memfd:")?
                .trim_end_matches(" (deleted)")
                .into(),
        )
    }

    fn check(file: File) -> Result<Self, OsError> {
        let status = file.metadata()?;
        // SAFETY: neither call touches memory.
        let (user, seals) =
            unsafe { (libc::geteuid(), libc::fcntl(file.as_raw_fd(), libc::F_GET_SEALS)) };
        if status.uid() != user {
            return Err(OsError::new(
                std::io::ErrorKind::PermissionDenied,
                "it belongs to another user",
            ));
        } else if seals < 0 || seals & SEALS != SEALS {
            return Err(OsError::other("it is not sealed"));
        }
        Ok(Self { file, len: status.len() as usize, page_size: status.blksize() as usize })
    }

    /// What an instance exports under a name, with its size and alignment.
    pub fn import(from: InstanceId, name: &str) -> Result<(Self, usize, usize)> {
        let (pid, label) = (from.0 as u32, export_label(from, name));
        let failed = |cause: OsError| match cause.kind() {
            std::io::ErrorKind::NotFound => {
                error!(NotFound, "instance {:#x} has ended, or exports no block {name:?}", from.0)
            }
            _ => error!(
                System,
                "block {name:?} cannot be imported from process {pid}, which must be the same user's: {cause}"
            ),
        };
        let find = || {
            for entry in fs::read_dir(format!("/proc/{pid}/fd"))? {
                let path = entry?.path();
                let Some(whole) = Self::label(&path).filter(|own| own.starts_with(&label)) else {
                    continue;
                };
                let numbers: Vec<usize> =
                    whole[label.len()..].split(':').flat_map(str::parse).collect();
                let backing = Self::open(&path, &whole)?;
                if let [size, align] = numbers[..]
                    && size <= backing.len
                {
                    return Ok((backing, size, align));
                }
            }
            Err(std::io::ErrorKind::NotFound.into())
        };
        find().map_err(failed)
    }

    /// The process, the descriptor and the file's number: what [`reopen`](Self::reopen) needs.
    pub fn whereabouts(&self) -> (u32, i32, u64) {
        (
            std::process::id(),
            self.file.as_raw_fd(),
            self.file.metadata().map_or(0, |status| status.ino()),
        )
    }

    pub fn reopen((pid, descriptor, number): (u32, i32, u64)) -> Option<Self> {
        let backing = Self::open(Path::new(&format!("/proc/{pid}/fd/{descriptor}")), "odp-").ok();
        backing.filter(|backing| backing.whereabouts().2 == number)
    }

    pub fn path(&self) -> PathBuf {
        format!("/proc/{}/fd/{}", std::process::id(), self.file.as_raw_fd()).into()
    }
}

/// A backing in this process's memory, until it is dropped.
pub struct Mapping {
    pub backing: Backing,
    address: usize,
    /// The addresses to give back, unless they are the window's.
    reserved: Option<(usize, usize)>,
}

impl Mapping {
    /// Maps at `place`, or else anywhere with the alignment, a power of two.
    ///
    /// # Safety
    /// `place` is a stretch of the window that this process does not use.
    pub unsafe fn new(backing: Backing, align: usize, place: Option<usize>) -> Result<Self> {
        let (align, len) = (align.max(backing.page_size), backing.len);
        let start = place.map_or_else(|| reserve(len + align), Ok)?;
        let mapping = Self {
            backing,
            address: start.next_multiple_of(align),
            reserved: place.is_none().then_some((start, len + align)),
        };
        let (at, file) = (mapping.address().as_ptr().cast(), mapping.backing.file.as_raw_fd());
        let populate = if mapping.backing.page_size > page_size() { libc::MAP_POPULATE } else { 0 };
        // SAFETY: the addresses are reserved for this, and the file is that long for good.
        let mapped = unsafe {
            libc::mmap(
                at,
                len,
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_SHARED | libc::MAP_FIXED | populate,
                file,
                0,
            )
        };
        ensure!(
            mapped == at,
            Exhausted,
            "{len} bytes cannot be mapped: {}",
            OsError::last_os_error()
        );
        if populate == 0 {
            // SAFETY: it is only advice, on our own mapping: the kernel is not to merge its pages.
            unsafe { libc::madvise(at, len, libc::MADV_NOHUGEPAGE) };
        }
        Ok(mapping)
    }

    pub fn address(&self) -> NonNull<u8> {
        NonNull::new(ptr::with_exposed_provenance_mut(self.address))
            .expect("the kernel maps nothing at 0")
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the addresses are this mapping's, and nothing refers to them any more.
        unsafe {
            match self.reserved {
                Some((start, len)) => {
                    _ = libc::munmap(ptr::with_exposed_provenance_mut(start), len)
                }
                None => {
                    _ = libc::mmap(
                        self.address().as_ptr().cast(),
                        self.backing.len,
                        libc::PROT_NONE,
                        RESERVE | libc::MAP_FIXED,
                        -1,
                        0,
                    )
                }
            }
        }
    }
}

/// The size of a normal page.
pub fn page_size() -> usize {
    // SAFETY: it only reads a constant.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The physical address of a resident byte, if the kernel tells this process.
pub fn physical(address: usize) -> Option<u64> {
    let (page, mut entry) = (page_size(), [0; 8]);
    File::open("/proc/self/pagemap")
        .ok()?
        .read_exact_at(&mut entry, (address / page * 8) as u64)
        .ok()?;
    let entry = u64::from_ne_bytes(entry);
    let (present, frame) = (entry >> 63 != 0, entry & ((1 << 55) - 1));
    (present && frame != 0).then(|| frame * page as u64 + (address % page) as u64)
}

/// The bytes of memory and swap in the machine.
pub fn machine_bytes() -> usize {
    // SAFETY: all zeros are a valid structure, which the kernel fills in.
    let info = unsafe {
        let mut info: libc::sysinfo = std::mem::zeroed();
        libc::sysinfo(&mut info);
        info
    };
    (info.totalram + info.totalswap) as usize * info.mem_unit as usize
}

//! Work that a software device does in the call, in place and with no queue pair.

use std::mem::MaybeUninit;
use std::ptr;

use dpdk_sys as sys;

use super::Verdict;
use super::device::Cryptodev;
use super::session::DeviceSession;

/// One packet's bytes.
#[derive(Clone, Copy)]
pub struct CpuBuffer {
    pub data: *mut u8,
    pub len: u32,
    pub iv: *const u8,
    pub aad: *const u8,
    pub digest: *mut u8,
}

/// For a cipher with a MAC, the bytes at each end of a buffer that each leaves out.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Margins {
    pub auth_head: u16,
    pub auth_tail: u16,
    pub cipher_head: u16,
    pub cipher_tail: u16,
}

/// Up to `N` buffers, in the arrays that DPDK takes. Making one writes only its length.
pub struct CpuBurst<const N: usize> {
    len: usize,
    data: [MaybeUninit<sys::rte_crypto_vec>; N],
    lists: [MaybeUninit<sys::rte_crypto_sgl>; N],
    ivs: [MaybeUninit<sys::rte_crypto_va_iova_ptr>; N],
    aads: [MaybeUninit<sys::rte_crypto_va_iova_ptr>; N],
    digests: [MaybeUninit<sys::rte_crypto_va_iova_ptr>; N],
    statuses: [MaybeUninit<i32>; N],
}

impl<const N: usize> CpuBurst<N> {
    /// It is made in place, since a value that is returned gets its arrays cleared or copied.
    #[inline(always)]
    pub fn new_in(place: &mut MaybeUninit<Self>) -> &mut Self {
        // SAFETY: every other field may be uninitialised.
        unsafe {
            (&raw mut (*place.as_mut_ptr()).len).write(0);
            place.assume_init_mut()
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Panics if it is full.
    #[inline(always)]
    pub fn push(&mut self, buffer: CpuBuffer) {
        let index = self.len;
        let data = self.data[index].as_mut_ptr();
        // SAFETY: the places are ours. The fields that stay uninitialised are for hardware.
        unsafe {
            (&raw mut (*data).base).write(buffer.data.cast());
            (&raw mut (*data).len).write(buffer.len);
            (&raw mut (*self.ivs[index].as_mut_ptr()).va).write(buffer.iv.cast_mut().cast());
            (&raw mut (*self.aads[index].as_mut_ptr()).va).write(buffer.aad.cast_mut().cast());
            (&raw mut (*self.digests[index].as_mut_ptr()).va).write(buffer.digest.cast());
        }
        self.lists[index].write(sys::rte_crypto_sgl { vec: data, num: 1 });
        // A driver that has no memory for this thread's state sets no status.
        self.statuses[index].write(libc::ENOMEM);
        self.len += 1;
    }

    /// Does the work and empties the burst. `failed` gets the index of each buffer that failed.
    ///
    /// # Safety
    /// The session is the device's, and its driver does CPU calls right for its algorithms. Each
    /// buffer is valid for the session's lengths and the margins, and its length suits the algorithms.
    #[inline(always)]
    pub unsafe fn process(
        &mut self,
        device: Cryptodev,
        session: DeviceSession,
        margins: Margins,
        mut failed: impl FnMut(usize, Verdict),
    ) {
        let len = std::mem::take(&mut self.len);
        let mut vector = sys::rte_crypto_sym_vec {
            num: len as u32,
            src_sgl: self.lists.as_mut_ptr().cast(),
            dest_sgl: ptr::null_mut(),
            iv: self.ivs.as_mut_ptr().cast(),
            digest: self.digests.as_mut_ptr().cast(),
            __bindgen_anon_1: sys::rte_crypto_sym_vec__bindgen_ty_1 {
                aad: self.aads.as_mut_ptr().cast(),
            },
            status: self.statuses.as_mut_ptr().cast(),
        };
        // SAFETY: the caller's promise. `Margins` has the layout of DPDK's offsets.
        let done = unsafe {
            let offsets = std::mem::transmute::<Margins, sys::rte_crypto_sym_ofs>(margins);
            let session = session.0.as_ptr();
            sys::rte_cryptodev_sym_cpu_crypto_process(device.0, session, offsets, &mut vector)
        };
        if done as usize == len {
            return;
        }
        std::hint::cold_path();
        for (index, status) in self.statuses[..len].iter().enumerate() {
            // SAFETY: `push` has written it.
            match unsafe { status.assume_init() } {
                0 => {}
                libc::EBADMSG => failed(index, Verdict::WrongDigest),
                _ => failed(index, Verdict::Failed),
            }
        }
    }
}

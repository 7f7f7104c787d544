//! A DMA device that copies within main memory.

use std::ffi::c_int;

use dpdk_sys as sys;
use odp_api::Result;

use super::string;

/// A power of two, as idxd and ioat need.
const DESCRIPTORS: u16 = 4096;
/// cnxk has 16 bits for a length.
const LONGEST_COPY: usize = 32 << 10;
/// idxd makes one batch of the copies before a submit, and does not check that against its limit.
const LONGEST_BATCH: u16 = 16;

/// A started device, which is stopped when this is dropped.
pub struct Dmadev {
    id: i16,
    name: String,
    shares_addresses: bool,
    /// Whether it is a thread of this process.
    is_software: bool,
    /// The most copies that it may have. Every driver leaves one descriptor unused.
    room: u16,
    /// The copies that it has, and those of them that it has not been told of.
    running: u16,
    unsubmitted: u16,
}

/// A copy as a device takes it.
#[derive(Clone, Copy)]
pub struct DeviceCopy {
    from: u64,
    to: u64,
    pub len: usize,
}

/// Why a device has not taken a copy.
pub enum Refusal {
    Full,
    Failed,
}

fn info(id: i16) -> Option<sys::shim_dma_info> {
    let mut info = sys::shim_dma_info::default();
    // SAFETY: DPDK checks the number, and the call only fills `info`.
    unsafe { sys::shim_dma_info(id, &mut info) }.then_some(info)
}

impl Dmadev {
    /// The numbers of the devices that can copy.
    pub fn all() -> impl Iterator<Item = usize> {
        // SAFETY: it only reads DPDK's table.
        let next = |id: c_int| Some(unsafe { sys::shim_dma_next(id as i16) }).filter(|&id| id >= 0);
        let ids = std::iter::successors(next(0), move |id| next(id + 1));
        ids.filter(|&id| info(id as i16).is_some()).map(|id| id as usize)
    }

    /// # Safety
    /// Nobody else uses the device while the result exists.
    pub unsafe fn start(id: usize) -> Result<Self> {
        let id = id as i16;
        let info = info(id).ok_or_else(|| error!(NotFound, "DMA device {id} has gone"))?;
        // SAFETY: the name is a C string of DPDK's.
        let name = unsafe { string(info.name) };
        let descriptors = DESCRIPTORS.max(info.min_descriptors).min(info.max_descriptors);
        // SAFETY: the caller's promise.
        let status = unsafe { sys::shim_dma_start(id, descriptors) };
        let cause = || std::io::Error::from_raw_os_error(-status);
        ensure!(status == 0, System, "DMA device {name} did not start: {}", cause());
        let (shares_addresses, room) = (info.shares_addresses, descriptors - 1);
        let is_software = name.starts_with("dma_skeleton");
        Ok(Self { id, name, shares_addresses, is_software, room, running: 0, unsubmitted: 0 })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The device's address for a byte, and how many bytes follow it for the device too.
    fn translate(&self, address: *const u8) -> Option<(u64, usize)> {
        if self.is_software {
            return Some((address.expose_provenance() as u64, usize::MAX));
        }
        // Hardware fails on a page that is not present, so it gets only DPDK's own memory.
        let mut iova = 0;
        // SAFETY: it only looks the address up.
        let rest_of_page = unsafe { sys::shim_memory_page(address.cast(), &mut iova) };
        if self.shares_addresses {
            iova = address.expose_provenance() as u64;
        }
        (rest_of_page != 0 && iova != u64::MAX).then_some((iova, rest_of_page))
    }

    /// As much of the start of a copy as one descriptor can do; `None` if the device cannot reach it.
    pub fn prepare(&self, from: *const u8, to: *mut u8, len: usize) -> Option<DeviceCopy> {
        let (from, readable) = self.translate(from)?;
        let (to, writable) = self.translate(to)?;
        Some(DeviceCopy { from, to, len: len.min(readable).min(writable).min(LONGEST_COPY) })
    }

    /// Gives the device a copy, which may wait for [`submit`](Self::submit).
    ///
    /// # Safety
    /// The device may read and write those bytes until [`completed`](Self::completed) has counted the copy.
    pub unsafe fn copy(&mut self, copy: DeviceCopy) -> Result<(), Refusal> {
        if self.running == self.room {
            return Err(Refusal::Full);
        }
        // SAFETY: the caller's promise, and the device is started and ours.
        match unsafe { sys::shim_dma_copy(self.id, copy.from, copy.to, copy.len as u32) } {
            0.. => {}
            status if status == -libc::ENOSPC && self.running != 0 => return Err(Refusal::Full),
            _ => return Err(Refusal::Failed),
        }
        self.running += 1;
        self.unsubmitted += 1;
        if self.unsubmitted == LONGEST_BATCH {
            self.submit();
        }
        Ok(())
    }

    pub fn submit(&mut self) {
        if std::mem::take(&mut self.unsubmitted) != 0 {
            // SAFETY: the device is started and ours.
            unsafe { sys::shim_dma_submit(self.id) }
        }
    }

    /// How many of the oldest copies have ended, with a bit for each of them that has failed.
    pub fn completed(&mut self) -> (u64, u64) {
        let (submitted, mut failed) = (self.running - self.unsubmitted, 0);
        if submitted == 0 {
            return (0, 0);
        }
        // SAFETY: the device is started and ours.
        let count = unsafe { sys::shim_dma_completed(self.id, submitted, &mut failed) };
        self.running -= count;
        (count.into(), failed)
    }
}

impl Drop for Dmadev {
    fn drop(&mut self) {
        // SAFETY: the device is started and ours.
        unsafe { sys::shim_dma_stop(self.id) }
    }
}

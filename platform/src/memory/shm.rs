//! Reserving and finding shared memory blocks. A block is a memzone, unless its flags need a mapping.

use std::any::TypeId;
use std::ptr::NonNull;

use odp_api::{ErrorKind, InstanceId, Pages, Result, ShmCapability, ShmParams};

use super::mapping::{self, Backing};
use super::name::Label;
use super::shm_table::{self, ASSURED_BLOCKS, Content, Reservation, Store, lock};
use super::{Shm, process};
use crate::rte::eal;
use crate::rte::memzone::{self, Memzone};

const MAX_ALIGN: usize = 1 << 21;

pub fn prepare() -> Result<()> {
    shm_table::prepare()?;
    process::shares().then(mapping::window).transpose().map(drop)
}

pub fn capability() -> ShmCapability {
    let mut capability = ShmCapability::default();
    (capability.max_blocks, capability.max_align) = (ASSURED_BLOCKS, MAX_ALIGN);
    capability
}

pub fn alive() -> Vec<String> {
    lock().current().map(|(_, block)| format!("shm block {}", block.name)).collect()
}

pub fn lookup(name: &str) -> Result<Shm> {
    let mut blocks = lock();
    let found = blocks.current().find(|(_, block)| block.name.get() == Some(name));
    let slot = found.ok_or_else(|| error!(NotFound, "there is no shm block {name:?}"))?.0;
    let block = Shm::new(slot, blocks.block(slot));
    drop(blocks);
    map_here(&block).map(|()| block)
}

pub fn map_here(block: &Shm) -> Result<()> {
    shm_table::map_here(block.slot)
}

pub fn all() -> Vec<Shm> {
    let mut blocks = lock();
    let slots: Vec<_> = blocks.current().map(|found| found.0).collect();
    let mut all: Vec<_> =
        slots.into_iter().map(|slot| Shm::new(slot, blocks.block(slot))).collect();
    drop(blocks);
    all.retain(|block| map_here(block).is_ok());
    all
}

fn check(name: Label<63>, params: &ShmParams) -> Result<()> {
    let (&ShmParams { size, align, .. }, memory) = (params, mapping::machine_bytes());
    ensure!(size != 0, Invalid, "shm block {name}: the size is 0");
    ensure!(
        size <= memory,
        Exhausted,
        "shm block {name}: the size is {size}, but the machine has {memory} bytes"
    );
    ensure!(
        (align == 0 || align.is_power_of_two()) && align <= MAX_ALIGN,
        Invalid,
        "shm block {name}: the alignment is {align}, not a power of two up to {MAX_ALIGN}"
    );
    Ok(())
}

pub fn reserve(instance: InstanceId, params: &ShmParams) -> Result<Shm> {
    reserve_with(instance, params, |_| Content::Bytes)
}

pub fn reserve_for<T: Send + Sync + 'static>(
    instance: InstanceId,
    params: &ShmParams,
    value: T,
) -> Result<Shm> {
    ensure!(
        !params.external_access && !params.export,
        Invalid,
        "a block that holds a value cannot leave the instance: reserve bytes, and use them as atomics"
    );
    let mut params = params.clone();
    (params.size, params.align) =
        (params.size.max(size_of::<T>()).max(1), params.align.max(align_of::<T>()));
    reserve_with(instance, &params, |address| {
        // SAFETY: the block is new, and fits a `T`.
        unsafe { address.cast().write(value) };
        // SAFETY: the block's last handle passes this address.
        Content::Value(TypeId::of::<T>(), |address| unsafe { address.cast::<T>().drop_in_place() })
    })
}

fn reserve_with(
    instance: InstanceId,
    params: &ShmParams,
    fill: impl FnOnce(NonNull<u8>) -> Content,
) -> Result<Shm> {
    let name = Label::new(params.name.as_deref())?;
    check(name, params)?;
    let &ShmParams { size, align, pages, .. } = params;
    let own_pages = if eal::has_hugepages() { Pages::Huge } else { Pages::Normal };
    if !params.external_access && !params.export && [Pages::Any, own_pages].contains(&pages) {
        let reservation = Reservation::new(name, params, None)?;
        let zone = Memzone::reserve(reservation.slot, size, align.max(64) as u32).map_err(|cause| {
            error!(Exhausted, "shm block {name} of {size} bytes: {cause}; set InitParams::shm_bytes, or give DPDK more memory")
        })?;
        let (address, page_size) = (zone.address(), zone.page_size());
        ensure!(
            !params.device_access || memzone::iova(address.addr().get()).is_some(),
            Unsupported,
            "shm block {name}: with these EAL options, DPDK's memory has no I/O addresses"
        );
        let content = fill(address);
        let mut blocks = lock();
        let block = blocks.block(reservation.slot);
        block.page_size = page_size;
        block.store = Store::Zone(Some(zone));
        drop(blocks);
        return Ok(publish(reservation, address, content));
    }
    ensure!(
        !params.device_access,
        Unsupported,
        "shm block {name}: devices reach only DPDK's own memory, which has {own_pages:?} pages and cannot leave the instance"
    );
    let mut label = String::from("odp-shm");
    if params.export {
        process::parent_only("export a block")?;
        label = name.get().map_or(label, |name| {
            format!("{}{size}:{align}", mapping::export_label(instance, name))
        });
    }
    let remedy = if pages == Pages::Huge { "; reserve more hugepages" } else { "" };
    let backing = Backing::create(&label, size, pages == Pages::Huge)
        .map_err(|cause| error!(Exhausted, "shm block {name} of {size} bytes: {cause}{remedy}"))?;
    let reservation = Reservation::new(name, params, Some(&backing))?;
    let address = reservation.map(backing)?;
    Ok(publish(reservation, address, fill(address)))
}

/// Gives a block its first handle, after which it can be found.
fn publish(reservation: Reservation, address: NonNull<u8>, content: Content) -> Shm {
    let slot = reservation.keep();
    let mut blocks = lock();
    let block = blocks.block(slot);
    block.address = address;
    block.content = content;
    Shm::new(slot, block)
}

pub fn import(from: InstanceId, remote_name: &str, local_name: Option<&str>) -> Result<Shm> {
    let (name, _) = (Label::new(local_name)?, Label::<63>::new(Some(remote_name))?);
    let (backing, size, align) = Backing::import(from, remote_name)?;
    let params = ShmParams::new(size).align(align);
    check(name, &params)?;
    let reservation =
        Reservation::new(name, &params, Some(&backing)).map_err(|error| match error.kind() {
            ErrorKind::Busy => error!(Busy, "this instance already has the block {remote_name:?}"),
            _ => error,
        })?;
    let address = reservation.map(backing)?;
    Ok(publish(reservation, address, Content::Bytes))
}

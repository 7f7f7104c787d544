//! Shared memory.

use std::sync::atomic::{AtomicU64, Ordering};

use odp::api::ShmSegment;

use crate::prelude::*;
use crate::settings;

/// The tables take one of the platform's blocks.
const MAX_BLOCKS: usize = 2047;
const FLAGS: u32 = ODP_SHM_PROC
    | ODP_SHM_SINGLE_VA
    | ODP_SHM_EXPORT
    | ODP_SHM_HP
    | ODP_SHM_HW_ACCESS
    | ODP_SHM_NO_HP;

pub type Blocks = Slots<ShmKind, MAX_BLOCKS>;

pub static BLOCKS: Table<Blocks> = Table::new();

/// For each slot, the `reserved_at` of the block that this process has mapped. A fork inherits it with
/// the mappings. Asking the platform instead would wait while another block is reserved.
static MAPPED: [AtomicU64; MAX_BLOCKS] = [const { AtomicU64::new(0) }; _];

pub struct Block {
    shm: Shm,
    name: Option<[c_char; 64]>,
    flags: u32,
    /// Whether another process may have to map it first.
    needs_mapping: bool,
    /// In nanoseconds. It tells the block from the earlier ones of its slot.
    reserved_at: u64,
}

impl Kind for ShmKind {
    type Object = Block;
}

fn insert(shm: Shm, flags: u32) -> Outcome<odp_shm_t> {
    let name = shm.info().params.name.as_deref().map(c_text);
    let may_be_file = flags & !(ODP_SHM_SINGLE_VA | ODP_SHM_HW_ACCESS) != 0;
    let needs_mapping = may_be_file && settings::may_fork();
    let reserved_at = Dpdk::now().as_nanos();
    BLOCKS.insert(0..MAX_BLOCKS, Block { shm, name, flags, needs_mapping, reserved_at })
}

/// The block, once it is in this process's memory.
fn mapped(shm: &odp_shm_t) -> Outcome<&Block> {
    let block = shm.valid()?;
    if block.needs_mapping {
        let mapped = &MAPPED[BLOCKS.index(*shm)?];
        // Acquire pairs with the Release below, in the thread that made the mapping.
        if mapped.load(Ordering::Acquire) != block.reserved_at {
            skin::map_shm(&block.shm)?;
            mapped.store(block.reserved_at, Ordering::Release);
        }
    }
    Ok(block)
}

impl Block {
    fn address(&self) -> *mut c_void {
        self.shm.as_ptr().as_ptr().cast()
    }
}

#[unsafe(no_mangle)]
extern "C" fn odp_shm_capability(mut capa: Out<odp_shm_capability_t>) -> c_int {
    run("odp_shm_capability", || {
        let can = instance()?.shm_capability();
        let capa = capa.zeroed()?;
        capa.max_blocks = narrow(can.max_blocks - 1);
        capa.max_align = can.max_align as u64;
        capa.flags = FLAGS;
        Ok(0)
    })
}

fn params_from_c(size: u64, align: u64, flags: u32) -> Outcome<ShmParams> {
    let has = |flag| flags & flag != 0;
    let are_at_odds = has(ODP_SHM_HP) && has(ODP_SHM_NO_HP);
    require(flags & !FLAGS == 0 && !are_at_odds, "the flags are unknown, or at odds")?;
    let align = align.checked_next_power_of_two().unwrap_or(align);
    let mut params = ShmParams::new(size as usize)
        .align(align as usize)
        .device_access(has(ODP_SHM_HW_ACCESS))
        .single_address(has(ODP_SHM_SINGLE_VA));
    params.external_access = has(ODP_SHM_PROC);
    params.export = has(ODP_SHM_EXPORT);
    params.pages = match (has(ODP_SHM_HP), has(ODP_SHM_NO_HP)) {
        (true, _) => Pages::Huge,
        (_, true) => Pages::Normal,
        _ => Pages::Any,
    };
    Ok(params)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_shm_reserve(
    name: *const c_char,
    size: u64,
    align: u64,
    flags: u32,
) -> odp_shm_t {
    run("odp_shm_reserve", || {
        let mut params = params_from_c(size, align, flags)?;
        // SAFETY: C passes null or a string.
        params.name = unsafe { text(name) };
        let shm = instance()?.reserve_shm(&params)?;
        insert(shm, flags)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_shm_import(
    remote_name: *const c_char,
    odp_inst: odp_instance_t,
    local_name: *const c_char,
) -> odp_shm_t {
    run("odp_shm_import", || {
        // SAFETY: for each name, C passes null or a string.
        let (remote_name, local_name) = unsafe { (text(remote_name), text(local_name)) };
        let remote_name = remote_name.ok_or_else(|| invalid("the name is null"))?;
        let owner = InstanceId(odp_inst);
        let shm = instance()?.import_shm(owner, &remote_name, local_name.as_deref())?;
        insert(shm, ODP_SHM_EXPORT)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_shm_free(shm: odp_shm_t) -> c_int {
    run("odp_shm_free", || {
        // SAFETY: C gives the handle up.
        unsafe { BLOCKS.remove(shm) }?;
        Ok(0)
    })
}

/// Frees the blocks that are left when ODP ends, as programs expect, and warns of each.
///
/// # Safety
/// No thread uses their handles again.
pub unsafe fn free_all() {
    for block in (0..MAX_BLOCKS).map(|index| BLOCKS.at(index)).filter(Entry::is_valid) {
        let name = block.shm.info().params.name.unwrap_or_default();
        Dpdk::log(LogLevel::Warning, &format!("odp_term_global frees the shm block '{name}'"));
        // SAFETY: the caller's promise. It cannot fail, since the block exists.
        let _ = unsafe { BLOCKS.remove(block) };
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_shm_lookup(name: *const c_char) -> odp_shm_t {
    // SAFETY: C passes null or a string.
    let name = unsafe { text(name) };
    let Some(name) = name.filter(|name| name.len() < ODP_SHM_NAME_LEN as usize) else {
        return Entry::INVALID;
    };
    let name = c_text(&name);
    BLOCKS.find(|block| block.name == Some(name))
}

#[unsafe(no_mangle)]
extern "C" fn odp_shm_addr(shm: odp_shm_t) -> *mut c_void {
    run("odp_shm_addr", || Ok(mapped(&shm)?.address()))
}

#[unsafe(no_mangle)]
extern "C" fn odp_shm_info(shm: odp_shm_t, info: Out<odp_shm_info_t>) -> c_int {
    run("odp_shm_info", || {
        let block = mapped(&shm)?;
        let about = block.shm.info();
        info.set(odp_shm_info_t {
            name: block.name.as_ref().map_or(c"".as_ptr(), |name| name.as_ptr()),
            addr: block.address(),
            size: about.params.size as u64,
            page_size: about.page_size as u64,
            flags: block.flags,
            num_seg: narrow(block.shm.segments().len()),
        });
        Ok(0)
    })
}

fn segment_to_c(segment: &ShmSegment) -> odp_shm_segment_info_t {
    odp_shm_segment_info_t {
        addr: segment.address,
        iova: segment.iova.unwrap_or(u64::MAX),
        pa: segment.physical.unwrap_or(u64::MAX),
        len: segment.len as u64,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_shm_segment_info(
    shm: odp_shm_t,
    index: u32,
    num: u32,
    info: *mut odp_shm_segment_info_t,
) -> c_int {
    run("odp_shm_segment_info", || {
        let segments = mapped(&shm)?.shm.segments();
        let range = index as usize..index as usize + num as usize;
        let wanted = segments.get(range).ok_or_else(|| invalid("the block has fewer segments"))?;
        // SAFETY: C has room for `num` segments.
        unsafe { write_array(info, num as c_int, wanted.iter().map(segment_to_c)) };
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_shm_print(shm: odp_shm_t) {
    run("odp_shm_print", || {
        print(format_args!("{:?}", shm.valid()?.shm));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_shm_print_all() {
    run("odp_shm_print_all", || {
        for block in instance()?.shm_blocks() {
            print(format_args!("{block:?}"));
        }
        Ok(())
    })
}

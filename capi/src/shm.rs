//! Shared memory.

use crate::prelude::*;

const FLAGS: u32 = ODP_SHM_PROC
    | ODP_SHM_SINGLE_VA
    | ODP_SHM_EXPORT
    | ODP_SHM_HP
    | ODP_SHM_HW_ACCESS
    | ODP_SHM_NO_HP;

pub struct Block {
    shm: Shm,
    name: Option<[c_char; 64]>,
    flags: u32,
    /// Whether another process may have to map it first.
    is_mapping: bool,
}

fn enter(shm: Shm, flags: u32) -> Outcome<odp_shm_t> {
    let (name, is_mapping) = (
        shm.info().params.name.as_deref().map(c_text),
        flags & !(ODP_SHM_SINGLE_VA | ODP_SHM_HW_ACCESS) != 0,
    );
    let is_mapping = is_mapping && crate::init::settings().is_some_and(|settings| settings.forks);
    tables().blocks.insert(0..MAX_BLOCKS, Block { shm, name, flags, is_mapping })
}

impl Block {
    fn address(&self) -> Outcome<*mut c_void> {
        self.is_mapping.then(|| skin::map_shm(&self.shm)).transpose()?;
        Ok(self.shm.as_ptr().as_ptr().cast())
    }
}

c_api! {
    fn odp_shm_capability(capa: Out<odp_shm_capability_t>) -> c_int {
        let max_align = instance()?.shm_capability().max_align as u64;
        capa.fill(|capa| (capa.max_blocks, capa.max_align, capa.flags) = (MAX_BLOCKS as u32, max_align, FLAGS))?
    }
    fn odp_shm_reserve(name: *const c_char, size: u64, align: u64, flags: u32) -> odp_shm_t {
        let has = |flag| flags & flag != 0;
        require(flags & !FLAGS == 0 && !(has(ODP_SHM_HP) && has(ODP_SHM_NO_HP)), "the flags are unknown, or at odds")?;
        let mut params = ShmParams::new(size as usize).align(align.checked_next_power_of_two().unwrap_or(align) as usize);
        params.pages = if has(ODP_SHM_HP) { Pages::Huge } else if has(ODP_SHM_NO_HP) { Pages::Normal } else { Pages::Any };
        params = params.device_access(has(ODP_SHM_HW_ACCESS)).single_address(has(ODP_SHM_SINGLE_VA));
        (params.name, params.external_access, params.export) = (text(name), has(ODP_SHM_PROC), has(ODP_SHM_EXPORT));
        enter(instance()?.reserve_shm(&params)?, flags)?
    }
    fn odp_shm_import(remote_name: *const c_char, odp_inst: odp_instance_t, local_name: *const c_char) -> odp_shm_t {
        let remote_name = text(remote_name).ok_or_else(|| invalid("the name is null"))?;
        enter(instance()?.import_shm(InstanceId(odp_inst), &remote_name, text(local_name).as_deref())?, ODP_SHM_EXPORT)?
    }
    fn odp_shm_free(shm: odp_shm_t) -> c_int { tables().blocks.remove(shm)? }
    fn odp_shm_lookup(name: *const c_char) -> odp_shm_t {
        let name = text(name).filter(|name| name.len() < 64).as_deref().map(c_text);
        tables().blocks.find(|block| name.is_some() && block.name == name)
    }
    fn odp_shm_addr(shm: odp_shm_t) -> *mut c_void { shm.valid()?.address()? }
    fn odp_shm_info(shm: odp_shm_t, info: Out<odp_shm_info_t>) -> c_int {
        let (addr, own, num_seg) = (shm.valid()?.address()?, shm.shm.info(), narrow(shm.shm.segments().len()));
        let name = shm.name.as_ref().map_or(c"".as_ptr(), |name| name.as_ptr());
        info.set(odp_shm_info_t { name, addr, size: own.params.size as u64, page_size: own.page_size as u64, flags: shm.flags, num_seg });
        0
    }
    fn odp_shm_segment_info(shm: odp_shm_t, index: u32, num: u32, info: Out<odp_shm_segment_info_t>) -> c_int {
        let segments = shm.valid()?.address().map(|_| shm.shm.segments())?;
        let wanted = segments.get(index as usize..index as usize + num as usize).ok_or_else(|| invalid("the block has fewer segments"))?;
        let convert = |own: &odp::api::ShmSegment| {
            let [iova, pa] = [own.iova, own.physical].map(|address| address.unwrap_or(u64::MAX));
            odp_shm_segment_info_t { addr: own.address, iova, pa, len: own.len as u64 }
        };
        (info.spread(num as c_int, wanted.iter().map(convert)), 0).1
    }
    fn odp_shm_print(shm: odp_shm_t) { print(format_args!("{:?}", shm.valid()?.shm)) }
    fn odp_shm_print_all() { instance()?.shm_blocks().iter().for_each(|block| print(format_args!("{block:?}"))) }
}

//! The CPUs and the system.

use crate::limits;
use crate::machine::{self, Cpu};
use crate::prelude::*;

#[inline]
fn cpu(id: c_int) -> Option<&'static Cpu> {
    machine::survey().cpus.get(usize::try_from(id).ok()?)?.as_ref()
}

c_api! {
    fn odp_cpu_id() -> c_int { libc::sched_getcpu() }
    fn odp_cpu_count() -> c_int { limits::CPUS.get()? }
    fn odp_cpu_model_str() -> *const c_char { odp_cpu_model_str_id(odp_cpu_id()) }
    fn odp_cpu_model_str_id(id: c_int) -> *const c_char { cpu(id).map_or(null(), |cpu| cpu.model.as_ptr()) }
    fn odp_cpu_hz() -> u64 { odp_cpu_hz_id(odp_cpu_id()) }
    fn odp_cpu_hz_id(id: c_int) -> u64 { cpu(id).map_or(0, |cpu| cpu.hertz) }
    fn odp_cpu_hz_max() -> u64 { odp_cpu_hz_max_id(odp_cpu_id()) }
    fn odp_cpu_hz_max_id(id: c_int) -> u64 { cpu(id).map_or(0, |cpu| cpu.max_hertz) }

    fn odp_sys_page_size() -> u64 { libc::sysconf(libc::_SC_PAGESIZE) as u64 }
    fn odp_sys_huge_page_size() -> u64 { machine::survey().huge_page_sizes.first().copied().unwrap_or(0) }
    fn odp_sys_huge_page_size_all(size: Out<u64>, num: c_int) -> c_int {
        let sizes = &machine::survey().huge_page_sizes;
        size.spread(num, sizes.iter().copied());
        sizes.len() as c_int
    }
    fn odp_system_info(info: Out<odp_system_info_t>) -> c_int {
        info.fill(|info| {
            if cfg!(target_arch = "x86_64") {
                (info.cpu_arch, info.cpu_isa_sw.x86, info.cpu_isa_hw.x86) = (ODP_CPU_ARCH_X86, ODP_CPU_ARCH_X86_64, ODP_CPU_ARCH_X86_64);
            } else if cfg!(target_arch = "aarch64") {
                info.cpu_arch = ODP_CPU_ARCH_ARM;
            }
        })?
    }
    fn odp_system_meminfo(info: Out<odp_system_meminfo_t>, block: Out<odp_system_memblock_t>, num: i32) -> i32 {
        let describe = |block: &Shm| {
            let (info, addr) = (block.info(), block.as_ptr().addr().get());
            let (name, used) = (c_text(info.params.name.as_deref().unwrap_or("(unnamed)")), info.params.size as u64);
            odp_system_memblock_t { name, addr, used, overhead: 0, page_size: info.page_size as u64 }
        };
        let blocks: Vec<_> = instance()?.shm_blocks().iter().map(describe).collect();
        let total_used = blocks.iter().map(|block| block.used).sum();
        let total_mapped = blocks.iter().map(|block| block.used.next_multiple_of(block.page_size)).sum();
        info.set(odp_system_meminfo_t { total_mapped, total_used, total_overhead: 0 });
        block.spread(num, blocks.iter().copied());
        blocks.len() as i32
    }
    fn odp_sys_info_print() {
        let (odp, name) = (instance()?, text(odp_cpu_model_str()).unwrap_or_default());
        let (system, scheduler) = (odp.system_info(), odp.schedule_capability().kind);
        print(format_args!("ODP API 1.47.0, odp-rs on {}\nCPUs {} ({name})\n{scheduler} scheduler", system.dpdk_version, odp.cpus()))
    }
    fn odp_sys_config_print() { print(format_args!("{:#?}", instance()?.system_info())) }
}

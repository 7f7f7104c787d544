//! The CPUs and the system.

use crate::machine::{self, Cpu};
use crate::prelude::*;
use crate::{config, limits};

#[inline]
fn cpu(id: c_int) -> Option<&'static Cpu> {
    let id = usize::try_from(id).ok()?;
    machine::get().cpus.get(id)?.as_ref()
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_id() -> c_int {
    // SAFETY: it has no preconditions.
    unsafe { libc::sched_getcpu() }
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_count() -> c_int {
    run("odp_cpu_count", || limits::CPUS.get())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_model_str() -> *const c_char {
    odp_cpu_model_str_id(odp_cpu_id())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_model_str_id(id: c_int) -> *const c_char {
    cpu(id).map_or(null(), |cpu| cpu.model.as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_hz() -> u64 {
    odp_cpu_hz_id(odp_cpu_id())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_hz_id(id: c_int) -> u64 {
    cpu(id).map_or(0, |_| machine::get().cycle_rate)
}

/// `odp_cpu_cycles` where programs cannot read a counter of cycles.
#[unsafe(no_mangle)]
extern "C" fn odprs_cycles_by_clock() -> u64 {
    let nanos = u128::from(Dpdk::now().as_nanos());
    (nanos * u128::from(machine::get().cycle_rate) / 1_000_000_000) as u64
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_hz_max() -> u64 {
    odp_cpu_hz_max_id(odp_cpu_id())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpu_hz_max_id(id: c_int) -> u64 {
    cpu(id).map_or(0, |cpu| cpu.max_hertz.max(machine::get().cycle_rate))
}

#[unsafe(no_mangle)]
extern "C" fn odp_sys_page_size() -> u64 {
    // SAFETY: it has no preconditions.
    let size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
    size as u64
}

#[unsafe(no_mangle)]
extern "C" fn odp_sys_huge_page_size() -> u64 {
    machine::get().huge_page_sizes.first().copied().unwrap_or(0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_sys_huge_page_size_all(size: *mut u64, num: c_int) -> c_int {
    let sizes = &machine::get().huge_page_sizes;
    // SAFETY: C passes null, or has room for `num` sizes.
    unsafe { write_array(size, num, sizes.iter().copied()) };
    sizes.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn odp_system_info(mut info: Out<odp_system_info_t>) -> c_int {
    run("odp_system_info", || {
        let info = info.zeroed()?;
        if cfg!(target_arch = "x86_64") {
            info.cpu_arch = ODP_CPU_ARCH_X86;
            info.cpu_isa_sw.x86 = ODP_CPU_ARCH_X86_64;
            info.cpu_isa_hw.x86 = ODP_CPU_ARCH_X86_64;
        } else if cfg!(target_arch = "aarch64") {
            info.cpu_arch = ODP_CPU_ARCH_ARM;
        }
        Ok(0)
    })
}

fn block_to_c(block: &Shm) -> odp_system_memblock_t {
    let info = block.info();
    odp_system_memblock_t {
        name: c_text(info.params.name.as_deref().unwrap_or("(unnamed)")),
        addr: block.as_ptr().addr().get(),
        used: info.params.size as u64,
        overhead: 0,
        page_size: info.page_size as u64,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_system_meminfo(
    info: Out<odp_system_meminfo_t>,
    block: *mut odp_system_memblock_t,
    num: i32,
) -> i32 {
    run("odp_system_meminfo", || {
        let blocks: Vec<_> = instance()?.shm_blocks().iter().map(block_to_c).collect();
        let mut totals = odp_system_meminfo_t::default();
        for block in &blocks {
            totals.total_used += block.used;
            totals.total_mapped += block.used.next_multiple_of(block.page_size);
        }
        info.set(totals);
        // SAFETY: C passes null, or has room for `num` blocks.
        unsafe { write_array(block, num, blocks.iter().copied()) };
        Ok(blocks.len() as i32)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_sys_info_print() {
    run("odp_sys_info_print", || {
        let odp = instance()?;
        let dpdk = odp.system_info().dpdk_version;
        let cpus = odp.cpus();
        let model = cpu(odp_cpu_id()).map(|cpu| cpu.model.to_string_lossy()).unwrap_or_default();
        let scheduler = odp.schedule_capability().kind;
        print(format_args!(
            "ODP API 1.47.0, odp-rs on {dpdk}\nCPUs {cpus} ({model})\n{scheduler} scheduler"
        ));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_sys_config_print() {
    run("odp_sys_config_print", || {
        let applied = config::get().applied.join("\n");
        print(format_args!("{:#?}\n{applied}", instance()?.system_info()));
        Ok(())
    })
}

//! The CPUs and the system, as the kernel describes them.

use std::ffi::CString;
use std::fs;
use std::sync::OnceLock;

use crate::prelude::*;

/// A field of a CPU's entry in `/proc/cpuinfo`.
fn cpuinfo(cpu: c_int, field: &str) -> Option<String> {
    let value = |entry: &str, field: &str| {
        entry
            .lines()
            .filter_map(|line| line.split_once(':'))
            .find(|(name, _)| name.trim() == field)
            .map(|(_, value)| value.trim().to_owned())
    };
    let all = fs::read_to_string("/proc/cpuinfo").ok()?;
    value(
        all.split("\n\n").find(|entry| value(entry, "processor") == Some(cpu.to_string()))?,
        field,
    )
}

fn hertz(cpu: c_int, file: &str) -> Option<u64> {
    let khz =
        fs::read_to_string(format!("/sys/devices/system/cpu/cpu{cpu}/cpufreq/{file}")).ok()?;
    khz.trim().parse::<u64>().ok().map(|khz| khz * 1000)
}

/// 0 if it is not known.
fn hertz_now(cpu: c_int) -> u64 {
    let nominal = || cpuinfo(cpu, "cpu MHz")?.parse::<f64>().ok().map(|mhz| (mhz * 1e6) as u64);
    hertz(cpu, "scaling_cur_freq").or_else(nominal).unwrap_or(0)
}

fn model(cpu: c_int) -> *const c_char {
    static MODELS: [OnceLock<CString>; CpuMask::CAPACITY] = [const { OnceLock::new() }; _];
    let name =
        || CString::new(cpuinfo(cpu, "model name").unwrap_or("unknown".into())).unwrap_or_default();
    MODELS
        .get(cpu as usize)
        .filter(|_| cpuinfo(cpu, "processor").is_some())
        .map_or(null(), |model| model.get_or_init(name).as_ptr())
}

fn huge_page_sizes() -> Vec<u64> {
    let sizes = fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten();
    let bytes = |size: fs::DirEntry| {
        size.file_name()
            .to_str()?
            .trim_matches(char::is_alphabetic)
            .trim_start_matches('-')
            .parse::<u64>()
            .ok()
    };
    let mut sizes: Vec<_> = sizes.filter_map(bytes).map(|kib| kib * 1024).collect();
    sizes.sort();
    sizes
}

c_api! {
    fn odp_cpu_id() -> c_int { libc::sched_getcpu() }
    fn odp_cpu_count() -> c_int { instance()?.cpus().len() as c_int }
    fn odp_cpu_model_str() -> *const c_char { model(odp_cpu_id()) }
    fn odp_cpu_model_str_id(id: c_int) -> *const c_char { model(id) }
    fn odp_cpu_hz() -> u64 { hertz_now(odp_cpu_id()) }
    fn odp_cpu_hz_id(id: c_int) -> u64 { hertz_now(id) }
    fn odp_cpu_hz_max() -> u64 { odp_cpu_hz_max_id(odp_cpu_id()) }
    fn odp_cpu_hz_max_id(id: c_int) -> u64 { hertz(id, "cpuinfo_max_freq").unwrap_or_else(|| hertz_now(id)) }

    fn odp_sys_page_size() -> u64 { libc::sysconf(libc::_SC_PAGESIZE) as u64 }
    fn odp_sys_huge_page_size() -> u64 { huge_page_sizes().first().copied().unwrap_or(0) }
    fn odp_sys_huge_page_size_all(size: Out<u64>, num: c_int) -> c_int {
        size.spread(num, huge_page_sizes());
        huge_page_sizes().len() as c_int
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

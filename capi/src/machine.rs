//! What the kernel says of the CPUs and the hugepages. It is read once, when ODP starts, so that no
//! later question reads a file.

use std::ffi::CString;
use std::fs;
use std::sync::OnceLock;

pub struct Machine {
    /// By their numbers.
    pub cpus: Vec<Option<Cpu>>,
    /// How fast `odp_cpu_cycles` counts, in hertz.
    pub cycle_rate: u64,
    /// In bytes, the smallest first.
    pub huge_page_sizes: Vec<u64>,
}

pub struct Cpu {
    pub model: CString,
    /// 0 if it is not known.
    pub max_hertz: u64,
}

#[inline]
pub fn get() -> &'static Machine {
    static MACHINE: OnceLock<Machine> = OnceLock::new();
    MACHINE.get_or_init(|| {
        let cpus = cpus();
        Machine { cycle_rate: cycle_rate(&cpus), cpus, huge_page_sizes: huge_page_sizes() }
    })
}

/// The time-stamp counter's, which stays the same while a CPU's frequency changes.
#[cfg(target_arch = "x86_64")]
fn cycle_rate(_: &[Option<Cpu>]) -> u64 {
    let (first_count, first_time) = read_counter_and_clock();
    std::thread::sleep(std::time::Duration::from_millis(2));
    let (last_count, last_time) = read_counter_and_clock();
    let counted = last_count.wrapping_sub(first_count) as f64;
    (counted / (last_time - first_time).as_secs_f64()) as u64
}

/// Of several tries, the one that was least interrupted.
#[cfg(target_arch = "x86_64")]
fn read_counter_and_clock() -> (u64, std::time::Instant) {
    // SAFETY: every x86-64 has the instruction.
    let counter = || unsafe { std::arch::x86_64::_rdtsc() };
    let read = || {
        let before = counter();
        let time = std::time::Instant::now();
        (counter().wrapping_sub(before), before, time)
    };
    let (_, count, time) = (0..16).fold(read(), |best, _| best.min(read()));
    (count, time)
}

/// The clock is scaled to the fastest CPU, and counts nanoseconds where the kernel names no frequency.
#[cfg(not(target_arch = "x86_64"))]
fn cycle_rate(cpus: &[Option<Cpu>]) -> u64 {
    let fastest = cpus.iter().flatten().map(|cpu| cpu.max_hertz).max();
    fastest.filter(|&hertz| hertz != 0).unwrap_or(1_000_000_000)
}

/// A field of a CPU's entry in `/proc/cpuinfo`.
fn field<'a>(entry: &'a str, wanted: &str) -> Option<&'a str> {
    let mut fields = entry.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(name, _)| name.trim() == wanted).map(|(_, value)| value.trim())
}

fn max_frequency(cpu: usize) -> Option<u64> {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/cpufreq/cpuinfo_max_freq");
    let text = fs::read_to_string(path).ok()?;
    let kilohertz: u64 = text.trim().parse().ok()?;
    Some(kilohertz * 1000)
}

fn describe(number: usize, entry: &str) -> Cpu {
    Cpu {
        model: CString::new(field(entry, "model name").unwrap_or("unknown")).unwrap_or_default(),
        max_hertz: max_frequency(number).unwrap_or(0),
    }
}

fn cpus() -> Vec<Option<Cpu>> {
    let mut cpus = Vec::new();
    for entry in fs::read_to_string("/proc/cpuinfo").unwrap_or_default().split("\n\n") {
        let Some(number) = field(entry, "processor").and_then(|text| text.parse().ok()) else {
            continue;
        };
        cpus.resize_with(cpus.len().max(number + 1), || None);
        cpus[number] = Some(describe(number, entry));
    }
    cpus
}

/// The size in a folder's name, such as `hugepages-2048kB`.
fn huge_page_size(folder: fs::DirEntry) -> Option<u64> {
    let name = folder.file_name();
    let digits = name.to_str()?.strip_prefix("hugepages-")?.strip_suffix("kB")?;
    let kibibytes: u64 = digits.parse().ok()?;
    Some(kibibytes * 1024)
}

fn huge_page_sizes() -> Vec<u64> {
    let Ok(folders) = fs::read_dir("/sys/kernel/mm/hugepages") else { return Vec::new() };
    let mut sizes: Vec<_> = folders.flatten().filter_map(huge_page_size).collect();
    sizes.sort();
    sizes
}

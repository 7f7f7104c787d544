//! What the kernel says of the CPUs and the hugepages. It is read once, when ODP starts, so that no
//! later question reads a file.

use std::ffi::CString;
use std::fs;
use std::sync::OnceLock;

pub struct Machine {
    /// By their numbers.
    pub cpus: Vec<Option<Cpu>>,
    /// In bytes, the smallest first.
    pub huge_page_sizes: Vec<u64>,
}

pub struct Cpu {
    pub model: CString,
    /// Its frequency when it was surveyed; 0 if that is not known.
    pub hertz: u64,
    pub max_hertz: u64,
}

#[inline]
pub fn survey() -> &'static Machine {
    static MACHINE: OnceLock<Machine> = OnceLock::new();
    MACHINE.get_or_init(|| Machine { cpus: cpus(), huge_page_sizes: huge_page_sizes() })
}

/// A field of a CPU's entry in `/proc/cpuinfo`.
fn field<'a>(entry: &'a str, wanted: &str) -> Option<&'a str> {
    let mut fields = entry.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(name, _)| name.trim() == wanted).map(|(_, value)| value.trim())
}

fn frequency(cpu: usize, file: &str) -> Option<u64> {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/cpufreq/{file}");
    let kilohertz: u64 = fs::read_to_string(path).ok()?.trim().parse().ok()?;
    Some(kilohertz * 1000)
}

fn describe(number: usize, entry: &str) -> Cpu {
    let nominal = || field(entry, "cpu MHz")?.parse::<f64>().ok().map(|mhz| (mhz * 1e6) as u64);
    let hertz = frequency(number, "scaling_cur_freq").or_else(nominal).unwrap_or(0);
    Cpu {
        model: CString::new(field(entry, "model name").unwrap_or("unknown")).unwrap_or_default(),
        hertz,
        max_hertz: frequency(number, "cpuinfo_max_freq").unwrap_or(hertz),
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

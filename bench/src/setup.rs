//! What both sides of every row have in common: their memory, and how they link DPDK.

use std::fmt;
use std::path::Path;
use std::process::Command;

pub type Result<T> = std::result::Result<T, String>;

/// What the largest run takes, in MiB.
const MEMORY: u64 = 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Linking {
    Static,
    Shared,
}

impl Linking {
    /// How a program links DPDK.
    pub fn of(program: &Path) -> Result<Self> {
        if !program.is_file() {
            return Err(format!("there is no program {}", program.display()));
        }
        let libraries = Command::new("ldd").arg(program).output();
        let libraries = libraries.map_err(|cause| format!("ldd did not start: {cause}"))?.stdout;
        let is_shared = String::from_utf8_lossy(&libraries).contains("librte_eal");
        Ok(if is_shared { Self::Shared } else { Self::Static })
    }
}

impl fmt::Display for Linking {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Static { "static" } else { "shared" })
    }
}

pub struct Setup {
    pub hugepages: bool,
    pub linking: Linking,
}

fn field(file: &str, name: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    let line = text.lines().find(|line| line.starts_with(name))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}

impl Setup {
    pub fn new(linking: Linking) -> Self {
        let number =
            |name| field("/proc/meminfo", name)?.trim_end_matches(" kB").parse::<u64>().ok();
        let free_kib = number("HugePages_Free").unwrap_or(0) * number("Hugepagesize").unwrap_or(0);
        Self { hugepages: free_kib / 1024 >= MEMORY, linking }
    }

    /// The EAL options of every side. None probes a NIC.
    pub fn eal(&self) -> String {
        let pages = if self.hugepages { "--in-memory" } else { "--no-huge --no-shconf" };
        format!("{pages} -m {MEMORY} --no-pci --no-telemetry")
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cpuinfo = |name| field("/proc/cpuinfo", name).unwrap_or("unknown".into());
        writeln!(f, "CPU: {}, family {}", cpuinfo("model name"), cpuinfo("cpu family"))?;
        match self.hugepages {
            true => writeln!(f, "Memory: hugepages")?,
            false => writeln!(
                f,
                "Memory: NO hugepages, since {MEMORY} MiB of them are not free. That slows testpmd, \
                 odp-dpdk and the bare loops far more than odp-rs, so a lead over them means nothing"
            )?,
        }
        write!(f, "DPDK: {} on both sides, unless a row says otherwise", self.linking)
    }
}

//! EAL options: the user's, completed with ones that work on this host.

use std::fmt;

use odp_api::{CpuMask, InitParams, MemoryModel, Result};

use super::host::Host;

const VARIABLE: &str = "ODP_PLATFORM_PARAMS";

/// Ordinary memory to reserve. Only the pages that get used become resident.
const ORDINARY_MIB: usize = 1024;

/// How the EAL's directory is named in the process memory model, before the process's id.
pub const FILE_PREFIX: &str = "odp_fork_";

/// With an allow list DPDK probes nothing else, and can still probe a NIC that is opened by its
/// address. So an empty list holds this address, which no device has.
const NO_DEVICE: &str = "ffff:ff:1f.7";

/// The options that the user gave.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options(Vec<String>);

impl Options {
    /// The program's options, else the environment's.
    pub fn choose(params: &InitParams) -> Result<Self> {
        match (&params.platform, std::env::var_os(VARIABLE)) {
            (Some(text), _) => Self::parse(text, "the platform parameters"),
            (None, Some(text)) => match text.to_str() {
                Some(text) => Self::parse(text, VARIABLE),
                None => Err(error!(Invalid, "{VARIABLE} is not valid UTF-8")),
            },
            (None, None) => Ok(Self(Vec::new())),
        }
    }

    fn parse(text: &str, source: &str) -> Result<Self> {
        let words = shlex::split(&text.replace('\r', " "))
            .ok_or_else(|| error!(Invalid, "a quote is not closed in {source}: {text}"))?;
        if let Some(first) = words.first().filter(|first| !first.starts_with('-')) {
            return Err(error!(Invalid, "'{first}' in {source} is not an EAL option"));
        }
        let options = Self(words);
        let asks = |word: &String| {
            word.ends_with("=help")
                || word == "help"
                || word.starts_with("-v") && word.trim_start_matches(['-', 'v']).starts_with('h')
        };
        ensure!(
            !options.has(&["-h", "--help"]) && !options.0.iter().any(asks),
            Invalid,
            "--help in {source} would make DPDK end the process; dpdk-testpmd --help lists the options"
        );
        ensure!(
            !options.0.iter().any(|word| word == "--"),
            Invalid,
            "'--' in {source} is not an EAL option"
        );
        Ok(options)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether one of these options is given, in any form that `getopt_long` takes.
    fn has(&self, names: &[&str]) -> bool {
        self.0.iter().any(|word| {
            let given = word.split('=').next().unwrap_or(word);
            names.iter().any(|name| match name.starts_with("--") {
                true => given.len() > 2 && given.starts_with("--") && name.starts_with(given),
                false => word.starts_with(name),
            })
        })
    }

    /// Whether the options choose the CPUs.
    pub fn names_cpus(&self) -> bool {
        self.has(&["-l", "-c", "--lcores", "--main-lcore", "-s", "-S"])
    }

    /// The CPUs of `-l`, which the EAL takes on trust.
    pub fn listed_cpus(&self) -> Option<CpuMask> {
        let at = self.0.iter().rposition(|word| word.starts_with("-l"))?;
        Some(&self.0[at][2..])
            .filter(|list| !list.is_empty())
            .or(self.0.get(at + 1).map(String::as_str))?
            .parse()
            .ok()
    }

    /// Whether the options give the EAL's files a name.
    pub fn names_files(&self) -> bool {
        self.has(&["--proc-type", "--file-prefix"])
    }

    /// Fails if the options keep DPDK's tables or later memory from forked processes.
    pub fn check_for_forks(&self) -> Result<()> {
        ensure!(
            !self.has(&["--no-shconf", "--in-memory"]),
            Invalid,
            "with --no-shconf or --in-memory, DPDK's tables are private to each process: the process memory model cannot have them"
        );
        Ok(())
    }

    /// The options, after a default for each matter that they leave open.
    pub fn complete(&self, host: &Host, params: &InitParams) -> Vec<String> {
        let mut words: Vec<String> = Vec::new();
        let mut add = |more: &[&str]| words.extend(more.iter().map(|&word| word.to_owned()));

        if !self.names_cpus() {
            // One lcore, so that the EAL starts no threads and ours get the other ids.
            add(&["--lcores", &format!("0@({})", host.cpus)]);
        }
        let forks = params.memory_model == MemoryModel::Process;
        let mib = ORDINARY_MIB + params.shm_bytes.div_ceil(1 << 20);
        let arranges_pages = self.has(&[
            "--in-memory",
            "--huge-dir",
            "--huge-unlink",
            "--legacy-mem",
            "--single-file-segments",
        ]);
        let wants_pages = arranges_pages || self.has(&["--socket-mem", "--socket-limit"]);
        // DPDK shares its tables only where its hugepages are files.
        let has_pages = host.hugepages && (!forks || host.hugetlbfs.is_some());
        let ordinary = self.has(&["--no-huge"]) || !(has_pages || wants_pages);
        if ordinary {
            add(&["--no-huge"]);
            if !self.has(&["-m"]) {
                add(&["-m", &mib.to_string()]);
            }
            if !self.has(&["--iova-mode"]) {
                // Ordinary pages move, so devices cannot be given their physical addresses.
                add(&["--iova-mode=va"]);
            }
        }
        // No lock file, socket or hugepage file: processes run side by side and leave nothing.
        if forks {
            if !self.names_files() {
                add(&["--file-prefix", &format!("{FILE_PREFIX}{}", std::process::id())]);
            }
            if !ordinary {
                // All memory is mapped at the start, since a later mapping would be one process's.
                add(&["--legacy-mem", "--huge-unlink"]);
                if let Some(mount) = host.hugetlbfs.as_ref().filter(|_| !self.has(&["--huge-dir"]))
                {
                    add(&["--huge-dir", mount]);
                }
                if !self.has(&["-m", "--socket-mem"]) {
                    add(&["-m", &mib.min(host.free_huge_bytes >> 20).to_string()]);
                }
            }
        } else if !self.names_files() {
            add(&[if ordinary || arranges_pages { "--no-shconf" } else { "--in-memory" }]);
        }
        if !self.has(&["--telemetry", "--no-telemetry"]) {
            add(&["--no-telemetry"]);
        }
        if !self.has(&["-a", "--allow", "-b", "--block", "--no-pci"]) {
            let nics = host.vfio_nics.iter().map(String::as_str);
            nics.chain(host.vfio_nics.is_empty().then_some(NO_DEVICE))
                .for_each(|nic| add(&["-a", nic]));
        }
        words.extend(self.0.iter().cloned());
        words
    }
}

impl fmt::Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn complete(text: &str, hugepages: bool, nics: &[&str]) -> String {
        let vfio_nics = nics.iter().map(|&nic| nic.into()).collect();
        let host = Host {
            cpus: "2-3".parse().unwrap(),
            hugepages,
            hugetlbfs: None,
            free_huge_bytes: 0,
            vfio_nics,
        };
        Options::parse(text, "test").unwrap().complete(&host, &InitParams::new()).join(" ")
    }

    #[test]
    fn defaults_follow_the_host() {
        assert_eq!(
            complete("", false, &[]),
            "--lcores 0@(2-3) --no-huge -m 1024 --iova-mode=va --no-shconf --no-telemetry -a ffff:ff:1f.7"
        );
        assert_eq!(
            complete("", true, &["0000:01:00.0", "0000:01:00.1"]),
            "--lcores 0@(2-3) --in-memory --no-telemetry -a 0000:01:00.0 -a 0000:01:00.1"
        );
    }

    #[test]
    fn a_matter_that_the_user_settles_gets_no_default() {
        let given = "-l1 -m 64 --iova=pa --file-prefix x --telemetry --allow=01:00.0";
        assert_eq!(complete(given, false, &["0000:02:00.0"]), format!("--no-huge {given}"));
        assert!(!complete("--no-huge", true, &[]).contains("--in-memory"));
        assert!(!complete("--socket-mem 64", false, &[]).contains("--no-huge"));
        assert!(!complete("--legacy-mem", true, &[]).contains("--in-memory"));
    }

    #[test]
    fn options_that_dpdk_would_misread_are_refused() {
        for text in
            ["app -m 64", "--vdev 'x", "-h", "--he", "-vh", "--log-level=help", "-m 64 -- -i"]
        {
            assert!(Options::parse(text, "test").is_err(), "{text}");
        }
    }
}

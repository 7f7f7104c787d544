//! The EAL's options, read alike on every release and spelled so that every release takes them.
//!
//! Up to 25.07 the EAL reads them with `getopt_long`. From 25.11 on it has a parser of its own, which
//! ends the process on an option that is unknown, abbreviated, repeated or short of its value.

use std::fmt;

use dpdk_sys as sys;

/// Why the words are not options.
type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Takes {
    Nothing,
    /// A value, of which the last counts.
    One,
    /// A value each time, and all count.
    Many,
    /// A value after `=`, or none.
    Optional,
}

struct Known {
    /// The spelling that all its releases take.
    name: &'static str,
    takes: Takes,
    /// The first release that has it, as in 2211.
    since: u32,
}

const OLDEST: u32 = 2211;

const fn known(name: &'static str, takes: Takes) -> Known {
    Known { name, takes, since: OLDEST }
}

const KNOWN: &[Known] = &[
    known("-a", Takes::Many),
    known("-b", Takes::Many),
    known("-c", Takes::Many),
    known("-d", Takes::Many),
    known("-h", Takes::Nothing),
    known("-l", Takes::Many),
    known("-m", Takes::One),
    known("-n", Takes::One),
    known("-r", Takes::One),
    known("-s", Takes::Many),
    known("-S", Takes::Many),
    known("-v", Takes::Nothing),
    known("--base-virtaddr", Takes::One),
    known("--create-uio-dev", Takes::Nothing),
    known("--file-prefix", Takes::One),
    known("--force-max-simd-bitwidth", Takes::One),
    known("--huge-dir", Takes::One),
    known("--huge-unlink", Takes::Optional),
    known("--huge-worker-stack", Takes::Optional),
    known("--in-memory", Takes::Nothing),
    known("--iova-mode", Takes::One),
    known("--lcores", Takes::Many),
    known("--legacy-mem", Takes::Nothing),
    known("--log-level", Takes::Many),
    known("--main-lcore", Takes::One),
    known("--match-allocations", Takes::Nothing),
    known("--mbuf-pool-ops-name", Takes::One),
    known("--no-hpet", Takes::Nothing),
    known("--no-huge", Takes::Nothing),
    known("--no-pci", Takes::Nothing),
    known("--no-shconf", Takes::Nothing),
    known("--no-telemetry", Takes::Nothing),
    known("--proc-type", Takes::One),
    known("--single-file-segments", Takes::Nothing),
    known("--socket-limit", Takes::One),
    known("--socket-mem", Takes::One),
    known("--syslog", Takes::Optional),
    known("--telemetry", Takes::Nothing),
    known("--trace", Takes::Many),
    known("--trace-bufsz", Takes::One),
    known("--trace-dir", Takes::One),
    known("--trace-mode", Takes::One),
    known("--vdev", Takes::Many),
    known("--vfio-intr", Takes::One),
    known("--vfio-vf-token", Takes::One),
    known("--vmware-tsc-map", Takes::Nothing),
    Known { name: "--log-color", takes: Takes::Optional, since: 2411 },
    Known { name: "--log-timestamp", takes: Takes::Optional, since: 2411 },
    Known { name: "--remap-lcore-ids", takes: Takes::Optional, since: 2511 },
];

/// Another spelling, the option's name, and the first release with that spelling. We take them on all.
const ALIASES: &[(&str, &str, u32)] = &[
    ("--allow", "-a", OLDEST),
    ("--block", "-b", OLDEST),
    ("--help", "-h", OLDEST),
    ("--numa-limit", "--socket-limit", 2507),
    ("--numa-mem", "--socket-mem", 2507),
    ("--coremask", "-c", 2511),
    ("--driver-path", "-d", 2511),
    ("--memory-channels", "-n", 2511),
    ("--memory-ranks", "-r", 2511),
    ("--memory-size", "-m", 2511),
    ("--service-corelist", "-S", 2511),
    ("--service-coremask", "-s", 2511),
    ("--version", "-v", 2511),
    ("-R", "--remap-lcore-ids", 2511),
];

/// The options that list the lcores, of which there may be one.
pub const LCORE_LISTS: [&str; 3] = ["-l", "-c", "--lcores"];

/// Finds an option by a spelling, or by the start of a long one.
fn find(given: &str) -> Result<&'static Known> {
    let names = KNOWN.iter().map(|known| (known.name, known.name, known.since));
    let mut matches: Vec<_> = names.chain(ALIASES.iter().copied()).collect();
    if matches.iter().any(|&(spelling, ..)| spelling == given) {
        matches.retain(|&(spelling, ..)| spelling == given);
    } else {
        matches.retain(|(spelling, ..)| given.len() > 2 && spelling.starts_with(given));
    }
    // A newer option does not make an abbreviation ambiguous.
    let first = matches.iter().map(|&(.., since)| since).min();
    matches.retain(|&(.., since)| Some(since) == first);
    if matches.len() > 1 {
        let spellings: Vec<_> = matches.iter().map(|&(spelling, ..)| spelling).collect();
        return Err(format!("option '{given}' is ambiguous: {}", spellings.join(", ")));
    }
    let known =
        matches.pop().and_then(|(_, name, _)| KNOWN.iter().find(|known| known.name == name));
    known.ok_or_else(|| format!("unrecognized option '{given}'"))
}

/// The name and value of a word with two dashes.
fn split_long(word: &str) -> (&str, Option<&str>) {
    word.split_once('=').map_or((word, None), |(name, value)| (name, Some(value)))
}

/// The bits that are set in a hexadecimal mask.
pub fn mask_bits(mask: &str) -> Option<Vec<usize>> {
    let mask = mask.trim().to_ascii_lowercase();
    let mut bits = Vec::new();
    for (place, digit) in mask.strip_prefix("0x").unwrap_or(&mask).chars().rev().enumerate() {
        let digit = digit.to_digit(16)?;
        bits.extend((0..4).filter(|bit| digit >> bit & 1 != 0).map(|bit| place * 4 + bit));
    }
    Some(bits)
}

/// Options by their names in [`KNOWN`], which no release's parser ends the process for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EalOptions(Vec<(&'static str, Option<String>)>);

impl EalOptions {
    pub fn parse(words: &[String]) -> Result<Self> {
        Self::parse_for(sys::SHIM_RELEASE, words)
    }

    fn parse_for(release: u32, words: &[String]) -> Result<Self> {
        let mut options = Self::default();
        let mut words = words.iter().map(String::as_str).peekable();
        while let Some(word) = words.next() {
            let (given, mut value) = options.take_name(word)?;
            let known = find(&given)?;
            if known.since > release {
                let (year, month) = (known.since / 100, known.since % 100);
                return Err(format!("option '{given}' needs DPDK {year}.{month:02} or later"));
            }
            // Its value became optional in 24.11. Until then it could be the next word.
            let is_syslog = known.name == "--syslog";
            let needs_value = matches!(known.takes, Takes::One | Takes::Many);
            if value.is_none() && (needs_value || is_syslog) {
                let is_option = |word: &str| word == "--" || find(split_long(word).0).is_ok();
                value = words.next_if(|next| !is_option(next));
            }
            if value.is_none() && (needs_value || is_syslog && release < 2411) {
                return Err(format!("option '{given}' requires an argument"));
            }
            if value.is_some() && known.takes == Takes::Nothing {
                return Err(format!("option '{given}' takes no argument"));
            }
            options.push(known, value)?;
        }
        Ok(options)
    }

    /// The option in a word, and the value that is joined to it.
    fn take_name<'a>(&mut self, word: &'a str) -> Result<(String, Option<&'a str>)> {
        if !word.starts_with('-') || word == "-" || word == "--" {
            return Err(format!("'{word}' is not an EAL option"));
        }
        if word.starts_with("--") {
            let (name, value) = split_long(word);
            return Ok((name.into(), value));
        }
        let mut letters = &word[1..];
        // `-v` takes no value, so another option's letter may follow it.
        while let Some(rest) = letters.strip_prefix('v').filter(|rest| !rest.is_empty()) {
            self.add("-v", None);
            letters = rest;
        }
        let (letter, rest) = letters.split_at(letters.ceil_char_boundary(1));
        let name = format!("-{letter}");
        find(&name).map_err(|_| format!("unrecognized option '{word}'"))?;
        Ok((name, (!rest.is_empty()).then(|| rest.strip_prefix('=').unwrap_or(rest))))
    }

    fn push(&mut self, known: &Known, value: Option<&str>) -> Result<()> {
        let text = value.unwrap_or_default();
        match known.name {
            "-h" => return Err(asks_for_help("--help")),
            "--log-level" if text == "help" => return Err(asks_for_help("--log-level=help")),
            "--log-level" => check_log_level(text)?,
            "-m" => check_mib(text)?,
            "-l" if text.contains(['@', '(']) => return self.push_lcores("--lcores", text),
            "-l" | "-c" | "--lcores" => return self.push_lcores(known.name, text),
            "-s" | "-S" => return self.push_service_lcores(known.name, text),
            _ => {}
        }
        match known.takes {
            Takes::Many => self.0.push((known.name, value.map(String::from))),
            _ => self.set(known.name, value),
        }
        Ok(())
    }

    fn push_lcores(&mut self, name: &'static str, list: &str) -> Result<()> {
        for other in LCORE_LISTS {
            if let Some(earlier) =
                self.value(other).filter(|&earlier| (other, earlier) != (name, list))
            {
                return Err(format!(
                    "'{other} {earlier}' and '{name} {list}' both list the lcores"
                ));
            }
        }
        self.set(name, Some(list));
        Ok(())
    }

    /// Service lcores add up, so they become one list.
    fn push_service_lcores(&mut self, name: &str, text: &str) -> Result<()> {
        let mut parts: Vec<String> = self.value("-S").map(String::from).into_iter().collect();
        if name == "-S" {
            parts.push(text.into());
        } else {
            let bits = mask_bits(text).filter(|bits| !bits.is_empty());
            let bits = bits.ok_or_else(|| format!("'-s {text}' is not a mask of lcores"))?;
            parts.extend(bits.iter().map(usize::to_string));
        }
        self.set("-S", Some(&parts.join(",")));
        Ok(())
    }

    fn set(&mut self, name: &'static str, value: Option<&str>) {
        let option = (name, value.map(String::from));
        match self.0.iter_mut().find(|(earlier, _)| *earlier == name) {
            Some(earlier) => *earlier = option,
            None => self.0.push(option),
        }
    }

    /// Adds an option by its name, unless that very option is there.
    pub fn add(&mut self, name: &'static str, value: Option<&str>) {
        let option = (name, value.map(String::from));
        if !self.0.contains(&option) {
            self.0.push(option);
        }
    }

    /// Puts these options after the `defaults` that they do not give themselves.
    pub fn after(&self, mut defaults: Self) -> Self {
        defaults.0.retain(|&(name, _)| !self.has(&[name]));
        defaults.0.extend(self.0.iter().cloned());
        defaults
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether one of these options is given.
    pub fn has(&self, names: &[&str]) -> bool {
        self.0.iter().any(|(name, _)| names.contains(name))
    }

    pub fn value(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| *given == name)?.1.as_deref()
    }

    /// Whether another option leaves this one without effect. 25.11 refuses such a pair.
    fn is_overridden(&self, name: &str, value: Option<&str>) -> bool {
        match (name, value) {
            ("--telemetry", _) => self.has(&["--no-telemetry"]),
            ("--single-file-segments", _) => self.has(&["--no-huge"]),
            ("--socket-limit", _) => self.has(&["--legacy-mem"]),
            ("--huge-unlink", None | Some("always")) => self.has(&["--in-memory"]),
            ("--huge-unlink", Some("existing")) => true,
            ("--huge-unlink", Some("never")) => self.has(&["--no-huge"]),
            _ => false,
        }
    }

    /// The words for the EAL.
    pub fn words(&self) -> Vec<String> {
        let mut words = Vec::new();
        for (name, value) in &self.0 {
            let is_joined = find(name).is_ok_and(|known| known.takes == Takes::Optional);
            match value {
                _ if self.is_overridden(name, value.as_deref()) => {}
                None => words.push(name.to_string()),
                Some(value) if is_joined => words.push(format!("{name}={value}")),
                Some(value) => words.extend([name.to_string(), value.clone()]),
            }
        }
        words
    }
}

impl fmt::Display for EalOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.words().join(" "))
    }
}

fn asks_for_help(option: &str) -> String {
    format!("{option} would make DPDK end the process; dpdk-testpmd {option} prints the list")
}

/// The EAL reads the digits and ignores the rest, so it would take `2G` for 2 MiB.
fn check_mib(text: &str) -> Result<()> {
    let lower = text.trim().to_ascii_lowercase();
    let number = ["mib", "mb", "m"].iter().find_map(|unit| lower.strip_suffix(unit));
    match number.unwrap_or(&lower).parse::<i32>() {
        Ok(0..) => Ok(()),
        _ => Err(format!("option '-m' takes a number of MiB, not '{text}'")),
    }
}

/// 22.11 starts in spite of a level that it cannot read, and ignores all that follow it.
fn check_log_level(text: &str) -> Result<()> {
    const NAMES: [&str; 8] =
        ["emergency", "alert", "critical", "error", "warning", "notice", "info", "debug"];
    let level = text.split_once(',').or(text.split_once(':')).map_or(text, |(_, level)| level);
    let is_name = !level.is_empty() && NAMES.iter().any(|name| name.starts_with(level));
    if is_name || matches!(level.parse::<i32>(), Ok(1..)) {
        return Ok(());
    }
    Err(format!("'--log-level {text}' needs a level from 1 to 8, or one of: {}", NAMES.join(", ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(release: u32, text: &str) -> Result<String> {
        let words: Vec<String> = text.split(' ').map(String::from).collect();
        EalOptions::parse_for(release, &words).map(|options| options.to_string())
    }

    #[test]
    fn every_form_becomes_one_that_all_releases_take() {
        for (given, passed) in [
            ("--no-huge --no-pci --no-huge", "--no-huge --no-pci"),
            ("-m64 --memory-size=128 -n=4", "-m 128 -n 4"),
            (
                "--iova=pa --no-p --log eal:8 --c",
                "--iova-mode pa --no-pci --log-level eal:8 --create-uio-dev",
            ),
            ("--numa-mem 1,2 --numa-limit=3", "--socket-mem 1,2 --socket-limit 3"),
            ("-vvl1 -l 1", "-v -l 1"),
            ("--log-level=warn --log-level a:b,7", "--log-level warn --log-level a:b,7"),
            ("-l 0@1", "--lcores 0@1"),
            ("-a1:0.0,x=y --allow 2:0.0", "-a 1:0.0,x=y -a 2:0.0"),
            ("-s 0x16 -S 5-6", "-S 1,2,4,5-6"),
            ("--syslog daemon --huge-unlink", "--syslog=daemon --huge-unlink"),
            ("--file-prefix help --trace -x -m 64M", "--file-prefix help --trace -x -m 64M"),
            ("--telemetry --no-telemetry", "--no-telemetry"),
            ("--in-memory --huge-unlink", "--in-memory"),
            ("--no-huge --single-file-segments --huge-unlink=never", "--no-huge"),
            ("--legacy-mem --socket-limit 64", "--legacy-mem"),
        ] {
            for release in [2211, 2411, 2511] {
                assert_eq!(parse(release, given).as_deref(), Ok(passed));
            }
        }
    }

    #[test]
    fn an_option_is_refused_before_its_release() {
        assert_eq!(
            parse(2211, "--log-color").unwrap_err(),
            "option '--log-color' needs DPDK 24.11 or later"
        );
        assert_eq!(parse(2411, "-R").unwrap_err(), "option '-R' needs DPDK 25.11 or later");
        assert_eq!(parse(2211, "--syslog").unwrap_err(), "option '--syslog' requires an argument");
        let all = parse(2511, "--syslog --log-color -R4");
        assert_eq!(all.unwrap(), "--syslog --log-color --remap-lcore-ids=4");
    }
}

//! The names that ports are opened by.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use odp_api::Result;

/// Room for two paths of the longest kind.
const MAX_LEN: usize = 3 * libc::PATH_MAX as usize;

/// What a name asks for.
#[derive(Debug, PartialEq)]
pub enum PortName {
    Null(u32),
    Loop(u32),
    Capture(CaptureName),
    Tap(String),
    Number(u64),
    /// In the full form that DPDK names a device by.
    Pci(String),
    /// A DPDK device's name, or a kernel interface's.
    Other(String),
}

#[derive(Debug, PartialEq)]
pub struct CaptureName {
    pub input: Option<PathBuf>,
    pub output: Option<PathBuf>,
    /// How often to read the input; 0 is for ever.
    pub loops: u64,
}

fn number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.parse().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit()))
}

impl PortName {
    pub fn parse(name: &OsStr) -> Result<Self> {
        let bytes = name.as_bytes();
        ensure!(
            bytes.len() <= MAX_LEN,
            Invalid,
            "a port's name has {} bytes; the limit is {MAX_LEN}",
            bytes.len()
        );
        ensure!(!bytes.is_empty(), Invalid, "a port's name is empty");
        ensure!(!bytes.contains(&0), Invalid, "the port name {name:?} contains a NUL character");
        if bytes.starts_with(b"pcap:") {
            return CaptureName::parse(name).map(Self::Capture);
        }
        let name =
            name.to_str().ok_or_else(|| error!(Invalid, "the port name {name:?} is not UTF-8"))?;
        let name = name.strip_prefix("dpdk:").unwrap_or(name);
        Ok(if let Some(index) = name.strip_prefix("null:") {
            let bad =
                || error!(Invalid, "port '{name}': a number must follow 'null:', as in null:0");
            Self::Null(number(index).ok_or_else(bad)?)
        } else if let Some(interface) = name.strip_prefix("tap:") {
            Self::Tap(interface.into())
        } else if name == "loop" {
            Self::Loop(0)
        } else if let Some(index) = name.strip_prefix("loop").and_then(number) {
            Self::Loop(index)
        } else if let Some(port) = number(name) {
            Self::Number(port)
        } else {
            pci_address(name).map_or_else(|| Self::Other(name.into()), Self::Pci)
        })
    }
}

/// `[domain:]bus:device.function`, in hexadecimal of either case.
fn pci_address(name: &str) -> Option<String> {
    let hex = |text: &str, most: u32| {
        let digits = text.bytes().all(|byte| byte.is_ascii_hexdigit());
        u32::from_str_radix(text, 16).ok().filter(|&value| digits && value <= most)
    };
    let (rest, function) = name.split_once('.')?;
    let (rest, device) = rest.rsplit_once(':')?;
    let (domain, bus) = rest.split_once(':').unwrap_or(("0", rest));
    let (domain, bus) = (hex(domain, u32::MAX)?, hex(bus, 0xff)?);
    Some(format!("{domain:04x}:{bus:02x}:{:02x}.{:x}", hex(device, 0x1f)?, hex(function, 7)?))
}

impl CaptureName {
    /// A value runs up to the next key, so a path may hold any other colon.
    fn parse(name: &OsStr) -> Result<Self> {
        const KEYS: [&str; 3] = [":in=", ":out=", ":loops="];
        let bad = |cause: &str| {
            error!(Invalid, "port '{}': {cause}; the form is pcap:in=FILE:out=FILE", name.display())
        };
        let text = &name.as_bytes()["pcap".len()..];
        let key_at = |at: usize| KEYS.iter().position(|key| text[at..].starts_with(key.as_bytes()));
        let keys: Vec<_> = (0..text.len()).filter_map(|at| Some((at, key_at(at)?))).collect();
        if keys.first().is_none_or(|&(at, _)| at != 0) {
            return Err(bad("in= or out= must follow 'pcap:'"));
        }
        let mut values = [None; 3];
        for (index, &(at, key)) in keys.iter().enumerate() {
            let end = keys.get(index + 1).map_or(text.len(), |next| next.0);
            let value = OsStr::from_bytes(&text[at + KEYS[key].len()..end]);
            if value.is_empty() {
                return Err(bad(&format!("nothing follows '{}'", KEYS[key])));
            }
            if values[key].replace(value).is_some() {
                return Err(bad(&format!(
                    "'{}' stands twice, and cannot be part of a path",
                    KEYS[key]
                )));
            }
        }
        let [input, output, loops] = values;
        let loops = match (loops, input) {
            (None, _) => 1,
            (Some(_), None) => return Err(bad("loops= needs in=")),
            (Some(text), _) => {
                text.to_str().and_then(number).ok_or_else(|| bad("loops= takes a number"))?
            }
        };
        Ok(Self { input: input.map(Into::into), output: output.map(Into::into), loops })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(name: &str) -> Result<PortName> {
        PortName::parse(name.as_ref())
    }

    #[test]
    fn each_form_is_told_apart() {
        assert_eq!(parse("null:7"), Ok(PortName::Null(7)));
        assert_eq!(parse("loop"), Ok(PortName::Loop(0)));
        assert_eq!(parse("loop2"), Ok(PortName::Loop(2)));
        assert_eq!(parse("loopback"), Ok(PortName::Other("loopback".into())));
        assert_eq!(parse("dpdk:3"), Ok(PortName::Number(3)));
        assert_eq!(parse("3B:0.1"), Ok(PortName::Pci("0000:3b:00.1".into())));
        assert_eq!(parse("eth0.100"), Ok(PortName::Other("eth0.100".into())));
    }

    #[test]
    fn a_capture_path_may_hold_colons() {
        let (input, output) = (Some("12:00:01, a=b".into()), Some("c:d".into()));
        assert_eq!(
            parse("pcap:out=c:d:in=12:00:01, a=b:loops=3"),
            Ok(PortName::Capture(CaptureName { input, output, loops: 3 }))
        );
    }

    #[test]
    fn malformed_names_are_refused() {
        let names =
            ["", "null:", "null:-1", "pcap:", "pcap:x", "pcap:in=", "pcap:in=a:in=b", "a\0"];
        for name in names.into_iter().chain(["pcap:out=a:loops=2", "pcap:in=a:loops=x"]) {
            assert!(parse(name).is_err(), "{name}");
        }
    }
}

//! Runs our programs and the peers', and reads a figure from what each prints.

use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

pub type Result<T> = std::result::Result<T, String>;

/// Every side gets the same memory, and probes no NIC.
const EAL: &str = "--no-huge -m 1024 --no-pci --no-shconf --no-telemetry";
const NULL_PORTS: &str = "--vdev net_null0 --vdev net_null1";

pub struct Programs {
    examples: PathBuf,
    peer: Option<PathBuf>,
}

/// The number that follows the last `label` in `text`.
fn figure(text: &str, label: &str) -> Result<f64> {
    let rest = text.rsplit_once(label).map_or("", |(_, rest)| rest.trim_start());
    let number = rest.split(|c: char| !c.is_ascii_digit() && c != '.').next().unwrap_or_default();
    number.parse().map_err(|_| format!("no figure after {label:?} in:\n{text}"))
}

fn output(program: PathBuf, eal: &str, args: &str) -> Result<String> {
    let run = Command::new(&program)
        .args(args.split_whitespace())
        .env("ODP_PLATFORM_PARAMS", eal)
        .output();
    let run = run.map_err(|cause| format!("{} did not start: {cause}", program.display()))?;
    match run.status.success() {
        true => Ok(String::from_utf8_lossy(&run.stdout).into_owned()),
        false => Err(format!(
            "{} {args} failed:\n{}",
            program.display(),
            String::from_utf8_lossy(&run.stderr)
        )),
    }
}

impl Programs {
    pub fn find(peer: Option<PathBuf>) -> Result<Self> {
        let this = std::env::current_exe().map_err(|cause| cause.to_string())?;
        Ok(Self { examples: this.with_file_name("examples"), peer })
    }

    pub fn has_peer(&self) -> bool {
        self.peer.is_some()
    }

    /// A field of an example's JSON line.
    pub fn example(&self, name: &str, args: &str, field: &str) -> Result<f64> {
        figure(
            &output(self.examples.join(name), EAL, &format!("{args} --json"))?,
            &format!("\"{field}\":"),
        )
    }

    fn peer(&self, name: &str, eal: &str, args: &str) -> Result<String> {
        output(self.peer.as_ref().ok_or("odp-dpdk was not given")?.join(name), eal, args)
    }

    pub fn l2fwd(&self, args: &str) -> Result<f64> {
        self.example("l2fwd", &format!("-t 1 {args}"), "mpps")
    }

    /// Its best second.
    pub fn peer_l2fwd(&self, args: &str) -> Result<f64> {
        let text =
            self.peer("odp_l2fwd", &format!("{EAL} {NULL_PORTS}"), &format!("-i 0,1 -t 2 {args}"))?;
        Ok(figure(&text, "TEST RESULT:")? / 1e6)
    }

    /// Both ports' rates in its first whole second.
    pub fn testpmd(&self) -> Result<f64> {
        let args = format!(
            "-oL dpdk-testpmd {EAL} {NULL_PORTS} -- --nb-cores=1 --forward-mode=mac --burst=32 \
             --total-num-mbufs=16384 --stats-period 1"
        );
        let mut command = Command::new("stdbuf");
        command.args(args.split_whitespace()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child =
            command.spawn().map_err(|cause| format!("testpmd did not start: {cause}"))?;
        let lines = BufReader::new(child.stdout.take().ok_or("no pipe")?)
            .lines()
            .map_while(|line| line.ok());
        let rates: Vec<f64> =
            lines.filter_map(|line| figure(&line, "Tx-pps:").ok()).skip(2).take(2).collect();
        child.kill().and_then(|()| child.wait()).map_err(|cause| cause.to_string())?;
        let mut errors = String::new();
        child.stderr.take().and_then(|mut pipe| pipe.read_to_string(&mut errors).ok());
        match rates[..] {
            [first, second] => Ok((first + second) / 1e6),
            _ => Err(format!("testpmd printed no rates:\n{errors}")),
        }
    }

    /// The seconds that l2fwd takes around its forwarding, and its peak resident MiB, with no options.
    pub fn footprint(&self) -> Result<(f64, f64)> {
        let mut command = Command::new(self.examples.join("l2fwd"));
        command
            .args(["-t", "1"])
            .env_remove("ODP_PLATFORM_PARAMS")
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let start = Instant::now();
        let child = command.spawn().map_err(|cause| cause.to_string())?;
        let mut status = -1;
        // SAFETY: an all-zero `rusage` is valid, and both pointers are valid for writing.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
            usage
        };
        match status {
            0 => Ok((start.elapsed().as_secs_f64() - 1.0, usage.ru_maxrss as f64 / 1024.0)),
            _ => Err("l2fwd failed".into()),
        }
    }
}

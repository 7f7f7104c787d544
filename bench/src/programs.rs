//! Runs our programs and the peers', and reads a figure from what each prints.

use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

pub type Result<T> = std::result::Result<T, String>;

/// Every side gets the same memory, and probes no NIC.
const EAL: &str = "--no-huge -m 1024 --no-pci --no-shconf --no-telemetry";
pub const NULL_PORTS: &str = "--vdev net_null0 --vdev net_null1";
/// Each receives what it has sent.
pub const RING_PORTS: &str = "--vdev net_ring0 --vdev net_ring1";

/// What ODP's own C programs were built on.
#[derive(Clone, Copy)]
pub enum Library {
    OdpDpdk,
    Ours,
}

pub struct Programs {
    examples: PathBuf,
    /// By [`Library`].
    c_programs: [Option<PathBuf>; 2],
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
        .env_remove("ODP_SCHEDULER")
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
    pub fn find(peer: Option<PathBuf>, ours: Option<PathBuf>) -> Result<Self> {
        let this = std::env::current_exe().map_err(|cause| cause.to_string())?;
        Ok(Self { examples: this.with_file_name("examples"), c_programs: [peer, ours] })
    }

    pub fn has(&self, library: Library) -> bool {
        self.c_programs[library as usize].is_some()
    }

    /// A field of an example's JSON line.
    pub fn example(&self, name: &str, args: &str, field: &str) -> Result<f64> {
        figure(
            &output(self.examples.join(name), EAL, &format!("{args} --json"))?,
            &format!("\"{field}\":"),
        )
    }

    fn c_program(&self, library: Library, name: &str, eal: &str, args: &str) -> Result<String> {
        output(
            self.c_programs[library as usize]
                .as_ref()
                .ok_or("its directory was not given")?
                .join(name),
            eal,
            args,
        )
    }

    fn forward(program: PathBuf, ports: &str, args: &str) -> Result<f64> {
        figure(
            &output(program, &format!("{EAL} {ports}"), &format!("-i 0,1 -t 0.5 --json {args}"))?,
            "\"mpps\":",
        )
    }

    pub fn l2fwd(&self, ports: &str, args: &str) -> Result<f64> {
        Self::forward(self.examples.join("l2fwd"), ports, args)
    }

    pub fn static_l2fwd(&self) -> Result<f64> {
        Self::forward(self.examples.with_file_name("static_l2fwd"), NULL_PORTS, "")
    }

    /// Its first second.
    pub fn c_l2fwd(&self, library: Library, args: &str) -> Result<f64> {
        let text = self.c_program(
            library,
            "odp_l2fwd",
            &format!("{EAL} {NULL_PORTS}"),
            &format!("-i 0,1 -t 1 {args}"),
        )?;
        Ok(figure(&text, "TEST RESULT:")? / 1e6)
    }

    /// Million events a second.
    pub fn events(&self, name: &str, args: &str) -> Result<f64> {
        Ok(self.example(name, args, "events_per_second")? / 1e6)
    }

    /// Million events a second on `event_sw`.
    pub fn events_on_device(&self, args: &str) -> Result<f64> {
        let text =
            output(self.examples.join("sched_perf"), &format!("{EAL} --vdev event_sw0"), args)?;
        figure(&text, "total:")
    }

    /// Millions a second, from one of the loops in `bench/bare`.
    pub fn bare(&self, name: &str, devices: &str, args: &str) -> Result<f64> {
        let program = self.examples.with_file_name(format!("bare_{name}"));
        figure(&output(program, "", &format!("{EAL} {devices} -- {args}"))?, "millions a second:")
    }

    /// The number that one of ODP's programs prints after `label`.
    pub fn c_figure(&self, library: Library, name: &str, args: &str, label: &str) -> Result<f64> {
        figure(&self.c_program(library, name, EAL, args)?, label)
    }

    /// The mean nanoseconds for the high priority.
    pub fn peer_latency(&self, args: &str) -> Result<f64> {
        let text = self.c_program(Library::OdpDpdk, "odp_sched_latency", EAL, args)?;
        figure(text.split("LOW priority").next().unwrap_or_default(), "\nTotal")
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

    /// The seconds that l2fwd takes around its forwarding.
    pub fn start_and_end(&self) -> Result<f64> {
        let start = Instant::now();
        self.usage("l2fwd", "-t 0.5").map(|_| start.elapsed().as_secs_f64() - 0.5)
    }

    /// An example's peak resident memory.
    pub fn peak_bytes(&self, name: &str, args: &str) -> Result<f64> {
        self.usage(name, args).map(|usage| usage.ru_maxrss as f64 * 1024.0)
    }

    /// The percentage of a CPU that a worker in idle mode takes. Two runs cancel the start's cost.
    pub fn idle_load(&self) -> Result<f64> {
        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        let busy = |run: u8| {
            let usage = self.usage("pipeline", &format!("-i loop -o loop1 --idle -t {run}"));
            usage.map(|usage| seconds(usage.ru_utime) + seconds(usage.ru_stime))
        };
        Ok((busy(3)? - busy(1)?) / 2.0 * 100.0)
    }

    fn usage(&self, name: &str, args: &str) -> Result<libc::rusage> {
        let mut command = Command::new(self.examples.join(name));
        command.args(args.split_whitespace()).env("ODP_PLATFORM_PARAMS", "--no-pci");
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let (child, mut status) = (child.map_err(|cause| cause.to_string())?, -1);
        // SAFETY: an all-zero `rusage` is valid, and both pointers are valid for writing.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
            usage
        };
        if status == 0 { Ok(usage) } else { Err(format!("{name} {args} failed")) }
    }
}

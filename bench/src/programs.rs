//! Runs our programs and the peers', and reads a figure from what each prints.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use tempfile::TempDir;

use crate::setup::{Linking, Result, Setup};
use crate::traffic::{self, Traffic};

/// The sizes of the route files.
pub const ROUTES: [(usize, Traffic); 2] =
    [(1000, Traffic::FewRoutes), (1_000_000, Traffic::ManyRoutes)];
pub const NULL_PORTS: &str = "--vdev net_null0 --vdev net_null1";
pub const EVENT_SW: &str = "--vdev event_sw0";
/// Each receives what it has sent.
pub const RING_PORTS: &str = "--vdev net_ring0 --vdev net_ring1";

/// What ODP's own C programs were built on.
#[derive(Clone, Copy)]
pub enum Library {
    OdpDpdk,
    Ours,
}

pub struct Programs {
    pub setup: Setup,
    eal: String,
    /// It has our examples and the bare loops, in a directory for each way to link DPDK.
    built: PathBuf,
    /// The captures and route files.
    inputs: TempDir,
    /// By [`Library`].
    c_programs: [Option<PathBuf>; 2],
}

/// The number that follows the last `label` in `text`.
fn figure(text: &str, label: &str) -> Result<f64> {
    let rest = text.rsplit_once(label).map_or("", |(_, rest)| rest.trim_start());
    let number = rest.split(|c: char| !c.is_ascii_digit() && c != '.').next().unwrap_or_default();
    number.parse().map_err(|_| format!("no figure after {label:?} in:\n{text}"))
}

fn output(directory: &Path, program: PathBuf, eal: &str, args: &str) -> Result<String> {
    let run = Command::new(&program)
        .current_dir(directory)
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

/// Port 0 replays the traffic from memory without end, and port 1 takes what is sent.
pub fn replaying(traffic: Traffic) -> String {
    format!(
        "--vdev net_pcap0,rx_pcap={}.pcap,infinite_rx=1 --vdev net_null1,no-rx=1",
        traffic as u8
    )
}

fn write_inputs() -> std::io::Result<TempDir> {
    let inputs = tempfile::tempdir()?;
    for traffic in Traffic::ALL {
        std::fs::write(inputs.path().join(format!("{}.pcap", traffic as u8)), traffic.capture())?;
    }
    for (count, _) in ROUTES {
        std::fs::write(inputs.path().join(format!("{count}.routes")), traffic::routes(count))?;
    }
    Ok(inputs)
}

impl Programs {
    /// Our side links DPDK as odp-dpdk's programs do, and with none of those, statically.
    pub fn find(peer: Option<PathBuf>, ours: Option<PathBuf>) -> Result<Self> {
        let absolute = |path: PathBuf| std::path::absolute(&path).unwrap_or(path);
        let c_programs = [peer.map(absolute), ours.map(absolute)];
        let linking_in = |directory: &PathBuf| Linking::of(&directory.join("odp_l2fwd"));
        let linkings: Vec<_> =
            c_programs.iter().flatten().map(linking_in).collect::<Result<_>>()?;
        if let [peer, ours] = linkings[..]
            && peer != ours
        {
            return Err(format!(
                "DPDK is {peer} in odp-dpdk's programs and {ours} in those on our library: link them alike"
            ));
        }
        let setup = Setup::new(linkings.first().copied().unwrap_or(Linking::Static));
        let this = std::env::current_exe().map_err(|cause| cause.to_string())?;
        let inputs =
            write_inputs().map_err(|cause| format!("the inputs were not written: {cause}"))?;
        Ok(Self {
            eal: setup.eal(),
            setup,
            built: this.with_file_name("bench"),
            inputs,
            c_programs,
        })
    }

    pub fn has(&self, library: Library) -> bool {
        self.c_programs[library as usize].is_some()
    }

    fn path(&self, linking: Linking, name: &str) -> PathBuf {
        self.built.join(linking.to_string()).join(name)
    }

    fn run(&self, program: PathBuf, devices: &str, args: &str) -> Result<String> {
        output(self.inputs.path(), program, &format!("{} {devices}", self.eal), args)
    }

    fn run_example(&self, name: &str, devices: &str, args: &str) -> Result<String> {
        self.run(self.path(self.setup.linking, name), devices, args)
    }

    /// A field of an example's JSON line.
    pub fn example(&self, name: &str, args: &str, field: &str) -> Result<f64> {
        figure(&self.run_example(name, "", &format!("{args} --json"))?, &format!("\"{field}\":"))
    }

    fn c_program(&self, library: Library, name: &str, devices: &str, args: &str) -> Result<String> {
        let directory = self.c_programs[library as usize].as_ref();
        self.run(directory.ok_or("its directory was not given")?.join(name), devices, args)
    }

    pub fn l2fwd(&self, ports: &str, args: &str) -> Result<f64> {
        self.linked_l2fwd(self.setup.linking, ports, args)
    }

    pub fn linked_l2fwd(&self, linking: Linking, ports: &str, args: &str) -> Result<f64> {
        let args = format!("-i 0,1 -t 0.5 --json {args}");
        figure(&self.run(self.path(linking, "l2fwd"), ports, &args)?, "\"mpps\":")
    }

    /// A field of its JSON line, with one of [`ROUTES`].
    pub fn l3fwd(&self, (routes, traffic): (usize, Traffic), field: &str) -> Result<f64> {
        let args = format!("-i 0,1 -t 0.5 --json --routes {routes}.routes");
        figure(&self.run_example("l3fwd", &replaying(traffic), &args)?, &format!("\"{field}\":"))
    }

    /// Its first second.
    pub fn c_l2fwd(&self, library: Library, ports: &str, args: &str) -> Result<f64> {
        let text = self.c_program(library, "odp_l2fwd", ports, &format!("-i 0,1 -t 1 {args}"))?;
        Ok(figure(&text, "TEST RESULT:")? / 1e6)
    }

    /// Its shortest run, of two seconds.
    pub fn c_l3fwd(&self, library: Library) -> Result<f64> {
        let args = "-i 0,1 -s lpm -d 2 -r 10.0.0.0/8,1";
        let text = self.c_program(library, "odp_l3fwd", &replaying(Traffic::Udp), args)?;
        Ok(figure(&text, "TEST RESULT:")? / 1e6)
    }

    /// Each call that `odp_bench_packet` times, with its cycles for each packet length.
    pub fn packet_calls(&self, library: Library) -> Result<Vec<(String, Vec<f64>)>> {
        let text = self.c_program(library, "odp_bench_packet", "", "-r 10")?;
        let table = text.rsplit_once("Benchmark / packet_size").ok_or("it printed no table")?.1;
        let call = |line: &str| {
            let words = line.split_whitespace().skip(1);
            let name: Vec<_> = words.clone().filter(|word| word.parse::<f64>().is_err()).collect();
            (name.join(" "), words.filter_map(|word| word.parse().ok()).collect())
        };
        Ok(table.lines().filter(|line| line.starts_with('[')).map(call).collect())
    }

    /// Million events a second.
    pub fn events(&self, name: &str, args: &str) -> Result<f64> {
        Ok(self.example(name, args, "events_per_second")? / 1e6)
    }

    /// Million events a second on `event_sw`.
    pub fn events_on_device(&self, args: &str) -> Result<f64> {
        figure(&self.run_example("sched_perf", EVENT_SW, args)?, "total:")
    }

    /// Millions a second, from one of the loops in `bench/bare`.
    pub fn bare(&self, name: &str, devices: &str, args: &str) -> Result<f64> {
        let args = format!("{} {devices} -- {args}", self.eal);
        figure(&self.run_example(&format!("bare_{name}"), "", &args)?, "millions a second:")
    }

    /// The number that one of ODP's programs prints after `label`.
    pub fn c_figure(&self, library: Library, name: &str, args: &str, label: &str) -> Result<f64> {
        figure(&self.c_program(library, name, "", args)?, label)
    }

    /// Million packets a second, from the last column of `odp_crypto` or `odp_ipsec`, which has KiB a second.
    pub fn c_crypto(
        &self,
        library: Library,
        name: &str,
        device: &str,
        args: &str,
        len: usize,
    ) -> Result<f64> {
        let text = self.c_program(library, name, device, args)?;
        let result = text.lines().rfind(|line| line.trim_start().starts_with("aes-gcm"));
        let kib = figure(result.unwrap_or_default().trim_end(), " ")?;
        Ok(kib * 1024.0 / len as f64 / 1e6)
    }

    /// The mean nanoseconds for the high priority.
    pub fn peer_latency(&self, args: &str) -> Result<f64> {
        let text = self.c_program(Library::OdpDpdk, "odp_sched_latency", "", args)?;
        figure(text.split("LOW priority").next().unwrap_or_default(), "\nTotal")
    }

    /// Both ports' rates in its first whole second.
    pub fn testpmd(&self) -> Result<f64> {
        let args = format!(
            "-oL dpdk-testpmd {} {NULL_PORTS} -- --nb-cores=1 --forward-mode=mac --burst=32 \
             --total-num-mbufs=16384 --stats-period 1",
            self.eal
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

    /// Hugepages do not count as resident, so this runs without them, and as a plain build links DPDK.
    fn usage(&self, name: &str, args: &str) -> Result<libc::rusage> {
        // A child's peak starts from its parent's, which writing the inputs has raised.
        // SAFETY: it only gives free memory back to the kernel.
        unsafe { libc::malloc_trim(0) };
        std::fs::write("/proc/self/clear_refs", "5").map_err(|cause| cause.to_string())?;
        let mut command = Command::new(self.path(Linking::Shared, name));
        command.args(args.split_whitespace()).env("ODP_PLATFORM_PARAMS", "--no-pci --no-huge");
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

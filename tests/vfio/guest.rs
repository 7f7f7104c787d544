//! A guest under QEMU, with a shell on its console. Each NIC's wire is a pair of UDP sockets on the
//! loopback interface, with one frame in each datagram.

use std::io::{self, BufRead, BufReader, Write};
use std::net::UdpSocket;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use tempfile::TempDir;

use crate::common::program::{Ended, run};
use crate::monitor::Monitor;

/// It only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(180);
/// Longer than any frame.
pub const BUFFER: usize = 16_384;
/// A program in the guest prints this, a NIC's address and `true` or `false`, to plug or pull its cable.
pub const SET_LINK: &str = "set_link ";

const LOST: &str = "the guest is lost";
/// How many of the kernel's last lines are shown for a guest that is lost.
const LOG_LINES: usize = 120;

/// One thread runs all CPUs in turn. With a thread for each, QEMU 10.0 sends a CPU's access to the wrong
/// device, or aborts in `iotlb_to_section`, if another CPU maps or unmaps a PCI BAR at that moment. A CPU
/// whose end-of-interrupt goes astray takes no more timer interrupts, and the guest hangs.
const ACCELERATOR: &str = "tcg,thread=single";

pub struct Nic {
    /// Where the guest finds it.
    pub address: &'static str,
    /// What QEMU's `-device` takes.
    pub device: String,
}

pub struct Guest {
    qemu: Child,
    console: UnixStream,
    lines: Receiver<String>,
    /// It holds the socket of QEMU's monitor, and the kernel's log.
    dir: TempDir,
    pub nics: Vec<Nic>,
    pub wires: Vec<UdpSocket>,
}

fn from_script(variable: &str) -> String {
    std::env::var(variable).expect("ci/vfio runs this test")
}

pub fn emulates(device: &str) -> bool {
    let list = run(Command::new(from_script("ODP_TEST_QEMU")).args(["-device", "help"]));
    list.succeeded().stdout.contains(&format!("name \"{device}\""))
}

/// Runs the test again if its guest has ended or fallen silent, but not after any other failure.
pub fn retry_if_lost(test: fn()) {
    for _ in 0..2 {
        let Err(panic) = std::panic::catch_unwind(test) else { return };
        if !panic.downcast_ref::<String>().is_some_and(|text| text.starts_with(LOST)) {
            std::panic::resume_unwind(panic);
        }
        println!("RETRYING with a new guest");
    }
    test();
}

impl Guest {
    /// `machine` is QEMU's options for CPUs, memory and buses.
    pub fn boot(machine: &str, hugepages: usize, nics: Vec<Nic>) -> Self {
        let (files, dir) = (from_script("ODP_TEST_GUEST"), tempfile::tempdir().unwrap());
        let mut qemu = Command::new(from_script("ODP_TEST_QEMU"));
        qemu.args(["-accel", ACCELERATOR]);
        qemu.args("-cpu max -machine q35,kernel-irqchip=split".split(' '));
        qemu.args("-nodefaults -display none -no-reboot".split(' '));
        // The console is QEMU's input, both ways, since some of its devices print on its output.
        qemu.args("-chardev socket,id=console,fd=0 -serial chardev:console".split(' '));
        // The kernel logs to the second serial port, where it cannot break the shell's lines.
        qemu.args(["-serial", &format!("file:{}/log", dir.path().display())]);
        qemu.args(["-device", "intel-iommu,intremap=on,caching-mode=on,aw-bits=48"]);
        qemu.args(machine.split_whitespace());
        qemu.args(["-qmp", &format!("unix:{}/qmp,server=on,wait=off", dir.path().display())]);
        qemu.args(["-kernel", &format!("{files}/kernel")]);
        qemu.args(["-initrd", &format!("{files}/initramfs")]);
        // On a busy host the timer's interrupts come late, which the kernel would take for a fault.
        let kernel = "console=ttyS1 intel_iommu=on no_timer_check loglevel=7 nokaslr panic=-1";
        // With no IPv6, it sends no frames of its own on the NICs.
        let quiet = if nics.is_empty() { "" } else { "ipv6.disable=1" };
        // A task that is stuck in the kernel then shows its stack, before our patience ends.
        let stuck = "sysctl.kernel.hung_task_panic=1";
        qemu.args(["-append", &format!("{kernel} {quiet} {stuck} hugepages={hugepages}")]);

        // QEMU's ends are all held until the last is chosen, so that no port is chosen twice.
        let socket = |_| UdpSocket::bind("127.0.0.1:0").unwrap();
        let wires: Vec<_> = nics.iter().map(socket).collect();
        let far_ends: Vec<_> = nics.iter().map(socket).collect();
        for (number, (wire, far)) in wires.iter().zip(far_ends).enumerate() {
            let (near, far) = (wire.local_addr().unwrap(), far.local_addr().unwrap());
            wire.connect(far).and(wire.set_read_timeout(Some(PATIENCE / 6))).unwrap();
            let device = &nics[number].device;
            qemu.args(["-netdev", &format!("socket,id=n{number},udp={near},localaddr={far}")]);
            qemu.args(["-device", &format!("{device},id=nic{number},netdev=n{number},romfile=")]);
        }
        let (console, far) = UnixStream::pair().unwrap();
        let child = qemu.stdin(OwnedFd::from(far)).stdout(Stdio::null()).spawn().unwrap();
        // It holds the far end, which must close when QEMU ends.
        drop(qemu);
        let (reader, (sender, lines)) = (BufReader::new(console.try_clone().unwrap()), channel());
        std::thread::spawn(move || {
            reader
                .split(b'\n')
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(String::from_utf8_lossy(&line).trim_end().into()))
        });
        let mut guest = Self { qemu: child, console, lines, dir, nics, wires };
        guest.until("guest is ready", "the boot", |_, _| {});
        guest
    }

    /// The console's lines up to the first that starts so, and the rest of that one.
    fn until(&mut self, start: &str, cause: &str, watch: impl Fn(&Self, &str)) -> (String, String) {
        let mut text = String::new();
        loop {
            let line = match self.lines.recv_timeout(PATIENCE) {
                Ok(line) => line,
                Err(error) => {
                    let state = self.describe_loss(error);
                    panic!("{LOST}: no {start:?} from {cause}, after:\n{text}\n{state}");
                }
            };
            if let Some(rest) = line.strip_prefix(start) {
                return (text, rest.into());
            }
            watch(self, &line);
            text += &(line + "\n");
        }
    }

    /// How QEMU has ended, or where its CPUs are, and then the end of the kernel's log.
    fn describe_loss(&mut self, error: RecvTimeoutError) -> String {
        let state = match error {
            RecvTimeoutError::Disconnected => {
                format!("QEMU has ended with {}", self.qemu.wait().unwrap())
            }
            RecvTimeoutError::Timeout => {
                let cpus = self.monitor().and_then(|mut monitor| monitor.describe_cpus());
                let cpus = cpus.unwrap_or_else(|error| format!("its monitor fails: {error}"));
                format!("QEMU runs, and the console has been silent for {PATIENCE:?}:\n{cpus}")
            }
        };
        let log = std::fs::read(self.dir.path().join("log")).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<_> = log.lines().collect();
        let last = &lines[lines.len().saturating_sub(LOG_LINES)..];
        format!("{state}\nThe kernel's log ends with:\n{}", last.join("\n"))
    }

    fn monitor(&self) -> io::Result<Monitor> {
        Monitor::connect(&self.dir.path().join("qmp"), PATIENCE)
    }

    fn run_watched(&mut self, line: &str, watch: impl Fn(&Self, &str)) -> Ended {
        // If QEMU has ended, `until` says so.
        let _ = writeln!(self.console, "{line}");
        let (text, status) = self.until("status ", line, watch);
        Ended { code: status.parse().ok(), stdout: text.clone(), stderr: text }
    }

    pub fn run(&mut self, line: &str) -> Ended {
        self.run_watched(line, |_, _| {})
    }

    /// Binds the NICs by the commands that sysinfo has printed. The guest has loaded its modules itself.
    pub fn bind(&mut self, sysinfo: &str) {
        for line in sysinfo.lines() {
            if let Some(remedy) = line.trim().strip_prefix("as root: modprobe vfio-pci && ")
                && self.nics.iter().any(|nic| remedy.contains(nic.address))
            {
                self.run(remedy).succeeded();
            }
        }
    }

    /// Runs a program with NICs 0 and 1 cabled to each other, 2 and 3 likewise, and so on. It shows
    /// the program's output, and does what its [`SET_LINK`] lines ask.
    pub fn run_cabled(&mut self, line: &str) -> Ended {
        let wires: Vec<_> = self.wires.iter().map(|wire| wire.try_clone().unwrap()).collect();
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let _ends_relays = SetOnDrop(&done);
            for (number, from) in wires.iter().enumerate() {
                let (to, done) = (&wires[number ^ 1], &done);
                scope.spawn(move || relay(from, to, done));
            }
            self.run_watched(line, |guest, line| match line.strip_prefix(SET_LINK) {
                Some(request) => guest.set_link(request),
                None => println!("  guest: {line}"),
            })
        })
    }

    fn set_link(&self, request: &str) {
        let (address, up) = request.split_once(' ').unwrap();
        let number = self.nics.iter().position(|nic| nic.address == address).unwrap();
        self.monitor().unwrap().set_link(&format!("nic{number}"), up.parse().unwrap()).unwrap();
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        let _ = self.qemu.kill().and_then(|()| self.qemu.wait());
    }
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn relay(from: &UdpSocket, to: &UdpSocket, done: &AtomicBool) {
    let (mut buffer, timeout) = ([0; BUFFER], from.read_timeout().unwrap());
    from.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    while !done.load(Relaxed) {
        if let Ok(len) = from.recv(&mut buffer) {
            to.send(&buffer[..len]).unwrap();
        }
    }
    from.set_read_timeout(timeout).unwrap();
}

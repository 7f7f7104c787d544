//! Real drivers on vfio-pci, in the emulated guest that `ci/vfio` packs. Each NIC's wire is a pair of
//! UDP sockets on the loopback interface, with one frame in each datagram.

mod common;

use std::io::{BufRead, BufReader, Write};
use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use common::frames::{damaged, summed, udp};
use common::mentions;
use common::program::Ended;

const NICS: [&str; 2] = ["0000:00:03.0", "0000:00:04.0"];
/// It only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(180);
/// Frames on their way at once: few enough for every ring and socket buffer.
const WINDOW: usize = 8;

struct Guest {
    qemu: Child,
    lines: Receiver<String>,
    wires: [UdpSocket; 2],
}

impl Guest {
    fn boot() -> Self {
        let files = std::env::var("ODP_TEST_GUEST").expect("ci/vfio runs this test");
        let wires = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let mut qemu = Command::new("qemu-system-x86_64");
        qemu.args("-accel tcg -cpu max -smp 2 -m 1024 -machine q35,kernel-irqchip=split -nodefaults -display none -serial stdio -no-reboot".split(' '));
        qemu.args(["-device", "intel-iommu,intremap=on,caching-mode=on,aw-bits=48"]);
        qemu.args([
            "-kernel",
            &format!("{files}/kernel"),
            "-initrd",
            &format!("{files}/initramfs"),
        ]);
        qemu.args([
            "-append",
            "console=ttyS0 intel_iommu=on hugepages=128 quiet loglevel=1 panic=-1",
        ]);
        let devices =
            ["e1000e,addr=3", "virtio-net-pci,addr=4,disable-legacy=on,iommu_platform=on"];
        for (number, (wire, device)) in wires.iter().zip(devices).enumerate() {
            let far = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
            wire.connect(far).and(wire.set_read_timeout(Some(PATIENCE / 6))).unwrap();
            qemu.args([
                "-netdev",
                &format!("socket,id=n{number},udp={},localaddr={far}", wire.local_addr().unwrap()),
            ]);
            qemu.args(["-device", &format!("{device},netdev=n{number},romfile=")]);
        }
        let mut qemu = qemu.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (console, (sender, lines)) = (BufReader::new(qemu.stdout.take().unwrap()), channel());
        std::thread::spawn(move || {
            console
                .split(b'\n')
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(String::from_utf8_lossy(&line).trim_end().into()))
        });
        let guest = Self { qemu, lines, wires };
        guest.until("guest is ready");
        guest
    }

    /// The console's lines up to the first that starts so, and the rest of that one.
    fn until(&self, start: &str) -> (String, String) {
        let mut text = String::new();
        loop {
            let line = self
                .lines
                .recv_timeout(PATIENCE)
                .unwrap_or_else(|_| panic!("no {start:?} after:\n{text}"));
            match line.strip_prefix(start) {
                Some(rest) => return (text, rest.into()),
                None => text += &(line + "\n"),
            }
        }
    }

    fn run(&mut self, line: &str) -> Ended {
        writeln!(self.qemu.stdin.as_ref().unwrap(), "{line}").unwrap();
        let (text, status) = self.until("status ");
        Ended { code: status.parse().ok(), stdout: text.clone(), stderr: text }
    }

    /// Sends the frames into both NICs while l2fwd runs. Each must come out of the other as its partner.
    fn forward(&mut self, prefix: &str, args: &str, frames: &[(Vec<u8>, Option<Vec<u8>>)]) {
        println!("{prefix} l2fwd {args}");
        let ports = NICS.join(",");
        self.run(&format!("rm -f /tmp/out; {prefix} l2fwd -i {ports} -P -d 0 -s 0 -a 0 --json {args} >/tmp/out 2>&1 & true"));
        let waiting = "until grep -q forwarding /tmp/out || ! kill -0 $!; do sleep 0.2; done; cat /tmp/out; kill -0 $!";
        self.run(waiting).succeeded();
        let ways = common::crowd(2, |way| {
            let (from, to, mut buffer) = (&self.wires[way], &self.wires[1 - way], [0; 16_384]);
            for (round, window) in frames.chunks(WINDOW).enumerate() {
                window.iter().for_each(|(frame, _)| _ = from.send(frame).unwrap());
                let expected: Vec<_> =
                    window.iter().flat_map(|(_, expected)| expected.clone()).collect();
                let came: Vec<_> = expected
                    .iter()
                    .map_while(|_| to.recv(&mut buffer).map(|len| buffer[..len].to_vec()).ok())
                    .collect();
                if came != expected {
                    let places: Vec<_> = came
                        .iter()
                        .map(|frame| expected.iter().position(|other| other == frame))
                        .collect();
                    return format!("into {}, round {round} gave {places:?}\n", NICS[way]);
                }
            }
            String::new()
        });
        let ended = self.run("kill $!; wait $! && cat /tmp/out").succeeded();
        assert!(ways.concat().is_empty(), "{}{}", ways.concat(), ended.stdout);
        let [sent, passed] = [frames.len(), frames.iter().flat_map(|pair| &pair.1).count()]
            .map(|count| count as u64);
        assert_eq!(ended.totals(), [2 * sent, 2 * passed, 2 * (sent - passed)], "{}", ended.stdout);
        NICS.iter().for_each(|nic| {
            mentions(
                &ended.stdout,
                &[&format!(
                    "{nic}: rx {sent}, tx {passed}, dropped {}, lost before rx 0",
                    sent - passed
                )],
            )
        });
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        let _ = self.qemu.kill().and_then(|()| self.qemu.wait());
    }
}

/// Numbered frames of many sizes, up to that of `mtu`, which must come out as they went in.
fn numbered(count: usize, mtu: usize) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
    let frame = |number: usize| {
        udp(number as u16, if number == 0 { mtu - 28 } else { 18 + number * 131 % (mtu - 45) })
    };
    (0..count).map(|number| (frame(number), Some(frame(number)))).collect()
}

#[test]
#[ignore = "it needs the guest that ci/vfio packs"]
fn nics_are_explained_and_then_forward_in_every_mode() {
    let mut guest = Guest::boot();
    let unbound = guest.run("sysinfo").succeeded().stdout;
    mentions(
        &unbound,
        &[
            "0000:00:03.0 [8086:10d3] on e1000e: not usable: it is still bound to its kernel driver",
            "it is not bound to vfio-pci",
        ],
    );
    guest
        .run(&format!("l2fwd -i {}", NICS.join(",")))
        .refused(&["still bound to its kernel driver, e1000e", "driver_override"]);
    // The printed commands are what binds them. The guest has loaded its modules itself.
    for remedy in unbound
        .lines()
        .filter_map(|line| line.trim().strip_prefix("as root: modprobe vfio-pci && "))
    {
        guest.run(remedy).succeeded();
    }
    mentions(
        &guest.run("sysinfo").succeeded().stdout,
        &["net_e1000_em", "net_virtio", "on vfio-pci: usable", "MiB free in hugepages"],
    );

    let l2fwd = format!("l2fwd -t 0.1 -i {}", NICS.join(","));
    guest.run(&format!("{l2fwd} -n 1000")).refused(&["1000 packets", "1024 descriptors"]);
    guest.run(&format!("{l2fwd} -M 20000")).refused(&["takes an MTU in"]);
    guest
        .run(&format!("su user -c '{l2fwd}'"))
        .refused(&["no permission on /dev/vfio/", "chown 1000"]);
    guest.run(&format!("chown 1000 /dev/vfio/[0-9]*; su user -c '{l2fwd}'")).refused(&["memlock"]);
    guest
        .run(&format!("mv /dev/vfio /dev/aside; {l2fwd}"))
        .refused(&["there is no /dev/vfio/vfio"]);
    let driver = "/usr/lib/*/dpdk/pmds-*/librte_net_e1000*";
    guest
        .run(&format!("mv /dev/aside /dev/vfio; driver=$(echo {driver}); mv $driver /tmp; {l2fwd}"))
        .refused(&["driver for it is not installed"]);
    guest.run("mv /tmp/librte_* $driver; ulimit -l unlimited").succeeded();

    let usual = numbered(1200, 1500);
    guest.forward("", "", &usual);
    guest.forward("", "-m 3 -o 1 -c 2", &usual);
    guest.forward("", "-m 3 -o 1 -u -x 5", &usual);
    guest.forward("ODP_SCHEDULER=eventdev", "-m 3 -o 1 -c 2", &usual);
    guest.forward("ODP_PLATFORM_PARAMS='--no-huge -m 128'", "-b 1 -p 1", &usual[..200]);
    guest.forward("", "-M 9000", &numbered(200, 9000));
    guest.forward("", "-L 1024", &usual[..200]);
    let sums: Vec<_> = [31, 900]
        .into_iter()
        .flat_map(summed)
        .map(|(frame, fields)| (damaged(&frame, &fields), frame))
        .collect();
    guest.forward(
        "",
        "-k 1",
        &Vec::from_iter(sums.iter().map(|(bad, good)| (bad.clone(), Some(good.clone())))),
    );
    guest.forward(
        "",
        "-k 1 -e 1",
        &Vec::from_iter(
            sums.iter()
                .flat_map(|(bad, good)| [(bad.clone(), None), (good.clone(), Some(good.clone()))]),
        ),
    );
    guest.run(&format!("su user -c '{l2fwd}'")).succeeded();
}

//! Real drivers on vfio-pci, in the emulated guests that `ci/vfio` packs. The tests of this file run on
//! the host, and each boots a guest. Those of `inside` run in a guest, which has a copy of this program.

#[path = "../common/mod.rs"]
mod common;
mod forward;
mod guest;
mod inside;
mod monitor;

use common::frames::{damaged, summed, udp};
use common::{mentions, skip_unless};
use forward::{Case, Traffic, forward};
use guest::{Guest, Nic, retry_if_lost};

const NICS: [&str; 2] = ["0000:00:03.0", "0000:00:04.0"];
const VIRTIO: &str = "virtio-net-pci,disable-legacy=on,iommu_platform=on";

/// CPUs 0 to 3 are on node 0, and 4 to 7 on node 1. The root ports `node0` and `node1` are on one each.
const TWO_NODES: &str = "-smp 8,sockets=2,cores=4 -m 2048 \
    -object memory-backend-ram,id=m0,size=1G -numa node,nodeid=0,cpus=0-3,memdev=m0 \
    -object memory-backend-ram,id=m1,size=1G -numa node,nodeid=1,cpus=4-7,memdev=m1 \
    -device pxb-pcie,id=bridge0,bus=pcie.0,addr=0x10,bus_nr=0x40,numa_node=0 \
    -device pxb-pcie,id=bridge1,bus=pcie.0,addr=0x11,bus_nr=0x80,numa_node=1 \
    -device pcie-root-port,id=node0,bus=bridge0,chassis=1 \
    -device pcie-root-port,id=node1,bus=bridge1,chassis=2 \
    -device pcie-root-port,id=sriov,bus=bridge1,addr=1,chassis=3";
/// The igb behind the root port `sriov`. It stays with the kernel, and we get its virtual function.
const PHYSICAL: &str = "/sys/bus/pci/devices/0000:82:00.0";

/// Numbered frames of many sizes, up to that of `mtu`, which must come out as they went in.
fn numbered(count: usize, mtu: usize) -> Vec<Case> {
    let frame = |number: usize| {
        udp(number as u16, if number == 0 { mtu - 28 } else { 18 + number * 131 % (mtu - 45) })
    };
    (0..count).map(|number| (frame(number), Some(frame(number)))).collect()
}

/// Frames of 16 flows, in runs of four. No two in a window have the same length.
fn flows(count: usize, mtu: usize) -> Vec<Case> {
    let frame = |number: usize| udp(number as u16 / 4 % 16, mtu - 28 - number % 1000);
    (0..count).map(|number| (frame(number), Some(frame(number)))).collect()
}

fn one_flow(guest: &mut Guest, prefix: &str, args: &str, cases: &[Case]) {
    forward(guest, prefix, args, &Traffic { cases, window: 8, flow: |_| &[] });
}

#[test]
#[ignore = "it needs the guest that ci/vfio packs"]
fn nics_are_explained_and_then_forward_in_every_mode() {
    retry_if_lost(explain_and_forward);
}

fn explain_and_forward() {
    let nics = vec![
        Nic { address: NICS[0], device: "e1000e,addr=3".into() },
        Nic { address: NICS[1], device: format!("{VIRTIO},addr=4") },
    ];
    let mut guest = Guest::boot("-smp 2 -m 1024", 128, nics);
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
    guest.bind(&unbound);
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
    one_flow(&mut guest, "", "", &usual);
    one_flow(&mut guest, "", "-m 3 -o 1 -c 2", &usual);
    one_flow(&mut guest, "", "-m 3 -o 1 -u -x 5", &usual);
    one_flow(&mut guest, "ODP_SCHEDULER=eventdev", "-m 3 -o 1 -c 2", &usual);
    one_flow(&mut guest, "ODP_PLATFORM_PARAMS='--no-huge -m 128'", "-b 1 -p 1", &usual[..200]);
    one_flow(&mut guest, "", "-M 9000", &numbered(200, 9000));
    one_flow(&mut guest, "", "-L 1024", &usual[..200]);
    let sums: Vec<_> = [31, 900]
        .into_iter()
        .flat_map(summed)
        .map(|(frame, fields)| (damaged(&frame, &fields), frame))
        .collect();
    one_flow(
        &mut guest,
        "",
        "-k 1",
        &Vec::from_iter(sums.iter().map(|(bad, good)| (bad.clone(), Some(good.clone())))),
    );
    one_flow(
        &mut guest,
        "",
        "-k 1 -e 1",
        &Vec::from_iter(
            sums.iter()
                .flat_map(|(bad, good)| [(bad.clone(), None), (good.clone(), Some(good.clone()))]),
        ),
    );
    guest.run(&format!("su user -c '{l2fwd}'")).succeeded();
}

/// A guest with the pairs of NICs that `inside` expects, all on vfio-pci.
fn two_node_guest() -> Guest {
    let nics = [
        ("0000:81:00.0", "igb,bus=node1".into()),
        ("0000:41:00.0", "igb,bus=node0".into()),
        ("0000:00:03.0", "e1000e,bus=pcie.0,addr=3".into()),
        ("0000:00:04.0", "e1000e,bus=pcie.0,addr=4".into()),
        ("0000:00:05.0", format!("{VIRTIO},bus=pcie.0,addr=5")),
        ("0000:00:06.0", format!("{VIRTIO},bus=pcie.0,addr=6")),
        ("0000:00:07.0", "vmxnet3,bus=pcie.0,addr=7".into()),
        ("0000:00:08.0", "vmxnet3,bus=pcie.0,addr=8".into()),
        // The address is that of its virtual function.
        ("0000:82:10.0", "igb,bus=sriov".into()),
        ("0000:00:09.0", "igb,bus=pcie.0,addr=9".into()),
    ];
    let nics = nics.map(|(address, device)| Nic { address, device });
    let mut guest = Guest::boot(TWO_NODES, 384, nics.into());
    let unbound = guest.run("sysinfo").succeeded().stdout;
    guest.bind(&unbound);
    // Only now, so that the kernel's driver takes no other igb, and runs none while NICs are bound.
    guest
        .run("for module in dca i2c-algo-bit igb; do insmod /modules/$module.ko; done")
        .succeeded();
    guest.run(&format!("echo 1 >{PHYSICAL}/sriov_numvfs")).succeeded();
    let unbound = guest.run("sysinfo").succeeded().stdout;
    guest.bind(&unbound);
    guest.run(&format!("ip link set $(ls {PHYSICAL}/net) up")).succeeded();
    guest
}

#[test]
#[ignore = "it needs the guest that ci/vfio packs"]
fn igb_forwards_on_eight_cpus_and_ports_are_controlled_on_two_nodes() {
    if skip_unless(guest::emulates("igb"), "it needs the igb of QEMU 8.0 or later") {
        return;
    }
    retry_if_lost(use_two_nodes);
}

fn use_two_nodes() {
    let mut guest = two_node_guest();
    let addresses = Vec::from_iter(guest.nics.iter().map(|nic| nic.address)).join(",");

    let source_port: fn(&[u8]) -> &[u8] = |frame| &frame[34..36];
    let usual = Traffic { cases: &flows(512, 1100), window: 32, flow: source_port };
    let jumbo = Traffic { cases: &flows(128, 9000), window: 8, flow: source_port };
    forward(&mut guest, "", "-c 8", &usual);
    forward(&mut guest, "", "-c 8 -m 2 -o 1", &usual);
    forward(&mut guest, "", "-c 8 -m 3 -o 1 -q 2", &usual);
    forward(&mut guest, "", "-c 4 -M 9000", &jumbo);

    let nics = format!("{}={addresses}", inside::NICS);
    let one_nic = format!("{nics} ODP_PLATFORM_PARAMS='-a 0000:81:00.0'");
    run_inside(&mut guest, &one_nic, "inside::nodes::memory");
    run_inside(
        &mut guest,
        &nics,
        "inside:: --skip inside::nodes::memory --skip inside::security::",
    );
}

/// Runs tests in the guest, with these variables.
fn run_inside(guest: &mut Guest, variables: &str, tests: &str) {
    let harness = "--ignored --test-threads 1 --color never --nocapture";
    let ended = guest.run_cabled(&format!("{variables} vfio {harness} {tests}"));
    assert_eq!(ended.code, Some(0), "tests have failed in the guest, as shown above");
    assert!(!ended.stdout.contains("ok. 0 passed"), "no test is named {tests}");
}

#[test]
#[ignore = "it needs the guest that ci/vfio packs"]
fn ipsec_talks_to_linux_and_crypto_runs_on_a_pci_device() {
    retry_if_lost(use_ipsec_and_crypto);
}

fn use_ipsec_and_crypto() {
    let machine = "-smp 2 -m 1024 -object cryptodev-backend-builtin,id=crypto \
        -device virtio-crypto-pci,cryptodev=crypto,addr=3";
    let mut guest = Guest::boot(machine, 192, Vec::new());
    guest.run("sh -e /etc/load-ipsec-modules").succeeded();
    // DPDK's driver gives the device physical addresses, which rules out vfio-pci behind an IOMMU.
    let address = "0000:00:03.0";
    let bind = format!(
        "echo uio_pci_generic >/sys/bus/pci/devices/{address}/driver_override && \
         echo {address} >/sys/bus/pci/drivers_probe"
    );
    guest.run(&bind).succeeded();
    let device = format!("{}={address}", inside::CRYPTO_DEVICE);
    run_inside(&mut guest, &device, "inside::security::");
}

//! Starting as users do: unprivileged, confined, side by side, and with EAL options.

mod common;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use common::process::{Hugepages, free_hugepages, leftovers};
use common::program::{Running, command, example_path, l2fwd, run};
use common::{affinity, is_root, mentions, skip_unless};
use odp::prelude::*;

fn with_options(options: &str, args: &str) -> Command {
    let mut command = l2fwd(args);
    command.env("ODP_PLATFORM_PARAMS", options);
    command
}

fn own_cpus() -> CpuMask {
    affinity(Path::new("/proc/self"))
}

#[test]
fn it_starts_with_no_root_options_or_environment_on_one_cpu() {
    let _turn = common::turn();
    let vfio = fs::read_dir("/sys/bus/pci/drivers/vfio-pci").into_iter().flatten().flatten();
    let has_nics = vfio.into_iter().any(|entry| entry.path().join("class").exists());
    if skip_unless(!has_nics, "with no options it would probe this machine's NICs") {
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    fs::set_permissions(&dir, fs::Permissions::from_mode(0o755)).unwrap();
    fs::copy(example_path("l2fwd"), dir.path().join("l2fwd")).unwrap();
    let cpu = own_cpus().iter().next_back().unwrap();
    let mut confined = command("taskset", &format!("-c {cpu} ./l2fwd -a 0.05 -c 0 --json"));
    confined.current_dir(&dir).env_clear().env("PATH", "/usr/bin:/bin");
    if is_root() {
        confined.uid(65534).gid(65534);
    }
    let running = Running::until(&format!("on CPUs {cpu}"), &mut confined);
    let tasks = fs::read_dir(format!("/proc/{}/task", running.0.id())).unwrap();
    tasks.for_each(|task| assert_eq!(affinity(task.unwrap().path()), CpuMask::of([cpu]).unwrap()));
    let ended = running.signal(libc::SIGINT).succeeded();
    assert_eq!(ended.stderr.lines().count(), 1, "{}", ended.stderr);
    mentions(&ended.stderr, &["runs on", "-a ffff:ff:1f.7"]);
}

#[test]
fn starting_leaves_the_callers_affinity_alone() {
    let _turn = common::turn();
    let running = Running::until("forwarding", &mut l2fwd(""));
    assert_eq!(affinity(Path::new(&format!("/proc/{}", running.0.id()))), own_cpus());
}

#[test]
fn processes_run_side_by_side_and_leave_nothing_when_killed() {
    let _turn = common::turn();
    let before = leftovers();
    let both = [(); 2].map(|()| Running::until("Mpps", &mut l2fwd("-a 0.05")));
    assert_eq!(both.map(|running| running.signal(libc::SIGKILL).code), [None; 2]);
    assert_eq!(leftovers(), before);
}

#[test]
fn hugepages_are_used_where_there_are_enough_and_freed_when_killed() {
    let _turn = common::turn();
    let Some(pages) = Hugepages::reserve(128) else { return };
    let before = leftovers();
    let both = [(); 2].map(|()| Running::until("Mpps", &mut l2fwd("-a 0.05")));
    assert!(free_hugepages() < 100);
    both.into_iter()
        .for_each(|running| mentions(&running.signal(libc::SIGKILL).stderr, &["on hugepages"]));
    assert_eq!((free_hugepages(), leftovers()), (128, before));

    assert!(pages.set(4));
    mentions(&run(&mut l2fwd("-t 0.05")).succeeded().stderr, &["on ordinary memory"]);
}

#[test]
fn the_first_eal_option_is_honoured_and_dpdk_talks_to_the_log() {
    let _turn = common::turn();
    let mut command = with_options("--vdev=net_null5 --no-pci\r\n", "-i net_null5 -t 0.05");
    let quiet = run(&mut command).succeeded();
    assert!(!(quiet.stdout + &quiet.stderr).contains("EAL:"));
    mentions(&run(command.env("RUST_LOG", "debug")).succeeded().stderr, &["dpdk] EAL:"]);
}

#[test]
fn an_lcore_list_chooses_the_workers_cpus() {
    let _turn = common::turn();
    let cpu = own_cpus().iter().next().unwrap();
    let ended = run(&mut with_options(&format!("--no-pci -l {cpu}"), "-c 0 -t 0.05")).succeeded();
    mentions(&ended.stdout, &[&format!("on CPUs {cpu}\n")]);
}

#[test]
fn bad_eal_options_are_named_with_no_usage_text() {
    let _turn = common::turn();
    for (options, words) in [
        ("--no-pci --bogus", "unrecognized option '--bogus'"),
        ("--no-pci -l 1023", "CPU 1023"),
        ("--no-pci -m", "requires an argument"),
        ("--no-pci --vdev net_nothing0", "net_nothing0"),
        ("--no-pci stray", "'stray' is not an EAL option"),
        ("--vdev 'open", "quote"),
        ("--no-pci -x", "unrecognized option '-x'"),
        ("--no-pci -é", "unrecognized option '-é'"),
        ("--no-pci --no-h", "'--no-h' is ambiguous: --no-hpet, --no-huge"),
        ("--no-pci=1", "'--no-pci' takes no argument"),
        ("--file-prefix --no-pci", "'--file-prefix' requires an argument"),
        ("--no-pci -m 2G", "MiB, not '2G'"),
        ("--no-pci -l 0 --lcores 1", "'-l 0' and '--lcores 1'"),
        ("--no-pci --lcores 0,1@1023", "CPU 1023"),
        ("--no-pci --lcores 0@", "--lcores 0@"),
        ("--no-pci -l x", "-l x"),
        ("--no-pci -S 1023", "lcore 1023"),
        ("--no-pci --main-lcore 1023", "--main-lcore 1023"),
        ("--no-pci --iova-mode none", "--iova-mode none"),
        ("--no-pci --log-level eal:none", "--log-level eal:none"),
        ("--no-pci --no-huge --numa-mem 64", "--socket-mem 64"),
        ("--no-pci -- -i", "'--' is not an EAL option"),
        ("--no-pci --he", "--help would"),
        ("--no-pci -vh", "--help would"),
        ("--no-pci --log-level help", "--log-level=help would"),
    ] {
        let ended = run(&mut with_options(options, "-t 0.05"));
        ended.refused(&[words]);
        assert_eq!(
            (ended.stdout.as_str(), ended.stderr.lines().count()),
            ("", 1),
            "{}",
            ended.stderr
        );
    }
}

#[test]
fn repeated_abbreviated_and_newer_eal_options_work_on_every_release() {
    let _turn = common::turn();
    for (options, passed) in [
        ("--no-huge --no-shconf --no-huge --no-telemetry", "--no-huge --no-shconf --no-telemetry"),
        ("--no-hu \\\r\n  -m64 \\\n  --memory-size=256", "--no-huge -m 256"),
        ("--no-huge --single-file --telemetry --no-tel", "--no-huge --no-telemetry"),
    ] {
        let ended = run(&mut with_options(&format!("--no-pci {options}"), "-t 0.05")).succeeded();
        mentions(&ended.stderr, &[&format!("--no-pci {passed}\n")]);
    }
}

#[test]
fn a_mempool_driver_that_not_every_thread_may_use_is_refused() {
    let _turn = common::turn();
    let forward = |driver| {
        run(&mut with_options(&format!("--no-pci --mbuf-pool-ops-name {driver}"), "-t 0.05"))
    };
    for driver in ["ring_sp_sc", "ring_mp_sc", "ring_sp_mc", "bucket"] {
        forward(driver).refused(&[driver, "any thread may"]);
    }
    mentions(&forward("ring_mt_rts").succeeded().stdout, &["total: rx"]);
}

//! The l2fwd example, as a program.

mod common;

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use common::capture::{self, Frames, frame, numbered, pcap};
use common::program::{Running, l2fwd, run};
use tempfile::tempdir;

/// Forwards a capture of `frames` to another, and returns that one's.
fn forward(frames: &[Vec<u8>], args: &str) -> Frames {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("in"), pcap(frames)).unwrap();
    let args = format!("-i pcap:in=in,pcap:out=out --json {args}");
    let count = frames.len() as u64;
    assert_eq!(run(l2fwd(&args).current_dir(&dir)).succeeded().totals(), [count, count, 0]);
    capture::read(dir.path().join("out"))
}

#[test]
fn real_captures_are_copied_or_refused_by_their_link_type() {
    let captures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/captures");
    if common::skip_unless(captures.is_dir(), "there is no ../shared/captures") {
        return;
    }
    let dir = tempdir().unwrap();
    let copy = |name: &str| {
        let ports = format!("pcap:in={name},pcap:out={}/out", dir.path().display());
        run(l2fwd("-d 0 -s 0 -i").arg(ports).current_dir(&captures))
    };
    for (name, count) in [("gre.pcap", 28), ("icmpv6.pcap", 10), ("tcp-reset.pcap", 2)] {
        copy(name).succeeded();
        let frames = capture::read(dir.path().join("out"));
        assert_eq!((frames.len(), frames), (count, capture::read(captures.join(name))));
    }
    copy("not-ethernet-sll2.pcap").refused(&["link type is 276", "not Ethernet"]);
}

#[test]
fn a_capture_longer_than_the_pool_is_copied_whole() {
    let mut frames = numbered(5000);
    frames.extend([frame(0, 1), frame(0, 9000)]);
    for args in ["-n 64", "-b 1 -c 0", "--num_pkt 200 --burst_rx=7 --mode 0 --promisc_mode"] {
        assert!(forward(&frames, &format!("-d 0 -s 0 {args}")) == frames, "{args}");
    }
    assert!(forward(&[], "").is_empty());
}

#[test]
fn every_mode_copies_a_capture() {
    let frames = numbered(3001);
    for args in [
        "-m 1",
        "-m parallel -o queue -b 1",
        "-m 2 -c 0 -b 3 -g 3",
        "-m atomic -o 1 -c 0 -g -1 -I 7,0",
        "-m ordered -o 1 -c 0 -b 1 -n 100 -q 1",
        "-m 4 -c 0 -b 5",
        "-m plain -o 1",
        "-m 0 -o 1 -c 0",
    ] {
        assert!(forward(&frames, &format!("-d 0 -s 0 {args}")) == frames, "{args}");
    }
}

#[test]
fn two_ordered_workers_copy_a_million_frames_in_order() {
    let frames = numbered(1_000_000);
    if !common::skip_unless(common::affinity("/proc/self").len() >= 2, "it needs two CPUs") {
        assert!(forward(&frames, "-m 3 -o 1 -c 2 -d 0 -s 0") == frames);
    }
}

#[test]
fn vectors_carry_a_capture_whose_length_is_no_multiple_of_their_size() {
    let frames = numbered(100_003);
    for args in [
        "-m 3 -o 1 -c 0 -u",
        "-m 3 -o 1 -c 0 -u -x 7 -w 2",
        "-m 2 -u -x 500 -z 50000000",
        "-m 4 -u",
    ] {
        assert!(forward(&frames, &format!("{args} -d 0 -s 0")) == frames, "{args}");
    }
    for (args, words) in
        [("-u", "-m 1"), ("-m 1 -x 8", "--vector_mode"), ("-m 1 -u -x 99999", "limit")]
    {
        run(&mut l2fwd(args)).refused(&[words]);
    }
}

#[test]
fn it_checks_mends_copies_and_limits_as_the_flags_say() {
    use common::frames::{damaged, udp};
    let (good, long) = (udp(7, 700), udp(7, 3000));
    let (bad, cut) = (damaged(&good, &[24, 40]), good[..99].to_vec());
    let frames = [good.clone(), bad.clone(), cut.clone(), long.clone()];
    for (args, expected) in [
        ("-p 1 -L 256 -l 9000 -n 100", vec![&good, &bad, &cut, &long]),
        ("-e 1", vec![&good, &bad, &long]),
        ("-e 1 -k 1 -m 2", vec![&good, &long]),
        ("-k 1 -M 1500 -L 256", vec![&good, &good, &cut]),
    ] {
        let dir = tempfile::tempdir().unwrap();
        std::fs::write(dir.path().join("in"), common::capture::pcap(&frames)).unwrap();
        let ended =
            run(l2fwd(&format!("-i pcap:in=in,pcap:out=out -d 0 -s 0 --json {args}"))
                .current_dir(&dir))
            .succeeded();
        assert!(
            common::capture::read(dir.path().join("out")).iter().eq(expected.clone()),
            "{args}"
        );
        assert_eq!(ended.totals()[..2], [4, expected.len() as u64]);
    }
    run(&mut l2fwd("-M 5")).refused(&["MTU"]);
}

#[test]
fn under_overload_every_received_packet_is_sent_or_counted() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("in"), pcap(&numbered(40))).unwrap();
    for mode in 1..=4 {
        let args = format!("-i null:0,pcap:in=in -m {mode} -o 1 -c 0 -t 0.1 --json");
        let [rx, tx, _] = run(l2fwd(&args).current_dir(&dir)).succeeded().totals();
        assert!(tx <= 40 && rx > tx);
    }
}

#[test]
fn addresses_are_rewritten_as_the_flags_say() {
    let frames = [frame(1, 60), frame(2, 13)];
    let rewritten = |args: &str| {
        let out = forward(&frames, args);
        assert_eq!((&out[0][12..], &out[1]), (&frames[0][12..], &frames[1]));
        (out[0][..6].to_vec(), out[0][6..12] != frames[0][6..12])
    };
    assert_eq!(rewritten(""), (vec![2, 0, 0, 0, 0, 1], true));
    assert_eq!(rewritten("-d 0"), (vec![0xaa; 6], true));
    assert_eq!(
        rewritten("-s 0 -r 00:00:00:00:00:01,0A-0b-0c-0d-0e-0f"),
        (vec![10, 11, 12, 13, 14, 15], false)
    );
}

#[test]
fn ports_pair_up_form_a_ring_or_follow_the_map() {
    let dir = tempdir().unwrap();
    let ports: Vec<_> = (0..4).map(|port| format!("pcap:in=in{port}:out=out{port}")).collect();
    (0..4).for_each(|port| {
        fs::write(dir.path().join(format!("in{port}")), pcap(&[frame(port, 18)])).unwrap()
    });
    let sources = |count: usize, args: &str| -> Vec<Vec<u8>> {
        run(l2fwd(&format!("-i {} {args}", ports[..count].join(","))).current_dir(&dir))
            .succeeded();
        let output = |port| capture::read(dir.path().join(format!("out{port}")));
        (0..count).map(|port| output(port).iter().map(|frame| frame[17]).collect()).collect()
    };
    assert_eq!(sources(1, ""), [[0]]);
    assert_eq!(sources(3, "-c 0"), [[2], [0], [1]]);
    assert_eq!(sources(4, ""), [[1], [0], [3], [2]]);
    assert_eq!(sources(2, &format!("-O {0},{0}", ports[0])), [vec![0, 1], vec![]]);
}

#[test]
fn any_path_is_just_a_path() {
    let dir = tempdir().unwrap();
    let deep = format!("{}/", "long folder ".repeat(20).trim()).repeat(8);
    fs::create_dir_all(dir.path().join(&deep)).unwrap();
    let names: [&[u8]; 3] = [b"12:00:01 a,b=c [x].pcap", b"%s%n\\x,iface=lo", b"caf\xe9"];
    for name in names.map(|name| [deep.as_bytes(), name].concat()) {
        let path = |suffix: &[u8]| dir.path().join(OsString::from_vec([&name, suffix].concat()));
        fs::write(path(b""), pcap(&numbered(3))).unwrap();
        let escaped = name.split(|&byte| byte == b',').collect::<Vec<_>>().join(&b"\\,"[..]);
        let ports = [b"pcap:in=", &escaped[..], b",pcap:out=", &escaped, b".out"].concat();
        run(l2fwd("-d 0 -s 0 -i").arg(OsString::from_vec(ports)).current_dir(&dir)).succeeded();
        assert_eq!(capture::read(path(b".out")), numbered(3));
    }
}

#[test]
fn frames_with_nowhere_to_go_count_as_dropped() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("in"), pcap(&numbered(40))).unwrap();
    assert_eq!(
        run(l2fwd("-i pcap:in=in --json").current_dir(&dir)).succeeded().totals(),
        [40, 0, 40]
    );
}

#[test]
fn it_stops_after_its_time_with_figures_that_agree() {
    let ended = run(&mut l2fwd("-t 0.3 -a 0.1 -c 0 --json")).succeeded();
    let ([_, tx, _], seconds) = (ended.totals(), ended.json("seconds"));
    assert!(seconds >= 0.3 && (ended.json("mpps") * 1e6 * seconds - tx as f64).abs() < 1.0);
    common::mentions(&ended.stdout, &["Mpps, 0 dropped", "null:0: rx", "null:1: rx"]);
}

#[test]
fn a_signal_stops_it_cleanly() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let ended = Running::until("Mpps", &mut l2fwd("-a 0.2 --json")).signal(signal).succeeded();
        assert_eq!(ended.totals()[2], 0);
    }
}

#[test]
fn bad_input_is_named_and_harms_no_file() {
    let dir = tempdir().unwrap();
    let file = pcap(&numbered(3));
    fs::write(dir.path().join("in"), &file).unwrap();
    fs::write(dir.path().join("cut"), &file[..file.len() - 1]).unwrap();
    let cases: &[(&str, &[&str])] = &[
        ("-i pcap:out=in,nosuchport", &["unknown port 'nosuchport'", "DPDK ports"]),
        ("-i pcap:out=in,null:0 -n 10", &["pool", "too small", "10 packets"]),
        ("-i pcap:out=in,pcap:in=./in", &["both an input and an output"]),
        ("-i pcap:out=in,pcap:in=cut", &["'cut'", "cut off", "2 whole frames"]),
        ("-i pcap:in=absent", &["'absent'", "No such file"]),
        ("-i null:0,null:0", &["already open"]),
        ("-i null:0,", &["empty"]),
        ("-c 2000", &["2000 workers", "CPUs"]),
        ("-n 999999999", &["memory"]),
        ("-O null:1,null:2", &["'null:2'"]),
        ("-r 02:00:00:00:00:01", &["-r", "2 ports"]),
        ("-r 02:00,1", &["MAC address"]),
        ("-b 33", &["33"]),
        ("-m 5", &["ordered"]),
        ("-q 2", &["-q", "-m 1"]),
        ("-m 1 -q 999", &["inputs", "999"]),
        ("-m 1 -I 1", &["-I", "2 ports"]),
        ("-m 1 -I 1,8", &["priority 8"]),
        ("-m 1 -g 100", &["groups"]),
        ("-t soon", &["seconds"]),
    ];
    for (args, words) in cases {
        run(l2fwd(args).current_dir(&dir)).refused(words);
    }
    assert_eq!(fs::read(dir.path().join("in")).unwrap(), file);
}

#[test]
fn preloaded_frames_circulate_through_ports_that_loop() {
    for mode in ["-m 0", "-m 3 -o 1"] {
        let ended = run(&mut l2fwd(&format!("-i loop,loop1 --preload 3 -t 0.5 --json {mode}")));
        let [received, _, dropped] = ended.succeeded().totals();
        assert!(received > 6 && dropped == 0);
    }
    run(&mut l2fwd("-i loop,loop1 --preload 5000")).refused(&["no room"]);
}

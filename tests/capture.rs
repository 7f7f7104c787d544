//! Capture files as ports.

mod common;

use std::fs;
use std::path::Path;

use common::capture::{self, Frames, Order, frame, numbered, pcap};
use common::program::{command, example_path, l2fwd, run};
use common::{Odp, fails, odp};
use odp::prelude::*;
use tempfile::tempdir;

fn receive_to_end(port: &Pktio) -> Frames {
    let (mut input, mut burst, mut frames) =
        (port.input(0).unwrap(), Burst::<_, 5>::new(), Vec::new());
    while !port.input_ended() {
        assert_ne!(input.receive(&mut burst), 0);
        frames.extend(burst.drain().map(|packet| packet.to_vec()));
    }
    assert_eq!(input.receive(&mut burst), 0);
    frames
}

fn read(odp: &Odp, pool: &PacketPool, file: &[u8], options: &str) -> odp::Result<Frames> {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("in"), file).unwrap();
    let mut port = odp.open(format!("pcap:in={}/in{options}", dir.path().display()), pool)?;
    port.start()?;
    Ok(receive_to_end(&port))
}

fn name(key: &str, path: &Path) -> String {
    format!("pcap:{key}={}", path.display())
}

#[test]
fn every_format_gives_the_same_frames() {
    let odp = odp();
    let pool = odp.packets(1024);
    let lens = [60, 0, 1, 13, 14, 1514, 2048, 2049, 9000, 65_549, 262_144];
    for frames in [Vec::new(), lens.map(|len| frame(len as u32, len)).to_vec()] {
        for order in [Order::Little, Order::Big] {
            let (micro, nano) =
                (order.pcap(0xa1b2_c3d4, 1, &frames), order.pcap(0xa1b2_3c4d, 1, &frames));
            for file in [micro, nano, order.pcapng(1, &frames)] {
                assert!(read(&odp, &pool, &file, "").unwrap() == frames);
            }
        }
    }
    let frames = numbered(9);
    let joined =
        [Order::Big.pcapng(1, &frames[..4]), Order::Little.pcapng(1, &frames[4..])].concat();
    assert_eq!(read(&odp, &pool, &joined, ":loops=3").unwrap(), [&frames[..]; 3].concat());
}

#[test]
fn a_file_cut_anywhere_is_refused_or_ends_with_a_whole_frame() {
    let odp = odp();
    let (pool, frames) = (odp.packets(64), numbered(3));
    for (file, boundaries) in [(pcap(&frames), 3), (Order::Big.pcapng(1, &frames), 6)] {
        let mut accepted = 0;
        for len in 0..file.len() {
            match read(&odp, &pool, &file[..len], "") {
                Ok(got) => accepted += u32::from(frames.starts_with(&got)),
                Err(error) => common::mentions(&error.to_string(), &["cut off"]),
            }
        }
        assert_eq!(accepted, boundaries);
    }
}

#[test]
fn a_damaged_byte_gives_an_error_or_the_same_number_of_frames() {
    let odp = odp();
    let (pool, file) = (odp.packets(64), Order::Little.pcapng(1, &numbered(1)));
    for at in 0..file.len() {
        let mut damaged = file.clone();
        damaged[at] ^= 0xff;
        match read(&odp, &pool, &damaged, "") {
            // A block whose type is unknown is skipped, as the format demands.
            Ok(frames) => assert!(frames.len() == 1 || (96..100).contains(&at), "byte {at}"),
            Err(error) => assert_eq!(error.kind(), odp::ErrorKind::Invalid),
        }
    }
}

#[test]
fn what_is_no_ethernet_capture_is_named() {
    let odp = odp();
    let (pool, frames) = (odp.packets(64), numbered(1));
    let read = |file: &[u8]| read(&odp, &pool, file, "");
    fails(read(&Order::Big.pcap(0xa1b2_c3d4, 113, &frames)), &["link type is 113", "not Ethernet"]);
    fails(read(&Order::Little.pcapng(101, &frames)), &["link type is 101"]);
    fails(read(b"\x1f\x8b\x08\0 and so on"), &["gunzip"]);
    fails(read(b"No.,Time,Source"), &["neither a pcap nor a pcapng"]);
    fails(read(&pcap(&[frame(0, 262_145)])), &["262145", "limit"]);
    fails(read(&pcap(&[frame(0, 200_000)])), &["pool", "too small", "98"]);
    fails(odp.open("pcap:in=/no/such.pcap", &pool), &["/no/such.pcap", "No such file"]);
    fails(odp.open("pcap:out=/no/such.pcap", &pool), &["/no/such.pcap", "cannot be written"]);
    fails(odp.open("pcap:in=/", &pool), &["not a file"]);
}

#[test]
fn an_empty_pool_delays_frames_and_loses_none() {
    let odp = odp();
    let (pool, dir, frames) = (odp.packets(64), tempdir().unwrap(), numbered(100));
    let path = dir.path().join("in");
    fs::write(&path, pcap(&frames)).unwrap();
    let port = odp.started(&name("in", &path), &pool, PktioConfig::new());
    let hoard: Vec<_> = (0..64).map(|_| pool.alloc(1).unwrap()).collect();
    assert_eq!(port.input(0).unwrap().receive(&mut Burst::<_>::new()), 0);
    drop(hoard);
    assert_eq!(receive_to_end(&port), frames);
    assert_eq!(port.stats().in_bytes as usize, frames.concat().len());
}

#[test]
fn an_output_is_emptied_by_its_first_start_only() {
    let odp = odp();
    let (pool, dir, frames) =
        (odp.packets(64), tempdir().unwrap(), [frame(0, 60), frame(1, 30_000)]);
    let path = dir.path().join("out");
    drop(odp.open(name("out", &path), &pool).unwrap());
    assert!(!path.exists());

    fs::write(&path, [7; 50_000]).unwrap();
    let mut port = odp.open(name("out", &path), &pool).unwrap();
    assert_eq!(fs::read(&path).unwrap(), [7; 50_000]);
    for frame in &frames {
        port.start().unwrap();
        port.output(0).unwrap().send(pool.alloc_from(frame).unwrap()).unwrap();
        port.stop().unwrap();
    }
    assert_eq!(capture::read(&path), frames);
    assert_eq!((port.stats().out_packets, port.stats().out_bytes), (2, 30_060));
}

#[test]
fn an_input_is_never_overwritten_by_any_of_its_names() {
    let odp = odp();
    let (pool, dir, file) = (odp.packets(64), tempdir().unwrap(), pcap(&numbered(2)));
    let [path, hard, soft] = ["in", "hard", "soft"].map(|name| dir.path().join(name));
    fs::write(&path, &file).unwrap();
    fs::hard_link(&path, &hard).unwrap();
    std::os::unix::fs::symlink(&path, &soft).unwrap();
    for other in [&path, &hard, &soft] {
        let (input, output) = (name("in", &path), name("out", other));
        fails(
            odp.open(format!("{input}:out={}", other.display()), &pool),
            &["both an input and an output"],
        );
        for (first, second) in [(&input, &output), (&output, &input)] {
            let _first = odp.open(first, &pool).unwrap();
            fails(odp.open(second, &pool), &["both an input and an output"]);
        }
        let _first = odp.open(name("out", &path), &pool).unwrap();
        fails(odp.open(&output, &pool), &["two ports"]);
    }
    assert_eq!(fs::read(&path).unwrap(), file);
}

#[test]
fn an_output_that_fails_gives_packets_back_and_says_why() {
    let odp = odp();
    let pool = odp.packets(64);
    fails(odp.open("pcap:out=/dev/full", &pool).unwrap().start(), &["No space left"]);

    let (reader, writer) = std::io::pipe().unwrap();
    let name = format!("pcap:out=/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&writer));
    let mut port = odp.started(&name, &pool, PktioConfig::new());
    drop(reader);
    assert!(port.output(0).unwrap().send(pool.alloc(60).unwrap()).is_err());
    assert!(port.failed());
    fails(port.stop(), &["cannot be written", "Broken pipe"]);
}

#[test]
fn a_check_sequence_that_a_pcap_header_declares_is_not_data() {
    let odp = odp();
    let (pool, stored) = (odp.packets(64), [frame(1, 64)]);
    for order in [Order::Little, Order::Big] {
        // The length counts only where the bit beside it says so.
        for (link, len) in
            [(0x2400_0001, 60), (0x1400_0001, 62), (0x0400_0001, 64), (0x2000_0001, 64)]
        {
            let file = order.pcap(0xa1b2_c3d4, link, &stored);
            assert_eq!(
                read(&odp, &pool, &file, ":loops=2").unwrap(),
                [frame(1, len), frame(1, len)]
            );
        }
        for (captured, len) in [(62, 60), (60, 60), (40, 40)] {
            let header = order.pcap(0xa1b2_c3d4, 0x2400_0001, &[]);
            let file =
                [header, order.words(&[0, 0, captured as u32, 64]), frame(1, captured)].concat();
            assert_eq!(read(&odp, &pool, &file, "").unwrap(), [frame(1, len)]);
        }
        let runt = order.pcap(0xa1b2_c3d4, 0x2400_0001, &[frame(1, 3)]);
        fails(read(&odp, &pool, &runt, ""), &["shorter than its check sequence"]);
    }
}

#[test]
fn a_check_sequence_that_pcapng_options_declare_is_not_data() {
    let odp = odp();
    let pool = odp.packets(64);
    for order in [Order::Little, Order::Big] {
        let comment = [order.pair(1, 3), 0x2020_2020];
        let interface = |declared: u32| {
            let byte = if matches!(order, Order::Big) { declared << 24 } else { declared };
            let options = [&comment[..], &[order.pair(13, 1), byte, 0]].concat();
            order.block(1, &[order.pair(1, 0), 0], &[], &options)
        };
        let packet = |kind, index, captured: u32, own: u32| {
            let options = [&comment[..], &[order.pair(2, 4), own << 5 | 1]].concat();
            order.block(kind, &[index, 0, 0, captured, 65], &frame(1, captured as usize), &options)
        };
        let cases = [
            (packet(6, 0, 65, 0), 61),
            (packet(6, 1, 65, 0), 61),
            (packet(6, 2, 65, 0), 65),
            (packet(6, 2, 65, 4), 61),
            (packet(6, 0, 65, 2), 63),
            (packet(6, 0, 63, 0), 61),
            (packet(6, 0, 30, 0), 30),
            (packet(2, 0, 65, 2), 63),
            (order.block(3, &[65], &frame(1, 65), &[]), 61),
        ];
        let section = order.block(0x0a0d_0d0a, &[0x1a2b_3c4d, order.pair(1, 0), !0, !0], &[], &[]);
        let head = [section, interface(4), interface(32), interface(0)].concat();
        for (block, len) in cases {
            let file = [&head[..], &block].concat();
            assert_eq!(read(&odp, &pool, &file, "").unwrap(), [frame(1, len)]);
        }
        let overlong = order.block(1, &[order.pair(1, 0), 0], &[], &[order.pair(1, 9), 0]);
        fails(read(&odp, &pool, &[head, overlong].concat(), ""), &["option is longer"]);
    }
}

#[test]
fn a_capture_never_shares_its_file_with_text() {
    let _turn = common::turn();
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("in"), pcap(&numbered(3))).unwrap();
    let forward_to = |output: &str| {
        let script = format!("\"$0\" -d0 -s0 -i pcap:in=in,pcap:out={output}");
        run(command("sh", "-c").arg(script).arg(example_path("l2fwd")).current_dir(&dir))
    };
    for output in ["/dev/stdout", "/proc/self/fd/1", "/dev/fd/3 3>&1", "out >out"] {
        let ended = forward_to(output);
        ended.refused(&["standard output"]);
        assert_eq!(ended.stdout, "");
    }
    forward_to("/dev/stderr").refused(&["standard error"]);
    forward_to("/dev/fd/3,pcap:out=/dev/fd/3 3>&1 >&2").refused(&["two ports"]);
    forward_to("/dev/null >/dev/null").succeeded();
    forward_to("/dev/fd/3 3>&1 >&2 | cat >out").succeeded();
    assert_eq!(capture::read(dir.path().join("out")), numbered(3));
}

#[test]
fn another_process_cannot_write_a_capture_that_is_in_use() {
    let (odp, dir) = (odp(), tempdir().unwrap());
    fs::write(dir.path().join("in"), pcap(&numbered(3))).unwrap();
    let name = format!("pcap:in={0}/in:out={0}/out", dir.path().display());
    let port = odp.started(&name, &odp.packets(64), PktioConfig::new());
    let other = |ports: &str| run(l2fwd(&format!("-i {ports}")).current_dir(&dir));
    for ports in ["pcap:out=in", "pcap:out=out", "pcap:in=out"] {
        other(ports).refused(&["another process"]);
    }
    other("pcap:in=in").succeeded();
    drop(port);
    other("pcap:in=in:out=out").succeeded();
    assert_eq!(capture::read(dir.path().join("out")).len(), 3);
}

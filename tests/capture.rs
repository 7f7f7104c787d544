//! Capture files as ports.

mod common;

use std::fs;
use std::path::Path;

use common::capture::{self, Frames, Order, frame, numbered, pcap};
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

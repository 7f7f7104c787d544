//! A modelled NIC with an instance and a pool.

use std::sync::Mutex;
use std::time::Duration;

use odp::api::PktioEvent;
use odp::prelude::*;
use strict_port::{Facts, Nic, PROFILES, vdev};

use crate::common::frames::{ethernet, ipv4};
use crate::common::{Odp, eventually, odp_with};

static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.level() <= log::Level::Warn
    }

    fn log(&self, record: &log::Record) {
        WARNINGS.lock().unwrap().push(record.args().to_string());
    }

    fn flush(&self) {}
}

/// How many warnings on this profile have held `word`.
pub fn warnings(word: &str) -> usize {
    WARNINGS.lock().unwrap().iter().filter(|warning| warning.contains(word)).count()
}

pub struct Rig<'a> {
    pub odp: &'a Odp,
    pub pool: &'a PacketPool,
    pub profile: &'static str,
    pub nic: Nic,
    pub facts: Facts,
}

pub fn every_profile(test: impl Fn(&Rig)) {
    every_profile_with(PoolParams::new(8192), test);
}

pub fn every_profile_with(pool: PoolParams, test: impl Fn(&Rig)) {
    let devices = PROFILES.iter().map(|profile| format!("--vdev {} ", vdev(profile, 0)));
    let odp = odp_with(&devices.collect::<String>());
    // Every test but the first finds the logger set.
    let _ = log::set_logger(&Logger);
    log::set_max_level(log::LevelFilter::Warn);
    let count = pool.count;
    let pool = odp.create_packet_pool(&pool.cache(0)).unwrap();
    for profile in PROFILES {
        println!("on {profile}");
        WARNINGS.lock().unwrap().clear();
        let nic = Nic::named(&vdev(profile, 0));
        nic.restore_defaults();
        test(&Rig { odp: &odp, pool: &pool, profile, nic, facts: nic.facts() });
        assert_eq!(nic.violations(), [""; 0]);
        assert_eq!(pool.available(), count, "a closed port keeps packets");
    }
}

impl Rig<'_> {
    pub fn is(&self, profiles: &[&str]) -> bool {
        profiles.contains(&self.profile)
    }

    pub fn open(&self) -> Pktio {
        self.odp.open(vdev(self.profile, 0), self.pool).unwrap()
    }

    #[track_caller]
    pub fn start(&self, config: PktioConfig) -> Pktio {
        let mut port = self.open();
        port.configure(&config).unwrap();
        port.start().unwrap();
        port
    }

    /// The frame, addressed to the NIC.
    pub fn addressed(&self, frame: &[u8]) -> Vec<u8> {
        to(self.nic.settings().mac, frame)
    }

    /// A frame for the NIC, of the flow with this source port.
    pub fn flow(&self, port: u16) -> Vec<u8> {
        self.addressed(&tcp(port, 6))
    }

    /// The input that a frame from the wire comes to, and its packet.
    pub fn deliver(&self, port: &Pktio, frame: &[u8]) -> Option<(usize, Packet)> {
        self.nic.inject(frame);
        let mut inputs = 0..port.input_stats().len();
        inputs.find_map(|input| Some((input, receive(port, input).pop()?)))
    }

    pub fn receives(&self, port: &Pktio, frame: &[u8]) -> bool {
        self.deliver(port, frame).is_some_and(|(_, packet)| packet.to_vec() == frame)
    }

    /// What reaches the wire when the packet is sent.
    #[track_caller]
    pub fn send(&self, port: &Pktio, packet: Packet) -> Vec<Vec<u8>> {
        port.output(0).unwrap().send(packet).unwrap();
        self.nic.take_sent()
    }

    pub fn packet(&self, frame: &[u8]) -> Packet {
        self.pool.alloc_from(frame).unwrap()
    }

    /// A packet with a segment for each part.
    pub fn chain<'p>(&self, parts: impl IntoIterator<Item = &'p [u8]>) -> Packet {
        let mut parts = parts.into_iter().map(|part| self.packet(part));
        let mut packet = parts.next().unwrap();
        parts.for_each(|part| packet.append(part).unwrap());
        packet
    }

    /// Resets the NIC, and waits for the port to recover.
    pub fn reset(&self, port: &Pktio, failing_attempts: u32) {
        self.nic.raise_reset(failing_attempts);
        await_event(port, PktioEvent::Reset);
        await_event(port, PktioEvent::Recovered);
    }

    /// Waits until the port's own thread has looked after the NIC that many times.
    pub fn await_ticks(&self, count: u64) {
        let before = self.nic.link_polls();
        patiently(|| (self.nic.link_polls() >= before + count).then_some(()));
    }

    /// Checks a setting after the first start, after another, and after a reset.
    pub fn lasts(&self, config: PktioConfig, check: impl Fn(&Pktio)) {
        let mut port = self.start(config);
        check(&port);
        port.stop().unwrap();
        port.start().unwrap();
        check(&port);
        if self.facts.resets {
            self.reset(&port, 0);
            check(&port);
        }
    }
}

/// Every driver can hash TCP's ports, and not every one UDP's.
pub fn tcp(port: u16, len: usize) -> Vec<u8> {
    ethernet(&[], 0x0800, &ipv4(6, &[], 0, port, len))
}

pub fn to(address: [u8; 6], frame: &[u8]) -> Vec<u8> {
    [&address, &frame[6..]].concat()
}

/// All that waits at an input.
pub fn receive(port: &Pktio, input: usize) -> Vec<Packet> {
    let (mut input, mut burst) = (port.input(input).unwrap(), Burst::<Packet>::new());
    let mut packets = Vec::new();
    while input.receive(&mut burst) != 0 {
        packets.extend(burst.drain());
    }
    packets
}

pub fn next_event(port: &Pktio) -> PktioEvent {
    patiently(|| port.next_event())
}

/// Waits for the port's own thread, and leaves it the CPU.
#[track_caller]
pub fn patiently<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    eventually(|| {
        poll().or_else(|| {
            std::thread::sleep(Duration::from_millis(1));
            None
        })
    })
}

/// Skips the events before `wanted`.
pub fn await_event(port: &Pktio, wanted: PktioEvent) {
    eventually(|| (next_event(port) == wanted).then_some(()));
}

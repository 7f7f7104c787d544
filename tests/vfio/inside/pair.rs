//! A port under test, and the peer at the other end of its cable.

use std::time::Duration;

use odp::prelude::*;

use crate::common::frames::udp;
use crate::common::{eventually, turn};
use crate::guest::SET_LINK;

pub const IGB: &str = "net_e1000_igb";
pub const EM: &str = "net_e1000_em";
pub const VIRTIO: &str = "net_virtio";
pub const VMXNET3: &str = "net_vmxnet3";
/// A virtual function of an igb that the kernel drives. Its peer is an igb.
pub const IGB_VF: &str = "net_e1000_igb_vf";
/// The guest's pairs, in its order. The first igb is on node 1, and its peer on node 0.
const PAIRS: [&str; 5] = [IGB, EM, VIRTIO, VMXNET3, IGB_VF];
pub const DRIVERS: [&str; 4] = [IGB, EM, VIRTIO, VMXNET3];
const BROADCAST: MacAddr = MacAddr([0xff; 6]);
/// Frames on their way at once: few enough for every socket buffer.
const WINDOW: usize = 8;

pub struct Pair {
    pub port: Pktio,
    pub peer: Pktio,
    pub pool: PacketPool,
    /// The port's; 0 until it has been started.
    inputs: usize,
}

/// A frame that has come to the port.
#[derive(Debug, PartialEq)]
pub struct Arrival {
    pub input: usize,
    pub hash: Option<u32>,
    pub vlan: Option<u16>,
    pub frame: Vec<u8>,
}

/// The address of a driver's port, and that of its peer.
pub fn addresses(driver: &str) -> [String; 2] {
    let list = std::env::var(super::NICS).expect("this test runs in the guest of ci/vfio");
    let first = 2 * PAIRS.iter().position(|&other| other == driver).unwrap();
    [first, first + 1].map(|at| list.split(',').nth(at).unwrap().into())
}

/// Runs `test` on each driver's pair. The peer is started, and takes every frame; the port is only open.
pub fn on(drivers: &[&str], test: impl Fn(&mut Pair)) {
    let _turn = turn();
    for driver in drivers {
        println!("on {driver}");
        let odp = Instance::init(&InitParams::new()).unwrap();
        let pool = odp.create_packet_pool(&PoolParams::new(12_288)).unwrap();
        let [port, mut peer] = addresses(driver).map(|name| odp.open(name, &pool).unwrap());
        assert_eq!(port.info().driver, *driver);
        peer.configure(&PktioConfig::new().promiscuous(true)).unwrap();
        peer.start().unwrap();
        test(&mut Pair { port, peer, pool, inputs: 0 });
        // It fails if a driver has kept packets.
        odp.term().unwrap();
    }
}

/// A UDP frame for `to`.
pub fn frame(to: MacAddr, flow: u16, len: usize) -> Vec<u8> {
    [&to.0, &udp(flow, len)[6..]].concat()
}

/// Polls with naps, which leave the host's CPUs to the emulated NICs.
#[track_caller]
pub fn wait_for<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    eventually(|| {
        let value = poll();
        if value.is_none() {
            std::thread::sleep(Duration::from_millis(1));
        }
        value
    })
}

impl Pair {
    /// Configures and starts the port, which may be running, and waits for both links.
    pub fn start(&mut self, config: PktioConfig) {
        if self.inputs != 0 {
            self.port.stop().unwrap();
        }
        self.inputs = config.inputs;
        self.port.configure(&config).unwrap();
        self.port.start().unwrap();
        self.await_links();
    }

    pub fn restart(&mut self) {
        self.port.stop().unwrap();
        self.port.start().unwrap();
        self.await_links();
    }

    pub fn await_links(&self) {
        wait_for(|| (self.port.link().up && self.peer.link().up).then_some(()));
    }

    /// Plugs or pulls the port's cable, and waits until the port knows.
    pub fn set_link(&self, up: bool) {
        println!("{SET_LINK}{} {up}", self.port.info().name);
        wait_for(|| (self.port.link().up == up).then_some(()));
    }

    /// A frame for the port's own address.
    pub fn unicast(&self, flow: u16, len: usize) -> Vec<u8> {
        frame(self.port.info().mac, flow, len)
    }

    pub fn send(&self, from: &Pktio, output: usize, frames: &[Vec<u8>]) {
        let mut output = from.output(output).unwrap();
        for frame in frames {
            assert!(output.send(self.pool.alloc_from(frame).unwrap()).is_ok());
        }
    }

    /// What the port receives while the peer sends these frames, none of which it may filter.
    pub fn inward(&self, frames: &[Vec<u8>]) -> Vec<Arrival> {
        let pass = |window: &[Vec<u8>]| {
            self.send(&self.peer, 0, window);
            receive(&self.port, self.inputs, |came| came.len() >= window.len())
        };
        frames.chunks(WINDOW).flat_map(pass).collect()
    }

    /// What the peer receives while an output of the port sends these frames.
    pub fn outward(&self, output: usize, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let pass = |window: &[Vec<u8>]| {
            self.send(&self.port, output, window);
            self.at_peer(window.len())
        };
        frames.chunks(WINDOW).flat_map(pass).collect()
    }

    /// The peer's next frames.
    pub fn at_peer(&self, count: usize) -> Vec<Vec<u8>> {
        let came = receive(&self.peer, 1, |came| came.len() >= count);
        came.into_iter().map(|came| came.frame).collect()
    }

    /// What a port with one input lets in of these frames. A broadcast behind them shows that no more
    /// will come.
    pub fn sift(&self, frames: &[Vec<u8>]) -> Vec<Arrival> {
        let last = frame(BROADCAST, u16::MAX, 18);
        self.send(&self.peer, 0, &[frames, std::slice::from_ref(&last)].concat());
        let mut came = receive(&self.port, 1, |came| came.iter().any(|came| came.frame == last));
        came.retain(|came| came.frame != last);
        came
    }

    /// The positions of the frames that it lets in. They must be unchanged.
    pub fn admitted(&self, frames: &[Vec<u8>]) -> Vec<usize> {
        let position = |came: &Arrival| {
            let position = frames.iter().position(|frame| *frame == came.frame);
            position.unwrap_or_else(|| panic!("this was not sent: {came:?}"))
        };
        self.sift(frames).iter().map(position).collect()
    }

    /// Asserts that frames with so much UDP data pass whole, each way.
    #[track_caller]
    pub fn passes(&self, lens: &[usize]) {
        let sent: Vec<_> = lens.iter().map(|&len| self.unicast(1, len)).collect();
        let inward = self.inward(&sent).into_iter().map(|came| came.frame).collect();
        // A virtual function may only send from its own address.
        let addresses = [self.peer.info().mac.0, self.port.info().mac.0].concat();
        let replies: Vec<_> =
            sent.iter().map(|frame| [&addresses, &frame[12..]].concat()).collect();
        let outward = self.outward(0, &replies);
        for (way, came, frames) in [("in", inward, sent), ("out", outward, replies)] {
            let came_lens: Vec<_> = came.iter().map(|frame| frame.len() - 42).collect();
            assert!(came == frames, "{lens:?} came {way} changed, as {came_lens:?}");
        }
    }
}

fn receive(port: &Pktio, inputs: usize, enough: impl Fn(&[Arrival]) -> bool) -> Vec<Arrival> {
    let (mut came, mut burst) = (Vec::new(), Burst::<Packet>::new());
    wait_for(|| {
        for input in 0..inputs {
            port.input(input).unwrap().receive(&mut burst);
            for packet in burst.drain() {
                let (hash, vlan) = (packet.flow_hash(), packet.stripped_vlan());
                came.push(Arrival { input, hash, vlan, frame: packet.to_vec() });
            }
        }
        enough(&came).then_some(())
    });
    came
}

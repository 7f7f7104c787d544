//! Packet input and output: open a port by name, configure it, start it, and take its ends.
//!
//! | Name | Port |
//! |---|---|
//! | `0`, `net_ring0`, `0000:3b:00.0` | a DPDK port, by number, device name or PCI address |
//! | `null:N` | receives 64-byte frames without end, and discards what it is sent |
//! | `loop`, `loop1`, … | receives what it is sent |
//! | `pcap:in=FILE:out=FILE:loops=N` | reads a capture `N` times and writes one; each part is optional |
//! | `tap:NAME` | a new TAP interface of the kernel |
//! | `eth0` | an interface of the kernel |

use std::fmt::{self, Debug};
use std::str::FromStr;
use std::time::Duration;

use crate::implementor::Sealed;
use crate::{Batch, Checksums, Error, ErrorKind, Group, Platform, QueueParams, Result};

/// An Ethernet address. It parses from six hexadecimal pairs joined by `:` or `-`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct MacAddr(pub [u8; 6]);

impl FromStr for MacAddr {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let byte = |pair: &str| {
            let digits = pair.len() <= 2 && pair.bytes().all(|digit| digit.is_ascii_hexdigit());
            u8::from_str_radix(pair, 16).ok().filter(|_| digits)
        };
        let bytes: Option<Vec<u8>> = text.trim().split([':', '-']).take(7).map(byte).collect();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or_else(|| {
            let message = format!("{text:?} is not a MAC address such as 02:00:00:00:00:01");
            Error::new(ErrorKind::Invalid, message)
        })
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl Debug for MacAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// How a port is to work. The default is one input and one output.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PktioConfig {
    /// The number of inputs, over which the port spreads flows. With 0 the port only sends.
    pub inputs: usize,
    /// The number of outputs. With 0 the port only receives.
    pub outputs: usize,
    /// Whether to receive frames for other addresses too. By default only `loop` does.
    pub promiscuous: Option<bool>,
    /// The most bytes behind a frame's Ethernet header and VLAN tag. A longer frame is discarded and
    /// counted. By default a NIC has 1,500, or less if a segment holds less and it cannot scatter.
    pub mtu: Option<usize>,
    /// Whether TCP's and UDP's ports help to choose a packet's input, besides its IP addresses. By default they do.
    pub hash_ports: bool,
    /// Whether received packets get a [timestamp](crate::Packet::timestamp).
    pub timestamps: bool,
    /// The checksums to check on input, for [`Packet::headers`](crate::Packet::headers).
    pub check_checksums: Checksums,
    /// The checksums to insert on output. With `Some`, even of none, a packet may
    /// [choose otherwise](crate::Packet::override_checksum_insertion). A shared segment is sent as it is.
    pub insert_checksums: Option<Checksums>,
    /// Makes each input a queue, plain or scheduled, like this one; `None` for direct input. The
    /// port is polled when its queue is, so input that nobody has time for waits in the port.
    /// If the queue has aggregators, packets come through the first.
    pub input_queues: Option<QueueParams>,
    /// For the first scheduled inputs, a group each in the place of that queue's.
    pub input_groups: Vec<Group>,
    /// Makes each output a queue, which any thread may use and which keeps an ordered context's order.
    pub output_queues: bool,
}

impl PktioConfig {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            inputs: 1,
            outputs: 1,
            promiscuous: None,
            mtu: None,
            hash_ports: true,
            timestamps: false,
            check_checksums: Checksums::empty(),
            insert_checksums: None,
            input_queues: None,
            input_groups: Vec::new(),
            output_queues: false,
        }
    }

    setters! {
        inputs: usize,
        outputs: usize,
        promiscuous: bool => Some(promiscuous),
        mtu: usize => Some(mtu),
        hash_ports: bool,
        timestamps: bool,
        check_checksums: Checksums,
        insert_checksums: Checksums => Some(insert_checksums),
        input_queues: QueueParams => Some(input_queues),
        input_groups: impl Into<Vec<Group>> => input_groups.into(),
        output_queues: bool,
    }
}

impl Default for PktioConfig {
    fn default() -> Self {
        Self::new()
    }
}

/// What a port can do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PktioCapability {
    /// The most inputs.
    pub max_inputs: usize,
    /// The most outputs.
    pub max_outputs: usize,
    /// The most outputs that work side by side. Beyond that they take turns on the device's queues.
    pub parallel_outputs: usize,
    /// The least MTU.
    pub min_mtu: usize,
    /// The largest MTU, with the port's pool.
    pub max_mtu: usize,
    /// Whether it spreads flows over its inputs by a hash.
    pub flow_hash: bool,
    /// The checksums that the device checks. The platform checks the others.
    pub hardware_checks: Checksums,
    /// The checksums that the device inserts. The platform inserts the others.
    pub hardware_inserts: Checksums,
}

/// A port's link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// Whether it carries frames. That of a stopped port does not.
    pub up: bool,
    /// Its speed in Mbit/s, if it is up and that is known.
    pub mbps: Option<u32>,
    /// Whether it sends and receives at once.
    pub full_duplex: bool,
    /// Whether its speed was negotiated.
    pub autonegotiated: bool,
}

/// What has passed one of a device's queues since the port last started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PktioQueueStats {
    /// Packets.
    pub packets: u64,
    /// Their bytes, if the driver counts them.
    pub bytes: u64,
}

/// What a port is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PktioInfo {
    /// The name that it was opened by.
    pub name: String,
    /// The name of its driver.
    pub driver: String,
    /// A number below 64 that no other open port has; for a DPDK port, DPDK's.
    pub index: u16,
    /// Its MTU, as it is configured or would be by default.
    pub mtu: usize,
    /// Whether it receives frames for other addresses, likewise.
    pub promiscuous: bool,
    /// Its own address.
    pub mac: MacAddr,
    /// Whether its input comes to an end, as a capture's does.
    pub finite: bool,
}

/// A port's counters since it was opened. One that its driver does not keep stays 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PktioStats {
    /// Packets received.
    pub in_packets: u64,
    /// Their bytes.
    pub in_bytes: u64,
    /// Good frames dropped before they were received, for lack of room.
    pub in_discards: u64,
    /// Frames dropped for being damaged or too long.
    pub in_errors: u64,
    /// Packets sent.
    pub out_packets: u64,
    /// Their bytes.
    pub out_bytes: u64,
    /// Packets that the port took but could not send: too long for it, or with nowhere to go.
    pub out_discards: u64,
    /// Failures to send that the driver reports.
    pub out_errors: u64,
}

/// An open port. Dropping it stops and closes it.
///
/// Its ends borrow it, so it cannot be stopped or closed while one is in use.
pub trait Pktio<P: Platform>: Sealed + Debug + Send + Sync + Sized + 'static {
    /// What the port is.
    fn info(&self) -> PktioInfo;

    /// What the port can do.
    fn capability(&self) -> PktioCapability;

    /// Sets up a stopped port. It fails if the pool is too small for all the ports that use it.
    fn configure(&mut self, config: &PktioConfig) -> Result<()>;

    /// Starts the port, with the default configuration if it has none. The first start empties an
    /// output capture.
    fn start(&mut self) -> Result<()>;

    /// Stops the port, which can be started again. It also reports a failure to read or write a
    /// capture, which the ends have no way to do.
    fn stop(&mut self) -> Result<()>;

    /// Takes a direct input of a started port. Each has one holder at a time.
    fn input(&self, index: usize) -> Result<P::Input<'_>>;

    /// Takes a direct output of a started port. Each has one holder at a time.
    fn output(&self, index: usize) -> Result<P::Output<'_>>;

    /// The queues of the inputs, if they are not direct. They last until the port is closed, or is
    /// configured with other inputs, and keep their packets while it is stopped.
    fn input_queues(&self) -> &[P::Queue];

    /// The queues of the outputs, if they are not direct. They last likewise.
    fn output_queues(&self) -> &[P::Queue];

    /// Whether a [`finite`](PktioInfo::finite) port has delivered its last frame.
    fn input_ended(&self) -> bool;

    /// Whether a capture has failed for good to read or write its file. [`stop`](Self::stop) gives the
    /// cause. For a NIC's state, see [`link`](Self::link).
    fn failed(&self) -> bool;

    /// The port's counters.
    fn stats(&self) -> PktioStats;

    /// The counters of the device's first 16 receive queues. They stay 0 where a driver with several
    /// queues keeps none.
    fn input_stats(&self) -> Vec<PktioQueueStats>;

    /// The same for its transmit queues.
    fn output_stats(&self) -> Vec<PktioQueueStats>;

    /// All that the driver counts, by its own names.
    fn extended_stats(&self) -> Vec<(String, u64)>;

    /// The state of the link, without waiting.
    fn link(&self) -> Link;
}

/// The receiving end of one of a port's queues.
pub trait Input<P: Platform>: Sealed + Debug + Send {
    /// Adds the packets that have arrived to the burst, as far as it has room, and returns how many.
    /// It does not wait.
    fn receive(&mut self, into: &mut Batch<P::Packet>) -> usize;

    /// The same, but waits at least `timeout` for a first packet. After the first 50 µs it sleeps
    /// between looks.
    fn receive_within(&mut self, timeout: Duration, into: &mut Batch<P::Packet>) -> usize {
        const NAP: Duration = Duration::from_micros(50);
        let mut start = None;
        loop {
            let count = self.receive(into);
            if count != 0 || into.room() == 0 {
                return count;
            }
            match P::now() - *start.get_or_insert_with(P::now) {
                waited if waited >= timeout => return 0,
                waited if waited >= NAP => std::thread::sleep(NAP.min(timeout - waited)),
                _ => {}
            }
        }
    }
}

/// The sending end of one of a port's queues.
pub trait Output<P: Platform>: Sealed + Debug + Send {
    /// Sends packets from the front of the burst, and returns how many the port took. The rest stay
    /// in the burst. It does not wait.
    fn transmit(&mut self, from: &mut Batch<P::Packet>) -> usize;

    /// Sends one packet, or gives it back if the port has no room.
    fn send(&mut self, packet: P::Packet) -> Result<(), crate::Refused<P::Packet>> {
        let mut burst = crate::Burst::<_, 1>::new();
        burst.fill_from([packet]);
        self.transmit(&mut burst);
        burst.pop().map_or(Ok(()), |item| Err(crate::Refused { item, reason: crate::Reason::Full }))
    }
}

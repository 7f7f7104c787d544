//! A security association, as it lies in shared memory.

use std::net::IpAddr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use odp_api::Result;
use odp_api::ipsec::{
    IpsecDirection, IpsecMode, IpsecProtocol, IpsecSaInfo, IpsecSaParams, IpsecStats, OuterFields,
};
use zeroize::Zeroizing;

use super::lookup_key::LookupKey;
use super::sa_queue::SaQueue;
use super::suite::{Integrity, Suite};
use super::usage::{ErrorCounts, Lifetime, Volume};
use super::work::Work;
use crate::crypto::engine::Session;
use crate::parts::replay::ReplayWindow;
use crate::parts::sequence::SequenceCounter;
use crate::queue::Queue;

/// It holds 4,096 numbers.
pub type Window = ReplayWindow<65>;

/// An outbound tunnel's source and destination.
#[derive(Clone, Copy)]
pub enum Tunnel {
    V4([u32; 2]),
    V6([[u8; 16]; 2]),
}

/// The fields are in the order of their use, so that a packet touches few cache lines.
#[repr(C)]
pub struct Sa {
    pub key: Option<LookupKey>,
    pub spi: u32,
    pub direction: IpsecDirection,
    pub protocol: IpsecProtocol,
    pub is_tunnel: bool,
    /// Whether it takes [the short way](super::view).
    pub is_usual: bool,
    pub esn: bool,
    pub suite: Suite,
    pub udp_ports: Option<(u16, u16)>,
    pub copy_dscp: bool,
    pub copy_flow_label: bool,
    pub copy_dont_fragment: bool,
    pub decrement_ttl: bool,
    pub check_mtu: bool,
    pub mtu: AtomicU32,
    pub outer: OuterFields,
    pub tunnel: Option<Tunnel>,
    /// The engine's IV, before a packet's own bytes go in. For outbound CBC it is a random block.
    pub nonce: Zeroizing<[u8; 16]>,
    /// A random number that is added to the sequence number to make an IV, so that an SA that is made
    /// again with the same key does not repeat the IVs of the last.
    pub iv_offset: u64,
    pub session: Session,
    pub lifetime: Option<Lifetime>,
    pub queue: Option<SaQueue>,
    pub user_value: u64,
    pub state: State,
}

/// What packets change, away from the cache lines that they only read.
#[repr(C, align(64))]
pub struct State {
    pub sequence: SequenceCounter,
    pub successes: Volume,
    /// What counts towards the lifetime, if there is one.
    pub used: Volume,
    pub window: Window,
    pub errors: ErrorCounts,
}

impl Sa {
    pub fn new(params: &IpsecSaParams<Queue>) -> Result<Self> {
        let is_inbound = params.direction == IpsecDirection::Inbound;
        let is_tunnel = params.mode == IpsecMode::Tunnel;
        check(params)?;
        let tunnel = (is_tunnel && !is_inbound).then(|| tunnel(params)).transpose()?;
        let (suite, session) = Suite::choose(params)?;

        let mut nonce = Zeroizing::new([0; 16]);
        if params.salt.is_empty() {
            fill_randomly(&mut *nonce)?;
        } else {
            nonce[..params.salt.len()].copy_from_slice(params.salt.expose());
            nonce[15] = 1;
        }
        let mut iv_offset = [0; 8];
        fill_randomly(&mut iv_offset)?;

        // Anybody could move the window of an SA that authenticates nothing.
        let has_window = is_inbound && suite.integrity != Integrity::None;
        let state = State {
            sequence: SequenceCounter::new(if params.esn { u64::MAX } else { u32::MAX.into() }),
            successes: Volume::default(),
            used: Volume::default(),
            window: Window::new(if has_window { params.replay_window } else { 0 }),
            errors: ErrorCounts::default(),
        };
        let has_extras = params.udp_ports.is_some() || params.decrement_ttl;
        Ok(Self {
            key: LookupKey::of_sa(params.protocol, params.spi, params.lookup)
                .filter(|_| is_inbound),
            spi: params.spi,
            direction: params.direction,
            protocol: params.protocol,
            is_tunnel,
            is_usual: is_tunnel && suite == Suite::USUAL && !has_extras,
            esn: params.esn,
            suite,
            udp_ports: params.udp_ports,
            copy_dscp: params.copy_dscp,
            copy_flow_label: params.copy_flow_label,
            copy_dont_fragment: params.copy_dont_fragment,
            decrement_ttl: params.decrement_ttl && is_tunnel,
            check_mtu: params.check_mtu,
            mtu: AtomicU32::new(params.mtu),
            outer: params.outer,
            tunnel,
            nonce,
            iv_offset: u64::from_ne_bytes(iv_offset),
            session: Session::new(&session)?,
            lifetime: Lifetime::new(params.soft_limit, params.hard_limit),
            queue: params.queue.map(|queue| SaQueue::new(queue, params.class)).transpose()?,
            user_value: params.user_value,
            state,
        })
    }

    #[inline]
    pub fn is_ah(&self) -> bool {
        self.protocol == IpsecProtocol::Ah
    }

    /// Counts a run towards the lifetime, and marks the packets that lie beyond a limit.
    #[inline]
    pub fn charge(&self, run: &mut [Work]) {
        if let Some(lifetime) = &self.lifetime {
            lifetime.charge(&self.state.used, run);
        }
    }

    pub fn stats(&self) -> IpsecStats {
        self.state.errors.stats(&self.state.successes)
    }

    pub fn info(&self) -> IpsecSaInfo {
        let window = &self.state.window;
        let mut info = IpsecSaInfo::default();
        info.direction = self.direction;
        info.spi = self.spi;
        info.sequence = match self.direction {
            IpsecDirection::Outbound => self.state.sequence.last(),
            IpsecDirection::Inbound if window.size() == 0 => 0,
            IpsecDirection::Inbound => window.top(),
        };
        info.replay_window = window.size();
        info.mtu = self.mtu.load(Relaxed);
        info
    }
}

fn check(params: &IpsecSaParams<Queue>) -> Result<()> {
    let (window, most) = (params.replay_window, Window::MAX_SIZE);
    ensure!(window <= most, Invalid, "an anti-replay window holds at most {most}, not {window}");
    if params.class.is_some() {
        ensure!(
            params.direction == IpsecDirection::Inbound,
            Invalid,
            "only an inbound SA has a class"
        );
        ensure!(
            params.queue.is_some(),
            Invalid,
            "an SA with a class needs a queue too, for its failures"
        );
    }
    if params.udp_ports.is_some() {
        ensure!(params.protocol == IpsecProtocol::Esp, Invalid, "only ESP goes in UDP, not AH");
        ensure!(params.spi != 0, Invalid, "in UDP the SPI 0 marks key exchange, so no SA has it");
    }
    let OuterFields { dscp, flow_label, .. } = params.outer;
    ensure!(dscp < 1 << 6, Invalid, "a DSCP has 6 bits, so it cannot be {dscp}");
    ensure!(
        flow_label < 1 << 20,
        Invalid,
        "a flow label has 20 bits, so it cannot be {flow_label}"
    );
    Ok(())
}

fn tunnel(params: &IpsecSaParams<Queue>) -> Result<Tunnel> {
    match params.tunnel {
        Some((IpAddr::V4(from), IpAddr::V4(to))) => Ok(Tunnel::V4([from.into(), to.into()])),
        Some((IpAddr::V6(from), IpAddr::V6(to))) => Ok(Tunnel::V6([from.octets(), to.octets()])),
        Some((from, to)) => {
            Err(error!(Invalid, "a tunnel's ends {from} and {to} differ in their IP version"))
        }
        None => Err(error!(Invalid, "an outbound tunnel needs its source and destination")),
    }
}

fn fill_randomly(bytes: &mut [u8]) -> Result<()> {
    // SAFETY: the call writes at most that many bytes. Up to 256 it gives all or none.
    let count = unsafe { libc::getrandom(bytes.as_mut_ptr().cast(), bytes.len(), 0) };
    let cause = std::io::Error::last_os_error();
    ensure!(
        count == bytes.len() as isize,
        System,
        "the kernel has no random bytes for IVs: {cause}"
    );
    Ok(())
}

//! The configuration in force, with its SAs, and how another takes its place under traffic.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use odp::Result;
use odp::api::ipsec::IpsecSaId;
use odp::prelude::*;

use crate::config::sa::{Direction, SaSpec};
use crate::config::{CIPHER, Config, SaLine};
use crate::frame::SaKey;
use crate::transform;

/// All that a worker looks up. It never changes.
pub struct Tables {
    pub config: Config,
    /// In the order of the configuration's.
    pub sas: Vec<Tunnel>,
    /// The gateway finds inbound SAs itself, so that they change at one moment with their policies.
    pub inbound: HashMap<SaKey, IpsecSaId>,
    /// How many SAs it has taken over from the tables before.
    pub kept: usize,
}

pub struct Tunnel {
    /// The tables before and after may share it.
    sa: Arc<IpsecSa>,
    /// Only an outbound SA needs one.
    pub next_hop: MacAddr,
    /// The longest IP packet that fits the cipher port once it is protected.
    pub inner_mtu: usize,
}

impl Tunnel {
    pub fn id(&self) -> IpsecSaId {
        self.sa.id()
    }
}

/// What SAs are made with.
#[derive(Clone, Copy)]
pub struct Loader {
    pub ipsec: Ipsec,
    pub cipher_mtu: usize,
}

impl Loader {
    /// Creates the SAs. An SA that the `old` tables have too is shared with them, so it keeps its
    /// sequence number and its replay window.
    pub fn load(self, config: Config, old: Option<&Tables>) -> Result<Tables> {
        let old_sas = old.iter().flat_map(|old| old.config.sas.iter().zip(&old.sas));
        let by_key: HashMap<&[u8], _> =
            old_sas.map(|(line, tunnel)| (&line.spec.integrity.key[..], (line, tunnel))).collect();

        let (mut sas, mut inbound, mut kept) = (Vec::new(), HashMap::new(), 0);
        for SaLine { number, spec } in &config.sas {
            let sa = match by_key.get(&spec.integrity.key[..]) {
                Some((line, tunnel)) if line.spec == *spec => {
                    kept += 1;
                    tunnel.sa.clone()
                }
                // It would count from 1 again, and accept a replay of every packet so far.
                Some(_) => return Err(config.error_at(*number, "a changed SA needs a new key")),
                None => {
                    let created = self.ipsec.create_sa(&transform::params(spec));
                    Arc::new(created.map_err(|error| config.error_at(*number, error))?)
                }
            };
            if spec.direction == Direction::In {
                inbound.insert(sa_key(spec), sa.id());
            }
            let next_hop = config.next_hop(CIPHER, spec.destination).unwrap_or_default();
            let inner_mtu = transform::inner_mtu(spec, self.cipher_mtu);
            sas.push(Tunnel { sa, next_hop, inner_mtu });
        }
        Ok(Tables { config, sas, inbound, kept })
    }
}

fn sa_key(spec: &SaSpec) -> SaKey {
    let udp_port = spec.udp_ports.map(|[_, destination]| destination);
    SaKey { spi: spec.spi, is_ah: spec.is_ah, destination: spec.destination, udp_port }
}

impl Tables {
    /// The gateway's first address on a port that is of the other one's IP version.
    pub fn address_like(&self, port: usize, other: IpAddr) -> Option<IpAddr> {
        self.config.addresses[port].iter().copied().find(|own| own.is_ipv6() == other.is_ipv6())
    }
}

/// The newest tables. Each worker holds a reference of its own, and renews it between bursts.
pub struct Published {
    tables: Mutex<Arc<Tables>>,
    /// It counts the replacements, so that a worker locks only after one.
    version: AtomicU64,
}

/// A worker's reference.
pub struct Subscription<'a> {
    published: &'a Published,
    version: u64,
    tables: Arc<Tables>,
}

impl Published {
    pub fn new(tables: Tables) -> Self {
        Self { tables: Mutex::new(Arc::new(tables)), version: AtomicU64::new(0) }
    }

    fn lock(&self) -> MutexGuard<'_, Arc<Tables>> {
        self.tables.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn subscribe(&self) -> Subscription<'_> {
        // The version comes first, so it is never newer than the tables.
        let version = self.version.load(SeqCst);
        Subscription { published: self, version, tables: self.lock().clone() }
    }

    /// Returns once no worker has the old tables, and the SAs that only those had are destroyed.
    pub fn replace(&self, tables: Tables) {
        let mut old = std::mem::replace(&mut *self.lock(), Arc::new(tables));
        self.version.fetch_add(1, SeqCst);
        while let Err(shared) = Arc::try_unwrap(old) {
            old = shared;
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Subscription<'_> {
    pub fn newest(&mut self) -> &Tables {
        if self.published.version.load(SeqCst) != self.version {
            *self = self.published.subscribe();
        }
        &self.tables
    }
}

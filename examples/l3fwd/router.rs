//! The routes in force: a table from prefixes to hops, and what each hop means.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use odp::Result;
use odp::prelude::*;

use crate::args::Args;
use crate::common::{invalid, print};
use crate::routes::{self, NextHop};

const HOPS: usize = RouteTable::MAX_HOP as usize + 1;
/// Half of the hops, since the old routes keep theirs while the new ones are loaded.
const MAX_NEXT_HOPS: usize = HOPS / 2;

pub struct Router {
    pub table: RouteTable,
    pub next_hops: NextHops,
}

/// Each hop's MAC address and port, in one word. A word changes only while no route has its
/// hop, and the table's update orders that before the workers' reads.
pub struct NextHops(Box<[AtomicU64]>);

impl NextHops {
    #[inline(always)]
    pub fn get(&self, hop: u32) -> NextHop {
        let [mac @ .., low, high] = self.0[hop as usize].load(Relaxed).to_le_bytes();
        NextHop { mac: MacAddr(mac), port: u16::from_le_bytes([low, high]) }
    }

    fn set(&self, hop: u32, next_hop: NextHop) {
        let mut word = [0; 8];
        word[..6].copy_from_slice(&next_hop.mac.0);
        word[6..].copy_from_slice(&next_hop.port.to_le_bytes());
        self.0[hop as usize].store(u64::from_le_bytes(word), Relaxed);
    }
}

/// What the last good load put in force.
pub struct Loaded {
    pub routes: usize,
    /// From the start of reading to the routes' being in force.
    pub took: Duration,
    hops: HashMap<NextHop, u32>,
}

impl fmt::Display for Loaded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} routes loaded in {:.3} s", self.routes, self.took.as_secs_f64())
    }
}

impl Router {
    pub fn new(odp: &Instance) -> Result<Self> {
        let params = RouteTableParams::new().max_routes(routes::MAX_ROUTES);
        let next_hops = NextHops((0..HOPS).map(|_| AtomicU64::new(0)).collect());
        Ok(Self { table: odp.create_route_table(&params)?, next_hops })
    }

    /// Reads the routes, and puts them in the place of the `old` ones, all at once or not at all.
    pub fn load(&self, args: &Args, ports: &[OsString], old: Option<&Loaded>) -> Result<Loaded> {
        let start = Instant::now();
        let routes = routes::read(&args.route, args.routes.as_deref(), ports)?;
        let none = HashMap::new();
        let old_hops = old.map_or(&none, |old| &old.hops);
        let mut taken = vec![false; HOPS];
        old_hops.values().for_each(|&hop| taken[hop as usize] = true);
        let mut free = (0..HOPS as u32).filter(|&hop| !taken[hop as usize]).take(MAX_NEXT_HOPS);

        let mut hops = HashMap::new();
        let mut changes = vec![RouteChange::Clear];
        for route in &routes {
            if !hops.contains_key(&route.next_hop) {
                // A next hop that stays keeps its number, so that its routes need no writing.
                let hop = old_hops.get(&route.next_hop).copied().or_else(|| free.next());
                let hop = hop.filter(|_| hops.len() < MAX_NEXT_HOPS).ok_or_else(|| {
                    invalid(format!(
                        "the routes have more than {MAX_NEXT_HOPS} different next hops"
                    ))
                })?;
                self.next_hops.set(hop, route.next_hop);
                hops.insert(route.next_hop, hop);
            }
            changes.push(RouteChange::Insert(route.prefix, hops[&route.next_hop]));
        }
        self.table.update(&changes)?;
        Ok(Loaded { routes: routes.len(), took: start.elapsed(), hops })
    }

    /// Loads the routes again, and says how that went.
    pub fn reload(&self, args: &Args, ports: &[OsString], loaded: &mut Loaded) {
        match self.load(args, ports, Some(loaded)) {
            Ok(new) => {
                print(format_args!("reloaded: {new}"));
                *loaded = new;
            }
            Err(error) => {
                log::error!("{error}");
                print(format_args!("reload refused: the old {} routes stay", loaded.routes));
            }
        }
    }
}

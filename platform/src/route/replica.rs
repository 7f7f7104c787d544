//! What lookups read: one copy of one family's routes.

use odp_api::Result;

use super::list::{Plan, RouteList};
use super::ranges::{NO_ROUTE, Range, Ranges};
use crate::rte::fib::{Address, Family, Fib, MAX_VALUE};

/// Groups beyond those that the routes need, for small changes and for DPDK's use during a write.
const SPARE_GROUPS: usize = 256;

#[derive(Default)]
pub struct Replica {
    /// `None` while there is no route but the default one, or after a failure. The next change then
    /// builds it from all the routes.
    fib: Option<Fib>,
    default_hop: Option<u32>,
}

impl Replica {
    /// Follows a change of the list, which has not been committed yet. After a failure the replica
    /// is empty.
    pub fn apply(&mut self, family: Family, list: &RouteList, plan: &Plan) -> Result<()> {
        let default = list.after(plan).next().filter(|route| route.length == 0);
        self.default_hop = default.map(|route| u32::from(route.value) - 1);
        if list.after(plan).all(|route| route.length == 0) {
            self.fib = None;
            return Ok(());
        }
        if self.fib.as_mut().is_some_and(|fib| write(fib, &plan.writes)) {
            return Ok(());
        }
        // Freed first, so that its memory serves the larger one.
        self.fib = None;
        self.fib = Some(build(family, &Ranges::of(list.after(plan)))?);
        Ok(())
    }

    #[inline]
    pub fn lookup<A: Address>(&self, addresses: &[A], hops: &mut [Option<u32>]) {
        let default_hop = self.default_hop;
        let hop = |value| if value == u32::from(NO_ROUTE) { default_hop } else { Some(value - 1) };
        match &self.fib {
            Some(fib) => fib.lookup(addresses, hops, hop),
            None => hops.iter_mut().take(addresses.len()).for_each(|hop| *hop = default_hop),
        }
    }
}

/// Returns false if the FIB ran out of groups.
fn write(fib: &mut Fib, ranges: &[Range]) -> bool {
    ranges.iter().all(|range| fib.fill(range.first, range.last, range.value))
}

fn build(family: Family, ranges: &Ranges) -> Result<Fib> {
    let needed = ranges.groups() + SPARE_GROUPS;
    let mut groups = needed + needed / 4;
    // Room to grow is not worth entries of twice the size.
    if needed <= usize::from(MAX_VALUE) {
        groups = groups.min(MAX_VALUE.into());
    }
    let mut fib = Fib::create(family, groups)?;
    let written = write(&mut fib, &Ranges::empty().changes_to(ranges));
    ensure!(written, System, "DPDK's FIB did not take routes that should fit its {groups} groups");
    Ok(fib)
}

//! The comparisons.

use std::ops::RangeInclusive;

use crate::programs::{Programs, Result};

type Side<'a> = Box<dyn Fn() -> Result<f64> + 'a>;

pub struct Row<'a> {
    pub name: String,
    pub unit: &'static str,
    pub ours: Side<'a>,
    pub theirs: Side<'a>,
    /// Where the ratio of the medians should lie.
    pub target: RangeInclusive<f64>,
}

fn rate<'a>(
    name: impl Into<String>,
    least: f64,
    ours: impl Fn() -> Result<f64> + 'a,
    theirs: impl Fn() -> Result<f64> + 'a,
) -> Row<'a> {
    let (ours, theirs) = (Box::new(ours), Box::new(theirs));
    Row { name: name.into(), unit: "M/s", ours, theirs, target: least..=f64::INFINITY }
}

pub fn all(run: &Programs) -> Vec<Row<'_>> {
    let mut rows =
        vec![rate("l2fwd direct / testpmd mac", 1.0, || run.l2fwd(""), || run.testpmd())];
    if run.has_peer() {
        rows.push(rate("l2fwd direct / odp-dpdk", 1.0, || run.l2fwd(""), || run.peer_l2fwd("")));
    }
    rows
}

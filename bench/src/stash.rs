//! The comparisons of stashes.

use crate::programs::{Library, Programs};
use crate::row::{Row, rate};

pub fn rows(run: &Programs) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    if !run.has(Library::Ours) || !run.has(Library::OdpDpdk) {
        return rows;
    }
    for (workers, who) in [(1, "one worker"), (2, "two workers")] {
        for burst in [1, 32] {
            let [ours, theirs] = [Library::Ours, Library::OdpDpdk].map(|library| {
                let args = format!("-c {workers} -b {burst} -r 3000000");
                move || run.c_figure(library, "odp_stash_perf", &args, "TOTAL ops per sec:")
            });
            let name = format!("C: odp_stash_perf, {who}, burst {burst} / on odp-dpdk");
            rows.push(rate(name, 1.0, ours, theirs));
        }
    }
    rows
}

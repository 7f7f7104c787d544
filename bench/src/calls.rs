//! `odp_bench_packet` on both C libraries: the cost of all its calls, and of the one that compares worst.

use crate::programs::{Library, Programs};
use crate::report::{Comparison, Summary, Target};
use crate::setup::Result;

pub const NAME: &str = "C: odp_bench_packet";

/// It prints tenths of a cycle, so a call that the compiler has removed shows as 0.
const LEAST_CYCLES: f64 = 0.1;

fn geometric_mean(values: &[f64]) -> f64 {
    let logarithms = values.iter().map(|value| value.max(LEAST_CYCLES).ln());
    (logarithms.sum::<f64>() / values.len() as f64).exp()
}

/// A call's cost in one run is the geometric mean over the packet lengths.
pub fn compare(programs: &Programs, runs: u8) -> Result<[Comparison; 2]> {
    let mut names = Vec::new();
    // By side, run and call.
    let mut costs: [Vec<Vec<f64>>; 2] = Default::default();
    for _ in 0..runs {
        for (side, library) in costs.iter_mut().zip([Library::Ours, Library::OdpDpdk]) {
            let calls = programs.packet_calls(library)?;
            side.push(calls.iter().map(|(_, cycles)| geometric_mean(cycles)).collect());
            let own: Vec<_> = calls.into_iter().map(|(name, _)| name).collect();
            if own.is_empty() || !names.is_empty() && own != names {
                return Err("the two odp_bench_packet programs do not time the same calls".into());
            }
            names = own;
        }
    }
    let row = |name: String, most, cost: &dyn Fn(&[f64]) -> f64| Comparison {
        name: format!("{NAME}, {name} / on odp-dpdk"),
        unit: "cycles",
        sides: costs.each_ref().map(|side| Summary::of(side.iter().map(|run| cost(run)).collect())),
        target: Target::AtMost(most),
    };
    let all = row(format!("geometric mean of {} calls", names.len()), 0.9, &geometric_mean);
    let each = names.iter().enumerate();
    let each = each.map(|(call, name)| row(format!("worst call, {name}"), 2.0, &|run| run[call]));
    let worst = each.max_by(|one, other| one.ratio().total_cmp(&other.ratio()));
    Ok([all, worst.ok_or("no call was timed")?])
}

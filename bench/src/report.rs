//! The results as a table, as JSON and as a chart.

use std::fmt::Write;

use crate::setup::Setup;

/// Where the ratio of the medians should lie.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// At most this ratio, and at most this much more.
    AtMostAndWithin(f64, f64),
    None,
}

/// One side's runs: their median, and their range as a share of it.
#[derive(Clone, Copy)]
pub struct Summary {
    pub median: f64,
    pub spread: f64,
}

impl Summary {
    pub fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        let median = (samples[(samples.len() - 1) / 2] + samples[samples.len() / 2]) / 2.0;
        Self { median, spread: (samples[samples.len() - 1] - samples[0]) / median }
    }
}

pub struct Comparison {
    pub name: String,
    pub unit: &'static str,
    pub sides: [Summary; 2],
    pub target: Target,
}

/// A figure with no other side.
pub struct Figure {
    pub name: &'static str,
    pub unit: &'static str,
    pub summary: Summary,
}

pub const COMPARISONS: &str = "| Comparison | Unit | First (spread) | Second (spread) | Ratio | Target |\n|---|---|---|---|---|---|";
pub const FIGURES: &str = "| Figure | Unit | Median (spread) |\n|---|---|---|";

/// JSON has no number for what a division by zero gives.
fn number(value: f64) -> String {
    if value.is_finite() { format!("{value:.4}") } else { "null".into() }
}

impl Comparison {
    pub fn ratio(&self) -> f64 {
        self.sides[0].median / self.sides[1].median
    }

    fn excess(&self) -> f64 {
        self.sides[0].median - self.sides[1].median
    }

    fn is_met(&self) -> Option<bool> {
        match self.target {
            Target::AtLeast(least) => Some(self.ratio() >= least),
            Target::AtMost(most) => Some(self.ratio() <= most),
            Target::AtMostAndWithin(most, more) => {
                Some(self.ratio() <= most && self.excess() <= more)
            }
            Target::None => None,
        }
    }

    pub fn line(&self) -> String {
        let Self { name, unit, sides, target } = self;
        let verdict = if self.is_met() == Some(true) { "met" } else { "**missed**" };
        let target = match target {
            Target::AtLeast(least) => format!("≥ {least}, {verdict}"),
            Target::AtMost(most) => format!("≤ {most}, {verdict}"),
            Target::AtMostAndWithin(most, more) => {
                format!("≤ {most} and +{more} {unit}, {verdict}; {:+.1} {unit}", self.excess())
            }
            Target::None => format!("none; {:+.1} {unit}", self.excess()),
        };
        let [first, second] =
            sides.map(|side| format!("{:.1} ({:.0}%)", side.median, side.spread * 100.0));
        format!("| {name} | {unit} | {first} | {second} | {:.2} | {target} |", self.ratio())
    }
}

impl Figure {
    pub fn line(&self) -> String {
        let Self { name, unit, summary } = self;
        format!("| {name} | {unit} | {:.2} ({:.0}%) |", summary.median, summary.spread * 100.0)
    }
}

/// The names are ours, and need no escaping.
pub fn json(setup: &Setup, comparisons: &[Comparison], figures: &[Figure]) -> String {
    let side = |side: Summary| {
        format!(r#"{{"median":{},"spread":{}}}"#, number(side.median), number(side.spread))
    };
    let comparison = |one: &Comparison| {
        let (Comparison { name, unit, .. }, [first, second]) = (one, one.sides.map(side));
        let (ratio, met) =
            (number(one.ratio()), one.is_met().map_or("null".into(), |met| met.to_string()));
        format!(
            r#"{{"name":"{name}","unit":"{unit}","first":{first},"second":{second},"ratio":{ratio},"met":{met}}}"#
        )
    };
    let figure = |Figure { name, unit, summary }: &Figure| {
        format!(r#"{{"name":"{name}","unit":"{unit}","runs":{}}}"#, side(*summary))
    };
    let comparisons: Vec<_> = comparisons.iter().map(comparison).collect();
    let figures: Vec<_> = figures.iter().map(figure).collect();
    let (comparisons, figures) = (comparisons.join(","), figures.join(","));
    let Setup { hugepages, linking } = setup;
    format!(
        r#"{{"hugepages":{hugepages},"linking":"{linking}","comparisons":[{comparisons}],"figures":[{figures}]}}"#
    )
}

/// An SVG with a bar from 1 to each ratio of rates, on a scale of doublings, and a tick at its target.
pub fn chart(comparisons: &[Comparison]) -> String {
    let rates = comparisons.iter().filter_map(|one| match one.target {
        Target::AtLeast(least) => Some((one, least)),
        _ => None,
    });
    let (x, height) = (
        |ratio: f64| 480.0 + 70.0 * ratio.clamp(0.5, 20.0).log2(),
        36 + 16 * rates.clone().count(),
    );
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 830 {height}' font-family='sans-serif' font-size='11'>\n\
         <rect width='830' height='{height}' fill='white'/>\n"
    );
    for ratio in [0.5, 1.0, 2.0, 4.0, 8.0, 16.0] {
        let at = x(ratio);
        let _ = writeln!(
            svg,
            "<path d='M{at} 20V{height}' stroke='#ccc'/><text x='{at}' y='14' text-anchor='middle'>{ratio}×</text>"
        );
    }
    for ((one, least), y) in rates.zip((26..).step_by(16)) {
        let (ratio, colour) =
            (one.ratio(), if one.is_met() == Some(true) { "#2a7ab0" } else { "#e08a1e" });
        let (left, right, base) = (x(ratio.min(1.0)), x(ratio.max(1.0)), y + 9);
        let _ = writeln!(
            svg,
            "<text x='400' y='{base}' text-anchor='end'>{}</text>\
             <rect x='{left:.1}' y='{y}' width='{:.1}' height='11' fill='{colour}'/>\
             <path d='M{:.1} {}v15' stroke='black'/><text x='{:.1}' y='{base}'>{ratio:.2}</text>",
            one.name,
            right - left,
            x(least),
            y - 2,
            right.max(x(least)) + 4.0
        );
    }
    svg + "</svg>\n"
}

//! The published studies' analyses, which docs/analyses.md describes. Each takes one participant at
//! a time, writes their rows, and keeps only a summary for the group's tests.
//!
//! Start at [`run`], and then read [`cue_lag`], the shortest analysis. CONTRIBUTING.md shows how
//! to add one.

// First, so that the other modules have `row!`.
#[macro_use]
mod results;

// The analyses.
pub mod behaviour;
pub mod cue_lag;
pub mod entrainment;
pub mod oscore;
pub mod phase;
pub mod predict;
pub mod reinstatement;

// What they share.
mod cell;
mod cohort;
mod epoching;
mod inputs;
mod options;
mod outcomes;
mod papers;
mod participant;
mod tables;
mod target;

use thetaloop_signal::dsp::Band;
use thetaloop_signal::error::Result;

pub use cohort::Cohort;
pub use options::{CommonOptions, SignalOptions, TrialFilter, TrialOptions};
use results::About;
pub use results::{Hypothesis, Results, Test};
pub use tables::{Mapping, NamedColumns, StatedUnit, TableOptions, parse_mapping, parse_unit};

/// An analysis. Its options implement this.
pub trait Analysis {
    /// The heading of analysis.html.
    const TITLE: &'static str;
    /// The papers that it follows, from `papers`.
    const PAPERS: &'static [&'static str];

    /// The columns that the options name, so that tables' spellings and units are read for them.
    fn named_columns(&self) -> NamedColumns<'_> {
        NamedColumns::default()
    }

    /// Writes each participant's rows, and then the group's tests and figures.
    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()>;
}

/// Reads the inputs, runs the analysis, and writes its folder of results.
pub fn run<A: Analysis>(analysis: &A, common: &CommonOptions) -> Result<()> {
    let cohort = Cohort::gather(common, &analysis.named_columns())?;
    let mut results = Results::new(&common.out)?;
    analysis.analyse(&cohort, &mut results)?;
    results.finish(&About {
        title: A::TITLE,
        papers: A::PAPERS,
        seed: common.seed,
    })
}

/// Evenly spaced values from `first` to no further than `last`, rounded to six decimals.
fn steps([first, last]: [f64; 2], step: f64) -> Vec<f64> {
    let last_index = ((last - first) / step + 1e-6) as usize;
    (0..=last_index)
        .map(|index| ((first + index as f64 * step) * 1e6).round() / 1e6)
        .collect()
}

fn band([low_hz, high_hz]: [f64; 2]) -> Band {
    Band { low_hz, high_hz }
}

/// Such as " in test", for a sentence. Empty for trials that have no parts.
fn in_part(part: &str) -> String {
    if part == "all" {
        String::new()
    } else {
        format!(" in {part}")
    }
}

/// The mean at each point, of maps that are all of one size.
fn mean_map(maps: &[Vec<f32>]) -> Vec<f64> {
    let points = maps.first().map_or(0, Vec::len);
    (0..points)
        .map(|point| maps.iter().map(|map| f64::from(map[point])).sum::<f64>() / maps.len() as f64)
        .collect()
}

/// The proportion that are true, or `None` if there are none.
fn proportion(outcomes: impl Iterator<Item = bool>) -> Option<f64> {
    thetaloop_stats::mean(outcomes.map(f64::from))
}

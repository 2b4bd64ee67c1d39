//! A participant's rows of trials.tsv and offsets.tsv, and their means for the group's tests.

use std::collections::BTreeMap;

use thetaloop_signal::dsp::phase_deg;
use thetaloop_stats::circular::{rayleigh_p, resultant, v_test_p};
use thetaloop_stats::mean;

use super::pairs::{Pair, State};
use crate::offline::analyses::Results;
use crate::offline::analyses::participant::Participant;

/// How many matched or mismatched trials a mean of their prestimulus state needs.
const MIN_TRIALS: usize = 5;

/// What is kept of a participant. Whatever they have no trials for is NaN.
pub struct Summary {
    pub subject: String,
    /// By the intended difference in degrees, the mean of the real ones in radians.
    pub directions: BTreeMap<u16, f64>,
    /// Entrainment strength: remembered then forgotten, at 0° and then at 180°.
    pub strengths: Vec<f64>,
    /// Percent recalled, in each bin of the real difference.
    pub recall_by_bin: Vec<f64>,
    /// Prestimulus alpha over its baseline, less 1: matched, then mismatched.
    pub alpha: Vec<f64>,
    /// Prestimulus theta locking over its baseline, less 1: matched, then mismatched.
    pub locking: Vec<f64>,
    /// Percent recalled at 0° then 180°, after low alpha and then after high.
    pub recall_by_alpha: Vec<f64>,
}

/// A median split of the studied pairs by prestimulus alpha. Alpha grows over a session, so each
/// half is split at its own median.
struct AlphaSplit<'a> {
    studied: Vec<&'a Pair>,
}

impl AlphaSplit<'_> {
    /// `None` for a pair that has no outcome.
    fn is_low(&self, pair: &Pair) -> Option<bool> {
        let index = self
            .studied
            .iter()
            .position(|other| other.trial == pair.trial)?;
        let (first, second) = self.studied.split_at(self.studied.len() / 2);
        let half = if index < first.len() { first } else { second };
        let lower = half
            .iter()
            .filter(|other| other.prestimulus.alpha < pair.prestimulus.alpha)
            .count();
        Some(2 * lower < half.len())
    }
}

fn mean_or_nan(values: impl Iterator<Item = f64>) -> f64 {
    mean(values).unwrap_or(f64::NAN)
}

fn percent_recalled(pairs: &[Pair], is_counted: impl Fn(&Pair) -> bool) -> f64 {
    let outcomes = pairs
        .iter()
        .filter(|pair| is_counted(pair))
        .filter_map(|pair| pair.is_remembered);
    100.0 * mean_or_nan(outcomes.map(f64::from))
}

/// A prestimulus measure over all trials' baseline, less 1: for matched trials, then mismatched.
fn over_baseline(pairs: &[Pair], measure: fn(State) -> f64) -> Vec<f64> {
    let baseline = mean_or_nan(pairs.iter().map(|pair| measure(pair.baseline)));
    let relative = |is_matched: bool| {
        let own = pairs.iter().filter(|pair| pair.is_matched() == is_matched);
        if own.clone().count() < MIN_TRIALS {
            return f64::NAN;
        }
        mean_or_nan(own.map(|pair| measure(pair.prestimulus))) / baseline - 1.0
    };
    vec![relative(true), relative(false)]
}

/// Writes offsets.tsv, and gives `Summary::directions`.
fn write_offsets(
    participant: &Participant,
    pairs: &[Pair],
    results: &mut Results,
) -> BTreeMap<u16, f64> {
    let mut differences: BTreeMap<u16, Vec<f64>> = BTreeMap::new();
    for pair in pairs {
        let intended_deg = pair.intended_deg.round() as u16 % 360;
        let difference = pair.measured.difference_deg.to_radians();
        differences
            .entry(intended_deg)
            .or_default()
            .push(difference);
    }
    let mut directions = BTreeMap::new();
    for (&intended_deg, angles) in &differences {
        let sum = resultant(angles);
        row!(
            results,
            "offsets.tsv",
            subject = participant.subject,
            intended_deg = usize::from(intended_deg),
            trials = angles.len(),
            difference_deg = phase_deg(sum),
            resultant = sum.norm() / angles.len() as f64,
            p_rayleigh = rayleigh_p(angles),
            p_v = v_test_p(angles, f64::from(intended_deg).to_radians())
        );
        directions.insert(intended_deg, sum.arg());
    }
    directions
}

pub fn summarise(
    participant: &Participant,
    pairs: &[Pair],
    bins: usize,
    results: &mut Results,
) -> Summary {
    let studied = pairs.iter().filter(|pair| pair.is_remembered.is_some());
    let split = AlphaSplit {
        studied: studied.collect(),
    };
    let baseline_alpha = mean_or_nan(pairs.iter().map(|pair| pair.baseline.alpha));
    for pair in pairs {
        row!(
            results,
            "trials.tsv",
            subject = participant.subject,
            trial = participant.name_of(pair.trial),
            part = participant.trials[pair.trial].part(),
            intended_deg = pair.intended_deg,
            difference_deg = pair.measured.difference_deg,
            strength = pair.measured.strength,
            matched = pair.is_matched(),
            bin_deg = pair.bin(bins) * 360 / bins,
            hit = pair.is_remembered,
            alpha = pair.prestimulus.alpha / baseline_alpha - 1.0,
            low_alpha = split.is_low(pair),
            theta_locking = pair.prestimulus.locking
        );
    }
    let directions = write_offsets(participant, pairs, results);

    let mut strengths = Vec::new();
    for intended_deg in [0.0, 180.0] {
        for is_remembered in [true, false] {
            let own = pairs
                .iter()
                .filter(|pair| pair.intended_deg == intended_deg)
                .filter(|pair| pair.is_remembered == Some(is_remembered));
            strengths.push(mean_or_nan(own.map(|pair| pair.measured.strength)));
        }
    }
    let mut recall_by_alpha = Vec::new();
    for is_low in [true, false] {
        for intended_deg in [0.0, 180.0] {
            recall_by_alpha.push(percent_recalled(pairs, |pair| {
                pair.intended_deg == intended_deg && split.is_low(pair) == Some(is_low)
            }));
        }
    }
    Summary {
        subject: participant.subject.clone(),
        directions,
        strengths,
        recall_by_bin: (0..bins)
            .map(|bin| percent_recalled(pairs, |pair| pair.bin(bins) == bin))
            .collect(),
        alpha: over_baseline(pairs, |state| state.alpha),
        locking: over_baseline(pairs, |state| state.locking),
        recall_by_alpha,
    }
}

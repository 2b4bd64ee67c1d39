//! Memory against the phase that each trial really had at its event, whatever it was aimed at.

use std::f64::consts::TAU;

use num_complex::Complex64;
use thetaloop_signal::dsp::Band;

use super::Method;
use crate::offline::analyses::{Results, Test, proportion};
use crate::offline::html::{Axis, Plot};

/// The first is centred on the peak, and the middle one on the trough.
const BINS: usize = 6;
/// A person's bin with fewer trials than this is not drawn.
const MIN_PER_BIN: usize = 5;

#[derive(Default)]
pub struct MemoryByPhase {
    subjects: Vec<String>,
    /// For each participant, the percentage of hits in each bin.
    percents: Vec<Vec<f64>>,
    /// For each participant, the covariance of a hit with e^(iφ). It points to their best phase.
    covariances: Vec<Complex64>,
}

impl MemoryByPhase {
    /// `phases` are in radians.
    pub fn add(&mut self, subject: &str, phases: &[f64], hits: &[bool]) {
        let overall = proportion(hits.iter().copied()).unwrap_or(0.0);
        let mut bins = vec![Vec::new(); BINS];
        let mut covariance = Complex64::ZERO;
        for (&phase, &is_hit) in phases.iter().zip(hits) {
            let bin = (phase.rem_euclid(TAU) / TAU * BINS as f64).round() as usize;
            bins[bin % BINS].push(is_hit);
            covariance += Complex64::cis(phase) * (f64::from(is_hit) - overall);
        }
        let percent = |bin: Vec<bool>| match proportion(bin.iter().copied()) {
            Some(share) if bin.len() >= MIN_PER_BIN => 100.0 * share,
            _ => f64::NAN,
        };
        self.subjects.push(subject.into());
        self.percents.push(bins.into_iter().map(percent).collect());
        self.covariances.push(covariance / hits.len() as f64);
    }

    pub fn conclude(&self, method: Method, band: Band, results: &mut Results) {
        let name = format!("{}:best_phase", method.name());
        let phase = format!("phase at {band} ({})", method.meaning());
        let meaning = format!("The {phase} at which people share their best memory, in degrees");
        results.test(Test::of_vectors(&name, &meaning, &self.covariances));

        let names: Vec<String> = (0..BINS)
            .map(|bin| (bin * 360 / BINS).to_string())
            .collect();
        let plot = Plot::new(
            Axis::named("Phase at the event (°)", &names),
            Axis::percent("Hits"),
        );
        let caption = format!(
            "Memory against the {phase}, where 0° is the peak: each participant, and the mean with its \
             95% interval. A person's bin with under {MIN_PER_BIN} trials is not drawn."
        );
        results.figure(&name, plot.group(&self.subjects, &self.percents), &caption);
    }
}

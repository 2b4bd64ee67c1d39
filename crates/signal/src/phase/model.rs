//! A fitted forecaster, and what can be expected of it. Only `report` allocates.

use std::ops::RangeInclusive;

use super::components::Projection;
use super::error_curve::ErrorCurve;
use super::evoked::EvokedResponse;
use super::patience::{Chances, GUESS_DEG, Patience};
use super::weights::Weights;
use crate::brain::TypicalWait;
use crate::calibration::PhaseReport;
use crate::dsp::Band;
use crate::montage::Derivation;

/// The variants are: with the neighbours, for the target alone, and a robust one that ignores fine
/// detail.
pub const MAX_VARIANTS: usize = 3;
/// How often a forecast's length is noted.
pub const LENGTH_INTERVAL_S: f64 = 0.1;
/// An artefact that has not begun yet still decides the true phase, for about this long before it.
const BEFORE_ARTEFACT_S: f64 = 0.2;

/// One set of weights for a target.
pub struct Variant {
    pub weights: Weights,
    pub uses_neighbours: bool,
}

/// All that a fit learns about one signal's phase.
pub struct PhaseModel {
    pub band: Band,
    pub target: Derivation,
    /// Ordered from the most accurate to the most robust.
    pub variants: Vec<Variant>,
    /// The channels that `projection` draws on.
    pub neighbours: Vec<usize>,
    pub projection: Projection,
    /// Lengths of forecasts of the present, in the data that it was fitted to.
    pub lengths: Vec<f32>,
    /// How often an artefact begins.
    pub artefacts_per_second: f64,
    /// The response to a pulse of a train, if there have been pulses and it could be found.
    pub evoked: Option<EvokedResponse>,
}

impl PhaseModel {
    /// The index of the variant that is hardest to upset.
    pub fn most_robust(&self) -> usize {
        self.variants.len() - 1
    }

    /// The curve's error, moved towards a guess by the chance that an artefact is about to begin.
    pub fn expected_error_deg(&self, curve: &ErrorCurve, snr: f64) -> f64 {
        let error_deg = curve.error_deg(snr);
        let share_spoilt = (self.artefacts_per_second * BEFORE_ARTEFACT_S).min(1.0);
        error_deg + share_spoilt * (GUESS_DEG - error_deg)
    }

    /// Equally likely errors to expect, from the `lengths` of forecasts of the present. Any lead in
    /// `leads_s` is as likely as another. `noise` multiplies the fitted error. Sorts `lengths`.
    pub fn ranked_errors_deg(
        &self,
        curve: &ErrorCurve,
        lengths: &mut [f32],
        leads_s: RangeInclusive<f64>,
        noise: f64,
    ) -> Option<[f64; Chances::RANKS]> {
        if lengths.is_empty() {
            return None;
        }
        lengths.sort_unstable_by(|a, b| b.total_cmp(a));
        let squares = lengths.iter().map(|&length| f64::from(length).powi(2));
        let power = squares.sum::<f64>() / lengths.len() as f64;

        let weights = &self.variants[0].weights;
        let error_now = noise * weights.error(0.0);
        let spread_s = leads_s.end() - leads_s.start();
        Some(std::array::from_fn(|rank| {
            // An irrational step pairs each part of the ranks with every part of the leads.
            let lead_s = leads_s.start() + spread_s * (0.7549 * rank as f64).fract();
            // Looking further ahead moves power from the forecast into its error.
            let error_ahead = noise * weights.error(lead_s);
            let lost_power = error_ahead * error_ahead - error_now * error_now;
            let shrinkage = (1.0 - lost_power / power).max(0.0).sqrt();

            let middle_of_rank = (2 * rank + 1) * lengths.len() / (2 * Chances::RANKS);
            let length = f64::from(lengths[middle_of_rank]) * shrinkage;
            self.expected_error_deg(curve, length / error_ahead)
        }))
    }

    /// `clean_share` is the share of the time that is free of artefacts.
    pub fn report(&self, wait: Option<TypicalWait>, clean_share: f64) -> PhaseReport {
        let lead_s = wait.map_or(0.0, |wait| wait.lead_s);
        let mut report = PhaseReport {
            neighbours: self.neighbours.len(),
            lead_ms: 1000.0 * lead_s,
            any_moment_error_deg: None,
            outlook: None,
        };
        let half_spread_s = wait.map_or(0.0, |wait| wait.burst_s / 2.0);
        let leads_s = lead_s - half_spread_s..=lead_s + half_spread_s;
        let curve = ErrorCurve::new();
        let mut lengths = self.lengths.clone();
        let Some(errors_deg) = self.ranked_errors_deg(&curve, &mut lengths, leads_s, 1.0) else {
            return report;
        };
        let mean_deg = errors_deg.iter().sum::<f64>() / errors_deg.len() as f64;
        report.any_moment_error_deg = Some(mean_deg);
        if let Some(wait) = wait {
            let share_open = wait.share_open * clean_share;
            let chances =
                Chances::new(errors_deg, self.band.centre_hz(), wait.period_s, share_open);
            report.outlook = Some(Patience::plan(&chances, wait.rule).outlook(&chances));
        }
        report
    }
}

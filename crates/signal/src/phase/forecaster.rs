//! The real-time half of the phase forecaster. Only `new` allocates.

use std::ops::RangeInclusive;

use super::drift::{self, DriftMonitor, STEADIED_ERROR};
use super::error_curve::ErrorCurve;
use super::inputs::{Inputs, Pulses};
use super::model::{LENGTH_INTERVAL_S, MAX_VARIANTS, PhaseModel};
use super::noise::NoiseLevel;
use super::patience::Chances;
use super::weights::MAX_LEAD_S;
use crate::brain::{Context, Rates};
use crate::dsp::{Band, StridedWindow, Window, phase_deg};
use crate::montage::Derivation;
use crate::quality::{ArtefactDetector, Fault};

/// How many recent forecast lengths a wait is planned from.
const LENGTHS_KEPT: usize = 300;
/// The model knows nothing of artefacts, so during one it may not claim to do better than this.
const ARTEFACT_ERROR_DEG: f64 = 30.0;
/// A variant is set aside when its revisions, against what is usual, are this many times those of
/// the most robust.
const MAX_REVISION_RATIO: f64 = 2.0;

/// The state of a rhythm at one moment.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Forecast {
    pub phase_deg: f64,
    /// In µV, fT or fT/cm.
    pub amplitude: f64,
    pub frequency_hz: f64,
    /// The mean absolute error of forecasts like this one.
    pub expected_error_deg: f64,
    /// During an artefact, the phase may be that of a blink.
    pub artifact: Option<Fault>,
}

/// Runs one signal's model on the samples as they come.
pub struct Forecaster {
    model: Option<PhaseModel>,
    rates: Rates,
    inputs: Inputs,
    /// `None` if drift is left to the refits.
    drift: Option<DriftMonitor>,
    rows_per_length: usize,
    curve: ErrorCurve,
    /// The noise level of each variant.
    noises: [NoiseLevel; MAX_VARIANTS],
    /// The index of the variant in use; `None` while the signal is unusable.
    variant: Option<usize>,
    artefact: Option<Fault>,
    /// Forecast lengths, over the momentary noise level; zero where nothing could have been
    /// released.
    lengths: Window,
    rows_seen: usize,
}

impl Forecaster {
    /// `own_rows` is how much of the target's past to keep.
    pub fn new(own_rows: usize, rates: Rates) -> Self {
        Self {
            model: None,
            rates,
            inputs: Inputs::new(own_rows, rates),
            drift: Some(DriftMonitor::new(rates)),
            rows_per_length: rates.rows_in(LENGTH_INTERVAL_S).max(1),
            curve: ErrorCurve::new(),
            noises: std::array::from_fn(|_| NoiseLevel::new(rates)),
            variant: None,
            artefact: None,
            lengths: Window::new(1, LENGTHS_KEPT),
            rows_seen: 0,
        }
    }

    /// Starts using `model`, and leaves the old one in its place. The inputs are made again from
    /// the `recent` samples.
    pub fn swap_model(
        &mut self,
        model: &mut Option<PhaseModel>,
        recent: &StridedWindow,
        pulses: Pulses,
        detector: &ArtefactDetector,
    ) {
        std::mem::swap(&mut self.model, model);
        let Some(new) = &self.model else { return };
        let old = model.as_ref();
        let has_new_target = old.is_none_or(|old| old.target != new.target);
        if has_new_target || new.evoked.is_some() {
            self.inputs.remake_own(new, recent, pulses);
        }
        if has_new_target {
            for &length in &new.lengths {
                self.lengths.push(&[length]);
            }
        }
        self.inputs.remake_components(new, recent, pulses);
        for noise in &mut self.noises {
            noise.restart();
        }
        self.choose_variant(detector);
    }

    pub fn target(&self) -> Option<&Derivation> {
        self.model.as_ref().map(|model| &model.target)
    }

    pub fn band(&self) -> Option<Band> {
        self.model.as_ref().map(|model| model.band)
    }

    /// Takes a working sample of every channel.
    pub fn push(&mut self, cleaned: &[f32], pulses: Pulses) {
        if let Some(model) = &self.model {
            self.inputs.push(model, cleaned, pulses);
        }
    }

    pub fn ignore_drift(&mut self) {
        self.drift = None;
    }

    fn is_drifting(&self) -> bool {
        self.drift.as_ref().is_some_and(|drift| drift.is_drifting)
    }

    /// Watches the best variant whose channels are sound, since that is the one to get back to.
    fn watch_drift(&mut self, detector: &ArtefactDetector) {
        let (Some(model), Some(drift)) = (&self.model, &mut self.drift) else {
            return;
        };
        let trusts_neighbours = detector.trusts(&model.neighbours);
        let mut variants = model.variants.iter();
        let Some(variant) = variants.find(|variant| trusts_neighbours || !variant.uses_neighbours)
        else {
            return;
        };
        let was_drifting = drift.is_drifting;
        let forecast = variant.weights.at_row(0, self.inputs.past(model, false));
        drift.push(forecast, variant.weights.error(0.0));
        if drift.is_drifting != was_drifting {
            for noise in &mut self.noises {
                noise.forget_forecasts();
            }
        }
    }

    /// Takes the most accurate variant that can be trusted just now.
    fn choose_variant(&mut self, detector: &ArtefactDetector) {
        let Some(model) = &self.model else { return };
        let fault = model.target.fault(|channel| detector.fault(channel));
        self.artefact = fault;
        if fault.is_none() && detector.sees_blink() {
            self.artefact = Some(Fault::Large);
        }
        if fault.is_some_and(|fault| !fault.leaves_signal()) {
            self.variant = None;
            return;
        }
        // A signal can change by too little to be at fault, and still mislead weights that lean on
        // its finer points.
        let max_revision = MAX_REVISION_RATIO * self.noises[model.most_robust()].recent_revision();
        let is_sound = |&index: &usize| {
            self.noises[index].recent_revision() <= max_revision
                && (!model.variants[index].uses_neighbours || detector.trusts(&model.neighbours))
        };
        self.variant = (0..model.variants.len()).find(is_sound);
    }

    /// The work that is done once a row: choosing a variant, and tracking the drift and the noise.
    pub fn finish_row(&mut self, detector: &ArtefactDetector, context: Context) {
        self.choose_variant(detector);
        if self.artefact.is_none() && context.spontaneous {
            self.watch_drift(detector);
        }
        let Some(model) = &self.model else { return };
        let past = self.inputs.past(model, self.is_drifting());
        let is_learnable = self.artefact.is_none() && context.spontaneous;
        for (variant, noise) in model.variants.iter().zip(&mut self.noises) {
            if variant.uses_neighbours && !detector.trusts(&model.neighbours) {
                noise.forget_forecasts();
            } else {
                noise.push(&variant.weights, past, is_learnable);
            }
        }
        self.rows_seen += 1;
        if context.spontaneous && self.rows_seen.is_multiple_of(self.rows_per_length) {
            let length = match self.variant {
                Some(index) if self.artefact.is_none() => {
                    let present = model.variants[index].weights.at_row(0, past);
                    present.norm() / self.noises[index].momentary()
                }
                _ => 0.0,
            };
            self.lengths.push(&[length as f32]);
        }
    }

    /// The forecast for `lead_s` after the newest sample. `None` while the signal is unusable, or
    /// if that is too far ahead.
    pub fn forecast(&self, lead_s: f64) -> Option<Forecast> {
        let model = self.model.as_ref()?;
        let index = self.variant?;
        let is_within_reach = lead_s <= MAX_LEAD_S + 0.01;
        if !is_within_reach {
            return None;
        }
        let weights = &model.variants[index].weights;
        let noise = &self.noises[index];
        let past = self.inputs.past(model, self.is_drifting());
        let (mut analytic, frequency_hz) = weights.at(lead_s, past);
        let mut error = weights.error(lead_s);
        if self.is_drifting() {
            analytic = drift::restore(analytic, frequency_hz, model.band, self.rates);
            error *= STEADIED_ERROR;
        }
        let amplitude = analytic.norm();
        if !amplitude.is_finite() {
            return None;
        }
        let snr = amplitude / (error * noise.sustained() * noise.momentary());
        let min_error_deg = if self.artefact.is_some() {
            ARTEFACT_ERROR_DEG
        } else {
            0.0
        };
        let error_deg = model.expected_error_deg(&self.curve, snr);
        Some(Forecast {
            phase_deg: phase_deg(analytic),
            amplitude,
            frequency_hz,
            expected_error_deg: error_deg.max(min_error_deg),
            artifact: self.artefact,
        })
    }

    /// What a wait can hope for, judged by recent forecasts.
    pub fn chances(
        &self,
        leads_s: RangeInclusive<f64>,
        period_s: f64,
        share_open: f64,
    ) -> Option<Chances> {
        let model = self.model.as_ref()?;
        // Ranking sorts the lengths, so they are copied to the stack.
        let mut buffer = [0.0; LENGTHS_KEPT];
        let lengths = &mut buffer[..self.lengths.held().len()];
        lengths.copy_from_slice(self.lengths.held());
        let variant = self.variant.unwrap_or(model.most_robust());
        let noise = self.noises[variant].sustained();
        let errors_deg = model.ranked_errors_deg(&self.curve, lengths, leads_s, noise)?;
        let centre_hz = model.band.centre_hz();
        Some(Chances::new(errors_deg, centre_hz, period_s, share_open))
    }
}

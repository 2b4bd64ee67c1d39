//! Fits one named signal: its derivation, its band, its phase model and its power meter.

use std::collections::BTreeMap;

use super::history::History;
use super::report::SignalReport;
use super::rhythm::Rhythms;
use crate::alpha::PowerMeter;
use crate::brain::{Response, SignalSpec};
use crate::dsp::Band;
use crate::error::{Error, Result};
use crate::montage::{ChannelKind, Derivation, DerivedSignal, Layout, Montage, scalp};
use crate::phase::{self, PhaseModel};
use crate::quality::{Fault, is_blink};

/// What a fit has made for one signal. `None` keeps what is in use.
#[derive(Default)]
pub struct FittedSignal {
    pub phase: Option<PhaseModel>,
    pub meter: Option<PowerMeter>,
    /// The highest peak in the band that the signal asks for.
    pub peak_hz: Option<f64>,
}

/// What every signal of one fit is fitted to.
pub struct FitInputs<'a> {
    pub layout: &'a Layout,
    pub front_end: &'a Response,
    pub history: &'a History,
    /// For each channel, whether it is neither at fault nor marked bad.
    pub good: &'a [bool],
    /// The typical amplitude of each channel's kind.
    pub sizes: &'a [f32],
    pub is_calibration: bool,
}

impl FitInputs<'_> {
    /// For each row, whether it is free of blinks, and of faults in the signal.
    fn clean_rows(&self, signal: &Derivation) -> Vec<bool> {
        let history = self.history;
        let mut near_eyes = scalp::near_eyes(self.layout);
        // A channel that was broken for a good while tells nothing of blinks.
        near_eyes.retain(|&channel| {
            self.good[channel] && 2 * history.count_tainted(channel) < history.len()
        });
        let mut is_clean = Vec::with_capacity(history.len());
        for row in 0..history.len() {
            let is_tainted = |channel: usize| history.is_tainted(channel, row);
            // Only whether there is a fault matters here, so any kind will do.
            let fault = signal.fault(|channel| is_tainted(channel).then_some(Fault::Large));
            is_clean.push(fault.is_none() && !is_blink(near_eyes.iter().copied().map(is_tainted)));
        }
        is_clean
    }

    fn good_brain_channels(&self) -> Vec<usize> {
        (0..self.good.len())
            .filter(|&i| self.good[i] && self.layout.channels[i].kind != ChannelKind::Other)
            .collect()
    }

    /// A power meter that has already seen the history.
    fn primed_meter(&self, band: Band, derived: &DerivedSignal, is_clean: &[bool]) -> PowerMeter {
        let mut meter = PowerMeter::new(band, self.front_end.rates, derived);
        for (row, info) in self.history.rows.iter().enumerate() {
            let is_clean_rest = info.context.at_rest && is_clean[row];
            meter.push(self.history.row(row), info.time_s, is_clean_rest);
        }
        meter
    }

    /// The weights that are not zero, by the channel's label.
    fn labelled_weights(&self, signal: &Derivation) -> BTreeMap<String, f32> {
        let mut weights = BTreeMap::new();
        for (channel, &weight) in self.layout.channels.iter().zip(&signal.weights) {
            if weight != 0.0 {
                weights.insert(channel.label.clone(), weight);
            }
        }
        weights
    }
}

/// What is remembered of a signal's last successful fit.
struct LastFit {
    derived: DerivedSignal,
    report: SignalReport,
}

/// Fits one signal, again and again.
pub struct SignalFitter {
    spec: SignalSpec,
    pub montage: Montage,
    last: Option<LastFit>,
}

impl SignalFitter {
    pub fn new(spec: SignalSpec, montage: Montage) -> Self {
        Self {
            spec,
            montage,
            last: None,
        }
    }

    /// The report on the fit in use.
    pub fn report(&self) -> Option<&SignalReport> {
        self.last.as_ref().map(|last| &last.report)
    }

    /// With too little to learn from, it keeps the last fit, and fails if there is none.
    pub fn fit(&mut self, inputs: &FitInputs) -> Result<FittedSignal> {
        if let Some(fitted) = self.try_fit(inputs) {
            return Ok(fitted);
        }
        let Some(last) = &mut self.last else {
            return Err(self.no_usable_signal(inputs));
        };
        last.report.refitted = false;
        Ok(FittedSignal::default())
    }

    fn try_fit(&mut self, inputs: &FitInputs) -> Option<FittedSignal> {
        let FitInputs {
            layout,
            front_end,
            history,
            ..
        } = *inputs;
        let derived = self.montage.derive(layout, inputs.good, inputs.sizes)?;
        let target = &derived.signal;
        let is_clean = inputs.clean_rows(target);
        let learnable = history.learnable(&is_clean);
        let rhythms = self.rhythms(inputs, &derived, &learnable);
        let band = self.band(&rhythms);

        let mut fitted = FittedSignal {
            peak_hz: rhythms.in_band.map(|peak| peak.frequency_hz),
            ..FittedSignal::default()
        };
        let mut phase_report = None;
        if self.spec.needs_phase {
            let candidates = inputs.good_brain_channels();
            let model = phase::fit::fit(history, front_end, band, target, &is_clean, &candidates)?;
            let clean_share = learnable.len() as f64 / history.len() as f64;
            phase_report = Some(model.report(self.spec.typical_wait, clean_share));
            fitted.phase = Some(model);
        }
        let is_unchanged = self
            .last
            .as_ref()
            .is_some_and(|last| last.derived == derived);
        if self.spec.needs_power && (inputs.is_calibration || !is_unchanged) {
            fitted.meter = Some(inputs.primed_meter(band, &derived, &is_clean));
        }

        let report = SignalReport {
            name: self.spec.name.clone(),
            band,
            channels: layout.labels(&derived.members),
            reference: layout.labels(&derived.reference),
            refitted: true,
            clean_s: learnable.len() as f64 / front_end.rates.row_hz(),
            rhythms,
            phase: phase_report,
            weights: inputs.labelled_weights(target),
            target: target.clone(),
        };
        self.last = Some(LastFit { derived, report });
        Some(fitted)
    }

    /// Rhythms are sought only in a calibration.
    fn rhythms(&self, inputs: &FitInputs, derived: &DerivedSignal, rows: &[usize]) -> Rhythms {
        if !inputs.is_calibration
            && let Some(report) = self.report()
        {
            return report.rhythms.clone();
        }
        let sources = if self.spec.needs_phase {
            std::slice::from_ref(&derived.signal)
        } else {
            &derived.sources
        };
        Rhythms::find(
            inputs.history,
            sources,
            rows,
            inputs.front_end,
            self.spec.band,
        )
    }

    /// The band is settled at the first calibration: one that moved would change what a phase
    /// means.
    fn band(&self, rhythms: &Rhythms) -> Band {
        if let Some(report) = self.report() {
            return report.band;
        }
        let peak_hz = match rhythms.in_band {
            Some(peak) => peak.frequency_hz,
            None => (self.spec.band.low_hz + self.spec.band.high_hz) / 2.0,
        };
        self.spec.band_around(peak_hz)
    }

    /// Names the signal's bad channels, or all of its channels if none is bad.
    fn no_usable_signal(&self, inputs: &FitInputs) -> Error {
        let mut channels: Vec<usize> = self.montage.named_channels().collect();
        let is_bad = |&channel: &usize| !inputs.good[channel];
        if channels.iter().any(is_bad) {
            channels.retain(is_bad);
        }
        let labels = inputs.layout.labels(&channels).join(", ");
        let cause = format!(
            "calibration found no usable signal at {labels}: it was flat, or full of artifacts"
        );
        Error::input(cause, "check those electrodes, or choose other channels")
    }
}

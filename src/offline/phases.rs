//! The true phase at each onset, found afterwards from the recording.

use thetaloop_engine::plan::Plan;
use thetaloop_signal::brain::SignalId;
use thetaloop_signal::dsp::{AnalogFilters, circular_mean_deg, wrap_deg};
use thetaloop_signal::error::Result;
use thetaloop_signal::montage::Layout;
use thetaloop_signal::quality::SpectrumView;
use thetaloop_stats::{circular, mean};

use crate::session::summary::Trace;
use crate::session::{EventRow, Part, weights_of};

/// An onset that waited for a phase, and the phase that it truly had.
pub struct PhaseOnset {
    signal: SignalId,
    pub sham: bool,
    is_pulse: bool,
    pub target_deg: f64,
    true_deg: f64,
    /// Its place in its recording.
    sample: f64,
}

impl PhaseOnset {
    /// From the target to the true phase. Positive is late.
    pub fn error_deg(&self) -> f64 {
        wrap_deg(self.true_deg - self.target_deg)
    }
}

/// The onsets that waited on one signal, in either the sham trials or the others.
pub struct PhaseGroup<'a> {
    pub title: String,
    pub sham: bool,
    pub is_of_pulses: bool,
    /// Never empty.
    pub onsets: Vec<&'a PhaseOnset>,
}

impl<'a> PhaseGroup<'a> {
    pub fn all(plan: &Plan, all_onsets: &'a [PhaseOnset]) -> Vec<Self> {
        let mut groups = Vec::new();
        for (signal, spec) in SignalId::all().zip(&plan.signals) {
            for (sham, is_of_pulses) in [(false, false), (true, false), (false, true), (true, true)]
            {
                let onsets: Vec<&PhaseOnset> = all_onsets
                    .iter()
                    .filter(|onset| {
                        onset.signal == signal
                            && onset.sham == sham
                            && onset.is_pulse == is_of_pulses
                    })
                    .collect();
                if !onsets.is_empty() {
                    let kind = match (sham, is_of_pulses) {
                        (false, true) => "pulses".into(),
                        (true, true) => "sham pulses".into(),
                        (_, false) => format!("{} trials", trial_kind(sham)),
                    };
                    let title = format!("Phase of {}, {kind}", spec.name);
                    groups.push(Self {
                        title,
                        sham,
                        is_of_pulses,
                        onsets,
                    });
                }
            }
        }
        groups
    }

    pub fn errors_deg(&self) -> Vec<f64> {
        self.onsets.iter().map(|onset| onset.error_deg()).collect()
    }

    /// The mean absolute error.
    pub fn mean_error_deg(&self) -> f64 {
        mean(self.errors_deg().into_iter().map(f64::abs)).unwrap_or(f64::NAN)
    }

    /// The length of the errors' mean resultant vector.
    pub fn locking_value(&self) -> f64 {
        let errors: Vec<f64> = self.errors_deg().into_iter().map(f64::to_radians).collect();
        circular::locking_value(&errors)
    }

    /// The circular mean of the errors.
    pub fn bias_deg(&self) -> f64 {
        circular_mean_deg(&self.errors_deg())
    }
}

pub fn trial_kind(sham: bool) -> &'static str {
    if sham { "sham" } else { "shown" }
}

/// Channel weights that a fit brought in, and the sample from which they held.
struct WeightChange {
    sample: u64,
    weights: Vec<f32>,
}

/// A logged onset that waited for a phase.
struct AimedOnset {
    /// Its place in the recording, as a sensor measured it if one did.
    sample: f64,
    target_deg: f64,
    sham: bool,
    is_pulse: bool,
}

/// One signal, rebuilt from the recording through the changes of channels that refits made.
pub struct RebuiltSignal {
    signal: SignalId,
    trace: Trace,
    /// The channel weights of the calibration.
    first_weights: Vec<f32>,
    /// The changes still to come, last first.
    changes: Vec<WeightChange>,
}

impl RebuiltSignal {
    /// The signals that were calibrated in that part.
    pub fn all(part: &Part, plan: &Plan, layout: &Layout) -> Result<Vec<Self>> {
        let models = part.models()?;
        let mut signals = Vec::new();
        for (signal, spec) in SignalId::all().zip(&plan.signals) {
            let mut changes = Vec::new();
            for row in models.rows().filter(|row| row.get("signal") == spec.name) {
                if let Some(sample) = row.number("sample")
                    && let Some(weights) = weights_of(row, layout.channels.len())
                {
                    changes.push(WeightChange {
                        sample: sample as u64,
                        weights,
                    });
                }
            }
            changes.reverse();
            if let Ok(band) = part.get(&format!("/calibration/signals/{}/band", signal.index()))
                && let Some(first) = changes.pop()
            {
                let trace = Trace::new(band, &first.weights, layout, 0);
                signals.push(Self {
                    signal,
                    trace,
                    first_weights: first.weights,
                    changes,
                });
            }
        }
        Ok(signals)
    }

    pub fn push(&mut self, index: u64, sample: &[f32], layout: &Layout) {
        if let Some(change) = self.changes.pop_if(|change| change.sample <= index) {
            self.trace.set_weights(&change.weights, layout);
        }
        self.trace.push(sample);
    }

    pub fn name<'a>(&self, plan: &'a Plan) -> &'a str {
        &plan.signals[self.signal].name
    }

    /// Signals that differ only in their bands have one spectrum between them.
    pub fn spectra(signals: &[Self], plan: &Plan) -> Vec<SpectrumView> {
        let mut spectra = Vec::new();
        for (index, signal) in signals.iter().enumerate() {
            let is_alike = |other: &Self| other.first_weights == signal.first_weights;
            if !signals[..index].iter().any(is_alike) {
                spectra.extend(signal.trace.spectrum(signal.name(plan)));
            }
        }
        spectra
    }

    /// The events that waited for this signal's phase, but for those too near an end of the
    /// recording.
    pub fn onsets(
        &self,
        events: &[EventRow],
        plan: &Plan,
        rate_hz: f64,
        amplifier: &AnalogFilters,
    ) -> Vec<PhaseOnset> {
        let aimed: Vec<AimedOnset> = events
            .iter()
            .filter_map(|event| self.aimed_onset(event, plan, rate_hz))
            .collect();
        if aimed.is_empty() {
            return Vec::new();
        }
        let phases_deg = self
            .trace
            .phases_deg(aimed.iter().map(|onset| onset.sample));
        let lead_deg = amplifier.lead_deg(self.trace.band().centre_hz());
        let mut onsets = Vec::new();
        for (onset, phase_deg) in aimed.iter().zip(phases_deg) {
            if let Some(phase_deg) = phase_deg {
                onsets.push(PhaseOnset {
                    signal: self.signal,
                    sham: onset.sham,
                    is_pulse: onset.is_pulse,
                    target_deg: onset.target_deg,
                    true_deg: phase_deg - lead_deg,
                    sample: onset.sample,
                });
            }
        }
        onsets
    }

    /// The signal at those times from an onset. `None` if they are not all recorded.
    pub fn around(&self, onset: &PhaseOnset, times_s: &[f64], rate_hz: f64) -> Option<Vec<f64>> {
        let at = |time_s: &f64| self.trace.value_at(onset.sample + time_s * rate_hz);
        times_s.iter().map(at).collect()
    }

    fn aimed_onset(&self, event: &EventRow, plan: &Plan, rate_hz: f64) -> Option<AimedOnset> {
        let gate = plan.steps[event.step?].wait?.phase?;
        if gate.signal != self.signal || !event.is_shown_step() {
            return None;
        }
        let late_s = event.measured_late_s().unwrap_or(0.0);
        Some(AimedOnset {
            sample: event.sample? + late_s * rate_hz,
            target_deg: event.target_phase_deg?,
            sham: event.sham == Some(true),
            is_pulse: event.is_pulse,
        })
    }
}

//! How a session went, in a few lines.
//!
//! Start at [`SummaryBuilder`], which takes each step as it ends. It gives [`Progress`] during the
//! run, and a [`Summary`] after it.

mod builder;
mod progress;
mod sensors;
mod trace;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use thetaloop_engine::plan::{Plan, StepId};

pub use builder::SummaryBuilder;
pub use progress::Progress;
pub use sensors::{SensorReading, SensorSummary};
pub use trace::Trace;

/// What the operator is told at the end of a run. session.json keeps it.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Summary {
    pub trials_done: usize,
    /// Of a part that ends on the clock, only those that there was time for.
    pub trials_planned: usize,
    /// How many of the trials done are in parts that end on the clock.
    pub trials_on_the_clock: usize,
    /// How many are in passes that were run because a criterion was missed.
    pub trials_retaken: usize,
    pub trials_skipped: usize,
    pub times_requeued: usize,
    pub phase: Vec<PhaseSummary>,
    pub power: Vec<PowerSummary>,
    pub sensors: Vec<SensorSummary>,
    /// What `sensors` sums up.
    #[serde(skip)]
    pub readings: Vec<SensorReading>,
    pub trials_flagged: usize,
    /// How many steps had each flag.
    pub flags: BTreeMap<&'static str, usize>,
}

/// The closed-loop waits on one signal.
#[derive(Debug, Clone, Serialize)]
pub struct Waits {
    pub signal: String,
    pub onsets: usize,
    pub timeouts: usize,
    pub mean_wait_s: f64,
    pub mean_lead_ms: f64,
}

/// How well a signal's phase was hit, in either the sham trials or the others.
#[derive(Debug, Clone, Serialize)]
pub struct PhaseSummary {
    pub sham: bool,
    /// Whether the onsets are the pulses of trains.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub pulses: bool,
    #[serde(flatten)]
    pub waits: Waits,
    /// From the target to the true phase, with timeouts counted.
    pub mean_error_deg: Option<f64>,
    /// Positive is late.
    pub bias_deg: Option<f64>,
}

/// How well a signal's power was hit.
#[derive(Debug, Clone, Serialize)]
pub struct PowerSummary {
    #[serde(flatten)]
    pub waits: Waits,
    /// Counted from the end that was waited for.
    pub mean_percentile: Option<f64>,
}

impl fmt::Display for Waits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            onsets,
            timeouts,
            mean_wait_s,
            mean_lead_ms,
            ..
        } = self;
        write!(
            f,
            "{onsets} onsets, {timeouts} timed out; mean wait {mean_wait_s:.2} s, \
             decided {mean_lead_ms:.0} ms ahead"
        )
    }
}

impl Summary {
    /// `step` is one of the trial's.
    fn count_done(&mut self, plan: &Plan, step: StepId) {
        self.trials_done += 1;
        let trial = plan.steps[step].trial;
        if plan.counts_as_progress(trial) {
            return;
        }
        self.trials_planned += 1;
        if plan.blocks[plan.trials[trial].block].is_retake {
            self.trials_retaken += 1;
        } else {
            self.trials_on_the_clock += 1;
        }
    }

    /// All that a blind operator may see. Waits and errors would tell a control session from a real
    /// one.
    pub fn blind(&self) -> String {
        format!(
            "Trials: {} of {}\nFlagged trials: {}",
            self.trials_done, self.trials_planned, self.trials_flagged
        )
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Trials: {} of {}", self.trials_done, self.trials_planned)?;
        if self.trials_on_the_clock > 0 {
            write!(
                f,
                " ({} in parts that end on the clock)",
                self.trials_on_the_clock
            )?;
        }
        if self.trials_retaken > 0 {
            write!(f, " ({} in repeats to a criterion)", self.trials_retaken)?;
        }
        if self.trials_skipped + self.times_requeued > 0 {
            write!(
                f,
                "; after a timeout, {} were skipped and {} queued again",
                self.trials_skipped, self.times_requeued
            )?;
        }
        writeln!(f)?;
        for phase in &self.phase {
            let waits = &phase.waits;
            if phase.pulses {
                let sham = if phase.sham { "sham " } else { "" };
                writeln!(
                    f,
                    "Phase of {}, {sham}pulses: {} of them, {:.1} a second, decided {:.0} ms ahead",
                    waits.signal,
                    waits.onsets,
                    1.0 / waits.mean_wait_s,
                    waits.mean_lead_ms
                )?;
            } else {
                let sham = if phase.sham { ", sham trials" } else { "" };
                writeln!(f, "Phase of {}{sham}: {waits}", waits.signal)?;
            }
            if let (Some(error), Some(bias)) = (phase.mean_error_deg, phase.bias_deg) {
                writeln!(
                    f,
                    "  mean error {error:.1}° from the target (chance is 90°), bias {bias:+.1}°"
                )?;
            }
        }
        for power in &self.power {
            writeln!(f, "Power of {}: {}", power.waits.signal, power.waits)?;
            if let Some(percentile) = power.mean_percentile {
                writeln!(
                    f,
                    "  mean percentile {percentile:.0} among recent rest (chance is 50)"
                )?;
            }
        }
        for sensor in &self.sensors {
            writeln!(f, "{sensor}")?;
        }
        if self.trials_flagged > 0 {
            let counts: Vec<String> = self
                .flags
                .iter()
                .map(|(name, steps)| format!("{steps} {name}"))
                .collect();
            writeln!(
                f,
                "Flagged trials: {}; steps with each flag: {}",
                self.trials_flagged,
                counts.join(", ")
            )?;
        }
        Ok(())
    }
}

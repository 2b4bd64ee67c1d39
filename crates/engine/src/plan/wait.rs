//! What must hold in the brain at a step's onset.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use thetaloop_signal::brain::SignalId;
use thetaloop_signal::phase::WaitingRule;

/// The conditions that a step's onset waits for, and for how long.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Wait {
    pub phase: Option<PhaseGate>,
    pub power: Option<PowerGate>,
    pub rule: WaitingRule,
    pub on_timeout: OnTimeout,
    /// Whether it lasts as long as an earlier wait did, whatever the brain does.
    pub yoked: bool,
}

impl Wait {
    pub const TIMEOUT_LIMITS_S: RangeInclusive<f64> = 0.0..=3600.0;
    pub const PATIENCE_LIMITS: RangeInclusive<f64> = 0.0..=1.0;
    pub const MAX_ERROR_LIMITS_DEG: RangeInclusive<f64> = 1.0..=90.0;
    pub const PHASE_LIMITS_DEG: RangeInclusive<f64> = -360.0..=360.0;
    pub const PERCENTILE_LIMITS: RangeInclusive<f64> = 1.0..=99.0;

    /// Whether running out leaves out the rest of its trial. A yoked wait never runs out.
    pub fn can_abandon_trial(self) -> bool {
        self.on_timeout != OnTimeout::Show && !self.yoked
    }

    /// How much of a chance the condition on power leaves the phase. Low power comes in spells, and
    /// the next may be long in coming, so a spell must not be let pass: the plain share would
    /// starve the wait.
    pub fn share_open(&self) -> f64 {
        self.power
            .map_or(1.0, |gate| (gate.percentile / 100.0).powi(2))
    }
}

/// What is done with a trial whose wait runs out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnTimeout {
    Show,
    Skip,
    Requeue,
}

/// A condition on a signal's phase.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PhaseGate {
    pub signal: SignalId,
    /// From 0 up to 360.
    pub target_deg: f64,
}

/// A condition on a signal's power.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PowerGate {
    pub signal: SignalId,
    /// The gate is open in this percentage of rest: the lowest, or else the highest.
    pub percentile: f64,
    /// Whether it waits for high power, and not low.
    pub high: bool,
}

impl PowerGate {
    /// Turns a percentile from the bottom into one from the gate's own end, or back.
    pub fn percentile_from_gate_end(self, percentile: f64) -> f64 {
        if self.high {
            100.0 - percentile
        } else {
            percentile
        }
    }
}

/// The closed-loop timing of another session.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Lent {
    /// That session's folder, as the protocol names it.
    pub source: String,
    pub waits_s: Vec<f64>,
    /// For each train, the time to each pulse from the one before, or from the train's start.
    pub trains_s: Vec<Vec<f64>>,
}

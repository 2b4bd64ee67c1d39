//! All that the engine is built from, besides its plan and its brain. It is stored with a session.

use serde::{Deserialize, Serialize};
use thetaloop_signal::dsp::AnalogFilters;

use crate::plan::{StepId, TrialId};
use crate::{FramePacing, TaskConfig};

/// The rules that the engine decides by. A session is replayed by those that it ran with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Serialize, Deserialize)]
pub enum Rules {
    /// Those of release 0.1.
    V1,
    /// These allow for drift and for bursts of samples, and flag an artefact after an onset.
    #[default]
    V2,
}

impl Rules {
    fn unstated() -> Self {
        Self::V1
    }
}

/// What the engine must know of the rig and the session.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct EngineConfig {
    #[serde(default = "Rules::unstated")]
    pub rules: Rules,
    pub has_stream: bool,
    /// Nothing is released unless the newest sample's age is between this and `max_age_s`. Stamps
    /// can run ahead, too.
    pub min_age_s: f64,
    pub max_age_s: f64,
    /// The filters whose phase shift lies between the scalp and the samples.
    pub amplifier: AnalogFilters,
    /// With a trigger box: the time from a frame's release until its code must be written.
    pub trigger_notice_s: Option<f64>,
    /// For each step, how long after its frame's time the scan reaches its stimuli. Empty if that
    /// is always at once.
    pub scan_offsets_s: Vec<f64>,
    /// Whether a trial must wait to hear that its stimuli are loaded.
    pub loads_stimuli: bool,
    pub resumption: Option<Resumption>,
    /// Whether the graphics driver reports when frames were shown, so that records wait for that.
    #[serde(default)]
    pub has_frame_reports: bool,
    /// Set if the steps come from a lab's own task, and not from the plan.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub task: Option<TaskConfig>,
    /// For measuring a rig: how to pace the frames of each part, whatever its steps are.
    #[serde(skip)]
    pub part_pacings: Vec<FramePacing>,
}

impl EngineConfig {
    pub(super) fn is_fresh(&self, age_s: f64) -> bool {
        (self.min_age_s..=self.max_age_s).contains(&age_s)
    }

    pub(super) fn scan_offset_s(&self, step: StepId) -> f64 {
        self.scan_offsets_s
            .get(step.index())
            .copied()
            .unwrap_or(0.0)
    }
}

/// Where an interrupted session goes on from.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Resumption {
    /// The trials that are left, in order.
    pub trials: Vec<TrialId>,
    /// The trials among them that the interruption affects, sorted.
    pub touched: Vec<TrialId>,
    /// The number of the first pass through a trial after the interruption.
    pub next_pass: usize,
    /// How long the first trial's block has run already, for its `max_duration_s`.
    #[serde(default)]
    pub block_spent_s: f64,
    /// The steps before the interruption, for feedback, pace and yoking.
    pub earlier: Vec<EarlierStep>,
    /// Each signal's peak in the session's first calibration. Empty if there was none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peaks_hz: Vec<Option<f64>>,
}

/// What a resumed session needs to know of a step that was already shown.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct EarlierStep {
    pub step: StepId,
    pub wait_s: Option<f64>,
    pub was_yoked: bool,
    /// Which of the step's choices, and how long after its onset.
    pub answer: Option<(usize, f64)>,
    /// How many of its answers were right. It is left out for a choice, which says so itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub correct: Option<u32>,
}

//! A protocol with nothing left to look up or randomise: every step of every trial, in order.
//!
//! A session stores its plan as JSON, so the names of these fields are part of the session format.
//! Start at [`Plan`], then [`Step`].

mod asset;
mod flow;
mod ids;
mod key;
mod response;
mod step;
mod stimulus;
mod wait;

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use thetaloop_signal::brain::{Schedule, SignalId, SignalSpec};
use thetaloop_signal::error::Origin;

pub use asset::{Asset, AssetKind};
pub use flow::{AnswerTest, Condition, Criterion, Outcome};
pub use ids::{AssetId, BlockId, PartId, StepId, TrialId};
pub use key::Key;
pub use response::{Accepted, DISCARD, Form, Pickable, ResponseRule, SCALE_KEYS, Scale};
pub use step::{ANSWER, Pace, SCORE, Step, Train};
pub use stimulus::{Element, Figure, Hue, Modulation, Sound, Tuning, Waveform};
pub use wait::{Lent, OnTimeout, PhaseGate, PowerGate, Wait};

/// Everything that a session will show, play and ask.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Plan {
    pub name: String,
    pub seed: u64,
    pub needs_eeg: bool,
    /// When the models are fitted.
    pub schedule: Schedule,
    /// The background's linear luminance, from 0 to 1.
    pub background: f64,
    /// The signals that some step waits on.
    pub signals: Vec<SignalSpec>,
    pub assets: Vec<Asset>,
    /// The parts' names, each once.
    pub parts: Vec<String>,
    pub blocks: Vec<Block>,
    /// What the operator should know, such as that items were reused.
    pub notes: Vec<String>,
    /// The names of the trials' own columns, over all parts.
    pub columns: Vec<String>,
    /// The columns that are assigned to trials as conditions.
    pub varied: Vec<String>,
    /// Whether the conditions are hidden from the operator.
    pub hides_conditions: bool,
    /// Whether it is of a lab's own task. It then starts with no steps, and grows as they are
    /// logged.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_served: bool,
    /// Where each column was first written.
    #[serde(skip)]
    pub column_origins: Vec<Arc<dyn Origin>>,
    pub trials: Vec<Trial>,
    pub steps: Vec<Step>,
    /// In the order in which their passes end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub criteria: Vec<Criterion>,
    /// What yoked waits and trains borrow, if that is another session's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lent: Option<Lent>,
}

/// One pass through a part.
#[derive(Clone, Serialize, Deserialize)]
pub struct Block {
    pub part: PartId,
    /// No trial of it starts later than this after its first.
    pub max_duration_s: Option<f64>,
    /// Whether it is run only if an earlier pass missed its criterion.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_retake: bool,
}

/// A run of steps that is done, skipped or queued again as one.
#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    /// A trial that is queued again goes to the end of its block.
    pub block: BlockId,
    /// Whether its stimulus is withheld.
    pub sham: bool,
    /// What joins a study trial to its test.
    pub item: Option<String>,
    /// Indices into [`Plan::steps`].
    pub steps: Range<usize>,
    /// The trial's values, each with its index into [`Plan::columns`].
    pub cells: Vec<(usize, String)>,
}

/// A part with such a name is left out of analyses, and of the report's figures on memory.
pub fn is_practice(part: &str) -> bool {
    part.starts_with("practice")
}

impl Trial {
    pub fn step_ids(&self) -> impl DoubleEndedIterator<Item = StepId> + Clone + use<> {
        self.steps.clone().map(StepId::new)
    }
}

impl Plan {
    pub fn trial_ids(&self) -> impl DoubleEndedIterator<Item = TrialId> + Clone + use<> {
        (0..self.trials.len()).map(TrialId::new)
    }

    pub fn step_ids(&self) -> impl DoubleEndedIterator<Item = StepId> + Clone + use<> {
        (0..self.steps.len()).map(StepId::new)
    }

    pub fn asset_ids(&self) -> impl DoubleEndedIterator<Item = AssetId> + Clone + use<> {
        (0..self.assets.len()).map(AssetId::new)
    }

    /// The step that the log calls `planned_step`, which counts from 1.
    pub fn step_by_number(&self, planned_step: f64) -> Option<StepId> {
        let index = (planned_step as usize).checked_sub(1)?;
        (index < self.steps.len()).then_some(StepId::new(index))
    }

    pub fn flickers(&self) -> impl Iterator<Item = Modulation> {
        self.steps.iter().flat_map(Step::flickers)
    }

    /// The largest luminance change of any `flicker`, from 0 to 1.
    pub fn flicker_depth(&self) -> f64 {
        self.flickers()
            .map(|flicker| flicker.depth)
            .fold(0.0, f64::max)
    }

    /// The pulse of a step's train.
    pub fn pulse_of(&self, step: StepId) -> Option<StepId> {
        self.steps[step].train?;
        Some(StepId::new(step.index() - 1))
    }

    /// The step whose train a pulse belongs to.
    pub fn host_of(&self, pulse: StepId) -> Option<StepId> {
        let is_pulse = self.steps[pulse].is_pulse;
        is_pulse.then(|| StepId::new(pulse.index() + 1))
    }

    /// Whether a step is of a sham trial, or is the pulse of a sham train.
    pub fn is_sham(&self, step: StepId) -> bool {
        let train = self.host_of(step).and_then(|host| self.steps[host].train);
        self.trials[self.steps[step].trial].sham || train.is_some_and(|train| train.is_sham)
    }

    /// The scale that a step shows: its own, or the one that it gives feedback on.
    pub fn scale_shown_by(&self, step: StepId) -> Option<&Scale> {
        let question = self.steps[step].answer_of.unwrap_or(step);
        self.steps[question].response.as_ref()?.scale()
    }

    pub fn response_rules(&self) -> impl Iterator<Item = &ResponseRule> {
        self.steps.iter().filter_map(|step| step.response.as_ref())
    }

    /// Whether release 0.1 would read it rightly.
    pub fn fits_format_1(&self) -> bool {
        let is_plain = |step: &Step| {
            step.train.is_none()
                && step.conditions.is_empty()
                && !step.shows_answer()
                && step.peak_signal().or(step.phase_signal()).is_none()
                && step.sound.is_none_or(|sound| sound.pan == 0.0)
                && step.show.iter().all(|element| element.hue.is_none())
        };
        !self.is_served
            && self.criteria.is_empty()
            && self.lent.is_none()
            && self.response_rules().all(|rule| rule.form.is_none())
            && self.steps.iter().all(is_plain)
    }

    pub fn ends_trial(&self, step: StepId) -> bool {
        self.trials[self.steps[step].trial].steps.end == step.index() + 1
    }

    /// Whether a photodiode's patch flashes at its onset: if anyone marked it or waited for it, and
    /// it can be seen.
    pub fn flashes_patch(&self, id: StepId) -> bool {
        let step = &self.steps[id];
        // A task's marks may be of anything.
        let has_code = !self.is_served && (step.marker.is_some() || step.trigger.is_some());
        let is_marked = has_code || step.wait.is_some();
        let is_withheld = self.is_sham(id) && step.wait.is_some();
        is_marked && !step.is_sound_alone && !is_withheld
    }

    fn steps_of(&self, trial: TrialId) -> &[Step] {
        &self.steps[self.trials[trial].steps.clone()]
    }

    /// Whether the brain decides anything in the trial.
    pub fn waits(&self, trial: TrialId) -> bool {
        self.steps_of(trial).iter().any(Step::depends_on_brain)
    }

    /// How many trials a part has on the clock, or until a criterion, is not known beforehand, so
    /// progress leaves them out.
    pub fn counts_as_progress(&self, trial: TrialId) -> bool {
        let block = &self.blocks[self.trials[trial].block];
        block.max_duration_s.is_none() && !block.is_retake
    }

    pub fn trials_to_count(&self) -> usize {
        self.trial_ids()
            .filter(|&trial| self.counts_as_progress(trial))
            .count()
    }

    pub fn part_of(&self, trial: TrialId) -> PartId {
        self.blocks[self.trials[trial].block].part
    }

    /// The assets that a trial needs. Some may come twice.
    pub fn assets_of(&self, trial: TrialId) -> impl Iterator<Item = AssetId> {
        self.steps_of(trial).iter().flat_map(Step::assets)
    }

    /// The first signal whose phase is tracked.
    pub fn first_phase_signal(&self) -> Option<SignalId> {
        let position = self.signals.iter().position(|spec| spec.needs_phase);
        position.map(SignalId::new)
    }

    /// The first signal whose power is tracked.
    pub fn first_power_signal(&self) -> Option<SignalId> {
        let position = self.signals.iter().position(|spec| spec.needs_power);
        position.map(SignalId::new)
    }

    /// Each power gate that some step waits on, once.
    pub fn power_gates(&self) -> Vec<PowerGate> {
        let mut gates = Vec::new();
        for gate in self.steps.iter().filter_map(|step| step.wait?.power) {
            if !gates.contains(&gate) {
                gates.push(gate);
            }
        }
        gates.sort_by_key(|gate| gate.high);
        gates
    }

    pub fn has_personal_lag(&self) -> bool {
        self.steps
            .iter()
            .any(|step| step.sound.is_some_and(|sound| sound.lag_is_personal))
    }

    pub fn has_sound(&self) -> bool {
        self.steps.iter().any(|step| step.sound.is_some())
    }

    /// The whole session's length, taking a second for each answer, and about a third of its
    /// timeout for each wait.
    pub fn likely_duration_s(&self) -> f64 {
        let calibration_s = if self.signals.is_empty() {
            0.0
        } else {
            self.schedule.calibration_s
        };
        self.likely_s_from(StepId::new(0), None) + calibration_s
    }

    /// The likely time from that step to the end.
    pub fn likely_s_from(&self, step: StepId, usual_wait_s: Option<f64>) -> f64 {
        let mut blocks_s = vec![0.0; self.blocks.len()];
        for step in &self.steps[step.index()..] {
            let block = self.trials[step.trial].block;
            blocks_s[block.index()] += step.likely_duration_s(usual_wait_s);
        }
        for (block, block_s) in self.blocks.iter().zip(&mut blocks_s) {
            if let Some(max_s) = block.max_duration_s {
                *block_s = max_s.min(*block_s);
            }
            if block.is_retake {
                *block_s = 0.0;
            }
        }
        blocks_s.into_iter().sum()
    }
}

/// JSON has no infinity, and stores it as null.
fn infinite_if_null<'de, D: serde::Deserializer<'de>>(stored: D) -> Result<f64, D::Error> {
    let seconds = Option::<f64>::deserialize(stored)?;
    Ok(seconds.unwrap_or(f64::INFINITY))
}

//! One step of a trial: what it waits for, shows, plays and asks.

use serde::{Deserialize, Serialize};
use thetaloop_signal::brain::SignalId;

use super::{
    AnswerTest, AssetId, Condition, Element, Modulation, PartId, ResponseRule, Sound, StepId,
    TrialId, Wait,
};

/// In a feedback step's text, this stands for the percentage of right answers.
pub const SCORE: &str = "{score}";
/// In the text of a step that shows an answer, this stands for it.
pub const ANSWER: &str = "{answer}";

/// A stretch of a trial with one onset.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Step {
    pub trial: TrialId,
    pub name: String,
    /// What must hold at its onset.
    pub wait: Option<Wait>,
    /// What it shows, from back to front.
    pub show: Vec<Element>,
    pub sound: Option<Sound>,
    /// What a sham does not play. It is decided as far ahead as if it did.
    pub withheld_sound: Option<Sound>,
    /// Whether it plays something and shows only scenery, or is the sham of such a step. So is a
    /// pulse that only sends a trigger.
    pub is_sound_alone: bool,
    /// `None` lasts until the response.
    pub duration_s: Option<f64>,
    pub response: Option<ResponseRule>,
    /// The text sent to the marker stream at its onset.
    pub marker: Option<String>,
    /// The code for a trigger box, or for pixel mode. Never 0.
    pub trigger: Option<u8>,
    /// The part whose score it shows.
    pub feedback: Option<PartId>,
    pub pace: Option<Pace>,
    /// The earlier step of its trial whose answer it shows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub answer_of: Option<StepId>,
    /// It is left out unless all of these are as they must be.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    /// The pulses that come while it lasts. The step before it in the plan is their pulse.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub train: Option<Train>,
    /// Whether it is the pulse of the next step's train, and so is not taken in its turn.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_pulse: bool,
    /// Which page of a text it shows, from 0.
    #[serde(skip)]
    pub page: usize,
}

/// How a pulse is repeated. Its wait and its stimulus are those of its own step.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Train {
    /// There is a pulse on every so-manyth cycle.
    pub every: u32,
    /// How long it lasts, if it ends before its step does.
    pub duration_s: Option<f64>,
    /// Whether its pulses are decided and logged, and then withheld.
    pub is_sham: bool,
}

/// Time added to a step: the shortest of `choices_s` that covers nearly all the responses in an
/// earlier part.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pace {
    pub part: PartId,
    /// The times to choose from, shortest first.
    pub choices_s: Vec<f64>,
}

impl Step {
    /// Its wait, unless that ignores the brain.
    pub fn closed_loop_wait(&self) -> Option<Wait> {
        self.wait.filter(|wait| !wait.yoked)
    }

    pub fn flickers(&self) -> impl Iterator<Item = Modulation> {
        self.show.iter().filter_map(|element| element.flicker)
    }

    /// Whether the brain's state during it is comparable with rest.
    pub fn is_rest(&self) -> bool {
        self.sound.is_none()
            && self.show.iter().all(Element::is_scenery)
            && self.train.is_none_or(|train| train.is_sham)
    }

    /// The modulations of its light, and then that of its sound.
    pub fn modulations(&self) -> impl Iterator<Item = Modulation> {
        let sound = self.sound.and_then(|sound| sound.modulation);
        self.flickers().chain(sound)
    }

    /// The signal whose peak gives its modulations their frequency.
    pub fn peak_signal(&self) -> Option<SignalId> {
        self.modulations().find_map(|sine| sine.peak_of)
    }

    /// The signal whose phase its modulations carry on from.
    pub fn phase_signal(&self) -> Option<SignalId> {
        self.modulations().find_map(|sine| sine.phase_of)
    }

    /// Whether the brain decides anything about it.
    pub fn depends_on_brain(&self) -> bool {
        self.wait.is_some() || self.phase_signal().is_some()
    }

    /// The longest that it can last. It is infinite if only a response ends it.
    pub fn max_duration_s(&self) -> f64 {
        let added_s = self.pace.as_ref().and_then(|pace| pace.choices_s.last());
        self.duration_s.unwrap_or(f64::INFINITY) + added_s.unwrap_or(&0.0)
    }

    /// Whether it is taken, if `passes` tells how each test of an answer comes out.
    pub fn is_taken(&self, passes: impl Fn(&AnswerTest) -> bool) -> bool {
        let mut conditions = self.conditions.iter();
        conditions.all(|condition| condition.tests.iter().all(&passes) == condition.must_hold)
    }

    /// Whether its text has an answer in it: the one that is being given, or an earlier one.
    pub fn shows_answer(&self) -> bool {
        let rule = self.response.as_ref();
        self.answer_of.is_some()
            || rule.is_some_and(|rule| rule.is_typed() || rule.scale().is_some())
    }

    /// Whether it drives the brain for as long as it lasts.
    pub fn is_rhythmic(&self) -> bool {
        self.modulations().next().is_some()
    }

    /// What stays on screen after it, until the next step begins.
    pub fn scenery(&self) -> impl Iterator<Item = &Element> {
        self.show.iter().filter(|element| element.outlasts_step())
    }

    /// Its pictures and films, and then its sound clip.
    pub(super) fn assets(&self) -> impl Iterator<Item = AssetId> {
        let images = self.show.iter().filter_map(Element::image);
        images.chain(self.sound.and_then(Sound::clip))
    }

    pub fn takes_speech(&self) -> bool {
        self.response.as_ref().is_some_and(ResponseRule::is_spoken)
    }

    pub fn is_scored(&self) -> bool {
        self.response
            .as_ref()
            .is_some_and(|rule| rule.correct.is_some())
    }

    pub(crate) fn ends_on_response(&self) -> bool {
        self.response.as_ref().is_some_and(|rule| rule.ends_step)
    }

    /// How long it is likely to take, with its wait.
    pub(super) fn likely_duration_s(&self, usual_wait_s: Option<f64>) -> f64 {
        const RESPONSE_S: f64 = 1.0;
        const SLOW_RESPONSE_S: f64 = 3.0;
        const FREE_RECALL_S: f64 = 60.0;
        const SHARE_OF_TIMEOUT: f64 = 0.35;
        if self.is_pulse {
            return 0.0;
        }
        let pace_s = match &self.pace {
            Some(pace) => pace.choices_s[pace.choices_s.len() / 2],
            None => 0.0,
        };
        let mut shown_s = self.duration_s.unwrap_or(f64::INFINITY) + pace_s;
        if let Some(rule) = &self.response
            && rule.ends_step
        {
            shown_s = shown_s.min(match rule.form {
                None => RESPONSE_S,
                Some(_) if rule.takes_several() => FREE_RECALL_S,
                Some(_) => SLOW_RESPONSE_S,
            });
        }
        let wait_s = match self.wait {
            Some(wait) => usual_wait_s.unwrap_or(SHARE_OF_TIMEOUT * wait.rule.timeout_s),
            None => 0.0,
        };
        shown_s + wait_s
    }
}

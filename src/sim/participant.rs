//! The participant of a pilot, who answers the questions, and whose memory depends on the state that
//! their brain was in.

use std::collections::{HashMap, VecDeque};
use std::f64::consts::TAU;

use thetaloop_engine::Call;
use thetaloop_engine::plan::{Form, Plan, ResponseRule, Step, StepId, TrialId};
use thetaloop_formats::{Event, Source};
use thetaloop_signal::rng::Rng;
use thetaloop_stats::mean;

use super::hands::{self, Timed};
use super::responses::{Pattern, Presented, Stimulus};
use super::voice::Voice;
use super::{Effects, SimulatedBrain};

/// The share of right answers to questions that need no memory of an item, such as odd or even, or
/// that an item is new.
const ACCURACY: f64 = 0.9;
const MEDIAN_RESPONSE_S: f64 = 0.8;
/// The SD of the natural logarithm of response times.
const RESPONSE_LOG_SD: f64 = 0.3;

enum EegSource {
    Simulated(Box<SimulatedBrain>),
    Recorded(Box<dyn Source>),
}

/// When a stimulus came on.
#[derive(Clone, Copy)]
struct Onset {
    trial: TrialId,
    time_s: f64,
}

/// An attempt to recall an item, which a reminder set off before the question came.
#[derive(Clone, Copy)]
struct Recall {
    trial: TrialId,
    succeeded: bool,
}

/// A simulated participant, with simulated or recorded EEG.
pub struct Subject {
    eeg: EegSource,
    effects: Effects,
    rng: Rng,
    /// The trial in which each item was studied, by its name.
    study_trials: HashMap<String, TrialId>,
    /// The step of each trial in which its content was taken in.
    study_steps: HashMap<TrialId, StepId>,
    /// What the participant is about to do, in order.
    actions: VecDeque<Timed>,
    pub voice: Voice,
    /// For each step, the time since the stimulus before it in its trial.
    lags_s: HashMap<StepId, f64>,
    last_onset: Option<Onset>,
    /// The pattern of each item's clip, by the item's name.
    patterns: HashMap<String, Pattern>,
    last_recall: Option<Recall>,
    /// Whether this is one of a cohort, whose members' news is not printed.
    pub is_in_cohort: bool,
    /// The events of the recording, if there is one.
    pub events: Vec<Event>,
}

impl Subject {
    /// A recording does not respond to stimuli, and memory does not depend on it.
    pub fn new(recording: Option<Box<dyn Source>>, effects: Effects, seed: u64) -> Self {
        let eeg = match recording {
            Some(recording) => EegSource::Recorded(recording),
            None => EegSource::Simulated(Box::new(SimulatedBrain::with_effects(effects, seed))),
        };
        Self {
            eeg,
            effects,
            rng: Rng::named(seed, "participant"),
            study_trials: HashMap::new(),
            study_steps: HashMap::new(),
            actions: VecDeque::new(),
            voice: Voice::new(seed),
            lags_s: HashMap::new(),
            last_onset: None,
            patterns: HashMap::new(),
            last_recall: None,
            is_in_cohort: false,
            events: Vec::new(),
        }
    }

    pub fn source(&mut self) -> &mut dyn Source {
        match &mut self.eeg {
            EegSource::Simulated(brain) => &mut **brain,
            EegSource::Recorded(recording) => &mut **recording,
        }
    }

    /// Call it as each step or pulse comes on.
    pub fn see(&mut self, plan: &Plan, presented: Presented) {
        let id = presented.step;
        let step = &plan.steps[id];
        if !step.is_rest() {
            let mut stimulus = Stimulus::of(step, presented, &self.effects);
            if self.effects.pattern_uv != 0.0 && step.response.is_none() && !step.is_pulse {
                stimulus.pattern = self.pattern_of(plan, step);
            }
            if let EegSource::Simulated(brain) = &mut self.eeg {
                brain.stimulate(stimulus);
            }
        }
        if step.is_pulse {
            return;
        }
        if !step.is_rest() {
            self.note_lag(id, step.trial, presented.onset_s);
            self.note_study(plan, id);
        }
        // What was not done in time is given up.
        self.actions.clear();
        self.voice
            .words_s
            .retain(|&word_s| word_s < presented.onset_s);
        if let Some(rule) = &step.response {
            self.answer(plan, step, rule, presented.onset_s);
        }
    }

    /// The next thing that the participant has done by `now_s`.
    pub fn next_action(&mut self, now_s: f64) -> Option<Call> {
        let (_, call) = self.actions.pop_front_if(|(time_s, _)| *time_s <= now_s)?;
        Some(call)
    }

    fn answer(&mut self, plan: &Plan, step: &Step, rule: &ResponseRule, onset_s: f64) {
        if rule.takes_several() {
            self.recall_freely(plan, rule, onset_s);
            return;
        }
        let is_right = match self.recall_in(step.trial) {
            Some(recall) => recall.succeeded,
            None => self.draw_is_right(plan, step.trial),
        };
        let time_s = onset_s + self.draw_response_time_s(is_right || rule.correct.is_none());
        self.actions
            .extend(hands::answer(step, rule, is_right, time_s, &mut self.rng));
        if rule.is_spoken() {
            self.voice.words_s.push(time_s);
        }
    }

    /// Types the words that are remembered, in any order, with one that was never studied.
    fn recall_freely(&mut self, plan: &Plan, rule: &ResponseRule, mut time_s: f64) {
        const SPOKEN_WORDS: usize = 5;
        let Some(Form::Typing { accepted, .. }) = &rule.form else {
            for _ in 0..SPOKEN_WORDS {
                time_s += MEDIAN_RESPONSE_S + self.draw_response_time_s(false);
                self.voice.words_s.push(time_s);
            }
            return;
        };
        let mut words = vec![hands::intrusion(&mut self.rng)];
        for word in accepted {
            let study = word
                .studied_in
                .and_then(|trial| self.study_steps.get(&trial));
            let probability = study.map_or(ACCURACY, |&step| self.recall_probability(plan, step));
            if self.rng.fraction() < probability {
                words.push(&word.text);
            }
        }
        self.rng.shuffle(&mut words);
        // An empty line ends the list.
        words.push("");
        for word in words {
            time_s += self.draw_response_time_s(false);
            self.actions
                .extend(hands::type_word(word, time_s, &mut self.rng));
            time_s = self.actions.back().map_or(time_s, |(last_s, _)| *last_s);
        }
    }

    fn note_lag(&mut self, id: StepId, trial: TrialId, time_s: f64) {
        if let Some(cue) = self.last_onset
            && cue.trial == trial
        {
            self.lags_s.insert(id, time_s - cue.time_s);
        }
        self.last_onset = Some(Onset { trial, time_s });
    }

    /// An item is studied in its first trial: in the step that waited on the brain, or else in the
    /// last that is not a question.
    fn note_study(&mut self, plan: &Plan, id: StepId) {
        let step = &plan.steps[id];
        let is_question = step.response.as_ref().is_some_and(|rule| rule.ends_step);
        if is_question {
            return;
        }
        let studied = self.study_steps.entry(step.trial).or_insert(id);
        if plan.steps[*studied].wait.is_none() {
            *studied = id;
        }
        if let Some(item) = &plan.trials[step.trial].item {
            self.study_trials.entry(item.clone()).or_insert(step.trial);
        }
    }

    fn recall_in(&self, trial: TrialId) -> Option<Recall> {
        self.last_recall.filter(|recall| recall.trial == trial)
    }

    fn draw_is_right(&mut self, plan: &Plan, trial: TrialId) -> bool {
        let item = plan.trials[trial].item.as_ref();
        let probability = match item.and_then(|item| self.study_trials.get(item)) {
            Some(study) if *study != trial => {
                self.recall_probability(plan, self.study_steps[study])
            }
            _ => ACCURACY,
        };
        self.rng.fraction() < probability
    }

    /// A log-normal time. If `is_rhythmic`, rejection sampling multiplies its density by
    /// `1 + response_rhythm × cos(2π rhythm_hz t)`.
    fn draw_response_time_s(&mut self, is_rhythmic: bool) -> f64 {
        let depth = if is_rhythmic {
            self.effects.response_rhythm.clamp(0.0, 1.0)
        } else {
            0.0
        };
        loop {
            let time_s = MEDIAN_RESPONSE_S * (RESPONSE_LOG_SD * self.rng.normal()).exp();
            if depth == 0.0 {
                return time_s;
            }
            let weight = 1.0 + depth * (TAU * self.effects.rhythm_hz * time_s).cos();
            if (1.0 + depth) * self.rng.fraction() <= weight {
                return time_s;
            }
        }
    }

    /// The pattern of the step's own clip; or, when the step reminds the participant of a clip,
    /// that clip's.
    fn pattern_of(&mut self, plan: &Plan, step: &Step) -> Option<Pattern> {
        let trial = step.trial;
        let item = plan.trials[trial].item.as_ref()?;
        if let Some(own) = Pattern::of(plan, step) {
            return Some(*self.patterns.entry(item.clone()).or_insert(own));
        }
        let is_test = *self.study_trials.get(item)? != trial;
        if !is_test || self.recall_in(trial).is_some() {
            return None;
        }
        let mut reinstated = *self.patterns.get(item)?;
        let succeeded = self.draw_is_right(plan, trial);
        self.last_recall = Some(Recall { trial, succeeded });
        reinstated.delay_s = self.rng.between(0.4, 0.7);
        if succeeded { Some(reinstated) } else { None }
    }

    /// A logistic model:
    ///
    /// ```text
    /// logit p = memory + theta_effect × cos(theta phase - best phase)
    ///                  + entrainment_effect × synchrony
    ///                  + lag_effect × cos(2π rhythm_hz × lag)
    /// ```
    ///
    /// With a train, the cosine is the mean over its pulses.
    fn recall_probability(&self, plan: &Plan, studied_step: StepId) -> f64 {
        let effects = &self.effects;
        let mut brain_term = 0.0;
        if let EegSource::Simulated(brain) = &self.eeg
            && let Some(own) = brain.encodings(studied_step).last()
        {
            let pulses = plan
                .pulse_of(studied_step)
                .map_or(&[][..], |pulse| brain.encodings(pulse));
            let encodings = if pulses.is_empty() {
                std::slice::from_ref(own)
            } else {
                pulses
            };
            let cosines = encodings.iter().map(|encoding| {
                (encoding.theta_deg - effects.best_phase_deg)
                    .to_radians()
                    .cos()
            });
            brain_term = effects.theta_effect * mean(cosines).unwrap_or(0.0)
                + effects.entrainment_effect * own.synchrony;
        }
        let lag_term = match self.lags_s.get(&studied_step) {
            Some(lag_s) => effects.lag_effect * (TAU * effects.rhythm_hz * lag_s).cos(),
            None => 0.0,
        };
        1.0 / (1.0 + (-effects.memory - brain_term - lag_term).exp())
    }
}

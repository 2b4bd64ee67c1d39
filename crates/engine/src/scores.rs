//! How the participant is doing, for feedback, pace and the flow of the run. Only `new` allocates.

use std::ops::Range;

use crate::plan::{PartId, Plan, ResponseRule, StepId};

/// The width of a bin of response times.
const BIN_S: f64 = 0.05;
const BINS: usize = 200;
/// A pace must leave time for this share of the responses.
const SHARE_COVERED: f64 = 0.9;

/// What a step's responses came to.
#[derive(Clone, Copy, Default)]
pub struct Answer {
    /// From the step's onset to its first response. `None` if it got none.
    pub after_s: Option<f64>,
    /// Which of the step's keys or elements.
    pub choice: Option<usize>,
    /// How many responses were right.
    pub correct: u32,
}

impl Answer {
    /// How many right answers it could have had: none, if it voids its trial.
    fn points(self, rule: &ResponseRule) -> u32 {
        if rule.voids_trial(self.choice) {
            0
        } else {
            rule.points()
        }
    }

    fn bin(self) -> usize {
        let bin = self
            .after_s
            .map_or(BINS, |after_s| (after_s / BIN_S) as usize);
        bin.min(BINS - 1)
    }
}

#[derive(Clone)]
struct Score {
    /// Correct answers since the last feedback.
    correct: u32,
    /// Scored steps since the last feedback.
    scored: u32,
    /// A histogram of response times. The last bin also takes answers that never came.
    times: [u32; BINS],
}

impl Score {
    fn answers_within(&self, seconds: f64) -> f64 {
        let bins = (seconds / BIN_S).round() as usize;
        let count: u32 = self.times.iter().take(bins).sum();
        f64::from(count)
    }
}

/// The answers so far.
pub struct Scores {
    parts: Vec<Score>,
    /// The latest answer to each of the plan's steps; `None` until it has asked for one.
    answers: Vec<Option<Answer>>,
}

impl Scores {
    pub fn new(plan: &Plan) -> Self {
        let empty = Score {
            correct: 0,
            scored: 0,
            times: [0; BINS],
        };
        Self {
            parts: vec![empty; plan.parts.len()],
            answers: vec![None; plan.steps.len()],
        }
    }

    pub fn add(&mut self, plan: &Plan, id: StepId, answer: Answer) {
        let step = &plan.steps[id];
        let Some(rule) = &step.response else { return };
        self.answers[id.index()] = Some(answer);
        let points = answer.points(rule);
        if points > 0 {
            let score = &mut self.parts[plan.part_of(step.trial).index()];
            score.scored += points;
            score.correct += answer.correct;
            score.times[answer.bin()] += 1;
        }
    }

    /// Replaces the answer that was added for a step, once a response has arrived after its end.
    pub fn amend(&mut self, plan: &Plan, id: StepId, answer: Answer) {
        let step = &plan.steps[id];
        if let Some(rule) = &step.response
            && let Some(old) = self.answers[id.index()]
            && old.points(rule) > 0
        {
            let score = &mut self.parts[plan.part_of(step.trial).index()];
            score.scored = score.scored.saturating_sub(old.points(rule));
            score.correct = score.correct.saturating_sub(old.correct);
            score.times[old.bin()] -= 1;
        }
        self.add(plan, id, answer);
    }

    /// The answer to a step that is over.
    pub fn answer(&self, step: StepId) -> Option<Answer> {
        self.answers[step.index()]
    }

    /// How many answers to those steps were right, and how many could have been.
    pub fn count(&self, plan: &Plan, steps: Range<usize>) -> (u32, u32) {
        let mut correct = 0;
        let mut scored = 0;
        for id in steps.map(StepId::new) {
            if let Some(answer) = self.answer(id)
                && let Some(rule) = &plan.steps[id].response
            {
                correct += answer.correct;
                scored += answer.points(rule);
            }
        }
        (correct, scored)
    }

    /// Gives the percentage of correct answers, and starts the count again.
    pub fn take_percent(&mut self, part: PartId) -> u8 {
        let score = &mut self.parts[part.index()];
        let percent = 100.0 * f64::from(score.correct) / f64::from(score.scored.max(1));
        score.correct = 0;
        score.scored = 0;
        percent.round() as u8
    }

    /// The first of the rising `choices_s` that is long enough, or else the last.
    pub fn pace_s(&self, part: PartId, choices_s: &[f64]) -> f64 {
        let score = &self.parts[part.index()];
        let needed = SHARE_COVERED * score.answers_within(f64::INFINITY).max(1.0);
        for &choice_s in choices_s {
            if score.answers_within(choice_s) >= needed {
                return choice_s;
            }
        }
        choices_s[choices_s.len() - 1]
    }
}

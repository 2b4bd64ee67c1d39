//! Lets answers decide what comes next: which steps are left out, and which passes of a part.

use super::Engine;
use super::active_step::{ActiveStep, Stage};
use crate::plan::{AnswerTest, Outcome, StepId};
use crate::scores::Answer;
use crate::{Frame, Onset, Output, Status};

impl Engine {
    /// Whether an active step's answer can still change.
    fn is_open(&self, active: &ActiveStep, frame: Frame) -> bool {
        let transit_s = active.answer_transit_s(&self.plan.steps[active.record.step]);
        match active.stage {
            Stage::Over { off_s } => transit_s > 0.0 && frame.now_s < off_s + transit_s,
            Stage::Decided | Stage::OnScreen => transit_s > 0.0,
        }
    }

    /// Whether `next` shows, or depends on, an answer that is still to come.
    pub(super) fn awaits_answer(&self, next: StepId, frame: Frame) -> bool {
        let next = &self.plan.steps[next];
        for earlier in &self.active_steps {
            let id = earlier.record.step;
            let step = &self.plan.steps[id];
            let is_in_score =
                step.is_scored() && next.feedback == Some(self.plan.part_of(step.trial));
            let mut tests = next
                .conditions
                .iter()
                .flat_map(|condition| &condition.tests);
            let is_needed =
                is_in_score || next.answer_of == Some(id) || tests.any(|test| test.step == id);
            if is_needed && self.is_open(earlier, frame) {
                return true;
            }
        }
        false
    }

    /// The latest answer to a step, which may still be on screen.
    fn latest_answer(&self, step: StepId) -> Option<Answer> {
        let mut steps = self.active_steps.iter();
        match steps.rfind(|active| active.record.step == step) {
            Some(active) => active.record.was_shown().then(|| active.answer()),
            None => self.scores.answer(step),
        }
    }

    /// A question that was never asked passes no test.
    fn passes(&self, test: &AnswerTest) -> bool {
        let Some(answer) = self.latest_answer(test.step) else {
            return false;
        };
        let Some(rule) = &self.plan.steps[test.step].response else {
            return false;
        };
        let is_correct = answer.correct >= rule.points().max(1);
        test.outcomes.iter().any(|outcome| match *outcome {
            Outcome::Correct => is_correct,
            Outcome::Incorrect => answer.after_s.is_some() && !is_correct,
            Outcome::Unanswered => answer.after_s.is_none(),
            Outcome::Chose(choice) => answer.choice == Some(choice),
        })
    }

    /// Leaves the next step out if its conditions say so. It takes no time, but gets a record, so
    /// that every trial ends with one of its last step.
    pub(super) fn omit_if_unwanted(&mut self, next: StepId, frame: Frame) -> bool {
        if self.plan.steps[next].is_taken(|test| self.passes(test)) {
            return false;
        }
        let onset = Onset::timed(frame.light_s);
        let mut active = self.activate(next, self.sequence.pass, onset, false);
        active.record.status = Status::Omitted;
        active.stage = Stage::Over {
            off_s: active.slot_s,
        };
        self.active_steps.push_back(active);
        self.sequence.advance(frame.light_s);
        true
    }

    /// Judges each pass with a criterion that has had all its trials, and drops the passes after
    /// one that meets it. Gives `false` while that must wait for an answer.
    pub(super) fn judge_finished_passes(&mut self, frame: Frame) -> bool {
        while let Some(criterion) = self.plan.criteria.get(self.criteria_judged) {
            let next_trial = self.sequence.trial();
            if next_trial.is_some_and(|trial| trial.index() < criterion.trials.end) {
                break;
            }
            let trials = &self.plan.trials[..][criterion.trials.clone()];
            let steps = trials[0].steps.start..trials[trials.len() - 1].steps.end;
            // An answer is counted when its step ends.
            let is_uncounted = |active: &ActiveStep| {
                let id = active.record.step;
                let is_to_come = !active.is_over() || self.is_open(active, frame);
                steps.contains(&id.index()) && self.plan.steps[id].is_scored() && is_to_come
            };
            if self.active_steps.iter().any(is_uncounted) {
                return false;
            }
            self.criteria_judged += 1;
            let (correct, scored) = self.scores.count(&self.plan, steps);
            if scored == 0 {
                continue;
            }
            let is_met = f64::from(correct) + 1e-9 >= criterion.min_correct * f64::from(scored);
            if is_met {
                self.sequence.drop_trials_before(criterion.end);
            }
            self.outputs.push_back(Output::Judged {
                correct,
                scored,
                is_met,
                was_last: criterion.trials.end == criterion.end,
                time_s: frame.light_s,
            });
        }
        true
    }
}

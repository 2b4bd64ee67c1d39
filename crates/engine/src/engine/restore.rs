//! Counts what a session did before it was interrupted, as it was counted then.

use super::Engine;
use crate::scores::Answer;
use crate::{EarlierStep, Release, Resumption};

impl Engine {
    pub(super) fn restore(&mut self, resumption: &Resumption) {
        let mut last_step = None;
        for earlier in &resumption.earlier {
            if self.plan.steps[earlier.step].is_pulse {
                self.restore_pulse(earlier, last_step != Some(earlier.step));
            } else {
                self.restore_step(earlier);
            }
            last_step = Some(earlier.step);
        }
        if let Some(first) = resumption.trials.first() {
            let criteria = &self.plan.criteria;
            self.criteria_judged = criteria.partition_point(|pass| pass.trials.end < first.index());
        }
    }

    fn restore_pulse(&mut self, earlier: &EarlierStep, is_first: bool) {
        if self.plan.is_sham(earlier.step) {
            return;
        }
        if !earlier.was_yoked {
            self.train_yoke.add(is_first, earlier.wait_s.unwrap_or(0.0));
        } else if is_first {
            self.train_yoke.borrow();
        }
    }

    fn restore_step(&mut self, earlier: &EarlierStep) {
        let step = &self.plan.steps[earlier.step];
        if let Some(part) = step.feedback {
            self.scores.take_percent(part);
        }
        let mut answer = Answer::default();
        if let Some((choice, after_s)) = earlier.answer
            && let Some(rule) = &step.response
        {
            answer = Answer {
                after_s: Some(after_s),
                choice: Some(choice),
                correct: earlier
                    .correct
                    .unwrap_or((rule.judge(choice) == Some(true)).into()),
            };
        }
        self.scores.add(&self.plan, earlier.step, answer);
        if let Some(wait_s) = earlier.wait_s
            && !self.plan.trials[step.trial].sham
        {
            let release = if earlier.was_yoked {
                Release::Yoked
            } else {
                Release::State
            };
            self.yoke.add(release, wait_s);
        }
    }
}

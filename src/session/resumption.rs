//! Works out, from a session's events, where it goes on.

use std::collections::{BTreeMap, HashSet};

use thetaloop_engine::plan::{BlockId, Plan, StepId, TrialId};
use thetaloop_engine::{EarlierStep, Resumption, Status};
use thetaloop_formats::tsv::Table;

use super::rows::EventRow;

/// What the events say was done.
#[derive(Default)]
struct History<'a> {
    steps: Vec<EarlierStep>,
    /// The several answers of a step whose own row is yet to come.
    several: Vec<&'a EventRow>,
    /// By trial, the part of the session in which it was finished or skipped.
    finished: BTreeMap<TrialId, &'a str>,
    /// The items of the trials that were begun.
    seen_items: HashSet<&'a str>,
    /// The number of the last trial in the log; 0 if there is none.
    last_pass: usize,
    /// The last block that was begun.
    block: BlockId,
    /// By part of the session, the time that this block took, without holds.
    spent_s: BTreeMap<&'a str, f64>,
}

impl<'a> History<'a> {
    fn read(plan: &'a Plan, events: &'a [EventRow]) -> Result<Self, String> {
        let mut history = Self::default();
        for event in events {
            let step = event
                .step
                .ok_or("a row has no `planned_step` of this session's plan")?;
            history.add(plan, step, event);
        }
        Ok(history)
    }

    fn add(&mut self, plan: &'a Plan, step: StepId, event: &'a EventRow) {
        let trial_id = plan.steps[step].trial;
        let trial = &plan.trials[trial_id];
        let session_part = event.session_part.as_str();
        if trial.block != self.block {
            self.block = trial.block;
            self.spent_s.clear();
        }
        if let Some(&finished_in) = self.finished.get(&trial_id)
            && finished_in != session_part
        {
            self.restart_block(plan, session_part);
        }
        if let Some(pass) = event.trial {
            self.last_pass = pass;
        }
        if let Some(item) = &trial.item {
            self.seen_items.insert(item);
        }

        if !event.is_pulse {
            self.add_time(event);
        }

        if event.is_one_of_several(plan) {
            self.several.push(event);
            return;
        }
        if event.is_response() {
            if let Some(last) = self.steps.last_mut()
                && last.step == step
            {
                add_response(plan, last, event);
            }
        } else if event.is_done() {
            let mut earlier = EarlierStep {
                step,
                wait_s: event.wait_s,
                was_yoked: event.is_yoked(),
                answer: None,
                correct: None,
            };
            let is_own =
                |answer: &mut &EventRow| answer.step == event.step && answer.trial == event.trial;
            for answer in self.several.extract_if(.., is_own) {
                add_response(plan, &mut earlier, answer);
            }
            self.steps.push(earlier);
        }
        if event.status == Some(Status::Skipped) || (event.is_whole() && plan.ends_trial(step)) {
            self.finished.insert(trial_id, session_part);
        }
    }

    fn add_time(&mut self, event: &'a EventRow) {
        // A block's clock starts at its first onset, after any wait.
        let wait_s = if self.spent_s.is_empty() {
            0.0
        } else {
            event.wait_s.unwrap_or(0.0)
        };
        *self.spent_s.entry(&event.session_part).or_default() +=
            wait_s + event.duration_s.unwrap_or(0.0);
    }

    /// The block was repeated in this part of the session, so what earlier parts did of it no
    /// longer counts.
    fn restart_block(&mut self, plan: &Plan, session_part: &str) {
        let block = self.block;
        self.finished
            .retain(|&trial, &mut part| plan.trials[trial].block != block || part == session_part);
        self.steps
            .retain(|earlier| self.finished.contains_key(&plan.steps[earlier.step].trial));
        self.spent_s.retain(|&part, _| part == session_part);
    }

    /// Whether the trial's item has been seen, or its block was interrupted.
    fn has_touched(&self, plan: &Plan, trial: TrialId) -> bool {
        let trial = &plan.trials[trial];
        let item = trial.item.as_deref();
        let was_seen = item.is_some_and(|item| self.seen_items.contains(item));
        was_seen || (trial.block == self.block && self.last_pass > 0)
    }
}

fn add_response(plan: &Plan, earlier: &mut EarlierStep, event: &EventRow) {
    let (Some(rule), Some(after_s)) = (&plan.steps[earlier.step].response, event.response_time_s)
    else {
        return;
    };
    if rule.form.is_none() {
        let choice = rule
            .choices
            .iter()
            .position(|(key, _)| key.to_string() == event.key);
        earlier.answer = choice.map(|choice| (choice, after_s));
        return;
    }
    let choice = rule
        .meanings()
        .position(|meaning| Some(meaning) == event.response.as_deref());
    earlier.answer.get_or_insert((choice.unwrap_or(0), after_s));
    *earlier.correct.get_or_insert(0) += u32::from(event.correct == Some(true));
}

/// The trials that are left of the interrupted block, or with `repeat_block` all of it, and then
/// the later blocks. The error says what is wrong with the events.
pub fn resumption(plan: &Plan, events: &Table, repeat_block: bool) -> Result<Resumption, String> {
    let events = EventRow::read_all(plan, events);
    let history = History::read(plan, &events)?;
    let spent_s: f64 = history.spent_s.values().sum();
    let has_time = plan.blocks[history.block]
        .max_duration_s
        .is_none_or(|max_s| spent_s < max_s);
    let block_of = |trial: TrialId| plan.trials[trial].block;
    let block_trials = plan
        .trial_ids()
        .filter(|&trial| block_of(trial) == history.block);
    let is_unfinished = |trial: &TrialId| !history.finished.contains_key(trial);

    let mut trials = Vec::new();
    let mut block_spent_s = 0.0;
    if has_time && block_trials.clone().any(|trial| is_unfinished(&trial)) {
        if repeat_block {
            trials.extend(block_trials);
        } else {
            trials.extend(block_trials.filter(is_unfinished));
            block_spent_s = spent_s;
        }
    }
    trials.extend(
        plan.trial_ids()
            .filter(|&trial| block_of(trial) > history.block),
    );

    let mut touched = trials.clone();
    touched.retain(|&trial| history.has_touched(plan, trial));
    let will_run = |step: StepId| trials.binary_search(&plan.steps[step].trial).is_ok();
    let mut earlier = history.steps;
    earlier.retain(|earlier| !will_run(earlier.step));
    Ok(Resumption {
        trials,
        touched,
        next_pass: history.last_pass + 1,
        block_spent_s,
        earlier,
        peaks_hz: Vec::new(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::plan;

    /// Each row is a step of one second that was done: its number, and the part of the session.
    fn left_after(part_keys: &str, rows: &[(usize, u32)], repeat_block: bool) -> Resumption {
        let part = |keys: &str, name: &str| {
            format!("[[parts]]\nname = '{name}'\n{keys}\nsteps = [{{ duration_s = 1 }}]\n")
        };
        let plan = plan(&(part(part_keys, "first") + &part("", "last")));
        let mut text = "planned_step\ttrial\tsession_part\tstatus\tduration\n".to_owned();
        for (pass, (step, session_part)) in (1..).zip(rows) {
            text += &format!("{step}\t{pass}\t{session_part}\tdone\t1\n");
        }
        resumption(&plan, &Table::parse(text.as_bytes()).unwrap(), repeat_block).unwrap()
    }

    #[test]
    fn a_timed_part_keeps_its_clock_across_breaks() {
        let timed = "trials = 9\nmax_duration_s = 3";
        let left = left_after(timed, &[(1, 1), (2, 2)], false);
        assert_eq!(left.trials[0], TrialId::new(2));
        assert_eq!(left.block_spent_s, 2.0);
        assert_eq!(
            left_after(timed, &[(1, 1), (2, 2)], true).block_spent_s,
            0.0
        );
        assert_eq!(
            left_after(timed, &[(1, 1), (2, 2), (3, 2)], false).trials,
            [TrialId::new(9)]
        );
    }

    #[test]
    fn a_block_that_was_repeated_and_broken_off_again_goes_on_from_its_second_try() {
        let left = left_after("trials = 4", &[(1, 1), (2, 1), (3, 1), (1, 2)], false);
        assert_eq!(left.trials, [1, 2, 3, 4].map(TrialId::new));
        assert_eq!(left.next_pass, 5);
    }
}

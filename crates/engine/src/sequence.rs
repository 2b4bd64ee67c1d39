//! The order in which steps are taken: the plan's, until a trial is skipped or queued again. Only
//! `new` allocates.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::plan::{BlockId, OnTimeout, Plan, StepId, TrialId};
use crate::{Resumption, Status};

/// A trial that times out this often is skipped, or a dead electrode would keep the session going
/// for ever.
pub const MAX_TRIES: u8 = 3;

/// A place in the queue of trials.
#[derive(Clone, Copy)]
struct Attempt {
    trial: TrialId,
    /// Which try at the trial this is, from 1.
    number: u8,
}

/// When a block began, for its `max_duration_s`.
#[derive(Clone, Copy)]
struct BlockClock {
    block: BlockId,
    began_s: f64,
}

/// The steps that are still to come.
pub struct Sequence {
    plan: Arc<Plan>,
    /// Each trial still to finish. The first is under way.
    queue: VecDeque<Attempt>,
    /// How many steps of the first trial are taken.
    taken: usize,
    /// Counts every pass through a trial's steps, from 1.
    pub pass: usize,
    /// The clock of the block under way.
    clock: Option<BlockClock>,
    /// How much of the first block's time was spent before the session was resumed.
    spent_before_resuming_s: f64,
}

impl Sequence {
    pub fn new(plan: Arc<Plan>, resumption: Option<&Resumption>) -> Self {
        let first_try = |trial| Attempt { trial, number: 1 };
        let queue = match resumption {
            Some(resumption) => resumption.trials.iter().copied().map(first_try).collect(),
            None => plan.trial_ids().map(first_try).collect(),
        };
        Self {
            plan,
            queue,
            taken: 0,
            pass: resumption.map_or(1, |resumption| resumption.next_pass),
            clock: None,
            spent_before_resuming_s: resumption.map_or(0.0, |resumption| resumption.block_spent_s),
        }
    }

    /// The steps to come, if nothing times out.
    pub fn upcoming(&self) -> impl Iterator<Item = StepId> {
        self.queue
            .iter()
            .flat_map(|attempt| self.plan.trials[attempt.trial].step_ids())
            .filter(|&step| !self.plan.steps[step].is_pulse)
            .skip(self.taken)
    }

    pub fn next(&self) -> Option<StepId> {
        self.upcoming().next()
    }

    /// The trial that the next step belongs to.
    pub fn trial(&self) -> Option<TrialId> {
        self.queue.front().map(|attempt| attempt.trial)
    }

    pub fn is_between_trials(&self) -> bool {
        self.taken == 0
    }

    /// Drops what is left of a block whose time would be up by `time_s`. Gives `true` if that
    /// changes the next step.
    pub fn drop_expired_block(&mut self, time_s: f64) -> bool {
        let Some(BlockClock { block, began_s }) = self.clock else {
            return false;
        };
        let max_s = self.plan.blocks[block].max_duration_s;
        let has_expired = max_s.is_some_and(|max_s| time_s - began_s >= max_s);
        if !has_expired || !self.is_between_trials() {
            return false;
        }
        let trials_left = self.trials_left_in(block);
        self.queue.drain(..trials_left);
        trials_left > 0
    }

    /// Drops the trials that come before the one with that index. Call it between trials.
    pub fn drop_trials_before(&mut self, end: usize) {
        self.queue.retain(|attempt| attempt.trial.index() >= end);
    }

    /// How many trials at the front of the queue are of that block.
    fn trials_left_in(&self, block: BlockId) -> usize {
        self.queue
            .iter()
            .take_while(|attempt| self.plan.trials[attempt.trial].block == block)
            .count()
    }

    /// Leaves a hold of that length out of the block's time.
    pub fn stop_clock_for(&mut self, seconds: f64) {
        if let Some(clock) = &mut self.clock {
            clock.began_s += seconds;
        }
    }

    /// A block's clock starts with its first step, whether that is shown or left out.
    fn start_clock(&mut self, onset_s: f64) {
        let block = self.trial().map(|trial| self.plan.trials[trial].block);
        let timed_block = self.clock.map(|clock| clock.block);
        if block != timed_block {
            let began_s = onset_s - std::mem::take(&mut self.spent_before_resuming_s);
            self.clock = block.map(|block| BlockClock { block, began_s });
        }
    }

    /// Takes the next step, which begins at `onset_s`.
    pub fn advance(&mut self, onset_s: f64) {
        self.start_clock(onset_s);
        if self.next().is_some_and(|step| self.plan.ends_trial(step)) {
            self.leave_trial();
        } else {
            self.taken += 1;
        }
    }

    fn leave_trial(&mut self) -> Option<Attempt> {
        self.taken = 0;
        self.pass += 1;
        self.queue.pop_front()
    }

    /// Leaves the rest of the trial out, and says what became of it.
    pub fn abandon_trial(&mut self, on_timeout: OnTimeout, time_s: f64) -> Status {
        self.start_clock(time_s);
        if let Some(mut attempt) = self.leave_trial()
            && on_timeout == OnTimeout::Requeue
            && attempt.number < MAX_TRIES
        {
            attempt.number += 1;
            let end_of_block = self.trials_left_in(self.plan.trials[attempt.trial].block);
            self.queue.insert(end_of_block, attempt);
            Status::Requeued
        } else {
            Status::Skipped
        }
    }

    pub fn clear(&mut self) {
        self.queue.clear();
    }
}

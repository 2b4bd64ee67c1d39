//! The timing of closed-loop waits and trains, for yoked ones to borrow. Only building allocates.

use std::ops::Range;

use crate::Release;
use crate::plan::Plan;

/// The most pulses that are kept to be borrowed: more than a day's worth at 7 Hz.
const MAX_PULSES: usize = 1 << 20;

/// The closed-loop waits so far, and whose turn it is to be borrowed.
pub struct Yoke {
    waits_s: Vec<f64>,
    /// How many times a wait has been borrowed.
    borrowed: usize,
    /// Whether the waits are another session's, so that this one's are not added.
    is_lent: bool,
}

impl Yoke {
    pub fn new(plan: &Plan, max_waits: usize) -> Self {
        let waits_s = match &plan.lent {
            Some(lent) => lent.waits_s.clone(),
            None => Vec::with_capacity(max_waits),
        };
        Self {
            waits_s,
            borrowed: 0,
            is_lent: plan.lent.is_some(),
        }
    }

    /// The wait to borrow next: each in turn, so that both kinds of trial have the same waits. When
    /// they run out, it goes round again.
    pub fn next_s(&self) -> Option<f64> {
        let turn = self.borrowed.checked_rem(self.waits_s.len())?;
        Some(self.waits_s[turn])
    }

    /// Takes note of a wait that ended in an onset. One that was broken off uses up no turn.
    pub fn add(&mut self, release: Release, wait_s: f64) {
        if release == Release::Yoked {
            if !self.waits_s.is_empty() {
                self.borrowed += 1;
            }
        } else if !self.is_lent && self.waits_s.len() < self.waits_s.capacity() {
            self.waits_s.push(wait_s);
        }
    }
}

/// The closed-loop trains so far, and whose turn it is to be borrowed.
#[derive(Default)]
pub struct TrainYoke {
    /// For every pulse, the time since the one before, or since the start of its train.
    intervals_s: Vec<f64>,
    /// Each train's part of `intervals_s`. None is empty.
    trains: Vec<Range<usize>>,
    borrowed: usize,
    is_lent: bool,
}

impl TrainYoke {
    pub fn new(plan: &Plan) -> Self {
        let mut yoke = Self::default();
        let pulses = || plan.steps.iter().filter(|step| step.is_pulse);
        if let Some(lent) = &plan.lent {
            yoke.is_lent = true;
            for train_s in &lent.trains_s {
                let start = yoke.intervals_s.len();
                yoke.intervals_s.extend(train_s);
                yoke.trains.push(start..yoke.intervals_s.len());
            }
        } else if pulses().any(|pulse| pulse.closed_loop_wait().is_none()) {
            yoke.intervals_s.reserve(MAX_PULSES);
            yoke.trains.reserve(pulses().count());
        }
        yoke
    }

    /// Takes note of a closed-loop pulse.
    pub fn add(&mut self, is_first: bool, interval_s: f64) {
        let count = self.intervals_s.len();
        let is_full = count == self.intervals_s.capacity()
            || (is_first && self.trains.len() == self.trains.capacity());
        if self.is_lent || is_full {
            return;
        }
        if is_first {
            self.trains.push(count..count);
        }
        if let Some(train) = self.trains.last_mut() {
            self.intervals_s.push(interval_s);
            train.end += 1;
        }
    }

    /// Gives the number of the train to borrow, each in turn.
    pub fn borrow(&mut self) -> Option<usize> {
        let turn = self.borrowed.checked_rem(self.trains.len())?;
        self.borrowed += 1;
        Some(turn)
    }

    /// The time to a borrowed train's pulse, counted from 0. A train that runs out goes round
    /// again, but for its first interval, which is not between two pulses.
    pub fn interval_s(&self, train: usize, pulse: usize) -> Option<f64> {
        let intervals_s = &self.intervals_s[self.trains[train].clone()];
        match pulse.checked_sub(1) {
            None => intervals_s.first().copied(),
            Some(later) => Some(intervals_s[1 + later.checked_rem(intervals_s.len() - 1)?]),
        }
    }
}

//! Keeps the next trial from starting while there is a reason not to.

use super::Engine;
use crate::plan::TrialId;
use crate::{Call, Flags, Frame, Output, SignalProblem};

/// A reason to hold the run that comes from outside the engine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pause {
    CannotSave,
    Operator,
    /// The sound card is to be opened again, with a wider buffer.
    SoundCard,
}

impl Pause {
    pub const ALL: [Self; 3] = [Self::CannotSave, Self::Operator, Self::SoundCard];
}

impl Engine {
    pub fn handle_pause(&mut self, reason: Pause, is_on: bool) {
        let was_on = std::mem::replace(&mut self.pauses[reason as usize], is_on);
        if is_on != was_on {
            self.calls.push(Call::Pause { reason, is_on });
        }
    }

    /// Whether no trial is under way, and no sound is playing or on its way.
    pub fn is_idle(&self, now_s: f64) -> bool {
        self.sequence.is_between_trials()
            && self.gate.is_none()
            && self.active_steps.is_empty()
            && self.sounding_until_s < now_s
    }

    /// The calibration begins once the trial under way is over.
    pub fn handle_recalibration(&mut self) {
        self.calls.push(Call::Recalibrate);
        let Some(brain) = &self.brain else { return };
        if let Some(task) = &mut self.task
            && task.awaits_calibration
        {
            task.awaits_calibration = false;
            return;
        }
        self.must_recalibrate = true;
        if self.held_since_s.is_some() || !brain.is_calibrated() {
            self.recalibrate_if_asked();
        }
    }

    pub(super) fn recalibrate_if_asked(&mut self) {
        if self.must_recalibrate
            && let Some(brain) = &mut self.brain
        {
            self.must_recalibrate = false;
            brain.recalibrate();
        }
    }

    /// Marks a channel as bad, or as good again.
    pub fn handle_mark(&mut self, channel: usize, is_bad: bool) {
        self.calls.push(Call::Mark { channel, is_bad });
        if let Some(brain) = &mut self.brain {
            brain.mark(channel, is_bad);
        }
    }

    /// Reports a problem with the signal, and flags the trials that it affects.
    pub(super) fn monitor_signal(&mut self, now_s: f64) {
        if !self.config.has_stream || self.is_finished() {
            return;
        }
        let monitor = &mut self.signal_monitor;
        let problem_before = monitor.lasting_problem;
        let flags = monitor.update(now_s, self.brain.as_ref(), &self.config);
        if monitor.lasting_problem != problem_before {
            self.outputs.push_back(Output::SignalProblem {
                problem: monitor.lasting_problem,
                time_s: now_s,
            });
        }
        self.flag_task(flags);
        if flags.closed_loop == Flags::default() {
            return;
        }
        for active in self.active_steps.iter_mut().chain(&mut self.pulses) {
            if !active.is_over() {
                let trial = self.plan.steps[active.record.step].trial;
                active.record.flags |= flags.for_trial(&self.plan, trial);
            }
        }
        if self.gate.is_some()
            && let Some(trial) = self.sequence.trial()
        {
            self.flags_while_waiting |= flags.for_trial(&self.plan, trial);
        }
    }

    /// Begins or ends a hold, and gives whether the next trial is held back.
    pub(super) fn update_hold(&mut self, frame: Frame) -> bool {
        let must_hold = self.must_hold();
        match self.held_since_s {
            None if must_hold && frame.has_reached(self.next_due_s) => {
                self.held_since_s = Some(frame.light_s);
                self.cancel_wait();
                let by_operator = self.pauses[Pause::Operator as usize] || self.must_recalibrate;
                self.outputs.push_back(Output::Held {
                    is_held: true,
                    by_operator,
                    time_s: frame.light_s,
                });
                self.recalibrate_if_asked();
            }
            Some(since_s) if !must_hold => {
                self.held_since_s = None;
                self.sequence.stop_clock_for(frame.light_s - since_s);
                self.outputs.push_back(Output::Held {
                    is_held: false,
                    by_operator: false,
                    time_s: frame.light_s,
                });
            }
            _ => {}
        }
        must_hold
    }

    fn must_hold(&self) -> bool {
        if !self.sequence.is_between_trials() {
            return false;
        }
        let Some(trial) = self.sequence.trial() else {
            return false;
        };
        self.pauses.contains(&true) || self.must_recalibrate || self.lacks_signal(trial)
    }

    /// A signal that is there, but poor, holds only the trials that wait on it.
    fn lacks_signal(&self, trial: TrialId) -> bool {
        match self.signal_monitor.lasting_problem {
            None => false,
            Some(SignalProblem::Missing) => self.plan.needs_eeg,
            Some(_) => self.plan.waits(trial),
        }
    }
}

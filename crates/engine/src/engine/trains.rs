//! Gives a pulse on each cycle of a rhythm, while a step with a train lasts.
//!
//! A pulse is a step of the plan that is released again and again, by the same gate as any wait.
//! It is active beside the step that hosts it, and is reported as any step is.

use super::onsets::earliest_slot_s;
use super::{Engine, MAX_ACTIVE_STEPS};
use crate::gate::{Candidate, Gate};
use crate::plan::{StepId, Train, Wait};
use crate::{Frame, Onset, Release};

/// A train whose step has its onset.
pub(super) struct RunningTrain {
    pulse: StepId,
    rule: Train,
    wait: Wait,
    start_s: f64,
    /// The wait for the next cycle.
    gate: Option<Gate>,
    /// How many pulses there have been.
    count: u32,
    /// The onset of the last pulse, or else of the step.
    pub last_s: f64,
    /// How many cycles must still pass before the next pulse.
    cycles_to_pass: u32,
    /// For a yoked train: which train it borrows, if there was one.
    borrowed: Option<usize>,
    /// For a yoked train: when the last pulse was due. Frames round each onset, and that must not
    /// add up.
    last_due_s: f64,
}

impl Engine {
    pub(super) fn start_train(&mut self, host: StepId, onset_s: f64) -> Option<RunningTrain> {
        let pulse = self.plan.pulse_of(host)?;
        let wait = self.plan.steps[pulse].wait?;
        let borrowed = if wait.yoked && !self.plan.is_sham(pulse) {
            self.train_yoke.borrow()
        } else {
            None
        };
        Some(RunningTrain {
            pulse,
            rule: self.plan.steps[host].train?,
            wait,
            start_s: onset_s,
            gate: None,
            count: 0,
            last_s: onset_s,
            cycles_to_pass: 0,
            borrowed,
            last_due_s: onset_s,
        })
    }

    pub(super) fn decide_pulses(&mut self, frame: Frame) {
        for position in 0..self.active_steps.len() {
            let host = &mut self.active_steps[position];
            if host.is_over() || self.pulses.len() == MAX_ACTIVE_STEPS {
                continue;
            }
            let Some(mut train) = host.train.take() else {
                continue;
            };
            let pass = host.record.pass;
            let own_end_s = train.start_s + train.rule.duration_s.unwrap_or(f64::INFINITY);
            // A flash needs one of its step's frames.
            let end_s = own_end_s.min(host.end_s - frame.period_s / 2.0);
            if let Some(onset) = self.decide_pulse(&mut train, end_s, frame) {
                self.commit_pulse(&mut train, pass, onset);
            }
            self.active_steps[position].train = Some(train);
        }
    }

    fn decide_pulse(
        &mut self,
        train: &mut RunningTrain,
        end_s: f64,
        frame: Frame,
    ) -> Option<Onset> {
        let pulse = &self.plan.steps[train.pulse];
        let on_frame = !pulse.is_sound_alone;
        let ready_s = earliest_slot_s(pulse, on_frame, frame).max(self.sound_ready_s(
            train.pulse,
            0.0,
            frame,
        ));
        let slot_s = if on_frame {
            frame.first_at_or_after(ready_s)
        } else {
            ready_s
        };
        let earliest_s = slot_s + self.config.scan_offset_s(train.pulse);
        if slot_s < train.start_s || earliest_s >= end_s {
            return None;
        }
        let leeway_s = self.leeway_if_due(on_frame, slot_s - ready_s, frame)?;

        let brain = self.brain.as_ref()?;
        let sample_age_s = frame.now_s - brain.newest_s();
        let candidate = self.candidate(earliest_s, leeway_s, sample_age_s, frame);
        if train.gate.is_none() {
            train.gate = self.open_pulse_gate(train, candidate, frame);
        }
        let gate = train.gate.as_mut()?;
        let mut onset = gate.consider(candidate, brain, &self.config.amplifier)?;
        onset.sample_age_s = Some(sample_age_s);
        (onset.time_s < end_s).then_some(onset)
    }

    fn open_pulse_gate(
        &self,
        train: &mut RunningTrain,
        candidate: Candidate,
        frame: Frame,
    ) -> Option<Gate> {
        let brain = self.brain.as_ref()?;
        let mut wait = train.wait;
        let mut borrowed_s = None;
        if wait.yoked {
            // With nothing to borrow, it keeps the pace of the middle of the band.
            let steady_s =
                f64::from(train.rule.every) / brain.band(wait.phase?.signal)?.centre_hz();
            let interval_s = train
                .borrowed
                .and_then(|lender| self.train_yoke.interval_s(lender, train.count as usize));
            train.last_due_s += interval_s.unwrap_or(steady_s);
            // After a stall, the pulses that were missed must not come in a burst.
            if train.last_due_s < candidate.time_s - frame.period_s && train.count > 0 {
                train.last_due_s = candidate.time_s + steady_s;
            }
            borrowed_s = Some(train.last_due_s - train.last_s);
        } else if train.cycles_to_pass > 0 {
            // A cycle that gets no pulse is only counted, however uncertain it is.
            wait.rule.patience = 0.0;
            wait.rule.max_error_deg = *Wait::MAX_ERROR_LIMITS_DEG.end();
        }
        let leads_s = self.likely_leads_s(candidate.time_s, brain.newest_s(), frame.now_s);
        Some(Gate::open_for_pulse(
            wait,
            candidate,
            leads_s,
            brain,
            train.last_s,
            borrowed_s,
        ))
    }

    fn commit_pulse(&mut self, train: &mut RunningTrain, pass: usize, onset: Onset) {
        train.gate = None;
        self.last_release_s = onset.time_s;
        if train.cycles_to_pass > 0 {
            train.cycles_to_pass -= 1;
            return;
        }
        let is_sham = self.plan.is_sham(train.pulse);
        if onset.release == Release::State {
            train.cycles_to_pass = train.rule.every - 1;
            if !is_sham {
                self.train_yoke
                    .add(train.count == 0, onset.time_s - train.last_s);
            }
        }
        train.count += 1;
        train.last_s = onset.time_s;
        if !is_sham && let Some(brain) = &mut self.brain {
            brain.add_pulse(onset.time_s);
        }

        let step = &self.plan.steps[train.pulse];
        let mut pulse = self.activate(train.pulse, pass, onset, !step.is_sound_alone);
        pulse.record.pulse = Some(train.count);
        pulse.end_s += step.duration_s.unwrap_or(0.0);
        self.ask_for_outputs(&mut pulse);
        self.pulses.push_back(pulse);
    }
}

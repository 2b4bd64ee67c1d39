//! Chooses when the next step begins.

use std::ops::RangeInclusive;

use super::active_step::{ActiveStep, Stage};
use super::{Engine, MAX_ACTIVE_STEPS};
use crate::gate::{Candidate, Gate};
use crate::plan::{Sound, Step, StepId, Wait};
use crate::{Call, Flags, Frame, Onset, Rules, Status};

/// How many upcoming steps are searched for a sound that needs notice.
const MAX_LOOKAHEAD_STEPS: usize = 16;
/// A decision between frames is asked for this much before its deadline, since a thread wakes late.
pub const WAKE_ALLOWANCE_S: f64 = 0.001;
/// How often a wait for a sound alone is decided. More often would gain under half a degree.
const SOUND_DECISION_INTERVAL_S: f64 = 0.004;
/// However late its sound lags, a step's trigger needs this long.
const MIN_SOUND_NOTICE_S: f64 = 0.005;

impl Engine {
    /// `None` goes back to the protocol's lags.
    pub fn handle_personal_lag(&mut self, lag_s: Option<f64>) {
        self.calls.push(Call::PersonalLag { lag_s });
        self.personal_lag_s = lag_s;
    }

    /// The sound with the participant's own lag, if it takes one.
    pub(super) fn as_played(&self, sound: Sound) -> Sound {
        match self.personal_lag_s {
            Some(lag_s) if sound.lag_is_personal => Sound { lag_s, ..sound },
            _ => sound,
        }
    }

    /// The step to find an onset for, unless something keeps it back.
    pub(super) fn next_step(&mut self, frame: Frame) -> Option<StepId> {
        if !self.judge_finished_passes(frame) || self.update_hold(frame) {
            return None;
        }
        let has_started = self.next_due_s.is_finite();
        let start_s = self.next_due_s.max(frame.light_s) + frame.period_s / 2.0;
        if has_started && self.sequence.drop_expired_block(start_s) {
            self.cancel_wait();
            // The next block may need a signal that the last did not.
            if !self.judge_finished_passes(frame) || self.update_hold(frame) {
                return None;
            }
        }
        if self.sequence.is_between_trials() {
            let mut assets = self.plan.assets_of(self.sequence.trial()?);
            if !assets.all(|asset| self.loaded[asset.index()]) {
                if has_started && self.next_due_s <= frame.light_s {
                    self.frames_held += 1;
                }
                return None;
            }
        }
        let next = self.sequence.next()?;
        let is_full = self.active_steps.len() >= MAX_ACTIVE_STEPS;
        if is_full || self.awaits_answer(next, frame) {
            return None;
        }
        Some(next)
    }

    /// Forgets a wait that will not end in an onset, so that the next one has its own target, clock
    /// and flags.
    pub(super) fn cancel_wait(&mut self) {
        self.gate = None;
        self.flags_while_waiting = Flags::default();
    }

    /// The latest step that has an onset of its own.
    fn last_active(&self) -> Option<&ActiveStep> {
        let mut steps = self.active_steps.iter();
        steps.rfind(|active| active.record.status != Status::Omitted)
    }

    /// A sound alone need not wait for a frame. Nor need a pause after it that changes nothing on
    /// screen, so that the time from one sound to the next is exact.
    pub(super) fn starts_on_a_frame(&self, step: &Step) -> bool {
        if step.is_sound_alone {
            return false;
        }
        let Some(last) = self.last_active() else {
            return true;
        };
        let is_unseen_pause = !last.on_frame
            && step.is_rest()
            && step.wait.is_none()
            && step.show == self.plan.steps[last.record.step].show;
        !is_unseen_pause
    }

    /// An onset for the next step, if the earliest time that it could still make is the right one.
    pub(super) fn decide(&mut self, next: StepId, frame: Frame) -> Option<Onset> {
        let step = &self.plan.steps[next];
        let on_frame = self.starts_on_a_frame(step);
        let align = |time_s: f64| {
            if on_frame {
                frame.first_at_or_after(time_s)
            } else {
                time_s
            }
        };
        let earliest_s = earliest_slot_s(step, on_frame, frame);
        let sounds_ready_s = self.sounds_ready_s(earliest_s, frame);
        let ready_s = align(sounds_ready_s);
        let slot_s = align(self.due_s(step, on_frame, frame)).max(ready_s);
        let onset_s = slot_s + self.config.scan_offset_s(next);

        if let Some(wait) = step.wait
            && self.brain.is_some()
        {
            // Deciding as late as the outputs allow keeps the forecast short.
            if slot_s != ready_s {
                return None;
            }
            let leeway_s = self.leeway_if_due(on_frame, ready_s - sounds_ready_s, frame)?;
            return self.ask_gate(wait, onset_s, leeway_s, frame);
        }

        // With no forecast to spoil, a frame to spare keeps a sound on time if the next frame is
        // dropped.
        let spare_frames = if !on_frame {
            2.0
        } else if ready_s > frame.light_s {
            1.5
        } else {
            0.0
        };
        if slot_s <= ready_s + spare_frames * frame.period_s {
            Some(Onset::timed(onset_s))
        } else {
            None
        }
    }

    /// The leeway of a wait's earliest slot, which leaves the sound `spare_s` more than it needs.
    /// `None` if that slot can be decided later.
    pub(super) fn leeway_if_due(
        &mut self,
        on_frame: bool,
        spare_s: f64,
        frame: Frame,
    ) -> Option<f64> {
        if !on_frame {
            return Some(self.plan_next_sound_decision(frame) / 2.0);
        }
        let deadline_s = frame.now_s + spare_s - WAKE_ALLOWANCE_S;
        if deadline_s >= frame.free_from_s {
            self.decide_again_by(deadline_s);
            return None;
        }
        Some(0.0)
    }

    fn decide_again_by(&mut self, time_s: f64) {
        self.decision_due_s = Some(
            self.decision_due_s
                .map_or(time_s, |due_s| due_s.min(time_s)),
        );
    }

    /// Asks to decide on a sound alone again soon. Gives the span of onsets that cannot wait for
    /// that.
    fn plan_next_sound_decision(&mut self, frame: Frame) -> f64 {
        let next_s = frame
            .free_from_s
            .max(frame.now_s + SOUND_DECISION_INTERVAL_S);
        let span_s = next_s - frame.now_s + WAKE_ALLOWANCE_S;
        if span_s >= frame.period_s {
            return frame.period_s;
        }
        self.decide_again_by(next_s);
        span_s
    }

    /// The earliest slot that the steps before it leave for a step.
    fn due_s(&self, step: &Step, on_frame: bool, frame: Frame) -> f64 {
        let half_frame_s = frame.period_s / 2.0;
        let after_last_s = match self.last_active() {
            Some(last) => last.slot_s + half_frame_s,
            None => f64::NEG_INFINITY,
        };
        if on_frame || step.wait.is_some() {
            after_last_s.max(self.next_due_s - half_frame_s)
        } else {
            after_last_s.max(self.next_due_s)
        }
    }

    /// Offers the wait an onset from `earliest_s` to twice `leeway_s` after it. A step that starts on
    /// a frame has no leeway.
    pub(super) fn ask_gate(
        &mut self,
        wait: Wait,
        earliest_s: f64,
        leeway_s: f64,
        frame: Frame,
    ) -> Option<Onset> {
        let brain = self.brain.as_ref()?;
        let sample_age_s = frame.now_s - brain.newest_s();
        let candidate = self.candidate(earliest_s, leeway_s, sample_age_s, frame);
        let borrowed_s = if wait.yoked {
            // With nothing to borrow, every closed-loop wait so far has run out or been cut.
            Some(self.yoke.next_s().unwrap_or(wait.rule.timeout_s))
        } else {
            None
        };
        if self.gate.is_none() {
            let leads_s = self.likely_leads_s(candidate.time_s, brain.newest_s(), frame.now_s);
            self.gate = Some(Gate::open(wait, candidate, leads_s, brain, borrowed_s));
        }
        let gate = self.gate.as_mut()?;
        let mut onset = gate.consider(candidate, brain, &self.config.amplifier)?;
        onset.sample_age_s = Some(sample_age_s);
        Some(onset)
    }

    pub(super) fn candidate(
        &self,
        earliest_s: f64,
        leeway_s: f64,
        sample_age_s: f64,
        frame: Frame,
    ) -> Candidate {
        Candidate {
            time_s: earliest_s + leeway_s,
            leeway_s,
            period_s: frame.period_s,
            fresh: self.config.is_fresh(sample_age_s),
            at_rest: !self.has_undrawn_stimulus(),
            last_release_s: self.last_release_s,
        }
    }

    /// How far ahead of the newest sample the onsets of a wait will be, if the first is `onset_s`.
    pub(super) fn likely_leads_s(
        &self,
        onset_s: f64,
        newest_s: f64,
        now_s: f64,
    ) -> RangeInclusive<f64> {
        if self.config.rules >= Rules::V2
            && let Some(ages_s) = self.signal_monitor.arrivals.burst_ages_s()
        {
            let notice_s = onset_s - now_s;
            return notice_s + ages_s.start()..=notice_s + ages_s.end();
        }
        onset_s - newest_s..=onset_s - newest_s
    }

    /// The brain is told of a stimulus only when it is drawn.
    fn has_undrawn_stimulus(&self) -> bool {
        self.active_steps.iter().any(|active| {
            active.stage == Stage::Decided && !self.plan.steps[active.record.step].is_rest()
        })
    }

    /// The first slot from `earliest_s` on that leaves time for the next step's sound, and for the
    /// sounds of steps that follow it closely.
    fn sounds_ready_s(&self, earliest_s: f64, frame: Frame) -> f64 {
        let mut ready_s = earliest_s;
        let mut after_next_s = 0.0;
        for id in self.sequence.upcoming().take(MAX_LOOKAHEAD_STEPS) {
            let step = &self.plan.steps[id];
            ready_s = ready_s.max(self.sound_ready_s(id, after_next_s, frame));
            after_next_s += step.duration_s.unwrap_or(f64::INFINITY).max(frame.period_s);
        }
        ready_s
    }

    /// The first slot that leaves time for the sound of a step that comes `later_s` after it.
    pub(super) fn sound_ready_s(&self, id: StepId, later_s: f64, frame: Frame) -> f64 {
        let step = &self.plan.steps[id];
        let Some(sound) = step.sound.or(step.withheld_sound) else {
            return f64::NEG_INFINITY;
        };
        let lag_s = self.as_played(sound).lag_s;
        frame.earliest_sound_s - lag_s - later_s - self.config.scan_offset_s(id)
    }
}

/// The earliest slot for a step, whatever its sound needs.
pub(super) fn earliest_slot_s(step: &Step, on_frame: bool, frame: Frame) -> f64 {
    if !on_frame && step.wait.is_some() && frame.free_from_s.is_finite() {
        // It changes nothing on screen, so it need not wait for the frame's light.
        frame.now_s + MIN_SOUND_NOTICE_S
    } else {
        frame.light_s
    }
}

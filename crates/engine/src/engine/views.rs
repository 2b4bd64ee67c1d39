//! Puts active steps on screen and takes them off, frame by frame.

use super::Engine;
use super::active_step::{ActiveStep, Stage};
use crate::{EngineConfig, Frame, Output, StepState, View};

/// How long a photodiode's patch and a pixel code stay on: enough for a slow panel to reach white.
pub const ONSET_SIGNAL_S: f64 = 0.045;
/// What the trigger thread needs to send a code on time.
const MIN_TRIGGER_NOTICE_S: f64 = 0.003;

impl Engine {
    /// Moves on to what this frame shows. Every step gets at least one frame, even after a stall.
    pub(super) fn advance(&mut self, frame: Frame) -> View {
        let has_pulse = self.advance_pulses(frame);
        let Some(position) = self.first_unfinished(0) else {
            return self.idle_view();
        };
        if self.is_due_to_end(position, frame) {
            self.end_step(position, frame);
        }

        let Some(position) = self.first_unfinished(position) else {
            return self.idle_view();
        };
        let active = &self.active_steps[position];
        if active.stage == Stage::Decided {
            if !frame.has_reached(active.slot_s) {
                return self.idle;
            }
            self.begin_step(position, frame);
        }

        let scale_value = self.scale_value_shown(&self.active_steps[position]);
        let active = &mut self.active_steps[position];
        let first_light_s = *active.first_light_s.get_or_insert(frame.light_s);
        let since_first_s = frame.light_s - first_light_s;
        // A step's last frame is left dark, or the next step's signal would run on from it.
        let is_last = frame.has_reached(active.end_s - frame.period_s);
        View::Step {
            index: active.record.step,
            elapsed_s: frame.light_s - active.slot_s,
            just_began: since_first_s == 0.0 || (since_first_s < ONSET_SIGNAL_S && !is_last),
            state: StepState {
                score: active.record.score,
                tuning: active.record.tuning,
                scale_value,
                has_pulse: has_pulse && active.train.is_some(),
            },
        }
    }

    /// Begins and ends pulses. Gives whether one is on.
    fn advance_pulses(&mut self, frame: Frame) -> bool {
        let mut has_pulse = false;
        for position in 0..self.pulses.len() {
            let pulse = &mut self.pulses[position];
            if pulse.stage == Stage::OnScreen && frame.has_reached(pulse.end_s) {
                pulse.stage = Stage::Over {
                    off_s: if pulse.on_frame {
                        frame.light_s
                    } else {
                        pulse.end_s
                    },
                };
                let sound_end_s = pulse.sound_end_s(&self.plan.steps[pulse.record.step]);
                self.sounding_until_s = self.sounding_until_s.max(sound_end_s);
            } else if pulse.stage == Stage::Decided && frame.has_reached(pulse.slot_s) {
                pulse.stage = Stage::OnScreen;
                self.outputs
                    .extend(early_trigger(pulse, &self.config, frame));
            }
            has_pulse |= pulse.stage == Stage::OnScreen;
        }
        has_pulse
    }

    /// The position of the first active step, from `from` on, that is not over.
    fn first_unfinished(&self, from: usize) -> Option<usize> {
        (from..self.active_steps.len()).find(|&position| !self.active_steps[position].is_over())
    }

    fn is_due_to_end(&self, position: usize, frame: Frame) -> bool {
        let active = &self.active_steps[position];
        let next_is_due = self
            .first_unfinished(position + 1)
            .is_some_and(|next| frame.has_reached(self.active_steps[next].slot_s));
        active.stage == Stage::OnScreen && (frame.has_reached(active.end_s) || next_is_due)
    }

    fn begin_step(&mut self, position: usize, frame: Frame) {
        self.recall_answer_to_show(position);
        let active = &mut self.active_steps[position];
        let id = active.record.step;
        let step = &self.plan.steps[id];
        let onset_s = active.record.onset.time_s;
        active.stage = Stage::OnScreen;
        if let Some(part) = step.feedback {
            active.record.score = Some(self.scores.take_percent(part));
        }
        self.outputs
            .extend(early_trigger(active, &self.config, frame));
        if let Some(brain) = &mut self.brain
            && !step.is_rest()
        {
            brain.begin_stimulus(onset_s, step.is_rhythmic());
        }
    }

    fn end_step(&mut self, position: usize, frame: Frame) {
        self.keep_unconfirmed_text(position);
        let active = &mut self.active_steps[position];
        let id = active.record.step;
        let step = &self.plan.steps[id];
        active.stage = Stage::Over {
            off_s: frame.light_s,
        };
        self.idle = View::after(&self.plan, id);
        self.scores.add(&self.plan, id, active.answer());
        let sound_end_s = active.sound_end_s(step);
        self.sounding_until_s = self.sounding_until_s.max(sound_end_s);
        if let Some(brain) = &mut self.brain
            && !step.is_rest()
        {
            brain.end_stimulus(frame.light_s.max(sound_end_s));
        }
    }

    /// What is on screen when no step is active. A blank screen would look like a crash to someone
    /// who is kept waiting.
    fn idle_view(&self) -> View {
        if self.held_since_s.is_some() && self.idle == View::Blank {
            View::Fixation
        } else {
            self.idle
        }
    }
}

/// Where the light leaves time for it, a trigger waits to hear that its frame was not dropped.
/// Otherwise it is asked for as the frame is drawn.
fn early_trigger(active: &mut ActiveStep, config: &EngineConfig, frame: Frame) -> Option<Output> {
    let step = active.record.step;
    let notice_s = config.trigger_notice_s? + config.scan_offset_s(step);
    if !active.owes_trigger || notice_s >= MIN_TRIGGER_NOTICE_S {
        return None;
    }
    active.owes_trigger = false;
    let at_s = active.record.onset.time_s + frame.light_s - active.slot_s;
    Some(Output::Trigger { step, at_s })
}

//! What the sound card and the trigger box say became of the engine's outputs. It corrects the
//! record, and flags it.

use super::Engine;
use super::active_step::{ActiveStep, Stage};
use crate::plan::StepId;
use crate::{Call, Flag, RequestId};

/// A dropout, or the fate of a trigger or a frame, is reported within this time.
pub(super) const MAX_REPORT_DELAY_S: f64 = 0.15;
/// After a dropout, the sound card's clock is not known well for this long.
const UNSETTLED_S: f64 = 1.0;

impl Engine {
    /// A later report corrects the first, unless it was a dropout that moved the sound.
    pub fn handle_sound_start(&mut self, step: StepId, late_s: f64) {
        self.calls.push(Call::SoundStart { step, late_s });
        // A train has the same step active many times over, and its sounds start in order.
        let unreported = self
            .pulses
            .iter_mut()
            .find(|pulse| pulse.record.step == step && pulse.record.sound_late_s.is_none());
        if let Some(pulse) = unreported {
            pulse.record.sound_late_s = Some(late_s);
            return;
        }
        let Some(active) = self.latest_active(step) else {
            return;
        };
        let record = &mut active.record;
        if record.sound_late_s.is_none() || !record.flags.has(Flag::SoundDropout) {
            record.sound_late_s = Some(late_s);
        }
    }

    /// The sound card had an underrun at `at_s`. A sound that outlasts its step is put down to the
    /// step that is on screen.
    pub fn handle_sound_dropout(&mut self, at_s: f64) {
        self.calls.push(Call::SoundDropout { at_s });
        self.sound_unsettled_until_s = at_s + UNSETTLED_S;
        let earlier_sound_lingers = self.sounding_until_s + MAX_REPORT_DELAY_S >= at_s;
        for active in self.active_steps.iter_mut().chain(&mut self.pulses) {
            let step = &self.plan.steps[active.record.step];
            let hit_own_sound =
                step.sound.is_some() && active.sound_end_s(step) + MAX_REPORT_DELAY_S >= at_s;
            let hit_earlier_sound = earlier_sound_lingers && active.stage == Stage::OnScreen;
            let flags = &mut active.record.flags;
            flags.raise_if(Flag::SoundDropout, hit_own_sound || hit_earlier_sound);
        }
    }

    /// `sent_s` is when the code reached the box's pins. A task's mark has no step yet, so `step`
    /// is then the number of its request.
    pub fn handle_trigger_sent(&mut self, step: StepId, sent_s: f64) {
        self.calls.push(Call::TriggerSent { step, sent_s });
        if let Some(task) = &mut self.task {
            task.records.note_trigger(RequestId(step.index()), sent_s);
        }
        let distance_s = |pulse: &ActiveStep| (pulse.record.onset.time_s - sent_s).abs();
        let nearest_pulse = self
            .pulses
            .iter_mut()
            .filter(|pulse| pulse.record.step == step && pulse.trigger_s.is_none())
            .min_by(|a, b| distance_s(a).total_cmp(&distance_s(b)));
        if let Some(pulse) = nearest_pulse {
            pulse.trigger_s = Some(sent_s);
        } else if let Some(active) = self.latest_active(step) {
            active.trigger_s = Some(sent_s);
        }
    }

    /// A step of a trial that was queued again can be active twice.
    fn latest_active(&mut self, step: StepId) -> Option<&mut ActiveStep> {
        self.active_steps
            .iter_mut()
            .chain(&mut self.pulses)
            .rfind(|active| active.record.step == step)
    }
}

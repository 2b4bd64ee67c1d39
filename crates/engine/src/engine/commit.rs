//! Makes a step active once it has an onset, and asks for the outputs that need notice.

use super::Engine;
use super::active_step::{ActiveStep, Stage};
use crate::gate::forecast_at_scalp;
use crate::plan::{OnTimeout, StepId, TrialId};
use crate::{Flag, Frame, Onset, Output, Release, Shown};

impl Engine {
    pub(super) fn commit(&mut self, id: StepId, onset: Onset, frame: Frame) {
        let step = &self.plan.steps[id];
        let mut active = self.activate(id, self.sequence.pass, onset, self.starts_on_a_frame(step));
        active.record.flags |= std::mem::take(&mut self.flags_while_waiting);
        if let Some(wait) = step.wait
            && onset.release == Release::Timeout
            && wait.on_timeout != OnTimeout::Show
        {
            active.record.status = self.sequence.abandon_trial(wait.on_timeout, onset.time_s);
            active.stage = Stage::Over {
                off_s: active.slot_s,
            };
        } else {
            self.tune(&mut active.record, frame);
            self.schedule(&mut active);
        }
        self.next_due_s = active.end_s;
        self.gate = None;
        self.active_steps.push_back(active);
    }

    /// A step or a pulse that has just been given its onset.
    pub(super) fn activate(
        &self,
        id: StepId,
        pass: usize,
        onset: Onset,
        on_frame: bool,
    ) -> ActiveStep {
        let step = &self.plan.steps[id];
        let mut record = Shown::new(id, pass, onset);
        if let Some(sound) = step.sound {
            record.sound_lag_s = self.as_played(sound).lag_s;
        }
        let is_touched = self.is_touched_by_interruption(step.trial);
        record.flags.raise_if(Flag::Resumed, is_touched);
        let slot_s = onset.time_s - self.config.scan_offset_s(id);
        let mut active = ActiveStep::new(record, slot_s, on_frame);
        active.owes_trigger = on_frame && self.has_trigger(id);
        active
    }

    /// Takes from the brain whatever the step's modulations ask for.
    fn tune(&self, record: &mut Shown, frame: Frame) {
        let Some(brain) = &self.brain else { return };
        let step = &self.plan.steps[record.step];
        if let Some(signal) = step.peak_signal() {
            // A session that was resumed keeps the frequency that it began with.
            let resumption = self.config.resumption.as_ref();
            let earlier = resumption.and_then(|resumption| resumption.peaks_hz.get(signal.index()));
            record.tuning.peak_hz = earlier.copied().unwrap_or(brain.peak_hz(signal));
        }
        let Some(signal) = step.phase_signal() else {
            return;
        };
        let onset = &mut record.onset;
        let sample_age_s = frame.now_s - brain.newest_s();
        let mut forecast = None;
        if self.config.is_fresh(sample_age_s) {
            forecast = forecast_at_scalp(brain, &self.config.amplifier, signal, onset.time_s);
        }
        record.tuning.phase_deg = forecast.map(|forecast| forecast.phase_deg);
        let is_sound = forecast.is_some_and(|forecast| forecast.artifact.is_none());
        record.flags.raise_if(Flag::NoForecast, !is_sound);
        if onset.forecast.is_none() {
            onset.forecast = forecast;
            onset.lead_s = Some(onset.time_s - brain.newest_s());
            onset.sample_age_s = Some(sample_age_s);
            onset.model = brain.model();
        }
    }

    /// Sets the end of a step that will be shown, and starts its train.
    fn schedule(&mut self, active: &mut ActiveStep) {
        let id = active.record.step;
        let onset = active.record.onset;
        let step = &self.plan.steps[id];
        self.sequence.advance(onset.time_s);
        if let Some(wait_s) = onset.wait_s {
            self.last_release_s = onset.time_s;
            if !self.plan.trials[step.trial].sham {
                self.yoke.add(onset.release, wait_s);
            }
        }

        let pace_s = match &step.pace {
            Some(pace) => self.scores.pace_s(pace.part, &pace.choices_s),
            None => 0.0,
        };
        active.end_s = active.slot_s + step.duration_s.unwrap_or(f64::INFINITY) + pace_s;
        active.train = self.start_train(id, onset.time_s);
        self.ask_for_outputs(active);
    }

    /// Asks for the sound of a step or a pulse. One that starts between frames has no frame to wait
    /// for, so its trigger is asked for too.
    pub(super) fn ask_for_outputs(&mut self, active: &mut ActiveStep) {
        let id = active.record.step;
        let onset_s = active.record.onset.time_s;
        let step = &self.plan.steps[id];
        active.artefact_watch = step.wait.and_then(|wait| self.artefact_watch(wait));
        if let Some(sound) = step.sound {
            let mut sound = self.as_played(sound);
            sound.modulation = sound
                .modulation
                .map(|sine| sine.tuned(active.record.tuning));
            let start_s = onset_s + sound.lag_s;
            self.outputs.push_back(Output::Play {
                step: id,
                sound,
                start_s,
            });
            let is_unsettled = start_s < self.sound_unsettled_until_s;
            let flags = &mut active.record.flags;
            flags.raise_if(Flag::SoundDropout, is_unsettled);
        }
        if self.has_trigger(id) && !active.on_frame {
            self.outputs.push_back(Output::Trigger {
                step: id,
                at_s: onset_s,
            });
        }
    }

    fn is_touched_by_interruption(&self, trial: TrialId) -> bool {
        let resumption = self.config.resumption.as_ref();
        resumption.is_some_and(|resumption| resumption.touched.binary_search(&trial).is_ok())
    }
}

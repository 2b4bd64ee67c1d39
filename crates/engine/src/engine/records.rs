//! Sends out each step's record, in order, once nothing more can change it.

use super::active_step::{ActiveStep, Stage};
use super::devices::MAX_REPORT_DELAY_S;
use super::{Engine, MAX_ACTIVE_STEPS};
use crate::{Flag, Frame, OnsetSource, Output, Shown, Status};

/// A sound, a trigger or a frame is on time within this.
pub(super) const TOLERANCE_S: f64 = 0.001;

impl Engine {
    pub(super) fn report_settled_steps(&mut self, frame: Frame) {
        self.report_within_oldest(frame.now_s);
        while let Some(oldest) = self.active_steps.front()
            && let Stage::Over { off_s } = oldest.stage
            && self.oldest_pulse().is_none()
            && self.settled_s(oldest, off_s) <= frame.now_s
            && off_s < frame.light_s
            && !self.awaits_last_sound(frame)
            && !self.awaits_signal(oldest)
        {
            self.report_oldest(off_s);
            self.report_within_oldest(frame.now_s);
        }
    }

    /// A step's pulses and its several answers go out as they come, since it may last for minutes.
    fn report_within_oldest(&mut self, now_s: f64) {
        while let Some(pulse) = self.oldest_pulse()
            && let Stage::Over { off_s } = pulse.stage
            && self.settled_s(pulse, off_s) <= now_s
            && (pulse.artefact_watch.is_none() || self.pulses.len() > MAX_ACTIVE_STEPS / 2)
        {
            self.report_pulse(off_s);
        }
        self.report_answers();
    }

    /// The first unreported pulse, if it is of the oldest step.
    fn oldest_pulse(&self) -> Option<&ActiveStep> {
        let oldest = &self.active_steps.front()?.record;
        self.pulses.front().filter(|pulse| {
            pulse.record.pass == oldest.pass
                && self.plan.host_of(pulse.record.step) == Some(oldest.step)
        })
    }

    fn report_pulse(&mut self, off_s: f64) {
        if let Some(pulse) = self.pulses.pop_front()
            && (pulse.has_begun || pulse.record.sound_late_s.is_some() || pulse.trigger_s.is_some())
        {
            let record = self.final_record(pulse, off_s);
            self.outputs.push_back(Output::Shown(record));
        }
    }

    fn report_answers(&mut self) {
        let Some(oldest) = self.active_steps.front() else {
            return;
        };
        let record = &oldest.record;
        let is_own = |answer: &mut Shown| answer.step == record.step && answer.pass == record.pass;
        while let Some(mut answer) = self.answers.pop_front_if(is_own) {
            answer.onset = record.onset;
            self.outputs.push_back(Output::Answered(answer));
        }
    }

    /// Reports the steps that have begun, cutting them off at `stop_s`, and forgets the others.
    pub(super) fn report_begun_steps(&mut self, stop_s: f64) {
        for position in 0..self.active_steps.len() {
            self.keep_unconfirmed_text(position);
        }
        loop {
            while let Some(pulse) = self.oldest_pulse() {
                let off_s = pulse.end_s.min(stop_s);
                self.report_pulse(off_s);
            }
            self.report_answers();
            let Some(oldest) = self.active_steps.front() else {
                break;
            };
            // A step's sound can lead its light.
            let has_sounded = oldest.record.sound_late_s.is_some();
            match oldest.stage {
                Stage::Over { off_s } => self.report_oldest(off_s),
                _ if oldest.has_begun || has_sounded => self.report_oldest(stop_s),
                _ => self.active_steps.clear(),
            }
        }
        self.pulses.clear();
    }

    /// The run is not over until its last sound is, so its last step stays active until then.
    fn awaits_last_sound(&self, frame: Frame) -> bool {
        let has_more_steps = self.active_steps.len() > 1 || self.sequence.next().is_some();
        let is_silent = self.sounding_until_s <= frame.now_s;
        !has_more_steps && !is_silent
    }

    /// Very short steps queue up behind one that is watched, and must not use up the room for more.
    fn awaits_signal(&self, active: &ActiveStep) -> bool {
        active.artefact_watch.is_some() && self.active_steps.len() < MAX_ACTIVE_STEPS / 2
    }

    /// When no more keys or device reports can arrive for a step that ended at `off_s`.
    fn settled_s(&self, active: &ActiveStep, off_s: f64) -> f64 {
        let id = active.record.step;
        let step = &self.plan.steps[id];
        let key_s = active.answer_transit_s(step);
        let trigger_s = if self.has_trigger(id) && active.trigger_s.is_none() {
            MAX_REPORT_DELAY_S
        } else {
            0.0
        };
        let sound_settled_s = if step.sound.is_some() {
            active.sound_end_s(step).min(off_s) + MAX_REPORT_DELAY_S
        } else {
            off_s
        };
        let frame_settled_s = match active.first_frame {
            Some(first) if first.awaits_report => first.light_s + MAX_REPORT_DELAY_S,
            _ => off_s,
        };
        (off_s + key_s.max(trigger_s))
            .max(sound_settled_s)
            .max(frame_settled_s)
    }

    fn report_oldest(&mut self, off_s: f64) {
        if let Some(oldest) = self.active_steps.pop_front() {
            let mut record = self.final_record(oldest, off_s);
            if record.status == Status::Omitted {
                record.onset.time_s = self.last_off_s.unwrap_or(off_s);
            } else {
                self.last_off_s = Some(off_s);
            }
            self.outputs.push_back(Output::Shown(record));
        }
    }

    /// Counts everything from the onset as it really was.
    fn final_record(&self, active: ActiveStep, off_s: f64) -> Shown {
        let mut record = active.record;
        if !active.is_over() {
            record.status = Status::Interrupted;
        }
        record.duration_s = (off_s - active.slot_s - active.slip_s).max(0.0);
        record.sound_late_s = record.sound_late_s.map(|late_s| late_s - active.slip_s);
        record.trigger_late_s = active.trigger_s.map(|sent_s| sent_s - record.onset.time_s);

        let lacks_trigger =
            record.was_shown() && self.has_trigger(record.step) && active.trigger_s.is_none();
        let is_in_doubt = record.onset_source == Some(OnsetSource::SwapChain)
            && active.first_frame.is_some_and(|first| first.is_in_doubt);
        let flags = &mut record.flags;
        flags.raise_if(Flag::DoubtfulOnset, is_in_doubt);
        flags.raise_if(Flag::DroppedFrame, record.dropped_frames > 0);
        flags.raise_if(Flag::LateSound, is_mistimed(record.sound_late_s));
        flags.raise_if(Flag::LateTrigger, is_mistimed(record.trigger_late_s));
        flags.raise_if(Flag::NoTrigger, lacks_trigger);
        record
    }
}

fn is_mistimed(late_s: Option<f64>) -> bool {
    late_s.is_some_and(|late_s| late_s.abs() > TOLERANCE_S)
}

//! What became of each frame. The swap chain tells at once, and may be wrong. The graphics driver,
//! where it tells at all, does so a frame or two later, and has the last word.

use std::collections::VecDeque;

use super::Engine;
use super::active_step::{ActiveStep, FirstFrame, Stage};
use super::records::TOLERANCE_S;
use crate::{Call, Flag, Flip, Frame, FrameReport, OnsetSource, Output};

impl Engine {
    pub fn handle_frame_shown(&mut self, flip: Flip) {
        self.calls.push(Call::FrameShown(flip));
        let Some(frame) = self.last_frame else { return };
        let ended_here = Stage::Over {
            off_s: frame.light_s,
        };
        for active in self.active_steps.iter_mut().chain(&mut self.pulses) {
            if let Some(first) = &mut active.first_frame {
                first.frames_ago += 1;
                first.is_in_doubt |= first.frames_ago < flip.frames_in_doubt.into();
            }
            if active.stage == Stage::OnScreen {
                if active.has_begun {
                    active.record.dropped_frames += flip.dropped;
                } else {
                    confirm_onset(active, frame, flip, self.config.has_frame_reports);
                    announce(active, &mut self.outputs);
                    if active.on_frame && active.record.onset.wait_s.is_some() {
                        self.last_release_s = self.last_release_s.max(active.record.onset.time_s);
                    }
                }
            } else if active.stage == ended_here && active.has_begun {
                active.record.dropped_frames += flip.dropped;
                let slip_s = frame.round_to_frames(flip.light_s - frame.light_s);
                active.stage = Stage::Over {
                    off_s: frame.light_s + slip_s,
                };
            }
        }
    }

    /// Reports come in the order of their frames, and some frames get none.
    pub fn handle_frame_report(&mut self, report: FrameReport) {
        let Some(frame) = self.last_frame else { return };
        let mut has_mattered = false;
        for active in self.active_steps.iter_mut().chain(&mut self.pulses) {
            let Some(first) = &mut active.first_frame else {
                continue;
            };
            if !first.awaits_report || first.frames_ago < report.frames_ago {
                continue;
            }
            has_mattered = true;
            first.awaits_report = false;
            match report.late_s {
                Some(late_s) if first.frames_ago == report.frames_ago => {
                    let light_s = first.light_s + late_s;
                    adopt_driver_time(active, light_s, frame.period_s);
                    if active.record.onset.wait_s.is_some() {
                        self.last_release_s = self.last_release_s.max(active.record.onset.time_s);
                    }
                }
                // The step's own frame got no report. Whatever put this one out may have begun
                // with it.
                Some(late_s) => first.is_in_doubt |= late_s.abs() > TOLERANCE_S,
                None => first.is_in_doubt = true,
            }
        }
        // The journal would grow by half if it kept every report.
        if has_mattered {
            self.calls.push(Call::FrameReported(report));
        }
    }
}

/// Moves a step's onset to when its first frame really went out.
fn confirm_onset(active: &mut ActiveStep, frame: Frame, flip: Flip, awaits_report: bool) {
    active.has_begun = true;
    if !active.on_frame {
        return;
    }
    let slip_s = frame.round_to_frames(flip.light_s - active.slot_s);
    let late_s = flip.observed_s - active.slot_s;
    let is_late = slip_s != 0.0 || late_s.abs() > frame.period_s / 2.0;
    active.slip_s = slip_s;
    active.first_frame = Some(FirstFrame {
        frames_ago: 0,
        light_s: flip.light_s,
        is_in_doubt: flip.frames_in_doubt > 0,
        awaits_report,
    });
    let record = &mut active.record;
    record.frame_late_s = Some(late_s);
    record.onset_source = Some(OnsetSource::SwapChain);
    record.flags.raise_if(Flag::LateOnset, is_late);
    record.onset.time_s += slip_s;
}

/// Says that a step has begun, and asks for its trigger if that was waiting to hear so.
fn announce(active: &mut ActiveStep, outputs: &mut VecDeque<Output>) {
    let record = &active.record;
    outputs.push_back(Output::Began {
        step: record.step,
        onset_s: record.onset.time_s,
        centre_s: active.slot_s + active.slip_s,
        sound_lag_s: record.sound_lag_s,
        pass: record.pass,
        tuning: record.tuning,
    });
    if active.owes_trigger {
        active.owes_trigger = false;
        outputs.push_back(Output::Trigger {
            step: record.step,
            at_s: record.onset.time_s,
        });
    }
}

/// Within the tolerance, the onset stays where it is, since its sound and trigger were timed by it.
fn adopt_driver_time(active: &mut ActiveStep, light_s: f64, period_s: f64) {
    let late_s = light_s - active.slot_s;
    let record = &mut active.record;
    record.onset_source = Some(OnsetSource::Driver);
    record.frame_late_s = Some(late_s);
    let is_late = late_s.abs() > period_s / 2.0;
    record.flags.raise_if(Flag::LateOnset, is_late);
    if (late_s - active.slip_s).abs() > TOLERANCE_S {
        record.moved_s = late_s - active.slip_s;
        record.onset.time_s += record.moved_s;
        active.slip_s = late_s;
    }
}

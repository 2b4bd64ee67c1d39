//! Watches the signal just after an onset that waited for its phase. The true phase depends on
//! samples that were still to come at the decision, so a blink among them spoils it.

use thetaloop_signal::brain::{Brain, SignalId};

use super::Engine;
use crate::plan::Wait;
use crate::{Flag, Rules, Shown};

/// For how many cycles after an onset an artefact matters.
const WATCHED_CYCLES: f64 = 2.0;
/// The log must not wait longer than this for a slow rhythm.
const MAX_WATCHED_S: f64 = 0.5;

/// A signal that is still watched for the sake of one onset.
#[derive(Clone, Copy)]
pub(super) struct ArtefactWatch {
    signal: SignalId,
    duration_s: f64,
    /// How long after their time the samples may still come.
    max_age_s: f64,
}

impl ArtefactWatch {
    /// Flags the record if the signal is at fault. Gives the watch back, unless it is over.
    pub fn look(self, record: &mut Shown, brain: &Brain, now_s: f64) -> Option<Self> {
        let onset_s = record.onset.time_s;
        if brain.newest_s() > onset_s && brain.is_phase_spoiled(self.signal) {
            record.flags.raise_if(Flag::PhaseArtifact, true);
            return None;
        }
        let end_s = onset_s + self.duration_s;
        let is_over = brain.newest_s() >= end_s || now_s >= end_s + self.max_age_s;
        (!is_over).then_some(self)
    }
}

impl Engine {
    /// `None` for a wait that is not on a phase.
    pub(super) fn artefact_watch(&self, wait: Wait) -> Option<ArtefactWatch> {
        if self.config.rules == Rules::V1 {
            return None;
        }
        let signal = wait.phase?.signal;
        let centre_hz = self.brain.as_ref()?.band(signal)?.centre_hz();
        Some(ArtefactWatch {
            signal,
            duration_s: MAX_WATCHED_S.min(WATCHED_CYCLES / centre_hz),
            max_age_s: self.config.max_age_s,
        })
    }

    pub(super) fn watch_for_artefacts(&mut self, now_s: f64) {
        let Some(brain) = &self.brain else { return };
        for active in self.active_steps.iter_mut().chain(&mut self.pulses) {
            if let Some(watch) = active.artefact_watch {
                active.artefact_watch = watch.look(&mut active.record, brain, now_s);
            }
        }
        if let Some(task) = &mut self.task {
            task.records.watch_for_artefacts(brain, now_s);
        }
    }
}

//! What the console may know when a protocol hides its conditions.
//!
//! The signal holds the responses to stimuli, and so their phase, their flicker and whether there
//! were any. Waits, phase errors and answers tell a control from a real trial, and pooled, a
//! control block from a real one. So the console is never given them, and has the signal only while
//! no trial runs.

use std::collections::HashSet;

use thetaloop_engine::Output;
use thetaloop_engine::plan::{Plan, TrialId};

use super::ConsoleUpdate;

/// How long a response, or a rhythm that was entrained, can outlast its trial.
const AFTER_EFFECTS_S: f64 = 2.0;
/// Names that say what the participant is doing. Any other, such as "sham", may be a condition.
const TASK_NAMES: [&str; 7] = [
    "practice",
    "study",
    "encoding",
    "test",
    "retrieval",
    "recognition",
    "recall",
];

/// Filters the console's updates, so that they give no condition away.
pub struct Blind {
    /// From when the signal is free of responses. `None` while trials run.
    rest_from_s: Option<f64>,
    dropped_frames: u64,
    /// The count on the page. It changes only with the progress, since some conditions drop more
    /// frames than others.
    shown_dropped_frames: u64,
}

impl Default for Blind {
    fn default() -> Self {
        Self {
            rest_from_s: Some(f64::NEG_INFINITY),
            dropped_frames: 0,
            shown_dropped_frames: 0,
        }
    }
}

impl Blind {
    /// Takes note of an update, and says whether the console may have it.
    pub fn admits(&mut self, update: &ConsoleUpdate) -> bool {
        match update {
            ConsoleUpdate::Output(output) => match **output {
                Output::Began { .. } => self.rest_from_s = None,
                Output::Held {
                    is_held: true,
                    time_s,
                    ..
                } if !self.is_resting() => {
                    self.rest_from_s = Some(time_s + AFTER_EFFECTS_S);
                }
                Output::Held { .. } => {}
                Output::Shown(shown) if shown.pulse.is_none() => {
                    self.dropped_frames += u64::from(shown.dropped_frames);
                    return false;
                }
                _ => return false,
            },
            ConsoleUpdate::Progress(_) => self.shown_dropped_frames = self.dropped_frames,
            ConsoleUpdate::Entrainment(_) => return false,
            // The margin follows the work of drawing, which a sham has less of.
            ConsoleUpdate::Latency(_) => return self.is_resting(),
            _ => {}
        }
        true
    }

    pub fn is_resting(&self) -> bool {
        self.rest_from_s.is_some()
    }

    /// Whether the sample of that time may be drawn.
    pub fn may_show(&self, time_s: f64) -> bool {
        self.rest_from_s.is_some_and(|from_s| time_s >= from_s)
    }

    pub fn shown_dropped_frames(&self) -> u64 {
        self.shown_dropped_frames
    }
}

/// A part's name, if it is only that of a task, and the conditions vary within the part and not
/// between it and another.
pub fn part_name(plan: &Plan, trial: TrialId) -> Option<&str> {
    let part = plan.part_of(trial);
    let name = plan.parts[part].as_str();
    let has_namesake = plan
        .parts
        .iter()
        .any(|other| other != name && other.contains(name));
    if !TASK_NAMES.contains(&name) || has_namesake {
        return None;
    }
    let mut designs = HashSet::new();
    for trial in &plan.trials {
        if plan.blocks[trial.block].part != part {
            continue;
        }
        let varied = trial
            .cells
            .iter()
            .filter(|(column, _)| plan.varied.contains(&plan.columns[*column]));
        designs.insert(varied.collect::<Vec<_>>());
        if designs.len() > 1 {
            return Some(name);
        }
    }
    None
}

//! The engine's own note of every call made on it, from which a run can be repeated. Only `new`
//! allocates.

use std::collections::VecDeque;

use crate::plan::{AssetId, StepId};
use crate::{Flip, Frame, FrameReport, Input, KeyPress, Pause, TaskCall};

/// Far more calls than are made in one frame.
const MAX_UNPOLLED: usize = 2048;

/// One call on the engine, with its arguments.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Call {
    /// Consecutive samples, by their index in the recording.
    Samples {
        first: u64,
        count: u32,
    },
    /// The fitter's answer to the last batch.
    Fit,
    Key(KeyPress),
    Input(Input),
    Asset {
        asset: AssetId,
        loaded: bool,
    },
    SoundStart {
        step: StepId,
        late_s: f64,
    },
    SoundDropout {
        at_s: f64,
    },
    TriggerSent {
        step: StepId,
        sent_s: f64,
    },
    Pause {
        reason: Pause,
        is_on: bool,
    },
    PersonalLag {
        lag_s: Option<f64>,
    },
    Recalibrate,
    Mark {
        channel: usize,
        is_bad: bool,
    },
    Step(Frame),
    BetweenFrames(Frame),
    FrameShown(Flip),
    FrameReported(FrameReport),
    Task(TaskCall),
    Stop {
        off_s: f64,
    },
    /// Some calls here were not noted.
    Lost,
}

/// The calls that have not been polled yet, oldest first.
pub struct CallQueue(VecDeque<Call>);

impl CallQueue {
    pub fn new() -> Self {
        Self(VecDeque::with_capacity(MAX_UNPOLLED))
    }

    /// Consecutive samples are merged into one call. A full queue ends in [`Call::Lost`].
    pub fn push(&mut self, call: Call) {
        if let Call::Samples { first: next, .. } = call
            && let Some(Call::Samples { first, count }) = self.0.back_mut()
            && *first + u64::from(*count) == next
        {
            *count += 1;
        } else if self.0.len() == MAX_UNPOLLED {
            self.0[MAX_UNPOLLED - 1] = Call::Lost;
        } else {
            self.0.push_back(call);
        }
    }

    pub fn pop(&mut self) -> Option<Call> {
        self.0.pop_front()
    }
}

//! Joins the engine to devices and to the session folder: real devices for `run`, simulated ones
//! for `pilot`.
//!
//! Start at [`Experiment`], then [`run_pilot`], which does on one thread what [`run_live`] does on
//! many. [`run_served`] is a live run whose stimuli are a lab's own task's.

mod acquisition;
mod boxes;
mod experiment;
mod frame_loop;
mod keys;
mod live;
mod operator;
mod other_streams;
mod outputs;
mod pilot;
mod replay;
mod saving;
mod state_stream;
mod stop;
mod task;
mod voice;
mod warnings;
mod workers;

#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::sync::LazyLock;

use thetaloop_signal::error::Result;

use crate::session::summary::Summary;
use crate::session::{Ending, Timing};

pub use experiment::Experiment;
pub use live::{Devices, run_live, run_served};
pub use operator::Operator;
pub use pilot::{PilotRig, run_pilot};
pub use replay::{ReplayResult, replay};
pub use state_stream::StateStream;
pub use stop::Stop;

/// Recording goes on this long after the last step, so that the last trial has its epoch.
const TAIL_S: f64 = 1.0;

/// Panics once a file named after the thread is in the folder that `THETALOOP_CRASH` names, so that
/// a test can choose the moment. Only a debug build has it.
fn crash_if_asked(thread: &str) {
    static FOLDER: LazyLock<Option<PathBuf>> =
        LazyLock::new(|| std::env::var_os("THETALOOP_CRASH").map(PathBuf::from));
    if cfg!(debug_assertions)
        && let Some(folder) = &*FOLDER
    {
        assert!(!folder.join(thread).exists(), "a test asked for this");
    }
}

/// A run that began, however it ended.
pub struct Outcome {
    pub timing: Timing,
    pub ending: Result<Ending>,
    pub summary: Summary,
}

//! Plan, samples, frames and keys in; views, sounds, triggers and events out.
//!
//! The engine does no I/O and reads no clock: time is an argument, in seconds on LSL's clock. Once
//! built, none of its methods allocates, locks or blocks. For each frame, in this order:
//!
//! 1. `handle_sample`, `handle_key`, `handle_input`, `handle_fit` and the reports of sounds and triggers, for
//!    whatever has arrived.
//! 2. [`Engine::step`], and draw the [`View`] that it gives.
//! 3. [`Engine::poll_call`], [`Engine::poll_output`] and [`Engine::poll_batch`] until they are
//!    empty.
//! 4. `handle_frame_shown`, once the frame is out. Then poll again, at once: a trigger may be due.
//!
//! A sound may have to be decided between two frames. If [`Engine::next_decision_s`] comes before
//! the next frame is due, do 1 at that time, then [`Engine::decide_between_frames`], and then 3.
//!
//! [`Engine::stop`] ends a run early. Poll once more after it.
//!
//! A lab's own task has no frames. [`Engine::handle_task`] takes its requests, and the engine is
//! stepped at [`Engine::next_decision_s`], and every few milliseconds besides.
//!
//! This crate is internal to thetaloop, and may change in any release. Start at [`plan::Plan`],
//! then [`Engine::step`].

#![doc(hidden)]

mod answers;
mod arrivals;
mod calls;
mod config;
mod engine;
mod flags;
mod gate;
mod messages;
pub mod plan;
mod scores;
mod sequence;
mod signal_monitor;
mod task;
mod typing;
mod yoke;

pub use answers::{Action, Edit, Input, KeyPress, MAX_TYPED_BYTES, Response, Text, Value};
pub use calls::Call;
pub use config::{EarlierStep, EngineConfig, Resumption, Rules};
pub use engine::{Engine, ONSET_SIGNAL_S, Pause, WAKE_ALLOWANCE_S};
pub use flags::{FLAGS, Flag, Flags};
pub use gate::MIN_CYCLES_BETWEEN_RELEASES;
pub use messages::{
    Flip, Frame, FramePacing, FrameReport, Onset, OnsetSource, Output, Reading, Release, Shown,
    Status, StepState, View,
};
pub use sequence::MAX_TRIES;
pub use signal_monitor::SignalProblem;
pub use task::{MAX_TASK_STEPS, RequestId, Slots, TaskCall, TaskConfig, TaskOutput};
pub use typing::is_same_word;

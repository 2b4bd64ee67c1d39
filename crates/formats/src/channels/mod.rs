//! Trigger codes, scales, caps and a rig's corrections, for LSL streams and files alike.
//!
//! Labels, kinds and units are read by `thetaloop_signal::montage::Channel`, which the forecaster
//! needs too.

mod cap;
mod overrides;
mod plausibility;
mod positions;
mod triggers;

pub use cap::Cap;
pub use overrides::Overrides;
pub use plausibility::implausible_amplitude;
pub use triggers::TriggerLine;

//! LSL, the display, the sound card, the keyboard, and boxes for triggers and buttons.
//!
//! Every device times its events by [`now_s`]. Samples come through a [`Feed`] and presses through
//! [`Buttons`]. Stimuli go out through [`display::Screen`] and [`audio::AudioHandle`].

pub mod audio;
mod buttons;
pub mod display;
mod feed;
pub mod lsl;
pub mod ports;
mod scheduling;
pub mod triggers;

use std::time::Duration;

pub use buttons::{Buttons, PortButtons};
pub use feed::{Feed, FeedStatus, PacedSource};
pub use scheduling::{lower_priority, raise_priority, sharpen_timer};

/// The one clock, in seconds: LSL's.
pub fn now_s() -> f64 {
    lsl::clock()
}

pub fn sleep_until(time_s: f64) {
    std::thread::sleep(Duration::from_secs_f64((time_s - now_s()).max(0.0)));
}

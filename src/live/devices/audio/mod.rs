//! The sound card. The stream runs from start-up to the end, so that its clock is known when a
//! sound is due.
//!
//! Start at [`open`]. `buffer_size` says which buffer to try, and `stream` starts the driver with
//! it. The real-time side is in `callback`, and its timing in `clock`. `microphone` records.

mod buffer_size;
mod callback;
mod card;
mod clock;
mod devices;
mod driver_errors;
mod microphone;
mod stream;
#[cfg(windows)]
mod wasapi;

use thetaloop_signal::error::Error;

pub use buffer_size::DropoutWatch;
pub use callback::AudioHandle;
pub use card::{SoundCard, open};
pub use clock::AudioClock;
pub use devices::{has_default, list, list_microphones};
pub use microphone::Microphone;

fn no_sound(reason: impl std::fmt::Display) -> Error {
    Error::input(
        format!("there is no sound device to play on: {reason}"),
        "connect one, or set `device` and `buffer_frames` under [audio] in the rig file",
    )
}

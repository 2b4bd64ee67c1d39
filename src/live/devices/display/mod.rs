//! The screen, the keyboard and the mouse.
//!
//! [`with_window`] runs the window on the main thread, and starts the display thread, which paces
//! its frames with a [`Screen`]. [`Offscreen`] draws the same frames with no window.

mod adapters;
mod awake;
mod encoder;
mod frame_clock;
mod frame_times;
mod gpu;
mod input;
mod keyboard;
mod margin;
mod monitors;
mod offscreen;
mod presentation;
mod renderer;
mod screen;
mod swap_chain;
mod text;
mod vsync;
mod window;

#[cfg(test)]
mod tests;

use thetaloop_signal::error::Error;

pub use adapters::list_adapters;
pub use awake::KeepAwake;
pub use frame_times::{FrameTimes, Handover, Presentation, Presenter};
pub use input::Wanted;
pub use monitors::list_monitors;
pub use offscreen::Offscreen;
pub use renderer::Stimuli;
pub use screen::{Deadline, Screen, TIDYING_S};
pub use text::{missing_characters, overflowing_text};
pub use window::{Input, with_window};

fn no_screen(reason: impl std::fmt::Display) -> Error {
    Error::input(
        format!("there is no screen to draw on: {reason}"),
        "run this on a desktop with a working graphics driver; `thetaloop pilot` needs no screen",
    )
}

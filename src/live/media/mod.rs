//! Pictures, films and sounds: loaded or generated ahead of need.
//!
//! Start at `library`, which opens a plan's assets. During a run, `loader` keeps the coming ones in
//! memory, `scene` says what is on the screen, and `mixer` makes the sound.

mod animation;
mod colour;
mod film;
mod frames;
mod generated;
mod geometry;
mod library;
mod loader;
mod mixer;
mod picture;
mod scaling;
mod scene;
mod sound;
#[cfg(test)]
mod tests;
mod thumbnail;
mod wav;

pub use colour::{colour_of, wheel_at};
pub use film::{FilmFrames, ffmpeg_version};
pub use geometry::Geometry;
pub use library::{Content, Library, Quality};
pub use loader::{Delivery, Loader, Position};
pub use mixer::{Command, Mixer, Started};
pub use scene::{BAR_SHARE, Scene};
pub use thumbnail::Thumbnail;

/// A change that is due this soon is nearer to this refresh than to the next.
pub const EARLY_S: f64 = 0.004;

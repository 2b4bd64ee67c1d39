//! A simulated brain, participant and rig, on virtual time.
//!
//! Start at [`Subject`], who answers a protocol's questions and whose EEG comes from a
//! [`SimulatedBrain`]. A [`VirtualRig`] stands in for the screen, the sound card and the amplifier.
//!
//! A seed must always give the same pilot, so the order of random draws is part of each model. In
//! the equations, U(a, b) is a uniform draw and N is a standard normal one.

mod brain;
mod effects;
mod flawed_rig;
mod flaws;
mod hands;
mod noise;
mod participant;
mod responses;
mod rig;
mod settings;
mod swap_chain;
mod voice;

pub use brain::SimulatedBrain;
pub use effects::Effects;
pub use flawed_rig::FlawedRig;
pub use flaws::Flaws;
pub use participant::Subject;
pub use responses::Presented;
pub use rig::{PerfectRig, SimulatedRig, VirtualRig};
pub use voice::VOICE_HZ;

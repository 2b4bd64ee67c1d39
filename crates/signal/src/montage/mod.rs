//! What the channels are, and how a named signal is made from them. Start at `layout`.
//!
//! `resolve` finds a signal's channels and reference in a layout, and makes a `derivation` of those
//! that are good. `scalp` knows where electrodes are.

mod channel;
mod derivation;
mod layout;
mod resolve;
pub(crate) mod scalp;

pub use channel::{Channel, ChannelKind, Role, Unit, canonical};
pub(crate) use derivation::{Derivation, DerivedSignal};
pub use layout::{Layout, MAX_CHANNELS};
pub use resolve::Montage;
pub use scalp::{ScalpPosition, surround};

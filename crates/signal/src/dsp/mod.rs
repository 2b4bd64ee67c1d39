//! Arithmetic on signals. Nothing here knows about brains, protocols or devices.
//!
//! Start at `band`, which defines the true phase. `biquad` has the causal filters, and
//! `filter_bank` the zero-phase ones. `sample_clock` and `clock_sync` give each sample its time.

mod analog;
mod angle;
mod band;
mod biquad;
mod burg;
mod clock_sync;
mod delivery;
mod edge;
mod filter_bank;
mod line_fit;
mod recent;
mod sample_clock;
mod spectrum;
mod vector;
mod voice;
mod window;

pub use analog::{AnalogFilter, AnalogFilters};
pub use angle::{circular_mean_deg, phase_deg, wrap_deg};
pub use band::Band;
pub use biquad::{Biquad, BiquadBank};
pub use burg::Burg;
pub use clock_sync::ClockSync;
pub use delivery::{Arrival, Delivery, DeliveryMeter};
pub use edge::first_edge_s;
pub use filter_bank::FilterBank;
pub use line_fit::LineFit;
pub use recent::Recent;
pub use sample_clock::{SampleClock, SampleTime};
pub use spectrum::{Peak, Spectrum};
pub use vector::{detrend, dot, median, project, quantile};
pub use voice::VoiceKey;
pub use window::{StridedWindow, Window};

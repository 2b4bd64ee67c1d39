//! A block of the signal, on its way from acquisition to the recorder and the console.

use thetaloop_formats::SampleBlock;
use thetaloop_signal::dsp::{Arrival, SampleTime};

/// Samples as they came, with what acquisition made of their stamps.
#[derive(Default)]
pub struct TimedBlock {
    pub raw: SampleBlock,
    pub times: Vec<SampleTime>,
    /// The offset from the source's clock to ours.
    pub clock_offset_s: f64,
    pub measured_rate_hz: f64,
    /// `None` on virtual time.
    pub arrival: Option<Arrival>,
}

impl TimedBlock {
    /// Call this once the block has its `times`, and before any delay is taken off them.
    pub fn note_arrival(&mut self, time_s: f64) {
        self.arrival = self.times.last().map(|newest| Arrival {
            time_s,
            stamp_s: newest.seconds,
        });
    }
}

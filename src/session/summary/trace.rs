//! One signal kept for a whole session, so that its true phase can be found afterwards.

use thetaloop_signal::dsp::{Band, dot, phase_deg};
use thetaloop_signal::montage::Layout;
use thetaloop_signal::quality::SpectrumView;

/// A weighted sum of channels, downsampled by averaging.
pub struct Trace {
    band: Band,
    weights: Vec<f32>,
    /// Raw samples to each one kept.
    decimation: usize,
    /// The rate of the values that are kept.
    rate_hz: f64,
    first_sample: u64,
    /// The sum of the raw samples since the last value kept.
    sum: f64,
    summed: usize,
    has_new_weights: bool,
    /// Keeps the signal continuous. Channels have offsets of their own, so new weights would put a
    /// step into it.
    shift: f32,
    /// The last finite value, which stands in for any that is not.
    last: f32,
    values: Vec<f32>,
}

impl Trace {
    /// `weights` are for each channel, in µV, fT or fT/cm. `first_sample` is the index, in the
    /// recording, of the first sample to be pushed.
    pub fn new(band: Band, weights: &[f32], layout: &Layout, first_sample: u64) -> Self {
        let decimation = ((layout.rate_hz / (30.0 * band.high_hz)) as usize).max(1);
        Self {
            band,
            weights: layout.raw_weights(weights),
            decimation,
            rate_hz: layout.rate_hz / decimation as f64,
            first_sample,
            sum: 0.0,
            summed: 0,
            has_new_weights: false,
            shift: 0.0,
            last: 0.0,
            values: Vec::new(),
        }
    }

    /// For when a channel is lost, or comes back.
    pub fn set_weights(&mut self, weights: &[f32], layout: &Layout) {
        let weights = layout.raw_weights(weights);
        self.has_new_weights |= weights != self.weights;
        self.weights = weights;
    }

    pub fn push(&mut self, sample: &[f32]) {
        let mut value = dot(&self.weights, sample);
        if !value.is_finite() {
            // A channel that is not a number must not matter unless the signal uses it.
            value = self
                .weights
                .iter()
                .zip(sample)
                .filter(|(weight, _)| **weight != 0.0)
                .map(|(weight, value)| weight * value)
                .sum();
        }
        if value.is_finite() {
            if self.has_new_weights {
                self.has_new_weights = false;
                self.shift = self.last - value;
            }
            self.last = value + self.shift;
        }
        self.sum += f64::from(self.last);
        self.summed += 1;
        if self.summed == self.decimation {
            self.values.push((self.sum / self.decimation as f64) as f32);
            self.sum = 0.0;
            self.summed = 0;
        }
    }

    pub fn band(&self) -> Band {
        self.band
    }

    pub fn spectrum(&self, name: &str) -> Option<SpectrumView> {
        SpectrumView::of(name, &self.values, self.rate_hz)
    }

    /// Where a sample's index falls among `values`.
    fn position_of(&self, sample: f64) -> f64 {
        (sample - self.first_sample as f64 - (self.decimation - 1) as f64 / 2.0)
            / self.decimation as f64
    }

    /// The value at a (fractional) sample index, if it was recorded.
    pub fn value_at(&self, sample: f64) -> Option<f64> {
        let position = Some(self.position_of(sample)).filter(|&position| position >= 0.0)?;
        let &[before, after] = self.values.get(position as usize..)?.first_chunk()?;
        Some(f64::from(before) + f64::from(after - before) * position.fract())
    }

    /// The true phase at each (fractional) sample index; `None` too near an end to tell.
    pub fn phases_deg(&self, samples: impl Iterator<Item = f64>) -> Vec<Option<f64>> {
        let analytic = self.band.analytic(&self.values, self.rate_hz);
        let edge = (0.5 * self.band.ringing_s() * self.rate_hz).max(1.0);
        let phase_at = |sample: f64| {
            let position = self.position_of(sample);
            if !(edge..analytic.len() as f64 - edge).contains(&position) {
                return None;
            }
            let before = analytic[position as usize];
            let after = analytic[position as usize + 1];
            Some(phase_deg(before + (after - before) * position.fract()))
        };
        samples.map(phase_at).collect()
    }
}

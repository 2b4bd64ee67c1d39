//! Second-order recursive filters, run on many channels at once. Running one never allocates.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

/// The filter `H(z) = (b[0] + b[1] z⁻¹ + b[2] z⁻²) / (1 + a[0] z⁻¹ + a[1] z⁻²)`.
#[derive(Debug, Clone, Copy)]
pub struct Biquad {
    b: [f64; 3],
    a: [f64; 2],
}

impl Biquad {
    /// Two first-order high-passes in series, by the bilinear transform. It takes out an offset and
    /// a steady drift, and does not ring.
    pub fn high_pass(cutoff_hz: f64, rate_hz: f64) -> Self {
        let warped = (PI * cutoff_hz / rate_hz).tan();
        let gain = (1.0 + warped).powi(-2);
        let pole = (1.0 - warped) / (1.0 + warped);
        Self {
            b: [gain, -2.0 * gain, gain],
            a: [-2.0 * pole, pole * pole],
        }
    }

    /// A second-order Chebyshev high-pass of type II, by the bilinear transform. Below `stop_hz`, its
    /// gain is at most `stop_gain`. It is `(s² + z²) / (s² + √(2 (p² - z²)) s + p²)`, where
    /// `z² = stop² / 2` and `p² = z² / stop_gain`.
    pub fn inverse_chebyshev_high_pass(stop_hz: f64, stop_gain: f64, rate_hz: f64) -> Self {
        let zero_squared = (PI * stop_hz / rate_hz).tan().powi(2) / 2.0;
        let pole_squared = zero_squared / stop_gain;
        let damping = (2.0 * (pole_squared - zero_squared)).sqrt();
        let scale = 1.0 + damping + pole_squared;
        let outer = (1.0 + zero_squared) / scale;
        Self {
            b: [outer, 2.0 * (zero_squared - 1.0) / scale, outer],
            a: [
                2.0 * (pole_squared - 1.0) / scale,
                (1.0 - damping + pole_squared) / scale,
            ],
        }
    }

    /// `width_hz` is between the -3 dB points. The design is that of Orfanidis (1996),
    /// *Introduction to Signal Processing*, as in SciPy's `iirnotch`.
    pub fn notch(centre_hz: f64, width_hz: f64, rate_hz: f64) -> Self {
        let gain = 1.0 / (1.0 + (PI * width_hz / rate_hz).tan());
        let middle = -2.0 * gain * (TAU * centre_hz / rate_hz).cos();
        Self {
            b: [gain, middle, gain],
            a: [middle, 2.0 * gain - 1.0],
        }
    }

    /// The complex gain at a frequency.
    pub fn response(&self, frequency_hz: f64, rate_hz: f64) -> Complex64 {
        let delay = Complex64::cis(-TAU * frequency_hz / rate_hz);
        (self.b[0] + delay * (self.b[1] + delay * self.b[2]))
            / (1.0 + delay * (self.a[0] + delay * self.a[1]))
    }
}

/// Channels are filtered this many at a time, so that the compiler can use vector instructions.
const LANES: usize = 8;

/// One filter's two delays in the transposed direct form II, for [`LANES`] channels.
#[derive(Clone, Copy, Default)]
struct Delays {
    first: [f64; LANES],
    second: [f64; LANES],
}

/// Filters in series, with a state for each channel.
pub struct BiquadBank {
    filters: Vec<Biquad>,
    /// Each filter's, for the first [`LANES`] channels; then each filter's for the next, and so on.
    delays: Vec<Delays>,
}

impl BiquadBank {
    pub fn new(filters: &[Biquad], channels: usize) -> Self {
        Self {
            filters: filters.to_vec(),
            delays: vec![Delays::default(); filters.len() * channels.div_ceil(LANES)],
        }
    }

    pub fn reset(&mut self) {
        self.delays.fill(Delays::default());
    }

    /// Filters one sample of every channel, in place.
    pub fn run(&mut self, sample: &mut [f64]) {
        run(&self.filters, &mut self.delays, sample);
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn run(filters: &[Biquad], delays: &mut [Delays], sample: &mut [f64]) {
    let (groups, rest) = sample.as_chunks_mut::<LANES>();
    let (of_groups, of_rest) = delays.split_at_mut(groups.len() * filters.len());
    for (index, group) in groups.iter_mut().enumerate() {
        *group = run_lanes(filters, &mut of_groups[index * filters.len()..], *group);
    }
    if !rest.is_empty() {
        let padded = std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0));
        for (value, filtered) in rest.iter_mut().zip(run_lanes(filters, of_rest, padded)) {
            *value = filtered;
        }
    }
}

// Inlined, it is compiled for each processor that `run` is.
#[inline(always)]
fn run_lanes(filters: &[Biquad], delays: &mut [Delays], mut values: [f64; LANES]) -> [f64; LANES] {
    // Keeps a silent channel's state from decaying into subnormal numbers, which are very slow.
    const FLOOR: f64 = 1e-100;
    for (Biquad { b, a }, Delays { first, second }) in filters.iter().zip(delays) {
        for lane in 0..LANES {
            let input = values[lane];
            let output = b[0] * input + first[lane];
            first[lane] = b[1] * input - a[0] * output + second[lane];
            second[lane] = b[2] * input - a[1] * output + FLOOR;
            values[lane] = output;
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chebyshev_high_pass_stops_all_below_its_edge_and_passes_theta() {
        let filter = Biquad::inverse_chebyshev_high_pass(0.45, 0.1, 500.0);
        let gain = |hz: f64| filter.response(hz, 500.0).norm();
        for step in 0..=45 {
            assert!(gain(0.01 * f64::from(step)) < 0.1001);
        }
        assert!(gain(0.45) > 0.0999);
        assert!((0.99..=1.0).contains(&gain(4.0)));
    }

    #[test]
    fn running_filters_do_what_their_responses_say_on_any_number_of_channels() {
        let high_pass = Biquad::high_pass(0.5, 500.0);
        let notch = Biquad::notch(50.0, 4.0, 500.0);
        for filters in [&[high_pass][..], &[notch], &[high_pass, notch]] {
            for (hz, channels) in [(5.0, 1), (50.0, 2), (5.0, 8), (50.0, 19)] {
                // Each channel has a phase of its own.
                let wave = |sample: u32, channel: usize| {
                    Complex64::cis(TAU * hz * f64::from(sample) / 500.0 + channel as f64)
                };
                let mut bank = BiquadBank::new(filters, channels);
                let mut output = Vec::new();
                for sample in 0..=5000 {
                    output = (0..channels)
                        .map(|channel| wave(sample, channel).re)
                        .collect();
                    bank.run(&mut output);
                }
                let gain: Complex64 = filters.iter().map(|it| it.response(hz, 500.0)).product();
                for (channel, value) in output.iter().enumerate() {
                    assert!((value - (wave(5000, channel) * gain).re).abs() < 1e-6);
                }
            }
        }
        assert!(notch.response(50.0, 500.0).norm() < 1e-9);
    }
}

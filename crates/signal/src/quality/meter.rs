//! Each channel's quality, a couple of seconds at a time, and a signal's spectrum. It needs no
//! calibration, and decides nothing.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use num_complex::Complex64;
use serde::Serialize;

use crate::brain::MAINS_HZ;
use crate::calibration::Rhythms;
use crate::dsp::{Band, Peak, Spectrum, median};
use crate::montage::{ChannelKind, Layout};

const WINDOW_S: f64 = 2.0;
/// Samples are summed in blocks down to about this rate, which is fast enough to see mains hum.
const MIN_HZ: f64 = 250.0;
/// The limits on a channel's SD, against the median channel of the same kind. Blinks stay under the
/// upper one, even at the forehead.
const LARGE_RATIO: f32 = 6.0;
const FLAT_RATIO: f32 = 0.1;
/// Hum is filtered out. But hum this many times the signal means a poor contact.
const HUM_RATIO: f32 = 3.0;

/// The verdict on a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    Good,
    Flat,
    Large,
    Hum,
}

impl Health {
    /// `typical_sd` is that of the median channel of the same kind.
    fn judge(Levels { sd, hum }: Levels, typical_sd: f32) -> Self {
        if sd <= FLAT_RATIO * typical_sd {
            Self::Flat
        } else if sd > LARGE_RATIO * typical_sd && typical_sd > 0.0 {
            Self::Large
        } else if hum > HUM_RATIO * sd {
            Self::Hum
        } else {
            Self::Good
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Flat => "flat",
            Self::Large => "large",
            Self::Hum => "mains hum",
        }
    }
}

/// One channel's recent quality.
#[derive(Debug, Clone, Serialize)]
pub struct ChannelQuality {
    /// Its position in the stream.
    pub index: usize,
    pub label: String,
    /// The standard deviation without drift and hum, in µV, fT or fT/cm.
    pub sd: f32,
    /// The RMS of the mains hum, in the same unit.
    pub hum: f32,
    pub health: Health,
}

/// A channel's `sd` and `hum`, as in [`ChannelQuality`].
#[derive(Clone, Copy)]
struct Levels {
    sd: f32,
    hum: f32,
}

/// Measures every channel, a window at a time.
pub struct QualityMeter {
    layout: Layout,
    /// How many samples are summed into a row.
    block: usize,
    /// How many samples are in `sums` so far.
    summed: usize,
    sums: Vec<f64>,
    /// The window being filled, row by row.
    window: Vec<f64>,
    window_rows: usize,
    /// For each mains frequency, a wave as long as a window.
    mains_waves: Vec<Vec<Complex64>>,
    /// For each past window, each channel's levels.
    windows: VecDeque<Vec<Levels>>,
    max_windows: usize,
}

impl QualityMeter {
    /// It judges by the last `memory_s`.
    pub fn new(layout: &Layout, memory_s: f64) -> Self {
        let block = ((layout.rate_hz / MIN_HZ) as usize).max(1);
        let rate_hz = layout.rate_hz / block as f64;
        let window_rows = ((WINDOW_S * rate_hz).round() as usize).max(4);
        let mut mains_waves = Vec::new();
        for hz in MAINS_HZ {
            if hz < rate_hz / 2.0 {
                let wave = |row: usize| Complex64::cis(TAU * hz * row as f64 / rate_hz);
                mains_waves.push((0..window_rows).map(wave).collect());
            }
        }
        Self {
            mains_waves,
            sums: vec![0.0; layout.channels.len()],
            layout: layout.clone(),
            block,
            summed: 0,
            window: Vec::new(),
            window_rows,
            windows: VecDeque::new(),
            max_windows: (memory_s / WINDOW_S) as usize,
        }
    }

    pub fn push(&mut self, sample: &[f32]) {
        for (sum, &value) in self.sums.iter_mut().zip(sample) {
            *sum += f64::from(value);
        }
        self.summed += 1;
        if self.summed < self.block {
            return;
        }
        self.summed = 0;
        self.window.extend(&self.sums);
        self.sums.fill(0.0);
        if self.window.len() == self.sums.len() * self.window_rows {
            self.detrend();
            let levels = self.measure();
            self.windows.push_back(levels);
            if self.windows.len() > self.max_windows {
                self.windows.pop_front();
            }
            self.window.clear();
        }
    }

    /// For each channel, the sum over the window of `term(row, value)`. Going a row at a time lets
    /// the compiler use vector instructions.
    fn sum_rows(&self, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.sums.len()];
        for (row, values) in self.window.chunks_exact(sums.len()).enumerate() {
            for (sum, &value) in sums.iter_mut().zip(values) {
                *sum += term(row, value);
            }
        }
        sums
    }

    /// Does what [`crate::dsp::detrend`] does, to each channel of the window.
    fn detrend(&mut self) {
        let count = self.window_rows as f64;
        let position = |row: usize| row as f64 - (count - 1.0) / 2.0;
        let mut means = self.sum_rows(|_, value| value);
        let mut slopes = self.sum_rows(|row, value| position(row) * value);
        for (mean, slope) in means.iter_mut().zip(&mut slopes) {
            *mean /= count;
            *slope = *slope * 12.0 / (count.powi(3) - count);
        }
        for (row, values) in self.window.chunks_exact_mut(means.len()).enumerate() {
            for (value, (mean, slope)) in values.iter_mut().zip(means.iter().zip(&slopes)) {
                *value -= mean + slope * position(row);
            }
        }
    }

    /// Each channel's power in the window, at whichever mains frequency has most.
    fn hum_powers(&self) -> Vec<f64> {
        let mut powers = vec![0.0_f64; self.sums.len()];
        for wave in &self.mains_waves {
            let real = self.sum_rows(|row, value| wave[row].re * value);
            let imaginary = self.sum_rows(|row, value| wave[row].im * value);
            for (channel, power) in powers.iter_mut().enumerate() {
                // The power of a sine wave is twice the square of its Fourier coefficient.
                let sum = Complex64::new(real[channel], imaginary[channel]);
                *power = power.max(2.0 * (sum / self.window_rows as f64).norm_sqr());
            }
        }
        powers
    }

    fn measure(&self) -> Vec<Levels> {
        let energies = self.sum_rows(|_, value| value * value);
        let mut levels = Vec::new();
        for (channel, hum_power) in self.hum_powers().into_iter().enumerate() {
            let total_power = energies[channel] / self.window_rows as f64;
            let scale = self.layout.channels[channel].scale.abs();
            // What is not a number comes out as 0.
            let rms = |power: f64| (power.max(0.0).sqrt() * scale / self.block as f64) as f32;
            levels.push(Levels {
                sd: rms(total_power - hum_power),
                hum: rms(hum_power),
            });
        }
        levels
    }

    /// A channel's median levels over the past windows.
    fn median_levels(&self, channel: usize) -> Levels {
        let levels = || self.windows.iter().map(|window| window[channel]);
        let mut sds: Vec<f32> = levels().map(|levels| levels.sd).collect();
        let mut hums: Vec<f32> = levels().map(|levels| levels.hum).collect();
        Levels {
            sd: median(&mut sds),
            hum: median(&mut hums),
        }
    }

    /// The quality of the channels that carry the brain. Empty until a window has passed.
    pub fn channels(&self) -> Vec<ChannelQuality> {
        let mut all = Vec::new();
        if self.windows.is_empty() {
            return all;
        }
        let channels = &self.layout.channels;
        for kind in [
            ChannelKind::Eeg,
            ChannelKind::Magnetometer,
            ChannelKind::Gradiometer,
        ] {
            let members: Vec<(usize, Levels)> = (0..channels.len())
                .filter(|&index| channels[index].kind == kind)
                .map(|index| (index, self.median_levels(index)))
                .collect();
            let mut sds: Vec<f32> = members.iter().map(|(_, levels)| levels.sd).collect();
            let typical_sd = median(&mut sds);
            for (index, levels) in members {
                all.push(ChannelQuality {
                    index,
                    label: channels[index].label.clone(),
                    sd: levels.sd,
                    hum: levels.hum,
                    health: Health::judge(levels, typical_sd),
                });
            }
        }
        all.sort_by_key(|channel| channel.index);
        all
    }
}

/// A signal's spectrum and its peaks, for drawing.
#[derive(Debug, Clone, Serialize)]
pub struct SpectrumView {
    pub name: String,
    /// Hertz, and decibels above 1 µV²/Hz.
    pub points: Vec<[f64; 2]>,
    pub theta: Option<Peak>,
    pub alpha: Option<Peak>,
}

impl SpectrumView {
    pub fn of(name: &str, values: &[f32], rate_hz: f64) -> Option<Self> {
        let segment = ((WINDOW_S * rate_hz) as usize).max(8);
        let spectrum = Spectrum::welch(&[vec![values.to_vec()]], segment, rate_hz)?;
        let points = spectrum.density_db(Band {
            low_hz: 1.0,
            high_hz: (0.45 * rate_hz).min(30.0),
        });
        if points.is_empty() || points.iter().any(|[_, level_db]| !level_db.is_finite()) {
            return None;
        }
        let band = Band {
            low_hz: 4.0,
            high_hz: 12.0,
        };
        let Rhythms { theta, alpha, .. } = Rhythms::in_spectrum(&spectrum, band, rate_hz);
        Some(Self {
            name: name.into(),
            points,
            theta,
            alpha,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    #[test]
    fn each_kind_of_poor_channel_is_told_from_one_that_only_drifts() {
        let layout = Layout::eeg(
            1000.0,
            &[
                "plain",
                "drifting",
                "also plain",
                "dead",
                "nan",
                "loose",
                "humming",
                "EOG",
            ],
        );
        let mut meter = QualityMeter::new(&layout, 6.0);
        let mut rng = Rng::new(1, 0);
        for time_s in (0..7000).map(|index| f64::from(index) / 1000.0) {
            let wave = |hz: f64, size: f64| size * (TAU * hz * time_s).sin();
            let brain = wave(10.0, 14.14) + rng.normal();
            let sample = [
                brain,
                brain + 4200.0 + 300.0 * time_s,
                brain,
                7.0,
                f64::NAN,
                wave(3.0, 400.0),
                brain + wave(60.0, 80.0),
                0.0,
            ];
            meter.push(&sample.map(|value| value as f32));
        }
        let channels = meter.channels();
        use Health::{Flat, Good, Hum, Large};
        assert!(
            channels
                .iter()
                .map(|channel| channel.health)
                .eq([Good, Good, Good, Flat, Flat, Large, Hum])
        );
        assert!(
            [0, 1, 6]
                .iter()
                .all(|&index| (channels[index].sd - 10.0).abs() < 0.3)
        );
    }
}

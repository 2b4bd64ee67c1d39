//! Power spectra, and their peaks above a 1/f background.

use std::f64::consts::PI;

use realfft::RealFftPlanner;
use serde::Serialize;

use super::Band;

/// Segments are padded with zeros until the bins are about this close.
const STEP_HZ: f64 = 0.1;
/// The mean square of a Hann taper.
const HANN_POWER: f64 = 0.375;
/// The standard deviation of the smoothing across frequency.
const SMOOTHING_HZ: f64 = 0.3;
/// A peak must be this high, and this many standard errors high, which noise alone rarely is.
const MIN_HEIGHT_DB: f64 = 1.5;
const MIN_STANDARD_ERRORS: f64 = 3.5;

/// A rhythm that stands out in a spectrum.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Peak {
    pub frequency_hz: f64,
    /// Its height above the 1/f background.
    pub height_db: f64,
}

/// A one-sided power spectral density.
pub struct Spectrum {
    step_hz: f64,
    /// The power per hertz, in each bin.
    power: Vec<f64>,
    /// How much signal it is made from.
    duration_s: f64,
}

impl Spectrum {
    /// The mean over signals, each given as stretches. A stretch shorter than `segment` counts as
    /// one segment, if it is at least half as long. `None` if none is.
    ///
    /// This is the method of Welch (1967), with Hann tapers `w` that overlap by three quarters: the
    /// density is `2 Σ |FFT(w x)|² / (rate Σ w²)`, with both sums over all segments.
    pub fn welch(signals: &[Vec<Vec<f32>>], segment: usize, rate_hz: f64) -> Option<Self> {
        let length = ((rate_hz / STEP_HZ).round() as usize).max(segment);
        let fft = RealFftPlanner::new().plan_fft_forward(length);
        let mut padded = fft.make_input_vec();
        let mut bins = fft.make_output_vec();
        let mut scratch = fft.make_scratch_vec();
        let mut power = vec![0.0; length / 2];
        let mut samples = 0;
        let mut taper_energy = 0.0;
        for stretch in signals.iter().flatten() {
            if 2 * stretch.len() < segment {
                continue;
            }
            samples += stretch.len();
            let size = segment.min(stretch.len());
            let taper = hann_taper(size);
            for piece in stretch.windows(size).step_by(size / 4) {
                taper_and_pad(piece, &taper, &mut padded);
                taper_energy += HANN_POWER * size as f64;
                fft.process_with_scratch(&mut padded, &mut bins, &mut scratch)
                    .expect("the buffers are the transform's own");
                for (sum, value) in power.iter_mut().zip(&bins) {
                    *sum += value.norm_sqr();
                }
            }
        }
        if samples == 0 {
            return None;
        }
        for density in &mut power {
            *density *= 2.0 / (rate_hz * taper_energy);
        }
        Some(Self {
            step_hz: rate_hz / length as f64,
            power,
            duration_s: samples as f64 / rate_hz / signals.len() as f64,
        })
    }

    /// Divides by a filter's gain in power.
    pub fn undo(&mut self, gain: impl Fn(f64) -> f64) {
        for (bin, power) in self.power.iter_mut().enumerate() {
            *power /= gain(bin as f64 * self.step_hz).max(0.05);
        }
    }

    /// The peaks that stand clear of a power law fitted over `range`.
    pub fn peaks(&self, range: Band) -> Vec<Peak> {
        let bins = self.bins(range);
        let hz: Vec<f64> = bins.clone().map(|bin| bin as f64 * self.step_hz).collect();
        let level_db: Vec<f64> = bins.map(|bin| self.smoothed_db(bin)).collect();
        // The taper and the smoothing together average over about 1.35 Hz.
        let standard_error_db = 10.0 / 10.0_f64.ln() / (1.35 * self.duration_s).sqrt();
        let heights_db = above_background(&hz, &level_db, standard_error_db);

        let min_height_db = MIN_HEIGHT_DB.max(MIN_STANDARD_ERRORS * standard_error_db);
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        let mut peaks = Vec::new();
        for (i, &height_db) in heights_db.iter().enumerate() {
            // A peak must also fall away on both sides, or it is only a bend in the background, or
            // another peak's flank.
            let is_peak = height_db >= min_height_db
                && falls_away(height_db, heights_db[..i].iter().rev(), min_height_db / 2.0)
                && falls_away(height_db, heights_db[i + 1..].iter(), min_height_db / 2.0);
            if is_peak {
                peaks.push(Peak {
                    frequency_hz: tenths(hz[i]),
                    height_db: tenths(height_db),
                });
            }
        }
        peaks
    }

    /// Hertz, and smoothed decibels above a density of 1.
    pub fn density_db(&self, range: Band) -> Vec<[f64; 2]> {
        let hundredths = |value: f64| (value * 100.0).round() / 100.0;
        self.bins(range)
            .step_by(2)
            .map(|bin| [bin as f64 * self.step_hz, self.smoothed_db(bin)].map(hundredths))
            .collect()
    }

    fn bins(&self, range: Band) -> std::ops::Range<usize> {
        let first = ((range.low_hz / self.step_hz).ceil() as usize).max(1);
        let end = (range.high_hz / self.step_hz) as usize;
        first..end
    }

    /// The level at a bin, after Gaussian smoothing across frequency.
    fn smoothed_db(&self, bin: usize) -> f64 {
        let reach = (3.0 * SMOOTHING_HZ / self.step_hz) as usize;
        let first = bin.saturating_sub(reach).max(1);
        let end = self.power.len().min(bin + reach + 1);
        let mut weighted_power = 0.0;
        let mut total_weight = 0.0;
        for other in first..end {
            let distance_hz = (other as f64 - bin as f64) * self.step_hz;
            let weight = (-0.5 * (distance_hz / SMOOTHING_HZ).powi(2)).exp();
            weighted_power += weight * self.power[other];
            total_weight += weight;
        }
        10.0 * (weighted_power / total_weight).log10()
    }
}

fn hann_taper(size: usize) -> Vec<f64> {
    (0..size)
        .map(|i| (PI * (i as f64 + 0.5) / size as f64).sin().powi(2))
        .collect()
}

/// Fills `padded` with the segment, less its mean and tapered, and then with zeros.
fn taper_and_pad(segment: &[f32], taper: &[f64], padded: &mut [f64]) {
    let sum: f64 = segment.iter().map(|&value| f64::from(value)).sum();
    let mean = sum / segment.len() as f64;
    padded.fill(0.0);
    for (output, (&value, weight)) in padded.iter_mut().zip(segment.iter().zip(taper)) {
        *output = (f64::from(value) - mean) * weight;
    }
}

/// Whether the heights on one `side` of a peak drop by `drop_db` before any is above the peak.
fn falls_away<'a>(peak_db: f64, side: impl Iterator<Item = &'a f64>, drop_db: f64) -> bool {
    side.take_while(|&&height_db| height_db <= peak_db)
        .any(|height_db| peak_db - height_db >= drop_db)
}

/// Each level's height above the background, which is a line in decibels against log frequency.
///
/// The line is fitted again and again, with what stands above it clipped, so that peaks do not pull
/// it up.
fn above_background(hz: &[f64], level_db: &[f64], standard_error_db: f64) -> Vec<f64> {
    const ITERATIONS: usize = 20;
    // Each octave counts alike, though the higher ones have more bins.
    let total_weight: f64 = hz.iter().map(|hz| 1.0 / hz).sum();
    let weighted_mean = |value: &dyn Fn(usize) -> f64| {
        (0..hz.len()).map(|i| value(i) / hz[i]).sum::<f64>() / total_weight
    };
    let centre = weighted_mean(&|i| hz[i].ln());
    let x: Vec<f64> = hz.iter().map(|hz| hz.ln() - centre).collect();
    let mut line = vec![f64::INFINITY; hz.len()];
    for _ in 0..ITERATIONS {
        let clipped = |i: usize| level_db[i].min(line[i] + standard_error_db);
        let intercept = weighted_mean(&clipped);
        let slope = weighted_mean(&|i| x[i] * clipped(i)) / weighted_mean(&|i| x[i] * x[i]);
        line = x.iter().map(|x| intercept + slope * x).collect();
    }
    level_db
        .iter()
        .zip(line)
        .map(|(level, line)| level - line)
        .collect()
}

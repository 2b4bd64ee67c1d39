//! The oscillation score of a set of response times: that of Mureșan et al. (2008), as the code of
//! ter Wal et al. (2021) computes it. `surrogates` has times with no rhythm, and `rhythm` has phases.
//!
//! The score is the highest local maximum in the spectrum of the times' autocorrelogram, without its
//! central peak, divided by the mean magnitude. Each rounding here is theirs, since it can decide
//! which of two peaks is the higher.

mod rhythm;
mod surrogates;

use std::f64::consts::PI;
use std::ops::RangeInclusive;
use std::sync::Arc;

use num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

pub use rhythm::{Moment, rhythm_at};
pub use surrogates::{Shape, Surrogates};

/// Times are counted in bins of a millisecond.
const BINS_PER_S: f64 = 1000.0;
/// The peak is sought between these, narrowed to `MIN_CYCLES` in the times' span and to their rate.
const MIN_HZ: f64 = 0.5;
const MAX_HZ: f64 = 40.0;
const MIN_CYCLES: f64 = 3.0;
const MAX_SPAN_BINS: usize = 600_000;
/// The share of the times that is dropped at each end.
const TRIMMED_SHARE: f64 = 0.05;
/// The standard deviations of two Gaussian kernels, which reach four of them each way. The fast one
/// smooths for the spectrum, and the slow one for finding the central peak's end.
const FAST_SIGMA: usize = 2;
const SLOW_SIGMA: usize = 8;
const MARGIN: usize = 4 * SLOW_SIGMA;
/// The central peak ends where its slope falls to this, on a plot as high as it is wide.
const PEAK_SLOPE_DEG: f64 = 10.0;
/// How many lags are tapered and transformed, however few the times span: the power of two above
/// twice `MIN_CYCLES` at `MIN_HZ`. So the taper only rises over most sets, and long lags count most.
const LAGS: usize = 16_384;
const FREQUENCIES: usize = LAGS / 2;
/// Their axis puts the last frequency at half the rate, which is one step too far.
const STEP_HZ: f64 = BINS_PER_S / 2.0 / (FREQUENCIES - 1) as f64;

/// The bin of each time, in rising order.
fn sorted_bins(times_s: &[f64]) -> Vec<i64> {
    let mut bins: Vec<i64> = times_s
        .iter()
        .map(|time_s| (time_s * BINS_PER_S + 0.5).floor() as i64)
        .collect();
    bins.sort_unstable();
    bins
}

/// The middle 90% of the bins that are in use, and one more at each end.
fn trimmed_range(bins: &[i64]) -> Option<RangeInclusive<i64>> {
    let mut used = bins.to_vec();
    used.dedup();
    let last = used.len().checked_sub(1)?;
    // Hazen's quantile, which is MATLAB's.
    let quantile = |share: f64| {
        let position = (share * used.len() as f64 - 0.5).clamp(0.0, last as f64);
        let below = used[position as usize] as f64;
        let above = used[last.min(position as usize + 1)] as f64;
        (below + position.fract() * (above - below)).round() as i64
    };
    Some(quantile(TRIMMED_SHARE) - 1..=quantile(1.0 - TRIMMED_SHARE) + 1)
}

fn gaussian(sigma: usize) -> Vec<f32> {
    (0..=8 * sigma)
        .map(|tap| (-0.5 * (tap as f32 / sigma as f32 - 4.0).powi(2)).exp())
        .collect()
}

/// The score at each frequency that is searched.
pub struct Scores {
    /// The times that were kept lie within this.
    pub span_s: RangeInclusive<f64>,
    /// The index in the whole spectrum of the first of `scores`, which is never empty.
    first: usize,
    scores: Vec<f32>,
}

/// A frequency, and the score there.
#[derive(Clone, Copy)]
pub struct Peak {
    pub frequency_hz: f64,
    pub score: f64,
}

impl Scores {
    /// The highest local maximum, if there is any.
    pub fn peak(&self) -> Option<Peak> {
        let scores = &self.scores;
        let index = (1..scores.len() - 1)
            .filter(|&index| scores[index] > scores[index - 1] && scores[index] > scores[index + 1])
            .max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
        Some(Peak {
            frequency_hz: (self.first + index) as f64 * STEP_HZ,
            score: scores[index].into(),
        })
    }

    /// The score at the nearest of the frequencies that are searched.
    pub fn at(&self, frequency_hz: f64) -> f64 {
        let index = ((frequency_hz / STEP_HZ).round() as usize).saturating_sub(self.first);
        self.scores[index.min(self.scores.len() - 1)].into()
    }
}

/// Scores sets of times. It keeps its buffers, since each person needs a thousand surrogates.
#[derive(Clone)]
pub struct Scorer {
    fft: Arc<dyn RealToComplex<f32>>,
    taper: Arc<[f32]>,
    fast_kernel: Vec<f32>,
    slow_kernel: Vec<f32>,
    /// The autocorrelogram, from a lag of `-MARGIN` to `MARGIN` past the last.
    counts: Vec<f32>,
    tapered: Vec<f32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    magnitudes: Vec<f32>,
}

impl Default for Scorer {
    fn default() -> Self {
        let fft = RealFftPlanner::new().plan_fft_forward(LAGS);
        let hann = |lag: usize| (PI * lag as f64 / (LAGS - 1) as f64).sin().powi(2) as f32;
        Self {
            taper: (0..LAGS).map(hann).collect(),
            fast_kernel: gaussian(FAST_SIGMA),
            slow_kernel: gaussian(SLOW_SIGMA),
            counts: Vec::new(),
            tapered: fft.make_input_vec(),
            spectrum: fft.make_output_vec(),
            scratch: fft.make_scratch_vec(),
            magnitudes: vec![0.0; FREQUENCIES],
            fft,
        }
    }
}

impl Scorer {
    /// `None` if the times are too few for their span, or too close together, to hold any rhythm.
    pub fn scores(&mut self, times_s: &[f64]) -> Option<Scores> {
        let mut bins = sorted_bins(times_s);
        let range = trimmed_range(&bins)?;
        bins.retain(|bin| range.contains(bin));
        let span = usize::try_from(range.end().checked_sub(*range.start())?).ok()? + 1;
        let span_s = span as f64 / BINS_PER_S;
        let low_hz = MIN_HZ.max(MIN_CYCLES / span_s);
        let high_hz = MAX_HZ.min(bins.len() as f64 / span_s);
        let searched = (low_hz / STEP_HZ).ceil() as usize..(high_hz / STEP_HZ).ceil() as usize;
        if span > MAX_SPAN_BINS || searched.is_empty() {
            return None;
        }

        self.count_lags(&bins, span);
        let first_lag = self.central_peak_end(span);
        let mean_magnitude = self.transform(first_lag, span).filter(|&mean| mean > 0.0)?;
        let edge_s = |bin: i64, side: f64| (bin as f64 + side) / BINS_PER_S;
        Some(Scores {
            span_s: edge_s(*range.start(), -0.5)..=edge_s(*range.end(), 0.5),
            first: searched.start,
            scores: self.magnitudes[searched]
                .iter()
                .map(|magnitude| magnitude / mean_magnitude)
                .collect(),
        })
    }

    /// Counts the pairs of times that are each number of bins apart.
    fn count_lags(&mut self, bins: &[i64], span: usize) {
        self.counts.clear();
        self.counts.resize(span + 2 * MARGIN + 2, 0.0);
        let (negative, counts) = self.counts.split_at_mut(MARGIN);
        for (index, first) in bins.iter().enumerate() {
            for second in &bins[index + 1..] {
                counts[second.wrapping_sub(*first) as usize] += 1.0;
            }
        }
        // Lag 0 has its pairs in both orders, and each time paired with itself.
        counts[0] = 2.0 * counts[0] + bins.len() as f32;
        negative.copy_from_slice(&counts[1..=MARGIN]);
        negative.reverse();
    }

    /// The first lag past the central peak: where the slope is small, and is flattening.
    fn central_peak_end(&self, span: usize) -> usize {
        let slow = |lag: usize| -> f64 {
            let terms = self.counts[lag..].iter().zip(&self.slow_kernel);
            terms.map(|(count, weight)| f64::from(count * weight)).sum()
        };
        let flat_slope = PEAK_SLOPE_DEG.to_radians().tan() * slow(0) / (2 * span - 2) as f64;
        let mut here = slow(0);
        let mut next = slow(1);
        for lag in 0..span - 2 {
            let after = slow(lag + 2);
            if here - next <= flat_slope && next - after < here - next {
                return lag + 1;
            }
            here = next;
            next = after;
        }
        1
    }

    /// Sets `magnitudes` from the smoothed, tapered lags, and gives their mean.
    fn transform(&mut self, first_lag: usize, span: usize) -> Option<f32> {
        self.tapered.fill(0.0);
        let lags = &mut self.tapered[..LAGS.min(span - first_lag)];
        let start = MARGIN + first_lag - 4 * FAST_SIGMA;
        add_smoothed(lags, &self.counts[start..], &self.fast_kernel);
        for (value, weight) in lags.iter_mut().zip(self.taper.iter()) {
            *value *= weight;
        }
        self.fft
            .process_with_scratch(&mut self.tapered, &mut self.spectrum, &mut self.scratch)
            .ok()?;
        set_magnitudes(&mut self.magnitudes, &self.spectrum);
        // In a one-sided spectrum, 0 Hz counts half. Their mean leaves the last frequency out.
        self.magnitudes[0] /= 2.0;
        self.magnitudes[FREQUENCIES - 1] = 0.0;
        // Sixteen sums side by side, so that the loop vectorises.
        let mut sums = [0.0_f32; 16];
        for chunk in self.magnitudes.as_chunks::<16>().0 {
            for (sum, magnitude) in sums.iter_mut().zip(chunk) {
                *sum += magnitude;
            }
        }
        Some(sums.iter().sum::<f32>() / (FREQUENCIES - 1) as f32)
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_smoothed(sums: &mut [f32], counts: &[f32], kernel: &[f32]) {
    for (tap, weight) in kernel.iter().enumerate() {
        for (sum, count) in sums.iter_mut().zip(&counts[tap..]) {
            *sum += weight * count;
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn set_magnitudes(magnitudes: &mut [f32], spectrum: &[Complex32]) {
    for (magnitude, value) in magnitudes.iter_mut().zip(spectrum) {
        *magnitude = value.norm_sqr().sqrt();
    }
}

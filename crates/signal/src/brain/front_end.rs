//! Turns raw samples into clean ones: common units, a bounded rate, no offset, drift or mains hum.
//! Only `new` and `response` allocate.
//!
//! Every stage is causal and so shifts phase. [`Response`] describes the shift exactly, and the
//! forecaster's weights undo it.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::dsp::{Band, Biquad, BiquadBank};
use crate::montage::Layout;

const MIN_WORKING_HZ: f64 = 450.0;
/// The rate of rows to aim for.
const ROW_HZ: f64 = 125.0;
/// A lower cut-off gains half a degree on clean data, and loses several to a sweaty electrode's
/// drift.
const HIGH_PASS_HZ: f64 = 0.4;
pub const MAINS_HZ: [f64; 2] = [50.0, 60.0];
const NOTCH_WIDTH_HZ: f64 = 6.0;
/// Real signal never runs dead straight for this long; a dead, saturated or counting channel does.
const STRAIGHT_S: f64 = 0.06;

/// Raw samples are averaged in blocks down to the working rate. The model sees every `stride`th
/// working sample: a row.
#[derive(Debug, Clone, Copy)]
pub struct Rates {
    raw_hz: f64,
    /// Raw samples in a working sample.
    block: usize,
    /// Working samples in a row.
    pub stride: usize,
    /// From the lowest to the highest frequency of any band.
    span: Band,
}

impl Rates {
    pub fn choose(raw_hz: f64, span: Band) -> Self {
        let min_row_hz = 4.0 * span.high_hz;
        let block = ((raw_hz / MIN_WORKING_HZ.max(min_row_hz)) as usize).max(1);
        let working_hz = raw_hz / block as f64;
        let max_stride = working_hz / min_row_hz;
        let stride = ((working_hz / ROW_HZ).round().min(max_stride) as usize).max(1);
        Self {
            raw_hz,
            block,
            stride,
            span,
        }
    }

    /// How far the limits for drift must be scaled down to clear the slowest band: 1 from 4 Hz up.
    pub fn slowness(self) -> f64 {
        (self.span.low_hz / 4.0).min(1.0)
    }

    pub fn working_hz(self) -> f64 {
        self.raw_hz / self.block as f64
    }

    pub fn raw_hz(self) -> f64 {
        self.raw_hz
    }

    pub fn row_hz(self) -> f64 {
        self.working_hz() / self.stride as f64
    }

    pub fn rows_in(self, seconds: f64) -> usize {
        (seconds * self.row_hz()).round() as usize
    }

    /// The weight of each new row in a running average with this time constant: `1 - exp(-Δt / τ)`.
    pub fn smoothing(self, time_constant_s: f64) -> f32 {
        1.0 - (-1.0 / (time_constant_s * self.row_hz())).exp() as f32
    }
}

/// What the front end does to a sine wave.
#[derive(Clone)]
pub struct Response {
    pub rates: Rates,
    filters: Vec<Biquad>,
}

impl Response {
    /// The complex gain at a frequency: that of the block mean, times that of each filter.
    pub fn at(&self, frequency_hz: f64) -> Complex64 {
        let Rates { raw_hz, block, .. } = self.rates;
        let block_mean: Complex64 = (0..block)
            .map(|lag| Complex64::cis(-TAU * frequency_hz * lag as f64 / raw_hz) / block as f64)
            .sum();
        let mut gain = block_mean;
        for filter in &self.filters {
            gain *= filter.response(frequency_hz, self.rates.working_hz());
        }
        gain
    }
}

/// The cleaning filters of every channel, and their latest output.
pub struct FrontEnd {
    response: Response,
    bank: BiquadBank,
    /// Each channel's factor to common units. It includes the division that turns a block's sum
    /// into its mean.
    scale: Vec<f64>,
    /// Each channel's sum over the `summed` samples of this block. It is then filtered in place.
    sum: Vec<f64>,
    summed: usize,
    channels: Vec<RawChannel>,
    /// [`STRAIGHT_S`], in working samples.
    straight_limit: u32,
    cleaned: Vec<f32>,
    slopes: Vec<f32>,
    hiss: Vec<f32>,
}

/// One channel before the filters.
#[derive(Clone, Default)]
struct RawChannel {
    /// The first value. Taking it off keeps a large offset from ringing through the high-pass.
    origin: Option<f64>,
    last: f64,
    last_step: f64,
    /// For how many working samples the step has not changed.
    straight_for: u32,
}

impl RawChannel {
    /// Gives the value less the origin. The last value stands in for one that is unusable.
    fn push(&mut self, value: f64) -> f64 {
        // Far above any real signal, and far enough below f32's range to be squared.
        const MAX_VALUE: f64 = 1e15;
        if value.is_nan() || value.abs() > MAX_VALUE {
            self.straight_for = u32::MAX;
            self.last_step = 0.0;
            return self.last;
        }
        let value = value - *self.origin.get_or_insert(value);
        let step = value - self.last;
        let straight = (step - self.last_step).abs() <= 1e-6 * step.abs();
        self.straight_for = if straight {
            self.straight_for.saturating_add(1)
        } else {
            0
        };
        self.last = value;
        self.last_step = step;
        value
    }
}

/// A high-pass, and a notch for each mains harmonic that is clear of the bands and below the
/// Nyquist frequency.
fn cleaning_filters(rates: Rates) -> Vec<Biquad> {
    let working_hz = rates.working_hz();
    let cutoff_hz = HIGH_PASS_HZ.min(rates.span.low_hz / 4.0);
    let mut filters = vec![Biquad::high_pass(cutoff_hz, working_hz)];
    for mains_hz in MAINS_HZ {
        // The fundamental is notched twice, since the mains is never quite on its frequency.
        for hum_hz in [mains_hz, mains_hz, 2.0 * mains_hz, 3.0 * mains_hz] {
            if hum_hz > 1.25 * rates.span.high_hz && hum_hz < working_hz / 2.0 - 1.0 {
                filters.push(Biquad::notch(hum_hz, NOTCH_WIDTH_HZ, working_hz));
            }
        }
    }
    filters
}

impl FrontEnd {
    pub fn new(layout: &Layout, rates: Rates) -> Self {
        let working_hz = rates.working_hz();
        let filters = cleaning_filters(rates);
        let width = layout.channels.len();
        Self {
            bank: BiquadBank::new(&filters, width),
            response: Response { rates, filters },
            scale: layout
                .channels
                .iter()
                .map(|channel| channel.scale / rates.block as f64)
                .collect(),
            sum: vec![0.0; width],
            summed: 0,
            channels: vec![RawChannel::default(); width],
            straight_limit: (STRAIGHT_S * working_hz).max(8.0) as u32,
            cleaned: vec![0.0; width],
            slopes: vec![0.0; width],
            hiss: vec![0.0; width],
        }
    }

    pub fn response(&self) -> Response {
        self.response.clone()
    }

    pub fn reset(&mut self) {
        self.bank.reset();
        self.channels.fill(RawChannel::default());
        self.sum.fill(0.0);
        self.summed = 0;
    }

    /// Takes a raw sample, and gives a working one whenever a block is complete.
    pub fn push(&mut self, raw: &[f32]) -> Option<&[f32]> {
        for (sum, &value) in self.sum.iter_mut().zip(raw) {
            *sum += f64::from(value);
        }
        self.summed += 1;
        if self.summed < self.response.rates.block {
            return None;
        }
        for ((value, scale), channel) in
            self.sum.iter_mut().zip(&self.scale).zip(&mut self.channels)
        {
            *value = channel.push(*value * scale);
        }
        self.bank.run(&mut self.sum);
        for ((cleaned, slope), &value) in
            self.cleaned.iter_mut().zip(&mut self.slopes).zip(&self.sum)
        {
            *slope = value as f32 - *cleaned;
            *cleaned = value as f32;
        }
        for ((hiss, slope), channel) in self.hiss.iter_mut().zip(&self.slopes).zip(&self.channels) {
            *hiss += if channel.straight_for < self.straight_limit {
                slope * slope
            } else {
                f32::NAN
            };
        }
        self.sum.fill(0.0);
        self.summed = 0;
        Some(&self.cleaned)
    }

    /// Each channel's change over the last working sample.
    pub fn slopes(&self) -> &[f32] {
        &self.slopes
    }

    /// Each channel's high-frequency energy since [`Self::clear_hiss`]; NaN if it was flat or not a
    /// number.
    pub fn hiss(&self) -> &[f32] {
        &self.hiss
    }

    pub fn clear_hiss(&mut self) {
        self.hiss.fill(0.0);
    }
}

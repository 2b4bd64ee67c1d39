//! Folds the autoregression and the definition of the true phase into one weight vector for each
//! lead time. Applying the weights does not allocate.
//!
//! The true analytic signal `z` is a linear filter `h` of past and future samples of the target
//! `x`. With the model's forecast in place of the future, it is a linear function of the past
//! alone. With the newest row at time 0, and a lead of `L` rows:
//!
//! ```text
//! z[L] ≈ Σ(b ≥ 0) h[L + b] x[-b]  +  Σ(j ≥ 1) h[L - j] (f[j] · state)
//! ```
//!
//! Here `f[j] · state` is the forecast of `x[j]`. The error comes from the innovations that have
//! not arrived. With `g[k]` the target's response to an innovation `k` rows before, and `Q` the
//! innovations' covariance:
//!
//! ```text
//! error² = Σ(i ≥ 1) v[i]ᴴ Q v[i],  where v[i] = Σ(j ≥ i) h[L - j] g[j - i]
//! ```

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DMatrixView, DVector};
use num_complex::Complex64;
use rustfft::FftPlanner;

use super::autoregression::Autoregression;
use super::components::MAX_COMPONENTS;
use crate::brain::{Rates, Response};
use crate::dsp::{Band, dot};

/// How far past the newest sample a forecast can reach.
pub const MAX_LEAD_S: f64 = 0.5;
/// The target's own series are its value and its slope. The slope is the change over one working
/// sample, which tells what happened between rows.
pub const OWN_SERIES: usize = 2;
/// How far back the autoregression looks.
const LAGS_S: f64 = 0.25;
/// Beyond this many lags, a fit takes too long.
const MAX_LAGS: usize = 48;
/// The least power gain of the front end that is divided out.
const MIN_POWER_GAIN: f64 = 0.05;

/// The order of the autoregression.
pub fn lag_rows(rates: Rates) -> usize {
    rates.rows_in(LAGS_S).clamp(2, MAX_LAGS)
}

/// How many rows of the target's own past a forecast uses.
pub fn own_past_rows(band: Band, rates: Rates) -> usize {
    rates.rows_in(band.ringing_s()).max(lag_rows(rates))
}

/// The filter `h`, which turns cleaned rows into the true analytic signal of the raw ones.
///
/// Its response is `2 B(f) / F(f)` at positive frequencies and 0 at negative ones. `B` is the gain
/// of the zero-phase band-pass, and `F` is the response of the front end.
pub struct Kernel {
    /// Circular: a negative lag, which is a future sample, counts from the end.
    taps: Vec<Complex64>,
    band: Band,
    rates: Rates,
}

impl Kernel {
    pub fn new(band: Band, front_end: &Response) -> Self {
        let rates = front_end.rates;
        let span = own_past_rows(band, rates) + rates.rows_in(MAX_LEAD_S);
        let length = (8 * span).next_power_of_two();
        let mut taps = vec![Complex64::ZERO; length];
        for (bin, tap) in taps.iter_mut().enumerate().take(length / 2) {
            let hz = bin as f64 * rates.row_hz() / length as f64;
            let response = front_end.at(hz);
            // Undoes the front end, except in its notches, where nothing is left to restore.
            let inverse = response.conj() / response.norm_sqr().max(MIN_POWER_GAIN);
            *tap = 2.0 * band.zero_phase_gain(hz, rates.raw_hz()) * inverse / length as f64;
        }
        FftPlanner::new()
            .plan_fft_inverse(length)
            .process(&mut taps);
        Self { taps, band, rates }
    }

    /// The weight of the sample `lag` rows before the moment in question.
    fn weight(&self, lag: isize) -> Complex64 {
        let index = if lag < 0 {
            self.taps.len() - lag.unsigned_abs()
        } else {
            lag.unsigned_abs()
        };
        self.taps[index]
    }
}

/// What a forecast is made from, oldest row first.
#[derive(Clone, Copy)]
pub struct Past<'a> {
    /// [`OWN_SERIES`] values for each row.
    pub own: &'a [f32],
    /// [`MAX_COMPONENTS`] values for each row.
    pub components: &'a [f32],
}

/// A linear function of the past. Its weights are laid out as [`Past`] is.
struct LinearMap {
    own: Vec<f32>,
    /// Empty when the target alone is used.
    components: Vec<f32>,
}

impl LinearMap {
    /// `on_state` weighs the model's state; `on_own`, by rows back, weighs the target's past
    /// directly.
    fn new(
        on_state: &[f64],
        width: usize,
        on_own: impl Fn(usize) -> f64,
        own_rows: usize,
        target_scale: f64,
    ) -> Self {
        // The target's past reaches further back than the state does.
        let mut lags_newest_first = on_state.chunks_exact(width).rev();
        let mut own = vec![0.0; own_rows * OWN_SERIES];
        for (back, row) in own.rchunks_exact_mut(OWN_SERIES).enumerate() {
            let (on_value, on_slope) = match lags_newest_first.next() {
                Some(lag) => (lag[0], lag[1]),
                None => (0.0, 0.0),
            };
            row[0] = (on_own(back) + on_value) as f32;
            row[1] = on_slope as f32;
        }

        let mut components = Vec::new();
        if width > OWN_SERIES {
            for lag in on_state.chunks_exact(width) {
                for component in 0..MAX_COMPONENTS {
                    let weight = lag.get(OWN_SERIES + component).unwrap_or(&0.0);
                    components.push((weight * target_scale) as f32);
                }
            }
        }
        Self { own, components }
    }

    fn apply(&self, past: Past) -> f32 {
        dot(&self.own, past.own) + dot(&self.components, &past.components[..self.components.len()])
    }
}

/// The weights that give the analytic signal at one lead.
struct Lead {
    real: LinearMap,
    imaginary: LinearMap,
    /// The root mean square of the forecast's complex error.
    error: f64,
}

/// The real or the imaginary part of a number. The two are folded separately.
type Part = fn(Complex64) -> f64;
const REAL: Part = |z| z.re;
const IMAGINARY: Part = |z| z.im;

/// The terms of the module's equations, while they are being folded.
struct Folding<'a> {
    kernel: &'a Kernel,
    model: &'a Autoregression,
    /// Column `j` is `f[j]`.
    forecasts: DMatrix<f64>,
    /// How many rows past the moment in question the kernel is followed.
    reach: usize,
    own_rows: usize,
    target_scale: f64,
}

impl Folding<'_> {
    /// The weights of the next `rows` rows, in the analytic signal `reach` rows before the last of
    /// them.
    fn future_weights(&self, rows: usize, part: Part) -> DVector<f64> {
        let lag_of_first = rows as isize - self.reach as isize - 1;
        DVector::from_fn(rows, |ahead, _| {
            part(self.kernel.weight(lag_of_first - ahead as isize))
        })
    }

    /// Column `k` is `g[k]`: how one row's innovations move the target, `k` rows later.
    fn impulse_response(&self) -> DMatrixView<'_, f64> {
        let width = self.model.width();
        self.forecasts.rows(self.forecasts.nrows() - width, width)
    }

    /// The variance that one row's innovations add to the error, if they bear on `rows` rows.
    fn added_variance(&self, rows: usize, part: Part) -> f64 {
        let weights = self.future_weights(rows, part);
        let response = self.impulse_response();
        // A matrix product of so few rows spends its time on starting each column.
        let effect = DVector::from_fn(response.nrows(), |series, _| {
            let terms = response.row(series).into_iter().zip(&weights);
            terms.map(|(response, weight)| response * weight).sum()
        });
        self.model.innovation_variance(&effect)
    }

    /// One part of the analytic signal, `lead` rows ahead.
    fn analytic(&self, lead: usize, part: Part) -> LinearMap {
        let rows = lead + self.reach;
        let on_state = self.forecasts.columns(1, rows) * self.future_weights(rows, part);
        let on_own = |back: usize| part(self.kernel.weight((lead + back) as isize));
        self.linear_map(on_state.as_slice(), on_own)
    }

    /// The target itself, one row ahead.
    fn next_sample(&self) -> LinearMap {
        self.linear_map(self.forecasts.column(1).as_slice(), |_| 0.0)
    }

    fn next_sample_error(&self) -> f64 {
        let effect = self.impulse_response().column(0).into_owned();
        self.model.innovation_variance(&effect).sqrt() * self.target_scale
    }

    fn linear_map(&self, on_state: &[f64], on_own: impl Fn(usize) -> f64) -> LinearMap {
        let width = self.model.width();
        LinearMap::new(on_state, width, on_own, self.own_rows, self.target_scale)
    }
}

/// Turns the past into a forecast of the analytic signal, at any lead.
pub struct Weights {
    /// One for each whole number of rows ahead.
    leads: Vec<Lead>,
    next_sample: LinearMap,
    /// The root mean square error of [`Self::next_sample`].
    pub next_sample_error: f64,
    row_hz: f64,
    centre_hz: f64,
}

impl Weights {
    /// The model's first series, times `target_scale`, is the target.
    pub fn fold(kernel: &Kernel, model: &Autoregression, target_scale: f64) -> Self {
        let Kernel { band, rates, .. } = *kernel;
        let lead_count = rates.rows_in(MAX_LEAD_S) + 3;
        let reach = rates.rows_in(0.6 * band.ringing_s());
        let folding = Folding {
            kernel,
            model,
            forecasts: model.target_forecasts(lead_count + reach),
            reach,
            own_rows: own_past_rows(band, rates),
            target_scale,
        };

        let mut variance = 0.0;
        for rows in 1..reach {
            variance += folding.added_variance(rows, REAL);
            variance += folding.added_variance(rows, IMAGINARY);
        }
        let mut leads = Vec::with_capacity(lead_count);
        for lead in 0..lead_count {
            // Each row of lead adds one more row of innovations to those that are not yet known.
            let rows = lead + reach;
            variance +=
                folding.added_variance(rows, REAL) + folding.added_variance(rows, IMAGINARY);
            leads.push(Lead {
                real: folding.analytic(lead, REAL),
                imaginary: folding.analytic(lead, IMAGINARY),
                error: variance.sqrt() * target_scale,
            });
        }
        Self {
            leads,
            next_sample: folding.next_sample(),
            next_sample_error: folding.next_sample_error(),
            row_hz: rates.row_hz(),
            centre_hz: band.centre_hz(),
        }
    }

    pub fn own_rows(&self) -> usize {
        self.next_sample.own.len() / OWN_SERIES
    }

    /// The target itself, one row ahead.
    pub fn next_sample(&self, past: Past) -> f32 {
        self.next_sample.apply(past)
    }

    /// The analytic signal a whole number of rows ahead.
    pub fn at_row(&self, lead: usize, past: Past) -> Complex64 {
        let lead = &self.leads[lead];
        let real = lead.real.apply(past);
        let imaginary = lead.imaginary.apply(past);
        Complex64::new(real.into(), imaginary.into())
    }

    /// How much a forecast for `rows` ahead can be expected to change by the time that moment has
    /// come.
    pub fn revision_variance(&self, rows: usize) -> f64 {
        self.leads[rows].error.powi(2) - self.leads[0].error.powi(2)
    }

    /// The analytic signal up to [`MAX_LEAD_S`] ahead, and the frequency at which it is turning
    /// there. Between rows, its length and its angle are each interpolated.
    pub fn at(&self, lead_s: f64, past: Past) -> (Complex64, f64) {
        let (row, fraction) = self.row_and_fraction(lead_s);
        let before = self.at_row(row, past);
        let after = self.at_row(row + 1, past);
        let turn = (after * before.conj()).arg();
        let length = before.norm() + fraction * (after.norm() - before.norm());
        let analytic = Complex64::from_polar(length, before.arg() + fraction * turn);
        // Where the amplitude passes near zero, the turn is no guide to the rhythm.
        let frequency_hz =
            (turn * self.row_hz / TAU).clamp(0.5 * self.centre_hz, 1.6 * self.centre_hz);
        (analytic, frequency_hz)
    }

    /// The root mean square of the complex error that the fit expects `lead_s` ahead.
    pub fn error(&self, lead_s: f64) -> f64 {
        let (row, fraction) = self.row_and_fraction(lead_s);
        self.leads[row].error + fraction * (self.leads[row + 1].error - self.leads[row].error)
    }

    fn row_and_fraction(&self, lead_s: f64) -> (usize, f64) {
        let rows = lead_s.clamp(0.0, MAX_LEAD_S) * self.row_hz;
        (rows as usize, rows.fract())
    }
}

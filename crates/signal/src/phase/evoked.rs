//! The response that each pulse of a train evokes, learnt so that it can be taken off the
//! forecaster's inputs. Left in, it is a rhythm at the pulses' own rate, which the next pulse would
//! be aimed at. Only fitting allocates.
//!
//! The mean signal after a pulse is no guide, because pulses are locked to the rhythm. But a pulse
//! is timed by the past alone, so it tells nothing of the innovations after it, unless it causes
//! them. With `A` the autoregression, `s` its state, and `u` the response to a pulse at `p`:
//!
//! ```text
//! y[t] - Aᵀ s[t] = Σ(p) u(t - p) + e[t]
//! ```
//!
//! `u` is found by least squares, and played through `A` to give the response in the signal. This is
//! the direct method of Forssell and Ljung (1999), *Closed-loop identification revisited*.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::autoregression::Autoregression;
use super::components::MAX_COMPONENTS;
use super::weights::OWN_SERIES;
use crate::dsp::Band;

/// A response is a cubic spline with knots this far apart. It must be smooth, since the sharpest
/// weights magnify any kink.
const KNOT_S: f64 = 0.024;
const SPLINES: usize = 30;
/// How long after its pulse a response is followed.
pub const RESPONSE_S: f64 = KNOT_S * (SPLINES + 3) as f64;
/// Fewer pulses than this teach nothing.
const MIN_PULSES: usize = 12;
/// The penalty on the last spline, as a share of its sum of squares. Pulses come at nearly even
/// intervals, so the late part of one response could otherwise pass for the early part of the next.
const LATE_PENALTY: f64 = 0.3;
/// How many times the response is also learnt from the wrong rows, to see what chance gives.
const SURROGATES: usize = 7;
/// A response counts only by as much as its power exceeds this many times that of chance.
const CHANCE_FACTOR: f64 = 2.0;

/// The target, and then each component.
pub type Values = [f32; 1 + MAX_COMPONENTS];

/// Calls `visit` with each spline that is not zero `lag_s` after a pulse, and with its value.
fn for_each_spline(lag_s: f64, mut visit: impl FnMut(usize, f64)) {
    if !(0.0..RESPONSE_S).contains(&lag_s) {
        return;
    }
    let position = lag_s / KNOT_S;
    let x = position.fract();
    // The uniform cubic B-spline, from its rising piece to its falling one.
    let pieces = [
        x.powi(3),
        1.0 + 3.0 * (x + x.powi(2) - x.powi(3)),
        4.0 - 6.0 * x.powi(2) + 3.0 * x.powi(3),
        (1.0 - x).powi(3),
    ];
    for (back, piece) in pieces.into_iter().enumerate() {
        if let Some(spline) = (position as usize).checked_sub(back)
            && spline < SPLINES
        {
            visit(spline, piece / 6.0);
        }
    }
}

/// The pulses, of those in rising order, whose response is not over by `time_s`.
pub fn pulses_before(pulses_s: &[f64], time_s: f64) -> &[f64] {
    let first = pulses_s.partition_point(|&pulse_s| pulse_s <= time_s - RESPONSE_S);
    let end = pulses_s.partition_point(|&pulse_s| pulse_s <= time_s);
    &pulses_s[first..end.max(first)]
}

/// What one pulse adds to a forecaster's inputs.
pub struct EvokedResponse {
    splines: [Values; SPLINES],
}

impl EvokedResponse {
    /// The sum, at `time_s`, of the responses to pulses at those times.
    pub fn at(&self, pulses_s: &[f64], time_s: f64) -> Values {
        let mut sum = Values::default();
        for pulse_s in pulses_before(pulses_s, time_s) {
            for_each_spline(time_s - pulse_s, |spline, weight| {
                for (total, value) in sum.iter_mut().zip(self.splines[spline]) {
                    *total += weight as f32 * value;
                }
            });
        }
        sum
    }
}

/// The rows that follow pulses, for a response to be learnt from.
pub struct PulseRows {
    rows: Vec<usize>,
    /// For each of `rows`, each spline's sum over the pulses before it.
    regressors: DMatrix<f64>,
    row_hz: f64,
}

impl PulseRows {
    /// `rows` are those that can be learnt from, each with its time. `None` if there are too few
    /// pulses.
    pub fn find(
        rows: impl Iterator<Item = (usize, f64)>,
        pulses_s: &[f64],
        row_hz: f64,
    ) -> Option<Self> {
        if pulses_s.len() < MIN_PULSES {
            return None;
        }
        let mut kept = Vec::new();
        let mut regressors = Vec::new();
        for (row, time_s) in rows {
            let pulses_s = pulses_before(pulses_s, time_s);
            if pulses_s.is_empty() {
                continue;
            }
            let mut sums = [0.0; SPLINES];
            for pulse_s in pulses_s {
                for_each_spline(time_s - pulse_s, |spline, weight| sums[spline] += weight);
            }
            kept.push(row);
            regressors.extend(sums);
        }
        let has_enough = kept.len() >= SPLINES * SURROGATES;
        has_enough.then(|| Self {
            regressors: DMatrix::from_vec(SPLINES, kept.len(), regressors),
            rows: kept,
            row_hz,
        })
    }

    /// `series` are those of `model`, and their first, times `target_scale`, is the target. `None`
    /// if the response in `band` is no more than chance gives.
    pub fn learn(
        &self,
        series: &DMatrix<f64>,
        model: &Autoregression,
        target_scale: f64,
        band: Band,
    ) -> Option<EvokedResponse> {
        let mut normal = &self.regressors * self.regressors.transpose();
        for spline in 0..SPLINES {
            let lateness = spline as f64 / SPLINES as f64;
            normal[(spline, spline)] *= 1.0 + LATE_PENALTY * lateness.powi(4);
        }
        let estimator = normal.cholesky()?.solve(&self.regressors).transpose();
        let innovations = model.innovations(series, &self.rows);
        let shapes = self.spline_shapes();
        let response_of = |shift: usize| {
            let count = self.rows.len();
            let shifted = DMatrix::from_fn(innovations.nrows(), count, |series, row| {
                innovations[(series, (row + shift) % count)]
            });
            model.respond_to(&(shifted * &estimator * &shapes))
        };

        let response = response_of(0);
        let mut chance_power = 0.0;
        for surrogate in 1..=SURROGATES {
            let shift = surrogate * self.rows.len() / (SURROGATES + 1);
            chance_power += self.band_power(&response_of(shift), band) / SURROGATES as f64;
        }
        let gain = 1.0 - CHANCE_FACTOR * chance_power / self.band_power(&response, band);
        if gain.is_nan() || gain <= 0.0 {
            return None;
        }

        let fitted = (&shapes * shapes.transpose())
            .cholesky()?
            .solve(&(&shapes * response.transpose()));
        let mut splines = [Values::default(); SPLINES];
        for (spline, values) in splines.iter_mut().enumerate() {
            values[0] = (gain * target_scale * fitted[(spline, 0)]) as f32;
            for series in OWN_SERIES..fitted.ncols() {
                values[1 + series - OWN_SERIES] = (gain * fitted[(spline, series)]) as f32;
            }
        }
        Some(EvokedResponse { splines })
    }

    /// A row for each spline, with its value at each row after a pulse.
    fn spline_shapes(&self) -> DMatrix<f64> {
        let lags = (RESPONSE_S * self.row_hz).ceil() as usize;
        let mut shapes = DMatrix::zeros(SPLINES, lags);
        for lag in 0..lags {
            for_each_spline(lag as f64 / self.row_hz, |spline, weight| {
                shapes[(spline, lag)] = weight;
            });
        }
        shapes
    }

    /// The power of the target's response, summed over frequencies through the band.
    fn band_power(&self, response: &DMatrix<f64>, band: Band) -> f64 {
        const FREQUENCIES: u32 = 5;
        let target: DVector<f64> = response.row(0).transpose();
        let mut power = 0.0;
        for index in 0..FREQUENCIES {
            let share = (f64::from(index) + 0.5) / f64::from(FREQUENCIES);
            let hz = band.low_hz + share * (band.high_hz - band.low_hz);
            let mut sum = Complex64::ZERO;
            for (lag, value) in target.iter().enumerate() {
                sum += value * Complex64::cis(-TAU * hz * lag as f64 / self.row_hz);
            }
            power += sum.norm_sqr();
        }
        power
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_splines_start_from_zero_and_then_add_up_to_one() {
        let sum_at = |lag_s: f64| {
            let mut sum = 0.0;
            for_each_spline(lag_s, |_, weight| sum += weight);
            sum
        };
        assert_eq!(sum_at(0.0), 0.0);
        assert!(sum_at(RESPONSE_S - 1e-4) < 1e-6);
        for lag_s in [0.08, 0.2017, 0.7] {
            assert!((sum_at(lag_s) - 1.0).abs() < 1e-12);
        }
    }
}

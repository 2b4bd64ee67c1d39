//! A vector autoregression, fitted by ridge regression. The first series are the target's own.
//!
//! A *state* `s` is the last `lags` samples of every series, oldest first. The next sample is
//! `y = Aᵀ s + e`, where `e` is the *innovation*. With sums over the clean data, and the penalties
//! on the diagonal of `P`:
//!
//! ```text
//! A = (Σ s sᵀ + P)⁻¹ Σ s yᵀ
//! Σ e eᵀ = Σ y yᵀ - Aᵀ (Σ s yᵀ + P A)
//! ```
//!
//! See Lütkepohl (2005), *New Introduction to Multiple Time Series Analysis*.

use std::ops::Range;

use nalgebra::{DMatrix, DMatrixView, DVector, DVectorView, Dyn, U1};

use super::cholesky::cholesky;
use super::weights::OWN_SERIES;

/// The penalty on a coefficient is this times the square of its lag in units of `PENALTY_LAG_S`.
const PENALTY: f64 = 10.0;
const PENALTY_LAG_S: f64 = 0.0125;
/// The target's own past is penalised this much less.
const OWN_PENALTY_SHARE: f64 = 0.00001;

/// A fitted model of `width` series.
pub struct Autoregression {
    /// Column `i`, times a state, predicts the next sample of series `i`.
    coefficients: DMatrix<f64>,
    /// The covariance of those predictions' errors, on data that the fit has not seen.
    innovation: DMatrix<f64>,
}

impl Autoregression {
    /// `noise_floor` is the size of a white noise that the fit is to assume on every series.
    /// `series` has a column for each sample. `None` if the `clean` stretches are too short to fit
    /// to.
    pub fn fit(
        series: &DMatrix<f64>,
        clean: &[Range<usize>],
        lags: usize,
        rate_hz: f64,
        noise_floor: f64,
    ) -> Option<Self> {
        let width = series.nrows();
        let size = width * lags;
        let runs: Vec<Range<usize>> = clean
            .iter()
            .filter(|run| run.len() > lags)
            .cloned()
            .collect();
        let count: usize = runs.iter().map(|run| run.len() - lags).sum();
        if count < 6 * lags {
            return None;
        }
        let moments = lagged_moments(series, &runs, lags);
        let penalties = DVector::from_fn(size, |i, _| {
            let lag_s = (lags - i / width) as f64 / rate_hz;
            let is_own = i % width < OWN_SERIES;
            let share = if is_own { OWN_PENALTY_SHARE } else { 1.0 };
            let lag_penalty = PENALTY * (lag_s / PENALTY_LAG_S).powi(2) * share;
            count as f64 * noise_floor.powi(2) + lag_penalty
        });
        let mut normal = DMatrix::zeros(size, size);
        normal.copy_from(&moments.view((0, 0), (size, size)));
        normal.set_diagonal(&(normal.diagonal() + &penalties));
        let cross = moments.view((0, size), (size, width));
        let coefficients = cholesky(normal)?.solve(&cross);

        let penalised = DMatrix::from_fn(size, width, |i, j| penalties[i] * coefficients[(i, j)]);
        let residual = moments.view((size, size), (width, width))
            - coefficients.transpose() * (cross + penalised);
        // Akaike's final prediction error, with the penalty taken to leave about half the
        // coefficients free.
        let freedom = (size as f64 / 2.0).min(count as f64 / 4.0);
        let inflation = (count as f64 + freedom) / (count as f64 - freedom);
        let innovation = residual * (inflation / count as f64);
        Some(Self {
            coefficients,
            innovation,
        })
    }

    /// The number of series.
    pub fn width(&self) -> usize {
        self.coefficients.ncols()
    }

    /// Column `j`, times a state, predicts the target `j` samples after the state's newest.
    pub fn target_forecasts(&self, horizon: usize) -> DMatrix<f64> {
        let (size, width) = self.coefficients.shape();
        let mut forecasts = DMatrix::zeros(size, horizon + 1);
        forecasts[(size - width, 0)] = 1.0;
        for ahead in 1..=horizon {
            // The forecast from one sample later, with that sample replaced by its own forecast.
            let later = forecasts.column(ahead - 1).into_owned();
            let mut now = &self.coefficients * later.rows(size - width, width);
            now.rows_mut(width, size - width)
                .axpy(1.0, &later.rows(0, size - width), 1.0);
            forecasts.set_column(ahead, &now);
        }
        forecasts
    }

    /// A column for each of `rows`: its sample, less the prediction from the state before it.
    pub fn innovations(&self, series: &DMatrix<f64>, rows: &[usize]) -> DMatrix<f64> {
        let mut innovations = DMatrix::zeros(self.width(), rows.len());
        for (column, &row) in rows.iter().enumerate() {
            let innovation = series.column(row) - self.predict(series, row);
            innovations.set_column(column, &innovation);
        }
        innovations
    }

    /// The series that those innovations give, from a state of zeros.
    pub fn respond_to(&self, innovations: &DMatrix<f64>) -> DMatrix<f64> {
        let lags = self.coefficients.nrows() / self.width();
        let mut series = DMatrix::zeros(self.width(), lags + innovations.ncols());
        for (row, innovation) in (lags..).zip(innovations.column_iter()) {
            let sample = self.predict(&series, row) + innovation;
            series.set_column(row, &sample);
        }
        series.remove_columns(0, lags)
    }

    fn predict(&self, series: &DMatrix<f64>, row: usize) -> DVector<f64> {
        let size = self.coefficients.nrows();
        let end = row * self.width();
        let state = DVectorView::from_slice(&series.as_slice()[end - size..end], size);
        self.coefficients.tr_mul(&state)
    }

    /// The variance of a weighted sum of one sample's innovations.
    pub fn innovation_variance(&self, weights: &DVector<f64>) -> f64 {
        weights.dot(&(&self.innovation * weights)).max(0.0)
    }
}

/// The sum of `u uᵀ` over every stretch `u` of `lags + 1` samples that lies within a run.
///
/// Only the first column of blocks is summed over the data. Each later block is the one up and to its
/// left, moved on by a sample: the same terms, but for one at each end of each run.
fn lagged_moments(series: &DMatrix<f64>, runs: &[Range<usize>], lags: usize) -> DMatrix<f64> {
    let width = series.nrows();
    let state_size = width * lags;
    let stretch_size = width * (lags + 1);
    let values = series.as_slice();
    let mut first_blocks = DMatrix::zeros(stretch_size, width);
    for run in runs {
        let count = run.len() - lags;
        // Each column of this view is one stretch. The columns overlap in memory.
        let stretches = DMatrixView::from_slice_with_strides_generic(
            &values[run.start * width..],
            Dyn(stretch_size),
            Dyn(count),
            U1,
            Dyn(width),
        );
        // With few series, nalgebra multiplies a column at a time, so the columns should be long.
        let first_samples = series.columns(run.start, count).transpose();
        first_blocks.gemm(1.0, &stretches, &first_samples, 1.0);
    }
    // A column for each run: the state that begins at `start`.
    let states = |start: &dyn Fn(&Range<usize>) -> usize| {
        DMatrix::from_fn(state_size, runs.len(), |i, run| {
            values[start(&runs[run]) * width + i]
        })
    };
    let leaving = states(&|run| run.start);
    let entering = states(&|run| run.end - lags);
    let change = &entering * entering.transpose() - &leaving * leaving.transpose();

    let mut moments = DMatrix::zeros(stretch_size, stretch_size);
    moments.columns_mut(0, width).copy_from(&first_blocks);
    moments.rows_mut(0, width).tr_copy_from(&first_blocks);
    for (earlier, change) in change.as_slice().chunks_exact(state_size).enumerate() {
        let later = earlier + width;
        let (before, from_later) = moments.as_mut_slice().split_at_mut(later * stretch_size);
        let terms = before[earlier * stretch_size..].iter().zip(change);
        for (moment, (earlier_moment, change)) in from_later[width..].iter_mut().zip(terms) {
            *moment = earlier_moment + change;
        }
    }
    moments
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    #[test]
    fn the_shortcut_gives_the_same_moments_as_summing_every_stretch() {
        let mut rng = Rng::new(1, 0);
        let series = DMatrix::from_fn(3, 60, |_, _| rng.normal());
        let runs = [2..20, 31..36, 40..60];
        let lags = 4;
        let mut plain = DMatrix::zeros(15, 15);
        for start in runs.iter().flat_map(|run| run.start..run.end - lags) {
            let stretch = DVector::from_column_slice(&series.as_slice()[3 * start..][..15]);
            plain += &stretch * stretch.transpose();
        }
        assert!((lagged_moments(&series, &runs, lags) - plain).amax() < 1e-10);
    }

    #[test]
    fn a_neighbour_that_leads_the_target_is_used_to_forecast_it() {
        let mut rng = Rng::new(2, 0);
        let noise: Vec<f64> = (0..20_003).map(|_| rng.normal()).collect();
        let series = DMatrix::from_fn(2, 20_000, |which, time| noise[time + 3 * which]);
        let model = Autoregression::fit(&series, &[0..9000, 9000..20_000], 5, 125.0, 0.0).unwrap();
        let state = DVector::from_column_slice(&series.as_slice()[200..210]);
        let forecasts = model.target_forecasts(3).transpose() * state;
        for ahead in 0..=3 {
            assert!((forecasts[ahead] - series[(0, 104 + ahead)]).abs() < 0.05);
        }
    }
}

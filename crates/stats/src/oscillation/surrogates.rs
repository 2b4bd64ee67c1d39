//! Times with the same spread as some real ones, and no rhythm.

use nalgebra::{Matrix4, Vector4};
use rand_distr::Exp1;
use statrs::distribution::{Continuous, ContinuousCDF, Gamma, Normal};
use thetaloop_signal::rng::Rng;

use super::{BINS_PER_S, MAX_SPAN_BINS, sorted_bins};
use crate::statistics::mean;

/// A gamma's events are drawn in slots of half a bin.
const SLOTS_PER_BIN: usize = 2;

/// The surrogates of ter Wal et al.
pub enum Surrogates<'a> {
    /// Each slot has an event by chance, in proportion to a gamma density. This holds the running sum
    /// of −ln(1 − chance), so that the empty slots can be leapt over.
    Gamma { hazards: Vec<f64> },
    /// Moves each real time within one period.
    Jittered { times_s: &'a [f64], period_s: f64 },
}

impl<'a> Surrogates<'a> {
    /// Their paper has jitter where a chi-square test rejects the gamma. Their code, which made its
    /// figures, has jitter only where there are too few times for that test.
    pub fn like(times_s: &'a [f64], peak_hz: f64) -> Self {
        match gamma_hazards(times_s) {
            Some(hazards) => Self::Gamma { hazards },
            None => Self::Jittered {
                times_s,
                period_s: 1.0 / peak_hz,
            },
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Gamma { .. } => "gamma",
            Self::Jittered { .. } => "jitter",
        }
    }

    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let mut drawn_s = Vec::new();
        match self {
            Self::Gamma { hazards } => {
                let mut passed = 0.0;
                loop {
                    let next = passed + rng.sample(&Exp1);
                    let slot = hazards.partition_point(|&hazard| hazard < next);
                    let Some(&hazard) = hazards.get(slot) else {
                        break;
                    };
                    drawn_s.push((slot / SLOTS_PER_BIN) as f64 / BINS_PER_S);
                    passed = hazard;
                }
            }
            Self::Jittered { times_s, period_s } => {
                let first_s = times_s.iter().copied().fold(f64::INFINITY, f64::min);
                let last_s = times_s.iter().copied().fold(first_s, f64::max);
                for time_s in *times_s {
                    let moved_s = time_s + period_s * rng.between(-0.5, 0.5);
                    drawn_s.push(moved_s.clamp(first_s, last_s));
                }
            }
        }
        drawn_s
    }
}

/// The gamma is fitted to the bins that are in use, counted from two before the first.
fn gamma_hazards(times_s: &[f64]) -> Option<Vec<f64>> {
    let mut bins = sorted_bins(times_s);
    bins.dedup();
    let origin = *bins.first()? as f64 - 2.0;
    let values: Vec<f64> = bins.iter().map(|&bin| bin as f64 - origin).collect();
    let gamma = fit_gamma(&values).filter(|gamma| can_test_fit(&values, gamma))?;

    let span = (values[values.len() - 1] as usize).min(MAX_SPAN_BINS);
    let densities: Vec<f64> = (0..=SLOTS_PER_BIN * span)
        .map(|slot| gamma.ln_pdf(1.0 + slot as f64 / SLOTS_PER_BIN as f64).exp())
        .collect();
    let scale = times_s.len() as f64 / densities.iter().sum::<f64>();
    let mut hazards = Vec::new();
    let mut hazard = 0.0;
    for density in densities {
        hazard -= (-(scale * density).min(1.0 - 1e-9)).ln_1p();
        hazards.push(hazard);
    }
    Some(hazards)
}

/// Minka's approximation to maximum likelihood ("Estimating a Gamma distribution"):
/// shape = (3 − s + √((s − 3)² + 24s)) / (12s), where s = ln(mean x) − mean(ln x).
fn fit_gamma(values: &[f64]) -> Option<Gamma> {
    let mean_value = mean(values.iter().copied())?;
    let s = mean_value.ln() - mean(values.iter().map(|value| value.ln()))?;
    let shape = (3.0 - s + ((s - 3.0).powi(2) + 24.0 * s).sqrt()) / (12.0 * s);
    Gamma::new(shape, shape / mean_value)
        .ok()
        .filter(|_| shape.is_finite())
}

/// Whether MATLAB's chi-square test would have a degree of freedom. It takes ten equal classes, and
/// pools those at the ends until five values are expected in each. The fit uses up three.
fn can_test_fit(sorted: &[f64], gamma: &Gamma) -> bool {
    const CLASSES: usize = 10;
    const MIN_EXPECTED: f64 = 5.0;
    let width = (sorted[sorted.len() - 1] - sorted[0]) / CLASSES as f64;
    let share_below = |edge: usize| match edge {
        0 => 0.0,
        CLASSES => 1.0,
        _ => gamma.cdf(sorted[0] + edge as f64 * width),
    };
    let mut expected: Vec<f64> = (0..CLASSES)
        .map(|class| sorted.len() as f64 * (share_below(class + 1) - share_below(class)))
        .collect();
    while expected.len() > 3 {
        let last = expected.len() - 1;
        if [0, 1, last - 1, last]
            .iter()
            .all(|&class| expected[class] >= MIN_EXPECTED)
        {
            return true;
        }
        if expected[0] < expected[last] {
            expected[1] += expected[0];
            expected.remove(0);
        } else {
            expected[last - 1] += expected[last];
            expected.pop();
        }
    }
    false
}

/// Makes surrogate times from a cubic, fitted to the log of the times against their normal scores.
/// That follows any usual shape, and is too stiff to follow a rhythm. Jitter blunts a skewed shape,
/// and a gamma cannot take it, so both let its edge pass for a rhythm.
pub struct Shape {
    /// The coefficients c in ln(time) = c₀ + c₁z + c₂z² + c₃z³, where z is the normal score.
    cubic: Vector4<f64>,
    count: usize,
}

impl Shape {
    /// The outer 2% at each end are trimmed away in any case, so they are neither fitted nor
    /// followed.
    const MAX_SCORE: f64 = 2.06;

    fn powers(score: f64) -> Vector4<f64> {
        Vector4::from_fn(|power, _| {
            score
                .clamp(-Self::MAX_SCORE, Self::MAX_SCORE)
                .powi(power as i32)
        })
    }

    /// Fits by least squares: c = (XᵀX)⁻¹ Xᵀy. `None` if there are too few times.
    pub fn of(times_s: &[f64]) -> Option<Self> {
        let mut sorted = times_s.to_vec();
        sorted.sort_by(f64::total_cmp);
        let mut xt_x = Matrix4::zeros();
        let mut xt_y = Vector4::zeros();
        for (rank, time_s) in sorted.iter().enumerate() {
            let score = Normal::standard().inverse_cdf((rank as f64 + 0.5) / sorted.len() as f64);
            if score.abs() < Self::MAX_SCORE {
                let powers = Self::powers(score);
                xt_x += powers * powers.transpose();
                xt_y += powers * time_s.ln();
            }
        }
        Some(Self {
            cubic: xt_x.try_inverse()? * xt_y,
            count: sorted.len(),
        })
    }

    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        (0..self.count)
            .map(|_| self.cubic.dot(&Self::powers(rng.normal())).exp())
            .collect()
    }
}

//! Means, intervals, tests of means, and their power.

use std::f64::consts::SQRT_2;

use nalgebra::{Matrix2, Vector2};
use num_complex::Complex64;
use statrs::distribution::{ContinuousCDF, FisherSnedecor, StudentsT};

/// The significance level.
pub const ALPHA: f64 = 0.05;
/// The normal distribution's 97.5th percentile.
pub const Z_95: f64 = 1.959_964;

/// `None` if there are no values.
pub fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sum = 0.0;
    let mut count = 0.0;
    for value in values {
        sum += value;
        count += 1.0;
    }
    if count > 0.0 { Some(sum / count) } else { None }
}

/// How many angles fall in each of a rose plot's petals. The first petal is centred on 0°.
pub fn rose_counts(angles_deg: &[f64]) -> Vec<usize> {
    const PETALS: usize = 18;
    let mut counts = vec![0; PETALS];
    for angle_deg in angles_deg {
        let turns = angle_deg.rem_euclid(360.0) / 360.0;
        counts[(turns * PETALS as f64).round() as usize % PETALS] += 1;
    }
    counts
}

/// Wilson's (1927) 95% score interval for a proportion p of n:
/// (p + k/2 ± √(k (p (1 − p) + k/4))) / (1 + k), where k = z²/n.
pub fn wilson(successes: usize, count: usize) -> [f64; 2] {
    let p = successes as f64 / count as f64;
    let k = Z_95 * Z_95 / count as f64;
    let margin = (k * (p * (1.0 - p) + k / 4.0)).sqrt();
    [-margin, margin].map(|side| (p + k / 2.0 + side) / (1.0 + k))
}

/// The mean, and the sample SD: √(Σ(x − mean)² / (n − 1)). `None` for fewer than two values.
pub fn mean_and_sd(values: &[f64]) -> Option<(f64, f64)> {
    if values.len() < 2 {
        return None;
    }
    let mean = mean(values.iter().copied())?;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    let sd = (squares / (values.len() - 1) as f64).sqrt();
    Some((mean, sd))
}

/// A quantile of Student's t. `None` without a degree of freedom.
pub(super) fn t_quantile(probability: f64, degrees_of_freedom: f64) -> Option<f64> {
    let distribution = StudentsT::new(0.0, 1.0, degrees_of_freedom).ok()?;
    Some(distribution.inverse_cdf(probability))
}

/// The mean, and its 95% confidence interval: mean ± t · SD / √n.
pub fn mean_and_interval(values: &[f64]) -> Option<(f64, [f64; 2])> {
    let (mean, sd) = mean_and_sd(values)?;
    let count = values.len() as f64;
    let margin = t_quantile(0.975, count - 1.0)? * sd / count.sqrt();
    Some((mean, [mean - margin, mean + margin]))
}

/// A two-sided t-test that a mean is 0.
#[derive(Clone, Copy)]
pub struct TTest {
    pub t: f64,
    pub df: f64,
    pub p: f64,
    /// Cohen's d: the mean over the SD.
    pub effect: f64,
    /// Its 95% interval.
    pub effect_interval: [f64; 2],
}

/// t = mean / SD · √n. `None` if the values do not vary.
pub fn t_test(values: &[f64]) -> Option<TTest> {
    let (mean, sd) = mean_and_sd(values).filter(|&(_, sd)| sd > 0.0)?;
    let root_count = (values.len() as f64).sqrt();
    let df = values.len() as f64 - 1.0;
    let t = mean / sd * root_count;
    Some(TTest {
        t,
        df,
        p: 2.0 * StudentsT::new(0.0, 1.0, df).ok()?.sf(t.abs()),
        effect: mean / sd,
        effect_interval: [0.975, 0.025].map(|share| noncentrality(t, df, share) / root_count),
    })
}

/// The noncentrality δ at which that share of the noncentral t distribution is below `t`.
///
/// That share is the mean of Φ(t s − δ), where s² is χ² over its degrees of freedom. The density of s
/// goes as s^(df − 1) e^(−df s² / 2).
fn noncentrality(t: f64, df: f64, share: f64) -> f64 {
    const POINTS: u32 = 400;
    let reach = 6.0 / df.sqrt();
    let low = (1.0 - reach).max(0.0);
    let mut terms = Vec::new();
    for point in 0..POINTS {
        let s = low + (1.0 + reach - low) * (f64::from(point) + 0.5) / f64::from(POINTS);
        terms.push((s, ((df - 1.0) * s.ln() - df * (s * s - 1.0) / 2.0).exp()));
    }
    let total: f64 = terms.iter().map(|(_, weight)| weight).sum();
    let share_below = |delta: f64| {
        let parts = terms
            .iter()
            .map(|(s, weight)| weight * libm::erfc((delta - t * s) / SQRT_2) / 2.0);
        parts.sum::<f64>() / total
    };
    let mut estimate = t;
    let mut step = 3.0 + 2.0 * t.abs();
    for _ in 0..30 {
        step /= 2.0;
        estimate += if share_below(estimate) > share {
            step
        } else {
            -step
        };
    }
    estimate
}

/// A test whose statistic has Fisher's F distribution.
#[derive(Clone, Copy)]
pub struct FTest {
    pub f: f64,
    pub df: [f64; 2],
    pub p: f64,
}

impl FTest {
    fn new(f: f64, df: [f64; 2]) -> Option<Self> {
        let distribution = FisherSnedecor::new(df[0], df[1]).ok()?;
        let p = f.is_finite().then(|| distribution.sf(f))?;
        Some(Self { f, df, p })
    }

    pub fn partial_eta_squared(self) -> f64 {
        self.f * self.df[0] / (self.f * self.df[0] + self.df[1])
    }
}

/// Hotelling's test that the mean m of n points in a plane is the origin, with S their covariance:
/// F = n (n − 2) / (2 (n − 1)) · mᵀ S⁻¹ m, with 2 and n − 2 degrees of freedom.
pub fn hotelling(points: &[Complex64]) -> Option<FTest> {
    let points: Vec<Vector2<f64>> = points
        .iter()
        .map(|point| Vector2::new(point.re, point.im))
        .collect();
    let count = points.len() as f64;
    let centre = points.iter().sum::<Vector2<f64>>() / count;
    let mut covariance = Matrix2::zeros();
    for point in &points {
        covariance += (point - centre) * (point - centre).transpose() / (count - 1.0);
    }
    let distance = centre.dot(&covariance.cholesky()?.solve(&centre));
    FTest::new(
        count * (count - 2.0) / (2.0 * (count - 1.0)) * distance,
        [2.0, count - 2.0],
    )
}

/// A one-way repeated-measures ANOVA, with no correction for sphericity. Each of the n rows is a
/// participant, with a value for each of k levels.
///
/// F = (n − 1) · SS_levels / SS_error, with k − 1 and (k − 1)(n − 1) degrees of freedom.
pub fn repeated_measures(rows: &[Vec<f64>]) -> Option<FTest> {
    let count = rows.len() as f64;
    let levels = rows.first()?.len();
    let mut centred: Vec<Vec<f64>> = Vec::new();
    for row in rows {
        let row_mean = row.iter().sum::<f64>() / row.len() as f64;
        centred.push(row.iter().map(|value| value - row_mean).collect());
    }
    let level_sum = |level: usize| centred.iter().map(|row| row[level]).sum::<f64>();
    let ss_levels: f64 = (0..levels)
        .map(|level| level_sum(level).powi(2) / count)
        .sum();
    let ss_within: f64 = centred.iter().flatten().map(|value| value * value).sum();
    let ss_error = ss_within - ss_levels;
    let df_levels = levels as f64 - 1.0;
    let df = [df_levels, df_levels * (count - 1.0)];
    if ss_error > 1e-12 {
        FTest::new(ss_levels * (count - 1.0) / ss_error, df)
    } else {
        None
    }
}

/// The power of a two-sided paired t-test at 5%, for a mean difference of `effect` SDs.
///
/// It takes the noncentral t to be normal (Abramowitz and Stegun, section 26.7):
/// P(T > t) ≈ Φ((δ − t (1 − 1/(4 df))) / √(1 + t²/(2 df))), where δ = effect · √n.
pub fn power(effect: f64, participants: usize) -> f64 {
    let df = participants as f64 - 1.0;
    let critical_t = t_quantile(0.975, df).unwrap_or(f64::NAN);
    let noncentrality = effect * (participants as f64).sqrt();
    let upper_tail = |noncentrality: f64| {
        let z = (noncentrality - critical_t * (1.0 - 0.25 / df))
            / (1.0 + critical_t * critical_t / (2.0 * df)).sqrt();
        libm::erfc(-z / SQRT_2) / 2.0
    };
    upper_tail(noncentrality) + upper_tail(-noncentrality)
}

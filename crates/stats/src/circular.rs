//! Statistics of angles, in radians. The tests are as Zar's "Biostatistical Analysis" and Fisher's
//! "Statistical Analysis of Circular Data" give them.

use std::f64::consts::{PI, SQRT_2, TAU};

use num_complex::Complex64;
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

/// Angles, or sums of distances, that differ by less than this count as equal.
const TOLERANCE: f64 = 1e-9;

/// Σ e^(iθ). Its length is R in the formulae here, and its argument is the mean angle.
pub fn resultant(angles: &[f64]) -> Complex64 {
    angles.iter().map(|&angle| Complex64::cis(angle)).sum()
}

/// The phase-locking value, R / n.
pub fn locking_value(angles: &[f64]) -> f64 {
    (resultant(angles).norm() / angles.len() as f64).min(1.0)
}

/// The circular standard deviation, √(−2 ln(R / n)), in radians.
pub fn standard_deviation(angles: &[f64]) -> f64 {
    (-2.0 * locking_value(angles).ln()).max(0.0).sqrt()
}

/// `value` scaled to length 1, or 0 if it has no length.
pub fn unit(value: Complex64) -> Complex64 {
    let length = value.norm_sqr().sqrt();
    if length > 0.0 {
        value / length
    } else {
        Complex64::ZERO
    }
}

/// Pairwise phase consistency (Vinck et al., 2010): the mean cosine over all pairs of the `count`
/// unit vectors that make up `sum`. It is (R² − n) / (n (n − 1)).
pub fn ppc(sum: Complex64, count: f64) -> f64 {
    (sum.norm_sqr() - count) / (count * (count - 1.0))
}

/// Rayleigh's test that the angles are uniform, by Zar's approximation:
/// p = exp(√(1 + 4n + 4 (n² − R²)) − 1 − 2n).
pub fn rayleigh_p(angles: &[f64]) -> f64 {
    let count = angles.len() as f64;
    let r_squared = resultant(angles).norm_sqr();
    let root = (1.0 + 4.0 * count + 4.0 * (count * count - r_squared)).sqrt();
    (root - 1.0 - 2.0 * count).exp()
}

/// The V test that the angles are uniform, against their gathering around `expected`. If they are
/// uniform, u = R cos(mean − expected) · √(2/n) is about standard normal (Zar).
pub fn v_test_u(angles: &[f64], expected: f64) -> f64 {
    let v = (resultant(angles) * Complex64::cis(-expected)).re;
    v * (2.0 / angles.len() as f64).sqrt()
}

pub fn v_test_p(angles: &[f64], expected: f64) -> f64 {
    libm::erfc(v_test_u(angles, expected) / SQRT_2) / 2.0
}

/// Fisher's approximation to the von Mises concentration κ, from the mean resultant length r = R/n.
fn concentration(r: f64) -> f64 {
    match r {
        ..0.53 => 2.0 * r + r.powi(3) + 5.0 * r.powi(5) / 6.0,
        ..0.85 => -0.4 + 1.39 * r + 0.43 / (1.0 - r),
        _ => 1.0 / (r.powi(3) - 4.0 * r * r + 3.0 * r),
    }
}

/// The Watson-Williams test that two groups have one mean. It holds only if each is concentrated.
///
/// F = (1 + 3/(8κ)) (n − 2) (R_a + R_b − R) / (n − R_a − R_b), with 1 and n − 2 degrees of freedom.
pub fn watson_williams_p(a: &[f64], b: &[f64]) -> Option<f64> {
    let count = (a.len() + b.len()) as f64;
    let within = resultant(a).norm() + resultant(b).norm();
    let between = within - (resultant(a) + resultant(b)).norm();
    let correction = 1.0 + 3.0 / (8.0 * concentration(within / count));
    let f_ratio = correction * (count - 2.0) * between / (count - within);
    if !f_ratio.is_finite() {
        return None;
    }
    let distribution = FisherSnedecor::new(1.0, count - 2.0).ok()?;
    Some(distribution.sf(f_ratio.max(0.0)))
}

/// The circular median: the angle with the least sum of distances to the others. If several tie, it
/// is their mean.
pub fn median(angles: &[f64]) -> f64 {
    let mut sorted: Vec<f64> = angles.iter().map(|angle| angle.rem_euclid(TAU)).collect();
    sorted.sort_by(f64::total_cmp);
    let distances = summed_distances(&sorted);
    let min_distance = distances.iter().copied().fold(f64::INFINITY, f64::min);
    let mut tied = Vec::new();
    for (&angle, distance) in sorted.iter().zip(distances) {
        if distance < min_distance + TOLERANCE {
            tied.push(angle);
        }
    }
    resultant(&tied).arg()
}

/// For each of some sorted angles from 0 to 2π, the sum of its distances to the others. Cumulative
/// sums over two turns of the circle give them all in linear time.
fn summed_distances(sorted: &[f64]) -> Vec<f64> {
    let count = sorted.len();
    let mut unwrapped = sorted.to_vec();
    unwrapped.extend(sorted.iter().map(|angle| angle + TAU));
    let mut cumulative = vec![0.0; 2 * count + 1];
    for index in 0..2 * count {
        cumulative[index + 1] = cumulative[index] + unwrapped[index];
    }
    let mut distances = Vec::with_capacity(count);
    // The first angle that is more than half a turn ahead, and so is nearer the other way round.
    let mut opposite = 0;
    for (index, &angle) in sorted.iter().enumerate() {
        let end = index + count;
        while opposite < end && unwrapped[opposite] <= angle + PI {
            opposite += 1;
        }
        let distance_ahead =
            cumulative[opposite] - cumulative[index] - (opposite - index) as f64 * angle;
        let count_behind = (end - opposite) as f64;
        let sum_behind = cumulative[end] - cumulative[opposite];
        distances.push(distance_ahead + count_behind * (angle + TAU) - sum_behind);
    }
    distances
}

/// Whether `angle` is in the half turn before `median`.
pub fn is_before(angle: f64, median: f64) -> bool {
    (angle - median + PI).rem_euclid(TAU) - PI < -TOLERANCE
}

/// Fisher's statistic for a common median of two groups (the circular Kruskal-Wallis test): a
/// chi-square with one degree of freedom.
///
/// It takes each group's size n, and the number m of it that are before the median of both. With
/// their totals N and M, it is N² / (M (N − M)) · Σ m²/n − N M / (N − M).
#[inline]
pub fn common_median_statistic(sizes: [f64; 2], before: [f64; 2]) -> f64 {
    let total = sizes[0] + sizes[1];
    let total_before = before[0] + before[1];
    let total_after = total - total_before;
    let spread = before[0] * before[0] / sizes[0] + before[1] * before[1] / sizes[1];
    let statistic =
        total * total / (total_before * total_after) * spread - total * total_before / total_after;
    if statistic.is_finite() {
        statistic
    } else {
        0.0
    }
}

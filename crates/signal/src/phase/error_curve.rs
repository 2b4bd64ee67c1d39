//! The phase error to expect of a forecast, from its signal-to-noise ratio (SNR): its length over
//! the root mean square of its complex error. This is a ratio of amplitudes, not of powers.

use std::f64::consts::PI;
use std::sync::LazyLock;

const TABLE_STEP: f64 = 0.05;
const TABLE_END: f64 = 6.0;

/// It takes milliseconds to integrate, and every fit needs it.
static TABLE_DEG: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let entries = (TABLE_END / TABLE_STEP).round() as usize + 2;
    (0..entries)
        .map(|i| mean_angle_deg(i as f64 * TABLE_STEP))
        .collect()
});

/// The mean absolute angle of a fixed vector plus circular Gaussian noise. Looking it up does not
/// allocate or lock.
pub struct ErrorCurve {
    /// The error at each [`TABLE_STEP`] of SNR, from 0.
    table_deg: &'static [f64],
}

impl ErrorCurve {
    pub fn new() -> Self {
        Self {
            table_deg: &TABLE_DEG,
        }
    }

    pub fn error_deg(&self, snr: f64) -> f64 {
        let position = snr.min(TABLE_END) / TABLE_STEP;
        let low = self.table_deg[position as usize];
        let high = self.table_deg[position as usize + 1];
        // Past the table, only the noise across the vector matters, and the angle falls as one over
        // the SNR.
        (low + position.fract() * (high - low)) * (TABLE_END / snr).min(1.0)
    }
}

/// Integrates `|θ| p(θ)` by the midpoint rule. At an SNR of `r`, the angle has the Rician phase
/// density:
///
/// ```text
/// 2π p(θ) = exp(-r²) + √π r cos θ exp(-r² sin² θ) erfc(-r cos θ)
/// ```
fn mean_angle_deg(snr: f64) -> f64 {
    const STEPS: usize = 360;
    let mut mean_deg = 0.0;
    // The density is even, so half a turn is enough.
    for step in 0..STEPS {
        let angle = PI * (step as f64 + 0.5) / STEPS as f64;
        let across = snr * angle.sin();
        let along = snr * angle.cos();
        let density =
            (-snr * snr).exp() + PI.sqrt() * along * (-across * across).exp() * libm::erfc(-along);
        mean_deg += angle.to_degrees() * density / STEPS as f64;
    }
    mean_deg
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    #[test]
    fn the_curve_agrees_with_drawing_the_noise() {
        let curve = ErrorCurve::new();
        let mut rng = Rng::new(1, 0);
        for snr in [0.0, 0.53, 1.7, 4.0, 20.0] {
            let mut noise = || rng.normal() * 0.5_f64.sqrt();
            let drawn = (0..100_000)
                .map(|_| noise().atan2(snr + noise()).abs().to_degrees())
                .sum::<f64>()
                / 1e5;
            assert!(
                (curve.error_deg(snr) / drawn - 1.0).abs() < 0.01,
                "{snr}: {drawn}"
            );
        }
    }
}

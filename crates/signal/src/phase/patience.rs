//! How large an expected error to accept, given the time left to wait for a better moment. Nothing
//! here allocates.
//!
//! The target phase comes round about once a cycle, and each time the forecast is more or less
//! sure. Taking a chance is right when its expected error `e` is below what waiting on would give.
//! At the timeout that is 90°, a guess; working back from there gives a limit that starts strict
//! and relaxes. This is optimal stopping, solved by backward induction. With `n` chances to come:
//!
//! ```text
//! limit[0] = 90°
//! limit[n] = min(90°, cost + mean(e if e is taken, else limit[n - 1]))
//! ```
//!
//! A chance is taken if `e` is within both `limit[n - 1]` and the rule's `max_error_deg`. `cost` is
//! that of the wait from one chance to the next: `200° (1 - patience)³` for each second.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

/// The mean absolute error of a random phase.
pub(super) const GUESS_DEG: f64 = 90.0;
/// With no patience at all, a second of waiting is as bad as this much error.
const MAX_COST_PER_SECOND_DEG: f64 = 200.0;
/// At a patience of 1, a train lets this share of its cycles pass.
const MAX_SHARE_PASSED: f64 = 0.25;
/// It takes any cycle that is as sure as this, even if most are surer.
const SURE_DEG: f64 = 35.0;

/// With more chances left than this, the limit has all but stopped falling.
const MAX_CHANCES: usize = 63;

/// How a wait for a phase trades time against accuracy.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct WaitingRule {
    pub timeout_s: f64,
    /// From 0, which takes the first chance, to 1, to which waiting costs nothing.
    pub patience: f64,
    /// No chance with a larger expected error is taken, even at the cost of a timeout.
    pub max_error_deg: f64,
}

impl WaitingRule {
    pub const DEFAULT_PATIENCE: f64 = 0.9;

    pub fn with_timeout(timeout_s: f64) -> Self {
        Self {
            timeout_s,
            patience: Self::DEFAULT_PATIENCE,
            max_error_deg: GUESS_DEG,
        }
    }
}

/// How often the target phase comes round, and how good it is when it does.
pub struct Chances {
    /// Equally likely expected errors, counting how far the nearest frame falls from the target.
    errors_deg: [f64; Self::RANKS],
    per_second: f64,
    cycle_s: f64,
}

/// The chances that are within a limit.
struct Taken {
    /// Their share of all chances.
    share: f64,
    /// Their mean error, times `share`.
    weighted_error_deg: f64,
}

impl Chances {
    /// How many quantiles stand for the distribution of errors.
    pub(crate) const RANKS: usize = 100;

    /// `period_s` is the time between frames. `share_open` is the share of the time for which the
    /// wait's other condition holds.
    pub(crate) fn new(
        forecast_errors_deg: [f64; Self::RANKS],
        frequency_hz: f64,
        period_s: f64,
        share_open: f64,
    ) -> Self {
        // The nearest frame falls anywhere within half a frame. The golden ratio spreads that
        // evenly over the ranks.
        let offset_deg =
            |rank: usize| 180.0 * frequency_hz * period_s * (0.5 + 0.618 * rank as f64).fract();
        Self {
            errors_deg: std::array::from_fn(|rank| {
                error_with_offset_deg(forecast_errors_deg[rank], offset_deg(rank))
            }),
            per_second: frequency_hz * share_open.max(0.01),
            cycle_s: 1.0 / frequency_hz,
        }
    }

    fn taken(&self, limit_deg: f64) -> Taken {
        let mut count = 0.0;
        let mut sum_deg = 0.0;
        for &error_deg in &self.errors_deg {
            if error_deg <= limit_deg {
                count += 1.0;
                sum_deg += error_deg;
            }
        }
        Taken {
            share: count / Self::RANKS as f64,
            weighted_error_deg: sum_deg / Self::RANKS as f64,
        }
    }
}

/// How waits can be expected to go.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Outlook {
    /// The mean error, with timeouts counted as guesses.
    pub error_deg: f64,
    pub wait_s: f64,
    pub timeout_fraction: f64,
}

/// The limit on the expected error, at each stage of a wait.
pub struct Patience {
    rule: WaitingRule,
    /// Indexed by the number of chances still to come.
    limits_deg: [f64; MAX_CHANCES + 1],
    chances_per_second: f64,
    cycle_s: f64,
}

impl Patience {
    /// Works the limits out, backwards from the timeout.
    pub fn plan(chances: &Chances, rule: WaitingRule) -> Self {
        let cost_deg = MAX_COST_PER_SECOND_DEG * (1.0 - rule.patience).powi(3) / chances.per_second;
        let chance_count = MAX_CHANCES.min((rule.timeout_s * chances.per_second) as usize + 1);
        let mut limits_deg = [GUESS_DEG; MAX_CHANCES + 1];
        for left in 1..=chance_count {
            let next_limit_deg = limits_deg[left - 1];
            let taken = chances.taken(next_limit_deg.min(rule.max_error_deg));
            let waiting_on_deg =
                taken.weighted_error_deg + (1.0 - taken.share) * next_limit_deg + cost_deg;
            limits_deg[left..].fill(waiting_on_deg.min(GUESS_DEG));
        }
        Self {
            rule,
            limits_deg,
            chances_per_second: chances.per_second,
            cycle_s: chances.cycle_s,
        }
    }

    /// For the next pulse of a train, which lets only the least certain cycles pass. Past the
    /// timeout, any will do.
    pub fn of_pulse(chances: &Chances, rule: WaitingRule) -> Self {
        let mut errors_deg = chances.errors_deg;
        errors_deg.sort_unstable_by(f64::total_cmp);
        let share_taken = 1.0 - MAX_SHARE_PASSED * rule.patience;
        let rank = (share_taken * Chances::RANKS as f64) as usize;
        let limit_deg = errors_deg.get(rank).copied().unwrap_or(GUESS_DEG);
        let mut limits_deg = [limit_deg.max(SURE_DEG); MAX_CHANCES + 1];
        limits_deg[0] = GUESS_DEG;
        Self {
            rule,
            limits_deg,
            chances_per_second: chances.per_second,
            cycle_s: chances.cycle_s,
        }
    }

    /// The largest expected error to accept, `left_s` before the timeout.
    pub fn acceptable_deg(&self, left_s: f64) -> f64 {
        // The next chance is a whole cycle away.
        let chances = ((left_s - self.cycle_s) * self.chances_per_second)
            .clamp(0.0, MAX_CHANCES as f64 - 1.0);
        let fewer = self.limits_deg[chances as usize];
        let more = self.limits_deg[chances as usize + 1];
        (fewer + chances.fract() * (more - fewer)).min(self.rule.max_error_deg)
    }

    pub(crate) fn outlook(&self, chances: &Chances) -> Outlook {
        let mut still_waiting = 1.0;
        let mut error_deg = 0.0;
        let mut wait_s = 0.0;
        let times_s = (0..).map(|chance| (f64::from(chance) + 0.5) / chances.per_second);
        for time_s in times_s.take_while(|&time_s| time_s < self.rule.timeout_s) {
            let taken = chances.taken(self.acceptable_deg(self.rule.timeout_s - time_s));
            error_deg += still_waiting * taken.weighted_error_deg;
            wait_s += still_waiting * taken.share * time_s;
            still_waiting *= 1.0 - taken.share;
        }
        Outlook {
            error_deg: error_deg + still_waiting * GUESS_DEG,
            wait_s: wait_s + still_waiting * self.rule.timeout_s,
            timeout_fraction: still_waiting,
        }
    }
}

/// The mean absolute error of a roughly normal forecast that is aimed `offset_deg` off the target.
///
/// This is the mean of a folded normal distribution. For an offset `d`, and a mean absolute error
/// `e` without it, it is `e exp(-z²) + d erf(z)`, where `z = d / (e √π)`.
pub fn error_with_offset_deg(expected_error_deg: f64, offset_deg: f64) -> f64 {
    let z = offset_deg / (expected_error_deg.max(1e-6) * PI.sqrt());
    (expected_error_deg * (-z * z).exp() + offset_deg * libm::erf(z)).min(GUESS_DEG)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chances() -> Chances {
        Chances::new(
            std::array::from_fn(|rank| 15.0 + 0.7 * rank as f64),
            5.0,
            1.0 / 60.0,
            1.0,
        )
    }

    #[test]
    fn the_limit_starts_strict_and_takes_anything_on_the_last_cycle() {
        let patience = Patience::plan(&chances(), WaitingRule::with_timeout(3.0));
        let limits = [3.0, 2.0, 1.0, 0.5, 0.15].map(|left_s| patience.acceptable_deg(left_s));
        assert!(limits.is_sorted(), "{limits:?}");
        assert!((18.0..30.0).contains(&limits[0]), "{limits:?}");
        assert_eq!(limits[4], 90.0);
    }

    #[test]
    fn more_patience_buys_accuracy_with_time() {
        let outlook = |patience| {
            let rule = WaitingRule {
                patience,
                ..WaitingRule::with_timeout(3.0)
            };
            Patience::plan(&chances(), rule).outlook(&chances())
        };
        let outlooks = [0.0, 0.4, 0.7, 1.0].map(outlook);
        assert!(
            outlooks.is_sorted_by(|a, b| a.error_deg > b.error_deg && a.wait_s < b.wait_s),
            "{outlooks:?}"
        );
        assert!(outlooks[0].wait_s < 0.15);
    }

    #[test]
    fn an_offset_matters_little_to_a_vague_forecast_and_wholly_to_a_sure_one() {
        assert!((error_with_offset_deg(40.0, 10.0) - 40.8).abs() < 0.1);
        assert!((error_with_offset_deg(0.5, -10.0) - 10.0).abs() < 0.01);
    }
}

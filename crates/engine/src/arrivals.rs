//! How the samples come, as the engine's steps see it. An amplifier may send them in bursts, and the
//! newest is then fresh at some steps and old at others. Nothing here allocates.

use std::ops::RangeInclusive;

use thetaloop_signal::dsp::Recent;

/// About a second of frames.
const AGES_KEPT: usize = 64;
const GAPS_KEPT: usize = 9;
/// A burst is not overdue until this multiple of the usual gap has passed.
const OVERDUE_GAPS: f64 = 1.5;
/// Ages that vary by less than this change no forecast enough to plan for.
const MIN_SPREAD_S: f64 = 0.01;

/// What the last few steps found.
#[derive(Default)]
pub struct Arrivals {
    /// The time of the last step that found new samples, or else of the first step.
    last_s: Option<f64>,
    /// The age of the newest sample at that step.
    pub age_on_arrival_s: Option<f64>,
    /// The times between steps that found new samples.
    gaps: Recent<GAPS_KEPT>,
    /// The age of the newest sample at each step.
    ages: Recent<AGES_KEPT>,
}

impl Arrivals {
    /// Call this at each step. `age_s` is that of the newest sample, if there has been one.
    pub fn update(&mut self, now_s: f64, age_s: Option<f64>, has_new_samples: bool) {
        let last_s = *self.last_s.get_or_insert(now_s);
        if has_new_samples {
            self.gaps.push(now_s - last_s);
            self.last_s = Some(now_s);
            self.age_on_arrival_s = age_s;
        }
        if let Some(age_s) = age_s {
            self.ages.push(age_s);
        }
    }

    /// For how long no step has found a new sample.
    pub fn silence_s(&self, now_s: f64) -> f64 {
        self.last_s.map_or(0.0, |last_s| now_s - last_s)
    }

    pub fn is_overdue(&self, now_s: f64) -> bool {
        self.silence_s(now_s) > OVERDUE_GAPS * self.gaps.quantile_s(0.5)
    }

    /// The ages that the coming steps can expect. `None` if they hardly vary.
    pub fn burst_ages_s(&self) -> Option<RangeInclusive<f64>> {
        if !self.ages.is_full() {
            return None;
        }
        let low_s = self.ages.quantile_s(0.1);
        let high_s = self.ages.quantile_s(0.9);
        // The quantiles leave a stall out, but also a tenth of the usual ages at each end.
        let tail_s = (high_s - low_s) / 8.0;
        (high_s - low_s > MIN_SPREAD_S).then_some(low_s - tail_s..=high_s + tail_s)
    }
}

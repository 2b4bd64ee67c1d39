//! A voice key: finds when each utterance begins. Only `new` allocates.

use super::{Biquad, BiquadBank, Window, quantile};

/// The level is measured over frames this long.
const FRAME_S: f64 = 0.005;
/// Hum and thumps lie below this, and little of speech does.
const HIGH_PASS_HZ: f64 = 150.0;
/// The room's noise is a low quantile of the levels over this long.
const NOISE_S: f64 = 5.0;
const NOISE_QUANTILE: f64 = 0.1;
/// How often that is worked out.
const NOISE_INTERVAL_FRAMES: usize = 20;
/// A microphone that is gated to digital silence is taken to have this noise.
const MIN_NOISE_DBFS: f32 = -70.0;
/// A voice is loud for at least this long. A key or a smack of the lips is shorter.
const MIN_VOICED_S: f64 = 0.06;
/// A quiet that long ends a sound that was too short to be a voice.
const MAX_GAP_S: f64 = 0.05;
/// A quiet that long ends an utterance.
const PAUSE_S: f64 = 0.3;

/// A loud stretch that is under way.
#[derive(Clone, Copy)]
struct Burst {
    start_s: f64,
    last_loud_s: f64,
    loud_s: f64,
}

pub struct VoiceKey {
    threshold_db: f32,
    high_pass: BiquadBank,
    frame_samples: usize,
    /// The sum of squares of the frame's samples so far, and their count.
    energy: f64,
    summed: usize,
    frame_start_s: f64,
    frames: usize,
    levels_db: Window,
    /// Room to sort the levels in.
    sorted_db: Vec<f32>,
    noise_db: Option<f32>,
    burst: Option<Burst>,
}

impl VoiceKey {
    /// A voice is `threshold_db` above the room's noise.
    pub fn new(rate_hz: f64, threshold_db: f64) -> Self {
        let kept = (NOISE_S / FRAME_S) as usize;
        Self {
            threshold_db: threshold_db as f32,
            high_pass: BiquadBank::new(&[Biquad::high_pass(HIGH_PASS_HZ, rate_hz)], 1),
            frame_samples: ((FRAME_S * rate_hz).round() as usize).max(1),
            energy: 0.0,
            summed: 0,
            frame_start_s: 0.0,
            frames: 0,
            levels_db: Window::new(1, kept),
            sorted_db: Vec::with_capacity(kept),
            noise_db: None,
            burst: None,
        }
    }

    /// Gives the time at which a voice began, as soon as it is known to be one.
    pub fn push(&mut self, time_s: f64, sample: f32) -> Option<f64> {
        if self.summed == 0 {
            self.frame_start_s = time_s;
        }
        let mut filtered = [f64::from(sample)];
        self.high_pass.run(&mut filtered);
        self.energy += filtered[0] * filtered[0];
        self.summed += 1;
        if self.summed < self.frame_samples {
            return None;
        }
        let power = std::mem::take(&mut self.energy) / std::mem::take(&mut self.summed) as f64;
        let level_db = (10.0 * power.log10() as f32).max(MIN_NOISE_DBFS);
        self.track_noise(level_db);
        self.follow_burst(level_db > self.noise_db? + self.threshold_db)
    }

    fn track_noise(&mut self, level_db: f32) {
        self.levels_db.push(&[level_db]);
        self.frames += 1;
        if self.frames.is_multiple_of(NOISE_INTERVAL_FRAMES) {
            self.sorted_db.clear();
            self.sorted_db.extend(self.levels_db.held());
            self.noise_db = Some(quantile(&mut self.sorted_db, NOISE_QUANTILE));
        }
    }

    fn follow_burst(&mut self, is_loud: bool) -> Option<f64> {
        let time_s = self.frame_start_s;
        if !is_loud {
            let burst = self.burst?;
            let max_quiet_s = if burst.loud_s < MIN_VOICED_S {
                MAX_GAP_S
            } else {
                PAUSE_S
            };
            if time_s - burst.last_loud_s >= max_quiet_s {
                self.burst = None;
            }
            return None;
        }
        let burst = self.burst.get_or_insert(Burst {
            start_s: time_s + FRAME_S / 2.0,
            last_loud_s: time_s,
            loud_s: 0.0,
        });
        let was_voice = burst.loud_s >= MIN_VOICED_S;
        burst.last_loud_s = time_s;
        burst.loud_s += FRAME_S;
        (burst.loud_s >= MIN_VOICED_S && !was_voice).then_some(burst.start_s)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::rng::Rng;

    #[test]
    fn words_are_found_through_noise_and_hum_and_a_key_click_is_not() {
        let mut key = VoiceKey::new(16_000.0, 15.0);
        let mut rng = Rng::new(1, 0);
        // A click, a word with a stop in it, and another word.
        let sounds_s = [0.5..0.52, 1.0..1.2, 1.3..1.5, 2.2..2.4];
        let mut onsets_s = Vec::new();
        for time_s in (0..48_000).map(|index| f64::from(index) / 16_000.0) {
            let is_on = sounds_s.iter().any(|during| during.contains(&time_s));
            let voice = if is_on {
                0.1 * (TAU * 400.0 * time_s).sin()
            } else {
                0.0
            };
            let room = 0.003 * rng.normal() + 0.02 * (TAU * 50.0 * time_s).sin();
            onsets_s.extend(key.push(time_s, (voice + room) as f32));
        }
        assert_eq!(onsets_s.len(), 2, "{onsets_s:?}");
        assert!((onsets_s[0] - 1.0).abs() < 0.003 && (onsets_s[1] - 2.2).abs() < 0.003);
    }
}

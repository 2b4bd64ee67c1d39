//! How long before a frame's release to start on it. It never allocates.
//!
//! The margin is the time that recent frames took, plus a guard for what cannot be seen: a
//! compositor that collects its frames early. The guard is found by missing frames, which is done
//! only before the first trial.

use thetaloop_engine::FramePacing;
use thetaloop_signal::dsp::Recent;

/// The share of a frame that is allowed when there is no reason to hurry.
const EARLY_SHARE: f64 = 0.85;
const MIN_GUARD_S: f64 = 0.001;
const FIRST_GUARD_S: f64 = 0.004;
const AFTER_A_MISS_S: f64 = 0.001;
/// How much the guard shrinks with each frame that is on time.
const REHEARSAL_STEP_S: f64 = 2e-5;
const RECOVERY_STEP_S: f64 = 2e-6;

/// How one frame went.
#[derive(Clone, Copy)]
pub struct FrameOutcome {
    pub pacing: FramePacing,
    /// From when its thread should have woken until it was drawn.
    pub work_s: f64,
    /// A step's first frame has more to draw than the frames that wait for it.
    pub is_onset: bool,
    /// It was drawn before its release was due, and missed it all the same.
    pub was_refused: bool,
}

/// How long recent frames took, and the guard that is added to that.
pub struct Margin {
    /// The work of frames that were decided late, other than onsets.
    waiting: Recent<128>,
    onsets: Recent<16>,
    guard_s: f64,
    /// The least guard that the rehearsal found safe.
    floor_s: f64,
}

impl Margin {
    pub fn new() -> Self {
        Self {
            waiting: Recent::default(),
            onsets: Recent::default(),
            guard_s: FIRST_GUARD_S,
            floor_s: MIN_GUARD_S,
        }
    }

    pub fn seconds(&self, pacing: FramePacing, period_s: f64) -> f64 {
        let guard_s = match pacing {
            FramePacing::Early => f64::INFINITY,
            FramePacing::Late => self.guard_s.max(self.floor_s),
            FramePacing::Rehearse => self.guard_s,
        };
        let waiting_s = self.waiting.quantile_s(0.95);
        let onset_s = self.onsets.quantile_s(0.75);
        (waiting_s.max(onset_s) + guard_s).min(EARLY_SHARE * period_s)
    }

    pub fn observe(&mut self, outcome: FrameOutcome, period_s: f64) {
        let FrameOutcome {
            pacing,
            work_s,
            is_onset,
            was_refused,
        } = outcome;
        if is_onset {
            self.onsets.push(work_s);
        } else if pacing != FramePacing::Early {
            self.waiting.push(work_s);
        }
        self.guard_s = match (pacing, was_refused) {
            (FramePacing::Early, _) => self.guard_s,
            (FramePacing::Rehearse, false) => (self.guard_s - REHEARSAL_STEP_S).max(MIN_GUARD_S),
            (FramePacing::Rehearse, true) => {
                self.floor_s = (self.guard_s + AFTER_A_MISS_S).min(period_s);
                self.floor_s
            }
            (FramePacing::Late, false) => (self.guard_s - RECOVERY_STEP_S).max(self.floor_s),
            (FramePacing::Late, true) => {
                (self.guard_s.max(self.floor_s) + AFTER_A_MISS_S).min(period_s)
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use thetaloop_signal::rng::Rng;

    const PERIOD_S: f64 = 1.0 / 60.0;

    /// Gives how many frames missed a compositor that collects them `collected_s` before the
    /// release.
    fn misses(
        margin: &mut Margin,
        pacing: FramePacing,
        frames: usize,
        usual_work_s: f64,
        collected_s: f64,
    ) -> usize {
        let mut rng = Rng::new(1, 0);
        let mut missed = 0;
        for _ in 0..frames {
            let work_s = usual_work_s * rng.between(0.8, 1.2);
            let slack_s = margin.seconds(pacing, PERIOD_S) - work_s;
            let was_refused = (0.0..collected_s).contains(&slack_s);
            margin.observe(
                FrameOutcome {
                    pacing,
                    work_s,
                    is_onset: false,
                    was_refused,
                },
                PERIOD_S,
            );
            if slack_s < collected_s {
                missed += 1;
            }
        }
        missed
    }

    #[test]
    fn after_a_rehearsal_frames_are_decided_late_and_none_is_missed() {
        for (work_s, collected_s) in [(0.0005, 0.0), (0.003, 0.0), (0.001, 0.007)] {
            let mut margin = Margin::new();
            misses(&mut margin, FramePacing::Rehearse, 300, work_s, collected_s);
            assert_eq!(
                misses(&mut margin, FramePacing::Late, 50_000, work_s, collected_s),
                0
            );
            assert!(
                margin.seconds(FramePacing::Late, PERIOD_S) < 1.2 * work_s + collected_s + 0.0011
            );
        }
    }

    #[test]
    fn the_margin_grows_when_the_computer_slows_and_shrinks_when_it_recovers() {
        let mut margin = Margin::new();
        misses(&mut margin, FramePacing::Rehearse, 300, 0.001, 0.0);
        assert!(misses(&mut margin, FramePacing::Late, 1000, 0.006, 0.0) < 12);
        misses(&mut margin, FramePacing::Late, 200, 0.001, 0.0);
        assert!(margin.seconds(FramePacing::Late, PERIOD_S) < 0.0025);
    }

    #[test]
    fn the_margin_leaves_time_for_the_picture_that_is_waited_for() {
        let mut margin = Margin::new();
        margin.observe(
            FrameOutcome {
                pacing: FramePacing::Early,
                work_s: 0.005,
                is_onset: true,
                was_refused: false,
            },
            PERIOD_S,
        );
        misses(&mut margin, FramePacing::Rehearse, 300, 0.001, 0.0);
        assert!((0.0059..0.0061).contains(&margin.seconds(FramePacing::Late, PERIOD_S)));
    }
}

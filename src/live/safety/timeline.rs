//! Every moment at which a plan may change the screen, if its answers and waits go one given way.

use thetaloop_engine::plan::{
    AnswerTest, BlockId, Figure, OnTimeout, Outcome, Plan, Step, StepId, TrialId, Wait,
};
use thetaloop_engine::{MAX_TRIES, MIN_CYCLES_BETWEEN_RELEASES, ONSET_SIGNAL_S, StepState, View};
use thetaloop_signal::alpha::REST_BEFORE_POWER_S;

use crate::live::media::{FilmFrames, Scene};

const USUAL_REFRESH_HZ: f64 = 60.0;
/// No screen shows more frames of a film than this.
const MAX_REFRESH_HZ: f64 = 500.0;
/// After an answer, the screen is empty for about this long before a step with a sound, which needs
/// notice.
const SOUND_NOTICE_S: f64 = 0.05;
/// A pause this long ends any run of flashes.
const QUIET_S: f64 = 2.0;

/// What only the participant and their brain will decide.
#[derive(Debug, Clone, Copy)]
pub struct Scenario {
    /// How long each answer takes. It may be infinite.
    pub response_s: f64,
    /// How long each wait takes, unless the engine's own rules make it longer.
    pub wait_s: f64,
    /// Which of each trial's waits runs out, counting those that then leave out the rest of it.
    pub abandoned_wait: Option<usize>,
    /// Which answer is given each time, for the steps that depend on one.
    pub outcome: Outcome,
}

/// A time at which the screen may change, and what it then shows.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    pub time_s: f64,
    pub view: View,
    pub trial: TrialId,
}

/// A model of the engine, which walks through a plan under one [`Scenario`].
pub struct Timeline<'a> {
    plan: &'a Plan,
    /// The frames of each asset that has any, by asset.
    films: &'a [Option<FilmFrames>],
    /// The screen's rate, if the rig states it.
    refresh_hz: Option<f64>,
    scenario: Scenario,
    moments: Vec<Moment>,
    now_s: f64,
    /// What is on screen between steps.
    idle: View,
    was_just_answered: bool,
    last_release_s: f64,
    last_stimulus_end_s: f64,
    block: Option<ActiveBlock>,
}

#[derive(Clone, Copy)]
struct ActiveBlock {
    id: BlockId,
    began_s: f64,
}

impl<'a> Timeline<'a> {
    pub fn moments(
        plan: &'a Plan,
        films: &'a [Option<FilmFrames>],
        refresh_hz: Option<f64>,
        scenario: Scenario,
    ) -> Vec<Moment> {
        let idle = if plan.signals.is_empty() {
            View::Blank
        } else {
            View::Fixation
        };
        let mut timeline = Self {
            plan,
            films,
            refresh_hz,
            scenario,
            moments: vec![Moment {
                time_s: -QUIET_S,
                view: idle,
                trial: TrialId::new(0),
            }],
            now_s: 0.0,
            idle,
            was_just_answered: false,
            last_release_s: f64::NEG_INFINITY,
            last_stimulus_end_s: f64::NEG_INFINITY,
            block: None,
        };
        for trial in plan.trial_ids() {
            for _ in 0..MAX_TRIES {
                if timeline.is_out_of_time(trial) {
                    break;
                }
                let outcome = timeline.add_trial(trial);
                if outcome != OnTimeout::Requeue {
                    break;
                }
            }
        }
        timeline.add(0.0, View::Blank, TrialId::new(plan.trials.len() - 1));
        timeline.moments
    }

    fn is_out_of_time(&self, trial: TrialId) -> bool {
        let Some(block) = self.block else {
            return false;
        };
        let max_duration_s = self.plan.blocks[block.id]
            .max_duration_s
            .unwrap_or(f64::INFINITY);
        block.id == self.plan.trials[trial].block && self.now_s - block.began_s >= max_duration_s
    }

    /// Gives what became of the trial: `Show` if it was shown to its end.
    fn add_trial(&mut self, trial: TrialId) -> OnTimeout {
        let mut waits_to_pass = self.scenario.abandoned_wait;
        for index in self.plan.trials[trial].step_ids() {
            let step = &self.plan.steps[index];
            let passes = |test: &AnswerTest| test.outcomes.contains(&self.scenario.outcome);
            if step.is_pulse || !step.is_taken(passes) {
                continue;
            }
            if let Some(wait) = step.wait.filter(|wait| wait.can_abandon_trial()) {
                if waits_to_pass == Some(0) {
                    self.add_gap(wait.rule.timeout_s, trial);
                    self.start_block_clock(trial);
                    return wait.on_timeout;
                }
                waits_to_pass = waits_to_pass.map(|count| count - 1);
            }
            if let Some(wait) = step.wait {
                self.add_gap(self.wait_s(wait), trial);
                self.last_release_s = self.now_s;
            } else if self.was_just_answered && step.sound.is_some() {
                self.add_gap(SOUND_NOTICE_S, trial);
            }
            self.start_block_clock(trial);
            self.add_step(index);
        }
        OnTimeout::Show
    }

    fn start_block_clock(&mut self, trial: TrialId) {
        let block = self.plan.trials[trial].block;
        if self.block.is_none_or(|active| active.id != block) {
            self.block = Some(ActiveBlock {
                id: block,
                began_s: self.now_s,
            });
        }
    }

    fn wait_s(&self, wait: Wait) -> f64 {
        let mut release_s = self.now_s + self.scenario.wait_s;
        if !wait.yoked {
            if let Some(gate) = wait.phase {
                let shortest_cycle_s = 1.0 / self.plan.signals[gate.signal].band.high_hz;
                release_s = release_s
                    .max(self.last_release_s + MIN_CYCLES_BETWEEN_RELEASES * shortest_cycle_s);
            }
            if wait.power.is_some() {
                release_s = release_s.max(self.last_stimulus_end_s + REST_BEFORE_POWER_S);
            }
        }
        (release_s - self.now_s).min(wait.rule.timeout_s)
    }

    fn add(&mut self, after_s: f64, view: View, trial: TrialId) {
        self.moments.push(Moment {
            time_s: self.now_s + after_s,
            view,
            trial,
        });
    }

    fn add_gap(&mut self, seconds: f64, trial: TrialId) {
        if seconds > 0.0 {
            self.add(0.0, self.idle, trial);
            self.now_s += self.in_frames_s(seconds);
        }
        self.was_just_answered = false;
    }

    fn add_step(&mut self, index: StepId) {
        let step = &self.plan.steps[index];
        let pace_s = step.pace.as_ref().map_or(0.0, |pace| pace.choices_s[0]);
        let deadline_s = step.duration_s.unwrap_or(f64::INFINITY) + pace_s;
        let can_be_ended = step.response.as_ref().is_some_and(|rule| rule.ends_step);
        self.was_just_answered = can_be_ended && self.scenario.response_s < deadline_s;
        let duration_s = if self.was_just_answered {
            self.scenario.response_s
        } else {
            deadline_s
        };
        let mut shown_s = self.in_frames_s(duration_s);

        // The engine leaves the patch dark on a step's last frame.
        let frame_s = 1.0 / self.refresh_hz.unwrap_or(USUAL_REFRESH_HZ);
        let patch_s = ONSET_SIGNAL_S.min(shown_s - frame_s).max(frame_s);
        let mut changes_s = self.changes_within_s(step, shown_s);
        changes_s.extend([0.0, patch_s]);
        changes_s.retain(|&elapsed_s| elapsed_s < shown_s - 1e-9);
        changes_s.sort_by(f64::total_cmp);
        for &elapsed_s in &changes_s {
            let view = View::Step {
                index,
                elapsed_s,
                state: StepState::default(),
                just_began: elapsed_s < patch_s,
            };
            self.add(elapsed_s, view, step.trial);
        }

        if shown_s.is_infinite() {
            shown_s = changes_s[changes_s.len() - 1] + QUIET_S;
        }
        self.now_s += shown_s;
        self.idle = View::after(self.plan, index);
        if !step.is_rest() {
            self.last_stimulus_end_s = self.now_s;
        }
    }

    /// When elements go, and when films move on to their next frame.
    fn changes_within_s(&self, step: &Step, shown_s: f64) -> Vec<f64> {
        let mut changes_s = Vec::new();
        for element in &step.show {
            let goes_s = match (element.duration_s, self.refresh_hz) {
                (None, _) => f64::INFINITY,
                (Some(_), Some(hz)) => (Scene::ends_at_s(element) * hz).ceil() / hz,
                // On some screen, it would go this soon.
                (Some(duration_s), None) if duration_s < shown_s => Scene::ends_at_s(element),
                (Some(_), None) => f64::INFINITY,
            };
            changes_s.push(goes_s);
            if let Figure::Image(asset) = element.figure
                && let Some(film) = self.films[asset.index()].filter(|film| film.frames > 1)
            {
                let rate_hz = film.rate_hz.min(MAX_REFRESH_HZ);
                let end_s = (film.frames as f64 / film.rate_hz).min(goes_s).min(shown_s);
                let frames_s = (1..).map(|frame| f64::from(frame) / rate_hz);
                changes_s.extend(frames_s.take_while(|&elapsed_s| elapsed_s < end_s));
            }
        }
        changes_s
    }

    /// A duration as the screen gives it. On a screen of unknown rate, that is as written or at 60
    /// Hz, whichever is less.
    fn in_frames_s(&self, seconds: f64) -> f64 {
        let rounded_s = |hz: f64| (seconds * hz).round().max(1.0) / hz;
        match self.refresh_hz {
            Some(hz) => rounded_s(hz),
            None => rounded_s(USUAL_REFRESH_HZ)
                .min(seconds)
                .max(1.0 / MAX_REFRESH_HZ),
        }
    }
}

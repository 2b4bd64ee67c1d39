//! What stimuli do to the simulated brain.
//!
//! The visual and the auditory cortex each respond with the sum of an evoked potential, an
//! oscillation that follows any flicker or modulation, and the clip's own [`Pattern`].

use std::f64::consts::TAU;

use thetaloop_engine::plan::{AssetId, AssetKind, Figure, Modulation, Plan, Step, StepId, Tuning};
use thetaloop_signal::rng::Rng;

use super::Effects;

const EVOKED_S: f64 = 0.6;
const EVOKED_HZ: f64 = 5.0;
const EVOKED_DECAY_S: f64 = 0.12;
/// How long an entrained oscillation takes to reach its full amplitude.
const ENTRAINMENT_RAMP_S: f64 = 0.3;
/// How long a step that waits for a response is taken to last.
const UNTIMED_S: f64 = 1.0;
const PATTERN_HZ: f64 = 8.0;
const PATTERN_S: f64 = 2.5;

/// The brain's state when a stimulus began.
#[derive(Debug, Clone, Copy, Default)]
pub struct Encoding {
    pub theta_deg: f64,
    /// The cosine of the phase difference of the visual and auditory responses; 0 unless both are
    /// driven.
    pub synchrony: f64,
}

/// What stimuli add to each sensory cortex at one moment.
#[derive(Default)]
pub struct CorticalResponse {
    pub visual_uv: f64,
    pub auditory_uv: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Modality {
    Visual,
    Auditory,
}

/// The sine with which a flicker or a modulated sound drives the cortex.
#[derive(Clone, Copy)]
struct Drive {
    frequency_hz: f64,
    depth: f64,
    /// The phase when the stimulus reaches the cortex.
    phase_rad: f64,
}

/// A stimulus as one sensory cortex receives it.
#[derive(Clone, Copy)]
struct SensoryInput {
    arrival_s: f64,
    drive: Option<Drive>,
}

impl SensoryInput {
    fn new(arrival_s: f64, modulation: Option<Modulation>) -> Self {
        let drive = modulation.map(|sine| Drive {
            frequency_hz: sine.frequency_hz,
            depth: sine.depth,
            phase_rad: sine.offset_deg.to_radians(),
        });
        Self { arrival_s, drive }
    }

    /// The phase of the drive, traced back to `onset_s`.
    fn phase_rad_at(self, onset_s: f64) -> Option<f64> {
        let drive = self.drive?;
        Some(drive.phase_rad - TAU * drive.frequency_hz * (self.arrival_s - onset_s))
    }

    /// The sum of two parts, at `t` after the arrival:
    ///
    /// - evoked: `evoked_uv × sin(2π EVOKED_HZ t) × exp(-t / EVOKED_DECAY_S)`
    /// - entrained: `entrained_uv × depth × sin(2π f t + phase) × min(t / ENTRAINMENT_RAMP_S, 1)`
    fn response_uv(self, time_s: f64, duration_s: f64, effects: &Effects) -> f64 {
        let t = time_s - self.arrival_s;
        if t < 0.0 {
            return 0.0;
        }
        let evoked = if t < EVOKED_S {
            (TAU * EVOKED_HZ * t).sin() * (-t / EVOKED_DECAY_S).exp()
        } else {
            0.0
        };
        let entrained = match self.drive {
            Some(drive) if t < duration_s => {
                drive.depth * (TAU * drive.frequency_hz * t + drive.phase_rad).sin()
            }
            _ => 0.0,
        };
        let ramp = (t / ENTRAINMENT_RAMP_S).min(1.0);
        effects.evoked_uv * evoked + effects.entrained_uv * entrained * ramp
    }
}

/// One slow sine that modulates a pattern's phase.
#[derive(Clone, Copy)]
struct PhaseModulation {
    frequency_hz: f64,
    phase_rad: f64,
}

/// A wave whose phase wanders in a way that belongs to one film or sound.
///
/// `cos(2π PATTERN_HZ t + phase + Σ sin(2π f_k t + phase_k))`, summed over its modulations.
#[derive(Clone, Copy)]
pub struct Pattern {
    modality: Modality,
    phase_rad: f64,
    modulations: [PhaseModulation; 3],
    /// From the stimulus's onset to the pattern's.
    pub delay_s: f64,
}

fn film_of(plan: &Plan, step: &Step) -> Option<AssetId> {
    step.show.iter().find_map(|element| match element.figure {
        Figure::Image(asset) if plan.assets[asset].kind == AssetKind::Film => Some(asset),
        _ => None,
    })
}

impl Pattern {
    /// The pattern of the step's film, or else of its sound file.
    pub fn of(plan: &Plan, step: &Step) -> Option<Self> {
        let (modality, asset) = match film_of(plan, step) {
            Some(film) => (Modality::Visual, film),
            None => (Modality::Auditory, step.sound?.clip()?),
        };
        let mut rng = Rng::named(plan.seed, &plan.assets[asset].name);
        let phase_rad = rng.between(0.0, TAU);
        let modulations = std::array::from_fn(|_| PhaseModulation {
            frequency_hz: rng.between(0.4, 1.3),
            phase_rad: rng.between(0.0, TAU),
        });
        Some(Self {
            modality,
            phase_rad,
            modulations,
            delay_s: 0.1,
        })
    }

    fn value(self, modality: Modality, since_onset_s: f64) -> f64 {
        let t = since_onset_s - self.delay_s;
        if modality != self.modality || !(0.0..PATTERN_S).contains(&t) {
            return 0.0;
        }
        let wander_rad: f64 = self
            .modulations
            .iter()
            .map(|sine| (TAU * sine.frequency_hz * t + sine.phase_rad).sin())
            .sum();
        (TAU * PATTERN_HZ * t + self.phase_rad + wander_rad).cos()
    }
}

/// A step or a pulse, as it came on.
#[derive(Clone, Copy)]
pub struct Presented {
    pub step: StepId,
    pub onset_s: f64,
    /// The onset on the brain's own clock.
    pub source_onset_s: f64,
    pub sound_lag_s: f64,
    pub tuning: Tuning,
}

/// What one step presents to the brain. Its times are on the clock of the brain's samples.
pub struct Stimulus {
    pub pattern: Option<Pattern>,
    pub step: StepId,
    pub is_pulse: bool,
    pub onset_s: f64,
    duration_s: f64,
    visual: Option<SensoryInput>,
    auditory: Option<SensoryInput>,
}

impl Stimulus {
    pub fn of(step: &Step, presented: Presented, effects: &Effects) -> Self {
        let onset_s = presented.source_onset_s;
        let tuned = |sine: Option<Modulation>| sine.map(|sine| sine.tuned(presented.tuning));
        let is_visible = step.show.iter().any(|element| !element.is_scenery());
        let visual = if is_visible {
            let delay_s = effects.visual_ms / 1000.0;
            Some(SensoryInput::new(
                onset_s + delay_s,
                tuned(step.flickers().next()),
            ))
        } else {
            None
        };
        let auditory = step.sound.map(|sound| {
            let delay_s = presented.sound_lag_s + effects.auditory_ms / 1000.0;
            SensoryInput::new(onset_s + delay_s, tuned(sound.modulation))
        });
        Self {
            pattern: None,
            step: presented.step,
            is_pulse: step.is_pulse,
            onset_s,
            duration_s: step.duration_s.unwrap_or(UNTIMED_S),
            visual,
            auditory,
        }
    }

    /// Draws whether the visual cortex follows the flicker, or oscillates at a phase of its own.
    ///
    /// It follows with probability `1 / (1 + relative_alpha_power ^ alpha_effect)`. Its phase then
    /// slips by `0.3 N` radians, and otherwise by `U(0, 2π)`.
    pub fn draw_phase_slip(&mut self, relative_alpha_power: f64, effects: &Effects, rng: &mut Rng) {
        let follow_probability = 1.0 / (1.0 + relative_alpha_power.powf(effects.alpha_effect));
        let slip_rad = if rng.fraction() < follow_probability {
            0.3 * rng.normal()
        } else {
            rng.between(0.0, TAU)
        };
        if let Some(visual) = &mut self.visual
            && let Some(drive) = &mut visual.drive
        {
            drive.phase_rad += slip_rad;
        }
    }

    /// See [`Encoding::synchrony`].
    pub fn synchrony(&self) -> f64 {
        let phase_rad = |input: Option<SensoryInput>| input?.phase_rad_at(self.onset_s);
        match (phase_rad(self.visual), phase_rad(self.auditory)) {
            (Some(visual), Some(auditory)) => (visual - auditory).cos(),
            _ => 0.0,
        }
    }

    pub fn is_over(&self, time_s: f64) -> bool {
        let response_s = self.duration_s.max(EVOKED_S);
        let has_faded = |input: SensoryInput| time_s > input.arrival_s + response_s;
        self.visual.is_none_or(has_faded) && self.auditory.is_none_or(has_faded)
    }

    pub fn is_in_sight(&self, time_s: f64) -> bool {
        self.visual
            .is_some_and(|input| (0.0..self.duration_s).contains(&(time_s - input.arrival_s)))
    }

    pub fn response(&self, time_s: f64, effects: &Effects) -> CorticalResponse {
        CorticalResponse {
            visual_uv: self.response_uv(Modality::Visual, time_s, effects),
            auditory_uv: self.response_uv(Modality::Auditory, time_s, effects),
        }
    }

    fn response_uv(&self, modality: Modality, time_s: f64, effects: &Effects) -> f64 {
        let input = match modality {
            Modality::Visual => self.visual,
            Modality::Auditory => self.auditory,
        };
        let sensory_uv = match input {
            Some(input) => input.response_uv(time_s, self.duration_s, effects),
            None => 0.0,
        };
        let pattern_uv = match self.pattern {
            Some(pattern) => effects.pattern_uv * pattern.value(modality, time_s - self.onset_s),
            None => 0.0,
        };
        sensory_uv + pattern_uv
    }
}

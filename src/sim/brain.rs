//! Scalp EEG with a 1/f background, frontal theta that comes in bursts, posterior alpha that waxes,
//! wanes and grows with fatigue, blinks, and responses to stimuli.
//!
//! Each electrode records `Σ weight × source + sensor noise`, summed over the sources.

use std::collections::HashMap;
use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use thetaloop_engine::plan::StepId;
use thetaloop_formats::Source;
use thetaloop_signal::dsp::{Window, phase_deg};
use thetaloop_signal::error::Result;
use thetaloop_signal::montage::{Channel, Layout};
use thetaloop_signal::rng::Rng;

use super::Effects;
use super::noise::{Ar1Noise, RATE_HZ, Rhythm};
use super::responses::{CorticalResponse, Encoding, Stimulus};

const BLINK_UV: f64 = 170.0;
const BLINK_S: f64 = 0.3;

const ALPHA_UV: f64 = 12.0;
/// Alpha's amplitude rises by half, over about this long.
const FATIGUE_S: f64 = 2400.0;
/// The share of alpha's amplitude that is left while a stimulus is in sight.
const ATTENTIVE_ALPHA_GAIN: f64 = 0.55;
/// The time constant with which alpha is suppressed, and recovers.
const ALPHA_GAIN_S: f64 = 0.15;
/// The time constant of the running mean behind alpha's usual power.
const USUAL_ALPHA_S: f64 = 60.0;
/// Pre-stimulus alpha power is the mean from 0.7 s to 0.2 s before the onset.
const ALPHA_HISTORY_SAMPLES: usize = (0.7 * RATE_HZ) as usize;
const PRESTIMULUS_SAMPLES: usize = (0.5 * RATE_HZ) as usize;

const BACKGROUND_UV: f64 = 4.0;
/// The background's sources lie evenly on a ring around the vertex.
const BACKGROUND_SOURCES: u32 = 6;
/// Equal power at evenly spread time scales adds up to 1/f.
const BACKGROUND_TIME_CONSTANTS_S: [f64; 3] = [0.008, 0.06, 0.5];
const SENSOR_NOISE_UV: f64 = 1.0;

/// Each electrode's label and position, seen from above, with the nose at (0, 1).
#[rustfmt::skip]
const ELECTRODES: [(&str, [f64; 2]); 24] = [
    ("Fp1", [-0.31, 0.95]), ("Fp2", [0.31, 0.95]),
    ("F7", [-0.81, 0.59]), ("F5", [-0.61, 0.55]), ("F3", [-0.41, 0.52]),
    ("Fz", [0.0, 0.5]), ("F4", [0.41, 0.52]), ("F8", [0.81, 0.59]),
    ("FT7", [-0.95, 0.31]), ("FC5", [-0.72, 0.28]),
    ("T7", [-1.0, 0.0]), ("C3", [-0.5, 0.0]),
    ("Cz", [0.0, 0.0]), ("C4", [0.5, 0.0]), ("T8", [1.0, 0.0]),
    ("P7", [-0.81, -0.59]), ("P3", [-0.41, -0.52]),
    ("Pz", [0.0, -0.5]), ("P4", [0.41, -0.52]), ("P8", [0.81, -0.59]),
    ("O1", [-0.31, -0.95]), ("O2", [0.31, -0.95]),
    ("M1", [-1.3, -0.35]), ("M2", [1.3, -0.35]),
];

/// Theta, alpha, the visual and auditory responses, and the blink.
const OWN_SOURCES: usize = 5;
const SOURCES: usize = OWN_SOURCES + BACKGROUND_SOURCES as usize;

/// How strongly each electrode sees a source.
type Topography = [f64; ELECTRODES.len()];

/// `weight = peak × exp(-(distance / radius)² / 2)`, by an electrode's distance from `centre`.
fn gaussian_topography(centre: [f64; 2], radius: f64, peak_uv: f64) -> Topography {
    ELECTRODES.map(|(_, [x, y])| {
        let distance = (x - centre[0]).hypot(y - centre[1]);
        peak_uv * (-0.5 * (distance / radius).powi(2)).exp()
    })
}

/// The topographies of [`SimulatedBrain::next_sources`] in its order, then the background's.
fn topographies(effects: &Effects) -> Vec<Topography> {
    let theta = gaussian_topography([-0.15, 0.5], 0.6, effects.theta_uv);
    let alpha = gaussian_topography([0.0, -0.8], 0.55, ALPHA_UV);
    let visual = gaussian_topography([0.0, -1.0], 0.4, 1.0);
    let auditory = gaussian_topography([0.0, 0.1], 0.45, 1.0);
    let blink = gaussian_topography([0.0, 1.2], 0.42, BLINK_UV);
    let mut topographies = vec![theta, alpha, visual, auditory, blink];
    for source in 0..BACKGROUND_SOURCES {
        let angle = TAU * f64::from(source) / f64::from(BACKGROUND_SOURCES);
        let centre = Complex64::from_polar(0.65, angle);
        topographies.push(gaussian_topography(
            [centre.re, centre.im],
            0.55,
            BACKGROUND_UV,
        ));
    }
    topographies
}

/// Adds each source, times its topography, to what the electrodes record.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn mix(
    mut scalp: [f64; ELECTRODES.len()],
    sources: &[f64],
    topographies: &[Topography],
) -> [f32; ELECTRODES.len()] {
    for (value, topography) in sources.iter().zip(topographies) {
        for electrode in 0..ELECTRODES.len() {
            scalp[electrode] += value * topography[electrode];
        }
    }
    scalp.map(|value| value as f32)
}

/// `U(0.1, 1.9)` times the mean interval. With no blinks it is infinite.
fn blink_interval_s(effects: &Effects, rng: &mut Rng) -> f64 {
    rng.between(0.1, 1.9) * 60.0 / effects.blinks_per_min.max(0.0)
}

/// A stimulus that is yet to come, or whose response is not over.
struct ScheduledStimulus {
    stimulus: Stimulus,
    has_begun: bool,
}

/// An endless source of 24 channels of EEG, in µV.
pub struct SimulatedBrain {
    layout: Layout,
    rng: Rng,
    effects: Effects,
    theta: Rhythm,
    alpha: Rhythm,
    /// Each background source is the sum of its noises, one for each time scale.
    background: Vec<[Ar1Noise; 3]>,
    topographies: Vec<Topography>,
    sample: [f32; ELECTRODES.len()],
    samples_made: u64,
    /// When the next blink starts, or the one under way started.
    next_blink_s: f64,
    /// Moves between 1 and [`ATTENTIVE_ALPHA_GAIN`].
    alpha_gain: f64,
    /// Alpha's power at each of the last [`ALPHA_HISTORY_SAMPLES`].
    alpha_powers: Window,
    /// About the median of alpha's power while nothing is in sight.
    usual_alpha_power: f64,
    stimuli: Vec<ScheduledStimulus>,
    /// The brain's state at each onset of each step. A pulse has many.
    encodings: HashMap<StepId, Vec<Encoding>>,
}

impl SimulatedBrain {
    pub fn new(seed: u64) -> Self {
        Self::with_effects(Effects::default(), seed)
    }

    pub(super) fn with_effects(effects: Effects, seed: u64) -> Self {
        let mut rng = Rng::named(seed, "brain");
        let theta_hz = rng.between(5.0, 6.0);
        let theta = Rhythm::new(theta_hz, 0.4, 2.0, &mut rng);
        let alpha_hz = rng.between(9.5, 10.5);
        let alpha = Rhythm::new(alpha_hz, 0.3, 3.0, &mut rng);
        let mut background = Vec::new();
        for _ in 0..BACKGROUND_SOURCES {
            background
                .push(BACKGROUND_TIME_CONSTANTS_S.map(|tau_s| Ar1Noise::new(tau_s, &mut rng)));
        }
        let next_blink_s = blink_interval_s(&effects, &mut rng);
        let channels = ELECTRODES.map(|(label, _)| Channel::new(label, "EEG", "microvolts"));
        Self {
            layout: Layout {
                rate_hz: RATE_HZ,
                channels: channels.into(),
            },
            rng,
            effects,
            theta,
            alpha,
            background,
            topographies: topographies(&effects),
            sample: [0.0; ELECTRODES.len()],
            samples_made: 0,
            next_blink_s,
            alpha_gain: 1.0,
            alpha_powers: Window::new(1, ALPHA_HISTORY_SAMPLES),
            usual_alpha_power: 1.5,
            stimuli: Vec::new(),
            encodings: HashMap::new(),
        }
    }

    pub(super) fn stimulate(&mut self, stimulus: Stimulus) {
        self.stimuli.push(ScheduledStimulus {
            stimulus,
            has_begun: false,
        });
    }

    pub(super) fn encodings(&self, step: StepId) -> &[Encoding] {
        self.encodings.get(&step).map_or(&[], Vec::as_slice)
    }

    /// The next values of theta, alpha, the visual and auditory responses, and the blink.
    fn next_sources(&mut self) -> [f64; OWN_SOURCES] {
        let time_s = self.samples_made as f64 / RATE_HZ;
        self.samples_made += 1;
        let theta = self.theta.next(&mut self.rng);
        let alpha = self.next_alpha(time_s);
        let response = self.next_response(time_s, theta);
        let blink = self.next_blink(time_s);
        [
            theta.re,
            alpha.re,
            response.visual_uv,
            response.auditory_uv,
            blink,
        ]
    }

    /// `alpha = rhythm × gain × (1 + t / (t + FATIGUE_S) / 2)`.
    fn next_alpha(&mut self, time_s: f64) -> Complex64 {
        let is_looking = self
            .stimuli
            .iter()
            .any(|scheduled| scheduled.stimulus.is_in_sight(time_s));
        let target_gain = if is_looking {
            ATTENTIVE_ALPHA_GAIN
        } else {
            1.0
        };
        self.alpha_gain += (target_gain - self.alpha_gain) / (ALPHA_GAIN_S * RATE_HZ);
        let fatigue_gain = 1.0 + 0.5 * time_s / (time_s + FATIGUE_S);
        let alpha = self.alpha.next(&mut self.rng) * self.alpha_gain * fatigue_gain;

        let power = alpha.norm_sqr();
        self.alpha_powers.push(&[power as f32]);
        if !is_looking {
            // Three quarters of the mean is about the median.
            self.usual_alpha_power +=
                (0.75 * power - self.usual_alpha_power) / (USUAL_ALPHA_S * RATE_HZ);
        }
        alpha
    }

    /// The sum of the responses to all stimuli. Notes the brain's state for any that begins now.
    fn next_response(&mut self, time_s: f64, theta: Complex64) -> CorticalResponse {
        let mut total = CorticalResponse::default();
        for ScheduledStimulus {
            stimulus,
            has_begun,
        } in &mut self.stimuli
        {
            if time_s < stimulus.onset_s {
                continue;
            }
            if !*has_begun {
                *has_begun = true;
                let relative_power = prestimulus_power(&self.alpha_powers) / self.usual_alpha_power;
                // A pulse draws nothing, so a seed gives the same brain however many there are.
                if !stimulus.is_pulse {
                    stimulus.draw_phase_slip(relative_power, &self.effects, &mut self.rng);
                }
                let encoding = Encoding {
                    theta_deg: phase_deg(theta),
                    synchrony: stimulus.synchrony(),
                };
                self.encodings
                    .entry(stimulus.step)
                    .or_default()
                    .push(encoding);
            }
            let response = stimulus.response(time_s, &self.effects);
            total.visual_uv += response.visual_uv;
            total.auditory_uv += response.auditory_uv;
        }
        self.stimuli
            .retain(|scheduled| !scheduled.stimulus.is_over(time_s));
        total
    }

    /// `sin²(π t / BLINK_S)` at `t` into a blink, and 0 between blinks.
    fn next_blink(&mut self, time_s: f64) -> f64 {
        if time_s > self.next_blink_s + BLINK_S {
            self.next_blink_s = time_s + blink_interval_s(&self.effects, &mut self.rng);
        }
        if time_s > self.next_blink_s {
            (PI * (time_s - self.next_blink_s) / BLINK_S).sin().powi(2)
        } else {
            0.0
        }
    }
}

fn prestimulus_power(alpha_powers: &Window) -> f64 {
    let powers = &alpha_powers.newest(ALPHA_HISTORY_SAMPLES)[..PRESTIMULUS_SAMPLES];
    f64::from(powers.iter().sum::<f32>()) / powers.len() as f64
}

impl Source for SimulatedBrain {
    fn name(&self) -> &str {
        "simulated brain"
    }

    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn end_s(&self) -> Option<f64> {
        None
    }

    fn next(&mut self) -> Result<Option<&[f32]>> {
        let mut sources = [0.0; SOURCES];
        sources[..OWN_SOURCES].copy_from_slice(&self.next_sources());
        let mut scalp = [0.0; ELECTRODES.len()];
        for value in &mut scalp {
            *value = SENSOR_NOISE_UV * self.rng.normal();
        }
        for (value, noises) in sources[OWN_SOURCES..].iter_mut().zip(&mut self.background) {
            for noise in noises {
                *value += noise.next(&mut self.rng);
            }
        }
        self.sample = mix(scalp, &sources, &self.topographies);
        Ok(Some(&self.sample))
    }
}

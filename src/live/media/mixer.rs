//! Makes the sound, sample by sample. Runs in the audio callback: only `new` allocates, and nothing
//! locks or blocks.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use thetaloop_engine::plan::{Sound, StepId, Waveform};

use super::Content;

const MAX_VOICES: usize = 32;
/// A sound that starts or stops at once is heard as a click.
const RAMP_S: f64 = 0.005;
const FADE_S: f64 = 0.02;
const CLICK_PITCH_HZ: f64 = 2000.0;
const CLICK_DECAY_S: f64 = 0.0015;
/// How much faster or slower an envelope may run to get back in step. A jump would click.
const MAX_CATCH_UP: f64 = 0.25;

/// A start that turns out to have been this much further off is reported again.
const MAX_REVISION_S: f64 = 0.001;
/// A card's true rate is within this share of its nominal one.
const MAX_RATE_ERROR: f64 = 0.0002;

/// What the frame loop asks of the mixer.
pub enum Command {
    /// `start_s` is when the sound must reach the ear. Someone else must hold `clip` for longer,
    /// and free it.
    Play {
        step: StepId,
        sound: Sound,
        clip: Option<Arc<Content>>,
        start_s: f64,
    },
    FadeOut {
        step: StepId,
    },
}

/// A sound has begun. It is sent again if the card's clock then turns out to have been wrong.
#[derive(Debug, Clone, Copy)]
pub struct Started {
    pub step: StepId,
    pub late_s: f64,
}

/// One sound that is playing, or waiting to.
struct Voice {
    step: StepId,
    sound: Sound,
    clip: Option<Arc<Content>>,
    /// For the left ear, and the right.
    amplitudes: [f64; 2],
    start_s: f64,
    /// How many samples have been played. `None` until it starts.
    played: Option<u64>,
    late_s: f64,
    reported_late_s: f64,
    /// Falls from 1 once the voice is told to fade.
    fade: Option<f64>,
    /// The state of the noise generator. Never 0.
    noise: u32,
}

impl Voice {
    /// The voice's next sample. `None` once it is over.
    fn next(&mut self, time_s: f64, rate_hz: f64) -> Option<[f64; 2]> {
        let played = self.played?;
        self.played = Some(played + 1);
        let played_s = played as f64 / rate_hz;
        if let Some(fade) = &mut self.fade {
            *fade -= 1.0 / (FADE_S * rate_hz);
        }
        let fade = self.fade.unwrap_or(1.0);
        if played_s >= self.sound.duration_s || fade <= 0.0 {
            return None;
        }
        let carrier = self.carrier(played as usize, played_s)?;

        // A sound that started late, or was held up by a dropout, still keeps its envelope in step
        // with the light.
        let error_s = time_s - self.start_s - played_s - self.late_s;
        let max_correction_s = MAX_CATCH_UP / rate_hz;
        self.late_s += error_s.clamp(-max_correction_s, max_correction_s);
        let envelope = match self.sound.modulation {
            Some(modulation) => modulation.gain(played_s + self.late_s),
            None => 1.0,
        };
        Some([0, 1].map(|ear| self.amplitudes[ear] * fade * envelope * carrier[ear]))
    }

    /// Whether its start is now known to have been further from its time, either way. The estimate
    /// of the card's clock can be far off at first, if the computer was busy as it settled.
    fn was_later_than_reported(&self, rate_hz: f64) -> bool {
        let played_s = self.played.unwrap_or(0) as f64 / rate_hz;
        let tolerance_s = MAX_REVISION_S + MAX_RATE_ERROR * played_s;
        self.late_s.abs() > self.reported_late_s.abs() + tolerance_s
    }

    /// The waveform at sample `index`, before its level and modulation. `None` if a clip has no
    /// such sample.
    fn carrier(&mut self, index: usize, played_s: f64) -> Option<[f64; 2]> {
        let ramp = ramp(played_s, self.sound.duration_s);
        match self.sound.waveform {
            Waveform::Click => {
                let decay = (-played_s / CLICK_DECAY_S).exp();
                Some([decay * (TAU * CLICK_PITCH_HZ * played_s).cos(); 2])
            }
            Waveform::Tone { pitch_hz } => Some([ramp * (TAU * pitch_hz * played_s).sin(); 2]),
            Waveform::Clip(_) => match self.clip.as_deref()? {
                Content::Sound { samples, .. } => {
                    Some(samples.get(index)?.map(|sample| ramp * f64::from(sample)))
                }
                Content::Frames(_) => None,
            },
            Waveform::Noise => Some([ramp * self.next_noise(); 2]),
        }
    }

    /// Uniform from -1 to 1, by the 32-bit xorshift of Marsaglia (2003).
    fn next_noise(&mut self) -> f64 {
        self.noise ^= self.noise << 13;
        self.noise ^= self.noise >> 17;
        self.noise ^= self.noise << 5;
        f64::from(self.noise) / f64::from(1_u32 << 31) - 1.0
    }
}

/// Sums the voices, and keeps the sum under the rig's ceiling.
pub struct Mixer {
    rate_hz: f64,
    /// The largest amplitude, as a share of full scale.
    ceiling: f64,
    voices: Vec<Voice>,
}

fn amplitude(level_dbfs: f64) -> f64 {
    10.0_f64.powf(level_dbfs / 20.0)
}

impl Mixer {
    pub fn new(rate_hz: f64, ceiling_dbfs: f64) -> Self {
        Self {
            rate_hz,
            ceiling: amplitude(ceiling_dbfs),
            voices: Vec::with_capacity(MAX_VOICES),
        }
    }

    pub fn handle(&mut self, command: Command) {
        match command {
            Command::Play {
                step,
                mut sound,
                clip,
                start_s,
            } => {
                if self.voices.len() == MAX_VOICES {
                    self.voices.remove(0);
                }
                let mut max_amplitude = self.ceiling;
                if let Some(Content::Sound { samples, peak }) = clip.as_deref() {
                    sound.duration_s = sound.duration_s.min(samples.len() as f64 / self.rate_hz);
                    max_amplitude /= f64::from(*peak);
                }
                let amplitude = amplitude(sound.level_dbfs).min(max_amplitude);
                // Each step has its own noise.
                let noise = (step.index() as u32).wrapping_mul(0x9e37_79b9) | 0x4000_0001;
                self.voices.push(Voice {
                    step,
                    sound,
                    clip,
                    amplitudes: ear_gains(sound.pan).map(|gain| gain * amplitude),
                    start_s,
                    played: None,
                    late_s: 0.0,
                    reported_late_s: 0.0,
                    fade: None,
                    noise,
                });
            }
            Command::FadeOut { step } => self.fade_where(|voice| voice.step == step),
        }
    }

    pub fn fade_all(&mut self) {
        self.fade_where(|_| true);
    }

    /// Fades the chosen voices out, and drops those of them that have not started.
    fn fade_where(&mut self, chosen: impl Fn(&Voice) -> bool) {
        self.voices
            .retain(|voice| voice.played.is_some() || !chosen(voice));
        for voice in self.voices.iter_mut().filter(|voice| chosen(voice)) {
            voice.fade.get_or_insert(1.0);
        }
    }

    /// The samples that will reach the left and the right ear at `time_s`.
    pub fn next(&mut self, time_s: f64, mut on_start: impl FnMut(Started)) -> [f32; 2] {
        let mut sums = [0.0; 2];
        self.voices.retain_mut(|voice| {
            let is_starting = voice.played.is_none();
            if is_starting {
                if time_s + 0.5 / self.rate_hz < voice.start_s {
                    return true;
                }
                voice.played = Some(0);
                voice.late_s = time_s - voice.start_s;
            }
            if is_starting || voice.was_later_than_reported(self.rate_hz) {
                voice.reported_late_s = voice.late_s;
                on_start(Started {
                    step: voice.step,
                    late_s: voice.late_s,
                });
            }
            let Some(samples) = voice.next(time_s, self.rate_hz) else {
                return false;
            };
            for (sum, sample) in sums.iter_mut().zip(samples) {
                *sum += sample;
            }
            true
        });
        sums.map(|sum| sum.clamp(-self.ceiling, self.ceiling) as f32)
    }
}

/// The nearer ear keeps the sound's level, so that a calibration holds for it. The other's
/// amplitude falls in a straight line to nothing.
fn ear_gains(pan: f64) -> [f64; 2] {
    [(1.0 - pan).min(1.0), (1.0 + pan).min(1.0)]
}

/// The gain of the raised-cosine ramps at both ends of a sound.
fn ramp(played_s: f64, duration_s: f64) -> f64 {
    let from_nearer_end_s = played_s.min(duration_s - played_s);
    let ramp_s = RAMP_S.min(duration_s / 2.0);
    let progress = (from_nearer_end_s / ramp_s).min(1.0);
    0.5 - 0.5 * (PI * progress).cos()
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE_HZ: f64 = 48_000.0;
    const TONE: Sound = Sound {
        waveform: Waveform::Tone { pitch_hz: 1000.0 },
        level_dbfs: -20.0,
        duration_s: 1.0,
        lag_s: 0.0,
        lag_is_personal: false,
        modulation: None,
        pan: 0.0,
    };

    fn render(mixer: &mut Mixer, samples: std::ops::Range<u32>) -> Vec<f32> {
        samples
            .map(|i| mixer.next(f64::from(i) / RATE_HZ, |_| {})[0])
            .collect()
    }

    fn peak(samples: &[f32]) -> f32 {
        samples
            .iter()
            .fold(0.0, |peak, sample| peak.max(sample.abs()))
    }

    #[test]
    fn a_tone_has_its_level_and_is_ramped_at_both_ends() {
        let mut mixer = Mixer::new(RATE_HZ, 0.0);
        mixer.handle(Command::Play {
            step: StepId::new(0),
            sound: TONE,
            clip: None,
            start_s: 0.0,
        });
        let sound = render(&mut mixer, 0..50_000);
        assert!((peak(&sound) - 0.1).abs() < 1e-6);
        assert!(peak(&sound[..48]) < 0.01 && peak(&sound[47_952..]) < 0.01);
        assert_eq!(peak(&sound[48_000..]), 0.0);
    }

    #[test]
    fn a_panned_sound_keeps_its_level_in_the_nearer_ear() {
        for (pan, expected) in [(-1.0, [0.1, 0.0]), (0.0, [0.1, 0.1]), (0.5, [0.05, 0.1])] {
            let mut mixer = Mixer::new(RATE_HZ, 0.0);
            mixer.handle(Command::Play {
                step: StepId::new(0),
                sound: Sound {
                    waveform: Waveform::Click,
                    pan,
                    ..TONE
                },
                clip: None,
                start_s: 0.0,
            });
            assert_eq!(mixer.next(0.0, |_| {}), expected);
        }
    }

    #[test]
    fn sounds_never_pass_the_ceiling_alone_or_together() {
        let mut mixer = Mixer::new(RATE_HZ, -20.0);
        for step in 0..40 {
            mixer.handle(Command::Play {
                step: StepId::new(step),
                sound: Sound {
                    level_dbfs: 0.0,
                    ..TONE
                },
                clip: None,
                start_s: 0.0,
            });
        }
        assert_eq!(peak(&render(&mut mixer, 0..4800)), 0.1);
    }

    #[test]
    fn a_fade_is_gradual_and_cancels_sounds_yet_to_start() {
        let mut mixer = Mixer::new(RATE_HZ, 0.0);
        mixer.handle(Command::Play {
            step: StepId::new(0),
            sound: TONE,
            clip: None,
            start_s: 0.0,
        });
        mixer.handle(Command::Play {
            step: StepId::new(1),
            sound: TONE,
            clip: None,
            start_s: 0.2,
        });
        render(&mut mixer, 0..4800);
        mixer.fade_all();
        let sound = render(&mut mixer, 4800..48_000);
        assert!((0.04..0.06).contains(&peak(&sound[480..528])));
        assert_eq!(peak(&sound[960..]), 0.0);
    }

    #[test]
    fn a_sound_asked_for_too_late_plays_and_says_how_late() {
        let mut mixer = Mixer::new(RATE_HZ, 0.0);
        mixer.handle(Command::Play {
            step: StepId::new(7),
            sound: Sound {
                waveform: Waveform::Click,
                ..TONE
            },
            clip: None,
            start_s: 0.99,
        });
        let mut started = None;
        assert_eq!(mixer.next(1.0, |report| started = Some(report)), [0.1; 2]);
        assert!(started.is_some_and(
            |report| report.step == StepId::new(7) && (report.late_s - 0.01).abs() < 1e-9
        ));
    }

    #[test]
    fn a_start_is_reported_again_if_the_cards_clock_is_revised_but_not_for_its_rate() {
        let last_report_s = |revision_s: f64| {
            let mut mixer = Mixer::new(RATE_HZ, 0.0);
            mixer.handle(Command::Play {
                step: StepId::new(0),
                sound: TONE,
                clip: None,
                start_s: 0.0,
            });
            let mut late_s = f64::NAN;
            for index in 0..48_000 {
                let played_s = f64::from(index) / RATE_HZ;
                let time_s = played_s + revision_s * played_s;
                mixer.next(time_s, |report| late_s = report.late_s);
            }
            late_s
        };
        assert_eq!(last_report_s(0.0002), 0.0);
        assert!((last_report_s(-0.017) + 0.017).abs() < 0.0013);
    }

    #[test]
    fn an_envelope_is_soon_back_in_step_after_a_dropout() {
        let modulation = thetaloop_engine::plan::Modulation {
            frequency_hz: 4.0,
            depth: 1.0,
            ..Default::default()
        };
        let sound = Sound {
            modulation: Some(modulation),
            ..TONE
        };
        let [whole, interrupted] = [12_000, 12_000 + 960].map(|resumed| {
            let mut mixer = Mixer::new(RATE_HZ, 0.0);
            mixer.handle(Command::Play {
                step: StepId::new(0),
                sound,
                clip: None,
                start_s: 0.0,
            });
            render(&mut mixer, 0..12_000);
            render(&mut mixer, resumed..24_000);
            render(&mut mixer, 24_000..36_000)
        });
        assert!(peak(&whole) > 0.09);
        assert!(
            whole
                .iter()
                .zip(interrupted)
                .all(|(wanted, heard)| (wanted - heard).abs() < 1e-5)
        );
    }
}

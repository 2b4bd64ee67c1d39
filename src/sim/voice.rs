//! What a simulated microphone hears: a quiet room, and a buzz for each word.

use std::f64::consts::TAU;

use thetaloop_signal::rng::Rng;

use crate::session::Speech;

pub const VOICE_HZ: u32 = 8000;
const WORD_S: f64 = 0.3;
const PITCH_HZ: f64 = 220.0;
const WORD_AMPLITUDE: f64 = 0.2;
const ROOM_AMPLITUDE: f64 = 0.002;

pub struct Voice {
    rng: Rng,
    /// When each word begins that is not over yet.
    pub words_s: Vec<f64>,
    samples_made: u64,
}

impl Voice {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: Rng::named(seed, "voice"),
            words_s: Vec::new(),
            samples_made: 0,
        }
    }

    fn next_s(&self) -> f64 {
        self.samples_made as f64 / f64::from(VOICE_HZ)
    }

    /// The samples since the last call.
    pub fn speech_until(&mut self, now_s: f64) -> Speech {
        let start_s = self.next_s();
        self.words_s.retain(|word_s| word_s + WORD_S > start_s);
        let mut samples = Vec::new();
        while self.next_s() < now_s {
            let mut sample = ROOM_AMPLITUDE * self.rng.between(-1.0, 1.0);
            for word_s in &self.words_s {
                let into_word_s = self.next_s() - word_s;
                if (0.0..WORD_S).contains(&into_word_s) {
                    sample += WORD_AMPLITUDE * (TAU * PITCH_HZ * into_word_s).sin();
                }
            }
            samples.push(sample as f32);
            self.samples_made += 1;
        }
        Speech {
            start_s,
            rate_hz: VOICE_HZ,
            samples,
        }
    }
}

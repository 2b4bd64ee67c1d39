//! The recordings of spoken answers: a WAV file for each step that takes one. Its first sample is at
//! the step's onset. Nothing that the microphone hears at other times is kept.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use thetaloop_engine::plan::StepId;

/// The folder within a session's.
pub const SPEECH: &str = "speech";
/// A word that begins just before the deadline is kept whole.
pub const SPEECH_TAIL_S: f64 = 0.8;
/// The recorder hears of an onset within this time.
const KEPT_S: f64 = 3.0;
/// Samples are laid end to end until they are further than this from their time.
const MAX_SLIP_S: f64 = 0.005;
const HEADER_BYTES: u32 = 44;

/// Samples from the microphone, from -1 to 1.
#[derive(Clone)]
pub struct Speech {
    /// When the first left the mouth.
    pub start_s: f64,
    pub rate_hz: u32,
    pub samples: Vec<f32>,
}

impl Speech {
    /// Each sample, with its time.
    pub fn timed(&self) -> impl Iterator<Item = (f64, f32)> {
        let times_s = (0..).map(|index| self.start_s + f64::from(index) / f64::from(self.rate_hz));
        times_s.zip(self.samples.iter().copied())
    }
}

/// The file of a step, within the folder of its part of the session.
pub fn speech_file(trial: usize, step: StepId) -> String {
    format!("{SPEECH}/trial-{trial:04}-step-{:04}.wav", step.number())
}

/// One file that is being recorded.
struct Take {
    name: String,
    onset_s: f64,
    duration_s: f64,
    /// That of its first samples.
    rate_hz: Option<u32>,
    /// How many samples it has, and how many of them are on disk.
    count: u32,
    written: u32,
    unwritten: Vec<i16>,
    is_over: bool,
}

impl Take {
    fn add(&mut self, speech: &Speech) {
        let rate_hz = f64::from(*self.rate_hz.get_or_insert(speech.rate_hz));
        // Until the first sample is in, there is nothing for the next to follow.
        let max_slip = if self.count == 0 {
            0.5
        } else {
            MAX_SLIP_S * rate_hz
        };
        for (time_s, sample) in speech.timed() {
            if time_s - self.onset_s >= self.duration_s {
                self.is_over = true;
                return;
            }
            let slip = (time_s - self.onset_s) * rate_hz - f64::from(self.count);
            if slip < -max_slip {
                continue;
            }
            // Silence stands in for samples that were lost, so that the rest keep their times.
            let lost = if slip > max_slip.max(1.0) {
                slip as u32
            } else {
                0
            };
            self.unwritten.extend(std::iter::repeat_n(0, lost as usize));
            self.unwritten.push((sample * f32::from(i16::MAX)) as i16);
            self.count += lost + 1;
        }
    }

    /// The file is whole after each call, and a call that fails can be made again.
    fn write(&mut self, folder: &Path) -> io::Result<()> {
        let (Some(rate_hz), false) = (self.rate_hz, self.unwritten.is_empty()) else {
            return Ok(());
        };
        fs::create_dir_all(folder.join(SPEECH))?;
        let path = folder.join(&self.name);
        let mut file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)?;
        file.seek(SeekFrom::Start((HEADER_BYTES + 2 * self.written).into()))?;
        let bytes: Vec<u8> = self
            .unwritten
            .iter()
            .flat_map(|sample| sample.to_le_bytes())
            .collect();
        file.write_all(&bytes)?;
        file.rewind()?;
        file.write_all(&header(rate_hz, self.count))?;
        self.written = self.count;
        self.unwritten.clear();
        Ok(())
    }
}

/// That of a WAV file with one channel of 16-bit samples.
fn header(rate_hz: u32, samples: u32) -> Vec<u8> {
    const PCM_IN_ONE_CHANNEL: [u8; 4] = [1, 0, 1, 0];
    const TWO_BYTES_OF_16_BITS: [u8; 4] = [2, 0, 16, 0];
    let fields = [
        *b"RIFF",
        (HEADER_BYTES - 8 + 2 * samples).to_le_bytes(),
        *b"WAVE",
        *b"fmt ",
        16_u32.to_le_bytes(),
        PCM_IN_ONE_CHANNEL,
        rate_hz.to_le_bytes(),
        (2 * rate_hz).to_le_bytes(),
        TWO_BYTES_OF_16_BITS,
        *b"data",
        (2 * samples).to_le_bytes(),
    ];
    fields.concat()
}

/// Cuts what the microphone hears into files.
#[derive(Default)]
pub struct SpeechRecorder {
    /// The last few seconds, for a step that has begun already when it is heard of.
    recent: VecDeque<Speech>,
    takes: Vec<Take>,
}

impl SpeechRecorder {
    pub fn begin(&mut self, name: String, onset_s: f64, duration_s: f64) {
        let mut take = Take {
            name,
            onset_s,
            duration_s: duration_s + SPEECH_TAIL_S,
            rate_hz: None,
            count: 0,
            written: 0,
            unwritten: Vec::new(),
            is_over: false,
        };
        for speech in &self.recent {
            take.add(speech);
        }
        self.takes.push(take);
    }

    pub fn add(&mut self, speech: Speech) {
        for take in &mut self.takes {
            take.add(&speech);
        }
        let is_old = |old: &mut Speech| old.start_s < speech.start_s - KEPT_S;
        while self.recent.pop_front_if(is_old).is_some() {}
        self.recent.push_back(speech);
    }

    /// With no folder, nothing is kept.
    pub fn write(&mut self, folder: Option<&Path>) -> io::Result<()> {
        if let Some(folder) = folder {
            for take in &mut self.takes {
                take.write(folder)?;
            }
        }
        self.takes.retain(|take| !take.is_over);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_starts_at_its_onset_and_keeps_its_times_across_lost_samples() {
        let folder = tempfile::tempdir().unwrap();
        let mut recorder = SpeechRecorder::default();
        let name = speech_file(3, StepId::new(6));
        for tenth in (0..30).filter(|&tenth| tenth != 12) {
            if tenth == 11 {
                recorder.begin(name.clone(), 1.05, 0.5);
            }
            recorder.add(Speech {
                start_s: f64::from(tenth) / 10.0,
                rate_hz: 1000,
                samples: vec![tenth as f32 / 100.0; 100],
            });
            recorder.write(Some(folder.path())).unwrap();
        }
        let bytes = fs::read(folder.path().join(name)).unwrap();
        let samples = bytes[44..].as_chunks().0.iter();
        let tenths: Vec<i32> = samples
            .map(|&pair| (f32::from(i16::from_le_bytes(pair)) / 327.67).round() as i32)
            .collect();
        assert!(tenths.len().abs_diff(1300) <= 1);
        assert_eq!(
            [0, 48, 52, 200, 252, 1290].map(|index| tenths[index]),
            [10, 10, 11, 0, 13, 23]
        );
        assert!(recorder.takes.is_empty());
    }
}

//! journal.bin: every call that was made on the engine, and each sample's time. With the recording
//! and the plan, it is all that a replay needs.
//!
//! After the magic, each entry is a tag byte and its fields, little-endian. Tags are never reused.

use std::io::{self, BufRead, Read};

use serde::{Deserialize, Serialize};
use thetaloop_engine::plan::{AssetId, Key, StepId};
use thetaloop_engine::{Call, EngineConfig, Flip, Frame, FrameReport, KeyPress, Pause};
use thetaloop_signal::dsp::SampleTime;
use thetaloop_signal::montage::Layout;

const MAGIC: &[u8] = b"thetaloop journal\n";
const MAX_TEXT_BYTES: u64 = 256 << 20;

// The tags.
const TIME: u8 = 1;
const SAMPLES: u8 = 2;
const FIT: u8 = 3;
const KEY: u8 = 4;
const ASSET: u8 = 5;
const SOUND_START: u8 = 6;
const SOUND_DROPOUT: u8 = 7;
const TRIGGER_SENT: u8 = 8;
const PAUSE: u8 = 9;
const STEP: u8 = 10;
const FRAME_SHOWN: u8 = 11;
const STOP: u8 = 12;
const LOST: u8 = 13;
const RECALIBRATE: u8 = 14;
const MARK: u8 = 15;
const PERSONAL_LAG: u8 = 16;
const FRAME_SHOWN_IN_DOUBT: u8 = 17;
const FRAME_REPORTED: u8 = 18;
const TASK_CALL: u8 = 19;
const TASK_STEP: u8 = 20;
const STEP_THEN_FREE: u8 = 21;
const BETWEEN_FRAMES: u8 = 22;
const INPUT: u8 = 23;

// The bits of a `TIME` entry's flags.
const AFTER_GAP: u8 = 1;
const DOUBTFUL: u8 = 2;

/// What the engine was built from.
#[derive(Serialize, Deserialize)]
pub struct JournalHeader {
    #[serde(rename = "staging")]
    pub engine_config: EngineConfig,
    pub layout: Option<Layout>,
}

/// One record of the journal.
#[derive(Debug, Clone, PartialEq)]
pub enum Entry {
    /// The time of the next sample in the recording.
    Time(SampleTime),
    Call(Call),
    /// The JSON of the next step of a task's plan.
    TaskStep(String),
}

/// Encodes entries in memory.
pub struct JournalWriter {
    /// Whole entries, for the caller to take away.
    pub bytes: Vec<u8>,
}

impl JournalWriter {
    pub fn new(header: &JournalHeader) -> Self {
        let mut writer = Self {
            bytes: MAGIC.into(),
        };
        writer.text(&serde_json::to_string(header).expect("plain data"));
        writer
    }

    fn text(&mut self, text: &str) {
        self.bytes.extend((text.len() as u32).to_le_bytes());
        self.bytes.extend(text.as_bytes());
    }

    /// Writes an entry: its tag, and then its fields in this order.
    fn put(&mut self, tag: u8, bytes: &[u8], integers: &[u64], seconds: &[f64]) {
        self.bytes.push(tag);
        self.bytes.extend(bytes);
        for integer in integers {
            self.bytes.extend(integer.to_le_bytes());
        }
        for time_s in seconds {
            self.bytes.extend(time_s.to_le_bytes());
        }
    }

    pub fn add_time(&mut self, time: SampleTime) {
        let mut flags = 0;
        if time.after_gap {
            flags |= AFTER_GAP;
        }
        if time.is_doubtful {
            flags |= DOUBTFUL;
        }
        self.put(TIME, &[flags], &[], &[time.seconds]);
    }

    pub fn add_task_step(&mut self, step: &impl Serialize) {
        self.put_json(TASK_STEP, step);
    }

    fn put_json(&mut self, tag: u8, value: &impl Serialize) {
        self.bytes.push(tag);
        self.text(&serde_json::to_string(value).expect("plain data"));
    }

    fn put_frame(&mut self, tag: u8, frame: Frame) {
        let seconds = [
            frame.now_s,
            frame.light_s,
            frame.period_s,
            frame.earliest_sound_s,
        ];
        self.put(tag, &[], &[], &seconds);
        if tag != STEP {
            self.bytes.extend(frame.free_from_s.to_le_bytes());
        }
    }

    pub fn add_call(&mut self, call: Call) {
        match call {
            Call::Samples { first, count } => self.put(SAMPLES, &[], &[first, count.into()], &[]),
            Call::Fit => self.put(FIT, &[], &[], &[]),
            Call::Key(KeyPress { key, time_s }) => {
                self.put(KEY, &[], &[], &[time_s]);
                self.text(&key.to_string());
            }
            Call::Asset { asset, loaded } => {
                self.put(ASSET, &[loaded.into()], &[asset.index() as u64], &[]);
            }
            Call::SoundStart { step, late_s } => {
                self.put(SOUND_START, &[], &[step.index() as u64], &[late_s]);
            }
            Call::SoundDropout { at_s } => self.put(SOUND_DROPOUT, &[], &[], &[at_s]),
            Call::TriggerSent { step, sent_s } => {
                self.put(TRIGGER_SENT, &[], &[step.index() as u64], &[sent_s]);
            }
            Call::Pause { reason, is_on } => {
                self.put(PAUSE, &[reason as u8, is_on.into()], &[], &[]);
            }
            Call::Step(frame) if frame.free_from_s.is_finite() => {
                self.put_frame(STEP_THEN_FREE, frame);
            }
            Call::Step(frame) => self.put_frame(STEP, frame),
            Call::BetweenFrames(frame) => self.put_frame(BETWEEN_FRAMES, frame),
            Call::FrameShown(flip) => {
                let seconds = [flip.light_s, flip.observed_s];
                let dropped = [flip.dropped.into()];
                match flip.frames_in_doubt {
                    0 => self.put(FRAME_SHOWN, &[], &dropped, &seconds),
                    frames => self.put(FRAME_SHOWN_IN_DOUBT, &[frames], &dropped, &seconds),
                }
            }
            Call::FrameReported(FrameReport { frames_ago, late_s }) => {
                let late_s = late_s.unwrap_or(f64::NAN);
                self.put(FRAME_REPORTED, &[], &[frames_ago.into()], &[late_s]);
            }
            Call::Stop { off_s } => self.put(STOP, &[], &[], &[off_s]),
            Call::PersonalLag { lag_s } => {
                self.put(PERSONAL_LAG, &[], &[], &[lag_s.unwrap_or(f64::NAN)]);
            }
            Call::Recalibrate => self.put(RECALIBRATE, &[], &[], &[]),
            Call::Mark { channel, is_bad } => {
                self.put(MARK, &[is_bad.into()], &[channel as u64], &[]);
            }
            Call::Input(input) => self.put_json(INPUT, &input),
            Call::Task(call) => self.put_json(TASK_CALL, &call),
            Call::Lost => self.put(LOST, &[], &[], &[]),
        }
    }
}

/// Decodes entries one at a time.
pub struct JournalReader<R> {
    input: R,
    /// How many sample times have been read.
    times: u64,
}

fn damaged(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what)
}

impl<R: BufRead> JournalReader<R> {
    pub fn open(input: R) -> io::Result<(Self, JournalHeader)> {
        let mut reader = Self { input, times: 0 };
        if reader.array::<{ MAGIC.len() }>()? != MAGIC {
            return Err(damaged("it does not start as a journal does"));
        }
        let header = serde_json::from_str(&reader.text()?)?;
        Ok((reader, header))
    }

    fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    fn byte(&mut self) -> io::Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    fn integer<T: TryFrom<u64>>(&mut self) -> io::Result<T> {
        u64::from_le_bytes(self.array()?)
            .try_into()
            .map_err(|_| damaged("a number is too large"))
    }

    fn seconds(&mut self) -> io::Result<f64> {
        self.array().map(f64::from_le_bytes)
    }

    fn text(&mut self) -> io::Result<String> {
        let length = u64::from(u32::from_le_bytes(self.array()?));
        let mut bytes = Vec::new();
        let mut limited = (&mut self.input).take(length.min(MAX_TEXT_BYTES));
        if limited.read_to_end(&mut bytes)? as u64 != length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        String::from_utf8(bytes).map_err(|_| damaged("a text is not UTF-8"))
    }

    /// `None` after the last whole entry.
    pub fn next(&mut self) -> io::Result<Option<Entry>> {
        match self.entry() {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
            entry => entry.map(Some),
        }
    }

    fn entry(&mut self) -> io::Result<Entry> {
        match self.byte()? {
            TIME => self.time().map(Entry::Time),
            TASK_STEP => self.text().map(Entry::TaskStep),
            tag => self.call(tag).map(Entry::Call),
        }
    }

    fn time(&mut self) -> io::Result<SampleTime> {
        let flags = self.byte()?;
        let time = SampleTime {
            index: self.times,
            seconds: self.seconds()?,
            after_gap: flags & AFTER_GAP != 0,
            is_doubtful: flags & DOUBTFUL != 0,
        };
        self.times += 1;
        Ok(time)
    }

    fn frame(&mut self, tag: u8) -> io::Result<Frame> {
        Ok(Frame {
            now_s: self.seconds()?,
            light_s: self.seconds()?,
            period_s: self.seconds()?,
            earliest_sound_s: self.seconds()?,
            free_from_s: if tag == STEP {
                f64::INFINITY
            } else {
                self.seconds()?
            },
        })
    }

    fn flip(&mut self, frames_in_doubt: u8) -> io::Result<Flip> {
        Ok(Flip {
            dropped: self.integer()?,
            light_s: self.seconds()?,
            observed_s: self.seconds()?,
            frames_in_doubt,
        })
    }

    /// The fields are read in the order in which they stand here.
    fn call(&mut self, tag: u8) -> io::Result<Call> {
        Ok(match tag {
            SAMPLES => Call::Samples {
                first: self.integer()?,
                count: self.integer()?,
            },
            FIT => Call::Fit,
            KEY => Call::Key(KeyPress {
                time_s: self.seconds()?,
                key: Key::parse(&self.text()?).ok_or_else(|| damaged("a key is not known"))?,
            }),
            ASSET => Call::Asset {
                loaded: self.byte()? != 0,
                asset: AssetId::new(self.integer()?),
            },
            SOUND_START => Call::SoundStart {
                step: StepId::new(self.integer()?),
                late_s: self.seconds()?,
            },
            SOUND_DROPOUT => Call::SoundDropout {
                at_s: self.seconds()?,
            },
            TRIGGER_SENT => Call::TriggerSent {
                step: StepId::new(self.integer()?),
                sent_s: self.seconds()?,
            },
            PAUSE => {
                let reason = *Pause::ALL
                    .get(usize::from(self.byte()?))
                    .ok_or_else(|| damaged("a pause is not known"))?;
                Call::Pause {
                    reason,
                    is_on: self.byte()? != 0,
                }
            }
            STEP | STEP_THEN_FREE => Call::Step(self.frame(tag)?),
            BETWEEN_FRAMES => Call::BetweenFrames(self.frame(tag)?),
            FRAME_SHOWN => Call::FrameShown(self.flip(0)?),
            FRAME_SHOWN_IN_DOUBT => {
                let frames_in_doubt = self.byte()?;
                Call::FrameShown(self.flip(frames_in_doubt)?)
            }
            FRAME_REPORTED => Call::FrameReported(FrameReport {
                frames_ago: self.integer()?,
                late_s: Some(self.seconds()?).filter(|late_s| late_s.is_finite()),
            }),
            STOP => Call::Stop {
                off_s: self.seconds()?,
            },
            TASK_CALL => Call::Task(serde_json::from_str(&self.text()?).map_err(io::Error::other)?),
            INPUT => Call::Input(serde_json::from_str(&self.text()?).map_err(io::Error::other)?),
            LOST => Call::Lost,
            PERSONAL_LAG => Call::PersonalLag {
                lag_s: Some(self.seconds()?).filter(|lag_s| lag_s.is_finite()),
            },
            RECALIBRATE => Call::Recalibrate,
            MARK => Call::Mark {
                is_bad: self.byte()? != 0,
                channel: self.integer()?,
            },
            _ => return Err(damaged("an entry is not known")),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use thetaloop_signal::rng::Rng;

    fn any_call(rng: &mut Rng) -> Call {
        let [a, b, c, d] = [(); 4].map(|()| 1e6 * rng.normal());
        let step = rng.below(1 << 20);
        let flag = rng.below(2) == 1;
        let key = Key::parse(["f", "é", "space", "f12"][rng.below(4)]).unwrap();
        let frame = Frame {
            now_s: a,
            light_s: b,
            period_s: c,
            earliest_sound_s: d,
            free_from_s: if flag { a + b } else { f64::INFINITY },
        };
        [
            Call::Samples {
                first: (step as u64) << 20,
                count: step as u32,
            },
            Call::Fit,
            Call::Key(KeyPress { key, time_s: a }),
            Call::Asset {
                asset: AssetId::new(step),
                loaded: flag,
            },
            Call::SoundStart {
                step: StepId::new(step),
                late_s: a,
            },
            Call::SoundDropout { at_s: a },
            Call::TriggerSent {
                step: StepId::new(step),
                sent_s: a,
            },
            Call::Pause {
                reason: Pause::ALL[rng.below(Pause::ALL.len())],
                is_on: flag,
            },
            Call::Step(frame),
            Call::BetweenFrames(frame),
            Call::FrameShown(Flip {
                light_s: a,
                observed_s: b,
                dropped: step as u32,
                frames_in_doubt: (step % 3) as u8,
            }),
            Call::FrameReported(FrameReport {
                frames_ago: step as u32,
                late_s: if flag { Some(a) } else { None },
            }),
            Call::Stop { off_s: a },
            Call::Lost,
            Call::PersonalLag {
                lag_s: if flag { Some(a) } else { None },
            },
            Call::Recalibrate,
            Call::Input(thetaloop_engine::Input {
                action: thetaloop_engine::Action::Click([b, c]),
                time_s: a,
            }),
            Call::Mark {
                channel: step,
                is_bad: flag,
            },
        ][rng.below(18)]
    }

    #[test]
    fn what_is_written_is_read_back_up_to_wherever_the_file_ends() {
        for seed in 0..50 {
            let mut rng = Rng::new(seed, 0);
            let mut written = Vec::new();
            let engine_config = EngineConfig {
                max_age_s: rng.fraction(),
                ..EngineConfig::default()
            };
            let mut writer = JournalWriter::new(&JournalHeader {
                engine_config: engine_config.clone(),
                layout: None,
            });
            for index in 0..100 {
                let time = SampleTime {
                    index,
                    seconds: rng.normal(),
                    after_gap: rng.below(2) == 1,
                    is_doubtful: rng.below(2) == 1,
                };
                writer.add_time(time);
                written.push((writer.bytes.len(), Entry::Time(time)));
                let call = any_call(&mut rng);
                writer.add_call(call);
                written.push((writer.bytes.len(), Entry::Call(call)));
            }
            let end = writer.bytes.len() - rng.below(200);
            let (mut reader, header) = JournalReader::open(&writer.bytes[..end]).unwrap();
            assert_eq!(header.engine_config.max_age_s, engine_config.max_age_s);
            written.retain(|(length, _)| *length <= end);
            let read = std::iter::from_fn(|| reader.next().unwrap());
            assert!(read.eq(written.into_iter().map(|(_, entry)| entry)));
        }
    }
}

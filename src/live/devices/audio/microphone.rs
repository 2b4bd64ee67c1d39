//! A microphone, whose samples are put on our clock. Its callback does not allocate, lock or block.

use std::collections::VecDeque;

use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{BufferSize, FromSample, Sample, SampleFormat, SizedSample, StreamConfig};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use thetaloop_signal::error::Result;

use super::devices::{choose_microphone, no_microphone};
use crate::config::rig::Rig;
use crate::live::devices::{now_s, sleep_until};
use crate::session::Speech;

const QUEUE_S: usize = 10;
const BUFFER_S: f64 = 0.01;
/// A driver's word on a buffer's time is late by however long its thread took to wake. The earliest
/// of this many is taken.
const STAMPS_KEPT: usize = 50;
const START_TIMEOUT_S: f64 = 5.0;

/// One of the driver's buffers.
#[derive(Clone, Copy)]
struct Stamp {
    /// When the driver says that its first sample was captured.
    start_s: f64,
    frames: usize,
}

/// The callback's ends of the queues.
struct Capture {
    samples: HeapProd<f32>,
    stamps: HeapProd<Stamp>,
    channels: usize,
    rate_hz: f64,
}

impl Capture {
    /// `age_s` is how long ago the driver says that the first sample was captured.
    fn take<T: Sample>(&mut self, buffer: &[T], age_s: f64)
    where
        f32: FromSample<T>,
    {
        let frames = buffer.len() / self.channels;
        if self.samples.vacant_len() < frames || self.stamps.is_full() {
            return;
        }
        // Some drivers leave the buffer itself out of the age.
        let start_s = now_s() - age_s.max(frames as f64 / self.rate_hz);
        // An interface's microphone may be on either of its inputs.
        let mean = |frame: &[T]| {
            let sum: f32 = frame.iter().map(|&sample| f32::from_sample(sample)).sum();
            sum / frame.len() as f32
        };
        self.samples
            .push_iter(buffer.chunks_exact(self.channels).map(mean));
        let _ = self.stamps.try_push(Stamp { start_s, frames });
    }
}

/// An open microphone, which records until it is dropped.
pub struct Microphone {
    _stream: cpal::Stream,
    samples: HeapCons<f32>,
    stamps: HeapCons<Stamp>,
    rate_hz: u32,
    delay_s: f64,
    /// How many samples have been taken.
    count: u64,
    /// The time of sample 0, as each recent stamp has it.
    origins_s: VecDeque<f64>,
}

impl Microphone {
    /// Returns once it has given its first samples.
    pub fn open(rig: &Rig) -> Result<Self> {
        #[cfg(target_os = "linux")]
        let _alsa_messages = alsa::Output::local_error_handler();
        let device = choose_microphone(rig.audio.host.as_deref(), rig.speech.device.as_deref())?;
        let supported = device.default_input_config().map_err(no_microphone)?;
        let short = BufferSize::Fixed((BUFFER_S * f64::from(supported.sample_rate())) as u32);
        let open = |buffer_size| {
            let config = StreamConfig {
                buffer_size,
                ..supported.config()
            };
            Self::start(
                &device,
                config,
                supported.sample_format(),
                rig.speech.delay_s(),
            )
        };
        let microphone = open(short)
            .or_else(|_| open(BufferSize::Default))
            .map_err(no_microphone)?;
        let deadline_s = now_s() + START_TIMEOUT_S;
        while microphone.stamps.is_empty() {
            if now_s() > deadline_s {
                return Err(no_microphone("it gives no samples"));
            }
            sleep_until(now_s() + BUFFER_S);
        }
        Ok(microphone)
    }

    fn start(
        device: &cpal::Device,
        config: StreamConfig,
        format: SampleFormat,
        delay_s: f64,
    ) -> std::result::Result<Self, cpal::Error> {
        let rate_hz = config.sample_rate;
        let (sample_sender, samples) = HeapRb::new(QUEUE_S * rate_hz as usize).split();
        let (stamp_sender, stamps) = HeapRb::new(QUEUE_S * 1000).split();
        let capture = Capture {
            samples: sample_sender,
            stamps: stamp_sender,
            channels: config.channels.into(),
            rate_hz: rate_hz.into(),
        };
        let build = match format {
            SampleFormat::I16 => build::<i16>,
            SampleFormat::I24 => build::<cpal::I24>,
            SampleFormat::I32 => build::<i32>,
            _ => build::<f32>,
        };
        let stream = build(device, config, capture)?;
        stream.play()?;
        Ok(Self {
            _stream: stream,
            samples,
            stamps,
            rate_hz,
            delay_s,
            count: 0,
            origins_s: VecDeque::new(),
        })
    }

    /// Drops what has been captured so far. Its queue may have run over while nobody listened.
    pub fn skip_backlog(&mut self) {
        while self.pull().is_some() {}
        self.origins_s.clear();
    }

    /// The next of the driver's buffers, if one has come.
    pub fn pull(&mut self) -> Option<Speech> {
        let stamp = self.stamps.try_pop()?;
        let elapsed_s = self.count as f64 / f64::from(self.rate_hz);
        self.count += stamp.frames as u64;
        if self.origins_s.len() == STAMPS_KEPT {
            self.origins_s.pop_front();
        }
        self.origins_s.push_back(stamp.start_s - elapsed_s);
        let origin_s = self.origins_s.iter().copied().fold(f64::INFINITY, f64::min);
        Some(Speech {
            start_s: origin_s + elapsed_s - self.delay_s,
            rate_hz: self.rate_hz,
            samples: self.samples.pop_iter().take(stamp.frames).collect(),
        })
    }
}

fn build<T: SizedSample>(
    device: &cpal::Device,
    config: StreamConfig,
    mut capture: Capture,
) -> std::result::Result<cpal::Stream, cpal::Error>
where
    f32: FromSample<T>,
{
    let take = move |buffer: &[T], info: &cpal::InputCallbackInfo| {
        let stamp = info.timestamp();
        let age = stamp.callback.saturating_duration_since(stamp.capture);
        capture.take(buffer, age.as_secs_f64());
    };
    // An error that lasts shows as samples that stop coming.
    device.build_input_stream(config, take, |_| {}, None)
}

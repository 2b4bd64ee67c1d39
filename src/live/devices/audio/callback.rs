//! The audio callback, and the handle that drives it from another thread. Neither allocates, locks
//! or blocks.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use cpal::{FromSample, Sample};
use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::buffer_size::WIDEST_FRAMES;
use super::clock::AudioClock;
use crate::config::latency::Latency;
use crate::config::rig::AudioRig;
use crate::live::media::{Command, Mixer, Started};

const QUEUE_LENGTH: usize = 256;
const LOST_AFTER_S: f64 = 3.0;
/// Time allowed for the engine's step, and the wander of the callback.
const HANDOVER_S: f64 = 0.001;
/// How fast the longest lead seen is forgotten, in seconds a second.
const LEAD_DECAY: f64 = 0.0005;
/// A driver may hold this much more sound than it states.
const UNSTATED_S: f64 = 0.03;

/// What the callback and its handle both see.
#[derive(Default)]
pub(super) struct Shared {
    /// The bits of an `f64`: how long before the driver plays a sound the callback must have it.
    lead_s: AtomicU64,
    /// The bits of an `f64`: when the card runs dry, if it is given no more.
    underrun_s: AtomicU64,
    /// The bits of an `f64`: when the first dropout began that the handle has not polled yet. 0 if
    /// there is none.
    unpolled_dropout_s: AtomicU64,
    pub asked_frames: AtomicU32,
    /// The length of the last buffer. A driver may not grant what it is asked for.
    pub granted_frames: AtomicU32,
    /// Whether the callback's thread was given real-time priority.
    pub has_priority: AtomicBool,
    /// Whether this stream has dropped out at all, also before it settled.
    pub has_stumbled: AtomicBool,
    /// Set from when a wider buffer is asked for until it plays.
    pub is_widening: AtomicBool,
    /// Set once the driver has refused a wider buffer.
    pub is_widest: AtomicBool,
    silenced: AtomicBool,
    /// Whether the card's clock is known well enough to time a sound.
    pub settled: AtomicBool,
    pub lost: AtomicBool,
    /// Dropouts that the driver has reported since the last callback. The clock sees those that it
    /// does not.
    pub reported_dropouts: AtomicU64,
    dropouts: AtomicU64,
}

impl Shared {
    /// How long after now the driver can play a sound at the earliest.
    pub fn notice_s(&self) -> f64 {
        f64::from_bits(self.lead_s.load(Relaxed)) + HANDOVER_S
    }

    fn underrun_s(&self) -> f64 {
        f64::from_bits(self.underrun_s.load(Acquire))
    }

    /// It allocates.
    pub fn describe_buffer(&self) -> String {
        format!(
            "buffers of {} frames ({} asked for), so a sound needs {:.0} ms of notice",
            self.granted_frames.load(Relaxed),
            self.asked_frames.load(Relaxed),
            1000.0 * self.notice_s()
        )
    }
}

/// Fades all sound out for good, from any thread.
pub struct Silencer(Arc<Shared>);

impl Silencer {
    pub fn silence(&self) {
        self.0.silenced.store(true, Relaxed);
    }
}

/// Sends commands to the audio callback, and reads its reports.
pub struct AudioHandle {
    commands: HeapProd<Command>,
    started: HeapCons<Started>,
    pub(super) shared: Arc<Shared>,
    pub rate_hz: f64,
    pub is_stereo: bool,
    /// From the driver to the ear.
    delay_s: f64,
}

impl AudioHandle {
    /// `false` if the queue is full.
    pub fn send(&mut self, command: Command) -> bool {
        self.commands.try_push(command).is_ok()
    }

    pub fn poll_started(&mut self) -> Option<Started> {
        self.started.try_pop()
    }

    /// How long after now a sound can reach the ear at the earliest.
    pub fn lead_s(&self) -> f64 {
        self.shared.notice_s() + self.delay_s
    }

    /// The sound card's share of the lead, as it is now.
    pub fn latency(&self) -> Latency {
        Latency {
            buffer_frames: Some(self.shared.asked_frames.load(Relaxed)),
            notice_ms: Some(1000.0 * self.shared.notice_s()),
            ..Latency::default()
        }
    }

    pub fn granted_frames(&self) -> u32 {
        self.shared.granted_frames.load(Relaxed)
    }

    /// It allocates.
    pub fn describe_buffer(&self) -> String {
        self.shared.describe_buffer()
    }

    pub fn has_priority(&self) -> bool {
        self.shared.has_priority.load(Relaxed)
    }

    pub fn can_widen(&self) -> bool {
        self.shared.asked_frames.load(Relaxed) < WIDEST_FRAMES
            && !self.shared.is_widest.load(Relaxed)
    }

    /// Asks for a wider buffer. No sound may be asked for while [`Self::is_widening`].
    pub fn begin_widening(&self) {
        self.shared.is_widening.store(true, Release);
    }

    pub fn is_widening(&self) -> bool {
        self.shared.is_widening.load(Acquire)
    }

    pub fn silencer(&self) -> Silencer {
        Silencer(self.shared.clone())
    }

    pub fn is_lost(&self, now_s: f64) -> bool {
        let is_silent = !self.is_widening() && now_s - self.shared.underrun_s() > LOST_AFTER_S;
        self.shared.lost.load(Relaxed) || is_silent
    }

    /// When a dropout began that goes on now, or has ended since the last call. A callback that is
    /// held up cannot say so itself.
    pub fn poll_dropout(&mut self, now_s: f64) -> Option<f64> {
        if self.is_widening() {
            return None;
        }
        let underrun_s = self.shared.underrun_s();
        match self.shared.unpolled_dropout_s.swap(0, Relaxed) {
            0 => is_overdue(underrun_s, now_s).then_some(underrun_s),
            bits => Some(f64::from_bits(bits)),
        }
    }

    pub fn dropouts(&self) -> u64 {
        self.shared.dropouts.load(Relaxed)
    }
}

fn is_overdue(underrun_s: f64, now_s: f64) -> bool {
    now_s > underrun_s + UNSTATED_S
}

/// The state that lives on the driver's audio thread.
pub(super) struct Callback {
    mixer: Mixer,
    clock: AudioClock,
    rate_hz: f64,
    channels: usize,
    delay_s: f64,
    lead_s: f64,
    commands: HeapCons<Command>,
    started: HeapProd<Started>,
    pub shared: Arc<Shared>,
}

impl Callback {
    pub fn new(rig: &AudioRig, rate_hz: f64, channels: usize) -> (Self, AudioHandle) {
        let (command_sender, commands) = HeapRb::new(QUEUE_LENGTH).split();
        let (started, started_receiver) = HeapRb::new(QUEUE_LENGTH).split();
        let shared = Arc::new(Shared::default());
        let handle = AudioHandle {
            commands: command_sender,
            started: started_receiver,
            shared: shared.clone(),
            is_stereo: channels > 1,
            rate_hz,
            delay_s: rig.delay_s(),
        };
        let callback = Self {
            mixer: Mixer::new(rate_hz, rig.ceiling_dbfs),
            clock: AudioClock::new(rate_hz),
            rate_hz,
            channels,
            delay_s: rig.delay_s(),
            lead_s: 0.0,
            commands,
            started,
            shared,
        };
        (callback, handle)
    }

    /// Forgets the last stream's timing. Call it while no stream plays.
    pub fn begin_stream(&mut self) {
        let dropouts = self.clock.dropouts;
        self.clock = AudioClock::new(self.rate_hz);
        self.clock.dropouts = dropouts;
        self.lead_s = 0.0;
        self.shared.settled.store(false, Relaxed);
        self.shared.has_stumbled.store(false, Relaxed);
        self.shared.reported_dropouts.store(0, Relaxed);
    }

    /// `playback_s` is when the driver says that the buffer's first sample will play.
    pub fn fill<T: Sample + FromSample<f32>>(
        &mut self,
        buffer: &mut [T],
        now_s: f64,
        playback_s: f64,
    ) {
        let frames = buffer.len() / self.channels;
        let buffer_s = frames as f64 / self.rate_hz;
        let played_s = self.follow_card(frames, now_s, playback_s);
        let start_s = played_s + self.delay_s;
        for command in self.commands.pop_iter() {
            self.mixer.handle(command);
        }
        if self.shared.silenced.load(Relaxed) {
            self.mixer.fade_all();
        }
        for (index, frame) in buffer.chunks_exact_mut(self.channels).enumerate() {
            // If no one reads the reports, the log shows them as missing.
            let report = |started| _ = self.started.try_push(started);
            let time_s = start_s + index as f64 / self.rate_hz;
            let ears = self.mixer.next(time_s, report);
            if let [only] = frame {
                *only = T::from_sample(ears[0].midpoint(ears[1]));
                continue;
            }
            // A card's further outputs are further pairs.
            for (channel, value) in frame.iter_mut().enumerate() {
                *value = T::from_sample(ears[channel % 2]);
            }
        }

        let settled = self.clock.settled;
        let decay = if settled {
            LEAD_DECAY
        } else {
            100.0 * LEAD_DECAY
        };
        let remembered_s = self.lead_s - buffer_s * decay;
        // A command that just misses this buffer can start no sooner than the next.
        self.lead_s = remembered_s.max(played_s + buffer_s - now_s);
        self.shared.lead_s.store(self.lead_s.to_bits(), Relaxed);
        self.shared.granted_frames.store(frames as u32, Relaxed);
        self.shared
            .has_stumbled
            .store(self.clock.has_stumbled, Relaxed);
        self.shared.settled.store(settled, Relaxed);
    }

    /// Updates the clock and the dropouts, and returns the time at which the buffer will start to
    /// play.
    fn follow_card(&mut self, frames: usize, now_s: f64, playback_s: f64) -> f64 {
        let underrun_s = self.shared.underrun_s();
        let is_reported = self.shared.reported_dropouts.swap(0, Relaxed) > 0;
        let has_stalled = self.clock.settled && is_overdue(underrun_s, now_s);
        if is_reported || has_stalled {
            self.clock.restart();
        }
        let start_s = self.clock.observe(frames, now_s, playback_s);
        let known_dropouts = self.shared.dropouts.swap(self.clock.dropouts, Relaxed);
        if known_dropouts != self.clock.dropouts {
            // An earlier dropout that has not been polled keeps its place.
            let began_s = underrun_s.min(now_s);
            let unpolled = &self.shared.unpolled_dropout_s;
            let _ = unpolled.compare_exchange(0, began_s.to_bits(), Relaxed, Relaxed);
        }
        // This is stored last, so that the handle cannot find the card fed again and yet miss the
        // dropout.
        let end_s = start_s + frames as f64 / self.rate_hz;
        self.shared.underrun_s.store(end_s.to_bits(), Release);
        start_s
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;

    use super::*;
    use crate::testing::{allocations_in, rig};
    use thetaloop_engine::plan::{Modulation, Sound, StepId, Waveform};
    use thetaloop_signal::dsp::wrap_deg;
    use thetaloop_signal::rng::Rng;

    const RATE_HZ: f64 = 48_000.0;
    const START_S: f64 = 500.0;
    const LATENCY_S: f64 = 0.028;
    const DELAY_MS: f64 = 7.0;

    /// Plays 6 s, asking for `sound` as late as the handle says is safe. Gives one channel, and the
    /// allocations made.
    fn play(sound: Sound, onset_s: f64) -> (Vec<f32>, u32) {
        let rig = rig(&format!(
            "audio = {{ delay_ms = {DELAY_MS}, ceiling_dbfs = 0 }}"
        ))
        .audio;
        let (mut callback, mut handle) = Callback::new(&rig, RATE_HZ, 2);
        let mut output = vec![0.0_f32; 2 * 1024 * 282];
        let mut command = Some(Command::Play {
            step: StepId::new(0),
            sound,
            clip: None,
            start_s: onset_s + sound.lag_s,
        });
        let allocations = allocations_in(|| {
            for (index, buffer) in output.chunks_exact_mut(2048).enumerate() {
                let now_s = START_S + index as f64 * 1024.0 / RATE_HZ;
                if now_s + handle.lead_s() >= onset_s + sound.lag_s
                    && let Some(command) = command.take()
                {
                    assert!(handle.send(command));
                }
                callback.fill(buffer, now_s, now_s + LATENCY_S);
            }
        });
        assert!(handle.poll_started().unwrap().late_s.abs() <= 0.5 / RATE_HZ);
        (output.into_iter().step_by(2).collect(), allocations)
    }

    fn heard_s(sample: usize) -> f64 {
        START_S + LATENCY_S + DELAY_MS / 1000.0 + sample as f64 / RATE_HZ
    }

    #[test]
    fn a_click_reaches_the_ear_at_its_lag_to_within_a_sample() {
        for (trial, lag_s) in [0.0, 0.04, -0.02, 0.012_345].into_iter().enumerate() {
            let onset_s = START_S + 2.0 + 0.005_31 * trial as f64;
            let click = Sound {
                waveform: Waveform::Click,
                level_dbfs: -6.0,
                duration_s: 0.01,
                lag_s,
                lag_is_personal: false,
                pan: 0.0,
                modulation: None,
            };
            let first = play(click, onset_s)
                .0
                .iter()
                .position(|&value| value != 0.0)
                .unwrap();
            assert!((heard_s(first) - onset_s - lag_s).abs() <= 0.5 / RATE_HZ + 1e-9);
        }
    }

    fn modulated_tone(offset_deg: f64) -> Sound {
        let modulation = Some(Modulation {
            frequency_hz: 4.0,
            depth: 1.0,
            offset_deg,
            ..Modulation::default()
        });
        Sound {
            waveform: Waveform::Tone { pitch_hz: 1000.0 },
            level_dbfs: 0.0,
            duration_s: 3.0,
            lag_s: 0.04,
            lag_is_personal: false,
            pan: 0.0,
            modulation,
        }
    }

    #[test]
    fn the_envelope_keeps_its_lag_and_offset_to_within_a_sample() {
        let onset_s = START_S + 2.123_456;
        for offset_deg in [0.0, 90.0, 180.0, 270.0] {
            let (sound, _) = play(modulated_tone(offset_deg), onset_s);
            // The power's 4 Hz component, over eight whole cycles in the middle.
            let at_4_hz: Complex64 = (120_000..216_000)
                .map(|i| {
                    f64::from(sound[i]).powi(2)
                        * Complex64::cis(-TAU * 4.0 * (heard_s(i) - onset_s))
                })
                .sum();
            let sine_phase_deg = at_4_hz.arg().to_degrees() + 90.0;
            let wanted_deg = offset_deg - 360.0 * 4.0 * 0.04;
            assert!(
                wrap_deg(sine_phase_deg - wanted_deg).abs() < 360.0 * 4.0 / RATE_HZ,
                "{sine_phase_deg}"
            );
        }
    }

    #[test]
    fn clicks_stay_on_time_for_two_hours_on_a_card_that_is_100_ppm_off() {
        const SLOW_HZ: f64 = 4000.0;
        let click = Sound {
            waveform: Waveform::Click,
            level_dbfs: -6.0,
            duration_s: 0.01,
            lag_s: 0.0,
            lag_is_personal: false,
            pan: 0.0,
            modulation: None,
        };
        for true_hz in [SLOW_HZ * 1.0001, SLOW_HZ * 0.9999] {
            let (mut callback, mut handle) = Callback::new(&rig("").audio, SLOW_HZ, 1);
            let mut rng = Rng::new(1, 0);
            let mut due_s = START_S + 60.0;
            let mut is_asked = false;
            let mut heard = 0;
            for first in (0..(7201.0 * true_hz) as u32).step_by(85) {
                let played_s = START_S + f64::from(first) / true_hz;
                let mut buffer = [0.0_f32; 85];
                let now_s = played_s - LATENCY_S + 0.004 * rng.fraction().powi(6);
                if now_s > due_s - 0.2 && !is_asked {
                    is_asked = true;
                    handle.send(Command::Play {
                        step: StepId::new(0),
                        sound: click,
                        clip: None,
                        start_s: due_s,
                    });
                }
                callback.fill(&mut buffer, now_s, played_s + rng.between(-0.0027, 0.0027));
                if let Some(offset) = buffer.iter().position(|&value| is_asked && value != 0.0) {
                    assert!(
                        (played_s + offset as f64 / true_hz - due_s).abs() < 0.0003,
                        "at {due_s} s"
                    );
                    due_s += 60.0;
                    is_asked = false;
                    heard += 1;
                }
            }
            assert_eq!((heard, handle.dropouts()), (120, 0));
        }
    }

    #[test]
    fn a_dropout_counts_once_whether_the_driver_reports_it_or_not() {
        for is_reported in [true, false] {
            let (mut callback, handle) = Callback::new(&rig("").audio, RATE_HZ, 1);
            for index in 0..400 {
                let now_s = START_S
                    + f64::from(index) * 1024.0 / RATE_HZ
                    + if index >= 200 { 0.03 } else { 0.0 };
                handle
                    .shared
                    .reported_dropouts
                    .fetch_add(u64::from(is_reported && index == 200), Relaxed);
                callback.fill(&mut [0.0_f32; 1024], now_s, now_s + LATENCY_S);
            }
            assert_eq!(handle.dropouts(), 1);
        }
    }

    #[test]
    fn a_stall_is_known_from_when_the_card_ran_dry_whichever_thread_wakes_first() {
        let (mut callback, mut handle) = Callback::new(&rig("").audio, RATE_HZ, 1);
        let mut fill = |now_s: f64| callback.fill(&mut [0.0_f32; 1024], now_s, now_s + LATENCY_S);
        let called_s = |index: u32| START_S + f64::from(index) * 1024.0 / RATE_HZ;
        for index in 0..200 {
            fill(called_s(index));
            assert_eq!(handle.poll_dropout(called_s(index + 1)), None);
        }
        let underrun_s = called_s(200) + LATENCY_S;
        let woken_s = called_s(200) + 0.3;
        let is_dated = |began_s: Option<f64>| {
            began_s.is_some_and(|began_s| (began_s - underrun_s).abs() < 0.001)
        };
        assert!(is_dated(handle.poll_dropout(woken_s)));
        fill(woken_s);
        assert!(is_dated(handle.poll_dropout(woken_s)));
        assert_eq!((handle.poll_dropout(woken_s), handle.dropouts()), (None, 1));
    }

    #[test]
    fn the_callback_does_not_allocate() {
        let (sound, allocations) = play(modulated_tone(0.0), START_S + 2.0);
        assert!(sound.iter().any(|&value| value > 0.9));
        assert_eq!(allocations, 0);
    }
}

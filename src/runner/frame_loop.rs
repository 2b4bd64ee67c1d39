//! The display thread's loop: sleep until the deadline, take in what is new, step the engine, draw.
//! Apart from what the GPU needs, nothing here allocates, locks or blocks.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use ringbuf::traits::{Consumer, Producer};
use ringbuf::{HeapCons, HeapProd};
use thetaloop_engine::plan::{Plan, TrialId};
use thetaloop_engine::{Call, Engine, Frame, FramePacing, Pause, Reading, View};
use thetaloop_signal::calibration::Fit;
use thetaloop_signal::error::{Error, Result};

use super::acquisition::SampleReceiver;
use super::keys::Gesture;
use super::outputs::Outputs;
use super::workers::Job;
use super::{Stop, TAIL_S};
use crate::config::latency::Latency;
use crate::live::devices::audio::AudioHandle;
use crate::live::devices::display::{Deadline, Screen, TIDYING_S, Wanted};
use crate::live::devices::{now_s, sleep_until};
use crate::live::media::{Delivery, Position};
use crate::live::safety::FlashGuard;
use crate::session::{Ending, Timing};

/// Long enough, after an early stop, for a sound to fade and leave the buffers.
const STOP_TAIL_S: f64 = 0.25;
/// How often the console is told how long the outputs take.
const LATENCY_INTERVAL_S: f64 = 1.0;

/// The engine, and the display thread's ends of the queues.
pub struct FrameLoop<'a> {
    pub engine: Engine,
    pub plan: &'a Plan,
    /// Stimuli from the loader.
    pub deliveries: HeapCons<Delivery>,
    /// Tells the loader how far the run has come.
    pub position: &'a Position,
    pub samples: Option<SampleReceiver>,
    pub presses: HeapCons<Gesture>,
    pub operator_calls: HeapCons<Call>,
    pub recorder_calls: HeapCons<Call>,
    pub readings: HeapProd<Reading>,
    /// What the screen and the sound card take, for the console.
    pub latencies: HeapProd<Latency>,
    /// The queue to the state stream, if there is one.
    pub states: Option<HeapProd<Reading>>,
    pub fits: HeapCons<Box<Fit>>,
    pub jobs: HeapProd<Job>,
    /// Whether the fitter has a batch that it has not answered yet.
    pub is_fitting: bool,
    pub outputs: Outputs,
    pub cannot_save: &'a AtomicBool,
    /// `None` if the participant was screened for photosensitive epilepsy.
    pub flash_guard: Option<FlashGuard<'a>>,
}

impl FrameLoop<'_> {
    /// Returns with `stop` set, and the screen blank.
    pub fn run(&mut self, screen: &mut Screen<'_>, stop: &Stop) {
        let mut end_s = f64::INFINITY;
        let mut latency_due_s = now_s();
        while now_s() < end_s {
            let deadline = screen.await_deadline(self.pacing());
            if self.engine.is_finished() {
                stop.request(Ending::Completed);
            }
            if end_s.is_infinite()
                && let Some(ending) = stop.ending()
            {
                let tail_s = if ending == Ending::Completed {
                    TAIL_S
                } else {
                    STOP_TAIL_S
                };
                end_s = now_s() + tail_s;
                self.halt(screen, deadline.light_s);
            }
            if let Err(error) = self.frame(screen, deadline, stop) {
                stop.fail(error);
                self.halt(screen, now_s());
                sleep_until(now_s() + STOP_TAIL_S);
                return;
            }
            if now_s() >= latency_due_s {
                latency_due_s = now_s() + LATENCY_INTERVAL_S;
                let _ = self.latencies.try_push(self.output_latency(screen));
            }
            self.decide_between_frames(screen);
        }
    }

    /// A fit takes a core and much of the cache for a moment, and frames then take longer to draw
    /// than the margin has learnt.
    fn pacing(&self) -> FramePacing {
        if self.is_fitting {
            FramePacing::Early
        } else {
            self.engine.pacing(now_s())
        }
    }

    /// Decides at the last moment that the sound card allows, if that comes before the next frame.
    fn decide_between_frames(&mut self, screen: &Screen<'_>) {
        while let Some(time_s) = self.engine.next_decision_s(now_s())
            && let Some(deadline) = screen.await_between_frames(time_s, self.pacing())
        {
            self.take_inputs();
            let mut frame = self.frame_as_of_now(screen, deadline);
            frame.free_from_s = frame.now_s + TIDYING_S;
            self.engine.decide_between_frames(frame);
            self.outputs
                .pass_on(&mut self.engine, self.plan, Some(screen));
        }
    }

    fn frame_as_of_now(&self, screen: &Screen<'_>, deadline: Deadline) -> Frame {
        let now_s = now_s();
        let sound_lead_s = self.outputs.audio.as_ref().map_or(0.0, AudioHandle::lead_s);
        Frame {
            now_s,
            light_s: deadline.light_s,
            period_s: screen.period_s(),
            earliest_sound_s: now_s + sound_lead_s,
            free_from_s: deadline.release_s + TIDYING_S,
        }
    }

    /// Does what `run` could not, because it panicked.
    pub fn clean_up(&mut self, screen: &mut Screen<'_>) {
        self.halt(screen, now_s());
        let end_s = now_s() + STOP_TAIL_S;
        while now_s() < end_s {
            let deadline = screen.await_deadline(FramePacing::Early);
            if screen.show(View::Blank, deadline).is_err() {
                return;
            }
        }
    }

    /// Stops the engine, and silences a run that is not complete.
    fn halt(&mut self, screen: &Screen<'_>, off_s: f64) {
        if let Some(audio) = &self.outputs.audio
            && !self.engine.is_finished()
        {
            audio.silencer().silence();
        }
        self.engine.stop(off_s);
        self.outputs
            .pass_on(&mut self.engine, self.plan, Some(screen));
    }

    fn frame(&mut self, screen: &mut Screen<'_>, deadline: Deadline, stop: &Stop) -> Result<()> {
        super::crash_if_asked("display");
        self.take_inputs();
        let now_s = now_s();
        self.outputs.report_back(&mut self.engine, now_s);
        if let Some(audio) = &self.outputs.audio
            && audio.is_lost(now_s)
            && stop.ending().is_none()
        {
            stop.fail(sound_lost_error());
        }
        let frame = self.frame_as_of_now(screen, deadline);
        let mut view = self.engine.step(frame);
        if let Some(guard) = &mut self.flash_guard
            && stop.ending().is_none()
            && !guard.allows(view, frame.light_s, |asset| {
                screen.content(asset)?.thumbnail()
            })
        {
            view = View::Blank;
            stop.fail(flashing_error());
            self.halt(screen, frame.light_s);
        }
        self.outputs
            .pass_on(&mut self.engine, self.plan, Some(screen));
        screen.set_answer(self.engine.answer_text());
        screen.listen_for(Wanted::during(view, self.plan));
        let flip = screen.show(view, deadline)?;
        self.engine.handle_frame_shown(flip);
        while let Some(report) = screen.poll_report() {
            self.engine.handle_frame_report(report);
        }
        self.outputs
            .pass_on(&mut self.engine, self.plan, Some(screen));
        self.exchange_with_fitter();
        self.publish_readings(frame);
        self.take_deliveries(screen);
        Ok(())
    }

    /// Call this after a decision, not before one: with many channels, a fit takes a while to install.
    pub(super) fn exchange_with_fitter(&mut self) {
        if let Some(mut fit) = self.fits.try_pop() {
            self.is_fitting = false;
            self.engine.handle_fit(&mut fit);
            self.send_to_fitter(Job::Discard(fit));
        }
        if let Some(batch) = self.engine.poll_batch() {
            self.is_fitting = true;
            self.send_to_fitter(Job::Fit(batch));
        }
    }

    /// The console gets the state at the frame's light, and the state stream that of this moment.
    pub(super) fn publish_readings(&mut self, frame: Frame) {
        let _ = self.readings.try_push(self.engine.reading(frame));
        let Some(states) = &mut self.states else {
            return;
        };
        let now_s = now_s();
        let mut state = self.engine.reading(Frame {
            now_s,
            light_s: now_s,
            ..frame
        });
        if !self.engine.is_calibrated() {
            state.forecast = None;
            state.power_percentile = None;
        }
        let _ = states.try_push(state);
    }

    /// Call this just after a frame has gone out, when there is most time to put a picture on the
    /// GPU.
    fn take_deliveries(&mut self, screen: &mut Screen<'_>) {
        let past_the_end = TrialId::new(self.plan.trials.len());
        let newest_trial = self.engine.active_trials().last();
        self.position.set(newest_trial.unwrap_or(past_the_end));
        for delivery in self.deliveries.pop_iter() {
            match delivery {
                Delivery::Loaded(asset, content) => {
                    self.engine.handle_asset(asset, true);
                    screen.set_content(asset, Some(content));
                }
                Delivery::Unwanted(asset) => {
                    let uses_it = |trial| self.plan.assets_of(trial).any(|used| used == asset);
                    if !self.engine.active_trials().any(uses_it) {
                        self.engine.handle_asset(asset, false);
                        screen.set_content(asset, None);
                    }
                }
            }
        }
    }

    pub(super) fn take_inputs(&mut self) {
        if let Some(samples) = &mut self.samples {
            samples.drain(|time, values| self.engine.handle_sample(time, values));
        }
        for gesture in self.presses.pop_iter() {
            match gesture {
                Gesture::Press(press) => self.engine.handle_key(press.resolve(&self.engine)),
                Gesture::Input(input) => self.engine.handle_input(input),
            }
        }
        for call in self.operator_calls.pop_iter() {
            self.engine.repeat(call);
        }
        for call in self.recorder_calls.pop_iter() {
            self.engine.repeat(call);
        }
        let cannot_save = self.cannot_save.load(SeqCst);
        self.engine.handle_pause(Pause::CannotSave, cannot_save);
    }

    fn send_to_fitter(&mut self, job: Job) {
        if self.jobs.try_push(job).is_err() {
            self.outputs.overflows += 1;
        }
    }

    pub fn overflows(&self) -> u64 {
        self.outputs.overflows + self.samples.as_ref().map_or(0, SampleReceiver::overflows)
    }

    fn output_latency(&self, screen: &Screen<'_>) -> Latency {
        let audio = self.outputs.audio.as_ref();
        Latency {
            margin_ms: Some(1000.0 * screen.margin_s(FramePacing::Late)),
            ..audio.map(AudioHandle::latency).unwrap_or_default()
        }
    }

    pub fn timing(&self, screen: &Screen<'_>) -> Timing {
        Timing {
            audio_rate_hz: self.outputs.audio.as_ref().map(|audio| audio.rate_hz),
            audio_period_frames: self.outputs.audio.as_ref().map(AudioHandle::granted_frames),
            frames_held_for_loading: self.engine.frames_held,
            sound_dropouts: self.outputs.audio.as_ref().map_or(0, AudioHandle::dropouts),
            queue_overflows: self.overflows(),
            latency: Some(self.output_latency(screen)),
            ..screen.timing()
        }
    }
}

fn sound_lost_error() -> Error {
    Error::failure(
        "the sound device was lost",
        "reconnect it. What was done is saved, and `thetaloop resume` goes on from there",
    )
}

fn flashing_error() -> Error {
    Error::failure(
        "the screen began to flash more than three times a second, and the participant was not \
         screened for photosensitive epilepsy, so it was blanked",
        "see that the participant is well. What was done is saved. If a button is stuck or \
         chatters, mend it, and go on with `thetaloop resume`; to allow the flashes, screen them \
         and add --flicker-screened",
    )
}

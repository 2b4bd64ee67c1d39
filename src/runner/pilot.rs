//! Runs the engine on virtual time, as fast as it will go.

use thetaloop_engine::{Action, Call, Engine, Flip, Frame, Input, Output};
use thetaloop_formats::{SampleBlock, StreamDescription};
use thetaloop_signal::calibration::{Fit, Fitter};
use thetaloop_signal::dsp::VoiceKey;
use thetaloop_signal::error::{Error, Result};

use super::{Experiment, Outcome, Stop, TAIL_S};
use crate::live::media::{Geometry, Scene};
use crate::session::{Ending, EntrainmentUpdate, Folder, Recorder, TimedBlock, Timing};
use crate::sim::{
    FlawedRig, Flaws, PerfectRig, Presented, SimulatedRig, Subject, VOICE_HZ, VirtualRig,
};

/// How long a fit is taken to need.
const FITTING_S: f64 = 0.25;
/// How much signal the recorder is given at a time.
const BLOCK_S: f64 = 0.1;
const FLUSH_INTERVAL_S: f64 = 2.0;

/// The devices that a pilot simulates.
pub enum PilotRig {
    /// With the times that the rig file states.
    AsStated,
    /// With this time from the newest sample to the light and the sound.
    Fixed {
        latency_s: f64,
    },
    Flawed(Flaws),
}

/// Runs a session with a simulated or recorded participant. It is an `Err` only if it never began.
pub fn run_pilot(
    mut experiment: Experiment,
    mut subject: Subject,
    rig: PilotRig,
    folder: Option<Folder>,
    stop: &Stop,
) -> Result<Outcome> {
    let source = subject.source();
    let mut stream = source.description();
    let geometry = experiment.likely_quality().geometry;
    let has_fixed_latency = matches!(rig, PilotRig::Fixed { .. });
    let (expected, rig) = build_rig(rig, &mut experiment, geometry, stream.layout.rate_hz)?;
    rig.add_channels(&mut stream.layout);
    experiment.set_stream(stream);
    let (mut engine, fitter) = experiment.engine(expected)?;
    let presentation_lag_s = rig.presentation_lag_s();
    engine.config_mut().has_frame_reports = presentation_lag_s.is_some();
    let sensors = experiment.fit_to_screen(&mut engine, geometry, 1.0 / expected.refresh_hz);
    if fitter.is_some()
        && let Some(end_s) = source.end_s()
    {
        check_outlasts_calibration(end_s, experiment.plan.schedule.calibration_s)?;
    }
    // A fixed latency has no parts.
    let latency = (!has_fixed_latency).then(|| experiment.latency());
    let manifest = experiment.manifest.clone();
    let recorder = experiment.recorder(&engine, manifest, sensors, folder, 0.0)?;

    let is_spoken = experiment
        .plan
        .response_rules()
        .any(|rule| rule.is_spoken());
    let threshold_db = experiment.rig().speech.threshold_db;
    let voice_key = is_spoken.then(|| VoiceKey::new(VOICE_HZ.into(), threshold_db));
    let mut pilot = Pilot {
        experiment,
        engine,
        fitter,
        subject,
        recorder,
        rig,
        block: TimedBlock::default(),
        calls: Vec::new(),
        sample: Vec::new(),
        voice_key,
        pending_fit: None,
        samples_fed: 0,
        dropped_frames: 0,
    };
    pilot.record_events();
    let ending = pilot.run(stop).map_err(Error::during_run);
    let timing = Timing {
        refresh_hz: expected.refresh_hz,
        light_latency_ms: Some(1000.0 * (expected.mean_age_s() + expected.light_latency_s)),
        sound_latency_ms: Some(1000.0 * (expected.mean_age_s() + expected.sound_latency_s)),
        latency,
        presentation_ms: presentation_lag_s.map(|lag_s| 1000.0 * lag_s),
        dropped_frames: pilot.dropped_frames,
        ..Timing::default()
    };
    pilot.record_samples();
    let summary = pilot.recorder.finish(&ending, timing.clone());
    Ok(Outcome {
        summary,
        timing,
        ending: pilot.recorder.close().and(ending),
    })
}

/// Gives the timing that the engine should expect, and the rig that it will really meet.
fn build_rig(
    rig: PilotRig,
    experiment: &mut Experiment,
    geometry: Geometry,
    rate_hz: f64,
) -> Result<(SimulatedRig, Box<dyn VirtualRig>)> {
    let timing = match rig {
        PilotRig::AsStated => experiment.likely_timing(),
        // With no decisions between frames, a sound alone would have a longer lead than was asked for.
        PilotRig::Fixed { latency_s } => SimulatedRig {
            busy_s: 0.0,
            ..SimulatedRig::with_latency(latency_s)
        },
        PilotRig::Flawed(flaws) => {
            let seed = experiment.plan.seed;
            let flawed = FlawedRig::new(flaws, experiment.rig(), geometry, rate_hz, seed)?;
            experiment.found_latency = flaws.measurable_latency();
            return Ok((experiment.likely_timing(), Box::new(flawed)));
        }
    };
    // Its latency is the whole time to the light, wherever on the screen that is.
    experiment.manifest.rig.display.scan_ms = Some(0.0);
    Ok((timing, Box::new(PerfectRig::new(timing, rate_hz))))
}

/// Fails if a recording that ends at `end_s` leaves no time for trials.
fn check_outlasts_calibration(end_s: f64, calibration_s: f64) -> Result<()> {
    if end_s < calibration_s + TAIL_S {
        return Err(Error::input(
            format!(
                "the recording lasts {end_s:.0} s, which leaves nothing after {calibration_s} s \
                 of calibration"
            ),
            "use a longer recording, or a shorter `calibration_s`",
        ));
    }
    Ok(())
}

/// A fit that is kept from the engine for as long as a live fitter would take.
struct PendingFit {
    fit: Box<Fit>,
    ready_s: f64,
}

/// Does on one thread what the threads of a live run do.
struct Pilot {
    experiment: Experiment,
    engine: Engine,
    fitter: Option<Fitter>,
    subject: Subject,
    recorder: Recorder,
    rig: Box<dyn VirtualRig>,
    /// The samples that the recorder has not had yet.
    block: TimedBlock,
    /// The calls that are held back with `block`, because they refer to its samples.
    calls: Vec<Call>,
    /// A buffer for the sample in hand.
    sample: Vec<f32>,
    /// The simulated microphone's, if the plan takes spoken answers.
    voice_key: Option<VoiceKey>,
    pending_fit: Option<PendingFit>,
    samples_fed: u64,
    dropped_frames: u64,
}

impl Pilot {
    fn run(&mut self, stop: &Stop) -> Result<Ending> {
        let mut flushed_s = 0.0;
        let mut now_s = 0.0;
        loop {
            let frame = self.rig.next_frame(self.engine.pacing(now_s));
            now_s = frame.now_s;
            if let Some(ending) = self.ending(frame, stop) {
                self.stop(frame)?;
                return Ok(ending);
            }
            self.take_inputs(frame.now_s)?;
            self.show_frame(frame);
            self.decide_between_frames(frame.now_s)?;
            if frame.now_s - flushed_s >= FLUSH_INTERVAL_S {
                flushed_s = frame.now_s;
                self.flush(frame.now_s)?;
            }
        }
    }

    /// Why the run ends before this frame, if it does.
    fn ending(&mut self, frame: Frame, stop: &Stop) -> Option<Ending> {
        let end_s = self.subject.source().end_s();
        if self.engine.is_finished() {
            Some(Ending::Completed)
        } else if end_s.is_some_and(|end_s| frame.light_s > end_s) {
            Some(Ending::RecordingEnded)
        } else {
            stop.ending()
        }
    }

    /// Stops the engine, and records the tail of the signal.
    fn stop(&mut self, frame: Frame) -> Result<()> {
        self.engine.stop(frame.light_s);
        self.feed_until(frame.light_s + TAIL_S)?;
        self.listen_until(frame.light_s + TAIL_S);
        self.record_samples();
        self.pass_on_outputs(Flip::on_time(frame));
        Ok(())
    }

    /// Gives the engine the samples, key, fit and lag that have arrived by `now_s`.
    fn take_inputs(&mut self, now_s: f64) -> Result<()> {
        self.feed_until(now_s)?;
        while let Some(call) = self.subject.next_action(now_s) {
            self.engine.repeat(call);
        }
        self.listen_until(now_s);
        if let Some(batch) = self.engine.poll_batch()
            && let Some(fitter) = &mut self.fitter
        {
            let (fit, report) = fitter.fit(batch)?;
            self.record_samples();
            self.recorder.add_fit(report);
            let ready_s = now_s + FITTING_S;
            self.pending_fit = Some(PendingFit { fit, ready_s });
        }
        if let Some(mut ready) = self.pending_fit.take_if(|pending| pending.ready_s <= now_s) {
            self.engine.handle_fit(&mut ready.fit);
        }
        for update in self.recorder.take_entrainment_updates() {
            if let EntrainmentUpdate::Lag(lag_ms) = update {
                let lag_s = lag_ms.map(|ms| ms / 1000.0);
                self.engine.handle_personal_lag(lag_s);
            }
        }
        Ok(())
    }

    fn listen_until(&mut self, now_s: f64) {
        let Some(key) = &mut self.voice_key else {
            return;
        };
        let speech = self.subject.voice.speech_until(now_s);
        for (time_s, sample) in speech.timed() {
            if let Some(time_s) = key.push(time_s, sample) {
                let action = Action::Voice;
                self.engine.handle_input(Input { action, time_s });
            }
        }
        self.recorder.add_speech(speech);
    }

    fn show_frame(&mut self, frame: Frame) {
        let view = self.engine.step(frame);
        self.pass_on_outputs(Flip::on_time(frame));
        let patch_is_lit = Scene::of(&self.experiment.plan, view).is_patch_lit;
        let flip = self.rig.show(frame, patch_is_lit);
        self.dropped_frames += u64::from(flip.dropped);
        self.engine.handle_frame_shown(flip);
        while let Some(report) = self.rig.poll_frame_report() {
            self.engine.handle_frame_report(report);
        }
        self.pass_on_outputs(flip);
    }

    fn decide_between_frames(&mut self, mut now_s: f64) -> Result<()> {
        while let Some(time_s) = self.engine.next_decision_s(now_s)
            && let Some(frame) = self.rig.between_frames(time_s)
        {
            now_s = frame.now_s;
            self.take_inputs(now_s)?;
            self.engine.decide_between_frames(frame);
            self.pass_on_outputs(Flip::on_time(frame));
        }
        Ok(())
    }

    fn flush(&mut self, now_s: f64) -> Result<()> {
        self.record_samples();
        self.recorder.flush(now_s)?;
        for news in self.recorder.take_news() {
            if !self.subject.is_in_cohort {
                progress!("{}", news.what);
            }
        }
        Ok(())
    }

    /// The events of a recording that is played go into the session's, as a stream of their own.
    fn record_events(&mut self) {
        let mut block = SampleBlock::default();
        for event in self.subject.events.drain(..) {
            block.push_texts(event.onset_s, [event.label]);
        }
        if !block.stamps.is_empty() {
            let stream = StreamDescription {
                stream_type: "Events".into(),
                ..StreamDescription::markers("recording")
            };
            self.recorder.add_other_samples(&stream, &block, 0.0);
        }
    }

    fn feed_until(&mut self, now_s: f64) -> Result<()> {
        let rate_hz = self.subject.source().layout().rate_hz;
        while let Some((stamp_s, mut time)) = self.rig.arrival(self.samples_fed, now_s)
            && let Some(scalp) = self.subject.source().next()?
        {
            scalp.clone_into(&mut self.sample);
            time.after_gap |= self.subject.source().follows_gap();
            self.rig.add_values(self.samples_fed, &mut self.sample);
            self.engine.handle_sample(time, &self.sample);
            self.block.raw.push_f32(stamp_s, &self.sample);
            self.block.times.push(time);
            self.samples_fed += 1;
            if self.block.times.len() as f64 >= BLOCK_S * rate_hz {
                self.record_samples();
            }
        }
        Ok(())
    }

    fn record_samples(&mut self) {
        self.block.measured_rate_hz = self.rig.measured_rate_hz();
        self.recorder.add_samples(&self.block);
        for call in self.calls.drain(..) {
            self.recorder.add_call(call);
        }
        self.block.raw.stamps.clear();
        self.block.raw.bytes.clear();
        self.block.times.clear();
    }

    /// `flip` is the frame that the outputs belong to.
    fn pass_on_outputs(&mut self, flip: Flip) {
        while let Some(call) = self.engine.poll_call() {
            self.calls.push(call);
        }
        while let Some(output) = self.engine.poll_output() {
            let plan = &self.experiment.plan;
            match output {
                Output::Play { step, start_s, .. } => {
                    self.rig.play(start_s);
                    self.engine.handle_sound_start(step, 0.0);
                }
                Output::Trigger { step, at_s } => {
                    let code = plan.steps[step].trigger.unwrap_or(0);
                    let sent_s = self.rig.trigger(code, at_s);
                    self.engine.handle_trigger_sent(step, sent_s);
                }
                Output::Began {
                    step,
                    onset_s,
                    sound_lag_s,
                    tuning,
                    ..
                } => {
                    let presented = Presented {
                        step,
                        onset_s,
                        source_onset_s: self.rig.source_time_s(onset_s, flip),
                        sound_lag_s,
                        tuning,
                    };
                    self.subject.see(plan, presented);
                }
                Output::Shown(_) | Output::Answered(_) => self.record_samples(),
                Output::FadeOut { .. }
                | Output::Installed { .. }
                | Output::SignalProblem { .. }
                | Output::Held { .. }
                | Output::Task(_)
                | Output::Judged { .. }
                | Output::WrongKey { .. } => {}
            }
            self.recorder.add_output(&output);
        }
    }
}

//! A protocol, checked and loaded, on a rig.

use std::sync::Arc;
use std::time::SystemTime;

use thetaloop_engine::plan::{Plan, Wait};
use thetaloop_engine::{Engine, EngineConfig, FramePacing, Resumption, Rules, TaskConfig};
use thetaloop_formats::StreamDescription;
use thetaloop_formats::tsv::Table;
use thetaloop_signal::brain::{Brain, SignalSpec, TypicalWait};
use thetaloop_signal::calibration::Fitter;
use thetaloop_signal::error::{Error, Result};
use thetaloop_signal::montage::ChannelKind;

use crate::config::latency::Latency;
use crate::config::protocol::{Protocol, SessionIds, clear_for_task};
use crate::config::rig::Rig;
use crate::live::media::{Geometry, Library, Quality};
use crate::session::{
    Folder, Manifest, Mode, Recorder, RecorderConfig, SPEECH_TAIL_S, SearchWindow, Sensors,
    StoredSession, Timing, check_column_names,
};
use crate::sim::SimulatedRig;

/// A pilot plays nothing, so levels in dB SPL need no meter.
const PILOT_FULL_SCALE_DB_SPL: f64 = 110.0;
/// No fit of sample times puts one further into the future than this.
const FUTURE_STAMP_S: f64 = 0.02;
/// The disk must have room for a task of this length.
const LIKELY_TASK_S: f64 = 7200.0;

/// All that a run needs, apart from its devices and its folder.
pub struct Experiment {
    pub plan: Arc<Plan>,
    pub library: Library,
    pub manifest: Manifest,
    /// How far from an onset the sensors' signals are searched for it.
    pub reach: SearchWindow,
    /// For measuring a rig: how to pace the frames of each part. Otherwise it is empty.
    pub part_pacings: Vec<FramePacing>,
    /// The times that were measured when the devices were opened.
    pub found_latency: Latency,
    resumed: Option<Resumed>,
    task: Option<TaskConfig>,
}

/// What a resumed session takes over from its earlier parts.
struct Resumed {
    resumption: Resumption,
    /// The events so far.
    events: Table,
}

/// Adds to an error where the protocol's signals can be changed.
fn point_to_signals(error: Error, plan: &Plan) -> Error {
    if plan.is_served {
        return error;
    }
    let cure = format!(
        "{}. Change the protocol's [signals], or give --set the params that they use",
        error.cure
    );
    error.with_cure(cure)
}

impl Experiment {
    pub fn load(
        protocol: &Protocol,
        rig: Rig,
        mode: Mode,
        seed: u64,
        session_ids: &SessionIds,
    ) -> Result<Self> {
        let mut full_scale_db_spl = rig.audio.full_scale_db_spl();
        if full_scale_db_spl.is_none() && mode == Mode::Pilot {
            full_scale_db_spl = Some(PILOT_FULL_SCALE_DB_SPL);
        }
        session_ids.check()?;
        let plan = Arc::new(protocol.expand(seed, session_ids, full_scale_db_spl)?);
        check_column_names(&plan)?;
        let library = Library::open(plan.clone())?;
        let manifest = Manifest {
            subject: session_ids.subject.clone(),
            session: session_ids.session.clone(),
            notes: plan.notes.clone(),
            protocol: protocol.resolved()?,
            protocol_text: protocol.text().into(),
            stimuli: library.hashes.clone(),
            ..Manifest::new(mode, &plan, rig)
        };
        let experiment = Self {
            plan,
            library,
            manifest,
            reach: SearchWindow::NEAR,
            part_pacings: Vec::new(),
            found_latency: Latency::default(),
            resumed: None,
            task: None,
        };
        let quality = experiment.likely_quality();
        experiment.library.check_sizes(quality)?;
        Ok(experiment)
    }

    /// Fails unless every stimulus is still the same file.
    pub fn resume(
        stored: &StoredSession,
        plan: Plan,
        rig: Rig,
        resumption: Resumption,
        events: Table,
    ) -> Result<Self> {
        let plan = Arc::new(plan);
        let last = stored.last();
        let put_back = "put the stimuli back where and as they were when the session began";
        let library = Library::open(plan.clone()).map_err(|error| error.with_cure(put_back))?;
        let manifest = Manifest {
            session_part: stored.next_part.0,
            subject: last.get("/subject")?,
            session: last.get("/session")?,
            flicker_screened: last.get("/flicker_screened")?,
            notes: plan.notes.clone(),
            protocol: last.get("/protocol")?,
            protocol_text: last.get("/protocol_text")?,
            stimuli: last.get("/stimuli")?,
            senses: last.get("/senses")?,
            ..Manifest::new(last.get("/mode")?, &plan, rig)
        };
        for (name, hash) in &library.hashes {
            if manifest.stimuli.get(name) != Some(hash) {
                return Err(Error::input(
                    format!("{name} has been changed since the session began"),
                    put_back,
                ));
            }
        }
        Ok(Self {
            plan,
            library,
            manifest,
            reach: SearchWindow::NEAR,
            part_pacings: Vec::new(),
            found_latency: Latency::default(),
            resumed: Some(Resumed { resumption, events }),
            task: None,
        })
    }

    /// Leaves the steps of [`Protocol::for_task`] to a lab's own task, and gives the defaults for
    /// its waits.
    pub fn hand_to_task(&mut self, awaits_task: bool) -> Result<Wait> {
        let wait = clear_for_task(Arc::make_mut(&mut self.plan));
        self.library = Library::open(self.plan.clone())?;
        self.task = Some(TaskConfig {
            defers_calibration: awaits_task,
        });
        Ok(wait)
    }

    /// Whether the session was started by a task, and so calibrates and ends when that does.
    pub fn awaits_task(&self) -> bool {
        self.task.is_some_and(|task| task.defers_calibration)
    }

    /// The manifest of a live session that begins now.
    pub fn manifest_from_now(&self, timing: Timing) -> Manifest {
        let since_epoch = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
        Manifest {
            started_unix_s: since_epoch.ok().map(|since| since.as_secs()),
            timing: Timing {
                latency: Some(self.latency()),
                ..timing
            },
            ..self.manifest.clone()
        }
    }

    pub fn recorder(
        &self,
        engine: &Engine,
        manifest: Manifest,
        sensors: Sensors,
        folder: Option<Folder>,
        now_s: f64,
    ) -> Result<Recorder> {
        Recorder::start(RecorderConfig {
            plan: self.plan.clone(),
            manifest,
            engine_config: engine.config().clone(),
            sensors,
            earlier: self.resumed.as_ref().map(|resumed| &resumed.events),
            folder,
            now_s,
        })
    }

    /// How long the run may take, with room for breaks and holds.
    pub fn likely_duration_s(&self) -> f64 {
        if self.task.is_some() {
            return LIKELY_TASK_S;
        }
        let share_left = match &self.resumed {
            Some(resumed) => resumed.resumption.trials.len() as f64 / self.plan.trials.len() as f64,
            None => 1.0,
        };
        1.5 * share_left * self.plan.likely_duration_s() + 60.0
    }

    /// The likely size of the session's files, without other streams.
    pub fn likely_bytes(&self) -> f64 {
        const FRAME_BYTES: f64 = 80.0;
        /// A sample's time in the journal, and at worst a chunk of its own in the recording.
        const SAMPLE_BYTES: f64 = 20.0;
        const STEP_BYTES: f64 = 500.0;
        const SPEECH_BYTES_PER_SECOND: f64 = 96_000.0;
        let signal_per_second = self.manifest.stream.as_ref().map_or(0.0, |stream| {
            stream.bytes_per_second() + SAMPLE_BYTES * stream.layout.rate_hz
        });
        let frames_per_second = FRAME_BYTES * self.rig().display.refresh_hz.unwrap_or(120.0);
        let all_steps = STEP_BYTES * self.plan.steps.len() as f64;
        let mut speech = 0.0;
        for step in &self.plan.steps {
            if step.takes_speech() {
                speech += SPEECH_BYTES_PER_SECOND * (step.max_duration_s() + SPEECH_TAIL_S);
            }
        }
        (signal_per_second + frames_per_second) * self.likely_duration_s() + all_steps + speech
    }

    /// The quality to load stimuli at, as far as it is known before the devices are open.
    pub fn likely_quality(&self) -> Quality {
        let display = &self.rig().display;
        Quality {
            geometry: Geometry::new(display, display.window_px.unwrap_or([1920, 1080])),
            audio_hz: 48_000.0,
            is_stereo: true,
        }
    }

    pub fn rig(&self) -> &Rig {
        &self.manifest.rig
    }

    /// The times that the rig states, or that were measured since.
    pub fn latency(&self) -> Latency {
        let mut latency = Latency::stated_by(self.rig());
        latency.update(self.found_latency);
        latency
    }

    /// The timing that a live run can expect.
    pub fn likely_timing(&self) -> SimulatedRig {
        SimulatedRig::like(self.rig(), &self.latency())
    }

    /// The rig's sensors are kept out of the model, whatever the stream calls them.
    pub fn set_stream(&mut self, mut stream: StreamDescription) {
        for (_, label) in self.rig().sensors.labels() {
            if let Ok(channel) = stream.layout.find(label) {
                stream.layout.channels[channel].kind = ChannelKind::Other;
            }
        }
        self.manifest.stream = Some(stream);
    }

    /// An error for each of the rig's sensors that the stream has no channel for.
    pub fn missing_sensors(&self) -> Vec<Error> {
        let Some(stream) = &self.manifest.stream else {
            return Vec::new();
        };
        let mut missing = Vec::new();
        for (sensor, label) in self.rig().sensors.labels() {
            if let Err(error) = stream.layout.find(label) {
                let cause = format!("{} for the {}", error.cause, sensor.name());
                missing.push(Error::input(cause, error.cure));
            }
        }
        missing
    }

    /// Allows for where on the screen things are, once its size and rate are known.
    pub fn fit_to_screen(&self, engine: &mut Engine, geometry: Geometry, period_s: f64) -> Sensors {
        let rig = self.rig();
        let layout = self.manifest.stream.as_ref().map(|stream| &stream.layout);
        let scan_s = rig.display.scan_s(period_s);
        engine.allow_for_scan(|step| scan_s * geometry.depth_of_step(step));
        let patch_offset_s = scan_s * geometry.depth_of_patch(&rig.display);
        Sensors::new(rig, layout, patch_offset_s, self.reach)
    }

    /// Fails if the protocol's signals cannot be had from the manifest's stream.
    /// `timing` is only for what calibration says to expect.
    pub fn engine(&self, timing: SimulatedRig) -> Result<(Engine, Option<Fitter>)> {
        let signals = self.signals_with_typical_waits(timing);
        let built = match &self.manifest.stream {
            Some(stream) if !signals.is_empty() => {
                let built = Brain::new(&stream.layout, &signals, self.plan.schedule);
                Some(built.map_err(|error| point_to_signals(error, &self.plan))?)
            }
            _ => None,
        };
        let (brain, fitter) = built.unzip();
        let mut engine = Engine::new(self.plan.clone(), brain, self.engine_config());
        if let Some(filters) = &self.manifest.senses {
            engine.handle_personal_lag(filters.trusted_lag_ms().map(|ms| ms / 1000.0));
        }
        Ok((engine, fitter))
    }

    /// The plan's signals, each with the first wait on its phase.
    fn signals_with_typical_waits(&self, timing: SimulatedRig) -> Vec<SignalSpec> {
        let mut signals = self.plan.signals.clone();
        for step in self.plan.steps.iter().rev() {
            let Some(wait) = step.wait else { continue };
            let Some(gate) = wait.phase else { continue };
            // A pulse does not wait for the best moment, so a wait's outlook would flatter it.
            let mut rule = wait.rule;
            if step.is_pulse {
                rule.patience = 0.0;
            }
            let sound_lag_s = step.sound.or(step.withheld_sound).map(|sound| sound.lag_s);
            signals[gate.signal].typical_wait = Some(TypicalWait {
                rule,
                lead_s: timing.mean_age_s() + timing.notice_s(sound_lag_s),
                burst_s: timing.burst_s,
                period_s: 1.0 / timing.refresh_hz,
                share_open: wait.share_open(),
            });
        }
        signals
    }

    fn engine_config(&self) -> EngineConfig {
        let Rig {
            stream,
            display,
            triggers,
            ..
        } = self.rig();
        EngineConfig {
            rules: Rules::default(),
            has_stream: self.manifest.stream.is_some(),
            min_age_s: stream.delay_s().min(0.0) - FUTURE_STAMP_S,
            scan_offsets_s: Vec::new(),
            has_frame_reports: false,
            task: self.task,
            part_pacings: self.part_pacings.clone(),
            loads_stimuli: self.manifest.mode != Mode::Pilot,
            resumption: self
                .resumed
                .as_ref()
                .map(|resumed| resumed.resumption.clone()),
            max_age_s: stream.max_age_ms / 1000.0 + stream.delay_s(),
            amplifier: stream.filters.clone(),
            trigger_notice_s: triggers
                .as_ref()
                .map(|triggers| display.delay_s() - triggers.delay_s() - triggers.line.command_s()),
        }
    }

    /// The engine and its fitter for a run on real devices.
    pub fn live_engine(&self) -> Result<(Engine, Option<Fitter>)> {
        self.engine(self.likely_timing())
    }
}

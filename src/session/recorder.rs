//! Takes what a run produces, and keeps it. Runs off the real-time threads.
//!
//! Nothing that is added can fail: it is held in memory until [`Recorder::flush`] can write it.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use thetaloop_engine::plan::{Plan, StepId};
use thetaloop_engine::{Call, EngineConfig, Output, RequestId, Shown, TaskOutput};
use thetaloop_formats::tsv::Table;
use thetaloop_formats::{SampleBlock, StreamDescription};
use thetaloop_signal::calibration::FitReport;
use thetaloop_signal::dsp::DeliveryMeter;
use thetaloop_signal::error::{Error, Result};

use super::entrainer::{self, Entrainer, EntrainmentUpdate};
use super::files::{EVENTS, Files, MANIFEST, MEANINGS, PLAN, Syncer, TRIALS};
use super::fits::FitLog;
use super::journal::{JournalHeader, JournalWriter};
use super::sample_index::SampleIndex;
use super::speech::{Speech, SpeechRecorder, speech_file};
use super::streams::Streams;
use super::summary::{Progress, Summary, SummaryBuilder};
use super::tables::Tables;
use super::task::{TaskLog, TaskStep};
use super::{Ending, Folder, Incident, Manifest, Sensors, TimedBlock, Timing, columns, stored};
use crate::config::latency::Latency;
use crate::config::rig::Sensor;

/// A step is logged without its measured onsets if their samples are this overdue.
const SAMPLES_OVERDUE_S: f64 = 0.5;

/// A record that is waiting for its turn in the tables.
#[derive(Clone, Copy)]
enum Unlogged {
    Step(Shown),
    /// One of the several answers that a step takes.
    Answer(Shown),
}

/// What a recorder starts from.
pub struct RecorderConfig<'a> {
    pub plan: Arc<Plan>,
    pub manifest: Manifest,
    pub engine_config: EngineConfig,
    pub sensors: Sensors,
    /// The events of the session's earlier parts.
    pub earlier: Option<&'a Table>,
    /// `None` keeps only what the summary needs.
    pub folder: Option<Folder>,
    pub now_s: f64,
}

/// Writes one part of a session to its folder, and sums it up at the end.
pub struct Recorder {
    /// A task's plan grows, and is then the recorder's own copy.
    plan: Arc<Plan>,
    task: TaskLog,
    manifest: Manifest,
    manifest_has_changed: bool,
    /// `None` if nothing is kept on disk.
    files: Option<Files>,
    streams: Streams,
    journal: JournalWriter,
    tables: Tables,
    fits: FitLog,
    /// Unwritten lines of incidents.tsv.
    incidents: Vec<u8>,
    entrainer: Option<Entrainer>,
    /// Unwritten lines of entrainment.tsv.
    entrainment: Vec<u8>,
    /// What the operator has yet to be told.
    news: Vec<Incident>,
    started_s: f64,
    /// The time of the newest sample.
    newest_s: f64,
    index: SampleIndex,
    delivery: DeliveryMeter,
    sensors: Sensors,
    /// Steps that are over, until the sensors have been read for them.
    unlogged: VecDeque<Unlogged>,
    speech: SpeechRecorder,
    summary: SummaryBuilder,
    /// A buffer for the values of a block.
    decoded: Vec<f32>,
}

impl Recorder {
    pub fn start(config: RecorderConfig<'_>) -> Result<Self> {
        let RecorderConfig {
            plan,
            manifest,
            engine_config,
            sensors,
            earlier,
            folder,
            now_s,
        } = config;
        let layout = manifest.stream.as_ref().map(|stream| stream.layout.clone());
        let mut recorder = Self {
            manifest_has_changed: true,
            task: TaskLog::default(),
            speech: SpeechRecorder::default(),
            fits: FitLog::new(engine_config.resumption.as_ref()),
            files: None,
            streams: Streams::new(manifest.stream.as_ref(), now_s),
            index: SampleIndex::new(layout.as_ref().map_or(1.0, |layout| layout.rate_hz)),
            summary: SummaryBuilder::new(
                &plan,
                engine_config.amplifier.clone(),
                engine_config.resumption.as_ref(),
            ),
            entrainer: layout
                .as_ref()
                .and_then(|layout| Entrainer::new(&plan, layout, manifest.senses.clone())),
            entrainment: entrainer::header().into(),
            journal: JournalWriter::new(&JournalHeader {
                engine_config,
                layout,
            }),
            tables: Tables::new(&plan, manifest.session_part, earlier),
            incidents: Incident::header().into(),
            news: Vec::new(),
            started_s: now_s,
            newest_s: now_s,
            delivery: DeliveryMeter::default(),
            sensors,
            unlogged: VecDeque::new(),
            decoded: Vec::new(),
            plan,
            manifest,
        };
        if let Some(folder) = folder {
            let path = folder.path().to_owned();
            recorder
                .create_files(folder)
                .map_err(|error| Error::cannot_write(&path, &error))?;
        }
        Ok(recorder)
    }

    fn create_files(&mut self, folder: Folder) -> io::Result<()> {
        let Files { folder, .. } = self.files.insert(Files::create(folder)?);
        folder.replace(PLAN, &stored::compress_plan(&self.plan)?, true)?;
        folder.replace_json(MEANINGS, &columns::event_meanings(&self.plan), true)?;
        self.write()
    }

    pub fn trials_done(&self) -> usize {
        self.summary.trials_done()
    }

    pub fn progress(&self) -> Progress {
        self.summary.progress(&self.plan)
    }

    pub fn take_news(&mut self) -> Vec<Incident> {
        std::mem::take(&mut self.news)
    }

    pub fn take_entrainment_updates(&mut self) -> Vec<EntrainmentUpdate> {
        let Some(entrainer) = &mut self.entrainer else {
            return Vec::new();
        };
        let updates = std::mem::take(&mut entrainer.updates);
        let is_lag = |update: &EntrainmentUpdate| matches!(update, EntrainmentUpdate::Lag(_));
        if updates.iter().any(is_lag) {
            self.manifest.senses = entrainer.sensory_filters.clone().ok();
            self.manifest_has_changed = true;
        }
        updates
    }

    pub fn syncer(&self) -> Syncer {
        self.files.as_ref().map(Files::syncer).unwrap_or_default()
    }

    pub fn add_samples(&mut self, block: &TimedBlock) {
        let (Some(stream), Some(last)) = (&self.manifest.stream, block.times.last()) else {
            return;
        };
        let width = stream.layout.channels.len();
        let origin_s = *self
            .manifest
            .origin_lsl_time
            .get_or_insert(block.times[0].seconds);
        if !self.fits.traces.is_empty() || !self.sensors.is_empty() || self.entrainer.is_some() {
            stream.format.decode(&block.raw.bytes, &mut self.decoded);
            for (time, sample) in block.times.iter().zip(self.decoded.chunks_exact(width)) {
                for trace in self.fits.traces.iter_mut().flatten() {
                    trace.push(sample);
                }
                self.sensors.push(time.seconds, sample);
                if let Some(entrainer) = &mut self.entrainer {
                    entrainer.push(*time, sample, origin_s, &mut self.entrainment);
                }
            }
            self.sensors.search_until(last.seconds);
        }
        self.newest_s = last.seconds;
        if let Some(arrival) = block.arrival {
            self.delivery.push(arrival);
        }
        self.manifest.measured_rate_hz = Some(block.measured_rate_hz);
        for &time in &block.times {
            self.journal.add_time(time);
            self.index.push(time);
            if time.after_gap {
                self.manifest.gaps.push(time.index);
                let what = "Samples were lost, or their stamps jumped. A new segment begins, and \
                            the filters warm up again.";
                self.add_incident(Incident::new("gap", what, time.seconds));
            }
        }
        self.streams.add_signal(&block.raw, block.clock_offset_s);
        self.log_steps();
    }

    pub fn add_other_samples(
        &mut self,
        stream: &StreamDescription,
        block: &SampleBlock,
        clock_offset_s: f64,
    ) {
        self.streams.add_other(stream, block, clock_offset_s);
    }

    pub fn add_speech(&mut self, speech: Speech) {
        self.speech.add(speech);
    }

    pub fn add_call(&mut self, call: Call) {
        self.journal.add_call(call);
    }

    fn origin_s(&self) -> f64 {
        self.manifest.origin_lsl_time.unwrap_or(self.started_s)
    }

    pub fn add_incident(&mut self, incident: Incident) {
        let onset_s = incident.time_s - self.origin_s();
        let row = incident.row(onset_s, self.index.at(incident.time_s));
        self.incidents.extend(row.as_bytes());
        self.news.push(incident);
    }

    fn log_steps(&mut self) {
        while let Some(&unlogged) = self.unlogged.front() {
            let readings = match &unlogged {
                Unlogged::Step(shown) => self.sensors.take(&self.plan, shown),
                Unlogged::Answer(_) => Some(Vec::new()),
            };
            let Some(readings) = readings else { return };
            self.unlogged.pop_front();
            let origin_s = *self.manifest.origin_lsl_time.get_or_insert(self.started_s);
            let locate = |time_s: f64| (time_s - origin_s, self.index.at(time_s));
            match &unlogged {
                Unlogged::Step(shown) => {
                    self.summary
                        .add(&self.plan, shown, &readings, |time_s| self.index.at(time_s));
                    let cells = self.task.take_cells();
                    self.tables
                        .add(&self.plan, shown, &readings, cells, &locate);
                }
                Unlogged::Answer(answered) => self.tables.add_answer(&self.plan, answered, &locate),
            }
        }
    }

    /// `centre_s` is when the light changes at the middle of the screen.
    fn begin_step(&mut self, step: StepId, pass: usize, onset_s: f64, centre_s: f64) {
        let planned = &self.plan.steps[step];
        if planned.takes_speech() {
            self.speech
                .begin(speech_file(pass, step), onset_s, planned.max_duration_s());
        }
        if self.plan.flashes_patch(step) {
            self.sensors.expect(Sensor::Photodiode, step, centre_s);
        }
        if let Some(marker) = &self.plan.steps[step].marker {
            self.streams.add_marker(onset_s, marker);
        }
    }

    /// Takes a task's wait or mark, before the engine hears of it.
    pub fn expect_task_step(&mut self, request: RequestId, step: TaskStep) {
        self.task.expect(request, step);
    }

    /// Adds to the plan the step that this output settles, if it settles one. Call it before
    /// [`Self::add_output`].
    pub fn settle_task_step(&mut self, output: &Output) -> Option<TaskStep> {
        let Output::Task(TaskOutput::Settled { request, status }) = *output else {
            return None;
        };
        let step = self.task.settle(request, status);
        self.journal.add_task_step(&step);
        step.add_to(Arc::make_mut(&mut self.plan));
        Some(step)
    }

    pub fn add_output(&mut self, output: &Output) {
        match *output {
            Output::Began {
                step,
                onset_s,
                centre_s,
                sound_lag_s,
                pass,
                tuning,
            } => {
                if let Some(entrainer) = &mut self.entrainer
                    && let Some(incident) =
                        entrainer.expect(&self.plan, step, onset_s, sound_lag_s, tuning)
                {
                    self.add_incident(incident);
                }
                self.begin_step(step, pass, onset_s, centre_s);
            }
            Output::Shown(shown) => {
                self.unlogged.push_back(Unlogged::Step(shown));
                self.log_steps();
            }
            Output::Answered(answered) => {
                self.unlogged.push_back(Unlogged::Answer(answered));
                self.log_steps();
            }
            Output::Judged {
                correct,
                scored,
                is_met,
                was_last,
                time_s,
            } => {
                self.add_incident(Incident::of_criterion(
                    correct, scored, is_met, was_last, time_s,
                ));
            }
            Output::Play { step, start_s, .. } => {
                self.sensors.expect(Sensor::Microphone, step, start_s);
            }
            Output::Trigger { step, at_s } => self.sensors.expect(Sensor::Trigger, step, at_s),
            Output::Installed { model, newest } => {
                self.fits.install(model, newest, self.origin_s());
            }
            Output::SignalProblem { problem, time_s } => {
                let layout = self.manifest.stream.as_ref().map(|stream| &stream.layout);
                self.add_incident(Incident::of_signal_problem(problem, layout, time_s));
            }
            Output::Held {
                is_held,
                by_operator,
                time_s,
            } => self.add_incident(Incident::of_hold(is_held, by_operator, time_s)),
            Output::WrongKey { step, press } => {
                self.add_incident(Incident::of_wrong_key(press, &self.plan.steps[step]));
            }
            Output::FadeOut { .. } | Output::Task(_) => {}
        }
    }

    pub fn add_fit(&mut self, report: FitReport) {
        self.news.extend(self.fits.news_of(&report, self.newest_s));
        let Some(stream) = &self.manifest.stream else {
            return;
        };
        let is_first_fit = self.fits.is_empty();
        self.fits.add(&report, &stream.layout, self.index.count());
        if is_first_fit {
            for incident in self
                .fits
                .own_frequencies(&self.plan, &report, self.newest_s)
            {
                self.add_incident(incident);
            }
            self.manifest.calibration = Some(report);
            self.manifest_has_changed = true;
        }
    }

    /// Writes what is held in memory. After an error, nothing is lost, and it can be called again.
    pub fn flush(&mut self, now_s: f64) -> Result<()> {
        self.sensors.search_until(now_s - SAMPLES_OVERDUE_S);
        self.log_steps();
        self.write().map_err(|error| self.cannot_write(&error))
    }

    /// The recording's and the journal's bytes that are not yet written.
    pub fn unwritten_bytes(&self) -> usize {
        self.streams.xdf.bytes.len() + self.journal.bytes.len()
    }

    fn write(&mut self) -> io::Result<()> {
        if self.tables.starts_afresh {
            self.replace_tables()?;
        }
        self.speech
            .write(self.files.as_ref().map(|files| files.folder.path()))?;
        let unwritten = [
            &mut self.streams.xdf.bytes,
            &mut self.journal.bytes,
            &mut self.tables.events,
            &mut self.tables.trials,
            &mut self.fits.rows,
            &mut self.incidents,
            &mut self.entrainment,
        ];
        let Some(files) = &mut self.files else {
            for bytes in unwritten {
                bytes.clear();
            }
            return Ok(());
        };
        files.write(unwritten)?;
        if self.manifest_has_changed {
            // Waiting for the disk during a run would leave samples unwritten for too long.
            let wait_for_disk = self.manifest.ended != Ending::Unfinished;
            files
                .folder
                .replace_json(MANIFEST, &self.manifest, wait_for_disk)?;
            self.manifest_has_changed = false;
        }
        Ok(())
    }

    /// Writes a task's tables anew, after the journal that has their steps.
    fn replace_tables(&mut self) -> io::Result<()> {
        if let Some(files) = &mut self.files {
            let mut others: [Vec<u8>; 5] = Default::default();
            let [events, trials, models, incidents, entrainment] = &mut others;
            files.write([
                &mut self.streams.xdf.bytes,
                &mut self.journal.bytes,
                events,
                trials,
                models,
                incidents,
                entrainment,
            ])?;
            let meanings = columns::event_meanings(&self.plan);
            files.folder.replace_json(MEANINGS, &meanings, false)?;
            files.replace(EVENTS, &self.tables.events)?;
            files.replace(TRIALS, &self.tables.trials)?;
        }
        self.tables.events.clear();
        self.tables.trials.clear();
        self.tables.starts_afresh = false;
        Ok(())
    }

    fn cannot_write(&self, error: &io::Error) -> Error {
        let path = match &self.files {
            Some(files) => files.folder.path(),
            None => Path::new(""),
        };
        Error::cannot_write(path, error).during_run()
    }

    /// All that is known of the lead's parts: from the start, from the stream, and as the outputs
    /// `found` them.
    pub fn latency(&self, found: Option<Latency>) -> Latency {
        let mut latency = self.manifest.timing.latency.unwrap_or_default();
        latency.update(Latency::of_delivery(self.delivery.delivery()));
        latency.update(found.unwrap_or_default());
        latency
    }

    /// Ends the recording and sums the session up. Follow it with [`Self::close`].
    pub fn finish(&mut self, ending: &Result<Ending>, timing: Timing) -> Summary {
        self.streams.xdf.footers();
        // The data goes to disk before anything is computed from it. `close` reports a failure.
        let _ = self.flush(f64::INFINITY);
        if self.plan.is_served {
            self.tables.finish_task(&self.plan);
        }
        self.manifest.ended = *ending.as_ref().unwrap_or(&Ending::Failed);
        self.manifest.failure = ending.as_ref().err().map(|error| error.cause.clone());
        self.manifest.samples = self.index.count();
        self.manifest.timing = timing;
        let summary = self.summary.summarise(&self.plan, &self.fits.traces);
        self.manifest.summary = Some(summary.clone());
        summary
    }

    /// Makes every file complete and safe on disk. After an error, it can be called again.
    pub fn close(&mut self) -> Result<()> {
        self.write_final()
            .map_err(|error| self.cannot_write(&error))
    }

    fn write_final(&mut self) -> io::Result<()> {
        self.write()?;
        self.syncer().sync()?;
        self.manifest_has_changed = true;
        self.write()?;
        if let Some(files) = &self.files {
            let trials = self.tables.trial_table.text();
            files.folder.replace(TRIALS, trials.as_bytes(), true)?;
            if self.plan.is_served {
                let plan = stored::compress_plan(&self.plan)?;
                files.folder.replace(PLAN, &plan, true)?;
            }
        }
        Ok(())
    }

    /// Goes on in a copy of the session, in a new folder within `elsewhere`.
    pub fn move_to(&mut self, elsewhere: &Path) -> Option<PathBuf> {
        self.files.as_mut()?.move_to(elsewhere).ok()
    }
}

//! All that the console knows of a run.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use thetaloop_engine::plan::{Plan, StepId};
use thetaloop_engine::{Output, Reading};
use thetaloop_formats::StreamDescription;
use thetaloop_signal::calibration::FitReport;
use thetaloop_signal::dsp::{AnalogFilters, DeliveryMeter, wrap_deg};
use thetaloop_signal::error::first_few;
use thetaloop_signal::quality::{ChannelQuality, Health, QualityMeter, SpectrumView};

use super::blind::Blind;
use super::scope::Scope;
use super::tallies::Tallies;
use super::{ConsoleUpdate, Control};
use crate::config::latency::{Budget, Latency};
use crate::session::summary::Progress;
use crate::session::{Incident, TimedBlock};

/// How long readings and onsets are kept, for the plot of power.
const HISTORY_S: f64 = 30.0;
/// The window over which channel quality is measured.
const QUALITY_WINDOW_S: f64 = 6.0;
const QUALITY_INTERVAL_S: f64 = 1.0;
const MAX_LOGGED: usize = 50;
const MAX_CHANNELS_NAMED: usize = 8;
/// A stream that sends nothing for this long is reported as silent.
const SILENCE_S: f64 = 1.0;
const WARNING_INTERVAL_S: f64 = 20.0;
/// Each kind of incident that starts a problem, and the kind of incident that ends it.
const PROBLEM_KINDS: [(&str, &str); 11] = [
    ("signal_missing", "signal_good"),
    ("signal_stale", "signal_good"),
    ("signal_unusable", "signal_good"),
    ("stream_lost", "stream_found"),
    ("stamps_distrusted", "stamps_trusted"),
    ("cannot_save", "saved"),
    ("triggers_lost", "triggers_found"),
    ("buttons_lost", "buttons_found"),
    ("microphone_lost", "microphone_found"),
    ("focus_lost", "focus_found"),
    ("task_left", "task_joined"),
];

/// What is known before the start.
pub struct RunInfo {
    pub plan: Arc<Plan>,
    pub subject: Option<String>,
    /// Whether nothing is calibrated until a task asks.
    pub awaits_task: bool,
    pub stream: Option<StreamDescription>,
    pub amplifier: AnalogFilters,
    pub latency: Latency,
    /// Facts about the set-up: a name, a value, and whether that is as it should be.
    pub facts: Vec<(&'static str, String, bool)>,
    pub warnings: Vec<String>,
}

/// Identifies a problem that has not ended yet.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ProblemKey {
    /// The kind of incident that ends it.
    ended_by: &'static str,
    /// The stream that it concerns, or empty.
    stream: String,
}

/// The onset of a step that waited.
pub(super) struct Onset {
    pub(super) time_s: f64,
    step: StepId,
    /// Whether its true phase has been measured.
    is_judged: bool,
}

/// Where the run stands.
#[derive(Default)]
pub(super) struct RunStatus {
    pub(super) began_s: Option<f64>,
    /// Whether the devices are all open, and the session is being recorded.
    pub(super) has_begun: bool,
    /// `None` until the screen has been measured.
    pub(super) refresh_hz: Option<f64>,
    pub(super) is_started: bool,
    pub(super) is_paused: bool,
    /// Whether the engine is holding back the next trial.
    pub(super) is_held: bool,
    pub(super) must_calibrate: bool,
    /// How the run ended, once it has.
    pub(super) ended: Option<String>,
    pub(super) step: Option<StepId>,
    /// The message of each problem that goes on.
    pub(super) problems: BTreeMap<ProblemKey, String>,
    /// The newest incident first.
    pub(super) log: VecDeque<Incident>,
    /// The channels that the operator has marked as bad.
    pub(super) marked: BTreeSet<usize>,
    pub(super) calibration: Option<FitReport>,
    pub(super) last_fit: Option<FitReport>,
    pub(super) progress: Option<Progress>,
}

impl RunStatus {
    fn add_incident(&mut self, incident: Incident) {
        // The calibration has a card of its own, and the operator's actions come back from the
        // recorder.
        if incident.kind == "calibration" || self.log.contains(&incident) {
            return;
        }
        let key = |ended_by| ProblemKey {
            ended_by,
            stream: stream_name(&incident).to_owned(),
        };
        self.problems.remove(&key(incident.kind));
        let started = PROBLEM_KINDS
            .iter()
            .find(|(kind, _)| *kind == incident.kind);
        if let Some(&(_, ended_by)) = started {
            self.problems.insert(key(ended_by), incident.what.clone());
        }
        self.log.push_front(incident);
        self.log.truncate(MAX_LOGGED);
    }

    fn apply_control(&mut self, control: Control) {
        match control {
            Control::Start => self.is_started = true,
            Control::Pause => self.is_paused = true,
            Control::GoOn => self.is_paused = false,
            Control::Recalibrate => self.must_calibrate = true,
            Control::Mark { channel, is_bad } => {
                if is_bad {
                    self.marked.insert(channel);
                } else {
                    self.marked.remove(&channel);
                }
            }
            Control::Note { .. } | Control::Stop => {}
        }
    }
}

/// The name in quotes in an incident about a stream. It is empty for any other incident.
fn stream_name(incident: &Incident) -> &str {
    if !incident.kind.starts_with("stream") {
        return "";
    }
    incident.what.split('"').nth(1).unwrap_or("")
}

/// Everything that the page shows, built up from [`ConsoleUpdate`]s.
pub struct ConsoleState {
    pub(super) run_info: RunInfo,
    pub(super) status: RunStatus,
    pub(super) tallies: Tallies,
    /// Present if the protocol hides its conditions.
    pub(super) blind: Option<Blind>,
    meter: Option<QualityMeter>,
    delivery: DeliveryMeter,
    pub(super) budget: Option<Budget>,
    /// One scope for each of the plan's signals, and at least one if there is a stream.
    pub(super) scopes: Vec<Scope>,
    pub(super) channels: Vec<ChannelQuality>,
    pub(super) spectra: Vec<SpectrumView>,
    quality_measured_s: f64,
    /// The last warning printed on the terminal.
    last_warning: Option<String>,
    last_warning_s: f64,
    newest_sample_s: Option<f64>,
    pub(super) readings: VecDeque<Reading>,
    pub(super) onsets: VecDeque<Onset>,
    /// Scratch space for a block's values.
    decoded: Vec<f32>,
}

impl ConsoleState {
    pub fn new(run_info: RunInfo) -> Self {
        let signals = &run_info.plan.signals;
        let layout = run_info.stream.as_ref().map(|stream| &stream.layout);
        let mut scopes = Vec::new();
        if let Some(layout) = layout {
            for signal in 0..signals.len().max(1) {
                scopes.push(Scope::new(signals.get(signal), layout));
            }
        }
        Self {
            status: RunStatus {
                must_calibrate: !signals.is_empty() && !run_info.awaits_task,
                ..RunStatus::default()
            },
            tallies: Tallies::default(),
            blind: run_info.plan.hides_conditions.then(Blind::default),
            meter: layout.map(|layout| QualityMeter::new(layout, QUALITY_WINDOW_S)),
            delivery: DeliveryMeter::default(),
            budget: None,
            channels: Vec::new(),
            spectra: Vec::new(),
            quality_measured_s: f64::NEG_INFINITY,
            last_warning: None,
            last_warning_s: f64::NEG_INFINITY,
            newest_sample_s: None,
            readings: VecDeque::new(),
            onsets: VecDeque::new(),
            decoded: Vec::new(),
            scopes,
            run_info,
        }
    }

    pub(super) fn apply(&mut self, update: ConsoleUpdate) {
        if let Some(blind) = &mut self.blind {
            let is_allowed = blind.admits(&update);
            if !blind.is_resting() {
                for scope in &mut self.scopes {
                    scope.clear();
                }
            }
            if !is_allowed {
                return;
            }
        }
        match update {
            ConsoleUpdate::Samples(block) => self.add_samples(&block),
            ConsoleUpdate::Reading(reading) => self.readings.push_back(reading),
            ConsoleUpdate::Latency(found) => self.run_info.latency.update(found),
            ConsoleUpdate::Output(output) => self.add_output(&output),
            ConsoleUpdate::Fit(report) => self.add_fit(report),
            ConsoleUpdate::Incident(incident) => self.status.add_incident(incident),
            ConsoleUpdate::Entrainment(entrainment) => {
                self.tallies
                    .entrainment_strengths
                    .push(entrainment.strength);
            }
            ConsoleUpdate::Progress(progress) => self.status.progress = Some(progress),
            ConsoleUpdate::Obeyed(control) => self.status.apply_control(control),
            ConsoleUpdate::Began { refresh_hz } => {
                self.status.is_started = true;
                self.status.has_begun = true;
                self.status.refresh_hz = refresh_hz;
            }
            ConsoleUpdate::TaskStep(step) => step.add_to(Arc::make_mut(&mut self.run_info.plan)),
            ConsoleUpdate::Ended(how) => self.status.ended = Some(how),
        }
    }

    fn add_output(&mut self, output: &Output) {
        let plan = &self.run_info.plan;
        match *output {
            Output::Began { step, onset_s, .. } => {
                self.status.step = Some(step);
                if self.blind.is_none() && plan.steps[step].wait.is_some() {
                    self.onsets.push_back(Onset {
                        time_s: onset_s,
                        step,
                        is_judged: false,
                    });
                }
            }
            Output::Shown(shown) => self.tallies.add(plan, &shown),
            Output::Held { is_held, .. } => self.status.is_held = is_held,
            _ => {}
        }
    }

    fn add_fit(&mut self, report: FitReport) {
        if let Some(stream) = &self.run_info.stream {
            for (scope, signal) in self.scopes.iter_mut().zip(&report.signals) {
                scope.retune(&signal.target.weights, signal.band, &stream.layout);
            }
        }
        if report.is_calibration {
            self.status.calibration = Some(report.clone());
            self.status.must_calibrate = false;
        }
        self.status.last_fit = Some(report);
    }

    fn add_samples(&mut self, block: &TimedBlock) {
        let Some(stream) = &self.run_info.stream else {
            return;
        };
        if let Some(arrival) = block.arrival {
            self.delivery.push(arrival);
        }
        stream.format.decode(&block.raw.bytes, &mut self.decoded);
        let samples = self.decoded.chunks_exact(stream.layout.channels.len());
        for (time, sample) in block.times.iter().zip(samples) {
            let follows_break = time.after_gap || time.index == 0;
            let may_show = self
                .blind
                .as_ref()
                .is_none_or(|blind| blind.may_show(time.seconds));
            for scope in &mut self.scopes {
                if follows_break {
                    scope.clear();
                }
                if may_show {
                    scope.push(time.seconds, sample);
                }
            }
            if let Some(meter) = &mut self.meter {
                meter.push(sample);
            }
            self.newest_sample_s = Some(time.seconds);
        }
    }

    /// Does the periodic work, which is needed whether or not a browser is connected.
    pub(super) fn tick(&mut self, now_s: f64) {
        if self.status.began_s.is_none() && self.status.has_begun {
            self.status.began_s = Some(now_s);
        }
        self.drop_history_before(now_s - HISTORY_S);
        self.judge_onsets(now_s);
        if now_s - self.quality_measured_s >= QUALITY_INTERVAL_S {
            self.quality_measured_s = now_s;
            self.measure_quality();
            self.update_budget();
            self.warn_on_terminal(now_s);
        }
    }

    fn drop_history_before(&mut self, oldest_s: f64) {
        while self
            .readings
            .front()
            .is_some_and(|reading| reading.time_s < oldest_s)
        {
            self.readings.pop_front();
        }
        while self
            .onsets
            .front()
            .is_some_and(|onset| onset.time_s < oldest_s)
        {
            self.onsets.pop_front();
        }
    }

    /// Measures the true phase of each onset that now has enough signal after it.
    fn judge_onsets(&mut self, now_s: f64) {
        for onset in self.onsets.iter_mut().filter(|onset| !onset.is_judged) {
            let wait = self.run_info.plan.steps[onset.step].closed_loop_wait();
            let Some(gate) = wait.and_then(|wait| wait.phase) else {
                continue;
            };
            let scope = &self.scopes[gate.signal.index()];
            if now_s - onset.time_s > scope.band.ringing_s() + 0.2 {
                if let Some(true_deg) = scope.true_phase_deg(onset.time_s) {
                    let lead_deg = self.run_info.amplifier.lead_deg(scope.band.centre_hz());
                    let error_deg = wrap_deg(true_deg - lead_deg - gate.target_deg);
                    self.tallies.phase_errors_deg.push(error_deg);
                }
                onset.is_judged = true;
            }
        }
    }

    fn measure_quality(&mut self) {
        self.channels = self.meter.iter().flat_map(QualityMeter::channels).collect();
        let spectra: Vec<SpectrumView> = self.scopes.iter().filter_map(Scope::spectrum).collect();
        // A blind operator keeps the spectrum of the last rest.
        if self.blind.is_none() || !spectra.is_empty() {
            self.spectra = spectra;
        }
    }

    fn update_budget(&mut self) {
        let RunInfo { latency, plan, .. } = &mut self.run_info;
        latency.update(Latency::of_delivery(self.delivery.delivery()));
        self.budget = Budget::of_plan(latency, plan);
    }

    fn warn_on_terminal(&mut self, now_s: f64) {
        let Some(warning) = self
            .silence_warning(now_s)
            .or_else(|| self.channel_warning())
        else {
            return;
        };
        let is_new = self.last_warning.as_ref() != Some(&warning);
        if is_new && now_s > self.last_warning_s + WARNING_INTERVAL_S {
            self.last_warning = Some(warning.clone());
            self.last_warning_s = now_s;
            // A terminal can be frozen by a key or a click.
            std::thread::spawn(move || progress!("warning: {warning}"));
        }
    }

    /// Warns of a silent stream before the start. After it, the engine watches for silence.
    pub(super) fn silence_warning(&self, now_s: f64) -> Option<String> {
        let is_silent = now_s - self.newest_sample_s? > SILENCE_S;
        if is_silent && !self.status.is_started {
            Some("No samples are coming.".into())
        } else {
            None
        }
    }

    /// Names the poor channels that the operator has not marked yet.
    pub(super) fn channel_warning(&self) -> Option<String> {
        let mut poor = Vec::new();
        for channel in &self.channels {
            if channel.health != Health::Good && !self.status.marked.contains(&channel.index) {
                poor.push(format!("{} ({})", channel.label, channel.health.name()));
            }
        }
        if poor.is_empty() {
            return None;
        }
        let names = first_few(&poor, MAX_CHANNELS_NAMED);
        Some(format!("these channels look poor: {names}"))
    }
}

//! The engine's state, and what it does in each frame. Only building it allocates, and nothing
//! locks or blocks.
//!
//! Start at [`Engine::step`]. A step is given a time (`onsets`), becomes active (`commit`), is
//! drawn (`views`) and is reported (`records`). `holds`, `responses`, `frames`, `devices` and
//! `artefacts` take in what happens meanwhile. `flow` acts on answers, and `trains` gives pulses.
//! `task_waits` and `task_records` serve a lab's own task.

mod active_step;
mod artefacts;
mod commit;
mod devices;
mod flow;
mod frames;
mod holds;
mod onsets;
mod records;
mod responses;
mod restore;
mod task_records;
mod task_waits;
mod trains;
mod views;

use std::collections::VecDeque;
use std::sync::Arc;

use thetaloop_signal::brain::Brain;
use thetaloop_signal::calibration::{Batch, Fit};
use thetaloop_signal::dsp::SampleTime;

use crate::calls::CallQueue;
use crate::gate::Gate;
use crate::plan::{AssetId, Form, Plan, Step, StepId, TrialId};
use crate::scores::Scores;
use crate::sequence::Sequence;
use crate::signal_monitor::SignalMonitor;
use crate::yoke::{TrainYoke, Yoke};
use crate::{
    Call, EngineConfig, Flags, Frame, FramePacing, MAX_TASK_STEPS, Output, Reading, Rules, Shown,
    Value, View,
};
use active_step::ActiveStep;
use task_waits::Task;

pub use holds::Pause;
pub use onsets::WAKE_ALLOWANCE_S;
pub use views::ONSET_SIGNAL_S;

/// How many steps can be active at once. More are simply decided later.
const MAX_ACTIVE_STEPS: usize = 64;
const MAX_OUTPUTS_PER_STEP: usize = 5;
/// No output needs a step to be decided further ahead than this.
const MAX_LEAD_S: f64 = 0.5;

/// Runs a plan: decides when each step starts, and what each frame shows.
pub struct Engine {
    plan: Arc<Plan>,
    brain: Option<Brain>,
    config: EngineConfig,
    calls: CallQueue,
    outputs: VecDeque<Output>,
    last_frame: Option<Frame>,
    signal_monitor: SignalMonitor,

    /// Whether each [`Pause`] is on.
    pauses: [bool; Pause::ALL.len()],
    must_recalibrate: bool,
    held_since_s: Option<f64>,
    /// Whether each of the plan's assets is loaded.
    loaded: Vec<bool>,
    /// Frames on which a trial was due, and its stimuli were not loaded.
    pub frames_held: u64,

    /// The steps that have no onset yet.
    sequence: Sequence,
    /// The steps that have an onset and are not yet reported, oldest first.
    active_steps: VecDeque<ActiveStep>,
    /// The pulses of those steps' trains that are not yet reported, oldest first.
    pulses: VecDeque<ActiveStep>,
    /// When the last step that was reported went off.
    last_off_s: Option<f64>,
    /// When the last step that has an onset ends.
    next_due_s: f64,
    /// What is on screen between steps.
    idle: View,

    /// The wait for the sequence's next step. Whatever changes that step must close it.
    gate: Option<Gate>,
    /// When that wait wants to be decided, if that is between frames.
    decision_due_s: Option<f64>,
    /// The flags raised so far for the step that is being waited for.
    flags_while_waiting: Flags,
    /// The onset of the last step that was shown after a wait.
    last_release_s: f64,
    yoke: Yoke,
    train_yoke: TrainYoke,

    scores: Scores,
    /// The several answers of a step, until they are reported.
    answers: VecDeque<Shown>,
    /// The latest answers, for feedback to show: each with its step and its pass.
    trial_answers: VecDeque<(StepId, usize, Value)>,
    /// Whether each text that the step on screen accepts has been typed.
    recalled: Vec<bool>,
    /// How many of the plan's criteria are behind.
    criteria_judged: usize,
    /// `None` for a protocol.
    task: Option<Task>,

    /// The participant's own lag from light to sound, if the localisers gave one.
    personal_lag_s: Option<f64>,
    /// When the last sound ends, of the steps that are over.
    sounding_until_s: f64,
    /// A sound that starts before this time follows a dropout too closely to be trusted.
    sound_unsettled_until_s: f64,
}

impl Engine {
    /// `brain` is needed if the plan has signals.
    pub fn new(plan: Arc<Plan>, mut brain: Option<Brain>, config: EngineConfig) -> Self {
        if config.rules == Rules::V1
            && let Some(brain) = &mut brain
        {
            brain.ignore_drift();
        }
        let mut waits = plan.steps.iter().filter(|step| step.wait.is_some()).count();
        let mut sequence = Sequence::new(plan.clone(), config.resumption.as_ref());
        if config.task.is_some() {
            waits = MAX_TASK_STEPS;
            // In a replay, the plan has the steps that the task's requests came to be.
            sequence.clear();
        }
        let accepted_counts = plan.response_rules().map(|rule| match &rule.form {
            Some(Form::Typing { accepted, .. }) => accepted.len(),
            _ => 0,
        });
        let max_accepted = accepted_counts.max().unwrap_or(0);
        let idle = if brain.is_some() {
            View::Fixation
        } else {
            View::Blank
        };
        let resumption = config.resumption.clone();
        let mut engine = Self {
            calls: CallQueue::new(),
            outputs: VecDeque::with_capacity(MAX_ACTIVE_STEPS * MAX_OUTPUTS_PER_STEP),
            last_frame: None,
            signal_monitor: SignalMonitor::default(),
            pauses: Default::default(),
            must_recalibrate: false,
            held_since_s: None,
            loaded: vec![!config.loads_stimuli; plan.assets.len()],
            frames_held: 0,
            sequence,
            active_steps: VecDeque::with_capacity(MAX_ACTIVE_STEPS),
            pulses: VecDeque::with_capacity(MAX_ACTIVE_STEPS),
            last_off_s: None,
            next_due_s: f64::NEG_INFINITY,
            idle,
            gate: None,
            decision_due_s: None,
            flags_while_waiting: Flags::default(),
            last_release_s: f64::NEG_INFINITY,
            yoke: Yoke::new(&plan, waits),
            train_yoke: TrainYoke::new(&plan),
            scores: Scores::new(&plan),
            answers: VecDeque::with_capacity(MAX_ACTIVE_STEPS),
            trial_answers: VecDeque::with_capacity(MAX_ACTIVE_STEPS),
            recalled: vec![false; max_accepted],
            criteria_judged: 0,
            task: config.task.map(Task::new),
            personal_lag_s: None,
            sounding_until_s: f64::NEG_INFINITY,
            sound_unsettled_until_s: f64::NEG_INFINITY,
            plan,
            brain,
            config,
        };
        if let Some(resumption) = resumption {
            engine.restore(&resumption);
        }
        engine
    }

    /// Call this before the first frame. `offset_s` gives how long after a frame's time the scan
    /// reaches a step's stimuli.
    pub fn allow_for_scan(&mut self, offset_s: impl Fn(&Step) -> f64) {
        let mut offsets_s: Vec<f64> = self.plan.steps.iter().map(offset_s).collect();
        // A missing offset counts as zero.
        while offsets_s.last() == Some(&0.0) {
            offsets_s.pop();
        }
        self.config.scan_offsets_s = offsets_s;
    }

    pub fn config(&self) -> &EngineConfig {
        &self.config
    }

    /// For use before the first frame. A later change is not in the journal, so a replay would
    /// miss it.
    pub fn config_mut(&mut self) -> &mut EngineConfig {
        &mut self.config
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// How the next frame should be decided.
    pub fn pacing(&self, now_s: f64) -> FramePacing {
        let upcoming = if self.next_due_s < now_s + MAX_LEAD_S {
            self.sequence.next()
        } else {
            None
        };
        let current = self.active_steps.back().map(|active| active.record.step);
        if let Some(step) = upcoming.or(current)
            && let part = self.plan.part_of(self.plan.steps[step].trial)
            && let Some(&pacing) = self.config.part_pacings.get(part.index())
        {
            return pacing;
        }
        let has_train = |active: &ActiveStep| active.train.is_some() && !active.is_over();
        let waits = upcoming.is_some_and(|step| self.plan.steps[step].depends_on_brain())
            || self.active_steps.iter().any(has_train);
        match &self.brain {
            Some(brain) if !brain.is_calibrated() => FramePacing::Rehearse,
            Some(_) if waits => FramePacing::Late,
            _ => FramePacing::Early,
        }
    }

    pub fn handle_sample(&mut self, time: SampleTime, values: &[f32]) {
        self.calls.push(Call::Samples {
            first: time.index,
            count: 1,
        });
        let time = self.signal_monitor.add_sample(time);
        let is_too_soon = self
            .task
            .as_ref()
            .is_some_and(|task| task.awaits_calibration);
        if let Some(brain) = &mut self.brain
            && !is_too_soon
        {
            brain.push(time, values);
        }
    }

    /// Leaves in `fit` whatever it replaces, to be dropped on another thread.
    pub fn handle_fit(&mut self, fit: &mut Fit) {
        self.calls.push(Call::Fit);
        let Some(brain) = &mut self.brain else { return };
        brain.install(fit);
        if let Some(model) = brain.model()
            && let Some(newest) = self.signal_monitor.newest
        {
            self.outputs.push_back(Output::Installed { model, newest });
        }
    }

    /// A trial does not start until its assets are loaded.
    pub fn handle_asset(&mut self, asset: AssetId, loaded: bool) {
        let was_loaded = std::mem::replace(&mut self.loaded[asset.index()], loaded);
        if loaded != was_loaded {
            self.calls.push(Call::Asset { asset, loaded });
        }
    }

    /// The trials that have an active step, and the one that is next.
    pub fn active_trials(&self) -> impl Iterator<Item = TrialId> {
        self.active_steps
            .iter()
            .map(|active| self.plan.steps[active.record.step].trial)
            .chain(self.sequence.trial())
    }

    /// Decides every step that cannot be left to a later frame, and gives what this one shows.
    pub fn step(&mut self, frame: Frame) -> View {
        self.calls.push(Call::Step(frame));
        self.last_frame = Some(frame);
        self.monitor_signal(frame.now_s);
        self.watch_for_artefacts(frame.now_s);
        if self.task.is_some() {
            self.step_task(frame);
            return View::Blank;
        }
        self.decide_steps(frame);
        let view = self.advance(frame);
        self.report_settled_steps(frame);
        view
    }

    /// When the engine wants to decide again, if a frame may come too late for that.
    pub fn next_decision_s(&self, now_s: f64) -> Option<f64> {
        match self.task {
            Some(_) => self.next_task_decision_s(now_s),
            None => self.decision_due_s,
        }
    }

    /// Decides a step whose sound cannot wait for the next frame. `frame` is that frame, as seen
    /// from now. Nothing is drawn.
    pub fn decide_between_frames(&mut self, frame: Frame) {
        self.calls.push(Call::BetweenFrames(frame));
        self.monitor_signal(frame.now_s);
        self.decide_steps(frame);
    }

    fn decide_steps(&mut self, frame: Frame) {
        self.decision_due_s = None;
        if self
            .brain
            .as_ref()
            .is_some_and(|brain| !brain.is_calibrated())
        {
            return;
        }
        self.decide_pulses(frame);
        while let Some(next) = self.next_step(frame) {
            if self.omit_if_unwanted(next, frame) {
                continue;
            }
            let Some(onset) = self.decide(next, frame) else {
                break;
            };
            self.commit(next, onset, frame);
        }
    }

    /// Reports what has been shown, taking the screen to go blank at `off_s`, and shows nothing
    /// more.
    pub fn stop(&mut self, off_s: f64) {
        self.calls.push(Call::Stop { off_s });
        self.report_begun_steps(off_s);
        self.stop_task();
        self.sequence.clear();
        self.criteria_judged = self.plan.criteria.len();
        self.cancel_wait();
        self.idle = View::Blank;
        self.held_since_s = None;
    }

    /// The brain's state at a frame's light, for the operator. Asking changes nothing.
    pub fn reading(&self, frame: Frame) -> Reading {
        let newest = self.signal_monitor.newest;
        let sample_age_s = newest.map(|newest| frame.now_s - newest.seconds);
        let mut reading = Reading {
            time_s: frame.light_s,
            forecast: None,
            power_percentile: None,
            sample_age_s,
        };
        if let Some(brain) = &self.brain
            && sample_age_s.is_some_and(|age_s| self.config.is_fresh(age_s))
        {
            if let Some(signal) = self.plan.first_phase_signal() {
                reading.forecast = brain.forecast(signal, frame.light_s);
            }
            if let Some(signal) = self.plan.first_power_signal() {
                reading.power_percentile = brain.power_percentile(signal, frame.light_s);
            }
        }
        reading
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Data for the fitter, whose result comes back through [`Self::handle_fit`].
    pub fn poll_batch(&mut self) -> Option<Box<Batch>> {
        self.brain.as_mut()?.poll_batch()
    }

    /// The calls made on the engine, oldest first, for the journal.
    pub fn poll_call(&mut self) -> Option<Call> {
        self.calls.pop()
    }

    /// Makes a call, perhaps again. Gives `false` if the call needs samples or a fit, or is not of
    /// this plan.
    pub fn repeat(&mut self, call: Call) -> bool {
        match call {
            Call::Key(press) => self.handle_key(press),
            Call::Input(input) => self.handle_input(input),
            Call::Asset { asset, loaded } if asset.index() < self.loaded.len() => {
                self.handle_asset(asset, loaded);
            }
            Call::SoundStart { step, late_s } => self.handle_sound_start(step, late_s),
            Call::SoundDropout { at_s } => self.handle_sound_dropout(at_s),
            Call::TriggerSent { step, sent_s } => self.handle_trigger_sent(step, sent_s),
            Call::Pause { reason, is_on } => self.handle_pause(reason, is_on),
            Call::PersonalLag { lag_s } => self.handle_personal_lag(lag_s),
            Call::Recalibrate => self.handle_recalibration(),
            Call::Mark { channel, is_bad } => self.handle_mark(channel, is_bad),
            Call::Step(frame) => _ = self.step(frame),
            Call::BetweenFrames(frame) => self.decide_between_frames(frame),
            Call::FrameShown(flip) => self.handle_frame_shown(flip),
            Call::FrameReported(report) => self.handle_frame_report(report),
            Call::Task(call) => return self.handle_task(call),
            Call::Stop { off_s } => self.stop(off_s),
            Call::Samples { .. } | Call::Fit | Call::Asset { .. } | Call::Lost => return false,
        }
        true
    }

    pub fn is_finished(&self) -> bool {
        match &self.task {
            Some(task) => task.is_over,
            None => self.sequence.next().is_none() && self.active_steps.is_empty(),
        }
    }

    fn has_trigger(&self, step: StepId) -> bool {
        self.config.trigger_notice_s.is_some() && self.plan.steps[step].trigger.is_some()
    }
}

//! What goes into the engine and what comes out. All of it is `Copy`, so that queues can carry it
//! without allocating.

use thetaloop_signal::dsp::SampleTime;
use thetaloop_signal::phase::Forecast;

use crate::plan::{Plan, Sound, StepId, Tuning};
use crate::{Flags, KeyPress, Response, SignalProblem, TaskOutput, Text};

/// The frame about to be drawn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Frame {
    pub now_s: f64,
    /// When its light will reach the participant, from half-way down the screen.
    pub light_s: f64,
    pub period_s: f64,
    /// The earliest that a sound asked for now can reach the participant.
    pub earliest_sound_s: f64,
    /// From when the engine can decide again, without waiting for the next frame. Infinite if it
    /// cannot.
    pub free_from_s: f64,
}

impl Frame {
    /// The light time of the first frame, from this one on, that is not before `time_s`.
    pub fn first_at_or_after(self, time_s: f64) -> f64 {
        const ROUNDING: f64 = 1e-6;
        let frames = ((time_s - self.light_s) / self.period_s - ROUNDING).ceil();
        self.light_s + self.period_s * frames.max(0.0)
    }

    /// Whether the frame nearest to `time_s` is this one or an earlier one.
    pub(crate) fn has_reached(self, time_s: f64) -> bool {
        time_s - self.period_s / 2.0 <= self.light_s
    }

    /// Rounds a duration to a whole number of frames.
    pub(crate) fn round_to_frames(self, seconds: f64) -> f64 {
        (seconds / self.period_s).round() * self.period_s
    }
}

/// A frame that has gone out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Flip {
    /// When its light came, going by the blank that it is put down to.
    pub light_s: f64,
    /// When its light came, going by when it was seen to go. That includes however long a thread
    /// took to wake.
    pub observed_s: f64,
    /// How many blanks passed since the frame before it.
    pub dropped: u32,
    /// For how many frames, counting back from this one, the swap chain may have given the wrong
    /// blank.
    pub frames_in_doubt: u8,
}

impl Flip {
    pub fn on_time(frame: Frame) -> Self {
        Self {
            light_s: frame.light_s,
            observed_s: frame.light_s,
            dropped: 0,
            frames_in_doubt: 0,
        }
    }
}

/// The graphics driver's own word on a frame that went out a little while ago.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FrameReport {
    /// 0 for the last frame that went out.
    pub frames_ago: u32,
    /// How much later than its [`Flip`]'s `light_s` its light came. `None` if it was never shown.
    pub late_s: Option<f64>,
}

/// What the time of a step's first frame was taken from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnsetSource {
    /// The moment that the swap chain stopped blocking.
    SwapChain,
    /// A [`FrameReport`].
    Driver,
    /// The flip that a lab's own task reported.
    Task,
}

impl OnsetSource {
    pub fn name(self) -> &'static str {
        match self {
            Self::SwapChain => "swap_chain",
            Self::Driver => "driver",
            Self::Task => "task",
        }
    }
}

/// How late a frame is worth deciding.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FramePacing {
    /// Nothing is gained by the risk of missing it.
    Early,
    /// It may be released on the brain, and a shorter forecast is a better one.
    Late,
    /// No trial has begun, so it can be missed to learn how late is too late.
    Rehearse,
}

/// What a frame shows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum View {
    Blank,
    Fixation,
    /// What stays of a step that is over.
    Scenery {
        of_step: StepId,
    },
    /// `elapsed_s` runs from the step's planned onset to this frame's light.
    Step {
        index: StepId,
        elapsed_s: f64,
        /// Whether to mark the onset, for a photodiode or in a pixel.
        just_began: bool,
        state: StepState,
    },
}

/// What a step's frame shows that its plan does not say.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct StepState {
    pub score: Option<u8>,
    pub tuning: Tuning,
    /// The value that is being chosen on a scale, or that feedback shows.
    pub scale_value: Option<f64>,
    /// Whether a pulse of its train is on.
    pub has_pulse: bool,
}

impl View {
    /// What is on screen once that step is over.
    pub fn after(plan: &Plan, step: StepId) -> Self {
        match plan.steps[step].scenery().next() {
            Some(_) => Self::Scenery { of_step: step },
            None => Self::Blank,
        }
    }
}

/// What the engine makes of the brain at one frame's light, for the operator to see.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub time_s: f64,
    /// The forecast of the first signal whose phase is tracked.
    pub forecast: Option<Forecast>,
    /// The power of the first signal whose power is tracked.
    pub power_percentile: Option<f64>,
    pub sample_age_s: Option<f64>,
}

/// What the engine asks of the devices, or tells the recorder.
#[derive(Debug, Clone, Copy)]
pub enum Output {
    /// `start_s` is when it must reach the ear.
    Play {
        step: StepId,
        sound: Sound,
        start_s: f64,
    },
    FadeOut {
        step: StepId,
    },
    /// The step's code must reach the amplifier at `at_s`.
    Trigger {
        step: StepId,
        at_s: f64,
    },
    /// A step's first frame has gone out. `centre_s` is its light half-way down the screen.
    Began {
        step: StepId,
        onset_s: f64,
        centre_s: f64,
        sound_lag_s: f64,
        /// The number of this pass through a trial.
        pass: usize,
        tuning: Tuning,
    },
    /// A fit is in use from now on. `newest` is the last sample that the one before it saw.
    Installed {
        model: u32,
        newest: SampleTime,
    },
    /// Something lasting is wrong with the signal, or no longer is.
    SignalProblem {
        problem: Option<SignalProblem>,
        time_s: f64,
    },
    /// The next trial is due and is kept back, or no longer is.
    Held {
        is_held: bool,
        by_operator: bool,
        time_s: f64,
    },
    /// A key was pressed during a step that asks for others.
    WrongKey {
        step: StepId,
        press: KeyPress,
    },
    /// A pass through a part with a criterion is over.
    Judged {
        correct: u32,
        scored: u32,
        is_met: bool,
        /// Whether there is no pass left to try.
        was_last: bool,
        time_s: f64,
    },
    /// One of the several answers that a step takes. It is the record's `response`.
    Answered(Shown),
    /// A step is over, or a pulse is. A train's step comes after its pulses.
    Shown(Shown),
    Task(TaskOutput),
}

/// Why a step started when it did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Release {
    /// It had no wait.
    Timed,
    /// The brain was in the state that it waited for.
    State,
    /// Its wait ran out.
    Timeout,
    /// It had waited as long as an earlier step did.
    Yoked,
}

/// What became of a step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Done,
    /// The run stopped before the step's end.
    Interrupted,
    /// Its wait timed out, and neither it nor the rest of its trial was shown.
    Skipped,
    /// Its wait timed out, and its trial will be tried again.
    Requeued,
    /// An earlier answer left it out.
    Omitted,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Interrupted => "interrupted",
            Self::Skipped => "skipped",
            Self::Requeued => "requeued",
            Self::Omitted => "omitted",
        }
    }
}

/// When a step starts, and why then.
#[derive(Debug, Clone, Copy)]
pub struct Onset {
    pub time_s: f64,
    pub release: Release,
    pub wait_s: Option<f64>,
    /// From the newest sample that the decision used to the onset.
    pub lead_s: Option<f64>,
    /// From the newest sample to the decision.
    pub sample_age_s: Option<f64>,
    pub forecast: Option<Forecast>,
    pub power_percentile: Option<f64>,
    /// Which fit the decision used.
    pub model: Option<u32>,
}

impl Onset {
    pub(super) fn timed(time_s: f64) -> Self {
        Self {
            time_s,
            release: Release::Timed,
            wait_s: None,
            lead_s: None,
            sample_age_s: None,
            forecast: None,
            power_percentile: None,
            model: None,
        }
    }
}

/// The record of a step that is over, or was left out.
#[derive(Debug, Clone, Copy)]
pub struct Shown {
    pub step: StepId,
    /// The number of this pass through a trial, from 1.
    pub pass: usize,
    pub onset: Onset,
    pub duration_s: f64,
    pub status: Status,
    /// The percentage that a feedback step showed.
    pub score: Option<u8>,
    /// How late the first frame was, against the plan. Whole frames of it are in the onset.
    pub frame_late_s: Option<f64>,
    /// `None` for a step that does not start on a frame.
    pub onset_source: Option<OnsetSource>,
    /// How far a [`FrameReport`] moved the onset, after [`Output::Began`] had announced it.
    pub moved_s: f64,
    /// The sound's lag as scheduled; 0 with no sound.
    pub sound_lag_s: f64,
    /// How late the sound started, counted from the onset.
    pub sound_late_s: Option<f64>,
    /// How late the trigger was sent, counted from the onset.
    pub trigger_late_s: Option<f64>,
    pub dropped_frames: u32,
    pub flags: Flags,
    /// Of several answers, the first.
    pub response: Option<Response>,
    /// How many right answers it got.
    pub correct: u32,
    /// The earlier answer that it showed.
    pub answer_shown: Option<Text>,
    pub tuning: Tuning,
    /// For a pulse, its number in its train, from 1.
    pub pulse: Option<u32>,
}

impl Shown {
    pub fn was_shown(&self) -> bool {
        matches!(self.status, Status::Done | Status::Interrupted)
    }

    /// Whether its trial is over with it.
    pub fn ends_trial(&self, plan: &Plan) -> bool {
        match self.status {
            Status::Done | Status::Omitted => plan.ends_trial(self.step),
            Status::Skipped | Status::Requeued => true,
            Status::Interrupted => false,
        }
    }

    /// What the log calls its trial. A task's steps are grouped into trials only as they are logged.
    pub fn trial_number(&self, plan: &Plan) -> usize {
        if plan.is_served {
            plan.steps[self.step].trial.number()
        } else {
            self.pass
        }
    }

    pub(super) fn new(step: StepId, pass: usize, onset: Onset) -> Self {
        Self {
            step,
            pass,
            onset,
            duration_s: 0.0,
            status: Status::Done,
            score: None,
            frame_late_s: None,
            onset_source: None,
            moved_s: 0.0,
            sound_lag_s: 0.0,
            sound_late_s: None,
            trigger_late_s: None,
            dropped_frames: 0,
            flags: Flags::default(),
            response: None,
            correct: 0,
            answer_shown: None,
            tuning: Tuning::default(),
            pulse: None,
        }
    }
}

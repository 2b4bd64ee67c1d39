//! A step from its decision until its record goes out.

use super::artefacts::ArtefactWatch;
use super::responses::Draft;
use super::trains::RunningTrain;
use crate::Shown;
use crate::plan::Step;
use crate::scores::Answer;

/// A step that has an onset, and is not yet reported.
pub(super) struct ActiveStep {
    pub record: Shown,
    pub stage: Stage,
    /// When it was planned to begin, as a frame's time is given: half-way down the screen.
    pub slot_s: f64,
    /// When it should end; infinite while it waits for a response.
    pub end_s: f64,
    /// Whether it starts on a frame, and not between two.
    pub on_frame: bool,
    /// By how much it missed its slot.
    pub slip_s: f64,
    /// The light time of the first frame that it was drawn on.
    pub first_light_s: Option<f64>,
    /// Whether its first frame is out. Times cannot tell, since two frames may be meant for the
    /// same blank.
    pub has_begun: bool,
    /// `None` until its first frame is out, and if it starts between two.
    pub first_frame: Option<FirstFrame>,
    /// Whether its trigger has yet to be asked for.
    pub owes_trigger: bool,
    /// When its trigger reached the box's pins.
    pub trigger_s: Option<f64>,
    pub artefact_watch: Option<ArtefactWatch>,
    pub draft: Draft,
    pub train: Option<RunningTrain>,
}

/// What is known of the frame that a step began on.
#[derive(Clone, Copy)]
pub(super) struct FirstFrame {
    /// How many frames have gone out since.
    pub frames_ago: u32,
    /// When its light came, going by the swap chain.
    pub light_s: f64,
    pub is_in_doubt: bool,
    /// Whether the driver may yet say when it was shown.
    pub awaits_report: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Decided,
    OnScreen,
    Over { off_s: f64 },
}

impl ActiveStep {
    pub fn new(record: Shown, slot_s: f64, on_frame: bool) -> Self {
        Self {
            record,
            stage: Stage::Decided,
            slot_s,
            end_s: slot_s,
            on_frame,
            slip_s: 0.0,
            first_light_s: None,
            has_begun: false,
            first_frame: None,
            owes_trigger: false,
            trigger_s: None,
            artefact_watch: None,
            draft: Draft::default(),
            train: None,
        }
    }

    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over { .. })
    }

    pub fn was_lit_at(&self, time_s: f64) -> bool {
        let onset_s = self.record.onset.time_s;
        match self.stage {
            Stage::Decided => false,
            Stage::OnScreen => onset_s <= time_s,
            Stage::Over { off_s } => self.record.was_shown() && (onset_s..off_s).contains(&time_s),
        }
    }

    pub fn answer(&self) -> Answer {
        let response = self.record.response.as_ref();
        Answer {
            after_s: response.map(|response| response.time_s - self.record.onset.time_s),
            choice: response.and_then(|response| response.choice()),
            correct: self.record.correct,
        }
    }

    /// A lagged or long sound outlasts its step, unless a response has cut it short.
    pub fn sound_end_s(&self, step: &Step) -> f64 {
        let record = &self.record;
        let is_cut_short = self.draft.is_closed && step.ends_on_response();
        let after_onset_s = match step.sound {
            Some(sound) if !is_cut_short => record.sound_lag_s + sound.duration_s,
            _ => 0.0,
        };
        record.onset.time_s + after_onset_s
    }
}

//! The rows of events.tsv and trials.tsv, read into typed fields.
//!
//! Reading never fails. A column that is absent counts as `n/a`, and a cell that is `n/a` or
//! cannot be parsed gives `None`.

use std::collections::BTreeMap;

use thetaloop_engine::plan::{Plan, StepId};
use thetaloop_engine::{Release, Status};
use thetaloop_formats::tsv::{MISSING, Table, TsvRow};

use super::columns::own_name;

/// The flag of an onset whose true phase an artifact spoils.
pub const ARTIFACT_FLAG: &str = "phase_artifact";
/// The `status` in trials.tsv of a trial that the participant's response discarded.
pub(super) const DISCARDED: &str = "discarded";
pub const TARGET_PHASE_COLUMN: &str = "target_phase_deg";

/// A row of events.tsv: a step, or a response to one. `columns.rs` says what each column means.
pub struct EventRow {
    pub onset_s: Option<f64>,
    pub duration_s: Option<f64>,
    pub sample: Option<f64>,
    /// The trial's number in the session, from 1. A trial that is run again gets a new one.
    pub trial: Option<usize>,
    pub release: Option<Release>,
    pub target_phase_deg: Option<f64>,
    pub wait_s: Option<f64>,
    /// Only a response's row has one.
    pub response_time_s: Option<f64>,
    pub response: Option<String>,
    pub key: String,
    pub correct: Option<bool>,
    pub lead_ms: Option<f64>,
    pub power_percentile: Option<f64>,
    pub sample_age_ms: Option<f64>,
    pub frame_late_ms: Option<f64>,
    pub dropped_frames: Option<f64>,
    pub sound_late_ms: Option<f64>,
    pub trigger_late_ms: Option<f64>,
    pub measured_onset_s: Option<f64>,
    pub flags: Vec<String>,
    pub sham: Option<bool>,
    pub status: Option<Status>,
    /// `None` also if the plan has no such step.
    pub step: Option<StepId>,
    pub session_part: String,
    /// Whether it is of a pulse of a train.
    pub is_pulse: bool,
    pub response_error: Option<f64>,
}

impl EventRow {
    pub fn read_all(plan: &Plan, events: &Table) -> Vec<Self> {
        events
            .rows()
            .map(|row| Self::parse(plan, |column| row.get(column)))
            .collect()
    }

    /// `cell` gives the text in a named column.
    pub(super) fn parse<'a>(plan: &Plan, cell: impl Fn(&str) -> &'a str) -> Self {
        let number = |column: &str| cell(column).parse::<f64>().ok();
        let step = number("planned_step").and_then(|step| plan.step_by_number(step));
        Self {
            is_pulse: step.is_some_and(|step| plan.steps[step].is_pulse),
            response_error: number(&own_name(plan, "response_error")),
            onset_s: number("onset"),
            duration_s: number("duration"),
            sample: number("sample"),
            trial: number("trial").map(|trial| trial as usize),
            release: parse_release(cell("release")),
            target_phase_deg: number(TARGET_PHASE_COLUMN),
            wait_s: number("wait_s"),
            response_time_s: number("response_time"),
            response: present(cell("response")).map(String::from),
            key: cell("key").into(),
            correct: parse_correct(cell("correct")),
            lead_ms: number("lead_ms"),
            power_percentile: number("power_percentile"),
            sample_age_ms: number("sample_age_ms"),
            frame_late_ms: number("frame_late_ms"),
            dropped_frames: number("dropped_frames"),
            sound_late_ms: number("sound_late_ms"),
            trigger_late_ms: number("trigger_late_ms"),
            measured_onset_s: number("measured_onset"),
            flags: parse_list(cell("flags")),
            sham: parse_bool(cell("sham")),
            status: parse_status(cell("status")),
            step,
            session_part: cell("session_part").into(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.status == Some(Status::Done)
    }

    /// Whether its step ran to its end, or was rightly left out.
    pub fn is_whole(&self) -> bool {
        matches!(self.status, Some(Status::Done | Status::Omitted))
    }

    pub fn is_response(&self) -> bool {
        self.response_time_s.is_some()
    }

    pub(super) fn is_one_of_several(&self, plan: &Plan) -> bool {
        let rule = self
            .step
            .and_then(|step| plan.steps[step].response.as_ref());
        self.is_response() && rule.is_some_and(|rule| rule.takes_several())
    }

    /// The flags that it gives its trial. A long train is bound to have a blink in it, so that
    /// counts only against the pulses that it touched.
    pub fn trial_flags(&self) -> impl Iterator<Item = &String> {
        self.flags
            .iter()
            .filter(|flag| !(self.is_pulse && *flag == ARTIFACT_FLAG))
    }

    /// Whether the row is of a step that was presented, and not of a response.
    pub fn is_shown_step(&self) -> bool {
        matches!(self.status, Some(Status::Done | Status::Interrupted))
            && self.response_time_s.is_none()
    }

    pub fn is_yoked(&self) -> bool {
        self.release == Some(Release::Yoked)
    }

    /// How much later a sensor measured the onset than it was logged.
    pub fn measured_late_s(&self) -> Option<f64> {
        Some(self.measured_onset_s? - self.onset_s?)
    }
}

/// [`EventRow::measured_late_s`], for a row that has not been parsed.
pub fn measured_late_s(event: TsvRow<'_>) -> Option<f64> {
    Some(event.number("measured_onset")? - event.number("onset")?)
}

/// A row of trials.tsv.
pub struct TrialRow {
    /// The first step that was logged. `None` also if the plan has no such step.
    pub step: Option<StepId>,
    /// The part of the protocol.
    pub part: String,
    /// Whether it ran to its end, even if it was then discarded.
    pub is_done: bool,
    pub was_requeued: bool,
    pub correct: Option<bool>,
    /// Whether its item was answered correctly in a later test.
    pub later_correct: Option<bool>,
    /// The target phase and the protocol's own columns, by name.
    conditions: BTreeMap<String, String>,
}

impl TrialRow {
    pub fn read_all(plan: &Plan, trials: &Table) -> Vec<Self> {
        trials.rows().map(|row| Self::parse(plan, row)).collect()
    }

    fn parse(plan: &Plan, row: TsvRow<'_>) -> Self {
        let status = parse_status(row.get("status"));
        let own_columns = plan.columns.iter().chain(&plan.varied);
        let conditions = own_columns
            .map(String::as_str)
            .chain([TARGET_PHASE_COLUMN])
            .map(|column| (column.into(), row.get(column).into()))
            .collect();
        Self {
            step: row
                .number("planned_step")
                .and_then(|step| plan.step_by_number(step)),
            part: row.get("part").into(),
            is_done: status == Some(Status::Done) || row.get("status") == DISCARDED,
            was_requeued: status == Some(Status::Requeued),
            correct: parse_correct(row.get("correct")),
            later_correct: parse_correct(row.get("later_correct")),
            conditions,
        }
    }

    /// The trial's level, as written, of the target phase or of one of the protocol's own columns.
    pub fn condition(&self, column: &str) -> Option<&str> {
        present(self.conditions.get(column)?)
    }
}

fn present(cell: &str) -> Option<&str> {
    if cell == MISSING { None } else { Some(cell) }
}

fn parse_bool(cell: &str) -> Option<bool> {
    match cell {
        "0" => Some(false),
        "1" => Some(true),
        _ => None,
    }
}

/// Any score but 1 is wrong.
fn parse_correct(cell: &str) -> Option<bool> {
    present(cell).map(|score| score == "1")
}

fn parse_list(cell: &str) -> Vec<String> {
    let words = cell.split('|').filter_map(present);
    words.map(String::from).collect()
}

fn parse_status(cell: &str) -> Option<Status> {
    let all = [
        Status::Done,
        Status::Interrupted,
        Status::Skipped,
        Status::Requeued,
        Status::Omitted,
    ];
    all.into_iter().find(|status| status.name() == cell)
}

fn parse_release(cell: &str) -> Option<Release> {
    let all = [
        Release::Timed,
        Release::State,
        Release::Timeout,
        Release::Yoked,
    ];
    all.into_iter()
        .find(|&release| release_name(release) == cell)
}

pub fn release_name(release: Release) -> &'static str {
    match release {
        Release::Timed => "timed",
        Release::State => "state",
        Release::Timeout => "timeout",
        Release::Yoked => "yoked",
    }
}

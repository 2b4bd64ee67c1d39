//! Makes the rows of events.tsv from the engine's records.

use thetaloop_engine::plan::{ANSWER, Figure, Plan, SCORE, Step, TrialId};
use thetaloop_engine::{OnsetSource, Release, Shown, Status};
use thetaloop_formats::tsv::{self, MISSING, number, text};

use super::columns::{EVENT_COLUMNS, position};
use super::rows::{EventRow, release_name};
use super::speech::speech_file;
use super::summary::SensorReading;
use super::task::ROW_COLUMNS;
use crate::config::rig::Sensor;

/// A row of events.tsv as text: a cell for each of our columns, and then for the protocol's.
pub struct Row {
    pub cells: Vec<String>,
}

impl Row {
    pub fn get(&self, column: &str) -> &str {
        &self.cells[position(column)]
    }

    pub(super) fn set(&mut self, column: &str, cell: String) {
        self.cells[position(column)] = cell;
    }

    /// Gives the row its trial's part, and the trial's values in the columns where it has none.
    pub fn fill_from_trial(&mut self, plan: &Plan, trial: TrialId) {
        self.set("part", plan.parts[plan.part_of(trial)].clone());
        let width = EVENT_COLUMNS.len() + plan.columns.len();
        self.cells.resize(width, MISSING.into());
        for (column, value) in &plan.trials[trial].cells {
            let cell = &mut self.cells[EVENT_COLUMNS.len() + column];
            if cell == MISSING {
                cell.clone_from(value);
            }
        }
    }

    /// Puts in a cell that a task's mark gave.
    pub fn set_from_task(&mut self, plan: &Plan, column: &str, cell: String) {
        if ROW_COLUMNS.contains(&column) {
            self.set(column, cell);
        } else if let Some(own) = plan.columns.iter().position(|name| name == column) {
            self.cells[EVENT_COLUMNS.len() + own] = cell;
        }
    }

    pub fn parse(&self, plan: &Plan) -> EventRow {
        EventRow::parse(plan, |column| {
            self.get(column.trim_start_matches("thetaloop_"))
        })
    }
}

/// Where in the recording an LSL time falls: its onset in seconds, and its sample if it has one.
pub type Locate<'a> = &'a dyn Fn(f64) -> (f64, Option<f64>);

fn milliseconds(seconds: Option<f64>, decimals: usize) -> String {
    number(seconds.map(|seconds| seconds * 1000.0), decimals)
}

/// What every row is made with.
pub struct RowMaker<'a> {
    pub plan: &'a Plan,
    pub session_part: u32,
}

impl RowMaker<'_> {
    /// A row with the cells that every event has.
    pub(super) fn row_at(&self, shown: &Shown, time_s: f64, locate: Locate<'_>) -> Row {
        let mut row = Row {
            cells: vec![MISSING.into(); EVENT_COLUMNS.len()],
        };
        let (onset_s, sample) = locate(time_s);
        let trial = self.plan.steps[shown.step].trial;
        row.set("onset", number(onset_s, 6));
        row.set("sample", number(sample, 0));
        row.set("lsl_time", number(time_s, 6));
        row.set("trial", shown.trial_number(self.plan).to_string());
        row.set("sham", u8::from(self.plan.is_sham(shown.step)).to_string());
        row.set("status", shown.status.name().into());
        row.set("release", release_name(Release::Timed).into());
        row.set("planned_step", shown.step.number().to_string());
        row.set("session_part", self.session_part.to_string());
        row.fill_from_trial(self.plan, trial);
        row
    }

    /// A row with the cells that every step has, shown or not.
    fn waited_row(&self, shown: &Shown, locate: Locate<'_>) -> Row {
        let wait = self.plan.steps[shown.step].closed_loop_wait();
        let gate = wait.and_then(|wait| wait.phase);
        let mut row = self.row_at(shown, shown.onset.time_s, locate);
        row.set("target_phase_deg", text(gate.map(|gate| gate.target_deg)));
        row.set("wait_s", number(shown.onset.wait_s, 4));
        row.set("model", text(shown.onset.model));
        row.set("flags", tsv::list(shown.flags.names()));
        row
    }

    pub fn abandoned_row(&self, shown: &Shown, locate: Locate<'_>) -> Row {
        let mut row = if shown.status == Status::Omitted {
            self.row_at(shown, shown.onset.time_s, locate)
        } else {
            self.waited_row(shown, locate)
        };
        row.set("duration", "0".into());
        row.set("trial_type", shown.status.name().into());
        row
    }

    /// The texts of a step, and the names of its pictures, films and sound file.
    fn stimuli(&self, step: &Step, shown: &Shown) -> Vec<String> {
        let mut stimuli = Vec::new();
        for element in &step.show {
            match &element.figure {
                Figure::Text(written) => {
                    let mut filled = written.replace(SCORE, &text(shown.score));
                    if step.shows_answer() {
                        filled =
                            filled.replace(ANSWER, shown.answer_shown.as_deref().unwrap_or(""));
                    }
                    if !filled.is_empty() || !step.shows_answer() {
                        stimuli.push(filled);
                    }
                }
                Figure::Image(asset) => stimuli.push(self.plan.assets[*asset].name.clone()),
                _ => {}
            }
        }
        if let Some(clip) = step.sound.and_then(|sound| sound.clip()) {
            stimuli.push(self.plan.assets[clip].name.clone());
        }
        stimuli
    }

    pub fn step_row(&self, shown: &Shown, readings: &[SensorReading], locate: Locate<'_>) -> Row {
        let step = &self.plan.steps[shown.step];
        let onset = shown.onset;
        let mut row = self.waited_row(shown, locate);
        row.set("duration", number(shown.duration_s, 6));
        row.set("trial_type", step.name.clone());
        row.set("release", release_name(onset.release).into());
        if step.is_scored() && shown.response.is_none() && shown.status == Status::Done {
            row.set("correct", "0".into());
        }
        row.set("marker", text(step.marker.as_ref()));
        row.set("stimulus", tsv::list(self.stimuli(step, shown)));
        if step.sound.is_some() {
            row.set("sound_lag_ms", milliseconds(Some(shown.sound_lag_s), 2));
        }
        row.set("pulse_number", text(shown.pulse));
        if let Some(sine) = step.modulations().next() {
            let sine = sine.tuned(shown.tuning);
            row.set("modulation_hz", sine.frequency_hz.to_string());
            row.set("modulation_offset_deg", tsv::phase(sine.offset_deg, 1));
        }
        if step.takes_speech() {
            row.set("speech_file", speech_file(shown.pass, shown.step));
        }
        row.set("lead_ms", milliseconds(onset.lead_s, 2));
        if let Some(forecast) = onset.forecast {
            row.set("forecast_phase_deg", tsv::phase(forecast.phase_deg, 1));
            row.set("expected_error_deg", number(forecast.expected_error_deg, 1));
            row.set("amplitude_uv", number(forecast.amplitude, 3));
        }
        row.set("power_percentile", number(onset.power_percentile, 1));
        row.set("frame_late_ms", milliseconds(shown.frame_late_s, 2));
        row.set(
            "onset_source",
            text(shown.onset_source.map(OnsetSource::name)),
        );
        row.set("sound_late_ms", milliseconds(shown.sound_late_s, 2));
        row.set("sample_age_ms", milliseconds(onset.sample_age_s, 2));
        row.set("dropped_frames", shown.dropped_frames.to_string());
        row.set("trigger_code", text(step.trigger));
        row.set("trigger_late_ms", milliseconds(shown.trigger_late_s, 3));

        let onset_s = SensorReading::onset_s(readings, step);
        let sound_s = SensorReading::measured_s(readings, Sensor::Microphone);
        let trigger_s = SensorReading::measured_s(readings, Sensor::Trigger);
        let as_onset = |time_s: Option<f64>| number(time_s.map(|time_s| locate(time_s).0), 6);
        row.set("measured_onset", as_onset(onset_s));
        row.set("measured_sound", as_onset(sound_s));
        row.set("measured_trigger", as_onset(trigger_s));
        row
    }
}

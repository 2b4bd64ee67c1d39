//! Adds sessions, tables and recordings to a participant.

use std::collections::HashMap;
use std::path::Path;

use thetaloop_engine::Status;
use thetaloop_engine::plan::{Plan, Step, Tuning};
use thetaloop_formats::Choice;
use thetaloop_formats::tsv::TsvRow;
use thetaloop_signal::error::Result;
use thetaloop_stats::Drive;

use super::trial::Prominence;
use super::{Event, Participant, Run, Trial};
use crate::offline::analyses::tables::TableRow;
use crate::session::{StoredSession, drive_of, measured_late_s, own_name, trials_of};

/// For a table that gives no plausible `frequency_hz`.
const DEFAULT_DRIVE_HZ: f64 = 4.0;

/// What the brain gave a step's modulations, worked back from the first of them as it was logged.
fn tuning_of(plan: &Plan, step: &Step, row: TsvRow<'_>) -> Tuning {
    let mut tuning = Tuning {
        peak_hz: None,
        phase_deg: row.number("forecast_phase_deg"),
    };
    let Some(first) = step.modulations().next() else {
        return tuning;
    };
    if first.peak_of.is_some() {
        tuning.peak_hz = row.number(&own_name(plan, "modulation_hz"));
    }
    if first.phase_of.is_some() {
        tuning.phase_deg = Some(0.0);
        let planned_deg = first.tuned(tuning).offset_deg;
        let logged_deg = row.number(&own_name(plan, "modulation_offset_deg"));
        tuning.phase_deg = logged_deg.map(|deg| deg - planned_deg);
    }
    tuning
}

/// The event in a row of events.tsv.
fn event_of(plan: &Plan, row: TsvRow<'_>) -> Option<Event> {
    let step = &plan.steps[plan.step_by_number(row.number("planned_step")?)?];
    if row.get("status") == Status::Omitted.name() {
        return None;
    }
    let is_response = row.number("response_time").is_some();
    let prominence = if is_response || step.is_pulse {
        Prominence::RestOrResponse
    } else if step.wait.is_some() {
        Prominence::Triggered
    } else if step.marker.is_some() {
        Prominence::Marked
    } else if step.is_rest() {
        Prominence::RestOrResponse
    } else if step.response.as_ref().is_some_and(|rule| rule.ends_step) {
        Prominence::Prompt
    } else {
        Prominence::Stimulus
    };
    let sound_lag_s = row.number("sound_lag_ms").unwrap_or(0.0) / 1000.0;
    Some(Event {
        name: row.get("trial_type").into(),
        sample: row.number("sample")?,
        after_s: measured_late_s(row).unwrap_or(0.0),
        prominence,
        drive: if is_response {
            None
        } else {
            drive_of(step, sound_lag_s, tuning_of(plan, step, row))
        },
    })
}

impl Participant {
    /// Adds the session's finished trials, but not its shams.
    pub fn add_session(&mut self, stored: StoredSession) -> Result<()> {
        let plan = stored.last().plan()?;
        let event_table = stored.events();
        let mut events_by_trial: HashMap<&str, Vec<Event>> = HashMap::new();
        for row in event_table.rows() {
            if let Some(event) = event_of(&plan, row) {
                events_by_trial
                    .entry(row.get("trial"))
                    .or_default()
                    .push(event);
            }
        }

        let first_run = self.runs.len();
        let table = trials_of(&plan, &event_table);
        for (row, cells) in table.rows().zip(&table.rows) {
            if row.get("status") != "done" || row.get("sham") != "0" {
                continue;
            }
            let part_number = row.number("session_part");
            let part_index = stored
                .parts
                .iter()
                .position(|part| part_number == Some(part.number.into()));
            let columns = table.header.iter().cloned();
            self.trials.push(Trial {
                cells: columns.zip(cells.iter().cloned()).collect(),
                place: None,
                session_index: self.session_count,
                run: first_run + part_index.unwrap_or(0),
                events: events_by_trial.remove(row.get("trial")).unwrap_or_default(),
                is_chosen: true,
            });
        }

        for part in &stored.parts {
            self.bad_channels.extend(part.bad_channels()?);
        }
        self.signals.clone_from(&plan.signals);
        self.varied.clone_from(&plan.varied);
        self.protocol = stored.parts[0].get("/protocol")?;
        self.amplifier = stored.parts[0].get("/rig/stream/filters")?;
        self.is_simulated |= stored.is_simulated();
        self.session_count += 1;
        self.runs.extend(stored.parts.into_iter().map(Run::Part));
        Ok(())
    }

    /// Adds a table's rows as one session, and joins each study trial to its test.
    pub fn add_rows(&mut self, rows: Vec<TableRow>) {
        let first = self.trials.len();
        for TableRow { cells, place, .. } in rows {
            self.trials.push(Trial {
                cells,
                place: Some(place),
                session_index: self.session_count,
                run: self.runs.len(),
                events: Vec::new(),
                is_chosen: true,
            });
        }
        self.session_count += 1;

        for study in first..self.trials.len() {
            // Where every row is scored, an item that comes twice is not a study and its test.
            if self.trials[study].has_column("later_correct") || self.trials[study].is_scored() {
                continue;
            }
            if let Some(test) = self.test_of(study)
                && let Some(correct) = self.trials[test].get("correct")
            {
                let cell = ("later_correct".to_owned(), correct.to_owned());
                self.trials[study].cells.push(cell);
            }
        }
    }

    /// Adds another program's recording, with the table of its trials.
    pub fn add_recording(
        &mut self,
        path: &Path,
        choice: &Choice,
        rows: Vec<TableRow>,
    ) -> Result<()> {
        let first = self.trials.len();
        self.add_rows(rows);
        if !self.has_column("sample") {
            self.require_column("onset")?;
        }
        for trial in first..self.trials.len() {
            self.trials[trial].events = self.events_in_row(trial)?;
        }
        self.runs.push(Run::File(path.into(), choice.clone()));
        Ok(())
    }

    /// The onset that a table's row gives, if any, and then its response.
    fn events_in_row(&self, trial: usize) -> Result<Vec<Event>> {
        let sample = self.number(trial, "sample")?;
        let onset_s = self.number(trial, "onset")?;
        let (sample, after_s) = match (sample, onset_s) {
            (Some(sample), _) => (sample, 0.0),
            (None, Some(onset_s)) => (0.0, onset_s),
            (None, None) => return Ok(Vec::new()),
        };
        let mut events = vec![Event {
            name: "onset".into(),
            sample,
            after_s,
            prominence: Prominence::Marked,
            drive: self.drive_in_row(trial)?,
        }];
        if let Some(time_s) = self.response_time_s(trial, "response_time")? {
            events.push(Event {
                name: "response".into(),
                sample,
                after_s: after_s + time_s,
                prominence: Prominence::RestOrResponse,
                drive: None,
            });
        }
        Ok(events)
    }

    /// `None` if a table's row gives an offset for neither sense.
    fn drive_in_row(&self, trial: usize) -> Result<Option<Drive>> {
        let number = |column: &str| self.number(trial, column);
        let stated_hz = number("frequency_hz")?.filter(|hz| (0.5..=100.0).contains(hz));
        let offsets_deg = [number("visual_offset_deg")?, number("auditory_offset_deg")?];
        let sound_lag_s = number("sound_lag_ms")?.unwrap_or(0.0) / 1000.0;
        if offsets_deg == [None; 2] {
            return Ok(None);
        }
        Ok(Some(Drive {
            frequency_hz: stated_hz.unwrap_or(DEFAULT_DRIVE_HZ),
            offsets_deg,
            sound_lag_s,
        }))
    }
}

//! Writes the lines of events.tsv and trials.tsv.

use thetaloop_engine::plan::{Plan, TrialId};
use thetaloop_engine::{Shown, Status};
use thetaloop_formats::tsv::{self, Table};

use super::columns::event_column_names;
use super::event_rows::{Locate, Row, RowMaker};
use super::rows::EventRow;
use super::summary::SensorReading;
use super::task::Cells;
use super::trials::TrialTable;

/// Turns steps that are over into lines of events.tsv and trials.tsv.
pub struct Tables {
    session_part: u32,
    /// Whole lines of events.tsv, for the caller to take away.
    pub events: Vec<u8>,
    /// Whole lines of trials.tsv, for the caller to take away.
    pub trials: Vec<u8>,
    /// Whether those lines start again from the headers, and so replace the files.
    pub starts_afresh: bool,
    /// How many of the plan's columns the headers have.
    own_columns: usize,
    /// The rows of the current trial.
    trial_rows: Vec<Row>,
    /// The rows of each of a task's earlier trials, since a new column changes every line.
    task_trials: Vec<Vec<Row>>,
    pub trial_table: TrialTable,
}

/// trials.tsv as those events give it, however their run ended.
pub fn trials_of(plan: &Plan, events: &Table) -> Table {
    Table::parse(&Tables::new(plan, 1, Some(events)).trials).unwrap_or_default()
}

fn ends_trial(plan: &Plan, event: &EventRow) -> bool {
    match event.status {
        _ if plan.is_served => true,
        Some(Status::Skipped | Status::Requeued) => true,
        // One of several answers comes before its step is over.
        _ if event.is_one_of_several(plan) => false,
        Some(Status::Done | Status::Omitted) => {
            event.step.is_some_and(|step| plan.ends_trial(step))
        }
        Some(Status::Interrupted) | None => false,
    }
}

fn events_header(plan: &Plan) -> Vec<String> {
    let mut header = event_column_names(plan);
    header.extend(plan.columns.iter().cloned());
    header
}

impl Tables {
    /// The trials of `earlier` events come first in trials.tsv, so that a study trial finds a test
    /// in a later part.
    pub fn new(plan: &Plan, session_part: u32, earlier: Option<&Table>) -> Self {
        let header = events_header(plan);
        let mut trial_table = TrialTable::new(plan);
        if let Some(events) = earlier {
            let rows: Vec<Row> = events
                .rows_under(&header)
                .map(|cells| Row { cells })
                .collect();
            for trial_rows in rows.chunk_by(|a, b| a.get("trial") == b.get("trial")) {
                let last = trial_rows[trial_rows.len() - 1].parse(plan);
                if ends_trial(plan, &last) {
                    trial_table.add(plan, trial_rows);
                }
            }
        }
        Self {
            events: tsv::line(header).into(),
            trials: trial_table.text().into(),
            starts_afresh: false,
            own_columns: plan.columns.len(),
            session_part,
            trial_rows: Vec::new(),
            task_trials: Vec::new(),
            trial_table,
        }
    }

    /// `task_cells` are what a task's mark gave.
    pub fn add(
        &mut self,
        plan: &Plan,
        shown: &Shown,
        readings: &[SensorReading],
        task_cells: Cells,
        locate: Locate<'_>,
    ) {
        let maker = RowMaker {
            plan,
            session_part: self.session_part,
        };
        let mut row = if shown.was_shown() {
            maker.step_row(shown, readings, locate)
        } else {
            maker.abandoned_row(shown, locate)
        };
        if plan.is_served {
            for (column, cell) in task_cells {
                row.set_from_task(plan, &column, cell);
            }
            self.add_task_row(plan, plan.steps[shown.step].trial, row);
            return;
        }
        self.push(row);
        if let Some(response) = shown.response
            && let Some(rule) = &plan.steps[shown.step].response
            && !rule.takes_several()
        {
            self.push(maker.response_row(shown, response, rule, locate));
        }
        if shown.ends_trial(plan) {
            self.end_trial(plan);
        }
    }

    /// Adds one of the several answers that a step takes, ahead of the step's own row.
    pub fn add_answer(&mut self, plan: &Plan, answered: &Shown, locate: Locate<'_>) {
        let maker = RowMaker {
            plan,
            session_part: self.session_part,
        };
        if let Some(response) = answered.response
            && let Some(rule) = &plan.steps[answered.step].response
        {
            self.push(maker.response_row(answered, response, rule, locate));
        }
    }

    fn push(&mut self, row: Row) {
        self.events.extend(tsv::line(&row.cells).as_bytes());
        self.trial_rows.push(row);
    }

    fn end_trial(&mut self, plan: &Plan) -> Vec<Row> {
        let line = self.trial_table.add(plan, &self.trial_rows);
        self.trials.extend(line.as_bytes());
        std::mem::take(&mut self.trial_rows)
    }

    /// A task's trial is known to be over only when the next begins.
    fn add_task_row(&mut self, plan: &Plan, trial: TrialId, row: Row) {
        if plan.columns.len() > self.own_columns {
            self.start_afresh(plan);
        }
        if trial.index() > self.task_trials.len() {
            self.end_task_trial(plan);
        }
        self.push(row);
    }

    fn end_task_trial(&mut self, plan: &Plan) {
        let rows = self.end_trial(plan);
        self.task_trials.push(rows);
    }

    /// Makes every line of a task again, with all that is known by now of its trial.
    fn start_afresh(&mut self, plan: &Plan) {
        let old = std::mem::replace(self, Self::new(plan, self.session_part, None));
        self.starts_afresh = true;
        let trials = old.task_trials.into_iter().chain([old.trial_rows]);
        for (trial, rows) in TrialId::all().zip(trials) {
            if trial.index() > 0 {
                self.end_task_trial(plan);
            }
            for mut row in rows {
                row.fill_from_trial(plan, trial);
                self.push(row);
            }
        }
    }

    /// Ends a task's last trial, and gives each row the values that came later in its trial.
    pub fn finish_task(&mut self, plan: &Plan) {
        if !self.trial_rows.is_empty() {
            self.start_afresh(plan);
            self.end_task_trial(plan);
        }
    }
}

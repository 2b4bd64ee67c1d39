//! trials.tsv, made from nothing but the rows of events.tsv.

use std::collections::{BTreeSet, HashMap};

use thetaloop_engine::plan::{DISCARD, Form, Plan, ResponseRule, Step, StepId, TrialId};
use thetaloop_engine::{Release, Status, is_same_word};
use thetaloop_formats::tsv::{self, MISSING};

use super::answer_rows::as_typed;
use super::columns::{EVENT_COLUMNS, position};
use super::event_rows::Row;
use super::rows::{DISCARDED, EventRow, release_name};

/// The columns that open a row. Each has the trial's first value in that column of events.tsv; for
/// `release` and `status`, its first other than `timed` and `done`. `flags` has the flags of all
/// its steps.
const OPENING_COLUMNS: [&str; 13] = [
    "trial",
    "part",
    "onset",
    "status",
    "sham",
    "release",
    "target_phase_deg",
    "wait_s",
    "expected_error_deg",
    "power_percentile",
    "planned_step",
    "session_part",
    "flags",
];
const ANSWER_COLUMNS: [&str; 3] = ["response", "response_time", "correct"];
pub(super) const LATER_COLUMNS: [&str; 4] = [
    "later_trial",
    "later_response",
    "later_response_time",
    "later_correct",
];
/// The columns of each question, after its name.
const QUESTION_COLUMNS: [&str; 2] = ["response", "response_time"];

/// The columns that only some protocols have.
#[derive(Clone, Copy, PartialEq)]
enum Extra {
    /// That column of events.tsv, for the trial's answer.
    OfAnswer(&'static str),
    /// The `response_error` of its item's later test.
    LaterError,
    /// How many of several answers were right.
    Recalled,
    Pulses,
}

impl Extra {
    fn all_of(plan: &Plan) -> Vec<Self> {
        let any = |test: fn(&ResponseRule) -> bool| plan.response_rules().any(test);
        let has_error = any(|rule| matches!(rule.form, Some(Form::Place { .. } | Form::Scale(_))));
        let has_place = any(|rule| matches!(rule.form, Some(Form::Place { .. })));
        let has_start = any(|rule| rule.is_typed() || rule.scale().is_some());
        let wanted = [
            (Self::OfAnswer("response_start_time"), has_start),
            (Self::OfAnswer("response_x_deg"), has_place),
            (Self::OfAnswer("response_y_deg"), has_place),
            (Self::OfAnswer("response_error"), has_error),
            (Self::LaterError, has_error),
            (
                Self::Recalled,
                any(|rule| rule.is_typed() && rule.takes_several()),
            ),
            (Self::Pulses, plan.steps.iter().any(|step| step.is_pulse)),
        ];
        let mut extras = Vec::new();
        for (extra, is_wanted) in wanted {
            if is_wanted {
                extras.push(extra);
            }
        }
        extras
    }

    fn name(self) -> &'static str {
        match self {
            Self::OfAnswer(column) => column,
            Self::LaterError => "later_response_error",
            Self::Recalled => "recalled",
            Self::Pulses => "pulses",
        }
    }
}

/// The text of trials.tsv, built a trial at a time.
pub struct TrialTable {
    header: Vec<String>,
    /// The names of steps that take a response, in trials that take several.
    questions: Vec<String>,
    extras: Vec<Extra>,
    /// The row of each trial that was presented whole.
    presented: HashMap<TrialId, usize>,
    /// Where events.tsv has the protocol's `item` column.
    item_column: Option<usize>,
    rows: Vec<Vec<String>>,
    /// By item, the rows that are still waiting for their test.
    untested: HashMap<String, Vec<usize>>,
    /// Whether the last row's trial began with no wait.
    last_was_unwaited: bool,
}

impl TrialTable {
    pub fn new(plan: &Plan) -> Self {
        let questions = question_names(plan);
        let mut header: Vec<String> = OPENING_COLUMNS
            .into_iter()
            .chain(ANSWER_COLUMNS)
            .chain(LATER_COLUMNS)
            .map(String::from)
            .collect();
        for name in &questions {
            header.extend(QUESTION_COLUMNS.map(|column| format!("{name}_{column}")));
        }
        let extras = Extra::all_of(plan);
        header.extend(extras.iter().map(|extra| extra.name().to_owned()));
        header.extend(plan.columns.iter().cloned());
        let item_position = plan.columns.iter().position(|name| name == "item");
        Self {
            header,
            questions,
            extras,
            presented: HashMap::new(),
            item_column: item_position.map(|position| EVENT_COLUMNS.len() + position),
            rows: Vec::new(),
            untested: HashMap::new(),
            last_was_unwaited: false,
        }
    }

    pub fn header(&self) -> &[String] {
        &self.header
    }

    /// Takes one trial's rows of events.tsv, and gives its line as it stands for now. Cells are
    /// copied as text, so that both files show the same digits.
    pub fn add(&mut self, plan: &Plan, all_rows: &[Row]) -> String {
        let events: Vec<EventRow> = all_rows.iter().map(|row| row.parse(plan)).collect();
        let is_discarded = events
            .iter()
            .any(|event| event.response.as_deref() == Some(DISCARD));
        let scored = events.iter().position(|event| event.correct.is_some());
        let answered = if is_discarded {
            None
        } else {
            scored.or(events.iter().position(EventRow::is_response))
        };
        let answer_row = answered.map(|index| &all_rows[index]);
        let mut answer = cells_or_missing(answer_row, ANSWER_COLUMNS);
        if let Some(index) = answered
            && events[index].is_one_of_several(plan)
        {
            answer[0] = all_responses(&events, events[index].step);
            answer[2] = MISSING.into();
        }

        let rows = leading_rows(plan, all_rows, &events);
        let mut cells = Vec::from(OPENING_COLUMNS.map(|column| match column {
            "status" if is_discarded => DISCARDED.into(),
            "flags" => all_flags(&events),
            // A task may name a trial's part only after its wait.
            "part" => all_rows[all_rows.len() - 1].get("part").into(),
            // A train's pulses have a target and a release, where its step may have none.
            "release" | "target_phase_deg" if first_value(&rows, position("wait_s")) == MISSING => {
                first_value(&all_rows.iter().collect::<Vec<_>>(), position(column))
            }
            _ => first_value(&rows, position(column)),
        }));
        cells.extend(answer.clone());
        cells.extend(LATER_COLUMNS.map(|_| MISSING.to_owned()));
        for name in &self.questions {
            let is_named = |event: &EventRow| {
                event
                    .step
                    .is_some_and(|step| plan.steps[step].name == *name)
            };
            let asked = events
                .iter()
                .position(|event| event.is_response() && is_named(event));
            cells.extend(cells_or_missing(
                asked.map(|index| &all_rows[index]),
                QUESTION_COLUMNS,
            ));
        }
        for extra in &self.extras {
            cells.push(extra_cell(*extra, plan, answer_row, &events));
        }
        for column in EVENT_COLUMNS.len()..rows[0].cells.len() {
            cells.push(first_value(&rows, column));
        }

        if events.iter().all(EventRow::is_whole) && rows[0].get("sham") == "0" {
            let trial = rows[0].get("trial");
            self.join_free_recall(plan, trial, all_rows, &events);
            if let Some(item) = self.item_of(&rows) {
                if scored.is_some() {
                    let error = cells_or_missing(answer_row, ["response_error"]);
                    self.fill_later_columns(&item, trial, &answer, &error[0]);
                }
                self.await_test(plan, item, events[0].wait_s.is_some());
            }
            if let Some(step) = events[0].step {
                self.presented
                    .insert(plan.steps[step].trial, self.rows.len());
            }
        }
        self.last_was_unwaited = events[0].wait_s.is_none();
        let line = tsv::line(&cells);
        self.rows.push(cells);
        line
    }

    /// Notes that the row about to be added is waiting for a test of its item.
    fn await_test(&mut self, plan: &Plan, item: String, begins_with_wait: bool) {
        let untested = self.untested.entry(item).or_default();
        if plan.is_served && self.last_was_unwaited && begins_with_wait {
            // A task's marks before a wait, such as of a fixation cross, are no study trial.
            untested.pop_if(|earlier| *earlier + 1 == self.rows.len());
        }
        untested.push(self.rows.len());
    }

    /// Tells each study trial of a free recall whether its word came, unless an earlier test has.
    fn join_free_recall(&mut self, plan: &Plan, trial: &str, rows: &[Row], events: &[EventRow]) {
        for question in events.iter().filter(|event| event.is_shown_step()) {
            let rule = question
                .step
                .and_then(|step| plan.steps[step].response.as_ref());
            let Some(Form::Typing {
                accepted,
                several: true,
            }) = rule.and_then(|rule| rule.form.as_ref())
            else {
                continue;
            };
            for word in accepted {
                let Some(&studied) = word.studied_in.and_then(|id| self.presented.get(&id)) else {
                    continue;
                };
                if self.later_cells(studied)[0] != MISSING {
                    continue;
                }
                let is_word = |event: &EventRow| {
                    let typed = event.response.as_deref().map_or("", as_typed);
                    event.step == question.step && is_same_word(typed, &word.text)
                };
                let recall = events.iter().position(is_word).map(|index| &rows[index]);
                let mut answer = cells_or_missing(recall, ANSWER_COLUMNS);
                answer[2] = u8::from(recall.is_some()).to_string();
                self.set_later_cells(studied, trial, &answer);
            }
        }
    }

    fn later_cells(&mut self, row: usize) -> &mut [String] {
        &mut self.rows[row][OPENING_COLUMNS.len() + ANSWER_COLUMNS.len()..][..LATER_COLUMNS.len()]
    }

    fn set_later_cells(&mut self, row: usize, trial: &str, answer: &[String]) {
        let later = self.later_cells(row);
        later[0] = trial.into();
        later[1..].clone_from_slice(answer);
    }

    fn item_of(&self, rows: &[&Row]) -> Option<String> {
        let item = first_value(rows, self.item_column?);
        if item == MISSING || item.is_empty() {
            return None;
        }
        Some(item)
    }

    /// Gives a test's trial number and answer to the earlier trials of its item.
    fn fill_later_columns(&mut self, item: &str, trial: &str, answer: &[String], error: &str) {
        let error_column = self
            .header
            .iter()
            .position(|name| name == Extra::LaterError.name());
        for earlier in self.untested.remove(item).unwrap_or_default() {
            // Free recall may have tested it already.
            if self.later_cells(earlier)[0] != MISSING {
                continue;
            }
            self.set_later_cells(earlier, trial, answer);
            if let Some(column) = error_column
                && self.extras.contains(&Extra::LaterError)
            {
                self.rows[earlier][column] = error.into();
            }
        }
    }

    /// The whole file, with each study trial joined to its test.
    pub fn text(&self) -> String {
        let mut text = tsv::line(&self.header);
        for row in &self.rows {
            text += &tsv::line(row);
        }
        text
    }
}

/// The rows that a trial takes its first values from. Pulses and several answers are logged before
/// their step, and a step that was omitted says nothing of the trial. Never empty.
fn leading_rows<'a>(plan: &Plan, rows: &'a [Row], events: &[EventRow]) -> Vec<&'a Row> {
    let mut leading = Vec::new();
    for (row, event) in rows.iter().zip(events) {
        if !event.is_pulse
            && !event.is_one_of_several(plan)
            && event.status != Some(Status::Omitted)
        {
            leading.push(row);
        }
    }
    if leading.is_empty() {
        leading.push(&rows[0]);
    }
    leading
}

/// The responses to a step that takes several.
fn all_responses(events: &[EventRow], step: Option<StepId>) -> String {
    let own = events.iter().filter(|event| event.step == step);
    tsv::list(own.filter_map(|event| event.response.as_ref()))
}

fn extra_cell(extra: Extra, plan: &Plan, answer: Option<&Row>, events: &[EventRow]) -> String {
    let any_step = |test: &dyn Fn(&Step) -> bool| {
        events
            .iter()
            .filter_map(|event| event.step)
            .any(|step| test(&plan.steps[step]))
    };
    let count = |test: &dyn Fn(&EventRow) -> bool| {
        events
            .iter()
            .filter(|event| test(event))
            .count()
            .to_string()
    };
    let is_free_recall = |step: &Step| {
        step.is_scored()
            && step
                .response
                .as_ref()
                .is_some_and(ResponseRule::takes_several)
    };
    match extra {
        Extra::OfAnswer(column) => answer.map_or(MISSING, |row| row.get(column)).into(),
        Extra::Recalled if any_step(&is_free_recall) => {
            count(&|event| event.is_one_of_several(plan) && event.correct == Some(true))
        }
        Extra::Pulses if any_step(&|step| step.train.is_some()) => count(&|event| event.is_pulse),
        Extra::LaterError | Extra::Recalled | Extra::Pulses => MISSING.into(),
    }
}

fn question_names(plan: &Plan) -> Vec<String> {
    let mut names = Vec::new();
    for trial in &plan.trials {
        let steps = &plan.steps[trial.steps.clone()];
        let questions = steps.iter().filter(|step| step.response.is_some());
        if questions.clone().count() < 2 {
            continue;
        }
        for step in questions {
            if !names.contains(&step.name) {
                names.push(step.name.clone());
            }
        }
    }
    names
}

/// The first cell of a column that is neither `n/a` nor the default; failing that, the first.
fn first_value(rows: &[&Row], column: usize) -> String {
    let default = if column == position("release") {
        release_name(Release::Timed)
    } else if column == position("status") {
        Status::Done.name()
    } else {
        MISSING
    };
    rows.iter()
        .map(|row| &row.cells[column])
        .find(|cell| *cell != MISSING && *cell != default)
        .unwrap_or(&rows[0].cells[column])
        .clone()
}

fn all_flags(events: &[EventRow]) -> String {
    let flags: BTreeSet<&String> = events.iter().flat_map(EventRow::trial_flags).collect();
    tsv::list(flags)
}

fn cells_or_missing<const N: usize>(row: Option<&Row>, columns: [&str; N]) -> [String; N] {
    columns.map(|column| row.map_or(MISSING, |row| row.get(column)).to_owned())
}

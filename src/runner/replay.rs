//! Runs the engine again on what a session logged, and compares what it decides with what was
//! logged.

use std::collections::VecDeque;
use std::sync::Arc;

use thetaloop_engine::{Call, Engine, Output};
use thetaloop_formats::tsv::Table;
use thetaloop_formats::{Recording, Source};
use thetaloop_signal::brain::Brain;
use thetaloop_signal::calibration::{Fit, Fitter};
use thetaloop_signal::dsp::SampleTime;
use thetaloop_signal::error::{Error, Result};

use crate::session::{Ending, Entry, Part, ROW_COLUMNS, Tables, damaged};

/// These columns come from the recorder's own reading of the samples, not from the engine.
const NOT_DECIDED: [&str; 5] = [
    "onset",
    "sample",
    "measured_onset",
    "measured_sound",
    "measured_trigger",
];

/// How a replay compares with the log.
pub struct ReplayResult {
    /// How many rows were logged.
    pub rows: usize,
    /// How many of the rows had a wait.
    pub waits: usize,
    /// Each difference in words, at most one for a row.
    pub differences: Vec<String>,
}

struct Replay<'a> {
    part: &'a Part,
    engine: Engine,
    fitter: Option<Fitter>,
    /// The last fit, until the journal says that it came into use.
    fit: Option<Box<Fit>>,
    /// The recording is opened at the first sample that the engine took.
    recording: Option<Recording>,
    /// The journal's times for the samples that are not read yet.
    times: VecDeque<SampleTime>,
}

pub fn replay(part: &Part) -> Result<ReplayResult> {
    let plan = Arc::new(part.plan()?);
    let path = part.journal();
    let (mut journal, header) = part.open_journal()?;
    let built = match &header.layout {
        Some(layout) if !plan.signals.is_empty() => {
            Some(Brain::new(layout, &plan.signals, plan.schedule)?)
        }
        _ => None,
    };
    let (brain, fitter) = built.unzip();
    let mut tables = Tables::new(&plan, part.number, None);
    let mut replay = Replay {
        part,
        engine: Engine::new(plan.clone(), brain, header.engine_config),
        fitter,
        fit: None,
        recording: None,
        times: VecDeque::new(),
    };
    while let Some(entry) = journal.next().map_err(|error| damaged(&path, error))? {
        match entry {
            Entry::Time(time) => replay.times.push_back(time),
            Entry::Call(call) => replay.repeat(call)?,
            Entry::TaskStep(_) => {}
        }
        while let Some(output) = replay.engine.poll_output() {
            // A server that was killed can have decided on a step that it never logged.
            if let Output::Shown(shown) = output
                && shown.step.index() < plan.steps.len()
            {
                tables.add(&plan, &shown, &[], Vec::new(), &|_| (0.0, None));
            } else if let Output::Answered(answered) = output {
                tables.add_answer(&plan, &answered, &|_| (0.0, None));
            }
        }
    }
    let again = Table::parse(&tables.events).map_err(|reason| damaged(&path, reason))?;
    let was_killed = part.get::<Ending>("/ended")? == Ending::Unfinished;
    let mut not_decided = NOT_DECIDED.to_vec();
    if plan.is_served {
        not_decided.extend(ROW_COLUMNS);
        not_decided.push("part");
        not_decided.extend(plan.columns.iter().map(String::as_str));
    }
    Ok(compare(&part.events, &again, &not_decided, was_killed))
}

impl Replay<'_> {
    fn repeat(&mut self, call: Call) -> Result<()> {
        match call {
            Call::Samples { first, count } => self.repeat_samples(first, count)?,
            Call::Fit => {
                let Some(mut fit) = self.fit.take() else {
                    let reason = "a fit came into use that its samples do not give";
                    return Err(cannot_replay(self.part, reason));
                };
                self.engine.handle_fit(&mut fit);
            }
            Call::Lost => {
                let reason =
                    "the computer stalled for so long that part of its journal was not kept";
                return Err(cannot_replay(self.part, reason));
            }
            other => {
                if !self.engine.repeat(other) {
                    return Err(cannot_replay(self.part, "its journal is not of its plan"));
                }
            }
        }
        while self.engine.poll_call().is_some() {}
        if let Some(batch) = self.engine.poll_batch()
            && let Some(fitter) = &mut self.fitter
        {
            // A calibration that fails here ended the run too.
            self.fit = fitter.fit(batch).ok().map(|(fit, _)| fit);
        }
        Ok(())
    }

    /// Feeds the engine `count` samples from index `first` on. Earlier ones never reached it, and
    /// are skipped.
    fn repeat_samples(&mut self, first: u64, count: u32) -> Result<()> {
        let recording = match &mut self.recording {
            Some(recording) => recording,
            unopened => {
                let Some((_, recording)) = self.part.recording()? else {
                    return Err(cannot_replay(self.part, "it has no recording"));
                };
                unopened.insert(recording)
            }
        };
        let end = first.saturating_add(count.into());
        while let Some(time) = self.times.pop_front_if(|time| time.index < end) {
            let Some(sample) = recording.next()? else {
                let reason = "its recording ends before its journal does";
                return Err(cannot_replay(self.part, reason));
            };
            if time.index >= first {
                self.engine.handle_sample(time, sample);
            }
        }
        Ok(())
    }
}

fn cannot_replay(part: &Part, reason: &str) -> Error {
    Error::failure(
        format!("{} cannot be replayed: {reason}", part.folder.display()),
        "its other files are not affected",
    )
}

/// A run that was killed can have decided a little more than it logged.
fn compare(logged: &Table, again: &Table, not_decided: &[&str], was_killed: bool) -> ReplayResult {
    let decided_columns: Vec<&String> = logged
        .header
        .iter()
        .filter(|name| again.header.contains(name) && !not_decided.contains(&name.as_str()))
        .collect();
    let mut differences = Vec::new();
    // Line 1 is the header.
    for (line, (row, row_again)) in (2..).zip(logged.rows().zip(again.rows())) {
        for name in &decided_columns {
            let was = row.get(name);
            let is = row_again.get(name);
            if was != is {
                let trial = row.get("trial");
                differences.push(format!(
                    "line {line} of events.tsv, trial {trial}: `{name}` was logged as {was}, and \
                     comes out as {is}"
                ));
                break;
            }
        }
    }
    let rows = logged.rows.len();
    let rows_again = again.rows.len();
    if rows > rows_again || (rows < rows_again && !was_killed) {
        differences.push(format!(
            "events.tsv has {rows} rows, and {rows_again} come out"
        ));
    }
    let waits = logged.rows().filter(|row| row.number("wait_s").is_some());
    ReplayResult {
        rows,
        waits: waits.count(),
        differences,
    }
}

//! One person's trials, from sessions or from another program's tables, and where each is in a
//! recording.
//!
//! `loading` fills a `Participant`, and the analyses read it through the methods here. They refer
//! to a trial by its index in `Participant::trials`.

mod loading;
mod trial;

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use serde_json::Value;
use thetaloop_formats::text::decimal;
use thetaloop_formats::{Choice, Recording, Source};
use thetaloop_signal::brain::SignalSpec;
use thetaloop_signal::dsp::AnalogFilters;
use thetaloop_signal::error::{Error, Result, suggest};
use thetaloop_signal::montage::Layout;
use thetaloop_signal::rng::Rng;
use thetaloop_stats::{Epochs, Strata};

use super::tables::{Plausible, check_times, is_mappable, mapping_advice, words};
use super::{Results, TrialFilter};
use crate::session::Part;

pub use trial::{Event, Trial};

/// One continuous recording.
pub enum Run {
    /// A part of a session.
    Part(Part),
    /// Another program's file, and which of its streams to read.
    File(PathBuf, Choice),
}

impl Run {
    /// `None` if no signal was recorded.
    pub fn open(&self) -> Result<Option<(Layout, Recording)>> {
        match self {
            Self::Part(part) => part.recording(),
            Self::File(path, choice) => {
                let recording = Recording::open(path, choice)?;
                Ok(Some((recording.layout().clone(), recording)))
            }
        }
    }
}

/// Whether a trial was remembered, or answered correctly.
#[derive(Clone, Copy)]
pub struct Outcome {
    pub trial: usize,
    pub is_hit: bool,
}

/// All of one subject's trials and recordings. Only sessions give the protocol's and rig's fields.
#[derive(Default)]
pub struct Participant {
    pub subject: String,
    pub trials: Vec<Trial>,
    pub runs: Vec<Run>,
    /// The columns that the protocol varies.
    pub varied: Vec<String>,
    pub protocol: Value,
    /// The signals that the run tracked.
    pub signals: Vec<SignalSpec>,
    pub amplifier: AnalogFilters,
    /// The labels of the channels that any run found bad.
    pub bad_channels: Vec<String>,
    /// How many sessions and tables were added.
    pub session_count: usize,
    /// Whether any of it is from a pilot, or from the simulated brain.
    pub is_simulated: bool,
    seed: u64,
}

impl Participant {
    pub fn new(subject: &str, seed: u64) -> Self {
        Self {
            subject: subject.into(),
            seed,
            ..Self::default()
        }
    }

    /// A generator that depends only on the seed, the subject and the purpose.
    pub fn rng(&self, purpose: impl std::fmt::Display) -> Rng {
        Rng::named(self.seed, &format!("{} {purpose}", self.subject))
    }

    /// Marks the trials that pass every filter. Practice is left out, unless a filter names parts.
    pub fn choose(&mut self, filters: &[TrialFilter]) -> Result<()> {
        for filter in filters {
            self.require_column(&filter.column)?;
        }
        let names_parts = filters.iter().any(|filter| filter.column == "part");
        for trial in &mut self.trials {
            trial.is_chosen = names_parts || !trial.is_practice();
        }
        for TrialFilter { column, values } in filters {
            let mut passes = vec![false; self.trials.len()];
            for value in values {
                let is_exact = |trial: &Trial| trial.get(column) == Some(value);
                let must_be_exact = words::is_code(value) && self.trials.iter().any(is_exact);
                for (trial, passes) in self.trials.iter().zip(&mut passes) {
                    *passes |= if must_be_exact {
                        is_exact(trial)
                    } else {
                        trial.matches(column, value)
                    };
                }
            }
            for (trial, passes) in self.trials.iter_mut().zip(passes) {
                trial.is_chosen &= passes;
            }
        }
        Ok(())
    }

    pub fn has_column(&self, column: &str) -> bool {
        self.trials.iter().any(|trial| trial.has_column(column))
    }

    /// If the trials lack the column, the error proposes how to supply it.
    pub fn require_column(&self, column: &str) -> Result<()> {
        let Some(first) = self.trials.first() else {
            return Ok(());
        };
        if self.has_column(column) {
            return Ok(());
        }
        let mut cure = suggest(column, first.columns());
        let flags = self.likely_mappings();
        if flags.iter().any(|(ours, _)| *ours == column) {
            let flags: Vec<String> = flags.into_iter().map(|(_, flag)| flag).collect();
            cure = format!(
                "say which column is which, probably with {}",
                flags.join(" ")
            );
        } else if first.is_from_table() && is_mappable(column) {
            cure = format!("if it has another name, add --column {column}=NAME; {cure}");
        }
        Err(Error::input(
            format!("the trials have no column `{column}`"),
            cure,
        ))
    }

    /// For each of our columns that a table seems to have under another name, the flag that would
    /// read it.
    pub fn likely_mappings(&self) -> Vec<(&'static str, String)> {
        let Some(first) = self.trials.iter().find(|trial| trial.is_from_table()) else {
            return Vec::new();
        };
        let columns: Vec<&str> = first.columns().collect();
        mapping_advice(&columns)
    }

    /// The trials that pass the filters, each with its index.
    pub fn chosen(&self) -> impl Iterator<Item = (usize, &Trial)> + Clone {
        self.trials
            .iter()
            .enumerate()
            .filter(|(_, trial)| trial.is_chosen)
    }

    /// The chosen trials' parts, in the order in which they first come.
    pub fn parts(&self) -> Vec<&str> {
        let mut parts = Vec::new();
        for (_, trial) in self.chosen() {
            if !parts.contains(&trial.part()) {
                parts.push(trial.part());
            }
        }
        parts
    }

    /// What a table of results calls the trial.
    pub fn name_of(&self, trial: usize) -> String {
        match self.trials[trial].get("trial") {
            Some(name) => name.into(),
            None => (trial + 1).to_string(),
        }
    }

    /// What a message calls the trial.
    pub fn place_of(&self, trial: usize) -> String {
        match &self.trials[trial].place {
            Some(place) => place.clone(),
            None => format!("trial {}", self.name_of(trial)),
        }
    }

    /// `None` if the value is missing. `wanted` says what `parse` takes, for the error.
    fn parse_cell<T>(
        &self,
        trial: usize,
        column: &str,
        wanted: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(cell) = self.trials[trial].value(column) else {
            return Ok(None);
        };
        if let Some(value) = parse(cell) {
            return Ok(Some(value));
        }
        let name = self.name_of(trial);
        let place = match &self.trials[trial].place {
            Some(place) => format!(", in {place}"),
            None => String::new(),
        };
        Err(Error::input(
            format!("`{column}` of trial {name} is \"{cell}\"{place}"),
            format!("give {wanted}, or leave the cell empty"),
        ))
    }

    pub fn number(&self, trial: usize, column: &str) -> Result<Option<f64>> {
        self.parse_cell(trial, column, "a number", decimal)
    }

    pub fn flag(&self, trial: usize, column: &str) -> Result<Option<bool>> {
        self.parse_cell(trial, column, "1 or 0", words::yes_or_no)
    }

    /// The trial's `correct`, or else its `later_correct`. Both must be readable.
    pub fn correct_now_or_later(&self, trial: usize) -> Result<Option<bool>> {
        let now = self.flag(trial, "correct")?;
        let later = self.flag(trial, "later_correct")?;
        Ok(now.or(later))
    }

    /// `None` if there was no response, for which some programs write 0, -1 or a word.
    pub fn response_time_s(&self, trial: usize, column: &str) -> Result<Option<f64>> {
        if self.trials[trial]
            .get(column)
            .is_some_and(words::is_timeout)
        {
            return Ok(None);
        }
        Ok(self.number(trial, column)?.filter(|&time_s| time_s > 0.0))
    }

    /// Refuses a table's times if they cannot be seconds. Each table is judged alone, as units may
    /// differ between them.
    pub fn check_times(
        &self,
        column: &str,
        plausible: Plausible,
        results: &mut Results,
    ) -> Result<()> {
        let mut by_table: BTreeMap<usize, Vec<(f64, &str)>> = BTreeMap::new();
        for (_, trial) in self.chosen() {
            if let Some(place) = trial.place.as_deref()
                && let Some(time_s) = trial.get(column).and_then(decimal)
                && time_s > 0.0
            {
                by_table
                    .entry(trial.session_index)
                    .or_default()
                    .push((time_s, place));
            }
        }
        for times in by_table.values() {
            if let Some(note) = check_times(column, times, plausible)? {
                results.note_once(format!("for {}, {note}", self.subject));
            }
        }
        Ok(())
    }

    /// The outcomes of the chosen trials that have one, in order. The default column is
    /// `later_correct` if any trial has that, and otherwise `correct`.
    pub fn outcomes(&self, column: Option<&str>) -> Result<Vec<Outcome>> {
        let has_later = self
            .chosen()
            .any(|(_, trial)| trial.value("later_correct").is_some());
        let column = match column {
            Some(column) => column,
            None if has_later => "later_correct",
            None => "correct",
        };
        self.require_column(column)?;
        let mut outcomes = Vec::new();
        for (trial, _) in self.chosen() {
            if let Some(is_hit) = self.flag(trial, column)? {
                outcomes.push(Outcome { trial, is_hit });
            }
        }
        Ok(outcomes)
    }

    /// Groups positions in `trials` by session. A day's hit rate and a day's phases or lags can
    /// both differ from another's, so outcomes are shuffled only within a session. One table can
    /// hold several, in its column `session`.
    pub fn strata_of(&self, trials: impl Iterator<Item = usize>) -> Strata {
        let mut sessions: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (position, index) in trials.enumerate() {
            let trial = &self.trials[index];
            let session = (trial.session_index, trial.get("session"));
            sessions.entry(session).or_default().push(position);
        }
        Strata(sessions.into_values().collect())
    }

    pub fn strata(&self, epochs: &Epochs) -> Strata {
        self.strata_of(epochs.all.iter().map(|epoch| epoch.trial))
    }

    /// The session's next scored trial with the same item.
    pub fn test_of(&self, study: usize) -> Option<usize> {
        let item = self.trials[study].get("item")?;
        let session_index = self.trials[study].session_index;
        let is_test = |trial: &Trial| {
            trial.session_index == session_index
                && trial.get("item") == Some(item)
                && trial.is_scored()
        };
        (study + 1..self.trials.len()).find(|&later| is_test(&self.trials[later]))
    }

    /// How often someone would be right who always gave the commonest answer; a half, unless
    /// different answers are stated.
    pub fn chance(&self, trials: impl Iterator<Item = usize>) -> f64 {
        let mut counts: HashMap<&str, usize> = HashMap::new();
        for trial in trials {
            if let Some(answer) = self.trials[trial].get("answer") {
                *counts.entry(answer).or_default() += 1;
            }
        }
        let total: usize = counts.values().sum();
        match counts.values().max() {
            Some(&commonest) if counts.len() > 1 => commonest as f64 / total as f64,
            _ => 0.5,
        }
    }
}

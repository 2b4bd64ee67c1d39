//! A trial: its row of cells, and where its events are in a recording.

use thetaloop_engine::plan::is_practice;
use thetaloop_formats::tsv::MISSING;
use thetaloop_stats::Drive;

use crate::offline::analyses::tables::{Row, cell_of, words};

/// How likely an event is to be what its trial is about, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Prominence {
    RestOrResponse,
    /// A step that a response ends.
    Prompt,
    Stimulus,
    /// A step that sends a marker.
    Marked,
    /// A step that waited on the brain.
    Triggered,
}

/// A step or a response of a trial.
pub struct Event {
    pub name: String,
    /// The event is `after_s` later than this sample of the recording.
    pub sample: f64,
    pub after_s: f64,
    pub prominence: Prominence,
    /// Its flicker or modulated sound.
    pub drive: Option<Drive>,
}

/// A row of a session's trials.tsv, or of another program's table.
pub struct Trial {
    pub cells: Row,
    /// Its row in another program's table, for messages. `None` for a session's trial.
    pub place: Option<String>,
    /// Which of the participant's sessions or tables it is from. Items are numbered within one.
    pub session_index: usize,
    /// Index into the participant's runs.
    pub run: usize,
    pub events: Vec<Event>,
    /// Whether it passes the filters.
    pub is_chosen: bool,
}

impl Trial {
    /// `None` if the value is missing.
    pub fn get(&self, column: &str) -> Option<&str> {
        cell_of(&self.cells, column)
    }

    /// Like `get`, for numbers and outcomes, where more words stand for a missing value.
    pub(super) fn value(&self, column: &str) -> Option<&str> {
        self.get(column).filter(|cell| !words::is_missing(cell))
    }

    pub(super) fn has_column(&self, column: &str) -> bool {
        self.cells.iter().any(|(name, _)| name == column)
    }

    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|(name, _)| name.as_str())
    }

    pub fn is_from_table(&self) -> bool {
        self.place.is_some()
    }

    pub fn is_scored(&self) -> bool {
        self.value("correct").is_some()
    }

    /// A session's values are exact. A table's may be spelt in any way that `words::key` allows.
    pub(super) fn matches(&self, column: &str, value: &str) -> bool {
        let cell = self.get(column).unwrap_or(MISSING);
        cell == value || (self.is_from_table() && words::key(cell) == words::key(value))
    }

    pub(super) fn is_practice(&self) -> bool {
        is_practice(self.part())
            || (self.is_from_table() && is_practice(&self.part().to_lowercase()))
    }

    pub fn part(&self) -> &str {
        self.get("part").unwrap_or("all")
    }

    /// The event that has this name; or with no name, the last of the most prominent.
    pub fn event(&self, name: Option<&str>) -> Option<&Event> {
        let mut events = self.events.iter();
        match name {
            Some(name) => events.find(|event| event.name == name),
            None => events
                .filter(|event| event.prominence > Prominence::RestOrResponse)
                .max_by_key(|event| event.prominence),
        }
    }

    /// The first event that is marked, or else the first that is not rest.
    pub fn first_stimulus(&self) -> Option<&Event> {
        let first_from = |min: Prominence| self.events.iter().find(|event| event.prominence >= min);
        first_from(Prominence::Marked).or_else(|| first_from(Prominence::Prompt))
    }
}

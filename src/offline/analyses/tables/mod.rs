//! Tables of results from other programs, put into the terms of trials.tsv: its columns, one
//! spelling of each value, and seconds. Whatever is assumed on the way becomes a note. Start at
//! `TableOptions::read`.

mod columns;
mod programs;
mod spelling;
mod times;
pub mod words;

use std::path::{Path, PathBuf};

use thetaloop_formats::table::read_cells;
use thetaloop_formats::tsv::MISSING;
use thetaloop_signal::error::Result;

use crate::session::StoredSession;
use programs::Program;

pub use columns::{Mapping, is_mappable, mapping_advice, parse_mapping};
pub use times::{Plausible, StatedUnit, check_times, parse_unit};

/// How to read another program's tables.
pub struct TableOptions {
    pub mappings: Vec<Mapping>,
    pub units: Vec<StatedUnit>,
    /// More values of `response` that mean that no answer was given.
    pub no_answer: Vec<String>,
}

/// Each cell with its column's name.
pub type Row = Vec<(String, String)>;

/// The cell in that column, or `None` if it is missing.
pub fn cell_of<'a>(row: &'a Row, column: &str) -> Option<&'a str> {
    let (_, cell) = row.iter().find(|(name, _)| name == column)?;
    let is_missing = ["", MISSING, "na", "nan"]
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word));
    if is_missing { None } else { Some(cell) }
}

/// The columns that an analysis's own flags name.
#[derive(Default)]
pub struct NamedColumns<'a> {
    /// Columns of categories, such as conditions.
    pub labels: &'a [String],
    /// The column of times that is analysed.
    pub time: Option<&'a str>,
}

/// A trial in a table.
#[derive(Clone)]
pub struct TableRow {
    pub cells: Row,
    /// Its number and its file, for messages.
    pub place: String,
    /// Whether its file is in the folder of a simulated session.
    pub is_simulated: bool,
}

impl TableRow {
    pub fn get(&self, column: &str) -> Option<&str> {
        cell_of(&self.cells, column)
    }

    /// The cell as it was written, even if that is a word for a missing value.
    pub fn written(&self, column: &str) -> &str {
        self.cells
            .iter()
            .find(|(name, _)| name == column)
            .map_or("", |(_, cell)| cell)
    }

    fn set(&mut self, column: &str, value: String) {
        match self.cells.iter_mut().find(|(name, _)| name == column) {
            Some((_, cell)) => *cell = value,
            None => self.cells.push((column.into(), value)),
        }
    }
}

/// A table of trials. It has at least one row, and all its rows have the same columns.
pub struct Table {
    pub path: PathBuf,
    pub rows: Vec<TableRow>,
}

impl Table {
    fn columns(&self) -> impl Iterator<Item = &str> {
        self.rows[0].cells.iter().map(|(name, _)| name.as_str())
    }

    fn has(&self, column: &str) -> bool {
        self.columns().any(|name| name == column)
    }

    fn has_values(&self, column: &str) -> bool {
        self.rows.iter().any(|row| row.get(column).is_some())
    }

    /// Whether each row names its participant.
    pub fn has_subjects(&self) -> bool {
        self.has_values("subject")
    }
}

impl TableOptions {
    pub fn maps_or_converts(&self) -> bool {
        !self.mappings.is_empty() || !self.units.is_empty()
    }

    pub fn read(
        &self,
        path: &Path,
        named: &NamedColumns<'_>,
        notes: &mut Vec<String>,
    ) -> Result<Table> {
        let mut table = Table {
            path: path.into(),
            rows: Vec::new(),
        };
        let folder = std::path::absolute(path)
            .unwrap_or_default()
            .with_file_name("");
        let is_simulated = StoredSession::open(&folder).is_ok_and(|session| session.is_simulated());
        for (number, cells) in read_cells(path, notes)? {
            let place = format!("row {number} of {}", path.display());
            table.rows.push(TableRow {
                cells,
                place,
                is_simulated,
            });
        }
        let program = Program::of(&table);
        let mut mappings = self.mappings.clone();
        if let Some(program) = program {
            mappings.extend(program.mappings(&table, &self.mappings, notes));
        }
        columns::apply(&mut table, &mappings, notes)?;
        let mut units = self.units.clone();
        if let Some(program) = program {
            program.tidy(&mut table, notes);
            if program.has_milliseconds(&table) && !times::is_stated(&units, &mappings) {
                units.push(StatedUnit::milliseconds("response_time"));
                notes.push("its response times are read as milliseconds".into());
            }
        }
        times::convert(&mut table, &units, &mappings, named.time, notes)?;
        self.score_timeouts(&mut table, notes);
        Ok(table)
    }

    /// Some programs leave `correct` empty, or put a word there, when time runs out. Leaving those
    /// trials out would raise the rates of whoever answered least.
    fn score_timeouts(&self, table: &mut Table, notes: &mut Vec<String>) {
        if !table.has("correct") {
            return;
        }
        let is_timeout =
            |cell: &str| words::is_timeout(cell) || words::is_among(cell, &self.no_answer);
        let mut has_scored = false;
        for row in &mut table.rows {
            let correct = row.written("correct");
            let has_answer = row.get("answer").is_some_and(|answer| !is_timeout(answer));
            let is_unscored =
                words::is_missing(correct) && has_answer && is_timeout(row.written("response"));
            if is_unscored || (is_timeout(correct) && words::yes_or_no(correct).is_none()) {
                row.set("correct", "0".into());
                has_scored = true;
            }
        }
        if has_scored {
            notes.push(
                "trials that timed out have no 1 or 0 in `correct`, and count as wrong".into(),
            );
        }
    }
}

/// Gives each value one spelling. Call it with all the tables, since each participant's file may
/// spell a value in its own way.
pub fn unify_spelling(tables: &mut [Table], named: &NamedColumns<'_>, notes: &mut Vec<String>) {
    // An answer and a response are compared with each other.
    spelling::unify(tables, &["answer", "response"], notes);
    let usual = ["subject", "session", "part", "condition", "item"];
    let more = named
        .labels
        .iter()
        .map(String::as_str)
        .filter(|&column| !["answer", "response"].contains(&column));
    for column in usual.into_iter().chain(more) {
        spelling::unify(tables, &[column], notes);
    }
}

//! Finds the slips in a trial table that a participant would meet: blank cells, error codes and
//! doubled items.
//!
//! A blank or a repeat may be meant, so each gives a warning. Only cells that a step really uses
//! are judged.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use thetaloop_formats::table::marks_missing;
use thetaloop_signal::error::{Result, first_few};

use super::Row;
use super::scope::{Scope, names_in};
use crate::config::tree::{Node, Value};

/// The keys of a step whose values reach the participant, the recording or the score, and what the
/// step does with each.
const USES: [(&str, &str); 5] = [
    ("show", "shows"),
    ("play", "plays"),
    ("marker", "marks"),
    ("respond", "scores"),
    ("train", "pulses with"),
];
/// The keys under `USES` that hold a stimulus itself.
const STIMULUS_KEYS: [&str; 5] = ["text", "picture", "film", "sound", "play"];
const SPREADSHEET_ERRORS: [&str; 9] = [
    "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!",
];
/// A column is taken for one of unique items if it has at least this many rows for each repeat.
const MIN_ROWS_PER_REPEAT: usize = 4;
const MAX_ROWS_NAMED: usize = 8;

/// The keys under `USES` that are switches, for which a blank means "no".
const SWITCH_KEYS: [&str; 7] = [
    "grey",
    "ends_step",
    "personal_lag",
    "several",
    "hue_deg",
    "peak_of",
    "phase_of",
];

/// One column of one table.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Column {
    table: String,
    name: String,
}

/// What has been found in the cells that steps use.
#[derive(Default)]
pub struct CellChecks {
    /// The rows of each column that share a slip, by what is said of it.
    slips: BTreeMap<(Column, String), BTreeSet<usize>>,
    /// What each row presents, in the columns of stimuli.
    stimuli: BTreeMap<Column, BTreeMap<usize, String>>,
}

impl CellChecks {
    /// `step` still has its `$names`.
    pub fn check_step(&mut self, step: &Node, scope: &Scope<'_>) -> Result<()> {
        for (key, verb) in USES {
            if let Some(node) = step.any_fields()?.get(key) {
                self.check_within(node, verb, scope)?;
            }
        }
        Ok(())
    }

    fn check_within(&mut self, node: &Node, verb: &str, scope: &Scope<'_>) -> Result<()> {
        match &node.value {
            Value::List(inner) | Value::Table(inner) => {
                for node in inner {
                    self.check_within(node, verb, scope)?;
                }
            }
            Value::Text(text) if !SWITCH_KEYS.contains(&&*node.key) => {
                let is_stimulus = STIMULUS_KEYS.contains(&&*node.key);
                for name in names_in(text) {
                    if let Some(cell) = scope.find(name) {
                        self.check_cell(cell, verb, is_stimulus)?;
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn check_cell(&mut self, cell: &Node, verb: &str, is_stimulus: bool) -> Result<()> {
        let Some((row, column)) = position(cell) else {
            return Ok(());
        };
        let text = cell.cell();
        if SPREADSHEET_ERRORS.contains(&text.as_str()) {
            return Err(cell.error(
                format!("a step {verb} this cell, which holds the spreadsheet error {text}"),
                "mend its formula, and save the table again",
            ));
        }
        if let Some(slip) = describe_slip(&text) {
            let outcome = if verb == "scores" {
                "takes its answer or keys from"
            } else {
                verb
            };
            self.slips
                .entry((column, format!("{slip}, and a step {outcome} it")))
                .or_default()
                .insert(row);
        } else if is_stimulus {
            self.stimuli.entry(column).or_default().insert(row, text);
        }
        Ok(())
    }

    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        for ((Column { table, name }, slip), rows) in &self.slips {
            let rows: Vec<String> = rows.iter().map(|row| format!("row {row}")).collect();
            notes.push(format!(
                "in {table}, {}, column `{name}` {slip}",
                first_few(&rows, MAX_ROWS_NAMED)
            ));
        }
        for (column, cells) in &self.stimuli {
            let repeats = find_repeats(cells.iter().map(|(row, text)| (*row, text.clone())));
            let holds_unique_items = repeats.len() * MIN_ROWS_PER_REPEAT <= cells.len();
            // `note_doubled_items` checks the column `item`.
            if column.name != "item"
                && holds_unique_items
                && let Some(note) = describe_repeats(column, &repeats)
            {
                notes.push(note);
            }
        }
        notes
    }
}

/// The cell's row and column, if it is in a table.
fn position(cell: &Node) -> Option<(usize, Column)> {
    let (table, row, column) = cell.place.in_table()?;
    let column = Column {
        table: table.into(),
        name: column.into(),
    };
    Some((row, column))
}

fn describe_slip(text: &str) -> Option<String> {
    let formula = text.strip_prefix('=').unwrap_or("");
    if text.is_empty() {
        Some("is blank".into())
    } else if marks_missing(text) {
        Some(format!("has \"{text}\", the mark of a missing value"))
    } else if formula.len() > 1 && formula.starts_with(|c: char| c.is_ascii_uppercase() || c == '"')
    {
        Some("has a formula in place of its value".into())
    } else if text.contains(|c: char| c.is_control() && !c.is_whitespace()) {
        Some("has a control character".into())
    } else if text.contains(char::REPLACEMENT_CHARACTER)
        || text.contains("Ã©")
        || text.contains("â€")
    {
        Some("has letters that were garbled by a wrong encoding".into())
    } else {
        None
    }
}

/// Describes each row that repeats the value of an earlier one.
fn find_repeats(cells: impl Iterator<Item = (usize, String)>) -> Vec<String> {
    let mut first_rows = HashMap::new();
    let mut repeats = Vec::new();
    for (row, text) in cells.filter(|(_, text)| !text.is_empty()) {
        let first = *first_rows.entry(text.clone()).or_insert(row);
        if first != row {
            repeats.push(format!("\"{text}\" in row {first} and row {row}"));
        }
    }
    repeats
}

fn describe_repeats(column: &Column, repeats: &[String]) -> Option<String> {
    if repeats.is_empty() {
        return None;
    }
    let Column { table, name } = column;
    let listed = first_few(repeats, MAX_ROWS_NAMED);
    Some(format!(
        "in {table}, column `{name}` has an item twice: {listed}"
    ))
}

/// A trial is joined to its test by `item`, so a block should have each once.
pub fn note_doubled_items(block: &[Row]) -> Option<String> {
    let items: Vec<&Node> = block
        .iter()
        .flatten()
        .filter(|cell| &*cell.key == "item")
        .collect();
    let (_, column) = position(items.first()?)?;
    let mut cells = Vec::new();
    for item in items {
        if let Some((row, _)) = position(item) {
            cells.push((row, item.cell()));
        }
    }
    let repeats = find_repeats(cells.into_iter());
    describe_repeats(&column, &repeats)
}

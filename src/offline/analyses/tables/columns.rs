//! Which of a table's columns is which of ours.

use std::collections::{HashMap, HashSet};

use thetaloop_formats::table::column_name;
use thetaloop_signal::error::{Error, Result, suggest};

use super::words::{is_missing, key};
use super::{Table, TableRow};

/// The columns that analyses read by name.
const OURS: [&str; 20] = [
    "subject",
    "session",
    "part",
    "trial",
    "item",
    "condition",
    "answer",
    "response",
    "response_time",
    "correct",
    "later_correct",
    "onset",
    "sample",
    "lag_s",
    "source",
    "confidence_response",
    "frequency_hz",
    "visual_offset_deg",
    "auditory_offset_deg",
    "sound_lag_ms",
];
const SUBJECT_WORDS: [&str; 16] = [
    "subject",
    "participant",
    "subj",
    "sub",
    "sbj",
    "ppt",
    "ppn",
    "pp",
    "pid",
    "sid",
    "person",
    "patient",
    "observer",
    "proband",
    "vp",
    "prolificpid",
];
const SESSION_WORDS: [&str; 5] = ["session", "sess", "ses", "visit", "day"];
/// What may follow such a word, as in `subject_nr`.
const ID_ENDINGS: [&str; 9] = ["", "s", "id", "nr", "no", "num", "number", "code", "name"];
/// The names that other programs give our columns. They are only proposed: a file can have several
/// keyboards.
const LIKELY_NAMES: [(&str, &[&str]); 4] = [
    ("correct", &["corr", "acc", "accuracy", "iscorrect"]),
    (
        "answer",
        &[
            "corrans",
            "correctanswer",
            "correctresponse",
            "correctkey",
            "cresp",
            "oldnew",
        ],
    ),
    ("response", &["keys", "key", "resp", "keypress"]),
    (
        "response_time",
        &[
            "rt",
            "rts",
            "rtms",
            "reactiontime",
            "responsetimes",
            "responsetimems",
            "latency",
        ],
    ),
];

/// Says that the table's column `theirs` is to be read as `ours`.
#[derive(Clone)]
pub struct Mapping {
    pub ours: String,
    pub theirs: String,
}

pub fn is_mappable(column: &str) -> bool {
    OURS.contains(&column)
}

/// Parses `OURS=THEIRS`.
pub fn parse_mapping(written: &str) -> std::result::Result<Mapping, String> {
    let (ours, theirs) = written
        .split_once('=')
        .ok_or("write it as OURS=THEIRS, such as correct=key_resp.corr")?;
    let ours = column_name(ours);
    if !is_mappable(&ours) {
        return Err(format!(
            "thetaloop's name for the column comes first; {}",
            suggest(&ours, OURS)
        ));
    }
    Ok(Mapping {
        ours,
        theirs: column_name(theirs),
    })
}

fn letters(name: &str) -> String {
    name.chars()
        .filter(|character| character.is_alphanumeric())
        .collect()
}

fn is_named_by(words: &[&str], column: &str) -> bool {
    let name = letters(column);
    words
        .iter()
        .filter_map(|word| name.strip_prefix(word))
        .any(|ending| ID_ENDINGS.contains(&ending))
}

/// The `--column` flags that would probably supply those of our columns that are not among
/// `columns`.
pub fn mapping_advice(columns: &[&str]) -> Vec<(&'static str, String)> {
    let mut flags = Vec::new();
    for (ours, likely) in LIKELY_NAMES {
        if columns.contains(&ours) {
            continue;
        }
        let is_likely = |column: &&&str| {
            let last_part = letters(column.rsplit('.').next().unwrap_or(column));
            last_part == letters(ours) || likely.contains(&last_part.as_str())
        };
        // Where there are several, the instructions' keyboard tends to come before the trials'.
        if let Some(theirs) = columns.iter().rfind(is_likely) {
            let is_plain = theirs
                .chars()
                .all(|character| character.is_alphanumeric() || "._-".contains(character));
            let quote = if is_plain { "" } else { "\"" };
            flags.push((ours, format!("--column {quote}{ours}={theirs}{quote}")));
        }
    }
    flags
}

/// Gives the table our names for its columns. They are copied, not renamed, so that `--by` and
/// `--where` can still use the table's own names.
pub fn apply(table: &mut Table, mappings: &[Mapping], notes: &mut Vec<String>) -> Result<()> {
    if let Some(Mapping { ours, theirs }) =
        mappings.iter().find(|mapping| !table.has(&mapping.theirs))
    {
        let cause = format!(
            "{} has no column `{theirs}`, for --column {ours}={theirs}",
            table.path.display()
        );
        return Err(Error::input(cause, suggest(theirs, table.columns())));
    }
    for row in &mut table.rows {
        // All are read before any is written, so that two columns can change places.
        let values: Vec<String> = mappings
            .iter()
            .map(|mapping| row.written(&mapping.theirs).into())
            .collect();
        for (mapping, value) in mappings.iter().zip(values) {
            row.set(&mapping.ours, value);
        }
    }
    if !table.has_subjects()
        && let Some(theirs) = subject_column(table)?
    {
        adopt(table, "subject", &theirs, notes);
    }
    let session = table
        .columns()
        .find(|column| is_named_by(&SESSION_WORDS, column))
        .map(String::from);
    if !table.has("session")
        && let Some(theirs) = session
    {
        adopt(table, "session", &theirs, notes);
    }
    drop_empty_trials(table, notes);
    check_subjects(table)
}

/// A task that makes its table beforehand leaves rows for the trials that it never ran. They name
/// nobody, and have few cells, none of which is one of ours.
fn drop_empty_trials(table: &mut Table, notes: &mut Vec<String>) {
    const MAX_SHARE_FILLED: f64 = 0.25;
    let is_empty = |row: &TableRow| {
        let filled = || row.cells.iter().filter(|(_, cell)| !is_missing(cell));
        filled().all(|(name, _)| !is_mappable(name))
            && filled().count() as f64 <= MAX_SHARE_FILLED * row.cells.len() as f64
    };
    if !table.has_subjects() || table.rows.iter().all(is_empty) {
        return;
    }
    let empty: Vec<TableRow> = table.rows.extract_if(.., |row| is_empty(row)).collect();
    if let Some(first) = empty.first() {
        notes.push(format!(
            "rows with no participant, no outcome and little else are left out: {}, from {}",
            empty.len(),
            first.place
        ));
    }
}

fn adopt(table: &mut Table, ours: &str, theirs: &str, notes: &mut Vec<String>) {
    for row in &mut table.rows {
        row.set(ours, row.written(theirs).into());
    }
    notes.push(format!("the column `{theirs}` is read as `{ours}`"));
}

/// For each row, the first row that has the same value. Two columns that divide the rows alike give
/// the same.
fn groups(table: &Table, column: &str) -> Vec<usize> {
    let mut firsts = HashMap::new();
    table
        .rows
        .iter()
        .enumerate()
        .map(|(index, row)| *firsts.entry(key(row.written(column))).or_insert(index))
        .collect()
}

/// Whether each value has one unbroken run of rows, as a participant has and an item or a trial has
/// not.
fn comes_in_runs(table: &Table, column: &str) -> bool {
    const MIN_MEAN_ROWS: usize = 4;
    let groups = groups(table, column);
    let runs = groups.chunk_by(|a, b| a == b).count();
    runs == groups.iter().collect::<HashSet<_>>().len() && runs * MIN_MEAN_ROWS <= groups.len()
}

/// The column that names the participant, if one seems to.
fn subject_column(table: &Table) -> Result<Option<String>> {
    let filled = || table.columns().filter(|column| table.has_values(column));
    let mut candidates: Vec<&str> = filled()
        .filter(|column| is_named_by(&SUBJECT_WORDS, column))
        .collect();
    if candidates.is_empty() {
        candidates
            .extend(filled().filter(|&column| column == "id" && comes_in_runs(table, column)));
    }
    let Some(&first) = candidates.first() else {
        return Ok(None);
    };
    if let Some(other) = candidates
        .iter()
        .find(|other| groups(table, other) != groups(table, first))
    {
        return Err(Error::input(
            format!(
                "in {}, both `{first}` and `{other}` may name the participant, and they differ",
                table.path.display()
            ),
            format!("choose with --column subject={first} or --column subject={other}"),
        ));
    }
    Ok(Some(first.into()))
}

/// Rows with no name would be pooled into a participant who does not exist. "NA" and "Nan" can be
/// names.
fn check_subjects(table: &Table) -> Result<()> {
    let is_nameless =
        |cell: &str| is_missing(cell) && !cell.eq_ignore_ascii_case("na") && cell != "Nan";
    match table
        .rows
        .iter()
        .find(|row| is_nameless(row.written("subject")))
    {
        Some(row) if table.has_subjects() => Err(Error::input(
            format!("{} names no participant, though other rows do", row.place),
            "fill in the participant on every row, or take out rows that are not trials",
        )),
        _ => Ok(()),
    }
}

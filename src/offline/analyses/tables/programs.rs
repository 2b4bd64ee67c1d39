//! Knows the files of PsychoPy, OpenSesame, jsPsych and E-Prime by their columns, and says which of
//! those are ours.

use std::collections::HashSet;

use thetaloop_formats::text::decimal;

use super::Table;
use super::columns::Mapping;
use super::words::{is_missing, key};

/// No median response takes this many seconds, or as few milliseconds.
const MIN_MEDIAN_MS: f64 = 20.0;
/// What people call the right answer, in their own tables of conditions.
const ANSWER_NAMES: [&str; 8] = [
    "corrans",
    "correct_response",
    "correctans",
    "correct_answer",
    "correctanswer",
    "corr_ans",
    "correct_key",
    "correctkey",
];

/// A program that runs experiments.
#[derive(Clone, Copy, PartialEq)]
pub enum Program {
    PsychoPy,
    OpenSesame,
    JsPsych,
    EPrime,
}

/// The part of a name such as `probe.acc[trial]` before its last dot, and the word after.
fn split_name(column: &str) -> Option<(&str, &str)> {
    column.split('[').next()?.rsplit_once('.')
}

fn has_property(table: &Table, wanted: &str) -> bool {
    table
        .columns()
        .filter_map(split_name)
        .any(|(_, property)| property == wanted)
}

impl Program {
    pub fn of(table: &Table) -> Option<Self> {
        let has_any = |columns: &[&str]| columns.iter().any(|column| table.has(column));
        if table.has("psychopyversion")
            || has_property(table, "thisrepn")
            || has_property(table, "corr")
        {
            Some(Self::PsychoPy)
        } else if has_any(&[
            "opensesame_version",
            "opensesame_codename",
            "subject_parity",
        ]) || (table.has("subject_nr")
            && table.columns().any(|column| column.starts_with("count_")))
        {
            Some(Self::OpenSesame)
        } else if table.has("trial_type")
            && has_any(&["time_elapsed", "internal_node_id", "trial_index"])
        {
            Some(Self::JsPsych)
        } else if has_property(table, "acc") && has_property(table, "rt") {
            Some(Self::EPrime)
        } else {
            None
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::PsychoPy => "PsychoPy",
            Self::OpenSesame => "OpenSesame",
            Self::JsPsych => "jsPsych",
            Self::EPrime => "E-Prime",
        }
    }

    /// The mappings that the user's own and the table's columns leave to be made. They are noted.
    pub fn mappings(
        self,
        table: &Table,
        stated: &[Mapping],
        notes: &mut Vec<String>,
    ) -> Vec<Mapping> {
        let mut found: Vec<(&str, String)> = Vec::new();
        match self {
            Self::PsychoPy => {
                let properties = [
                    ("correct", "corr"),
                    ("response", "keys"),
                    ("response", "clicked_name"),
                    ("response_time", "rt"),
                ];
                found = self.component_columns(table, stated, &properties, notes);
            }
            Self::EPrime => {
                let properties = [
                    ("correct", "acc"),
                    ("response", "resp"),
                    ("response_time", "rt"),
                    ("answer", "cresp"),
                ];
                found = self.component_columns(table, stated, &properties, notes);
            }
            Self::JsPsych => {
                let names = [
                    ("response_time", "rt"),
                    ("response", "key_press"),
                    ("response", "button_pressed"),
                ];
                found.extend(names.map(|(ours, theirs)| (ours, theirs.into())));
            }
            Self::OpenSesame => {}
        }
        found.extend(ANSWER_NAMES.map(|name| ("answer", name.into())));

        let mut mappings: Vec<Mapping> = Vec::new();
        for (ours, theirs) in found {
            let is_mapped = stated
                .iter()
                .chain(&mappings)
                .any(|mapping| mapping.ours == ours);
            if !is_mapped && !table.has(ours) && table.has_values(&theirs) {
                mappings.push(Mapping {
                    ours: ours.into(),
                    theirs,
                });
            }
        }
        let mut note = format!("a table is from {}", self.name());
        for (index, Mapping { ours, theirs }) in mappings.iter().enumerate() {
            note += if index == 0 {
                ", so it is read with"
            } else {
                ""
            };
            note += &format!(" --column {ours}={theirs}");
        }
        notes.push(note);
        mappings
    }

    /// The columns of the keyboard or slide that took the trials' answers. The first of `properties`
    /// is its score. A file can have several, such as for practice.
    fn component_columns(
        self,
        table: &Table,
        stated: &[Mapping],
        properties: &[(&'static str, &str)],
        notes: &mut Vec<String>,
    ) -> Vec<(&'static str, String)> {
        let column_of = |component: &str, property: &str| {
            table
                .columns()
                .find(|column| split_name(column) == Some((component, property)))
        };
        // What is logged once is repeated on every row, so rows are no guide.
        let answer_count = |component: &str| {
            let times = column_of(component, "rt").unwrap_or("");
            table
                .rows
                .iter()
                .filter_map(|row| row.get(times))
                .collect::<HashSet<_>>()
                .len()
        };
        let mut scored = Vec::new();
        for column in table.columns().filter(|column| table.has_values(column)) {
            if let Some((component, property)) = split_name(column)
                && property == properties[0].1
            {
                scored.push(component);
            }
        }
        let named = stated
            .iter()
            .filter_map(|mapping| split_name(&mapping.theirs));
        let named = named
            .map(|(component, _)| component)
            .find(|name| scored.contains(name));
        let likeliest = scored
            .iter()
            .copied()
            .max_by_key(|component| (!is_practice(component), answer_count(component)));
        let Some(chosen) = named.or(likeliest) else {
            return Vec::new();
        };
        scored.retain(|&other| other != chosen && answer_count(other) > 1);
        if named.is_none()
            && let Some(other) = scored.first()
        {
            notes.push(format!(
                "{} also scored answers in {}, which are left out; to use those, add --column correct={}",
                self.name(),
                scored.join(" and "),
                column_of(other, properties[0].1).unwrap_or(other)
            ));
        }
        properties
            .iter()
            .filter_map(|&(ours, property)| Some((ours, column_of(chosen, property)?.into())))
            .collect()
    }

    /// Puts the program's habits into our terms, once the table has our columns.
    pub fn tidy(self, table: &mut Table, notes: &mut Vec<String>) {
        let has_parts = table.has("part");
        let mut has_practice = false;
        for row in &mut table.rows {
            match self {
                Self::PsychoPy => {
                    for column in ["response", "response_time"] {
                        if let Some(first) = first_of_list(row.written(column)) {
                            row.set(column, first);
                        }
                    }
                }
                // A timeout has the deadline for its time.
                Self::OpenSesame if row.written("response") == "None" => {
                    row.set("response_time", String::new());
                }
                _ => {}
            }
            let is_practice = !has_parts
                && row
                    .cells
                    .iter()
                    .any(|(name, cell)| marks_practice(name, cell));
            has_practice |= is_practice;
            if is_practice {
                row.set("part", "practice".into());
            }
        }
        if has_practice {
            for row in table
                .rows
                .iter_mut()
                .filter(|row| row.written("part").is_empty())
            {
                row.set("part", "all".into());
            }
            notes.push("rows that are marked as practice are left out; --where part=practice,all keeps them".into());
        }
    }

    /// Whether the table's response times are in this program's milliseconds. Someone may have
    /// converted them.
    pub fn has_milliseconds(self, table: &Table) -> bool {
        let times = table
            .rows
            .iter()
            .filter_map(|row| decimal(row.written("response_time")));
        let (long, short): (Vec<f64>, Vec<f64>) = times
            .filter(|&time| time > 0.0)
            .partition(|&time| time > MIN_MEDIAN_MS);
        self != Self::PsychoPy && long.len() > short.len()
    }
}

fn is_practice(name: &str) -> bool {
    name.to_lowercase().starts_with("prac")
}

/// As OpenSesame's `practice`, a loop of PsychoPy's, a procedure of E-Prime's, or a jsPsych script's own
/// column does.
fn marks_practice(column: &str, cell: &str) -> bool {
    let name = column.split('[').next().unwrap_or(column);
    match split_name(column) {
        Some((component, "thisn")) => is_practice(component) && !is_missing(cell),
        Some(_) => false,
        None if name == "practice" => ["yes", "true", "1"].contains(&key(cell).as_str()),
        None => {
            ["procedure", "running", "task", "phase", "block"].contains(&name) && is_practice(cell)
        }
    }
}

/// The first item of a cell such as `['f', 'j']`, which a keyboard that stores all keys writes.
fn first_of_list(cell: &str) -> Option<String> {
    let first = cell
        .strip_prefix('[')?
        .strip_suffix(']')?
        .split(", ")
        .next()?;
    Some(first.trim_matches(['\'', '"']).into())
}

//! A run's events for BIDS: on the data's own clock, with what became of each trial, and with
//! nothing that is private.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};
use thetaloop_formats::tsv::{self, MISSING, TsvRow, number};
use thetaloop_signal::error::Result;

use super::Options;
use super::alignment::Alignment;
use super::names::Fingerprints;
use crate::session::{GAP_NOTICE_S, Part, StoredSession, event_meanings, trials_of};

/// This column is left out, because it tells when the computer was started.
const PRIVATE: &str = "lsl_time";
/// Times on the same clock as the onset, which must move with it.
const MEASURED: [&str; 3] = ["measured_onset", "measured_sound", "measured_trigger"];
/// BIDS gives these a meaning of its own, which a protocol's column need not have.
const RESERVED: [&str; 4] = ["value", "stim_file", "channel", "HED"];
/// The columns that are added from the table of trials, each with its description.
const LATER: [(&str, &str); 3] = [
    (
        "later_response",
        "The answer in the next scored trial with the same item.",
    ),
    (
        "later_response_time",
        "How long that answer took, in seconds.",
    ),
    ("later_correct", "1 if that answer was right, 0 if not."),
];

fn exported_name(column: &str) -> String {
    if RESERVED.contains(&column) {
        format!("protocol_{column}")
    } else {
        column.into()
    }
}

/// A path can have a person's name in it. Its last two parts say which file, and of what category.
fn without_folders(word: &str, stimuli: &HashSet<&str>) -> String {
    let has_drive = matches!(word.as_bytes(), [_, b':', b'/' | b'\\', ..]);
    let is_path = word.starts_with(['/', '\\']) || has_drive || stimuli.contains(word);
    let parts: Vec<&str> = word.split(['/', '\\']).collect();
    if is_path && parts.len() > 2 {
        parts[parts.len() - 2..].join("/")
    } else {
        word.into()
    }
}

struct ExportedRow {
    /// The onset as written in the first cell; infinite if it is missing.
    onset_s: f64,
    /// The onset on the log's clock, which breaks ties.
    logged_s: f64,
    cells: Vec<String>,
}

/// A run's events.tsv, as it is gathered.
struct EventsTable<'a> {
    columns: Vec<&'a str>,
    alignment: &'a Alignment,
    rows: Vec<ExportedRow>,
}

impl<'a> EventsTable<'a> {
    fn new(part: &'a Part, alignment: &'a Alignment) -> Self {
        let mut columns: Vec<&str> = part.events.header.iter().map(String::as_str).collect();
        columns.retain(|&name| name != PRIVATE);
        columns.extend(LATER.map(|(name, _)| name));
        Self {
            columns,
            alignment,
            rows: Vec::new(),
        }
    }

    /// Adds a row that starts `early_s` before `row`, though not before the data do. `other_cell`
    /// fills the columns that hold no time.
    fn add(&mut self, row: TsvRow<'_>, early_s: f64, other_cell: impl Fn(&str) -> String) {
        let position = self.alignment.position(row);
        let logged_s = row.number("onset");
        let onset_s = position
            .onset_s
            .map(|onset_s| onset_s - early_s.min(onset_s.max(0.0)));
        let sample = if early_s == 0.0 {
            position.sample
        } else {
            None
        };
        let aligned_s = |column: &str| Some(row.number(column)? - logged_s? + onset_s?);
        let mut cells = Vec::new();
        for &column in &self.columns {
            cells.push(match column {
                "onset" => number(onset_s, 6),
                "sample" => number(sample, 0),
                _ if MEASURED.contains(&column) => number(aligned_s(column), 6),
                _ => other_cell(column),
            });
        }
        self.rows.push(ExportedRow {
            onset_s: cells[0].parse().unwrap_or(f64::INFINITY),
            logged_s: logged_s.unwrap_or(0.0) - early_s,
            cells,
        });
    }

    /// Adds a row that lasts for `duration_s` up to the incident.
    fn add_incident(&mut self, row: TsvRow<'_>, trial_type: &str, duration_s: f64, text: &str) {
        self.add(row, duration_s, |column| match column {
            "duration" => duration_s.to_string(),
            "trial_type" => trial_type.into(),
            "stimulus" => text.into(),
            _ => MISSING.into(),
        });
    }

    fn into_text(mut self) -> String {
        self.rows.sort_by(|a, b| {
            let by_onset = a.onset_s.total_cmp(&b.onset_s);
            by_onset.then(a.logged_s.total_cmp(&b.logged_s))
        });
        let mut text = tsv::line(self.columns.iter().map(|column| exported_name(column)));
        for row in self.rows {
            text += &tsv::line(row.cells);
        }
        text
    }
}

/// The text of a part's events.tsv.
pub fn table(
    part: &Part,
    stored: &StoredSession,
    alignment: &Alignment,
    options: &Options,
) -> Result<String> {
    let plan = part.plan()?;
    let stimuli: HashSet<&str> = plan
        .assets
        .iter()
        .map(|asset| asset.name.as_str())
        .collect();
    let trials = trials_of(&plan, &stored.events());
    let trials: HashMap<&str, TsvRow<'_>> =
        trials.rows().map(|row| (row.get("trial"), row)).collect();

    // What was typed may look like a path, and must stay as it is.
    let takes_typing = plan.response_rules().any(|rule| rule.is_typed());
    let mut table = EventsTable::new(part, alignment);
    for row in part.events.rows() {
        let trial = trials.get(row.get("trial"));
        table.add(row, 0.0, |column| {
            let is_from_trial = LATER.iter().any(|(name, _)| *name == column);
            let cell = if is_from_trial {
                trial.map_or(MISSING, |trial| trial.get(column))
            } else {
                row.get(column)
            };
            if takes_typing && ["response", "later_response"].contains(&column) {
                return cell.into();
            }
            tsv::list(cell.split('|').map(|word| without_folders(word, &stimuli)))
        });
    }
    for row in part.incidents()?.rows() {
        match row.get("kind") {
            "gap" if matches!(alignment, Alignment::Samples { .. }) => {
                table.add_incident(row, "BAD_gap", GAP_NOTICE_S, MISSING);
            }
            "note" if options.with_notes => table.add_incident(row, "note", 0.0, row.get("what")),
            _ => {}
        }
    }
    Ok(table.into_text())
}

/// A part's events.json, which says what each column means.
pub fn sidecar(part: &Part, alignment: &Alignment, fingerprints: &Fingerprints) -> Result<Value> {
    const SAMPLE: &str = "The index in the data, from 0, of the sample nearest the onset.";
    const TRIAL_TYPE: &str = "The step's name; or `response`, `sham`, `skipped`, `requeued`, \
                              `note`, or `BAD_gap` around samples that were lost.";
    let mut sidecar = json!({});
    if let Value::Object(meanings) = event_meanings(&part.plan()?) {
        for (name, meaning) in meanings {
            if name != PRIVATE {
                sidecar[exported_name(&name)] = meaning;
            }
        }
    }
    sidecar["onset"]["Description"] = alignment.onset_description().into();
    sidecar["sample"]["Description"] = SAMPLE.into();
    sidecar["trial_type"]["Description"] = TRIAL_TYPE.into();
    for (name, meaning) in LATER {
        sidecar[name] = json!({ "Description": meaning });
    }
    sidecar["StimulusPresentation"] = json!({
        "SoftwareName": "thetaloop",
        "SoftwareVersion": part.manifest["version"],
        "SessionFingerprint": fingerprints.session,
        "SubjectFingerprint": fingerprints.subject,
    });
    Ok(sidecar)
}

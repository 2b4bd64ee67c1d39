//! Finds out what each input is: a session, a recording or a table. Only tables are read here.

use std::path::{Path, PathBuf};

use thetaloop_signal::error::{Error, Result, first_few};

use super::CommonOptions;
use super::tables::{NamedColumns, Table};
use crate::session::{REPORT, StoredSession};

const TABLE_EXTENSIONS: [&str; 7] = ["tsv", "csv", "txt", "xlsx", "xlsm", "xls", "ods"];
const RECORDING_EXTENSIONS: [&str; 5] = ["edf", "bdf", "vhdr", "xdf", "fif"];
/// How many files a note names.
const MAX_NAMED: usize = 3;

/// A file or folder that was named. Tables are given by their index in `Inputs::tables`.
pub enum Input {
    Session { folder: PathBuf, subject: String },
    Recording { path: PathBuf, events: usize },
    Table(usize),
}

/// The inputs in the order given, and all their tables.
#[derive(Default)]
pub struct Inputs {
    pub all: Vec<Input>,
    pub tables: Vec<Table>,
}

/// A folder's name, or a file's without its extension.
pub fn stem(path: &Path) -> String {
    let whole = path.canonicalize().unwrap_or_else(|_| path.into());
    let name = if path.is_dir() {
        whole.file_name()
    } else {
        whole.file_stem()
    };
    name.unwrap_or_default().to_string_lossy().into()
}

/// In lower case. Of a gzipped file, it is the one before `.gz`.
fn extension_of(path: &Path) -> String {
    let name = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    name.rsplit_once('.')
        .map_or("", |(_, extension)| extension)
        .into()
}

fn is_table(path: &Path) -> bool {
    TABLE_EXTENSIONS.contains(&extension_of(path).as_str())
}

/// What a folder that holds no session has to analyse: its recordings; or else its tables of the
/// commonest kind, since programs write logs and copies beside them. A note names the rest.
fn files_in(folder: &Path, notes: &mut Vec<String>) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
    // Excel's lock files start with a tilde.
    files.retain(|path| path.is_file() && !stem(path).starts_with(['.', '~']));
    files.sort();
    let count = |extension: &&&str| {
        files
            .iter()
            .filter(|path| extension_of(path) == **extension)
            .count()
    };
    let commonest = TABLE_EXTENSIONS.iter().rev().max_by_key(count).copied();
    let is_recording = |path: &PathBuf| RECORDING_EXTENSIONS.contains(&extension_of(path).as_str());
    if files.iter().any(is_recording) {
        files.retain(is_recording);
        return files;
    }
    let (tables, others): (Vec<PathBuf>, Vec<PathBuf>) = files
        .into_iter()
        .partition(|path| Some(extension_of(path).as_str()) == commonest);
    if !tables.is_empty() && !others.is_empty() {
        let names: Vec<String> = others
            .iter()
            .map(|path| path.display().to_string())
            .collect();
        notes.push(format!(
            "these files are not read: {}",
            first_few(&names, MAX_NAMED)
        ));
    }
    tables
}

fn events_beside(recording: &Path) -> Result<PathBuf> {
    let name = stem(recording);
    let bare = ["_eeg", "_ieeg", "_meg", "_raw"]
        .iter()
        .find_map(|ending| name.strip_suffix(ending))
        .unwrap_or(&name);
    for file in [
        format!("{bare}_events.tsv"),
        format!("{name}.tsv"),
        format!("{name}.csv"),
    ] {
        let path = recording.with_file_name(file);
        if path.is_file() {
            return Ok(path);
        }
    }
    Err(Error::input(
        format!("{} has no table of trials", recording.display()),
        format!("give --events FILE, or put {bare}_events.tsv beside it"),
    ))
}

/// Replaces each folder with its sessions or its files, and drops what a pattern matched by the way:
/// one that matches sessions matches their cohort's report too, and one that matches recordings,
/// their tables.
fn expand(paths: &[PathBuf], notes: &mut Vec<String>) -> Vec<PathBuf> {
    let event_tables: Vec<PathBuf> = paths
        .iter()
        .filter(|path| path.is_file() && !is_table(path))
        .filter_map(|path| events_beside(path).ok())
        .collect();
    let mut expanded = Vec::new();
    for path in paths {
        if path.ends_with(REPORT) || event_tables.contains(path) {
            continue;
        }
        let mut members = StoredSession::all_in(path);
        if members == [path.as_path()] && !StoredSession::is_in(path) {
            let files = files_in(path, notes);
            if !files.is_empty() {
                members = files;
            }
        }
        expanded.extend(members);
    }
    expanded
}

impl Inputs {
    /// What is assumed in reading the tables is added to `notes`.
    pub fn open(
        options: &CommonOptions,
        named: &NamedColumns<'_>,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let is_one_recording =
            matches!(&options.inputs[..], [only] if !only.is_dir() && !is_table(only));
        if options.events.is_some() && !is_one_recording {
            return Err(Error::input(
                "--events is for one recording",
                "for several, put NAME_events.tsv beside each",
            ));
        }
        let mut inputs = Self::default();
        let mut seen = Vec::new();
        for path in expand(&options.inputs, notes) {
            let whole = path
                .canonicalize()
                .map_err(|error| Error::cannot_read(&path, &error))?;
            let session = if path.is_dir() {
                Some(StoredSession::open(&whole)?)
            } else {
                None
            };
            let identity = match &session {
                Some(session) => session.parts[0].folder.clone(),
                None => whole,
            };
            if seen.contains(&identity) {
                return Err(Error::input(
                    format!("{} is given twice", path.display()),
                    "name each session once; its later parts come with it",
                ));
            }
            seen.push(identity);

            let next_table = inputs.tables.len();
            if let Some(session) = session {
                let subject: Option<String> = session.parts[0].get("/subject")?;
                inputs.all.push(Input::Session {
                    subject: subject.unwrap_or_else(|| stem(&path)),
                    folder: path,
                });
            } else if is_table(&path) {
                inputs
                    .tables
                    .push(options.tables.read(&path, named, notes)?);
                inputs.all.push(Input::Table(next_table));
            } else {
                let events = match &options.events {
                    Some(events) => events.clone(),
                    None => events_beside(&path)?,
                };
                inputs
                    .tables
                    .push(options.tables.read(&events, named, notes)?);
                inputs.all.push(Input::Recording {
                    path,
                    events: next_table,
                });
            }
        }
        Ok(inputs)
    }
}

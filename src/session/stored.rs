//! A session read back from its folder, with all its parts, however each of them ended.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::{Once, OnceLock};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::de::DeserializeOwned;
use thetaloop_engine::plan::Plan;
use thetaloop_formats::tsv::{MISSING, Table};
use thetaloop_formats::{Choice, Recording, Source};
use thetaloop_signal::error::{Error, Result};
use thetaloop_signal::montage::{Channel, ChannelKind, Layout, Montage};

use super::files::{EVENTS, INCIDENTS, JOURNAL, MANIFEST, MODELS, PLAN, RECORDING};
use super::journal::{Entry, JournalHeader, JournalReader};
use super::manifest::FORMAT;
use super::{TaskStep, torn};

/// The session as it was first run, or one resumption of it.
pub struct Part {
    pub folder: PathBuf,
    /// Counted from 1.
    pub number: u32,
    pub manifest: serde_json::Value,
    pub events: Table,
    incidents: OnceLock<Table>,
    reference_warning: Once,
}

/// A session on disk.
pub struct StoredSession {
    /// In order, and never empty.
    pub parts: Vec<Part>,
    /// The number and the folder that the next part would have.
    pub next_part: (u32, PathBuf),
}

/// The content of plan.json.gz.
pub(super) fn compress_plan(plan: &Plan) -> io::Result<Vec<u8>> {
    let mut packed = io::BufWriter::new(GzEncoder::new(Vec::new(), Compression::fast()));
    serde_json::to_writer(&mut packed, plan)?;
    packed.flush()?;
    packed.into_inner()?.finish()
}

pub fn damaged(path: &Path, reason: impl std::fmt::Display) -> Error {
    Error::input(
        format!("{} is not as thetaloop wrote it: {reason}", path.display()),
        "restore it from a copy",
    )
}

fn read_table(path: &Path) -> Result<Table> {
    let bytes = fs::read(path).map_err(|error| Error::cannot_read(path, &error))?;
    Table::parse(&bytes).map_err(|reason| damaged(path, reason))
}

/// Whether the operator's last mark on a channel was that it is bad.
fn is_marked_bad(incidents: &Table, label: &str) -> bool {
    let mention = format!(" {label} ");
    let last_mark = incidents
        .rows()
        .filter(|row| row.get("kind").starts_with("marked_") && row.get("what").contains(&mention))
        .last();
    last_mark.is_some_and(|row| row.get("kind") == "marked_bad")
}

fn journal_has_samples(journal: &mut JournalReader<BufReader<File>>) -> io::Result<bool> {
    while let Some(entry) = journal.next()? {
        if let Entry::Time(_) = entry {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Part {
    fn open(folder: PathBuf, number: u32) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let bytes = fs::read(&path).map_err(|error| Error::cannot_read(&path, &error))?;
        let manifest: serde_json::Value =
            serde_json::from_slice(&bytes).map_err(|error| damaged(&path, error))?;
        match manifest["format"].as_u64() {
            Some(1..=FORMAT) => {}
            Some(newer @ 1..) => {
                let version = manifest["version"].as_str().unwrap_or("of a later day");
                return Err(Error::input(
                    format!(
                        "{} has format {newer}, from thetaloop {version}, and this one reads \
                         up to format {FORMAT}",
                        folder.display()
                    ),
                    "update thetaloop",
                ));
            }
            _ => return Err(damaged(&path, "it states no format")),
        }
        Ok(Self {
            events: read_table(&folder.join(EVENTS))?,
            incidents: OnceLock::new(),
            reference_warning: Once::new(),
            folder,
            number,
            manifest,
        })
    }

    /// Read when first wanted, so that damage to it does not keep the rest of the session from
    /// opening.
    pub fn incidents(&self) -> Result<&Table> {
        if let Some(incidents) = self.incidents.get() {
            return Ok(incidents);
        }
        let incidents = read_table(&self.folder.join(INCIDENTS))?;
        Ok(self.incidents.get_or_init(|| incidents))
    }

    pub fn models(&self) -> Result<Table> {
        read_table(&self.folder.join(MODELS))
    }

    /// The sample at which each gap in the signal was noticed.
    pub fn gaps(&self) -> Result<Vec<f64>> {
        let incidents = self.incidents()?;
        Ok(incidents
            .rows()
            .filter(|row| row.get("kind") == "gap")
            .filter_map(|row| row.number("sample"))
            .collect())
    }

    /// The labels of the channels that most fits left out, or that the operator last marked as bad.
    pub fn bad_channels(&self) -> Result<Vec<String>> {
        let models = self.models()?;
        let incidents = self.incidents()?;
        let mut counts = BTreeMap::new();
        for row in models.rows() {
            for label in row.get("bad_channels").split('|') {
                if label != MISSING {
                    *counts.entry(label).or_insert(0) += 1;
                }
            }
        }
        let mut labels = Vec::new();
        for (label, count) in counts {
            if 2 * count > models.rows.len() || is_marked_bad(incidents, label) {
                labels.push(label.into());
            }
        }
        Ok(labels)
    }

    /// The signal, with its channels as the run understood them. `None` if no sample of it came.
    pub fn recording(&self) -> Result<Option<(Layout, Recording)>> {
        let (mut journal, header) = self.open_journal()?;
        let Some(layout) = header.layout else {
            return Ok(None);
        };
        let has_samples = journal_has_samples(&mut journal);
        if !has_samples.map_err(|error| damaged(&self.journal(), error))? {
            return Ok(None);
        }
        let signal_stream = Choice {
            stream: Some("1".into()),
            ..Choice::default()
        };
        let recording = Recording::open(&self.folder, &signal_stream)?;
        if recording.layout().channels.len() != layout.channels.len() {
            let path = self.folder.join(RECORDING);
            return Err(damaged(&path, "it has other channels than its journal"));
        }
        Ok(Some((layout, recording)))
    }

    /// As [`Self::recording`], but with the conversions and types in its header that the run's
    /// version did not read.
    pub fn corrected_recording(&self) -> Result<Option<(Layout, Recording)>> {
        let Some((mut layout, recording)) = self.recording()? else {
            return Ok(None);
        };
        for (as_run, recorded) in layout.channels.iter_mut().zip(&recording.layout().channels) {
            let kind = if recorded.kind == ChannelKind::Other {
                recorded.kind
            } else {
                as_run.kind
            };
            if recorded.conversion.is_some() || kind == ChannelKind::Other {
                *as_run = Channel {
                    label: as_run.label.clone(),
                    kind,
                    ..recorded.clone()
                };
            }
        }
        Ok(Some((layout, recording)))
    }

    pub fn open_journal(&self) -> Result<(JournalReader<BufReader<File>>, JournalHeader)> {
        let path = self.journal();
        let file = File::open(&path).map_err(|error| Error::cannot_read(&path, &error))?;
        JournalReader::open(BufReader::new(file)).map_err(|error| damaged(&path, error))
    }

    /// A value of session.json. `path` is as in "/rig/name".
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let value = self
            .manifest
            .pointer(path)
            .unwrap_or(&serde_json::Value::Null);
        T::deserialize(value)
            .map_err(|error| damaged(&self.folder.join(MANIFEST), format!("{path}: {error}")))
    }

    pub fn plan(&self) -> Result<Plan> {
        let path = self.folder.join(PLAN);
        let file = File::open(&path).map_err(|error| Error::cannot_read(&path, &error))?;
        let mut plan: Plan = serde_json::from_reader(BufReader::new(GzDecoder::new(file)))
            .map_err(|error| damaged(&path, error))?;
        self.keep_doubtful_references(&mut plan);
        if plan.is_served && plan.steps.is_empty() {
            self.add_task_steps(&mut plan)
                .map_err(|error| damaged(&self.journal(), error))?;
        }
        Ok(plan)
    }

    /// A task's plan is saved with its steps only when its session ends. The journal has them all
    /// along.
    fn add_task_steps(&self, plan: &mut Plan) -> io::Result<()> {
        let (mut journal, _) = JournalReader::open(BufReader::new(File::open(self.journal())?))?;
        while let Some(entry) = journal.next()? {
            if let Entry::TaskStep(json) = entry {
                serde_json::from_str::<TaskStep>(&json)?.add_to(plan);
            }
        }
        Ok(())
    }

    /// An earlier version may have run with a reference that is refused today. The session must
    /// still replay and resume.
    fn keep_doubtful_references(&self, plan: &mut Plan) {
        let Ok(layout) = self.get::<Layout>("/stream") else {
            return;
        };
        for signal in &mut plan.signals {
            if let Err(Error { cause, .. }) = Montage::check_reference(signal, &layout) {
                signal.keeps_doubtful_reference = true;
                self.reference_warning.call_once(|| {
                    progress!(
                        "warning: {} was run with a wrong reference, which is kept: {cause}",
                        self.folder.display()
                    );
                });
            }
        }
    }

    pub fn journal(&self) -> PathBuf {
        self.folder.join(JOURNAL)
    }

    pub fn is_running(&self) -> bool {
        File::open(self.journal())
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(fs::TryLockError::WouldBlock)))
    }
}

/// The name of the stream that `simulate` publishes, unless it is given another.
pub const SIMULATED_STREAM: &str = "thetaloop-simulated";

impl StoredSession {
    pub fn is_in(folder: &Path) -> bool {
        folder.join(MANIFEST).is_file()
    }

    /// Whether its brain or its participant was simulated.
    pub fn is_simulated(&self) -> bool {
        let text = |path: &str| self.parts[0].get::<String>(path).unwrap_or_default();
        matches!(text("/mode").as_str(), "pilot" | "demo")
            || text("/stream/name") == SIMULATED_STREAM
    }

    /// The sessions in a cohort's folder, in order. Of any other folder, just itself.
    pub fn all_in(folder: &Path) -> Vec<PathBuf> {
        let mut members = Vec::new();
        if !Self::is_in(folder)
            && let Ok(entries) = fs::read_dir(folder)
        {
            let paths = entries.flatten().map(|entry| entry.path());
            members.extend(paths.filter(|path| Self::is_in(path)));
        }
        members.sort();
        if members.is_empty() {
            vec![folder.into()]
        } else {
            members
        }
    }

    /// `folder` may also be that of a later part.
    pub fn open(folder: &Path) -> Result<Self> {
        let is_part = folder
            .file_name()
            .is_some_and(|name| name.to_string_lossy().starts_with("part-"));
        let root = match folder.parent() {
            Some(parent) if is_part && Self::is_in(parent) => parent,
            _ => folder,
        };
        if !Self::is_in(root) {
            let cure = "name a folder that `run` or `pilot` was given as --out; of a cohort, \
                        one participant's";
            return Err(Error::input(
                format!("{} holds no session", folder.display()),
                cure,
            ));
        }
        let mut parts = vec![Part::open(root.into(), 1)?];
        let mut number = 2;
        let folder_of = |number: u32| root.join(format!("part-{number}"));
        while folder_of(number).exists() {
            // A part that was killed as it started has nothing in it.
            if Self::is_in(&folder_of(number)) {
                parts.push(Part::open(folder_of(number), number)?);
            }
            number += 1;
        }
        Ok(Self {
            parts,
            next_part: (number, folder_of(number)),
        })
    }

    /// Makes each recording that a crash has torn end on a whole chunk, so that other programs can
    /// open it.
    pub fn mend_recordings(&self) {
        for part in &self.parts {
            // Without the journal's lock, a torn chunk cannot be told from one that is being
            // written.
            let Ok(journal) = File::open(part.journal()) else {
                continue;
            };
            if journal.try_lock_shared().is_err() {
                continue;
            }
            let path = part.folder.join(RECORDING);
            match torn::set_tail_aside(&path) {
                Ok(None) => {}
                Ok(Some(aside)) => progress!(
                    "note: {} ended inside a chunk. That piece is now in {}, so that other \
                     programs can open the rest",
                    path.display(),
                    aside.display()
                ),
                Err(error) => {
                    progress!(
                        "warning: the end of {} could not be checked or mended: {error}",
                        path.display()
                    );
                }
            }
        }
    }

    /// Each signal's peak in the first calibration that was finished. Empty if none was.
    pub fn first_peaks_hz(&self) -> Vec<Option<f64>> {
        let mut manifests = self.parts.iter().map(|part| &part.manifest);
        let signals = manifests.find_map(|manifest| manifest["calibration"]["signals"].as_array());
        let peak_hz =
            |signal: &serde_json::Value| signal["peaks"]["in_band"]["frequency_hz"].as_f64();
        signals.into_iter().flatten().map(peak_hz).collect()
    }

    pub fn last(&self) -> &Part {
        &self.parts[self.parts.len() - 1]
    }

    /// The events of all parts, in order, under the last part's header.
    pub fn events(&self) -> Table {
        let header = &self.last().events.header;
        Table {
            rows: self
                .parts
                .iter()
                .flat_map(|part| part.events.rows_under(header))
                .collect(),
            header: header.clone(),
        }
    }
}

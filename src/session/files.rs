//! The files of a session that grow as it runs. What cannot be written stays with its writer, to be
//! tried again.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::speech::SPEECH;
use super::{Folder, torn};
use crate::files::when_free;

pub const RECORDING: &str = "recording.xdf";
pub const JOURNAL: &str = "journal.bin";
pub const EVENTS: &str = "events.tsv";
pub const TRIALS: &str = "trials.tsv";
pub const MANIFEST: &str = "session.json";
pub const PLAN: &str = "plan.json.gz";
pub const MEANINGS: &str = "events.json";
pub const MODELS: &str = "models.tsv";
pub const REPORT: &str = "report.html";
pub const INCIDENTS: &str = "incidents.tsv";
/// In the order in which they are written, so that after a crash none refers to what an earlier one
/// lacks.
const GROWING: [&str; 7] = [
    RECORDING,
    JOURNAL,
    EVENTS,
    TRIALS,
    MODELS,
    INCIDENTS,
    "entrainment.tsv",
];

/// The bytes that are yet to be written to each file of [`GROWING`], in its order.
pub type Unwritten<'a> = [&'a mut Vec<u8>; GROWING.len()];

/// The open files of [`GROWING`], in its order.
pub struct Files {
    pub folder: Folder,
    growing: Vec<File>,
    syncer: Syncer,
}

impl Files {
    pub fn create(folder: Folder) -> io::Result<Self> {
        let growing: Vec<File> = GROWING
            .iter()
            .map(|name| folder.create(name))
            .collect::<io::Result<_>>()?;
        // The lock tells `resume` that the run is still going. Where there are no locks, nothing is
        // lost but that.
        let journal = &growing[1];
        let _ = journal.try_lock();
        let syncer = Syncer::default();
        syncer.follow(&growing);
        Ok(Self {
            folder,
            growing,
            syncer,
        })
    }

    /// Replaces a growing file as a whole, and goes on from its end.
    pub fn replace(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let index = GROWING.iter().position(|growing| *growing == name);
        self.folder.replace(name, bytes, true)?;
        let path = self.folder.path().join(name);
        let mut file = when_free(|| File::options().write(true).open(&path))?;
        file.seek(io::SeekFrom::End(0))?;
        self.growing[index.expect("a growing file")] = file;
        self.syncer.follow(&self.growing);
        Ok(())
    }

    /// Hands everything to the operating system, where it is safe from a crash of this program.
    pub fn write(&mut self, unwritten: Unwritten<'_>) -> io::Result<()> {
        let [recording, others @ ..] = unwritten;
        torn::write_chunks(&mut self.growing[0], recording)?;
        for (file, bytes) in self.growing[1..].iter_mut().zip(others) {
            while !bytes.is_empty() {
                match file.write(bytes) {
                    Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                    Ok(count) => {
                        bytes.drain(..count);
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(())
    }

    pub fn syncer(&self) -> Syncer {
        self.syncer.clone()
    }

    /// Copies what was written to a new folder in `elsewhere`, and goes on there.
    pub fn move_to(&mut self, elsewhere: &Path) -> io::Result<PathBuf> {
        let name = self
            .folder
            .path()
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let path = elsewhere.join(format!("thetaloop-rescued-{}-{name}", std::process::id()));
        let is_new = !path.exists();
        match self.copy_to(&path) {
            Ok(moved) => {
                *self = moved;
                Ok(path)
            }
            Err(error) => {
                if is_new {
                    let _ = fs::remove_dir_all(&path);
                }
                Err(error)
            }
        }
    }

    fn copy_to(&self, path: &Path) -> io::Result<Self> {
        let folder = Folder::claim(path).map_err(io::Error::other)?;
        let mut copies = Self::create(folder)?;
        for (index, name) in GROWING.iter().enumerate() {
            let mut original = &self.growing[index];
            // Windows lets only the holder of a lock read its file.
            let _ = original.unlock();
            let length = original.stream_position()?;
            let mut written = File::open(self.folder.path().join(name))?.take(length);
            io::copy(&mut written, &mut copies.growing[index])?;
        }
        for name in [PLAN, MEANINGS] {
            fs::copy(self.folder.path().join(name), path.join(name))?;
        }
        if let Ok(recordings) = fs::read_dir(self.folder.path().join(SPEECH)) {
            fs::create_dir(path.join(SPEECH))?;
            for recording in recordings {
                let recording = recording?;
                fs::copy(
                    recording.path(),
                    path.join(SPEECH).join(recording.file_name()),
                )?;
            }
        }
        Ok(copies)
    }
}

/// Makes the files safe from a power cut. That can take a while, so it is for a thread of its own.
#[derive(Clone, Default)]
pub struct Syncer(Arc<Mutex<Arc<Vec<File>>>>);

impl Syncer {
    fn follow(&self, files: &[File]) {
        let handles = files.iter().filter_map(|file| file.try_clone().ok());
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(handles.collect());
    }

    pub fn sync(&self) -> io::Result<()> {
        // The lock is not held meanwhile, so the recorder never waits for it.
        let files = Arc::clone(&self.0.lock().unwrap_or_else(PoisonError::into_inner));
        for file in files.iter() {
            file.sync_data()?;
        }
        Ok(())
    }
}

//! The session folder: written as the run goes, and read back.
//!
//! Start at [`Recorder`] for writing, and at [`StoredSession`] for reading. `files` names the
//! folder's files, `columns` says what events.tsv holds, and `rows` reads it into typed fields.

mod answer_rows;
mod columns;
mod entrainer;
mod event_rows;
mod files;
mod fits;
mod folder;
mod incidents;
mod journal;
mod manifest;
mod models;
mod recorder;
mod resumption;
mod rows;
mod sample_index;
mod sensors;
mod speech;
mod stored;
mod streams;
pub mod summary;
mod tables;
mod task;
mod timed_block;
mod torn;
mod trials;

pub use columns::{check_column_names, event_meanings, own_name};
pub use entrainer::{EntrainmentUpdate, drive_of};
pub use files::{REPORT, Syncer};
pub use folder::Folder;
pub use incidents::{GAP_NOTICE_S, Incident};
pub use journal::Entry;
#[cfg(test)]
pub use journal::{JournalHeader, JournalReader, JournalWriter};
pub use manifest::{Ending, Graphics, Manifest, Mode, Timing};
pub use models::weights_of;
pub use recorder::{Recorder, RecorderConfig};
pub use resumption::resumption;
pub use rows::{
    ARTIFACT_FLAG, EventRow, TARGET_PHASE_COLUMN, TrialRow, measured_late_s, release_name,
};
pub use sensors::{SearchWindow, Sensors};
pub use speech::{SPEECH_TAIL_S, Speech};
pub use stored::{Part, SIMULATED_STREAM, StoredSession, damaged};
pub use tables::{Tables, trials_of};
pub use task::{Cells, ROW_COLUMNS, TaskStep, task_column_name};
pub use timed_block::TimedBlock;

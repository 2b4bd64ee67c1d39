//! What several commands share.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use thetaloop_formats::{Choice, Recording};
use thetaloop_signal::error::Result;

use super::shipped;
use crate::config::protocol::{Protocol, SessionIds};
use crate::config::rig::Rig;
use crate::config::tree::Document;
use crate::runner::{Experiment, Outcome};
use crate::session::{Ending, Folder, Mode, REPORT};

#[derive(clap::Args)]
pub struct ProtocolArgs {
    /// The protocol file
    protocol: PathBuf,
    /// The rig file [default: the built-in copy of config/default.toml]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    /// Decides everything that is randomised [default: a new one, which is logged]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Overrides one of the protocol's params with a TOML value, a bare word, or for a list, A,B
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
    /// The participant's id. The number in it chooses the counterbalancing
    #[arg(long, value_name = "ID")]
    subject: Option<String>,
    /// The session's id. A subject's second session gets items that the first did not use
    #[arg(long, value_name = "ID")]
    session: Option<String>,
}

impl ProtocolArgs {
    pub fn session_ids(&self) -> SessionIds {
        SessionIds {
            subject: self.subject.clone(),
            session: self.session.clone(),
        }
    }

    pub fn seed(&self) -> u64 {
        seed_or_new(self.seed)
    }

    /// Loads the experiment without printing its warnings.
    pub fn load_quietly(
        &self,
        mode: Mode,
        seed: u64,
        session_ids: &SessionIds,
    ) -> Result<Experiment> {
        let protocol = Protocol::new(self.read_document()?, &self.settings)?;
        let rig = read_rig(self.rig.as_deref(), shipped::DEFAULT_RIG)?;
        Experiment::load(&protocol, rig, mode, seed, session_ids)
    }

    pub fn load(&self, mode: Mode) -> Result<Experiment> {
        let experiment = self.load_quietly(mode, self.seed(), &self.session_ids())?;
        warn_about(&experiment);
        Ok(experiment)
    }

    fn read_document(&self) -> Result<Document> {
        match Document::read(&self.protocol) {
            Err(error) if shipped::has_protocol(&self.protocol) && !self.protocol.exists() => {
                let cure = "`thetaloop init DIR` writes the shipped protocols into DIR/protocols";
                Err(error.with_cure(cure))
            }
            document => document,
        }
    }
}

pub fn warn_about(experiment: &Experiment) {
    for warning in experiment.warnings() {
        progress!("warning: {warning}");
    }
}

#[derive(clap::Args)]
pub struct SessionArgs {
    #[command(flatten)]
    pub protocol: ProtocolArgs,
    /// A new or empty folder for the session
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
}

/// Loads a protocol that is part of the program.
pub fn built_in_experiment(
    text: &str,
    settings: &[String],
    rig: Rig,
    mode: Mode,
    seed: u64,
) -> Result<Experiment> {
    let protocol = Protocol::new(Document::parse("a built-in protocol", text)?, settings)?;
    Experiment::load(&protocol, rig, mode, seed, &SessionIds::default())
}

/// Reads a line from the operator. `None` if there is no one to answer.
pub fn ask(question: &str) -> Option<String> {
    progress!("{question}");
    std::io::stdin().lines().next()?.ok()
}

/// Reads the rig file at `path`, or else the rig in `default_text`.
pub fn read_rig(path: Option<&Path>, default_text: &str) -> Result<Rig> {
    let document = match path {
        Some(path) => Document::read(path)?,
        None => Document::parse("the built-in rig", default_text)?,
    };
    Rig::read(&document)
}

/// Claims the folder for a session, if the session is to be kept.
pub fn claim_folder(path: Option<&Path>) -> Result<Option<Folder>> {
    path.map(Folder::claim).transpose()
}

/// A new seed is short enough to copy by hand.
pub fn seed_or_new(seed: Option<u64>) -> u64 {
    seed.unwrap_or_else(|| RandomState::new().hash_one(0) % 1_000_000_000)
}

#[derive(clap::Args, Clone, Default, Serialize, Deserialize)]
pub struct RecordingArgs {
    /// Which stream of an XDF file, by its name or number [default: the only EEG or MEG]
    #[arg(long, value_name = "NAME")]
    stream: Option<String>,
}

impl RecordingArgs {
    /// Opens a recording at the rate that most of its signals have.
    pub fn open(&self, path: &Path) -> Result<Recording> {
        self.open_at(path, false)
    }

    /// Opens a recording at the rate of its fastest signal.
    pub fn open_at_fastest_rate(&self, path: &Path) -> Result<Recording> {
        self.open_at(path, true)
    }

    fn open_at(&self, path: &Path, fastest_rate: bool) -> Result<Recording> {
        let choice = Choice {
            stream: self.stream.clone(),
            fastest_rate,
        };
        let recording = Recording::open(path, &choice)?;
        for warning in recording.warnings() {
            progress!("warning: {warning}");
        }
        Ok(recording)
    }
}

/// Prints the session's summary, and writes its report if it has a folder.
pub fn conclude(outcome: Outcome, folder: Option<&Path>) -> Result<()> {
    print_outcome(&outcome, folder);
    if let Some(folder) = folder {
        print_report_result(super::report::write(folder));
    }
    outcome.ending?;
    Ok(())
}

/// As [`conclude`], for an operator who must not learn the conditions, as from a control session's
/// error or from its verdict.
pub fn conclude_blind(outcome: Outcome, folder: &Path) -> Result<()> {
    print_ending(&outcome);
    result!("{}\nSaved in {}", outcome.summary.blind(), folder.display());
    let in_place_of_verdict = format!(
        "The verdict is in {}, which shows the conditions.",
        folder.join(REPORT).display()
    );
    print_report_result(super::report::write(folder).map(|_| in_place_of_verdict));
    outcome.ending?;
    Ok(())
}

/// The session is saved by now, so a report that fails is no failure of the run.
pub fn print_report_result(report: Result<String>) {
    match report {
        Ok(line) => result!("{line}"),
        Err(error) => progress!(
            "warning: there is no report, because {}; `thetaloop report` tries again",
            error.cause
        ),
    }
}

fn print_ending(outcome: &Outcome) {
    match outcome.ending {
        Ok(Ending::RecordingEnded) => result!("The recording ended before the protocol did."),
        Ok(Ending::Escape | Ending::WindowClosed | Ending::Interrupted | Ending::Stopped) => {
            result!("Stopped early. `thetaloop resume` goes on from here.");
        }
        _ => {}
    }
}

pub fn print_outcome(outcome: &Outcome, folder: Option<&Path>) {
    print_ending(outcome);
    result!("{}", outcome.summary.to_string().trim_end());
    if let Some(folder) = folder {
        result!("Saved in {}", folder.display());
    }
}

//! `thetaloop resume`: goes on with an interrupted session.

use std::path::PathBuf;

use thetaloop_signal::error::{Error, Result};

use super::common::{conclude, warn_about};
use super::pilot::Simulation;
use super::run::StartArgs;
use crate::config::rig::Rig;
use crate::config::tree::Document;
use crate::runner::{Experiment, Stop};
use crate::session::{Ending, Folder, Mode, StoredSession, damaged, resumption};

/// Go on with an interrupted session, on the same lists. What is already written is kept
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop resume data/sub-01")]
pub struct Args {
    /// The session's folder. The rest goes into DIR/part-2, and so on
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Run the interrupted block again from its start, and not from its first unfinished trial
    #[arg(long)]
    repeat_block: bool,
    /// The rig file [default: the rig as it was]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    #[command(flatten)]
    start: StartArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let stored = StoredSession::open(&self.folder)?;
        let last = stored.last();
        let name = self.folder.display();
        if last.is_running() {
            return Err(Error::input(
                format!("the session in {name} is still running"),
                "stop it first, with Escape or Ctrl-C",
            ));
        }
        stored.mend_recordings();
        let plan = last.plan()?;
        if plan.is_served {
            return Err(Error::input(
                format!("the session in {name} is of a lab's own task, which thetaloop cannot run"),
                "run the task again with a new folder; the analyses pool the sessions of one subject",
            ));
        }
        let events = stored.events();
        let mut left = resumption(&plan, &events, self.repeat_block)
            .map_err(|reason| damaged(&last.folder, reason))?;
        if plan.steps.iter().any(|step| step.peak_signal().is_some()) {
            left.peaks_hz = stored.first_peaks_hz();
        }
        if left.trials.is_empty() || last.get::<Ending>("/ended")? == Ending::Completed {
            return Err(Error::input(
                format!("the session in {name} is complete"),
                "there is nothing to resume",
            ));
        }
        progress!(
            "Going on in \"{}\", with {} trials left. Waits and flags are counted afresh; the \
             report will cover every part.",
            plan.parts[plan.part_of(left.trials[0])],
            left.trials.len()
        );
        let rig = match &self.rig {
            Some(path) => Rig::read(&Document::read(path)?)?,
            None => {
                let folder: Option<PathBuf> = last.get("/rig/folder")?;
                let text: String = last.get("/rig_text")?;
                Rig::read(&Document::parse_in(
                    "the session's rig",
                    &text,
                    &folder.unwrap_or_default(),
                )?)?
            }
        };
        let experiment = Experiment::resume(&stored, plan, rig, left, events)?;
        warn_about(&experiment);
        let (_, out) = &stored.next_part;
        match experiment.manifest.mode {
            Mode::Run | Mode::Serve => self.start.run(experiment, out),
            Mode::Pilot => {
                let simulation: Simulation = last.get("/simulation")?;
                let folder = Folder::claim(out)?;
                let stop = Stop::on_interrupt();
                let is_in_cohort = false;
                let outcome = simulation.run(experiment, is_in_cohort, folder, &stop)?;
                conclude(outcome, Some(out))
            }
            Mode::Demo => Err(Error::input(
                format!("{name} holds a demo"),
                "run `thetaloop demo` again",
            )),
        }
    }
}

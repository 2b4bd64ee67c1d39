//! The command line. Results go to standard output, progress to standard error.
//!
//! Each command has a file with its flags and its `run`. This is the only place that knows clap.

mod analyze;
mod check;
mod common;
mod completions;
mod console;
mod demo;
mod devices;
mod doctor;
mod export;
mod info;
mod init;
mod monitor;
mod pilot;
mod replay;
mod report;
mod resume;
mod rig;
mod run;
mod serve;
mod shipped;
mod simulate;
mod streams;
mod track;
mod wildcards;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{ArgAction, Parser, Subcommand};
use thetaloop_signal::error::{ErrorKind, Result};

use crate::live::devices::sharpen_timer;
use crate::logging;

/// Starts light and sound at a chosen theta phase, or in a low-alpha state.
///
/// A research tool, not a medical device.
#[derive(Parser)]
#[command(name = "thetaloop", version, after_help = "Example:\n  thetaloop demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Also show what the graphics and sound libraries report. Give it twice for more
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 1000)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Init(init::Args),
    Doctor(doctor::Args),
    Streams(streams::Args),
    Monitor(monitor::Args),
    Info(info::Args),
    Check(check::Args),
    Run(run::Args),
    Serve(serve::Args),
    Resume(resume::Args),
    Replay(replay::Args),
    Report(report::Args),
    Export(export::Args),
    /// Run one of the studies' analyses, on sessions or on another program's data
    #[command(subcommand, alias = "analyse")]
    #[command(after_help = "Example:\n  thetaloop analyze behaviour data --out results/behaviour")]
    Analyze(analyze::Command),
    Pilot(pilot::Args),
    Track(track::Args),
    Simulate(simulate::Args),
    #[command(
        subcommand,
        after_help = "Example:\n  thetaloop rig measure --rig config/eeg.toml"
    )]
    Rig(rig::Command),
    Completions(completions::Args),
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Init(args) => args.run(),
            Self::Doctor(args) => args.run(),
            Self::Streams(args) => args.run(),
            Self::Monitor(args) => args.run(),
            Self::Info(args) => args.run(),
            Self::Check(args) => args.run(),
            Self::Run(args) => args.run(),
            Self::Serve(args) => args.run(),
            Self::Resume(args) => args.run(),
            Self::Replay(args) => args.run(),
            Self::Report(args) => args.run(),
            Self::Export(args) => args.run(),
            Self::Analyze(command) => command.run(),
            Self::Pilot(args) => args.run(),
            Self::Track(args) => args.run(),
            Self::Simulate(args) => args.run(),
            Self::Rig(command) => command.run(),
            Self::Completions(args) => args.run(),
        }
    }
}

/// Runs the command that the process was started with. Call it from the main thread.
///
/// The exit code is 2 for bad input, and 1 for a failure during a run.
pub fn main() -> ExitCode {
    ExitCode::from(run_command(std::env::args_os().collect()))
}

/// [`main`], for the Python package, whose process has other arguments. It is not part of the API.
#[doc(hidden)]
pub fn run_command(mut arguments: Vec<OsString>) -> u8 {
    if cfg!(windows) {
        arguments = wildcards::expand(arguments);
    }
    let cli = Cli::parse_from(arguments);
    logging::start(cli.verbose);
    sharpen_timer();
    let mut code = 0;
    if let Err(error) = cli.command.run() {
        progress!("{error}");
        code = match error.kind {
            ErrorKind::BadInput => 2,
            ErrorKind::Failure => 1,
        };
    }
    logging::flush();
    code
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    fn check_example(command: &clap::Command, called: &str) {
        let help = command
            .get_after_help()
            .unwrap_or_else(|| panic!("`{called}` has no example"))
            .to_string();
        let example = help
            .lines()
            .nth(1)
            .unwrap()
            .split('>')
            .next()
            .unwrap()
            .trim();
        assert!(
            example.starts_with(called),
            "`{example}` is no example of `{called}`"
        );
        Cli::try_parse_from(example.split_whitespace())
            .unwrap_or_else(|error| panic!("{example}: {error}"));
        for argument in command.get_arguments() {
            assert!(
                argument.get_help().is_some(),
                "`{called}` does not explain {}",
                argument.get_id()
            );
        }
        for inner in command.get_subcommands() {
            check_example(inner, &format!("{called} {}", inner.get_name()));
        }
    }

    #[test]
    fn every_command_has_an_example_that_parses_and_help_for_each_flag() {
        check_example(&Cli::command(), "thetaloop");
    }
}

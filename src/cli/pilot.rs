//! `thetaloop pilot`: runs a protocol on virtual time, for one participant or a cohort.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use thetaloop_engine::plan::{Plan, Step, StepId, Tuning};
use thetaloop_engine::{StepState, Text};
use thetaloop_formats::text::within;
use thetaloop_formats::{FORMAT_NAMES, Source};
use thetaloop_signal::error::{Error, Result};

use super::common::{
    RecordingArgs, SessionArgs, conclude, print_outcome, print_report_result, warn_about,
};
use crate::config::protocol::SessionIds;
use crate::live::devices::display::Offscreen;
use crate::runner::{Experiment, Outcome, PilotRig, Stop, run_pilot};
use crate::session::{Folder, Mode};
use crate::sim::{Effects, Flaws, Subject};
use crate::terminal::ProgressBar;

/// Run a protocol on virtual time, with a simulated brain or a recording
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  thetaloop pilot protocols/phase-check.toml --recording rest.edf \
                  --seed 1 --out pilot-1"
)]
pub struct Args {
    #[command(flatten)]
    session: SessionArgs,
    #[arg(long, value_name = "FILE")]
    #[arg(help = format!("An {FORMAT_NAMES} file to use in place of the simulated brain"))]
    recording: Option<PathBuf>,
    #[command(flatten)]
    choice: RecordingArgs,
    /// From the newest sample that a decision may use to the light and the sound [default: from the
    /// rig]
    #[arg(long, value_name = "L", value_parser = within(0.0..=400.0))]
    latency_ms: Option<f64>,
    /// Run a cohort on all cores, into DIR/sub-01 and so on
    #[arg(long, value_name = "N", conflicts_with = "subject")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    participants: Option<u16>,
    /// Sets one of the simulation's effects, such as theta_effect=0
    #[arg(long = "sim", value_name = "KEY=VALUE")]
    effects: Vec<String>,
    /// Gives the simulated rig a flaw that the rig file does not know, such as display_ms=23
    #[arg(
        long = "sim-rig",
        value_name = "KEY=VALUE",
        conflicts_with = "latency_ms"
    )]
    flaws: Vec<String>,
    /// Draw each kind of screen into this folder, as PNG
    #[arg(long, value_name = "DIR")]
    screenshots: Option<PathBuf>,
}

/// What stands in for the participant and the rig. It is kept in session.json.
#[derive(Serialize, Deserialize)]
pub struct Simulation {
    #[serde(flatten)]
    effects: Effects,
    rig: Option<Flaws>,
    latency_ms: Option<f64>,
    recording: Option<PathBuf>,
    #[serde(flatten)]
    choice: RecordingArgs,
}

impl Simulation {
    pub fn run(
        &self,
        mut experiment: Experiment,
        is_in_cohort: bool,
        folder: Folder,
        stop: &Stop,
    ) -> Result<Outcome> {
        let mut subject = self.subject(&experiment)?;
        subject.is_in_cohort = is_in_cohort;
        if self.recording.is_none() {
            // The simulated brain has passed through no filter.
            experiment.manifest.rig.stream.filters = Default::default();
        }
        experiment.manifest.simulation = serde_json::to_value(self).ok();
        let rig = match (self.rig, self.latency_ms) {
            (Some(flaws), _) => PilotRig::Flawed(flaws),
            (None, Some(ms)) => PilotRig::Fixed {
                latency_s: ms / 1000.0,
            },
            (None, None) => PilotRig::AsStated,
        };
        run_pilot(experiment, subject, rig, Some(folder), stop)
    }

    fn subject(&self, experiment: &Experiment) -> Result<Subject> {
        // Each part of a resumed session has its own seed, so that it does not repeat the EEG.
        let earlier_parts = u64::from(experiment.manifest.session_part - 1);
        let seed = experiment.plan.seed ^ (earlier_parts << 48);
        let Some(path) = &self.recording else {
            return Ok(Subject::new(None, self.effects, seed));
        };
        let mut recording = self.choice.open(path)?;
        if let Some(note) = recording.fill_in_scale(&experiment.rig().stream.channels)? {
            progress!("note: {note}");
        }
        if let Some(cap) = &experiment.rig().stream.channels.layout {
            match recording.place(cap) {
                Ok(None) => {}
                Ok(Some(warning)) => progress!("warning: the recording {warning}"),
                Err(error) => {
                    progress!("note: the rig's layout is not used, since {}", error.cause);
                }
            }
        }
        let events = recording.events()?;
        let source: Box<dyn Source> = Box::new(recording);
        let mut subject = Subject::new(Some(source), self.effects, seed);
        subject.events = events;
        Ok(subject)
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let effects = Effects::with(&self.effects)?;
        let stop = Stop::on_interrupt();
        let SessionArgs { protocol, out } = &self.session;
        let seed = protocol.seed();
        let cohort = self.participants.map(|size| Cohort {
            size,
            first_seed: seed,
            session: &self.session,
        });
        let first = match &cohort {
            Some(cohort) => cohort.load(1)?,
            None => protocol.load_quietly(Mode::Pilot, seed, &protocol.session_ids())?,
        };
        warn_about(&first);
        let simulation = Simulation {
            effects,
            rig: Flaws::with(&self.flaws, first.rig())?,
            latency_ms: self.latency_ms,
            recording: self.recording.clone(),
            choice: self.choice.clone(),
        };
        let folder = Folder::claim(out)?;
        if let Some(screenshots) = &self.screenshots {
            draw_screens(&first, screenshots)?;
        }
        progress!("Piloting with seed {seed}.");
        match cohort {
            Some(cohort) => cohort.run(&simulation, &stop),
            None => conclude(simulation.run(first, false, folder, &stop)?, Some(out)),
        }
    }
}

/// Simulated participants, numbered from 1, whose seeds count up from `first_seed`.
struct Cohort<'a> {
    size: u16,
    first_seed: u64,
    session: &'a SessionArgs,
}

/// One participant's finished session.
struct MemberResult {
    folder: PathBuf,
    outcome: Outcome,
    report: Result<String>,
}

impl Cohort<'_> {
    /// The number, padded with zeros so that the folders sort in order.
    fn subject_id(&self, number: u16) -> String {
        let width = self.size.to_string().len().max(2);
        format!("{number:0width$}")
    }

    fn load(&self, number: u16) -> Result<Experiment> {
        let protocol = &self.session.protocol;
        let seed = self.first_seed.wrapping_add(u64::from(number - 1));
        let session_ids = SessionIds {
            subject: Some(self.subject_id(number)),
            ..protocol.session_ids()
        };
        protocol.load_quietly(Mode::Pilot, seed, &session_ids)
    }

    /// Runs the participants in parallel, and then prints their outcomes in order.
    fn run(&self, simulation: &Simulation, stop: &Stop) -> Result<()> {
        let numbers: Vec<u16> = (1..=self.size).collect();
        let bar = ProgressBar::new(numbers.len(), "participants");
        let results: Vec<_> = numbers
            .par_iter()
            .map(|&number| self.run_member(number, simulation, stop))
            .inspect(|_| bar.advance())
            .collect();
        drop(bar);
        for result in results {
            let Some(member) = result? else {
                continue;
            };
            print_outcome(&member.outcome, Some(&member.folder));
            print_report_result(member.report);
            member.outcome.ending?;
        }
        print_report_result(super::report::write(&self.session.out));
        Ok(())
    }

    /// `None` if the cohort was stopped before this participant's turn.
    fn run_member(
        &self,
        number: u16,
        simulation: &Simulation,
        stop: &Stop,
    ) -> Result<Option<MemberResult>> {
        if stop.ending().is_some() {
            return Ok(None);
        }
        let name = format!("sub-{}", self.subject_id(number));
        let folder = self.session.out.join(&name);
        let experiment = self.load(number)?;
        let outcome = simulation.run(experiment, true, Folder::claim(&folder)?, stop)?;
        let report = super::report::write(&folder);
        progress!("{name} is done.");
        Ok(Some(MemberResult {
            folder,
            outcome,
            report,
        }))
    }
}

/// How long after a step's onset its flicker first peaks; 0 if it has none.
fn brightest_s(step: &Step) -> f64 {
    match step
        .flickers()
        .next()
        .map(|sine| sine.tuned(Tuning::default()))
    {
        Some(sine) => (90.0 - sine.offset_deg).rem_euclid(360.0) / 360.0 / sine.frequency_hz,
        None => 0.0,
    }
}

/// What a step might show of the answers, with its pulse on if it has one.
fn example_state(plan: &Plan, id: StepId) -> (StepState, Option<Text>) {
    const SCORE: u8 = 75;
    let step = &plan.steps[id];
    let scale = plan.scale_shown_by(id);
    let scale_value = scale.map(|scale| scale.round(0.3 * scale.range[0] + 0.7 * scale.range[1]));
    let state = StepState {
        score: Some(SCORE),
        scale_value,
        has_pulse: true,
        ..StepState::default()
    };
    let answer = scale_value.map_or("answer".into(), |value| value.to_string());
    (
        state,
        step.shows_answer()
            .then(|| Text::from(&answer).unwrap_or_default()),
    )
}

/// Draws the first of each part's steps of each name, with any flicker at its brightest. Each page
/// of a text is drawn.
fn draw_screens(experiment: &Experiment, folder: &Path) -> Result<()> {
    let plan = &experiment.plan;
    let size_px = experiment.likely_quality().geometry.size_px;
    let mut screen = Offscreen::new(&experiment.library, &experiment.rig().display, size_px)?;
    std::fs::create_dir_all(folder).map_err(|error| Error::cannot_write(folder, &error))?;
    let mut first_trials = HashMap::new();
    let mut drawn = HashSet::new();
    for id in plan.step_ids().filter(|&id| !plan.steps[id].is_pulse) {
        let step = &plan.steps[id];
        let part = &plan.parts[plan.part_of(step.trial)];
        let name = format!("{part}-{}", step.name).replace(|c: char| !c.is_alphanumeric(), "-");
        let is_first_trial = *first_trials.entry(name.clone()).or_insert(step.trial) == step.trial;
        if !is_first_trial || !drawn.insert((name.clone(), step.page)) {
            continue;
        }
        let path = folder.join(format!("{:02}-{name}.png", drawn.len()));
        let (state, answer) = example_state(plan, id);
        screen.set_answer(answer);
        let image = screen.capture(id, brightest_s(step), state)?;
        image
            .save(&path)
            .map_err(|error| Error::cannot_write(&path, &std::io::Error::other(error)))?;
    }
    progress!("Drew {} screens into {}.", drawn.len(), folder.display());
    Ok(())
}

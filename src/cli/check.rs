//! `thetaloop check`: checks a protocol and a rig, and summarises them.

use thetaloop_engine::plan::{AssetKind, PartId, Plan, ResponseRule};
use thetaloop_signal::error::Result;

use super::common::ProtocolArgs;
use crate::config::latency::Budget;
use crate::session::Mode;

/// Check a protocol and a rig, and open every stimulus, without running anything
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  thetaloop check protocols/phase-check.toml --rig config/default.toml"
)]
pub struct Args {
    #[command(flatten)]
    protocol: ProtocolArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let experiment = self.protocol.load(Mode::Run)?;
        let plan = &experiment.plan;
        if let Some(note) = experiment.unmeasured_delays() {
            progress!("note: {note}");
        }
        result!("Protocol: {}", plan.name);
        result!("Rig: {}", experiment.rig().name);
        for (part, name) in PartId::all().zip(&plan.parts) {
            result!("Part {name}: {}", describe_part(plan, part));
        }
        for signal in &plan.signals {
            result!("Signal {}: {signal}", signal.name);
        }
        describe_demands(plan);
        let pictures = count_assets(plan, AssetKind::Picture);
        let films = count_assets(plan, AssetKind::Film);
        let sounds = count_assets(plan, AssetKind::Sound);
        result!("Stimuli: {pictures} pictures, {films} films, {sounds} sounds");
        let peak_bytes = experiment.library.peak_bytes(experiment.likely_quality());
        result!(
            "Memory for stimuli: up to {:.0} MB",
            peak_bytes as f64 / 1e6
        );
        result!(
            "Duration: about {:.1} min, without breaks",
            plan.likely_duration_s() / 60.0
        );
        if let Some(budget) = Budget::of_plan(&experiment.latency(), plan) {
            result!("Latency: {}\n{budget}  {}", budget.total(), budget.advice());
        }
        if let Some(hazard) = experiment.flash_hazard()? {
            result!("It flickers: the participant must be screened for photosensitive epilepsy.");
            result!("The reason: {hazard}.");
        }
        let count = experiment.warnings().len();
        if count > 0 {
            result!("Warnings: {count}, printed above. Read them before you run it.");
        }
        result!("No errors.");
        Ok(())
    }
}

/// What the protocol needs of the room, and what it takes from elsewhere.
fn describe_demands(plan: &Plan) {
    let pulses = plan.steps.iter().filter(|step| step.is_pulse);
    if let trains @ 1.. = pulses.count() {
        result!("Trains of pulses: {trains}");
    }
    if let Some(lent) = &plan.lent {
        result!(
            "Yoked to {}: {} waits, {} trains",
            lent.source,
            lent.waits_s.len(),
            lent.trains_s.len()
        );
    }
    let any = |test: fn(&ResponseRule) -> bool| plan.response_rules().any(test);
    let mut sounds = plan.steps.iter().filter_map(|step| step.sound);
    let devices = [
        ("a keyboard to type on", any(ResponseRule::is_typed)),
        ("a mouse", any(ResponseRule::uses_pointer)),
        ("a microphone", any(ResponseRule::is_spoken)),
        ("stereo earphones", sounds.any(|sound| sound.pan != 0.0)),
    ];
    let needed = devices.into_iter().filter(|(_, is_needed)| *is_needed);
    let names: Vec<&str> = needed.map(|(name, _)| name).collect();
    if !names.is_empty() {
        result!("The participant needs: {}", names.join(", "));
    }
}

/// As in "up to 96 trials in 4 blocks".
fn describe_part(plan: &Plan, part: PartId) -> String {
    let trials = plan
        .trial_ids()
        .filter(|&trial| plan.part_of(trial) == part)
        .count();
    let blocks: Vec<_> = plan
        .blocks
        .iter()
        .filter(|block| block.part == part)
        .collect();
    let may_end_early = blocks
        .iter()
        .any(|block| block.max_duration_s.is_some() || block.is_retake);
    let up_to = if may_end_early { "up to " } else { "" };
    let plural = if trials == 1 { "" } else { "s" };
    let mut description = format!("{up_to}{trials} trial{plural}");
    if blocks.len() > 1 {
        description += &format!(" in {} blocks", blocks.len());
    }
    description
}

fn count_assets(plan: &Plan, kind: AssetKind) -> usize {
    plan.assets
        .iter()
        .filter(|asset| asset.kind == kind)
        .count()
}

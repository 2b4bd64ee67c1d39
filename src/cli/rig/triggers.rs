//! `thetaloop rig triggers`: sends a test pattern of trigger codes.

use thetaloop_engine::plan::StepId;
use thetaloop_formats::text::within;
use thetaloop_signal::error::{Error, Result};

use super::RigFile;
use crate::cli::common::built_in_experiment;
use crate::config::rig::{Rig, TriggersRig};
use crate::live::devices::ports::Port;
use crate::live::devices::triggers::{Pulse, TriggerBox};
use crate::live::devices::{now_s, raise_priority};
use crate::runner::{Devices, Stop, run_live};
use crate::session::Mode;

/// Each line alone, which finds a broken or crossed wire. Then all lines, alternate lines, and one
/// code repeated.
const PATTERN: [u8; 14] = [1, 2, 4, 8, 16, 32, 64, 128, 255, 85, 170, 1, 1, 1];

/// Send a pattern of trigger codes, to compare with what the amplifier's recorder shows
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop rig triggers --rig config/eeg.toml")]
pub struct Args {
    #[command(flatten)]
    rig: RigFile,
    /// From one code to the next
    #[arg(long, value_name = "MS", default_value = "500", value_parser = within(1.0..=10_000.0))]
    interval_ms: f64,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let rig = self.rig.read()?;
        let stop = Stop::on_interrupt();
        if rig.triggers.is_none() && rig.display.pixel_mode.is_none() {
            return Err(Error::input(
                "this rig has no way to send triggers",
                "give it a `port` under [triggers], or `pixel_mode` under [display]; `thetaloop \
                 rig list` shows the ports",
            ));
        }
        progress!(
            "The recorder should show: {}",
            PATTERN.map(|code| code.to_string()).join(" ")
        );
        if let Some(triggers) = &rig.triggers {
            self.send_through_box(triggers, &stop)?;
        }
        if rig.display.pixel_mode.is_some() && stop.ending().is_none() {
            self.send_in_pixel_mode(rig, &stop)?;
        }
        Ok(())
    }

    fn send_through_box(&self, rig: &TriggersRig, stop: &Stop) -> Result<()> {
        let mut trigger_box = TriggerBox::open(rig, Port::new(&rig.line))?;
        raise_priority();
        let start_s = now_s() + 0.1;
        // There is no plan, so a pulse's step is its place in the pattern.
        let due_s = |step: StepId| start_s + step.index() as f64 * self.interval_ms / 1000.0;
        for (step, code) in (0..).map(StepId::new).zip(PATTERN) {
            let at_s = due_s(step);
            trigger_box.add(Pulse { step, code, at_s });
        }
        result!("code\tlate_ms");
        while !trigger_box.is_idle() {
            if let Some(Pulse { step, code, at_s }) = trigger_box.work() {
                result!("{code}\t{:.3}", 1000.0 * (at_s - due_s(step)));
            }
            if !trigger_box.is_connected() {
                return Err(Error::failure(
                    format!("the trigger box on {} was lost", rig.line.port),
                    "check its cable",
                ));
            }
            if stop.ending().is_some() {
                trigger_box.cancel();
            }
        }
        Ok(())
    }

    fn send_in_pixel_mode(&self, rig: Rig, stop: &Stop) -> Result<()> {
        // Any faster, and the patch would flash more than is safe.
        let duration_s = (self.interval_ms / 1000.0).max(0.4);
        let steps = PATTERN.map(|code| {
            format!("{{ show = 'fixation', trigger_code = {code}, duration_s = {duration_s} }}")
        });
        let protocol = format!(
            "format = 1\nname = 'triggers'\n[[parts]]\nname = 'pixel'\nsteps = [{}]",
            steps.join(", ")
        );
        let rig = Rig {
            triggers: None,
            ..rig
        };
        let experiment = built_in_experiment(&protocol, &[], rig, Mode::Run, 0)?;
        progress!("Sending them in pixel mode.");
        let outcome = run_live(&experiment, Devices::default(), None, stop)?;
        outcome.ending?;
        Ok(())
    }
}

//! `thetaloop rig tone`: calibrates the sound level.

use thetaloop_engine::plan::{Sound, StepId, Waveform};
use thetaloop_formats::text::within;
use thetaloop_signal::error::{Error, Result};

use super::RigFile;
use crate::cli::common::ask;
use crate::config::rig::{AudioRig, Setting, write_settings};
use crate::live::devices::{audio, now_s, sleep_until};
use crate::live::media::Command;

/// A meter's weightings all leave this pitch alone.
const PITCH_HZ: f64 = 1000.0;
/// The tone must be steady, and need not be prompt.
const BUFFER_FRAMES: u32 = 1024;
/// How long the device stays open for the tone to fade out.
const FADE_S: f64 = 0.25;

/// Play a calibration tone, and write a sound meter's reading of it into the rig file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop rig tone --rig config/eeg.toml")]
pub struct Args {
    #[command(flatten)]
    rig: RigFile,
    /// The longest that the tone plays
    #[arg(long, value_name = "S", default_value = "120", value_parser = within(0.1..=3600.0))]
    duration_s: f64,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut rig = self.rig.read()?;
        let level_dbfs = rig.audio.tone_dbfs.min(rig.audio.ceiling_dbfs);
        rig.audio.buffer_frames.get_or_insert(BUFFER_FRAMES);
        let (_sound_card, mut audio) = audio::open(&rig, None)?;
        let start_s = now_s() + audio.lead_s();
        let sound = Sound {
            waveform: Waveform::Tone { pitch_hz: PITCH_HZ },
            level_dbfs,
            duration_s: self.duration_s,
            lag_s: 0.0,
            lag_is_personal: false,
            modulation: None,
            pan: 0.0,
        };
        audio.send(Command::Play {
            step: StepId::new(0),
            sound,
            clip: None,
            start_s,
        });
        let answer = ask(&format!(
            "Playing {PITCH_HZ} Hz at {level_dbfs} dBFS. Hold the meter where the ear will be, and \
             type its reading in dB SPL. Enter alone changes nothing."
        ));
        if answer.is_none() {
            sleep_until(start_s + self.duration_s);
        }
        audio.silencer().silence();
        sleep_until(now_s() + FADE_S);
        match answer {
            Some(answer) if !answer.trim().is_empty() => self.save_reading(&answer, level_dbfs),
            _ => Ok(()),
        }
    }

    /// Writes what the operator read from the meter into the rig file.
    fn save_reading(&self, answer: &str, level_dbfs: f64) -> Result<()> {
        let parse = within(AudioRig::READING_LIMITS_DB);
        let reading_db = parse(&answer.trim().replace(',', ".")).map_err(|cure| {
            Error::input(format!("\"{answer}\" is not a reading in dB SPL"), cure)
        })?;
        result!(
            "A tone at 0 dBFS would be {:.1} dB SPL. That holds until a volume is changed.",
            reading_db - level_dbfs
        );
        let setting = |key, value| Setting {
            section: "audio",
            key,
            value: Some(value),
            remark: String::new(),
        };
        let settings = [
            setting("tone_dbfs", level_dbfs),
            setting("tone_db_spl", reading_db),
        ];
        write_settings(&self.rig.path, &settings)?;
        result!("Written into {}", self.rig.path.display());
        Ok(())
    }
}

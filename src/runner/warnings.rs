//! What the operator should know before a run.

use std::collections::BTreeMap;

use thetaloop_signal::error::{Result, first_few};

use super::Experiment;
use crate::live::devices::display::{missing_characters, overflowing_text};
use crate::live::safety::find_hazard;

/// One of the rig's delays.
pub struct Delay {
    pub name: &'static str,
    /// The rig file's section that gives it.
    section: &'static str,
    /// `None` if it has not been measured.
    pub ms: Option<f64>,
}

impl Experiment {
    /// What the protocol asks for and the rig will not give.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.plan.notes.clone();
        warnings.extend(self.library.sound_notes());
        let checked = [
            self.check_clip_lengths(),
            self.check_copies(),
            self.check_fonts(),
            self.check_sound_levels(),
            self.check_trigger_codes(),
            self.check_flicker_rates(),
            self.check_screen_width(),
            self.check_text_heights(),
        ];
        warnings.extend(checked.into_iter().flatten());
        warnings
    }

    fn check_clip_lengths(&self) -> Option<String> {
        match &self.library.too_short()[..] {
            [] => None,
            [only] => Some(format!("{only} ends before its step does")),
            [first, others @ ..] => Some(format!(
                "{first} and {} other films or sounds end before their step does",
                others.len()
            )),
        }
    }

    /// In a memory test, a copy that is taken for a new item spoils its trial.
    fn check_copies(&self) -> Option<String> {
        let mut names_by_hash = BTreeMap::new();
        let mut copies = Vec::new();
        for (name, hash) in &self.library.hashes {
            if let Some(original) = names_by_hash.insert(hash, name) {
                copies.push(format!("{original} and {name}"));
            }
        }
        if copies.is_empty() {
            return None;
        }
        Some(format!(
            "these stimuli are copies of one file: {}",
            first_few(&copies, 3)
        ))
    }

    fn check_fonts(&self) -> Option<String> {
        let missing = missing_characters(&self.plan);
        if missing.is_empty() {
            return None;
        }
        Some(format!(
            "no font on this computer has the characters {missing}; install one for that script"
        ))
    }

    fn check_sound_levels(&self) -> Option<String> {
        let ceiling_dbfs = self.rig().audio.ceiling_dbfs;
        let mut sounds = self.plan.steps.iter().filter_map(|step| step.sound);
        if !sounds.any(|sound| sound.level_dbfs > ceiling_dbfs) {
            return None;
        }
        Some(format!(
            "sounds above the rig's ceiling of {ceiling_dbfs:.1} dBFS will be turned down to it"
        ))
    }

    fn check_trigger_codes(&self) -> Option<String> {
        let rig = self.rig();
        if rig.triggers.is_none() && rig.display.pixel_mode.is_none() {
            return None;
        }
        for (id, step) in self.plan.step_ids().zip(&self.plan.steps) {
            if let Some(marker) = &step.marker
                && step.trigger.is_none()
                && !self.plan.is_sham(id)
            {
                return Some(format!(
                    "markers such as \"{marker}\" send no trigger: give their steps a \
                     `trigger_code` from 1 to 255"
                ));
            }
        }
        None
    }

    fn check_flicker_rates(&self) -> Option<String> {
        let refresh_hz = self.rig().display.refresh_hz?;
        let nyquist_hz = refresh_hz / 2.0;
        let mut flickers = self.plan.flickers();
        if !flickers.any(|flicker| flicker.frequency_hz >= nyquist_hz) {
            return None;
        }
        Some(format!(
            "a screen at {refresh_hz} Hz cannot show flicker at {nyquist_hz} Hz or more"
        ))
    }

    fn check_screen_width(&self) -> Option<String> {
        let display = &self.rig().display;
        let half_width_cm = display.width_cm / 2.0;
        let half_width_deg = (half_width_cm / display.distance_cm).atan().to_degrees();
        let mut elements = self.plan.steps.iter().flat_map(|step| &step.show);
        if !elements.any(|element| element.x_deg.abs() + element.size_deg / 2.0 > half_width_deg) {
            return None;
        }
        Some(format!(
            "some stimuli reach past the screen's edge, {half_width_deg:.1}° from its centre"
        ))
    }

    fn check_text_heights(&self) -> Option<String> {
        let start = overflowing_text(&self.plan, self.likely_quality().geometry)?;
        Some(format!(
            "the text \"{start}…\" is too tall for the screen: lower its `size_deg`, or split it into `pages`"
        ))
    }

    /// Why the participant must have been screened for photosensitive epilepsy, if they must. It
    /// reads every film.
    pub fn flash_hazard(&self) -> Result<Option<String>> {
        find_hazard(
            &self.library,
            &self.rig().display,
            self.likely_quality().geometry,
        )
    }

    /// The rig's delays that matter to this session.
    pub fn delays(&self) -> impl Iterator<Item = Delay> {
        let rig = self.rig();
        let mut delays = Vec::new();
        if self.plan.needs_eeg || self.manifest.stream.is_some() {
            delays.push(Delay {
                name: "Amplifier delay",
                section: "[stream]",
                ms: rig.stream.delay_ms,
            });
        }
        delays.push(Delay {
            name: "Screen delay",
            section: "[display]",
            ms: rig.display.delay_ms,
        });
        if self.plan.has_sound() {
            delays.push(Delay {
                name: "Sound delay",
                section: "[audio]",
                ms: rig.audio.delay_ms,
            });
        }
        delays.into_iter()
    }

    /// A warning, if any delay that matters has not been measured.
    pub fn unmeasured_delays(&self) -> Option<String> {
        let missing: Vec<&str> = self
            .delays()
            .filter(|delay| delay.ms.is_none())
            .map(|delay| delay.section)
            .collect();
        if missing.is_empty() {
            return None;
        }
        Some(format!(
            "the rig has no `delay_ms` under {}, so 0 is assumed. A delay that is not stated makes \
             every onset late, by 18° for each 10 ms at 5 Hz. `thetaloop rig measure` finds them",
            missing.join(", ")
        ))
    }
}

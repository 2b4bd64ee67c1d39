//! What a fit found, for the operator and the log.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::rhythm::Rhythms;
use crate::dsp::{Band, Peak};
use crate::montage::Derivation;
use crate::phase::Outlook;

/// With less of the calibration than this share clean, something should be mended.
const MIN_CLEAN_SHARE: f64 = 0.5;
/// The fault of a channel that the operator has marked bad.
pub(crate) const MARKED: &str = "marked";

/// What one calibration or refit found.
#[derive(Debug, Clone, Serialize)]
pub struct FitReport {
    /// The number of the fit. The first calibration is 1.
    pub model: u32,
    #[serde(skip)]
    pub is_calibration: bool,
    /// The stretch of the recording that it drew on.
    pub first_sample: u64,
    pub last_sample: u64,
    pub duration_s: f64,
    pub bad_channels: Vec<BadChannel>,
    pub signals: Vec<SignalReport>,
}

/// A channel that is left out of the fit, and why.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct BadChannel {
    pub label: String,
    pub fault: &'static str,
}

/// What a fit found of one signal.
#[derive(Debug, Clone, Serialize)]
pub struct SignalReport {
    pub name: String,
    pub band: Band,
    /// The members that were good.
    pub channels: Vec<String>,
    pub reference: Vec<String>,
    /// `false` if there was too little to learn from, and the last model was kept.
    #[serde(skip)]
    pub refitted: bool,
    /// How much signal was free of artefacts and stimuli.
    pub clean_s: f64,
    #[serde(rename = "peaks")]
    pub rhythms: Rhythms,
    pub phase: Option<PhaseReport>,
    /// What the signal is, in terms of the channels in µV, fT and fT/cm.
    pub weights: BTreeMap<String, f32>,
    #[serde(skip)]
    pub target: Derivation,
}

/// How good a signal's phase forecasts can be expected to be.
#[derive(Debug, Clone, Serialize)]
pub struct PhaseReport {
    /// How many other channels the model draws on.
    pub neighbours: usize,
    /// The lead that the expectations are for.
    pub lead_ms: f64,
    /// The mean error without waiting.
    pub any_moment_error_deg: Option<f64>,
    pub outlook: Option<Outlook>,
}

impl FitReport {
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for signal in &self.signals {
            let SignalReport {
                name,
                band,
                clean_s,
                ..
            } = signal;
            if !signal.refitted {
                warnings.push(format!(
                    "`{name}` had no usable signal, so its old model is kept; check its electrodes"
                ));
                continue;
            }
            if signal.rhythms.in_band.is_none() {
                let consequence = if signal.phase.is_some() {
                    "to lock to: its phase is that of filtered noise"
                } else {
                    "whose power could be low; this matters only to waits on its power"
                };
                warnings.push(format!(
                    "`{name}` has no peak above the 1/f background in {band}, so there is no \
                     rhythm {consequence}"
                ));
            }
            if *clean_s < MIN_CLEAN_SHARE * self.duration_s {
                warnings.push(format!(
                    "only {clean_s:.0} s of `{name}` was free of artifacts; ask the participant \
                     to relax, and check the electrodes"
                ));
            }
        }
        warnings
    }

    /// What the operator should hear: all of the calibration, and of a refit only what has changed.
    pub fn news_since(&self, earlier: Option<&Self>) -> Vec<String> {
        match earlier {
            Some(earlier) if !self.is_calibration => {
                let changes = self.changes_since(earlier);
                changes
                    .iter()
                    .map(|change| format!("note: {change}"))
                    .collect()
            }
            _ => vec![self.to_string()],
        }
    }

    fn changes_since(&self, earlier: &Self) -> Vec<String> {
        let mut changes = Vec::new();
        for BadChannel { label, fault } in &self.bad_channels {
            if earlier.is_bad(label) {
                continue;
            }
            if *fault == MARKED {
                changes.push(format!("{label} is left out"));
            } else {
                changes.push(format!("{label} has gone {fault}"));
            }
        }
        for BadChannel { label, .. } in &earlier.bad_channels {
            if !self.is_bad(label) {
                changes.push(format!("{label} is good again"));
            }
        }
        for signal in &self.signals {
            if !signal.refitted && self.bad_channels != earlier.bad_channels {
                changes.push(format!(
                    "`{}` had too little signal to be fitted again, and is made as before",
                    signal.name
                ));
            }
        }
        for (now, before) in self.signals.iter().zip(&earlier.signals) {
            if now.channels != before.channels {
                changes.push(format!(
                    "`{}` is now at {}",
                    now.name,
                    list_labels(&now.channels)
                ));
            }
        }
        changes
    }

    fn is_bad(&self, label: &str) -> bool {
        self.bad_channels.iter().any(|bad| bad.label == label)
    }
}

fn list_labels(labels: &[String]) -> String {
    if labels.len() <= 8 {
        labels.join(", ")
    } else {
        format!("{} channels", labels.len())
    }
}

fn describe_peak(peak: Option<Peak>) -> String {
    let Some(peak) = peak else {
        return "none".into();
    };
    format!(
        "{} Hz, {} dB above the 1/f background",
        peak.frequency_hz, peak.height_db
    )
}

impl fmt::Display for SignalReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "  {}: {} at {}",
            self.name,
            self.band,
            list_labels(&self.channels)
        )?;
        if !self.reference.is_empty() {
            write!(f, ", against {}", list_labels(&self.reference))?;
        }
        write!(f, "; {:.0} s were clean", self.clean_s)?;
        write!(
            f,
            "\n    theta peak: {}\n    alpha peak: {}",
            describe_peak(self.rhythms.theta),
            describe_peak(self.rhythms.alpha)
        )?;
        if let Some(PhaseReport {
            lead_ms,
            any_moment_error_deg: Some(any_deg),
            outlook: Some(outlook),
            ..
        }) = self.phase
        {
            let Outlook {
                error_deg,
                wait_s,
                timeout_fraction,
            } = outlook;
            write!(
                f,
                "\n    expect an error of {error_deg:.0}° after a wait of {wait_s:.1} s, with \
                 {:.0}% timeouts",
                100.0 * timeout_fraction
            )?;
            write!(f, " ({any_deg:.0}° with no wait; {lead_ms:.0} ms ahead)")?;
        }
        Ok(())
    }
}

impl fmt::Display for FitReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Calibrated on {:.0} s.", self.duration_s)?;
        for signal in &self.signals {
            write!(f, "\n{signal}")?;
        }
        let bad: Vec<String> = self
            .bad_channels
            .iter()
            .map(|bad| format!("{} ({})", bad.label, bad.fault))
            .collect();
        if bad.is_empty() {
            write!(f, "\n  bad channels: none")?;
        } else {
            write!(f, "\n  bad channels: {}", bad.join(", "))?;
        }
        for warning in self.warnings() {
            write!(f, "\nwarning: {warning}")?;
        }
        Ok(())
    }
}

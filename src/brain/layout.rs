//! What a stream or a recording holds: its rate, and each channel's label, kind and unit.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, suggest};

pub const MOST_CHANNELS: usize = 4096;
const RATE_LIMITS_HZ: std::ops::RangeInclusive<f64> = 0.01..=200_000.0;
const MOST_VALUES_A_SECOND: f64 = 2e7;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChannelKind {
    Eeg,
    Magnetometer,
    Gradiometer,
    /// Heart, muscle, triggers, counters, sensors: recorded, but kept out of the model.
    Other,
}

impl ChannelKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Eeg => "eeg",
            Self::Magnetometer => "magnetometer",
            Self::Gradiometer => "gradiometer",
            Self::Other => "other",
        }
    }

    pub fn is_meg(self) -> bool {
        matches!(self, Self::Magnetometer | Self::Gradiometer)
    }

    /// How many µV, fT or fT/cm make a V, T or T/m.
    pub fn per_si_unit(self) -> f64 {
        match self {
            Self::Eeg | Self::Other => 1e6,
            Self::Magnetometer => 1e15,
            Self::Gradiometer => 1e13,
        }
    }

    /// As a stream's description spells it.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Eeg => "EEG",
            Self::Magnetometer => "MAG",
            Self::Gradiometer => "GRAD",
            Self::Other => "MISC",
        }
    }
}

/// What a unit's name tells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unit {
    pub kind: ChannelKind,
    /// To µV, fT or fT/cm.
    pub scale: f64,
}

impl Unit {
    pub fn parse(name: &str) -> Option<Self> {
        use ChannelKind::{Eeg, Gradiometer, Magnetometer};
        let name = name.trim().to_lowercase().replace(['µ', 'μ'], "u").replace([' ', '-', '_'], "");
        let (kind, scale) = match name.trim_end_matches('s') {
            // The digits are powers of ten, as mne-lsl writes them.
            "v" | "volt" | "0" => (Eeg, 1e6),
            "mv" | "millivolt" | "3" => (Eeg, 1e3),
            "uv" | "microvolt" | "6" => (Eeg, 1.0),
            "nv" | "nanovolt" | "9" => (Eeg, 1e-3),
            "t" | "tesla" => (Magnetometer, 1e15),
            "pt" | "picotesla" => (Magnetometer, 1e3),
            "ft" | "femtotesla" => (Magnetometer, 1.0),
            "t/m" => (Gradiometer, 1e13),
            "ft/mm" => (Gradiometer, 10.0),
            "ft/cm" => (Gradiometer, 1.0),
            _ => return None,
        };
        Some(Self { kind, scale })
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Channel {
    pub label: String,
    /// As the source spells it.
    pub unit: String,
    pub kind: ChannelKind,
    #[serde(skip)]
    pub declared_type: String,
    /// From the source's values to µV, fT or fT/cm; 1 where the unit is not known.
    pub scale: f64,
}

impl Channel {
    /// `declared_type` and `unit` may be empty.
    pub fn new(label: &str, declared_type: &str, unit: &str) -> Self {
        let known_unit = Unit::parse(unit);
        let declared_type = declared_type.to_lowercase();
        let kind = if names_something_else(label) || names_something_else(&declared_type) {
            ChannelKind::Other
        } else if declared_type.contains("grad") {
            ChannelKind::Gradiometer
        } else if declared_type.contains("mag") {
            ChannelKind::Magnetometer
        } else {
            known_unit.map_or(ChannelKind::Eeg, |unit| unit.kind)
        };
        let scale = match (known_unit, kind) {
            // A bare power of ten counts from the SI unit of the channel's own kind.
            (Some(Unit { kind: ChannelKind::Eeg, scale }), _) if kind.is_meg() => scale / 1e6 * kind.per_si_unit(),
            (unit, _) => unit.map_or(1.0, |unit| unit.scale),
        };
        Self { label: label.trim().into(), unit: unit.trim().into(), kind, declared_type, scale }
    }
}

fn names_something_else(name: &str) -> bool {
    const WORDS: [&str; 32] = [
        "acc",
        "accx",
        "accy",
        "accz",
        "audio",
        "aux",
        "battery",
        "bio",
        "chpi",
        "count",
        "counter",
        "ecg",
        "ekg",
        "emg",
        "eog",
        "gsr",
        "gyro",
        "heog",
        "marker",
        "markers",
        "misc",
        "photodiode",
        "resp",
        "status",
        "sti",
        "stim",
        "timestamp",
        "time",
        "trg",
        "trig",
        "trigger",
        "veog",
    ];
    name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| WORDS.contains(&word))
}

/// A label without its case, padding dots, `EEG ` prefix or `-Ref` suffix, and with the modern name for T3 to T6.
pub(super) fn canonical(label: &str) -> String {
    let label = label.trim().to_lowercase();
    match label.strip_prefix("eeg ").unwrap_or(&label).trim_end_matches("-ref").trim_matches(['.', ' ']) {
        "t3" => "t7",
        "t4" => "t8",
        "t5" => "p7",
        "t6" => "p8",
        other => other,
    }
    .into()
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// The nominal rate.
    pub rate_hz: f64,
    pub channels: Vec<Channel>,
}

impl Layout {
    /// As MNE does, so that each can be asked for.
    pub fn number_doubled_labels(&mut self) {
        let mut by_label: HashMap<String, Vec<usize>> = HashMap::new();
        for (index, channel) in self.channels.iter().enumerate() {
            by_label.entry(channel.label.clone()).or_default().push(index);
        }
        for (number, &index) in by_label.values().filter(|all| all.len() > 1).flat_map(|all| all.iter().enumerate()) {
            self.channels[index].label += &format!("-{number}");
        }
    }

    pub fn check_limits(&self) -> std::result::Result<(), String> {
        let (channels, rate_hz) = (self.channels.len(), self.rate_hz);
        let is_within = (1..=MOST_CHANNELS).contains(&channels) && RATE_LIMITS_HZ.contains(&rate_hz);
        (is_within && channels as f64 * rate_hz <= MOST_VALUES_A_SECOND).then_some(()).ok_or_else(|| {
            format!(
                "it claims {channels} channels at {rate_hz:?} Hz, and the limits are {MOST_CHANNELS} channels, {} Hz, \
                 and {} million values a second",
                RATE_LIMITS_HZ.end(),
                MOST_VALUES_A_SECOND / 1e6
            )
        })
    }

    /// From a weight for each channel in µV, fT or fT/cm, to one for its values as they come.
    pub fn raw_weights(&self, weights: &[f32]) -> Vec<f32> {
        weights.iter().zip(&self.channels).map(|(weight, channel)| weight * channel.scale as f32).collect()
    }

    /// A filter made for SI units, rescaled to unit length, since its overall size has no bearing on phase or rank.
    pub fn weights_from_si(&self, members: &[usize], weights: impl Iterator<Item = f64>) -> Vec<f64> {
        let per_si_unit = members.iter().map(|&member| self.channels[member].kind.per_si_unit());
        let weights: Vec<f64> = weights.zip(per_si_unit).map(|(weight, per_si_unit)| weight / per_si_unit).collect();
        let length = weights.iter().map(|weight| weight * weight).sum::<f64>().sqrt();
        weights.into_iter().map(|weight| weight / length).collect()
    }

    pub fn labels(&self, channels: &[usize]) -> Vec<String> {
        channels.iter().map(|&channel| self.channels[channel].label.clone()).collect()
    }

    pub fn find(&self, label: &str) -> Result<usize> {
        let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.channels.len()).filter(|&index| same(&self.channels[index].label)).collect()
        };
        let wanted = canonical(label);
        let (exact, loose) = (matching(&|own| own == label), matching(&|own| canonical(own) == wanted));
        match (&exact[..], &loose[..]) {
            (&[index], _) | (_, &[index]) => Ok(index),
            (_, []) => {
                let labels = self.channels.iter().map(|channel| channel.label.trim_start_matches("EEG "));
                let cure = suggest(label, labels.map(|label| label.trim_end_matches('.')));
                Err(Error::input(format!("there is no channel `{label}`"), cure))
            }
            (_, several) => {
                let numbers: Vec<String> = several.iter().map(|index| (index + 1).to_string()).collect();
                Err(Error::input(
                    format!("channels {} all answer to `{label}`", numbers.join(" and ")),
                    "give each its own label: at the source, or with `labels` under [stream] in the rig file",
                ))
            }
        }
    }
}

#[cfg(test)]
impl Layout {
    pub fn eeg(rate_hz: f64, labels: &[&str]) -> Self {
        Self { rate_hz, channels: labels.iter().map(|label| Channel::new(label, "EEG", "uV")).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_match_whatever_their_case_padding_prefix_or_age() {
        let layout = Layout::eeg(500.0, &["EEG Fz", "Cz..", "T3", "P8"]);
        for (index, label) in ["fz", "CZ", "T7", "EEG t6"].into_iter().enumerate() {
            assert_eq!(layout.find(label).unwrap(), index);
        }
        assert!(layout.find("Fzz").unwrap_err().cure.starts_with("did you mean `Fz`?"));
    }

    #[test]
    fn a_doubled_label_is_not_guessed() {
        let error = Layout::eeg(500.0, &["Fz", "Cz", "Fz"]).find("Fz").unwrap_err();
        assert_eq!(error.cause, "channels 1 and 3 all answer to `Fz`");
    }

    #[test]
    fn units_convert_to_microvolts_or_femtotesla() {
        let scale = |kind, unit| Channel::new("A1", kind, unit).scale;
        for unit in ["microvolts", "uV", "µV", "μV", "-6", ""] {
            assert_eq!(scale("EEG", unit), 1.0);
        }
        assert_eq!([scale("EEG", "V"), scale("eeg", "0"), scale("", "mV")], [1e6, 1e6, 1e3]);
        assert_eq!([scale("MEG", "T"), scale("mag", "0"), scale("grad", "T/m")], [1e15, 1e15, 1e13]);
    }

    #[test]
    fn a_label_overrules_a_type_that_calls_everything_eeg() {
        for label in ["ECG ECG", "Sample Counter", "STI 014", "ACC_X", "AUX1"] {
            assert_eq!(Channel::new(label, "EEG", "uV").kind, ChannelKind::Other, "{label}");
        }
        assert_eq!(Channel::new("EEG A2-A1", "", "uV").kind, ChannelKind::Eeg);
    }
}

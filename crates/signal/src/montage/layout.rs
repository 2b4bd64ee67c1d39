//! What a stream or a recording holds: its rate and its channels.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::channel::{Channel, ChannelKind, Role, canonical, series_and_number};
use crate::error::{Error, Result, first_few, suggest};

pub const MAX_CHANNELS: usize = 4096;
const RATE_LIMITS_HZ: std::ops::RangeInclusive<f64> = 0.01..=200_000.0;
const MAX_VALUES_PER_SECOND: f64 = 2e7;

/// The rate and the channels of a stream or a recording.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// The nominal rate.
    pub rate_hz: f64,
    pub channels: Vec<Channel>,
}

impl Layout {
    /// Decides what one channel alone cannot tell. Every source does this once it has read its
    /// channels.
    pub fn settle(&mut self) {
        self.number_duplicate_labels();
        if self.brain_channels().next().is_some() {
            return;
        }
        // Some programs call all their electrodes `EXG` or `signal`. The most common such type is
        // then the EEG.
        let is_unknown = |channel: &Channel| channel.role() == Role::Unknown;
        let mut counts = BTreeMap::new();
        for channel in self.channels.iter().filter(|channel| is_unknown(channel)) {
            *counts.entry(channel.declared_type.clone()).or_insert(0) += 1;
        }
        let Some((common_type, _)) = counts.into_iter().max_by_key(|(_, count)| *count) else {
            return;
        };
        for channel in &mut self.channels {
            if is_unknown(channel) && channel.declared_type == common_type {
                channel.kind = ChannelKind::Eeg;
            }
        }
    }

    pub fn brain_channels(&self) -> impl Iterator<Item = &Channel> {
        self.channels
            .iter()
            .filter(|channel| channel.kind != ChannelKind::Other)
    }

    /// The labels of the channels that pass `test`, for a message. `None` if there are none.
    pub fn labels_where(&self, test: impl Fn(&Channel) -> bool) -> Option<String> {
        let labels: Vec<&str> = self
            .channels
            .iter()
            .filter(|channel| test(channel))
            .map(|channel| channel.label.as_str())
            .collect();
        if labels.is_empty() {
            return None;
        }
        Some(first_few(&labels, 8))
    }

    /// What had to be assumed. Each reads on from the name of the stream or the file.
    pub fn assumptions(&self) -> Vec<String> {
        let mut assumptions = Vec::new();
        let is_brain = |channel: &Channel| channel.kind != ChannelKind::Other;
        let is_assumed_eeg =
            |channel: &Channel| is_brain(channel) && channel.role() == Role::Unknown;
        if let Some(labels) = self.labels_where(is_assumed_eeg) {
            assumptions.push(format!(
                "has no channel that is clearly EEG or MEG, so these are taken as EEG: {labels}"
            ));
        }
        if let Some(first) = self.brain_channels().find(|channel| !channel.has_scale()) {
            let labels = self
                .labels_where(|channel| is_brain(channel) && !channel.has_scale())
                .unwrap_or_default();
            let stated = match first.unit.as_str() {
                "" => "no unit".into(),
                unit => format!("the unit \"{}\" and no conversion", unit.escape_debug()),
            };
            assumptions.push(format!(
                "has {stated} for {labels}, so amplitudes are in the source's own numbers. A rig \
                 can give `unit` or `scale_uv` under [stream]"
            ));
        }
        assumptions
    }

    /// The channels that carry codes. Where one of Neuromag's sums the others, it alone counts.
    pub fn trigger_channels(&self) -> Vec<usize> {
        let all: Vec<usize> = (0..self.channels.len())
            .filter(|&i| self.channels[i].role() == Role::Trigger)
            .collect();
        let sum = all
            .iter()
            .find(|&&index| ["STI101", "STI 014"].contains(&self.channels[index].label.as_str()));
        match sum {
            Some(&sum) => vec![sum],
            None => all,
        }
    }

    /// If this channel's label only looks like a place of the 10-10 system, another label that
    /// shows it. BioSemi's caps run from A1 to A32, B1 to B32 and so on, and depth electrodes
    /// number their contacts likewise.
    pub(crate) fn evidence_of_lettering(&self, channel: usize) -> Option<&str> {
        let (own_series, _) = series_and_number(&self.channels[channel].label)?;
        let is_evidence = |other: &&Channel| {
            let Some((series, number)) = series_and_number(&other.label) else {
                return false;
            };
            match own_series.as_str() {
                "a" => (series == "a" && number > 2) || series == "b",
                "m" => series == "m" && number > 2,
                "tp" => series == "tp" && number < 7,
                _ => series == own_series && number > 12,
            }
        };
        self.brain_channels()
            .find(is_evidence)
            .map(|other| other.label.as_str())
    }

    /// Adds `-0`, `-1` and so on to labels that are shared, as MNE does, so that each channel can
    /// be asked for.
    pub fn number_duplicate_labels(&mut self) {
        let mut by_label: HashMap<String, Vec<usize>> = HashMap::new();
        for (index, channel) in self.channels.iter().enumerate() {
            by_label
                .entry(channel.label.clone())
                .or_default()
                .push(index);
        }
        for indices in by_label.values().filter(|indices| indices.len() > 1) {
            for (number, &index) in indices.iter().enumerate() {
                self.channels[index].label += &format!("-{number}");
            }
        }
    }

    /// Refuses a rate or a number of channels that is out of range, with the reason.
    pub fn check_limits(&self) -> std::result::Result<(), String> {
        let channels = self.channels.len();
        let rate_hz = self.rate_hz;
        let is_within = (1..=MAX_CHANNELS).contains(&channels)
            && RATE_LIMITS_HZ.contains(&rate_hz)
            && channels as f64 * rate_hz <= MAX_VALUES_PER_SECOND;
        if is_within {
            return Ok(());
        }
        Err(format!(
            "it claims {channels} channels at {rate_hz:?} Hz, and the limits are {MAX_CHANNELS} \
             channels, {} Hz, and {} million values a second",
            RATE_LIMITS_HZ.end(),
            MAX_VALUES_PER_SECOND / 1e6
        ))
    }

    /// From a weight for each channel in µV, fT or fT/cm, to one for its values as they come.
    pub fn raw_weights(&self, weights: &[f32]) -> Vec<f32> {
        weights
            .iter()
            .zip(&self.channels)
            .map(|(weight, channel)| weight * channel.scale as f32)
            .collect()
    }

    /// A filter made for SI units, rescaled to unit length, since its overall size has no bearing
    /// on phase or rank.
    pub fn weights_from_si(
        &self,
        members: &[usize],
        weights: impl Iterator<Item = f64>,
    ) -> Vec<f64> {
        let mut scaled = Vec::new();
        for (weight, &member) in weights.zip(members) {
            scaled.push(weight / self.channels[member].kind.per_si_unit());
        }
        let sum_of_squares: f64 = scaled.iter().map(|weight| weight * weight).sum();
        let length = sum_of_squares.sqrt();
        scaled.iter().map(|weight| weight / length).collect()
    }

    pub fn labels(&self, channels: &[usize]) -> Vec<String> {
        channels
            .iter()
            .map(|&channel| self.channels[channel].label.clone())
            .collect()
    }

    /// The one channel with this label: exactly, or else in its [`canonical`] form, or as its alias.
    pub fn find(&self, label: &str) -> Result<usize> {
        let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.channels.len())
                .filter(|&index| same(&self.channels[index].label))
                .collect()
        };
        let wanted = canonical(label);
        let exact = matching(&|own| own == label);
        let mut loose = matching(&|own| canonical(own) == wanted);
        let doubled = matching(&|own| {
            [format!("{wanted}-0"), format!("{wanted}-1")].contains(&canonical(own))
        });
        if loose.is_empty() && doubled.len() > 1 {
            loose = doubled;
        }
        if loose.is_empty() {
            let has_alias = |channel: &Channel| {
                channel.alias.as_deref().map(canonical).as_ref() == Some(&wanted)
            };
            loose.extend(self.channels.iter().position(has_alias));
        }
        match (&exact[..], &loose[..]) {
            (&[index], _) | (_, &[index]) => Ok(index),
            (_, []) => Err(self.no_such_channel(label)),
            (_, several) => Err(ambiguous_label(label, several)),
        }
    }

    fn no_such_channel(&self, label: &str) -> Error {
        let labels = self.channels.iter().map(|channel| {
            channel
                .label
                .trim_start_matches("EEG ")
                .trim_end_matches('.')
        });
        let cure = suggest(label, labels);
        Error::input(format!("there is no channel `{label}`"), cure)
    }

    /// EEG channels in µV.
    pub fn eeg(rate_hz: f64, labels: &[&str]) -> Self {
        Self {
            rate_hz,
            channels: labels
                .iter()
                .map(|label| Channel::new(label, "EEG", "uV"))
                .collect(),
        }
    }
}

fn ambiguous_label(label: &str, channels: &[usize]) -> Error {
    let numbers: Vec<String> = channels
        .iter()
        .map(|index| (index + 1).to_string())
        .collect();
    Error::input(
        format!("channels {} all answer to `{label}`", numbers.join(" and ")),
        "give each its own label: at the source, or with `labels` under [stream] in the rig file",
    )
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
        assert!(
            layout
                .find("Fzz")
                .unwrap_err()
                .cure
                .starts_with("did you mean `Fz`?")
        );
    }

    #[test]
    fn a_doubled_label_is_not_guessed() {
        let mut layout = Layout::eeg(500.0, &["Fz", "Cz", "Fz"]);
        layout.settle();
        assert_eq!(
            layout.find("Fz").unwrap_err().cause,
            "channels 1 and 3 all answer to `Fz`"
        );
        assert_eq!(layout.find("Fz-1").unwrap(), 2);
    }

    #[test]
    fn electrodes_of_an_unknown_type_are_eeg_only_where_nothing_else_is() {
        let settled = |types: &[&str]| {
            let channels = types
                .iter()
                .map(|declared| Channel::new("", declared, "uV"))
                .collect();
            let mut layout = Layout {
                rate_hz: 500.0,
                channels,
            };
            layout.settle();
            (layout.brain_channels().count(), layout.assumptions().len())
        };
        assert_eq!(settled(&["EEG", "EXG", "EXG"]), (1, 0));
        assert_eq!(settled(&["EXG", "EXG", "bipolar", "Trigger"]), (2, 1));
        assert_eq!(settled(&["AUX", "ECG"]), (0, 0));
    }
}

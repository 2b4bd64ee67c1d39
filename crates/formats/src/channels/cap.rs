//! A cap: where its electrodes are, and which of them have 10-20 names.

use std::path::Path;

use serde::Serialize;
use thetaloop_signal::error::{Error, Result, first_few};
use thetaloop_signal::montage::{Channel, ChannelKind, Layout, ScalpPosition, canonical};

use super::positions;

/// Each file has a line for each electrode, in the amplifier's order. `caps/README.md` has their
/// sources.
const BUILT_IN: [(&str, &str); 6] = [
    ("biosemi-32", include_str!("caps/biosemi-32.tsv")),
    ("biosemi-64", include_str!("caps/biosemi-64.tsv")),
    ("biosemi-128", include_str!("caps/biosemi-128.tsv")),
    ("egi-64", include_str!("caps/egi-64.tsv")),
    ("egi-128", include_str!("caps/egi-128.tsv")),
    ("egi-256", include_str!("caps/egi-256.tsv")),
];
/// What EGI's programs call the reference at the vertex, besides its number.
const VERTEX_LABELS: [&str; 3] = ["vref", "vertex reference", "vertex"];

/// One electrode of a cap.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Electrode {
    /// What the cap's maker calls it.
    pub label: String,
    /// Its name in the 10-20 system or its extensions, if the label is not that already.
    pub name: Option<String>,
    pub position: ScalpPosition,
}

/// A built-in cap, or a lab's own. A session stores only its name, since the positions are in the
/// session's channels.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Cap {
    name: String,
    #[serde(skip)]
    electrodes: Vec<Electrode>,
    #[serde(skip)]
    pub is_built_in: bool,
}

impl Cap {
    pub fn names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.into_iter().map(|(name, _)| name)
    }

    /// In any letter case, with or without the hyphen.
    pub fn named(wanted: &str) -> Option<Self> {
        let plain = |name: &str| name.to_lowercase().replace(['-', ' ', '_'], "");
        let (name, table) = BUILT_IN
            .into_iter()
            .find(|(name, _)| plain(name) == plain(wanted))?;
        let mut electrodes = Vec::new();
        for line in table.lines().skip(1) {
            let [label, name, from_vertex, from_nose] = line.split('\t').collect::<Vec<_>>()[..]
            else {
                return None;
            };
            electrodes.push(Electrode {
                label: label.into(),
                name: (name != "n/a").then(|| name.into()),
                position: ScalpPosition::from_angles(
                    from_vertex.parse().ok()?,
                    from_nose.parse().ok()?,
                ),
            });
        }
        Some(Self {
            name: name.into(),
            electrodes,
            is_built_in: true,
        })
    }

    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self {
            name: path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            electrodes: positions::read(path)?,
            is_built_in: false,
        })
    }

    /// Gives each EEG channel that is one of its electrodes a position, and its 10-20 name if it has
    /// one. A warning names the others. `source` names the stream or the recording, for an error.
    pub fn place(&self, layout: &mut Layout, source: &str) -> Result<Option<String>> {
        let eeg: Vec<usize> = (0..layout.channels.len())
            .filter(|&index| layout.channels[index].kind == ChannelKind::Eeg)
            .collect();
        let labels: Vec<String> = eeg
            .iter()
            .map(|&index| canonical(&layout.channels[index].label))
            .collect();
        let found = self.identify(&labels);
        let count = found.iter().flatten().count();
        // A larger cap has all the labels of a smaller one, in other places.
        let is_wrong_size =
            self.is_built_in && count.abs_diff(self.electrodes.len()) > self.electrodes.len() / 4;
        if 4 * count < 3 * eeg.len() || count == 0 || is_wrong_size {
            return Err(Error::input(
                format!(
                    "the layout {} does not fit {source}: {count} of its {} EEG channels are among \
                     the layout's {} electrodes",
                    self.name,
                    eeg.len(),
                    self.electrodes.len()
                ),
                "name the right `layout` under [stream] in the rig file, or give the channels the \
                 cap's own `labels` there",
            ));
        }
        let mut unplaced = Vec::new();
        for (&index, electrode) in eeg.iter().zip(found) {
            let channel = &mut layout.channels[index];
            match electrode {
                Some(electrode) => self.rename(channel, electrode),
                None => unplaced.push(channel.label.clone()),
            }
        }
        if unplaced.is_empty() {
            return Ok(None);
        }
        Ok(Some(format!(
            "has EEG channels that the layout {} lacks: {}",
            self.name,
            first_few(&unplaced, 8)
        )))
    }

    /// The electrode that each label stands for. One way of naming must serve for all: on a
    /// lettered cap, `C3` is the cap's label, and not the name of another electrode.
    fn identify(&self, labels: &[String]) -> Vec<Option<&Electrode>> {
        let all = &self.electrodes;
        let by_label = |label: &str| {
            all.iter()
                .find(|electrode| canonical(&electrode.label) == label)
        };
        let by_name = |label: &str| {
            let name = if VERTEX_LABELS.contains(&label) {
                "cz"
            } else {
                label
            };
            all.iter()
                .find(|electrode| electrode.name.as_deref().map(canonical).as_deref() == Some(name))
        };
        let by_number = |label: &str| {
            let digits = label
                .trim_start_matches("channel")
                .trim_start_matches("ch")
                .trim_start_matches("eeg");
            all.get(
                digits
                    .trim_start_matches([' ', '_', '-'])
                    .parse::<usize>()
                    .ok()?
                    .checked_sub(1)?,
            )
        };
        let mut best = vec![None; labels.len()];
        for way in 0..3 {
            let found: Vec<Option<&Electrode>> = labels
                .iter()
                .map(|label| match way {
                    0 => by_label(label).or_else(|| by_name(label)),
                    1 => by_name(label),
                    _ => by_number(label).or_else(|| by_name(label)),
                })
                .collect();
            if found.iter().flatten().count() > best.iter().flatten().count() {
                best = found;
            }
        }
        best
    }

    /// A cap's label that looks like a 10-20 name, or like a mastoid's, must not answer to it.
    fn rename(&self, channel: &mut Channel, electrode: &Electrode) {
        channel.position = Some(electrode.position);
        if !self.is_built_in {
            return;
        }
        let label = &electrode.label;
        let is_misleading =
            ScalpPosition::of_label(label).is_some() || ["A1", "A2"].contains(&label.as_str());
        let own_label = if is_misleading {
            format!("cap-{label}")
        } else {
            label.clone()
        };
        match &electrode.name {
            Some(name) => {
                channel.label.clone_from(name);
                channel.alias = Some(own_label);
            }
            None => channel.label = own_label,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn placed(cap: &str, labels: &[String]) -> Result<Layout> {
        let labels: Vec<&str> = labels.iter().map(String::as_str).collect();
        let mut layout = Layout::eeg(500.0, &labels);
        Cap::named(cap).unwrap().place(&mut layout, "it")?;
        Ok(layout)
    }

    fn lettered(banks: &str) -> Vec<String> {
        let bank = |letter| (1..=32).map(move |number| format!("{letter}{number}"));
        banks.chars().flat_map(bank).collect()
    }

    #[test]
    fn each_name_is_given_once_and_lies_near_its_place() {
        for name in Cap::names() {
            let electrodes = Cap::named(name).unwrap().electrodes;
            let mut names = Vec::new();
            for electrode in &electrodes {
                let Some(name) = &electrode.name else {
                    continue;
                };
                assert!(!names.contains(&name), "{name}");
                names.push(name);
                let distance = ScalpPosition::of_label(name)
                    .unwrap()
                    .distance_to(electrode.position);
                // A net's mastoids, which have these names, are behind those places.
                let limit = if name.starts_with("TP") { 1.6 } else { 1.4 };
                assert!(
                    distance < limit,
                    "{name} of {} is {distance} off",
                    electrodes.len()
                );
            }
            assert!(names.len() >= 21, "{name}");
        }
    }

    #[test]
    fn on_a_lettered_cap_c3_is_the_10_20_one_and_a1_is_no_mastoid() {
        let layout = placed("BioSemi128", &lettered("ABCD")).unwrap();
        assert_eq!(layout.find("C3").unwrap(), 3 * 32 + 18);
        assert_eq!(layout.find("D19").unwrap(), 3 * 32 + 18);
        assert_eq!(layout.find("cap-C3").unwrap(), 2 * 32 + 2);
        assert!(layout.find("A1").is_err());
    }

    #[test]
    fn numbered_channels_are_taken_in_the_caps_order() {
        for prefix in ["E", "", "Ch", "EEG 00"] {
            let labels: Vec<String> = (1..=128)
                .map(|number| format!("{prefix}{number}"))
                .collect();
            let layout = placed("egi-128", &labels).unwrap();
            assert_eq!(
                [layout.find("Fz").unwrap(), layout.find("E11").unwrap()],
                [10, 10]
            );
        }
    }

    #[test]
    fn a_cap_of_another_size_is_refused() {
        for cap in ["biosemi-32", "biosemi-128", "egi-64"] {
            let error = placed(cap, &lettered("AB")).unwrap_err();
            assert!(error.cause.contains("does not fit"), "{cap}");
        }
    }
}

//! Finds a named signal's channels and reference in a layout, and derives the signal from those
//! that are good.

use super::channel::ChannelKind;
use super::derivation::{Derivation, DerivedSignal};
use super::layout::Layout;
use super::scalp;
use crate::brain::{ChannelMix, Reference, SignalSpec};
use crate::error::{Error, Result, first_few};

/// The labels that a pair of mastoids may have, in order of preference.
const MASTOIDS: [[&str; 2]; 3] = [["M1", "M2"], ["TP9", "TP10"], ["A1", "A2"]];

/// A signal's channels, found in a layout.
#[derive(Debug, Clone)]
pub struct Montage {
    members: Vec<usize>,
    /// For a spatial filter: one for each member, for cleaned values.
    weights: Option<Vec<f64>>,
    reference: ResolvedReference,
}

/// A [`Reference`], with its labels found in a layout.
#[derive(Debug, Clone)]
enum ResolvedReference {
    AsRecorded,
    /// All of these channels must be good, since the meaning of a phase hangs on each.
    Channels(Vec<usize>),
    Average,
    Laplacian,
}

impl ResolvedReference {
    fn find(reference: &Reference, layout: &Layout) -> Result<Self> {
        match reference {
            Reference::AsRecorded => Ok(Self::AsRecorded),
            Reference::Average => Ok(Self::Average),
            Reference::Laplacian => Ok(Self::Laplacian),
            Reference::Mastoids => mastoids(layout).map(Self::Channels),
            Reference::Channels(labels) => match find_all(layout, labels) {
                Ok(channels) => Ok(Self::Channels(channels)),
                Err(error) => {
                    let cure = format!(
                        "a reference is \"average\", \"mastoids\", \"laplacian\" or channels; {}",
                        error.cure
                    );
                    Err(error.with_cure(cure))
                }
            },
        }
    }
}

impl Montage {
    /// Fails if the signal cannot be made from this layout, even with every channel good.
    pub fn resolve(spec: &SignalSpec, layout: &Layout) -> Result<Self> {
        check_nyquist(spec, layout)?;
        if !spec.keeps_doubtful_reference {
            Self::check_reference(spec, layout)?;
        }
        let (members, weights) = match &spec.mix {
            ChannelMix::Group(labels) => (find_all(layout, labels)?, None),
            ChannelMix::Weights(weights) => {
                let members = find_all(layout, weights.iter().map(|(label, _)| label))?;
                let weights =
                    layout.weights_from_si(&members, weights.iter().map(|(_, weight)| *weight));
                (members, Some(weights))
            }
        };
        let reference = ResolvedReference::find(&spec.reference, layout)?;
        let montage = Self {
            members,
            weights,
            reference,
        };
        montage.check(spec, layout)?;
        Ok(montage)
    }

    /// Refuses a reference that can be made from this layout, but would not be what its name
    /// promises.
    pub fn check_reference(spec: &SignalSpec, layout: &Layout) -> Result<()> {
        let labels: Vec<&String> = match &spec.mix {
            ChannelMix::Group(labels) => labels.iter().collect(),
            ChannelMix::Weights(weights) => weights.iter().map(|(label, _)| label).collect(),
        };
        let members = find_all(layout, labels).unwrap_or_default();
        let is_other = |&member: &usize| layout.channels[member].kind == ChannelKind::Other;
        let (placed, claim) = match spec.reference {
            Reference::Mastoids => (mastoids(layout).unwrap_or_default(), "is no mastoid"),
            Reference::Laplacian => {
                let mut unplaced = members;
                unplaced.retain(|&member| layout.channels[member].position.is_none());
                (unplaced, "has no known neighbours")
            }
            Reference::Average
                if members.iter().any(is_other) && layout.brain_channels().next().is_none() =>
            {
                return Err(Error::input(
                    "no channel is EEG, so there is no average to take as the reference",
                    "list the reference's channels by name",
                ));
            }
            _ => return Ok(()),
        };
        for channel in placed {
            if let Some(evidence) = layout.evidence_of_lettering(channel) {
                let label = &layout.channels[channel].label;
                return Err(Error::input(
                    format!(
                        "{label} {claim} here: there is also {evidence}, so these electrodes are \
                         lettered and numbered, not named after their places"
                    ),
                    "name the reference's channels, such as EXG1 and EXG2 if those are on the \
                     mastoids; or name the cap as `layout` under [stream] in the rig file, or \
                     give its electrodes their 10-10 `labels` there",
                ));
            }
        }
        Ok(())
    }

    fn check(&self, spec: &SignalSpec, layout: &Layout) -> Result<()> {
        let all_good = vec![true; layout.channels.len()];
        if !matches!(self.reference, ResolvedReference::AsRecorded) {
            for &member in &self.members {
                let label = &layout.channels[member].label;
                if layout.channels[member].kind.is_meg() {
                    return Err(Error::input(
                        format!("{label} is an MEG channel, which has no reference"),
                        "take the reference out",
                    ));
                }
                if self.reference_of(member, layout, &all_good).is_none() {
                    return Err(Error::input(
                        format!(
                            "this stream has no electrodes with 10-10 labels around {label}, to \
                             make a Laplacian of"
                        ),
                        "list its neighbours as the reference",
                    ));
                }
            }
        }
        let equal_sizes = vec![1.0; layout.channels.len()];
        if self.derive(layout, &all_good, &equal_sizes).is_none() {
            return Err(Error::input(
                format!(
                    "`{}` cancels itself out: it would always be zero",
                    spec.name
                ),
                "choose a reference that differs from its channels",
            ));
        }
        Ok(())
    }

    /// The channels whose mean is taken off `member`. `None` if too few of them are good.
    fn reference_of(&self, member: usize, layout: &Layout, good: &[bool]) -> Option<Vec<usize>> {
        match &self.reference {
            ResolvedReference::AsRecorded => Some(Vec::new()),
            ResolvedReference::Channels(channels) => {
                if channels.iter().any(|&channel| !good[channel]) {
                    return None;
                }
                Some(channels.clone())
            }
            ResolvedReference::Average => {
                let is_good_eeg =
                    |&i: &usize| good[i] && layout.channels[i].kind == ChannelKind::Eeg;
                Some((0..good.len()).filter(is_good_eeg).collect())
            }
            ResolvedReference::Laplacian => {
                scalp::surround(layout, member, good).filter(|around| around.len() >= 2)
            }
        }
    }

    /// `sizes` are the typical amplitudes of the channels' kinds. `None` if too little of the
    /// signal is good.
    pub fn derive(&self, layout: &Layout, good: &[bool], sizes: &[f32]) -> Option<DerivedSignal> {
        // The weights of each source. A group has one for each member, and a spatial filter has one
        // in all.
        let mut sources: Vec<Vec<f32>> = Vec::new();
        let mut members = Vec::new();
        let mut reference = Vec::new();
        for (position, &member) in self.members.iter().enumerate() {
            if !good[member] {
                continue;
            }
            let Some(own_reference) = self.reference_of(member, layout, good) else {
                continue;
            };
            members.push(member);
            let gain = match &self.weights {
                Some(weights) => weights[position] as f32,
                // In a group of mixed kinds, each is brought to the size of the first.
                None => sizes[members[0]] / sizes[member],
            };
            if self.weights.is_none() || sources.is_empty() {
                sources.push(vec![0.0; good.len()]);
            }
            let source = sources.last_mut()?;
            source[member] += gain;
            for &channel in &own_reference {
                source[channel] -= gain / own_reference.len() as f32;
            }
            reference.extend(own_reference);
        }
        reference.sort_unstable();
        reference.dedup();

        let count = sources.len() as f32;
        let mean_weight =
            |channel: usize| sources.iter().map(|source| source[channel] / count).sum();
        let mean: Vec<f32> = (0..good.len()).map(mean_weight).collect();
        if !mean.iter().any(|weight| weight.abs() > 1e-6) {
            return None;
        }
        let derivation = |weights: Vec<f32>| Derivation::new(weights, sizes);
        Some(DerivedSignal {
            sources: sources.into_iter().map(derivation).collect(),
            signal: derivation(mean),
            members,
            reference,
        })
    }

    /// The channels that it cannot do without, for an error.
    pub fn named_channels(&self) -> impl Iterator<Item = usize> {
        let reference = match &self.reference {
            ResolvedReference::Channels(channels) => &channels[..],
            _ => &[],
        };
        self.members.iter().chain(reference).copied()
    }
}

fn check_nyquist(spec: &SignalSpec, layout: &Layout) -> Result<()> {
    let nyquist_hz = layout.rate_hz / 2.0;
    if spec.highest_hz() >= nyquist_hz {
        return Err(Error::input(
            format!(
                "`{}` reaches {} Hz, which is not below {nyquist_hz} Hz, the Nyquist rate of data \
                 sampled at {} Hz",
                spec.name,
                spec.highest_hz(),
                layout.rate_hz
            ),
            format!("choose a band below {nyquist_hz} Hz, or sample faster"),
        ));
    }
    Ok(())
}

/// The error is that of the first label not found, and names the others.
fn find_all(
    layout: &Layout,
    labels: impl IntoIterator<Item = impl AsRef<str>>,
) -> Result<Vec<usize>> {
    let mut found = Vec::new();
    let mut first_error = None;
    let mut also_missing = Vec::new();
    for label in labels {
        match layout.find(label.as_ref()) {
            Ok(index) => found.push(index),
            Err(error) if first_error.is_none() => first_error = Some(error),
            Err(_) => also_missing.push(label.as_ref().to_owned()),
        }
    }
    let Some(mut error) = first_error else {
        return Ok(found);
    };
    if !also_missing.is_empty() {
        let others = first_few(&also_missing, 10);
        error.cause += &format!(", and {others} cannot be found either");
    }
    Err(error)
}

fn mastoids(layout: &Layout) -> Result<Vec<usize>> {
    for pair in MASTOIDS {
        if let Ok(channels) = find_all(layout, pair) {
            return Ok(channels);
        }
    }
    Err(Error::input(
        "this stream has no pair of mastoids: not M1 and M2, TP9 and TP10, or A1 and A2",
        "list the reference's channels by name; or, if the amplifier is already referenced to the \
         mastoids, give \"recorded\"",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Band;

    fn reference(reference: Reference, member: &str, labels: &str) -> Result<String> {
        let layout = Layout::eeg(500.0, &labels.split(' ').collect::<Vec<_>>());
        let spec = SignalSpec::new(
            "theta",
            ChannelMix::Group(vec![member.into()]),
            Band {
                low_hz: 4.0,
                high_hz: 7.0,
            },
        );
        let montage = Montage::resolve(&SignalSpec { reference, ..spec }, &layout)?;
        let width = layout.channels.len();
        let derived = montage
            .derive(&layout, &vec![true; width], &vec![1.0; width])
            .unwrap();
        Ok(layout.labels(&derived.reference).join(" "))
    }

    #[test]
    fn mastoids_are_not_taken_from_a_lettered_series() {
        for labels in [
            "Fz A1 A2 A3",
            "Fz A1 A2 A19",
            "Fz A1 A2 B1",
            "Fz M1 M2 M3",
            "Fz TP1 TP9 TP10",
        ] {
            let error = reference(Reference::Mastoids, "Fz", labels).unwrap_err();
            assert!(error.cause.contains("is no mastoid"), "{labels}");
        }
        assert_eq!(
            reference(Reference::Mastoids, "Fz", "Fz AF3 A1 A2").unwrap(),
            "A1 A2"
        );
        assert_eq!(
            reference(Reference::Mastoids, "A3", "A1 A2 A3 M1 M2").unwrap(),
            "M1 M2"
        );
        assert_eq!(
            reference(Reference::Mastoids, "Fz", "Fz TP7 TP8 TP9 TP10").unwrap(),
            "TP9 TP10"
        );
    }

    #[test]
    fn a_laplacian_is_not_made_from_a_lettered_series() {
        assert_eq!(
            reference(Reference::Laplacian, "C3", "C1 C3 C5").unwrap(),
            "C1 C5"
        );
        assert!(
            reference(Reference::Laplacian, "C3", "C1 C3 C5 C32")
                .unwrap_err()
                .cause
                .contains("also C32")
        );
    }

    #[test]
    fn external_electrodes_stay_out_of_the_average_but_can_be_named() {
        let labels = "Fz Cz EXG1 EXG2 Status";
        assert_eq!(
            reference(Reference::Average, "Fz", labels).unwrap(),
            "Fz Cz"
        );
        assert_eq!(
            reference(Reference::Channels(vec!["EXG1".into()]), "Fz", labels).unwrap(),
            "EXG1"
        );
        assert!(reference(Reference::Average, "AUX1", "AUX1 AUX2").is_err());
    }
}

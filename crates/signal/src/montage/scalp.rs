//! Where an electrode is: from a cap's layout, or from its 10-10 label.

use serde::{Deserialize, Serialize};

use super::channel::{Channel, ChannelKind, canonical};
use super::layout::Layout;

/// Electrodes further apart than this, in tenths of the head's arc, are not neighbours.
const MAX_NEIGHBOUR_DISTANCE: f64 = 3.0;

/// With the ring through Fpz, T7 and Oz at the equator, as caps' makers have it, a tenth of the arc
/// is about this angle.
const TENTH_DEG: f64 = 23.0;

/// A place on the scalp seen from above, from Cz, in tenths of the arc from ear to ear.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ScalpPosition {
    pub right: f64,
    pub forward: f64,
}

impl ScalpPosition {
    /// `from_nose_deg` is clockwise, seen from above.
    pub fn from_angles(from_vertex_deg: f64, from_nose_deg: f64) -> Self {
        let (sine, cosine) = from_nose_deg.to_radians().sin_cos();
        // Rounded, so that it is stored exactly and mirror images tie.
        let tenths = |share: f64| (1000.0 * share * from_vertex_deg / TENTH_DEG).round() / 1000.0;
        Self {
            right: tenths(sine),
            forward: tenths(cosine),
        }
    }

    /// Where a label of the 10-10 system is.
    pub fn of_label(label: &str) -> Option<Self> {
        position(label)
    }

    /// Where a cap's layout puts a channel, or else its label does.
    pub fn of(channel: &Channel) -> Option<Self> {
        channel.position.or_else(|| position(&channel.label))
    }

    pub fn distance_to(self, other: Self) -> f64 {
        (self.right - other.right).hypot(self.forward - other.forward)
    }
}

fn position(label: &str) -> Option<ScalpPosition> {
    let label = canonical(label);
    let column_start = label.find(|c: char| c.is_ascii_digit() || c == 'z')?;
    let (row, column) = label.split_at(column_start);
    let forward: f64 = match row {
        "fp" => 4.0,
        "af" => 3.0,
        "f" => 2.0,
        "fc" | "ft" => 1.0,
        "c" | "t" => 0.0,
        "cp" | "tp" => -1.0,
        "p" => -2.0,
        "po" => -3.0,
        "o" => -4.0,
        "i" => -5.0,
        _ => return None,
    };
    let number: u8 = if column == "z" {
        0
    } else {
        column.parse().ok().filter(|&number| number <= 10)?
    };
    // Each row runs from the midline to the ring through Fpz, T7 and Oz. The first and last rows
    // are on that ring.
    let steps_to_ring = if forward.abs() >= 4.0 { 1.0 } else { 4.0 };
    let outward = f64::from(number.div_ceil(2)) / steps_to_ring;
    let ring_angle = (90.0 - 18.0 * forward.abs().min(4.0)).to_radians();
    let on_ring = ScalpPosition {
        right: 4.0 * ring_angle.sin(),
        forward: 4.0 * ring_angle.cos() * forward.signum(),
    };
    // Odd numbers are on the left.
    let side = if number % 2 == 1 { -1.0 } else { 1.0 };
    Some(ScalpPosition {
        right: on_ring.right * outward * side,
        forward: forward + (on_ring.forward - forward) * outward,
    })
}

/// The four electrodes nearest to `centre` among those that are `usable`; fewer at the edge of a
/// sparse cap. `None` if it is not known where `centre` is.
pub fn surround(layout: &Layout, centre: usize, usable: &[bool]) -> Option<Vec<usize>> {
    struct Neighbour {
        channel: usize,
        distance: f64,
    }

    let origin = ScalpPosition::of(&layout.channels[centre])?;
    let mut near = Vec::new();
    for (channel, other) in layout.channels.iter().enumerate() {
        if channel == centre || !usable[channel] || other.kind != ChannelKind::Eeg {
            continue;
        }
        let Some(place) = ScalpPosition::of(other) else {
            continue;
        };
        let distance = place.distance_to(origin);
        if distance <= MAX_NEIGHBOUR_DISTANCE {
            near.push(Neighbour { channel, distance });
        }
    }
    near.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    // A tie for fourth place is shared, or the surround would be lopsided.
    if let Some(fourth) = near.get(3) {
        let reach = fourth.distance + 1e-9;
        near.retain(|neighbour| neighbour.distance <= reach);
    }
    Some(near.iter().map(|neighbour| neighbour.channel).collect())
}

/// The channels that see a blink best: the frontopolar ones, and any EOG that is not horizontal.
pub fn near_eyes(layout: &Layout) -> Vec<usize> {
    let is_vertical_eog = |label: &str| label.contains("eog") && !label.contains('h');
    let is_near = |channel: &Channel| {
        is_vertical_eog(&channel.label.to_lowercase())
            || ScalpPosition::of(channel).is_some_and(|place| place.forward > 3.5)
    };
    (0..layout.channels.len())
        .filter(|&index| is_near(&layout.channels[index]))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn surround_of(centre: &str, labels: &str) -> String {
        let layout = Layout::eeg(500.0, &labels.split(' ').collect::<Vec<_>>());
        let mut found = surround(
            &layout,
            layout.find(centre).unwrap(),
            &vec![true; layout.channels.len()],
        )
        .unwrap();
        found.sort_unstable();
        found
            .iter()
            .map(|&index| layout.channels[index].label.as_str())
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn the_surround_is_hjorths_on_a_sparse_cap_and_closes_in_on_a_dense_one() {
        let sparse = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2 ECG";
        assert_eq!(surround_of("C3", sparse), "F3 T3 Cz P3");
        assert_eq!(surround_of("Fz", sparse), "Fp1 Fp2 F3 F4 Cz");
        assert_eq!(
            surround_of("Fz", &format!("{sparse} AFz F1 F2 FCz FC1 FC2")),
            "AFz F1 F2 FCz"
        );
    }

    #[test]
    fn blinks_are_looked_for_at_the_front_and_on_eye_channels() {
        assert_eq!(
            near_eyes(&Layout::eeg(
                500.0,
                &["Fz", "Fp1.", "VEOG", "Oz", "EEG Fpz", "AF3", "HEOG"]
            )),
            [1, 2, 4]
        );
    }
}

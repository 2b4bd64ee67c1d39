//! What a rig says of a stream's channels, in place of what the stream says.

use serde::Serialize;
use thetaloop_signal::error::{Error, Result};
use thetaloop_signal::montage::{Channel, Layout, Unit};

use super::Cap;

/// A rig's corrections to a stream's labels, unit and scale.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Overrides {
    /// One for each channel.
    pub labels: Option<Vec<String>>,
    /// The cap, whose electrodes are known by the labels that the channels then have.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layout: Option<Cap>,
    pub unit: Option<String>,
    /// µV for each step of the values: one for all channels, or one for each.
    pub scale_uv: Option<Vec<f64>>,
}

impl Overrides {
    /// `source` names the stream or the recording, for an error. Gives a warning, if there is one,
    /// that reads on from that name.
    pub fn apply(&self, layout: &mut Layout, source: &str) -> Result<Option<String>> {
        let width = layout.channels.len();
        if let Some(labels) = &self.labels
            && labels.len() != width
        {
            return Err(Error::input(
                format!("the rig gives {} labels for {source}", labels.len()),
                "give `labels` under [stream] one label for each channel",
            ));
        }
        if let Some(scales) = &self.scale_uv
            && ![1, width].contains(&scales.len())
        {
            return Err(Error::input(
                format!("the rig gives {} scales for {source}", scales.len()),
                format!(
                    "give `scale_uv` under [stream] one number, or one for each of the {width} \
                     channels"
                ),
            ));
        }
        for (index, channel) in layout.channels.iter_mut().enumerate() {
            let label = self
                .labels
                .as_ref()
                .map_or(&channel.label, |labels| &labels[index]);
            let mut unit = &channel.unit;
            let mut conversion = channel.conversion;
            // What is said of all channels is not meant for an accelerometer or a thermometer.
            let is_signal = Unit::parse(unit) != Unit::OtherQuantity;
            if is_signal {
                unit = self.unit.as_ref().unwrap_or(unit);
            }
            if is_signal && let Some(scales) = &self.scale_uv {
                conversion = Some(scales[index % scales.len()]);
            }
            *channel =
                Channel::new(label, &channel.declared_type, unit).with_conversion(conversion);
        }
        layout.settle();
        match &self.layout {
            Some(cap) => cap.place(layout, source),
            None => Ok(None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scales(overrides: Overrides) -> Result<Vec<f64>> {
        let channels = vec![
            Channel::new("E1", "EEG", "counts"),
            Channel::new("E2", "EEG", "counts").with_conversion(Some(0.25)),
            Channel::new("DIN", "DIN", "uint16"),
            Channel::new("x", "", "mg"),
        ];
        let mut layout = Layout {
            rate_hz: 500.0,
            channels,
        };
        overrides.apply(&mut layout, "it")?;
        Ok(layout
            .channels
            .iter()
            .map(|channel| channel.scale)
            .collect())
    }

    #[test]
    fn a_rigs_scale_overrules_the_sources_but_spares_codes_and_other_quantities() {
        let with = |scale_uv: &[f64]| {
            scales(Overrides {
                scale_uv: Some(scale_uv.into()),
                ..Default::default()
            })
        };
        assert_eq!(with(&[0.5]).unwrap(), [0.5, 0.5, 1.0, 1.0]);
        assert_eq!(with(&[2.0, -3.0, 9.0, 9.0]).unwrap(), [2.0, -3.0, 1.0, 1.0]);
        assert_eq!(
            with(&[2.0, 3.0]).unwrap_err().cause,
            "the rig gives 2 scales for it"
        );
    }

    #[test]
    fn a_rigs_unit_leaves_a_conversion_in_force() {
        assert_eq!(
            scales(Overrides {
                unit: Some("mV".into()),
                ..Default::default()
            })
            .unwrap(),
            [1e3, 0.25, 1.0, 1.0]
        );
    }
}

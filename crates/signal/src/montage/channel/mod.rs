//! The one reading of channels. LSL streams, files and rigs pass on what they declare, and it is
//! interpreted here.

mod label;
mod role;
mod unit;

use serde::{Deserialize, Serialize};

use super::ScalpPosition;

pub use label::canonical;
pub(crate) use label::series_and_number;
pub use role::Role;
pub use unit::Unit;

/// The kind of sensor, which decides a channel's unit and the channels it is compared with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChannelKind {
    Eeg,
    Magnetometer,
    Gradiometer,
    /// Heart, muscle, triggers, counters, sensors: recorded, but kept out of the model and the
    /// average reference.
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

    /// The kind, as a stream's description spells it.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Eeg => "EEG",
            Self::Magnetometer => "MAG",
            Self::Gradiometer => "GRAD",
            Self::Other => "MISC",
        }
    }
}

/// One channel of a stream or a recording.
///
/// A session stores `kind` and `scale`, so a replay does not depend on how a later version reads
/// the rest.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Channel {
    pub label: String,
    /// The unit, as the source spells it.
    pub unit: String,
    pub kind: ChannelKind,
    /// The type, as the source spells it.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub declared_type: String,
    /// From the source's values to µV, fT or fT/cm; 1 where that is not known.
    pub scale: f64,
    /// A scale that the source or the rig states outright. It overrules the unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub conversion: Option<f64>,
    /// Where a cap's layout puts it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position: Option<ScalpPosition>,
    /// The cap's own label, where its layout has given it a 10-20 name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alias: Option<String>,
}

impl Channel {
    /// `declared_type` and `unit` may be empty.
    pub fn new(label: &str, declared_type: &str, unit: &str) -> Self {
        let parsed = Unit::parse(unit);
        let role = Role::of(label, declared_type, parsed);
        let kind = match role {
            Role::Brain(kind) => kind,
            _ => ChannelKind::Other,
        };
        Self {
            label: label.trim().into(),
            unit: unit.trim().into(),
            kind,
            declared_type: declared_type.trim().into(),
            scale: if role.holds_integers() {
                1.0
            } else {
                parsed.scale(kind).unwrap_or(1.0)
            },
            conversion: None,
            position: None,
            alias: None,
        }
    }

    /// `conversion` is in µV, fT or fT/cm for each step of the values. Codes and counters are never
    /// scaled.
    pub fn with_conversion(mut self, conversion: Option<f64>) -> Self {
        if let Some(scale) = conversion
            && !self.role().holds_integers()
        {
            self.conversion = conversion;
            self.scale = scale;
        }
        self
    }

    /// For values that must be multiplied by `factor` to be in the stated unit.
    pub fn with_factor(self, factor: f64) -> Self {
        if factor == 1.0 || Unit::parse(&self.unit) == Unit::OtherQuantity {
            return self;
        }
        let conversion = factor * self.scale;
        self.with_conversion(Some(conversion))
    }

    pub fn role(&self) -> Role {
        Role::of(&self.label, &self.declared_type, Unit::parse(&self.unit))
    }

    /// Whether `scale` was stated, by a unit or a conversion.
    pub fn has_scale(&self) -> bool {
        !self.role().holds_integers()
            && (self.conversion.is_some() || Unit::parse(&self.unit).scale(self.kind).is_some())
    }

    /// The unit that `scale` leads to. `None` if it is not known.
    pub fn scaled_unit(&self) -> Option<&'static str> {
        if !self.has_scale() {
            return None;
        }
        let kind = match (self.kind, Unit::parse(&self.unit)) {
            (ChannelKind::Other, Unit::Physical { kind, .. }) => kind,
            (kind, _) => kind,
        };
        Some(match kind {
            ChannelKind::Eeg | ChannelKind::Other => "µV",
            ChannelKind::Magnetometer => "fT",
            ChannelKind::Gradiometer => "fT/cm",
        })
    }

    /// The type to publish or record it with, so that it is read back as it is now.
    pub fn type_name(&self) -> &str {
        match (self.kind, self.role()) {
            (ChannelKind::Eeg, _) if role::is_intracranial(&self.declared_type) => {
                &self.declared_type
            }
            (ChannelKind::Other, Role::Trigger) => "Trigger",
            (ChannelKind::Other, Role::Counter) => "Counter",
            (ChannelKind::Other, Role::Eog) => "EOG",
            (ChannelKind::Other, Role::Ecg) => "ECG",
            (ChannelKind::Other, Role::Emg) => "EMG",
            (kind, _) => kind.type_name(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_convert_to_microvolts_or_femtotesla() {
        let scale = |kind, unit| Channel::new("A1", kind, unit).scale;
        for unit in [
            "microvolts",
            "uV",
            "µV",
            "μV",
            "-6",
            "",
            "[µV]",
            "Âµv",
            "Micro Volt",
        ] {
            assert_eq!(scale("EEG", unit), 1.0, "{unit}");
        }
        assert_eq!(
            [
                scale("EEG", "V"),
                scale("eeg", "0"),
                scale("", "mV"),
                scale("", "(nV)")
            ],
            [1e6, 1e6, 1e3, 1e-3]
        );
        assert_eq!(
            [scale("MEG", "T"), scale("mag", "0"), scale("grad", "T/m")],
            [1e15, 1e15, 1e13]
        );
        assert_eq!(
            [
                scale("mag", "-15"),
                scale("MEG", "0"),
                scale("Trigger", "V")
            ],
            [1.0, 1e15, 1.0]
        );
    }

    #[test]
    fn a_label_overrules_a_type_that_calls_everything_eeg() {
        let others = [
            "ECG ECG",
            "Sample Counter",
            "STI 014",
            "ACC_X",
            "AUX1",
            "triggerStream",
            "LEOG",
            "EXG3",
            "Erg1",
        ];
        for label in others {
            assert_eq!(
                Channel::new(label, "EEG", "uV").kind,
                ChannelKind::Other,
                "{label}"
            );
        }
        for label in [
            "EEG A2-A1",
            "FCz",
            "FpZ",
            "AFF1h",
            "E129",
            "LTemp3",
            "POO10h",
            "Ch1",
        ] {
            assert_eq!(
                Channel::new(label, "", "uV").kind,
                ChannelKind::Eeg,
                "{label}"
            );
        }
    }

    #[test]
    fn only_a_type_that_is_eeg_or_meg_is_brain() {
        let kind = |declared, unit| Channel::new("X1", declared, unit).kind.name();
        for declared in [
            "DIN",
            "EXG",
            "SampleCounter",
            "bipolar",
            "ref_meg",
            "MEGREFMAG",
            "never heard of",
        ] {
            assert_eq!(kind(declared, "uV"), "other", "{declared}");
        }
        for declared in ["", "n/a", "EEG", "eeg", "sEEG", "ECoG", "dbs", "LFP"] {
            assert_eq!(kind(declared, "uV"), "eeg", "{declared}");
        }
        assert_eq!(
            [kind("MEG", ""), kind("MEG", "T/m")],
            ["magnetometer", "gradiometer"]
        );
        assert_eq!(
            [
                kind("Magnetometer", "uT"),
                kind("EEG", "kOhm"),
                kind("", "°C")
            ],
            ["other"; 3]
        );
    }

    #[test]
    fn a_depth_electrode_in_the_cingulate_is_no_accelerometer() {
        assert_eq!(Channel::new("ACC1", "seeg", "uV").kind, ChannelKind::Eeg);
    }
}

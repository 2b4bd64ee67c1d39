//! What a step shows and plays.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use thetaloop_signal::brain::SignalId;

use super::AssetId;

/// A sine that scales luminance or amplitude, between `1 - depth` and 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Modulation {
    pub frequency_hz: f64,
    pub depth: f64,
    /// At 0 it starts half-way and rising; at 90, at its peak.
    pub offset_deg: f64,
    /// The signal whose peak takes the place of `frequency_hz`, if calibration finds one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak_of: Option<SignalId>,
    /// The signal that it carries on from. `offset_deg` is then how far it is ahead of that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phase_of: Option<SignalId>,
}

/// What the brain gave a step's modulations.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tuning {
    pub peak_hz: Option<f64>,
    /// The phase at the step's onset.
    pub phase_deg: Option<f64>,
}

impl Modulation {
    /// The sine as it is played to this person, at this onset.
    pub fn tuned(mut self, tuning: Tuning) -> Self {
        if self.peak_of.is_some()
            && let Some(peak_hz) = tuning.peak_hz
        {
            self.frequency_hz = peak_hz;
        }
        if self.phase_of.is_some() {
            // A rhythm peaks at a phase of 0°, and this sine at 90°.
            self.offset_deg += tuning.phase_deg.unwrap_or(0.0) + 90.0;
        }
        self
    }

    /// gain = 1 − depth / 2 · (1 − sin(2π · frequency · t + offset))
    pub fn gain(self, elapsed_s: f64) -> f64 {
        let angle = TAU * self.frequency_hz * elapsed_s + self.offset_deg.to_radians();
        1.0 - self.depth / 2.0 * (1.0 - angle.sin())
    }
}

/// What an element looks like.
#[derive(Debug, Clone, PartialEq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Figure {
    Fixation,
    Square,
    Text(String),
    /// A square outline: a placeholder.
    Frame,
    /// A picture or a film.
    Image(AssetId),
    Slider,
    /// A ring of hues. Hue 0 is this far anticlockwise from the right.
    Wheel {
        turn_deg: u16,
    },
}

/// A colour of the wheel.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hue {
    Deg(f64),
    /// That which is being chosen on a wheel, or was.
    Answer,
}

/// One thing on screen. Places and sizes are in degrees of visual angle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Element {
    pub figure: Figure,
    /// From the centre of the screen: to the right, and up.
    pub x_deg: f64,
    pub y_deg: f64,
    /// The longer side; for text, the font's size.
    pub size_deg: f64,
    /// Linear, from 0 to 1. It scales a picture.
    pub luminance: f64,
    pub flicker: Option<Modulation>,
    /// How long it is shown, if it goes before its step ends.
    pub duration_s: Option<f64>,
    /// The colour that its light is multiplied by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hue: Option<Hue>,
}

impl Element {
    pub const FIXATION: Self = Self {
        figure: Figure::Fixation,
        x_deg: 0.0,
        y_deg: 0.0,
        size_deg: 0.6,
        luminance: 1.0,
        flicker: None,
        duration_s: None,
        hue: None,
    };

    /// Crosses and placeholders: they count as rest, and stay up between steps.
    pub fn is_scenery(&self) -> bool {
        matches!(self.figure, Figure::Fixation | Figure::Frame)
    }

    /// Whether it stays on screen until the next step begins.
    pub fn outlasts_step(&self) -> bool {
        self.is_scenery() && self.duration_s.is_none()
    }

    /// Which of the plan's assets it shows.
    pub(super) fn image(&self) -> Option<AssetId> {
        match self.figure {
            Figure::Image(asset) => Some(asset),
            _ => None,
        }
    }
}

/// What a sound is made of.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Waveform {
    Click,
    Tone { pitch_hz: f64 },
    Noise,
    Clip(AssetId),
}

/// What a step plays, and when.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Sound {
    pub waveform: Waveform,
    /// The level of its peak. A clip is as strong, on average, as a tone of this level.
    pub level_dbfs: f64,
    #[serde(deserialize_with = "super::infinite_if_null")]
    pub duration_s: f64,
    /// From the step's onset to the sound's.
    pub lag_s: f64,
    /// Whether the lag that localisers give takes its place, if they give one.
    #[serde(default)]
    pub lag_is_personal: bool,
    /// The modulation is timed from the sound's own onset.
    pub modulation: Option<Modulation>,
    /// From -1, the left ear alone, to 1, the right.
    #[serde(default, skip_serializing_if = "is_centred")]
    pub pan: f64,
}

fn is_centred(pan: &f64) -> bool {
    *pan == 0.0
}

impl Sound {
    /// Which of the plan's assets it plays.
    pub fn clip(self) -> Option<AssetId> {
        if let Waveform::Clip(asset) = self.waveform {
            Some(asset)
        } else {
            None
        }
    }
}

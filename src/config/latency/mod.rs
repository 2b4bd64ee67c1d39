//! The times between the scalp and a stimulus. The forecast must bridge them all, so they decide
//! its accuracy.
//!
//! Start at [`Latency`]. A pilot runs on it, and `budget` says what each part of it costs.

mod budget;

use serde::{Deserialize, Serialize};
use thetaloop_signal::dsp::Delivery;

use super::rig::Rig;

pub use budget::{Budget, Route};

// Where a time is not known, it is taken to be as in the virtual lab.
const USUAL_BURST_MS: f64 = 4.0;
const USUAL_TRANSPORT_MS: f64 = 0.5;
const USUAL_MARGIN_MS: f64 = 2.5;
const USUAL_BUFFER_FRAMES: u32 = 256;
pub const USUAL_AUDIO_RATE_HZ: f64 = 48_000.0;
/// One buffer is playing, and one is waiting.
const BUFFERS_QUEUED: f64 = 2.0;
/// What a sound needs beyond those buffers, for its way to the callback.
const NOTICE_BEYOND_BUFFERS_MS: f64 = 1.0;

/// Whether a stamp that is this old on arrival can be on LSL's clock.
pub fn is_on_our_clock(transport_s: f64) -> bool {
    const MAX_AHEAD_S: f64 = 0.02;
    const MAX_BEHIND_S: f64 = 1.0;
    (-MAX_AHEAD_S..=MAX_BEHIND_S).contains(&transport_s)
}

/// What is known of a rig's times. `None` is a time that nothing has stated or measured.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Latency {
    /// From the scalp to a sample's stamp.
    pub amplifier_ms: Option<f64>,
    /// From one burst of samples to the next.
    pub burst_ms: Option<f64>,
    /// From the stamp of a burst's newest sample to its arrival.
    pub transport_ms: Option<f64>,
    /// From the decision on a frame to its release.
    pub margin_ms: Option<f64>,
    /// From the release of a frame to its light.
    pub screen_ms: Option<f64>,
    /// The size of the sound card's buffers.
    pub buffer_frames: Option<u32>,
    /// From asking for a sound to the playback time that the driver states.
    pub notice_ms: Option<f64>,
    /// From that playback time to the ear.
    pub sound_ms: Option<f64>,
}

impl Latency {
    pub fn stated_by(rig: &Rig) -> Self {
        Self {
            amplifier_ms: rig.stream.delay_ms,
            burst_ms: rig.stream.burst_ms,
            transport_ms: rig.stream.transport_ms,
            margin_ms: rig.display.margin_ms,
            screen_ms: rig.display.delay_ms,
            buffer_frames: rig.audio.buffer_frames,
            notice_ms: rig.audio.notice_ms,
            sound_ms: rig.audio.delay_ms,
        }
    }

    pub fn of_delivery(delivery: Option<Delivery>) -> Self {
        Self {
            burst_ms: delivery.map(|delivery| 1000.0 * delivery.burst_s),
            transport_ms: delivery.map(|delivery| 1000.0 * delivery.transport_s),
            ..Self::default()
        }
    }

    /// Takes over whatever `newer` knows.
    pub fn update(&mut self, newer: Self) {
        *self = Self {
            amplifier_ms: newer.amplifier_ms.or(self.amplifier_ms),
            burst_ms: newer.burst_ms.or(self.burst_ms),
            transport_ms: newer.transport_ms.or(self.transport_ms),
            margin_ms: newer.margin_ms.or(self.margin_ms),
            screen_ms: newer.screen_ms.or(self.screen_ms),
            buffer_frames: newer.buffer_frames.or(self.buffer_frames),
            notice_ms: newer.notice_ms.or(self.notice_ms),
            sound_ms: newer.sound_ms.or(self.sound_ms),
        };
    }

    pub fn amplifier_s(&self) -> f64 {
        self.amplifier_ms.unwrap_or(0.0) / 1000.0
    }

    pub fn burst_s(&self) -> f64 {
        self.burst_ms.unwrap_or(USUAL_BURST_MS) / 1000.0
    }

    pub fn transport_s(&self) -> f64 {
        self.transport_ms.unwrap_or(USUAL_TRANSPORT_MS) / 1000.0
    }

    pub fn margin_s(&self) -> f64 {
        self.margin_ms.unwrap_or(USUAL_MARGIN_MS) / 1000.0
    }

    pub fn screen_s(&self) -> f64 {
        self.screen_ms.unwrap_or(0.0) / 1000.0
    }

    pub fn likely_buffer_frames(&self) -> u32 {
        self.buffer_frames.unwrap_or(USUAL_BUFFER_FRAMES)
    }

    /// From a decision to the light of its frame.
    pub fn light_lead_s(&self) -> f64 {
        self.margin_s() + self.screen_s()
    }

    /// From a decision to the earliest sound at the ear.
    pub fn sound_lead_s(&self) -> f64 {
        let buffer_ms = 1000.0 * f64::from(self.likely_buffer_frames()) / USUAL_AUDIO_RATE_HZ;
        let likely_notice_ms = BUFFERS_QUEUED * buffer_ms + NOTICE_BEYOND_BUFFERS_MS;
        (self.notice_ms.unwrap_or(likely_notice_ms) + self.sound_ms.unwrap_or(0.0)) / 1000.0
    }
}

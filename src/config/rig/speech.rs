//! [speech]: the microphone that spoken answers are recorded with.

use serde::Serialize;
use thetaloop_signal::error::Result;

use super::{delay_ms, seconds};
use crate::config::tree::Node;

/// Which microphone to use, and what counts as a voice.
#[derive(Debug, Clone, Serialize)]
pub struct SpeechRig {
    pub device: Option<String>,
    /// From the mouth to the capture time that the driver states.
    pub delay_ms: Option<f64>,
    /// How far above the room's noise a voice is.
    pub threshold_db: f64,
}

impl SpeechRig {
    pub(super) fn read(node: &Node) -> Result<Self> {
        let fields = node.fields(&["device", "delay_ms", "threshold_db"])?;
        Ok(Self {
            device: fields.optional("device", Node::text)?,
            delay_ms: delay_ms(fields)?,
            threshold_db: fields.number_or("threshold_db", 15.0, 3.0..=60.0)?,
        })
    }

    pub fn delay_s(&self) -> f64 {
        seconds(self.delay_ms)
    }
}

//! A rig file: one lab's stream, screen, sound card, trigger box and buttons, and their measured
//! delays.
//!
//! Start at `Rig::read`. Each section of the file has a module, and `edit` writes measurements
//! back.

mod audio;
mod display;
mod edit;
mod ports;
mod speech;
mod stream;
mod tone_curve;

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use serde::Serialize;
use thetaloop_signal::error::Result;

use super::tree::{Document, Fields, Node, Value};

pub use audio::AudioRig;
pub use display::{Backend, Corner, DisplayRig};
pub use edit::{Setting, write_settings};
pub use ports::{Dialect, PortRig, ResponsesRig, TriggersRig};
pub use speech::SpeechRig;
pub use stream::{OtherStream, Selector, Sensor, SensorsRig, StreamRig};
pub use tone_curve::ToneCurve;

const DELAY_LIMITS_MS: std::ops::RangeInclusive<f64> = -100.0..=250.0;

/// A rig file's sections, with their defaults filled in.
#[derive(Debug, Clone, Serialize)]
pub struct Rig {
    pub name: String,
    pub stream: StreamRig,
    pub sensors: SensorsRig,
    pub display: DisplayRig,
    pub audio: AudioRig,
    pub speech: SpeechRig,
    pub triggers: Option<TriggersRig>,
    pub responses: ResponsesRig,
    /// Other LSL streams to record beside the EEG.
    pub record: Vec<OtherStream>,
    /// Where its paths start from, if it has one, so that a session can be resumed from anywhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub folder: Option<PathBuf>,
    /// The file, as it was written.
    #[serde(skip)]
    pub text: String,
}

impl Rig {
    pub fn read(document: &Document) -> Result<Self> {
        let keys = [
            "format",
            "name",
            "stream",
            "sensors",
            "display",
            "audio",
            "speech",
            "triggers",
            "responses",
            "record",
        ];
        let fields = document.root.fields(&keys)?;
        let empty = document.root.with_value(Value::Table(Vec::new()));
        let section = |key: &str| fields.get(key).unwrap_or(&empty);
        let sensors = SensorsRig::read(section("sensors"))?;
        let triggers = TriggersRig::read(section("triggers"))?;
        let stream = StreamRig::read(section("stream"))?;
        let mut folder = None;
        if stream
            .channels
            .layout
            .as_ref()
            .is_some_and(|cap| !cap.is_built_in)
        {
            folder = std::path::absolute(Path::new(".").join(document.root.place.folder())).ok();
        }
        Ok(Self {
            folder,
            name: fields
                .optional("name", Node::text)?
                .unwrap_or_else(|| "unnamed".into()),
            stream,
            display: DisplayRig::read(section("display"), sensors.photodiode.is_some())?,
            audio: AudioRig::read(section("audio"))?,
            speech: SpeechRig::read(section("speech"))?,
            responses: ResponsesRig::read(section("responses"), triggers.as_ref())?,
            record: fields
                .items_of("record")
                .iter()
                .map(OtherStream::read)
                .collect::<Result<_>>()?,
            text: document.text().into(),
            sensors,
            triggers,
        })
    }
}

fn delay_ms(fields: Fields<'_>) -> Result<Option<f64>> {
    fields.optional("delay_ms", |node| node.number(DELAY_LIMITS_MS))
}

/// A delay that has not been measured counts as none.
fn seconds(delay_ms: Option<f64>) -> f64 {
    delay_ms.unwrap_or(0.0) / 1000.0
}

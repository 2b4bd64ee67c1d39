//! [stream], [sensors] and [[record]]: the amplifier, what is plugged into it, and other streams.

use serde::Serialize;
use thetaloop_formats::channels::{Cap, Overrides};
use thetaloop_signal::dsp::{AnalogFilter, AnalogFilters};
use thetaloop_signal::error::{Result, suggest};
use thetaloop_signal::montage::Unit;

use super::{delay_ms, seconds};
use crate::config::tree::{Fields, Node};

/// What an LSL stream must match to be chosen.
#[derive(Debug, Clone, Serialize)]
pub struct Selector {
    pub name: Option<String>,
    #[serde(rename = "type")]
    pub stream_type: Option<String>,
    pub source_id: Option<String>,
    pub host: Option<String>,
}

impl Selector {
    const KEYS: [&str; 4] = ["name", "type", "source_id", "host"];

    fn read(fields: Fields<'_>) -> Result<Self> {
        Ok(Self {
            name: fields.optional("name", Node::text)?,
            stream_type: fields.optional("type", Node::text)?,
            source_id: fields.optional("source_id", Node::text)?,
            host: fields.optional("host", Node::text)?,
        })
    }

    pub fn named(name: &str) -> Self {
        Self {
            name: Some(name.into()),
            stream_type: None,
            source_id: None,
            host: None,
        }
    }

    /// Each key, and what it must be.
    pub fn criteria(&self) -> impl Iterator<Item = (&'static str, Option<&str>)> {
        let values = [&self.name, &self.stream_type, &self.source_id, &self.host];
        Self::KEYS.into_iter().zip(values.map(Option::as_deref))
    }
}

impl std::fmt::Display for Selector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut stated = Vec::new();
        for (key, value) in self.criteria() {
            if let Some(value) = value {
                stated.push(format!("{key} \"{value}\""));
            }
        }
        stated.join(" and ").fmt(f)
    }
}

/// A stream that is only recorded.
#[derive(Debug, Clone, Serialize)]
pub struct OtherStream {
    #[serde(flatten)]
    pub selector: Selector,
    /// Whether a run may start without it.
    pub optional: bool,
}

impl OtherStream {
    pub(super) fn read(node: &Node) -> Result<Self> {
        let fields = node.fields(&[&Selector::KEYS[..], &["optional"]].concat())?;
        let selector = Selector::read(fields)?;
        if selector.criteria().all(|(_, value)| value.is_none()) {
            return Err(node.error(
                "this does not say which stream to record",
                "give it a `name` or a `type`",
            ));
        }
        Ok(Self {
            selector,
            optional: fields.flag_or("optional", false)?,
        })
    }
}

/// The amplifier's stream, and how its samples are to be read.
#[derive(Debug, Clone, Serialize)]
pub struct StreamRig {
    #[serde(flatten)]
    pub selector: Selector,
    pub find_timeout_s: f64,
    #[serde(flatten)]
    pub channels: Overrides,
    /// From the scalp to the stamp. `None` where it has not been measured, as for the other delays.
    pub delay_ms: Option<f64>,
    /// From one burst of samples to the next. A run measures this and `transport_ms` for itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst_ms: Option<f64>,
    /// From the stamp of a burst's newest sample to its arrival.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transport_ms: Option<f64>,
    /// Nothing is timed by the brain while the newest sample is older than this.
    pub max_age_ms: f64,
    /// The amplifier's own filters, which shift the phase.
    pub filters: AnalogFilters,
}

impl StreamRig {
    pub(super) fn read(node: &Node) -> Result<Self> {
        let keys = [
            "find_timeout_s",
            "labels",
            "layout",
            "unit",
            "scale_uv",
            "delay_ms",
            "burst_ms",
            "transport_ms",
            "max_age_ms",
            "filters",
        ];
        let fields = node.fields(&[&Selector::KEYS[..], &keys].concat())?;
        let mut selector = Selector::read(fields)?;
        if selector.name.is_none() && selector.source_id.is_none() {
            selector.stream_type.get_or_insert_with(|| "EEG".into());
        }
        Ok(Self {
            selector,
            find_timeout_s: fields.number_or("find_timeout_s", 5.0, 1.0..=3600.0)?,
            channels: Overrides {
                labels: fields.optional("labels", Node::texts)?,
                layout: fields.optional("layout", read_layout)?,
                unit: fields.optional("unit", read_unit)?,
                scale_uv: fields.optional("scale_uv", read_scales)?,
            },
            delay_ms: delay_ms(fields)?,
            burst_ms: fields.optional("burst_ms", |node| node.number(0.0..=1000.0))?,
            transport_ms: fields.optional("transport_ms", |node| node.number(-100.0..=1000.0))?,
            max_age_ms: fields.number_or("max_age_ms", 100.0, 1.0..=400.0)?,
            filters: read_filters(fields.items_of("filters"))?,
        })
    }

    pub fn delay_s(&self) -> f64 {
        seconds(self.delay_ms)
    }
}

/// A cap's name, or a file of positions.
fn read_layout(node: &Node) -> Result<Cap> {
    let name = node.text()?;
    if let Some(cap) = Cap::named(&name) {
        return Ok(cap);
    }
    if !name.contains(['.', '/', '\\']) {
        let cure = suggest(&name, Cap::names()) + "; or a file of positions";
        return Err(node.error(format!("there is no layout \"{name}\""), cure));
    }
    Cap::read(&node.path()?).map_err(|error| node.place.blame(error))
}

fn read_unit(node: &Node) -> Result<String> {
    let name = node.text()?;
    match Unit::parse(&name) {
        Unit::Physical { .. } | Unit::PowerOfTen(_) => Ok(name),
        _ => Err(node.expected(
            "one of V, mV, uV, nV, T, pT, fT, T/m and fT/cm; or, for counts, `scale_uv`",
        )),
    }
}

fn read_scales(node: &Node) -> Result<Vec<f64>> {
    let mut scales = Vec::new();
    for item in node.some_items()? {
        match item.number(-1e18..=1e18) {
            Ok(scale) if scale.is_normal() => scales.push(scale),
            _ => return Err(item.expected("the µV that one count stands for, such as 0.0224")),
        }
    }
    Ok(scales)
}

fn read_filters(nodes: &[Node]) -> Result<AnalogFilters> {
    let filters = nodes.iter().map(read_filter).collect::<Result<_>>()?;
    Ok(AnalogFilters(filters))
}

fn read_filter(node: &Node) -> Result<AnalogFilter> {
    const KINDS: [&str; 3] = ["highpass_hz", "lowpass_hz", "notch_hz"];
    let fields = node.fields(&[&KINDS[..], &["order", "width_hz"]].concat())?;
    let order = || {
        fields.refuse(&["width_hz"], "applies only to a notch", "give an `order`")?;
        Ok(fields.need("order", "1")?.count(1..=12)? as u32)
    };
    match KINDS.map(|kind| fields.get(kind)) {
        [Some(hz), None, None] => Ok(AnalogFilter::Highpass {
            highpass_hz: hz.number(0.0001..=10.0)?,
            order: order()?,
        }),
        [None, Some(hz), None] => Ok(AnalogFilter::Lowpass {
            lowpass_hz: hz.number(10.0..=100_000.0)?,
            order: order()?,
        }),
        [None, None, Some(hz)] => {
            fields.refuse(&["order"], "does not apply to a notch", "give a `width_hz`")?;
            let width_hz = fields.need("width_hz", "5")?.number(0.1..=50.0)?;
            Ok(AnalogFilter::Notch {
                notch_hz: hz.number(15.0..=1000.0)?,
                width_hz,
            })
        }
        _ => Err(node.error(
            "a filter must have just one of `highpass_hz`, `lowpass_hz` and `notch_hz`",
            "list them apart: filters = [{ highpass_hz = 0.1, order = 1 }, \
             { lowpass_hz = 250, order = 5 }]",
        )),
    }
}

/// A device that is plugged into the amplifier to time the stimuli.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Sensor {
    Photodiode,
    Microphone,
    /// The trigger box's output, looped back.
    Trigger,
}

impl Sensor {
    pub const ALL: [Self; 3] = [Self::Photodiode, Self::Microphone, Self::Trigger];

    pub fn name(self) -> &'static str {
        match self {
            Self::Photodiode => "photodiode",
            Self::Microphone => "microphone",
            Self::Trigger => "trigger",
        }
    }
}

/// The label of the stream's channel that carries each sensor.
#[derive(Debug, Clone, Serialize)]
pub struct SensorsRig {
    pub photodiode: Option<String>,
    pub microphone: Option<String>,
    pub trigger: Option<String>,
}

impl SensorsRig {
    pub(super) fn read(node: &Node) -> Result<Self> {
        let fields = node.fields(&Sensor::ALL.map(Sensor::name))?;
        let label = |sensor: Sensor| fields.optional(sensor.name(), Node::text);
        Ok(Self {
            photodiode: label(Sensor::Photodiode)?,
            microphone: label(Sensor::Microphone)?,
            trigger: label(Sensor::Trigger)?,
        })
    }

    pub fn labels(&self) -> impl Iterator<Item = (Sensor, &str)> {
        let labels = [&self.photodiode, &self.microphone, &self.trigger];
        Sensor::ALL
            .into_iter()
            .zip(labels)
            .filter_map(|(sensor, label)| Some((sensor, label.as_deref()?)))
    }
}

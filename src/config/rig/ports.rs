//! [triggers] and [responses]: codes out to the amplifier, and button presses in.
//! CONTRIBUTING.md shows how to add a trigger box.

use std::collections::BTreeMap;

use serde::Serialize;
use thetaloop_engine::plan::Key;
use thetaloop_signal::error::Result;

use super::{delay_ms, seconds};
use crate::config::key::read_key;
use crate::config::tree::{Fields, Node};

const DEFAULT_BAUD: u32 = 115_200;

/// How a box is spoken to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Dialect {
    /// A byte on a serial port for each code or press.
    Bytes,
    /// Cedrus's commands and packets, on a serial port.
    Xid,
    /// The pins of a parallel port.
    Parallel,
}

/// What a make of trigger box needs from its port.
struct TriggerBox {
    /// What `box` is set to in a rig file.
    name: &'static str,
    baud: u32,
    /// How long after its port is opened the box starts to listen.
    wake_s: f64,
    dialect: Dialect,
}

impl TriggerBox {
    const fn new(name: &'static str, baud: u32, wake_s: f64, dialect: Dialect) -> Self {
        Self {
            name,
            baud,
            wake_s,
            dialect,
        }
    }

    /// The box that a section names, or else one that takes plain bytes.
    fn read(fields: Fields<'_>) -> Result<&'static Self> {
        const UNNAMED: TriggerBox = TriggerBox::new("", DEFAULT_BAUD, 0.1, Dialect::Bytes);
        let Some(name) = fields.get("box") else {
            return Ok(&UNNAMED);
        };
        let known_names = TRIGGER_BOXES.iter().map(|known| known.name);
        Ok(&TRIGGER_BOXES[name.position_among(known_names)?])
    }
}

/// The boxes that a rig can name. The figures are from the makers' manuals, and none has been
/// tested with its box. BioSemi's and Neurospec's end a pulse by themselves after 8 ms, which the
/// default hold and gap leave room for.
const TRIGGER_BOXES: &[TriggerBox] = &[
    TriggerBox::new("brain-products", 115_200, 0.1, Dialect::Bytes),
    TriggerBox::new("brain-products-plus", 2_000_000, 0.1, Dialect::Bytes),
    TriggerBox::new("biosemi", 115_200, 0.1, Dialect::Bytes),
    TriggerBox::new("neurospec", 9600, 2.0, Dialect::Bytes),
    TriggerBox::new("arduino", 115_200, 2.0, Dialect::Bytes),
    TriggerBox::new("cedrus", 115_200, 0.0, Dialect::Xid),
    TriggerBox::new("parallel", 0, 0.0, Dialect::Parallel),
];

/// A port, and how the box on it is spoken to.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct PortRig {
    pub port: String,
    /// 0 for a parallel port.
    pub baud: u32,
    pub dialect: Dialect,
}

impl PortRig {
    /// An XID box is sent its bytes this far apart, as Cedrus's own library does.
    pub const XID_BYTE_S: f64 = 0.001;

    fn read(fields: Fields<'_>, make: &TriggerBox) -> Result<Self> {
        let mut example = "\"COM3\"";
        if make.dialect == Dialect::Parallel {
            fields.refuse(
                &["baud"],
                "does not apply to a parallel port",
                "take it out",
            )?;
            example = if cfg!(windows) {
                "\"0x378\""
            } else {
                "\"/dev/parport0\""
            };
        }
        let port = fields.need("port", example)?;
        let name = port.text()?.to_lowercase();
        let looks_parallel = name.starts_with("/dev/parport") || name.starts_with("0x");
        if looks_parallel && make.dialect != Dialect::Parallel {
            return Err(port.error("this is a parallel port", "add `box = \"parallel\"`"));
        }
        let baud = fields.optional("baud", |node| node.count(300..=4_000_000))?;
        Ok(Self {
            port: port.text()?,
            baud: baud.map_or(make.baud, |baud| baud as u32),
            dialect: make.dialect,
        })
    }

    /// From the first byte of a code's command to its last.
    pub fn command_s(&self) -> f64 {
        match self.dialect {
            Dialect::Xid => 3.0 * Self::XID_BYTE_S,
            Dialect::Bytes | Dialect::Parallel => 0.0,
        }
    }
}

/// The trigger box, and how its pulses are timed.
#[derive(Debug, Clone, Serialize)]
pub struct TriggersRig {
    #[serde(flatten)]
    pub line: PortRig,
    /// The name of one of `TRIGGER_BOXES`.
    #[serde(rename = "box")]
    pub preset: Option<String>,
    /// How long after its port is opened the box starts to listen.
    #[serde(skip)]
    pub wake_s: f64,
    /// How long a code stays on the pins.
    pub hold_ms: f64,
    /// The least time at 0 between two codes.
    pub gap_ms: f64,
    /// From the write to the box's pins.
    pub delay_ms: Option<f64>,
}

impl TriggersRig {
    pub(super) fn read(node: &Node) -> Result<Option<Self>> {
        let fields = node.fields(&["port", "box", "baud", "hold_ms", "gap_ms", "delay_ms"])?;
        if node.entries()?.is_empty() {
            return Ok(None);
        }
        let trigger_box = TriggerBox::read(fields)?;
        Ok(Some(Self {
            line: PortRig::read(fields, trigger_box)?,
            preset: fields.optional("box", Node::text)?,
            wake_s: trigger_box.wake_s,
            hold_ms: fields.number_or("hold_ms", 10.0, 0.5..=100.0)?,
            gap_ms: fields.number_or("gap_ms", 10.0, 0.5..=100.0)?,
            delay_ms: delay_ms(fields)?,
        }))
    }

    pub fn delay_s(&self) -> f64 {
        seconds(self.delay_ms)
    }
}

/// Where button presses come from, besides the keyboard.
#[derive(Debug, Clone, Serialize)]
pub struct ResponsesRig {
    #[serde(flatten)]
    pub line: Option<PortRig>,
    /// The name of an LSL stream of markers.
    pub stream: Option<String>,
    /// From what a button sends to the key that it stands for.
    keys: BTreeMap<String, Key>,
    /// From the press to its stamp.
    pub delay_ms: Option<f64>,
}

impl ResponsesRig {
    pub(super) fn read(node: &Node, triggers: Option<&TriggersRig>) -> Result<Self> {
        let fields = node.fields(&["port", "box", "baud", "stream", "keys", "delay_ms"])?;
        let line = Self::read_line(fields, triggers)?;
        let stream = fields.optional("stream", Node::text)?;
        let mut keys = BTreeMap::new();
        for entry in fields.entries_of("keys")? {
            let key = read_key(&entry.text()?, &entry.place)?;
            keys.insert(entry.key.to_lowercase(), key);
        }
        Ok(Self {
            line,
            stream,
            keys,
            delay_ms: delay_ms(fields)?,
        })
    }

    /// The buttons may share the trigger box's port.
    fn read_line(fields: Fields<'_>, triggers: Option<&TriggersRig>) -> Result<Option<PortRig>> {
        let port = fields.optional("port", Node::text)?;
        if let Some(triggers) = triggers
            && port.as_ref() == Some(&triggers.line.port)
        {
            fields.refuse(
                &["baud"],
                "is set under [triggers], which has the same port",
                "take it out here",
            )?;
            if let Some(name) = fields.get("box")
                && TriggerBox::read(fields)?.dialect != triggers.line.dialect
            {
                let cause = "[triggers] has another kind of box on the same port";
                return Err(name.error(cause, "name the same `box` there"));
            }
            return Ok(Some(triggers.line.clone()));
        }
        if port.is_none() && fields.get("baud").or(fields.get("box")).is_none() {
            return Ok(None);
        }
        PortRig::read(fields, TriggerBox::read(fields)?).map(Some)
    }

    pub fn delay_s(&self) -> f64 {
        seconds(self.delay_ms)
    }

    /// The key for what a button sent. What is not in `keys` stands for itself.
    pub fn key_for(&self, sent: &str) -> Option<Key> {
        self.keys
            .get(&sent.to_lowercase())
            .copied()
            .or_else(|| Key::parse(sent))
    }
}

//! What a client can send. These names are part of the protocol, and so are kept for good.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use thetaloop_engine::plan::OnTimeout;
use thetaloop_signal::error::{Error, Result};

/// A connection's first line. Keys that it does not know are let pass, so that a later client is
/// told of the version.
#[derive(Deserialize)]
pub struct Hello {
    pub version: u64,
    pub token: String,
    /// What the client takes the session's settings to be.
    #[serde(default)]
    pub settings: Map<String, Value>,
}

impl Hello {
    pub(super) fn parse(line: &[u8]) -> Result<Self> {
        parse(line).map_err(|error| {
            error.with_cure(r#"begin with {"do": "hello", "version": 1, "token": "..."}"#)
        })
    }
}

/// Every later line.
#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
pub enum Request {
    Time {},
    Calibrate {
        #[serde(default)]
        again: bool,
    },
    Wait(WaitRequest),
    Started {
        lsl_time: Option<f64>,
    },
    Missed {},
    Cancel {},
    Mark(Mark),
    StimulusOn {
        duration_s: Option<f64>,
        #[serde(default)]
        rhythmic: bool,
    },
    StimulusOff {},
    Finish {},
}

impl Request {
    pub(super) fn parse(line: &[u8]) -> Result<Self> {
        parse(line)
    }
}

fn parse<T: DeserializeOwned>(line: &[u8]) -> Result<T> {
    const MAX_CAUSE_CHARS: usize = 300;
    let refuse = |reason: &str| {
        let reason: String = reason.chars().take(MAX_CAUSE_CHARS).collect();
        Error::input(
            format!("the request cannot be read: {reason}"),
            "check the names and the values that were given",
        )
    };
    if !line.trim_ascii_start().starts_with(b"{") {
        return Err(refuse("it is not a JSON object"));
    }
    serde_json::from_slice(line).map_err(|error| refuse(&explain(line, &error)))
}

/// serde names a text that should be a number, but not the key that it was given for.
fn explain(line: &[u8], error: &serde_json::Error) -> String {
    let reason = error.to_string();
    let fields: Map<String, Value> = serde_json::from_slice(line).unwrap_or_default();
    for (key, value) in &fields {
        if reason.starts_with(&format!("invalid type: string {value}, expected f64")) {
            return format!("`{key}` is {value}, and should be a number");
        }
    }
    reason
}

/// A wait. What it leaves out is as in a protocol's.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WaitRequest {
    pub phase_deg: Option<f64>,
    pub power: Option<Level>,
    pub percentile: Option<f64>,
    pub timeout_s: Option<f64>,
    pub patience: Option<f64>,
    pub max_error_deg: Option<f64>,
    pub on_timeout: Option<OnTimeout>,
    pub control: Option<Control>,
    pub lead_s: Option<f64>,
    pub frames: Option<Frames>,
    /// Whether the task looks for the answer only once a frame.
    #[serde(default)]
    pub polled: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Low,
    High,
}

/// A protocol's controls, and its shams.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Control {
    None,
    OppositePhase,
    RandomPhase,
    OppositePower,
    Yoked,
    Sham,
}

/// What a task knows of its window.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Frames {
    /// It need only be about right.
    pub period_s: f64,
    /// The flips that have not been told yet, oldest first.
    #[serde(default)]
    pub flips: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mark {
    pub code: Value,
    pub lsl_time: Option<f64>,
    #[serde(default)]
    pub columns: Map<String, Value>,
}

//! session.json: everything about a session but its samples and events.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use thetaloop_engine::plan::Plan;
use thetaloop_formats::StreamDescription;
use thetaloop_signal::calibration::FitReport;
use thetaloop_stats::SensoryFilters;

use super::summary::Summary;
use crate::config::latency::Latency;
use crate::config::rig::Rig;

/// The newest version of the format of all the files of a session. A session whose plan fits format 1
/// keeps that, since more releases read it.
pub const FORMAT: u64 = 2;

/// The command that made a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    Run,
    Pilot,
    Demo,
    Serve,
}

/// How a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    /// Still running, or killed.
    Unfinished,
    Completed,
    RecordingEnded,
    Escape,
    WindowClosed,
    Interrupted,
    /// Stopped from the console.
    Stopped,
    Failed,
}

/// What the frames were drawn with.
#[derive(Debug, Clone, Serialize)]
pub struct Graphics {
    pub adapter: String,
    pub backend: &'static str,
    pub driver: String,
    pub is_software: bool,
}

impl std::fmt::Display for Graphics {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "\"{}\" through {}", self.adapter, self.backend)
    }
}

/// What was found of the rig's timing, beyond what its file states.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Timing {
    pub refresh_hz: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monitor: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graphics: Option<Graphics>,
    /// Where the driver's presentation times came from, if it gave any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub presentation_times: Option<&'static str>,
    /// From a frame's release to its presentation, before the first trial.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub presentation_ms: Option<f64>,
    /// How long before its release a frame that waits on the brain is decided, at the end of the
    /// run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub margin_ms: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window_px: Option<[u32; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audio_rate_hz: Option<f64>,
    /// How much sound the driver took at a time, at the end of the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audio_period_frames: Option<u32>,
    /// In a pilot: from the newest sample that a decision may use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub light_latency_ms: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sound_latency_ms: Option<f64>,
    /// The parts of the lead, as the rig stated them or the run last measured them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency: Option<Latency>,
    pub dropped_frames: u64,
    /// Frames for which a trial was held back, because its stimuli were not loaded yet.
    pub frames_held_for_loading: u64,
    pub sound_dropouts: u64,
    /// Samples that were recorded but did not reach the engine, and engine outputs that reached no
    /// one.
    pub queue_overflows: u64,
}

/// The content of session.json.
#[derive(Debug, Clone, Serialize)]
pub struct Manifest {
    pub format: u64,
    pub version: &'static str,
    pub mode: Mode,
    /// 1, until a session is resumed.
    pub session_part: u32,
    pub subject: Option<String>,
    pub session: Option<String>,
    pub seed: u64,
    /// Seconds since 1970, UTC. Absent from a pilot.
    pub started_unix_s: Option<u64>,
    pub flicker_screened: bool,
    pub ended: Ending,
    pub failure: Option<String>,
    /// `onset` is computed from the devices' clocks and the rig's delays. What sensors measured has
    /// columns of its own.
    pub onset_times: &'static str,
    /// The LSL time of `onset` 0.
    pub origin_lsl_time: Option<f64>,
    pub samples: u64,
    pub measured_rate_hz: Option<f64>,
    /// The index of the first sample after each gap or clock jump was noticed.
    pub gaps: Vec<u64>,
    pub timing: Timing,
    pub summary: Option<Summary>,
    pub calibration: Option<FitReport>,
    /// What localisers have given so far.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub senses: Option<SensoryFilters>,
    pub stream: Option<StreamDescription>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub simulation: Option<serde_json::Value>,
    pub notes: Vec<String>,
    pub rig: Rig,
    pub rig_text: String,
    pub protocol: serde_json::Value,
    pub protocol_text: String,
    /// The SHA-256 of each stimulus file, by name.
    pub stimuli: BTreeMap<String, String>,
}

impl Manifest {
    pub fn new(mode: Mode, plan: &Plan, rig: Rig) -> Self {
        let is_format_1 =
            mode != Mode::Serve && plan.fits_format_1() && rig.stream.channels.layout.is_none();
        Self {
            format: if is_format_1 { 1 } else { FORMAT },
            session_part: 1,
            rig_text: rig.text.clone(),
            version: env!("CARGO_PKG_VERSION"),
            mode,
            subject: None,
            session: None,
            seed: plan.seed,
            started_unix_s: None,
            flicker_screened: false,
            ended: Ending::Unfinished,
            failure: None,
            onset_times: "estimated",
            origin_lsl_time: None,
            samples: 0,
            measured_rate_hz: None,
            gaps: Vec::new(),
            timing: Timing::default(),
            summary: None,
            calibration: None,
            senses: None,
            stream: None,
            simulation: None,
            notes: Vec::new(),
            rig,
            protocol: serde_json::Value::Null,
            protocol_text: String::new(),
            stimuli: BTreeMap::new(),
        }
    }
}

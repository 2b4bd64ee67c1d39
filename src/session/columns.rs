//! The columns of events.tsv and trials.tsv, and what they mean.

use serde_json::{Map, Value, json};
use thetaloop_engine::FLAGS;
use thetaloop_engine::plan::Plan;
use thetaloop_signal::error::{Error, Result};

use super::trials::TrialTable;

/// One of our own columns of events.tsv, as events.json describes it.
pub struct Column {
    pub name: &'static str,
    /// Empty if it has none.
    unit: &'static str,
    meaning: &'static str,
}

const fn column(name: &'static str, unit: &'static str, meaning: &'static str) -> Column {
    Column {
        name,
        unit,
        meaning,
    }
}

/// New columns go last: see `RESERVED_COLUMNS`.
pub const EVENT_COLUMNS: &[Column] = &[
    column(
        "onset",
        "s",
        "When the light or the key press happened, from the first recorded sample (with no \
         stream, from the start of the run). Estimated from the devices' clocks and the rig's \
         delays.",
    ),
    column("duration", "s", "How long the step was on screen."),
    column(
        "sample",
        "",
        "The index in recording.xdf, from 0, of the sample nearest the onset.",
    ),
    column(
        "trial_type",
        "",
        "The step's name; or `response`, `sham`, `skipped`, `requeued` or `omitted`.",
    ),
    column("part", "", "The part of the protocol."),
    column("trial", "", "The trial's number in the session, from 1."),
    column(
        "lsl_time",
        "s",
        "The onset on this computer's LSL clock; in a pilot, on virtual time.",
    ),
    column("release", "", "What started the step."),
    column(
        "target_phase_deg",
        "deg",
        "The phase waited for: 0 is the positive peak, 90 the falling zero crossing, 180 the \
         trough.",
    ),
    column(
        "wait_s",
        "s",
        "From the first frame that the step could have had to its onset. For a pulse, from the pulse before, or from the start of its train.",
    ),
    column(
        "response_time",
        "s",
        "From the step's onset to the key press, the click or the voice.",
    ),
    column(
        "response",
        "",
        "What the key or the clicked element means, what was typed, or the value of a scale.",
    ),
    column("key", "", "The key pressed."),
    column(
        "correct",
        "",
        "1 if the response was the right one, 0 if not. On a step's own row, 0 if none came.",
    ),
    column("marker", "", "The marker sent at the onset."),
    column(
        "stimulus",
        "",
        "The pictures, films, texts and sound files of the step, joined by |.",
    ),
    column(
        "sound_lag_ms",
        "ms",
        "From the onset to the start of the step's sound, as scheduled.",
    ),
    column(
        "lead_ms",
        "ms",
        "From the newest sample that the decision used to the onset.",
    ),
    column(
        "forecast_phase_deg",
        "deg",
        "The phase forecast for the onset.",
    ),
    column(
        "expected_error_deg",
        "deg",
        "The mean absolute error of forecasts like that one.",
    ),
    column(
        "amplitude_uv",
        "uV",
        "The amplitude of that forecast (for MEG, in fT or fT/cm).",
    ),
    column(
        "power_percentile",
        "%",
        "Power from 0.7 to 0.2 s before the onset, ranked among recent rest.",
    ),
    column(
        "sample_age_ms",
        "ms",
        "How old the newest sample was at the decision.",
    ),
    column(
        "frame_late_ms",
        "ms",
        "How much later than planned the step's first frame was seen to go out. The onset allows \
         for it.",
    ),
    column(
        "dropped_frames",
        "",
        "How many refreshes passed with no new frame while the step was on screen.",
    ),
    column(
        "sound_late_ms",
        "ms",
        "How much later than the onset plus its lag the step's sound started.",
    ),
    column(
        "trigger_code",
        "",
        "The step's code for a trigger box or for pixel mode.",
    ),
    column(
        "trigger_late_ms",
        "ms",
        "How much later than the onset the code went to the trigger box, allowing for the box's \
         delay.",
    ),
    column(
        "measured_onset",
        "s",
        "The onset as the photodiode measured it; for a sound alone, the microphone.",
    ),
    column(
        "measured_sound",
        "s",
        "The start of the sound as the microphone measured it.",
    ),
    column(
        "measured_trigger",
        "s",
        "The start of the trigger as the amplifier recorded it.",
    ),
    column("flags", "", "What went wrong with the step, joined by |."),
    column(
        "model",
        "",
        "The fit that the decision used; see models.tsv.",
    ),
    column(
        "sham",
        "",
        "1 in a trial whose wait released nothing, so that accuracy can be measured without an \
         evoked response.",
    ),
    column("status", "", "What became of the step."),
    column(
        "planned_step",
        "",
        "The step's number in the plan, from 1. A step that is run again has the same one.",
    ),
    column(
        "session_part",
        "",
        "1, or more once the session has been resumed. Times and samples count from the start \
         of that part.",
    ),
    column(
        "onset_source",
        "",
        "What the time of the step's first frame was taken from.",
    ),
    column(
        "pulse_number",
        "",
        "On the row of a pulse, its number in its train, from 1.",
    ),
    column(
        "modulation_hz",
        "Hz",
        "The frequency of the step's flicker, or else of its sound's modulation.",
    ),
    column(
        "modulation_offset_deg",
        "deg",
        "The phase at which that sine began: 0 is half-way and rising, 90 its peak.",
    ),
    column(
        "response_start_time",
        "s",
        "From the step's onset to the first key of a typed answer, or the first move on a scale.",
    ),
    column(
        "response_error",
        "",
        "From the right value to the answer, in the scale's unit; or from the right place, in degrees.",
    ),
    column(
        "response_x_deg",
        "deg",
        "How far to the right of the screen's centre the click was.",
    ),
    column(
        "response_y_deg",
        "deg",
        "How far above the screen's centre the click was.",
    ),
    column(
        "speech_file",
        "",
        "The recording of a spoken answer. Its first sample is at the onset.",
    ),
];
/// No protocol may use the names of the first this many columns. Those after them came with later
/// releases, so a protocol may have one of their names already.
const RESERVED_COLUMNS: usize = 37;

/// The name of one of our columns, as events.tsv has it. Where the protocol has a column of the same
/// name, ours gives way.
pub fn own_name(plan: &Plan, column: &str) -> String {
    let mut name = column.to_owned();
    while plan.columns.contains(&name) {
        name.insert_str(0, "thetaloop_");
    }
    name
}

pub fn event_column_names(plan: &Plan) -> Vec<String> {
    EVENT_COLUMNS
        .iter()
        .map(|column| own_name(plan, column.name))
        .collect()
}

pub fn position(name: &str) -> usize {
    EVENT_COLUMNS
        .iter()
        .position(|column| column.name == name)
        .expect("a column of events.tsv")
}

/// The trials' own columns stand beside ours, so their names must differ.
pub fn check_column_names(plan: &Plan) -> Result<()> {
    let trial_table = TrialTable::new(plan);
    for (name, origin) in plan.columns.iter().zip(&plan.column_origins) {
        let reserved = &EVENT_COLUMNS[..RESERVED_COLUMNS];
        let is_in_events = reserved.iter().any(|column| column.name == name);
        let in_trials = trial_table.header().iter().filter(|other| *other == name);
        if is_in_events || in_trials.count() > 1 {
            return Err(origin.annotate(Error::input(
                format!("the log has a column `{name}` of its own"),
                format!("call yours something else, such as `my_{name}`"),
            )));
        }
    }
    Ok(())
}

/// The content of events.json, the BIDS sidecar of events.tsv.
pub fn event_meanings(plan: &Plan) -> Value {
    let mut sidecar = Map::new();
    let names = event_column_names(plan);
    for (name, &Column { unit, meaning, .. }) in names.iter().zip(EVENT_COLUMNS) {
        let entry = if unit.is_empty() {
            json!({ "Description": meaning })
        } else {
            json!({ "Description": meaning, "Units": unit })
        };
        sidecar.insert(name.clone(), entry);
    }
    sidecar["release"]["Levels"] = json!({
        "state": "The brain reached the state waited for.",
        "timeout": "Waiting ran out, and the step was shown anyway.",
        "yoked": "It waited as long as an earlier closed-loop trial had.",
        "timed": "No wait on the brain.",
    });
    sidecar["flags"]["Parts"] = FLAGS
        .into_iter()
        .map(|(_, name, meaning)| (name, meaning))
        .collect();
    sidecar["status"]["Levels"] = json!({
        "done": "It ran to its end.",
        "interrupted": "The run stopped during it.",
        "skipped": "Its wait timed out, and neither it nor the rest of its trial was shown.",
        "requeued": "The same, and the trial was put back at the end of its part.",
        "omitted": "An earlier answer left it out.",
    });
    sidecar[&names[position("onset_source")]]["Levels"] = json!({
        "driver": "The graphics driver said when the frame was shown.",
        "swap_chain": "It was inferred from when the swap chain stopped blocking.",
    });
    if plan.is_served {
        sidecar["onset_source"]["Levels"] = json!({ "task": "The task reported its flip." });
        sidecar["trial_type"]["Description"] =
            "A mark's code; or `wait`, `sham`, `skipped` or `cancelled`.".into();
    }
    for name in &plan.columns {
        sidecar.insert(
            name.clone(),
            json!({ "Description": "A column of the protocol's trials." }),
        );
    }
    sidecar.into()
}

//! A paragraph for a paper, from the settings that the session really had.

use std::collections::BTreeSet;

use serde_json::Value;
use thetaloop_engine::plan::{OnTimeout, Plan, Wait};
use thetaloop_signal::brain::SignalId;
use thetaloop_stats::mean_and_sd;

use super::answers::{Trains, way_of};
use super::facts::{Facts, count_distinct_trials};
use super::timing::{DEVICES, measured_late_ms, unmeasured};
use crate::offline::phases::{PhaseGroup, trial_kind};
use crate::session::EventRow;

const WITHHELD: &str =
    "No onset was released on the signal during an artifact, or for 0.3 s after one.";
const OFFLINE_PHASE: &str = "Accuracy was measured against the offline phase (zero-phase second-order \
    Butterworth filter, Hilbert transform).";
/// More channels or phases than this are counted, and not listed.
const MAX_LISTED: usize = 10;

/// As in "a, b and c".
fn listed(mut items: Vec<String>) -> String {
    match items.pop() {
        Some(last) if items.is_empty() => last,
        Some(last) => format!("{} and {last}", items.join(", ")),
        None => String::new(),
    }
}

fn distinct(values: impl Iterator<Item = f64>) -> Vec<String> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values.iter().map(f64::to_string).collect()
}

fn channels(labels: &Value) -> Option<String> {
    let labels: Vec<String> = labels
        .as_array()?
        .iter()
        .filter_map(|label| Some(label.as_str()?.into()))
        .collect();
    if labels.len() > MAX_LISTED {
        return Some(format!("{} channels", labels.len()));
    }
    let list = listed(labels);
    if list.is_empty() { None } else { Some(list) }
}

fn recording(facts: &Facts) -> Option<String> {
    let all = facts.stated("/stream/channels").as_array()?;
    let rate_hz = facts.number("/stream/rate_hz")?;
    let count = all
        .iter()
        .filter(|channel| channel["kind"] != "other")
        .count();
    let source = match (facts.text("/mode")?, facts.text("/simulation/recording")) {
        ("run" | "serve", _) if facts.stored.is_simulated() => {
            "came from `thetaloop simulate`, and not from an amplifier"
        }
        ("run" | "serve", _) => "were received over Lab Streaming Layer",
        (_, Some(_)) => "of an existing recording were replayed",
        _ => "were simulated",
    };
    Some(format!(
        "{count} channels, sampled at {rate_hz} Hz, {source}."
    ))
}

fn closed_loop_waits(plan: &Plan) -> impl Iterator<Item = Wait> {
    plan.steps.iter().filter_map(|step| step.closed_loop_wait())
}

/// A signal's band, channels and reference, from what calibration found.
fn describe_signal(calibration: &Value) -> String {
    let edge_hz = |name: &str| {
        let exact_hz = calibration["band"][name].as_f64().unwrap_or(f64::NAN);
        (exact_hz * 100.0).round() / 100.0
    };
    let sites = channels(&calibration["channels"]).unwrap_or_default();
    let mut text = format!("{}–{} Hz at {sites}", edge_hz("low_hz"), edge_hz("high_hz"));
    if let Some(reference) = channels(&calibration["reference"]) {
        text += &format!(" (referenced to {reference})");
    }
    text
}

fn phase_gating(plan: &Plan, signal: SignalId, description: &str) -> String {
    let gates = closed_loop_waits(plan)
        .filter_map(|wait| wait.phase)
        .filter(|gate| gate.signal == signal);
    let targets = distinct(gates.map(|gate| gate.target_deg));
    let targets = if targets.len() > MAX_LISTED {
        format!("one of {} phases", targets.len())
    } else {
        listed(targets.into_iter().map(|deg| deg + "°").collect())
    };
    format!(
        "The phase of {description} was forecast with a ridge-regularised vector autoregressive \
         model of the unfiltered signal and its neighbours (250 ms of lags), and onsets were aimed at {targets} (0° being the positive peak)."
    )
}

fn power_gating(plan: &Plan, signal: SignalId, description: &str) -> Option<String> {
    let mut levels = Vec::new();
    for gate in plan.power_gates() {
        if gate.signal == signal {
            let end = if gate.high { "highest" } else { "lowest" };
            levels.push(format!("the {end} {}%", gate.percentile));
        }
    }
    if levels.is_empty() {
        return None;
    }
    Some(format!(
        "Onsets waited for the power of {description} (4-cycle Morlet wavelets, 0.7 to 0.2 s \
         before the onset) to be in {} of recent rest.",
        levels.join(" or, in other trials, ")
    ))
}

fn yoked_controls(facts: &Facts) -> Option<String> {
    let yoked = facts
        .events
        .iter()
        .filter(|event| event.is_yoked() && !event.is_pulse)
        .count();
    if yoked == 0 {
        return None;
    }
    let lender = if facts.plan.lent.is_some() {
        "one of another session"
    } else {
        "an earlier one"
    };
    Some(format!(
        "In {yoked} control trials, the wait was as long as {lender}, whatever the brain did."
    ))
}

fn trains(facts: &Facts) -> Option<String> {
    let mut kinds = Vec::new();
    for (kind, trains) in Trains::of(facts) {
        let rate = trains.per_second();
        kinds.push(format!(
            "{} {kind} trains ({} pulses, {rate:.1} a second)",
            trains.count, trains.pulses
        ));
    }
    if kinds.is_empty() {
        return None;
    }
    Some(format!(
        "There were {}. At each refit, the mean response to a pulse was estimated from the \
         model's innovations, and subtracted before forecasting if it exceeded chance.",
        listed(kinds)
    ))
}

fn answers(facts: &Facts) -> Option<String> {
    let mut ways: Vec<String> = facts
        .plan
        .response_rules()
        .filter_map(way_of)
        .map(String::from)
        .collect();
    ways.sort();
    ways.dedup();
    if ways.is_empty() {
        return None;
    }
    let mut text = format!("Answers were given by {}.", listed(ways));
    if facts
        .plan
        .response_rules()
        .any(|rule| rule.is_typed() && rule.correct.is_some())
    {
        text += " Typed answers were scored without regard to case and accents.";
    }
    Some(text)
}

/// The frequencies of the flickers, as they were shown.
fn flicker(facts: &Facts) -> String {
    let plan = &facts.plan;
    let peaks_hz = facts.stored.first_peaks_hz();
    let peak_hz = |signal: SignalId| *peaks_hz.get(signal.index())?;
    let shown_hz = plan
        .flickers()
        .map(|sine| sine.peak_of.and_then(peak_hz).unwrap_or(sine.frequency_hz));
    let frequencies = distinct(shown_hz);
    if frequencies.is_empty() {
        return String::new();
    }
    let mut text = format!(
        ", with luminance modulated sinusoidally at {} Hz",
        listed(frequencies)
    );
    if plan
        .flickers()
        .any(|sine| sine.peak_of.and_then(peak_hz).is_some())
    {
        text += " (the participant's own spectral peak)";
    }
    if plan.flickers().any(|sine| sine.phase_of.is_some()) {
        text += ", from a phase set by that of the ongoing rhythm";
    }
    text
}

/// The waits of `all` the sessions are counted.
fn calibration_and_timeouts(facts: &Facts, all: &[&Facts]) -> Option<String> {
    closed_loop_waits(&facts.plan).next()?;
    let schedule = facts.plan.schedule;
    let refits = if schedule.refit_s > 0.0 {
        format!(", and refitted every {} s", schedule.refit_s)
    } else {
        String::new()
    };
    let calibration = format!(
        "The estimates were calibrated on {} s of rest{refits}.",
        schedule.calibration_s
    );
    let steps = facts.plan.steps.iter().filter(|step| !step.is_pulse);
    let step_waits = steps.filter_map(|step| step.closed_loop_wait());
    let Some(first_wait) = step_waits.clone().next() else {
        return Some(calibration);
    };
    let outcome = match first_wait.on_timeout {
        OnTimeout::Show => "the stimulus was shown anyway",
        OnTimeout::Skip => "the trial was skipped",
        OnTimeout::Requeue => "the trial was queued again",
    };
    let timeouts_s = step_waits.map(|wait| wait.rule.timeout_s);
    let timeouts_s = listed(distinct(timeouts_s));
    let waits = || all.iter().map(|facts| facts.waits());
    Some(format!(
        "{calibration} If no suitable moment came within {timeouts_s} s, {outcome} ({} of {} waits).",
        waits().map(|waits| waits.timeouts).sum::<usize>(),
        waits().map(|waits| waits.count()).sum::<usize>()
    ))
}

fn stimuli(facts: &Facts) -> Option<String> {
    let refresh_hz = facts.number("/timing/refresh_hz")?;
    let distance_cm = facts.number("/rig/display/distance_cm")?;
    let flicker = flicker(facts);
    if facts.is_pilot() {
        return Some(format!(
            "This was a pilot on virtual time, with a simulated participant and a \
             {refresh_hz:.0} Hz screen{flicker}."
        ));
    }
    let mut text = if facts.plan.is_served {
        format!("Stimuli were shown by a separate program, at {refresh_hz:.1} Hz.")
    } else {
        format!(
            "Stimuli were shown at {refresh_hz:.1} Hz, {distance_cm} cm from the eyes{flicker}."
        )
    };
    let mut delays = Vec::new();
    for device in DEVICES {
        if let Some(delay_ms) = device.delay_ms(facts) {
            delays.push(format!("{} ({delay_ms} ms)", device.name()));
        }
    }
    if !delays.is_empty() {
        text += &format!(" The delays of {} were allowed for.", listed(delays));
    }
    let unmeasured = unmeasured(facts);
    if !unmeasured.is_empty() {
        text += &format!(" No delay was measured for {}.", unmeasured.join(" or "));
    }
    Some(text)
}

fn lead(all: &[&Facts]) -> Option<String> {
    let leads_ms = all
        .iter()
        .flat_map(|facts| facts.values(|event| event.lead_ms));
    let lead_ms = thetaloop_stats::mean(leads_ms)?;
    Some(format!(
        "From the newest sample to the onset took {lead_ms:.0} ms on average."
    ))
}

fn shams(all: &[&Facts]) -> Option<String> {
    let count_in = |facts: &&Facts| {
        let is_sham = |event: &&EventRow| event.sham == Some(true) && !event.is_pulse;
        count_distinct_trials(facts.events.iter().filter(is_sham))
    };
    let count: usize = all.iter().map(count_in).sum();
    (count > 0).then(|| {
        format!(
            "In {count} added sham trials the stimulus was withheld, to measure accuracy without the \
             bias of an evoked response."
        )
    })
}

fn measured_onsets(all: &[&Facts]) -> Option<String> {
    let late_ms: Vec<f64> = all
        .iter()
        .flat_map(|facts| measured_late_ms(facts))
        .collect();
    let (mean, sd) = mean_and_sd(&late_ms)?;
    Some(format!(
        "Sensors measured onsets {mean:+.1} ms (SD {sd:.1} ms) from their logged times."
    ))
}

fn phase_accuracy(group: &PhaseGroup<'_>) -> String {
    format!(
        "The {} {} {} had a mean absolute error of {:.1}° and a bias of {:+.1}°.",
        group.onsets.len(),
        trial_kind(group.sham),
        if group.is_of_pulses {
            "pulses"
        } else {
            "onsets"
        },
        group.mean_error_deg(),
        group.bias_deg()
    )
}

pub fn methods(facts: &Facts) -> String {
    let plan = &facts.plan;
    let version = facts.text("/version").unwrap_or("");
    let opening = if plan.is_served {
        format!("Onsets were timed by thetaloop {version}.")
    } else {
        format!(
            "The session was run with thetaloop {version} (protocol \"{}\", seed {}).",
            plan.name, plan.seed
        )
    };
    let mut sentences = vec![opening];
    sentences.extend(settings(&[facts]));
    sentences.extend(facts.phase_groups().iter().map(phase_accuracy));
    sentences.join(" ")
}

pub fn cohort_methods(all: &[&Facts], participants: usize) -> String {
    let version = all[0].text("/version").unwrap_or("");
    let mut sentences = vec![format!(
        "Onsets were timed by thetaloop {version}, in {} sessions of {participants} participants.",
        all.len()
    )];
    sentences.extend(settings(all));
    let groups: Vec<PhaseGroup<'_>> = all.iter().flat_map(|facts| facts.phase_groups()).collect();
    let titles: BTreeSet<&str> = groups.iter().map(|group| group.title.as_str()).collect();
    for title in titles {
        let alike: Vec<&PhaseGroup<'_>> =
            groups.iter().filter(|group| group.title == title).collect();
        sentences.extend(cohort_accuracy(&alike));
    }
    sentences.join(" ")
}

/// `groups` has one kind of onset, in each session. `None` for fewer than two.
fn cohort_accuracy(groups: &[&PhaseGroup<'_>]) -> Option<String> {
    let over_sessions = |measure: &dyn Fn(&PhaseGroup<'_>) -> f64| {
        mean_and_sd(
            &groups
                .iter()
                .map(|group| measure(group))
                .collect::<Vec<_>>(),
        )
    };
    let (error_deg, error_sd_deg) = over_sessions(&|group| group.mean_error_deg())?;
    let (locking, locking_sd) = over_sessions(&|group| group.locking_value())?;
    let (bias_deg, _) = over_sessions(&|group| group.bias_deg())?;
    Some(format!(
        "The {} {} had a mean absolute error of {error_deg:.1}° (SD over sessions {error_sd_deg:.1}°), a \
         phase-locking value of {locking:.2} (SD {locking_sd:.2}) and a bias of {bias_deg:+.1}°.",
        trial_kind(groups[0].sham),
        if groups[0].is_of_pulses {
            "pulses"
        } else {
            "onsets"
        },
    ))
}

/// The sentences on how the first of the sessions was set up.
fn settings(all: &[&Facts]) -> impl Iterator<Item = String> {
    let facts = all[0];
    let plan = &facts.plan;
    // A sentence that does not apply is `None`.
    let mut sentences = vec![recording(facts)];
    for (signal, (spec, calibration)) in SignalId::all().zip(facts.signals()) {
        let description = describe_signal(calibration);
        if spec.needs_phase && facts.waits_on(signal) {
            sentences.push(Some(phase_gating(plan, signal, &description)));
        }
        sentences.push(power_gating(plan, signal, &description));
    }
    sentences.push(yoked_controls(facts));
    sentences.push(calibration_and_timeouts(facts, all));
    sentences.push(closed_loop_waits(plan).next().map(|_| WITHHELD.into()));
    sentences.push(lead(all));
    sentences.push(shams(all));
    sentences.push(trains(facts));
    sentences.push(stimuli(facts));
    sentences.push(answers(facts));
    sentences.push(measured_onsets(all));
    let has_phases = all.iter().any(|facts| !facts.phase_onsets.is_empty());
    sentences.push(has_phases.then(|| OFFLINE_PHASE.into()));
    sentences.into_iter().flatten()
}

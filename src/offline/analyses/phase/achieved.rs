//! How well a closed loop met its targets: the phases achieved, and the mean signal around shams.
//! It is found as a session's report finds it, from every onset that waited for a phase.

use std::collections::{BTreeMap, BTreeSet};

use thetaloop_formats::Source;
use thetaloop_signal::dsp::{AnalogFilters, detrend, median, phase_deg};
use thetaloop_signal::error::Result;
use thetaloop_stats::circular::{locking_value, resultant, standard_deviation};
use thetaloop_stats::rose_counts;

use crate::offline::analyses::participant::{Participant, Run};
use crate::offline::analyses::results::aside;
use crate::offline::analyses::{Results, mean_map, steps};
use crate::offline::html::{Axis, COLOURS, Html, Plot, phase_rose};
use crate::offline::phases::{RebuiltSignal, trial_kind};
use crate::session::{EventRow, Part};

const WINDOW_S: [f64; 2] = [-0.5, 0.5];
const STEP_S: f64 = 0.005;
/// With more targets than there are colours, each counts as the nearest multiple of this.
const COARSE_DEG: f64 = 45.0;
/// A sham's signal is left out of the mean if it swings this many times as far as the median one.
const MAX_TIMES_MEDIAN: f32 = 2.5;

struct Onset {
    /// The number of its participant.
    person: usize,
    signal: String,
    sham: bool,
    target_deg: f64,
    error_deg: f64,
    /// For a sham, the signal over `WINDOW_S`.
    trace: Option<Vec<f32>>,
}

/// Onsets by their signal, whether they are shams, and their target in whole degrees.
type Groups<'a> = BTreeMap<(&'a str, bool, u16), Vec<&'a Onset>>;

#[derive(Default)]
pub struct Achieved {
    onsets: Vec<Onset>,
    people: usize,
    is_meg: bool,
}

impl Achieved {
    /// Writes a participant's rows of achieved.tsv, if any of their trials waited for a phase.
    pub fn add(&mut self, participant: &Participant, results: &mut Results) -> Result<()> {
        let first = self.onsets.len();
        for run in &participant.runs {
            if let Run::Part(part) = run {
                self.add_part(part)?;
            }
        }
        self.people += 1;
        for ((signal, sham, target_deg), onsets) in group(&self.onsets[first..]) {
            let phases = phases_of(&onsets, target_deg);
            row!(
                results,
                "achieved.tsv",
                subject = participant.subject,
                signal = signal,
                sham = sham,
                target_phase_deg = f64::from(target_deg),
                onsets = phases.len(),
                phase_deg = phase_deg(resultant(&phases)),
                plv = locking_value(&phases),
                circular_sd_deg = standard_deviation(&phases).to_degrees()
            );
        }
        Ok(())
    }

    fn add_part(&mut self, part: &Part) -> Result<()> {
        let plan = part.plan()?;
        let events = EventRow::read_all(&plan, &part.events);
        if events.iter().all(|event| event.target_phase_deg.is_none()) {
            return Ok(());
        }
        let Some((layout, mut recording)) = part.recording()? else {
            return Ok(());
        };
        let mut signals = RebuiltSignal::all(part, &plan, &layout)?;
        let mut index = 0;
        while let Some(sample) = recording.next()? {
            for signal in &mut signals {
                signal.push(index, sample, &layout);
            }
            index += 1;
        }
        let amplifier: AnalogFilters = part.get("/rig/stream/filters")?;
        self.is_meg = layout.channels.iter().any(|channel| channel.kind.is_meg());
        let times_s = steps(WINDOW_S, STEP_S);
        for signal in &signals {
            for onset in signal.onsets(&events, &plan, layout.rate_hz, &amplifier) {
                let mut trace = None;
                if onset.sham
                    && let Some(mut values) = signal.around(&onset, &times_s, layout.rate_hz)
                {
                    detrend(&mut values);
                    trace = Some(values.into_iter().map(|value| value as f32).collect());
                }
                self.onsets.push(Onset {
                    person: self.people,
                    signal: signal.name(&plan).into(),
                    sham: onset.sham,
                    target_deg: onset.target_deg,
                    error_deg: onset.error_deg(),
                    trace,
                });
            }
        }
        Ok(())
    }

    pub fn conclude(&self, results: &mut Results) {
        if self.onsets.is_empty() {
            return;
        }
        let groups = group(&self.onsets);
        let mut rows = Vec::new();
        for (&(signal, sham, target_deg), onsets) in &groups {
            let phases = phases_of(onsets, target_deg);
            let kind = trial_kind(sham);
            let locking = format!("{:.2}", locking_value(&phases));
            let spread = format!("{:.0}°", standard_deviation(&phases).to_degrees());
            let phases_deg: Vec<f64> = phases.iter().map(|phase| phase.to_degrees()).collect();
            let rose = phase_rose(
                &rose_counts(&phases_deg),
                &format!("{kind} onsets"),
                COLOURS[usize::from(sham)],
            )
            .with_target(
                target_deg.into(),
                &[format!("PLV {locking}"), format!("SD {spread}")],
            );
            let caption = format!(
                "The phase of {signal} at {} {kind} onsets that were aimed at {target_deg}° (dashed), \
                 with its phase-locking value and circular SD.",
                phases.len()
            );
            results.figure(
                &format!("achieved {signal} {kind} {target_deg}"),
                rose,
                &caption,
            );
            let mean = format!("{:.0}°", phase_deg(resultant(&phases)).round() % 360.0);
            let target = format!("{target_deg}°");
            rows.push([
                signal.into(),
                kind.into(),
                target,
                phases.len().to_string(),
                mean,
                locking,
                spread,
            ]);
        }
        let signals: BTreeSet<&str> = groups.keys().map(|&(signal, ..)| signal).collect();
        for signal in signals {
            plot_shams(signal, &groups, self.is_meg, results);
        }

        let header = [
            "Signal",
            "Trials",
            "Target",
            "Onsets",
            "Mean phase",
            "PLV",
            "Circular SD",
        ];
        let mut caution =
            "The response to a stimulus biases its phase. A sham has none.".to_owned();
        if self.onsets.iter().all(|onset| !onset.sham) {
            caution += " These sessions have no shams, so the mean signal around them is not drawn: \
                give the protocol a `sham_fraction`.";
        }
        results.end_section(
            "The phase achieved",
            Html::table(&header, rows) + aside(&caution),
        );
    }
}

fn group(onsets: &[Onset]) -> Groups<'_> {
    let rounded = |onset: &Onset, step_deg: f64| {
        ((onset.target_deg / step_deg).round() * step_deg).rem_euclid(360.0) as u16
    };
    let targets: BTreeSet<u16> = onsets.iter().map(|onset| rounded(onset, 1.0)).collect();
    let step_deg = if targets.len() > COLOURS.len() {
        COARSE_DEG
    } else {
        1.0
    };
    let mut groups = Groups::new();
    for onset in onsets {
        let key = (onset.signal.as_str(), onset.sham, rounded(onset, step_deg));
        groups.entry(key).or_default().push(onset);
    }
    groups
}

/// In radians. Each keeps its own error, so that a rounded target adds no spread.
fn phases_of(onsets: &[&Onset], target_deg: u16) -> Vec<f64> {
    onsets
        .iter()
        .map(|onset| (f64::from(target_deg) + onset.error_deg).to_radians())
        .collect()
}

/// The mean of each person's mean, without the traces that have an artifact.
fn mean_trace(onsets: &[&Onset]) -> Vec<f64> {
    let swing = |trace: &Vec<f32>| trace.iter().map(|value| value.abs()).fold(0.0, f32::max);
    let mut means = Vec::new();
    for own in onsets.chunk_by(|a, b| a.person == b.person) {
        let mut traces: Vec<Vec<f32>> =
            own.iter().filter_map(|onset| onset.trace.clone()).collect();
        if traces.is_empty() {
            continue;
        }
        let mut swings: Vec<f32> = traces.iter().map(swing).collect();
        let limit = MAX_TIMES_MEDIAN * median(&mut swings);
        traces.retain(|trace| swing(trace) <= limit);
        means.push(
            mean_map(&traces)
                .into_iter()
                .map(|value| value as f32)
                .collect(),
        );
    }
    mean_map(&means)
}

fn plot_shams(signal: &str, groups: &Groups<'_>, is_meg: bool, results: &mut Results) {
    let mut key = Vec::new();
    let mut traces = Vec::new();
    for (&(name, sham, target_deg), onsets) in groups {
        if name == signal && sham {
            key.push((
                format!("{target_deg}° (n = {})", onsets.len()),
                COLOURS[traces.len()],
            ));
            traces.push(mean_trace(onsets));
        }
    }
    if traces.is_empty() {
        return;
    }
    let times_ms: Vec<f64> = steps(WINDOW_S, STEP_S)
        .iter()
        .map(|time_s| 1000.0 * time_s)
        .collect();
    let mut plot = Plot::with_key(
        Axis::stepped(
            "Time from the sham's onset (ms)",
            WINDOW_S.map(|time_s| 1000.0 * time_s),
            250.0,
        ),
        Axis::covering(
            if is_meg {
                "Mean signal (fT or fT/cm)"
            } else {
                "Mean EEG (µV)"
            },
            traces.concat(),
        ),
        key,
    );
    for (trace, colour) in traces.into_iter().zip(COLOURS) {
        let points = times_ms
            .iter()
            .zip(trace)
            .map(|(&time_ms, value)| [time_ms, value]);
        plot = plot.line(points, colour);
    }
    let caption =
        format!("The mean unfiltered signal of {signal} around sham onsets, for each target.");
    results.figure(
        &format!("shams {signal}"),
        plot.rule(0.0, "", "middle"),
        &caption,
    );
}

//! The report's sections on the brain: phase, power, waits and the signal.

use thetaloop_formats::tsv::number;
use thetaloop_signal::quality::{ChannelQuality, Health, SpectrumView};
use thetaloop_stats::mean;

use super::facts::{Facts, Waits};
use super::percent;
use crate::offline::html::{Axis, COLOURS, Html, Plot, rose};
use crate::offline::phases::PhaseGroup;

/// Beyond this many, channels are numbered and not named.
const MAX_NAMED: usize = 8;

fn colour_of(group: &PhaseGroup<'_>) -> &'static str {
    COLOURS[usize::from(group.sham)]
}

/// The achieved phase of each onset against its target.
fn phase_scatter(groups: &[PhaseGroup<'_>]) -> Html {
    let targets = Axis::stepped("Target phase (°)", [-20.0, 380.0], 90.0);
    let achieved = Axis::stepped("Achieved phase (°)", [-180.0, 540.0], 180.0);
    let mut plot = Plot::new(targets, achieved).guide([[-20.0; 2], [380.0; 2]]);
    for group in groups {
        let offset_deg = if group.sham { 1.0 } else { -11.0 };
        let mut points = Vec::new();
        for (index, onset) in group.onsets.iter().enumerate() {
            // Spread sideways, or each target's onsets would hide one another.
            let jitter_deg = (index * 7 % 11) as f64;
            let x = onset.target_deg + jitter_deg + offset_deg;
            points.push([x, onset.target_deg + onset.error_deg()]);
        }
        plot = plot.dots(points, colour_of(group), 1.8);
    }
    let mut caption = String::from("Each onset; 0° is the peak and 180° the trough.");
    if groups.iter().any(|group| group.sham) {
        caption += " Shown trials are blue and to the left, shams orange and to the right.";
    }
    plot.figure(&caption)
}

fn phase_row(group: &PhaseGroup<'_>) -> [String; 7] {
    let errors_deg = group.errors_deg();
    let locking = group.locking_value();
    let near = errors_deg.iter().filter(|error| error.abs() <= 45.0);
    [
        group.title.clone(),
        errors_deg.len().to_string(),
        format!("{:.1}°", group.mean_error_deg()),
        format!("{:+.1}°", group.bias_deg()),
        format!("{locking:.2}"),
        // Mardia's circular standard deviation is √(-2 ln R).
        format!("{:.0}°", (-2.0 * locking.ln()).sqrt().to_degrees()),
        percent(near.count() as f64 / errors_deg.len() as f64),
    ]
}

pub fn phase(facts: &Facts) -> Html {
    let groups = facts.phase_groups();
    if groups.is_empty() {
        return Html::default();
    }
    let mut figures = Vec::new();
    for group in &groups {
        figures.push(rose(&group.errors_deg(), colour_of(group), &group.title));
    }
    figures.push(phase_scatter(&groups));
    let header = [
        "",
        "Onsets",
        "Mean error",
        "Bias (late is +)",
        "Phase-locking value",
        "Circular SD",
        "Within 45°",
    ];
    let note = "The true phase is found afterwards from the recording, with a zero-phase filter, \
                and timeouts are counted. A stimulus evokes a response that this filter smears \
                back over its onset, so only sham trials give an unbiased figure.";
    Html::figures(figures)
        + Html::table(&header, groups.iter().map(phase_row))
        + Html::text("p class=\"aside\"", note)
}

/// The power at the onsets that waited for it to be high, or else low. `None` if none did.
fn power_histogram(facts: &Facts, high: bool) -> Option<Html> {
    let mut first_gate = None;
    let mut percentiles = Vec::new();
    for (event, step) in facts.shown() {
        if let Some(gate) = step.closed_loop_wait().and_then(|wait| wait.power)
            && gate.high == high
        {
            first_gate.get_or_insert(gate);
            if let Some(percentile) = event.power_percentile {
                percentiles.push(percentile);
            }
        }
    }
    let gate = first_gate?;
    let threshold = gate.percentile_from_gate_end(gate.percentile);
    let label = "Power before the onset (percentile of rest)";
    let axis = Axis::stepped(label, [0.0, 100.0], 25.0);
    let plot = Plot::histogram(axis, "Onsets", &percentiles).rule(threshold, "threshold", "middle");

    let side = if high { "high" } else { "low" };
    let name = &facts.plan.signals[gate.signal].name;
    let mean = number(mean(percentiles.iter().copied()), 0);
    let caption = format!("Waiting for {side} {name}: the mean is {mean}, and chance is 50.");
    Some(plot.figure(&caption))
}

/// A histogram of the waits, and their course through the session.
fn wait_figures(waits: &Waits) -> Vec<Html> {
    let Some(mean_s) = waits.mean_s() else {
        return Vec::new();
    };
    let wait_axis = || {
        let shortened_s = waits.durations_s.iter().map(|wait_s| 0.99 * wait_s);
        Axis::covering("Wait (s)", shortened_s.chain([0.0]))
    };
    let histogram = Plot::histogram(wait_axis(), "Waits", &waits.durations_s);
    let caption = format!(
        "The mean wait was {mean_s:.2} s; {} of {} timed out.",
        waits.timeouts,
        waits.count()
    );

    let number_axis = Axis::covering("Number of the wait", [0.0, waits.count() as f64]);
    let numbered = (1..).zip(&waits.durations_s);
    let points = numbered.map(|(number, &wait_s)| [f64::from(number), wait_s]);
    let course = Plot::new(number_axis, wait_axis()).dots(points, COLOURS[0], 2.0);
    vec![
        histogram.figure(&caption),
        course.figure("Waits through the session."),
    ]
}

pub fn power_and_waits(facts: &Facts) -> Html {
    let power_figures = [false, true]
        .into_iter()
        .filter_map(|high| power_histogram(facts, high));
    Html::figures(power_figures.chain(wait_figures(&facts.waits())))
}

fn spectrum(view: &SpectrumView) -> Html {
    let levels = Axis::covering(
        "Power (dB re 1 µV²/Hz)",
        view.points.iter().map(|point| point[1]),
    );
    let mut plot = Plot::new(Axis::stepped("Frequency (Hz)", [0.0, 30.0], 5.0), levels)
        .line(view.points.iter().copied(), COLOURS[0]);
    let mut caption = format!(
        "Spectrum of the channels of {}, over the session.",
        view.name
    );
    for (name, anchor, peak) in [("theta", "end", view.theta), ("alpha", "start", view.alpha)] {
        let Some(peak) = peak else { continue };
        plot = plot.rule(peak.frequency_hz, name, anchor);
        caption += &format!(
            " Its {name} peak, at {} Hz, is {} dB above the 1/f background.",
            peak.frequency_hz, peak.height_db
        );
    }
    plot.figure(&caption)
}

/// Each channel's usual SD, with the poor channels picked out.
fn channel_figure(channels: &[ChannelQuality]) -> Html {
    let is_named = channels.len() <= MAX_NAMED;
    let channel_axis = if is_named {
        let labels: Vec<String> = channels
            .iter()
            .map(|channel| channel.label.clone())
            .collect();
        Axis::named("Channel", &labels)
    } else {
        let range = [0.0, channels.len() as f64];
        Axis::covering("Channel, in the stream's order", range)
    };
    let sds = channels.iter().map(|channel| channel.sd.into());
    let sd_axis = Axis::covering("Usual SD (µV; for MEG, fT)", sds.chain([0.0]));

    let first_x = if is_named { 0.0 } else { 1.0 };
    let mut good = Vec::new();
    let mut poor = Vec::new();
    for (position, channel) in channels.iter().enumerate() {
        let point = [first_x + position as f64, channel.sd.into()];
        if channel.health == Health::Good {
            good.push(point);
        } else {
            poor.push(point);
        }
    }
    let caption = format!(
        "{} of {} channels were good for most of the session.",
        good.len(),
        channels.len()
    );
    Plot::new(channel_axis, sd_axis)
        .dots(good, COLOURS[0], 3.0)
        .dots(poor, COLOURS[1], 5.0)
        .figure(&caption)
}

fn poor_channel_table(channels: &[ChannelQuality]) -> Html {
    let mut rows = Vec::new();
    for channel in channels {
        if channel.health != Health::Good {
            rows.push([
                channel.label.clone(),
                channel.health.name().into(),
                format!("{:.1}", channel.sd),
                format!("{:.1}", channel.hum),
            ]);
        }
    }
    Html::table(&["Poor channel", "Fault", "SD", "Hum (RMS)"], rows)
}

fn excluded_channels(facts: &Facts) -> Html {
    let labels: Vec<&str> = facts
        .list("/calibration/bad_channels")
        .iter()
        .filter_map(|channel| channel["label"].as_str())
        .collect();
    if labels.is_empty() {
        return Html::default();
    }
    Html::text("p", format!("Calibration left out {}.", labels.join(", ")))
}

pub fn signal(facts: &Facts) -> Html {
    if facts.channels.is_empty() {
        return Html::default();
    }
    let mut figures: Vec<Html> = facts.spectra.iter().map(spectrum).collect();
    figures.push(channel_figure(&facts.channels));
    Html::figures(figures) + poor_channel_table(&facts.channels) + excluded_channels(facts)
}

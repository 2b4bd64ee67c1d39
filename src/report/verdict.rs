//! Whether a session is good, and why not.

use std::collections::HashSet;

use super::brain::{accuracy, by_signal_and_sham};
use super::facts::Facts;
use super::{percent, timing};
use crate::formats::tsv::MISSING;
use crate::html::Html;
use crate::protocol::{AssetKind, Figure};

/// Fewer onsets than this say little of a bias.
const LEAST_FOR_BIAS: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Good,
    Check,
    Poor,
}

impl Grade {
    fn of(figure: f64, [check, poor]: [f64; 2]) -> Self {
        if figure > poor {
            Self::Poor
        } else if figure > check {
            Self::Check
        } else {
            Self::Good
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "Good",
            Self::Check => "Check before use",
            Self::Poor => "Poor",
        }
    }
}

/// Worst first.
pub struct Verdict(Vec<(Grade, String)>);

fn completeness(facts: &Facts) -> (Grade, String) {
    let ending = facts.stored.last().manifest["ended"].as_str().unwrap_or("unfinished");
    let finished = facts.trials.rows().filter(|row| ["done", "discarded"].contains(&row.get("status")));
    let done = finished
        .filter_map(|row| facts.plan.step_index(row.number("planned_step")?))
        .filter(|&step| facts.plan.counts_as_progress(facts.plan.steps[step].trial))
        .collect::<HashSet<_>>()
        .len();
    let planned = facts.plan.trials_to_count();
    let how = match ending {
        "completed" => "The session ran to its end",
        "recording_ended" => "The recording ended before the protocol did",
        "unfinished" => "The session was cut off, or is still running",
        "failed" => "The session failed",
        _ => "The session was stopped early",
    };
    let parts =
        if facts.stored.parts.len() > 1 { format!(", in {} parts", facts.stored.parts.len()) } else { String::new() };
    let grade = Grade::of(
        (planned - done) as f64 / planned.max(1) as f64,
        [if ending == "completed" { 0.1 } else { -1.0 }, 0.5],
    );
    let count = if planned > 0 { format!(": {done} of {planned} trials were done") } else { String::new() };
    // Resuming changes no file that is there, and so leaves this report behind.
    let caution = if ["completed", "recording_ended"].contains(&ending) {
        ""
    } else {
        " If it is resumed, read the report in its last part."
    };
    (grade, format!("{how}{count}{parts}.{caution}"))
}

/// A frame that is dropped under a still picture changes nothing that anyone sees.
fn flagged(facts: &Facts) -> Option<(Grade, String)> {
    let is_film = |figure: &Figure| match *figure {
        Figure::Image(asset) => facts.plan.assets[asset].kind == AssetKind::Film,
        _ => false,
    };
    let touched = facts.shown().filter(|(row, step)| {
        let moves = step.show.iter().any(|element| element.flicker.is_some() || is_film(&element.figure));
        let matters = |flag: &str| match flag {
            MISSING => false,
            "dropped_frame" => moves,
            "late_onset" => !step.is_rest(),
            _ => true,
        };
        row.get("flags").split('|').any(matters)
    });
    let count = touched.map(|(row, _)| row.get("trial")).collect::<HashSet<_>>().len();
    let share = count as f64 / facts.shown().map(|(row, _)| row.get("trial")).collect::<HashSet<_>>().len() as f64;
    let words = if count == 0 {
        "No fault touched a trial.".into()
    } else {
        format!("A fault touched {} of trials ({count}). Leave those out, by their flags.", percent(share))
    };
    share.is_finite().then(|| (Grade::of(share, [0.05, 0.25]), words))
}

impl Verdict {
    pub fn of(facts: &Facts) -> Self {
        let mut findings = vec![completeness(facts)];
        for (name, hits) in by_signal_and_sham(facts) {
            let (error_deg, bias_deg) = accuracy(&hits);
            // Adding 0 makes -0 into 0.
            let bias_deg = bias_deg.round() + 0.0;
            let bias = if hits.len() < LEAST_FOR_BIAS { Grade::Good } else { Grade::of(bias_deg.abs(), [15.0, 40.0]) };
            let words = format!(
                "{name}: onsets fell {error_deg:.0}° from their target on average, where chance is 90°, with a bias \
                 of {bias_deg:+.0}°."
            );
            findings.push((Grade::of(error_deg, [40.0, 60.0]).max(bias), words));
        }
        let waits = facts.waits();
        if !waits.is_empty() {
            let share = waits.iter().filter(|(_, timed_out)| *timed_out).count() as f64 / waits.len() as f64;
            findings.push((
                Grade::of(share, [0.15, 0.5]),
                format!("{} of {} waits on the brain timed out.", percent(share), waits.len()),
            ));
        }
        for (spec, _) in facts.signals().filter(|(_, found)| found["peaks"]["in_band"].is_null()) {
            findings.push((
                Grade::Check,
                format!("Calibration found no rhythm above the 1/f background in {}.", spec.name),
            ));
        }
        findings.extend(flagged(facts));
        let unmeasured = timing::unmeasured(facts);
        if let Some(late_ms) = crate::analysis::mean(timing::measured_late_ms(facts).into_iter()) {
            findings.push((
                Grade::of(late_ms.abs(), [3.0, 10.0]),
                format!("The sensors measured onsets {late_ms:+.1} ms from the log."),
            ));
        }
        if !facts.is_pilot() && !unmeasured.is_empty() {
            let words = format!(
                "The rig has no measured delay for {}, so onsets may be off by tens of milliseconds.",
                unmeasured.join(" or ")
            );
            findings.push((Grade::Check, words));
        }
        findings.sort_by_key(|(grade, _)| std::cmp::Reverse(*grade));
        Self(findings)
    }

    pub fn grade(&self) -> Grade {
        self.0[0].0
    }

    /// The grade, and unless it is good, the worst finding.
    pub fn headline(&self) -> String {
        let (grade, worst) = (self.grade(), &self.0[0].1);
        if grade == Grade::Good { format!("{}.", grade.name()) } else { format!("{}. {worst}", grade.name()) }
    }

    pub fn html(&self) -> Html {
        let item = |(grade, words): &(Grade, String)| {
            if *grade == Grade::Good { Html::text("li", words) } else { Html::text("b", words).within("li") }
        };
        let frame = ["div class=\"verdict good\"", "div class=\"verdict check\"", "div class=\"verdict poor\""]
            [self.grade() as usize];
        (Html::text("strong", self.grade().name()) + self.0.iter().map(item).collect::<Html>().within("ul"))
            .within(frame)
    }
}

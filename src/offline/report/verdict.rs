//! Whether a session is good, and why not.

use std::collections::{BTreeMap, HashSet};

use thetaloop_engine::plan::{AssetKind, Figure, Plan, Step};
use thetaloop_signal::brain::SignalId;
use thetaloop_stats::mean;

use super::facts::{Facts, count_distinct_trials};
use super::{percent, timing};
use crate::offline::html::Html;
use crate::offline::phases::PhaseGroup;
use crate::session::{ARTIFACT_FLAG, EventRow};

/// Fewer onsets than this say little of a bias.
const MIN_FOR_BIAS: usize = 20;
/// With fewer trials, waits or onsets than this, one or two that go astray would decide the grade.
const MIN_TO_JUDGE: usize = 10;

/// The values above which a figure is graded [`Grade::Check`] and [`Grade::Poor`].
#[derive(Clone, Copy)]
struct Limits {
    check: f64,
    poor: f64,
}

impl Limits {
    const SHARE_NOT_DONE: Self = Self::new(0.1, 0.5);
    const SHARE_FLAGGED: Self = Self::new(0.05, 0.25);
    const SHARE_TIMED_OUT: Self = Self::new(0.15, 0.5);
    const PHASE_ERROR_DEG: Self = Self::new(40.0, 60.0);
    /// A train cannot wait for the best moments.
    const PULSE_ERROR_DEG: Self = Self::new(55.0, 70.0);
    const PHASE_BIAS_DEG: Self = Self::new(15.0, 40.0);
    const ONSET_ERROR_MS: Self = Self::new(3.0, 10.0);

    const fn new(check: f64, poor: f64) -> Self {
        Self { check, poor }
    }
}

/// How usable a session is, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Good,
    Check,
    TooShort,
    Poor,
}

impl Grade {
    fn of(figure: f64, limits: Limits) -> Self {
        if figure > limits.poor {
            Self::Poor
        } else if figure > limits.check {
            Self::Check
        } else {
            Self::Good
        }
    }

    /// The grade of a share of `count` things.
    fn of_share(share: f64, count: usize, limits: Limits) -> Self {
        let grade = Self::of(share, limits);
        if count < MIN_TO_JUDGE {
            grade.min(Self::Check)
        } else {
            grade
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "Good",
            Self::Check => "Check before use",
            Self::TooShort => "Too short to judge",
            Self::Poor => "Poor",
        }
    }
}

/// One graded statement about a session.
struct Finding {
    grade: Grade,
    text: String,
}

impl Finding {
    fn html(&self) -> Html {
        if self.grade == Grade::Good {
            Html::text("li", &self.text)
        } else {
            Html::text("b", &self.text).within("li")
        }
    }
}

/// All the findings about a session.
pub struct Verdict {
    /// Worst first, and never empty.
    findings: Vec<Finding>,
}

struct TrialCounts {
    done: usize,
    planned: usize,
}

/// Counts as the summary does: a part on the clock plans as many trials as there was time for.
fn count_trials(facts: &Facts) -> TrialCounts {
    let mut done = HashSet::new();
    let mut on_the_clock = HashSet::new();
    for row in facts.trials.iter().filter(|row| !row.was_requeued) {
        let Some(step) = row.step else { continue };
        let trial = facts.plan.steps[step].trial;
        if row.is_done {
            done.insert(trial);
        }
        if !facts.plan.counts_as_progress(trial) {
            on_the_clock.insert(trial);
        }
    }
    TrialCounts {
        done: done.len(),
        planned: facts.plan.trials_to_count() + on_the_clock.len(),
    }
}

fn completeness(facts: &Facts) -> Finding {
    let is_served = facts.plan.is_served;
    let ending = match facts.stored.last().manifest["ended"].as_str() {
        // A server cannot know where a task ends, so being stopped is its usual end.
        Some("interrupted" | "stopped") if is_served => "completed",
        stated => stated.unwrap_or("unfinished"),
    };
    let TrialCounts { done, planned } = count_trials(facts);
    let share_not_done = (planned - done) as f64 / planned.max(1) as f64;
    let by_share = Grade::of(share_not_done, Limits::SHARE_NOT_DONE);
    let grade = match ending {
        "completed" if planned == 0 && is_served => Grade::TooShort,
        "completed" => by_share,
        "failed" => by_share.max(Grade::Check),
        _ if done < MIN_TO_JUDGE => Grade::TooShort,
        // A pilot's recording can be of any length, which says nothing of how the session went.
        "recording_ended" => Grade::Check,
        _ => by_share.max(Grade::Check),
    };
    let mut text = String::from(match ending {
        "completed" if is_served => "The task's session was saved",
        "completed" => "The session ran to its end",
        "recording_ended" => "The recording ended before the protocol did",
        "unfinished" => "The session was cut off, or is still running",
        "failed" => "The session failed",
        _ => "The session was stopped early",
    });
    if is_served && done == planned {
        // Nobody told the server how many trials were meant.
        text += &format!(". Trials logged: {done}");
    } else if planned > 0 {
        text += &format!(": {done} of {planned} trials were done");
    }
    if facts.stored.parts.len() > 1 {
        text += &format!(", in {} parts", facts.stored.parts.len());
    }
    text += ".";
    // Resuming changes no file that is there, and so leaves this report behind.
    if !is_served && !matches!(ending, "completed" | "recording_ended") {
        text += " If it is resumed, read the report in its last part.";
    }
    Finding { grade, text }
}

fn phase_accuracy(facts: &Facts, group: &PhaseGroup<'_>) -> Finding {
    let onsets = group.onsets.len();
    let error_deg = group.mean_error_deg();
    // Adding 0 makes -0 into 0.
    let bias_deg = group.bias_deg().round() + 0.0;
    let mut text = format!(
        "{}: onsets fell {error_deg:.0}° from their target on average, where chance is 90°, with a \
         bias of {bias_deg:+.0}°.",
        group.title
    );
    if onsets < MIN_TO_JUDGE {
        text += &format!(" That is from only {onsets}, and it takes {MIN_TO_JUDGE} to judge.");
        // A few shams, say, do not keep the other trials from being judged.
        let grade = if facts.phase_onsets.len() < MIN_TO_JUDGE {
            Grade::TooShort
        } else {
            Grade::Good
        };
        return Finding { grade, text };
    }
    let limits = if group.is_of_pulses {
        Limits::PULSE_ERROR_DEG
    } else {
        Limits::PHASE_ERROR_DEG
    };
    let mut grade = Grade::of(error_deg, limits);
    if onsets >= MIN_FOR_BIAS {
        grade = grade.max(Grade::of(bias_deg.abs(), Limits::PHASE_BIAS_DEG));
    }
    Finding { grade, text }
}

fn timeouts(facts: &Facts) -> Option<Finding> {
    let waits = facts.waits();
    let count = waits.count();
    let share = waits.timeout_share()?;
    Some(Finding {
        grade: Grade::of_share(share, count, Limits::SHARE_TIMED_OUT),
        text: format!(
            "{} of {count} waits on the brain timed out.",
            percent(share)
        ),
    })
}

fn missing_rhythm(signal: &str) -> Finding {
    Finding {
        grade: Grade::Check,
        text: format!("Calibration found no rhythm above the 1/f background in {signal}."),
    }
}

/// A frame that is dropped under a still picture changes nothing that anyone sees. Nor is a blink
/// a fault of the stimulus.
fn touches_stimulus(plan: &Plan, step: &Step, flag: &str) -> bool {
    let is_film = |figure: &Figure| match *figure {
        Figure::Image(asset) => plan.assets[asset].kind == AssetKind::Film,
        _ => false,
    };
    match flag {
        "dropped_frame" => step
            .show
            .iter()
            .any(|element| element.flicker.is_some() || is_film(&element.figure)),
        "late_onset" | "doubtful_onset" => plan.is_served || !step.is_rest(),
        ARTIFACT_FLAG => false,
        _ => true,
    }
}

fn flagged_trials(facts: &Facts) -> Option<Finding> {
    let mut touched_events = Vec::new();
    for (event, step) in facts.shown() {
        let mut flags = event.flags.iter();
        if flags.any(|flag| touches_stimulus(&facts.plan, step, flag)) {
            touched_events.push(event);
        }
    }
    let touched = count_distinct_trials(touched_events);
    let flagged_events = facts
        .events
        .iter()
        .filter(|event| event.trial_flags().next().is_some());
    let flagged = count_distinct_trials(flagged_events);
    // Of a task's trial that only has marks, as at test, no stimulus is known.
    let is_judged = |event: &&EventRow| {
        !facts.plan.is_served || event.wait_s.is_some() || !event.flags.is_empty()
    };
    let trials = count_distinct_trials(facts.events.iter().filter(is_judged));
    let share = touched as f64 / trials as f64;

    let mut text = format!("Flagged trials: {flagged}");
    if touched == 0 && flagged > 0 {
        text += ", but no fault touched a stimulus";
    } else if touched < flagged {
        text += &format!(
            ", of which {touched} had a fault that touched a stimulus ({} of {trials})",
            percent(share)
        );
    } else if touched > 0 {
        text += &format!(" ({} of {trials})", percent(share));
    }
    text += ".";
    if facts.is_demo() {
        // The demo has a small window on a desktop in use, and its trials are no data.
        if touched > 0 {
            text += " A study needs the full screen, and no other programs.";
        }
        return Some(Finding {
            grade: Grade::Good,
            text,
        });
    }
    if trials == 0 {
        return None;
    }
    if touched > 0 {
        text += " Leave those out, by their flags.";
    }
    let grade = Grade::of_share(share, trials, Limits::SHARE_FLAGGED);
    Some(Finding { grade, text })
}

fn spoiled_phases(facts: &Facts) -> Option<Finding> {
    let has_flag = |event: &&EventRow| event.trial_flags().any(|flag| flag == ARTIFACT_FLAG);
    let spoiled = count_distinct_trials(facts.events.iter().filter(has_flag));
    if spoiled == 0 {
        return None;
    }
    Some(Finding {
        grade: Grade::Good,
        text: format!(
            "Trials with a blink or another artifact just after the onset: {spoiled}. Leave them \
             out of an analysis of phase, with `--where flags=n/a`."
        ),
    })
}

/// The incidents that the whole session is in doubt for.
fn incident_findings(facts: &Facts) -> Vec<Finding> {
    let doubts = [
        (
            "criterion_failed",
            "A part was repeated as often as it may be, and its criterion was not met.",
        ),
        (
            "microphone_lost",
            "The microphone was lost, so some spoken answers may be missing.",
        ),
    ];
    let tables = facts
        .stored
        .parts
        .iter()
        .filter_map(|part| part.incidents().ok());
    let kinds: Vec<&str> = tables
        .flat_map(|table| table.rows())
        .map(|row| row.get("kind"))
        .collect();
    let mut findings = Vec::new();
    for (kind, text) in doubts {
        if kinds.contains(&kind) {
            findings.push(Finding {
                grade: Grade::Check,
                text: text.into(),
            });
        }
    }
    let joins = kinds.iter().filter(|kind| **kind == "task_joined").count();
    if joins > 1 {
        findings.push(Finding {
            grade: Grade::Check,
            text: format!(
                "A task joined {joins} times. If that was after a crash, look for trials that are \
                 missing or were shown twice."
            ),
        });
    }
    findings
}

/// A task that gives all its stimuli one `item` has them all scored by the first answer.
fn shared_item(facts: &Facts) -> Option<Finding> {
    const MIN_SHARING: usize = 4;
    if !facts.plan.is_served {
        return None;
    }
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for trial in &facts.trials {
        if let (Some(item), Some(_)) = (trial.condition("item"), trial.later_correct) {
            *counts.entry(item).or_default() += 1;
        }
    }
    let joined: usize = counts.values().sum();
    let (item, count) = counts.into_iter().max_by_key(|&(_, count)| count)?;
    if count < MIN_SHARING || 2 * count <= joined {
        return None;
    }
    Some(Finding {
        grade: Grade::Check,
        text: format!(
            "{count} trials have the same `item`, “{item}”, so their later memory may be that of \
             another stimulus. Give each stimulus its own `item`."
        ),
    })
}

fn measured_onsets(facts: &Facts) -> Option<Finding> {
    let late_ms = mean(timing::measured_late_ms(facts).into_iter())?;
    Some(Finding {
        grade: Grade::of(late_ms.abs(), Limits::ONSET_ERROR_MS),
        text: format!("The sensors measured onsets {late_ms:+.1} ms from the log."),
    })
}

fn unmeasured_delays(facts: &Facts) -> Option<Finding> {
    let devices = timing::unmeasured(facts);
    if facts.is_pilot() || devices.is_empty() {
        return None;
    }
    let grade = if facts.is_demo() {
        Grade::Good
    } else {
        Grade::Check
    };
    let text = format!(
        "The rig has no measured delay for {}, so onsets may be off by tens of milliseconds.",
        devices.join(" or ")
    );
    Some(Finding { grade, text })
}

impl Verdict {
    pub fn of(facts: &Facts) -> Self {
        let mut findings = vec![completeness(facts)];
        for group in facts.phase_groups() {
            findings.push(phase_accuracy(facts, &group));
        }
        if let Some(finding) = timeouts(facts) {
            findings.push(finding);
        }
        for (signal, (spec, calibration)) in SignalId::all().zip(facts.signals()) {
            if facts.waits_on(signal) && calibration["peaks"]["in_band"].is_null() {
                findings.push(missing_rhythm(&spec.name));
            }
        }
        findings.extend(incident_findings(facts));
        for check in [
            shared_item,
            flagged_trials,
            spoiled_phases,
            measured_onsets,
            unmeasured_delays,
        ] {
            if let Some(finding) = check(facts) {
                findings.push(finding);
            }
        }
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.grade));
        Self { findings }
    }

    pub fn grade(&self) -> Grade {
        self.findings[0].grade
    }

    /// The grade, and unless it is good, the worst finding.
    pub fn headline(&self) -> String {
        let worst = &self.findings[0];
        if worst.grade == Grade::Good {
            format!("{}.", worst.grade.name())
        } else {
            format!("{}. {}", worst.grade.name(), worst.text)
        }
    }

    pub fn html(&self) -> Html {
        let frame = match self.grade() {
            Grade::Good => "div class=\"verdict good\"",
            Grade::Check | Grade::TooShort => "div class=\"verdict check\"",
            Grade::Poor => "div class=\"verdict poor\"",
        };
        let items: Html = self.findings.iter().map(Finding::html).collect();
        (Html::text("strong", self.grade().name()) + items.within("ul")).within(frame)
    }
}

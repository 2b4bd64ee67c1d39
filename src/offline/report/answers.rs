//! The report's sections on trains, and on answers that are not keys.

use std::collections::BTreeMap;

use thetaloop_engine::plan::{Form, ResponseRule, Step};
use thetaloop_formats::tsv::number;
use thetaloop_stats::mean;

use super::facts::Facts;
use crate::offline::html::{Axis, Html, Plot};
use crate::session::EventRow;

/// The most wrong texts that are listed. events.tsv has them all.
const MAX_LISTED: usize = 200;

/// The trains of one kind.
#[derive(Default)]
pub struct Trains {
    pub count: usize,
    pub pulses: usize,
    pub duration_s: f64,
    /// From each pulse to the next.
    intervals_s: Vec<f64>,
}

impl Trains {
    /// By the name of their kind.
    pub fn of(facts: &Facts) -> BTreeMap<&'static str, Self> {
        let plan = &facts.plan;
        let mut kinds: BTreeMap<&str, Self> = BTreeMap::new();
        let mut last_pulse = None;
        for (event, step) in facts.shown() {
            let own_pulse = event.step.and_then(|id| plan.pulse_of(id));
            let Some(pulse) = (if event.is_pulse {
                event.step
            } else {
                own_pulse
            }) else {
                continue;
            };
            let kind = if plan.is_sham(pulse) {
                "sham"
            } else if plan.steps[pulse].closed_loop_wait().is_some() {
                "closed-loop"
            } else {
                "yoked"
            };
            let trains = kinds.entry(kind).or_default();
            let Some(train) = step.train else {
                trains.pulses += 1;
                if last_pulse.replace((pulse, event.trial)) == Some((pulse, event.trial)) {
                    trains.intervals_s.extend(event.wait_s);
                }
                continue;
            };
            trains.count += 1;
            let step_s = event.duration_s.unwrap_or(0.0);
            trains.duration_s += train.duration_s.map_or(step_s, |own_s| own_s.min(step_s));
        }
        kinds
    }

    pub fn per_second(&self) -> f64 {
        self.pulses as f64 / self.duration_s
    }
}

pub fn trains(facts: &Facts) -> Html {
    let mut figures = Vec::new();
    let mut rows = Vec::new();
    for (kind, trains) in Trains::of(facts) {
        let intervals_ms: Vec<f64> = trains
            .intervals_s
            .iter()
            .map(|seconds| 1000.0 * seconds)
            .collect();
        if !intervals_ms.is_empty() {
            let axis = Axis::covering(
                "From one pulse to the next (ms)",
                intervals_ms.iter().copied(),
            );
            figures.push(
                Plot::histogram(axis, "Pulses", &intervals_ms)
                    .figure(&format!("In {kind} trains.")),
            );
        }
        rows.push([
            kind.to_owned(),
            trains.count.to_string(),
            trains.pulses.to_string(),
            number(trains.per_second(), 1),
            number(intervals_ms.into_iter().reduce(f64::min), 0),
        ]);
    }
    let header = [
        "",
        "Trains",
        "Pulses",
        "Pulses a second",
        "Shortest interval (ms)",
    ];
    Html::figures(figures) + Html::table(&header, rows)
}

/// The times that one question was asked, and its responses.
struct Question<'a> {
    way: &'static str,
    asked: usize,
    responses: Vec<&'a EventRow>,
}

/// How a question is answered, to follow "by". `None` for keys.
pub fn way_of(rule: &ResponseRule) -> Option<&'static str> {
    Some(match rule.form.as_ref()? {
        Form::Typing { .. } => "typing",
        Form::Speech { .. } => "speech",
        Form::Pick(_) | Form::Place { .. } => "a click",
        Form::Scale(scale) if scale.is_circular => "a colour wheel",
        Form::Scale(_) => "a slider",
    })
}

fn step_of<'a>(facts: &'a Facts, event: &EventRow) -> Option<&'a Step> {
    Some(&facts.plan.steps[event.step?])
}

/// By their parts' and their steps' names.
fn questions(facts: &Facts) -> BTreeMap<String, Question<'_>> {
    let plan = &facts.plan;
    let mut questions = BTreeMap::new();
    for event in &facts.events {
        let Some(step) = step_of(facts, event) else {
            continue;
        };
        let Some(way) = step.response.as_ref().and_then(way_of) else {
            continue;
        };
        let name = format!("{}: {}", plan.parts[plan.part_of(step.trial)], step.name);
        let question = questions.entry(name).or_insert(Question {
            way,
            asked: 0,
            responses: Vec::new(),
        });
        if event.is_response() {
            question.responses.push(event);
        }
        question.asked += usize::from(event.is_shown_step());
    }
    questions
}

/// For a person to look through, since scoring forgives no slip of spelling.
fn wrong_texts(facts: &Facts) -> Html {
    let mut rows = Vec::new();
    for event in facts
        .events
        .iter()
        .filter(|event| event.correct == Some(false))
    {
        if let Some(rule) = step_of(facts, event).and_then(|step| step.response.as_ref())
            && let Some(typed) = &event.response
            && rule.is_typed()
        {
            let wanted = if rule.takes_several() {
                "a word of the list, once".into()
            } else {
                rule.correct.clone().unwrap_or_default()
            };
            rows.push([event.trial.unwrap_or(0).to_string(), typed.clone(), wanted]);
        }
    }
    rows.truncate(MAX_LISTED);
    Html::table(
        &["Trial", "Typed, and scored as wrong", "Right answer"],
        rows,
    )
}

pub fn answers(facts: &Facts) -> Html {
    let mut figures = Vec::new();
    let mut rows = Vec::new();
    for (name, question) in questions(facts) {
        let responses = || question.responses.iter();
        let errors: Vec<f64> = responses()
            .filter_map(|event| event.response_error)
            .collect();
        if !errors.is_empty() {
            let unit = if question.way == "a slider" {
                "Error"
            } else {
                "Error (°)"
            };
            let axis = Axis::covering(unit, errors.iter().copied());
            figures.push(Plot::histogram(axis, "Answers", &errors).figure(&format!("{name}.")));
        }
        let cell = |value: Option<f64>, decimals| {
            value
                .map(|value| number(value, decimals))
                .unwrap_or_default()
        };
        rows.push([
            name,
            question.way.into(),
            question.asked.to_string(),
            question.responses.len().to_string(),
            cell(
                mean(responses().filter_map(|event| event.response_time_s)),
                2,
            ),
            cell(mean(errors.iter().map(|error| error.abs())), 1),
        ]);
    }
    let header = [
        "Question",
        "Answered by",
        "Asked",
        "Answers",
        "Mean time (s)",
        "Mean absolute error",
    ];
    Html::figures(figures) + Html::table(&header, rows) + wrong_texts(facts)
}

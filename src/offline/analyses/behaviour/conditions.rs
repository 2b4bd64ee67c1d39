//! Hit rates by condition, compared with a repeated-measures ANOVA.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use thetaloop_stats::{mean, repeated_measures};

use crate::offline::analyses::participant::{Outcome, Participant};
use crate::offline::analyses::{Hypothesis, Results, Test, in_part};
use crate::offline::html::{Axis, Html, Plot};

const TARGET_PHASE: &str = "target_phase_deg";
/// A factor with more levels than this is written out, but not tested.
const MAX_LEVELS: usize = 12;
/// With up to this many, each pair of levels is compared too.
const MAX_PAIRED_LEVELS: usize = 5;

/// What one ANOVA is of. Tests are listed in the order of these fields.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Comparison {
    part: String,
    /// The column of the outcome.
    outcome: String,
    factor: String,
}

/// One participant's hit rate at each level of a factor.
struct HitRates {
    subject: String,
    by_level: BTreeMap<String, f64>,
}

/// Everyone's hit rates, for each comparison.
pub struct Conditions<'a> {
    /// The factors that the user named.
    named_factors: &'a [String],
    hit_rates: BTreeMap<Comparison, Vec<HitRates>>,
    /// The factors, in the order in which they were first met.
    factors: Vec<String>,
}

impl<'a> Conditions<'a> {
    pub fn new(named_factors: &'a [String]) -> Self {
        Self {
            named_factors,
            hit_rates: BTreeMap::new(),
            factors: Vec::new(),
        }
    }

    /// Writes a part's rows of conditions.tsv, for one column of outcomes.
    pub fn add(
        &mut self,
        participant: &Participant,
        part: &str,
        outcome: &str,
        scored: &[Outcome],
        results: &mut Results,
    ) {
        let factors = match self.named_factors {
            [] => default_factors(participant),
            named => named.iter().map(String::as_str).collect(),
        };
        for factor in factors {
            let mut hit_rates = BTreeMap::new();
            for (level, outcomes) in by_level(participant, factor, scored, results) {
                let hits = outcomes.iter().filter(|&&is_hit| is_hit).count();
                let hit_rate = hits as f64 / outcomes.len() as f64;
                row!(
                    results,
                    "conditions.tsv",
                    subject = participant.subject,
                    part = part,
                    outcome = outcome,
                    factor = factor,
                    level = level,
                    trials = outcomes.len(),
                    hits = hits,
                    hit_fraction = hit_rate
                );
                hit_rates.insert(level, hit_rate);
            }
            if (2..=MAX_LEVELS).contains(&hit_rates.len()) {
                let comparison = Comparison {
                    part: part.into(),
                    outcome: outcome.into(),
                    factor: factor.into(),
                };
                if !self.factors.contains(&comparison.factor) {
                    self.factors.push(factor.into());
                }
                self.hit_rates
                    .entry(comparison)
                    .or_default()
                    .push(HitRates {
                        subject: participant.subject.clone(),
                        by_level: hit_rates,
                    });
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.hit_rates.is_empty()
    }

    /// The main comparison is by the first factor: of later memory if there is such an outcome, and in
    /// the part that most people have.
    pub fn conclude(&self, results: &mut Results) {
        let main = self.hit_rates.iter().min_by_key(|(comparison, everyone)| {
            let named = self
                .named_factors
                .iter()
                .position(|name| *name == comparison.factor);
            let met = self
                .factors
                .iter()
                .position(|name| *name == comparison.factor);
            (
                named,
                comparison.outcome == "correct",
                met,
                Reverse(everyone.len()),
            )
        });
        for (comparison, everyone) in &self.hit_rates {
            let hypothesis = compare(comparison, everyone, results);
            if main.is_some_and(|(main, _)| main == comparison) {
                results.lead_with(hypothesis);
            }
        }
        results.end_section("By condition", Html::default());
    }
}

/// The columns that the protocol varies, and `condition`.
fn default_factors(participant: &Participant) -> Vec<&str> {
    let mut factors: Vec<&str> = participant.varied.iter().map(String::as_str).collect();
    factors.retain(|&factor| factor != "condition");
    factors.push("condition");
    // A control or a learnt target can turn a trial away from the phase that its own column names.
    let names_target = |column: &String| {
        let mut aimed = participant
            .trials
            .iter()
            .filter(|trial| trial.get(TARGET_PHASE).is_some());
        aimed.all(|trial| trial.get(TARGET_PHASE) == trial.get(column))
    };
    if !participant.varied.iter().any(names_target) {
        factors.push(TARGET_PHASE);
    }
    factors
}

/// The outcomes at each level of the factor, with a note if some of a table's rows have no level.
fn by_level(
    participant: &Participant,
    factor: &str,
    scored: &[Outcome],
    results: &mut Results,
) -> BTreeMap<String, Vec<bool>> {
    let mut levels: BTreeMap<String, Vec<bool>> = BTreeMap::new();
    let mut blank = Vec::new();
    for outcome in scored {
        let trial = &participant.trials[outcome.trial];
        if let Some(level) = trial.get(factor) {
            levels.entry(level.into()).or_default().push(outcome.is_hit);
        } else if trial.is_from_table() {
            blank.push(outcome.trial);
        }
    }
    if !blank.is_empty() && !levels.is_empty() {
        results.note_once(format!(
            "for {}, scored trials with no `{factor}` are in none of its levels: {}, from {}",
            participant.subject,
            blank.len(),
            participant.place_of(blank[0])
        ));
    }
    levels
}

/// The levels of whoever has most: numbers in order, and then words.
fn sorted_levels(everyone: &[HitRates]) -> Vec<String> {
    let Some(fullest) = everyone.iter().max_by_key(|rates| rates.by_level.len()) else {
        return Vec::new();
    };
    let rank = |level: &String| level.parse().unwrap_or(f64::INFINITY);
    let mut levels: Vec<String> = fullest.by_level.keys().cloned().collect();
    levels.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
    levels
}

fn compare(comparison: &Comparison, everyone: &[HitRates], results: &mut Results) -> Hypothesis {
    let Comparison {
        part,
        outcome,
        factor,
    } = comparison;
    let name = format!("{part}:{outcome}:{factor}");
    let levels = sorted_levels(everyone);
    let mut percents: Vec<Vec<f64>> = Vec::new();
    let mut subjects = Vec::new();
    for HitRates { subject, by_level } in everyone {
        if levels.iter().all(|level| by_level.contains_key(level)) {
            subjects.push(subject.clone());
            percents.push(levels.iter().map(|level| 100.0 * by_level[level]).collect());
        }
    }
    if percents.len() < everyone.len() {
        results.note(format!(
            "the test {name} leaves out {} of {} participants, who lack one of the levels {}",
            everyone.len() - percents.len(),
            everyone.len(),
            levels.join(", ")
        ));
    }
    let what = if outcome == "correct" {
        "accuracy"
    } else {
        "later memory"
    };
    let place = in_part(part);
    let first_less_rest = |row: &Vec<f64>| Some(row[0] - mean(row[1..].iter().copied())?);
    let differences: Vec<f64> = percents.iter().filter_map(first_less_rest).collect();
    let meaning = format!(
        "{}{place}: {factor} = {} minus the other levels, in percentage points",
        axis_label(what),
        levels[0]
    );
    let test = Test::new(&name, &meaning, "repeated-measures ANOVA of all levels");
    results.test(
        test.estimating(&differences)
            .with_f(repeated_measures(&percents)),
    );
    if (3..=MAX_PAIRED_LEVELS).contains(&levels.len()) {
        compare_pairs(
            &name,
            &format!("{}{place}: {factor}", axis_label(what)),
            &levels,
            &percents,
            results,
        );
    }

    let label = if outcome == "correct" {
        "Right answers"
    } else {
        "Remembered later"
    };
    let plot = Plot::new(
        Axis::named(&axis_label(factor), &levels),
        Axis::percent(label),
    );
    let caption = format!("{label}{place}: each participant, and the mean with its 95% interval.");
    results.figure(&name, plot.group(&subjects, &percents), &caption);
    Hypothesis {
        test: name,
        claim: format!("{what}{place} depends on {factor}"),
        detail: describe_means(&levels, &percents),
    }
}

fn describe_means(levels: &[String], percents: &[Vec<f64>]) -> String {
    let mut means = Vec::new();
    for (position, level) in levels.iter().enumerate() {
        let Some(percent) = mean(percents.iter().map(|row| row[position])) else {
            return String::new();
        };
        means.push(format!("{percent:.1}% for {level}"));
    }
    format!("The means are {}.", means.join(", "))
}

/// A t-test of each pair of levels. `what` names the outcome and the factor.
fn compare_pairs(
    name: &str,
    what: &str,
    levels: &[String],
    percents: &[Vec<f64>],
    results: &mut Results,
) {
    for (first, a) in levels.iter().enumerate() {
        for (second, b) in levels.iter().enumerate().skip(first + 1) {
            let meaning = format!("{what} = {a} minus {b}, in percentage points");
            let differences = percents.iter().map(|row| row[first] - row[second]);
            results.test(Test::of_mean(
                &format!("{name}:{a}-{b}"),
                &meaning,
                differences,
            ));
        }
    }
}

/// A column's name in words, such as "Target phase (°)" for `target_phase_deg`.
fn axis_label(column: &str) -> String {
    let mut label = column.to_owned();
    for (ending, unit) in [("_deg", "°"), ("_ms", "ms"), ("_s", "s"), ("_hz", "Hz")] {
        if let Some(quantity) = column.strip_suffix(ending) {
            label = format!("{quantity} ({unit})");
        }
    }
    let mut characters = label
        .chars()
        .map(|character| if character == '_' { ' ' } else { character });
    let capital = characters.next().into_iter().flat_map(char::to_uppercase);
    capital.chain(characters).collect()
}

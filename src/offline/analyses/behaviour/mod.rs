//! Tests whether memory differs between conditions, and gives each person's accuracy, d′ and
//! criterion. The inclusion criteria are Cruzat et al.'s and ter Wal et al.'s. See "behaviour" in
//! docs/analyses.md.
//!
//! `recognition` works out who said "old" to what, and `conditions` compares the conditions.

mod conditions;
mod recognition;

use std::collections::BTreeSet;

use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Normal};
use thetaloop_formats::tsv::{MISSING, number};
use thetaloop_signal::error::Result;
use thetaloop_stats::{ALPHA, mean};

use super::cell::Cell;
use super::cohort::{ParticipantError, ParticipantResult};
use super::participant::{Outcome, Participant};
use super::tables::Plausible;
use super::{
    Analysis, Cohort, Hypothesis, NamedColumns, Results, Test, in_part, papers, proportion,
};
use crate::offline::html::{Axis, Html, Plot};
use conditions::Conditions;
use recognition::{SaidOld, Vocabulary};

// Cruzat et al.'s criteria.
const MAX_FALSE_ALARMS: f64 = 0.15;
const HIT_RATES: std::ops::RangeInclusive<f64> = 0.35..=0.8;
/// The right answers that ter Wal et al. ask for.
const MIN_RIGHT: usize = 10;
const SUMMARY_HEADER: [&str; 9] = [
    "Subject",
    "Part",
    "Trials",
    "Accuracy",
    "Hits",
    "False alarms",
    "d′",
    "Above chance",
    "Meets Cruzat et al.'s criteria",
];

/// The options of `analyze behaviour`.
pub struct Options {
    /// The columns of the conditions. Empty for those that the protocol varies, and `condition`.
    pub by: Vec<String>,
    /// The answers and responses that mean "not studied".
    pub foils: Vec<String>,
    /// Answers and responses that mean "studied", where the table does not make that plain.
    pub studied: Vec<String>,
}

impl Analysis for Options {
    const TITLE: &'static str = "Behaviour";
    const PAPERS: &'static [&'static str] = &[papers::CRUZAT, papers::TER_WAL];

    fn named_columns(&self) -> NamedColumns<'_> {
        NamedColumns {
            labels: &self.by,
            time: None,
        }
    }

    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()> {
        let vocabulary = Vocabulary::new(self, cohort.no_answer_words(), cohort.table_rows());
        let mut conditions = Conditions::new(&self.by);
        let mut summaries = Vec::new();
        let mut accuracies = Vec::new();
        let mut trial_columns = Vec::new();
        cohort.for_each_participant(results, |participant, results| {
            let outcomes = outcomes_by_column(participant)?;
            for column in &self.by {
                participant.require_column(column)?;
            }
            participant.check_times("response_time", Plausible::RESPONSE, results)?;
            note_what_is_unused(participant, results)?;
            write_trials(participant, &mut trial_columns, results);
            for part in participant.parts() {
                for (column, all) in &outcomes {
                    let mut scored = all.clone();
                    scored.retain(|outcome| participant.trials[outcome.trial].part() == part);
                    if *column == "correct" && !scored.is_empty() {
                        let said_old = vocabulary.judge(participant, &scored, results)?;
                        accuracies.push(Accuracy::of(participant, part, &scored));
                        summaries.push(summarise(participant, part, &scored, &said_old, results)?);
                    }
                    conditions.add(participant, part, column, &scored, results);
                }
            }
            Ok(())
        })?;
        if conditions.is_empty() {
            test_accuracy(&accuracies, results);
        }
        conditions.conclude(results);
        results.end_section("Participants", Html::table(&SUMMARY_HEADER, summaries));
        Ok(())
    }
}

/// One participant's share of right answers in one part.
struct Accuracy {
    subject: String,
    part: String,
    percent: f64,
    chance_percent: f64,
}

impl Accuracy {
    fn of(participant: &Participant, part: &str, scored: &[Outcome]) -> Self {
        let share = proportion(scored.iter().map(|outcome| outcome.is_hit));
        Self {
            subject: participant.subject.clone(),
            part: part.into(),
            percent: 100.0 * share.unwrap_or(f64::NAN),
            chance_percent: 100.0 * participant.chance(scored.iter().map(|outcome| outcome.trial)),
        }
    }
}

/// With no conditions to compare, the question is whether people did better than guessing.
fn test_accuracy(accuracies: &[Accuracy], results: &mut Results) {
    let parts: BTreeSet<&str> = accuracies
        .iter()
        .map(|accuracy| accuracy.part.as_str())
        .collect();
    for part in parts {
        let own = || accuracies.iter().filter(|accuracy| accuracy.part == part);
        let name = format!("{part}:accuracy");
        let place = in_part(part);
        let meaning = format!("Points of accuracy{place} above chance");
        let excesses = own().map(|accuracy| accuracy.percent - accuracy.chance_percent);
        results.test(Test::of_mean(&name, &meaning, excesses));

        let subjects: Vec<String> = own().map(|accuracy| accuracy.subject.clone()).collect();
        let rows: Vec<Vec<f64>> = own().map(|accuracy| vec![accuracy.percent]).collect();
        let percent = mean(own().map(|accuracy| accuracy.percent)).unwrap_or(f64::NAN);
        let chance = mean(own().map(|accuracy| accuracy.chance_percent)).unwrap_or(f64::NAN);
        let plot = Plot::new(
            Axis::named("Part", &[part.into()]),
            Axis::percent("Right answers"),
        );
        let caption =
            "Each participant, and the mean with its 95% interval. The dashed line is chance.";
        results.figure(
            &name,
            plot.guide([[-0.5, chance], [0.5, chance]])
                .group(&subjects, &rows),
            caption,
        );
        results.lead_with(Hypothesis {
            test: name,
            claim: format!("accuracy{place} differs from chance"),
            detail: format!(
                "It is {percent:.1}%, and chance is taken to be {chance:.1}%. To compare conditions, \
                 name their column with --by."
            ),
        });
    }
}

/// Each column of outcomes that the participant has, with its outcomes.
fn outcomes_by_column(
    participant: &Participant,
) -> ParticipantResult<Vec<(&'static str, Vec<Outcome>)>> {
    let mut outcomes = Vec::new();
    for column in ["later_correct", "correct"] {
        if participant.has_column(column) {
            outcomes.push((column, participant.outcomes(Some(column))?));
        }
    }
    if outcomes.iter().all(|(_, all)| all.is_empty()) {
        participant.require_column("correct")?;
        return Err(ParticipantError::TooLittleData("no trial is scored".into()));
    }
    Ok(outcomes)
}

/// The chance of guessing at least `right` of `count`.
fn binomial_p(right: usize, count: usize, chance: f64) -> f64 {
    match Binomial::new(chance, count as u64) {
        Ok(guessing) if right > 0 => guessing.sf(right as u64 - 1),
        _ => 1.0,
    }
}

/// The inclusion criterion of ter Wal et al., as their paper states it.
fn is_above_chance(right: usize, count: usize, chance: f64) -> bool {
    right >= MIN_RIGHT && binomial_p(right, count, chance) < ALPHA
}

/// The same as their code has it, which asks for one right answer fewer: the 95th percentile of
/// guessing need only be reached.
pub(super) fn reaches_criterion(right: usize, count: usize, chance: f64) -> bool {
    right >= MIN_RIGHT && binomial_p(right + 1, count, chance) <= ALPHA
}

/// The z-score of the rate of "old". A rate of 0 or 1 is moved in by half a trial.
fn z_score(said_old: &[bool]) -> Option<f64> {
    let rate = proportion(said_old.iter().copied())?;
    let edge = 0.5 / said_old.len() as f64;
    Some(Normal::standard().inverse_cdf(rate.clamp(edge, 1.0 - edge)))
}

fn yes_or_no(is_so: Option<bool>) -> String {
    match is_so {
        Some(true) => "yes".into(),
        Some(false) => "no".into(),
        None => MISSING.into(),
    }
}

/// Writes a part's row of participants.tsv, and gives its row under `SUMMARY_HEADER`.
fn summarise(
    participant: &Participant,
    part: &str,
    scored: &[Outcome],
    said_old: &SaidOld,
    results: &mut Results,
) -> Result<[String; 9]> {
    let mut right = 0;
    let mut right_times_s = Vec::new();
    for outcome in scored.iter().filter(|outcome| outcome.is_hit) {
        right += 1;
        if let Some(time_s) = participant.response_time_s(outcome.trial, "response_time")? {
            right_times_s.push(time_s);
        }
    }
    let accuracy = right as f64 / scored.len() as f64;
    let chance = participant.chance(scored.iter().map(|outcome| outcome.trial));
    let above_chance = is_above_chance(right, scored.len(), chance);

    let hit_rate = proportion(said_old.studied.iter().copied());
    let false_alarm_rate = proportion(said_old.foils.iter().copied());
    let meets_criteria = hit_rate
        .zip(false_alarm_rate)
        .map(|(hits, alarms)| alarms < MAX_FALSE_ALARMS && HIT_RATES.contains(&hits));
    // d′ = z(H) − z(F), and c = −(z(H) + z(F)) / 2.
    let z_scores = z_score(&said_old.studied).zip(z_score(&said_old.foils));
    let d_prime = z_scores.map(|(hits, alarms)| hits - alarms);
    let criterion = z_scores.map(|(hits, alarms)| -(hits + alarms) / 2.0);
    row!(
        results,
        "participants.tsv",
        subject = participant.subject,
        part = part,
        trials = scored.len(),
        accuracy = accuracy,
        response_time = mean(right_times_s.into_iter()),
        hit_rate = hit_rate,
        false_alarm_rate = false_alarm_rate,
        d_prime = d_prime,
        criterion = criterion,
        chance = chance,
        p_chance = binomial_p(right, scored.len(), chance),
        above_chance = above_chance,
        meets_criteria = meets_criteria
    );
    Ok([
        participant.subject.clone(),
        part.into(),
        scored.len().cell(),
        number(Some(accuracy), 2),
        number(hit_rate, 2),
        number(false_alarm_rate, 2),
        number(d_prime, 2),
        yes_or_no(Some(above_chance)),
        yes_or_no(meets_criteria),
    ])
}

/// Notes the columns and rows of a table that look as if they were meant to count.
fn note_what_is_unused(participant: &Participant, results: &mut Results) -> Result<()> {
    for (ours, flag) in participant.likely_mappings() {
        results.note_once(format!(
            "there is no column `{ours}`, so what needs it is left out; try {flag}"
        ));
    }
    let mut unscored = Vec::new();
    for (index, trial) in participant.chosen() {
        if trial.is_from_table()
            && participant.correct_now_or_later(index)?.is_none()
            && trial.get("answer").is_some()
        {
            unscored.push(index);
        }
    }
    if let Some(&first) = unscored.first() {
        results.note(format!(
            "for {}, rows with an `answer` but nothing in `correct` are left out: {}, from {}; \
             put 0 there if they count as wrong",
            participant.subject,
            unscored.len(),
            participant.place_of(first)
        ));
    }
    Ok(())
}

/// Adds the chosen trials to trials.tsv. The first participant fills `columns`, for everyone.
fn write_trials(participant: &Participant, columns: &mut Vec<String>, results: &mut Results) {
    for (_, trial) in participant.chosen() {
        if columns.is_empty() {
            let others = trial.columns().filter(|&column| column != "subject");
            columns.extend(others.map(String::from));
        }
        let mut cells = vec![("subject", participant.subject.clone())];
        for column in columns.iter() {
            cells.push((column.as_str(), trial.get(column).cell()));
        }
        results.row("trials.tsv", &cells);
    }
}

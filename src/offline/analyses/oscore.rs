//! Tests whether response times keep a rhythm, with the oscillation score (O-score). After ter Wal
//! et al., who took it from Mureșan et al. (2008). See "oscore" in docs/analyses.md.

use std::f64::consts::LN_10;
use std::ops::RangeInclusive;

use num_complex::Complex64;
use rayon::prelude::*;
use thetaloop_signal::dsp::phase_deg;
use thetaloop_signal::error::{Error, Result};
use thetaloop_stats::circular::unit;
use thetaloop_stats::oscillation::{Moment, Peak, Scorer, Shape, Surrogates, rhythm_at};
use thetaloop_stats::{ALPHA, GroupNull, Tail, mean, mean_and_sd, p_among, rose_counts};

use super::behaviour::reaches_criterion;
use super::participant::{Participant, Trial};
use super::results::aside;
use super::tables::Plausible;
use super::{Analysis, Cohort, Hypothesis, NamedColumns, Results, Test, in_part, papers};
use crate::offline::html::{Axis, COLOURS, Plot, phase_rose};

const SURROGATES: usize = 500;
/// The surrogates of one parallel job share a generator and a scorer.
const SURROGATES_PER_JOB: usize = 25;
/// The published test is of each person's z against this, the normal distribution's 95th percentile.
const Z_THRESHOLD: f64 = 1.644_854;

// Indices into `Series::statistics`.
const LOG_SCORE: usize = 0;
const RIGHT_LOCKING: usize = 1;
const WRONG_LOCKING: usize = 2;
const STATISTICS: usize = 3;

/// The options of `analyze oscore`.
pub struct Options {
    /// The column of the response time. With `None`, a trial's first.
    pub time_column: Option<String>,
    /// The chance of guessing right. With `None`, the share of the commonest `answer`, or else 0.5.
    pub chance: Option<f64>,
}

struct Response {
    trial: usize,
    time_s: f64,
    is_right: bool,
}

/// One participant's responses in one part.
#[derive(Default)]
struct Responses {
    all: Vec<Response>,
    /// How many trials were scored, answered or not.
    scored: usize,
}

impl Responses {
    fn times_s(&self, is_right: bool) -> Vec<f64> {
        self.all
            .iter()
            .filter(|response| response.is_right == is_right)
            .map(|response| response.time_s)
            .collect()
    }
}

/// Trimmed times of right answers, in order, and where their score peaks.
struct Series {
    times_s: Vec<f64>,
    peak: Peak,
}

impl Series {
    /// `None` if the times could not hold a rhythm.
    fn of(all_s: &[f64], scorer: &mut Scorer) -> Option<Self> {
        let scores = scorer.scores(all_s)?;
        let mut times_s = all_s.to_vec();
        times_s.retain(|time_s| scores.span_s.contains(time_s));
        times_s.sort_unstable_by(f64::total_cmp);
        Some(Self {
            times_s,
            peak: scores.peak()?,
        })
    }

    fn span_s(&self) -> RangeInclusive<f64> {
        self.times_s[0]..=self.times_s[self.times_s.len() - 1]
    }

    /// Its rhythm at each of its own times and of the wrong answers', in order.
    fn rhythm(&self, wrong_s: &[f64]) -> Vec<(Moment, Complex64)> {
        let mut moments = Vec::new();
        for (times_s, is_member) in [(&self.times_s[..], true), (wrong_s, false)] {
            moments.extend(times_s.iter().map(|&time_s| Moment { time_s, is_member }));
        }
        moments.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        let values = rhythm_at(&moments, self.peak.frequency_hz);
        moments.into_iter().zip(values).collect()
    }

    /// The log of the score; then the mean cosine of the right answers' phases, and of the wrong
    /// ones'.
    fn statistics(&self, wrong_s: &[f64]) -> Vec<f32> {
        let rhythm = self.rhythm(wrong_s);
        let locking = |is_right: bool| {
            let own = rhythm
                .iter()
                .filter(|(moment, _)| moment.is_member == is_right);
            mean(own.map(|&(_, value)| unit(value).re)).unwrap_or(0.0)
        };
        vec![
            self.peak.score.ln() as f32,
            locking(true) as f32,
            locking(false) as f32,
        ]
    }
}

/// How one participant's series stands against its surrogates.
#[derive(Default)]
struct Significance {
    /// As published: against surrogates at the same frequency.
    z: Option<f64>,
    z_method: Option<&'static str>,
    p: Option<f64>,
    p_phase_right: Option<f64>,
    p_phase_wrong: Option<f64>,
}

/// A draw of both kinds of surrogate.
struct Surrogate {
    /// The log score of a published surrogate, at the real series' peak.
    at_peak: Option<f64>,
    /// The statistics of a surrogate that picks its own peak.
    statistics: Option<Vec<f32>>,
}

/// One part, over participants.
struct Group {
    part: String,
    /// How many surrogates each participant gets.
    surrogates: usize,
    null: GroupNull,
    scorer: Scorer,
    peaks_hz: Vec<f64>,
    /// Each participant's z, as published.
    z_scores: Vec<f64>,
    /// How many participants have a significant score.
    significant: usize,
    /// Histograms of phase: for wrong answers, then right ones.
    phase_counts: [Vec<usize>; 2],
}

impl Analysis for Options {
    const TITLE: &'static str = "Rhythms in response times";
    const PAPERS: &'static [&'static str] = &[papers::TER_WAL, papers::MURESAN];

    fn named_columns(&self) -> NamedColumns<'_> {
        NamedColumns {
            labels: &[],
            time: self.time_column.as_deref(),
        }
    }

    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()> {
        let mut groups: Vec<Group> = Vec::new();
        cohort.for_each_participant(results, |participant, results| {
            participant.require_column(self.time_column.as_deref().unwrap_or("response_time"))?;
            participant.require_column("correct")?;
            for part in participant.parts() {
                let responses = self.responses(participant, part, results)?;
                if responses.all.is_empty() {
                    continue;
                }
                let trials = responses.all.iter().map(|response| response.trial);
                let chance = self.chance.unwrap_or_else(|| participant.chance(trials));
                if let Some(group) = groups.iter_mut().find(|group| group.part == part) {
                    group.add(participant, &responses, chance, results);
                } else {
                    let mut group = Group::new(part, cohort);
                    group.add(participant, &responses, chance, results);
                    groups.push(group);
                }
            }
            Ok(())
        })?;
        if groups.is_empty() {
            return Err(Error::input(
                "no trial has both a response time and an outcome",
                "check the columns `response_time` and `correct`, and any --where",
            ));
        }
        for group in &groups {
            group.conclude(results);
        }
        Ok(())
    }
}

impl Options {
    fn responses(
        &self,
        participant: &Participant,
        part: &str,
        results: &mut Results,
    ) -> Result<Responses> {
        let trials: Vec<(usize, &Trial)> = participant
            .chosen()
            .filter(|(_, trial)| trial.part() == part)
            .collect();
        let first_question = first_question_column(participant, &trials);
        let column = self
            .time_column
            .as_deref()
            .or(first_question.as_deref())
            .unwrap_or("response_time");
        participant.check_times(column, Plausible::RESPONSE, results)?;
        // A part with no outcomes of its own, such as study, takes those of its tests.
        let is_scored = trials.iter().any(|(_, trial)| trial.is_scored());
        let outcome = if is_scored {
            "correct"
        } else {
            "later_correct"
        };
        let mut responses = Responses::default();
        for (trial, _) in trials {
            let Some(is_right) = participant.flag(trial, outcome)? else {
                continue;
            };
            let time_s = participant.response_time_s(trial, column)?;
            responses.scored += usize::from(is_scored || time_s.is_some());
            if let Some(time_s) = time_s {
                responses.all.push(Response {
                    trial,
                    time_s,
                    is_right,
                });
            }
        }
        Ok(responses)
    }
}

/// The column of times for the first question that these trials answered. In a session, a trial
/// that asks several things has two columns for each.
fn first_question_column(participant: &Participant, trials: &[(usize, &Trial)]) -> Option<String> {
    let (_, first) = trials.first()?;
    for column in first.columns() {
        let is_question = column.ends_with("_response") && column != "later_response";
        if !is_question || trials.iter().all(|(_, trial)| trial.get(column).is_none()) {
            continue;
        }
        let time_column = format!("{column}_time");
        if participant.has_column(&time_column) {
            return Some(time_column);
        }
    }
    None
}

impl Group {
    fn new(part: &str, cohort: &Cohort<'_>) -> Self {
        Self {
            part: part.into(),
            surrogates: cohort.surrogates(SURROGATES),
            null: cohort.group_null(STATISTICS),
            scorer: Scorer::default(),
            peaks_hz: Vec::new(),
            z_scores: Vec::new(),
            significant: 0,
            phase_counts: [rose_counts(&[]), rose_counts(&[])],
        }
    }

    /// Scores one participant, and writes their rows.
    fn add(
        &mut self,
        participant: &Participant,
        responses: &Responses,
        chance: f64,
        results: &mut Results,
    ) {
        let right_s = responses.times_s(true);
        let series = if reaches_criterion(right_s.len(), responses.scored, chance) {
            Series::of(&right_s, &mut self.scorer)
        } else {
            None
        };
        let mut significance = Significance::default();
        if let Some(series) = &series {
            significance = self.test(participant, series, responses);
            self.write_phases(participant, series, responses, results);
        }
        row!(
            results,
            "oscore.tsv",
            subject = participant.subject,
            peak_hz = series.as_ref().map(|series| series.peak.frequency_hz),
            oscore = series.as_ref().map(|series| series.peak.score),
            z = significance.z,
            p = significance.p,
            part = self.part,
            included = series.is_some(),
            trials = responses.scored,
            correct_responses = right_s.len(),
            z_method = significance.z_method,
            p_phase_correct = significance.p_phase_right,
            p_phase_wrong = significance.p_phase_wrong
        );
    }

    /// Tests a series against its surrogates, and adds both to the group's null distribution.
    fn test(
        &mut self,
        participant: &Participant,
        series: &Series,
        responses: &Responses,
    ) -> Significance {
        let peak_hz = series.peak.frequency_hz;
        let right_s = responses.times_s(true);
        let mut wrong_s = responses.times_s(false);
        wrong_s.retain(|time_s| series.span_s().contains(time_s));
        wrong_s.sort_by(f64::total_cmp);
        let published = Surrogates::like(&right_s, peak_hz);
        let shape = Shape::of(&right_s);

        let run_job = |first: usize| {
            let mut rng = participant.rng(format_args!("{} {first}", self.part));
            let mut scorer = self.scorer.clone();
            let mut draw = || {
                let scores = scorer.scores(&published.draw(&mut rng));
                let shaped = shape.as_ref().map(|shape| shape.draw(&mut rng));
                let own_peak = shaped.and_then(|times_s| Series::of(&times_s, &mut scorer));
                Surrogate {
                    at_peak: scores.map(|scores| scores.at(peak_hz).ln()),
                    statistics: own_peak.map(|series| series.statistics(&wrong_s)),
                }
            };
            let end = self.surrogates.min(first + SURROGATES_PER_JOB);
            (first..end).map(|_| draw()).collect()
        };
        let jobs: Vec<Vec<Surrogate>> = (0..self.surrogates)
            .into_par_iter()
            .step_by(SURROGATES_PER_JOB)
            .map(run_job)
            .collect();
        let mut pool = vec![series.statistics(&wrong_s)];
        let mut at_peak = Vec::new();
        for surrogate in jobs.into_iter().flatten() {
            pool.extend(surrogate.statistics);
            at_peak.extend(surrogate.at_peak);
        }

        let p_of = |statistic: usize| p_among(pool.iter().map(|row| row[statistic]), Tail::High);
        let p = p_of(LOG_SCORE);
        self.null.add(&pool, &mut participant.rng(&self.part));
        self.peaks_hz.push(peak_hz);
        if p < ALPHA {
            self.significant += 1;
        }
        let log_score = f64::from(pool[0][LOG_SCORE]);
        let z = mean_and_sd(&at_peak).map(|(mean, sd)| (log_score - mean) / sd);
        self.z_scores.extend(z);
        Significance {
            z,
            z_method: Some(published.name()),
            p: Some(p),
            p_phase_right: Some(p_of(RIGHT_LOCKING)),
            p_phase_wrong: if wrong_s.is_empty() {
                None
            } else {
                Some(p_of(WRONG_LOCKING))
            },
        }
    }

    /// Writes the phase of each response within the series' span, and counts it for the figures.
    fn write_phases(
        &mut self,
        participant: &Participant,
        series: &Series,
        responses: &Responses,
        results: &mut Results,
    ) {
        let rhythm = series.rhythm(&responses.times_s(false));
        for response in &responses.all {
            let is_own = |(moment, _): &&(Moment, Complex64)| {
                moment.time_s == response.time_s && moment.is_member == response.is_right
            };
            let is_within = series.span_s().contains(&response.time_s);
            let Some(&(_, value)) = rhythm.iter().find(is_own).filter(|_| is_within) else {
                continue;
            };
            let phase_deg = phase_deg(value);
            row!(
                results,
                "phases.tsv",
                subject = participant.subject,
                part = self.part,
                trial = participant.name_of(response.trial),
                response_time = response.time_s,
                correct = response.is_right,
                phase_deg = phase_deg
            );
            let counts = &mut self.phase_counts[usize::from(response.is_right)];
            for (sum, count) in counts.iter_mut().zip(rose_counts(&[phase_deg])) {
                *sum += count;
            }
        }
    }

    fn conclude(&self, results: &mut Results) {
        let part = &self.part;
        let count = self.null.participants;
        if count == 0 {
            results.note(format!(
                "in {part}, nobody has ten right answers, accuracy above chance, and \
                 times that could hold a rhythm"
            ));
            return;
        }
        let place = in_part(part);
        self.test_scores(&place, results);
        self.test_as_published(&place, results);
        let axis = Axis::stepped("Peak frequency (Hz)", [0.0, 40.0], 10.0);
        let plot = Plot::histogram(axis, "Participants", &self.peaks_hz);
        results.figure(
            &format!("{part} peaks"),
            plot,
            "Where each participant's score peaks.",
        );
        let [wrong_counts, right_counts] = &self.phase_counts;
        for (kind, statistic, counts, colour) in [
            ("correct", RIGHT_LOCKING, right_counts, COLOURS[0]),
            ("wrong", WRONG_LOCKING, wrong_counts, COLOURS[1]),
        ] {
            let name = format!("{part}:phase_{kind}");
            let meaning = format!("The mean cosine of the phases of {kind} answers{place}");
            results.test(Test::against_surrogates(
                &name,
                &meaning,
                &self.null,
                statistic,
                Tail::High,
            ));
            let caption = format!("The phases of {kind} answers. 0° is where correct ones gather.");
            results.figure(&name, phase_rose(counts, "answers", colour), &caption);
        }
        let caution =
            "The published z runs high by chance, since only the real times chose their peak.";
        results.end_section(&format!("Part: {part}"), aside(caution));
    }

    /// The main test, in which each surrogate picks its own peak.
    fn test_scores(&self, place: &str, results: &mut Results) {
        let name = format!("{}:oscore", self.part);
        let meaning = format!("The geometric mean O-score{place}");
        let mut test = Test::against_surrogates(&name, &meaning, &self.null, LOG_SCORE, Tail::High);
        test.estimate = test.estimate.exp();
        test.interval = test.interval.map(f64::exp);
        results.test(test);

        let ratios_db: Vec<f64> = self
            .null
            .excesses(LOG_SCORE)
            .iter()
            .map(|excess| 20.0 * excess / LN_10)
            .collect();
        let axis = Axis::covering(
            "O-score over its surrogates' (dB)",
            ratios_db.iter().copied().chain([0.0]),
        );
        let plot = Plot::histogram(axis, "Participants", &ratios_db).rule(0.0, "chance", "middle");
        results.figure(
            &name,
            plot,
            &format!("Each participant's score{place}, against surrogates."),
        );
        results.lead_with(Hypothesis {
            test: name,
            claim: format!("the times of right answers{place} are more rhythmic than chance"),
            detail: format!(
                "{} of the {} participants have p < {ALPHA}.",
                self.significant,
                ratios_db.len()
            ),
        });
    }

    /// A one-sided t-test of each z against the threshold.
    fn test_as_published(&self, place: &str, results: &mut Results) {
        let name = format!("{}:published", self.part);
        let meaning = format!("The published z{place} less 1.645, which runs high by chance");
        let excesses = self.z_scores.iter().map(|z| z - Z_THRESHOLD);
        let mut test = Test::of_mean(&name, &meaning, excesses);
        test.method = "one-sided t-test".into();
        test.p = if test.statistic > 0.0 {
            test.p / 2.0
        } else {
            1.0 - test.p / 2.0
        };
        results.test(test);
        let axis = Axis::covering(
            "Published z",
            self.z_scores.iter().copied().chain([Z_THRESHOLD]),
        );
        let plot = Plot::histogram(axis, "Participants", &self.z_scores).rule(
            Z_THRESHOLD,
            "1.645",
            "middle",
        );
        results.figure(&name, plot, "Each participant's z, as published.");
    }
}

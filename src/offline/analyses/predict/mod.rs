//! Tests whether the phases of two channels and their difference predict memory, and whether
//! absolute phase does better than phase shift. After Derner et al. See "predict" in
//! docs/analyses.md.
//!
//! `features` finds the phases, and `classifier` chooses among them.

mod classifier;
mod features;

use rayon::prelude::*;
use thetaloop_signal::dsp::phase_deg;
use thetaloop_signal::error::{Error, Result};
use thetaloop_stats::circular::{rayleigh_p, resultant, watson_williams_p};
use thetaloop_stats::{ALPHA, Epochs, GroupNull, Tail, p_among};

use super::cohort::{ParticipantError, ParticipantResult};
use super::epoching::{Picks, TimeLock};
use super::outcomes::{labels_of, outcomes_of};
use super::participant::Participant;
use super::results::aside;
use super::target::{HALF_BAND_HZ, learn};
use super::{
    Analysis, Cohort, Hypothesis, Results, SignalOptions, Test, TrialOptions, papers, steps,
};
use crate::offline::html::{Axis, COLOURS, Plot};
use classifier::{Point, Split};
use features::{Method, Phases};

const STEP_HZ: f64 = 0.5;
const STEP_S: f64 = 0.02;
/// A filter 1 Hz wide rings for about this long.
const PADDING_S: f64 = 2.0;
const SHUFFLES: usize = 1000;
const MIN_TRIALS: usize = 10;

/// The options of `analyze predict`.
pub struct Options {
    pub signal: SignalOptions,
    pub trials: TrialOptions,
    /// The features' first and last time, from the event.
    pub window_s: [f64; 2],
    /// The features' lowest and highest frequency.
    pub frequencies_hz: [f64; 2],
    /// Whether to write each participant's target file.
    pub learn: bool,
    /// Where `learn` looks, in hertz.
    pub band: [f64; 2],
}

/// What is kept of the participants. Methods are in the order of `Method::ALL`.
struct Group {
    /// How many shuffles each participant gets.
    shuffles: usize,
    null: GroupNull,
    subjects: Vec<String>,
    /// For each of `subjects`, each method's accuracy in percent.
    accuracies: Vec<Vec<f64>>,
    /// For each method, the time and the frequency of every point that was chosen.
    chosen: [Vec<[f64; 2]>; 2],
}

impl Analysis for Options {
    const TITLE: &'static str = "Predicting memory from phase";
    const PAPERS: &'static [&'static str] = &[papers::DERNER];

    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()> {
        self.trials.check_for_learning(self.learn)?;
        let mut group = Group {
            shuffles: cohort.surrogates(SHUFFLES),
            null: cohort.group_null(Method::ALL.len()),
            subjects: Vec::new(),
            accuracies: Vec::new(),
            chosen: Default::default(),
        };
        cohort.for_each_participant(results, |participant, results| {
            let picks = self.signal.picks(participant, "", &["Fz", "Pz"]);
            let outcomes = outcomes_of(participant, self.trials.outcome.as_deref(), results)?;
            if picks.channels.len() != 2 {
                return Err(ParticipantError::Failed(Error::input(
                    "`predict` takes two channels",
                    "name them, as in --channels Fz,Pz",
                )));
            }
            // The highest band must end by 45% of the rate.
            let max_hz = 0.45 * participant.layout()?.rate_hz - 0.5;
            let lowest_hz = self.frequencies_hz[0];
            let highest_hz = self.frequencies_hz[1].min(max_hz).max(lowest_hz);
            self.trials.check_times(participant, results)?;
            let trials = outcomes.iter().map(|outcome| outcome.trial);
            let locks = participant.lock_to_step(trials, self.trials.lock.as_deref())?;
            let mut epochs = self.clean_epochs(participant, &picks, &locks, highest_hz)?;
            participant.rng("split").shuffle(&mut epochs.all);
            let labels = labels_of(&epochs, &outcomes, MIN_TRIALS)?;

            let frequencies_hz = steps([lowest_hz, highest_hz], STEP_HZ);
            let phases = Phases::of(&epochs, frequencies_hz, steps(self.window_s, STEP_S));
            group.add(participant, &epochs, phases, &labels, results);
            if self.learn {
                learn(
                    participant,
                    &epochs.causal(),
                    &labels,
                    &picks,
                    self.band,
                    cohort,
                    results,
                );
            }
            Ok(())
        })?;
        group.conclude(self, results);
        Ok(())
    }
}

impl Options {
    fn clean_epochs(
        &self,
        participant: &Participant,
        picks: &Picks,
        locks: &[TimeLock<'_>],
        highest_hz: f64,
    ) -> ParticipantResult<Epochs> {
        let [from_s, to_s] = self.window_s;
        let epoch_s = [from_s.min(0.0) - PADDING_S, to_s.max(0.0) + PADDING_S];
        let needed_hz = (highest_hz + 0.5).max(self.band[1] + HALF_BAND_HZ);
        let mut epochs = participant.epochs(picks, locks, epoch_s, needed_hz)?;
        if epochs.labels.len() < 2 {
            return Err(ParticipantError::TooLittleData(
                "one of the two channels was bad".into(),
            ));
        }
        epochs.reject(
            [from_s.min(-0.5), to_s.max(0.0)],
            self.signal.rejection_limit(),
        );
        Ok(epochs)
    }
}

impl Group {
    /// Classifies one participant's trials and their shuffles, and writes their rows.
    fn add(
        &mut self,
        participant: &Participant,
        epochs: &Epochs,
        phases: Phases,
        labels: &[bool],
        results: &mut Results,
    ) {
        let split = Split::of(labels.len());
        let by_method = Method::ALL.map(|method| phases.features(method, split));
        drop(phases);
        let strata = participant.strata(epochs);
        let accuracies = |labels: &[bool]| -> Vec<f32> {
            by_method
                .iter()
                .map(|features| split.classify(features, labels).accuracy)
                .collect()
        };
        let observed_or_shuffled = |index: usize| match index {
            0 => accuracies(labels),
            _ => accuracies(&strata.shuffled(labels, &mut participant.rng(index))),
        };
        let pool: Vec<Vec<f32>> = (0..=self.shuffles)
            .into_par_iter()
            .map(observed_or_shuffled)
            .collect();
        self.null.add(&pool, &mut participant.rng("group"));
        let percents = pool[0].iter().map(|&accuracy| 100.0 * f64::from(accuracy));
        self.subjects.push(participant.subject.clone());
        self.accuracies.push(percents.collect());

        let signals = [
            epochs.labels[0].clone(),
            epochs.labels[1].clone(),
            epochs.labels.join(" - "),
        ];
        for (index, method) in Method::ALL.into_iter().enumerate() {
            row!(
                results,
                "accuracy.tsv",
                subject = participant.subject,
                method = method.name(),
                trials = labels.len(),
                accuracy = pool[0][index],
                p = p_among(pool.iter().map(|row| row[index]), Tail::High)
            );
            let chosen = split.classify(&by_method[index], labels).points;
            for (signal, point) in signals.iter().zip(chosen) {
                write_feature(participant, method, signal, point, labels, split, results);
                self.chosen[index].push([point.time_s, point.frequency_hz]);
            }
        }
    }

    fn conclude(self, options: &Options, results: &mut Results) {
        for (index, method) in Method::ALL.into_iter().enumerate() {
            let meaning = format!(
                "Balanced accuracy of {} on the test trials, where chance is 0.5",
                method.meaning()
            );
            results.test(Test::against_surrogates(
                method.name(),
                &meaning,
                &self.null,
                index,
                Tail::High,
            ));
        }
        let differences = self.accuracies.iter().map(|row| (row[0] - row[1]) / 100.0);
        let meaning = "The accuracy of absolute phase, less that of phase shift";
        results.test(Test::of_mean("absolute_less_shift", meaning, differences));
        let main = Method::Absolute.name();
        results.lead_with(Hypothesis {
            detail: format!(
                "The balanced accuracy is {:.1}%, where chance is 50%.",
                100.0 * self.null.mean(0)
            ),
            ..Hypothesis::new(
                main,
                "absolute phase predicts whether a trial is remembered",
            )
        });

        let names = Method::ALL.map(|method| method.name().to_owned());
        let plot = Plot::new(
            Axis::named("Phase", &names),
            Axis::percent("Balanced accuracy"),
        );
        let chance = [[-0.5, 50.0], [1.5, 50.0]];
        results.figure(
            main,
            plot.guide(chance).group(&self.subjects, &self.accuracies),
            "Each participant, and the mean with its 95% interval.",
        );
        let plot = Plot::with_key(
            Axis::spanning("Time (s)", options.window_s),
            Axis::spanning("Frequency (Hz)", [0.0, options.frequencies_hz[1]]),
            names.into_iter().zip(COLOURS).collect(),
        );
        let [absolute, shift] = self.chosen;
        results.figure(
            "chosen points",
            plot.dots(shift, COLOURS[1], 4.0)
                .dots(absolute, COLOURS[0], 3.0),
            "The points that the classifiers chose.",
        );
        let caution = "These filters reach a second or more both ways, so a point's time says \
             little of when its effect began.";
        results.end_section("Classification", aside(caution));
    }
}

/// Describes a chosen point from the test trials alone, since the others chose it.
fn write_feature(
    participant: &Participant,
    method: Method,
    signal: &str,
    point: &Point,
    labels: &[bool],
    split: Split,
    results: &mut Results,
) {
    let mut hits: Vec<f64> = Vec::new();
    let mut misses: Vec<f64> = Vec::new();
    for (&phase, &is_hit) in point.phases.iter().zip(labels).skip(split.validation_end) {
        if is_hit {
            hits.push(phase.into());
        } else {
            misses.push(phase.into());
        }
    }
    let direction = |angles: &[f64]| match angles {
        [] => None,
        _ => Some(phase_deg(resultant(angles))),
    };
    // The Watson-Williams test assumes that both samples are concentrated.
    let p_watson_williams = match watson_williams_p(&hits, &misses) {
        Some(p) if rayleigh_p(&hits).max(rayleigh_p(&misses)) < ALPHA => Some(p),
        _ => None,
    };
    row!(
        results,
        "features.tsv",
        subject = participant.subject,
        method = method.name(),
        signal = signal,
        frequency_hz = point.frequency_hz,
        time_s = point.time_s,
        hits_deg = direction(&hits),
        misses_deg = direction(&misses),
        p_watson_williams = p_watson_williams
    );
}

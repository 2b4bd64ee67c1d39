//! Tests how well sight and hearing followed their rhythms, what that did for memory, and what led
//! up to it. After Wang et al. See "entrainment" in docs/analyses.md.
//!
//! `sources` finds each sense's signal, `pairs` measures each trial of film and sound, `summary`
//! takes a participant's means, and `group` tests them.

mod group;
mod pairs;
mod sources;
mod summary;

use std::collections::BTreeMap;
use std::path::PathBuf;

use thetaloop_formats::tsv::number;
use thetaloop_signal::error::{Error, Result};
use thetaloop_signal::montage::Layout;
use thetaloop_stats::{Drive, Epochs, Limit, SENSES, STEADY_S, SensoryFilters};

use super::cohort::{ParticipantError, ParticipantResult};
use super::epoching::TimeLock;
use super::participant::Participant;
use super::{Analysis, Cohort, Results, SignalOptions, papers};
use crate::offline::html::Html;
use pairs::{ALPHA_HZ, BASELINE_S, PRESTIMULUS_S};

const EPOCH_S: [f64; 2] = [-1.5, 4.3];
/// The filters shut blinks out, and need to see some for that. So before them, only epochs with
/// gross artefacts go.
const CHANNEL_LIMIT: Limit = Limit::TimesMedian(8.0);

/// How each trial drives the senses, by the trial's index.
type Drives = BTreeMap<usize, Drive>;

/// The options of `analyze entrainment`.
pub struct Options {
    pub signal: SignalOptions,
    /// Files of channels and their weights. Give both, or neither to fit them to the localisers.
    pub visual_weights: Option<PathBuf>,
    pub auditory_weights: Option<PathBuf>,
    /// Where alpha is measured. Empty for the protocol's `alpha` signal, or else the visual source.
    pub alpha_channels: Vec<String>,
    /// The two channels whose theta locking is measured. Empty for the two sources.
    pub locking_channels: Vec<String>,
    /// How many bins trials are re-sorted into, by their real phase difference.
    pub bins: u8,
}

/// A participant's trials with flicker or modulated sound.
struct DrivenEpochs {
    epochs: Epochs,
    drives: Drives,
    /// The channels of `epochs`.
    layout: Layout,
}

impl Analysis for Options {
    const TITLE: &'static str = "Entrainment and memory";
    const PAPERS: &'static [&'static str] = &[papers::WANG];

    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()> {
        if ![0, 2].contains(&self.locking_channels.len()) {
            return Err(Error::input(
                "--locking-channels takes two",
                "name them, as in Fz,Pz",
            ));
        }
        let mut summaries = Vec::new();
        let mut lag_rows = Vec::new();
        let mut courses = [Vec::new(), Vec::new()];
        cohort.for_each_participant(results, |participant, results| {
            let DrivenEpochs {
                epochs,
                drives,
                layout,
            } = self.driven_epochs(participant)?;
            let senses = self.sensory_filters(participant, &epochs, &drives, &layout, results)?;
            lag_rows.push(lag_row(participant, &senses));
            if senses.estimate_ms.is_some()
                && let Some(doubt) = &senses.doubt
            {
                results.note(format!(
                    "{}'s trials are left out, because their filters are in doubt: {doubt}",
                    participant.subject
                ));
                return Ok(());
            }

            let filters = [0, 1].map(|sense| (SENSES[sense].into(), senses.filters[sense].clone()));
            let mut sources = epochs.through(&filters);
            sources.reject(
                [PRESTIMULUS_S[0], BASELINE_S[1]],
                self.signal.rejection_limit(),
            );
            for (sense, everyone) in courses.iter_mut().enumerate() {
                let course = sources::write_course(participant, &sources, &drives, sense, results);
                if let Some(course) = course {
                    everyone.push(course);
                }
            }
            let pairs = self.measure_pairs(participant, &epochs, &sources, &drives, &layout)?;
            if !pairs.is_empty() {
                summaries.push(summary::summarise(
                    participant,
                    &pairs,
                    self.bins.into(),
                    results,
                ));
            }
            Ok(())
        })?;
        sources::plot_courses(&courses, results);
        results.end_section(
            "Sources, and each person's sound lag",
            Html::table(&["Subject", "Lag (ms)", "± (95%)", "Fit to use"], lag_rows),
        );
        group::test_directions(&summaries, results);
        group::test_contrasts(&summaries, self.bins.into(), results);
        Ok(())
    }
}

impl Options {
    /// Epochs the chosen trials that drive a sense, and all localisers.
    fn driven_epochs(&self, participant: &Participant) -> ParticipantResult<DrivenEpochs> {
        let mut locks = Vec::new();
        let mut drives = Drives::new();
        for (index, trial) in participant.trials.iter().enumerate() {
            if let Some(event) = trial.events.iter().find(|event| event.drive.is_some())
                && let Some(drive) = event.drive
                && (trial.is_chosen || drive.lone_sense().is_some())
            {
                locks.push(TimeLock {
                    trial: index,
                    event,
                });
                drives.insert(index, drive);
            }
        }
        let recorded = participant.layout()?;
        if drives.is_empty() {
            return Err(ParticipantError::TooLittleData(format!(
                "no trial has flicker or a modulated sound that lasts {} s",
                STEADY_S[1]
            )));
        }
        let highest_hz = drives
            .values()
            .map(|drive| drive.band().high_hz)
            .fold(ALPHA_HZ[1], f64::max);
        let mut picks = self.signal.picks(participant, "", &[]);
        picks.keeps_bad = self.visual_weights.is_some();
        let mut epochs = participant.epochs(&picks, &locks, EPOCH_S, highest_hz)?;
        epochs.reject([PRESTIMULUS_S[0], STEADY_S[1]], CHANNEL_LIMIT);

        let mut channels = Vec::new();
        for label in &epochs.labels {
            channels.push(recorded.channels[recorded.find(label)?].clone());
        }
        let layout = Layout {
            channels,
            ..recorded
        };
        Ok(DrivenEpochs {
            epochs,
            drives,
            layout,
        })
    }
}

/// A participant's row in the page's table of sound lags.
fn lag_row(participant: &Participant, senses: &SensoryFilters) -> [String; 4] {
    let fit_to_use = match &senses.doubt {
        Some(doubt) => format!("No: {doubt}"),
        None => "Yes".into(),
    };
    [
        participant.subject.clone(),
        number(senses.estimate_ms, 0),
        number(senses.ci95_half_ms, 0),
        fit_to_use,
    ]
}

//! A participant's visual and auditory source signals.

use std::path::Path;

use thetaloop_signal::error::Result;
use thetaloop_signal::montage::Layout;
use thetaloop_stats::{Epochs, Localisers, SENSES, STEADY_S, SensoryFilters, mean};

use super::{Drives, Options};
use crate::config::protocol::read_weights;
use crate::offline::analyses::cohort::{ParticipantError, ParticipantResult};
use crate::offline::analyses::participant::Participant;
use crate::offline::analyses::{Results, mean_map, steps};
use crate::offline::html::{Axis, COLOURS, Plot};

const STEP_S: f64 = 0.02;
/// A source's time course is given less its mean in this window.
const BASELINE_S: [f64; 2] = [-0.2, 0.0];
const COURSE_S: [f64; 2] = [BASELINE_S[0], STEADY_S[1]];

/// A file's weights, for each channel of `layout` in its own unit.
fn read_filter(path: &Path, layout: &Layout) -> Result<Vec<f32>> {
    let mut weights = vec![0.0; layout.channels.len()];
    for (label, weight) in read_weights(path)? {
        weights[layout.find(&label)?] = weight;
    }
    let channels: Vec<usize> = (0..weights.len()).collect();
    let scaled = layout.weights_from_si(&channels, weights.into_iter());
    Ok(scaled.into_iter().map(|weight| weight as f32).collect())
}

impl Options {
    /// Fits each sense's spatial filter to the localisers, or reads it from its file, and writes it
    /// with the sound's lag.
    pub(super) fn sensory_filters(
        &self,
        participant: &Participant,
        epochs: &Epochs,
        drives: &Drives,
        layout: &Layout,
        results: &mut Results,
    ) -> ParticipantResult<SensoryFilters> {
        let mut localisers = Localisers::new(epochs.labels.len());
        for epoch in &epochs.all {
            localisers.add(&epoch.channels, epochs.grid, drives[&epoch.trial]);
        }
        let senses = if let Some(visual) = &self.visual_weights
            && let Some(auditory) = &self.auditory_weights
        {
            localisers.adopt([read_filter(visual, layout)?, read_filter(auditory, layout)?])
        } else {
            localisers.fit().map_err(|reason| {
                ParticipantError::TooLittleData(format!(
                    "{reason}; without localisers, give --visual-weights and --auditory-weights"
                ))
            })?
        };
        row!(
            results,
            "lags.tsv",
            subject = participant.subject,
            sound_lag_ms = senses.trusted_lag_ms(),
            estimate_ms = senses.estimate_ms,
            ci95_half_ms = senses.ci95_half_ms,
            visual_trials = localisers.trials()[0],
            auditory_trials = localisers.trials()[1],
            doubt = senses.doubt
        );
        for (index, channel) in layout.channels.iter().enumerate() {
            let [visual, auditory] = senses
                .filters
                .each_ref()
                .map(|filter| f64::from(filter[index]) * channel.kind.per_si_unit());
            row!(
                results,
                "filters.tsv",
                subject = participant.subject,
                channel = channel.label,
                visual = visual,
                auditory = auditory
            );
        }
        Ok(senses)
    }
}

/// Writes and gives the mean time course of one source in its own localisers, if it has any.
pub fn write_course(
    participant: &Participant,
    sources: &Epochs,
    drives: &Drives,
    sense: usize,
    results: &mut Results,
) -> Option<Vec<f32>> {
    let signals: Vec<&Vec<f32>> = sources
        .all
        .iter()
        .filter(|epoch| drives[&epoch.trial].lone_sense() == Some(sense))
        .map(|epoch| &epoch.channels[sense])
        .collect();
    let mean_at = |time_s: f64| {
        mean(
            signals
                .iter()
                .map(|signal| signal[sources.grid.index(time_s)].into()),
        )
    };
    let baseline = mean(steps(BASELINE_S, STEP_S).into_iter().filter_map(mean_at))?;
    let mut course = Vec::new();
    for time_s in steps(COURSE_S, STEP_S) {
        let value = mean_at(time_s)? - baseline;
        row!(
            results,
            "sources.tsv",
            subject = participant.subject,
            source = SENSES[sense],
            time_s = time_s,
            value = value
        );
        course.push(value as f32);
    }
    Some(course)
}

/// `courses` has, for each sense, each participant's time course.
pub fn plot_courses(courses: &[Vec<Vec<f32>>; 2], results: &mut Results) {
    let times_s = steps(COURSE_S, STEP_S);
    for (sense, everyone) in courses.iter().enumerate() {
        if everyone.is_empty() {
            continue;
        }
        let course = mean_map(everyone);
        let plot = Plot::new(
            Axis::spanning("Time (s)", COURSE_S),
            Axis::covering("Source (µV; for MEG, fT)", course.iter().copied()),
        );
        let points = times_s
            .iter()
            .zip(course)
            .map(|(&time_s, value)| [time_s, value]);
        results.figure(
            &format!("{} source", SENSES[sense]),
            plot.line(points, COLOURS[sense]),
            &format!("The mean {} source in its localisers.", SENSES[sense]),
        );
    }
}

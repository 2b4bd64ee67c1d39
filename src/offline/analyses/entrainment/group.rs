//! The group's tests and plots.

use std::collections::BTreeMap;

use thetaloop_stats::mean_and_interval;

use super::summary::Summary;
use crate::offline::analyses::{Hypothesis, Results, Test};
use crate::offline::html::{Axis, Html, Plot};

/// The weights of a contrast of two levels, and of the interaction of two levels by two.
const DIFFERENCE: [f64; 2] = [1.0, -1.0];
const INTERACTION: [f64; 4] = [1.0, -1.0, -1.0, 1.0];

/// Tests whether the real phase differences gather, and whether they do so where they were meant
/// to.
pub fn test_directions(summaries: &[Summary], results: &mut Results) {
    let mut directions: BTreeMap<u16, Vec<f64>> = BTreeMap::new();
    for summary in summaries {
        for (&intended_deg, &angle) in &summary.directions {
            directions.entry(intended_deg).or_default().push(angle);
        }
    }
    for (intended_deg, angles) in directions {
        let meant = format!("where {intended_deg}° was meant");
        let meaning = format!("The resultant length of the real differences {meant}");
        results.test(Test::of_gathering(
            &format!("rayleigh:{intended_deg}"),
            &meaning,
            &angles,
        ));
        let meaning = format!("The real difference in degrees {meant}");
        let intended = f64::from(intended_deg).to_radians();
        results.test(Test::of_direction(
            &format!("v:{intended_deg}"),
            &meaning,
            &angles,
            intended,
        ));
        let caption = format!("Hearing's phase less sight's, {meant}.");
        results.rose(
            &format!("difference {intended_deg}"),
            &angles,
            "participants",
            &caption,
        );
    }
    results.end_section("Phase differences", Html::default());
}

/// A t-test of a weighted sum of each participant's means, with its figure.
struct Contrast<'a> {
    name: &'a str,
    meaning: &'a str,
    x_label: &'a str,
    y_label: &'a str,
    /// `levels`, `weights` and what `means` gives are all in one order.
    levels: &'a [String],
    weights: &'a [f64],
    means: fn(&Summary) -> &Vec<f64>,
}

impl Contrast<'_> {
    fn test(&self, summaries: &[Summary], results: &mut Results) {
        let rows: Vec<Vec<f64>> = summaries.iter().map(self.means).cloned().collect();
        let weighted = |row: &Vec<f64>| {
            row.iter()
                .zip(self.weights)
                .map(|(value, weight)| value * weight)
                .sum()
        };
        results.test(Test::of_mean(
            self.name,
            self.meaning,
            rows.iter().map(weighted),
        ));

        // The axis covers each level's interval, and every participant.
        let mut shown: Vec<f64> = Vec::new();
        for level in 0..self.levels.len() {
            let mut values: Vec<f64> = rows.iter().map(|row| row[level]).collect();
            values.retain(|value| value.is_finite());
            if let Some((_, interval)) = mean_and_interval(&values) {
                shown.extend(interval);
            }
        }
        shown.extend(rows.concat());
        let y = match self.y_label.strip_suffix(" (%)") {
            Some(quantity) => Axis::percent(quantity),
            None => Axis::covering(self.y_label, shown),
        };
        let plot = Plot::new(Axis::named(self.x_label, self.levels), y);
        let caption = format!(
            "{}: each participant, and the mean with its 95% interval.",
            self.y_label
        );
        let subjects: Vec<String> = summaries
            .iter()
            .map(|summary| summary.subject.clone())
            .collect();
        results.figure(self.name, plot.group(&subjects, &rows), &caption);
    }
}

/// Tests memory against entrainment, and both against the state before the trial.
pub fn test_contrasts(summaries: &[Summary], bins: usize, results: &mut Results) {
    let bin_names: Vec<String> = (0..bins)
        .map(|bin| format!("{}°", bin * 360 / bins))
        .collect();
    let mut first_against_rest = vec![-1.0 / (bins as f64 - 1.0); bins];
    first_against_rest[0] = 1.0;
    let by_match = ["matched", "mismatched"].map(String::from);
    let contrasts = [
        Contrast {
            name: "offset_by_memory",
            meaning: "Entrainment strength of remembered less forgotten at 0°, less the same at 180°",
            x_label: "Offset, and later memory",
            y_label: "Entrainment strength",
            levels: &["0° hit", "0° miss", "180° hit", "180° miss"].map(String::from),
            weights: &INTERACTION,
            means: |summary| &summary.strengths,
        },
        Contrast {
            name: "resorted_recall",
            meaning: "Points of recall by which trials that were really in phase beat the rest",
            x_label: "Real phase difference",
            y_label: "Recall (%)",
            levels: &bin_names,
            weights: &first_against_rest,
            means: |summary| &summary.recall_by_bin,
        },
        Contrast {
            name: "alpha",
            meaning: "Prestimulus alpha of matched less mismatched trials",
            x_label: "Trials",
            y_label: "Alpha (change from baseline)",
            levels: &by_match,
            weights: &DIFFERENCE,
            means: |summary| &summary.alpha,
        },
        Contrast {
            name: "alpha_by_offset",
            meaning: "Points of recall by which 0° beats 180° after low alpha, less the same \
                 after high",
            x_label: "Alpha, and offset",
            y_label: "Recall (%)",
            levels: &["low 0°", "low 180°", "high 0°", "high 180°"].map(String::from),
            weights: &INTERACTION,
            means: |summary| &summary.recall_by_alpha,
        },
        Contrast {
            name: "theta_locking",
            meaning: "Prestimulus theta locking of matched less mismatched trials",
            x_label: "Trials",
            y_label: "Locking (change from baseline)",
            levels: &by_match,
            weights: &DIFFERENCE,
            means: |summary| &summary.locking,
        },
    ];
    for contrast in contrasts {
        contrast.test(summaries, results);
    }
    results.lead_with(Hypothesis {
        detail: "The study predicts a positive effect: stronger entrainment helps at 0°, and harms at 180°.".into(),
        ..Hypothesis::new(
            "offset_by_memory",
            "what entrainment does for memory depends on whether light and sound are in phase",
        )
    });
    results.end_section("Memory, and the state before the trial", Html::default());
}

//! Running totals of a run: phase errors, waits, answers and entrainment.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use thetaloop_engine::plan::{PartId, Plan};
use thetaloop_engine::{Release, Shown, Status};
use thetaloop_signal::dsp::circular_mean_deg;
use thetaloop_stats::{mean, rose_counts};

const MAX_WAITS_SHOWN: usize = 40;

struct FinishedWait {
    duration_s: f64,
    timed_out: bool,
}

#[derive(Default)]
struct Score {
    correct: usize,
    scored: usize,
}

/// The totals so far. They stay empty while the operator is blind.
#[derive(Default)]
pub struct Tallies {
    /// The true phase of each onset, less its target.
    pub phase_errors_deg: Vec<f64>,
    pub dropped_frames: u64,
    pub entrainment_strengths: Vec<f64>,
    /// Yoked waits are left out.
    waits: Vec<FinishedWait>,
    scores_by_part: BTreeMap<PartId, Score>,
}

impl Tallies {
    pub fn add(&mut self, plan: &Plan, shown: &Shown) {
        // A pulse's frames are its step's too.
        if shown.pulse.is_none() {
            self.dropped_frames += u64::from(shown.dropped_frames);
        }

        let release = shown.onset.release;
        if let Some(duration_s) = shown.onset.wait_s
            && release != Release::Yoked
            && shown.pulse.is_none()
        {
            self.waits.push(FinishedWait {
                duration_s,
                timed_out: release == Release::Timeout,
            });
        }

        let step = &plan.steps[shown.step];
        let choice = shown.response.and_then(|response| response.choice());
        if shown.status == Status::Done
            && let Some(rule) = &step.response
            && step.is_scored()
            && !rule.voids_trial(choice)
        {
            let score = self
                .scores_by_part
                .entry(plan.part_of(step.trial))
                .or_default();
            score.correct += shown.correct as usize;
            score.scored += rule.points() as usize;
        }
    }

    pub fn to_json(&self, plan: &Plan) -> Value {
        let answers: Vec<Value> = self
            .scores_by_part
            .iter()
            .map(|(&part, score)| json!([plan.parts[part], score.correct, score.scored]))
            .collect();
        json!({
            "rose": self.rose_json(),
            "waits": self.waits_json(),
            "answers": answers,
            "entrainment": self.entrainment_json(),
        })
    }

    fn rose_json(&self) -> Value {
        let errors_deg = &self.phase_errors_deg;
        let mean_error_deg = mean(errors_deg.iter().map(|error| error.abs()));
        json!({
            "counts": rose_counts(errors_deg),
            "error_deg": mean_error_deg,
            "bias_deg": mean_error_deg.map(|_| circular_mean_deg(errors_deg)),
        })
    }

    fn waits_json(&self) -> Value {
        let first_shown = self.waits.len().saturating_sub(MAX_WAITS_SHOWN);
        let recent: Vec<Value> = self.waits[first_shown..]
            .iter()
            .map(|wait| json!([wait.duration_s, wait.timed_out]))
            .collect();
        json!({
            "count": self.waits.len(),
            "timeouts": self.waits.iter().filter(|wait| wait.timed_out).count(),
            "mean_s": mean(self.waits.iter().map(|wait| wait.duration_s)),
            "recent": recent,
        })
    }

    fn entrainment_json(&self) -> Option<Value> {
        let strengths = &self.entrainment_strengths;
        let last = strengths.last()?;
        Some(json!({ "last": last, "mean": mean(strengths.iter().copied()) }))
    }
}

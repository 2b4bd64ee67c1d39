//! What must hold of every session, tried on generated protocols with cut parts, skips, requeues,
//! pauses, faults of the stream, and resumes. `THETALOOP_SEEDS=5000` tries more of them.

mod flow;
mod generate;
mod run;

use std::collections::BTreeMap;
use std::sync::Arc;

use thetaloop_engine::plan::Plan;
use thetaloop_engine::{MAX_TRIES, Release, Shown, Status};
use thetaloop_formats::tsv::Table;
use thetaloop_signal::dsp::wrap_deg;
use thetaloop_signal::rng::Rng;

use crate::session::resumption;
use crate::testing::try_plan;
use generate::Mishap;
use run::{Run, THETA_HZ, theta_phase_deg};

const SEEDS: u64 = 150;
/// The engine learns of a fault from the samples, or from the age of the newest.
const NOTICE_S: f64 = 0.13;

fn seed_count() -> u64 {
    std::env::var("THETALOOP_SEEDS").map_or(SEEDS, |seeds| seeds.parse().unwrap())
}

struct Session {
    seed: u64,
    plan: Arc<Plan>,
    /// The first run, and one for each time that the session was resumed.
    runs: Vec<Run>,
}

/// How often each case came up, so that a generator which misses one is noticed.
type Counts = BTreeMap<&'static str, usize>;

fn count(counts: &mut Counts, case: &'static str) {
    *counts.entry(case).or_default() += 1;
}

impl Session {
    fn generate(seed: u64, write_protocol: fn(&mut Rng) -> String) -> Self {
        let mut rng = Rng::new(seed, 0);
        let text = write_protocol(&mut rng);
        let plan = Arc::new(
            try_plan(&text, &[], seed).unwrap_or_else(|error| panic!("seed {seed}: {error}")),
        );
        let breaks = rng.below(3);
        let mut runs = vec![Run::new(&plan, None, 1, breaks > 0, &mut rng)];
        while !runs[runs.len() - 1].is_complete {
            assert!(runs.len() <= breaks, "seed {seed}: the session never ends");
            let rows = runs
                .iter()
                .flat_map(|run| run.events.rows.clone())
                .collect();
            let events = Table {
                header: runs[0].events.header.clone(),
                rows,
            };
            let left = resumption(&plan, &events, false).unwrap();
            if left.trials.is_empty() {
                break;
            }
            let number = runs.len() as u32 + 1;
            let may_break = runs.len() < breaks;
            runs.push(Run::new(&plan, Some(left), number, may_break, &mut rng));
        }
        Self { seed, plan, runs }
    }

    /// Gives how far the true phase was from each target.
    fn check_targets(&self, run: &Run) -> Vec<f64> {
        let mut misses_deg = Vec::new();
        for row in run.events.rows() {
            if row.get("release") != "state" {
                continue;
            }
            let Some(target_deg) = row.number("target_phase_deg") else {
                continue;
            };
            assert_eq!(row.number("target"), Some(target_deg), "seed {}", self.seed);
            // No rhythm that is forecast is faster than 9 Hz, and a release is within a frame of
            // its target.
            let forecast_deg = row.number("forecast_phase_deg").unwrap();
            let off_deg = wrap_deg(forecast_deg - target_deg).abs();
            assert!(
                off_deg <= 360.0 * 9.0 * run.period_s,
                "seed {}: {off_deg}° off in {}",
                self.seed,
                row.get("trial")
            );
            let true_deg = theta_phase_deg(row.number("onset").unwrap());
            misses_deg.push(wrap_deg(true_deg - target_deg).abs());
        }
        misses_deg
    }

    fn check_one_release_a_cycle(&self, run: &Run, counts: &mut Counts) {
        let waited: Vec<&Shown> = run
            .shown
            .iter()
            .filter(|shown| shown.was_shown() && shown.onset.wait_s.is_some())
            .collect();
        for pair in waited.windows(2) {
            let wait = self.plan.steps[pair[1].step].wait.unwrap();
            if pair[1].onset.release != Release::State || wait.phase.is_none() {
                continue;
            }
            // A dropped frame can delay the first onset after the second was decided.
            let cycles = (pair[1].onset.time_s - pair[0].onset.time_s + run.period_s) * THETA_HZ;
            assert!(
                cycles > 0.7,
                "seed {}: {cycles} cycles before trial {}",
                self.seed,
                pair[1].pass
            );
            if cycles < 1.5 {
                count(counts, "releases on consecutive cycles");
            }
        }
    }

    fn check_signal_was_good(&self, run: &Run, counts: &mut Counts) {
        for shown in run.shown.iter().filter(|shown| shown.was_shown()) {
            let onset = shown.onset;
            let (Some(lead_s), Some(age_s)) = (onset.lead_s, onset.sample_age_s) else {
                continue;
            };
            let decided_s = onset.time_s - lead_s + age_s;
            for (mishap, during_s) in &run.mishaps {
                if *mishap != Mishap::Paused
                    && (during_s.start + NOTICE_S..during_s.end).contains(&decided_s)
                {
                    assert_ne!(
                        onset.release,
                        Release::State,
                        "seed {}: {mishap:?} in trial {}",
                        self.seed,
                        shown.pass
                    );
                    count(counts, "waits that ended during a fault");
                }
            }
        }
    }

    /// Every trial is done or skipped once, unless its part ran out of time.
    fn check_accounts(&self, counts: &mut Counts) {
        let seed = self.seed;
        let plan = &self.plan;
        let mut endings = vec![0; plan.trials.len()];
        let mut spent_s = vec![0.0; plan.blocks.len()];
        let mut last_pass = 0;
        for run in &self.runs {
            let mut tries = vec![0; plan.trials.len()];
            for pass in run.shown.chunk_by(|a, b| a.pass == b.pass) {
                let last = pass[pass.len() - 1];
                let trial = plan.steps[last.step].trial;
                let steps = plan.trials[trial].step_ids().take(pass.len());
                assert!(pass.iter().map(|shown| shown.step).eq(steps), "seed {seed}");
                assert_eq!(last.pass, last_pass + 1, "seed {seed}");
                last_pass = last.pass;
                tries[trial.index()] += 1;
                assert!(
                    tries[trial.index()] <= MAX_TRIES && endings[trial.index()] == 0,
                    "seed {seed}: trial {last_pass}"
                );
                if last.status == Status::Skipped
                    || (last.status == Status::Done && plan.ends_trial(last.step))
                {
                    endings[trial.index()] += 1;
                }
                count(counts, last.status.name());
            }
            let block_of = |shown: &Shown| plan.trials[plan.steps[shown.step].trial].block;
            for block in run.shown.chunk_by(|a, b| block_of(a) == block_of(b)) {
                let last = block[block.len() - 1];
                spent_s[block_of(&last).index()] +=
                    last.onset.time_s + last.duration_s - block[0].onset.time_s;
            }
        }
        for (trial, ended) in plan.trials.iter().zip(endings) {
            if ended == 0 {
                // The clock can run out during a wait, which then leaves no row. So can one that a
                // break cut short.
                let unlogged_s = 1.7 * self.runs.len() as f64;
                let max_s = plan.blocks[trial.block].max_duration_s;
                assert!(
                    max_s.is_some_and(|max_s| spent_s[trial.block.index()] + unlogged_s >= max_s),
                    "seed {seed}"
                );
                count(counts, "trials that there was no time for");
            }
        }
    }
}

#[test]
fn generated_sessions_aim_at_their_own_targets_account_for_each_trial_and_replay() {
    let mut counts = Counts::new();
    let mut misses_deg = Vec::new();
    for seed in 0..seed_count() {
        let session = Session::generate(seed, generate::protocol);
        for run in &session.runs {
            misses_deg.extend(session.check_targets(run));
            session.check_one_release_a_cycle(run, &mut counts);
            session.check_signal_was_good(run, &mut counts);
            assert!(
                run.replay(&session.plan).rows == run.events.rows,
                "seed {seed}: the replay differs"
            );
            assert_eq!(run.allocations, 0, "seed {seed}");
        }
        session.check_accounts(&mut counts);
        if session.runs.len() > 1 {
            count(&mut counts, "resumed sessions");
        }
    }
    let error_deg = misses_deg.iter().sum::<f64>() / misses_deg.len() as f64;
    println!(
        "{} releases, {error_deg:.0}° from the true phase; {counts:?}",
        misses_deg.len()
    );
    assert!(error_deg < 45.0, "{error_deg}");
    assert!(
        counts.len() == 8 && counts.values().all(|&count| count >= 5),
        "{counts:?}"
    );
}

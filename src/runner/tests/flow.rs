//! What must hold of sessions with trains, answers of each kind, and flow. It is checked from the
//! rows of events.tsv, as an analysis would.

use std::collections::BTreeMap;

use thetaloop_engine::plan::Step;
use thetaloop_formats::tsv::TsvRow;

use super::*;

/// The rows of each trial that ran to its last step, in order.
fn whole_trials(session: &Session) -> Vec<Vec<TsvRow<'_>>> {
    let mut trials = Vec::new();
    for run in &session.runs {
        let rows: Vec<TsvRow<'_>> = run.events.rows().collect();
        for trial in rows.chunk_by(|a, b| a.get("trial") == b.get("trial")) {
            let last = trial[trial.len() - 1];
            let is_whole = matches!(last.get("status"), "done" | "omitted");
            if is_whole && matches!(last.get("trial_type"), "not right" | "omitted") {
                let steps = trial.iter().filter(|row| row.get("status") == "omitted");
                let shown = trial
                    .iter()
                    .filter(|row| row.get("trial_type").ends_with("right"));
                if steps.count() + shown.count() == 2 {
                    trials.push(trial.to_vec());
                }
            }
        }
    }
    trials
}

fn check_sequels(session: &Session, counts: &mut Counts) {
    for trial in whole_trials(session) {
        let plan = &session.plan;
        let is_question = |step: &&Step| {
            step.name == "q" && plan.parts[plan.part_of(step.trial)] == trial[0].get("part")
        };
        let question = plan.steps.iter().find(is_question).unwrap();
        let right = trial.iter().filter(|row| row.get("correct") == "1").count();
        let was_right = right as u32 == question.response.as_ref().unwrap().points();
        let was_shown = |name: &str| trial.iter().any(|row| row.get("trial_type") == name);
        assert_eq!(
            [was_shown("right"), was_shown("not right")],
            [was_right, !was_right],
            "seed {}, trial {}",
            session.seed,
            trial[0].get("trial")
        );
        count(counts, if was_right { "right" } else { "not right" });
    }
}

/// A pass is taken just when the one before it had too few right answers, across resumes too.
fn check_criteria(session: &Session, counts: &mut Counts) {
    let plan = &session.plan;
    // By block: how many questions there were, and how many were answered rightly.
    let mut tallies: BTreeMap<usize, [u32; 2]> = BTreeMap::new();
    let mut begun = Vec::new();
    for run in &session.runs {
        for pass in run.shown.chunk_by(|a, b| a.pass == b.pass) {
            let block = plan.trials[plan.steps[pass[0].step].trial].block.index();
            begun.push(block);
            if !pass[pass.len() - 1].ends_trial(plan) {
                continue;
            }
            for shown in pass {
                let step = &plan.steps[shown.step];
                if step.is_scored() && shown.was_shown() {
                    let rule = step.response.as_ref().unwrap();
                    let tally = tallies.entry(block).or_default();
                    tally[0] += rule.points();
                    tally[1] += shown.correct;
                }
            }
        }
    }
    for (block, next) in plan.blocks.iter().skip(1).enumerate() {
        if let Some([asked, right]) = tallies.get(&block)
            && next.is_retake
        {
            let is_met = 2 * right >= *asked;
            assert_eq!(
                begun.contains(&(block + 1)),
                !is_met,
                "seed {}",
                session.seed
            );
            count(
                counts,
                if is_met {
                    "criteria met"
                } else {
                    "criteria missed"
                },
            );
        }
    }
}

fn check_pulses(session: &Session, run: &Run, counts: &mut Counts) {
    let seed = session.seed;
    let mut pulses: Vec<&Shown> = Vec::new();
    for shown in &run.shown {
        if let Some(number) = shown.pulse {
            assert_eq!(number as usize, pulses.len() + 1, "seed {seed}");
            pulses.push(shown);
            continue;
        }
        // A train's step comes after its pulses.
        for pulse in &pulses {
            assert!(
                session.plan.steps[shown.step].train.is_some(),
                "seed {seed}"
            );
            assert!(
                pulse.onset.time_s >= shown.onset.time_s - run.period_s,
                "seed {seed}"
            );
            let is_yoked = pulse.onset.release == Release::Yoked;
            count(
                counts,
                if is_yoked {
                    "yoked pulses"
                } else {
                    "locked pulses"
                },
            );
        }
        for pair in pulses.windows(2) {
            let cycles = (pair[1].onset.time_s - pair[0].onset.time_s + run.period_s) * THETA_HZ;
            assert!(cycles > 0.7, "seed {seed}: {cycles} cycles between pulses");
        }
        pulses.clear();
    }
}

#[test]
fn generated_sessions_follow_their_answers_pulse_once_a_cycle_and_replay() {
    let mut counts = Counts::new();
    for seed in 0..seed_count() / 2 {
        let session = Session::generate(seed, generate::protocol_with_flow);
        for run in &session.runs {
            check_pulses(&session, run, &mut counts);
            session.check_signal_was_good(run, &mut Counts::new());
            assert!(
                run.replay(&session.plan).rows == run.events.rows,
                "seed {seed}: the replay differs"
            );
            assert_eq!(run.allocations, 0, "seed {seed}");
        }
        check_sequels(&session, &mut counts);
        check_criteria(&session, &mut counts);
        if session.runs.len() > 1 {
            count(&mut counts, "resumed sessions");
        }
    }
    println!("{counts:?}");
    assert!(
        counts.len() == 7 && counts.values().all(|&count| count >= 5),
        "{counts:?}"
    );
}

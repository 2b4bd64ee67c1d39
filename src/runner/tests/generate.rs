//! Protocols and mishaps, made from a seed.

use std::ops::Range;

use thetaloop_engine::plan::Plan;
use thetaloop_engine::{Action, Edit, Input};
use thetaloop_signal::rng::Rng;

pub const CALIBRATION_S: f64 = 8.0;
const PHASE: &str = "{ signal = 'theta', phase_deg = '$target' }";
const LOW_ALPHA: &str = "{ signal = 'alpha', power = 'low', percentile = 60 }";

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.below(choices.len())]
}

fn wait(rng: &mut Rng, control: &str) -> String {
    let both = format!("[{PHASE}, {LOW_ALPHA}]");
    let conditions = pick(rng, &[PHASE, PHASE, PHASE, LOW_ALPHA, &both]);
    let patience = if conditions == LOW_ALPHA {
        ""
    } else {
        pick(rng, &["patience = 0,", ""])
    };
    let timeout_s = pick(rng, &[0.1, 0.5, 1.5]);
    let on_timeout = pick(rng, &["show", "skip", "requeue"]);
    format!(
        "{{ wait_for = {conditions}, {patience} {control} timeout_s = {timeout_s}, \
         on_timeout = '{on_timeout}' }}"
    )
}

fn step(rng: &mut Rng) -> String {
    let show = pick(
        rng,
        &["", "show = 'fixation',", "show = { shape = 'square' },"],
    );
    let play = pick(
        rng,
        &[
            "",
            "play = 'click',",
            "play = { sound = 'tone', lag_ms = -60 },",
        ],
    );
    let respond = pick(
        rng,
        &["", "", "respond = { keys = ['f', 'j'], correct = 'f' },"],
    );
    let duration_s = pick(rng, &[0.005, 0.01, 0.05, 0.3, 0.8]);
    format!("{{ {show} {play} {respond} marker = 1, duration_s = {duration_s} }}")
}

fn part(rng: &mut Rng, number: usize) -> String {
    let is_yoked = rng.below(4) == 0;
    let mut steps = Vec::new();
    if rng.below(3) == 0 {
        steps.push(step(rng));
    }
    let control = if is_yoked {
        "control = '$control',"
    } else {
        ""
    };
    steps.push(wait(rng, control));
    steps.push(step(rng));
    if rng.below(3) == 0 {
        steps.push(wait(rng, ""));
        steps.push(step(rng));
    }

    let first_deg = 45 * rng.below(4);
    let mut lines = vec![
        format!("[[parts]]\nname = 'p{number}'"),
        format!("repeat = {}", 1 + rng.below(2)),
        format!("steps = [{}]", steps.join(", ")),
        format!("vary.target = [{first_deg}, {}]", first_deg + 180),
        pick(rng, &["", "", "sham_fraction = 0.2"]).into(),
    ];
    if is_yoked {
        lines.push("vary.control = ['none', 'yoked']".into());
    }
    if rng.below(2) == 0 {
        lines.push(format!(
            "trials = 40\nmax_duration_s = {:.2}",
            rng.between(0.5, 4.0)
        ));
    } else {
        lines.push("trials = 4".into());
    }
    lines.join("\n")
}

fn head(rng: &mut Rng) -> String {
    format!(
        "calibration_s = {CALIBRATION_S}
        refit_s = {}
        signals.theta = {{ channels = 'Fz', band_hz = [4, 7] }}
        signals.alpha = {{ channels = 'Pz', band_hz = [8, 12] }}\n",
        pick(rng, &[0, 10])
    )
}

/// A protocol, without its first two lines.
pub fn protocol(rng: &mut Rng) -> String {
    let mut text = head(rng);
    for number in 0..2 + rng.below(2) {
        text += &part(rng, number);
        text += "\n";
    }
    text
}

fn train(rng: &mut Rng) -> String {
    let pulse = pick(
        rng,
        &[
            "play = 'click'",
            "show = { shape = 'square' }",
            "marker = 3",
        ],
    );
    let more = pick(
        rng,
        &[
            "",
            "",
            "every = 2,",
            "control = '$control',",
            "control = 'sham',",
            "duration_s = 0.6,",
        ],
    );
    format!("train = {{ wait_for = {PHASE}, {more} {pulse} }},")
}

/// A question that is named `q`, and steps that depend on its answer.
fn question_and_sequel(rng: &mut Rng) -> String {
    let (show, respond) = pick(
        rng,
        &[
            ("'fixation'", "keys = ['f', 'j'], correct = 'f'"),
            ("'fixation'", "by = 'typing', correct = ['a', 'aa', 'aaa']"),
            (
                "'fixation'",
                "by = 'typing', several = true, correct = ['a', 'b']",
            ),
            ("'fixation'", "by = 'slider', correct = 50, tolerance = 25"),
            ("'fixation'", "by = 'wheel', correct = 0, tolerance = 90"),
            (
                "'fixation'",
                "by = 'click', correct = [0, 0], tolerance = 5",
            ),
            (
                "[{ shape = 'frame', x_deg = -3, means = 'l' }, { shape = 'frame', x_deg = 3, means = 'r' }]",
                "by = 'click', correct = 'l'",
            ),
        ],
    );
    let train = if rng.below(2) == 0 {
        train(rng)
    } else {
        String::new()
    };
    let wait = if rng.below(3) == 0 {
        wait(rng, "") + ","
    } else {
        String::new()
    };
    let deadline_s = pick(rng, &[0.3, 1.0, 2.0]);
    format!(
        "{wait} {{ name = 'q', show = {show}, {train} duration_s = {deadline_s}, respond = {{ {respond} }} }}, \
         {{ name = 'right', when = {{ q = 'correct' }}, play = 'click', duration_s = 0.1 }}, \
         {{ name = 'not right', unless = {{ q = 'correct' }}, show = 'fixation', duration_s = 0.05 }}"
    )
}

/// A protocol with trains, each kind of answer, and steps and passes that depend on answers.
pub fn protocol_with_flow(rng: &mut Rng) -> String {
    let mut text = head(rng);
    for number in 0..2 {
        let criterion = pick(rng, &["", "repeat = 3\nuntil_correct = 0.5"]);
        text += &format!(
            "[[parts]]\nname = 'p{number}'\ntrials = 4\nvary.target = [0, 180]\nvary.control = ['none', 'yoked']\n{criterion}\nsteps = [{}]\n",
            question_and_sequel(rng)
        );
    }
    text
}

/// What a restless participant does in a frame, in a plan that takes more than keys.
pub fn input(plan: &Plan, now_s: f64, rng: &mut Rng) -> Option<Input> {
    let takes_input = plan.response_rules().any(|rule| rule.form.is_some());
    if !takes_input || rng.below(4) != 0 {
        return None;
    }
    let point_deg = [rng.between(-7.0, 7.0), rng.between(-6.0, 6.0)];
    let actions = [
        Action::Edit(Edit::Insert('a')),
        Action::Edit(Edit::Insert('Á')),
        Action::Edit(Edit::Insert('b')),
        Action::Edit(Edit::Backspace),
        Action::Edit(Edit::Left),
        Action::Confirm,
        Action::Point(point_deg),
        Action::Click(point_deg),
    ];
    Some(Input {
        action: pick(rng, &actions),
        time_s: now_s - rng.between(0.0, 0.04),
    })
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mishap {
    Lost,
    NotANumber,
    Flat,
    StampedLate,
    StampedEarly,
    TimesInDoubt,
    Paused,
}

/// Mishaps one after another, from the end of calibration on.
pub fn mishaps(rng: &mut Rng) -> Vec<(Mishap, Range<f64>)> {
    use Mishap::*;
    let mut mishaps = Vec::new();
    let mut time_s = CALIBRATION_S + 1.0;
    for _ in 0..rng.below(5) {
        let mishap = pick(
            rng,
            &[
                Lost,
                NotANumber,
                Flat,
                StampedLate,
                StampedEarly,
                TimesInDoubt,
                Paused,
                Paused,
            ],
        );
        let start_s = time_s + rng.between(0.0, 5.0);
        time_s = start_s + rng.between(0.0, 3.0);
        mishaps.push((mishap, start_s..time_s));
    }
    mishaps
}

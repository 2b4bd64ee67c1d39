//! How the simulated participant gives an answer that they have settled on.

use thetaloop_engine::plan::{DISCARD, Form, Key, Pickable, ResponseRule, Scale, Step};
use thetaloop_engine::{Action, Call, Edit, Input, KeyPress};
use thetaloop_signal::rng::Rng;

const KEYSTROKE_S: f64 = 0.15;
/// From the first move on a scale to the click.
const ADJUSTING_S: f64 = 0.5;
/// The share of typed words that have a slip, which is then mended.
const SLIP_SHARE: f64 = 0.2;
/// What is typed for a word that is not remembered.
const INTRUSIONS: [&str; 4] = ["thing", "place", "unsure", "other"];

/// A call on the engine, and when it is made.
pub type Timed = (f64, Call);

fn input(action: Action, time_s: f64) -> Timed {
    (time_s, Call::Input(Input { action, time_s }))
}

/// The keystrokes of a word and its Enter, from `start_s` on. They are all in lower case.
pub fn type_word(word: &str, start_s: f64, rng: &mut Rng) -> Vec<Timed> {
    let mut actions = Vec::new();
    if !word.is_empty() && rng.fraction() < SLIP_SHARE {
        actions.extend([Edit::Insert('x'), Edit::Backspace].map(Action::Edit));
    }
    for character in word.to_lowercase().chars() {
        actions.push(Action::Edit(Edit::Insert(character)));
    }
    actions.push(Action::Confirm);
    let times_s = (0..).map(|index| start_s + f64::from(index) * KEYSTROKE_S);
    actions
        .into_iter()
        .zip(times_s)
        .map(|(action, time_s)| input(action, time_s))
        .collect()
}

pub fn intrusion(rng: &mut Rng) -> &'static str {
    INTRUSIONS[rng.below(INTRUSIONS.len())]
}

/// One answer, right or wrong as asked, that is begun at `time_s`. A voice takes no hands.
pub fn answer(
    step: &Step,
    rule: &ResponseRule,
    is_right: bool,
    time_s: f64,
    rng: &mut Rng,
) -> Vec<Timed> {
    let click = |point_deg| vec![input(Action::Click(point_deg), time_s)];
    match &rule.form {
        None => {
            let key = draw_key(rule, is_right, rng);
            vec![(time_s, Call::Key(KeyPress { key, time_s }))]
        }
        Some(Form::Typing { accepted, .. }) => {
            let word = match accepted.first() {
                Some(accepted) if is_right => &accepted.text,
                _ => intrusion(rng),
            };
            type_word(word, time_s, rng)
        }
        Some(Form::Speech { .. }) => Vec::new(),
        Some(Form::Pick(pickables)) => {
            let Pickable { element, .. } = pickables[draw_choice(rule, is_right, rng)];
            click(step.show[element].point_at([0.0; 2]))
        }
        Some(Form::Place {
            goal_deg,
            tolerance_deg,
        }) => click(match goal_deg {
            Some(goal_deg) if is_right => {
                goal_deg.map(|deg| deg + tolerance_deg / 4.0 * rng.normal())
            }
            _ => [rng.between(-6.0, 6.0), rng.between(-6.0, 6.0)],
        }),
        Some(Form::Scale(scale)) => {
            let element = &step.show[scale.element];
            let point_deg =
                element.point_at(scale.offset_of(element, draw_value(scale, is_right, rng)));
            vec![
                input(Action::Point(point_deg), time_s),
                input(Action::Click(point_deg), time_s + ADJUSTING_S),
            ]
        }
    }
}

/// What is remembered is near the right value, and what is not is a guess: the mixture of Zhang and
/// Luck (2008).
fn draw_value(scale: &Scale, is_right: bool, rng: &mut Rng) -> f64 {
    let [min, max] = scale.range;
    scale.round(match scale.goal {
        Some(goal) if is_right => goal + scale.tolerance / 3.0 * rng.normal(),
        _ => rng.between(min, max),
    })
}

fn draw_key(rule: &ResponseRule, is_right: bool, rng: &mut Rng) -> Key {
    rule.choices[draw_choice(rule, is_right, rng)].0
}

/// A choice that is right or wrong as asked, and does not discard the trial; or else any.
fn draw_choice(rule: &ResponseRule, is_right: bool, rng: &mut Rng) -> usize {
    let mut choices = Vec::new();
    for (choice, meaning) in rule.meanings().enumerate() {
        let fits = rule
            .judge(choice)
            .is_none_or(|is_correct| is_correct == is_right);
        if fits && meaning != DISCARD {
            choices.push(choice);
        }
    }
    if choices.is_empty() {
        choices.extend(0..rule.meanings().count());
    }
    choices[rng.below(choices.len())]
}

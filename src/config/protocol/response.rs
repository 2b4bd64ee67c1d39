//! Reads a step's `respond`.

use thetaloop_engine::plan::{
    ANSWER, Accepted, Element, Figure, Form, Key, Pickable, Plan, ResponseRule, Scale,
};
use thetaloop_engine::{MAX_TYPED_BYTES, is_same_word};
use thetaloop_formats::tsv;
use thetaloop_signal::error::{Result, suggest};
use thetaloop_signal::rng::Rng;

use crate::config::key::read_key;
use crate::config::tree::{Fields, Node};

const COMMON_KEYS: [&str; 3] = ["by", "correct", "ends_step"];
/// The keys that only some ways of answering have.
const OWN_KEYS: [&str; 6] = ["keys", "several", "tolerance", "range", "step", "labels"];
/// Where what is typed, and a slider, go if the step does not place them.
const ANSWER_Y_DEG: f64 = -4.0;
pub const SLIDER_DEG: f64 = 14.0;
pub const WHEEL_DEG: f64 = 12.0;
const LABEL_DEG: f64 = 0.6;

/// How an answer is given.
#[derive(Clone, Copy, PartialEq)]
enum Means {
    Keys,
    Typing,
    Speech,
    Click,
    Slider,
    Wheel,
}

const MEANS: [(&str, Means); 6] = [
    ("keys", Means::Keys),
    ("typing", Means::Typing),
    ("speech", Means::Speech),
    ("click", Means::Click),
    ("slider", Means::Slider),
    ("wheel", Means::Wheel),
];

impl Means {
    fn own_keys(self) -> &'static [&'static str] {
        match self {
            Self::Keys => &["keys"],
            Self::Typing | Self::Speech => &["several"],
            Self::Click => &["tolerance"],
            Self::Slider => &["tolerance", "range", "step", "labels"],
            Self::Wheel => &["tolerance"],
        }
    }
}

/// What a step shows, to which a way of answering may add.
pub struct Display {
    pub elements: Vec<Element>,
    /// The elements that have `means`.
    pub pickables: Vec<Pickable>,
}

impl Display {
    /// The index of the first element that passes `test`. If there is none, `default` is added.
    fn find_or_add(&mut self, test: impl Fn(&Figure) -> bool, default: Element) -> usize {
        let found = self
            .elements
            .iter()
            .position(|element| test(&element.figure));
        found.unwrap_or_else(|| {
            self.elements.push(default);
            self.elements.len() - 1
        })
    }

    /// Fails if something is shown that only another way of answering would use.
    pub fn check_unused(&self, step: Fields<'_>, rule: Option<&ResponseRule>) -> Result<()> {
        let is_picked_from = matches!(
            rule.and_then(|rule| rule.form.as_ref()),
            Some(Form::Pick(_))
        );
        if !self.pickables.is_empty() && !is_picked_from {
            return Err(step.table.error(
                "an element has `means`, and the step takes no click",
                "add respond = { by = \"click\" }",
            ));
        }
        Ok(())
    }
}

/// `plan` has the trials so far.
pub fn read_response(
    node: &Node,
    display: &mut Display,
    plan: &Plan,
    rng: &mut Rng,
) -> Result<ResponseRule> {
    let fields = node.fields(&[&COMMON_KEYS[..], &OWN_KEYS].concat())?;
    let means = fields
        .optional("by", |node| node.word(&MEANS))?
        .unwrap_or(Means::Keys);
    let mut foreign_keys = OWN_KEYS.to_vec();
    foreign_keys.retain(|key| !means.own_keys().contains(key));
    fields.refuse(
        &foreign_keys,
        "does not go with this way of answering",
        "take it out, or change `by`",
    )?;

    // An empty answer leaves a trial unscored.
    let correct = fields.non_blank("correct");
    let mut rule = ResponseRule {
        choices: Vec::new(),
        correct: correct.map(Node::cell),
        ends_step: fields.flag_or("ends_step", means != Means::Speech)?,
        form: None,
    };
    let several = fields.flag_or("several", false)?;
    match means {
        Means::Keys => rule.choices = read_choices(fields)?,
        Means::Typing => {
            let accepted = match correct {
                Some(correct) => read_accepted(correct, several, plan)?,
                None => Vec::new(),
            };
            if correct.is_some() {
                rule.correct = Some(tsv::list(accepted.iter().map(|accepted| &accepted.text)));
            }
            let has_answer =
                |figure: &Figure| matches!(figure, Figure::Text(text) if text.contains(ANSWER));
            display.find_or_add(
                has_answer,
                placed(Figure::Text(ANSWER.into()), ANSWER_Y_DEG, 1.0),
            );
            rule.form = Some(Form::Typing { accepted, several });
        }
        Means::Speech => {
            let cure = "take it out, and score the recordings afterwards";
            fields.refuse(&["correct"], "cannot be judged from speech", cure)?;
            rule.form = Some(Form::Speech { several });
        }
        Means::Click => rule.form = Some(read_click(fields, correct, display)?),
        Means::Slider => rule.form = Some(Form::Scale(read_slider(fields, correct, display)?)),
        Means::Wheel => rule.form = Some(Form::Scale(read_wheel(fields, correct, display, rng)?)),
    }
    if let Some(correct) = correct
        && rule.meaning(0).is_some()
    {
        let choice = correct.position_among(rule.meanings())?;
        rule.correct = rule.meaning(choice).map(String::from);
    }
    Ok(rule)
}

fn placed(figure: Figure, y_deg: f64, size_deg: f64) -> Element {
    Element {
        figure,
        y_deg,
        size_deg,
        ..Element::FIXATION
    }
}

fn read_choices(fields: Fields<'_>) -> Result<Vec<(Key, String)>> {
    let keys = fields.need("keys", r#"{ f = "old", j = "new" }"#)?;
    let mut choices = Vec::new();
    if keys.is_table() {
        for entry in keys.entries()? {
            choices.push((read_key(&entry.key, &entry.key_place)?, entry.text()?));
        }
    } else {
        for item in keys.items() {
            choices.push((read_key(&item.text()?, &item.place)?, item.text()?));
        }
    }
    if choices.is_empty() {
        return Err(keys.expected("at least one key"));
    }
    Ok(choices)
}

/// The texts that are right: those written, or the values of a column in an earlier part.
fn read_accepted(correct: &Node, several: bool, plan: &Plan) -> Result<Vec<Accepted>> {
    let mut written = Vec::new();
    if correct.is_table() {
        written = studied_values(correct, plan)?;
    } else {
        for item in correct.some_items()? {
            // A cell of a table can hold no list, so `|` parts the texts in one.
            for text in item.text()?.split('|') {
                written.push(Accepted {
                    text: text.trim().into(),
                    studied_in: None,
                });
            }
        }
    }
    written.retain(|accepted| !accepted.text.is_empty());
    let mut all: Vec<Accepted> = Vec::new();
    for accepted in written {
        if accepted.text.len() >= MAX_TYPED_BYTES {
            return Err(correct.expected(&format!("texts of under {MAX_TYPED_BYTES} bytes")));
        }
        // A word that was studied twice is still one word to recall.
        if several {
            all.retain(|earlier| !is_same_word(&earlier.text, &accepted.text));
        }
        all.push(accepted);
    }
    if all.is_empty() {
        return Err(correct.expected("at least one text that is not blank"));
    }
    Ok(all)
}

/// A column's values in the latest block of a part.
fn studied_values(node: &Node, plan: &Plan) -> Result<Vec<Accepted>> {
    let fields = node.fields(&["part", "column"])?;
    let part = fields.need("part", "\"study\"")?;
    let part = part.position_among(plan.parts.iter().map(String::as_str))?;
    let name = fields.need("column", "\"word\"")?;
    let column = name.position_among(plan.columns.iter().map(String::as_str))?;
    let block = plan
        .blocks
        .iter()
        .rposition(|block| block.part.index() == part);
    let mut values = Vec::new();
    let mut columns = Vec::new();
    for id in plan.trial_ids() {
        let trial = &plan.trials[id];
        if Some(trial.block.index()) != block || trial.sham {
            continue;
        }
        for (index, cell) in &trial.cells {
            columns.push(plan.columns[*index].as_str());
            if *index == column {
                values.push(Accepted {
                    text: cell.clone(),
                    studied_in: Some(id),
                });
            }
        }
    }
    if values.is_empty() {
        columns.sort_unstable();
        columns.dedup();
        let name_text = name.text()?;
        let cause = format!("that part's trials have no column `{name_text}`");
        return Err(name.error(cause, suggest(&name_text, columns)));
    }
    Ok(values)
}

fn read_click(fields: Fields<'_>, correct: Option<&Node>, display: &Display) -> Result<Form> {
    if !display.pickables.is_empty() {
        let reason = "applies to a click on a place, and not on an element";
        fields.refuse(&["tolerance"], reason, "take it out")?;
        return Ok(Form::Pick(display.pickables.clone()));
    }
    let mut goal_deg = None;
    if let Some(correct) = correct {
        let example = "[3, -2], or give each element that can be picked a `means`";
        let [x, y] = correct.pair(example)?;
        goal_deg = Some([x.number(-80.0..=80.0)?, y.number(-80.0..=80.0)?]);
    }
    Ok(Form::Place {
        goal_deg,
        tolerance_deg: fields.number_or("tolerance", 2.0, 0.0..=160.0)?,
    })
}

fn read_slider(fields: Fields<'_>, correct: Option<&Node>, display: &mut Display) -> Result<Scale> {
    const LIMITS: std::ops::RangeInclusive<f64> = -1e6..=1e6;
    let mut range = [0.0, 100.0];
    if let Some(node) = fields.get("range") {
        let [min, max] = node.pair("[0, 100]")?;
        range = [min.number(LIMITS)?, max.number(LIMITS)?];
        if range[1] - range[0] < 1e-3 {
            return Err(node.expected("the lowest value, and then a higher one"));
        }
    }
    let [min, max] = range;
    let span = max - min;
    let default = placed(Figure::Slider, ANSWER_Y_DEG, SLIDER_DEG);
    let element = display.find_or_add(|figure| *figure == Figure::Slider, default);

    if let Some(labels) = fields.get("labels") {
        let texts = labels.texts()?;
        if texts.len() < 2 {
            return Err(labels.expected("a label for each end, and any that go between them"));
        }
        let bar = display.elements[element].clone();
        for (index, text) in texts.iter().enumerate() {
            let share = index as f64 / (texts.len() - 1) as f64;
            let [x_deg, y_deg] = bar.point_at([share - 0.5, 0.0]);
            let label = placed(
                Figure::Text(text.clone()),
                y_deg - 2.0 * LABEL_DEG,
                LABEL_DEG,
            );
            display.elements.push(Element { x_deg, ..label });
        }
    }
    Ok(Scale {
        element,
        is_circular: false,
        range,
        step: fields.number_or("step", span / 100.0, 1e-5..=span)?,
        goal: correct.map(|node| node.number(min..=max)).transpose()?,
        tolerance: fields.number_or("tolerance", span / 10.0, 0.0..=span)?,
    })
}

fn read_wheel(
    fields: Fields<'_>,
    correct: Option<&Node>,
    display: &mut Display,
    rng: &mut Rng,
) -> Result<Scale> {
    // Turned anew for each question, so that a place cannot be remembered for a colour.
    let wheel = Figure::Wheel {
        turn_deg: rng.below(360) as u16,
    };
    let is_wheel = |figure: &Figure| matches!(figure, Figure::Wheel { .. });
    let element = display.find_or_add(is_wheel, placed(wheel.clone(), 0.0, WHEEL_DEG));
    display.elements[element].figure = wheel;
    Ok(Scale {
        element,
        is_circular: true,
        range: [0.0, 360.0],
        step: 1.0,
        goal: correct
            .map(|node| node.number(-360.0..=360.0))
            .transpose()?,
        tolerance: fields.number_or("tolerance", 30.0, 0.0..=180.0)?,
    })
}

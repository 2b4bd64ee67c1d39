//! Makes answers of what the participant does, so that the log and the scores agree. Each key,
//! click or voice belongs to the step whose light was on at its time.

use super::active_step::{ActiveStep, Stage};
use super::{Engine, MAX_ACTIVE_STEPS};
use crate::plan::{Form, Pickable, ResponseRule, Scale, Step, StepId};
use crate::typing::{Line, is_same_word};
use crate::{Action, Call, Input, KeyPress, Output, Response, Shown, Text, Value};

/// A key is stamped on another thread or another computer, and may arrive this long after its time.
const KEY_TRANSIT_S: f64 = 0.05;
/// A voice is told from a noise only once it has lasted, and a microphone's buffers are long.
const VOICE_TRANSIT_S: f64 = 0.3;
/// A press of an arrow key moves a scale's marker by one step, or by this share if that is more.
const SHARE_PER_PRESS: f64 = 0.025;

/// An answer that is being given.
#[derive(Clone, Copy, Default)]
pub(super) struct Draft {
    line: Line,
    /// Where a scale's marker is, once it has been moved.
    value: Option<f64>,
    /// The times of the first and the last input that went into it.
    first_s: Option<f64>,
    last_s: f64,
    /// Whether the step takes no more.
    pub is_closed: bool,
}

impl Draft {
    fn touch(&mut self, time_s: f64) {
        self.first_s.get_or_insert(time_s);
        self.last_s = time_s;
    }
}

impl ActiveStep {
    /// For how long after its end an answer to it could still arrive.
    pub fn answer_transit_s(&self, step: &Step) -> f64 {
        match &step.response {
            _ if self.draft.is_closed || !self.record.was_shown() => 0.0,
            Some(rule) if rule.is_spoken() => VOICE_TRANSIT_S,
            Some(_) => KEY_TRANSIT_S,
            None => 0.0,
        }
    }
}

impl Engine {
    /// Whether the step that was lit at the time of the press lists its key.
    pub fn asks_for(&self, press: KeyPress) -> bool {
        let Some(position) = self.position_lit_at(press.time_s) else {
            return false;
        };
        let id = self.active_steps[position].record.step;
        let rule = self.plan.steps[id].response.as_ref();
        rule.is_some_and(|rule| rule.choice_for(press.key).is_some())
    }

    pub fn handle_key(&mut self, press: KeyPress) {
        self.calls.push(Call::Key(press));
        let Some(position) = self.position_lit_at(press.time_s) else {
            return;
        };
        let lit = &mut self.active_steps[position];
        let id = lit.record.step;
        let Some(rule) = &self.plan.steps[id].response else {
            return;
        };
        let Some(choice) = rule.choice_for(press.key) else {
            // A box that chatters must not fill the queue, which would have to grow.
            if rule.form.is_none() && self.outputs.len() < self.outputs.capacity() / 2 {
                self.outputs.push_back(Output::WrongKey { step: id, press });
            }
            return;
        };
        if lit.draft.is_closed {
            return;
        }
        let value = match rule.scale() {
            Some(scale) => move_marker(scale, &mut lit.draft, choice, press.time_s),
            None => Some(Value::Choice(choice)),
        };
        if let Some(value) = value {
            self.give(position, Response::new(value, press.time_s));
        }
    }

    /// An input that no step asks for is not noted, so nothing typed between questions is kept.
    pub fn handle_input(&mut self, input: Input) {
        let Input { action, time_s } = input;
        let Some(position) = self.position_lit_at(time_s) else {
            return;
        };
        let lit = &mut self.active_steps[position];
        let step = &self.plan.steps[lit.record.step];
        let Some(form) = step.response.as_ref().and_then(|rule| rule.form.as_ref()) else {
            return;
        };
        let draft = &mut lit.draft;
        if draft.is_closed {
            return;
        }
        let value = match (form, action) {
            (Form::Typing { .. }, Action::Edit(edit)) => {
                draft.line.apply(edit);
                if !draft.line.text().is_empty() {
                    draft.touch(time_s);
                }
                None
            }
            (Form::Typing { .. }, Action::Confirm) => Some(Value::Typed {
                text: draft.line.text(),
                is_confirmed: true,
            }),
            (Form::Speech { .. }, Action::Voice) => Some(Value::Voice),
            (Form::Place { .. }, Action::Click(_)) => Some(Value::Place),
            (Form::Pick(pickables), Action::Click(point_deg)) => {
                pick(step, pickables, point_deg).map(Value::Choice)
            }
            (Form::Scale(scale), Action::Point(point_deg) | Action::Click(point_deg)) => {
                let value = scale.value_at(&step.show[scale.element], point_deg);
                if value.is_some() {
                    draft.value = value;
                    draft.touch(time_s);
                }
                let is_click = matches!(action, Action::Click(_));
                if is_click {
                    value.map(Value::Number)
                } else {
                    None
                }
            }
            _ => return,
        };
        self.calls.push(Call::Input(input));
        if let Some(value) = value {
            let mut response = Response::new(value, time_s);
            if let Action::Click(point_deg) = action {
                response.click_deg = Some(point_deg);
            }
            self.give(position, response);
        }
    }

    /// Takes what was typed, and not yet confirmed, as the answer of a step whose time is up.
    pub(super) fn keep_unconfirmed_text(&mut self, position: usize) {
        let draft = self.active_steps[position].draft;
        let text = draft.line.text();
        if !draft.is_closed && !text.is_empty() {
            let is_confirmed = false;
            let value = Value::Typed { text, is_confirmed };
            self.give(position, Response::new(value, draft.last_s));
            self.active_steps[position].draft.is_closed = true;
        }
    }

    /// Scores a response, and ends its step if it should.
    fn give(&mut self, position: usize, mut response: Response) {
        let lit = &mut self.active_steps[position];
        let id = lit.record.step;
        let Some(rule) = &self.plan.steps[id].response else {
            return;
        };
        let is_blank = matches!(response.value, Value::Typed { text, .. } if text.is_empty());
        // Of several answers, an empty line says that there are no more.
        let is_end_of_list = is_blank && rule.takes_several();
        if is_end_of_list && !rule.ends_step {
            return;
        }
        if !is_end_of_list {
            if lit.record.response.is_none() {
                self.recalled.fill(false);
            }
            response.start_s = lit.draft.first_s;
            response.is_correct = judge(rule, &response, &mut self.recalled);
            lit.record.correct += u32::from(response.is_correct == Some(true));
            lit.record.response.get_or_insert(response);
            if lit.is_over() {
                self.scores.amend(&self.plan, id, lit.answer());
            }
            if self.trial_answers.len() == MAX_ACTIVE_STEPS {
                self.trial_answers.pop_front();
            }
            self.trial_answers
                .push_back((id, lit.record.pass, response.value));
        }
        if rule.takes_several() && !is_end_of_list {
            lit.draft = Draft::default();
            if self.answers.len() < MAX_ACTIVE_STEPS {
                self.answers.push_back(Shown {
                    response: Some(response),
                    ..lit.record
                });
            }
            return;
        }
        lit.draft.is_closed = true;
        let is_unconfirmed = matches!(
            response.value,
            Value::Typed {
                is_confirmed: false,
                ..
            }
        );
        if rule.ends_step && !is_unconfirmed {
            self.end_early(position, response.time_s);
        }
    }

    fn end_early(&mut self, position: usize, time_s: f64) {
        let lit = &mut self.active_steps[position];
        let mut end_s = time_s;
        if let Some(train) = &lit.train
            && let Some(frame) = self.last_frame
        {
            // A pulse that is on its way still needs a frame.
            end_s = end_s.max(train.last_s + frame.period_s);
        }
        if end_s >= lit.end_s {
            return;
        }
        // The next step is brought forward, unless it has its onset already.
        if self.next_due_s == lit.end_s {
            self.next_due_s = end_s;
        }
        lit.end_s = end_s;
        let step = lit.record.step;
        if self.plan.steps[step].sound.is_some() {
            self.outputs.push_back(Output::FadeOut { step });
        }
    }

    fn position_lit_at(&self, time_s: f64) -> Option<usize> {
        self.active_steps
            .iter()
            .position(|active| active.was_lit_at(time_s))
    }

    /// What stands for `{answer}` in the step that is on screen.
    pub fn answer_text(&self) -> Option<Text> {
        let mut steps = self.active_steps.iter();
        let lit = steps.find(|active| active.stage == Stage::OnScreen)?;
        if lit.record.answer_shown.is_some() {
            return lit.record.answer_shown;
        }
        let rule = self.plan.steps[lit.record.step].response.as_ref()?;
        match (&rule.form, lit.draft.value) {
            (Some(Form::Typing { .. }), _) if lit.draft.is_closed => Some(lit.draft.line.text()),
            (Some(Form::Typing { .. }), _) => Some(lit.draft.line.with_caret()),
            (Some(Form::Scale(_)), Some(value)) => Some(Value::Number(value).text(rule)),
            (Some(Form::Scale(_)), None) => Some(Text::new()),
            _ => None,
        }
    }

    /// The last answer that a question got in this pass through its trial.
    fn answer_in_trial(&self, question: StepId, pass: usize) -> Option<&Value> {
        let mut answers = self.trial_answers.iter();
        let (.., value) = answers.rfind(|answer| answer.0 == question && answer.1 == pass)?;
        Some(value)
    }

    /// Notes the earlier answer that a step is about to show.
    pub(super) fn recall_answer_to_show(&mut self, position: usize) {
        let record = &self.active_steps[position].record;
        let Some(question) = self.plan.steps[record.step].answer_of else {
            return;
        };
        let mut text = Text::new();
        if let Some(value) = self.answer_in_trial(question, record.pass)
            && let Some(rule) = &self.plan.steps[question].response
        {
            text = value.text(rule);
        }
        self.active_steps[position].record.answer_shown = Some(text);
    }

    pub(super) fn scale_value_shown(&self, active: &ActiveStep) -> Option<f64> {
        let record = &active.record;
        if let Some(question) = self.plan.steps[record.step].answer_of
            && let Some(&Value::Number(value)) = self.answer_in_trial(question, record.pass)
        {
            return Some(value);
        }
        active.draft.value
    }
}

/// The element under a click. Where two overlap, it is the one whose centre is nearer.
fn pick(step: &Step, pickables: &[Pickable], point_deg: [f64; 2]) -> Option<usize> {
    let mut picked = None;
    let mut nearest = f64::INFINITY;
    for (choice, pickable) in pickables.iter().enumerate() {
        if let Some(distance) = step.show[pickable.element].distance_if_hit(point_deg)
            && distance < nearest
        {
            picked = Some(choice);
            nearest = distance;
        }
    }
    picked
}

/// Acts on one of the scale's keys, by its index. Gives the value if the key confirms one.
fn move_marker(scale: &Scale, draft: &mut Draft, key: usize, time_s: f64) -> Option<Value> {
    let direction = match key {
        0 => -1.0,
        1 => 1.0,
        _ => return draft.value.map(Value::Number),
    };
    let [min, max] = scale.range;
    let stride = scale.step.max(SHARE_PER_PRESS * (max - min));
    let value = match draft.value {
        Some(value) => value + direction * stride,
        None => f64::midpoint(min, max),
    };
    draft.value = Some(scale.round(value));
    draft.touch(time_s);
    None
}

/// Whether a response is right. `recalled` says which accepted texts have been typed already, since
/// each counts once.
fn judge(rule: &ResponseRule, response: &Response, recalled: &mut [bool]) -> Option<bool> {
    rule.correct.as_ref()?;
    match (&rule.form, &response.value) {
        (_, &Value::Choice(choice)) => rule.judge(choice),
        (Some(Form::Typing { accepted, .. }), Value::Typed { text, .. }) => {
            for (accepted, was_recalled) in accepted.iter().zip(recalled) {
                if !*was_recalled && is_same_word(text, &accepted.text) {
                    *was_recalled = true;
                    return Some(true);
                }
            }
            Some(false)
        }
        (Some(Form::Place { tolerance_deg, .. }), _) => {
            Some(response.error(rule)? <= *tolerance_deg)
        }
        (Some(Form::Scale(scale)), _) => Some(response.error(rule)?.abs() <= scale.tolerance),
        _ => None,
    }
}

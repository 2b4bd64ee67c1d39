//! What the participant does, and the answer that it comes to. Nothing here allocates.

use std::fmt::Write;

use arrayvec::ArrayString;

use crate::plan::{Form, Key, ResponseRule};

/// The longest typed answer, in bytes of UTF-8.
pub const MAX_TYPED_BYTES: usize = 250;

/// A text that can be copied without allocating.
pub type Text = ArrayString<MAX_TYPED_BYTES>;

/// A key, and when it was pressed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct KeyPress {
    pub key: Key,
    pub time_s: f64,
}

/// Something that the participant did, other than press one of a protocol's keys.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Input {
    pub action: Action,
    pub time_s: f64,
}

/// Places are in degrees to the right of the screen's centre, and above it.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Edit(Edit),
    /// Enter, which confirms what was typed.
    Confirm,
    Point([f64; 2]),
    Click([f64; 2]),
    /// A voice began.
    Voice,
}

/// A change to the text that is being typed, at its caret.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    Insert(char),
    Backspace,
    Delete,
    Left,
    Right,
    Home,
    End,
}

/// An answer that was given.
#[derive(Debug, Clone, Copy)]
pub struct Response {
    pub value: Value,
    pub time_s: f64,
    /// When the first key was typed, or the scale's marker first moved.
    pub start_s: Option<f64>,
    /// Where the click was, if it was one.
    pub click_deg: Option<[f64; 2]>,
    /// `None` if it is not scored.
    pub is_correct: Option<bool>,
}

/// What an answer says.
#[derive(Debug, Clone, Copy, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "a box would allocate")]
pub enum Value {
    /// A choice among the step's keys, or its elements.
    Choice(usize),
    /// It is not confirmed if the step's time ran out first.
    Typed {
        text: Text,
        is_confirmed: bool,
    },
    /// A value of a scale.
    Number(f64),
    /// The place is that of the click.
    Place,
    Voice,
}

impl Response {
    pub(crate) fn new(value: Value, time_s: f64) -> Self {
        Self {
            value,
            time_s,
            start_s: None,
            click_deg: None,
            is_correct: None,
        }
    }

    pub fn choice(&self) -> Option<usize> {
        match self.value {
            Value::Choice(choice) => Some(choice),
            _ => None,
        }
    }

    /// How far it is from the right place or value, if there is one.
    pub fn error(&self, rule: &ResponseRule) -> Option<f64> {
        match (rule.form.as_ref()?, self.value) {
            (Form::Scale(scale), Value::Number(value)) => scale.error(value),
            (Form::Place { goal_deg, .. }, _) => {
                let [goal_x, goal_y] = (*goal_deg)?;
                let [x, y] = self.click_deg?;
                Some((x - goal_x).hypot(y - goal_y))
            }
            _ => None,
        }
    }
}

impl Value {
    /// As the participant is shown it. A meaning that is too long for a [`Text`] is cut short.
    pub fn text(&self, rule: &ResponseRule) -> Text {
        let mut written = Text::new();
        match *self {
            Self::Typed { text, .. } => written = text,
            Self::Number(value) => _ = write!(written, "{value}"),
            Self::Choice(choice) => {
                for character in rule.meaning(choice).unwrap_or("").chars() {
                    if written.try_push(character).is_err() {
                        break;
                    }
                }
            }
            Self::Place | Self::Voice => {}
        }
        written
    }
}

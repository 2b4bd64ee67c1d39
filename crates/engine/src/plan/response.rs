//! The answer that a step takes, and how it is scored.

use serde::{Deserialize, Serialize};

use super::{Element, Figure, Key, TrialId};

/// A key or a click with this meaning voids its trial.
pub const DISCARD: &str = "discard";
/// The keys that move a scale's marker down and up, and that confirm it.
pub const SCALE_KEYS: [Key; 3] = [Key::Named("left"), Key::Named("right"), Key::Named("enter")];

/// What a step asks for.
#[derive(Clone, Serialize, Deserialize)]
pub struct ResponseRule {
    /// Each key, and what it means. Empty if there is a `form`.
    pub choices: Vec<(Key, String)>,
    /// The answer that is right, as the protocol writes it. `None` if it is not scored.
    pub correct: Option<String>,
    /// Whether a response ends the step at once.
    pub ends_step: bool,
    /// `None` for a choice among keys.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub form: Option<Form>,
}

/// An answer that is not a choice among keys.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Form {
    /// With `several`, each of `accepted` is to be recalled. Otherwise any one is right.
    Typing {
        accepted: Vec<Accepted>,
        several: bool,
    },
    Speech {
        several: bool,
    },
    /// A click on one of these.
    Pick(Vec<Pickable>),
    /// A click anywhere. The goal is in degrees to the right of the centre, and above it.
    Place {
        goal_deg: Option<[f64; 2]>,
        tolerance_deg: f64,
    },
    Scale(Scale),
}

/// A typed answer that is right.
#[derive(Clone, Serialize, Deserialize)]
pub struct Accepted {
    pub text: String,
    /// The trial in which it was studied, if it was taken from one.
    pub studied_in: Option<TrialId>,
}

/// An element that can be clicked on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pickable {
    /// Index into the step's `show`.
    pub element: usize,
    pub meaning: String,
}

/// A slider, or a colour wheel whose values are hues.
#[derive(Clone, Serialize, Deserialize)]
pub struct Scale {
    /// Index into the step's `show`.
    pub element: usize,
    pub is_circular: bool,
    pub range: [f64; 2],
    /// Values are this far apart.
    pub step: f64,
    pub goal: Option<f64>,
    pub tolerance: f64,
}

impl ResponseRule {
    /// What a choice among keys or among elements means.
    pub fn meaning(&self, choice: usize) -> Option<&str> {
        match &self.form {
            None => Some(&self.choices.get(choice)?.1),
            Some(Form::Pick(pickables)) => Some(&pickables.get(choice)?.meaning),
            Some(_) => None,
        }
    }

    /// The meanings of all choices, in order.
    pub fn meanings(&self) -> impl Iterator<Item = &str> {
        (0..).map_while(|choice| self.meaning(choice))
    }

    /// Whether a choice is right. `None` if the step is not scored.
    pub fn judge(&self, choice: usize) -> Option<bool> {
        Some(self.meaning(choice) == Some(self.correct.as_ref()?))
    }

    pub fn voids_trial(&self, choice: Option<usize>) -> bool {
        choice.and_then(|choice| self.meaning(choice)) == Some(DISCARD)
    }

    /// How many right answers can be given.
    pub fn points(&self) -> u32 {
        match &self.form {
            Some(Form::Typing {
                accepted,
                several: true,
            }) => accepted.len() as u32,
            _ => self.correct.is_some().into(),
        }
    }

    /// Whether it goes on taking answers after the first.
    pub fn takes_several(&self) -> bool {
        match self.form {
            Some(Form::Typing { several, .. } | Form::Speech { several }) => several,
            _ => false,
        }
    }

    pub fn is_typed(&self) -> bool {
        matches!(self.form, Some(Form::Typing { .. }))
    }

    pub fn is_spoken(&self) -> bool {
        matches!(self.form, Some(Form::Speech { .. }))
    }

    pub fn uses_pointer(&self) -> bool {
        self.form.is_some() && !self.is_typed() && !self.is_spoken()
    }

    pub fn scale(&self) -> Option<&Scale> {
        match &self.form {
            Some(Form::Scale(scale)) => Some(scale),
            _ => None,
        }
    }

    /// The keys that it takes, apart from typing.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        let scale_keys = self.scale().into_iter().flat_map(|_| SCALE_KEYS);
        self.choices.iter().map(|(key, _)| *key).chain(scale_keys)
    }

    /// The index of a key among [`Self::keys`].
    pub(crate) fn choice_for(&self, key: Key) -> Option<usize> {
        self.keys().position(|listed| listed == key)
    }
}

impl Element {
    /// From its centre to a point, to the right and up, in units of its size. The screen is flat, so
    /// distances on it are tangents of angles.
    pub fn offset_of(&self, [x_deg, y_deg]: [f64; 2]) -> [f64; 2] {
        let tangent = |angle_deg: f64| angle_deg.to_radians().tan();
        let size = 2.0 * tangent(self.size_deg / 2.0);
        [
            (tangent(x_deg) - tangent(self.x_deg)) / size,
            (tangent(y_deg) - tangent(self.y_deg)) / size,
        ]
    }

    /// The inverse of [`Self::offset_of`].
    pub fn point_at(&self, [right, up]: [f64; 2]) -> [f64; 2] {
        let size = 2.0 * (self.size_deg / 2.0).to_radians().tan();
        let angle_deg = |centre_deg: f64, offset: f64| {
            (centre_deg.to_radians().tan() + offset * size)
                .atan()
                .to_degrees()
        };
        [angle_deg(self.x_deg, right), angle_deg(self.y_deg, up)]
    }

    /// How far a point is from its centre, if the point is on it.
    pub(crate) fn distance_if_hit(&self, point_deg: [f64; 2]) -> Option<f64> {
        /// The width of a letter, and the height of a line, as shares of the font's size.
        const LETTER: [f64; 2] = [0.55, 1.3];
        let [width, height] = match &self.figure {
            Figure::Text(text) => {
                let letters = text.lines().map(|line| line.chars().count()).max();
                let width = LETTER[0] * letters.unwrap_or(0) as f64;
                [
                    width.max(LETTER[1]),
                    LETTER[1] * text.lines().count() as f64,
                ]
            }
            _ => [1.0, 1.0],
        };
        let [right, up] = self.offset_of(point_deg);
        let is_hit = right.abs() <= width / 2.0 && up.abs() <= height / 2.0;
        is_hit.then(|| right.hypot(up) * self.size_deg)
    }
}

impl Scale {
    /// The middle of a wheel's ring is this share of the wheel's size from its centre.
    pub const RING_RADIUS: f64 = 0.45;

    /// The nearest value that the scale has.
    pub fn round(&self, value: f64) -> f64 {
        let [min, max] = self.range;
        let stepped = min + ((value - min) / self.step).round() * self.step;
        // Only to keep the digits tidy.
        let tidy = (stepped * 1e6).round() / 1e6;
        if self.is_circular {
            tidy.rem_euclid(360.0)
        } else {
            tidy.clamp(min, max)
        }
    }

    /// The value that a pointer stands for. `None` if it is too far from the bar, or too near the
    /// wheel's centre, to mean one.
    pub fn value_at(&self, element: &Element, point_deg: [f64; 2]) -> Option<f64> {
        const MAX_FROM_BAR: f64 = 0.1;
        const MIN_FROM_CENTRE: f64 = 0.1;
        let [right, up] = element.offset_of(point_deg);
        if let Figure::Wheel { turn_deg } = element.figure {
            let hue_deg = up.atan2(right).to_degrees() - f64::from(turn_deg);
            return (right.hypot(up) >= MIN_FROM_CENTRE).then(|| self.round(hue_deg));
        }
        let [min, max] = self.range;
        let is_near = up.abs() <= MAX_FROM_BAR && right.abs() <= 0.5 + MAX_FROM_BAR;
        is_near.then(|| self.round(min + (right + 0.5) * (max - min)))
    }

    /// Where a value is, as [`Element::offset_of`] gives it.
    pub fn offset_of(&self, element: &Element, value: f64) -> [f64; 2] {
        if let Figure::Wheel { turn_deg } = element.figure {
            let (sine, cosine) = (value + f64::from(turn_deg)).to_radians().sin_cos();
            return [Self::RING_RADIUS * cosine, Self::RING_RADIUS * sine];
        }
        let [min, max] = self.range;
        [(value - min) / (max - min) - 0.5, 0.0]
    }

    /// From the goal to a value: on a wheel, the shorter way round.
    pub fn error(&self, value: f64) -> Option<f64> {
        let error = value - self.goal?;
        if self.is_circular {
            Some(thetaloop_signal::dsp::wrap_deg(error))
        } else {
            Some(error)
        }
    }
}

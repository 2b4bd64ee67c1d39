//! What the participant's answers decide: whether a step is taken, and whether a part is repeated.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::StepId;

/// A step's `when` or `unless`, as far as it rests on answers.
#[derive(Clone, Serialize, Deserialize)]
pub struct Condition {
    /// It holds if all of these pass.
    pub tests: Vec<AnswerTest>,
    /// Whether the step is taken when it holds, or when it does not.
    pub must_hold: bool,
}

/// Passes if a step's answer was any of `outcomes`.
#[derive(Clone, Serialize, Deserialize)]
pub struct AnswerTest {
    pub step: StepId,
    pub outcomes: Vec<Outcome>,
}

/// What can be asked of an answer.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Correct,
    /// An answer was given, and it was not right.
    Incorrect,
    /// The step was shown, and got no answer.
    Unanswered,
    /// This choice among keys or elements.
    Chose(usize),
}

/// One pass through a part that is repeated until enough of its answers are right.
#[derive(Clone, Serialize, Deserialize)]
pub struct Criterion {
    /// The pass's trials, as indices into the plan's.
    pub trials: Range<usize>,
    /// If it is met, the run goes on with the trial that has this index.
    pub end: usize,
    /// The least share of right answers, from 0 to 1.
    pub min_correct: f64,
}

//! Finds the earlier questions that a step names, in its `when`, `unless` and `feedback`.

use thetaloop_engine::plan::{AnswerTest, Condition, Outcome, Plan, ResponseRule, Step, StepId};
use thetaloop_signal::error::{Result, suggest};

use super::scope::Scope;
use crate::config::tree::{Fields, Node};

const OUTCOMES: [(&str, Outcome); 3] = [
    ("correct", Outcome::Correct),
    ("incorrect", Outcome::Incorrect),
    ("none", Outcome::Unanswered),
];

/// The steps that come before the one that is being read.
#[derive(Clone, Copy)]
pub struct Earlier<'a> {
    /// It has the trials before this one.
    pub plan: &'a Plan,
    pub trial_steps: &'a [Step],
    /// The names of this trial's steps that a switch has left out.
    pub left_out: &'a [String],
}

/// What a switch comes to.
enum Verdict {
    Known(bool),
    /// It holds if these pass.
    DependsOn(Vec<AnswerTest>),
}

impl<'a> Earlier<'a> {
    /// The last question of that name in this trial.
    pub fn question_in_trial(self, name: &str) -> Option<(StepId, &'a ResponseRule)> {
        let is_named = |step: &Step| step.name == name && step.response.is_some();
        let position = self.trial_steps.iter().rposition(is_named)?;
        let rule = self.trial_steps[position].response.as_ref()?;
        Some((StepId::new(self.plan.steps.len() + position), rule))
    }

    /// Failing one in this trial, it is the last with this trial's item, or else the last of all.
    fn question(self, name: &str, item: Option<&str>) -> Option<(StepId, &'a ResponseRule)> {
        if let Some(found) = self.question_in_trial(name) {
            return Some(found);
        }
        let plan = self.plan;
        let is_named =
            |&id: &StepId| plan.steps[id].name == name && plan.steps[id].response.is_some();
        let has_item = |&id: &StepId| plan.trials[plan.steps[id].trial].item.as_deref() == item;
        let mut named = plan.step_ids().rev().filter(is_named);
        let id = named.clone().find(has_item).or_else(|| named.next())?;
        Some((id, plan.steps[id].response.as_ref()?))
    }

    pub fn question_names(self) -> impl Iterator<Item = &'a str> {
        let steps = self.trial_steps.iter();
        let questions = steps.filter(|step| step.response.is_some());
        questions.map(|step| step.name.as_str())
    }

    /// The conditions that a step's switches leave to the answers. `None` if they leave it out,
    /// whatever those are.
    pub fn read_switches(
        self,
        step: Fields<'_>,
        scope: &Scope<'_>,
    ) -> Result<Option<Vec<Condition>>> {
        let mut conditions = Vec::new();
        for (key, must_hold) in [("when", true), ("unless", false)] {
            let Some(switch) = step.get(key) else {
                continue;
            };
            match self.read_switch(switch, scope)? {
                Verdict::Known(holds) if holds == must_hold => {}
                Verdict::Known(_) => return Ok(None),
                Verdict::DependsOn(tests) => conditions.push(Condition { tests, must_hold }),
            }
        }
        Ok(Some(conditions))
    }

    /// A name is a param's or a column's if it can be, and else a question's.
    fn read_switch(self, switch: &Node, scope: &Scope<'_>) -> Result<Verdict> {
        let switch = scope.fill(switch)?;
        if !switch.is_table() {
            return switch.flag().map(Verdict::Known);
        }
        let item = scope.find("item").map(Node::cell);
        let mut can_hold = true;
        let mut tests = Vec::new();
        for wanted in switch.entries()? {
            let name = &*wanted.key;
            let is_left_out = self.left_out.iter().any(|step| step == name)
                && self.question_in_trial(name).is_none();
            if let Some(matches) = scope.matches(wanted) {
                can_hold &= matches;
            } else if is_left_out {
                can_hold = false;
            } else if let Some((step, rule)) = self.question(name, item.as_deref()) {
                let outcomes = read_outcomes(wanted, rule)?;
                tests.push(AnswerTest { step, outcomes });
            } else {
                return Err(wanted.key_place.error(
                    format!(
                        "`${name}` is neither a param nor a column of this part's trials, nor the \
                         `name` of an earlier step that takes an answer"
                    ),
                    suggest(name, scope.names().chain(self.question_names())),
                ));
            }
        }
        if can_hold && !tests.is_empty() {
            Ok(Verdict::DependsOn(tests))
        } else {
            Ok(Verdict::Known(can_hold))
        }
    }
}

/// Each value is one of the question's meanings, or else of `OUTCOMES`.
fn read_outcomes(wanted: &Node, rule: &ResponseRule) -> Result<Vec<Outcome>> {
    let meanings: Vec<&str> = rule.meanings().collect();
    let mut outcomes = Vec::new();
    for value in wanted.some_items()? {
        let words = meanings
            .iter()
            .copied()
            .chain(OUTCOMES.map(|(word, _)| word));
        let position = value.position_among(words)?;
        let Some(general) = position.checked_sub(meanings.len()) else {
            // Several keys can have one meaning.
            let alike =
                (0..meanings.len()).filter(|&choice| meanings[choice] == meanings[position]);
            outcomes.extend(alike.map(Outcome::Chose));
            continue;
        };
        let outcome = OUTCOMES[general].1;
        if outcome != Outcome::Unanswered && rule.correct.is_none() {
            return Err(value.error(
                format!(
                    "`{}` is not scored, so its answer is neither right nor wrong",
                    wanted.key
                ),
                "give its `respond` a `correct`",
            ));
        }
        outcomes.push(outcome);
    }
    Ok(outcomes)
}

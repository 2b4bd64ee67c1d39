//! Turns the waits and marks of a lab's own task into a plan's steps and trials, so that its
//! session is read like any other.

use std::collections::{HashMap, HashSet, VecDeque};

use serde::{Deserialize, Serialize};
use thetaloop_engine::plan::{Block, BlockId, PartId, Plan, Step, Trial, TrialId, Wait};
use thetaloop_engine::{RequestId, Status};

use super::columns::EVENT_COLUMNS;
use super::trials::LATER_COLUMNS;

/// Our columns that a mark may fill in. They are of its own row alone.
pub const ROW_COLUMNS: [&str; 5] = ["response", "response_time", "correct", "key", "stimulus"];
const PART: &str = "part";
const ITEM: &str = "item";
const CORRECT: &str = "correct";
/// Another value in one of these columns means another trial.
const TRIAL_COLUMNS: [&str; 3] = [ITEM, PART, "task_trial"];
/// The part of the trials before any is named.
const FIRST_PART: &str = "task";

/// Columns' names, with their values.
pub type Cells = Vec<(String, String)>;

/// The name under which a task's column is logged. It differs where ours means something else.
pub fn task_column_name(name: &str) -> String {
    let is_ours =
        EVENT_COLUMNS.iter().any(|column| column.name == name) || LATER_COLUMNS.contains(&name);
    if is_ours && name != PART && !ROW_COLUMNS.contains(&name) {
        format!("task_{name}")
    } else {
        name.into()
    }
}

/// A wait or a mark. The journal keeps each, so the plan can be made again after a crash.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct TaskStep {
    pub name: String,
    pub wait: Option<Wait>,
    pub is_sham: bool,
    pub marker: Option<String>,
    pub trigger: Option<u8>,
    pub cells: Cells,
    pub begins_trial: bool,
}

impl TaskStep {
    pub fn of_wait(wait: Wait, is_sham: bool) -> Self {
        Self {
            name: if is_sham { "sham" } else { "wait" }.into(),
            wait: Some(wait),
            is_sham,
            begins_trial: true,
            ..Self::default()
        }
    }

    pub fn of_mark(marker: String, trigger: Option<u8>, cells: Cells) -> Self {
        Self {
            name: marker.clone(),
            marker: Some(marker),
            trigger,
            cells,
            ..Self::default()
        }
    }

    pub fn add_to(&self, plan: &mut Plan) {
        let position = plan.steps.len();
        if self.begins_trial || plan.trials.is_empty() {
            let block = match plan.trials.last() {
                Some(last) => last.block,
                None => block_of(plan, FIRST_PART),
            };
            plan.trials.push(Trial {
                block,
                sham: self.is_sham,
                item: None,
                steps: position..position,
                cells: Vec::new(),
            });
        }
        let trial = TrialId::new(plan.trials.len() - 1);
        plan.trials[trial].steps.end = position + 1;
        for (name, cell) in &self.cells {
            add_cell(plan, trial, name, cell);
        }
        plan.steps.push(Step {
            trial,
            name: self.name.clone(),
            wait: self.wait,
            duration_s: Some(0.0),
            marker: self.marker.clone(),
            trigger: self.trigger,
            ..Step::default()
        });
    }
}

/// A trial keeps the first value that it is given in each column.
fn add_cell(plan: &mut Plan, trial: TrialId, name: &str, cell: &str) {
    if name == PART {
        plan.trials[trial].block = block_of(plan, cell);
        return;
    }
    if ROW_COLUMNS.contains(&name) {
        return;
    }
    let column = position_or_add(&mut plan.columns, name);
    let trial = &mut plan.trials[trial];
    if name == ITEM {
        trial.item = Some(cell.into());
    }
    if trial.cells.iter().all(|(known, _)| *known != column) {
        trial.cells.push((column, cell.into()));
    }
}

/// Each part has one block.
fn block_of(plan: &mut Plan, part: &str) -> BlockId {
    let position = position_or_add(&mut plan.parts, part);
    if position == plan.blocks.len() {
        plan.blocks.push(Block {
            part: PartId::new(position),
            max_duration_s: None,
            is_retake: false,
        });
    }
    BlockId::new(position)
}

fn position_or_add(names: &mut Vec<String>, name: &str) -> usize {
    names
        .iter()
        .position(|known| known == name)
        .unwrap_or_else(|| {
            names.push(name.into());
            names.len() - 1
        })
}

/// Keeps a task's requests until the engine has settled them, and groups them into trials.
#[derive(Default)]
pub struct TaskLog {
    unsettled: HashMap<RequestId, TaskStep>,
    /// The cells of the steps that are settled, and have no row yet.
    unlogged: VecDeque<Cells>,
    /// What the trial under way has in [`TRIAL_COLUMNS`].
    identity: HashSet<(String, String)>,
    /// Whether the trial under way has its answer, or gave no stimulus that could be answered.
    takes_no_answer: bool,
    /// Whether the trial under way gave no stimulus.
    was_withheld: bool,
    /// The last part that was named.
    part: Option<String>,
}

impl TaskLog {
    pub fn expect(&mut self, request: RequestId, step: TaskStep) {
        self.unsettled.insert(request, step);
    }

    /// Gives the step that a request has come to be.
    pub fn settle(&mut self, request: RequestId, status: Status) -> TaskStep {
        let mut step = self.unsettled.remove(&request).unwrap_or_default();
        if status == Status::Interrupted {
            // It had no onset, and must not count among those that were aimed.
            step.name = "cancelled".into();
            step.wait = None;
        }
        step.begins_trial |= step.cells.iter().any(|cell| self.contradicts(cell));
        if step.begins_trial {
            self.identity.clear();
            self.was_withheld = step.is_sham || status != Status::Done;
            self.takes_no_answer = self.was_withheld;
        }
        for cell in &step.cells {
            self.takes_no_answer |= cell.0 == CORRECT;
            if cell.0 == PART {
                self.part = Some(cell.1.clone());
            }
            if TRIAL_COLUMNS.contains(&cell.0.as_str()) {
                self.identity.insert(cell.clone());
            }
        }
        self.unlogged.push_back(step.cells.clone());
        step
    }

    /// Whether the cell cannot be of the trial under way.
    fn contradicts(&self, (name, value): &(String, String)) -> bool {
        let is_other = |(known, own): &(String, String)| known == name && own != value;
        // A sham often has no marks, and must not be taken for the first trial of the next part.
        let is_other_part = name == PART && self.part.as_ref().is_some_and(|part| part != value);
        (name == CORRECT && self.takes_no_answer)
            || (self.was_withheld && is_other_part)
            || self.identity.iter().any(is_other)
    }

    /// The cells of the oldest step that has no row.
    pub fn take_cells(&mut self) -> Cells {
        self.unlogged.pop_front().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each word is a wait (`w`), a sham, or a mark with its cells. Gives each step's trial.
    fn trials_of(script: &str) -> (Vec<usize>, Plan) {
        let mut log = TaskLog::default();
        let mut plan = Plan::default();
        for (index, word) in script.split(' ').enumerate() {
            let pairs = word.split(',').filter_map(|cell| cell.split_once('='));
            let cells = pairs.map(|(name, value)| (task_column_name(name), value.into()));
            let mut step = TaskStep::of_mark("1".into(), None, cells.collect());
            step.is_sham = word == "sham";
            step.begins_trial = word == "w" || step.is_sham;
            log.expect(RequestId(index), step);
            log.settle(RequestId(index), Status::Done).add_to(&mut plan);
        }
        let trials = plan.steps.iter().map(|step| step.trial.number());
        (trials.collect(), plan)
    }

    #[test]
    fn marks_belong_to_the_wait_before_them_until_one_is_of_another_trial() {
        for (script, expected) in [
            ("w item=a m correct=1 w item=b", vec![1, 1, 1, 1, 2, 2]),
            ("w item=a,is=cue item=a,is=key", vec![1, 1, 1]),
            ("w item=a item=b correct=1 item=c", vec![1, 1, 2, 2, 3]),
            ("w item=a,part=study item=a,part=test", vec![1, 1, 2]),
            ("sham item=a correct=1", vec![1, 1, 2]),
            (
                "w part=study sham part=study sham part=test",
                vec![1, 1, 2, 2, 3, 4],
            ),
            ("trial=1 m trial=2", vec![1, 1, 2]),
            ("correct=1 correct=1", vec![1, 2]),
        ] {
            assert_eq!(trials_of(script).0, expected, "{script}");
        }
    }

    #[test]
    fn a_part_holds_until_another_is_named() {
        let (_, plan) = trials_of("m w part=study w w part=test");
        let part_of = |trial| plan.parts[plan.part_of(trial)].as_str();
        let parts: Vec<&str> = plan.trial_ids().map(part_of).collect();
        assert_eq!(parts, ["task", "study", "study", "test"]);
    }
}

//! Walks a protocol's parts, and writes their trials into the plan.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use thetaloop_engine::plan::{Block, BlockId, Criterion, Figure, PartId, Plan, Step, Trial};
use thetaloop_formats::Place;
use thetaloop_signal::error::Result;
use thetaloop_signal::rng::Rng;

use super::conditions::{self, postpone_yoked};
use super::lists::Lists;
use super::scope::Scope;
use super::sham::{self, TrialRow};
use super::step::StepReader;
use super::{MAX_TRIALS, Row, find_cell};
use crate::config::tree::{Fields, Node, Value};

/// In the units of `PartReader::plan_size`.
const MAX_PLAN_SIZE: usize = 2_000_000;
/// The keys that any part may have.
const COMMON_KEYS: [&str; 6] = ["name", "when", "unless", "repeat", "every", "until_correct"];
/// The keys of a part that holds trials, and not other parts.
const TRIAL_KEYS: [&str; 4] = ["steps", "trials", "sham_fraction", "max_duration_s"];

/// Which pass through the nearest repeated part this is.
#[derive(Clone, Copy)]
struct Pass {
    /// From 1.
    number: usize,
    count: usize,
}

impl Pass {
    /// The values of `$block` and `$blocks`, in that order.
    fn counters(self, place: &Place) -> Row {
        let counter = |key: &str, value: usize| Node {
            value: Value::Integer(value as i64),
            ..Node::text_at(key, "", place)
        };
        vec![counter("block", self.number), counter("blocks", self.count)]
    }
}

/// Builds a plan, part by part.
pub struct PartReader<'a> {
    pub plan: Plan,
    pub steps: StepReader,
    pub lists: Lists,
    /// This participant's counterbalanced values, which are columns of every trial.
    pub counterbalanced: &'a [Node],
    pub participant: usize,
    /// Whether any step of the protocol has a train.
    pub has_trains: bool,
    /// How many passes have been made through all parts so far.
    pub passes: usize,
    /// What the plan holds so far, in pieces of a few hundred bytes.
    pub plan_size: usize,
    /// The conditions that each part's earlier blocks left over, by the part's name.
    pub leftover_conditions: HashMap<String, Vec<usize>>,
}

impl PartReader<'_> {
    pub fn read_all(&mut self, parts: &Node, scope: &Scope<'_>) -> Result<()> {
        self.read_parts(parts, scope, None, "part")
    }

    /// `path` names the random stream, so that changing one part leaves the others' draws as they
    /// were.
    fn read_parts(
        &mut self,
        parts: &Node,
        scope: &Scope<'_>,
        outer: Option<Pass>,
        path: &str,
    ) -> Result<()> {
        for (position, part) in parts.some_items()?.iter().enumerate() {
            self.read_part(part, scope, outer, &format!("{path} {position}"))?;
        }
        Ok(())
    }

    fn read_part(
        &mut self,
        part: &Node,
        scope: &Scope<'_>,
        outer: Option<Pass>,
        path: &str,
    ) -> Result<()> {
        let trial_keys = [&TRIAL_KEYS[..], &conditions::KEYS].concat();
        let unfilled = part.fields(&[&COMMON_KEYS[..], &trial_keys, &["parts"]].concat())?;
        if !scope.allows(unfilled)? {
            return Ok(());
        }
        // Steps wait for their trials' columns, and inner parts for their pass.
        let filled = scope.fill(&part.without(&["steps", "parts", "when", "unless"]))?;
        let fields = filled.any_fields()?;
        if !is_due(fields, outer)? {
            return Ok(());
        }
        let repeat = fields.optional("repeat", |node| self.read_repeat(node))?;
        let mut passes = Vec::new();
        for number in 1..=repeat.unwrap_or(1) {
            let first_trial = self.plan.trials.len();
            self.passes += 1;
            if self.passes > 10 * MAX_TRIALS {
                return Err(part.error("these parts repeat too many times", "lower `repeat`"));
            }
            let pass = match repeat {
                Some(count) => Some(Pass { number, count }),
                None => outer,
            };
            let counters = pass.map_or(Row::new(), |pass| pass.counters(&part.place));
            let scope = scope.with(&counters);
            let path = format!("{path}.{number}");
            if let Some(inner) = unfilled.get("parts") {
                unfilled.refuse(
                    &trial_keys,
                    "cannot go with inner `parts`",
                    "move it into one of them",
                )?;
                self.read_parts(inner, &scope, pass, &path)?;
            } else {
                let steps = unfilled.need("steps", r#"[{ show = "fixation", duration_s = 1 }]"#)?;
                self.read_block(fields, steps, &scope, counters.first(), &path)?;
            }
            passes.push(first_trial..self.plan.trials.len());
        }
        if let Some(share) = fields.get("until_correct") {
            if repeat.is_none() {
                let cure = "add it, as in `repeat = 3`";
                return Err(share.error("`until_correct` needs a limit on the passes", cure));
            }
            self.add_criteria(share, passes)?;
        }
        Ok(())
    }

    /// Makes each of a part's passes depend on the one before having too few right answers.
    fn add_criteria(&mut self, share: &Node, mut passes: Vec<Range<usize>>) -> Result<()> {
        let min_correct = share
            .number(0.0..=1.0)
            .map_err(|error| error.with_cure("give a share from 0 to 1, such as 0.8 for 80%"))?;
        let plan = &mut self.plan;
        passes.retain(|trials| !trials.is_empty());
        for (index, trials) in passes.into_iter().enumerate() {
            let mut steps = plan.trials[..][trials.clone()]
                .iter()
                .flat_map(Trial::step_ids);
            if !steps.any(|step| plan.steps[step].is_scored()) {
                let cause = "this part scores no answer, so it could never meet `until_correct`";
                return Err(share.error(cause, "give one of its steps' `respond` a `correct`"));
            }
            for trial in &plan.trials[..][trials.clone()] {
                plan.blocks[trial.block].is_retake |= index > 0;
            }
            plan.criteria.push(Criterion {
                trials,
                end: plan.trials.len(),
                min_correct,
            });
        }
        plan.criteria.sort_by_key(|criterion| criterion.trials.end);
        Ok(())
    }

    fn read_repeat(&self, node: &Node) -> Result<usize> {
        if node.is_text() {
            self.lists.block_count(node)
        } else {
            node.count(0..=MAX_TRIALS)
        }
    }

    /// Reads one pass through a part that holds trials. `block_number` is the value of `$block`.
    fn read_block(
        &mut self,
        part: Fields<'_>,
        steps: &Node,
        scope: &Scope<'_>,
        block_number: Option<&Node>,
        path: &str,
    ) -> Result<()> {
        let mut real_rng = Rng::named(self.plan.seed, path);
        // Shams have their own random stream, so that adding them leaves the real trials as they
        // were.
        let mut sham_rng = Rng::named(self.plan.seed, &format!("{path} shams"));

        let rows = part.optional("trials", |node| self.read_rows(node))?;
        let name = part.need("name", "\"study\"")?.text()?;
        let leftovers = self.leftover_conditions.entry(name.clone()).or_default();
        let rows = conditions::arrange(part, rows, self.participant, leftovers, &mut real_rng)?;
        self.list_varied_factors(part)?;
        // A wait cannot lend to a train, nor a train to a wait, so earlier blocks are not counted on.
        let lenders = if self.has_trains {
            0
        } else {
            self.steps.signals.lenders
        };
        let rows = postpone_yoked(rows, lenders);
        self.start_block(part, name)?;

        let sham_fraction = part.number_or("sham_fraction", 0.0, 0.0..=0.9)?;
        for TrialRow { row, is_sham } in sham::mix_in(rows, sham_fraction, &mut sham_rng) {
            self.check_room(part)?;
            let rng = if is_sham {
                &mut sham_rng
            } else {
                &mut real_rng
            };
            let scope = scope.with(&row);
            let mut trial_steps = self.steps.read_trial(steps, &scope, &self.plan, rng)?;
            if is_sham {
                let Some(sham_steps) = sham::make_sham(trial_steps, self.plan.steps.last()) else {
                    return Err(part.table.error(
                        "this part has shams, but no wait on the brain",
                        "take `sham_fraction` out",
                    ));
                };
                trial_steps = sham_steps;
            }
            if !trial_steps.is_empty() {
                self.add_trial(trial_steps, &row, is_sham, block_number);
            }
        }
        Ok(())
    }

    /// `trials` names a list, or gives a number of rows with no columns.
    fn read_rows(&mut self, trials: &Node) -> Result<Vec<Row>> {
        if trials.is_text() {
            return self.lists.next_block(trials);
        }
        Ok(vec![Row::new(); trials.count(0..=MAX_TRIALS)?])
    }

    fn list_varied_factors(&mut self, part: Fields<'_>) -> Result<()> {
        for key in ["vary", "rotate"] {
            for factor in part.entries_of(key)? {
                let name = factor.key.to_string();
                if !self.plan.varied.contains(&name) {
                    self.plan.varied.push(name);
                }
            }
        }
        Ok(())
    }

    fn start_block(&mut self, part: Fields<'_>, name: String) -> Result<()> {
        let parts = &mut self.plan.parts;
        let index = match parts.iter().position(|known| *known == name) {
            Some(index) => index,
            None => {
                parts.push(name);
                parts.len() - 1
            }
        };
        let max_duration_s =
            part.optional("max_duration_s", |node| node.number(0.001..=86_400.0))?;
        self.plan.blocks.push(Block {
            part: PartId::new(index),
            max_duration_s,
            is_retake: false,
        });
        Ok(())
    }

    fn check_room(&self, part: Fields<'_>) -> Result<()> {
        if self.plan.trials.len() == MAX_TRIALS || self.plan_size > MAX_PLAN_SIZE {
            let cause = format!(
                "this part takes the session past {MAX_TRIALS} trials, or {MAX_PLAN_SIZE} steps, \
                 stimuli and cells"
            );
            return Err(part.table.error(cause, "use fewer"));
        }
        Ok(())
    }

    fn add_trial(
        &mut self,
        steps: Vec<Step>,
        row: &Row,
        is_sham: bool,
        block_number: Option<&Node>,
    ) {
        self.plan_size += row.iter().map(cell_size).sum::<usize>();
        self.plan_size += steps.iter().map(step_size).sum::<usize>();

        let plan = &mut self.plan;
        let first_step = plan.steps.len();
        plan.steps.extend(steps);

        let mut cells = Vec::new();
        for shared in block_number.into_iter().chain(self.counterbalanced) {
            // The row's own cell hides a shared one.
            if find_cell(row, &shared.key).is_none() {
                cells.push((column_index(plan, shared), shared.cell()));
            }
        }
        for cell in row {
            cells.push((column_index(plan, cell), cell.cell()));
        }
        let item = match find_cell(row, "item") {
            Some(item) if !is_sham && !item.cell().is_empty() => Some(item.cell()),
            _ => None,
        };
        plan.trials.push(Trial {
            block: BlockId::new(plan.blocks.len() - 1),
            sham: is_sham,
            steps: first_step..plan.steps.len(),
            item,
            cells,
        });
    }
}

/// A part with `every = N` runs on each Nth pass through the part around it, except the last.
fn is_due(part: Fields<'_>, outer: Option<Pass>) -> Result<bool> {
    let Some(every) = part.get("every") else {
        return Ok(true);
    };
    let Some(pass) = outer else {
        return Err(every.error(
            "`every` applies within a repeated part",
            "move this part into one",
        ));
    };
    let interval = every.count(1..=MAX_TRIALS)?;
    Ok(pass.number.is_multiple_of(interval) && pass.number != pass.count)
}

/// What a cell adds to `PartReader::plan_size`. A long text counts for several units.
fn cell_size(cell: &Node) -> usize {
    1 + cell.cell().len() / 100
}

/// What a step adds to `PartReader::plan_size`. A long text counts for several units.
fn step_size(step: &Step) -> usize {
    let mut text_bytes = step.name.len() + step.marker.as_ref().map_or(0, String::len);
    for element in &step.show {
        if let Figure::Text(text) = &element.figure {
            text_bytes += text.len();
        }
    }
    let mut keys = 0;
    if let Some(rule) = &step.response {
        keys = rule.choices.len() + rule.points() as usize;
    }
    1 + step.show.len() + keys / 4 + text_bytes / 100
}

/// The index of the cell's column, which is added to the plan if it is new.
fn column_index(plan: &mut Plan, cell: &Node) -> usize {
    if let Some(index) = plan.columns.iter().position(|name| **name == *cell.key) {
        return index;
    }
    plan.columns.push(cell.key.to_string());
    plan.column_origins.push(Arc::new(cell.key_place.clone()));
    plan.columns.len() - 1
}

//! Expands a protocol's params, lists and parts into a plan.

use thetaloop_engine::plan::{Plan, Step};
use thetaloop_signal::brain::Schedule;
use thetaloop_signal::error::{Error, Result, suggest};

use super::assets::Assets;
use super::cell_checks::CellChecks;
use super::conditions::crossed;
use super::lender::read_lent;
use super::lists::Lists;
use super::pages::Pages;
use super::parts::PartReader;
use super::scope::Scope;
use super::signals::Signals;
use super::step::StepReader;
use super::train::has_train;
use super::{Row, SessionIds, cell_of};
use crate::config::tree::{Document, Fields, Node, Value};

const KEYS: [&str; 15] = [
    "format",
    "name",
    "calibration_s",
    "refit_s",
    "needs_eeg",
    "background",
    "hide_conditions",
    "yoked_to",
    "params",
    "choices",
    "counterbalance",
    "signals",
    "lists",
    "steps",
    "parts",
];

/// A protocol file, with the params that the command line set.
pub struct Protocol {
    document: Document,
    pub(super) params: Vec<Node>,
}

impl Protocol {
    /// Each of `settings` is `KEY=VALUE`.
    pub fn new(document: Document, settings: &[String]) -> Result<Self> {
        let fields = document.root.fields(&KEYS)?;
        let mut params = fields.entries_of("params")?.to_vec();
        for setting in settings {
            apply_setting(&mut params, setting)?;
        }
        for choice in fields.entries_of("choices")? {
            check_choice(&params, choice)?;
        }
        Ok(Self { document, params })
    }

    pub fn text(&self) -> &str {
        self.document.text()
    }

    /// The file with its params filled in.
    pub fn resolved(&self) -> Result<serde_json::Value> {
        let mut resolved = Scope::default()
            .with(&self.params)
            .fill_known(&self.document.root)?
            .to_json();
        resolved["params"] = self
            .params
            .iter()
            .map(|param| (&*param.key, param.to_json()))
            .collect();
        Ok(resolved)
    }

    /// `full_scale_db_spl` is how loud a tone at 0 dBFS is on the rig.
    pub fn expand(
        &self,
        seed: u64,
        session_ids: &SessionIds,
        full_scale_db_spl: Option<f64>,
    ) -> Result<Plan> {
        let root = &self.document.root;
        let unfilled = root.any_fields()?;
        let params = Scope::default().with(&self.params);
        let participant = session_ids.participant().unwrap_or(0);
        let counterbalanced = counterbalanced_values(unfilled, &params, participant)?;
        let scope = params.with(&counterbalanced);
        let head = scope.fill(&root.without(&["params", "counterbalance", "steps", "parts"]))?;
        let head = head.any_fields()?;

        // An empty name switches it off, so that a param can choose whether there is one.
        let lent = head.non_blank("yoked_to").map(read_lent).transpose()?;
        let signals = Signals::read(head.entries_of("signals")?, lent.as_ref())?;
        let mut plan = empty_plan(head, seed, signals.any_declared())?;
        plan.lent = lent;
        let lists = Lists::read(head.entries_of("lists")?, session_ids, seed)?;
        let steps = StepReader {
            signals,
            assets: Assets::default(),
            cell_checks: CellChecks::default(),
            pages: Pages::default(),
            full_scale_db_spl,
            shared: unfilled.entries_of("steps")?.to_vec(),
        };
        let Some(parts) = unfilled.get("parts") else {
            return Err(root.error(
                "this protocol has no parts",
                "add a [[parts]] section with a `name` and `steps`",
            ));
        };
        let mut reader = PartReader {
            plan,
            steps,
            lists,
            counterbalanced: &counterbalanced,
            participant,
            has_trains: has_train(root),
            passes: 0,
            plan_size: 0,
            leftover_conditions: Default::default(),
        };
        reader.read_all(parts, &scope)?;
        finish_plan(reader, parts, session_ids)
    }
}

/// Replaces a param with the value of a `--set KEY=VALUE`.
fn apply_setting(params: &mut [Node], setting: &str) -> Result<()> {
    let Some((key, value)) = setting.split_once('=') else {
        return Err(Error::input(
            format!("`--set {setting}` has no value"),
            "write it as KEY=VALUE, such as --set trials=20",
        ));
    };
    let key = key.trim();
    let value = value.trim();
    let index = params.iter().position(|param| &*param.key == key);
    let is_list = index.is_some_and(|index| matches!(params[index].value, Value::List(_)));
    let node = if is_list {
        Node::from_list_setting(key, value)?
    } else {
        Node::from_setting(key, value)?
    };
    let Some(index) = index else {
        let cause = format!("this protocol has no param `{key}`");
        let cure = suggest(key, params.iter().map(|param| &*param.key));
        return Err(node.key_place.error(cause, cure));
    };
    params[index] = node;
    Ok(())
}

/// Checks a param against its entry in `[choices]`. A misspelt variant would otherwise match no
/// `when`, and quietly leave steps out.
fn check_choice(params: &Row, choice: &Node) -> Result<()> {
    let name = Node::text_at(&choice.key, &choice.key, &choice.key_place);
    let param = cell_of(params, &name)?;
    let allowed = choice.texts()?;
    for value in param.items() {
        value.position_among(allowed.iter().map(String::as_str))?;
    }
    Ok(())
}

/// This participant's level of each factor in `[counterbalance]`.
fn counterbalanced_values(root: Fields<'_>, params: &Scope<'_>, participant: usize) -> Result<Row> {
    let Some(factors) = root.get("counterbalance") else {
        return Ok(Row::new());
    };
    let combinations = crossed(&params.fill(factors)?)?;
    Ok(combinations[participant % combinations.len()].clone())
}

/// A plan with the protocol's top-level settings, and no trials yet.
fn empty_plan(head: Fields<'_>, seed: u64, has_signals: bool) -> Result<Plan> {
    Ok(Plan {
        name: head.need("name", "\"My study\"")?.text()?,
        seed,
        needs_eeg: head.flag_or("needs_eeg", has_signals)?,
        schedule: Schedule {
            calibration_s: head.number_or("calibration_s", 60.0, Schedule::CALIBRATION_LIMITS_S)?,
            refit_s: head.number_or("refit_s", 30.0, Schedule::REFIT_LIMITS_S)?,
        },
        background: head.number_or("background", 0.2, 0.0..=1.0)?,
        hides_conditions: head.flag_or("hide_conditions", false)?,
        ..Plan::default()
    })
}

/// Checks the plan as a whole, and gives it its notes, signals and assets.
fn finish_plan(reader: PartReader<'_>, parts: &Node, session_ids: &SessionIds) -> Result<Plan> {
    let mut plan = reader.plan;
    let signals = reader.steps.signals;
    if plan.steps.is_empty() {
        return Err(parts.error("this protocol has no trials", "give a part at least one"));
    }
    plan.notes = reader.lists.notes()?;
    plan.notes.extend(reader.steps.cell_checks.notes());
    plan.notes.extend(subject_notes(session_ids, &signals));
    plan.notes.extend(timing_notes(&plan));

    let first_personal_lag = plan.steps.iter().position(has_personal_lag);
    if let Some(first) = first_personal_lag
        && !has_localisers(&plan.steps[..first])
    {
        return Err(parts.error(
            "a sound has `personal_lag` before there are localisers to learn it from",
            "put trials of flicker alone, and of modulated sound alone, before it",
        ));
    }
    if first_personal_lag.is_some() || !signals.used.is_empty() {
        plan.needs_eeg = true;
    }
    plan.signals = signals.used;
    plan.assets = reader.steps.assets.all;
    Ok(plan)
}

/// Warnings about trains, and about timing that is borrowed from another session.
fn timing_notes(plan: &Plan) -> Vec<String> {
    let mut notes = Vec::new();
    let mut trains = plan.steps.iter().filter_map(|step| step.train);
    if plan.schedule.refit_s == 0.0 && trains.any(|train| !train.is_sham) {
        notes.push(
            "with `refit_s = 0`, the response to a train's pulses is never learnt, and may pull \
             the forecast towards itself"
                .into(),
        );
    }
    let Some(lent) = &plan.lent else { return notes };
    let count_yoked = |is_pulse: bool| {
        let steps = plan
            .step_ids()
            .filter(|&id| !plan.is_sham(id))
            .map(|id| &plan.steps[id]);
        let yoked = steps.filter(|step| step.wait.is_some_and(|wait| wait.yoked));
        yoked.filter(|step| step.is_pulse == is_pulse).count()
    };
    let kinds = [
        ("waits", count_yoked(false), lent.waits_s.len()),
        ("trains", count_yoked(true), lent.trains_s.len()),
    ];
    if kinds.iter().all(|&(_, wanted, _)| wanted == 0) {
        notes.push("`yoked_to` is not used, since nothing has `control = \"yoked\"`".into());
    }
    for (kind, wanted, had) in kinds {
        if wanted > had {
            notes.push(format!(
                "{} has {had} closed-loop {kind} for {wanted} yoked ones, so some are borrowed again",
                lent.source
            ));
        }
    }
    notes
}

/// Warnings about the subject's id.
fn subject_notes(session_ids: &SessionIds, signals: &Signals) -> Vec<String> {
    let mut notes = Vec::new();
    let Some(subject) = &session_ids.subject else {
        return notes;
    };
    if session_ids.participant().is_none() {
        let note = "the subject's id has no number in it, so any counterbalancing is that of \
                    participant 1";
        notes.push(note.into());
    }
    for (_, target) in &signals.targets {
        if let Some(owner) = &target.subject
            && owner != subject
        {
            notes.push(format!(
                "the target phase was learnt from subject {owner}, who is not this one"
            ));
        }
    }
    notes
}

fn has_personal_lag(step: &Step) -> bool {
    step.sound.is_some_and(|sound| sound.lag_is_personal)
}

/// Whether these steps have both flicker alone and modulated sound alone.
fn has_localisers(steps: &[Step]) -> bool {
    let rhythmic = || steps.iter().filter(|step| step.is_rhythmic());
    let has_flicker_alone = rhythmic().any(|step| step.sound.is_none());
    let has_sound_alone = rhythmic().any(|step| step.is_sound_alone);
    has_flicker_alone && has_sound_alone
}

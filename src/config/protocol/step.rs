//! Reads one trial's steps. CONTRIBUTING.md shows how to add a key.

use thetaloop_engine::plan::{
    ANSWER, AssetKind, Condition, Element, Figure, Hue, Pace, PartId, Plan, ResponseRule, SCORE,
    Sound, Step, StepId, TrialId, Wait,
};
use thetaloop_signal::error::{Result, suggest};
use thetaloop_signal::rng::Rng;

use super::assets::Assets;
use super::cell_checks::CellChecks;
use super::duration;
use super::flow::Earlier;
use super::pages::Pages;
use super::response::read_response;
use super::scope::Scope;
use super::signals::Signals;
use super::stimulus::{MAX_DURATION_S, StimulusReader};
use crate::config::tree::{Fields, Node, Value};

/// The keys that any step may have. They decide whether it runs, and what it starts from.
const SWITCH_KEYS: &[&str] = &["when", "unless", "use"];
/// The keys of a step that waits for the brain. `Signals::read_wait` reads them.
const WAIT_KEYS: &[&str] = &[
    "wait_for",
    "timeout_s",
    "patience",
    "max_error_deg",
    "on_timeout",
    "control",
];
/// The keys of a step that presents something. `StepReader::read_shown` reads them.
const SHOWN_KEYS: &[&str] = &[
    "name",
    "show",
    "play",
    "duration_s",
    "respond",
    "marker",
    "trigger_code",
    "feedback",
    "pace",
    "train",
];

/// Reads steps, and collects the signals and assets that they use.
pub struct StepReader {
    pub signals: Signals,
    pub assets: Assets,
    pub cell_checks: CellChecks,
    pub pages: Pages,
    /// The entries of `[steps]`, for other steps to `use`.
    pub shared: Vec<Node>,
    /// How loud a tone at 0 dBFS is on the rig, if that is known.
    pub full_scale_db_spl: Option<f64>,
}

/// A wait that has not yet met the step that it holds back.
struct PendingWait<'a> {
    wait: Wait,
    written: &'a Node,
}

impl StepReader {
    /// A wait is written as a step of its own, and becomes a condition on the onset of the step
    /// after it. `plan` has the trials before this one.
    pub fn read_trial(
        &mut self,
        steps: &Node,
        scope: &Scope<'_>,
        plan: &Plan,
        rng: &mut Rng,
    ) -> Result<Vec<Step>> {
        let known_keys = [SHOWN_KEYS, WAIT_KEYS, SWITCH_KEYS].concat();
        let mut trial_steps = Vec::new();
        let mut left_out = Vec::new();
        let mut pending: Option<PendingWait<'_>> = None;
        for written in steps.some_items()? {
            let merged = self.with_shared(written)?;
            let unfilled = merged.fields(&known_keys)?;
            let earlier = Earlier {
                plan,
                trial_steps: &trial_steps,
                left_out: &left_out,
            };
            let Some(conditions) = earlier.read_switches(unfilled, scope)? else {
                left_out.extend(unfilled.get("name").map(Node::cell));
                continue;
            };
            let filled = scope.fill(&merged)?;
            if filled.has("wait_for") {
                let wait = self.read_wait_step(&filled, &conditions, rng)?;
                if pending.is_some() {
                    return Err(filled.error(
                        "this wait follows another",
                        "list both conditions in one: wait_for = [{ ... }, { ... }]",
                    ));
                }
                pending = Some(PendingWait { wait, written });
                continue;
            }

            let reason = "belongs to a `wait_for` step";
            unfilled.refuse(WAIT_KEYS, reason, "use `duration_s` to limit this step")?;
            self.cell_checks.check_step(&merged, scope)?;
            let mut new_steps = Vec::new();
            for (page, node) in self.pages.expand(filled, scope)?.iter().enumerate() {
                let steps = self.read_with_pulse(node.any_fields()?, earlier, rng)?;
                new_steps.extend(steps.into_iter().map(|step| Step { page, ..step }));
            }
            for mut step in new_steps {
                if !step.is_pulse {
                    step.wait = pending.take().map(|pending| pending.wait);
                    step.conditions.clone_from(&conditions);
                }
                trial_steps.push(step);
            }
        }
        if let Some(pending) = pending {
            return Err(pending.written.error(
                "nothing follows this wait",
                "put it before the step that it holds back",
            ));
        }
        Ok(trial_steps)
    }

    pub(super) fn stimuli(&mut self) -> StimulusReader<'_> {
        StimulusReader {
            assets: &mut self.assets,
            signals: &mut self.signals,
            full_scale_db_spl: self.full_scale_db_spl,
        }
    }

    fn read_wait_step(
        &mut self,
        step: &Node,
        conditions: &[Condition],
        rng: &mut Rng,
    ) -> Result<Wait> {
        let fields = step.any_fields()?;
        fields.refuse(
            SHOWN_KEYS,
            "cannot share a step with `wait_for`",
            "give the wait a step of its own, just before the step that it holds back",
        )?;
        if !conditions.is_empty() {
            return Err(step.error(
                "a wait cannot depend on an answer by itself",
                "put the switch on the step that it holds back, and both are left out together",
            ));
        }
        self.signals.read_wait(fields, rng)
    }

    /// The step, after the pulse of its train if it has one. Nothing, if it takes no time.
    fn read_with_pulse(
        &mut self,
        fields: Fields<'_>,
        earlier: Earlier<'_>,
        rng: &mut Rng,
    ) -> Result<Vec<Step>> {
        let mut step = self.read_shown(fields, earlier, rng)?;
        if step.duration_s == Some(0.0) && step.pace.is_none() {
            return Ok(Vec::new());
        }
        let Some(node) = fields.get("train") else {
            return Ok(vec![step]);
        };
        let (train, pulse) = self.read_train(node, step.trial, rng)?;
        step.train = Some(train);
        Ok(vec![pulse, step])
    }

    /// A step that has `use` starts from the shared one, and takes its name.
    fn with_shared(&self, step: &Node) -> Result<Node> {
        let Some(name) = step.any_fields()?.get("use") else {
            return Ok(step.clone());
        };
        let shared_by_name: Vec<(&str, &Node)> = self
            .shared
            .iter()
            .map(|shared| (&*shared.key, shared))
            .collect();
        let shared = name.word(&shared_by_name)?;
        shared.any_fields()?.refuse(
            &["use"],
            "cannot be in a shared step",
            "write its keys out",
        )?;
        let mut entries = Vec::new();
        // A wait cannot have a name.
        if !shared.has("wait_for") {
            entries.push(Node {
                key: "name".into(),
                ..name.clone()
            });
        }
        for entry in shared.entries()?.iter().chain(step.entries()?) {
            entries.retain(|earlier| earlier.key != entry.key);
            entries.push(entry.clone());
        }
        Ok(Node {
            value: Value::Table(entries),
            ..step.clone()
        })
    }

    /// Reads each of `SHOWN_KEYS`. Their order here decides which mistake is reported first, and
    /// the order of the random draws, so a new key goes last.
    fn read_shown(
        &mut self,
        fields: Fields<'_>,
        earlier: Earlier<'_>,
        rng: &mut Rng,
    ) -> Result<Step> {
        let plan = earlier.plan;
        let duration_s = fields.optional("duration_s", |node| duration::draw(node, rng))?;
        let pace = fields.optional("pace", |node| read_pace(node, &plan.parts))?;
        let mut stimuli = self.stimuli();
        let mut display = stimuli.read_show(fields, max_duration_s(duration_s, pace.as_ref()))?;
        let response = fields.optional("respond", |node| {
            read_response(node, &mut display, plan, rng)
        })?;
        display.check_unused(fields, response.as_ref())?;
        check_step_ends(fields, duration_s, response.as_ref())?;
        let show = display.elements;
        let (feedback, answer_of) = read_feedback(fields, &show, earlier)?;

        let sound = fields.optional("play", |node| stimuli.read_sound(node, duration_s))?;
        let is_sound_alone = sound.is_some() && show.iter().all(Element::is_scenery);
        if is_sound_alone && sound.is_some_and(|sound| sound.lag_is_personal) {
            return Err(fields.table.error(
                "this sound has `personal_lag`, and no picture to lag behind",
                "take that out",
            ));
        }

        let marker = fields.optional("marker", Node::code)?;
        let trigger = read_trigger(fields, marker.as_deref())?;
        let name = match fields.get("name") {
            Some(name) => name.text()?,
            None => self.default_name(&show, sound).into(),
        };
        let step = Step {
            trial: TrialId::new(plan.trials.len()),
            name,
            show,
            sound,
            is_sound_alone,
            duration_s,
            response,
            marker,
            trigger,
            feedback,
            pace,
            answer_of,
            ..Step::default()
        };
        check_sources(fields, &step)?;
        Ok(step)
    }

    fn default_name(&self, show: &[Element], sound: Option<Sound>) -> &'static str {
        let Some(stimulus) = show.iter().find(|element| !element.is_scenery()) else {
            return if sound.is_some() {
                "sound"
            } else if show.is_empty() {
                "blank"
            } else {
                "fixation"
            };
        };
        if stimulus.flicker.is_some() {
            return "flicker";
        }
        match stimulus.figure {
            Figure::Image(asset) if self.assets.all[asset].kind == AssetKind::Film => "film",
            Figure::Image(_) => "picture",
            Figure::Text(_) => "text",
            _ => "shape",
        }
    }
}

fn check_step_ends(
    fields: Fields<'_>,
    duration_s: Option<f64>,
    response: Option<&ResponseRule>,
) -> Result<()> {
    if duration_s.is_none() && response.is_some_and(ResponseRule::is_spoken) {
        return Err(fields.table.error(
            "a spoken answer needs a time to be recorded for",
            "give this step a `duration_s`",
        ));
    }
    if duration_s.is_some() || response.is_some_and(|rule| rule.ends_step) {
        return Ok(());
    }
    Err(fields.table.error(
        "this step would never end",
        "give it a `duration_s`, or a `respond` that ends it",
    ))
}

/// The part that `node` names.
fn read_earlier_part(node: &Node, parts: &[String]) -> Result<PartId> {
    let position = node.position_among(parts.iter().map(String::as_str))?;
    Ok(PartId::new(position))
}

fn read_pace(node: &Node, parts: &[String]) -> Result<Pace> {
    let fields = node.fields(&["from", "choose_s"])?;
    let mut choices_s = Vec::new();
    for choice in fields.need("choose_s", "[1.6, 2, 2.7]")?.some_items()? {
        choices_s.push(choice.number(0.0..=MAX_DURATION_S)?);
    }
    choices_s.sort_by(f64::total_cmp);
    let part = read_earlier_part(fields.need("from", "\"practice\"")?, parts)?;
    Ok(Pace { part, choices_s })
}

/// The longest that a step can last. It is infinite if only a response ends the step.
fn max_duration_s(duration_s: Option<f64>, pace: Option<&Pace>) -> f64 {
    let max_added_s = pace.map_or(0.0, |pace| pace.choices_s[pace.choices_s.len() - 1]);
    duration_s.unwrap_or(f64::INFINITY) + max_added_s
}

fn has_text(show: &[Element], placeholder: &str) -> bool {
    let mut figures = show.iter().map(|element| &element.figure);
    figures.any(|figure| matches!(figure, Figure::Text(text) if text.contains(placeholder)))
}

fn has_answers_hue(show: &[Element]) -> bool {
    show.iter().any(|element| element.hue == Some(Hue::Answer))
}

/// The part whose score a step shows, or the question whose answer it does.
fn read_feedback(
    fields: Fields<'_>,
    show: &[Element],
    earlier: Earlier<'_>,
) -> Result<(Option<PartId>, Option<StepId>)> {
    let shows_score = has_text(show, SCORE);
    match fields.get("feedback") {
        None if !shows_score => Ok((None, None)),
        Some(part) if shows_score => {
            Ok((Some(read_earlier_part(part, &earlier.plan.parts)?), None))
        }
        Some(question) if has_text(show, ANSWER) || has_answers_hue(show) => {
            let name = question.text()?;
            let Some((step, _)) = earlier.question_in_trial(&name) else {
                let cause = format!("no step `{name}` takes an answer earlier in this trial");
                return Err(question.error(cause, suggest(&name, earlier.question_names())));
            };
            Ok((None, Some(step)))
        }
        _ => Err(fields.table.error(
            format!("`feedback` and {SCORE} go together"),
            format!("name a part, and put {SCORE} in the text; or an earlier step, and {ANSWER}"),
        )),
    }
}

/// Checks what a step takes from the brain and from answers.
fn check_sources(fields: Fields<'_>, step: &Step) -> Result<()> {
    for sine in step.modulations() {
        let has_other_peak = sine.peak_of.is_some() && sine.peak_of != step.peak_signal();
        let has_other_phase = sine.phase_of.is_some() && sine.phase_of != step.phase_signal();
        if has_other_peak || has_other_phase {
            return Err(fields.table.error(
                "the modulations of this step follow different signals",
                "name the same one in each",
            ));
        }
    }
    let scale = step.response.as_ref().and_then(ResponseRule::scale);
    if has_answers_hue(&step.show) && scale.is_none() && step.answer_of.is_none() {
        return Err(fields.table.error(
            format!("`hue_deg` is {ANSWER}, and this step has none"),
            "add respond = { by = \"wheel\" }, or name the step that has it as `feedback`",
        ));
    }
    Ok(())
}

/// Without a `trigger_code`, a marker that is a number up to 255 serves as one. Code 0 is no
/// trigger.
pub(super) fn read_trigger(fields: Fields<'_>, marker: Option<&str>) -> Result<Option<u8>> {
    let code = match fields.get("trigger_code") {
        Some(node) => Some(node.count(0..=255)? as u8),
        None => marker.and_then(|marker| marker.parse().ok()),
    };
    Ok(code.filter(|&code| code != 0))
}

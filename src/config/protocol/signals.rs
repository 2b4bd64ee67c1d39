//! `[signals]`, and the `wait_for` steps that use them.

use thetaloop_engine::plan::{Lent, OnTimeout, PhaseGate, PowerGate, Wait};
use thetaloop_signal::brain::{ChannelMix, Reference, SignalId, SignalSpec};
use thetaloop_signal::dsp::Band;
use thetaloop_signal::error::{Result, suggest};
use thetaloop_signal::phase::WaitingRule;
use thetaloop_signal::rng::Rng;

use super::{Target, read_weights};
use crate::config::tree::{Fields, Node};

const DEFAULT_PERCENTILE: f64 = 30.0;
const ON_TIMEOUT: [(&str, OnTimeout); 3] = [
    ("show", OnTimeout::Show),
    ("skip", OnTimeout::Skip),
    ("requeue", OnTimeout::Requeue),
];

/// How a control trial's wait differs from the one that is written.
#[derive(Clone, Copy, PartialEq)]
enum Control {
    None,
    OppositePhase,
    RandomPhase,
    OppositePower,
    Yoked,
    Sham,
}

const CONTROLS: [(&str, Control); 6] = [
    ("none", Control::None),
    ("opposite-phase", Control::OppositePhase),
    ("random-phase", Control::RandomPhase),
    ("opposite-power", Control::OppositePower),
    ("yoked", Control::Yoked),
    ("sham", Control::Sham),
];
const DEFAULT_PULSE_TIMEOUT_S: f64 = 3.0;

/// The signals that a protocol declares, and how its waits use them.
pub struct Signals {
    declared: Vec<SignalSpec>,
    /// The targets that were read from files, each with its signal's name.
    pub targets: Vec<(String, Target)>,
    /// The signals that waits use, in the order of their first use.
    pub used: Vec<SignalSpec>,
    /// Closed-loop waits so far that no yoked one has borrowed.
    pub lenders: usize,
    /// Whether there is a wait, and a train, for a yoked one to borrow.
    has_wait_to_lend: bool,
    has_train_to_lend: bool,
    /// Whether those are another session's.
    is_lent: bool,
}

impl Signals {
    pub fn read(entries: &[Node], lent: Option<&Lent>) -> Result<Self> {
        let mut declared = Vec::new();
        let mut targets = Vec::new();
        for entry in entries {
            declared.push(read_signal(entry, &mut targets)?);
        }
        Ok(Self {
            declared,
            targets,
            used: Vec::new(),
            lenders: if lent.is_some() { usize::MAX / 2 } else { 0 },
            has_wait_to_lend: lent.is_some_and(|lent| !lent.waits_s.is_empty()),
            has_train_to_lend: lent.is_some_and(|lent| !lent.trains_s.is_empty()),
            is_lent: lent.is_some(),
        })
    }

    pub fn any_declared(&self) -> bool {
        !self.declared.is_empty()
    }

    fn index_of(&mut self, node: &Node) -> Result<usize> {
        let name = node.text()?;
        if let Some(index) = self.used.iter().position(|spec| spec.name == name) {
            return Ok(index);
        }
        let Some(spec) = self.declared.iter().find(|spec| spec.name == name) else {
            let cure = suggest(&name, self.declared.iter().map(|spec| &*spec.name));
            return Err(node.error(format!("there is no [signals.{name}]"), cure));
        };
        self.used.push(spec.clone());
        Ok(self.used.len() - 1)
    }

    /// The signal that `name` names, whose peak and phase are then found.
    pub fn follow(&mut self, name: &Node) -> Result<SignalId> {
        let signal = SignalId::new(self.index_of(name)?);
        self.used[signal].needs_phase = true;
        Ok(signal)
    }

    /// Reads a step that has `wait_for`.
    pub fn read_wait(&mut self, step: Fields<'_>, rng: &mut Rng) -> Result<Wait> {
        let control = read_control(step)?;
        if control == Control::Sham {
            let reason = "can be \"sham\" only in a `train`";
            step.refuse(&["control"], reason, "give the part a `sham_fraction`")?;
        }
        let timeout_s = step
            .need("timeout_s", "3")?
            .number(Wait::TIMEOUT_LIMITS_S)?;
        let wait = self.read_rule(step, control, timeout_s, self.has_wait_to_lend, rng)?;
        self.has_wait_to_lend |= !self.is_lent;
        Ok(wait)
    }

    /// Reads the wait for each pulse of a train, and whether the train is a sham.
    pub fn read_pulse_wait(&mut self, train: Fields<'_>, rng: &mut Rng) -> Result<(Wait, bool)> {
        let control = read_control(train)?;
        let timeout_s =
            train.number_or("timeout_s", DEFAULT_PULSE_TIMEOUT_S, Wait::TIMEOUT_LIMITS_S)?;
        let wait = self.read_rule(train, control, timeout_s, self.has_train_to_lend, rng)?;
        if wait.power.is_some() {
            let reason = "of a train can only be a phase, since power is judged at rest";
            train.refuse(
                &["wait_for"],
                reason,
                "put a wait for the power before this step",
            )?;
        }
        let is_sham = control == Control::Sham;
        self.has_train_to_lend |= !self.is_lent && !is_sham;
        Ok((wait, is_sham))
    }

    fn read_rule(
        &mut self,
        step: Fields<'_>,
        control: Control,
        timeout_s: f64,
        can_borrow: bool,
        rng: &mut Rng,
    ) -> Result<Wait> {
        let mut wait = Wait {
            phase: None,
            power: None,
            yoked: control == Control::Yoked,
            rule: WaitingRule {
                timeout_s,
                patience: step.number_or(
                    "patience",
                    WaitingRule::DEFAULT_PATIENCE,
                    Wait::PATIENCE_LIMITS,
                )?,
                max_error_deg: step.number_or("max_error_deg", 90.0, Wait::MAX_ERROR_LIMITS_DEG)?,
            },
            on_timeout: step
                .optional("on_timeout", |node| node.word(&ON_TIMEOUT))?
                .unwrap_or(OnTimeout::Show),
        };
        let conditions = step.need("wait_for", "{ signal = \"theta\", phase_deg = 0 }")?;
        for condition in conditions.some_items()? {
            self.add_condition(&mut wait, condition, control, rng)?;
        }
        if wait.phase.is_none() {
            step.refuse(
                &["patience", "max_error_deg"],
                "applies to a wait for a phase",
                "set how low the power must be with `percentile`",
            )?;
        }
        if let Some(node) = step.get("control") {
            self.check_control(node, control, &wait, can_borrow)?;
        }
        self.lenders = if wait.yoked {
            self.lenders.saturating_sub(1)
        } else {
            self.lenders + usize::from(control != Control::Sham)
        };
        Ok(wait)
    }

    fn add_condition(
        &mut self,
        wait: &mut Wait,
        condition: &Node,
        control: Control,
        rng: &mut Rng,
    ) -> Result<()> {
        let fields = condition.fields(&["signal", "phase_deg", "power", "percentile"])?;
        let name = fields.need("signal", "\"theta\"")?;
        let signal = SignalId::new(self.index_of(name)?);
        let is_repeated;
        match (fields.get("phase_deg"), fields.get("power")) {
            (Some(phase), None) => {
                fields.refuse(
                    &["percentile"],
                    "applies to power, not to phase",
                    "take it out",
                )?;
                let target_deg = self.read_target_deg(phase, signal, control, rng)?;
                self.used[signal].needs_phase = true;
                is_repeated = wait.phase.is_some();
                wait.phase = Some(PhaseGate { signal, target_deg });
            }
            (None, Some(power)) => {
                let mut high = power.word(&[("low", false), ("high", true)])?;
                if control == Control::OppositePower {
                    high = !high;
                }
                let percentile =
                    fields.number_or("percentile", DEFAULT_PERCENTILE, Wait::PERCENTILE_LIMITS)?;
                self.used[signal].needs_power = true;
                is_repeated = wait.power.is_some();
                wait.power = Some(PowerGate {
                    signal,
                    percentile,
                    high,
                });
            }
            _ => {
                return Err(condition.error(
                    "a condition must have either `phase_deg` or `power`",
                    "to wait for both, list them: [{ signal = \"theta\", phase_deg = 0 }, \
                     { signal = \"alpha\", power = \"low\" }]",
                ));
            }
        }
        if is_repeated {
            return Err(condition.error(
                "a step can wait for one phase and one power, no more",
                "take this condition out",
            ));
        }
        Ok(())
    }

    /// Where the signal has a target file, `phase_deg` counts from the phase in that file.
    fn read_target_deg(
        &self,
        phase: &Node,
        signal: SignalId,
        control: Control,
        rng: &mut Rng,
    ) -> Result<f64> {
        let signal_name = &self.used[signal].name;
        let learnt = self.targets.iter().find(|(name, _)| name == signal_name);
        let learnt_deg = learnt.map_or(0.0, |(_, target)| target.phase_deg);
        let asked_deg = phase.number(Wait::PHASE_LIMITS_DEG)? + learnt_deg;
        let target_deg = match control {
            Control::OppositePhase => asked_deg + 180.0,
            Control::RandomPhase => rng.below(360) as f64,
            _ => asked_deg,
        };
        Ok(target_deg.rem_euclid(360.0))
    }

    fn check_control(
        &self,
        node: &Node,
        control: Control,
        wait: &Wait,
        can_borrow: bool,
    ) -> Result<()> {
        let applies = match control {
            Control::None | Control::Sham => true,
            Control::OppositePhase | Control::RandomPhase => wait.phase.is_some(),
            Control::OppositePower => wait.power.is_some(),
            Control::Yoked => can_borrow,
        };
        if applies {
            return Ok(());
        }
        let reason = if wait.yoked && self.is_lent {
            "the session in `yoked_to` has no closed-loop timing of this kind"
        } else if wait.yoked {
            "no closed-loop trial comes before it"
        } else {
            "the wait has no such condition"
        };
        Err(node.error(
            format!("this control cannot apply: {reason}"),
            "mix it with \"none\", or choose another",
        ))
    }
}

fn read_control(step: Fields<'_>) -> Result<Control> {
    let control = step.optional("control", |node| node.word(&CONTROLS))?;
    Ok(control.unwrap_or(Control::None))
}

pub(super) fn read_band(fields: Fields<'_>) -> Result<Band> {
    let edges = fields.need("band_hz", "[4, 7]")?;
    let [low, high] = edges.pair("[4, 7]")?;
    SignalSpec::check_band(low.number(0.0..=1e5)?, high.number(0.0..=1e5)?).map_err(|reason| {
        edges.error(
            format!("this band cannot be used: {reason}"),
            "give one such as [4, 7]",
        )
    })
}

fn read_signal(node: &Node, targets: &mut Vec<(String, Target)>) -> Result<SignalSpec> {
    let fields = node.fields(&[
        "channels",
        "weights",
        "reference",
        "band_hz",
        "around_peak_hz",
        "target_file",
    ])?;
    // An empty name switches a file off, so that a param can choose whether there is one.
    if let Some(file) = fields.non_blank("target_file") {
        let target = Target::read(&file.path()?)?;
        let [low_hz, high_hz] = target.band_hz;
        let mix = ChannelMix::Group(target.channels.clone());
        let mut spec = SignalSpec::new(&node.key, mix, Band { low_hz, high_hz });
        spec.reference = Reference::from_words(target.reference.clone());
        targets.push((spec.name.clone(), target));
        return Ok(spec);
    }
    let mix = match fields.non_blank("weights") {
        Some(file) => {
            let weights = read_weights(&file.path()?).map_err(|error| file.place.blame(error))?;
            ChannelMix::Weights(weights)
        }
        None => ChannelMix::Group(fields.need("channels", "[\"Fz\"]")?.some_texts()?),
    };
    let band = read_band(fields)?;
    let reference = fields.optional("reference", Node::texts)?;
    let around_peak_hz = match fields.get("around_peak_hz") {
        Some(width) if width.cell() != "0" => {
            Some(width.number(SignalSpec::AROUND_PEAK_LIMITS_HZ)?)
        }
        _ => None,
    };
    Ok(SignalSpec {
        reference: Reference::from_words(reference.unwrap_or_default()),
        around_peak_hz,
        ..SignalSpec::new(&node.key, mix, band)
    })
}

//! Reads a step's `train`: a wait and a short stimulus, which are repeated while the step lasts.

use thetaloop_engine::plan::{Element, Step, Train, TrialId};
use thetaloop_signal::error::Result;
use thetaloop_signal::rng::Rng;

use super::step::{StepReader, read_trigger};
use super::stimulus::MAX_DURATION_S;
use crate::config::tree::{Node, Value};

const KEYS: [&str; 13] = [
    "wait_for",
    "timeout_s",
    "patience",
    "max_error_deg",
    "control",
    "every",
    "duration_s",
    "name",
    "show",
    "play",
    "pulse_s",
    "marker",
    "trigger_code",
];
/// Two frames at 60 Hz.
const DEFAULT_PULSE_S: f64 = 0.033;

impl StepReader {
    /// Gives the train, and the step that is its pulse.
    pub(super) fn read_train(
        &mut self,
        node: &Node,
        trial: TrialId,
        rng: &mut Rng,
    ) -> Result<(Train, Step)> {
        let fields = node.fields(&KEYS)?;
        let (wait, is_sham) = self.signals.read_pulse_wait(fields, rng)?;
        let every = fields.count_or("every", 1, 1..=1000)?;
        let train = Train {
            every: every as u32,
            duration_s: fields
                .optional("duration_s", |node| node.number(0.001..=MAX_DURATION_S))?,
            is_sham,
        };

        // A pulse must be over before the next can come.
        let high_hz = wait
            .phase
            .map_or(1.0, |gate| self.signals.used[gate.signal].band.high_hz);
        let max_pulse_s = (500.0 * every as f64 / high_hz).floor() / 1000.0;
        let pulse_s = fields.number_or(
            "pulse_s",
            DEFAULT_PULSE_S.min(max_pulse_s),
            0.001..=max_pulse_s,
        )?;
        let mut stimuli = self.stimuli();
        let display = stimuli.read_show(fields, pulse_s)?;
        display.check_unused(fields, None)?;
        let sound = fields.optional("play", |node| stimuli.read_sound(node, Some(pulse_s)))?;
        let marker = fields.optional("marker", Node::code)?;
        let mut pulse = Step {
            trial,
            name: fields
                .optional("name", Node::text)?
                .unwrap_or_else(|| "pulse".into()),
            wait: Some(wait),
            is_sound_alone: display.elements.is_empty(),
            show: display.elements,
            sound,
            duration_s: Some(pulse_s),
            trigger: read_trigger(fields, marker.as_deref())?,
            marker,
            is_pulse: true,
            ..Step::default()
        };
        check_pulse(node, &pulse)?;
        if is_sham {
            withhold(&mut pulse);
        }
        Ok((train, pulse))
    }
}

/// Whether there is a train anywhere within a node.
pub(super) fn has_train(node: &Node) -> bool {
    match &node.value {
        Value::Table(_) if &*node.key == "train" && node.has("wait_for") => true,
        Value::Table(inner) | Value::List(inner) => inner.iter().any(has_train),
        _ => false,
    }
}

fn check_pulse(node: &Node, pulse: &Step) -> Result<()> {
    if pulse.show.is_empty()
        && pulse.sound.is_none()
        && pulse.marker.is_none()
        && pulse.trigger.is_none()
    {
        return Err(node.error(
            "this train's pulses would do nothing",
            "give it `play = \"click\"`, a `show` to flash, or a `marker` to send",
        ));
    }
    let is_timed = |element: &Element| element.duration_s.is_some();
    if pulse.is_rhythmic() || pulse.show.iter().any(is_timed) {
        return Err(node.error(
            "a pulse is too short to be modulated, or to show things for different times",
            "take that out; `pulse_s` sets how long a pulse lasts",
        ));
    }
    if pulse.sound.is_some_and(|sound| sound.lag_is_personal) {
        return Err(node.error("a pulse cannot have `personal_lag`", "give it a `lag_ms`"));
    }
    Ok(())
}

/// Makes a pulse a sham, which is decided as far ahead as if it were real.
pub(super) fn withhold(pulse: &mut Step) {
    pulse.name = "sham".into();
    pulse.show.clear();
    pulse.withheld_sound = pulse.sound.take().or(pulse.withheld_sound);
    pulse.marker = pulse.marker.take().map(|_| "sham".into());
    pulse.trigger = None;
}

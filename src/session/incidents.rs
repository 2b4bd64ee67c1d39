//! incidents.tsv: what happened to the rig and the signal, in the words that the operator was told.

use thetaloop_engine::plan::Step;
use thetaloop_engine::{KeyPress, SignalProblem};
use thetaloop_formats::tsv::{self, number};
use thetaloop_signal::montage::Layout;
use thetaloop_signal::quality::Fault;

/// A gap is noticed up to this long after it.
pub const GAP_NOTICE_S: f64 = 0.5;

/// Something that the operator is told, and that incidents.tsv keeps.
#[derive(Debug, Clone, PartialEq)]
pub struct Incident {
    /// One of a few words, for programs.
    pub kind: &'static str,
    /// The words for the operator.
    pub what: String,
    /// On the LSL clock.
    pub time_s: f64,
}

impl Incident {
    pub fn new(kind: &'static str, what: impl Into<String>, time_s: f64) -> Self {
        Self {
            kind,
            what: what.into(),
            time_s,
        }
    }

    pub(super) fn header() -> String {
        tsv::line(["onset", "sample", "lsl_time", "kind", "what"])
    }

    pub(super) fn row(&self, onset_s: f64, sample: Option<f64>) -> String {
        tsv::line([
            number(onset_s, 3),
            number(sample, 0),
            number(self.time_s, 3),
            self.kind.into(),
            self.what.clone(),
        ])
    }

    /// `problem` is `None` when the signal has recovered.
    pub(super) fn of_signal_problem(
        problem: Option<SignalProblem>,
        layout: Option<&Layout>,
        time_s: f64,
    ) -> Self {
        match problem {
            None => Self::new("signal_good", "The signal is good again.", time_s),
            Some(SignalProblem::Missing) => {
                let what = "No samples are coming. Check the amplifier, its LSL program and the \
                            network.";
                Self::new("signal_missing", what, time_s)
            }
            Some(SignalProblem::Stale { age_s }) => {
                let age_ms = 1000.0 * age_s.abs();
                let when = if age_s > 0.0 { "ago" } else { "in the future" };
                let what = format!(
                    "The newest sample is stamped {age_ms:.0} ms {when}, so nothing is released on \
                     the brain. If that lasts, restart the amplifier's LSL program, and have it \
                     send smaller blocks with real time stamps."
                );
                Self::new("signal_stale", what, time_s)
            }
            Some(SignalProblem::Unusable { fault, channel }) => {
                let label = layout
                    .and_then(|layout| layout.channels.get(channel))
                    .map_or("A channel", |channel| &channel.label);
                Self::of_unusable_channel(label, fault, time_s)
            }
        }
    }

    fn of_unusable_channel(label: &str, fault: Fault, time_s: f64) -> Self {
        let state = match fault {
            Fault::Flat => "is flat, saturated or not a number",
            Fault::Noisy => "is noisy",
            Fault::Large | Fault::Wild => "swings far more than in calibration",
        };
        let advice = match fault {
            Fault::Flat => "Check that electrode and its lead.",
            Fault::Noisy => {
                "Ask the participant to relax their jaw and forehead, and check that electrode."
            }
            Fault::Large | Fault::Wild => {
                "Ask the participant to keep still, and check that electrode."
            }
        };
        let what = format!("{label} {state}, so nothing is released on the brain. {advice}");
        Self::new("signal_unusable", what, time_s)
    }

    /// For a key or a button that no step lists.
    pub fn of_unlisted_key(sent: &str, time_s: f64) -> Self {
        const MAX_CHARACTERS: usize = 40;
        let sent: String = sent
            .chars()
            .filter(|character| !character.is_control())
            .take(MAX_CHARACTERS)
            .collect();
        let what = format!(
            "`{sent}` was pressed, which is not a key of this protocol. Check the participant's \
             fingers, the keyboard's layout, and `keys` in the rig file."
        );
        Self::new("unmatched_key", what, time_s)
    }

    pub(super) fn of_wrong_key(press: KeyPress, step: &Step) -> Self {
        let choices = step.response.iter().flat_map(|rule| &rule.choices);
        let keys: Vec<String> = choices.map(|(key, _)| format!("`{key}`")).collect();
        let what = format!(
            "`{}` was pressed, and did not count: the step asks for {}.",
            press.key,
            keys.join(" or ")
        );
        Self::new("unmatched_key", what, press.time_s)
    }

    /// For a pass through a part that is repeated until enough answers are right.
    pub(super) fn of_criterion(
        correct: u32,
        scored: u32,
        is_met: bool,
        was_last: bool,
        time_s: f64,
    ) -> Self {
        let (kind, outcome) = match (is_met, was_last) {
            (true, _) => ("criterion_met", "That meets the criterion."),
            (false, false) => (
                "criterion_missed",
                "That is too few, so the part is repeated.",
            ),
            (false, true) => (
                "criterion_failed",
                "That is too few, and no repeat is left. The run goes on.",
            ),
        };
        Self::new(
            kind,
            format!("{correct} of {scored} answers were right. {outcome}"),
            time_s,
        )
    }

    /// Says what frequency the modulations that follow a signal's peak will have.
    pub(super) fn of_own_frequency(
        signal: &str,
        peak_hz: Option<f64>,
        fallback_hz: f64,
        time_s: f64,
    ) -> Self {
        let what = match peak_hz {
            Some(hz) => format!(
                "Flicker and sound that follow `{signal}` will be at {hz} Hz, this person's peak."
            ),
            None => format!(
                "`{signal}` has no peak, so flicker and sound that follow it will be at the protocol's {fallback_hz} Hz."
            ),
        };
        Self::new("own_frequency", what, time_s)
    }

    pub(super) fn of_hold(is_held: bool, by_operator: bool, time_s: f64) -> Self {
        if !is_held {
            return Self::new("going_on", "The run goes on.", time_s);
        }
        let what = if by_operator {
            "The next trial is held, as the operator asked."
        } else {
            "The run is held before the next trial. It will go on by itself."
        };
        Self::new("held", what, time_s)
    }
}

//! Which samples a stimulus has touched. Stimuli are known before their samples arrive. Nothing
//! here allocates.

use std::ops::Range;

/// How long the response to an onset, or to the end of a rhythm, is taken to last.
const EVOKED_S: f64 = 0.5;
/// Enough for two seconds of a train at 30 Hz.
const PULSES_KEPT: usize = 64;

/// What stimulation means for one row.
#[derive(Debug, Clone, Copy)]
pub struct Context {
    /// Nothing but fixation: comparable for alpha.
    pub at_rest: bool,
    /// Neither evoked nor driven: fit to learn from.
    pub spontaneous: bool,
    /// The time of the latest pulse of a train. Its response is modelled, so it leaves a row fit to
    /// learn from.
    pub pulse_s: Option<f64>,
}

/// The latest span of time in which stimuli have one kind of effect.
struct Span {
    /// Its end is infinite until the end of the stimulus is known.
    times_s: Range<f64>,
    /// How far it reached before the stimulus now on. A sound can outlast the steps after it.
    earlier_end_s: f64,
}

impl Default for Span {
    fn default() -> Self {
        Self {
            times_s: f64::NEG_INFINITY..f64::NEG_INFINITY,
            earlier_end_s: f64::NEG_INFINITY,
        }
    }
}

impl Span {
    fn begin(&mut self, onset_s: f64, end_s: f64, newest_sample_s: f64) {
        if self.times_s.end.is_finite() {
            self.earlier_end_s = self.times_s.end;
        }
        // A span whose samples are not all in yet runs on into the new one.
        if self.times_s.end <= newest_sample_s {
            self.times_s.start = onset_s;
        }
        self.times_s.end = end_s.max(self.times_s.end);
    }

    fn end(&mut self, end_s: f64) {
        self.times_s.end = end_s.max(self.earlier_end_s);
    }
}

/// When stimuli are on, and when the brain is responding to them.
pub struct Stimulation {
    shown: Span,
    driven: Span,
    /// The times of the latest pulses, in rising order.
    pub pulses_s: [f64; PULSES_KEPT],
}

impl Default for Stimulation {
    fn default() -> Self {
        Self {
            shown: Span::default(),
            driven: Span::default(),
            pulses_s: [f64::NEG_INFINITY; PULSES_KEPT],
        }
    }
}

impl Stimulation {
    pub fn add_pulse(&mut self, onset_s: f64) {
        self.pulses_s.rotate_left(1);
        self.pulses_s[PULSES_KEPT - 1] = onset_s;
    }

    pub fn begin(&mut self, onset_s: f64, rhythmic: bool, newest_sample_s: f64) {
        let driven_until_s = if rhythmic {
            f64::INFINITY
        } else {
            onset_s + EVOKED_S
        };
        self.shown.begin(onset_s, f64::INFINITY, newest_sample_s);
        self.driven.begin(onset_s, driven_until_s, newest_sample_s);
    }

    pub fn end(&mut self, end_s: f64) {
        self.shown.end(end_s);
        if self.driven.times_s.end.is_infinite() {
            self.driven.end(end_s + EVOKED_S);
        }
    }

    pub fn is_over_by(&self, time_s: f64) -> bool {
        self.shown.times_s.end <= time_s
    }

    pub fn at(&self, time_s: f64) -> Context {
        let latest_s = self
            .pulses_s
            .into_iter()
            .rfind(|&pulse_s| pulse_s <= time_s);
        Context {
            pulse_s: latest_s.filter(|pulse_s| pulse_s.is_finite()),
            at_rest: !self.shown.times_s.contains(&time_s),
            spontaneous: !self.driven.times_s.contains(&time_s),
        }
    }
}

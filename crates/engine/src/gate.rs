//! One wait on the brain: decides, frame by frame, whether the onset should be now. It never
//! allocates.

use std::ops::RangeInclusive;

use thetaloop_signal::brain::{Brain, SignalId};
use thetaloop_signal::dsp::{AnalogFilters, Band, wrap_deg};
use thetaloop_signal::phase::{Forecast, Patience, error_with_offset_deg};

use crate::plan::{PowerGate, Wait};
use crate::{Onset, Release};

/// The share of a cycle that must pass between two releases. New samples can move the forecast back
/// before a target that it has just passed, and the same peak would then be taken twice. A whole
/// cycle would be too strict, since cycles vary in length and onsets are rounded to frames.
pub const MIN_CYCLES_BETWEEN_RELEASES: f64 = 0.75;

/// A pulse may come this far past its target, if its expected error allows. New samples often move
/// the forecast over the target, and a train cannot wait for a better cycle as a single step can.
const MAX_PULSE_LATE_DEG: f64 = 45.0;

/// The earliest time that the step could start at.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub time_s: f64,
    /// How far either way `time_s` can move: not at all, for a step that starts on a frame.
    pub leeway_s: f64,
    /// The time between frames.
    pub period_s: f64,
    /// Whether the newest sample is recent enough to act on.
    pub fresh: bool,
    /// Whether nothing but rest is to be shown before it.
    pub at_rest: bool,
    /// The onset of the last step that was shown after a wait.
    pub last_release_s: f64,
}

impl Candidate {
    /// The time within its leeway that is nearest to `wanted_s`.
    fn nearest_to(self, wanted_s: f64) -> f64 {
        wanted_s.clamp(self.time_s - self.leeway_s, self.time_s + self.leeway_s)
    }

    /// Half the time to the next candidate.
    fn half_step_s(self) -> f64 {
        if self.leeway_s > 0.0 {
            self.leeway_s
        } else {
            self.period_s / 2.0
        }
    }
}

/// A wait that has begun.
pub struct Gate {
    wait: Wait,
    opened_s: f64,
    /// How large an expected error to accept, as the timeout comes nearer.
    patience: Option<Patience>,
    /// For a yoked wait, how long it lasts.
    borrowed_s: Option<f64>,
    /// How far past the target the last candidate's phase was.
    last_offset_deg: Option<f64>,
    /// Whether it is for a pulse of a train. Such a wait never runs out.
    is_for_pulse: bool,
    /// Whether a candidate has been short of the target.
    has_approached: bool,
}

impl Gate {
    /// Begins a wait at its first candidate. `leads_s` are how far ahead of the newest sample its
    /// candidates will be. Where they vary, the wait holds out for the short ones.
    pub fn open(
        wait: Wait,
        first: Candidate,
        leads_s: RangeInclusive<f64>,
        brain: &Brain,
        borrowed_s: Option<f64>,
    ) -> Self {
        let step_s = 2.0 * first.half_step_s();
        let chances = wait
            .phase
            .and_then(|gate| brain.chances(gate.signal, leads_s, step_s, wait.share_open()));
        let patience = chances.map(|chances| Patience::plan(&chances, wait.rule));
        Self {
            wait,
            opened_s: first.time_s,
            patience,
            borrowed_s,
            last_offset_deg: None,
            is_for_pulse: false,
            has_approached: false,
        }
    }

    /// Begins the wait for a pulse, counting from `since_s`.
    pub fn open_for_pulse(
        wait: Wait,
        first: Candidate,
        leads_s: RangeInclusive<f64>,
        brain: &Brain,
        since_s: f64,
        borrowed_s: Option<f64>,
    ) -> Self {
        // A sound alone has no frames to miss its target by.
        let period_s = if first.leeway_s > 0.0 {
            0.0
        } else {
            first.period_s
        };
        let chances = wait
            .phase
            .and_then(|gate| brain.chances(gate.signal, leads_s, period_s, 1.0));
        Self {
            wait,
            opened_s: since_s,
            patience: chances.map(|chances| Patience::of_pulse(&chances, wait.rule)),
            borrowed_s,
            last_offset_deg: None,
            is_for_pulse: true,
            has_approached: false,
        }
    }

    /// Gives an onset if the wait ends at this candidate.
    pub fn consider(
        &mut self,
        candidate: Candidate,
        brain: &Brain,
        amplifier: &AnalogFilters,
    ) -> Option<Onset> {
        let mut time_s = candidate.time_s;
        if self.is_for_pulse
            && let Some(borrowed_s) = self.borrowed_s
        {
            time_s = candidate.nearest_to(self.opened_s + borrowed_s);
        }
        let mut forecast = None;
        if let Some(gate) = self.wait.phase
            && candidate.fresh
        {
            forecast = forecast_at_scalp(brain, amplifier, gate.signal, time_s);
        }
        let mut power_percentile = None;
        if let Some(gate) = self.wait.power
            && candidate.fresh
            && candidate.at_rest
        {
            power_percentile = brain.power_percentile(gate.signal, time_s);
        }

        let release = self.release(candidate, brain, forecast, power_percentile)?;
        if let Some(gate) = self.wait.phase
            && release == Release::State
            && candidate.leeway_s > 0.0
        {
            // Move the onset towards the target, within its leeway. Twice, because the forecast
            // does not turn at quite the frequency that it states.
            for _ in 0..2 {
                let current = forecast?;
                let offset_deg = wrap_deg(current.phase_deg - gate.target_deg);
                time_s -= offset_deg / (360.0 * current.frequency_hz);
                time_s = candidate.nearest_to(time_s);
                forecast = forecast_at_scalp(brain, amplifier, gate.signal, time_s);
            }
        }
        Some(Onset {
            release,
            wait_s: Some((time_s - self.opened_s).max(0.0)),
            lead_s: Some(time_s - brain.newest_s()),
            forecast,
            power_percentile,
            model: brain.model(),
            ..Onset::timed(time_s)
        })
    }

    /// Why the wait ends at this candidate, if it does.
    fn release(
        &mut self,
        candidate: Candidate,
        brain: &Brain,
        forecast: Option<Forecast>,
        power_percentile: Option<f64>,
    ) -> Option<Release> {
        let waited_s = candidate.time_s - self.opened_s;
        let left_s = self.wait.rule.timeout_s - waited_s;
        let half_step_s = candidate.half_step_s();
        let phase_holds = match self.wait.phase {
            Some(gate) => {
                self.phase_holds(forecast, gate.target_deg, candidate, left_s)
                    && self.is_new_cycle(forecast, brain.band(gate.signal), candidate)
            }
            None => true,
        };
        let power_holds = match self.wait.power {
            Some(gate) => power_holds(gate, power_percentile),
            None => true,
        };
        match self.borrowed_s {
            Some(borrowed_s) if waited_s > borrowed_s - half_step_s => Some(Release::Yoked),
            None if phase_holds && power_holds => Some(Release::State),
            None if left_s < half_step_s && !self.is_for_pulse => Some(Release::Timeout),
            _ => None,
        }
    }

    fn is_new_cycle(
        &self,
        forecast: Option<Forecast>,
        band: Option<Band>,
        candidate: Candidate,
    ) -> bool {
        let (Some(forecast), Some(band)) = (forecast, band) else {
            return false;
        };
        let since_release_s = candidate.time_s - candidate.leeway_s - candidate.last_release_s;
        if self.is_for_pulse {
            // A train has a bound that holds whatever is forecast: the band's shortest cycle. In a
            // wide band, that is too short a part of most cycles.
            return since_release_s * band.high_hz >= 1.0
                && since_release_s * band.centre_hz() >= MIN_CYCLES_BETWEEN_RELEASES;
        }
        // The forecast turns fastest where the rhythm is weak, which is just where it slips back.
        let frequency_hz = forecast.frequency_hz.min(band.centre_hz());
        since_release_s * frequency_hz >= MIN_CYCLES_BETWEEN_RELEASES
    }

    /// Whether the candidate is the frame nearest the target, with an expected error that is
    /// acceptable when `left_s` remains until the timeout.
    fn phase_holds(
        &mut self,
        forecast: Option<Forecast>,
        target_deg: f64,
        candidate: Candidate,
        left_s: f64,
    ) -> bool {
        let last_offset_deg = self.last_offset_deg.take();
        let Some(forecast) = forecast else {
            return false;
        };
        if forecast.artifact.is_some() {
            return false;
        }
        let offset_deg = wrap_deg(forecast.phase_deg - target_deg);
        self.last_offset_deg = Some(offset_deg);

        let half_frame_deg = 180.0 * forecast.frequency_hz * candidate.period_s;
        // New samples can move the forecast past the target between one frame and the next.
        let earliest_deg = -360.0 * forecast.frequency_hz * candidate.half_step_s();
        let just_before_deg = -4.0 * half_frame_deg..earliest_deg;
        let jumped_over = last_offset_deg.is_some_and(|last| just_before_deg.contains(&last));
        let mut latest_deg = if jumped_over {
            2.0 * half_frame_deg
        } else {
            half_frame_deg
        };
        if self.is_for_pulse && self.has_approached {
            latest_deg = latest_deg.max(MAX_PULSE_LATE_DEG);
        }
        self.has_approached |= offset_deg < earliest_deg;
        if !(earliest_deg..=latest_deg).contains(&offset_deg) {
            return false;
        }

        let Some(patience) = &self.patience else {
            return true;
        };
        let leeway_deg = 360.0 * forecast.frequency_hz * candidate.leeway_s;
        let left_over_deg = (offset_deg.abs() - leeway_deg).max(0.0);
        let error_deg = error_with_offset_deg(forecast.expected_error_deg, left_over_deg);
        error_deg <= patience.acceptable_deg(left_s)
    }
}

/// A signal's forecast, without the phase shift of the amplifier's filters.
pub fn forecast_at_scalp(
    brain: &Brain,
    amplifier: &AnalogFilters,
    signal: SignalId,
    time_s: f64,
) -> Option<Forecast> {
    let recorded = brain.forecast(signal, time_s)?;
    let lead_deg = amplifier.lead_deg(recorded.frequency_hz);
    Some(Forecast {
        phase_deg: (recorded.phase_deg - lead_deg).rem_euclid(360.0),
        ..recorded
    })
}

fn power_holds(gate: PowerGate, percentile: Option<f64>) -> bool {
    percentile
        .is_some_and(|percentile| gate.percentile_from_gate_end(percentile) <= gate.percentile)
}

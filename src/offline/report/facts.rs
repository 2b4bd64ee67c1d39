//! All that a report says, gathered from a session's folder.

use std::collections::HashSet;

use serde_json::Value;
use thetaloop_engine::Release;
use thetaloop_engine::plan::{Plan, Step};
use thetaloop_formats::Source;
use thetaloop_signal::brain::{SignalId, SignalSpec};
use thetaloop_signal::dsp::AnalogFilters;
use thetaloop_signal::error::Result;
use thetaloop_signal::quality::{ChannelQuality, QualityMeter, SpectrumView};

use crate::offline::phases::{PhaseGroup, PhaseOnset, RebuiltSignal};
use crate::session::{EventRow, StoredSession, TrialRow, trials_of};

/// A session's log, and what was measured from its recording.
pub struct Facts {
    pub stored: StoredSession,
    pub plan: Plan,
    /// The events of all parts, in order.
    pub events: Vec<EventRow>,
    pub trials: Vec<TrialRow>,
    pub phase_onsets: Vec<PhaseOnset>,
    /// Each signal's spectrum, in the longest part.
    pub spectra: Vec<SpectrumView>,
    /// Each channel's quality, in the longest part.
    pub channels: Vec<ChannelQuality>,
}

/// A session's waits on the brain. Yoked waits and pulses are not among them.
#[derive(Default)]
pub struct Waits {
    pub durations_s: Vec<f64>,
    pub timeouts: usize,
}

impl Waits {
    pub fn count(&self) -> usize {
        self.durations_s.len()
    }

    pub fn mean_s(&self) -> Option<f64> {
        thetaloop_stats::mean(self.durations_s.iter().copied())
    }

    /// The share that timed out; `None` if there were no waits.
    pub fn timeout_share(&self) -> Option<f64> {
        if self.durations_s.is_empty() {
            return None;
        }
        Some(self.timeouts as f64 / self.count() as f64)
    }
}

/// How many different trials those events belong to.
pub fn count_distinct_trials<'a>(events: impl IntoIterator<Item = &'a EventRow>) -> usize {
    let trials: HashSet<_> = events.into_iter().map(|event| event.trial).collect();
    trials.len()
}

impl Facts {
    /// The facts without anything that needs the recording.
    fn of_log(stored: StoredSession) -> Result<Self> {
        let plan = stored.last().plan()?;
        let events = stored.events();
        let trials = trials_of(&plan, &events);
        Ok(Self {
            events: EventRow::read_all(&plan, &events),
            trials: TrialRow::read_all(&plan, &trials),
            stored,
            plan,
            phase_onsets: Vec::new(),
            spectra: Vec::new(),
            channels: Vec::new(),
        })
    }

    pub fn of(stored: StoredSession) -> Result<Self> {
        let mut facts = Self::of_log(stored)?;
        let plan = &facts.plan;
        let mut max_samples = 0;
        for part in &facts.stored.parts {
            let Some((layout, mut recording)) = part.recording()? else {
                continue;
            };
            let mut meter = QualityMeter::new(&layout, f64::INFINITY);
            let mut signals = RebuiltSignal::all(part, plan, &layout)?;
            let mut samples = 0;
            while let Some(sample) = recording.next()? {
                meter.push(sample);
                for signal in &mut signals {
                    signal.push(samples, sample, &layout);
                }
                samples += 1;
            }
            let amplifier: AnalogFilters = part.get("/rig/stream/filters")?;
            let events = EventRow::read_all(plan, &part.events);
            for signal in &signals {
                let onsets = signal.onsets(&events, plan, layout.rate_hz, &amplifier);
                facts.phase_onsets.extend(onsets);
            }
            if samples > max_samples {
                max_samples = samples;
                facts.spectra = RebuiltSignal::spectra(&signals, plan);
                facts.channels = meter.channels();
            }
        }
        Ok(facts)
    }

    /// A value from the session.json of the part that has most events; null if it is not there.
    pub fn stated(&self, path: &str) -> &Value {
        // Reversed, so that the first part wins a tie.
        let parts = self.stored.parts.iter().rev();
        let main = parts.max_by_key(|part| part.events.rows.len());
        main.and_then(|part| part.manifest.pointer(path))
            .unwrap_or(&Value::Null)
    }

    /// The items of a stated array; none if it is not there.
    pub fn list(&self, path: &str) -> &[Value] {
        self.stated(path).as_array().map_or(&[], Vec::as_slice)
    }

    pub fn text(&self, path: &str) -> Option<&str> {
        self.stated(path).as_str()
    }

    pub fn number(&self, path: &str) -> Option<f64> {
        self.stated(path).as_f64()
    }

    pub fn is_pilot(&self) -> bool {
        self.text("/mode") == Some("pilot")
    }

    pub fn is_demo(&self) -> bool {
        self.text("/mode") == Some("demo")
    }

    /// What calibration found of each signal, with the protocol's side of it.
    pub fn signals(&self) -> impl Iterator<Item = (&SignalSpec, &Value)> {
        self.plan
            .signals
            .iter()
            .zip(self.list("/calibration/signals"))
    }

    /// Whether some step waits on that signal. A task is offered two, and may use neither.
    pub fn waits_on(&self, signal: SignalId) -> bool {
        let mut waits = self.plan.steps.iter().filter_map(|step| step.wait);
        waits.any(|wait| {
            wait.phase.is_some_and(|gate| gate.signal == signal)
                || wait.power.is_some_and(|gate| gate.signal == signal)
        })
    }

    /// Whether onsets were timed by a screen. A task's may all be of sounds.
    pub fn uses_screen(&self) -> bool {
        !self.plan.is_served || self.number("/timing/refresh_hz").is_some()
    }

    pub fn phase_groups(&self) -> Vec<PhaseGroup<'_>> {
        PhaseGroup::all(&self.plan, &self.phase_onsets)
    }

    /// The rows of steps that were seen, each with its step.
    pub fn shown(&self) -> impl Iterator<Item = (&EventRow, &Step)> {
        self.events
            .iter()
            .filter(|event| event.is_shown_step())
            .filter_map(|event| Some((event, &self.plan.steps[event.step?])))
    }

    pub fn waits(&self) -> Waits {
        let mut waits = Waits::default();
        for event in self
            .events
            .iter()
            .filter(|event| !event.is_yoked() && !event.is_pulse)
        {
            let Some(wait_s) = event.wait_s else { continue };
            waits.durations_s.push(wait_s);
            if event.release != Some(Release::State) {
                waits.timeouts += 1;
            }
        }
        waits
    }

    /// A field of every event that has it.
    pub fn values(&self, field: impl Fn(&EventRow) -> Option<f64>) -> Vec<f64> {
        self.events.iter().filter_map(field).collect()
    }
}

//! Finds each onset in the channels that carry a photodiode, a microphone and the looped-back
//! trigger.

use std::collections::VecDeque;

use thetaloop_engine::Shown;
use thetaloop_engine::plan::{Plan, StepId};
use thetaloop_formats::channels::TriggerLine;
use thetaloop_signal::dsp::first_edge_s;
use thetaloop_signal::montage::{Layout, Role};

use super::summary::SensorReading;
use crate::config::rig::{Rig, Sensor};

/// How much of a channel before the window gives its resting level. Longer than a flash, so that
/// the one before cannot pass for the resting level.
const REST_S: f64 = 0.06;
/// How much of each channel is kept.
const KEPT_S: f64 = 5.0;

/// How far before and after its time an onset is looked for.
#[derive(Debug, Clone, Copy)]
pub struct SearchWindow {
    before_s: f64,
    after_s: f64,
}

impl SearchWindow {
    /// For a rig whose delays are about right.
    pub const NEAR: Self = Self {
        before_s: 0.03,
        after_s: 0.15,
    };
    /// For a rig whose delays are unknown. Onsets must be 0.7 s apart.
    pub const FAR: Self = Self {
        before_s: 0.1,
        after_s: 0.4,
    };
}

/// A channel that carries a sensor.
struct SensorChannel {
    sensor: Sensor,
    channel: usize,
    /// For a channel of codes, whose other changes must not pass for edges.
    codes: Option<TriggerLine>,
    /// From the time that is expected to its edge in the recording.
    lag_s: f64,
    /// Times and values.
    recent: VecDeque<(f64, f32)>,
}

impl SensorChannel {
    fn push(&mut self, time_s: f64, sample: &[f32]) {
        // A refit of sample times moves them back a little. A clock that jumps moves them a lot.
        while let Some(&(last_s, _)) = self.recent.back()
            && last_s >= time_s
        {
            self.recent.pop_back();
        }
        while let Some(&(first_s, _)) = self.recent.front()
            && first_s < time_s - KEPT_S
        {
            self.recent.pop_front();
        }
        let value = match &self.codes {
            Some(codes) => codes.for_timing(sample[self.channel]),
            None => sample[self.channel],
        };
        self.recent.push_back((time_s, value));
    }

    fn edge_near_s(&self, expected_s: f64, window: SearchWindow) -> Option<f64> {
        let from_s = expected_s + self.lag_s - window.before_s;
        let to_s = expected_s + self.lag_s + window.after_s;
        let trace: Vec<_> = self
            .recent
            .iter()
            .copied()
            .filter(|(at_s, _)| (from_s - REST_S..to_s).contains(at_s))
            .collect();
        Some(first_edge_s(&trace, from_s)? - self.lag_s)
    }
}

/// The search for one step's onset on one sensor.
struct Search {
    step: StepId,
    /// Index into [`Sensors::channels`].
    channel: usize,
    expected_s: f64,
    /// Whether its samples are in, and have been searched.
    is_done: bool,
    /// When its edge came, if it had one.
    edge_s: Option<f64>,
}

impl Search {
    /// `None` if the log has no time to compare the edge with.
    fn reading(&self, sensor: Sensor, plan: &Plan, shown: &Shown) -> Option<SensorReading> {
        let onset_s = shown.onset.time_s;
        let logged_s = match sensor {
            Sensor::Photodiode => onset_s,
            Sensor::Microphone if plan.steps[shown.step].sound.is_none() => return None,
            Sensor::Microphone => onset_s + shown.sound_lag_s + shown.sound_late_s?,
            Sensor::Trigger => onset_s + shown.trigger_late_s?,
        };
        // Light is searched for at the middle of the screen, and logged at the stimulus.
        let to_stimulus_s = if sensor == Sensor::Photodiode {
            onset_s - shown.moved_s - self.expected_s
        } else {
            0.0
        };
        Some(SensorReading {
            sensor,
            part: plan.part_of(plan.steps[shown.step].trial),
            logged_s,
            measured_s: self.edge_s.map(|edge_s| edge_s + to_stimulus_s),
        })
    }
}

/// The rig's sensors, and the onsets that are expected on them.
pub struct Sensors {
    channels: Vec<SensorChannel>,
    window: SearchWindow,
    searches: Vec<Search>,
}

impl Sensors {
    /// The rig's sensors that the stream has. `patch_s` is from the light at the middle of the
    /// screen to the patch's.
    pub fn new(rig: &Rig, layout: Option<&Layout>, patch_s: f64, window: SearchWindow) -> Self {
        let mut channels = Vec::new();
        for (sensor, label) in rig.sensors.labels() {
            let Some(layout) = layout else { break };
            let Ok(channel) = layout.find(label) else {
                continue;
            };
            let recorded = &layout.channels[channel];
            let codes = match recorded.role() {
                Role::Trigger => Some(TriggerLine::new(&recorded.label, false)),
                _ => None,
            };
            let screen_lag_s = if sensor == Sensor::Photodiode {
                patch_s
            } else {
                0.0
            };
            channels.push(SensorChannel {
                sensor,
                channel,
                codes,
                lag_s: rig.stream.filters.edge_delay_s() + screen_lag_s,
                recent: VecDeque::new(),
            });
        }
        Self {
            channels,
            window,
            searches: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.channels.is_empty()
    }

    pub fn push(&mut self, time_s: f64, sample: &[f32]) {
        for channel in &mut self.channels {
            channel.push(time_s, sample);
        }
    }

    /// For light, `time_s` is that at the middle of the screen.
    pub fn expect(&mut self, sensor: Sensor, step: StepId, time_s: f64) {
        let found = self
            .channels
            .iter()
            .position(|channel| channel.sensor == sensor);
        if let Some(channel) = found {
            self.searches.push(Search {
                step,
                channel,
                expected_s: time_s,
                is_done: false,
                edge_s: None,
            });
        }
    }

    /// Ends every search that needs no sample after `time_s`.
    pub fn search_until(&mut self, time_s: f64) {
        for search in &mut self.searches {
            let channel = &self.channels[search.channel];
            let to_s = search.expected_s + channel.lag_s + self.window.after_s;
            if to_s <= time_s && !search.is_done {
                search.edge_s = channel.edge_near_s(search.expected_s, self.window);
                search.is_done = true;
            }
        }
    }

    /// A step's readings. `None` while a search for it is still waiting for its samples.
    pub fn take(&mut self, plan: &Plan, shown: &Shown) -> Option<Vec<SensorReading>> {
        // Each pulse of a train has the same step, and they are logged in order.
        let mut own = Vec::new();
        for channel in 0..self.channels.len() {
            let is_own = |search: &Search| search.step == shown.step && search.channel == channel;
            own.extend(self.searches.iter().position(is_own));
        }
        if own.iter().any(|&index| !self.searches[index].is_done) {
            return None;
        }
        own.sort_unstable();
        let mut readings = Vec::new();
        for (removed, index) in own.into_iter().enumerate() {
            let mut search = self.searches.remove(index - removed);
            let channel = &self.channels[search.channel];
            let sensor = channel.sensor;
            if sensor == Sensor::Photodiode && search.edge_s.is_none() && shown.moved_s != 0.0 {
                // The driver has moved the onset, perhaps out of the window that was searched.
                search.edge_s = channel.edge_near_s(search.expected_s + shown.moved_s, self.window);
            }
            if let Some(reading) = search.reading(sensor, plan, shown) {
                readings.push(reading);
            }
        }
        Some(readings)
    }
}

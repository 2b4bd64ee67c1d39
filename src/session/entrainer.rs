//! Learns a person's filters and lag from localisers as a run goes, and measures each later pair
//! with them: entrainment.tsv.

use std::collections::VecDeque;

use thetaloop_engine::plan::{Plan, Step, StepId, Tuning};
use thetaloop_formats::tsv::{self, number};
use thetaloop_signal::dsp::SampleTime;
use thetaloop_signal::montage::{ChannelKind, Layout};
use thetaloop_stats::{Drive, Entrainment, Grid, Localisers, STEADY_S, SensoryFilters};

use super::Incident;

/// The edges of an epoch, from its step's onset.
const EPOCH_START_S: f64 = -0.5;
const EPOCH_END_S: f64 = STEADY_S[1] + 0.25;
/// The lowest rate to which the signal is downsampled.
const MIN_RATE_HZ: f64 = 100.0;

/// What the entrainer has found, for the run to act on.
pub enum EntrainmentUpdate {
    /// The person's sound lag in ms; `None` if the protocol's own should be used.
    Lag(Option<f64>),
    Trial(Entrainment),
}

/// A rhythmic step whose samples are not all in yet.
struct PendingEpoch {
    step: StepId,
    onset_s: f64,
    drive: Drive,
}

/// A channel of the stream that records the brain.
struct BrainChannel {
    index: usize,
    scale: f64,
}

/// The mean of some consecutive samples.
struct MeanSample {
    time_s: f64,
    values: Vec<f32>,
}

/// Downsamples the brain's channels by averaging.
struct Downsampler {
    channels: Vec<BrainChannel>,
    /// Raw samples to each one kept.
    decimation: usize,
    time_sum_s: f64,
    sums: Vec<f64>,
    summed: usize,
}

impl Downsampler {
    fn new(layout: &Layout, decimation: usize) -> Self {
        let mut channels = Vec::new();
        for (index, channel) in layout.channels.iter().enumerate() {
            if channel.kind != ChannelKind::Other {
                channels.push(BrainChannel {
                    index,
                    scale: channel.scale,
                });
            }
        }
        Self {
            sums: vec![0.0; channels.len()],
            channels,
            decimation,
            time_sum_s: 0.0,
            summed: 0,
        }
    }

    fn push(&mut self, time_s: f64, sample: &[f32]) -> Option<MeanSample> {
        for (sum, channel) in self.sums.iter_mut().zip(&self.channels) {
            *sum += channel.scale * f64::from(sample[channel.index]);
        }
        self.time_sum_s += time_s;
        self.summed += 1;
        if self.summed < self.decimation {
            return None;
        }
        let count = self.decimation as f64;
        let mean = MeanSample {
            time_s: self.time_sum_s / count,
            values: self.sums.iter().map(|sum| (sum / count) as f32).collect(),
        };
        self.sums.fill(0.0);
        self.time_sum_s = 0.0;
        self.summed = 0;
        Some(mean)
    }
}

/// Cuts an epoch around each rhythmic step. A localiser's goes into the filters, and a pair's is
/// measured with them.
pub struct Entrainer {
    downsampler: Downsampler,
    /// The rate after downsampling.
    rate_hz: f64,
    /// At most an epoch of the newest samples. A gap empties it.
    recent: VecDeque<MeanSample>,
    pending: VecDeque<PendingEpoch>,
    localisers: Localisers,
    /// The person's filters and lag, or why there are none.
    pub sensory_filters: Result<SensoryFilters, String>,
    /// Whether the operator has yet to be told about the lag.
    has_news: bool,
    uses_lag: bool,
    /// For the caller to take away.
    pub updates: Vec<EntrainmentUpdate>,
}

pub fn header() -> String {
    tsv::line([
        "onset",
        "planned_step",
        "sound_lag_ms",
        "intended_deg",
        "difference_deg",
        "strength",
    ])
}

impl Entrainer {
    /// `None` unless the plan has localisers of both senses. `earlier` are from before the session
    /// was resumed.
    pub fn new(plan: &Plan, layout: &Layout, earlier: Option<SensoryFilters>) -> Option<Self> {
        let drives = || {
            plan.steps
                .iter()
                .filter_map(|step| drive_of(step, 0.0, Tuning::default()))
        };
        let has_localiser = |sense| drives().any(|drive| drive.lone_sense() == Some(sense));
        if !has_localiser(0) || !has_localiser(1) {
            return None;
        }
        let highest_hz = drives()
            .map(|drive| drive.band().high_hz)
            .fold(0.0, f64::max);
        let decimation = ((layout.rate_hz / MIN_RATE_HZ.max(5.0 * highest_hz)) as usize).max(1);
        let downsampler = Downsampler::new(layout, decimation);
        let channels = downsampler.channels.len();
        let sensory_filters = match earlier {
            Some(earlier)
                if earlier
                    .filters
                    .iter()
                    .all(|filter| filter.len() == channels) =>
            {
                Ok(earlier)
            }
            _ => Err("no localiser has been recorded".into()),
        };
        Some(Self {
            downsampler,
            rate_hz: layout.rate_hz / decimation as f64,
            recent: VecDeque::new(),
            pending: VecDeque::new(),
            localisers: Localisers::new(channels),
            sensory_filters,
            has_news: plan.has_personal_lag(),
            uses_lag: plan.has_personal_lag(),
            updates: Vec::new(),
        })
    }

    /// Call it as each step begins. Gives what the operator should hear.
    pub fn expect(
        &mut self,
        plan: &Plan,
        step: StepId,
        onset_s: f64,
        sound_lag_s: f64,
        tuning: Tuning,
    ) -> Option<Incident> {
        let drive = drive_of(&plan.steps[step], sound_lag_s, tuning)?;
        self.pending.push_back(PendingEpoch {
            step,
            onset_s,
            drive,
        });
        if drive.lone_sense().is_some() || !self.has_news {
            return None;
        }
        self.has_news = false;
        Some(Incident::new("personal_lag", self.lag_message(), onset_s))
    }

    fn lag_message(&self) -> String {
        let mut used = "";
        let mut unused = "";
        if self.uses_lag {
            used = ", and it is used from here on";
            unused = ". The protocol's is used";
        }
        match &self.sensory_filters {
            Ok(SensoryFilters {
                estimate_ms: Some(lag_ms),
                ci95_half_ms: Some(ci95_half_ms),
                doubt: None,
                ..
            }) => {
                format!("This person's sound lag is {lag_ms:.0} ± {ci95_half_ms:.0} ms{used}.")
            }
            Ok(SensoryFilters { doubt, .. }) => {
                format!(
                    "There is no personal sound lag, because {}{unused}.",
                    doubt.as_deref().unwrap_or("")
                )
            }
            Err(reason) => format!("There is no personal sound lag, because {reason}{unused}."),
        }
    }

    /// Appends to `rows` when a pair is over.
    pub fn push(&mut self, time: SampleTime, sample: &[f32], origin_s: f64, rows: &mut Vec<u8>) {
        if time.after_gap {
            self.recent.clear();
        }
        let Some(newest) = self.downsampler.push(time.seconds, sample) else {
            return;
        };
        let newest_s = newest.time_s;
        self.recent.push_back(newest);
        let samples = ((EPOCH_END_S - EPOCH_START_S) * self.rate_hz) as usize;
        let excess = self.recent.len().saturating_sub(samples);
        self.recent.drain(..excess);

        let is_over = |epoch: &mut PendingEpoch| newest_s >= epoch.onset_s + EPOCH_END_S;
        while let Some(epoch) = self.pending.pop_front_if(is_over) {
            let start_s = self.recent[0].time_s - epoch.onset_s;
            let is_whole = self.recent.len() == samples && (start_s - EPOCH_START_S).abs() < 0.1;
            if !is_whole {
                continue;
            }
            let grid = Grid {
                rate_hz: self.rate_hz,
                start_s,
                samples,
            };
            if epoch.drive.lone_sense().is_some() {
                self.add_localiser(grid, epoch.drive);
            } else if let Some(found) = self.measure_pair(grid, epoch.drive) {
                rows.extend(row(&epoch, &found, origin_s).as_bytes());
                self.updates.push(EntrainmentUpdate::Trial(found));
            }
        }
    }

    /// Each channel's recent values, less its first. A channel with one that is not finite is all
    /// 0.
    fn recent_by_channel(&self) -> Vec<Vec<f32>> {
        let mut channels = Vec::new();
        for (channel, first) in self.recent[0].values.iter().enumerate() {
            let mut values: Vec<f32> = self
                .recent
                .iter()
                .map(|sample| sample.values[channel] - first)
                .collect();
            if !values.iter().all(|value| value.is_finite()) {
                values.fill(0.0);
            }
            channels.push(values);
        }
        channels
    }

    fn add_localiser(&mut self, grid: Grid, drive: Drive) {
        let channels = self.recent_by_channel();
        self.localisers.add(&channels, grid, drive);
        let fitted = self.localisers.fit();
        // A fit that fails does not replace one that worked.
        if fitted.is_ok() || self.sensory_filters.is_err() {
            let lag_ms = fitted
                .as_ref()
                .ok()
                .and_then(SensoryFilters::trusted_lag_ms);
            self.updates.push(EntrainmentUpdate::Lag(lag_ms));
            self.sensory_filters = fitted;
            self.has_news = true;
        }
    }

    /// `None` unless there are filters that can be trusted.
    fn measure_pair(&self, grid: Grid, drive: Drive) -> Option<Entrainment> {
        let filters = self.sensory_filters.as_ref().ok()?;
        if filters.doubt.is_some() {
            return None;
        }
        Entrainment::of(&filters.sources(&self.recent_by_channel()), grid, drive)
    }
}

fn row(epoch: &PendingEpoch, found: &Entrainment, origin_s: f64) -> String {
    tsv::line([
        number(epoch.onset_s - origin_s, 6),
        epoch.step.number().to_string(),
        number(1000.0 * epoch.drive.sound_lag_s, 2),
        tsv::phase(epoch.drive.intended_deg(), 1),
        tsv::phase(found.difference_deg, 1),
        number(found.strength, 3),
    ])
}

/// How a step drives the senses. `None` unless it is rhythmic, at one frequency, for long enough.
pub fn drive_of(step: &Step, sound_lag_s: f64, tuning: Tuning) -> Option<Drive> {
    let light = step.flickers().next().map(|sine| sine.tuned(tuning));
    let sound = step
        .sound
        .and_then(|sound| Some(sound.modulation?.tuned(tuning)));
    let frequency_hz = light.or(sound)?.frequency_hz;
    let modulations = [light, sound];
    let has_one_frequency = modulations
        .iter()
        .flatten()
        .all(|modulation| modulation.frequency_hz == frequency_hz);
    let is_long_enough = step.duration_s? >= STEADY_S[1];
    if !has_one_frequency || !is_long_enough {
        return None;
    }
    Some(Drive {
        frequency_hz,
        offsets_deg: modulations.map(|modulation| Some(modulation?.offset_deg)),
        sound_lag_s,
    })
}

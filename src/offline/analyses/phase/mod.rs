//! Tests whether phase and power around an event differ between hits and misses, after Cruzat et
//! al.; and whether an item's phase at test is opposite to its phase at study, after ter Wal et al.
//! See "phase" in docs/analyses.md.
//!
//! This file epochs each participant, and compares study with test. `map` has the time-frequency
//! maps, `onset` has memory against the phase at the event, and `achieved` has how well a closed
//! loop met its targets.

mod achieved;
mod map;
mod onset;

use std::f64::consts::{PI, TAU};

use thetaloop_formats::tsv;
use thetaloop_signal::dsp::{Band, Spectrum};
use thetaloop_signal::error::{Error, Result};
use thetaloop_stats::circular::{ppc, resultant};
use thetaloop_stats::{Epochs, TimeFrequency, mean, over_channels};

use super::cohort::{ParticipantError, ParticipantResult};
use super::epoching::{Picks, TimeLock};
use super::outcomes::{labels_of, outcomes_of};
use super::participant::Participant;
use super::results::aside;
use super::target::{HALF_BAND_HZ, learn, onset_phases};
use super::{
    Analysis, Cohort, Hypothesis, Results, SignalOptions, Test, TrialOptions, band, papers, steps,
};
use crate::offline::html::Html;
use achieved::Achieved;
use map::PhaseMap;
use onset::MemoryByPhase;

const STEP_S: f64 = 0.02;
const MIN_TRIALS: usize = 5;
/// Cruzat et al.'s criterion, for each outcome.
const ENOUGH_TRIALS: usize = 80;
/// An artefact this far outside the window still counts.
const GUARD_S: f64 = 0.3;
/// The shortest epoch: enough for the causal forecast to learn from, and for the individual theta
/// frequency.
const MIN_EPOCH_S: [f64; 2] = [-1.5, 1.0];
/// Where the individual theta frequency is sought.
const THETA: Band = Band {
    low_hz: 3.0,
    high_hz: 7.0,
};

/// The options of `analyze phase`.
pub struct Options {
    pub signal: SignalOptions,
    pub trials: TrialOptions,
    /// The maps' first and last time, from the event.
    pub window_s: [f64; 2],
    /// The maps' lowest and highest frequency.
    pub frequencies_hz: [f64; 2],
    /// In hertz: for the tests of the whole window, for study against test, and for `learn`.
    pub band: [f64; 2],
    /// The cycles of each wavelet.
    pub cycles: f64,
    /// The stretch before the trial's first stimulus that the hits' PPC is also tested against.
    pub baseline_s: Option<[f64; 2]>,
    /// Whether to write each participant's target file.
    pub learn: bool,
}

/// How phase is estimated.
#[derive(Clone, Copy)]
enum Method {
    ZeroPhase,
    /// Everything from the event on is replaced by a forecast first.
    Causal,
}

impl Method {
    fn name(self) -> &'static str {
        match self {
            Self::ZeroPhase => "zero_phase",
            Self::Causal => "causal",
        }
    }

    fn meaning(self) -> &'static str {
        match self {
            Self::ZeroPhase => "zero-phase",
            Self::Causal => "causal",
        }
    }
}

/// What one method has found so far, over participants.
struct Group {
    method: Method,
    /// `None` if the method has no time within the window.
    map: Option<PhaseMap>,
    /// For each participant, for each remembered item: test phase less study phase, in radians.
    shifts: Vec<Vec<f64>>,
    memory: MemoryByPhase,
}

/// One participant's clean epochs.
struct Recorded {
    epochs: Epochs,
    /// Whether each of `epochs` is a hit.
    labels: Vec<bool>,
    /// The hits' mean PPC in the baseline, at each frequency.
    baseline: Option<Vec<f32>>,
    /// The epochs of the hits' test trials.
    tests: Option<Epochs>,
}

impl Recorded {
    fn causal(&self) -> Self {
        Self {
            epochs: self.epochs.causal(),
            labels: self.labels.clone(),
            baseline: self.baseline.clone(),
            tests: self.tests.as_ref().map(Epochs::causal),
        }
    }
}

impl Analysis for Options {
    const TITLE: &'static str = "Phase and memory";
    const PAPERS: &'static [&'static str] = &[papers::CRUZAT, papers::TER_WAL, papers::MARIS];

    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()> {
        let is_in_band = |hz: &f64| (self.band[0]..=self.band[1]).contains(hz);
        if !self.map_frequencies_hz().iter().any(is_in_band) {
            return Err(Error::input(
                "--band holds none of the maps' frequencies",
                "widen --frequencies-hz, or move --band",
            ));
        }
        self.trials.check_for_learning(self.learn)?;
        let mut groups = [Method::ZeroPhase, Method::Causal].map(|method| Group {
            method,
            map: PhaseMap::new(method, self, cohort),
            shifts: Vec::new(),
            memory: MemoryByPhase::default(),
        });
        let mut achieved = Achieved::default();
        cohort.for_each_participant(results, |participant, results| {
            let picks = self.signal.picks(participant, "theta", &["Fz"]);
            let recorded = self.load(participant, &picks, results)?;
            achieved.add(participant, results)?;
            let causal = recorded.causal();
            for (group, data) in groups.iter_mut().zip([&recorded, &causal]) {
                if let Some(map) = &mut group.map {
                    map.add(participant, data, cohort, results);
                }
                let phases = self.phases(&data.epochs);
                group
                    .memory
                    .add(&participant.subject, &phases, &data.labels);
                let shifts = self.write_trials(participant, group.method, data, &phases, results);
                if shifts.len() >= MIN_TRIALS {
                    group.shifts.push(shifts);
                }
            }
            if self.learn {
                learn(
                    participant,
                    &causal.epochs,
                    &causal.labels,
                    &picks,
                    self.band,
                    cohort,
                    results,
                );
            }
            Ok(())
        })?;
        self.conclude(&groups, &achieved, cohort, results);
        Ok(())
    }
}

impl Options {
    fn conclude(
        &self,
        groups: &[Group; 2],
        achieved: &Achieved,
        cohort: &Cohort<'_>,
        results: &mut Results,
    ) {
        let band = band(self.band);
        // Causal phase is the sounder test, if the window has any time before the event.
        if let Some(group) = groups.iter().rfind(|group| group.map.is_some()) {
            let when = match group.method {
                Method::Causal => "before",
                Method::ZeroPhase => "around",
            };
            let claim = format!("hits and misses differ in their phase at {band} {when} the event");
            results.lead_with(Hypothesis::new(
                &format!("{}:pos", group.method.name()),
                &claim,
            ));
        }
        for group in groups.iter().rev() {
            group.memory.conclude(group.method, band, results);
        }
        let caution = "Causal phase uses only what came before the event. Zero-phase filters find the \
            phase more exactly, but a response to the event leaks into it.";
        results.end_section("Memory against the phase at the event", aside(caution));
        achieved.conclude(results);
        for map in groups.iter().rev().filter_map(|group| group.map.as_ref()) {
            map.conclude(cohort, results);
        }
        for group in groups {
            group.test_shifts(results);
        }
        results.end_section("Study against test", Html::default());
    }

    fn map_frequencies_hz(&self) -> Vec<f64> {
        steps(self.frequencies_hz, 1.0)
    }

    /// Epochs a participant's trials, and writes their row of participants.tsv.
    fn load(
        &self,
        participant: &Participant,
        picks: &Picks,
        results: &mut Results,
    ) -> ParticipantResult<Recorded> {
        let outcomes = outcomes_of(participant, self.trials.outcome.as_deref(), results)?;
        self.trials.check_times(participant, results)?;
        let trials = outcomes.iter().map(|outcome| outcome.trial);
        let locks = participant.lock_to_step(trials, self.trials.lock.as_deref())?;
        let epochs = self.clean_epochs(participant, picks, &locks, self.window_s)?;
        let labels = labels_of(&epochs, &outcomes, MIN_TRIALS)?;
        let mut hits = Vec::new();
        for (epoch, &is_hit) in epochs.all.iter().zip(&labels) {
            if is_hit {
                hits.push(epoch.trial);
            }
        }
        let baseline = match self.baseline_s {
            Some(window_s) => Some(self.baseline(participant, picks, &hits, window_s)?),
            None => None,
        };
        let tests = self.test_epochs(participant, picks, &hits)?;
        let misses = labels.len() - hits.len();
        row!(
            results,
            "participants.tsv",
            subject = participant.subject,
            channels = tsv::list(&epochs.labels),
            hits = hits.len(),
            misses = misses,
            rejected = outcomes.len() - labels.len(),
            enough_trials = hits.len().min(misses) >= ENOUGH_TRIALS,
            theta_hz = individual_theta_hz(&epochs)
        );
        Ok(Recorded {
            epochs,
            labels,
            baseline,
            tests,
        })
    }

    fn clean_epochs(
        &self,
        participant: &Participant,
        picks: &Picks,
        locks: &[TimeLock<'_>],
        [from_s, to_s]: [f64; 2],
    ) -> ParticipantResult<Epochs> {
        // Three standard deviations of the longest wavelet, where σ = cycles / 2πf.
        let padding_s = 3.0 * self.cycles / (TAU * self.frequencies_hz[0]);
        let epoch_s = [
            (from_s - padding_s).min(MIN_EPOCH_S[0]),
            (to_s + padding_s).max(MIN_EPOCH_S[1]),
        ];
        let highest_hz = self.frequencies_hz[1].max(self.band[1] + HALF_BAND_HZ);
        let mut epochs = participant.epochs(picks, locks, epoch_s, highest_hz)?;
        epochs.reject(
            [from_s - GUARD_S, to_s + GUARD_S],
            self.signal.rejection_limit(),
        );
        Ok(epochs)
    }

    /// The epochs of the trials that test the hits, if there are any.
    fn test_epochs(
        &self,
        participant: &Participant,
        picks: &Picks,
        hits: &[usize],
    ) -> ParticipantResult<Option<Epochs>> {
        let tests = hits.iter().filter_map(|&study| participant.test_of(study));
        let step = if self.trials.is_response_locked() {
            Some("response")
        } else {
            None
        };
        let locks = participant.lock_to_step(tests, step)?;
        if locks.is_empty() {
            return Ok(None);
        }
        self.clean_epochs(participant, picks, &locks, [-0.5, 0.0])
            .map(Some)
    }

    /// The hits' mean PPC in that window, at each frequency.
    fn baseline(
        &self,
        participant: &Participant,
        picks: &Picks,
        hits: &[usize],
        window_s: [f64; 2],
    ) -> ParticipantResult<Vec<f32>> {
        let locks = participant.lock_to_first_stimulus(hits.iter().copied());
        let epochs = self.clean_epochs(participant, picks, &locks, window_s)?;
        let count = epochs.all.len();
        if count < MIN_TRIALS {
            return Err(ParticipantError::TooLittleData(format!(
                "{count} hits have a clean baseline"
            )));
        }
        let frequencies_hz = self.map_frequencies_hz();
        let times_s = steps(window_s, STEP_S);
        let sum = TimeFrequency::of(&epochs, &frequencies_hz, self.cycles, &times_s).sum(0..count);
        let points = frequencies_hz.len() * times_s.len();
        let map = over_channels(sum.len(), points, |cell| {
            ppc(sum.vector(cell), count as f64)
        });
        let row_mean =
            |row: &[f32]| mean(row.iter().map(|&value| value.into())).unwrap_or(f64::NAN) as f32;
        Ok(map.chunks(times_s.len()).map(row_mean).collect())
    }

    /// Each epoch's phase at its event: of the channels' mean, in the band.
    fn phases(&self, epochs: &Epochs) -> Vec<f64> {
        let weights = vec![1.0; epochs.labels.len()];
        onset_phases(epochs, &weights, &[band(self.band)]).remove(0)
    }

    /// Writes each trial's phase, and gives test phase less study phase for each remembered item.
    fn write_trials(
        &self,
        participant: &Participant,
        method: Method,
        data: &Recorded,
        phases: &[f64],
        results: &mut Results,
    ) -> Vec<f64> {
        let mut test_phases: Vec<(usize, f64)> = Vec::new();
        if let Some(tests) = &data.tests {
            let trials = tests.all.iter().map(|epoch| epoch.trial);
            test_phases = trials.zip(self.phases(tests)).collect();
        }
        let phase_at_test = |study: usize| {
            let test = participant.test_of(study)?;
            let &(_, phase) = test_phases.iter().find(|(trial, _)| *trial == test)?;
            Some(phase)
        };
        let degrees = |angle: f64| angle.to_degrees().rem_euclid(360.0);

        let mut shifts = Vec::new();
        for ((epoch, &is_hit), &phase) in data.epochs.all.iter().zip(&data.labels).zip(phases) {
            let test_phase = if is_hit {
                phase_at_test(epoch.trial)
            } else {
                None
            };
            if let Some(test_phase) = test_phase {
                shifts.push(test_phase - phase);
            }
            row!(
                results,
                "trials.tsv",
                subject = participant.subject,
                method = method.name(),
                trial = participant.name_of(epoch.trial),
                hit = is_hit,
                phase_deg = degrees(phase),
                test_phase_deg = test_phase.map(degrees)
            );
        }
        shifts
    }
}

/// The largest local peak of the mean spectrum, in the second after the event.
fn individual_theta_hz(epochs: &Epochs) -> Option<f64> {
    let span = epochs.grid.span([0.0, 1.0]);
    let mut segments: Vec<Vec<Vec<f32>>> = Vec::new();
    for channel in 0..epochs.labels.len() {
        let signals = epochs.all.iter().map(|epoch| &epoch.channels[channel]);
        segments.push(
            signals
                .map(|signal| signal[span.clone()].to_vec())
                .collect(),
        );
    }
    let spectrum = Spectrum::welch(&segments, span.len(), epochs.grid.rate_hz)?;
    let points = spectrum.density_db(band([THETA.low_hz - 0.2, THETA.high_hz + 0.3]));
    let db = |index: usize| points[index][1];
    let peak = (1..points.len().saturating_sub(1))
        .filter(|&index| db(index) > db(index - 1) && db(index) >= db(index + 1))
        .max_by(|&a, &b| db(a).total_cmp(&db(b)))?;
    let [peak_hz, _] = points[peak];
    Some(peak_hz)
}

impl Group {
    /// A V test over participants' mean directions; or, of one participant, over items.
    fn test_shifts(&self, results: &mut Results) {
        let (angles, over) = match &self.shifts[..] {
            [] => return,
            [only] => (only.clone(), "items"),
            all => (
                all.iter().map(|shifts| resultant(shifts).arg()).collect(),
                "participants",
            ),
        };
        let name = format!("{}:study_test", self.method.name());
        let what = format!(
            "Test phase less study phase of remembered items ({})",
            self.method.meaning()
        );
        let meaning = format!("{what}, in degrees, over {over}");
        results.test(Test::of_direction(&name, &meaning, &angles, PI));
        results.rose(&name, &angles, over, &format!("{what}."));
    }
}

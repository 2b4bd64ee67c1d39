//! Tests whether memory rises and falls with the time since a cue, after Cruzat et al. See
//! "cue-lag" in docs/analyses.md.

use std::f64::consts::TAU;

use num_complex::Complex64;
use thetaloop_signal::dsp::{detrend, phase_deg, quantile};
use thetaloop_signal::error::Result;
use thetaloop_stats::circular::unit;
use thetaloop_stats::{ALPHA, GroupNull, Tail, fdr, mean, p_among};

use super::cohort::{ParticipantError, ParticipantResult};
use super::outcomes::outcomes_of;
use super::participant::Participant;
use super::tables::Plausible;
use super::{Analysis, Cohort, Hypothesis, NamedColumns, Results, Test, papers, steps};
use crate::offline::html::{Axis, COLOURS, Html, Plot};

/// The hit rate is taken every `STEP_S`, in a window `WINDOW_S` wide.
const STEP_S: f64 = 1.0 / 60.0;
const WINDOW_S: f64 = 0.05;
const FREQUENCIES_HZ: [f64; 2] = [2.0, 20.0];
const MIN_TRIALS: usize = 20;
const SURROGATES: usize = 10_000;

/// The options of `analyze cue-lag`.
pub struct Options {
    pub lag_column: String,
    /// The column that is 1 for a hit. With `None`, `later_correct`, or else `correct`.
    pub outcome: Option<String>,
    pub max_lag_s: f64,
}

/// A trial that has an outcome, and a lag within range.
struct CuedTrial {
    trial: usize,
    lag_s: f64,
    is_hit: bool,
}

impl Analysis for Options {
    const TITLE: &'static str = "Memory against the lag from a cue";
    const PAPERS: &'static [&'static str] = &[papers::CRUZAT];

    fn named_columns(&self) -> NamedColumns<'_> {
        NamedColumns {
            labels: &[],
            time: Some(&self.lag_column),
        }
    }

    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()> {
        let lags_s = steps([0.0, self.max_lag_s], STEP_S);
        let surrogates = cohort.surrogates(SURROGATES);
        let mut null = GroupNull::new(lags_s.len(), surrogates);
        cohort.for_each_participant(results, |participant, results| {
            let trials = self.cued_trials(participant, results)?;
            let windows: Vec<Vec<usize>> = lags_s
                .iter()
                .map(|&lag_s| window_at(lag_s, &trials))
                .collect();
            let mut outcomes: Vec<f32> = trials.iter().map(|cued| cued.is_hit.into()).collect();
            let overall = outcomes.iter().sum::<f32>() / outcomes.len() as f32;
            let observed = hit_rates(&outcomes, &windows, overall);
            for ((&lag_s, window), &rate) in lags_s.iter().zip(&windows).zip(&observed) {
                let hit_rate = if window.is_empty() { None } else { Some(rate) };
                row!(
                    results,
                    "hit_rates.tsv",
                    subject = participant.subject,
                    lag_s = lag_s,
                    trials = window.len(),
                    hit_rate = hit_rate
                );
            }

            let strata = participant.strata_of(trials.iter().map(|cued| cued.trial));
            let mut rng = participant.rng("lags");
            let mut pool = vec![observed];
            for _ in 0..surrogates {
                outcomes = strata.shuffled(&outcomes, &mut rng);
                pool.push(hit_rates(&outcomes, &windows, overall));
            }
            null.add(&pool, &mut rng);
            Ok(())
        })?;

        let spectra = Spectra::of(&lags_s, &null);
        spectra.write(results);
        spectra.test_rhythm(results);
        plot_hit_rates(&lags_s, &null, results);
        spectra.plot(results);
        results.end_section("Hit rate against lag", Html::default());
        Ok(())
    }
}

impl Options {
    fn cued_trials(
        &self,
        participant: &Participant,
        results: &mut Results,
    ) -> ParticipantResult<Vec<CuedTrial>> {
        participant.require_column(&self.lag_column)?;
        participant.check_times(&self.lag_column, Plausible::LAG, results)?;
        let range_s = 0.0..=self.max_lag_s + WINDOW_S / 2.0;
        let mut trials = Vec::new();
        for outcome in outcomes_of(participant, self.outcome.as_deref(), results)? {
            if let Some(lag_s) = participant.number(outcome.trial, &self.lag_column)?
                && range_s.contains(&lag_s)
            {
                trials.push(CuedTrial {
                    trial: outcome.trial,
                    lag_s,
                    is_hit: outcome.is_hit,
                });
            }
        }
        if trials.len() < MIN_TRIALS {
            return Err(ParticipantError::TooLittleData(format!(
                "{} trials have an outcome and a lag of up to {} s, and it takes {MIN_TRIALS}",
                trials.len(),
                self.max_lag_s
            )));
        }
        Ok(trials)
    }
}

/// The positions in `trials` of those in the window around that lag.
fn window_at(lag_s: f64, trials: &[CuedTrial]) -> Vec<usize> {
    (0..trials.len())
        .filter(|&index| (trials[index].lag_s - lag_s).abs() <= WINDOW_S / 2.0)
        .collect()
}

/// The hit rate in each window. An empty window has the `overall` rate.
fn hit_rates(outcomes: &[f32], windows: &[Vec<usize>], overall: f32) -> Vec<f32> {
    let rate = |window: &Vec<usize>| {
        if window.is_empty() {
            return overall;
        }
        window.iter().map(|&index| outcomes[index]).sum::<f32>() / window.len() as f32
    };
    windows.iter().map(rate).collect()
}

/// The spectrum of a curve less its straight line: each wave's amplitude, and its phase at a lag of
/// 0.
fn spectrum(curve: &[f32], waves: &[Vec<Complex64>]) -> Vec<Complex64> {
    let mut curve: Vec<f64> = curve.iter().copied().map(f64::from).collect();
    detrend(&mut curve);
    let mut spectrum = Vec::new();
    for wave in waves {
        let sum: Complex64 = wave
            .iter()
            .zip(&curve)
            .map(|(turn, value)| turn * value)
            .sum();
        spectrum.push(sum * 2.0 / curve.len() as f64);
    }
    spectrum
}

/// Spectra of the group's mean hit rate, in percentage points.
struct Spectra {
    frequencies_hz: Vec<f64>,
    /// The observed spectrum, and then each surrogate's.
    all: Vec<Vec<Complex64>>,
    /// Each participant's own.
    people: Vec<Vec<Complex64>>,
}

impl Spectra {
    fn of(lags_s: &[f64], null: &GroupNull) -> Self {
        let frequencies_hz = steps(FREQUENCIES_HZ, 1.0);
        let to_percent = 100.0 / null.participants as f64;
        let mut waves: Vec<Vec<Complex64>> = Vec::new();
        for hz in &frequencies_hz {
            let at_lag = |lag_s: &f64| Complex64::cis(-TAU * hz * lag_s) * to_percent;
            waves.push(lags_s.iter().map(at_lag).collect());
        }
        let own = |curve: &[f32]| {
            let shares = spectrum(curve, &waves).into_iter();
            shares
                .map(|share| share * null.participants as f64)
                .collect()
        };
        Self {
            frequencies_hz,
            people: null.people().map(own).collect(),
            all: null.sums().map(|curve| spectrum(curve, &waves)).collect(),
        }
    }

    fn bins(&self) -> std::ops::Range<usize> {
        0..self.frequencies_hz.len()
    }

    /// The observed amplitude in that bin, and then each surrogate's.
    fn amplitudes(&self, bin: usize) -> impl Iterator<Item = f32> {
        self.all
            .iter()
            .map(move |spectrum| spectrum[bin].norm() as f32)
    }

    fn write(&self, results: &mut Results) {
        let observed = &self.all[0];
        let p_values: Vec<f64> = self
            .bins()
            .map(|bin| p_among(self.amplitudes(bin), Tail::High))
            .collect();
        for (bin, q) in fdr(&p_values).into_iter().enumerate() {
            row!(
                results,
                "spectrum.tsv",
                frequency_hz = self.frequencies_hz[bin],
                amplitude = observed[bin].norm() / 100.0,
                phase_deg = phase_deg(observed[bin]),
                p = p_values[bin],
                q = q
            );
        }
    }

    /// One test of the whole spectrum, in which each surrogate picks its own peak.
    fn test_rhythm(&self, results: &mut Results) {
        // Smoothing leaves less noise at high frequencies, so each is measured against its own.
        let noise: Vec<f64> = self
            .bins()
            .map(|bin| mean(self.amplitudes(bin).map(f64::from)).unwrap_or(f64::NAN))
            .collect();
        let height = |spectrum: &[Complex64], bin: usize| spectrum[bin].norm() / noise[bin];
        let peak_bin = |spectrum: &[Complex64]| {
            self.bins()
                .max_by(|&a, &b| height(spectrum, a).total_cmp(&height(spectrum, b)))
                .unwrap_or(0)
        };
        let peaks: Vec<f32> = self
            .all
            .iter()
            .map(|spectrum| height(spectrum, peak_bin(spectrum)) as f32)
            .collect();
        let bin = peak_bin(&self.all[0]);
        // How far each participant's hit rate swings in time with the group's.
        let direction = unit(self.all[0][bin]).conj();
        let swings: Vec<f64> = self
            .people
            .iter()
            .map(|own| (own[bin] * direction).re)
            .collect();
        let meaning = "The frequency, in hertz, that stands out most";
        let mut test = Test::new("rhythm", meaning, "against surrogates that pick their own")
            .with_effect_of(&swings)
            .ranking(&peaks, Tail::High);
        test.count = swings.len();
        test.estimate = self.frequencies_hz[bin];
        let detail = format!(
            "The strongest frequency is {} Hz, where the hit rate swings by {:.1} points either way.",
            test.estimate,
            self.all[0][bin].norm()
        );
        results.test(test);
        let claim = "memory rises and falls rhythmically with the time since the cue";
        results.lead_with(Hypothesis {
            detail,
            ..Hypothesis::new("rhythm", claim)
        });
    }

    fn plot(&self, results: &mut Results) {
        let observed: Vec<f64> = self.all[0].iter().map(|value| value.norm()).collect();
        let mut limits: Vec<f64> = Vec::new();
        for bin in self.bins() {
            let mut amplitudes: Vec<f32> = self.amplitudes(bin).collect();
            limits.push(quantile(&mut amplitudes, 1.0 - ALPHA).into());
        }
        let shown = observed.iter().chain(&limits).chain(&[0.0]).copied();
        let plot = Plot::new(
            Axis::spanning("Frequency (Hz)", [0.0, 20.0]),
            Axis::covering("Amplitude (% points)", shown),
        );
        let points = |values: Vec<f64>| {
            self.frequencies_hz
                .iter()
                .zip(values)
                .map(|(&hz, value)| [hz, value])
        };
        results.figure(
            "rhythm",
            plot.guide(points(limits))
                .line(points(observed), COLOURS[0]),
            "The spectrum of the mean hit rate. The dashed line is the surrogates' 95th percentile, uncorrected.",
        );
    }
}

fn plot_hit_rates(lags_s: &[f64], null: &GroupNull, results: &mut Results) {
    let points: Vec<[f64; 2]> = lags_s
        .iter()
        .enumerate()
        .map(|(index, lag_s)| [1000.0 * lag_s, 100.0 * null.mean(index)])
        .collect();
    let plot = Plot::new(
        Axis::covering("Lag (ms)", points.iter().map(|point| point[0])),
        Axis::covering("Hit rate (%)", points.iter().map(|point| point[1])),
    );
    results.figure(
        "hit rate",
        plot.line(points, COLOURS[0]),
        "The mean hit rate, in windows of 50 ms.",
    );
}

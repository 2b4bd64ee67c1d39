//! Fits one signal's forecaster to the history: steps 2 to 4 of the method in
//! `docs/forecasting.md`. Not for a real-time thread.

use nalgebra::DMatrix;

use super::autoregression::Autoregression;
use super::components::{MAX_COMPONENTS, Projection, RowPair};
use super::evoked::{EvokedResponse, PulseRows, pulses_before};
use super::model::{LENGTH_INTERVAL_S, PhaseModel, Variant};
use super::weights::{self, Kernel, OWN_SERIES, Past, Weights};
use crate::brain::{Rates, Response};
use crate::calibration::{History, runs};
use crate::dsp::Band;
use crate::montage::Derivation;

/// The neighbours together may cost this share of the rows that the target alone could learn from.
const MAX_LOST_TO_NEIGHBOURS: f64 = 0.25;
/// Enough pairs of rows to judge sizes by; more only takes longer.
const MAX_PAIRS: usize = 4000;
/// A fit acts as if each series had this much white noise. With little, a signal that was
/// low-passed teaches huge gains at high frequencies. They look further ahead, but a trace of new
/// hum swamps them, so one variant does without.
const SHARP_NOISE_FLOOR: f64 = 0.0002;
const ROBUST_NOISE_FLOOR: f64 = 0.03;
/// How often the response to pulses and the autoregression are fitted in turn, each without the
/// other's part.
const EVOKED_ROUNDS: usize = 2;

/// `is_clean` says, for each row, whether the target is free of artefacts. `None` if too few are.
/// `candidates` are the channels that may serve as neighbours.
pub fn fit(
    history: &History,
    front_end: &Response,
    band: Band,
    target: &Derivation,
    is_clean: &[bool],
    candidates: &[usize],
) -> Option<PhaseModel> {
    let rates = front_end.rates;
    let learnable = history.learnable(is_clean);
    // Sizes are judged on changes over a quarter cycle, in which a rhythm counts for much and a
    // slow drift for little.
    let quarter_cycle = rates.rows_in(0.25 / band.centre_hz()).max(1);
    let own = own_series(history, target);
    let target_scale = rms_change(&own, &row_pairs(&learnable, quarter_cycle));
    if !target_scale.is_normal() {
        return None;
    }

    let mut neighbours = Neighbours::choose(history, target, &learnable, candidates);
    let projection = if neighbours.channels.is_empty() {
        Projection::default()
    } else {
        let pairs = row_pairs(&neighbours.clean_rows, quarter_cycle);
        Projection::find(history, &pairs, &neighbours.channels)
    };
    let components = (0..history.len())
        .map(|row| projection.apply(history.row(row)))
        .collect();
    let mut data = TrainingData {
        own,
        components,
        target_scale,
        band,
        rates,
    };
    let evoked = data.remove_evoked(history, projection.count, &neighbours.clean_rows)?;

    let kernel = Kernel::new(band, front_end);
    let robust = data.fit_variant(&kernel, 0, &learnable, ROBUST_NOISE_FLOOR)?;
    let with_neighbours = if projection.count > 0 {
        let rows = &neighbours.clean_rows;
        data.fit_variant(&kernel, projection.count, rows, SHARP_NOISE_FLOOR)
    } else {
        None
    };
    let mut variants = Vec::new();
    match with_neighbours {
        Some(variant) => variants.push(variant),
        None => neighbours = Neighbours::none(&learnable),
    }
    if let Some(target_alone) = data.fit_variant(&kernel, 0, &learnable, SHARP_NOISE_FLOOR) {
        variants.push(target_alone);
    }
    variants.push(robust);

    Some(PhaseModel {
        band,
        target: target.clone(),
        lengths: data.forecast_lengths(&variants[0].weights, &neighbours.clean_rows),
        variants,
        neighbours: neighbours.channels,
        projection,
        artefacts_per_second: artefacts_per_second(is_clean, rates),
        evoked,
    })
}

/// The series that the variants are fitted to, with an entry for each row of the history.
#[derive(Clone)]
struct TrainingData {
    own: Vec<[f32; OWN_SERIES]>,
    components: Vec<[f32; MAX_COMPONENTS]>,
    /// The target is divided by this, so that the penalties do not depend on its unit.
    target_scale: f64,
    band: Band,
    rates: Rates,
}

impl TrainingData {
    /// The target, its slope and the first `component_count` components, with a column for each row.
    fn series(&self, component_count: usize) -> DMatrix<f64> {
        let value = |series: usize, row: usize| {
            if series < OWN_SERIES {
                f64::from(self.own[row][series]) / self.target_scale
            } else {
                f64::from(self.components[row][series - OWN_SERIES])
            }
        };
        DMatrix::from_fn(OWN_SERIES + component_count, self.own.len(), value)
    }

    /// `None` if `rows` are too few.
    fn fit_model(
        &self,
        component_count: usize,
        rows: &[usize],
        noise_floor: f64,
    ) -> Option<Autoregression> {
        let series = self.series(component_count);
        let clean = runs(rows.iter().copied());
        let lags = weights::lag_rows(self.rates);
        Autoregression::fit(&series, &clean, lags, self.rates.row_hz(), noise_floor)
    }

    fn fit_variant(
        &self,
        kernel: &Kernel,
        component_count: usize,
        rows: &[usize],
        noise_floor: f64,
    ) -> Option<Variant> {
        let model = self.fit_model(component_count, rows, noise_floor)?;
        Some(Variant {
            weights: Weights::fold(kernel, &model, self.target_scale),
            uses_neighbours: component_count > 0,
        })
    }

    /// Learns the response to the history's pulses, if they have one, and takes it off the series.
    /// `None` if too few of `rows` are free of pulses to tell a response from the brain's own rhythm.
    fn remove_evoked(
        &mut self,
        history: &History,
        component_count: usize,
        rows: &[usize],
    ) -> Option<Option<EvokedResponse>> {
        let pulses_s = history.pulses_s();
        let time_s = |row: usize| history.rows[row].time_s;
        let lags = weights::lag_rows(self.rates);
        let with_a_past = runs(rows.iter().copied())
            .into_iter()
            .flat_map(|run| run.skip(lags))
            .map(|row| (row, time_s(row)));
        let Some(pulse_rows) = PulseRows::find(with_a_past, &pulses_s, self.rates.row_hz()) else {
            return Some(None);
        };

        let recorded = self.clone();
        let series = recorded.series(component_count);
        let mut quiet_rows = rows.to_vec();
        quiet_rows.retain(|&row| pulses_before(&pulses_s, time_s(row)).is_empty());
        let mut evoked = None;
        for round in 0..EVOKED_ROUNDS {
            let model_rows = if round == 0 { &quiet_rows } else { rows };
            let model = self.fit_model(component_count, model_rows, SHARP_NOISE_FLOOR)?;
            evoked = pulse_rows.learn(&series, &model, self.target_scale, self.band);
            self.clone_from(&recorded);
            let Some(evoked) = &evoked else { break };
            for row in 0..history.len() {
                self.subtract(evoked, &pulses_s, row, time_s(row));
            }
        }
        Some(evoked)
    }

    fn subtract(&mut self, evoked: &EvokedResponse, pulses_s: &[f64], row: usize, time_s: f64) {
        let [target, components @ ..] = evoked.at(pulses_s, time_s);
        let [target_before, ..] = evoked.at(pulses_s, time_s - 1.0 / self.rates.working_hz());
        self.own[row][0] -= target;
        self.own[row][1] -= target - target_before;
        for (value, response) in self.components[row].iter_mut().zip(components) {
            *value -= response;
        }
    }

    /// The lengths of forecasts of the present, at intervals through `rows`.
    fn forecast_lengths(&self, weights: &Weights, rows: &[usize]) -> Vec<f32> {
        let own_rows = weights::own_past_rows(self.band, self.rates);
        let lag_rows = weights::lag_rows(self.rates);
        let interval = self.rates.rows_in(LENGTH_INTERVAL_S).max(1);
        let rows_with_a_past = rows.iter().filter(|&&row| row >= own_rows);
        let mut lengths = Vec::new();
        for &row in rows_with_a_past.step_by(interval) {
            let past = Past {
                own: self.own[row - own_rows..row].as_flattened(),
                components: self.components[row - lag_rows..row].as_flattened(),
            };
            lengths.push(weights.at_row(0, past).norm() as f32);
        }
        lengths
    }
}

/// The channels that help to forecast a target.
struct Neighbours {
    channels: Vec<usize>,
    /// The learnable rows at which all of those channels are clean.
    clean_rows: Vec<usize>,
}

impl Neighbours {
    fn none(learnable: &[usize]) -> Self {
        Self {
            channels: Vec::new(),
            clean_rows: learnable.to_vec(),
        }
    }

    /// Takes the steadiest channels first, and leaves out any that would cost too many rows.
    fn choose(
        history: &History,
        target: &Derivation,
        learnable: &[usize],
        candidates: &[usize],
    ) -> Self {
        let tainted_rows = |&channel: &usize| {
            let is_tainted = |&&row: &&usize| history.is_tainted(channel, row);
            learnable.iter().filter(is_tainted).count()
        };
        let mut candidates = candidates.to_vec();
        candidates.retain(|&channel| !target.is_just(channel));
        candidates.sort_by_cached_key(tainted_rows);

        let min_rows = (1.0 - MAX_LOST_TO_NEIGHBOURS) * learnable.len() as f64;
        let mut chosen = Self::none(learnable);
        for channel in candidates {
            let mut rows_left = chosen.clean_rows.clone();
            rows_left.retain(|&row| !history.is_tainted(channel, row));
            if rows_left.len() as f64 >= min_rows {
                chosen.channels.push(channel);
                chosen.clean_rows = rows_left;
            }
        }
        chosen.channels.sort_unstable();
        chosen
    }
}

/// The target and its slope, at each row.
fn own_series(history: &History, target: &Derivation) -> Vec<[f32; OWN_SERIES]> {
    let at_row = |row: usize| {
        let value = target.apply(history.row(row));
        let slope = target.apply(history.slopes(row));
        [value, slope]
    };
    (0..history.len()).map(at_row).collect()
}

/// Pairs of `rows` that are `step` apart with no row missing between, thinned to [`MAX_PAIRS`].
fn row_pairs(rows: &[usize], step: usize) -> Vec<RowPair> {
    let thinning = rows.len().div_ceil(MAX_PAIRS).max(1);
    let ends = |window: &[usize]| RowPair {
        earlier: window[0],
        later: window[step],
    };
    rows.windows(step + 1)
        .map(ends)
        .filter(|pair| pair.later - pair.earlier == step)
        .step_by(thinning)
        .collect()
}

/// The root mean square of the target's change within each pair.
fn rms_change(own: &[[f32; OWN_SERIES]], pairs: &[RowPair]) -> f64 {
    let mut sum_of_squares = 0.0;
    for pair in pairs {
        let change = f64::from(own[pair.later][0] - own[pair.earlier][0]);
        sum_of_squares += change * change;
    }
    (sum_of_squares / pairs.len() as f64).sqrt()
}

/// How many artefacts begin in a second of clean signal.
fn artefacts_per_second(is_clean: &[bool], rates: Rates) -> f64 {
    let clean_s = is_clean.iter().filter(|&&clean| clean).count() as f64 / rates.row_hz();
    let onsets = is_clean.windows(2).filter(|pair| pair[0] && !pair[1]);
    onsets.count() as f64 / clean_s
}

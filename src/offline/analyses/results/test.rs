//! A group test, with all that a paper reports of one.

use num_complex::Complex64;
use thetaloop_signal::dsp::{phase_deg, quantile, wrap_deg};
use thetaloop_signal::rng::Rng;
use thetaloop_stats::circular::{locking_value, rayleigh_p, v_test_p, v_test_u};
use thetaloop_stats::{
    FTest, GroupNull, TTest, Tail, hotelling, mean, mean_and_interval, mean_and_sd, p_among, t_test,
};

use super::Results;
use crate::offline::analyses::cell::{significant, within_turn};

const RESAMPLES: usize = 2000;
const UNKNOWN: [f64; 2] = [f64::NAN; 2];

/// Whatever is not known is not a number.
#[derive(Clone)]
pub struct Test {
    /// What tests.tsv calls it.
    pub name: String,
    /// What is estimated, in words that stand alone.
    pub meaning: String,
    /// How it is tested.
    pub method: String,
    /// How many people, or items, it is over.
    pub count: usize,
    pub estimate: f64,
    /// The estimate's 95% interval.
    pub interval: [f64; 2],
    pub is_angle: bool,
    pub statistic_name: &'static str,
    pub statistic: f64,
    /// A test against surrogates has none.
    pub df: [f64; 2],
    pub effect_name: &'static str,
    pub effect: f64,
    pub effect_interval: [f64; 2],
    pub p: f64,
    /// Corrected for the other main tests, or the other exploratory ones.
    pub q: f64,
}

impl Test {
    pub fn new(name: &str, meaning: &str, method: &str) -> Self {
        Self {
            name: name.into(),
            meaning: meaning.into(),
            method: method.into(),
            count: 0,
            estimate: f64::NAN,
            interval: UNKNOWN,
            is_angle: false,
            statistic_name: "",
            statistic: f64::NAN,
            df: UNKNOWN,
            effect_name: "",
            effect: f64::NAN,
            effect_interval: UNKNOWN,
            p: f64::NAN,
            q: f64::NAN,
        }
    }

    /// Its estimate is the mean of these, of which there is one from each participant.
    pub fn estimating(mut self, values: &[f64]) -> Self {
        self.count = values.len();
        self.estimate = mean(values.iter().copied()).unwrap_or(f64::NAN);
        self.interval = mean_and_interval(values).map_or(UNKNOWN, |(_, interval)| interval);
        self
    }

    /// Its effect size is Cohen's d of how far each participant is from chance.
    pub fn with_effect_of(self, excesses: &[f64]) -> Self {
        self.with_effect(t_test(excesses))
    }

    fn with_effect(mut self, test: Option<TTest>) -> Self {
        self.effect_name = "d";
        if let Some(test) = test {
            self.effect = test.effect;
            self.effect_interval = test.effect_interval;
        }
        self
    }

    /// Ranks the first of `values` among the rest, which are its surrogates.
    pub fn ranking(mut self, values: &[f32], tail: Tail) -> Self {
        let surrogates: Vec<f64> = values[1..].iter().map(|&value| value.into()).collect();
        self.statistic_name = "z";
        if let Some((mean, sd)) = mean_and_sd(&surrogates) {
            self.statistic = (f64::from(values[0]) - mean) / sd;
        }
        self.p = p_among(values.iter().copied(), tail);
        self
    }

    pub fn with_f(mut self, test: Option<FTest>) -> Self {
        self.statistic_name = "F";
        self.effect_name = "partial η²";
        if let Some(test) = test {
            self.statistic = test.f;
            self.df = test.df;
            self.effect = test.partial_eta_squared();
            self.p = test.p;
        }
        self
    }

    /// A two-sided t-test against 0. Values that are not numbers are left out.
    pub fn of_mean(name: &str, meaning: &str, values: impl Iterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
        let found = t_test(&values);
        let mut test = Self::new(name, meaning, "t-test")
            .estimating(&values)
            .with_effect(found);
        test.statistic_name = "t";
        if let Some(found) = found {
            test.statistic = found.t;
            test.df[0] = found.df;
            test.p = found.p;
        }
        test
    }

    pub fn against_surrogates(
        name: &str,
        meaning: &str,
        null: &GroupNull,
        statistic: usize,
        tail: Tail,
    ) -> Self {
        let sums: Vec<f32> = null.sums().map(|sums| sums[statistic]).collect();
        Self::new(name, meaning, "against surrogates")
            .estimating(&null.values(statistic))
            .with_effect_of(&null.excesses(statistic))
            .ranking(&sums, tail)
    }

    /// Rayleigh's test that angles, in radians, gather anywhere.
    pub fn of_gathering(name: &str, meaning: &str, angles: &[f64]) -> Self {
        let mut test = Self::new(name, meaning, "Rayleigh test").with_locking_of(angles);
        test.estimate = test.effect;
        test.interval = test.effect_interval;
        test.statistic_name = "Z";
        if angles.len() > 1 {
            test.statistic = angles.len() as f64 * test.effect.powi(2);
            test.p = rayleigh_p(angles);
        }
        test
    }

    /// The V test that angles, in radians, gather at the one expected.
    pub fn of_direction(name: &str, meaning: &str, angles: &[f64], expected: f64) -> Self {
        let method = format!("V test at {:.0}°", expected.to_degrees());
        let mut test = Self::new(name, meaning, &method)
            .with_locking_of(angles)
            .estimating_direction(&unit_vectors(angles));
        test.statistic_name = "u";
        if angles.len() > 1 {
            test.statistic = v_test_u(angles, expected);
            test.p = v_test_p(angles, expected);
        }
        test
    }

    /// Hotelling's test that the participants' vectors share a direction.
    pub fn of_vectors(name: &str, meaning: &str, vectors: &[Complex64]) -> Self {
        Self::new(name, meaning, "Hotelling's test")
            .estimating_direction(vectors)
            .with_f(hotelling(vectors))
    }

    fn with_locking_of(mut self, angles: &[f64]) -> Self {
        self.count = angles.len();
        self.effect_name = "R";
        self.effect = locking_value(angles);
        self.effect_interval = bootstrap(&unit_vectors(angles), Complex64::norm);
        self
    }

    /// The interval runs clockwise from its first end, so it may pass through 0°.
    fn estimating_direction(mut self, vectors: &[Complex64]) -> Self {
        let direction_deg = phase_deg(vectors.iter().sum());
        let offsets_deg = bootstrap(vectors, |mean| wrap_deg(phase_deg(mean) - direction_deg));
        self.count = vectors.len();
        self.is_angle = true;
        self.estimate = direction_deg;
        self.interval =
            offsets_deg.map(|offset_deg| (direction_deg + offset_deg).rem_euclid(360.0));
        self
    }

    pub(super) fn estimate_cell(&self, digits: i32) -> String {
        let cell = significant(self.estimate, digits);
        if self.is_angle {
            within_turn(&cell).into()
        } else {
            cell
        }
    }

    /// Adds its row to tests.tsv.
    pub(super) fn write(&self, is_main: bool, results: &mut Results) {
        let named = |name: &'static str| (!name.is_empty()).then_some(name);
        row!(
            results,
            "tests.tsv",
            test = self.name,
            estimate = self.estimate_cell(6),
            p = self.p,
            meaning = format!("{} ({}, n = {})", self.meaning, self.method, self.count),
            role = if is_main { "main" } else { "exploratory" },
            q = self.q,
            n = self.count,
            ci_low = self.interval[0],
            ci_high = self.interval[1],
            statistic_name = named(self.statistic_name),
            statistic = self.statistic,
            df = self.df[0],
            df_error = self.df[1],
            effect_name = named(self.effect_name),
            effect_size = self.effect,
            effect_ci_low = self.effect_interval[0],
            effect_ci_high = self.effect_interval[1]
        );
    }
}

fn unit_vectors(angles: &[f64]) -> Vec<Complex64> {
    angles.iter().map(|&angle| Complex64::cis(angle)).collect()
}

/// The percentile bootstrap's 95% interval, for some measure of the vectors' mean.
fn bootstrap(vectors: &[Complex64], measure: impl Fn(Complex64) -> f64) -> [f64; 2] {
    if vectors.len() < 3 {
        return UNKNOWN;
    }
    let mut rng = Rng::new(0, 0);
    let mut measures = Vec::new();
    for _ in 0..RESAMPLES {
        let drawn = vectors.iter().map(|_| vectors[rng.below(vectors.len())]);
        measures.push(measure(drawn.sum::<Complex64>() / vectors.len() as f64) as f32);
    }
    [0.025, 0.975].map(|share| quantile(&mut measures, share).into())
}

//! Tests against surrogate data, and the false discovery rate.

use thetaloop_signal::rng::Rng;

/// Sums in another order can differ by this share, and must still count as equal.
const ROUNDING: f32 = 1e-5;

/// Which extreme of a statistic counts against the null hypothesis.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tail {
    High,
    Low,
    Both,
}

impl Tail {
    /// `low` and `high` are the p-values of the two tails.
    pub fn p(self, low: f64, high: f64) -> f64 {
        match self {
            Self::High => high,
            Self::Low => low,
            Self::Both => (2.0 * low.min(high)).min(1.0),
        }
    }
}

/// Groups of indices. A shuffle exchanges values only within a group.
pub struct Strata(pub Vec<Vec<usize>>);

impl Strata {
    /// A copy of `values`, after a Fisher-Yates shuffle of each stratum.
    pub fn shuffled<T: Copy>(&self, values: &[T], rng: &mut Rng) -> Vec<T> {
        let mut shuffled = values.to_vec();
        for indices in &self.0 {
            for last in (1..indices.len()).rev() {
                let other = rng.below(last + 1);
                shuffled.swap(indices[last], indices[other]);
            }
        }
        shuffled
    }
}

/// The mean over participants of some statistics, against means of one surrogate from each.
/// Of the surrogates, only running sums are kept.
pub struct GroupNull {
    /// For each statistic, its sum over participants.
    observed: Vec<f32>,
    /// For each draw from the null distribution, the same sums of surrogates.
    draws: Vec<Vec<f32>>,
    /// For each participant: the observed statistics, and the means of their surrogates'.
    people: Vec<[Vec<f32>; 2]>,
    pub participants: usize,
}

impl GroupNull {
    pub fn new(statistics: usize, draws: usize) -> Self {
        Self {
            observed: vec![0.0; statistics],
            draws: vec![vec![0.0; statistics]; draws],
            people: Vec::new(),
            participants: 0,
        }
    }

    /// Adds a participant. The first of `pool` is the observed statistics, and the rest are
    /// surrogates. The first is drawn like any other, so that no p claims more than the pool can
    /// show.
    pub fn add(&mut self, pool: &[Vec<f32>], rng: &mut Rng) {
        add_to(&mut self.observed, &pool[0]);
        for sums in &mut self.draws {
            add_to(sums, &pool[rng.below(pool.len())]);
        }
        let mut chance = vec![0.0; self.observed.len()];
        for surrogate in &pool[1..] {
            add_to(&mut chance, surrogate);
        }
        for sum in &mut chance {
            *sum /= (pool.len() - 1) as f32;
        }
        self.people.push([pool[0].clone(), chance]);
        self.participants += 1;
    }

    /// Each participant's observed statistics.
    pub fn people(&self) -> impl Iterator<Item = &[f32]> {
        self.people.iter().map(|[observed, _]| observed.as_slice())
    }

    /// Each participant's observed value.
    pub fn values(&self, statistic: usize) -> Vec<f64> {
        self.people()
            .map(|observed| observed[statistic].into())
            .collect()
    }

    /// Each participant's observed value, less the mean of their surrogates'.
    pub fn excesses(&self, statistic: usize) -> Vec<f64> {
        self.people
            .iter()
            .map(|[observed, chance]| (observed[statistic] - chance[statistic]).into())
            .collect()
    }

    pub fn mean(&self, statistic: usize) -> f64 {
        f64::from(self.observed[statistic]) / self.participants as f64
    }

    /// The observed sums, then each draw's.
    pub fn sums(&self) -> impl Iterator<Item = &[f32]> {
        [&self.observed]
            .into_iter()
            .chain(&self.draws)
            .map(Vec::as_slice)
    }

    pub fn p(&self, statistic: usize, tail: Tail) -> f64 {
        p_among(self.sums().map(|sums| sums[statistic]), tail)
    }
}

fn add_to(sums: &mut [f32], values: &[f32]) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += value;
    }
}

/// The p-value of the first of `values`, among the rest, which are its surrogates. For one tail,
/// p = (1 + surrogates at least as extreme) / (1 + surrogates).
pub fn p_among(mut values: impl Iterator<Item = f32>, tail: Tail) -> f64 {
    let Some(observed) = values.next().filter(|observed| observed.is_finite()) else {
        return f64::NAN;
    };
    let tolerance = ROUNDING * observed.abs();
    let mut count = 1.0;
    let mut as_low = 1.0;
    let mut as_high = 1.0;
    for value in values {
        count += 1.0;
        as_low += f64::from(value <= observed + tolerance);
        as_high += f64::from(value >= observed - tolerance);
    }
    tail.p(as_low / count, as_high / count)
}

/// The adjusted p-values of Benjamini and Hochberg (1995): of m in rising order, q_i is the least
/// p_j · m / j for j ≥ i. A value that is not a number stays so, and does not count.
pub fn fdr(p_values: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..p_values.len())
        .filter(|&index| p_values[index].is_finite())
        .collect();
    order.sort_by(|&a, &b| p_values[a].total_cmp(&p_values[b]));
    let mut adjusted = vec![f64::NAN; p_values.len()];
    let mut min_q = 1.0_f64;
    for (rank, &index) in order.iter().enumerate().rev() {
        min_q = min_q.min(p_values[index] * order.len() as f64 / (rank + 1) as f64);
        adjusted[index] = min_q;
    }
    adjusted
}

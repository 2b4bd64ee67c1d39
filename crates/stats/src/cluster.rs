//! The cluster permutation test of Maris and Oostenveld (2007), that maps from several participants
//! have a mean of 0.
//!
//! Neighbouring points whose t-values pass a threshold form a cluster. Its mass is ranked among the
//! largest masses that arise by chance: when the signs of whole maps are flipped, or when each
//! participant's map gives way to a surrogate.

use rayon::prelude::*;
use thetaloop_signal::rng::Rng;

use crate::statistics::t_quantile;
use crate::surrogates::{Tail, p_among};

/// A point joins a cluster if its own t-test has a p-value below this.
const FORMING_P: f64 = 0.05;

/// Connected points whose t-values pass the threshold, with one sign.
pub struct Cluster {
    /// Each is `row * columns + column`.
    pub points: Vec<usize>,
    /// The sum of the points' t-values.
    pub mass: f64,
    pub p: f64,
}

/// Which points of a map touch: those next to each other in a row, and those in the same column of
/// neighbouring rows.
pub struct Lattice {
    pub columns: usize,
    /// For each row, the rows that it touches.
    pub neighbours: Vec<Vec<usize>>,
}

impl Lattice {
    /// A lattice in which each row touches the one above and the one below.
    pub fn regular(rows: usize, columns: usize) -> Self {
        let beside = |row: usize| {
            [row.wrapping_sub(1), row + 1]
                .into_iter()
                .filter(|&other| other < rows)
                .collect()
        };
        Self {
            columns,
            neighbours: (0..rows).map(beside).collect(),
        }
    }

    /// Calls `visit` with each cluster's points and mass, found by flood fill. `t_values` is 0
    /// wherever it is not past the threshold, and is left 0 throughout.
    fn visit_clusters(&self, t_values: &mut [f32], mut visit: impl FnMut(&[usize], f64)) {
        let mut points = Vec::new();
        for seed in 0..t_values.len() {
            let seed_t = std::mem::take(&mut t_values[seed]);
            if seed_t == 0.0 {
                continue;
            }
            points.clear();
            points.push(seed);
            let mut mass = f64::from(seed_t);
            let mut next = 0;
            while let Some(&point) = points.get(next) {
                let row = point / self.columns;
                let column = point % self.columns;
                let mut join_if_same_sign = |other: usize| {
                    if t_values[other] * seed_t > 0.0 {
                        mass += f64::from(std::mem::take(&mut t_values[other]));
                        points.push(other);
                    }
                };
                if column > 0 {
                    join_if_same_sign(point - 1);
                }
                if column + 1 < self.columns {
                    join_if_same_sign(point + 1);
                }
                for other_row in &self.neighbours[row] {
                    join_if_same_sign(other_row * self.columns + column);
                }
                next += 1;
            }
            visit(&points, mass);
        }
    }
}

/// A one-sample t-test at each point of the participants' maps.
struct PointTests {
    count: f32,
    threshold: f32,
    tail: Tail,
}

impl PointTests {
    /// `None` for fewer than two participants.
    fn new(participants: usize, tail: Tail) -> Option<Self> {
        let tail_p = if tail == Tail::Both {
            FORMING_P / 2.0
        } else {
            FORMING_P
        };
        Some(Self {
            count: participants as f32,
            threshold: t_quantile(1.0 - tail_p, participants as f64 - 1.0)? as f32,
            tail,
        })
    }

    /// From each point's Σx and Σx², t = Σx · √((n − 1) / (n Σx² − (Σx)²)). It is set to 0 wherever
    /// it is not past the threshold.
    fn thresholded_t_values(&self, mut sums: Vec<f32>, squares: &[f32]) -> Vec<f32> {
        for (value, squares) in sums.iter_mut().zip(squares) {
            let sum = *value;
            // The floor keeps t finite where everyone has the same value.
            let spread = (self.count * squares - sum * sum).max(1e-6 * squares);
            let t = sum * ((self.count - 1.0) / spread).sqrt();
            let is_high = t > self.threshold && self.tail != Tail::Low;
            let is_low = t < -self.threshold && self.tail != Tail::High;
            *value = if is_high || is_low { t } else { 0.0 };
        }
        sums
    }
}

/// At each point, the sum over the maps of `term(the map's number, its value)`.
fn point_sums(maps: &[&[f32]], term: impl Fn(usize, f32) -> f32) -> Vec<f32> {
    let mut sums = vec![0.0; maps[0].len()];
    for (number, map) in maps.iter().enumerate() {
        for (sum, &value) in sums.iter_mut().zip(*map) {
            *sum += term(number, value);
        }
    }
    sums
}

/// For each permutation, a sign for each map. If `permutations` allows, these are all the patterns
/// but the observed one. Otherwise they are random.
fn sign_flips(maps: usize, permutations: usize, rng: &mut Rng) -> Vec<Vec<f32>> {
    let sign = |bit: usize| if bit == 1 { -1.0 } else { 1.0 };
    let mut flips = Vec::new();
    if let Some(patterns) = 1_usize.checked_shl(maps as u32)
        && patterns <= permutations + 1
    {
        for pattern in 1..patterns {
            flips.push((0..maps).map(|map| sign(pattern >> map & 1)).collect());
        }
    } else {
        for _ in 0..permutations {
            flips.push((0..maps).map(|_| sign(rng.below(2))).collect());
        }
    }
    flips
}

/// The clusters in `maps`, one map for each participant, with the largest mass first. Where
/// `permutations` allows, every way of flipping signs is tried.
pub fn clusters(
    maps: &[Vec<f32>],
    lattice: &Lattice,
    tail: Tail,
    permutations: usize,
    rng: &mut Rng,
) -> Vec<Cluster> {
    let Some(tests) = PointTests::new(maps.len(), tail) else {
        return Vec::new();
    };
    let maps: Vec<&[f32]> = maps.iter().map(Vec::as_slice).collect();
    // No flip of signs changes these.
    let squares = point_sums(&maps, |_, value| value * value);
    let t_values = |signs: &Vec<f32>| {
        let sums = point_sums(&maps, |map, value| signs[map] * value);
        tests.thresholded_t_values(sums, &squares)
    };
    let flips = sign_flips(maps.len(), permutations, rng);
    ranked_clusters(lattice, &vec![1.0; maps.len()], &flips, t_values)
}

/// As [`clusters`], for maps that are skewed by chance, so that their signs cannot be flipped. Each
/// participant has a pool: the observed map, and then surrogates. A permutation draws one from each.
pub fn clusters_among(
    pools: &[Vec<Vec<f32>>],
    lattice: &Lattice,
    tail: Tail,
    permutations: usize,
    rng: &mut Rng,
) -> Vec<Cluster> {
    let Some(tests) = PointTests::new(pools.len(), tail) else {
        return Vec::new();
    };
    let t_values = |choices: &Vec<usize>| {
        let chosen = pools.iter().zip(choices);
        let maps: Vec<&[f32]> = chosen
            .map(|(pool, &choice)| pool[choice].as_slice())
            .collect();
        let squares = point_sums(&maps, |_, value| value * value);
        tests.thresholded_t_values(point_sums(&maps, |_, value| value), &squares)
    };
    let draws: Vec<Vec<usize>> = (0..permutations)
        .map(|_| pools.iter().map(|pool| rng.below(pool.len())).collect())
        .collect();
    ranked_clusters(lattice, &vec![0; pools.len()], &draws, t_values)
}

/// The clusters of the `observed` arrangement, each ranked among the largest of the `others`.
fn ranked_clusters<Arrangement: Sync>(
    lattice: &Lattice,
    observed: &Arrangement,
    others: &[Arrangement],
    t_values: impl Fn(&Arrangement) -> Vec<f32> + Sync,
) -> Vec<Cluster> {
    let mut found = Vec::new();
    lattice.visit_clusters(&mut t_values(observed), |points, mass| {
        found.push(Cluster {
            points: points.into(),
            mass,
            p: 1.0,
        });
    });
    found.sort_by(|a, b| b.mass.abs().total_cmp(&a.mass.abs()));
    if found.is_empty() {
        return found;
    }
    let largest_mass = |arrangement: &Arrangement| {
        let mut largest = 0.0_f64;
        lattice.visit_clusters(&mut t_values(arrangement), |_, mass| {
            largest = largest.max(mass.abs());
        });
        largest as f32
    };
    let null_masses: Vec<f32> = others.par_iter().map(largest_mass).collect();
    for cluster in &mut found {
        let masses = std::iter::once(cluster.mass.abs() as f32).chain(null_masses.iter().copied());
        cluster.p = p_among(masses, Tail::High);
    }
    found
}

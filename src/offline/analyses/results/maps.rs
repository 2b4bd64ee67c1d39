//! Cluster permutation tests of the participants' maps (Maris and Oostenveld, 2007).

use thetaloop_formats::tsv;
use thetaloop_signal::rng::Rng;
use thetaloop_stats::{ALPHA, Cluster, Lattice, Tail, clusters, clusters_among, mean};

use super::{Results, Test};
use crate::offline::analyses::{mean_map, steps};
use crate::offline::html::{Axis, Plot};

/// How many times a cluster test permutes, and with which seed.
#[derive(Clone, Copy)]
pub struct Permutations {
    pub count: usize,
    pub seed: u64,
}

/// Each participant's values at some times, in a row for each frequency or each channel.
pub struct Maps<'a> {
    pub all: &'a [Vec<f32>],
    /// For each participant, their map and then its surrogates. With none, signs are flipped.
    pub pools: &'a [Vec<Vec<f32>>],
    /// What the values are, in a few words.
    pub label: &'a str,
    pub times_s: &'a [f64],
    /// Empty if the rows are channels.
    pub frequencies_hz: &'a [f64],
    pub row_names: Vec<String>,
    /// Which points are neighbours.
    pub lattice: Lattice,
}

impl<'a> Maps<'a> {
    pub fn over_frequency(
        all: &'a [Vec<f32>],
        label: &'a str,
        frequencies_hz: &'a [f64],
        times_s: &'a [f64],
    ) -> Self {
        Self {
            all,
            pools: &[],
            label,
            times_s,
            frequencies_hz,
            row_names: frequencies_hz.iter().map(|hz| format!("{hz} Hz")).collect(),
            lattice: Lattice::regular(frequencies_hz.len(), times_s.len()),
        }
    }

    /// Draws a value for each point, and a dot on those that are marked.
    pub fn plot(&self, values: &[f64], marked: &[usize]) -> Plot {
        let mut positions = self.frequencies_hz.to_vec();
        let axis = if positions.is_empty() {
            positions = steps([0.0, self.row_names.len() as f64 - 1.0], 1.0);
            Axis::named("Channel", &self.row_names).thinned()
        } else {
            Axis::of_cells("Frequency (Hz)", &positions)
        };
        Plot::heat(
            ("Time (s)", self.times_s),
            (axis, &positions),
            (self.label, values),
            marked,
        )
    }

    /// Each participant's mean within a cluster.
    fn means_within(&self, cluster: &Cluster) -> Vec<f64> {
        let mean_of = |map: &Vec<f32>| mean(cluster.points.iter().map(|&point| map[point].into()));
        self.all.iter().filter_map(mean_of).collect()
    }

    fn write_cluster(&self, name: &str, cluster: &Cluster, means: &[f64], results: &mut Results) {
        let columns = self.times_s.len();
        let points = cluster.points.iter().copied();
        let times_s = points.clone().map(|point| self.times_s[point % columns]);
        let rows = (0..self.row_names.len())
            .filter(|&row| points.clone().any(|point| point / columns == row));
        let peak = points
            .clone()
            .max_by(|&a, &b| means[a].abs().total_cmp(&means[b].abs()))
            .unwrap_or(0);
        row!(
            results,
            "clusters.tsv",
            test = name,
            mass = cluster.mass,
            p = cluster.p,
            from_s = times_s.clone().reduce(f64::min),
            to_s = times_s.reduce(f64::max),
            peak_s = self.times_s[peak % columns],
            peak_at = self.row_names[peak / columns],
            extent = tsv::list(rows.map(|row| self.row_names[row].as_str()))
        );
    }
}

impl Results {
    /// It also draws the mean map, with a dot on each point of a significant cluster.
    pub fn cluster_test(
        &mut self,
        name: &str,
        meaning: &str,
        maps: &Maps<'_>,
        tail: Tail,
        permutations: Permutations,
    ) {
        let mut rng = Rng::named(permutations.seed, name);
        let found = if maps.pools.is_empty() {
            clusters(maps.all, &maps.lattice, tail, permutations.count, &mut rng)
        } else {
            clusters_among(
                maps.pools,
                &maps.lattice,
                tail,
                permutations.count,
                &mut rng,
            )
        };
        let means = mean_map(maps.all);
        let mut marked: Vec<usize> = Vec::new();
        for cluster in &found {
            maps.write_cluster(name, cluster, &means, self);
            if cluster.p < ALPHA {
                marked.extend(&cluster.points);
            }
        }

        let mut test = Test::new(name, meaning, "the largest cluster's mass, by permutation");
        test.count = maps.all.len();
        if test.count > 1 {
            test.p = 1.0;
        }
        if let Some(largest) = found.first() {
            test = test.with_effect_of(&maps.means_within(largest));
            test.estimate = largest.mass;
            test.statistic_name = "Σt";
            test.statistic = largest.mass;
            test.df[0] = maps.all.len() as f64 - 1.0;
            test.p = largest.p;
        }
        self.test(test);
        let caption = format!("{meaning}. Dots mark clusters with p < {ALPHA}.");
        self.figure(name, maps.plot(&means, &marked), &caption);
    }
}

//! Chooses a time and frequency for each signal, and classifies trials by their phases there.

use thetaloop_stats::Svm;
use thetaloop_stats::circular::{common_median_statistic, is_before, median};

/// The shares of the trials at which the training trials end, and the validation trials.
const TRAINING_END: f64 = 0.6;
const VALIDATION_END: f64 = 0.8;
/// How many points go on to the validation trials.
const SHORTLIST: usize = 10;

/// The points of each channel, and then of their difference.
pub type Features = [Vec<Point>; 3];

/// One channel's phase, or the difference's, at one time and frequency.
pub struct Point {
    pub frequency_hz: f64,
    pub time_s: f64,
    /// For each trial, in the order of the split.
    pub phases: Vec<f32>,
    /// A bit for each training trial that is before their median. It does not depend on the
    /// outcomes, so shuffles are cheap.
    before_median: Vec<u64>,
}

/// Packs flags into words, from the lowest bit up.
fn pack_bits(flags: &[bool]) -> Vec<u64> {
    let mut words = vec![0; flags.len().div_ceil(64)];
    for (index, &flag) in flags.iter().enumerate() {
        words[index / 64] |= u64::from(flag) << (index % 64);
    }
    words
}

impl Point {
    pub fn new(frequency_hz: f64, time_s: f64, phases: Vec<f32>, split: Split) -> Self {
        let training: Vec<f64> = phases[..split.training_end]
            .iter()
            .map(|&phase| phase.into())
            .collect();
        let middle = median(&training);
        let before: Vec<bool> = training
            .iter()
            .map(|&phase| is_before(phase, middle))
            .collect();
        Self {
            frequency_hz,
            time_s,
            phases,
            before_median: pack_bits(&before),
        }
    }

    fn sin_cos(&self, trial: usize) -> [f32; 2] {
        self.phases[trial].sin_cos().into()
    }

    /// How many training hits are before the median, and how many misses.
    fn counts_before_median(&self, hit_bits: &[u64]) -> [f64; 2] {
        let mut all = 0;
        let mut hits = 0;
        for (before, is_hit) in self.before_median.iter().zip(hit_bits) {
            all += before.count_ones();
            hits += (before & is_hit).count_ones();
        }
        [hits.into(), (all - hits).into()]
    }
}

/// What the whole procedure gives.
pub struct Classification<'a> {
    /// The point that was chosen for each signal.
    pub points: [&'a Point; 3],
    /// Balanced accuracy on the test trials.
    pub accuracy: f32,
}

/// Divides the trials: first for training, then for validation, and the rest for the test.
#[derive(Clone, Copy)]
pub struct Split {
    training_end: usize,
    pub validation_end: usize,
}

impl Split {
    pub fn of(trials: usize) -> Self {
        Self {
            training_end: (TRAINING_END * trials as f64).round() as usize,
            validation_end: (VALIDATION_END * trials as f64).round() as usize,
        }
    }

    /// The points that part the training trials best by the circular Kruskal-Wallis test, best
    /// first, each with its statistic.
    fn shortlist<'a>(self, points: &'a [Point], labels: &[bool]) -> Vec<(f64, &'a Point)> {
        let training = &labels[..self.training_end];
        let hit_bits = pack_bits(training);
        let hits = training.iter().filter(|&&is_hit| is_hit).count();
        let sizes = [hits as f64, (training.len() - hits) as f64];
        let mut shortlist: Vec<(f64, &Point)> = Vec::new();
        for point in points {
            let statistic = common_median_statistic(sizes, point.counts_before_median(&hit_bits));
            if shortlist.len() < SHORTLIST || statistic > shortlist[SHORTLIST - 1].0 {
                let rank = shortlist.partition_point(|(other, _)| *other >= statistic);
                shortlist.insert(rank, (statistic, point));
                shortlist.truncate(SHORTLIST);
            }
        }
        shortlist
    }

    /// The shortlisted point that does best on the validation trials.
    fn choose<'a>(self, points: &'a [Point], labels: &[bool]) -> &'a Point {
        let Self {
            training_end,
            validation_end,
        } = self;
        let shortlist = self.shortlist(points, labels);
        let mut inputs: Vec<Vec<[f32; 2]>> = Vec::new();
        for (_, point) in &shortlist {
            let trials = 0..validation_end;
            inputs.push(trials.map(|trial| point.sin_cos(trial)).collect());
        }
        let training: Vec<_> = inputs.iter().map(|all| &all[..training_end]).collect();
        let svms = Svm::fit_each(&training, &labels[..training_end]);

        // A tie goes to the higher statistic.
        let mut best_rank = 0;
        let mut best_accuracy = 0.0;
        for (rank, svm) in svms.iter().enumerate() {
            let validation = &inputs[rank][training_end..];
            let accuracy = svm.accuracy(validation, &labels[training_end..validation_end]);
            if accuracy > best_accuracy {
                best_rank = rank;
                best_accuracy = accuracy;
            }
        }
        shortlist[best_rank].1
    }

    pub fn classify<'a>(self, features: &'a Features, labels: &[bool]) -> Classification<'a> {
        let points = features
            .each_ref()
            .map(|points| self.choose(points, labels));
        let inputs: Vec<[f32; 6]> = (0..labels.len())
            .map(|trial| bytemuck::cast(points.map(|point| point.sin_cos(trial))))
            .collect();
        let seen = self.validation_end;
        let svm = Svm::fit(&inputs[..seen], &labels[..seen]);
        Classification {
            points,
            accuracy: svm.accuracy(&inputs[seen..], &labels[seen..]),
        }
    }
}

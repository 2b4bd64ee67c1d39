//! The measures of Michelmann et al., one channel at a time: power, stationarity, and the
//! similarity of phase between trials.

use num_complex::{Complex32, Complex64};
use thetaloop_signal::dsp::FilterBank;

use crate::circular::unit;
use crate::epochs::{Epoch, Grid};
use crate::statistics::mean;

/// The times and frequencies of the maps, and their wavelets. A map has a row for each frequency.
pub struct Frame<'a> {
    pub grid: Grid,
    pub frequencies_hz: &'a [f64],
    pub times_s: &'a [f64],
    pub bank: FilterBank,
}

/// Two maps, each summed over epochs.
struct MapSums {
    power: Vec<f64>,
    /// The circular variance of phase φ over the n samples of one cycle: 1 − |Σ e^(iφ)| / n.
    stationarity: Vec<f64>,
}

impl Frame<'_> {
    fn points(&self) -> usize {
        self.frequencies_hz.len() * self.times_s.len()
    }

    fn sum_maps(&self, epochs: &[&Epoch], channel: usize) -> MapSums {
        let mut power = vec![0.0; self.points()];
        let mut stationarity = vec![0.0; self.points()];
        let mut cumulative = vec![Complex64::ZERO; self.grid.samples + 1];
        for epoch in epochs {
            self.bank.apply(&epoch.channels[channel], |row, values| {
                for (index, &value) in values.iter().enumerate() {
                    cumulative[index + 1] = cumulative[index] + unit(value);
                }
                let cycle_samples = (self.grid.rate_hz / self.frequencies_hz[row]).round() as usize;
                for (point, &time_s) in (row * self.times_s.len()..).zip(self.times_s) {
                    let index = self.grid.index(time_s);
                    let start = index.saturating_sub(cycle_samples / 2);
                    let end = (start + cycle_samples).min(values.len());
                    let resultant = cumulative[end] - cumulative[start];
                    power[point] += values[index].norm_sqr();
                    stationarity[point] += 1.0 - resultant.norm_sqr().sqrt() / cycle_samples as f64;
                }
            });
        }
        MapSums {
            power,
            stationarity,
        }
    }

    /// A map of power, then one of stationarity. Each is the mean of `hits` minus that of
    /// `rejections`, divided by that frequency's mean over both and over time.
    pub fn contrasts(
        &self,
        hits: &[&Epoch],
        rejections: &[&Epoch],
        channel: usize,
    ) -> [Vec<f32>; 2] {
        let columns = self.times_s.len();
        let contrast = |hit_sums: &[f64], rejection_sums: &[f64]| {
            let mut map = Vec::with_capacity(self.points());
            let rows = hit_sums.chunks(columns).zip(rejection_sums.chunks(columns));
            for (hit_row, rejection_row) in rows {
                let total: f64 = hit_row.iter().chain(rejection_row).sum();
                let baseline = total / (columns * (hits.len() + rejections.len())) as f64;
                for (hit, rejection) in hit_row.iter().zip(rejection_row) {
                    let difference = hit / hits.len() as f64 - rejection / rejections.len() as f64;
                    let relative = if baseline > 0.0 {
                        difference / baseline
                    } else {
                        0.0
                    };
                    map.push(relative as f32);
                }
            }
            map
        };
        let of_hits = self.sum_maps(hits, channel);
        let of_rejections = self.sum_maps(rejections, channel);
        [
            contrast(&of_hits.power, &of_rejections.power),
            contrast(&of_hits.stationarity, &of_rejections.stationarity),
        ]
    }

    /// A map of e^(iφ).
    fn phasors(&self, epoch: &Epoch, channel: usize) -> Vec<Complex32> {
        let mut phasors = Vec::with_capacity(self.points());
        self.bank.apply(&epoch.channels[channel], |_, values| {
            for &time_s in self.times_s {
                let phasor = unit(values[self.grid.index(time_s)]);
                phasors.push(Complex32::new(phasor.re as f32, phasor.im as f32));
            }
        });
        phasors
    }

    /// For each labelling, which gives each epoch the number of a content: a map of the mean cosine
    /// between the phases of trials with the same content, minus that between trials with different
    /// contents. Each pairing of contents weighs the same.
    ///
    /// With m_a the mean of content a's n unit vectors, the mean cosine within it is
    /// (n |m_a|² − 1) / (n − 1). Over all k (k − 1) pairings of two contents, the mean cosines add up
    /// to |Σ m_a|² − Σ |m_a|².
    pub fn specificity(
        &self,
        epochs: &[&Epoch],
        labellings: &[Vec<usize>],
        channel: usize,
    ) -> Vec<Vec<f32>> {
        let phasors: Vec<Vec<Complex32>> = epochs
            .iter()
            .map(|epoch| self.phasors(epoch, channel))
            .collect();
        let specificity = |labels: &Vec<usize>| {
            let contents = labels.iter().max().map_or(0, |last| last + 1);
            let pairings = (contents * (contents - 1)) as f32;
            let mut map = vec![0.0; self.points()];
            let mut total = vec![Complex32::ZERO; self.points()];
            for content in 0..contents {
                let mut sums = vec![Complex32::ZERO; self.points()];
                let mut count = 0.0;
                for (own, _) in phasors
                    .iter()
                    .zip(labels)
                    .filter(|&(_, &label)| label == content)
                {
                    count += 1.0;
                    for (sum, phasor) in sums.iter_mut().zip(own) {
                        *sum += phasor;
                    }
                }
                for ((value, total), sum) in map.iter_mut().zip(&mut total).zip(sums) {
                    let mean = sum / count;
                    let within = (count * mean.norm_sqr() - 1.0) / (count - 1.0);
                    *value += within / contents as f32 + mean.norm_sqr() / pairings;
                    *total += mean;
                }
            }
            for (value, total) in map.iter_mut().zip(total) {
                *value -= total.norm_sqr() / pairings;
            }
            map
        };
        labellings.iter().map(specificity).collect()
    }
}

/// The mean similarity of each content with itself, minus that with the others. Each pairing weighs
/// the same, so a content that is like everything, or is remembered more, adds nothing.
fn same_minus_different(contents: usize, similarity: impl Fn(usize, usize) -> f64) -> f32 {
    let all_pairs = (0..contents).flat_map(|a| (0..contents).map(move |b| (a, b)));
    let different_pairs = all_pairs.filter(|(a, b)| a != b);
    let different = mean(different_pairs.map(|(a, b)| similarity(a, b))).unwrap_or(0.0);
    let same = mean((0..contents).map(|a| similarity(a, a))).unwrap_or(0.0);
    (same - different) as f32
}

/// A trial's phase over time, as unit vectors. Their parts are kept apart so that loops vectorise.
struct PhaseSeries {
    trial: usize,
    re: Vec<f32>,
    im: Vec<f32>,
}

impl PhaseSeries {
    /// Sets `re` and `im` to Σ_t self(t) · conj(other(t + lag)), for each lag from 0.
    fn cross_correlate(&self, other: &Self, re: &mut [f32], im: &mut [f32]) {
        re.fill(0.0);
        im.fill(0.0);
        for (time, (own_re, own_im)) in self.re.iter().zip(&self.im).enumerate() {
            let sums = re.iter_mut().zip(im.iter_mut());
            let lagged = other.re[time..].iter().zip(&other.im[time..]);
            for ((re, im), (other_re, other_im)) in sums.zip(lagged) {
                *re = *re + own_re * other_re + own_im * other_im;
                *im = *im + own_im * other_re - own_re * other_im;
            }
        }
    }
}

/// A window of each study trial, against one that slides over each test trial.
pub struct Replay<'a> {
    /// The study trials, grouped by content.
    pub study: &'a [Vec<&'a Epoch>],
    /// The test trials, grouped in the same way.
    pub test: &'a [Vec<&'a Epoch>],
    /// Whether a study trial and a test trial had the same cue. Such a pair is left out.
    pub is_own: &'a (dyn Fn(usize, usize) -> bool + Sync),
    pub study_times_s: &'a [f64],
    /// Spaced as `study_times_s` are, and at least as many.
    pub test_times_s: &'a [f64],
}

impl Replay<'_> {
    /// For each position of the window: single-trial phase locking with the same content, minus
    /// that with another.
    pub fn at(&self, grid: Grid, bank: &FilterBank, channel: usize) -> Vec<f32> {
        let phases = |epochs: &[&Epoch], times_s: &[f64]| {
            let mut series = Vec::new();
            for epoch in epochs {
                let values = bank.output(&epoch.channels[channel]);
                let (re, im) = times_s
                    .iter()
                    .map(|&time_s| unit(values[grid.index(time_s)]))
                    .map(|phase| (phase.re as f32, phase.im as f32))
                    .unzip();
                series.push(PhaseSeries {
                    trial: epoch.trial,
                    re,
                    im,
                });
            }
            series
        };
        let tests: Vec<Vec<PhaseSeries>> = self
            .test
            .iter()
            .map(|epochs| phases(epochs, self.test_times_s))
            .collect();
        // By study content, test content and position.
        let mut locking: Vec<Vec<Vec<f32>>> = Vec::new();
        for epochs in self.study {
            let studied = phases(epochs, self.study_times_s);
            let row = tests
                .iter()
                .map(|tested| self.mean_locking(&studied, tested));
            locking.push(row.collect());
        }
        let at_position = |position: usize| {
            same_minus_different(locking.len(), |a, b| locking[a][b][position].into())
        };
        (0..self.positions()).map(at_position).collect()
    }

    /// How many positions the window can take in a test trial.
    fn positions(&self) -> usize {
        self.test_times_s.len() + 1 - self.study_times_s.len()
    }

    /// For each position, the mean over pairs of trials of the single-trial phase-locking value
    /// (Lachaux et al.): |Σ_t e^(i (φ_study − φ_test))| / n, over the window's n times.
    fn mean_locking(&self, studied: &[PhaseSeries], tested: &[PhaseSeries]) -> Vec<f32> {
        let mut totals = vec![0.0_f32; self.positions()];
        let mut re = totals.clone();
        let mut im = totals.clone();
        let mut pairs = 0.0;
        for study in studied {
            for test in tested {
                if (self.is_own)(study.trial, test.trial) {
                    continue;
                }
                study.cross_correlate(test, &mut re, &mut im);
                for (total, (re, im)) in totals.iter_mut().zip(re.iter().zip(&im)) {
                    *total += (re * re + im * im).sqrt();
                }
                pairs += 1.0;
            }
        }
        let terms = pairs * self.study_times_s.len() as f32;
        totals.into_iter().map(|total| total / terms).collect()
    }
}

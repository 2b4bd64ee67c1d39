//! Hits against misses at each time and frequency, with surrogates (Cruzat et al.).
//!
//! ITC is inter-trial coherence, and PPC is pairwise phase consistency. A map's points run through
//! the times of each frequency in turn.

use num_complex::Complex64;
use rayon::prelude::*;
use thetaloop_signal::dsp::Band;
use thetaloop_signal::rng::Rng;
use thetaloop_stats::circular::ppc;
use thetaloop_stats::{
    ALPHA, Cells, GroupNull, Strata, Tail, TimeFrequency, fdr, mean, over_channels,
};

use super::{Method, Options, Recorded, STEP_S};
use crate::offline::analyses::participant::Participant;
use crate::offline::analyses::results::{Maps, aside};
use crate::offline::analyses::{Cohort, Results, Test, band, steps};

const SURROGATES: usize = 500;
/// How many subsamples balance the counts of hits and misses, for ITC.
const SUBSAMPLES: usize = 250;

/// The name, a label, the meaning, and which way an effect would go.
const MEASURES: [(&str, &str, &str, Tail); 6] = [
    (
        "pos",
        "Phase opposition sum",
        "Phase opposition sum of hits and misses",
        Tail::High,
    ),
    (
        "pcm",
        "PCM (cosine)",
        "Phase consistency metric, where negative is opposition",
        Tail::Low,
    ),
    (
        "ppc_difference",
        "PPC, hits − misses",
        "Pairwise phase consistency of hits less misses",
        Tail::Both,
    ),
    (
        "power_db",
        "Hits over misses (dB)",
        "Power of hits over misses, in dB",
        Tail::Both,
    ),
    (
        "ppc_hits",
        "PPC of hits",
        "Pairwise phase consistency of hits",
        Tail::High,
    ),
    (
        "ppc_misses",
        "PPC of misses",
        "Pairwise phase consistency of misses",
        Tail::High,
    ),
];
// Indices into `MEASURES`.
const PCM: usize = 1;
const PPC_DIFFERENCE: usize = 2;
const POWER: usize = 3;
const PPC_HITS: usize = 4;
const PPC_MISSES: usize = 5;

/// One method's maps, over participants.
pub struct PhaseMap {
    method: Method,
    frequencies_hz: Vec<f64>,
    times_s: Vec<f64>,
    cycles: f64,
    band: Band,
    /// For each measure: each point, and then their mean within the band.
    null: GroupNull,
    /// Each participant's PPC of hits less misses.
    ppc_differences: Vec<Vec<f32>>,
    /// Each participant's power of hits over misses, less its surrogates' mean.
    powers_db: Vec<Vec<f32>>,
    /// Each participant's PPC of hits less its baseline.
    ppcs_over_baseline: Vec<Vec<f32>>,
}

struct ByOutcome<T> {
    hits: T,
    misses: T,
}

/// One participant's wavelet transforms, split by outcome.
struct Split<'a> {
    transforms: TimeFrequency,
    labels: &'a [bool],
    strata: Strata,
    epochs: ByOutcome<Vec<usize>>,
    sums: ByOutcome<Cells>,
    total: Cells,
}

impl<'a> Split<'a> {
    fn new(transforms: TimeFrequency, labels: &'a [bool], strata: Strata) -> Self {
        let (hits, misses): (Vec<usize>, Vec<usize>) =
            (0..labels.len()).partition(|&epoch| labels[epoch]);
        Self {
            sums: ByOutcome {
                hits: transforms.sum(hits.iter().copied()),
                misses: transforms.sum(misses.iter().copied()),
            },
            total: transforms.sum(0..labels.len()),
            epochs: ByOutcome { hits, misses },
            transforms,
            labels,
            strata,
        }
    }

    /// The sums with the outcomes shuffled.
    fn shuffled(&self, rng: &mut Rng) -> ByOutcome<Cells> {
        let labels = self.strata.shuffled(self.labels, rng);
        let misses = self
            .transforms
            .sum((0..labels.len()).filter(|&epoch| !labels[epoch]));
        ByOutcome {
            hits: self.total.less(&misses, 1.0),
            misses,
        }
    }

    /// The sums with a random half of each outcome's trials turned by 180°.
    fn sign_flipped(&self, rng: &mut Rng) -> ByOutcome<Cells> {
        let mut flip = |sum: &Cells, epochs: &[usize]| {
            let mut flipped = Vec::new();
            for &epoch in epochs {
                if rng.below(2) == 1 {
                    flipped.push(epoch);
                }
            }
            sum.less(&self.transforms.sum(flipped), 2.0)
        };
        let misses = flip(&self.sums.misses, &self.epochs.misses);
        let hits = flip(&self.sums.hits, &self.epochs.hits);
        ByOutcome { hits, misses }
    }
}

/// Maps of ITC, from equal counts of hits and misses.
struct BalancedItc {
    hits: Vec<f32>,
    misses: Vec<f32>,
    both: Vec<f32>,
}

fn length(vector: Complex64) -> f64 {
    vector.norm_sqr().sqrt()
}

impl PhaseMap {
    /// `None` if the method has no time within the window: causal phase ends at the event.
    pub fn new(method: Method, options: &Options, cohort: &Cohort<'_>) -> Option<Self> {
        let mut times_s = steps(options.window_s, STEP_S);
        if let Method::Causal = method {
            times_s.retain(|&time_s| time_s <= 0.0);
        }
        if times_s.is_empty() {
            return None;
        }
        let frequencies_hz = options.map_frequencies_hz();
        let points = frequencies_hz.len() * times_s.len();
        Some(Self {
            method,
            frequencies_hz,
            times_s,
            cycles: options.cycles,
            band: band(options.band),
            null: cohort.group_null(MEASURES.len() * (points + 1)),
            ppc_differences: Vec::new(),
            powers_db: Vec::new(),
            ppcs_over_baseline: Vec::new(),
        })
    }

    fn points(&self) -> usize {
        self.frequencies_hz.len() * self.times_s.len()
    }

    /// Where a measure's map is among the statistics. Its mean within the band comes next.
    fn range_of(&self, measure: usize) -> std::ops::Range<usize> {
        let first = measure * (self.points() + 1);
        first..first + self.points()
    }

    fn mean_in_band(&self, map: &[f32]) -> f32 {
        let band_hz = self.band.low_hz..=self.band.high_hz;
        let rows = map.chunks(self.times_s.len()).zip(&self.frequencies_hz);
        let values = rows
            .filter(|(_, hz)| band_hz.contains(hz))
            .flat_map(|(row, _)| row);
        mean(values.map(|&value| value.into())).unwrap_or(f64::NAN) as f32
    }

    /// All of `MEASURES`. The contrasts are of `contrasted`, and each outcome's own PPC is of
    /// `locked`.
    fn statistics(
        &self,
        split: &Split<'_>,
        contrasted: &ByOutcome<Cells>,
        locked: &ByOutcome<Cells>,
    ) -> Vec<f32> {
        let ByOutcome { hits, misses } = contrasted;
        let hit_count = split.epochs.hits.len() as f64;
        let miss_count = split.epochs.misses.len() as f64;
        let hit_mean = |cell: usize| hits.vector(cell) / hit_count;
        let miss_mean = |cell: usize| misses.vector(cell) / miss_count;

        // With mean unit vectors h and m, POS = |h| + |m| − |h + m|, and PCM = Re(h m*).
        let pos = |cell: usize| {
            length(hit_mean(cell)) + length(miss_mean(cell))
                - length(hit_mean(cell) + miss_mean(cell))
        };
        let pcm = |cell: usize| (hit_mean(cell) * miss_mean(cell).conj()).re;
        let ppc_difference =
            |cell: usize| ppc(hits.vector(cell), hit_count) - ppc(misses.vector(cell), miss_count);
        let power_db = |cell: usize| {
            if hits.power(cell).min(misses.power(cell)) > 0.0 {
                10.0 * (hits.power(cell) * miss_count / (misses.power(cell) * hit_count)).log10()
            } else {
                0.0
            }
        };
        let ppc_hits = |cell: usize| ppc(locked.hits.vector(cell), hit_count);
        let ppc_misses = |cell: usize| ppc(locked.misses.vector(cell), miss_count);
        let measures: [&dyn Fn(usize) -> f64; MEASURES.len()] = [
            &pos,
            &pcm,
            &ppc_difference,
            &power_db,
            &ppc_hits,
            &ppc_misses,
        ];

        let mut statistics = Vec::with_capacity(MEASURES.len() * (self.points() + 1));
        for measure in measures {
            let map = over_channels(hits.len(), self.points(), measure);
            statistics.extend_from_slice(&map);
            statistics.push(self.mean_in_band(&map));
        }
        statistics
    }

    /// Contrasts are tested by shuffling outcomes. An outcome's own PPC is tested by turning half
    /// its trials by 180°.
    fn surrogate(&self, split: &Split<'_>, mut rng: Rng) -> Vec<f32> {
        let shuffled = split.shuffled(&mut rng);
        let flipped = split.sign_flipped(&mut rng);
        self.statistics(split, &shuffled, &flipped)
    }

    /// ITC with the commoner outcome cut down to the other's count, as the mean over subsamples.
    fn balanced_itc(&self, split: &Split<'_>, participant: &Participant) -> BalancedItc {
        let Split { epochs, sums, .. } = split;
        let has_more_hits = epochs.hits.len() > epochs.misses.len();
        let commoner = if has_more_hits {
            &epochs.hits
        } else {
            &epochs.misses
        };
        let rarer_sum = if has_more_hits {
            &sums.misses
        } else {
            &sums.hits
        };
        let count = epochs.hits.len().min(epochs.misses.len());
        let itc = |sum: &Cells, count: usize| {
            over_channels(sum.len(), self.points(), |cell| {
                length(sum.vector(cell)) / count as f64
            })
        };
        let subsample = |index: usize| {
            let mut drawn = commoner.clone();
            participant
                .rng(format_args!("subsample {index}"))
                .shuffle(&mut drawn);
            let sum = split.transforms.sum(drawn[..count].iter().copied());
            (itc(&sum, count), itc(&sum.less(rarer_sum, -1.0), 2 * count))
        };
        let (of_commoner, of_both): (Vec<_>, Vec<_>) =
            (0..SUBSAMPLES).into_par_iter().map(subsample).unzip();
        let averaged = |maps: &[Vec<f32>]| -> Vec<f32> {
            (0..self.points())
                .map(|point| mean_at(maps, point))
                .collect()
        };
        let commoner = averaged(&of_commoner);
        let rarer = itc(rarer_sum, count);
        let both = averaged(&of_both);
        if has_more_hits {
            BalancedItc {
                hits: commoner,
                misses: rarer,
                both,
            }
        } else {
            BalancedItc {
                hits: rarer,
                misses: commoner,
                both,
            }
        }
    }

    /// Writes a participant's rows of maps.tsv, and keeps what the group's tests need.
    pub fn add(
        &mut self,
        participant: &Participant,
        data: &Recorded,
        cohort: &Cohort<'_>,
        results: &mut Results,
    ) {
        let transforms = TimeFrequency::of(
            &data.epochs,
            &self.frequencies_hz,
            self.cycles,
            &self.times_s,
        );
        let split = Split::new(transforms, &data.labels, participant.strata(&data.epochs));
        let observed_or_surrogate = |index: usize| match index {
            0 => self.statistics(&split, &split.sums, &split.sums),
            _ => self.surrogate(&split, participant.rng(index)),
        };
        let pool: Vec<Vec<f32>> = (0..=cohort.surrogates(SURROGATES))
            .into_par_iter()
            .map(observed_or_surrogate)
            .collect();
        self.null.add(&pool, &mut participant.rng("group"));

        let itc = self.balanced_itc(&split, participant);
        let columns = self.times_s.len();
        let baseline = data.baseline.as_deref();
        let observed = |measure: usize| &pool[0][self.range_of(measure)];
        for point in 0..self.points() {
            row!(
                results,
                "maps.tsv",
                subject = participant.subject,
                method = self.method.name(),
                frequency_hz = self.frequencies_hz[point / columns],
                time_s = self.times_s[point % columns],
                itc_hits = itc.hits[point],
                itc_misses = itc.misses[point],
                itc_all = itc.both[point],
                pos = itc.hits[point] + itc.misses[point] - 2.0 * itc.both[point],
                pcm = observed(PCM)[point],
                ppc_hits = observed(PPC_HITS)[point],
                ppc_misses = observed(PPC_MISSES)[point],
                ppc_baseline = baseline.map(|baseline| baseline[point / columns]),
                power_db = observed(POWER)[point]
            );
        }

        let ppc_hits = observed(PPC_HITS);
        self.ppc_differences.push(observed(PPC_DIFFERENCE).into());
        // The log of a mean is biased by its count, so with fewer misses than hits, chance is not 0
        // dB.
        let less_chance = |index: usize| pool[0][index] - mean_at(&pool[1..], index);
        self.powers_db
            .push(self.range_of(POWER).map(less_chance).collect());
        if let Some(baseline) = baseline {
            let less_baseline = |point: usize| ppc_hits[point] - baseline[point / columns];
            self.ppcs_over_baseline
                .push((0..self.points()).map(less_baseline).collect());
        }
    }

    /// Tests a measure against the surrogates: over the band and the whole window, and at each
    /// point.
    fn test_measure(&self, measure: usize, results: &mut Results) {
        let (name, label, meaning, tail) = MEASURES[measure];
        let method = self.method.name();
        let range = self.range_of(measure);
        let in_band = range.end;
        let test_name = format!("{method}:{name}");
        let meaning = format!("{meaning} ({})", self.method.meaning());
        let over = format!("{meaning}, over {} and the whole window", self.band);
        results.test(Test::against_surrogates(
            &test_name, &over, &self.null, in_band, tail,
        ));
        let means: Vec<f64> = range.clone().map(|index| self.null.mean(index)).collect();
        let p_values: Vec<f64> = range
            .into_par_iter()
            .map(|index| self.null.p(index, tail))
            .collect();
        let q_values = fdr(&p_values);
        let columns = self.times_s.len();
        for point in 0..self.points() {
            row!(
                results,
                "group.tsv",
                method = method,
                measure = name,
                frequency_hz = self.frequencies_hz[point / columns],
                time_s = self.times_s[point % columns],
                mean = means[point],
                p = p_values[point],
                q = q_values[point]
            );
        }
        // These two are drawn by their cluster tests.
        if measure == PPC_DIFFERENCE || measure == POWER {
            return;
        }
        let marked: Vec<usize> = (0..self.points())
            .filter(|&point| q_values[point] < ALPHA)
            .collect();
        let maps = Maps::over_frequency(&[], label, &self.frequencies_hz, &self.times_s);
        let caption = format!("{meaning}. Dots mark q < {ALPHA}.");
        results.figure(&test_name, maps.plot(&means, &marked), &caption);
    }

    pub fn conclude(&self, cohort: &Cohort<'_>, results: &mut Results) {
        for measure in 0..MEASURES.len() {
            self.test_measure(measure, results);
        }
        let over_baseline = (
            "ppc_over_baseline",
            "PPC − baseline",
            "Pairwise phase consistency of hits, less its baseline",
            Tail::High,
        );
        for ((name, label, meaning, tail), maps) in [
            (MEASURES[PPC_DIFFERENCE], &self.ppc_differences),
            (MEASURES[POWER], &self.powers_db),
            (over_baseline, &self.ppcs_over_baseline),
        ] {
            if maps.is_empty() {
                continue;
            }
            let name = format!("{}:{name}:cluster", self.method.name());
            let maps = Maps::over_frequency(maps, label, &self.frequencies_hz, &self.times_s);
            let meaning = format!("{meaning} ({})", self.method.meaning());
            results.cluster_test(&name, &meaning, &maps, tail, cohort.permutations());
        }
        let (heading, caution) = match self.method {
            Method::Causal => (
                "Causal phase",
                "Everything from the event on was replaced by a forecast, so no response to it \
                 can have reached these, unless the recording had been filtered backwards \
                 already.",
            ),
            Method::ZeroPhase => (
                "Zero-phase wavelets",
                "A wavelet reaches both ways, so a response to the event shows before it here.",
            ),
        };
        results.end_section(heading, aside(caution));
    }
}

/// The mean of the rows' values at that index.
fn mean_at(rows: &[Vec<f32>], index: usize) -> f32 {
    rows.iter().map(|row| row[index]).sum::<f32>() / rows.len() as f32
}

//! The analyses' shared parts on plain numbers, so that they can be compared with other libraries.

use std::time::Instant;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use thetaloop_signal::dsp::{Band, FilterBank};
use thetaloop_signal::rng::Rng;
use thetaloop_stats::circular::{
    common_median_statistic, is_before, median, ppc, rayleigh_p, v_test_p, watson_williams_p,
};
use thetaloop_stats::{
    Epoch, Epochs, Grid, Lattice, Svm, Tail, TimeFrequency, clusters, fdr, repeated_measures,
    t_test,
};

/// The JSON object that names a part and holds its arguments.
struct Input<'a>(&'a Value);

impl Input<'_> {
    fn get<T: DeserializeOwned>(&self, key: &str) -> T {
        T::deserialize(&self.0[key]).unwrap_or_else(|error| panic!("{key}: {error}"))
    }

    fn epochs(&self) -> Epochs {
        // By trial, then channel, then sample.
        let trials: Vec<Vec<Vec<f32>>> = self.get("epochs");
        let grid = Grid {
            rate_hz: self.get("rate_hz"),
            start_s: self.get("start_s"),
            samples: trials[0][0].len(),
        };
        let labels = vec![String::new(); trials[0].len()];
        let all = trials
            .into_iter()
            .enumerate()
            .map(|(trial, channels)| Epoch { trial, channels })
            .collect();
        Epochs { grid, labels, all }
    }
}

/// Runs the part that `input["part"]` names. Input that does not suit it is a panic.
pub fn run_part(input: &Value) -> Value {
    let input = &Input(input);
    match input.get::<String>("part").as_str() {
        "butterworth" => run_butterworth(input),
        "morlet" => run_morlet(input),
        "causal" => run_causal(input),
        "ppc" => run_ppc(input),
        "clusters" => run_clusters(input),
        "circular" => run_circular(input),
        "linear" => run_linear(input),
        "svm" => run_svm(input),
        other => panic!("there is no part {other}"),
    }
}

/// The result of `work`, with the seconds that it took.
fn timed<T: serde::Serialize>(work: impl FnOnce() -> T) -> Value {
    let start = Instant::now();
    let result = work();
    json!({ "seconds": start.elapsed().as_secs_f64(), "result": result })
}

/// Filters the first channel of the first epoch. For each filter, returns each sample's real and
/// imaginary parts.
fn filter_first_channel(epochs: &Epochs, bank: &FilterBank) -> Value {
    let mut outputs: Vec<Vec<_>> = Vec::new();
    bank.apply(&epochs.all[0].channels[0], |_, output| {
        outputs.push(output.iter().map(|value| [value.re, value.im]).collect());
    });
    json!(outputs)
}

fn run_butterworth(input: &Input<'_>) -> Value {
    let epochs = input.epochs();
    let bands: Vec<Band> = input.get("bands");
    filter_first_channel(&epochs, &epochs.grid.butterworth(&bands))
}

fn run_morlet(input: &Input<'_>) -> Value {
    let epochs = input.epochs();
    let frequencies_hz: Vec<f64> = input.get("frequencies_hz");
    let bank = epochs.grid.morlet(&frequencies_hz, input.get("cycles"));
    filter_first_channel(&epochs, &bank)
}

fn run_causal(input: &Input<'_>) -> Value {
    let epochs = input.epochs().causal();
    let trials: Vec<_> = epochs.all.iter().map(|epoch| &epoch.channels).collect();
    json!(trials)
}

fn run_ppc(input: &Input<'_>) -> Value {
    let epochs = input.epochs();
    let frequencies_hz: Vec<f64> = input.get("frequencies_hz");
    let times_s: Vec<f64> = input.get("times_s");
    let trials = epochs.all.len();
    timed(|| {
        let transform = TimeFrequency::of(&epochs, &frequencies_hz, input.get("cycles"), &times_s);
        let sum = transform.sum(0..trials);
        (0..sum.len())
            .map(|cell| ppc(sum.vector(cell), trials as f64))
            .collect::<Vec<_>>()
    })
}

fn run_clusters(input: &Input<'_>) -> Value {
    let maps: Vec<Vec<f32>> = input.get("maps");
    let lattice = Lattice {
        columns: input.get("columns"),
        neighbours: input.get("neighbours"),
    };
    let tail = match input.get::<i8>("tail") {
        -1 => Tail::Low,
        0 => Tail::Both,
        1 => Tail::High,
        other => panic!("there is no tail {other}"),
    };
    let permutations = input.get("permutations");
    timed(|| {
        clusters(&maps, &lattice, tail, permutations, &mut Rng::new(1, 0))
            .into_iter()
            .map(|cluster| (cluster.points, cluster.mass, cluster.p))
            .collect::<Vec<_>>()
    })
}

fn run_circular(input: &Input<'_>) -> Value {
    let groups: [Vec<f64>; 2] = input.get("groups");
    let middle = median(&groups.concat());
    let count_before = |group: &Vec<f64>| {
        let before = group.iter().filter(|&&angle| is_before(angle, middle));
        before.count() as f64
    };
    let sizes = groups.each_ref().map(|group| group.len() as f64);
    let counts_before = groups.each_ref().map(count_before);
    json!({
        "rayleigh": rayleigh_p(&groups[0]),
        "v": v_test_p(&groups[0], input.get("expected")),
        "watson_williams": watson_williams_p(&groups[0], &groups[1]),
        "median": middle,
        "common_median": common_median_statistic(sizes, counts_before),
    })
}

fn run_linear(input: &Input<'_>) -> Value {
    let rows: Vec<Vec<f64>> = input.get("rows");
    let p_values: Vec<f64> = input.get("ps");
    json!({
        "t": t_test(&rows[0]).map(|test| test.p),
        "anova": repeated_measures(&rows).map(|test| test.p),
        "fdr": fdr(&p_values),
    })
}

fn run_svm(input: &Input<'_>) -> Value {
    let features: Vec<[f32; 2]> = input.get("features");
    let labels: Vec<bool> = input.get("labels");
    let Svm { weights, bias } = Svm::fit(&features, &labels);
    json!([weights[0], weights[1], bias])
}

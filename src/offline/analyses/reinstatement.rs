//! Tests whether a clip's pattern of phase comes back when it is remembered, after Michelmann et
//! al. See "reinstatement" in docs/analyses.md.

use std::collections::{BTreeMap, HashSet};

use rayon::prelude::*;
use thetaloop_signal::error::Result;
use thetaloop_signal::montage::{Channel, Layout, surround};
use thetaloop_signal::rng::Rng;
use thetaloop_stats::similarity::{Frame, Replay};
use thetaloop_stats::{Epoch, Epochs, Grid, Lattice, Tail};

use super::cohort::{ParticipantError, ParticipantResult};
use super::participant::Participant;
use super::results::{Maps, aside};
use super::{
    Analysis, Cohort, Hypothesis, NamedColumns, Results, SignalOptions, mean_map, papers, steps,
};
use crate::offline::html::Html;

const CYCLES: f64 = 6.0;
const WINDOW_S: [f64; 2] = [-1.0, 4.0];
const PADDING_S: f64 = 1.0;
const STEP_S: f64 = 0.05;
const CONFIDENCE: &str = "confidence_response";
/// A content needs this many study trials, and as many confident hits.
const MIN_PER_CONTENT: usize = 2;
const MIN_REJECTIONS: usize = 5;
/// How many times each person's study trials are dealt anew among their contents.
const RELABELLINGS: usize = 19;
/// The name, a label, the meaning, and which way an effect would go.
const MEASURES: [(&str, &str, &str, Tail); 3] = [
    (
        "power",
        "Power (share of mean)",
        "Power of hits less correct rejections, as a share of the mean",
        Tail::Both,
    ),
    (
        "stationarity",
        "Stationarity (share)",
        "Stationarity of hits less correct rejections, as a share of the mean",
        Tail::Both,
    ),
    (
        "specificity",
        "Similarity (cosine)",
        "Phase similarity at study: the same content less different",
        Tail::High,
    ),
];

/// The options of `analyze reinstatement`.
pub struct Options {
    pub signal: SignalOptions,
    /// The column that says which clip a trial is about.
    pub content: String,
    /// The lowest `confidence_response` of a hit.
    pub min_confidence: f64,
    /// The maps' lowest and highest frequency.
    pub frequencies_hz: [f64; 2],
    /// Where replay is looked for: the frequency of interest, then the controls.
    pub replay_hz: Vec<f64>,
    /// The stretch of the study trial that is looked for.
    pub study_window_s: [f64; 2],
}

/// The epochs of one session, by what they are for.
#[derive(Default)]
struct SessionEpochs<'a> {
    /// `study` and `hits` are by content, with only the contents that have enough of both.
    study: Vec<Vec<&'a Epoch>>,
    hits: Vec<Vec<&'a Epoch>>,
    /// Correct rejections.
    rejections: Vec<&'a Epoch>,
}

/// The epochs of one content in one session.
#[derive(Default)]
struct ContentEpochs<'a> {
    study: Vec<&'a Epoch>,
    hits: Vec<&'a Epoch>,
}

/// The maps' axes, and each participant's maps.
struct Group<'a> {
    frequencies_hz: Vec<f64>,
    replay_hz: &'a [f64],
    times_s: Vec<f64>,
    study_times_s: Vec<f64>,
    /// The middles of the windows that slide over a test trial.
    centres_s: Vec<f64>,
    /// The first participant's channels. Everyone must have them, for the clusters.
    channels: Vec<String>,
    /// For each of `MEASURES`, each participant's map over frequency and time.
    maps: [Vec<Vec<f32>>; 3],
    /// For each participant, their specificity and then its surrogates. With few trials it is
    /// skewed by chance, so a test that flipped its sign would seldom find anything.
    specificity_pools: Vec<Vec<Vec<f32>>>,
    /// For each of `replay_hz`, each participant's map over channel and time.
    replays: Vec<Vec<Vec<f32>>>,
}

impl Analysis for Options {
    const TITLE: &'static str = "Reinstatement of phase patterns";
    const PAPERS: &'static [&'static str] = &[papers::MICHELMANN, papers::MARIS];

    fn named_columns(&self) -> NamedColumns<'_> {
        NamedColumns {
            labels: std::slice::from_ref(&self.content),
            time: None,
        }
    }

    fn analyse(&self, cohort: &Cohort<'_>, results: &mut Results) -> Result<()> {
        let mut group = Group::new(self);
        cohort.for_each_participant(results, |participant, results| {
            let epochs = self.clean_epochs(participant, &group.channels)?;
            let sessions = self.sessions(participant, &epochs)?;
            let total =
                |count: fn(&SessionEpochs<'_>) -> usize| sessions.iter().map(count).sum::<usize>();
            row!(
                results,
                "participants.tsv",
                subject = participant.subject,
                contents = total(|session| session.study.len()),
                study_trials = total(|session| session.study.concat().len()),
                hits = total(|session| session.hits.concat().len()),
                correct_rejections = total(|session| session.rejections.len())
            );
            if group.channels.is_empty() {
                group.channels.clone_from(&epochs.labels);
            }
            group.add_maps(participant, &sessions, epochs.grid, results);
            group.add_replays(participant, &sessions, &epochs, results);
            Ok(())
        })?;
        group.test_replays(cohort, results);
        group.test_maps(cohort, results);
        Ok(())
    }
}

impl Options {
    /// Epochs every trial of the parts that have contents.
    fn clean_epochs(
        &self,
        participant: &Participant,
        default_channels: &[String],
    ) -> ParticipantResult<Epochs> {
        participant.require_column(&self.content)?;
        participant.require_column("correct")?;
        participant.require_column("item")?;
        let default_channels: Vec<&str> = default_channels.iter().map(String::as_str).collect();
        let mut picks = self.signal.picks(participant, "", &default_channels);
        picks.keeps_bad = true;
        let parts: HashSet<&str> = participant
            .chosen()
            .filter(|(_, trial)| trial.get(&self.content).is_some())
            .map(|(_, trial)| trial.part())
            .collect();
        let trials = participant
            .chosen()
            .filter(|(_, trial)| parts.contains(trial.part()))
            .map(|(index, _)| index);
        let locks = participant.lock_to_first_stimulus(trials);
        let highest_hz = self
            .replay_hz
            .iter()
            .copied()
            .fold(self.frequencies_hz[1], f64::max);
        let epoch_s = [WINDOW_S[0] - PADDING_S, WINDOW_S[1] + PADDING_S];
        let mut epochs = participant.epochs(&picks, &locks, epoch_s, highest_hz)?;
        epochs.reject(WINDOW_S, self.signal.rejection_limit());
        Ok(epochs)
    }

    /// The sessions that have two contents or more. Sessions can differ in any way, so trials are
    /// paired only within one.
    fn sessions<'a>(
        &self,
        participant: &Participant,
        epochs: &'a Epochs,
    ) -> ParticipantResult<Vec<SessionEpochs<'a>>> {
        let mut sessions = Vec::new();
        for session_index in 0..participant.session_count {
            let session = self.session(participant, epochs, session_index)?;
            if session.study.len() > 1 {
                sessions.push(session);
            }
        }
        if sessions.is_empty() {
            return Err(ParticipantError::TooLittleData(format!(
                "fewer than two contents have {MIN_PER_CONTENT} clean study trials and as many \
                 confident hits"
            )));
        }
        Ok(sessions)
    }

    /// Sorts one session's epochs. A trial that is not scored is a study trial.
    fn session<'a>(
        &self,
        participant: &Participant,
        epochs: &'a Epochs,
        session_index: usize,
    ) -> Result<SessionEpochs<'a>> {
        let mut session = SessionEpochs::default();
        let mut by_content: BTreeMap<&str, ContentEpochs<'a>> = BTreeMap::new();
        for epoch in &epochs.all {
            let trial = &participant.trials[epoch.trial];
            if trial.session_index != session_index {
                continue;
            }
            let confidence = participant.number(epoch.trial, CONFIDENCE)?;
            let is_sure = confidence.is_none_or(|confidence| confidence >= self.min_confidence);
            let correct = participant.flag(epoch.trial, "correct")?;
            match (trial.get(&self.content), correct) {
                (Some(content), None) => by_content.entry(content).or_default().study.push(epoch),
                (Some(content), Some(true)) if is_sure => {
                    by_content.entry(content).or_default().hits.push(epoch);
                }
                (None, Some(true)) => session.rejections.push(epoch),
                _ => {}
            }
        }
        for ContentEpochs { study, hits } in by_content.into_values() {
            if study.len() >= MIN_PER_CONTENT && hits.len() >= MIN_PER_CONTENT {
                session.study.push(study);
                session.hits.push(hits);
            }
        }
        Ok(session)
    }
}

impl<'a> Group<'a> {
    fn new(options: &'a Options) -> Self {
        let study_times_s = steps(options.study_window_s, STEP_S);
        let half_s = (study_times_s[study_times_s.len() - 1] - study_times_s[0]) / 2.0;
        Self {
            frequencies_hz: steps(options.frequencies_hz, 1.0),
            replay_hz: &options.replay_hz,
            times_s: steps(WINDOW_S, STEP_S),
            study_times_s,
            centres_s: steps([WINDOW_S[0] + half_s, WINDOW_S[1] - half_s], STEP_S),
            channels: Vec::new(),
            maps: Default::default(),
            specificity_pools: Vec::new(),
            replays: vec![Vec::new(); options.replay_hz.len()],
        }
    }

    /// Writes and keeps a participant's `MEASURES`, as means over channels and sessions.
    fn add_maps(
        &mut self,
        participant: &Participant,
        sessions: &[SessionEpochs<'_>],
        grid: Grid,
        results: &mut Results,
    ) {
        let frame = Frame {
            grid,
            frequencies_hz: &self.frequencies_hz,
            times_s: &self.times_s,
            bank: grid.morlet(&self.frequencies_hz, CYCLES),
        };
        let channels = || (0..self.channels.len()).into_par_iter();
        let mut powers = Vec::new();
        let mut stationarities = Vec::new();
        let mut specificities = vec![Vec::new(); 1 + RELABELLINGS];
        let mut rng = participant.rng("contents");
        for session in sessions {
            let studied = session.study.concat();
            let labellings = labellings_of(&session.study, &mut rng);
            let by_channel: Vec<Vec<Vec<f32>>> = channels()
                .map(|channel| frame.specificity(&studied, &labellings, channel))
                .collect();
            for maps in by_channel {
                for (all, map) in specificities.iter_mut().zip(maps) {
                    all.push(map);
                }
            }
            if session.rejections.len() < MIN_REJECTIONS {
                continue;
            }
            let hits = session.hits.concat();
            let contrasts: Vec<_> = channels()
                .map(|channel| frame.contrasts(&hits, &session.rejections, channel))
                .collect();
            for [power, stationarity] in contrasts {
                powers.push(power);
                stationarities.push(stationarity);
            }
        }

        let power = mean_map(&powers);
        let stationarity = mean_map(&stationarities);
        let specificity = mean_map(&specificities[0]);
        let pool = specificities.iter().map(|maps| to_f32(&mean_map(maps)));
        self.specificity_pools.push(pool.collect());
        let columns = self.times_s.len();
        for (point, &specificity) in specificity.iter().enumerate() {
            row!(
                results,
                "maps.tsv",
                subject = participant.subject,
                frequency_hz = self.frequencies_hz[point / columns],
                time_s = self.times_s[point % columns],
                power = power.get(point).copied(),
                stationarity = stationarity.get(point).copied(),
                specificity = specificity
            );
        }
        for (everyone, map) in self.maps.iter_mut().zip([power, stationarity, specificity]) {
            if !map.is_empty() {
                everyone.push(to_f32(&map));
            }
        }
    }

    /// Writes and keeps a participant's similarity of study and test, as means over sessions.
    fn add_replays(
        &mut self,
        participant: &Participant,
        sessions: &[SessionEpochs<'_>],
        epochs: &Epochs,
        results: &mut Results,
    ) {
        // A word's study trial is never compared with its own test.
        let mut own_pairs: HashSet<(usize, usize)> = HashSet::new();
        for epoch in &epochs.all {
            if let Some(test) = participant.test_of(epoch.trial) {
                own_pairs.insert((epoch.trial, test));
            }
        }
        let is_own = &|study, test| own_pairs.contains(&(study, test));
        let columns = self.centres_s.len();
        for (&hz, everyone) in self.replay_hz.iter().zip(&mut self.replays) {
            let bank = epochs.grid.morlet(&[hz], CYCLES);
            let mut by_session = Vec::new();
            for session in sessions {
                let replay = Replay {
                    study: &session.study,
                    test: &session.hits,
                    is_own,
                    study_times_s: &self.study_times_s,
                    test_times_s: &self.times_s,
                };
                let by_channel: Vec<Vec<f32>> = (0..self.channels.len())
                    .into_par_iter()
                    .map(|channel| replay.at(epochs.grid, &bank, channel))
                    .collect();
                by_session.push(by_channel.concat());
            }
            let map = to_f32(&mean_map(&by_session));
            for (point, &similarity) in map.iter().enumerate() {
                row!(
                    results,
                    "replay.tsv",
                    subject = participant.subject,
                    frequency_hz = hz,
                    channel = self.channels[point / columns],
                    time_s = self.centres_s[point % columns],
                    similarity = similarity
                );
            }
            everyone.push(map);
        }
    }

    fn test_replays(&self, cohort: &Cohort<'_>, results: &mut Results) {
        for (hz, all) in self.replay_hz.iter().zip(&self.replays) {
            let maps = Maps {
                all,
                pools: &[],
                label: "Similarity (PLV)",
                times_s: &self.centres_s,
                frequencies_hz: &[],
                row_names: self.channels.clone(),
                lattice: channel_lattice(&self.channels, self.centres_s.len()),
            };
            let name = format!("replay:{hz}");
            let meaning = format!(
                "Phase similarity of study and test at {hz} Hz: the same content less different"
            );
            results.cluster_test(&name, &meaning, &maps, Tail::High, cohort.permutations());
        }
        if let Some(hz) = self.replay_hz.first() {
            let claim =
                format!("a clip's pattern of phase at {hz} Hz comes back when it is remembered");
            results.lead_with(Hypothesis::new(&format!("replay:{hz}"), &claim));
        }
        let legend = format!(
            "Time is the middle of the window in the test trial. From the bottom, the channels are {}.",
            self.channels.join(", ")
        );
        results.end_section("Replay", aside(&legend));
    }

    fn test_maps(&self, cohort: &Cohort<'_>, results: &mut Results) {
        for ((name, label, meaning, tail), all) in MEASURES.into_iter().zip(&self.maps) {
            if !all.is_empty() {
                let mut maps =
                    Maps::over_frequency(all, label, &self.frequencies_hz, &self.times_s);
                if name == "specificity" {
                    maps.pools = &self.specificity_pools;
                }
                results.cluster_test(name, meaning, &maps, tail, cohort.permutations());
            }
        }
        results.end_section("The mean of all channels", Html::default());
    }
}

/// The number of each study trial's content; and then the same numbers, shuffled each time.
fn labellings_of(by_content: &[Vec<&Epoch>], rng: &mut Rng) -> Vec<Vec<usize>> {
    let mut labels = Vec::new();
    for (content, epochs) in by_content.iter().enumerate() {
        labels.extend(epochs.iter().map(|_| content));
    }
    let mut labellings = vec![labels; 1 + RELABELLINGS];
    for labels in &mut labellings[1..] {
        rng.shuffle(labels);
    }
    labellings
}

fn to_f32(map: &[f64]) -> Vec<f32> {
    map.iter().map(|&value| value as f32).collect()
}

/// Which channels a cluster may join. Neighbours are known only for labels of the 10-10 system.
fn channel_lattice(labels: &[String], columns: usize) -> Lattice {
    let channels = labels.iter().map(|label| Channel::new(label, "EEG", ""));
    let layout = Layout {
        rate_hz: 1.0,
        channels: channels.collect(),
    };
    let good = vec![true; labels.len()];
    let near: Vec<Vec<usize>> = (0..labels.len())
        .map(|channel| surround(&layout, channel, &good).unwrap_or_default())
        .collect();
    let either_way = |a: usize| {
        (0..labels.len())
            .filter(|&b| near[a].contains(&b) || near[b].contains(&a))
            .collect()
    };
    Lattice {
        columns,
        neighbours: (0..labels.len()).map(either_way).collect(),
    }
}

//! Decides, before a run, whether its participant must have been screened.

use std::collections::{BTreeSet, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use thetaloop_engine::plan::{AssetId, Figure, Outcome, Plan, Step, TrialId};
use thetaloop_signal::error::Result;

use super::canvas::fingerprint;
use super::guard::FlashGuard;
use super::meter::{Limit, WINDOW_S};
use super::timeline::{Moment, Scenario, Timeline};
use crate::config::rig::DisplayRig;
use crate::live::media::{FilmFrames, Geometry, Library, Scene};

/// The pace that someone who attends to the task can keep up. At this pace, any change on the
/// screen counts.
const USUAL_PACE: Scenario = Scenario {
    response_s: 0.4,
    wait_s: 0.05,
    abandoned_wait: None,
    outcome: Outcome::Correct,
};
/// The response times to try, from no answer at all to drumming on two keys. The quickest is not
/// always the worst: it can come before an element goes.
const RESPONSES_S: [f64; 6] = [f64::INFINITY, 0.3, 0.25, 0.2, 0.15, 0.1];
/// A wait this short takes one frame, on any screen.
const MIN_WAIT_S: f64 = 0.001;

/// Why the plan needs a screened participant, as a clause, or `None` if it does not.
pub fn find_hazard(
    library: &Library,
    rig: &DisplayRig,
    geometry: Geometry,
) -> Result<Option<String>> {
    let plan = library.plan();
    for step in &plan.steps {
        if let Some(flicker) = step.flickers().next() {
            let own_peak = if flicker.peak_of.is_some() {
                "the person's own peak, or "
            } else {
                ""
            };
            return Ok(Some(format!(
                "{} has flicker at {own_peak}{} Hz",
                part_label(plan, step.trial),
                flicker.frequency_hz
            )));
        }
        if step.is_pulse && !step.show.is_empty() {
            let part = part_label(plan, step.trial);
            return Ok(Some(format!("{part} has a train of flashes")));
        }
    }
    let films = plan
        .asset_ids()
        .map(|asset| library.needed(asset, geometry))
        .collect();
    let search = Search {
        library,
        plan,
        rig,
        geometry,
        films,
    };
    match search.quick_changes() {
        Some(hazard) => Ok(Some(hazard)),
        None => search.flashes(),
    }
}

fn part_label(plan: &Plan, trial: TrialId) -> String {
    format!("part \"{}\"", plan.parts[plan.part_of(trial)])
}

/// Moments that come quickly enough to flash, after the one that they start from.
struct Burst {
    moments: Vec<Moment>,
    scenario: Scenario,
}

/// A search of one plan for hazards, on one screen.
struct Search<'a> {
    library: &'a Library,
    plan: &'a Plan,
    rig: &'a DisplayRig,
    geometry: Geometry,
    /// The frames of each asset that has any, by asset.
    films: Vec<Option<FilmFrames>>,
}

impl Search<'_> {
    /// Steps and elements that come and go too quickly, whatever their size and contrast.
    fn quick_changes(&self) -> Option<String> {
        let no_films = vec![None; self.films.len()];
        for (abandoned_wait, outcome) in self.courses() {
            let scenario = Scenario {
                abandoned_wait,
                outcome,
                ..USUAL_PACE
            };
            let mut moments =
                Timeline::moments(self.plan, &no_films, self.rig.refresh_hz, scenario);
            moments.dedup_by_key(|moment| {
                let mut scene = Scene::of(self.plan, moment.view);
                scene.is_patch_lit = false;
                fingerprint(scene, self.plan.background, |_| 0)
            });
            if let Some(crowded) = crowded_ranges(&moments).first() {
                let last_change = moments[crowded.start + Limit::BEFORE_RUN.changes - 1];
                let part = part_label(self.plan, last_change.trial);
                let condition = if abandoned_wait.is_some() {
                    " if its waits run out"
                } else {
                    ""
                };
                return Some(format!(
                    "{part} changes the screen more than six times in a second{condition}"
                ));
            }
        }
        None
    }

    /// Light that flashes: within a film, or when answers and waits are at their quickest.
    fn flashes(&self) -> Result<Option<String>> {
        let bursts = self.bursts();
        let mut assets = BTreeSet::new();
        for moment in bursts.iter().flat_map(|burst| &burst.moments) {
            assets.extend(self.assets_at(moment));
        }
        let thumbnails = self.library.thumbnails(&assets, self.geometry)?;
        let mut guard =
            FlashGuard::with_limit(self.plan, self.rig, self.geometry, Limit::BEFORE_RUN);
        for burst in &bursts {
            guard.reset();
            for moment in &burst.moments {
                if !guard.allows(moment.view, moment.time_s, |asset| thumbnails.get(&asset)) {
                    return Ok(Some(self.describe(moment, burst.scenario)));
                }
            }
        }
        Ok(None)
    }

    /// Every burst that the plan can give, each once, however often and on however many scenarios
    /// it comes.
    fn bursts(&self) -> Vec<Burst> {
        let ends_early = |step: &Step| step.response.as_ref().is_some_and(|rule| rule.ends_step);
        let responses_s = if self.plan.steps.iter().any(ends_early) {
            &RESPONSES_S[..]
        } else {
            &RESPONSES_S[..1]
        };
        let mut seen = HashSet::new();
        let mut bursts = Vec::new();
        for (abandoned_wait, outcome) in self.courses() {
            for &response_s in responses_s {
                let scenario = Scenario {
                    response_s,
                    wait_s: MIN_WAIT_S,
                    abandoned_wait,
                    outcome,
                };
                let mut moments =
                    Timeline::moments(self.plan, &self.films, self.rig.refresh_hz, scenario);
                moments.dedup_by_key(|moment| self.fingerprint(moment));
                for range in crowded_ranges(&moments) {
                    let moments = &moments[range];
                    if seen.insert(self.burst_hash(moments)) {
                        bursts.push(Burst {
                            moments: moments.to_vec(),
                            scenario,
                        });
                    }
                }
            }
        }
        bursts
    }

    /// A hash of what a burst shows and of its rhythm, wherever in the run it comes.
    fn burst_hash(&self, moments: &[Moment]) -> u64 {
        let mut hasher = DefaultHasher::new();
        for moment in moments {
            let after_s = (moment.time_s - moments[1].time_s).max(0.0);
            let after_us = (1e6 * after_s).round() as u64;
            after_us.hash(&mut hasher);
            self.fingerprint(moment).hash(&mut hasher);
        }
        hasher.finish()
    }

    /// Each way to abandon trials, with each answer that some step depends on.
    fn courses(&self) -> Vec<(Option<usize>, Outcome)> {
        let mut outcomes = vec![Outcome::Correct];
        let conditions = self.plan.steps.iter().flat_map(|step| &step.conditions);
        for test in conditions.flat_map(|condition| &condition.tests) {
            for &outcome in test.outcomes.iter().chain(&[Outcome::Incorrect]) {
                if !outcomes.contains(&outcome) {
                    outcomes.push(outcome);
                }
            }
        }
        let mut courses = Vec::new();
        for abandoned_wait in self.ways_to_abandon() {
            courses.extend(outcomes.iter().map(|&outcome| (abandoned_wait, outcome)));
        }
        courses
    }

    /// The values of [`Scenario::abandoned_wait`] to try: no wait runs out; or the first that can
    /// leave out the rest of a trial; or the second, and so on.
    fn ways_to_abandon(&self) -> impl Iterator<Item = Option<usize>> {
        let mut max_waits = 0;
        for trial in &self.plan.trials {
            let waits = self.plan.steps[trial.steps.clone()]
                .iter()
                .filter_map(|step| step.wait);
            max_waits = max_waits.max(waits.filter(|wait| wait.can_abandon_trial()).count());
        }
        [None].into_iter().chain((0..max_waits).map(Some))
    }

    fn fingerprint(&self, moment: &Moment) -> u64 {
        let mut scene = Scene::of(self.plan, moment.view);
        scene.is_patch_lit &= self.rig.patch.is_some();
        let frame_of = |asset: AssetId| {
            self.films[asset.index()].map_or(0, |film| film.index_at(scene.elapsed_s))
        };
        fingerprint(scene, self.plan.background, frame_of)
    }

    fn assets_at(&self, moment: &Moment) -> impl Iterator<Item = AssetId> {
        Scene::of(self.plan, moment.view)
            .elements()
            .filter_map(|element| match element.figure {
                Figure::Image(asset) => Some(asset),
                _ => None,
            })
    }

    fn describe(&self, moment: &Moment, scenario: Scenario) -> String {
        let mut words = format!(
            "{} flashes more than three times in a second",
            part_label(self.plan, moment.trial)
        );
        let is_film =
            |&asset: &AssetId| self.films[asset.index()].is_some_and(|film| film.frames > 1);
        if let Some(film) = self.assets_at(moment).find(is_film) {
            let elapsed_s = Scene::of(self.plan, moment.view).elapsed_s;
            words += &format!(", {elapsed_s:.1} s into {}", self.plan.assets[film].name);
        }
        if scenario.response_s.is_finite() {
            words += &format!(", if each answer takes {} s", scenario.response_s);
        } else if scenario.abandoned_wait.is_some() {
            words += ", if its waits run out";
        } else if self.plan.waits(moment.trial) {
            words += ", if its waits are short";
        }
        words
    }
}

/// The runs of moments in which there are too many changes for one second. Each starts with the
/// moment before them.
fn crowded_ranges(moments: &[Moment]) -> Vec<Range<usize>> {
    let changes = Limit::BEFORE_RUN.changes;
    let mut ranges: Vec<Range<usize>> = Vec::new();
    for last in changes..moments.len() {
        let before = last - changes;
        if moments[last].time_s - moments[before + 1].time_s >= WINDOW_S {
            continue;
        }
        match ranges.last_mut() {
            Some(range) if range.end > before + 1 => range.end = last + 1,
            _ => ranges.push(before..last + 1),
        }
    }
    ranges
}

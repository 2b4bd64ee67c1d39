//! A page for several participants: their mean memory by condition, how many a study would need,
//! and their methods.

use std::collections::BTreeMap;
use std::path::Path;

use thetaloop_formats::tsv::{MISSING, number};
use thetaloop_signal::error::{Result, first_few};
use thetaloop_stats::{Z_95, mean, mean_and_sd, power};

use super::facts::Facts;
use super::memory::{Breakdown, Level, breakdowns};
use super::methods::cohort_methods;
use super::percent;
use super::verdict::Verdict;
use crate::offline::html::{Axis, COLOURS, Html, Plot};
use crate::session::StoredSession;

/// The numbers of participants for which the table gives the power.
const SIZES: [usize; 6] = [12, 16, 24, 32, 48, 96];
/// The true differences, in percentage points, for which a sample size is given.
const PLANNED_POINTS: [f64; 5] = [2.0, 3.0, 5.0, 10.0, 15.0];
const WANTED_POWER: f64 = 0.8;
const MAX_PARTICIPANTS: usize = 1000;

/// Each subject's breakdowns, with their sessions added together.
type Participants<'a> = BTreeMap<&'a str, Vec<Breakdown>>;

/// One session of a cohort.
pub struct Member {
    /// The name of its folder.
    name: String,
    facts: Facts,
}

impl Member {
    pub fn read(folder: &Path) -> Result<Self> {
        let name = folder.file_name().unwrap_or_default();
        Ok(Self {
            name: name.to_string_lossy().into(),
            facts: Facts::of(StoredSession::open(folder)?)?,
        })
    }

    /// The mean phase error of each part's first phase summary, weighted by its onsets.
    fn phase_error_deg(&self) -> Option<f64> {
        let mut errors_deg = Vec::new();
        for part in &self.facts.stored.parts {
            let summary = &part.manifest["summary"]["phase"][0];
            if let Some(error_deg) = summary["mean_error_deg"].as_f64()
                && let Some(onsets) = summary["onsets"].as_u64()
            {
                errors_deg.push(std::iter::repeat_n(error_deg, onsets as usize));
            }
        }
        mean(errors_deg.into_iter().flatten())
    }

    fn row(&self) -> [String; 6] {
        let waits = self.facts.waits();
        [
            self.name.clone(),
            self.facts.trials.len().to_string(),
            number(self.phase_error_deg(), 1),
            number(waits.mean_s(), 2),
            waits.timeout_share().map_or(MISSING.into(), percent),
            Verdict::of(&self.facts).headline(),
        ]
    }
}

/// The first level of a factor less the mean of its others, over participants.
struct Effect {
    mean_difference: f64,
    /// Cohen's dz: the mean difference over its SD.
    dz: f64,
    sd: f64,
}

/// One condition, in every participant who had all its levels.
struct Contrast<'a> {
    /// The first participant's breakdown, which names the condition and its levels.
    first: &'a Breakdown,
    subjects: Vec<String>,
    /// The share of right answers, for each of `subjects`, for each level.
    shares: Vec<Vec<f64>>,
    /// For each participant, the variance that the chance of each trial alone gives their difference.
    binomial_variances: Vec<f64>,
}

impl<'a> Contrast<'a> {
    fn of(first: &'a Breakdown, participants: &Participants<'_>) -> Self {
        let mut subjects = Vec::new();
        let mut shares = Vec::new();
        let mut binomial_variances = Vec::new();
        for (&subject, breakdowns) in participants {
            if let Some(own) = breakdowns.iter().find(|other| first.is_like(other)) {
                subjects.push(subject.into());
                shares.push(own.levels.iter().map(Level::share).collect());
                binomial_variances.push(binomial_variance(&own.levels));
            }
        }
        Self {
            first,
            subjects,
            shares,
            binomial_variances,
        }
    }

    fn name(&self) -> String {
        let others = if self.first.levels.len() == 2 {
            &self.first.levels[1].name
        } else {
            "the others"
        };
        format!(
            "{}: {} minus {others}",
            self.first.title(),
            self.first.levels[0].name
        )
    }

    /// The contrast is fixed beforehand: the best level less the worst would
    /// find an effect in noise.
    fn effect(&self) -> Option<Effect> {
        let differences: Vec<f64> = self
            .shares
            .iter()
            .filter_map(|own| Some(own[0] - mean(own[1..].iter().copied())?))
            .collect();
        let (mean_difference, sd) = mean_and_sd(&differences)?;
        if sd > 0.0 {
            Some(Effect {
                mean_difference,
                dz: mean_difference / sd,
                sd,
            })
        } else {
            None
        }
    }

    /// The 95% interval of dz, from its large-sample standard error, √((1 + dz²/2) / n).
    fn effect_interval(&self, dz: f64) -> [f64; 2] {
        let error = ((1.0 + dz * dz / 2.0) / self.shares.len() as f64).sqrt();
        [dz - Z_95 * error, dz + Z_95 * error]
    }

    fn means(&self) -> Html {
        let percents: Vec<Vec<f64>> = self
            .shares
            .iter()
            .map(|own| own.iter().map(|share| 100.0 * share).collect())
            .collect();
        let caption = format!(
            "{}: the mean with its 95% interval, and each participant.",
            self.first.title()
        );
        self.first
            .empty_plot()
            .group(&self.subjects, &percents)
            .figure(&caption)
    }

    fn power_curve(&self) -> Option<Html> {
        let dz = self.effect()?.dz.abs();
        let [low, high] = self.effect_interval(dz);
        let curve =
            |dz: f64| (4..=100).map(move |count| [count as f64, 100.0 * power(dz.max(0.0), count)]);
        let participants = Axis::stepped("Participants", [0.0, 100.0], 20.0);
        let powers = Axis::stepped("Power (%)", [0.0, 100.0], 20.0);
        let plot = Plot::new(participants, powers)
            .guide(curve(low))
            .guide(curve(high))
            .line(curve(dz), COLOURS[0]);
        let caption = format!(
            "{}. The dashed lines are for the ends of the effect's 95% interval.",
            self.name()
        );
        Some(plot.figure(&caption))
    }

    fn row(&self) -> Option<Vec<String>> {
        let Effect {
            mean_difference,
            dz,
            ..
        } = self.effect()?;
        let [low, high] = self.effect_interval(dz);
        let mut cells = vec![
            self.name(),
            format!("{:+.1}", 100.0 * mean_difference),
            format!("{dz:.2} ({low:.2} to {high:.2})"),
            needed_for(dz),
        ];
        cells.extend(SIZES.map(|count| percent(power(dz, count))));
        Some(cells)
    }

    /// The SD of the difference over people. Simulated people all have one effect, so only their
    /// trials' chance spreads them. Real ones can spread no less.
    fn planning_sd(&self, is_simulated: bool) -> Option<f64> {
        let mut sd = mean(self.binomial_variances.iter().copied())?.sqrt();
        if !is_simulated {
            sd = sd.max(self.effect()?.sd);
        }
        (sd > 0.0).then_some(sd)
    }

    /// The sample sizes for differences that are chosen beforehand.
    fn planning_row(&self, is_simulated: bool) -> Option<Vec<String>> {
        let sd = self.planning_sd(is_simulated)?;
        let mut cells = vec![self.name(), format!("{:.1}", 100.0 * sd)];
        cells.extend(PLANNED_POINTS.map(|points| needed_for(points / 100.0 / sd)));
        Some(cells)
    }

    fn planning_line(&self, is_simulated: bool) -> Option<String> {
        let sd = self.planning_sd(is_simulated)?;
        let sizes = PLANNED_POINTS
            .map(|points| format!("{} for {points} points", needed_for(points / 100.0 / sd)));
        Some(format!("  {}: {}", self.name(), sizes.join(", ")))
    }
}

/// That of the first level's share less the mean of the others', if all have the pooled share p:
/// p (1 − p) (1/n₀ + Σ 1/nᵢ / (k − 1)²).
fn binomial_variance(levels: &[Level]) -> f64 {
    let total = |count: fn(&Level) -> usize| levels.iter().map(count).sum::<usize>() as f64;
    let share = total(|level| level.correct) / total(|level| level.count);
    let others = &levels[1..];
    let of_others: f64 = others.iter().map(|level| 1.0 / level.count as f64).sum();
    share * (1.0 - share) * (1.0 / levels[0].count as f64 + of_others / others.len().pow(2) as f64)
}

/// The fewest participants that give the wanted power.
fn needed_for(dz: f64) -> String {
    match (4..=MAX_PARTICIPANTS).find(|&count| power(dz, count) >= WANTED_POWER) {
        Some(count) => count.to_string(),
        None => format!("over {MAX_PARTICIPANTS}"),
    }
}

fn sample_sizes(contrasts: &[Contrast<'_>], is_simulated: bool) -> Html {
    let sizes = PLANNED_POINTS.map(|points| format!("{points} points"));
    let mut header = vec!["Contrast", "SD over people (points)"];
    header.extend(sizes.iter().map(String::as_str));
    let rows = contrasts
        .iter()
        .filter_map(|contrast| contrast.planning_row(is_simulated));
    let table = Html::table(&header, rows);
    if table.is_empty() {
        return table;
    }
    let mut text =
        "The participants that you need for 80% power, with this many trials each, if the \
        true difference is so many percentage points. Choose that difference beforehand."
            .to_owned();
    if is_simulated {
        text += " Real people differ in their effects, and simulated ones do not, so these are the least.";
    }
    Html::text("p", text) + table
}

fn by_participant(cohort: &[Member]) -> Participants<'_> {
    let mut participants = Participants::new();
    for member in cohort {
        let subject = member.facts.text("/subject").unwrap_or(&member.name);
        let totals = participants.entry(subject).or_default();
        for breakdown in breakdowns(&member.facts) {
            let Some(total) = totals.iter_mut().find(|total| total.is_like(&breakdown)) else {
                totals.push(breakdown);
                continue;
            };
            for (sum, level) in total.levels.iter_mut().zip(breakdown.levels) {
                sum.correct += level.correct;
                sum.count += level.count;
            }
        }
    }
    participants
}

/// The contrasts that at least two participants had. If the protocol varies any factor, only those
/// count.
fn contrasts<'a>(participants: &'a Participants<'_>) -> Vec<Contrast<'a>> {
    let all = participants.values().flatten();
    let any_varied = all.clone().any(|breakdown| breakdown.is_varied);
    let mut contrasts: Vec<Contrast<'_>> = Vec::new();
    for breakdown in all {
        let is_wanted = breakdown.levels.len() > 1 && breakdown.is_varied == any_varied;
        if is_wanted && !contrasts.iter().any(|known| known.first.is_like(breakdown)) {
            contrasts.push(Contrast::of(breakdown, participants));
        }
    }
    contrasts.retain(|contrast| contrast.shares.len() > 1);
    contrasts
}

fn power_analysis(contrasts: &[Contrast<'_>]) -> Html {
    let sizes = SIZES.map(|count| format!("N = {count}"));
    let mut header = vec![
        "Contrast",
        "Difference (points)",
        "Cohen's dz (95% interval)",
        "N for 80% power",
    ];
    header.extend(sizes.iter().map(String::as_str));
    let table = Html::table(&header, contrasts.iter().filter_map(Contrast::row));
    if table.is_empty() {
        let note = "It takes at least two participants, and scored trials under two conditions.";
        return Html::text("p", note);
    }
    let mut figures = Vec::new();
    for contrast in contrasts {
        figures.push(contrast.means());
        if let Some(curve) = contrast.power_curve() {
            figures.push(curve);
        }
    }
    let caution = "This is the power of a two-sided paired t-test at 5%, if the effect is as large \
                   as it was in this cohort. A small cohort gives a rough figure, and in a pilot \
                   the effect is only the one that was simulated.";
    Html::figures(figures) + table + Html::text("p class=\"aside\"", caution)
}

fn methods(cohort: &[Member], participants: usize) -> Html {
    let all: Vec<&Facts> = cohort.iter().map(|member| &member.facts).collect();
    let first = &cohort[0];
    let mut caution = format!("The settings are those of {}.", first.name);
    for (path, what) in [
        ("/protocol", "protocol or params"),
        ("/rig", "rig"),
        ("/version", "version"),
    ] {
        let others: Vec<String> = cohort
            .iter()
            .filter(|member| member.facts.stated(path) != first.facts.stated(path))
            .map(|member| member.name.clone())
            .collect();
        if !others.is_empty() {
            caution += &format!(" These had another {what}: {}.", first_few(&others, 5));
        }
    }
    Html::text("p", cohort_methods(&all, participants)) + Html::text("p class=\"aside\"", caution)
}

fn is_simulated(cohort: &[Member]) -> bool {
    cohort
        .iter()
        .all(|member| member.facts.stored.is_simulated())
}

/// The page's sample sizes, as lines for a terminal. Empty if there is no contrast.
fn sample_size_lines(contrasts: &[Contrast<'_>], is_simulated: bool) -> Vec<String> {
    let mut lines: Vec<String> = contrasts
        .iter()
        .filter_map(|contrast| contrast.planning_line(is_simulated))
        .collect();
    if !lines.is_empty() {
        let heading = "The fewest participants for 80% power, by the true difference:";
        lines.insert(0, heading.into());
    }
    lines
}

/// Gives the page, and its sample sizes for a terminal.
pub fn page(cohort: &[Member]) -> (String, Vec<String>) {
    let participants = by_participant(cohort);
    let title = &cohort[0].facts.plan.name;
    let is_simulated = is_simulated(cohort);
    let who = if is_simulated {
        "simulated participants"
    } else {
        "participants"
    };
    let subtitle = format!(
        "{} {who}. Each has a report in their own folder.",
        participants.len()
    );
    let contrasts = contrasts(&participants);
    let power = power_analysis(&contrasts);
    let header = [
        "Folder",
        "Trials",
        "Phase error (°)",
        "Mean wait (s)",
        "Timeouts",
        "Verdict",
    ];
    let sessions = Html::table(&header, cohort.iter().map(Member::row));
    let body = Html::text("h1", title)
        + Html::text("p class=\"aside\"", subtitle)
        + sample_sizes(&contrasts, is_simulated).section("Sample size")
        + power.section("Power against the number of participants, for this cohort's own effect")
        + sessions.section("Participants")
        + methods(cohort, participants.len()).section("Methods");
    (
        body.page(title),
        sample_size_lines(&contrasts, is_simulated),
    )
}

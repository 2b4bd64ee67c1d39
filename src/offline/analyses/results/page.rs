//! analysis.html. It answers the main question first, and the exploratory ones after.

use std::ops::Range;

use thetaloop_stats::{ALPHA, fdr};

use super::Test;
use crate::offline::analyses::cell::significant;
use crate::offline::html::{Drawing, Html};

/// What the page says of the analysis itself.
pub struct About {
    pub title: &'static str,
    /// Full citations.
    pub papers: &'static [&'static str],
    pub seed: u64,
}

/// What a study set out to show.
pub struct Hypothesis {
    /// The name of its test, and of its figure.
    pub test: String,
    /// It reads on from "There is no evidence that", and starts with a word of ours.
    pub claim: String,
    /// A sentence on what was found, such as which way it went. It may be empty.
    pub detail: String,
}

impl Hypothesis {
    pub fn new(test: &str, claim: &str) -> Self {
        Self {
            test: test.into(),
            claim: claim.into(),
            detail: String::new(),
        }
    }
}

pub struct Figure {
    pub name: String,
    /// That of its files, without their extensions.
    pub path: String,
    pub drawing: Drawing,
    pub caption: String,
}

impl Figure {
    fn html(&self) -> Html {
        let links = [("svg", "SVG"), ("pdf", "PDF"), ("tsv", "numbers")]
            .map(|(extension, text)| Html::link(&format!("{}.{extension}", self.path), text));
        self.drawing
            .figure_with(&self.caption, links.into_iter().collect())
    }
}

pub struct Section {
    pub heading: String,
    /// Its part of the page's figures.
    pub figures: Range<usize>,
    pub below: Html,
}

#[derive(Default)]
pub struct Page {
    pub hypotheses: Vec<Hypothesis>,
    pub tests: Vec<Test>,
    pub figures: Vec<Figure>,
    pub sections: Vec<Section>,
    pub notes: Vec<String>,
}

impl Page {
    fn leads_with(&self, name: &str) -> bool {
        self.hypotheses
            .iter()
            .any(|hypothesis| hypothesis.test == name)
    }

    pub fn is_main(&self, test: &Test) -> bool {
        self.leads_with(&test.name)
    }

    /// The main tests are one family, and the exploratory ones another.
    pub fn correct_tests(&mut self) {
        for is_main in [true, false] {
            let family: Vec<usize> = (0..self.tests.len())
                .filter(|&index| self.is_main(&self.tests[index]) == is_main)
                .collect();
            let p_values: Vec<f64> = family.iter().map(|&index| self.tests[index].p).collect();
            for (index, q) in family.into_iter().zip(fdr(&p_values)) {
                self.tests[index].q = q;
            }
        }
    }

    fn main_tests(&self) -> impl Iterator<Item = (&Hypothesis, &Test)> {
        self.hypotheses.iter().filter_map(|hypothesis| {
            let test = self
                .tests
                .iter()
                .find(|test| test.name == hypothesis.test)?;
            Some((hypothesis, test))
        })
    }

    /// Each main hypothesis's answer, in a sentence or two.
    pub fn answers(&self) -> Vec<String> {
        let is_one_of_several = self.hypotheses.len() > 1;
        self.main_tests()
            .map(|(hypothesis, test)| answer(hypothesis, test, is_one_of_several))
            .collect()
    }

    fn main_section(&self) -> Html {
        let mut body = Html::default();
        for ((hypothesis, test), answer) in self.main_tests().zip(self.answers()) {
            let tag = if test.q < ALPHA {
                "p class=\"verdict good\""
            } else {
                "p class=\"verdict check\""
            };
            let figure = self
                .figures
                .iter()
                .find(|figure| figure.name == hypothesis.test);
            body = body + Html::text(tag, answer) + figure.map(Figure::html).unwrap_or_default();
        }
        if body.is_empty() {
            return body;
        }
        let heading = if self.hypotheses.len() > 1 {
            "Main hypotheses"
        } else {
            "Main hypothesis"
        };
        let table = table_of(self.main_tests().map(|(_, test)| test));
        (body + table).within("div class=\"main\"").section(heading)
    }

    fn exploratory_section(&self) -> Html {
        let table = table_of(self.tests.iter().filter(|test| !self.is_main(test)));
        if table.is_empty() {
            return table;
        }
        let caution = "Judge these by q, which is p corrected for the false discovery rate over this \
            table. An angle's interval may run through 0°. An effect size at a cluster or a peak that the data chose runs high.";
        (aside(caution) + table).section("Exploratory tests")
    }

    /// `counts` are of the participants who are simulated, and of all.
    pub fn html(&self, about: &About, counts: [usize; 2], files: &[&str]) -> Html {
        let participants = match counts[1] {
            1 => "1 participant".into(),
            count => format!("{count} participants"),
        };
        let version = env!("CARGO_PKG_VERSION");
        let mut page = Html::text("h1", about.title);
        if counts[0] > 0 {
            page = page + Html::text("p class=\"verdict poor\"", simulation_warning(counts));
        }
        page =
            page + aside(&format!(
                "{participants} analysed · thetaloop {version} · seed {}",
                about.seed
            )) + self.main_section()
                + list(self.notes.iter().map(|note| format!("Note: {note}."))).section("Notes");
        for section in &self.sections {
            let figures = self.figures[section.figures.clone()]
                .iter()
                .filter(|figure| !self.leads_with(&figure.name))
                .map(Figure::html);
            page =
                page + (Html::figures(figures) + section.below.clone()).section(&section.heading);
        }
        page + self.exploratory_section()
            + list(about.papers.iter().map(ToString::to_string)).section("References")
            + Html::text("p", files.join(", ")).section("Files")
    }
}

pub fn simulation_warning([simulated, all]: [usize; 2]) -> String {
    let who = if simulated == all {
        "These results are".into()
    } else {
        format!("{simulated} of the {all} participants are")
    };
    format!(
        "Simulated data. {who} from a pilot or a simulated brain, and say nothing about people."
    )
}

/// A paragraph of small print.
pub fn aside(text: &str) -> Html {
    Html::text("p class=\"aside\"", text)
}

fn list(items: impl Iterator<Item = String>) -> Html {
    items.map(|item| Html::text("p", item)).collect()
}

fn answer(hypothesis: &Hypothesis, test: &Test, is_one_of_several: bool) -> String {
    let Hypothesis { claim, detail, .. } = hypothesis;
    if test.p.is_nan() {
        return format!("There are too few data to test whether {claim}. {detail}")
            .trim_end()
            .into();
    }
    let mut figures = vec![statistic(test), probability("p", test.p)];
    if is_one_of_several {
        figures.push(probability("q", test.q));
    }
    figures.extend([effect(test), format!("n = {}", test.count)]);
    figures.retain(|figure| !figure.is_empty());
    let finding = if test.q < ALPHA {
        claim[..1].to_uppercase() + &claim[1..]
    } else {
        format!("There is no evidence that {claim}")
    };
    format!("{finding}: {}. {detail}", figures.join(", "))
        .trim_end()
        .into()
}

fn short(value: f64) -> String {
    significant(value, 3).replace('-', "−")
}

/// As statistics and effect sizes are reported.
fn two_decimals(value: f64) -> String {
    format!("{value:.2}").replace('-', "−")
}

fn whole_degrees(angle_deg: f64) -> String {
    format!("{}°", angle_deg.round() % 360.0)
}

fn probability(name: &str, value: f64) -> String {
    if value < 0.001 {
        format!("{name} < 0.001")
    } else {
        format!("{name} = {}", significant(value, 2))
    }
}

/// Such as " [1.2, 3.4]", or nothing.
fn interval([low, high]: [f64; 2], write: fn(f64) -> String) -> String {
    if low.is_finite() && high.is_finite() {
        format!(" [{}, {}]", write(low), write(high))
    } else {
        String::new()
    }
}

/// Such as "F(2, 14) = 3.1", or nothing.
fn statistic(test: &Test) -> String {
    if !test.statistic.is_finite() {
        return String::new();
    }
    let df = match test.df {
        [first, _] if first.is_nan() => String::new(),
        [first, second] if second.is_nan() => format!("({first})"),
        [first, second] => format!("({first}, {second})"),
    };
    format!(
        "{}{df} = {}",
        test.statistic_name,
        two_decimals(test.statistic)
    )
}

fn effect(test: &Test) -> String {
    if !test.effect.is_finite() {
        return String::new();
    }
    format!(
        "{} = {}{}",
        test.effect_name,
        two_decimals(test.effect),
        interval(test.effect_interval, two_decimals)
    )
}

fn table_of<'a>(tests: impl Iterator<Item = &'a Test>) -> Html {
    let row = |test: &Test| {
        let how = format!("{}, n = {} · {}", test.method, test.count, test.name);
        let what = Html::text("span", &test.meaning) + Html::text("small", how);
        let write = if test.is_angle { whole_degrees } else { short };
        let numbers = [
            write(test.estimate) + &interval(test.interval, write),
            statistic(test),
            effect(test),
            significant(test.p, 2),
            significant(test.q, 2),
        ];
        let cells: Html = numbers
            .into_iter()
            .map(|cell| Html::text("td", cell))
            .collect();
        (what.within("td") + cells).within("tr")
    };
    let body: Html = tests.map(row).collect();
    if body.is_empty() {
        return body;
    }
    let header = [
        "Test",
        "Estimate [95% CI]",
        "Statistic",
        "Effect size [95% CI]",
        "p",
        "q",
    ];
    let head: Html = header
        .into_iter()
        .map(|name| Html::text("th", name))
        .collect();
    let table = head.within("tr").within("thead") + body.within("tbody");
    table.within("table").within("div class=\"wide\"")
}

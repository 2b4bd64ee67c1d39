//! An axis of a plot, and the choice of its ticks.

const MAX_TICKS: usize = 20;
/// The characters that all the names along an axis have room for. Longer ones are slanted.
const MAX_LEVEL_CHARACTERS: usize = 38;
const MAX_SLANTED_CHARACTERS: usize = 16;

pub(super) struct Tick {
    pub value: f64,
    pub text: String,
}

/// A labelled, linear range of values.
pub struct Axis {
    pub(super) label: String,
    pub(super) range: [f64; 2],
    pub(super) ticks: Vec<Tick>,
    /// The whole name of each category. Empty for an axis of numbers.
    names: Vec<String>,
}

impl Axis {
    /// An axis with a tick at every multiple of `step`.
    pub fn stepped(label: &str, range: [f64; 2], step: f64) -> Self {
        let decimals = (-step.log10()).ceil().max(0.0) as usize;
        let first = (range[0] / step - 1e-9).ceil() as i64;
        let last = (range[1] / step + 1e-9).floor() as i64;
        let mut ticks = Vec::new();
        for multiple in (first..=last).take(MAX_TICKS) {
            let value = multiple as f64 * step;
            let text = format!("{value:.decimals$}").replace('-', "−");
            ticks.push(Tick { value, text });
        }
        Self {
            label: label.into(),
            range,
            ticks,
            names: Vec::new(),
        }
    }

    pub fn percent(label: &str) -> Self {
        Self::stepped(&format!("{label} (%)"), [0.0, 100.0], 25.0)
    }

    /// An axis over all the finite values, out to round numbers.
    pub fn covering(label: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let mut low = f64::INFINITY;
        let mut high = f64::NEG_INFINITY;
        for value in values.into_iter().filter(|value| value.is_finite()) {
            low = low.min(value);
            high = high.max(value);
        }
        if !low.is_finite() {
            low = 0.0;
        }
        if high <= low {
            high = low + 1.0;
        }
        let step = round_step([low, high]);
        let range = [(low / step).floor() * step, (high / step).ceil() * step];
        Self::stepped(label, range, step)
    }

    /// An axis over just that range.
    pub fn spanning(label: &str, range: [f64; 2]) -> Self {
        Self::stepped(label, range, round_step(range))
    }

    /// An axis of categories, which stand at 0, 1, 2 and so on.
    pub fn named(label: &str, names: &[String]) -> Self {
        let mut ticks = Vec::new();
        for (position, name) in names.iter().enumerate() {
            ticks.push(Tick {
                value: position as f64,
                text: shorten(name),
            });
        }
        Self {
            label: label.into(),
            range: [-0.5, names.len() as f64 - 0.5],
            ticks,
            names: names.into(),
        }
    }

    /// Keeps the ticks of only every so many names, as many as fit up the side of a plot.
    pub fn thinned(mut self) -> Self {
        const MAX_NAMES: usize = 16;
        let every = self.ticks.len().div_ceil(MAX_NAMES).max(1);
        self.ticks = self.ticks.into_iter().step_by(every).collect();
        self
    }

    pub(super) fn is_crowded(&self) -> bool {
        let longest = self.names.iter().map(|name| name.chars().count()).max();
        longest.unwrap_or(0) * self.names.len() > MAX_LEVEL_CHARACTERS
    }

    /// A value, for a table: on an axis of categories, the name of the nearest.
    pub(super) fn cell(&self, value: f64) -> String {
        match self.names.get(value.round() as usize) {
            Some(name) => name.clone(),
            None => super::drawing::cell(value),
        }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub(super) fn fraction(&self, value: f64) -> f64 {
        let [low, high] = self.range;
        ((value - low) / (high - low)).clamp(0.0, 1.0)
    }
}

/// The smallest of 1, 2 or 5 times a power of ten that covers the range in six steps.
fn round_step([low, high]: [f64; 2]) -> f64 {
    let min_step = (high - low) / 6.0;
    let decade = 10_f64.powf(min_step.log10().floor());
    let factor = [1.0, 2.0, 5.0]
        .into_iter()
        .find(|factor| factor * decade >= min_step);
    decade * factor.unwrap_or(10.0)
}

/// Takes out the middle, since the names of conditions often differ only at one end.
fn shorten(name: &str) -> String {
    let characters: Vec<char> = name.chars().collect();
    if characters.len() <= MAX_SLANTED_CHARACTERS {
        return name.into();
    }
    let half = MAX_SLANTED_CHARACTERS / 2;
    let start: String = characters[..half].iter().collect();
    let end: String = characters[characters.len() + 1 - half..].iter().collect();
    format!("{start}…{end}")
}

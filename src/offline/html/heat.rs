//! A map of values as colours, from blue through white to orange.

use super::drawing::cell;
use super::svg::{WIDTH, label, rectangle};
use super::{Axis, Plot};

const NEGATIVE_RGB: [f64; 3] = [0.0, 90.0, 160.0];
const POSITIVE_RGB: [f64; 3] = [200.0, 80.0, 0.0];
/// The swatches on each side of white in the colour bar.
const BAR_STEPS: i32 = 10;

/// `level` is from -1 to 1.
fn colour(level: f64) -> String {
    let level = if level.is_finite() {
        level.clamp(-1.0, 1.0)
    } else {
        0.0
    };
    let full = if level > 0.0 {
        POSITIVE_RGB
    } else {
        NEGATIVE_RGB
    };
    let [red, green, blue] = full.map(|end| (255.0 + (end - 255.0) * level.abs()) as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn half_step(centres: &[f64]) -> f64 {
    centres
        .get(1)
        .map_or(0.5, |second| (second - centres[0]) / 2.0)
}

impl Axis {
    /// An axis out to the edges of the cells that have those centres.
    pub fn of_cells(label: &str, centres: &[f64]) -> Self {
        let half = half_step(centres);
        Self::spanning(
            label,
            [centres[0] - half, centres[centres.len() - 1] + half],
        )
    }
}

/// Draws the scale, from `-limit` to `limit`, above the plot.
fn colour_bar(marks: &mut String, name: &str, limit: f64) {
    const SWATCH: f64 = 3.0;
    let middle = WIDTH - 82.0;
    let half_width = SWATCH * (f64::from(BAR_STEPS) + 0.5);
    for step in -BAR_STEPS..=BAR_STEPS {
        let left = middle + SWATCH * (f64::from(step) - 0.5);
        let level = f64::from(step) / f64::from(BAR_STEPS);
        rectangle(marks, [left, 5.0], [SWATCH + 0.2, 9.0], &colour(level));
    }
    let decimals = (1.0 - limit.log10().floor()).clamp(0.0, 4.0) as usize;
    let end = format!("{limit:.decimals$}");
    label(
        marks,
        [middle - half_width - 3.0, 14.0],
        "end",
        &format!("−{end}"),
    );
    label(marks, [middle + half_width + 3.0, 14.0], "start", &end);
    label(marks, [2.0, 14.0], "start", name);
}

impl Plot {
    /// `xs` are evenly spaced, and so are `ys`, which are the rows' places on the axis `y`. `values`
    /// go row by row, from the bottom; those in `marked` get a dot.
    pub fn heat(
        (x_label, xs): (&str, &[f64]),
        (y, ys): (Axis, &[f64]),
        (name, values): (&str, &[f64]),
        marked: &[usize],
    ) -> Self {
        let limit = values
            .iter()
            .map(|value| value.abs())
            .fold(f64::MIN_POSITIVE, f64::max);
        let centre = |point: usize| [xs[point % xs.len()], ys[point / xs.len()]];
        let mut numbers = vec![
            [x_label, &y.label, name, "marked"]
                .map(String::from)
                .to_vec(),
        ];
        for (point, &value) in values.iter().enumerate() {
            let [x_value, y_value] = centre(point);
            let is_marked = u8::from(marked.contains(&point)).to_string();
            numbers.push(vec![cell(x_value), y.cell(y_value), cell(value), is_marked]);
        }

        let mut plot = Self::new(Axis::of_cells(x_label, xs), y);
        let mut marks = String::from("<g shape-rendering=\"crispEdges\">");
        for (point, value) in values.iter().enumerate() {
            let [x, y] = centre(point);
            let [left, top] = plot.to_pixels([x - half_step(xs), y + half_step(ys)]);
            let [right, bottom] = plot.to_pixels([x + half_step(xs), y - half_step(ys)]);
            // Cells overlap, or a viewer of PDFs shows the seams.
            let size = [right - left + 0.5, bottom - top + 0.5];
            rectangle(&mut marks, [left, top - 0.5], size, &colour(value / limit));
        }
        colour_bar(&mut marks, name, limit);
        plot.drawing.marks += &(marks + "</g>");
        plot.drawing.numbers = numbers;
        let dots: Vec<[f64; 2]> = marked.iter().map(|&point| centre(point)).collect();
        plot.circles(&dots, "#000", if xs.len() > 60 { 0.7 } else { 1.2 });
        plot
    }
}

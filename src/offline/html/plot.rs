//! Small plots on labelled axes, as SVG.

use std::fmt::Write;

use thetaloop_stats::mean_and_interval;

use super::drawing::{Drawing, cell};
use super::svg::{GRID_COLOUR, HEIGHT, WIDTH, label, polyline, rectangle, text_width, thin_line};
use super::{Axis, Html};

/// Okabe and Ito's colours, which stay apart in every common kind of colour blindness.
pub const COLOURS: [&str; 8] = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#999999",
];
const AXIS_COLOUR: &str = "#4d5968";
const GUIDE_COLOUR: &str = "#1b2430";

// The edges of the area within the axes, in pixels. A key or slanted names take more room.
const LEFT: f64 = 56.0;
const RIGHT: f64 = WIDTH - 14.0;
const TOP: f64 = 22.0;
const BOTTOM: f64 = HEIGHT - 42.0;
const KEY_ROW: f64 = 14.0;
const SLANT_DEG: f64 = 25.0;

/// A plot being drawn. Its methods take points in the units of its axes.
pub struct Plot {
    x: Axis,
    y: Axis,
    top: f64,
    bottom: f64,
    /// Each named colour, with its name.
    key: Vec<(String, &'static str)>,
    pub(super) drawing: Drawing,
}

impl Plot {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self::with_key(x, y, Vec::new())
    }

    /// `key` names the colours that will be used.
    pub fn with_key(x: Axis, y: Axis, key: Vec<(String, &'static str)>) -> Self {
        let mut marks = String::new();
        let top = TOP.max(draw_key(&mut marks, &key) + 12.0);
        let mut bottom = BOTTOM;
        if x.is_crowded() {
            let widths = x.ticks.iter().map(|tick| text_width(&tick.text));
            bottom -= widths.fold(0.0, f64::max) * SLANT_DEG.to_radians().sin() - 4.0;
        }
        let header = ["series", &x.label, &y.label, "ci_low", "ci_high"];
        let numbers = vec![header.map(String::from).into()];
        let mut plot = Self {
            x,
            y,
            top,
            bottom,
            key,
            drawing: Drawing { marks, numbers },
        };
        let axes = plot.draw_axes();
        plot.drawing.marks += &axes;
        plot
    }

    fn draw_axes(&self) -> String {
        let bottom = self.bottom;
        let mut marks = String::new();
        for tick in &self.y.ticks {
            let [_, y] = self.to_pixels([0.0, tick.value]);
            thin_line(&mut marks, [[LEFT, y], [RIGHT, y]], GRID_COLOUR);
            label(&mut marks, [LEFT - 6.0, y + 4.0], "end", &tick.text);
        }
        for tick in &self.x.ticks {
            let [x, _] = self.to_pixels([tick.value, 0.0]);
            thin_line(&mut marks, [[x, bottom], [x, bottom + 4.0]], AXIS_COLOUR);
            if self.x.is_crowded() {
                let _ = write!(
                    marks,
                    "<g transform=\"translate({:.1} {:.1}) rotate(-{SLANT_DEG})\">",
                    x + 10.0,
                    bottom + 14.0
                );
                label(&mut marks, [0.0, 0.0], "end", &tick.text);
                marks += "</g>";
            } else {
                label(&mut marks, [x, bottom + 17.0], "middle", &tick.text);
            }
        }
        thin_line(&mut marks, [[LEFT, bottom], [RIGHT, bottom]], AXIS_COLOUR);
        let below = [(LEFT + RIGHT) / 2.0, HEIGHT - 6.0];
        label(&mut marks, below, "middle", &self.x.label);
        marks += "<g transform=\"rotate(-90)\">";
        // A long label is centred on the figure, so that it is not cut off.
        let middle = f64::midpoint(self.top, bottom).max(text_width(&self.y.label) / 2.0);
        label(
            &mut marks,
            [-middle.min(HEIGHT / 2.0), 13.0],
            "middle",
            &self.y.label,
        );
        marks + "</g>"
    }

    /// Adds a point to the figure's numbers. Its series is named by its colour, or else by `kind`.
    fn record(&mut self, kind: &str, colour: &str, [x, y]: [f64; 2], interval: Option<[f64; 2]>) {
        let named = self.key.iter().find(|(_, known)| *known == colour);
        let series = named.map_or(kind, |(name, _)| name);
        let [low, high] = interval.unwrap_or([f64::NAN; 2]).map(cell);
        let row = [series.into(), self.x.cell(x), self.y.cell(y), low, high];
        self.drawing.numbers.push(row.into());
    }

    /// Values beyond the axis count in its last bins.
    pub fn histogram(x: Axis, count_label: &str, values: &[f64]) -> Self {
        const BINS: usize = 20;
        let mut counts = [0.0_f64; BINS];
        for &value in values {
            let bin = (x.fraction(value) * BINS as f64) as usize;
            counts[bin.min(BINS - 1)] += 1.0;
        }
        let [low, high] = x.range;
        let y = Axis::covering(count_label, counts.into_iter().chain([0.0, 5.0]));
        let mut plot = Self::new(x, y);
        let width = (RIGHT - LEFT) / BINS as f64;
        for (bin, count) in counts.into_iter().enumerate() {
            let left = LEFT + bin as f64 * width + 0.5;
            let [_, top] = plot.to_pixels([0.0, count]);
            let size = [width - 1.0, plot.bottom - top];
            if count > 0.0 {
                rectangle(&mut plot.drawing.marks, [left, top], size, COLOURS[0]);
            }
            let middle = low + (high - low) * (bin as f64 + 0.5) / BINS as f64;
            plot.record("bin", COLOURS[0], [middle, count], None);
        }
        plot
    }

    pub(super) fn to_pixels(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [
            LEFT + self.x.fraction(x) * (RIGHT - LEFT),
            self.bottom - self.y.fraction(y) * (self.bottom - self.top),
        ]
    }

    fn path(&mut self, points: &[[f64; 2]], colour: &str, width: f64, dashes: &str) {
        let pixels: Vec<[f64; 2]> = points
            .iter()
            .filter(|[_, y]| y.is_finite())
            .map(|&point| self.to_pixels(point))
            .collect();
        polyline(&mut self.drawing.marks, pixels, colour, width, dashes);
    }

    pub fn line(mut self, points: impl IntoIterator<Item = [f64; 2]>, colour: &str) -> Self {
        let points: Vec<[f64; 2]> = points.into_iter().collect();
        self.path(&points, colour, 2.0, "none");
        for point in points {
            self.record("line", colour, point, None);
        }
        self
    }

    /// A dashed line, to compare the data with.
    pub fn guide(mut self, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let points: Vec<[f64; 2]> = points.into_iter().collect();
        self.path(&points, GUIDE_COLOUR, 1.0, "4 3");
        for point in points {
            self.record("dashed line", GUIDE_COLOUR, point, None);
        }
        self
    }

    /// A vertical guide, named above the plot.
    pub fn rule(mut self, x: f64, name: &str, anchor: &str) -> Self {
        let [x_px, _] = self.to_pixels([x, 0.0]);
        if !name.is_empty() {
            label(
                &mut self.drawing.marks,
                [x_px, self.top - 6.0],
                anchor,
                name,
            );
        }
        let [low, high] = self.y.range;
        self.path(&[[x, low], [x, high]], GUIDE_COLOUR, 1.0, "4 3");
        self
    }

    pub(super) fn circles(&mut self, points: &[[f64; 2]], colour: &str, radius: f64) {
        let opacity = if (1.5..3.0).contains(&radius) {
            0.5
        } else {
            1.0
        };
        let mut marks = format!("<g fill=\"{colour}\" fill-opacity=\"{opacity}\">");
        for &point in points {
            let [x, y] = self.to_pixels(point);
            let _ = write!(
                marks,
                "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\"/>"
            );
        }
        self.drawing.marks += &(marks + "</g>");
    }

    pub fn dots(
        mut self,
        points: impl IntoIterator<Item = [f64; 2]>,
        colour: &str,
        radius: f64,
    ) -> Self {
        let points: Vec<[f64; 2]> = points.into_iter().collect();
        self.circles(&points, colour, radius);
        for point in points {
            self.record("dot", colour, point, None);
        }
        self
    }

    /// A dot with its interval.
    pub fn estimate(mut self, x: f64, y: f64, [low, high]: [f64; 2]) -> Self {
        self.path(&[[x, low], [x, high]], COLOURS[0], 2.0, "none");
        self.circles(&[[x, y]], COLOURS[0], 4.5);
        self.record("mean", COLOURS[0], [x, y], Some([low, high]));
        self
    }

    /// Takes a row for each of `subjects`, with a value for each place on a named axis. Draws them,
    /// and each mean with its 95% interval.
    pub fn group(mut self, subjects: &[String], rows: &[Vec<f64>]) -> Self {
        let radius = match rows.len() {
            0..=1 => 4.5,
            2..=12 => 3.0,
            _ => 2.2,
        };
        let key = [
            ("mean, 95% CI".into(), COLOURS[0]),
            ("participant".into(), COLOURS[1]),
        ];
        draw_key(&mut self.drawing.marks, &key);
        let levels = self.x.ticks.len();
        for (index, row) in rows.iter().enumerate() {
            // Each has a place of their own, so that equal values do not hide each other.
            let beside = 0.15 + 0.2 * index as f64 / rows.len() as f64;
            let mut points: Vec<[f64; 2]> = (0..levels)
                .map(|level| [level as f64 + beside, row[level]])
                .collect();
            points.retain(|[_, y]| y.is_finite());
            if levels == 2 {
                self.path(&points, COLOURS[1], 0.5, "none");
            }
            self.circles(&points, COLOURS[1], radius);
            for point in points {
                let series = format!("subject {}", subjects[index]);
                self.record(&series, COLOURS[1], point, None);
            }
        }
        for level in 0..levels {
            let mut values: Vec<f64> = rows.iter().map(|row| row[level]).collect();
            values.retain(|value| value.is_finite());
            if let Some((mean, interval)) = mean_and_interval(&values) {
                self = self.estimate(level as f64, mean, interval);
            }
        }
        self
    }

    pub fn figure(self, caption: &str) -> Html {
        self.drawing.figure(caption)
    }
}

impl From<Plot> for Drawing {
    fn from(plot: Plot) -> Self {
        plot.drawing
    }
}

/// Draws the key in rows above the plot, and gives the height of its last.
fn draw_key(marks: &mut String, key: &[(String, &str)]) -> f64 {
    let mut x = LEFT;
    let mut y = 12.0;
    for (name, colour) in key {
        let width = 22.0 + text_width(name);
        if x + width > WIDTH && x > LEFT {
            x = LEFT;
            y += KEY_ROW;
        }
        rectangle(marks, [x, y - 7.0], [11.0, 6.0], colour);
        label(marks, [x + 14.0, y], "start", name);
        x += width;
    }
    if key.is_empty() { 0.0 } else { y }
}

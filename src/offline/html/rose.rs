//! Rose plots. A petal's area is in proportion to its count.

use std::fmt::Write;

use thetaloop_stats::rose_counts;

use super::Html;
use super::drawing::{Drawing, cell};
use super::svg::{GRID_COLOUR, HEIGHT, WIDTH, label, polyline, thin_line};

const RADIUS: f64 = 100.0;
const CENTRE: [f64; 2] = [WIDTH / 2.0, HEIGHT / 2.0];

/// A rose of how far phases fell from their target, which is up. Late is clockwise.
pub fn rose(errors_deg: &[f64], colour: &str, caption: &str) -> Html {
    let spokes = ["on target", "90° late", "±180°", "90° early"];
    draw(&rose_counts(errors_deg), spokes, "onsets", colour).figure(caption)
}

/// A rose of counts by phase, clockwise from 0° at the top. `counted` says what they are of.
pub fn phase_rose(counts: &[usize], counted: &str, colour: &str) -> Drawing {
    draw(counts, ["0°", "90°", "180°", "270°"], counted, colour)
}

impl Drawing {
    /// Adds to a rose a dashed spoke at its target, and lines of text in its top left corner.
    pub fn with_target(mut self, target_deg: f64, lines: &[String]) -> Self {
        let spoke = [CENTRE, polar(target_deg, RADIUS)];
        polyline(&mut self.marks, spoke, "#1b2430", 1.5, "4 3");
        for (row, line) in (1..).zip(lines) {
            label(&mut self.marks, [2.0, 14.0 * f64::from(row)], "start", line);
        }
        self
    }
}

/// The pixel at an angle clockwise from the top.
fn polar(angle_deg: f64, radius: f64) -> [f64; 2] {
    let angle = angle_deg.to_radians();
    [
        CENTRE[0] + radius * angle.sin(),
        CENTRE[1] - radius * angle.cos(),
    ]
}

fn draw_grid(marks: &mut String, spokes: [&str; 4]) {
    for radius in [RADIUS / 2.0, RADIUS] {
        let circle = (0..=72).map(|step| polar(5.0 * f64::from(step), radius));
        thin_line(marks, circle, GRID_COLOUR);
    }
    for (quarter, anchor) in ["middle", "start", "middle", "end"].into_iter().enumerate() {
        let angle_deg = 90.0 * quarter as f64;
        thin_line(marks, [CENTRE, polar(angle_deg, RADIUS)], GRID_COLOUR);
        let margin = if anchor == "middle" { 11.0 } else { 3.0 };
        let [x, y] = polar(angle_deg, RADIUS + margin);
        label(marks, [x, y + 4.0], anchor, spokes[quarter]);
    }
}

/// `spokes` are the labels of the four quarters, and `counted` says what the counts are of.
fn draw(counts: &[usize], spokes: [&str; 4], counted: &str, colour: &str) -> Drawing {
    let mut marks = String::new();
    draw_grid(&mut marks, spokes);
    let max_count = counts.iter().copied().max().unwrap_or(0).max(1);
    let width_deg = 360.0 / counts.len() as f64;
    let mut numbers = vec![vec!["Phase (°)".into(), counted.into()]];
    for (petal, &count) in counts.iter().enumerate() {
        numbers.push(vec![cell(petal as f64 * width_deg), count.to_string()]);
        if count == 0 {
            continue;
        }
        let radius = RADIUS * (count as f64 / max_count as f64).sqrt();
        let [x0, y0] = CENTRE;
        let [x1, y1] = polar((petal as f64 - 0.5) * width_deg, radius);
        let [x2, y2] = polar((petal as f64 + 0.5) * width_deg, radius);
        let outline =
            format!("M{x0},{y0} L{x1:.1},{y1:.1} A{radius:.1},{radius:.1} 0 0 1 {x2:.1},{y2:.1} Z");
        let _ = write!(
            marks,
            "<path d=\"{outline}\" fill=\"{colour}\" stroke=\"#fff\"/>"
        );
    }
    let total: usize = counts.iter().sum();
    label(
        &mut marks,
        [2.0, HEIGHT - 6.0],
        "start",
        &format!("{total} {counted}"),
    );
    let rim = format!("rim = {max_count}");
    label(&mut marks, [WIDTH - 2.0, HEIGHT - 6.0], "end", &rim);
    Drawing { marks, numbers }
}

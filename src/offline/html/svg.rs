//! The SVG elements that figures are drawn with. Points are in pixels, with y downwards.

use std::fmt::Write;

use super::escape;

pub const WIDTH: f64 = 320.0;
pub const HEIGHT: f64 = 250.0;
pub const GRID_COLOUR: &str = "#dfe3e9";

/// About how wide a text is. Few fonts are wider.
pub fn text_width(text: &str) -> f64 {
    6.8 * text.chars().count() as f64
}

pub fn label(marks: &mut String, [x, y]: [f64; 2], anchor: &str, text: &str) {
    let _ = write!(
        marks,
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>",
        escape(text)
    );
}

pub fn polyline(
    marks: &mut String,
    points: impl IntoIterator<Item = [f64; 2]>,
    colour: &str,
    width: f64,
    dashes: &str,
) {
    let points: String = points
        .into_iter()
        .map(|[x, y]| format!("{x:.1},{y:.1} "))
        .collect();
    let _ = write!(
        marks,
        "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" \
         stroke-dasharray=\"{dashes}\"/>"
    );
}

/// A solid line, one pixel wide.
pub fn thin_line(marks: &mut String, points: impl IntoIterator<Item = [f64; 2]>, colour: &str) {
    polyline(marks, points, colour, 1.0, "none");
}

/// `x` and `y` are of the top left corner.
pub fn rectangle(marks: &mut String, [x, y]: [f64; 2], [width, height]: [f64; 2], colour: &str) {
    let _ = write!(
        marks,
        "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" \
         fill=\"{colour}\"/>"
    );
}

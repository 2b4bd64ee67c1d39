//! Counts flashes on a canvas. Only `new` allocates.
//!
//! The terms are those of WCAG 2.3.1. A flash is a pair of opposing changes: in luminance, by a
//! tenth of white; or to and from a saturated red. More than three in a second is past the limit,
//! if they cover a quarter of any 10° of the visual field. Here a quarter of any one stimulus is
//! enough too, however small it is, and bright pairs are not excused.

use super::canvas::Canvas;

/// The least change in luminance that counts, as a share of white.
const LUMINANCE_CHANGE: f32 = 0.1;
/// The least change that counts in red less green and blue: WCAG's 20 parts in 320.
const RED_CHANGE: f32 = 20.0 / 320.0;
/// A colour is a saturated red if red is this share of it.
const SATURATED_RED: f32 = 0.8;
const FLASHING_SHARE: f32 = 0.25;
const FIELD_DEG: f32 = 10.0;
/// Points flash together if they change within this time. An edge that moves changes them one after
/// another.
const TOGETHER_S: f64 = 0.05;
const MAX_CHANGES_KEPT: usize = 8;

/// A second, less what rounding can add: exactly three flashes a second are allowed.
pub const WINDOW_S: f64 = 1.0 - 1e-6;

/// How much flashing is too much.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    /// So many opposing changes within a second are too many.
    pub changes: usize,
    /// What the thresholds of contrast and of area are multiplied by.
    strictness: f32,
}

impl Limit {
    /// Stricter than [`Self::DURING_RUN`], so that a run which was let through is not stopped by a
    /// small difference.
    pub const BEFORE_RUN: Self = Self {
        changes: 7,
        strictness: 0.9,
    };
    /// A fourth whole flash. A dropped frame can bring seven changes of an allowed rhythm within a
    /// second.
    pub const DURING_RUN: Self = Self {
        changes: MAX_CHANGES_KEPT,
        strictness: 1.0,
    };
}

/// The opposing changes of one quantity at one point.
#[derive(Clone, Copy)]
struct Changes {
    /// The extremes since the last change.
    lowest: f32,
    highest: f32,
    /// Whether the last change was a rise. `None` before the first.
    last_rose: Option<bool>,
    /// When the changes came, the newest first.
    times_s: [f64; MAX_CHANGES_KEPT],
}

impl Changes {
    const NONE: Self = Self {
        lowest: f32::INFINITY,
        highest: f32::NEG_INFINITY,
        last_rose: None,
        times_s: [f64::NEG_INFINITY; MAX_CHANGES_KEPT],
    };

    /// Whether this value completes a change that is one too many.
    fn add(&mut self, value: f32, time_s: f64, threshold: f32, limit: Limit) -> bool {
        self.lowest = self.lowest.min(value);
        self.highest = self.highest.max(value);
        let threshold = threshold * limit.strictness;
        let rose = self.last_rose != Some(true) && value - self.lowest >= threshold;
        let fell = self.last_rose != Some(false) && self.highest - value >= threshold;
        (rose || fell) && self.note_change(rose, value, time_s, limit)
    }

    /// Whether the change is one too many. Few values make one, and with this kept apart, `add` is
    /// small enough to be inlined.
    #[cold]
    fn note_change(&mut self, rose: bool, value: f32, time_s: f64, limit: Limit) -> bool {
        self.last_rose = Some(rose);
        self.lowest = value;
        self.highest = value;
        self.times_s.rotate_right(1);
        self.times_s[0] = time_s;
        time_s - self.times_s[limit.changes - 1] < WINDOW_S
    }
}

#[derive(Clone, Copy)]
struct Point {
    luminance: Changes,
    redness: Changes,
    /// When the point last changed once too often.
    flashed_s: f64,
}

impl Point {
    const STEADY: Self = Self {
        luminance: Changes::NONE,
        redness: Changes::NONE,
        flashed_s: f64::NEG_INFINITY,
    };
}

/// The recent changes at each point of a canvas.
pub struct FlashMeter {
    limit: Limit,
    points: Vec<Point>,
    /// A summed-area table of the points that are flashing, with a row and a column of zeros before
    /// it.
    sums: Vec<u32>,
}

impl FlashMeter {
    pub fn new(canvas: &Canvas, limit: Limit) -> Self {
        let sums = vec![0; (canvas.grid.columns + 1) * (canvas.grid.rows + 1)];
        Self {
            limit,
            points: vec![Point::STEADY; canvas.light.len()],
            sums,
        }
    }

    pub fn reset(&mut self) {
        self.points.fill(Point::STEADY);
    }

    /// Takes what the screen shows from `time_s` on. `true` if that goes past the limit.
    pub fn add(&mut self, canvas: &Canvas, time_s: f64) -> bool {
        let mut any_flashed = false;
        for (point, &[red, green, blue]) in self.points.iter_mut().zip(&canvas.light) {
            // Relative luminance, as WCAG defines it.
            let luminance = 0.2126 * red + 0.7152 * green + 0.0722 * blue;
            let is_saturated = red >= SATURATED_RED * (red + green + blue);
            let redness = if is_saturated {
                red - green - blue
            } else {
                0.0
            };
            let in_luminance = point
                .luminance
                .add(luminance, time_s, LUMINANCE_CHANGE, self.limit);
            let in_red = point.redness.add(redness, time_s, RED_CHANGE, self.limit);
            if in_luminance || in_red {
                point.flashed_s = time_s;
                any_flashed = true;
            }
        }
        let since_s = time_s - TOGETHER_S;
        any_flashed
            && (self.covers_a_stimulus(canvas, since_s) || self.covers_a_field(canvas, since_s))
    }

    /// Whether too much of any one stimulus has flashed since `since_s`.
    fn covers_a_stimulus(&self, canvas: &Canvas, since_s: f64) -> bool {
        canvas.stimuli().any(|area| {
            let mut all = 0.0;
            let mut flashing = 0.0;
            canvas.grid.visit(area, |point, _| {
                all += 1.0;
                if self.points[point].flashed_s >= since_s {
                    flashing += 1.0;
                }
            });
            flashing > FLASHING_SHARE * self.limit.strictness * all
        })
    }

    /// Whether too much of any 10° field has flashed since `since_s`.
    fn covers_a_field(&mut self, canvas: &Canvas, since_s: f64) -> bool {
        let grid = &canvas.grid;
        let field_deg2 = std::f32::consts::FRAC_PI_4 * FIELD_DEG * FIELD_DEG;
        let min_points =
            FLASHING_SHARE * self.limit.strictness * field_deg2 / grid.spacing_deg.powi(2);
        let side = (FIELD_DEG / grid.spacing_deg).ceil() as usize;
        let at = |row: usize, column: usize| row * (grid.columns + 1) + column;
        for row in 1..=grid.rows {
            let mut in_row = 0;
            for column in 1..=grid.columns {
                let point = &self.points[(row - 1) * grid.columns + column - 1];
                in_row += u32::from(point.flashed_s >= since_s);
                self.sums[at(row, column)] = self.sums[at(row - 1, column)] + in_row;
                // The field whose bottom right corner is here.
                let top = row.saturating_sub(side);
                let left = column.saturating_sub(side);
                let outside = self.sums[at(top, column)] + self.sums[at(row, left)]
                    - self.sums[at(top, left)];
                if (self.sums[at(row, column)] - outside) as f32 > min_points {
                    return true;
                }
            }
        }
        false
    }
}

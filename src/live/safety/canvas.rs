//! The light at a few thousand points of the screen, worked out without the GPU. Only `new`
//! allocates.

use std::hash::{DefaultHasher, Hash, Hasher};

use thetaloop_engine::plan::{AssetId, Element, Figure, Plan};
use thetaloop_signal::rng::Rng;

use crate::config::rig::DisplayRig;
use crate::live::media::{BAR_SHARE, Geometry, Scene, Thumbnail, colour_of, wheel_at};

const MAX_POINTS: f32 = 4096.0;
const MIN_SPACING_DEG: f32 = 0.1;
/// Text is taken as a box with ink scattered over it. These are typical of our font, as shares of
/// its size.
const LETTER_WIDTH: f32 = 0.5;
const LINE_HEIGHT: f32 = 1.3;
const INK_SHARE: f64 = 0.15;

/// An area in pixels, from the screen's top left corner.
#[derive(Debug, Clone, Copy)]
pub struct Rectangle {
    left: f32,
    top: f32,
    right: f32,
    bottom: f32,
}

impl Rectangle {
    fn around([x, y]: [f32; 2], width: f32, height: f32) -> Self {
        Self {
            left: x - width / 2.0,
            top: y - height / 2.0,
            right: x + width / 2.0,
            bottom: y + height / 2.0,
        }
    }

    fn union(self, other: Self) -> Self {
        Self {
            left: self.left.min(other.left),
            top: self.top.min(other.top),
            right: self.right.max(other.right),
            bottom: self.bottom.max(other.bottom),
        }
    }

    /// Where a point is within it, as shares of its width and height.
    fn locate(self, [x, y]: [f32; 2]) -> Option<[f32; 2]> {
        let is_inside =
            (self.left..self.right).contains(&x) && (self.top..self.bottom).contains(&y);
        if !is_inside {
            return None;
        }
        let across = (x - self.left) / (self.right - self.left);
        let down = (y - self.top) / (self.bottom - self.top);
        Some([across, down])
    }
}

/// One point in each square of a grid, over all of the screen that the plan ever draws on.
pub struct Grid {
    corner_px: [f32; 2],
    spacing_px: f32,
    pub spacing_deg: f32,
    pub columns: usize,
    pub rows: usize,
    /// Each point is at a random place in its square, so that no regular pattern can hide between
    /// them.
    points_px: Vec<[f32; 2]>,
}

impl Grid {
    fn over(area: Rectangle, geometry: Geometry) -> Self {
        let [screen_width, screen_height] = geometry.size_px.map(|side| side as f32);
        let corner_px = [area.left.max(0.0), area.top.max(0.0)];
        let width = (area.right.min(screen_width) - corner_px[0]).max(1.0);
        let height = (area.bottom.min(screen_height) - corner_px[1]).max(1.0);
        let degree_px = geometry.length_px(1.0);
        let spacing_px = (width * height / MAX_POINTS)
            .sqrt()
            .max(MIN_SPACING_DEG * degree_px);
        let [columns, rows] = [width, height].map(|side| (side / spacing_px).ceil() as usize);
        let mut rng = Rng::new(0, 0);
        let mut points_px = Vec::with_capacity(columns * rows);
        for row in 0..rows {
            for column in 0..columns {
                let x = corner_px[0] + spacing_px * (column as f32 + rng.fraction() as f32);
                let y = corner_px[1] + spacing_px * (row as f32 + rng.fraction() as f32);
                points_px.push([x, y]);
            }
        }
        Self {
            corner_px,
            spacing_px,
            spacing_deg: spacing_px / degree_px,
            columns,
            rows,
            points_px,
        }
    }

    /// Calls `visit` with the index of each point in `area`, and its place within the area.
    pub fn visit(&self, area: Rectangle, mut visit: impl FnMut(usize, [f32; 2])) {
        let column_at = |x: f32| ((x - self.corner_px[0]) / self.spacing_px) as usize;
        let row_at = |y: f32| ((y - self.corner_px[1]) / self.spacing_px) as usize;
        let last_column = column_at(area.right).min(self.columns - 1);
        let last_row = row_at(area.bottom).min(self.rows - 1);
        for row in row_at(area.top)..=last_row {
            for column in column_at(area.left)..=last_column {
                let point = row * self.columns + column;
                if let Some(place) = area.locate(self.points_px[point]) {
                    visit(point, place);
                }
            }
        }
    }
}

/// The light that a scene puts on each point of a [`Grid`].
pub struct Canvas {
    geometry: Geometry,
    background: f32,
    /// The photodiode patch, if the rig has one.
    patch: Option<Rectangle>,
    pub grid: Grid,
    /// Linear red, green and blue, for each point.
    pub light: Vec<[f32; 3]>,
    /// Where the pictures, films and squares are: in this scene, and in the one before, since going
    /// is a change too.
    stimuli: Vec<Rectangle>,
    last_stimuli: Vec<Rectangle>,
}

impl Canvas {
    pub fn new(plan: &Plan, rig: &DisplayRig, geometry: Geometry) -> Self {
        let patch = geometry
            .patch_px(rig)
            .map(|[left, top, right, bottom]| Rectangle {
                left,
                top,
                right,
                bottom,
            });
        let mut drawn_on = outline(&Element::FIXATION, geometry);
        let mut max_elements = 1;
        for step in &plan.steps {
            max_elements = max_elements.max(step.show.len());
            for element in &step.show {
                drawn_on = drawn_on.union(outline(element, geometry));
            }
        }
        if let Some(patch) = patch {
            drawn_on = patch.union(drawn_on);
        }
        let grid = Grid::over(drawn_on, geometry);
        let background = plan.background as f32;
        Self {
            geometry,
            background,
            patch,
            light: vec![[background; 3]; grid.points_px.len()],
            grid,
            // A pulse is drawn with its step.
            stimuli: Vec::with_capacity(2 * max_elements),
            last_stimuli: Vec::with_capacity(2 * max_elements),
        }
    }

    pub fn stimuli(&self) -> impl Iterator<Item = Rectangle> {
        self.stimuli.iter().chain(&self.last_stimuli).copied()
    }

    /// `thumbnail_of` gives a picture or a film by its asset. One that it lacks is not drawn by the
    /// renderer either.
    pub fn paint<'a>(
        &mut self,
        scene: Scene<'_>,
        thumbnail_of: impl Fn(AssetId) -> Option<&'a Thumbnail>,
    ) {
        self.light.fill([self.background; 3]);
        std::mem::swap(&mut self.stimuli, &mut self.last_stimuli);
        self.stimuli.clear();
        for element in scene.elements() {
            let area = outline(element, self.geometry);
            let size_px = area.right - area.left;
            let centre_px = self.geometry.centre_px(element);
            let gain = scene.gain(element);
            match element.figure {
                Figure::Square => {
                    self.fill(area, gain);
                    self.stimuli.push(area);
                }
                Figure::Fixation => {
                    let bar_px = BAR_SHARE * size_px;
                    self.fill(Rectangle::around(centre_px, size_px, bar_px), gain);
                    self.fill(Rectangle::around(centre_px, bar_px, size_px), gain);
                }
                Figure::Image(asset) => {
                    let Some(thumbnail) = thumbnail_of(asset) else {
                        continue;
                    };
                    let [width, height] = thumbnail.size_px.map(|side| side as f32);
                    let scale = size_px / width.max(height);
                    let area = Rectangle::around(centre_px, scale * width, scale * height);
                    self.blend(area, thumbnail, thumbnail.index_at(scene.elapsed_s), gain);
                    self.stimuli.push(area);
                }
                Figure::Wheel { turn_deg } => self.paint_wheel(area, turn_deg.into(), gain),
                // Lines are too thin to count, and text goes over the rest.
                Figure::Frame | Figure::Slider | Figure::Text(_) => {}
            }
        }
        if let Some(patch) = self.patch {
            self.fill(patch, [if scene.is_patch_lit { 1.0 } else { 0.0 }; 3]);
        }
        for element in scene.elements() {
            if let Figure::Text(text) = &element.figure {
                self.scatter_ink(outline(element, self.geometry), text, scene.gain(element));
            }
        }
    }

    fn fill(&mut self, area: Rectangle, light: [f32; 3]) {
        self.grid.visit(area, |point, _| self.light[point] = light);
    }

    fn paint_wheel(&mut self, area: Rectangle, turn_deg: f64, gain: [f32; 3]) {
        self.grid.visit(area, |point, [across, down]| {
            let (angle_deg, inside) = wheel_at([f64::from(across) - 0.5, 0.5 - f64::from(down)]);
            if inside > 0.0 {
                let colour = colour_of(angle_deg - turn_deg);
                self.light[point] = [0, 1, 2].map(|primary| gain[primary] * colour[primary]);
            }
        });
    }

    fn blend(&mut self, area: Rectangle, thumbnail: &Thumbnail, frame: usize, gain: [f32; 3]) {
        self.grid.visit(area, |point, place| {
            let [red, green, blue, opacity] = thumbnail.light_at(frame, place);
            for (primary, added) in [red, green, blue].into_iter().enumerate() {
                let light = &mut self.light[point][primary];
                *light = gain[primary] * added + (1.0 - opacity) * *light;
            }
        });
    }

    /// The same text inks the same points each time, and another text inks others.
    fn scatter_ink(&mut self, area: Rectangle, text: &str, light: [f32; 3]) {
        let mut text_hasher = DefaultHasher::new();
        text.hash(&mut text_hasher);
        self.grid.visit(area, |point, _| {
            let mut point_hasher = text_hasher.clone();
            point.hash(&mut point_hasher);
            if (point_hasher.finish() as f64) < INK_SHARE * u64::MAX as f64 {
                self.light[point] = light;
            }
        });
    }
}

/// All that an element may cover.
fn outline(element: &Element, geometry: Geometry) -> Rectangle {
    let centre_px = geometry.centre_px(element);
    let size_px = geometry.length_px(element.size_deg);
    let Figure::Text(text) = &element.figure else {
        return Rectangle::around(centre_px, size_px, size_px);
    };
    let screen_width = geometry.size_px[0] as f32;
    let mut width = 0.0_f32;
    let mut lines = 0.0;
    for line in text.lines() {
        let length_px = LETTER_WIDTH * size_px * line.chars().count() as f32;
        width = width.max(length_px.min(screen_width));
        lines += (length_px / screen_width).ceil().max(1.0);
    }
    Rectangle::around(centre_px, width, LINE_HEIGHT * size_px * lines)
}

/// A number that differs between scenes that look different. `frame_of` gives the frame that a film
/// is at.
pub fn fingerprint(scene: Scene<'_>, background: f64, frame_of: impl Fn(AssetId) -> usize) -> u64 {
    let is_unseen = |element: &&Element| match &element.figure {
        Figure::Image(_) => false,
        Figure::Text(text) if text.trim().is_empty() => true,
        _ => scene.gain(element) == [background as f32; 3] && scene.elements().count() == 1,
    };
    let mut hasher = DefaultHasher::new();
    for element in scene.elements().filter(|element| !is_unseen(element)) {
        element.figure.hash(&mut hasher);
        [element.x_deg, element.y_deg, element.size_deg]
            .map(f64::to_bits)
            .hash(&mut hasher);
        scene.gain(element).map(f32::to_bits).hash(&mut hasher);
        if let Figure::Image(asset) = element.figure {
            frame_of(asset).hash(&mut hasher);
        }
    }
    scene.is_patch_lit.hash(&mut hasher);
    hasher.finish()
}

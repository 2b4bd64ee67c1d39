//! From degrees of visual angle to pixels, on a flat screen seen from straight ahead.

use thetaloop_engine::plan::{Element, Step};

use crate::config::rig::{Corner, DisplayRig};

/// A screen's size, and the viewing distance in the screen's own pixels.
#[derive(Debug, Clone, Copy)]
pub struct Geometry {
    pub size_px: [u32; 2],
    distance_px: f64,
}

impl Geometry {
    pub fn new(rig: &DisplayRig, size_px: [u32; 2]) -> Self {
        Self {
            size_px,
            distance_px: rig.distance_cm / rig.width_cm * f64::from(size_px[0]),
        }
    }

    /// Where an element's centre is, from the top left corner.
    pub fn centre_px(self, element: &Element) -> [f32; 2] {
        let [width, height] = self.size_px.map(f64::from);
        let offset = |angle_deg: f64| self.distance_px * angle_deg.to_radians().tan();
        [
            (width / 2.0 + offset(element.x_deg)).round() as f32,
            (height / 2.0 - offset(element.y_deg)).round() as f32,
        ]
    }

    /// The inverse of [`Self::centre_px`]: degrees to the right of the centre, and above it.
    pub fn point_deg(self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [width, height] = self.size_px.map(f64::from);
        [x - width / 2.0, height / 2.0 - y]
            .map(|offset| (offset / self.distance_px).atan().to_degrees())
    }

    /// Left, top, right and bottom of the photodiode's patch, if the rig has one.
    pub fn patch_px(self, rig: &DisplayRig) -> Option<[f32; 4]> {
        let [width, height] = self.size_px.map(|side| side as f32);
        let side = rig.patch_px as f32;
        let [left, top] = match rig.patch? {
            Corner::TopLeft => [0.0, 0.0],
            Corner::TopRight => [width - side, 0.0],
            Corner::BottomLeft => [0.0, height - side],
            Corner::BottomRight => [width - side, height - side],
        };
        Some([left, top, left + side, top + side])
    }

    /// How far below the middle of the screen a row is, as a share of the screen's height.
    fn depth(self, y_px: f32) -> f64 {
        (f64::from(y_px) / f64::from(self.size_px[1])).clamp(0.0, 1.0) - 0.5
    }

    /// The mean `depth` of a step's stimuli.
    pub fn depth_of_step(self, step: &Step) -> f64 {
        let stimuli = step.show.iter().filter(|element| !element.is_scenery());
        let count = stimuli.clone().count();
        let depths = stimuli.map(|element| self.depth(self.centre_px(element)[1]));
        depths.sum::<f64>() / count.max(1) as f64
    }

    /// The `depth` of the photodiode's patch; 0 if the rig has none.
    pub fn depth_of_patch(self, rig: &DisplayRig) -> f64 {
        self.patch_px(rig)
            .map_or(0.0, |[_, top, _, bottom]| self.depth((top + bottom) / 2.0))
    }

    /// The length that subtends `size_deg` at the centre of the screen: 2 d tan(size / 2).
    pub fn length_px(self, size_deg: f64) -> f32 {
        (2.0 * self.distance_px * (size_deg / 2.0).to_radians().tan()) as f32
    }
}

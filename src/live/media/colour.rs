//! The colours of the wheel: a circle in CIELAB, so that equal steps of hue look about equal.

use thetaloop_engine::plan::Scale;

/// This is the widest circle of one lightness, at about this lightness, that sRGB can show whole.
const LIGHTNESS: f64 = 70.0;
const CHROMA: f64 = 38.0;
/// The white of sRGB, D65, in XYZ.
const WHITE: [f64; 3] = [0.950_47, 1.0, 1.088_83];
/// From XYZ to linear sRGB, by IEC 61966-2-1.
const TO_RGB: [[f64; 3]; 3] = [
    [3.2406, -1.5372, -0.4986],
    [-0.9689, 1.8758, 0.0415],
    [0.0557, -0.2040, 1.0570],
];
/// The grey that has the wheel's lightness.
pub const NO_HUE: [f32; 3] = [0.4075; 3];

/// Linear red, green and blue.
pub fn colour_of(hue_deg: f64) -> [f32; 3] {
    let (sine, cosine) = hue_deg.to_radians().sin_cos();
    let root_y = (LIGHTNESS + 16.0) / 116.0;
    let roots = [
        root_y + CHROMA * cosine / 500.0,
        root_y,
        root_y - CHROMA * sine / 200.0,
    ];
    let xyz = [0, 1, 2].map(|axis| WHITE[axis] * roots[axis].powi(3));
    TO_RGB.map(|row| (row[0] * xyz[0] + row[1] * xyz[1] + row[2] * xyz[2]) as f32)
}

/// The hue of the wheel at a place, in units of its size from its centre, and how far inside its
/// ring that is. Outside the ring, that is negative.
pub fn wheel_at([right, up]: [f64; 2]) -> (f64, f64) {
    // The outermost pixels stay clear, since a turned texture repeats its edge.
    const HALF_WIDTH: f64 = 0.495 - Scale::RING_RADIUS;
    let inside = HALF_WIDTH - (right.hypot(up) - Scale::RING_RADIUS).abs();
    (up.atan2(right).to_degrees(), inside)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hue_can_be_shown_and_has_the_same_luminance() {
        for hue_deg in 0..360 {
            let [red, green, blue] = colour_of(hue_deg.into());
            assert!(
                [red, green, blue]
                    .iter()
                    .all(|light| (0.0..=1.0).contains(light)),
                "{hue_deg}"
            );
            let luminance = 0.2126 * red + 0.7152 * green + 0.0722 * blue;
            assert!((luminance - NO_HUE[0]).abs() < 1e-3);
        }
    }
}

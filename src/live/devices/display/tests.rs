//! Frames drawn by the real renderer, and read back from the GPU.

use std::f64::consts::TAU;

use image::RgbaImage;
use thetaloop_engine::plan::StepId;

use super::Offscreen;
use crate::config::rig::DisplayRig;
use crate::live::media::Library;
use crate::testing::{plan, rig};

const SIZE_PX: [u32; 2] = [640, 480];

/// Near the centre, a degree is 20 pixels.
fn display(more: &str) -> DisplayRig {
    rig(&format!(
        "[display]\nwidth_cm = 32\ndistance_cm = 57.3\n{more}"
    ))
    .display
}

/// One frame of a step that shows `show`, for each of `times_s`.
fn frames(show: &str, times_s: &[f64]) -> Vec<RgbaImage> {
    frames_on(&display(""), show, times_s)
}

fn frames_on(rig: &DisplayRig, show: &str, times_s: &[f64]) -> Vec<RgbaImage> {
    let plan = plan(&format!(
        "background = 0.2\n[[parts]]\nname = 'p'\nsteps = [{{ show = {show}, duration_s = 1 }}]"
    ));
    let library = Library::open(plan.into()).unwrap();
    let mut screen = Offscreen::new(&library, rig, SIZE_PX)
        .expect("a graphics driver; `scripts/setup` installs one");
    times_s
        .iter()
        .map(|&elapsed_s| {
            screen
                .capture(StepId::new(0), elapsed_s, Default::default())
                .unwrap()
        })
        .collect()
}

fn luminance(frame: &RgbaImage, x: u32, y: u32) -> f64 {
    let encoded = f64::from(frame.get_pixel(x, y)[1]) / 255.0;
    if encoded <= 0.04045 {
        encoded / 12.92
    } else {
        ((encoded + 0.055) / 1.055).powf(2.4)
    }
}

/// Left, top, right and bottom of whatever differs from the background, within those columns.
fn extent(frame: &RgbaImage, columns: std::ops::Range<u32>) -> [u32; 4] {
    let marked = frame
        .enumerate_pixels()
        .filter(|(x, _, pixel)| columns.contains(x) && *pixel != frame.get_pixel(0, 0));
    marked.fold(
        [u32::MAX, u32::MAX, 0, 0],
        |[left, top, right, bottom], (x, y, _)| {
            [left.min(x), top.min(y), right.max(x + 1), bottom.max(y + 1)]
        },
    )
}

#[test]
fn a_flickering_picture_follows_a_4_hz_sine_in_linear_light() {
    let mean = |frame: &RgbaImage| {
        (270..370)
            .flat_map(|x| (190..290).map(move |y| luminance(frame, x, y)))
            .sum::<f64>()
            / 1e4
    };
    let full = mean(&frames("{ picture = 'builtin:anchor' }", &[0.0])[0]);
    assert!(full > 0.5);
    let times_s: Vec<f64> = (0..31).map(|frame| f64::from(frame) / 59.94).collect();
    for (time_s, frame) in times_s.iter().zip(frames(
        "{ picture = 'builtin:anchor', flicker = { frequency_hz = 4 } }",
        &times_s,
    )) {
        let wanted = 0.5 + 0.5 * (TAU * 4.0 * time_s).sin();
        assert!(
            (mean(&frame) / full - wanted).abs() < 0.01,
            "at {time_s} s: {}",
            mean(&frame) / full
        );
        assert!((luminance(&frame, 5, 5) - 0.2).abs() < 0.005);
    }
}

#[test]
fn a_pair_of_pictures_has_its_size_and_place_in_degrees() {
    let show = "['fixation', { picture = 'builtin:key', x_deg = -4 }, \
                { picture = 'builtin:bell', x_deg = 4, y_deg = 2 }]";
    let frame = &frames(show, &[0.0])[0];
    assert_eq!(extent(frame, 0..300), [190, 190, 290, 290]);
    assert_eq!(extent(frame, 300..340), [314, 234, 326, 246]);
    assert_eq!(extent(frame, 340..640), [350, 150, 450, 250]);
}

#[test]
fn text_is_centred_and_wraps_within_the_screen() {
    let [left, top, right, bottom] =
        extent(&frames("{ text = 'HOH', size_deg = 2 }", &[0.0])[0], 0..640);
    assert!(
        (left + right).abs_diff(640) <= 4
            && (top + bottom).abs_diff(480) <= 8
            && (25..35).contains(&(bottom - top))
    );
    let [left, top, right, bottom] = extent(
        &frames(&format!("{{ text = '{}' }}", "Théta ".repeat(30)), &[0.0])[0],
        0..640,
    );
    assert!(left > 40 && right < 600 && bottom - top > 60);
}

#[test]
fn a_film_runs_at_its_own_rate_and_can_be_grey() {
    let times_s: Vec<f64> = (0..6).map(|frame| f64::from(frame) / 60.0).collect();
    let shown = frames(
        "{ film = 'builtin:tulip-1', size_deg = 15, grey = true }",
        &times_s,
    );
    assert!(
        shown[0] == shown[1]
            && shown[1] != shown[2]
            && shown[2] == shown[3]
            && shown[3] != shown[4]
    );
    assert!(
        shown[0]
            .pixels()
            .all(|pixel| pixel[0] == pixel[1] && pixel[1] == pixel[2])
    );
}

#[test]
fn an_element_can_leave_before_its_step_ends() {
    let shown = frames(
        "['fixation', { shape = 'square', x_deg = 5, duration_s = 0.3 }]",
        &[17.0 / 60.0, 18.0 / 60.0],
    );
    assert_eq!(
        [extent(&shown[0], 0..640)[2], extent(&shown[1], 0..640)[2]],
        [430, 326]
    );
}

#[test]
fn flicker_is_a_sine_in_the_light_of_a_screen_with_its_own_curve() {
    let times_s: Vec<f64> = (0..30).map(|frame| f64::from(frame) / 119.88).collect();
    let table = (0..=5)
        .map(|row| {
            [
                51.0 * f64::from(row),
                0.5 + 90.0 * (f64::from(row) / 5.0).powf(2.6),
            ]
        })
        .collect::<Vec<_>>();
    for (curve, gamma) in [
        ("gamma = 1".into(), 1.0),
        ("gamma = 2.6".into(), 2.6),
        (format!("luminance = {table:?}"), 2.6),
    ] {
        let shown = frames_on(
            &display(&curve),
            "{ shape = 'square', flicker = { frequency_hz = 4 } }",
            &times_s,
        );
        for (time_s, frame) in times_s.iter().zip(shown) {
            let light = |x, y| (f64::from(frame.get_pixel(x, y)[1]) / 255.0).powf(gamma);
            assert!(
                (light(320, 240) - 0.5 - 0.5 * (TAU * 4.0 * time_s).sin()).abs() < 0.008,
                "{curve} at {time_s} s"
            );
            assert!((light(5, 5) - 0.2).abs() < 0.005);
        }
    }
}

#[test]
fn pixel_mode_changes_no_pixel_but_the_first() {
    let show = "[{ picture = 'builtin:anchor', luminance = 0.7 }, \
                { text = 'Théta', y_deg = 5, luminance = 0.5 }]";
    let plain = &frames(show, &[0.0])[0];
    let encoded = &frames_on(&display("pixel_mode = 'red'"), show, &[0.0])[0];
    assert!(
        plain
            .iter()
            .zip(encoded.iter())
            .skip(4)
            .all(|(plain, encoded)| plain.abs_diff(*encoded) <= 2)
    );
}

#[test]
fn every_code_comes_back_exactly_from_the_first_pixel_and_the_patch_flashes_with_it() {
    let steps: Vec<String> = (1..=255)
        .map(|code| format!("{{ show = {{ shape = 'square' }}, marker = {code}, duration_s = 1 }}"))
        .collect();
    let library = Library::open(
        plan(&format!(
            "[[parts]]\nname = 'p'\nsteps = [{}]",
            steps.join(",")
        ))
        .into(),
    )
    .unwrap();
    for (primary, more) in [
        "pixel_mode = 'red'",
        "pixel_mode = 'green'\ngamma = 2.4",
        "pixel_mode = 'blue'",
    ]
    .iter()
    .enumerate()
    {
        let rig = display(&format!("{more}\npatch = 'bottom-right'\npatch_px = 10"));
        let mut screen = Offscreen::new(&library, &rig, [64, 64]).unwrap();
        for code in 1..=255 {
            let [onset, later] = [0.0, 0.5].map(|elapsed_s| {
                screen
                    .capture(
                        StepId::new(usize::from(code) - 1),
                        elapsed_s,
                        Default::default(),
                    )
                    .unwrap()
            });
            let mut wanted = [0, 0, 0, 255];
            assert_eq!([later[(0, 0)].0, later[(54, 54)].0], [wanted; 2]);
            wanted[primary] = code;
            assert_eq!(
                [onset[(0, 0)].0, onset[(54, 54)].0, onset[(63, 63)].0],
                [wanted, [255; 4], [255; 4]]
            );
            assert_eq!(
                [onset[(1, 0)], onset[(0, 1)], onset[(53, 63)]],
                [later[(5, 5)]; 3]
            );
        }
    }
}

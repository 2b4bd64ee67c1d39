//! Screening and the guard, on written and on generated protocols.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use thetaloop_engine::plan::Key;
use thetaloop_engine::{Engine, EngineConfig, Flip, KeyPress, View};
use thetaloop_signal::rng::Rng;

use super::*;
use crate::config::rig::DisplayRig;
use crate::live::media::{Geometry, Library};
use crate::sim::SimulatedRig;
use crate::testing::{allocations_in, plan, rig};

const SIGNALS: &str = "signals.theta = { channels = 'Fz', band_hz = [4, 7] }
    signals.delta = { channels = 'Fz', band_hz = [0.5, 2] }
    signals.alpha = { channels = 'Pz', band_hz = [8, 12] }";
const SQUARE: &str = "{ shape = 'square', size_deg = 8 }";
const ANSWER: &str = "respond = { keys = 'f' }";

struct Fixture {
    library: Library,
    rig: DisplayRig,
    geometry: Geometry,
}

impl Fixture {
    fn new(part: &str, steps: &str) -> Self {
        Self::on_rig("", part, steps)
    }

    fn on_rig(display: &str, part: &str, steps: &str) -> Self {
        let plan = plan(&format!(
            "background = 0\n{SIGNALS}\n[[parts]]\nname = 'p'\n{part}\nsteps = [{steps}]"
        ));
        let rig = rig(&format!("[display]\n{display}")).display;
        Self {
            library: Library::open(Arc::new(plan)).unwrap(),
            geometry: Geometry::new(&rig, [1920, 1080]),
            rig,
        }
    }

    fn hazard(&self) -> Option<String> {
        find_hazard(&self.library, &self.rig, self.geometry).unwrap()
    }

    /// Runs it unscreened on virtual time, and gives the time at which the guard stops it, if it
    /// does.
    fn stopped_at_s(&self, refresh_hz: f64, press_every_s: impl FnMut() -> f64) -> Option<f64> {
        self.stopped_with_reaction_time(refresh_hz, 0.0, press_every_s)
    }

    /// No press comes sooner than `min_rt_s` after the onset of a step.
    fn stopped_with_reaction_time(
        &self,
        refresh_hz: f64,
        min_rt_s: f64,
        mut press_every_s: impl FnMut() -> f64,
    ) -> Option<f64> {
        let plan = self.library.plan();
        let seen = plan.asset_ids().collect();
        let thumbnails = self.library.thumbnails(&seen, self.geometry).unwrap();
        let copy = serde_json::from_str(&serde_json::to_string(plan).unwrap()).unwrap();
        let mut engine = Engine::new(Arc::new(copy), None, EngineConfig::default());
        let mut guard = FlashGuard::new(plan, &self.rig, self.geometry);
        let timing = SimulatedRig {
            refresh_hz,
            light_latency_s: 0.0,
            sound_latency_s: 0.04,
            ..SimulatedRig::with_latency(0.0)
        };
        let mut press_s = press_every_s();
        let mut on_screen = None;
        for frame in (0..).map(|index| timing.frame(index)) {
            if press_s <= frame.now_s {
                engine.handle_key(KeyPress {
                    key: Key::Character('f'),
                    time_s: press_s,
                });
                press_s += press_every_s();
            }
            let view = engine.step(frame);
            if let View::Step { index, .. } = view
                && on_screen != Some(index)
            {
                on_screen = Some(index);
                if min_rt_s > 0.0 {
                    press_s = press_s.max(frame.light_s + min_rt_s);
                }
            }
            let mut is_allowed = true;
            let judge =
                || is_allowed = guard.allows(view, frame.light_s, |asset| thumbnails.get(&asset));
            assert_eq!(allocations_in(judge), 0);
            if !is_allowed {
                return Some(frame.light_s);
            }
            engine.handle_frame_shown(Flip::on_time(frame));
            while engine.poll_output().is_some() {}
            if engine.is_finished() {
                break;
            }
        }
        None
    }
}

#[track_caller]
fn needs_screening(steps: &str) -> bool {
    Fixture::new("trials = 30", steps).hazard().is_some()
}

#[test]
fn steps_may_flash_three_times_a_second_and_no_more() {
    let flashes = |seconds: f64| {
        needs_screening(&format!(
            "{{ show = {{ shape = 'square' }}, duration_s = {seconds} }}, \
             {{ duration_s = {seconds} }}"
        ))
    };
    assert_eq!(
        [0.125, 0.16, 1.0 / 6.0, 0.25].map(flashes),
        [true, true, false, false]
    );
}

#[test]
fn a_stated_refresh_rate_rounds_steps_as_the_screen_will() {
    let steps = format!("{{ show = {SQUARE}, duration_s = 0.168 }}, {{ duration_s = 0.168 }}");
    assert!(
        Fixture::on_rig("refresh_hz = 60", "trials = 9", &steps)
            .hazard()
            .is_none()
    );
    assert!(
        Fixture::on_rig("refresh_hz = 50", "trials = 9", &steps)
            .hazard()
            .is_some()
    );
}

#[test]
fn an_element_that_goes_before_its_step_ends_is_a_flash() {
    for figure in [
        "shape = 'square'",
        "shape = 'fixation'",
        "text = 'x'",
        "picture = 'builtin:key'",
    ] {
        let step = |step_s: f64| {
            format!("{{ show = {{ {figure}, duration_s = 0.033 }}, duration_s = {step_s} }}")
        };
        assert!(
            needs_screening(&step(0.067)) && needs_screening(&step(0.3)),
            "{figure}"
        );
        assert!(!needs_screening(&step(0.35)), "{figure}");
    }
}

#[test]
fn a_stack_of_elements_can_flash_within_one_step() {
    let layer = |layer: u32| {
        format!(
            "{{ shape = 'square', luminance = {}, duration_s = {} }}",
            layer % 2,
            0.05 * f64::from(10 - layer)
        )
    };
    let layers: Vec<String> = (1..10).map(layer).collect();
    assert!(
        Fixture::new(
            "",
            &format!("{{ show = [{}], duration_s = 5 }}", layers.join(", "))
        )
        .hazard()
        .is_some()
    );
}

#[test]
fn flashes_are_counted_across_repeats_of_a_part() {
    let steps = format!("{{ show = {SQUARE}, duration_s = 0.1 }}, {{ duration_s = 0.1 }}");
    assert!(Fixture::new("repeat = 3", &steps).hazard().is_none());
    assert!(Fixture::new("repeat = 4", &steps).hazard().is_some());
    assert!(
        Fixture::new("trials = 99\nmax_duration_s = 0.5", &steps)
            .hazard()
            .is_none()
    );
}

#[test]
fn what_changes_nothing_on_screen_needs_no_screening() {
    let wait = "{ wait_for = { signal = 'theta', phase_deg = 0 }, timeout_s = 1 }";
    for steps in [
        "{ play = 'click', duration_s = 0.02, marker = 1 }".into(),
        format!("{wait}, {{ play = 'click', duration_s = 0.01 }}"),
        format!("{wait}, {{ show = 'fixation', play = 'click', duration_s = 0.01 }}"),
        format!(
            "{{ show = {SQUARE}, duration_s = 0.05 }}, {{ show = {SQUARE}, \
             play = 'click', duration_s = 0.05 }}"
        ),
        "{ show = { shape = 'square', duration_s = 0.05 }, duration_s = 0.05 }".into(),
        "{ show = { shape = 'square', luminance = 0 }, duration_s = 0.05 }, { duration_s = 0.05 }"
            .into(),
    ] {
        assert!(!needs_screening(&steps), "{steps}");
    }
}

#[test]
fn a_wait_empties_the_screen_for_as_long_as_the_engine_makes_it_last() {
    let after = |wait: &str| {
        needs_screening(&format!(
            "{{ wait_for = {wait} }}, {{ show = {SQUARE}, duration_s = 0.2 }}"
        ))
    };
    assert!(after("{ signal = 'theta', phase_deg = 0 }, timeout_s = 3"));
    assert!(!after("{ signal = 'delta', phase_deg = 0 }, timeout_s = 3"));
    assert!(!after("{ signal = 'alpha', power = 'low' }, timeout_s = 3"));
    assert!(after(
        "{ signal = 'alpha', power = 'low' }, timeout_s = 0.05"
    ));
}

#[test]
fn waits_that_run_out_can_leave_out_the_pause_between_flashes() {
    let steps = |on_timeout: &str| {
        format!(
            "{{ show = {SQUARE}, duration_s = 0.1 }},
            {{ wait_for = {{ signal = 'theta', phase_deg = 0 }}, \
               timeout_s = 0.1, on_timeout = '{on_timeout}' }},
            {{ duration_s = 2 }}"
        )
    };
    assert!(!needs_screening(&steps("show")));
    assert!(
        Fixture::new("trials = 9", &steps("skip"))
            .hazard()
            .unwrap()
            .contains("if its waits run out")
    );
    assert!(
        Fixture::new("trials = 2", &steps("skip"))
            .hazard()
            .is_none()
    );
    assert!(
        Fixture::new("trials = 2", &steps("requeue"))
            .hazard()
            .is_some()
    );
}

#[test]
fn quick_answers_that_would_make_a_stimulus_flash_need_screening() {
    for steps in [
        format!("{{ show = {SQUARE}, {ANSWER} }}, {{ {ANSWER} }}"),
        format!("{{ show = {SQUARE}, duration_s = 5, {ANSWER} }}, {{ duration_s = 0.1 }}"),
        format!(
            "{{ show = {{ picture = 'builtin:key' }}, {ANSWER} }}, \
             {{ show = 'fixation', duration_s = 0.2 }}"
        ),
        format!("{{ show = {{ shape = 'square', duration_s = 0.22 }}, {ANSWER} }}"),
        format!("{{ show = {SQUARE}, play = 'click', {ANSWER} }}"),
        format!("{{ show = {{ text = 'WWW', size_deg = 20 }}, {ANSWER} }}, {{ duration_s = 0.1 }}"),
    ] {
        let hazard = Fixture::new("trials = 30", &steps).hazard();
        assert!(
            hazard.is_some_and(|hazard| hazard.contains("if each answer takes")),
            "{steps}"
        );
    }
}

#[test]
fn self_paced_words_and_pictures_with_a_pause_need_none() {
    for steps in [
        format!(
            "{{ show = {{ text = 'anchor' }}, {ANSWER} }}, {{ show = {{ text = 'tulip' }}, \
             {ANSWER} }}"
        ),
        format!(
            "{{ show = {{ text = 'anchor' }}, {ANSWER} }}, \
             {{ show = 'fixation', duration_s = 0.1 }}"
        ),
        format!("{{ show = {SQUARE}, {ANSWER} }}, {{ duration_s = 0.25 }}"),
    ] {
        assert!(!needs_screening(&steps), "{steps}");
    }
}

#[test]
fn a_large_photodiode_patch_is_part_of_the_screen() {
    let steps = "{ show = 'fixation', marker = 1, duration_s = 0.1 }";
    let with_patch = |px: u32| {
        Fixture::on_rig(
            &format!("patch = 'top-left'\npatch_px = {px}"),
            "trials = 30",
            steps,
        )
    };
    assert!(with_patch(60).hazard().is_none() && with_patch(300).hazard().is_some());
}

const FILM_PX: [usize; 2] = [96, 54];
const BLACK: [u8; 3] = [0; 3];
const WHITE: [u8; 3] = [255; 3];

/// Two seconds at 30 frames a second, without loss. `colour` takes the frame's number and a pixel's
/// column and row. The path ends in `.mkv` or `.apng`.
fn write_film(path: &Path, colour: impl Fn(usize, usize, usize) -> [u8; 3]) {
    let [width, height] = FILM_PX;
    let is_mkv = path.extension().is_some_and(|it| it == "mkv");
    let codec = if is_mkv { "ffv1" } else { "apng" };
    let input = format!("-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r 30 -i -");
    let mut ffmpeg = Command::new("ffmpeg")
        .args(format!("-y -v error {input} -c:v {codec}").split(' '))
        .arg(path)
        .stdin(Stdio::piped())
        .spawn()
        .expect("ffmpeg; `scripts/setup test` installs it");
    let mut pixels = Vec::new();
    for frame in 0..60 {
        for pixel in 0..width * height {
            pixels.extend(colour(frame, pixel % width, pixel / width));
        }
    }
    ffmpeg.stdin.take().unwrap().write_all(&pixels).unwrap();
    assert!(ffmpeg.wait().unwrap().success());
}

fn either(is_first: bool, first: [u8; 3], second: [u8; 3]) -> [u8; 3] {
    if is_first { first } else { second }
}

#[test]
fn a_film_is_judged_by_its_own_frames_before_the_run_and_during_it() {
    type Colour = fn(usize, usize, usize) -> [u8; 3];
    let films: [(&str, bool, Colour); 11] = [
        ("strobe", true, |frame, _, _| {
            either(frame % 2 == 0, WHITE, BLACK)
        }),
        ("late burst", true, |frame, _, _| {
            either(frame > 40 && frame % 4 < 2, WHITE, BLACK)
        }),
        ("4 Hz sine", true, |frame, _, _| {
            [(150.0 + 60.0 * (frame as f64 * 0.8378).sin()) as u8; 3]
        }),
        ("red and a green as bright", true, |frame, _, _| {
            either(frame % 6 < 3, [255, 0, 0], [0, 148, 0])
        }),
        ("reversing checks", true, |frame, x, y| {
            either((frame / 3 + x / 6 + y / 6) % 2 == 0, WHITE, BLACK)
        }),
        ("one third", true, |frame, x, _| {
            either(x < 32 && frame % 4 < 2, WHITE, BLACK)
        }),
        ("2.5 Hz", false, |frame, _, _| {
            either(frame % 12 < 6, WHITE, BLACK)
        }),
        ("faint", false, |frame, _, _| {
            either(frame % 2 == 0, [128; 3], [140; 3])
        }),
        ("a blinking speck", false, |frame, x, y| {
            either(x < 6 && y < 6 && frame % 2 == 0, WHITE, BLACK)
        }),
        ("a fade", false, |frame, _, _| [4 * frame as u8; 3]),
        ("a moving bar", false, |frame, x, _| {
            either((x + 3 * frame) % 96 < 20, WHITE, BLACK)
        }),
    ];
    let folder = tempfile::tempdir().unwrap();
    // ffmpeg is slow to start. It reads one film that flashes and one that does not, and all are read
    // as animated pictures, without it.
    let cases = films
        .iter()
        .map(|film| ("film.apng", film))
        .chain([("film.mkv", &films[1]), ("film.mkv", &films[6])]);
    for (file, &(name, flashes, colour)) in cases {
        let path = folder.path().join(file);
        write_film(&path, colour);
        for size_deg in [5, 30] {
            let show = format!("{{ film = '{}', size_deg = {size_deg} }}", path.display());
            let fixture = Fixture::new("", &format!("{{ show = {show}, duration_s = 2 }}"));
            let hazard = fixture.hazard();
            assert_eq!(
                hazard.as_ref().is_some_and(|why| why.contains(file)),
                flashes,
                "{name} in {file}: {hazard:?}"
            );
            assert_eq!(
                fixture.stopped_at_s(60.0, || 9.0).is_some(),
                flashes,
                "{name} in {file} at {size_deg}°"
            );
        }
    }
}

#[test]
fn only_the_part_of_a_film_that_is_shown_counts_and_a_short_loop_of_it_can_flash() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("film.mkv");
    write_film(&path, |frame, _, _| {
        either(frame < 3 || (frame > 40 && frame % 2 == 0), WHITE, BLACK)
    });
    let shown = |how: &str| {
        needs_screening(&format!(
            "{{ show = {{ film = '{}' }}, {how} }}",
            path.display()
        ))
    };
    assert!(!shown("duration_s = 1"));
    assert!(shown("duration_s = 0.2") && shown("duration_s = 2") && shown(ANSWER));
}

#[test]
fn the_built_in_films_need_no_screening() {
    let step = |look| format!("{{ show = {{ film = 'builtin:bicycle-{look}' }}, duration_s = 3 }}");
    let films = (1..=crate::config::built_in::FILMS_PER_OBJECT).map(step);
    assert_eq!(
        Fixture::new("", &films.collect::<Vec<_>>().join(", ")).hazard(),
        None
    );
}

#[test]
fn the_guard_stops_a_strobe_within_its_fourth_flash_and_lets_faint_flicker_be() {
    let strobe = Fixture::new(
        "trials = 99",
        "{ show = { shape = 'square', duration_s = 0.05 }, duration_s = 0.1 }",
    );
    let stopped_s = strobe.stopped_at_s(60.0, || 9.0).unwrap();
    assert!((0.34..0.41).contains(&stopped_s), "{stopped_s}");
    let flicker = |depth: f64| {
        let show = format!(
            "{{ shape = 'square', size_deg = 8, flicker = {{ frequency_hz = 4, depth = {depth} }} \
             }}"
        );
        Fixture::new("", &format!("{{ show = {show}, duration_s = 5 }}")).stopped_at_s(60.0, || 9.0)
    };
    assert!(flicker(0.08).is_none() && flicker(0.12).is_some());
}

#[test]
fn the_guard_stops_a_run_that_a_chattering_button_makes_flash() {
    let steps =
        format!("{{ show = {SQUARE}, {ANSWER} }}, {{ {ANSWER} }}, {{ {ANSWER} }}, {{ {ANSWER} }}");
    let fixture = Fixture::new("trials = 20", &steps);
    assert_eq!(fixture.hazard(), None);
    assert!(
        fixture.stopped_at_s(60.0, || 0.1).is_none()
            && fixture.stopped_at_s(60.0, || 0.04).is_some()
    );
}

/// The real engine is the judge here of the timeline, which is only a model of it.
#[test]
fn no_generated_protocol_that_needs_no_screening_flashes_when_it_is_run() {
    let mut safe = 0;
    let mut hazardous = 0;
    for seed in 0..400 {
        let mut rng = Rng::new(seed, 0);
        let mut steps = Vec::new();
        for _ in 0..=rng.below(4) {
            let own_s = [
                "",
                "",
                ", duration_s = 0.02",
                ", duration_s = 0.12",
                ", duration_s = 0.27",
            ][rng.below(5)];
            let show = match rng.below(4) {
                0 => String::new(),
                1 => "show = 'fixation',".into(),
                _ => format!(
                    "show = {{ shape = 'square', size_deg = 4, luminance = {}{own_s} }},",
                    rng.below(2)
                ),
            };
            let play = ["", "", "play = 'click',"][rng.below(3)];
            let respond = ["", "", "respond = { keys = 'f' },"][rng.below(3)];
            steps.push(format!(
                "{{ {show} {play} {respond} duration_s = {:.3} }}",
                rng.between(0.001, 0.5)
            ));
        }
        let fixture = Fixture::new("trials = 12", &steps.join(", "));
        if fixture.hazard().is_some() {
            hazardous += 1;
        } else {
            safe += 1;
            let refresh_hz = [59.94, 75.0, 144.0][rng.below(3)];
            // Screening allows for answers down to 0.1 s. Quicker ones are left to the guard.
            let stopped_s =
                fixture.stopped_with_reaction_time(refresh_hz, 0.1, || rng.between(0.1, 0.4));
            assert_eq!(stopped_s, None, "seed {seed}: {steps:?}");
        }
    }
    assert!(safe > 100 && hazardous > 50, "{safe} and {hazardous}");
}

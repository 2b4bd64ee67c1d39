//! The graphics card, vsync, and how many frames are missed when they are decided late.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use thetaloop_engine::plan::StepId;
use thetaloop_engine::{FramePacing, View};
use thetaloop_signal::error::{Error, Result};

use super::findings::{Checkup, Finding, Grade};
use crate::cli::common::built_in_experiment;
use crate::config::rig::{DisplayRig, Rig};
use crate::live::devices::display::{Input, Screen, Stimuli, with_window};
use crate::live::devices::{now_s, raise_priority};
use crate::session::{Graphics, Mode, Timing};

const PROTOCOL: &str = r#"
format = 1
name = "doctor"
parts = [{ name = "screen", steps = [{ show = { text = "Timing the screen" }, duration_s = 1 }] }]
"#;
const REHEARSAL_S: f64 = 3.0;
const TRIAL_S: f64 = 6.0;
const WARN_MISSED_PERCENT: f64 = 1.0;
const FAIL_MISSED_PERCENT: f64 = 10.0;

/// How the frames of the trial went.
struct Frames {
    shown: usize,
    /// Those that were dropped, or whose time is in doubt.
    missed: usize,
    timing: Timing,
}

pub fn examine(checkup: &mut Checkup, rig: &Rig) {
    let frames = match show_frames(rig) {
        Ok(frames) => frames,
        Err(error) => return checkup.add("screen", error.into()),
    };
    let timing = &frames.timing;
    checkup.found.margin_ms = timing.margin_ms;
    if let Some(graphics) = &timing.graphics {
        checkup.add("graphics", judge_graphics(graphics));
    }
    let [width, height] = timing.window_px.unwrap_or_default();
    let refresh_hz = timing.refresh_hz;
    let screen = format!("{width}x{height} with vsync, at {refresh_hz:.2} Hz");
    checkup.add("screen", Finding::pass(screen));
    checkup.add("frames", judge_frames(&frames));
    checkup.add("onsets", judge_onsets(timing, &rig.display));
}

fn show_frames(rig: &Rig) -> Result<Frames> {
    let experiment = built_in_experiment(PROTOCOL, &[], rig.clone(), Mode::Run, 0)?;
    let stimuli = Stimuli {
        plan: &experiment.plan,
        rig: &rig.display,
    };
    let is_stopped = AtomicBool::new(false);
    let on_input = |input| {
        if matches!(input, Input::Escape | Input::Closed) {
            is_stopped.store(true, Relaxed);
        }
    };
    with_window(stimuli, on_input, |mut screen| {
        raise_priority();
        show_for(&mut screen, FramePacing::Rehearse, REHEARSAL_S, &is_stopped)?;
        show_for(&mut screen, FramePacing::Late, TRIAL_S, &is_stopped)
    })
}

fn show_for(
    screen: &mut Screen<'_>,
    pacing: FramePacing,
    duration_s: f64,
    is_stopped: &AtomicBool,
) -> Result<Frames> {
    let view = View::Step {
        index: StepId::new(0),
        elapsed_s: 0.5,
        state: Default::default(),
        just_began: false,
    };
    let mut shown = 0;
    let mut missed = 0;
    let end_s = now_s() + duration_s;
    while now_s() < end_s {
        if is_stopped.load(Relaxed) {
            return Err(Error::input(
                "its trial was stopped",
                "let the window close by itself",
            ));
        }
        let deadline = screen.await_deadline(pacing);
        let flip = screen.show(view, deadline)?;
        while screen.poll_report().is_some() {}
        shown += 1;
        if flip.dropped > 0 || flip.frames_in_doubt > 0 {
            missed += 1;
        }
    }
    Ok(Frames {
        shown,
        missed,
        timing: screen.timing(),
    })
}

fn judge_graphics(graphics: &Graphics) -> Finding {
    let text = format!("{graphics}, driver {}", graphics.driver);
    if graphics.is_software {
        Finding::warning(
            format!("{text}, which draws in software"),
            "install the graphics card's driver, and do not work through a remote desktop",
        )
    } else {
        Finding::pass(text)
    }
}

fn judge_frames(frames: &Frames) -> Finding {
    let Frames { shown, missed, .. } = *frames;
    let missed_percent = 100.0 * missed as f64 / shown as f64;
    let margin_ms = frames.timing.margin_ms.unwrap_or_default();
    Finding::graded(
        Grade::of(missed_percent, WARN_MISSED_PERCENT, FAIL_MISSED_PERCENT),
        format!("{missed} of {shown} dropped or in doubt, when decided {margin_ms:.1} ms ahead"),
        "close other programs, run in full screen, do not mirror screens, and turn off any \
         variable refresh rate",
    )
}

fn judge_onsets(timing: &Timing, rig: &DisplayRig) -> Finding {
    let (Some(source), Some(lag_ms)) = (timing.presentation_times, timing.presentation_ms) else {
        return Finding::warning(
            "the driver gives no presentation times, so a frame that a compositor adds is not seen",
            "run in full screen, and record a photodiode in each session",
        );
    };
    let text = format!("timed by the driver ({source}), {lag_ms:.1} ms after a frame's release");
    // No light can come before its frame is presented.
    let lag_when_measured_ms = rig.presentation_ms.unwrap_or(lag_ms);
    match rig.delay_ms {
        Some(delay_ms) if delay_ms < lag_when_measured_ms - 2.0 => Finding::warning(
            format!("{text}, which is more than the rig's `delay_ms` of {delay_ms}"),
            "measure the delay with `thetaloop rig measure`",
        ),
        _ => Finding::pass(text),
    }
}

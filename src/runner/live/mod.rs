//! Starts and ends the threads of a live run. Start at [`run_live`].
//!
//! The main thread serves the window. It starts the threads in `background`, and then the display
//! thread, which starts those that need the screen to be open. `wiring` joins them with queues.

mod background;
mod display_thread;
mod served;
mod threads;
mod wiring;

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use thetaloop_signal::error::Result;

use super::keys::Keys;
use super::saving::{self, Entry};
use super::{Experiment, Operator, Outcome, StateStream, Stop, boxes};
use crate::live::devices::audio::{AudioHandle, Microphone, SoundCard};
use crate::live::devices::display::{Input, KeepAwake, Stimuli, with_window};
use crate::live::devices::lsl::{Outlet, ReconnectingInlet};
use crate::live::devices::triggers::TriggerBox;
use crate::live::devices::{Buttons, Feed};
use crate::live::media::Position;
use crate::session::{Ending, Folder, Timing};
use display_thread::{DisplayThread, FinishedDisplay};
use threads::{SetOnDrop, guarded, lock};
use wiring::Wiring;

pub use served::run_served;

/// The open devices of a live run, apart from the screen.
#[derive(Default)]
pub struct Devices {
    /// The stream that the experiment's manifest describes.
    pub feed: Option<Box<dyn Feed>>,
    pub audio: Option<AudioHandle>,
    /// The card that `audio` drives.
    pub sound_card: Option<SoundCard>,
    pub microphone: Option<Microphone>,
    pub markers: Option<Outlet>,
    pub state: Option<StateStream>,
    pub triggers: Option<TriggerBox>,
    pub buttons: Vec<Box<dyn Buttons>>,
    pub other_streams: Vec<ReconnectingInlet>,
    pub operator: Option<Operator>,
}

/// What the threads of a run share without a lock.
#[derive(Default)]
struct Shared {
    /// How far the run has come, for the loader.
    position: Position,
    /// Set while the disk takes nothing, to hold the run.
    cannot_save: AtomicBool,
    /// Set once the last frame is out, to end every thread.
    done: AtomicBool,
}

/// Call this from the main thread. It is an `Err` only if nothing was shown.
pub fn run_live(
    experiment: &Experiment,
    mut devices: Devices,
    folder: Option<Folder>,
    stop: &Stop,
) -> Result<Outcome> {
    let plan = &*experiment.plan;
    let rig = experiment.rig();
    let (engine, fitter) = experiment.live_engine()?;
    let shared = &Shared::default();
    let mut operator = devices.operator.take();
    let console = operator.as_ref().map(Operator::console_sender);
    let silencer = devices.audio.as_ref().map(AudioHandle::silencer);
    let wiring = Wiring::new(experiment, engine, fitter, devices, console, shared);
    let (terminal, printer) = spawn_printer();

    let entries = &wiring.entries;
    let keys = &Mutex::new(Keys::new(plan, rig, wiring.presses, entries.clone()));
    let halt = |ending| {
        stop.request(ending);
        // This is on the window's thread, so that it works even if the display has stalled.
        if let Some(silencer) = &silencer {
            silencer.silence();
        }
    };
    let on_input = |input| handle_window_input(input, keys, entries, halt);
    let display_thread = DisplayThread {
        experiment,
        frame_loop: wiring.frame_loop,
        inbox: wiring.inbox,
        folder,
        terminal,
        deliveries: wiring.deliveries,
        stop,
        shared,
    };
    let stimuli = Stimuli {
        plan,
        rig: &rig.display,
    };

    let awake = KeepAwake::keep();
    if awake.is_none() && rig.display.window_px.is_none() {
        progress!(
            "note: this desktop cannot be asked to keep the screen awake, so turn its screen \
             saver off"
        );
    }
    let mut finished = thread::scope(|scope| {
        let _done = SetOnDrop(&shared.done);
        let context = background::Context {
            plan,
            keys,
            entries,
            stop,
            done: &shared.done,
        };
        wiring.background.spawn(scope, operator.as_mut(), context);
        with_window(stimuli, on_input, move |screen| display_thread.run(screen))
    })?;

    let outcome = close_session(&mut finished, printer, stop);
    if let Some(operator) = operator {
        operator.report_ending(&outcome.ending);
    }
    Ok(outcome)
}

/// Starts a thread that prints lines until their sender is dropped. A terminal can be frozen by a
/// key or a click, and must not hold up the recorder.
fn spawn_printer() -> (Sender<String>, JoinHandle<()>) {
    let (terminal, lines) = mpsc::channel::<String>();
    let printer = thread::spawn(move || {
        for line in lines {
            progress!("{line}");
        }
    });
    (terminal, printer)
}

fn handle_window_input(
    input: Input,
    keys: &Mutex<Keys<'_>>,
    entries: &Sender<Entry>,
    halt: impl Fn(Ending),
) {
    match input {
        Input::Focus(has_focus) => {
            let _ = entries.send(boxes::focus_incident(has_focus));
        }
        Input::Key { stroke, time_s } => lock(keys).take_key(&stroke.typed, stroke.printed, time_s),
        Input::Action { action, time_s } => lock(keys).take_action(action, time_s),
        Input::Escape => halt(Ending::Escape),
        Input::Closed => halt(Ending::WindowClosed),
    }
}

/// Saves what is left, once every thread but the printer has ended.
fn close_session(finished: &mut FinishedDisplay, printer: JoinHandle<()>, stop: &Stop) -> Outcome {
    let FinishedDisplay {
        inbox,
        recorder,
        timing,
    } = finished;
    guarded(stop, || inbox.empty_into(recorder));
    let ending = stop.reason().unwrap_or(Ok(Ending::Failed));
    timing.latency = Some(recorder.latency(timing.latency));
    let summary = recorder.finish(&ending, timing.clone());
    let closed = saving::close_or_rescue(recorder);
    let _ = printer.join();
    for news in recorder.take_news() {
        progress!("{}", news.what);
    }
    let Timing {
        dropped_frames,
        sound_dropouts,
        queue_overflows,
        ..
    } = *timing;
    if dropped_frames + sound_dropouts + queue_overflows > 0 {
        progress!(
            "note: {dropped_frames} dropped frames, {sound_dropouts} sound dropouts, \
             {queue_overflows} queue overflows"
        );
    }
    Outcome {
        summary,
        timing: timing.clone(),
        ending: closed.and(ending),
    }
}

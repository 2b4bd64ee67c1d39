//! What the display thread does around its frame loop: it begins the session, and starts and joins
//! the threads that save it and load its stimuli.

use std::sync::mpsc::Sender;
use std::thread;

use ringbuf::HeapProd;
use thetaloop_signal::error::Result;

use super::Shared;
use super::threads::{SetOnDrop, guarded, spawn_guarded};
use crate::config::rig::DisplayRig;
use crate::live::console::ConsoleUpdate;
use crate::live::devices::display::Screen;
use crate::live::devices::{now_s, raise_priority};
use crate::live::media::{Delivery, Loader, Quality};
use crate::live::safety::FlashGuard;
use crate::runner::frame_loop::FrameLoop;
use crate::runner::saving::{self, Inbox};
use crate::runner::{Experiment, Stop, workers};
use crate::session::{Folder, Recorder, Timing};

/// All that moves to the display thread.
pub(super) struct DisplayThread<'a> {
    pub experiment: &'a Experiment,
    pub frame_loop: FrameLoop<'a>,
    pub inbox: Inbox,
    pub folder: Option<Folder>,
    /// Takes lines for the operator.
    pub terminal: Sender<String>,
    /// The loader's end of its queue.
    pub deliveries: HeapProd<Delivery>,
    pub stop: &'a Stop,
    pub shared: &'a Shared,
}

/// What the display thread hands back, for the session to be closed.
pub(super) struct FinishedDisplay {
    pub inbox: Inbox,
    pub recorder: Recorder,
    pub timing: Timing,
}

impl DisplayThread<'_> {
    pub fn run(mut self, mut screen: Screen<'_>) -> Result<FinishedDisplay> {
        let mut recorder = self.begin_session(&screen)?;
        let syncer = recorder.syncer();
        let stop = self.stop;
        let Shared {
            position,
            cannot_save,
            done,
        } = self.shared;
        let frame_loop = &mut self.frame_loop;
        let audio = frame_loop.outputs.audio.as_ref();
        let quality = Quality {
            geometry: screen.geometry(),
            audio_hz: audio.map_or(0.0, |audio| audio.rate_hz),
            is_stereo: audio.is_some_and(|audio| audio.is_stereo),
        };
        let loader = Loader::new(&self.experiment.library, quality, self.deliveries)
            .with_thumbnails(frame_loop.flash_guard.is_some());
        let terminal = self.terminal;

        thread::scope(|scope| {
            let _done = SetOnDrop(done);
            let recorder = &mut recorder;
            let inbox = &mut self.inbox;
            let print = move |line| _ = terminal.send(line);
            spawn_guarded(scope, stop, move || {
                saving::record(recorder, inbox, print, cannot_save, stop, done);
            });
            scope.spawn(move || saving::sync(&syncer, done));
            spawn_guarded(scope, stop, move || {
                workers::load(loader, position, stop, done);
            });
            // Only now, because a thread inherits the priority of the one that starts it.
            if !raise_priority() {
                progress!(
                    "note: real-time priority was refused, so close other programs during a session"
                );
            }
            if !guarded(stop, || frame_loop.run(&mut screen, stop)) {
                guarded(stop, || frame_loop.clean_up(&mut screen));
            }
        });
        Ok(FinishedDisplay {
            inbox: self.inbox,
            recorder,
            timing: frame_loop.timing(&screen),
        })
    }

    /// Settles what depends on the screen's size and rate, and starts the recorder.
    fn begin_session(&mut self, screen: &Screen<'_>) -> Result<Recorder> {
        let experiment = self.experiment;
        let geometry = screen.geometry();
        if !experiment.manifest.flicker_screened {
            let guard = FlashGuard::new(&experiment.plan, &experiment.rig().display, geometry);
            self.frame_loop.flash_guard = Some(guard);
        }
        let manifest = experiment.manifest_from_now(self.frame_loop.timing(screen));
        progress!(
            "The screen runs at {:.2} Hz. Escape stops the run.",
            manifest.timing.refresh_hz
        );
        warn_about_graphics(&manifest.timing, &experiment.rig().display);
        self.inbox.show(ConsoleUpdate::Began {
            refresh_hz: Some(manifest.timing.refresh_hz),
        });
        let engine = &mut self.frame_loop.engine;
        engine.config_mut().has_frame_reports = manifest.timing.presentation_ms.is_some();
        let sensors = experiment.fit_to_screen(engine, geometry, screen.period_s());
        let folder = self.folder.take();
        let path = folder.as_ref().map(|folder| folder.path().to_owned());
        let recorder = experiment.recorder(engine, manifest, sensors, folder, now_s())?;
        // Not earlier, since a run that is refused leaves nothing behind.
        if let Some(path) = path {
            crate::logging::keep_in(&path);
        }
        Ok(recorder)
    }
}

fn warn_about_graphics(timing: &Timing, rig: &DisplayRig) {
    if let Some(graphics) = &timing.graphics
        && graphics.is_software
    {
        progress!(
            "warning: frames are drawn in software, by {graphics}, which is slow and may drop \
             them. Install the graphics card's driver"
        );
    }
    match (rig.presentation_ms, timing.presentation_ms) {
        (Some(then_ms), Some(now_ms)) if (now_ms - then_ms).abs() > 2.0 => progress!(
            "note: frames are presented {now_ms:.1} ms after their release, and were {then_ms:.1} \
             ms after it when the rig was measured. That is allowed for."
        ),
        (Some(_), None) => progress!(
            "warning: the graphics driver gives no presentation times, as it did when the rig was \
             measured, so the display's delay may have changed. Run `thetaloop rig measure` again"
        ),
        _ => {}
    }
}

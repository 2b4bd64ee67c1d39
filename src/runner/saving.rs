//! The recorder's thread, and what is done about a disk that takes nothing.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, Sender};

use ringbuf::traits::{Consumer, Producer};
use ringbuf::{HeapCons, HeapProd};
use thetaloop_engine::{Call, Output, Reading, RequestId};
use thetaloop_formats::{SampleBlock, StreamDescription};
use thetaloop_signal::calibration::FitReport;
use thetaloop_signal::error::{Error, Result};

use super::Stop;
use super::workers::poll_until;
use crate::config::latency::Latency;
use crate::live::console::ConsoleUpdate;
use crate::live::devices::{now_s, sleep_until};
use crate::session::{EntrainmentUpdate, Incident, Recorder, Speech, Syncer, TaskStep, TimedBlock};

const WRITE_INTERVAL_MS: u64 = 20;
const SYNC_INTERVAL_S: f64 = 5.0;
/// Half an hour of the largest MEG.
const MAX_UNWRITTEN_BYTES: usize = 2_000_000_000;

/// A message for the recorder, from a thread that may allocate.
pub enum Entry {
    Samples(TimedBlock),
    /// Samples of a stream that is only recorded.
    OtherSamples {
        stream: Arc<StreamDescription>,
        block: SampleBlock,
        clock_offset_s: f64,
    },
    Speech(Speech),
    Fit(FitReport),
    Incident(Incident),
    /// A task's wait or mark, which the engine is about to hear of.
    Task {
        request: RequestId,
        step: TaskStep,
    },
}

impl Entry {
    pub fn incident(kind: &'static str, what: impl Into<String>) -> Self {
        Self::Incident(Incident::new(kind, what, now_s()))
    }
}

/// The recorder's ends of its queues.
pub struct Inbox {
    pub entries: Receiver<Entry>,
    pub calls: HeapCons<Call>,
    pub outputs: HeapCons<Output>,
    pub readings: HeapCons<Reading>,
    pub latencies: HeapCons<Latency>,
    /// Calls for the engine, from what the recorder has measured.
    pub recorder_calls: HeapProd<Call>,
    /// The console sees all that passes through.
    pub console: Option<Sender<ConsoleUpdate>>,
    /// Where a task's desk hears what each calibration found.
    pub calibrations: Option<Sender<FitReport>>,
}

impl Inbox {
    pub fn show(&self, update: ConsoleUpdate) {
        if let Some(console) = &self.console {
            let _ = console.send(update);
        }
    }

    pub fn empty_into(&mut self, recorder: &mut Recorder) {
        // Taken in the reverse of the order in which they are added, so that none comes before what
        // led to it.
        let outputs: Vec<Output> = self.outputs.pop_iter().collect();
        let calls: Vec<Call> = self.calls.pop_iter().collect();
        for entry in self.entries.try_iter() {
            match entry {
                Entry::Samples(block) => {
                    recorder.add_samples(&block);
                    self.show(ConsoleUpdate::Samples(block));
                }
                Entry::OtherSamples {
                    stream,
                    block,
                    clock_offset_s,
                } => recorder.add_other_samples(&stream, &block, clock_offset_s),
                Entry::Fit(report) => {
                    self.show(ConsoleUpdate::Fit(report.clone()));
                    if let Some(calibrations) = &self.calibrations
                        && report.is_calibration
                    {
                        let _ = calibrations.send(report.clone());
                    }
                    recorder.add_fit(report);
                }
                Entry::Speech(speech) => recorder.add_speech(speech),
                Entry::Incident(incident) => recorder.add_incident(incident),
                Entry::Task { request, step } => recorder.expect_task_step(request, step),
            }
        }
        for call in calls {
            recorder.add_call(call);
        }
        for output in outputs {
            if let Some(step) = recorder.settle_task_step(&output) {
                self.show(ConsoleUpdate::TaskStep(step));
            }
            recorder.add_output(&output);
            self.show(ConsoleUpdate::Output(Box::new(output)));
        }
        for update in recorder.take_entrainment_updates() {
            match update {
                EntrainmentUpdate::Lag(lag_ms) => {
                    let lag_s = lag_ms.map(|ms| ms / 1000.0);
                    let _ = self.recorder_calls.try_push(Call::PersonalLag { lag_s });
                }
                EntrainmentUpdate::Trial(entrainment) => {
                    self.show(ConsoleUpdate::Entrainment(entrainment));
                }
            }
        }
        while let Some(reading) = self.readings.try_pop() {
            self.show(ConsoleUpdate::Reading(reading));
        }
        while let Some(latency) = self.latencies.try_pop() {
            self.show(ConsoleUpdate::Latency(latency));
        }
    }
}

/// `print` takes lines for the operator. It must not wait for a terminal, which can be frozen by a
/// key or a click.
pub fn record(
    recorder: &mut Recorder,
    inbox: &mut Inbox,
    mut print: impl FnMut(String),
    cannot_save: &AtomicBool,
    stop: &Stop,
    done: &AtomicBool,
) {
    let is_blind = recorder.progress().is_blind;
    inbox.show(ConsoleUpdate::Progress(recorder.progress()));
    poll_until(done, WRITE_INTERVAL_MS, || {
        super::crash_if_asked("recorder");
        let trials_before = recorder.trials_done();
        inbox.empty_into(recorder);
        flush(recorder, cannot_save, stop);
        for incident in recorder.take_news() {
            // The lag is announced as a trial with both light and sound begins, which tells what
            // that trial is.
            if is_blind && incident.kind == "personal_lag" {
                continue;
            }
            print(incident.what.clone());
            inbox.show(ConsoleUpdate::Incident(incident));
        }
        if recorder.trials_done() > trials_before {
            let progress = recorder.progress();
            print(progress.to_string());
            inbox.show(ConsoleUpdate::Progress(progress));
        }
    });
}

/// Writes what the recorder holds, and logs when that begins to fail or works again.
fn flush(recorder: &mut Recorder, cannot_save: &AtomicBool, stop: &Stop) {
    let flushed = recorder.flush(now_s());
    let was_failing = cannot_save.swap(flushed.is_err(), SeqCst);
    match flushed {
        Ok(()) if was_failing => {
            let what = "Everything is saved again.";
            recorder.add_incident(Incident::new("saved", what, now_s()));
        }
        Err(Error { cause, .. }) if !was_failing => {
            let what = format!(
                "Nothing can be saved ({cause}). Free some space; until then, the data is kept in \
                 memory."
            );
            recorder.add_incident(Incident::new("cannot_save", what, now_s()));
        }
        Err(error) if recorder.unwritten_bytes() > MAX_UNWRITTEN_BYTES => stop.fail(error),
        _ => {}
    }
}

/// Forces the session's files to the disk every few seconds.
pub fn sync(syncer: &Syncer, done: &AtomicBool) {
    let mut due_s = now_s() + SYNC_INTERVAL_S;
    poll_until(done, 100, || {
        if now_s() >= due_s {
            // A disk that fails shows in the writing.
            let _ = syncer.sync();
            due_s = now_s() + SYNC_INTERVAL_S;
        }
    });
}

/// Does not return until the session is saved somewhere. It is an `Err` if that is not where it
/// should be.
pub fn close_or_rescue(recorder: &mut Recorder) -> Result<()> {
    let Err(Error { cause, .. }) = recorder.close() else {
        return Ok(());
    };
    let mut places = [Some(std::env::temp_dir()), std::env::home_dir()]
        .into_iter()
        .flatten();
    let mut rescued: Option<PathBuf> = None;
    while recorder.close().is_err() {
        match places.next() {
            Some(place) => rescued = recorder.move_to(&place).or(rescued),
            None => {
                progress!(
                    "warning: the end of the session is not saved ({cause}). Free some space, \
                     and it will be. Ctrl-C twice gives it up."
                );
                while recorder.close().is_err() {
                    sleep_until(now_s() + 0.5);
                }
            }
        }
    }
    let Some(path) = rescued else { return Ok(()) };
    let cure = format!(
        "the whole session is in {}; move it somewhere safe now",
        path.display()
    );
    Err(Error::failure(cause, cure))
}

//! The display thread's ends of the queues to the devices and the recorder. Nothing here allocates,
//! locks or blocks.

use ringbuf::traits::{Consumer, Observer, Producer};
use ringbuf::{HeapCons, HeapProd};
use thetaloop_engine::plan::{Plan, StepId};
use thetaloop_engine::{Call, Engine, Output, Pause, TaskOutput};

use crate::live::devices::audio::{AudioHandle, DropoutWatch};
use crate::live::devices::display::Screen;
use crate::live::devices::now_s;
use crate::live::devices::triggers::Pulse;
use crate::live::media::Command;

/// The queues to the trigger box's thread, and back.
pub struct TriggerQueues {
    pub asked: HeapProd<Pulse>,
    pub sent: HeapCons<Pulse>,
}

/// Where the engine's outputs and calls go.
pub struct Outputs {
    pub audio: Option<AudioHandle>,
    dropouts: DropoutWatch,
    pub triggers: Option<TriggerQueues>,
    pub markers: Option<HeapProd<Output>>,
    /// The queue to the thread that answers a task.
    pub desk: Option<HeapProd<Output>>,
    recorder: HeapProd<Output>,
    /// The queue to the journal.
    calls: HeapProd<Call>,
    /// Whether the journal has yet to be told that a call did not fit.
    has_lost_calls: bool,
    /// How many times something did not fit in its queue.
    pub overflows: u64,
}

impl Outputs {
    /// Starts with no queue for triggers or markers.
    pub fn new(
        mut audio: Option<AudioHandle>,
        recorder: HeapProd<Output>,
        calls: HeapProd<Call>,
    ) -> Self {
        if let Some(audio) = &mut audio {
            // A dropout from before the run touches none of its sounds.
            let _ = audio.poll_dropout(now_s());
        }
        Self {
            audio,
            dropouts: DropoutWatch::default(),
            triggers: None,
            markers: None,
            desk: None,
            recorder,
            calls,
            has_lost_calls: false,
            overflows: 0,
        }
    }

    pub fn recorder_keeps_up(&self) -> bool {
        self.recorder.vacant_len() > self.recorder.occupied_len()
    }

    /// Empties the engine's queues into those of the devices and the recorder. A task's session has
    /// no screen.
    pub fn pass_on(&mut self, engine: &mut Engine, plan: &Plan, screen: Option<&Screen<'_>>) {
        while let Some(call) = engine.poll_call() {
            self.send_to_journal(call);
        }
        while let Some(output) = engine.poll_output() {
            if !self.send_to_device(output, plan, screen) {
                self.overflows += 1;
            }
            if self.recorder.try_push(output).is_err() {
                self.overflows += 1;
            }
        }
    }

    /// After a call that did not fit, none is sent until [`Call::Lost`] has marked the gap.
    fn send_to_journal(&mut self, call: Call) {
        if self.has_lost_calls && self.calls.try_push(Call::Lost).is_err() {
            return;
        }
        self.has_lost_calls = self.calls.try_push(call).is_err();
    }

    /// Gives `false` if the device's queue is full.
    fn send_to_device(&mut self, output: Output, plan: &Plan, screen: Option<&Screen<'_>>) -> bool {
        match output {
            Output::Play {
                step,
                sound,
                start_s,
            } => {
                let clip = sound
                    .clip()
                    .and_then(|asset| screen?.content(asset).cloned());
                self.send_to_audio(Command::Play {
                    step,
                    sound,
                    clip,
                    start_s,
                })
            }
            Output::FadeOut { step } => self.send_to_audio(Command::FadeOut { step }),
            Output::Trigger { step, at_s } => {
                if let Some(triggers) = &mut self.triggers
                    && let Some(code) = plan.steps[step].trigger
                {
                    triggers.asked.try_push(Pulse { step, code, at_s }).is_ok()
                } else {
                    true
                }
            }
            Output::Began { .. } => match &mut self.markers {
                Some(markers) => markers.try_push(output).is_ok(),
                None => true,
            },
            Output::Task(TaskOutput::Trigger {
                request,
                code,
                at_s,
            }) => {
                let step = StepId::new(request.0);
                let triggers = self.triggers.as_mut();
                triggers
                    .is_none_or(|queues| queues.asked.try_push(Pulse { step, code, at_s }).is_ok())
            }
            Output::Task(_) | Output::SignalProblem { .. } => match &mut self.desk {
                Some(desk) => desk.try_push(output).is_ok(),
                None => true,
            },
            Output::Shown(_)
            | Output::Answered(_)
            | Output::Judged { .. }
            | Output::Installed { .. }
            | Output::Held { .. }
            | Output::WrongKey { .. } => true,
        }
    }

    fn send_to_audio(&mut self, command: Command) -> bool {
        match &mut self.audio {
            Some(audio) => audio.send(command),
            None => true,
        }
    }

    /// Tells the engine what became of its sounds and triggers, and widens the sound's buffer if
    /// that is due.
    pub fn report_back(&mut self, engine: &mut Engine, now_s: f64) {
        if let Some(audio) = &mut self.audio {
            while let Some(started) = audio.poll_started() {
                engine.handle_sound_start(started.step, started.late_s);
            }
            if let Some(began_s) = audio.poll_dropout(now_s) {
                // Its start flags the sounds that it touched, and its end those that come too soon.
                engine.handle_sound_dropout(began_s);
                engine.handle_sound_dropout(now_s);
            }
            widen_buffer_after_dropouts(audio, &mut self.dropouts, engine, now_s);
        }
        if let Some(triggers) = &mut self.triggers {
            for pulse in triggers.sent.pop_iter() {
                engine.handle_trigger_sent(pulse.step, pulse.at_s);
            }
        }
    }
}

/// The card is silent while it is opened again, so the run is held for that between two trials.
fn widen_buffer_after_dropouts(
    audio: &AudioHandle,
    dropouts: &mut DropoutWatch,
    engine: &mut Engine,
    now_s: f64,
) {
    if audio.is_widening() {
        return;
    }
    dropouts.observe(audio.dropouts(), now_s, !engine.is_calibrated());
    let must_widen = dropouts.are_too_many && audio.can_widen() && !engine.is_finished();
    engine.handle_pause(Pause::SoundCard, must_widen);
    if must_widen && engine.is_idle(now_s) {
        audio.begin_widening();
        dropouts.note_widening();
    }
}

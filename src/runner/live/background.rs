//! The threads that start before the window opens: one for each device, the fitter and the
//! operator.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::Sender;
use std::thread::Scope;

use ringbuf::{HeapCons, HeapProd};
use thetaloop_engine::plan::Plan;
use thetaloop_engine::{Action, Call, Output, Reading};
use thetaloop_signal::calibration::{Fit, Fitter};

use super::threads::{guarded, lock, spawn_guarded};
use crate::config::rig::Rig;
use crate::live::devices::Buttons;
use crate::live::devices::audio::{Microphone, SoundCard};
use crate::live::devices::lsl::{Outlet, ReconnectingInlet};
use crate::live::devices::triggers::{Pulse, TriggerBox};
use crate::runner::acquisition::Acquisition;
use crate::runner::keys::Keys;
use crate::runner::saving::Entry;
use crate::runner::workers::Job;
use crate::runner::{Operator, StateStream, Stop, boxes, other_streams, voice, workers};

/// What the threads will own: their devices, and their ends of the queues.
pub struct Background {
    pub acquisition: Option<Acquisition>,
    pub fitter: Option<Fitter>,
    pub jobs: HeapCons<Job>,
    pub fits: HeapProd<Box<Fit>>,
    pub operator_calls: HeapProd<Call>,
    pub outlet: Option<Outlet>,
    pub markers: HeapCons<Output>,
    pub state: Option<StateStream>,
    pub states: HeapCons<Reading>,
    pub sound_card: Option<SoundCard>,
    pub trigger_box: Option<TriggerBox>,
    pub pulses_asked: HeapCons<Pulse>,
    pub pulses_sent: HeapProd<Pulse>,
    pub buttons: Vec<Box<dyn Buttons>>,
    /// With the rig to open it again by.
    pub microphone: Option<(Microphone, Rig)>,
    pub other_streams: Vec<ReconnectingInlet>,
}

/// What the threads borrow.
pub struct Context<'a, 'rig> {
    pub plan: &'a Plan,
    pub keys: &'a Mutex<Keys<'rig>>,
    /// The way to the recorder.
    pub entries: &'a Sender<Entry>,
    pub stop: &'a Stop,
    pub done: &'a AtomicBool,
}

impl Background {
    pub fn spawn<'scope>(
        self,
        scope: &'scope Scope<'scope, '_>,
        operator: Option<&'scope mut Operator>,
        context: Context<'scope, '_>,
    ) {
        let Context {
            plan,
            keys,
            entries,
            stop,
            done,
        } = context;
        if let Some(acquisition) = self.acquisition {
            spawn_guarded(scope, stop, move || acquisition.run(entries, done));
        }
        if let Some(fitter) = self.fitter {
            if !plan.is_served {
                progress!("Calibrating for {} s.", plan.schedule.calibration_s);
            }
            spawn_guarded(scope, stop, move || {
                workers::fit(fitter, self.jobs, self.fits, entries, stop, done);
            });
        }
        if let Some(operator) = operator {
            spawn_guarded(scope, stop, move || {
                operator.serve(self.operator_calls, entries, stop, done);
            });
        }
        if let Some(outlet) = self.outlet {
            // The outlet is closed outside the guard, so that closing it cannot delay a stop.
            scope.spawn(move || {
                guarded(stop, || {
                    workers::send_markers(&outlet, plan, self.markers, done);
                })
            });
        }
        if let Some(state) = self.state {
            scope.spawn(move || guarded(stop, || state.publish(self.states, done)));
        }
        if let Some(card) = self.sound_card {
            spawn_guarded(scope, stop, move || {
                workers::keep_sound_card(card, entries, stop, done);
            });
        }
        if let Some(trigger_box) = self.trigger_box {
            let asked = self.pulses_asked;
            let sent = self.pulses_sent;
            spawn_guarded(scope, stop, move || {
                boxes::send_triggers(trigger_box, asked, sent, entries, stop, done);
            });
        }
        for buttons in self.buttons {
            let press = move |sent: &str, stamp_s: f64| lock(keys).take_button(sent, stamp_s);
            spawn_guarded(scope, stop, move || {
                boxes::read_buttons(buttons, press, entries, done);
            });
        }
        if let Some((microphone, rig)) = self.microphone {
            let on_voice = move |time_s: f64| lock(keys).take_action(Action::Voice, time_s);
            spawn_guarded(scope, stop, move || {
                voice::listen(microphone, &rig, on_voice, entries, done);
            });
        }
        for stream in self.other_streams {
            spawn_guarded(scope, stop, move || {
                other_streams::record(stream, entries, done);
            });
        }
    }
}

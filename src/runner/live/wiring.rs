//! Makes the queues between the threads of a live run, and gives each end to its owner.

use std::sync::mpsc::{self, Sender};

use ringbuf::traits::Split;
use ringbuf::{HeapCons, HeapProd, HeapRb};
use thetaloop_engine::{Call, Engine, Output, Reading};
use thetaloop_signal::calibration::{Fit, Fitter};

use super::background::Background;
use super::{Devices, Shared};
use crate::config::latency::Latency;
use crate::live::console::ConsoleUpdate;
use crate::live::devices::Feed;
use crate::live::devices::triggers::Pulse;
use crate::live::media::Delivery;
use crate::runner::Experiment;
use crate::runner::acquisition::{Acquisition, SampleReceiver};
use crate::runner::frame_loop::FrameLoop;
use crate::runner::keys::Gesture;
use crate::runner::outputs::{Outputs, TriggerQueues};
use crate::runner::saving::{Entry, Inbox};
use crate::runner::workers::Job;

/// Minutes' worth of outputs, should the disk stall.
pub const OUTPUT_QUEUE: usize = 8192;
const CALL_QUEUE: usize = 65_536;
const SHORT_QUEUE: usize = 256;

/// Both ends of a ring buffer. Neither end allocates, locks or blocks.
pub struct Queue<T> {
    pub producer: HeapProd<T>,
    pub consumer: HeapCons<T>,
}

impl<T> Queue<T> {
    pub fn new(capacity: usize) -> Self {
        let (producer, consumer) = HeapRb::new(capacity).split();
        Self { producer, consumer }
    }
}

/// Each of these has one end on the display thread.
struct Queues {
    // To the display thread.
    deliveries: Queue<Delivery>,
    presses: Queue<Gesture>,
    pulses_sent: Queue<Pulse>,
    fits: Queue<Box<Fit>>,
    operator_calls: Queue<Call>,
    recorder_calls: Queue<Call>,
    // From the display thread.
    pulses_asked: Queue<Pulse>,
    jobs: Queue<Job>,
    markers: Queue<Output>,
    outputs: Queue<Output>,
    calls: Queue<Call>,
    readings: Queue<Reading>,
    states: Queue<Reading>,
    latencies: Queue<Latency>,
}

impl Queues {
    fn new() -> Self {
        Self {
            deliveries: Queue::new(SHORT_QUEUE),
            presses: Queue::new(SHORT_QUEUE),
            pulses_sent: Queue::new(SHORT_QUEUE),
            fits: Queue::new(SHORT_QUEUE),
            operator_calls: Queue::new(SHORT_QUEUE),
            recorder_calls: Queue::new(SHORT_QUEUE),
            pulses_asked: Queue::new(SHORT_QUEUE),
            jobs: Queue::new(SHORT_QUEUE),
            markers: Queue::new(OUTPUT_QUEUE),
            outputs: Queue::new(OUTPUT_QUEUE),
            calls: Queue::new(CALL_QUEUE),
            readings: Queue::new(SHORT_QUEUE),
            states: Queue::new(SHORT_QUEUE),
            latencies: Queue::new(SHORT_QUEUE),
        }
    }
}

/// The parts of a live run, joined and not yet started.
pub(super) struct Wiring<'a> {
    pub frame_loop: FrameLoop<'a>,
    pub inbox: Inbox,
    pub background: Background,
    /// The way to the recorder, for threads that may allocate.
    pub entries: Sender<Entry>,
    /// The end for the keyboard and the buttons.
    pub presses: HeapProd<Gesture>,
    /// The end for the loader.
    pub deliveries: HeapProd<Delivery>,
}

impl<'a> Wiring<'a> {
    pub fn new(
        experiment: &'a Experiment,
        engine: Engine,
        fitter: Option<Fitter>,
        devices: Devices,
        console: Option<Sender<ConsoleUpdate>>,
        shared: &'a Shared,
    ) -> Self {
        let queues = Queues::new();
        let (entries, entry_receiver) = mpsc::channel();
        let (acquisition, samples) = acquisition(experiment, devices.feed).unzip();

        let mut outputs = Outputs::new(
            devices.audio,
            queues.outputs.producer,
            queues.calls.producer,
        );
        if devices.triggers.is_some() {
            outputs.triggers = Some(TriggerQueues {
                asked: queues.pulses_asked.producer,
                sent: queues.pulses_sent.consumer,
            });
        }
        if devices.markers.is_some() {
            outputs.markers = Some(queues.markers.producer);
        }
        Self {
            frame_loop: FrameLoop {
                engine,
                plan: &experiment.plan,
                deliveries: queues.deliveries.consumer,
                position: &shared.position,
                samples,
                presses: queues.presses.consumer,
                operator_calls: queues.operator_calls.consumer,
                recorder_calls: queues.recorder_calls.consumer,
                readings: queues.readings.producer,
                latencies: queues.latencies.producer,
                states: devices.state.is_some().then_some(queues.states.producer),
                fits: queues.fits.consumer,
                jobs: queues.jobs.producer,
                is_fitting: false,
                outputs,
                cannot_save: &shared.cannot_save,
                flash_guard: None,
            },
            inbox: Inbox {
                entries: entry_receiver,
                calls: queues.calls.consumer,
                outputs: queues.outputs.consumer,
                readings: queues.readings.consumer,
                latencies: queues.latencies.consumer,
                recorder_calls: queues.recorder_calls.producer,
                console,
                calibrations: None,
            },
            background: Background {
                acquisition,
                fitter,
                jobs: queues.jobs.consumer,
                fits: queues.fits.producer,
                operator_calls: queues.operator_calls.producer,
                outlet: devices.markers,
                markers: queues.markers.consumer,
                state: devices.state,
                states: queues.states.consumer,
                sound_card: devices.sound_card,
                trigger_box: devices.triggers,
                pulses_asked: queues.pulses_asked.consumer,
                pulses_sent: queues.pulses_sent.producer,
                buttons: devices.buttons,
                microphone: devices.microphone.zip(Some(experiment.rig().clone())),
                other_streams: devices.other_streams,
            },
            entries,
            presses: queues.presses.producer,
            deliveries: queues.deliveries.producer,
        }
    }
}

fn acquisition(
    experiment: &Experiment,
    feed: Option<Box<dyn Feed>>,
) -> Option<(Acquisition, SampleReceiver)> {
    let stream = experiment.manifest.stream.clone()?;
    let delay_s = experiment.rig().stream.delay_s();
    Some(Acquisition::new(feed?, stream, delay_s))
}

//! Opens what a rig names, for a live run.

use thetaloop_engine::plan::ResponseRule;
use thetaloop_formats::channels::implausible_amplitude;
use thetaloop_formats::{MARKER_STREAM, SampleBlock, StreamDescription};
use thetaloop_signal::dsp::DeliveryMeter;
use thetaloop_signal::error::Result;
use thetaloop_signal::montage::ChannelKind;

use crate::config::latency::{Latency, is_on_our_clock};
use crate::config::rig::{OtherStream, Rig, Selector};
use crate::live::devices::audio;
use crate::live::devices::lsl::{self, ReconnectingInlet};
use crate::live::devices::ports::Port;
use crate::live::devices::triggers::TriggerBox;
use crate::live::devices::{PortButtons, now_s};
use crate::runner::{Devices, Experiment};
use crate::session::Folder;

/// How long to look for a stream that the protocol can do without.
const OPTIONAL_SEARCH_S: f64 = 1.0;
/// How much of the signal is looked at before the run.
const PREVIEW_S: f64 = 0.5;

/// The rig's signal stream, which has been found and checked, and then disconnected.
struct SignalStream {
    found: lsl::Found,
    inlet: ReconnectingInlet,
}

/// Everything but the window is open, and no sample of the signal is being kept yet.
pub struct OpenDevices {
    signal: Option<SignalStream>,
    devices: Devices,
}

impl OpenDevices {
    /// Notes the stream in the experiment's manifest.
    pub fn open(experiment: &mut Experiment) -> Result<Self> {
        let markers = lsl::Outlet::of_markers(MARKER_STREAM)?;
        let signal = find_signal(experiment)?;
        let mut devices = Devices {
            markers: Some(markers),
            ..Devices::default()
        };
        let rig = experiment.rig();
        let plan = &experiment.plan;

        let mut trigger_port = None;
        if let Some(triggers) = &rig.triggers {
            let port = Port::new(&triggers.line);
            devices.triggers = Some(TriggerBox::open(triggers, port.clone())?);
            trigger_port = Some(port);
        }
        for other in &rig.record {
            devices.other_streams.push(open_other_stream(other, rig)?);
        }
        if plan.steps.iter().any(|step| step.response.is_some()) {
            open_buttons(rig, trigger_port, &mut devices)?;
        }
        if plan.response_rules().any(ResponseRule::is_spoken) {
            devices.microphone = Some(audio::Microphone::open(rig)?);
        }
        if plan.has_sound() {
            let (card, handle) = audio::open(rig, Some(plan))?;
            progress!("The sound card plays {}.", handle.describe_buffer());
            if !handle.is_stereo {
                progress!(
                    "warning: the sound device has one channel, so nothing is played in stereo or panned"
                );
            }
            experiment.found_latency.update(handle.latency());
            devices.sound_card = Some(card);
            devices.audio = Some(handle);
        }
        Ok(Self { signal, devices })
    }

    pub fn check_room(&self, experiment: &Experiment, folder: &Folder) -> Result<()> {
        let other_bytes = self.other_bytes_per_second() * experiment.likely_duration_s();
        folder.check_room(experiment.likely_bytes() + other_bytes)
    }

    /// How fast the streams other than the signal will fill the disk.
    fn other_bytes_per_second(&self) -> f64 {
        self.devices
            .other_streams
            .iter()
            .filter_map(ReconnectingInlet::description)
            .map(StreamDescription::bytes_per_second)
            .sum()
    }

    /// Connects to the signal, and hands all the devices to `run`.
    pub fn start<T>(self, run: impl FnOnce(Devices) -> Result<T>) -> Result<T> {
        let Self {
            signal,
            mut devices,
        } = self;
        if let Some(SignalStream { found, mut inlet }) = signal {
            inlet.reconnect(&found)?;
            devices.feed = Some(Box::new(inlet));
        }
        run(devices)
    }
}

/// Buttons may share the trigger box's port. A stream of buttons is recorded as well.
fn open_buttons(rig: &Rig, trigger_port: Option<Port>, devices: &mut Devices) -> Result<()> {
    if let Some(line) = &rig.responses.line {
        let port = match trigger_port {
            Some(port) if port.name() == line.port => port,
            _ => Port::new(line),
        };
        devices.buttons.push(Box::new(PortButtons::open(port)?));
    }
    if let Some(name) = &rig.responses.stream {
        let timeout_s = rig.stream.find_timeout_s;
        let open = || ReconnectingInlet::open(Selector::named(name), "[responses]", timeout_s);
        devices
            .buttons
            .push(Box::new(lsl::StreamButtons::new(open()?)));
        let is_recorded = devices
            .other_streams
            .iter()
            .filter_map(ReconnectingInlet::description)
            .any(|other| other.name.eq_ignore_ascii_case(name));
        if !is_recorded {
            devices.other_streams.push(open()?);
        }
    }
    Ok(())
}

fn open_other_stream(other: &OtherStream, rig: &Rig) -> Result<ReconnectingInlet> {
    const SECTION: &str = "[[record]]";
    let timeout_s = if other.optional {
        OPTIONAL_SEARCH_S
    } else {
        rig.stream.find_timeout_s
    };
    match ReconnectingInlet::open(other.selector.clone(), SECTION, timeout_s) {
        Ok(inlet) => Ok(inlet),
        Err(_) if other.optional => {
            progress!(
                "note: the stream with {} is not there. It will be recorded if it turns up.",
                other.selector
            );
            Ok(ReconnectingInlet::new(other.selector.clone(), SECTION))
        }
        Err(error) => {
            let cure = format!("{}. To run without it, add `optional = true`", error.cure);
            Err(error.with_cure(cure))
        }
    }
}

/// Finds the rig's stream, and checks the protocol against it.
fn find_signal(experiment: &mut Experiment) -> Result<Option<SignalStream>> {
    let rig = experiment.rig().stream.clone();
    let is_needed = experiment.plan.needs_eeg;
    let timeout_s = if is_needed {
        rig.find_timeout_s
    } else {
        OPTIONAL_SEARCH_S
    };
    let found = match lsl::find(&rig.selector, "[stream]", timeout_s)? {
        Ok(found) => found,
        Err(missing) if is_needed => return Err(missing),
        Err(_) => {
            progress!(
                "note: no stream was found, and this protocol needs none, so no EEG will be \
                 recorded"
            );
            return Ok(None);
        }
    };
    progress!("Found {found}.");
    adopt_stream(experiment, found.describe_signal(&rig)?);
    // An engine is built only to learn whether the protocol suits the stream.
    experiment.live_engine()?;

    let mut inlet = ReconnectingInlet::open_signal(&found, &rig)?;
    let mut meter = DeliveryMeter::default();
    if let Some(stream) = &experiment.manifest.stream
        && let Some(doubt) = preview_signal(&mut inlet, stream, &mut meter)
    {
        progress!("warning: {doubt}");
        experiment.manifest.notes.push(doubt);
    }
    experiment
        .found_latency
        .update(Latency::of_delivery(meter.delivery()));
    inlet.disconnect();
    Ok(Some(SignalStream { found, inlet }))
}

/// Makes `stream` the experiment's, and tells the operator what is odd about it.
fn adopt_stream(experiment: &mut Experiment, stream: StreamDescription) {
    let mut warnings = stream.warnings.clone();
    warnings.extend(stream.layout.assumptions());
    for warning in warnings {
        progress!("warning: the stream {warning}");
        let note = format!("the stream {warning}");
        experiment.manifest.notes.push(note);
    }
    let others = stream
        .layout
        .labels_where(|channel| channel.kind == ChannelKind::Other);
    if let Some(labels) = others {
        progress!("These channels are recorded, but are not taken as EEG or MEG: {labels}.");
    }
    experiment.set_stream(stream);
    for missing in experiment.missing_sensors() {
        progress!("note: {}, so it will measure nothing", missing.cause);
    }
}

/// Reads a little of the signal, and returns what seems wrong with it.
fn preview_signal(
    inlet: &mut ReconnectingInlet,
    stream: &StreamDescription,
    meter: &mut DeliveryMeter,
) -> Option<String> {
    let wanted_samples = PREVIEW_S * stream.layout.rate_hz;
    let deadline_s = now_s() + 4.0 * PREVIEW_S;
    let mut block = SampleBlock::default();
    while (block.stamps.len() as f64) < wanted_samples && now_s() < deadline_s {
        if let Some(arrival) = inlet.pull_timed(&mut block)
            && is_on_our_clock(arrival.time_s - arrival.stamp_s)
        {
            meter.push(arrival);
        }
    }
    let mut values = Vec::new();
    stream.format.decode(&block.bytes, &mut values);
    if values.is_empty() {
        return Some("the stream sends no samples yet".into());
    }
    implausible_amplitude(&stream.layout, &values)
}

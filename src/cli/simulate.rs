//! `thetaloop simulate`: publishes a simulated brain or a recording over LSL.

use std::collections::VecDeque;
use std::path::PathBuf;

use thetaloop_formats::text::within;
use thetaloop_formats::{
    Event, FORMAT_NAMES, SampleBlock, SampleFormat, Source, StreamDescription,
};
use thetaloop_signal::error::Result;
use thetaloop_signal::montage::{Channel, Layout};

use super::common::{RecordingArgs, seed_or_new};
use crate::live::devices::lsl::Outlet;
use crate::live::devices::{PacedSource, now_s};
use crate::runner::Stop;
use crate::sim::SimulatedBrain;

/// Publish a simulated brain, or a recording in real time, as an LSL stream of type EEG
///
/// Like any LSL stream, it can be seen from other computers on the network.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop simulate --recording rest.edf")]
pub struct Args {
    #[arg(long, value_name = "FILE")]
    #[arg(help = format!(
        "An {FORMAT_NAMES} file to play once. Its events go out as the stream NAME-events"
    ))]
    recording: Option<PathBuf>,
    #[command(flatten)]
    choice: RecordingArgs,
    /// The stream's name
    #[arg(long, default_value = crate::session::SIMULATED_STREAM)]
    name: String,
    /// Decides the simulated brain
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Send this much signal at a time, as an amplifier with a large block size does [default: 4]
    #[arg(long, value_name = "MS", value_parser = within(1.0..=1000.0))]
    burst_ms: Option<f64>,
}

/// Few programs read a conversion, so counts go out in their real unit. Returns what to multiply
/// the values by.
fn apply_conversion(channel: &mut Channel) -> f64 {
    let (Some(conversion), Some(unit)) = (channel.conversion, channel.scaled_unit()) else {
        return 1.0;
    };
    channel.unit = unit.replace("µV", "microvolts");
    channel.scale = 1.0;
    channel.conversion = None;
    conversion
}

/// Sends a source's samples and events as they fall due.
struct Publisher {
    source: PacedSource,
    outlet: Outlet,
    /// What each channel's values are multiplied by.
    factors: Vec<f64>,
    /// `None` if there are no events.
    markers: Option<Outlet>,
    /// The events that are still to be sent.
    events: VecDeque<Event>,
}

impl Publisher {
    fn run(mut self) -> Result<()> {
        let stop = Stop::on_interrupt();
        let mut values = Vec::new();
        while stop.ending().is_none() {
            let mut block = SampleBlock::default();
            let has_more = self.source.play(&mut block)?;
            SampleFormat::Float32.decode(&block.bytes, &mut values);
            self.send_samples(&block.stamps, &mut values);
            self.send_due_events();
            if !has_more {
                progress!("The recording has ended.");
                break;
            }
        }
        Ok(())
    }

    fn send_samples(&self, stamps: &[f64], values: &mut [f32]) {
        let samples = values.chunks_exact_mut(self.factors.len());
        for (&stamp, sample) in stamps.iter().zip(samples) {
            for (value, factor) in sample.iter_mut().zip(&self.factors) {
                *value = (f64::from(*value) * factor) as f32;
            }
            self.outlet.send(sample, stamp);
        }
    }

    fn send_due_events(&mut self) {
        let (Some(markers), Some(start_s)) = (&self.markers, self.source.start_s) else {
            return;
        };
        let is_due = |event: &mut Event| start_s + event.onset_s <= now_s();
        while let Some(event) = self.events.pop_front_if(is_due) {
            markers.send_marker(&event.label, start_s + event.onset_s);
        }
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let name = &self.name;
        let mut events = Vec::new();
        let source: Box<dyn Source> = match &self.recording {
            Some(path) => {
                let recording = self.choice.open(path)?;
                events = recording.events()?;
                Box::new(recording)
            }
            None => Box::new(SimulatedBrain::new(seed_or_new(self.seed))),
        };
        let markers = if events.is_empty() {
            None
        } else {
            Some(Outlet::of_markers(&format!("{name}-events"))?)
        };

        let mut stream = StreamDescription {
            name: name.clone(),
            ..source.description()
        };
        let mut factors = Vec::new();
        for channel in &mut stream.layout.channels {
            factors.push(apply_conversion(channel));
        }
        let outlet = Outlet::of_samples(stream)?;
        let Layout { rate_hz, channels } = source.layout();
        progress!(
            "Publishing {} as \"{name}\": {} channels at {rate_hz} Hz. Ctrl-C stops it.",
            source.name(),
            channels.len()
        );
        let mut source = PacedSource::new(source);
        if let Some(burst_ms) = self.burst_ms {
            source.burst_s = burst_ms / 1000.0;
        }
        let publisher = Publisher {
            source,
            outlet,
            factors,
            markers,
            events: events.into(),
        };
        publisher.run()
    }
}

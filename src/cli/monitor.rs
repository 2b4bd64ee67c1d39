//! `thetaloop monitor`: shows the signal in a browser, while a cap is put on.

use std::net::SocketAddr;
use std::path::PathBuf;

use thetaloop_formats::SampleBlock;
use thetaloop_signal::error::Result;

use super::common::read_rig;
use super::shipped;
use crate::live::console::{Monitor, MonitorPage};
use crate::live::devices::lsl::{self, ReconnectingInlet};
use crate::live::devices::{Feed, now_s};
use crate::runner::Stop;

/// Show live traces, spectra and a head map of signal quality in a browser. Nothing is recorded
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop monitor --rig config/eeg.toml")]
pub struct Args {
    /// The rig file, of which only [stream] is used [default: the only EEG or MEG stream]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    /// Where the page is served. Port 0 takes any that is free; 0.0.0.0 lets other computers in,
    /// such as a tablet beside the participant
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:0")]
    console: SocketAddr,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let rig = read_rig(self.rig.as_deref(), shipped::DEFAULT_RIG)?.stream;
        let found = lsl::find(&rig.selector, "[stream]", rig.find_timeout_s).flatten()?;
        progress!("Found {found}.");
        let stream = found.describe_signal(&rig)?;
        for warning in stream.warnings.iter().chain(&stream.layout.assumptions()) {
            progress!("warning: the stream {warning}");
        }
        let mut inlet = ReconnectingInlet::open_signal(&found, &rig)?;
        let mut monitor = Monitor::new(&stream);
        let mut page = MonitorPage::open(self.console)?;
        let stop = Stop::on_interrupt();
        progress!("Monitor: {}", page.address);
        if !self.console.ip().is_loopback() {
            progress!(
                "note: the page is not encrypted, and whoever has that address sees the signal"
            );
        }
        progress!("Open that in a browser. Ctrl-C ends it.");

        let mut values = Vec::new();
        let mut last_sample_s = now_s();
        while stop.ending().is_none() {
            let mut block = SampleBlock::default();
            let status = inlet.pull(&mut block);
            if let Some((_, news)) = status.incident {
                progress!("{news}");
            }
            if !block.stamps.is_empty() {
                last_sample_s = now_s();
                stream.format.decode(&block.bytes, &mut values);
                monitor.push(&values);
            }
            if status.has_restarted {
                monitor.restart();
            }
            page.update(&mut monitor, last_sample_s, now_s());
        }
        match monitor.poor_channels() {
            Some(poor) if poor.is_empty() => result!("No channel was poor at the end."),
            Some(poor) => result!("Poor at the end: {}.", poor.join(", ")),
            None => result!("There was too little EEG or MEG to judge."),
        }
        Ok(())
    }
}

//! A recording in any format, known by how it starts, and read a little at a time.
//!
//! To add a file format, see [`FORMATS`].

use std::path::{Path, PathBuf};

use serde::Serialize;
use thetaloop_signal::error::{Error, Result};
use thetaloop_signal::montage::Layout;

use crate::channels::{Cap, Overrides, TriggerLine, implausible_amplitude};
use crate::input::Input;
use crate::{Parsed, Source, brainvision, edf, fif, xdf};

/// A file format that can be read.
struct Format {
    /// What an error calls it.
    name: &'static str,
    /// A file is in this format if it starts with any of these, once unpacked.
    signatures: &'static [&'static [u8]],
    open: fn(&Path, &Choice) -> Parsed<Opened>,
}

/// Every format that can be read.
///
/// CONTRIBUTING.md shows how to add one.
const FORMATS: &[Format] = &[
    Format {
        name: "EDF",
        signatures: &[b"0 ", b"0\0"],
        open: edf::open,
    },
    Format {
        name: "BDF",
        signatures: &[b"\xffBIO"],
        open: edf::open,
    },
    Format {
        name: "XDF",
        signatures: &[xdf::MAGIC],
        open: xdf::open,
    },
    Format {
        name: "raw FIF",
        // The first tag is the file's id, whose kind is 100.
        signatures: &[&[0, 0, 0, 100]],
        open: |path, _| fif::open(path),
    },
    Format {
        name: "BrainVision",
        // The header may start with UTF-8's byte-order mark.
        signatures: &[b"Brain", b"\xef\xbb\xbfBr"],
        open: |path, _| brainvision::open(path),
    },
];
/// The formats, as help and errors list them.
pub const FORMAT_NAMES: &str = "EDF, BDF, BrainVision, XDF or raw FIF";
/// No signature may be longer than this, and a shorter file is in no format.
const SIGNATURE_BYTES: usize = 16;

/// What to take from a file that holds more than one thing.
#[derive(Debug, Clone, Default)]
pub struct Choice {
    /// Which of an XDF file's streams to read, by name or by number.
    pub stream: Option<String>,
    /// Whether to read an EDF file at its fastest rate, and not the one that most signals have.
    pub fastest_rate: bool,
}

/// An annotation, a marker or a trigger code.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Event {
    /// Its position among the samples, divided by the nominal rate.
    pub onset_s: f64,
    pub duration_s: f64,
    pub label: String,
}

/// What a format's header gives.
pub(super) struct Opened {
    pub format: &'static str,
    pub layout: Layout,
    /// How many samples each channel has.
    pub samples: u64,
    /// Each reads on from the file's name.
    pub warnings: Vec<String>,
    pub reader: Box<dyn Reader>,
}

/// Reads one format's samples and events.
pub(super) trait Reader: Send {
    /// Appends some whole samples, in the channels' stated units, or none at the end. Gives whether
    /// the recording has a gap just before them.
    fn read(&mut self, values: &mut Vec<f32>) -> Parsed<bool>;

    /// The events that are not in a trigger channel.
    fn events(&self) -> Parsed<Vec<Event>>;
}

/// An open recording. Its samples come through [`Source`].
pub struct Recording {
    path: PathBuf,
    name: String,
    choice: Choice,
    opened: Opened,
    /// The samples that the reader gave last, sample by sample.
    values: Vec<f32>,
    /// Where in `values` the next sample starts.
    position: usize,
    follows_gap: bool,
}

fn unreadable(path: &Path, format: &str, reason: impl std::fmt::Display) -> Error {
    Error::input(
        format!("{} cannot be read as {format}: {reason}", path.display()),
        format!("export the recording again, as {FORMAT_NAMES}"),
    )
}

/// People name a session's folder, or any of BrainVision's three files.
fn main_file(path: &Path) -> PathBuf {
    let is_companion = ["eeg", "vmrk", "dat", "seg"]
        .iter()
        .any(|ending| path.extension().is_some_and(|found| found == *ending));
    let meant = if is_companion {
        path.with_extension("vhdr")
    } else {
        path.join("recording.xdf")
    };
    if meant.is_file() { meant } else { path.into() }
}

fn detect_format(path: &Path) -> Result<&'static Format> {
    let start = Input::open(path)
        .and_then(|mut input| input.array::<SIGNATURE_BYTES>())
        .map_err(|error| Error::cannot_read(path, &error))?
        .unwrap_or_default();
    for format in FORMATS {
        if format
            .signatures
            .iter()
            .any(|signature| start.starts_with(signature))
        {
            return Ok(format);
        }
    }
    let reason = "it does not start as any that thetaloop knows does";
    Err(unreadable(path, "a recording", reason))
}

impl Recording {
    pub fn open(path: &Path, choice: &Choice) -> Result<Self> {
        let path = main_file(path);
        let format = detect_format(&path)?;
        let mut opened =
            (format.open)(&path, choice).map_err(|reason| match reason.downcast::<Error>() {
                Ok(with_its_own_cure) => *with_its_own_cure,
                Err(reason) => unreadable(&path, format.name, reason),
            })?;
        if let Err(reason) = opened.layout.check_limits() {
            return Err(unreadable(&path, format.name, reason));
        }
        if opened.samples == 0 {
            let reason = "it ends before its first sample";
            return Err(unreadable(&path, format.name, reason));
        }
        opened.layout.settle();
        let name = path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into();
        Ok(Self {
            path,
            name,
            choice: choice.clone(),
            opened,
            values: Vec::new(),
            position: 0,
            follows_gap: false,
        })
    }

    pub fn format(&self) -> &'static str {
        self.opened.format
    }

    pub fn samples(&self) -> u64 {
        self.opened.samples
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let of_file = self.opened.warnings.iter().cloned();
        let all = of_file.chain(self.layout().assumptions());
        all.map(|warning| format!("{} {warning}", self.path.display()))
    }

    /// A rig describes a live stream. Its unit and scale also serve a recording that states none,
    /// or one that cannot be right. Gives a note of what was done, if the rig has either.
    pub fn fill_in_scale(&mut self, rig: &Overrides) -> Result<Option<&'static str>> {
        let scale = Overrides {
            labels: None,
            layout: None,
            ..rig.clone()
        };
        if scale == Overrides::default() {
            return Ok(None);
        }
        let has_scale = self
            .layout()
            .brain_channels()
            .any(|channel| channel.has_scale());
        if has_scale && self.starts_plausibly()? {
            return Ok(Some(
                "the recording states its own unit, so the rig's unit or scale is not used",
            ));
        }
        scale.apply(&mut self.opened.layout, &self.path.display().to_string())?;
        Ok(Some("the rig's unit or scale is used for the recording"))
    }

    /// Places its electrodes, as [`Cap::place`] does.
    pub fn place(&mut self, cap: &Cap) -> Result<Option<String>> {
        cap.place(&mut self.opened.layout, &self.path.display().to_string())
    }

    /// Whether its first second can be brain signals, in its own unit.
    fn starts_plausibly(&self) -> Result<bool> {
        let mut copy = Self::open(&self.path, &self.choice)?;
        let mut start = Vec::new();
        for _ in 0..self.layout().rate_hz.ceil() as usize {
            let Some(sample) = copy.next()? else { break };
            start.extend(sample);
        }
        Ok(implausible_amplitude(self.layout(), &start).is_none())
    }

    /// Annotations, markers and the codes in trigger channels, in order. It reads the file through
    /// again, and warns of what it had to assume about those channels.
    pub fn events(&self) -> Result<Vec<Event>> {
        let mut events = self
            .opened
            .reader
            .events()
            .map_err(|reason| unreadable(&self.path, self.format(), reason))?;
        if !self.layout().trigger_channels().is_empty() {
            Self::open(&self.path, &self.choice)?.find_codes(&mut events)?;
        }
        events.retain(|event| event.onset_s.is_finite() && event.duration_s.is_finite());
        events.sort_by(|a, b| a.onset_s.total_cmp(&b.onset_s));
        Ok(events)
    }

    fn find_codes(mut self, events: &mut Vec<Event>) -> Result<()> {
        let layout = self.layout().clone();
        let mut lines = Vec::new();
        for channel in layout.trigger_channels() {
            let label = &layout.channels[channel].label;
            lines.push((channel, TriggerLine::new(label, self.format() == "BDF")));
        }
        while let Some(sample) = self.next()? {
            for (channel, line) in &mut lines {
                line.push(sample[*channel].into(), 1);
            }
        }
        for (channel, line) in lines {
            let codes = line.codes();
            for warning in codes.warnings {
                log::warn!(
                    "{} of {} {warning}",
                    layout.channels[channel].label,
                    self.path.display()
                );
            }
            for (sample, code) in codes.onsets {
                events.push(Event {
                    onset_s: sample as f64 / layout.rate_hz,
                    duration_s: 0.0,
                    label: code.to_string(),
                });
            }
        }
        Ok(())
    }
}

impl Source for Recording {
    fn name(&self) -> &str {
        &self.name
    }

    fn layout(&self) -> &Layout {
        &self.opened.layout
    }

    fn end_s(&self) -> Option<f64> {
        Some((self.samples() - 1) as f64 / self.layout().rate_hz)
    }

    fn next(&mut self) -> Result<Option<&[f32]>> {
        self.follows_gap = false;
        if self.position >= self.values.len() {
            self.values.clear();
            self.position = 0;
            let read = self.opened.reader.read(&mut self.values);
            self.follows_gap =
                read.map_err(|reason| unreadable(&self.path, self.format(), reason))?;
        }
        let start = self.position;
        self.position += self.layout().channels.len();
        Ok(self.values.get(start..self.position))
    }

    fn follows_gap(&self) -> bool {
        self.follows_gap
    }
}

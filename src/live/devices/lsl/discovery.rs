//! Finds streams, and reads what they hold.

use std::fmt;

use thetaloop_formats::channels::Overrides;
use thetaloop_formats::{MARKER_STREAM, SampleFormat, StreamDescription, describe_stream};
use thetaloop_signal::error::{Error, Result};
use thetaloop_signal::montage::MAX_CHANNELS;

use super::library::{self, Answer, Failure, Inlet};
use super::{configure, network_error};
use crate::config::rig::{Selector, StreamRig};

/// Advice for when a stream is not found.
pub const HOW_TO_REACH: &str = "start its LSL program (or `thetaloop simulate`). \
    If that runs on another computer, open ports 16571 to 16604 in the firewall, \
    or list that computer under KnownPeers in lsl_api.cfg";
/// Long enough for a second stream of the same name to answer too.
const SEARCH_ROUND_S: f64 = 0.75;

/// A stream that answered a search.
pub struct Found(Answer);

/// Every stream that answers within `wait_s`.
pub fn list(wait_s: f64) -> Result<Vec<Found>> {
    configure()?;
    let mut all =
        library::resolve(wait_s).map_err(|reason| network_error("search for streams", &reason))?;
    all.sort_by(|a, b| (&a.name, &a.host).cmp(&(&b.name, &b.host)));
    Ok(all.into_iter().map(Found).collect())
}

/// The one stream that `section` of the rig describes. The inner error is for when there is none.
pub fn find(wanted: &Selector, section: &str, timeout_s: f64) -> Result<Result<Found>> {
    let deadline_s = library::clock() + timeout_s;
    loop {
        let mut all = list(SEARCH_ROUND_S)?;
        all.retain(|found| found.0.name != MARKER_STREAM);
        let (mut matching, others): (Vec<Found>, Vec<Found>) =
            all.into_iter().partition(|found| found.matches(wanted));
        if matching.len() > 1 {
            return Err(Error::input(
                format!(
                    "{} LSL streams have {wanted}:{}",
                    matching.len(),
                    bullets(&matching)
                ),
                format!(
                    "choose one with `name`, `source_id` or `host` under {section} in the rig file"
                ),
            ));
        }
        if let Some(found) = matching.pop() {
            return Ok(Ok(found));
        }
        if library::clock() >= deadline_s {
            let seen = if others.is_empty() {
                "none was seen at all".into()
            } else {
                format!("these were seen:{}", bullets(&others))
            };
            return Ok(Err(Error::input(
                format!("no LSL stream has {wanted}; {seen}"),
                format!("mend {section} in the rig file, or {HOW_TO_REACH}"),
            )));
        }
    }
}

fn bullets(streams: &[Found]) -> String {
    streams.iter().map(|found| format!("\n  {found}")).collect()
}

impl Found {
    /// Name, type, channels, rate, format, host, source id and labels.
    pub fn columns(&self) -> [String; 8] {
        let Answer {
            name,
            stream_type,
            source_id,
            host,
            channels,
            rate_hz,
            format,
            ..
        } = &self.0;
        let labels = self.labels().unwrap_or_else(|error| {
            progress!("warning: {}; {}", error.cause, error.cure);
            Vec::new()
        });
        let format = format.map_or("undefined", SampleFormat::name);
        [
            name,
            stream_type,
            &channels.to_string(),
            &rate_hz.to_string(),
            format,
            host,
            source_id,
            &labels.join(","),
        ]
        .map(String::from)
    }

    /// The channels' labels. Empty if the stream names no channel.
    fn labels(&self) -> Result<Vec<String>> {
        let stream = self.describe()?;
        for warning in &stream.warnings {
            progress!("warning: the stream \"{}\" {warning}", stream.name);
        }
        let xml = stream.desc_xml.unwrap_or_default();
        if !xml.to_lowercase().contains("<channel") {
            return Ok(Vec::new());
        }
        let channels = stream.layout.channels.into_iter();
        Ok(channels.map(|channel| channel.label).collect())
    }

    /// A firewall is only to blame for silence, and only between two computers.
    fn unreachable(&self, doing: &str, failure: &Failure) -> Error {
        let is_here = gethostname::gethostname().eq_ignore_ascii_case(&self.0.host);
        let cure = match (failure.is_unanswered, is_here) {
            (true, false) => {
                "check that its program still runs, and that no firewall blocks ports 16571 to \
                 16604"
            }
            (true, true) => "check that its program still runs, and is not frozen",
            (false, _) => {
                "start its program again. If that does not help, update the liblsl that it uses"
            }
        };
        Error::input(
            format!("LSL could not {doing} {self}: {}", failure.reason),
            cure,
        )
    }

    pub fn is_regular(&self) -> bool {
        self.0.rate_hz > 0.0
    }

    pub fn matches(&self, wanted: &Selector) -> bool {
        let Answer {
            name,
            stream_type,
            source_id,
            host,
            ..
        } = &self.0;
        let mut pairs = wanted.criteria().zip([name, stream_type, source_id, host]);
        pairs.all(|((_, wanted), own)| wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(own)))
    }

    fn unusable(&self, why: &str) -> Error {
        Error::input(
            format!("the stream {self} cannot be used: {why}"),
            "name another in the rig file",
        )
    }

    pub(super) fn describe(&self) -> Result<StreamDescription> {
        let Answer {
            name,
            stream_type,
            source_id,
            host,
            channels,
            rate_hz,
            format,
            handle,
        } = &self.0;
        let format = format
            .ok_or_else(|| self.unusable("it has no known format"))?
            .name();
        if !(1..=MAX_CHANNELS).contains(channels) {
            return Err(self.unusable(&format!(
                "the limit is {MAX_CHANNELS} channels, and the least is one"
            )));
        }
        let desc = handle
            .desc_xml()
            .map_err(|failure| self.unreachable("read the description of", &failure))?;
        let head = format!(
            "<channel_count>{channels}</channel_count>\
             <nominal_srate>{rate_hz}</nominal_srate>\
             <channel_format>{format}</channel_format>"
        );
        // A description that cannot be parsed is no reason to do without the samples.
        let described = match describe_stream(&format!("<info>{head}{desc}</info>")) {
            Ok(described) => described,
            Err(reason) => {
                let mut bare = describe_stream(&format!("<info>{head}</info>"))
                    .map_err(|reason| self.unusable(&reason.to_string()))?;
                bare.warnings = vec![format!(
                    "has a description that cannot be read, so it has no labels: {reason}"
                )];
                bare
            }
        };
        Ok(StreamDescription {
            name: name.clone(),
            stream_type: stream_type.clone(),
            source_id: source_id.clone(),
            host: host.clone(),
            ..described
        })
    }

    /// Describes the stream as the signal, with the rig's labels, unit and scale in place of its
    /// own.
    pub fn describe_signal(&self, rig: &StreamRig) -> Result<StreamDescription> {
        let mut stream = self.describe()?;
        if stream.format == SampleFormat::String || stream.layout.rate_hz <= 0.0 {
            return Err(self.unusable("it does not carry numbers at a regular rate"));
        }
        stream
            .layout
            .check_limits()
            .map_err(|reason| self.unusable(&reason))?;
        if rig.channels != Overrides::default() {
            let warning = rig
                .channels
                .apply(&mut stream.layout, &format!("the stream {self}"))?;
            stream.warnings.extend(warning);
            stream.desc_xml = None;
        }
        Ok(stream)
    }

    pub(super) fn connect(&self, format: SampleFormat) -> Result<Inlet> {
        Inlet::open(&self.0.handle, format)
            .map_err(|failure| self.unreachable("connect to", &failure))
    }
}

impl fmt::Display for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Answer {
            name,
            stream_type,
            source_id,
            host,
            channels,
            rate_hz,
            ..
        } = &self.0;
        write!(
            f,
            "\"{name}\" (type {stream_type}, {channels} channels at {rate_hz} Hz, host \
             \"{host}\", source_id \"{source_id}\")"
        )
    }
}

//! The signal while a cap is put on: each channel's trace, spectrum and quality, with no protocol.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::mpsc::{self, Receiver};

use serde::Deserialize;
use serde_json::{Value, json};
use thetaloop_formats::StreamDescription;
use thetaloop_signal::dsp::{Band, Biquad, BiquadBank, Spectrum, median};
use thetaloop_signal::error::Result;
use thetaloop_signal::montage::{Channel, ChannelKind, Layout, ScalpPosition};
use thetaloop_signal::quality::{ChannelQuality, Health, QualityMeter};
use tokio::sync::watch;

use super::{DRAW_INTERVAL_S, server};

const PAGE: &str = concat!(
    include_str!("page/monitor.html"),
    "<style>\n",
    include_str!("page/console.css"),
    include_str!("page/monitor.css"),
    "</style>\n<script>\n",
    include_str!("page/charts.js"),
    include_str!("page/page.js"),
    include_str!("page/monitor.js"),
    "</script>\n</html>\n"
);
const KEPT_S: f64 = 5.0;
/// Samples are averaged down to about this rate, which is fast enough to show mains hum.
const MIN_RATE_HZ: f64 = 250.0;
const HIGH_PASS_HZ: f64 = 1.0;
/// Short, so that the map answers to the syringe.
const QUALITY_S: f64 = 2.0;
const TRACES_PER_PAGE: usize = 32;
const SPECTRUM_SEGMENT_S: f64 = 2.0;
const SPECTRUM_TOP_HZ: f64 = 70.0;
const SPECTRUM_INTERVAL_S: f64 = 1.0;
/// With fewer channels, their median holds too much of each one.
const MIN_FOR_MEDIAN: usize = 8;
/// The stream counts as silent after this long.
const SILENCE_S: f64 = 1.0;
/// Limits for EEG, in µV RMS. A run judges a channel against the others, but on a dry cap those
/// are poor too.
const FLAT_UV: f32 = 0.2;
const LARGE_UV: f32 = 100.0;
const HUM_UV: f32 = 25.0;

/// What the page can ask for. Every browser sees the same.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
enum Choice {
    Select { channel: usize },
    Reference { to_median: bool },
}

/// The last seconds of a stream, and what is known of its channels.
pub struct Monitor {
    name: String,
    source: Layout,
    /// How many samples are averaged into a row.
    block: usize,
    rate_hz: f64,
    sums: Vec<f64>,
    summed: usize,
    /// The first row. It is taken off the rest, so that an offset does not set the filter ringing.
    offsets: Option<Vec<f64>>,
    high_pass: BiquadBank,
    /// Filtered, in µV, fT or fT/cm, and with the reference that they were recorded with.
    rows: VecDeque<Vec<f32>>,
    /// For each row, the median of its EEG.
    medians: VecDeque<f32>,
    as_recorded: QualityMeter,
    against_median: QualityMeter,
    uses_median: bool,
    selected: usize,
}

impl Monitor {
    pub fn new(stream: &StreamDescription) -> Self {
        let source = stream.layout.clone();
        let block = ((source.rate_hz / MIN_RATE_HZ) as usize).max(1);
        let mut rows = source.clone();
        rows.rate_hz /= block as f64;
        for channel in &mut rows.channels {
            channel.scale = 1.0;
        }
        let width = rows.channels.len();
        let is_brain = |channel: &Channel| channel.kind != ChannelKind::Other;
        Self {
            name: stream.name.clone(),
            block,
            rate_hz: rows.rate_hz,
            sums: vec![0.0; width],
            summed: 0,
            offsets: None,
            high_pass: BiquadBank::new(&[Biquad::high_pass(HIGH_PASS_HZ, rows.rate_hz)], width),
            rows: VecDeque::new(),
            medians: VecDeque::new(),
            as_recorded: QualityMeter::new(&rows, QUALITY_S),
            against_median: QualityMeter::new(&rows, QUALITY_S),
            uses_median: eeg_count(&source) >= MIN_FOR_MEDIAN,
            selected: source.channels.iter().position(is_brain).unwrap_or(0),
            source,
        }
    }

    /// Forgets the filter's past, for a stream that has started again.
    pub fn restart(&mut self) {
        self.offsets = None;
        self.high_pass.reset();
    }

    /// `values` holds whole samples, as the source sends them.
    pub fn push(&mut self, values: &[f32]) {
        for sample in values.chunks_exact(self.sums.len()) {
            for (sum, &value) in self.sums.iter_mut().zip(sample) {
                *sum += f64::from(value);
            }
            self.summed += 1;
            if self.summed == self.block {
                self.add_row();
                self.sums.fill(0.0);
                self.summed = 0;
            }
        }
    }

    fn add_row(&mut self) {
        let channels = &self.source.channels;
        let mut row: Vec<f64> = Vec::new();
        for (sum, channel) in self.sums.iter().zip(channels) {
            row.push(sum * channel.scale / self.block as f64);
        }
        let offsets = self.offsets.get_or_insert_with(|| row.clone());
        for (value, offset) in row.iter_mut().zip(offsets) {
            if !offset.is_finite() {
                *offset = *value;
            }
            // What is not a number would stay in the filter for good. It shows as flat.
            *value = if value.is_finite() {
                *value - *offset
            } else {
                0.0
            };
        }
        self.high_pass.run(&mut row);
        let row: Vec<f32> = row.into_iter().map(|value| value as f32).collect();

        let is_eeg = |index: &usize| channels[*index].kind == ChannelKind::Eeg;
        let mut eeg: Vec<f32> = (0..row.len())
            .filter(is_eeg)
            .map(|index| row[index])
            .collect();
        let common = if eeg.is_empty() {
            0.0
        } else {
            median(&mut eeg)
        };
        let mut referenced = row.clone();
        for index in (0..row.len()).filter(is_eeg) {
            referenced[index] -= common;
        }
        self.as_recorded.push(&row);
        self.against_median.push(&referenced);

        self.rows.push_back(row);
        self.medians.push_back(common);
        if self.rows.len() as f64 > KEPT_S * self.rate_hz {
            self.rows.pop_front();
            self.medians.pop_front();
        }
    }

    fn choose(&mut self, choice: Choice) {
        match choice {
            Choice::Select { channel } => self.selected = channel.min(self.sums.len() - 1),
            Choice::Reference { to_median } => self.uses_median = to_median,
        }
    }

    fn qualities(&self) -> Vec<ChannelQuality> {
        let recorded = self.as_recorded.channels();
        let mut shown = if self.uses_median {
            self.against_median.channels()
        } else {
            recorded.clone()
        };
        for (quality, recorded) in shown.iter_mut().zip(recorded) {
            if self.source.channels[quality.index].kind != ChannelKind::Eeg {
                continue;
            }
            // Against the median, a dead channel has the median's signal, and the median channel
            // has little. So flatness is judged as recorded.
            quality.health = if recorded.sd < FLAT_UV {
                Health::Flat
            } else if quality.sd > LARGE_UV || quality.health == Health::Large {
                Health::Large
            } else if quality.hum > HUM_UV {
                Health::Hum
            } else {
                Health::Good
            };
        }
        shown
    }

    fn trace(&self, channel: usize) -> Vec<f32> {
        let is_referenced =
            self.uses_median && self.source.channels[channel].kind == ChannelKind::Eeg;
        let mut values = Vec::new();
        for (row, common) in self.rows.iter().zip(&self.medians) {
            values.push(row[channel] - if is_referenced { *common } else { 0.0 });
        }
        values
    }

    /// Hertz and decibels. `None` for a channel that is flat, or too new.
    fn spectrum(&self, channel: usize) -> Option<Vec<[f64; 2]>> {
        let segment = ((SPECTRUM_SEGMENT_S * self.rate_hz) as usize).max(8);
        let spectrum = Spectrum::welch(&[vec![self.trace(channel)]], segment, self.rate_hz)?;
        let points = spectrum.density_db(Band {
            low_hz: HIGH_PASS_HZ,
            high_hz: SPECTRUM_TOP_HZ.min(0.45 * self.rate_hz),
        });
        let is_finite = points.iter().all(|[_, level_db]| level_db.is_finite());
        (is_finite && !points.is_empty()).then_some(points)
    }

    /// The selected channel's spectrum, and the median spectrum of the channels of its kind.
    fn spectra(&self) -> Value {
        let channels = &self.source.channels;
        let kind = channels[self.selected].kind;
        let mut others = Vec::new();
        for (index, channel) in channels.iter().enumerate() {
            if channel.kind == kind && kind != ChannelKind::Other {
                others.extend(self.spectrum(index));
            }
        }
        let mut typical = others.first().cloned().unwrap_or_default();
        for (bin, [_, level_db]) in typical.iter_mut().enumerate() {
            let mut levels: Vec<f32> = others.iter().map(|points| points[bin][1] as f32).collect();
            *level_db = median(&mut levels).into();
        }
        json!({ "selected": self.spectrum(self.selected), "median": typical })
    }

    fn channels(&self) -> Vec<Value> {
        let mut qualities = self.qualities().into_iter().peekable();
        let mut all = Vec::new();
        for (index, channel) in self.source.channels.iter().enumerate() {
            let is_eeg = channel.kind == ChannelKind::Eeg;
            all.push(json!({
                "label": channel.label,
                "alias": channel.alias,
                "kind": channel.kind.name(),
                "unit": channel.scaled_unit().filter(|_| channel.kind != ChannelKind::Other),
                "position": ScalpPosition::of(channel).filter(|_| is_eeg),
                "quality": qualities.next_if(|quality| quality.index == index),
            }));
        }
        all
    }

    fn to_json(&self, spectra: &Value, trouble: Option<&str>) -> String {
        let first = self.selected / TRACES_PER_PAGE * TRACES_PER_PAGE;
        let mut traces = Vec::new();
        for channel in (first..self.sums.len()).take(TRACES_PER_PAGE) {
            let tenths = |value: f32| (f64::from(value) * 10.0).round() / 10.0;
            traces.push(
                self.trace(channel)
                    .into_iter()
                    .map(tenths)
                    .collect::<Vec<_>>(),
            );
        }
        json!({
            "name": self.name,
            "source_rate_hz": self.source.rate_hz,
            "rate_hz": self.rate_hz,
            "kept_s": KEPT_S,
            "trouble": trouble,
            "channels": self.channels(),
            "selected": self.selected,
            "uses_median": self.uses_median,
            "has_median": eeg_count(&self.source) > 2,
            "per_page": TRACES_PER_PAGE,
            "first": first,
            "traces": traces,
            "spectra": spectra,
        })
        .to_string()
    }

    /// The poor channels, each with what is wrong with it. `None` until there is a verdict.
    pub fn poor_channels(&self) -> Option<Vec<String>> {
        let qualities = self.qualities();
        let mut poor = Vec::new();
        for quality in &qualities {
            if quality.health != Health::Good {
                poor.push(format!("{} ({})", quality.label, quality.health.name()));
            }
        }
        (!qualities.is_empty()).then_some(poor)
    }
}

fn eeg_count(layout: &Layout) -> usize {
    let is_eeg = |channel: &&Channel| channel.kind == ChannelKind::Eeg;
    layout.channels.iter().filter(is_eeg).count()
}

/// Serves a [`Monitor`] to browsers.
pub struct MonitorPage {
    /// With its token.
    pub address: String,
    page: watch::Sender<String>,
    choices: Receiver<Choice>,
    redraw_s: f64,
    spectra: Value,
    respectrum_s: f64,
}

impl MonitorPage {
    pub fn open(listen_on: SocketAddr) -> Result<Self> {
        let (choice_sender, choices) = mpsc::channel();
        let page = watch::Sender::new(String::new());
        Ok(Self {
            address: server::serve(listen_on, PAGE, page.clone(), choice_sender)?,
            page,
            choices,
            redraw_s: 0.0,
            spectra: Value::Null,
            respectrum_s: 0.0,
        })
    }

    /// Takes the browsers' choices, and sends them the state if it is due.
    pub fn update(&mut self, monitor: &mut Monitor, last_sample_s: f64, now_s: f64) {
        for choice in self.choices.try_iter() {
            monitor.choose(choice);
            self.redraw_s = 0.0;
            self.respectrum_s = 0.0;
        }
        if now_s < self.redraw_s || self.page.receiver_count() == 0 {
            return;
        }
        self.redraw_s = now_s + DRAW_INTERVAL_S;
        if now_s >= self.respectrum_s {
            self.respectrum_s = now_s + SPECTRUM_INTERVAL_S;
            self.spectra = monitor.spectra();
        }
        let trouble = (now_s - last_sample_s > SILENCE_S)
            .then_some("The stream sends no samples. Check the amplifier and its program.");
        self.page
            .send_replace(monitor.to_json(&self.spectra, trouble));
    }
}

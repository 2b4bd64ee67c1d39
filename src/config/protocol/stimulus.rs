//! Reads a step's `show` and `play`.

use thetaloop_engine::plan::{
    ANSWER, AssetId, AssetKind, Element, Figure, Hue, Modulation, Pickable, Sound, Waveform,
};
use thetaloop_signal::error::{Result, suggest};

use super::assets::Assets;
use super::response::{Display, SLIDER_DEG, WHEEL_DEG};
use super::signals::Signals;
use crate::config::tree::{Fields, Node, Value};

const DEFAULT_LEVEL_DBFS: f64 = -18.0;
const CLICK_S: f64 = 0.01;
/// One day.
pub const MAX_DURATION_S: f64 = 86_400.0;

/// An element has just one of these keys.
const FIGURE_KEYS: [&str; 4] = ["picture", "film", "text", "shape"];
const ELEMENT_KEYS: [&str; 10] = [
    "x_deg",
    "y_deg",
    "size_deg",
    "luminance",
    "flicker",
    "grey",
    "duration_s",
    "hue_deg",
    "means",
    "pages",
];
const SOUND_KEYS: [&str; 9] = [
    "sound",
    "pitch_hz",
    "level_dbfs",
    "level_db_spl",
    "duration_s",
    "lag_ms",
    "personal_lag",
    "modulate",
    "pan",
];

/// Reads stimuli, and notes the assets and signals that they use.
pub(super) struct StimulusReader<'a> {
    pub assets: &'a mut Assets,
    pub signals: &'a mut Signals,
    /// How loud a tone at 0 dBFS is on the rig, if that is known.
    pub full_scale_db_spl: Option<f64>,
}

impl StimulusReader<'_> {
    fn read_modulation(&mut self, node: &Node) -> Result<Modulation> {
        let keys = ["frequency_hz", "depth", "offset_deg", "peak_of", "phase_of"];
        let fields = node.fields(&keys)?;
        // An empty name switches it off, so that a param or a column can choose.
        let mut signal_of = |key: &str| {
            let name = fields.non_blank(key);
            name.map(|name| self.signals.follow(name)).transpose()
        };
        let peak_of = signal_of("peak_of")?;
        if peak_of.is_some() && fields.get("frequency_hz").is_none() {
            return Err(node.error(
                "`peak_of` needs a frequency for a person who has no peak",
                "add it, as in `frequency_hz = 4`",
            ));
        }
        Ok(Modulation {
            frequency_hz: fields.need("frequency_hz", "4")?.number(0.01..=1000.0)?,
            depth: fields.number_or("depth", 1.0, 0.0..=1.0)?,
            offset_deg: fields.number_or("offset_deg", 0.0, -360.0..=360.0)?,
            peak_of,
            phase_of: signal_of("phase_of")?,
        })
    }

    /// Reads a step's `show`. `step_s` is the longest that the step can last.
    pub fn read_show(&mut self, step: Fields<'_>, step_s: f64) -> Result<Display> {
        let mut elements = Vec::new();
        let mut pickables = Vec::new();
        for node in step.items_of("show") {
            if !node.is_table() {
                elements.extend(read_element_word(node)?);
                continue;
            }
            let fields = node.fields(&[&FIGURE_KEYS[..], &ELEMENT_KEYS].concat())?;
            if let Some(meaning) = fields.optional("means", Node::text)? {
                let element = elements.len();
                pickables.push(Pickable { element, meaning });
            }
            elements.push(self.read_element(fields, step_s)?);
        }
        Ok(Display {
            elements,
            pickables,
        })
    }

    fn read_element(&mut self, fields: Fields<'_>, step_s: f64) -> Result<Element> {
        let duration_s =
            fields.optional("duration_s", |node| node.number(0.001..=MAX_DURATION_S))?;
        let (figure, size_deg) = read_figure(fields, duration_s.unwrap_or(step_s), self.assets)?;
        if !matches!(figure, Figure::Image(_) | Figure::Square) {
            fields.refuse(
                &["flicker"],
                "applies only to a picture, a film or a square",
                "take it out",
            )?;
        }
        Ok(Element {
            figure,
            x_deg: fields.number_or("x_deg", 0.0, -80.0..=80.0)?,
            y_deg: fields.number_or("y_deg", 0.0, -80.0..=80.0)?,
            size_deg,
            luminance: fields.number_or("luminance", 1.0, 0.0..=1.0)?,
            flicker: fields
                .optional("flicker", |node| self.read_modulation(node))?
                .filter(|flicker| flicker.depth > 0.0),
            duration_s,
            hue: fields.non_blank("hue_deg").map(read_hue).transpose()?,
        })
    }

    pub fn read_sound(&mut self, node: &Node, step_duration_s: Option<f64>) -> Result<Sound> {
        // `play = "tone"` is short for `play = { sound = "tone" }`.
        let mut table = node.clone();
        if !node.is_table() {
            let sound = Node {
                key: "sound".into(),
                ..node.clone()
            };
            table.value = Value::Table(vec![sound]);
        }
        let fields = table.fields(&SOUND_KEYS)?;
        let own_s = fields.optional("duration_s", |node| node.number(0.001..=MAX_DURATION_S))?;
        let clip_s = own_s.or(step_duration_s).unwrap_or(f64::INFINITY);
        let pan = fields.optional("pan", read_pan)?.unwrap_or(0.0);
        let waveform = read_waveform(fields, |file| {
            self.assets
                .add(file, AssetKind::Sound, pan != 0.0, 0.0, clip_s)
        })?;
        let duration_s = match waveform {
            Waveform::Clip(_) => clip_s,
            Waveform::Click => CLICK_S,
            _ => own_s.or(step_duration_s).ok_or_else(|| {
                node.error(
                    "neither this sound nor its step has a duration",
                    "give one of them a `duration_s`",
                )
            })?,
        };
        Ok(Sound {
            waveform,
            level_dbfs: read_level_dbfs(fields, waveform, self.full_scale_db_spl)?,
            duration_s,
            lag_s: fields.number_or("lag_ms", 0.0, -200.0..=10_000.0)? / 1000.0,
            lag_is_personal: fields.flag_or("personal_lag", false)?,
            modulation: fields.optional("modulate", |node| self.read_modulation(node))?,
            pan,
        })
    }
}

fn read_hue(node: &Node) -> Result<Hue> {
    if node.cell() == ANSWER {
        return Ok(Hue::Answer);
    }
    match node.number(-360.0..=360.0) {
        Ok(hue_deg) => Ok(Hue::Deg(hue_deg)),
        Err(_) => Err(node.expected(&format!("a number from -360 to 360, or \"{ANSWER}\""))),
    }
}

fn read_pan(node: &Node) -> Result<f64> {
    node.number(-1.0..=1.0)
        .or_else(|_| node.word(&[("left", -1.0), ("both", 0.0), ("right", 1.0)]))
        .map_err(|_| node.expected("\"left\", \"right\" or \"both\", or a number from -1 to 1"))
}

/// An element that is written as one word: "fixation", or "blank" for none.
fn read_element_word(node: &Node) -> Result<Option<Element>> {
    match node.word(&[("fixation", true), ("blank", false)]) {
        Ok(true) => Ok(Some(Element::FIXATION)),
        Ok(false) => Ok(None),
        Err(error) => {
            let cure = format!(
                "{}; or a table, such as {{ text = \"Ready\" }} or {{ picture = \"dog.png\" }}",
                error.cure
            );
            Err(error.with_cure(cure))
        }
    }
}

/// An element's figure, and its size in degrees.
fn read_figure(fields: Fields<'_>, shown_s: f64, assets: &mut Assets) -> Result<(Figure, f64)> {
    let size_or = |default: f64| fields.number_or("size_deg", default, 0.05..=120.0);
    let mut read_image = |file: &Node, kind: AssetKind| {
        let grey = fields.flag_or("grey", false)?;
        let size_deg = size_or(5.0)?;
        let asset = assets.add(file, kind, grey, size_deg, shown_s)?;
        Ok((Figure::Image(asset), size_deg))
    };
    match FIGURE_KEYS.map(|key| fields.get(key)) {
        [Some(picture), None, None, None] => read_image(picture, AssetKind::Picture),
        [None, Some(film), None, None] => read_image(film, AssetKind::Film),
        [None, None, Some(text), None] => Ok((Figure::Text(text.text()?), size_or(1.0)?)),
        [None, None, None, Some(shape)] => {
            let shapes = [
                ("square", &Figure::Square),
                ("fixation", &Figure::Fixation),
                ("frame", &Figure::Frame),
                ("slider", &Figure::Slider),
                ("wheel", &Figure::Wheel { turn_deg: 0 }),
            ];
            let figure = shape.word(&shapes)?;
            let default_deg = match figure {
                Figure::Fixation => Element::FIXATION.size_deg,
                Figure::Frame => 5.0,
                Figure::Slider => SLIDER_DEG,
                Figure::Wheel { .. } => WHEEL_DEG,
                _ => 1.0,
            };
            Ok((figure.clone(), size_or(default_deg)?))
        }
        _ => Err(fields.table.error(
            "this must have just one of `picture`, `film`, `text` and `shape`",
            "to show several things, list them: show = [{ picture = ... }, { text = ... }]",
        )),
    }
}

fn read_level_dbfs(
    fields: Fields<'_>,
    waveform: Waveform,
    full_scale_db_spl: Option<f64>,
) -> Result<f64> {
    /// Uniform noise has two thirds of the power of a tone with the same peak.
    const NOISE_BELOW_TONE_DB: f64 = 1.76;
    let Some(level) = fields.get("level_db_spl") else {
        return fields.number_or("level_dbfs", DEFAULT_LEVEL_DBFS, -120.0..=0.0);
    };
    fields.refuse(
        &["level_dbfs"],
        "cannot go with `level_db_spl`",
        "keep one of them",
    )?;
    let full_scale_db_spl = full_scale_db_spl.ok_or_else(|| {
        level.error(
            "a level in dB SPL needs a rig with a sound meter's reading, `tone_db_spl`",
            "take one with `thetaloop rig tone --rig FILE`, and give that file as --rig",
        )
    })?;
    let correction_db = if waveform == Waveform::Noise {
        NOISE_BELOW_TONE_DB
    } else {
        0.0
    };
    Ok(level.number(-20.0..=120.0)? - full_scale_db_spl + correction_db)
}

fn read_waveform(
    fields: Fields<'_>,
    add_clip: impl FnOnce(&Node) -> Result<AssetId>,
) -> Result<Waveform> {
    let name = fields.need("sound", "\"tone\"")?;
    let waveform = match name.text()?.as_str() {
        "tone" => {
            return Ok(Waveform::Tone {
                pitch_hz: fields.number_or("pitch_hz", 440.0, 20.0..=20_000.0)?,
            });
        }
        "noise" => Waveform::Noise,
        "click" => {
            fields.refuse(
                &["duration_s", "modulate"],
                "does not apply to a click",
                "take it out, or play a tone",
            )?;
            Waveform::Click
        }
        file if file.contains(['.', ':']) => Waveform::Clip(add_clip(name)?),
        other => {
            return Err(name.error(
                format!("there is no sound \"{other}\""),
                suggest(other, ["click", "tone", "noise"]) + "; or a file",
            ));
        }
    };
    fields.refuse(
        &["pitch_hz"],
        "applies only to a tone",
        "take it out, or play a tone",
    )?;
    Ok(waveform)
}

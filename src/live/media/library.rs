//! A plan's stimuli: all opened once before the run, and each loaded when it is nearly due.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use image::RgbaImage;
use rayon::prelude::*;
use sha2::{Digest, Sha256};
use thetaloop_engine::plan::{Asset, AssetId, AssetKind, Plan};
use thetaloop_formats::text::hex;
use thetaloop_signal::error::{Error, Result, first_few};

use super::film::{self, FilmFrames};
use super::frames::{Frames, frame_bytes, make_grey};
use super::generated::{self, BuiltIn};
use super::sound::{self, Downmix};
use super::{Geometry, picture, scaling};

/// Every GPU takes a texture of this size.
const MAX_SIDE_PX: f32 = 2048.0;
const MAX_ASSET_BYTES: usize = 2_000_000_000;

/// A loaded asset, ready to show or play.
pub enum Content {
    Frames(Frames),
    /// Each sample has a value for the left ear, and one for the right.
    Sound {
        samples: Vec<[f32; 2]>,
        peak: f32,
    },
}

/// What the devices can use. Nothing is kept larger than it will be shown.
#[derive(Clone, Copy)]
pub struct Quality {
    pub geometry: Geometry,
    pub audio_hz: f64,
    pub is_stereo: bool,
}

/// What opening an asset showed.
#[derive(Clone, Copy)]
enum AssetInfo {
    /// Its width and height in pixels.
    Picture([u32; 2]),
    Film(FilmFrames),
    Sound {
        seconds: f64,
        downmix: Downmix,
        has_wrong_length: bool,
    },
}

/// A plan's assets, each checked and ready to be loaded.
#[derive(Clone)]
pub struct Library {
    plan: Arc<Plan>,
    /// In the order of the plan's assets.
    infos: Vec<AssetInfo>,
    /// SHA-256, by name, of each file.
    pub hashes: BTreeMap<String, String>,
}

impl Library {
    /// Reads every file through, on all cores.
    pub fn open(plan: Arc<Plan>) -> Result<Self> {
        // All results are kept, so that the first error in the plan is the one that is reported.
        let inspections: Vec<_> = plan.assets.par_iter().map(inspect).collect();
        let mut infos = Vec::new();
        let mut hashes = BTreeMap::new();
        for (asset, inspection) in plan.assets.iter().zip(inspections) {
            let (info, hash) = inspection.map_err(|error| asset.blame(error))?;
            infos.push(info);
            if let Some(hash) = hash {
                hashes.insert(asset.name.clone(), hash);
            }
        }
        Ok(Self {
            plan,
            infos,
            hashes,
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The films and sounds that end before their step does.
    pub fn too_short(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for (asset, info) in self.plan.assets.iter().zip(&self.infos) {
            let seconds = match *info {
                AssetInfo::Film(film) if asset.kind == AssetKind::Film => {
                    film.frames as f64 / film.rate_hz
                }
                AssetInfo::Sound { seconds, .. } => seconds,
                _ => continue,
            };
            if asset.longest_s.is_finite() && seconds < asset.longest_s - 0.1 {
                names.push(asset.name.as_str());
            }
        }
        names
    }

    /// What was done to sound files to play them.
    pub fn sound_notes(&self) -> Vec<String> {
        const MAX_FILES_NAMED: usize = 5;
        let mut files_by_note: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for (asset, info) in self.plan.assets.iter().zip(&self.infos) {
            let AssetInfo::Sound {
                downmix,
                has_wrong_length,
                ..
            } = *info
            else {
                continue;
            };
            let mut add = |note: String| files_by_note.entry(note).or_default().push(&asset.name);
            match downmix {
                Downmix::None => {}
                Downmix::Mean => {
                    add("the channels are mixed to one, since the sound is panned or has more than two".into());
                }
                Downmix::OneChannel(index) => add(format!(
                    "the channels are in antiphase and would cancel if mixed to one, so channel {} \
                     is played alone",
                    index + 1
                )),
            }
            if has_wrong_length {
                let note = "the header states a wrong length, so the file may be cut short; all \
                            that it holds is used";
                add(note.into());
            }
        }
        let mut notes = Vec::new();
        for (note, files) in files_by_note {
            notes.push(format!("in {}, {note}", first_few(&files, MAX_FILES_NAMED)));
        }
        notes
    }

    /// As much of a picture or a film as is needed. `None` for a sound.
    pub fn needed(&self, id: AssetId, geometry: Geometry) -> Option<FilmFrames> {
        let asset = &self.plan.assets[id];
        let film = match self.infos[id.index()] {
            AssetInfo::Picture(size_px) => FilmFrames {
                size_px,
                rate_hz: 0.0,
                frames: 1,
                has_alpha: true,
            },
            AssetInfo::Film(film) if asset.kind == AssetKind::Picture => {
                FilmFrames { frames: 1, ..film }
            }
            AssetInfo::Film(film) => {
                let frames_shown = ((asset.longest_s * film.rate_hz).ceil() as usize).max(1);
                FilmFrames {
                    frames: film.frames.min(frames_shown),
                    ..film
                }
            }
            AssetInfo::Sound { .. } => return None,
        };
        let even_px = 2.0 * (geometry.length_px(asset.largest_deg) / 2.0).round();
        let shown_px = even_px.min(MAX_SIDE_PX);
        let [width, height] = film.size_px;
        let scale = (shown_px / width.max(height) as f32).min(1.0);
        let size_px = film
            .size_px
            .map(|side| ((side as f32 * scale).round() as u32).max(1));
        Some(FilmFrames { size_px, ..film })
    }

    fn info(&self, id: AssetId) -> AssetInfo {
        self.infos[id.index()]
    }

    /// The memory that an asset takes once it is loaded.
    pub fn bytes(&self, id: AssetId, quality: Quality) -> usize {
        if let AssetInfo::Sound { seconds, .. } = self.info(id) {
            return size_of::<[f32; 2]>() * (seconds * quality.audio_hz) as usize;
        }
        // One more frame is on the GPU.
        let needed = self.needed(id, quality.geometry);
        needed.map_or(0, |film| (film.frames + 1) * frame_bytes(film.size_px))
    }

    pub fn check_sizes(&self, quality: Quality) -> Result<()> {
        for id in self.plan.asset_ids() {
            let bytes = self.bytes(id, quality);
            if bytes > MAX_ASSET_BYTES {
                let asset = &self.plan.assets[id];
                let gigabytes = bytes as f64 / 1e9;
                let cause = format!(
                    "{} would take {gigabytes:.1} GB of memory, and the limit for one stimulus is \
                     2 GB",
                    asset.name
                );
                let cure = "show it smaller, or cut it into shorter films";
                return Err(asset.blame(Error::input(cause, cure)));
            }
        }
        Ok(())
    }

    pub fn load(&self, id: AssetId, quality: Quality) -> Result<Content> {
        let asset = &self.plan.assets[id];
        match self.needed(id, quality.geometry) {
            Some(needed) => load_frames(asset, self.info(id), needed).map(Content::Frames),
            None => load_sound(asset, quality),
        }
    }
}

/// `None` for an asset that has a file.
fn find_built_in(asset: &Asset) -> Result<Option<BuiltIn>> {
    match asset.path {
        Some(_) => Ok(None),
        None => BuiltIn::find(asset).map(Some),
    }
}

fn read_clip(asset: &Asset, path: &Path, is_stereo: bool) -> Result<sound::Clip> {
    if is_stereo && !asset.mono {
        sound::read_stereo(path, asset.longest_s)
    } else {
        sound::read(path, asset.longest_s)
    }
}

fn load_sound(asset: &Asset, quality: Quality) -> Result<Content> {
    let rate_hz = quality.audio_hz;
    let path = asset.path.as_deref().unwrap_or(Path::new(""));
    let mut samples = match find_built_in(asset)? {
        Some(BuiltIn::Tune { instrument, number }) => {
            let tune = generated::tune(instrument, number, rate_hz);
            tune.into_iter().map(|sample| [sample; 2]).collect()
        }
        _ => read_clip(asset, path, quality.is_stereo)?.into_frames(path, rate_hz)?,
    };
    sound::normalise(&mut samples);
    let peak = samples
        .as_flattened()
        .iter()
        .fold(0.0, |peak, sample| sample.abs().max(peak));
    Ok(Content::Sound { samples, peak })
}

fn load_frames(asset: &Asset, info: AssetInfo, needed: FilmFrames) -> Result<Frames> {
    let path = asset.path.as_deref().unwrap_or(Path::new(""));
    let fit = |image: RgbaImage| scaling::resize(image, needed.size_px).into_raw();
    let mut rgba = match (find_built_in(asset)?, info) {
        (Some(BuiltIn::Picture { character }), _) => fit(generated::picture(character)),
        (Some(BuiltIn::Film { character, look }), _) => {
            let frames = generated::film_frames(character, look).take(needed.frames);
            frames.map(fit).collect::<Vec<_>>().concat()
        }
        (_, AssetInfo::Picture(_)) => fit(picture::read(path)?),
        _ => film::decode(path, needed)?,
    };
    if needed.has_alpha {
        for frame in rgba.chunks_exact_mut(frame_bytes(needed.size_px)) {
            scaling::replace_hidden_colour(frame, needed.size_px);
        }
    }
    if asset.grey {
        make_grey(&mut rgba);
    }
    Ok(Frames {
        size_px: needed.size_px,
        rate_hz: needed.rate_hz,
        rgba,
        thumbnail: None,
    })
}

/// What an asset is, and the SHA-256 of its file if it has one.
fn inspect(asset: &Asset) -> Result<(AssetInfo, Option<String>)> {
    let Some(path) = &asset.path else {
        let info = match BuiltIn::find(asset)? {
            BuiltIn::Picture { .. } => AssetInfo::Picture(generated::PICTURE_PX),
            BuiltIn::Film { .. } => AssetInfo::Film(FilmFrames {
                size_px: generated::FILM_PX,
                rate_hz: generated::FILM_HZ,
                frames: (generated::FILM_S * generated::FILM_HZ) as usize,
                has_alpha: false,
            }),
            BuiltIn::Tune { .. } => AssetInfo::Sound {
                seconds: generated::TUNE_S,
                downmix: Downmix::None,
                has_wrong_length: false,
            },
        };
        return Ok((info, None));
    };
    let hash = hash_of(path).map_err(|error| {
        Error::cannot_read(path, &error).with_cure(
            "check its spelling; a relative path starts from the protocol's folder, or the table's",
        )
    })?;

    let info = match asset.kind {
        AssetKind::Sound => {
            let sound::Clip {
                samples,
                rate_hz,
                downmix,
                has_wrong_length,
                ..
            } = read_clip(asset, path, true)?;
            AssetInfo::Sound {
                seconds: samples.len() as f64 / f64::from(rate_hz),
                downmix,
                has_wrong_length,
            }
        }
        _ if picture::is_picture(path) => {
            AssetInfo::Picture(picture::read(path)?.dimensions().into())
        }
        _ => AssetInfo::Film(film::probe(path)?),
    };
    Ok((info, Some(hash)))
}

fn hash_of(path: &Path) -> std::io::Result<String> {
    // A device or a pipe would never end.
    if !std::fs::metadata(path)?.is_file() {
        return Err(std::io::Error::other("it is not a file"));
    }
    let mut file = std::fs::File::open(path)?;
    let mut hash = Sha256::new();
    let mut buffer = vec![0; 1 << 16];
    while let count @ 1.. = file.read(&mut buffer)? {
        hash.update(&buffer[..count]);
    }
    Ok(hex(&hash.finalize()))
}

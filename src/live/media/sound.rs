//! Reads WAV, FLAC, MP3 and OGG, and brings sounds to the device's rate and to one level.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler};
use symphonia::core::formats::{FormatReader, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream, ReadOnlySource};
use thetaloop_signal::error::{Error, Result};

use super::wav;

const RATE_LIMITS_HZ: std::ops::RangeInclusive<u32> = 1000..=768_000;
/// An hour at 48 kHz.
const MAX_SAMPLES: usize = 172_800_000;

/// Unrelated channels leave 1/N of their power in their mean. With under this share of that, they
/// cancel.
const MIN_MIX_SHARE: f64 = 0.5;

/// What was done to a file's channels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Downmix {
    /// They are kept.
    None,
    /// Their mean is taken.
    Mean,
    /// They would cancel in a mean, so the strongest is taken alone. It has this index.
    OneChannel(usize),
}

/// A sound file, decoded at its own rate.
pub struct Clip {
    /// Its only channel, or its left.
    pub samples: Vec<f32>,
    pub right: Option<Vec<f32>>,
    pub rate_hz: u32,
    pub downmix: Downmix,
    /// Whether a WAV has more or fewer samples than its header states.
    pub has_wrong_length: bool,
}

type DecodeResult<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn unreadable(path: &Path, error: Box<dyn std::error::Error>) -> Error {
    Error::input(
        format!("{} cannot be read as a sound: {error}", path.display()),
        "save it as WAV, FLAC, MP3 or Ogg Vorbis",
    )
}

/// Reads at most `longest_s` of a sound, as one channel.
pub fn read(path: &Path, longest_s: f64) -> Result<Clip> {
    decode_audibly(path, longest_s).map_err(|error| unreadable(path, error))
}

/// As [`read`], but a file of two channels keeps both.
pub fn read_stereo(path: &Path, longest_s: f64) -> Result<Clip> {
    let (clip, energies) =
        decode(path, longest_s, Keep::FirstTwo).map_err(|error| unreadable(path, error))?;
    let is_audible = (energies.iter().sum::<f64>() as f32).is_normal();
    if energies.len() > 2 || !is_audible {
        return read(path, longest_s);
    }
    Ok(clip)
}

impl Clip {
    /// Its samples for the left and the right ear, at `rate_hz`. `path` is for an error.
    pub fn into_frames(self, path: &Path, rate_hz: f64) -> Result<Vec<[f32; 2]>> {
        let resample = |samples| {
            resample(samples, self.rate_hz as usize, rate_hz as usize)
                .map_err(|error| unreadable(path, error))
        };
        let left = resample(self.samples)?;
        let right = self.right.map(resample).transpose()?;
        let pairs = left.iter().zip(right.as_ref().unwrap_or(&left));
        Ok(pairs.map(|(&left, &right)| [left, right]).collect())
    }
}

fn energy(samples: &[f32]) -> f64 {
    samples
        .iter()
        .map(|&sample| f64::from(sample).powi(2))
        .sum()
}

/// Takes the mean of the channels, or the strongest one if they would cancel.
fn decode_audibly(path: &Path, longest_s: f64) -> DecodeResult<Clip> {
    let (mut clip, energies) = decode(path, longest_s, Keep::Mean)?;
    let count = energies.len() as f64;
    let unrelated_energy = energies.iter().sum::<f64>() / count.powi(2);
    if energy(&clip.samples) < MIN_MIX_SHARE * unrelated_energy {
        // The first wins a near tie, so that a lossy codec does not decide.
        let max_energy = energies.iter().copied().fold(0.0, f64::max);
        let strongest = energies
            .iter()
            .position(|&energy| energy > 0.9 * max_energy)
            .unwrap_or(0);
        clip = decode(path, longest_s, Keep::One(strongest))?.0;
    }
    if !(energy(&clip.samples) as f32).is_normal() {
        return Err("it is silent".into());
    }
    Ok(clip)
}

/// A file's packets, and whether its header had the wrong length.
fn open(path: &Path) -> DecodeResult<(Box<dyn FormatReader>, bool)> {
    let mut file = File::open(path)?;
    let repair = wav::repair(&mut file)?;
    let has_wrong_length = repair.as_ref().is_some_and(|repair| repair.was_wrong);
    let source: Box<dyn MediaSource> = match repair {
        Some(repair) => Box::new(ReadOnlySource::new(Cursor::new(repair.header).chain(file))),
        None => Box::new(file),
    };
    let source = MediaSourceStream::new(source, Default::default());
    let format = symphonia::default::get_probe().probe(
        &Default::default(),
        source,
        Default::default(),
        Default::default(),
    )?;
    Ok((format, has_wrong_length))
}

/// What to keep of a file's channels.
#[derive(Clone, Copy, PartialEq)]
enum Keep {
    Mean,
    One(usize),
    FirstTwo,
}

/// It also gives the energy of each channel.
fn decode(path: &Path, longest_s: f64, keep: Keep) -> DecodeResult<(Clip, Vec<f64>)> {
    let (mut format, has_wrong_length) = open(path)?;
    let track = format
        .default_track(TrackType::Audio)
        .ok_or("it has no sound")?;
    let track_id = track.id;
    let codec = track
        .codec_params
        .as_ref()
        .and_then(|codec| codec.audio())
        .ok_or("its codec is not known")?;
    let rate_hz = codec
        .sample_rate
        .filter(|rate| RATE_LIMITS_HZ.contains(rate))
        .ok_or("it states no rate from 1 to 768 kHz")?;
    // By default this takes off an MP3 encoder's padding, which would delay the sound by tens of
    // milliseconds.
    let mut decoder =
        symphonia::default::get_codecs().make_audio_decoder(codec, &Default::default())?;
    let wanted = (longest_s * f64::from(rate_hz)).ceil() as usize;
    let channel = match keep {
        Keep::Mean => None,
        Keep::One(channel) => Some(channel),
        Keep::FirstTwo => Some(0),
    };
    let mut mono = Vec::new();
    let mut right = None;
    let mut interleaved = Vec::new();
    let mut energies = Vec::new();
    while mono.len() < wanted
        && let Some(packet) = format.next_packet()?
    {
        if mono.len() > MAX_SAMPLES || mono.len() > 3600 * rate_hz as usize {
            return Err("more than an hour of it, at 48 kHz, would be played".into());
        }
        if packet.track_id != track_id {
            continue;
        }
        let decoded = decoder.decode(&packet)?;
        interleaved.resize(decoded.samples_interleaved(), 0.0_f32);
        decoded.copy_to_slice_interleaved(&mut interleaved);
        let channels = (interleaved.len() / decoded.frames().max(1)).max(1);
        energies.resize(energies.len().max(channels), 0.0);
        if keep == Keep::FirstTwo && channels > 1 {
            // Whatever came before in one channel goes to both ears.
            right.get_or_insert_with(|| mono.clone());
        }
        for frame in interleaved.chunks_exact(channels).take(wanted - mono.len()) {
            for (energy, &sample) in energies.iter_mut().zip(frame) {
                *energy += f64::from(sample).powi(2);
            }
            mono.push(to_mono(frame, channel));
            if let Some(right) = &mut right {
                right.push(to_mono(frame, Some(1)));
            }
        }
    }
    let downmix = match keep {
        Keep::One(channel) => Downmix::OneChannel(channel),
        Keep::Mean if energies.len() > 1 => Downmix::Mean,
        Keep::Mean | Keep::FirstTwo => Downmix::None,
    };
    let clip = Clip {
        samples: mono,
        right,
        rate_hz,
        downmix,
        has_wrong_length,
    };
    Ok((clip, energies))
}

/// The sample of `channel` if the frame has one, or else the mean of all.
fn to_mono(frame: &[f32], channel: Option<usize>) -> f32 {
    match channel.and_then(|channel| frame.get(channel)) {
        Some(&sample) => sample,
        None => frame.iter().sum::<f32>() / frame.len() as f32,
    }
}

fn resample(samples: Vec<f32>, from_hz: usize, to_hz: usize) -> DecodeResult<Vec<f32>> {
    if from_hz == to_hz {
        return Ok(samples);
    }
    let mut resampler = Fft::<f32>::new(from_hz, to_hz, 1024, 1, FixedSync::Input)?;
    let input = InterleavedSlice::new(&samples, 1, samples.len())?;
    let output = resampler.process_all(&input, samples.len(), None)?;
    Ok(output.take_data())
}

/// Scales a sound so that its louder channel has the mean power of a full-scale tone, which is 1/2.
pub fn normalise(frames: &mut [[f32; 2]]) {
    let mut energies = [0.0; 2];
    for frame in &*frames {
        for (energy, &sample) in energies.iter_mut().zip(frame) {
            *energy += f64::from(sample).powi(2);
        }
    }
    let power = energies[0].max(energies[1]) / frames.len() as f64;
    let gain = (0.5 / power).sqrt() as f32;
    for sample in frames.as_flattened_mut() {
        *sample *= gain;
    }
}

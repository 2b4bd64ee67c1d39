//! A coarse copy of a picture or a film, in linear light, that is quick to search for flashes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;
use thetaloop_engine::plan::AssetId;
use thetaloop_signal::error::Result;

use super::frames::{Frames, frame_at};
use super::{Content, Geometry, Library, Quality};

/// Detail finer than this is averaged away, or texture that only moves would pass for flashing.
const CELL_DEG: f64 = 0.25;
const MIN_CELLS: f64 = 8.0;
const MAX_CELLS: f64 = 64.0;

/// Films larger than this get their thumbnails one at a time, to spare memory.
const MAX_PARALLEL_BYTES: usize = 200_000_000;

impl Content {
    pub fn thumbnail(&self) -> Option<&Thumbnail> {
        match self {
            Self::Frames(frames) => frames.thumbnail.as_ref(),
            Self::Sound { .. } => None,
        }
    }
}

impl Library {
    /// Loads an asset, with a thumbnail if it is a picture or a film.
    pub fn load_with_thumbnail(&self, asset: AssetId, quality: Quality) -> Result<Content> {
        let mut content = self.load(asset, quality)?;
        if let Content::Frames(frames) = &mut content {
            frames.thumbnail = Some(Thumbnail::of(frames, self.plan().assets[asset].largest_deg));
        }
        Ok(content)
    }

    /// Makes the thumbnails that a run on this screen would, on all cores.
    pub fn thumbnails(
        &self,
        assets: &BTreeSet<AssetId>,
        geometry: Geometry,
    ) -> Result<BTreeMap<AssetId, Thumbnail>> {
        let quality = Quality {
            geometry,
            audio_hz: 0.0,
            is_stereo: false,
        };
        let is_large = |asset: &AssetId| self.bytes(*asset, quality) > MAX_PARALLEL_BYTES;
        let (large, small): (Vec<AssetId>, Vec<AssetId>) =
            assets.iter().copied().partition(is_large);
        let make = |asset: &AssetId| self.thumbnail(*asset, quality);
        let mut results: Vec<_> = small.par_iter().map(make).collect();
        results.extend(large.iter().map(make));

        let mut thumbnails = BTreeMap::new();
        for (&asset, result) in small.iter().chain(&large).zip(results) {
            if let Some(thumbnail) = result? {
                thumbnails.insert(asset, thumbnail);
            }
        }
        Ok(thumbnails)
    }

    /// `None` for a sound.
    fn thumbnail(&self, asset: AssetId, quality: Quality) -> Result<Option<Thumbnail>> {
        match self.load_with_thumbnail(asset, quality) {
            Ok(Content::Frames(frames)) => Ok(frames.thumbnail),
            Ok(Content::Sound { .. }) => Ok(None),
            Err(error) => Err(self.plan().assets[asset].blame(error)),
        }
    }
}

/// A picture or a film as a coarse grid of cells.
pub struct Thumbnail {
    /// The size of the frames that it was made from.
    pub size_px: [u32; 2],
    columns: usize,
    rows: usize,
    rate_hz: f64,
    /// Red, green and blue, each multiplied by the opacity; then the opacity. Frame after frame.
    cells: Vec<[u8; 4]>,
}

impl Thumbnail {
    /// `size_deg` is the longer side, as it is shown.
    fn of(frames: &Frames, size_deg: f64) -> Self {
        let [width, height] = frames.size_px.map(|side| side as usize);
        let longer_cells = (size_deg / CELL_DEG).clamp(MIN_CELLS, MAX_CELLS);
        let scale = (longer_cells / width.max(height) as f64).min(1.0);
        let [columns, rows] =
            [width, height].map(|side| ((side as f64 * scale).round() as usize).max(1));
        let linear: [u32; 256] =
            std::array::from_fn(|encoded| (255.0 * to_linear(encoded as f64 / 255.0)) as u32);

        let mut cells = Vec::with_capacity(frames.count() * columns * rows);
        for index in 0..frames.count() {
            let (pixels, _) = frames.frame(index).as_chunks::<4>();
            for row in 0..rows {
                for column in 0..columns {
                    let across = pixels_of_cell(column, columns, width);
                    let lines = pixels_of_cell(row, rows, height)
                        .map(|y| &pixels[y * width..][across.clone()]);
                    cells.push(mean_light(lines, &linear));
                }
            }
        }
        Self {
            size_px: frames.size_px,
            columns,
            rows,
            rate_hz: frames.rate_hz,
            cells,
        }
    }

    pub fn index_at(&self, elapsed_s: f64) -> usize {
        let frame_count = self.cells.len() / (self.columns * self.rows);
        frame_at(elapsed_s, self.rate_hz, frame_count)
    }

    /// Red, green and blue, each multiplied by the opacity, and then the opacity. The place is
    /// given as shares of the width and height.
    pub fn light_at(&self, frame: usize, [across, down]: [f32; 2]) -> [f32; 4] {
        let column = ((across * self.columns as f32) as usize).min(self.columns - 1);
        let row = ((down * self.rows as f32) as usize).min(self.rows - 1);
        self.cells[(frame * self.rows + row) * self.columns + column]
            .map(|value| f32::from(value) / 255.0)
    }
}

/// The pixels that fall to one of `count` cells.
fn pixels_of_cell(cell: usize, count: usize, pixels: usize) -> Range<usize> {
    cell * pixels / count..(cell + 1) * pixels / count
}

fn mean_light<'a>(lines: impl Iterator<Item = &'a [[u8; 4]]>, linear: &[u32; 256]) -> [u8; 4] {
    let mut sums = [0_u64; 4];
    let mut count = 0;
    for line in lines {
        for &[red, green, blue, alpha] in line {
            let alpha = u32::from(alpha);
            sums[0] += u64::from(linear[usize::from(red)] * alpha);
            sums[1] += u64::from(linear[usize::from(green)] * alpha);
            sums[2] += u64::from(linear[usize::from(blue)] * alpha);
            sums[3] += u64::from(255 * alpha);
        }
        count += line.len() as u64;
    }
    sums.map(|sum| (sum / (255 * count)) as u8)
}

/// sRGB's transfer function, from IEC 61966-2-1.
fn to_linear(encoded: f64) -> f64 {
    if encoded <= 0.04045 {
        encoded / 12.92
    } else {
        ((encoded + 0.055) / 1.055).powf(2.4)
    }
}

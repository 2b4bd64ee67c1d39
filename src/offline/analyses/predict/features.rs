//! The phases that the classifier chooses from: of two channels and their difference, at each time
//! and frequency.

use std::f64::consts::TAU;

use rayon::prelude::*;
use thetaloop_signal::dsp::Band;
use thetaloop_stats::Epochs;

use super::classifier::{Features, Point, Split};
use crate::offline::analyses::band;

/// The two channels' weights in each signal: the first, the second, and their difference.
const SIGNALS: [[f32; 2]; 3] = [[1.0, 0.0], [0.0, 1.0], [1.0, -1.0]];

/// What the classifier is given.
#[derive(Clone, Copy)]
pub enum Method {
    /// φ(t)
    Absolute,
    /// φ(t) − φ(0) − 2πft
    Shift,
}

impl Method {
    pub const ALL: [Self; 2] = [Self::Absolute, Self::Shift];

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Absolute => "absolute phase",
            Self::Shift => "phase shift",
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Absolute => "absolute",
            Self::Shift => "shift",
        }
    }
}

/// Every epoch's phases, in bands 1 Hz wide.
pub struct Phases {
    frequencies_hz: Vec<f64>,
    times_s: Vec<f64>,
    /// For each epoch and channel: for each frequency, each time and then the onset.
    all: Vec<[Vec<f32>; 2]>,
}

impl Phases {
    pub fn of(epochs: &Epochs, frequencies_hz: Vec<f64>, times_s: Vec<f64>) -> Self {
        let grid = epochs.grid;
        let bands: Vec<Band> = frequencies_hz
            .iter()
            .map(|hz| band([(hz - 0.5).max(0.25), hz + 0.5]))
            .collect();
        let bank = grid.butterworth(&bands);
        let of_signal = |signal: &[f32]| {
            let mut phases = Vec::new();
            bank.apply(signal, |_, analytic| {
                for &time_s in times_s.iter().chain(&[0.0]) {
                    phases.push(analytic[grid.index(time_s)].arg() as f32);
                }
            });
            phases
        };
        let all = epochs
            .all
            .par_iter()
            .map(|epoch| [of_signal(&epoch.channels[0]), of_signal(&epoch.channels[1])])
            .collect();
        Self {
            frequencies_hz,
            times_s,
            all,
        }
    }

    pub fn features(&self, method: Method, split: Split) -> Features {
        let points = self.frequencies_hz.len() * self.times_s.len();
        SIGNALS.map(|weights| {
            (0..points)
                .into_par_iter()
                .map(|index| self.point(index, method, weights, split))
                .collect()
        })
    }

    /// `index` runs through the times of each frequency in turn.
    fn point(&self, index: usize, method: Method, weights: [f32; 2], split: Split) -> Point {
        let columns = self.times_s.len();
        let row = index / columns;
        let column = index % columns;
        let frequency_hz = self.frequencies_hz[row];
        let time_s = self.times_s[column];
        let first = row * (columns + 1);
        let advance = (TAU * frequency_hz * time_s) as f32;
        let phase = |channel: &[f32]| match method {
            Method::Absolute => channel[first + column],
            Method::Shift => channel[first + column] - (channel[first + columns] + advance),
        };
        let phases = self
            .all
            .iter()
            .map(|[a, b]| weights[0] * phase(a) + weights[1] * phase(b))
            .collect();
        Point::new(frequency_hz, time_s, phases, split)
    }
}

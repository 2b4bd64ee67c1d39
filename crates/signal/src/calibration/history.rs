//! The last minutes of cleaned signal, with what is known of each row, as the fitter keeps them.

use std::ops::Range;

use super::batch::{Batch, RowInfo};
use crate::brain::Rates;
use crate::quality::{self, Fault, Limits};

/// How much is kept. More than this gains little, and the brain has moved on.
pub const KEPT_S: f64 = 240.0;
/// An artefact has begun this long before it crosses a limit.
const RISE_S: f64 = 0.1;

/// The rows that a fit learns from, oldest first.
pub struct History {
    rates: Rates,
    /// The number of channels.
    width: usize,
    pub rows: Vec<RowInfo>,
    values: Vec<f32>,
    slopes: Vec<f32>,
    /// For each channel, for each row: whether it is at or near a fault.
    tainted: Vec<Vec<bool>>,
}

impl History {
    pub fn new(width: usize, rates: Rates) -> Self {
        Self {
            rates,
            width,
            rows: Vec::new(),
            values: Vec::new(),
            slopes: Vec::new(),
            tainted: vec![Vec::new(); width],
        }
    }

    /// Adds a batch. Gives each channel's median fault, if it had one for most of the batch.
    pub fn extend(&mut self, batch: &Batch, limits: &[Limits]) -> Vec<Option<Fault>> {
        let warming_up = if self.rows.is_empty() {
            quality::warm_up_rows(self.rates)
        } else {
            0
        };
        let excess =
            (self.rows.len() + batch.rows.len()).saturating_sub(self.rates.rows_in(KEPT_S));
        self.drop_oldest(excess.min(self.rows.len()));
        let start = self.rows.len();
        self.rows.extend(&batch.rows);
        self.values.extend(&batch.values);
        self.slopes.extend(&batch.slopes);
        let end = self.rows.len();

        let rows_before = self.rates.rows_in(RISE_S);
        let rows_after = quality::recovery_rows(self.rates);
        let mut lasting_faults = Vec::with_capacity(self.width);
        for (channel, tainted) in self.tainted.iter_mut().enumerate() {
            tainted.resize(end, false);
            let mut faults = Vec::new();
            for (row, features) in (start..).zip(batch.features_of(channel)) {
                let Some(fault) = limits[channel].judge(features) else {
                    continue;
                };
                tainted[row.saturating_sub(rows_before)..end.min(row + rows_after)].fill(true);
                if row >= warming_up {
                    faults.push(fault);
                }
            }
            if !faults.is_empty() && 2 * faults.len() >= batch.rows.len() - warming_up {
                faults.sort_unstable();
                lasting_faults.push(Some(faults[faults.len() / 2]));
            } else {
                lasting_faults.push(None);
            }
        }
        lasting_faults
    }

    fn drop_oldest(&mut self, rows: usize) {
        self.rows.drain(..rows);
        self.values.drain(..rows * self.width);
        self.slopes.drain(..rows * self.width);
        for tainted in &mut self.tainted {
            tainted.drain(..rows);
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.width..][..self.width]
    }

    pub fn slopes(&self, row: usize) -> &[f32] {
        &self.slopes[row * self.width..][..self.width]
    }

    /// The rows that are clean, and that no stimulus has touched.
    pub fn learnable(&self, is_clean: &[bool]) -> Vec<usize> {
        (0..self.len())
            .filter(|&row| is_clean[row] && self.rows[row].context.spontaneous)
            .collect()
    }

    /// The times of the pulses of trains, in rising order.
    pub fn pulses_s(&self) -> Vec<f64> {
        let contexts = self.rows.iter().map(|info| info.context);
        let mut pulses_s: Vec<f64> = contexts.filter_map(|context| context.pulse_s).collect();
        pulses_s.dedup();
        pulses_s
    }

    pub fn is_tainted(&self, channel: usize, row: usize) -> bool {
        self.tainted[channel][row]
    }

    pub fn count_tainted(&self, channel: usize) -> usize {
        self.tainted[channel]
            .iter()
            .filter(|&&tainted| tainted)
            .count()
    }
}

/// Groups rising numbers into runs of consecutive ones.
pub fn runs(rows: impl IntoIterator<Item = usize>) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for row in rows {
        match runs.last_mut() {
            Some(run) if run.end == row => run.end += 1,
            _ => runs.push(row..row + 1),
        }
    }
    runs
}

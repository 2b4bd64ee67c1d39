//! Rows on their way from the real-time thread to the fitter. Only `new` allocates.

use crate::brain::{Context, Rates, Schedule};
use crate::quality::Features;

/// The shortest batch for a fit that is brought forward. From less than this, a blink could pass
/// for a bad channel.
const EARLY_REFIT_S: f64 = 4.0;

/// When a row was recorded, and under what stimulation.
#[derive(Debug, Clone, Copy)]
pub struct RowInfo {
    /// The index, in the recording, of the newest sample in the row.
    pub sample: u64,
    pub time_s: f64,
    pub context: Context,
}

/// The rows gathered for one fit.
pub struct Batch {
    /// How many rows make it full.
    wanted_rows: usize,
    /// Which calibration it is, or follows. From 1.
    pub(crate) calibration: u32,
    /// For each channel, whether the operator has marked it bad.
    pub(crate) marked: Vec<bool>,
    pub(crate) rows: Vec<RowInfo>,
    /// `values`, `slopes` and `features` have an entry for each channel, row by row.
    pub(crate) values: Vec<f32>,
    pub(crate) slopes: Vec<f32>,
    pub(crate) features: Vec<Features>,
}

impl Batch {
    fn new(width: usize, capacity: usize) -> Box<Self> {
        let size = width * capacity;
        Box::new(Self {
            wanted_rows: 0,
            calibration: 0,
            marked: vec![false; width],
            rows: Vec::with_capacity(capacity),
            values: Vec::with_capacity(size),
            slopes: Vec::with_capacity(size),
            features: Vec::with_capacity(size),
        })
    }

    /// One channel's features, row by row.
    pub(super) fn features_of(&self, channel: usize) -> impl Iterator<Item = Features> {
        let width = self.marked.len();
        self.features.iter().skip(channel).step_by(width).copied()
    }
}

/// Fills one batch while the fitter has the other.
pub struct Collector {
    filling: Option<Box<Batch>>,
    spare: Option<Box<Batch>>,
    full: Option<Box<Batch>>,
    calibration_rows: usize,
    refit_rows: usize,
    early_refit_rows: usize,
    /// The size of the next batch to be begun; 0 if none is wanted.
    next_rows: usize,
    /// The number of the last calibration that was asked for.
    pub calibration: u32,
    /// The number of the last calibration whose rows have gone to the fitter.
    calibration_sent: u32,
    marked: Vec<bool>,
    /// Rows went by with no batch to hold them, because the fitter was slow.
    skipped: bool,
}

impl Collector {
    pub fn new(width: usize, rates: Rates, schedule: Schedule) -> Self {
        let calibration_rows = (schedule.calibration_s * rates.row_hz()) as usize;
        let refit_rows = if schedule.refit_s > 0.0 {
            rates.rows_in(schedule.refit_s.max(1.0))
        } else {
            0
        };
        let batch = || Batch::new(width, calibration_rows.max(refit_rows));
        let spare = if refit_rows > 0 { Some(batch()) } else { None };
        let mut collector = Self {
            filling: Some(batch()),
            spare,
            full: None,
            calibration_rows,
            refit_rows,
            early_refit_rows: rates.rows_in(EARLY_REFIT_S).min(calibration_rows),
            next_rows: 0,
            calibration: 0,
            calibration_sent: 0,
            marked: vec![false; width],
            skipped: false,
        };
        collector.calibrate();
        collector
    }

    /// Drops the rows that it has, and gathers a calibration's worth.
    pub fn calibrate(&mut self) {
        self.calibration += 1;
        self.next_rows = self.calibration_rows;
        self.begin_batch();
    }

    /// Marks a channel bad or good. It takes effect with the next fit, which is brought forward.
    pub fn mark(&mut self, channel: usize, is_bad: bool) {
        let Some(marked) = self.marked.get_mut(channel) else {
            return;
        };
        *marked = is_bad;
        let is_calibrating = self.calibration_sent != self.calibration;
        if is_calibrating {
            return;
        }
        match &mut self.filling {
            Some(batch) => {
                let soonest_rows = self.early_refit_rows.max(batch.rows.len() + 1);
                batch.wanted_rows = batch.wanted_rows.min(soonest_rows);
            }
            None => {
                self.next_rows = self.early_refit_rows;
                self.begin_batch();
            }
        }
    }

    fn begin_batch(&mut self) {
        if self.filling.is_none() && self.next_rows > 0 {
            self.filling = self.spare.take();
        }
        let Some(batch) = &mut self.filling else {
            return;
        };
        batch.wanted_rows = self.next_rows;
        batch.calibration = self.calibration;
        self.next_rows = self.refit_rows;
        batch.rows.clear();
        batch.values.clear();
        batch.slopes.clear();
        batch.features.clear();
    }

    pub fn push(&mut self, mut info: RowInfo, row: &[f32], slopes: &[f32], features: &[Features]) {
        let batch = match &mut self.filling {
            Some(batch) if batch.rows.len() < batch.wanted_rows => batch,
            _ => {
                self.skipped = true;
                return;
            }
        };
        if self.skipped {
            // Nothing must be learnt across the missing rows.
            info.context = Context {
                at_rest: false,
                spontaneous: false,
                ..info.context
            };
            self.skipped = false;
        }
        batch.rows.push(info);
        batch.values.extend_from_slice(row);
        batch.slopes.extend_from_slice(slopes);
        batch.features.extend_from_slice(features);
        self.hand_over_if_full();
    }

    fn hand_over_if_full(&mut self) {
        // With refitting, a full batch waits for the spare to come back, so only one fit is ever
        // under way.
        let can_go = self.spare.is_some() || self.refit_rows == 0;
        if !can_go {
            return;
        }
        let is_full = |batch: &mut Box<Batch>| batch.rows.len() == batch.wanted_rows;
        let Some(mut full) = self.filling.take_if(is_full) else {
            return;
        };
        full.marked.copy_from_slice(&self.marked);
        self.calibration_sent = full.calibration;
        self.full = Some(full);
        self.begin_batch();
    }

    /// A batch that is ready for the fitter.
    pub fn poll(&mut self) -> Option<Box<Batch>> {
        self.full.take()
    }

    /// Takes back the batch that the fitter has finished with, to fill it again.
    pub fn take_back(&mut self, spent: Option<Box<Batch>>) {
        self.spare = spent;
        if self.filling.is_some() {
            self.hand_over_if_full();
        } else {
            self.begin_batch();
        }
    }
}

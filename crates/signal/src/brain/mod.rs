//! Samples in; phase forecast, alpha level and signal quality out.
//!
//! [`Brain`] is the real-time half: once built, it does not allocate, lock or block. [`Fitter`] is
//! the slow half. The caller carries data between them:
//!
//! 1. [`Brain::push`] every sample.
//! 2. When [`Brain::poll_batch`] yields, give the batch to [`Fitter::fit`], on any thread.
//! 3. Give the result to [`Brain::install`], and drop what is left of it off the real-time thread.
//!
//! Only the moment of step 3 depends on the computer's speed. Given that, the same samples give the
//! same answers.

mod front_end;
mod spec;
mod stimulation;

use std::ops::RangeInclusive;

use crate::alpha::PowerMeter;
use crate::calibration::{Batch, Collector, Fit, Fitter, RowInfo, bytes_per_channel_hz};
use crate::dsp::{Band, SampleTime, StridedWindow};
use crate::error::{Error, Result};
use crate::montage::{Layout, Montage};
use crate::phase::{Chances, Forecast, Forecaster, Pulses, own_past_rows};
use crate::quality::{ArtefactDetector, Fault};
use front_end::FrontEnd;
use stimulation::Stimulation;

pub(crate) use front_end::{MAINS_HZ, Rates, Response};
pub use spec::{ChannelMix, Reference, Schedule, SignalId, SignalSpec, TypicalWait};
pub(crate) use stimulation::Context;

/// The most memory that the rows for fitting may take.
const MAX_FITTING_BYTES: f64 = 4e9;

/// What follows one named signal. Each part is there only if the signal needs it.
struct Signal {
    forecaster: Option<Forecaster>,
    meter: Option<PowerMeter>,
    peak_hz: Option<f64>,
}

/// The state of the brain, as far as the samples so far show it.
pub struct Brain {
    rates: Rates,
    front_end: FrontEnd,
    /// Every channel, cleaned.
    recent: StridedWindow,
    detector: ArtefactDetector,
    signals: Vec<Signal>,
    collector: Collector,
    stimulation: Stimulation,
    /// Which fit is in use, from 1.
    model: Option<u32>,
    /// Which calibration the fit in use is, or follows.
    calibration: u32,
    /// The time of the newest sample in `recent`.
    newest_s: f64,
    time_is_doubtful: bool,
    /// No row has ended since a gap, so the faults are still those from before it.
    follows_gap: bool,
    /// Working samples until the next row.
    until_next_row: usize,
}

impl Brain {
    pub fn new(
        layout: &Layout,
        specs: &[SignalSpec],
        schedule: Schedule,
    ) -> Result<(Self, Fitter)> {
        let montages = specs
            .iter()
            .map(|spec| Montage::resolve(spec, layout))
            .collect::<Result<Vec<_>>>()?;
        let low_hz = specs
            .iter()
            .map(|spec| spec.slowest_band().low_hz)
            .fold(f64::INFINITY, f64::min);
        let high_hz = specs.iter().map(SignalSpec::highest_hz).fold(0.0, f64::max);
        let rates = Rates::choose(layout.rate_hz, Band { low_hz, high_hz });
        let channels = layout.channels.len();
        check_fitting_memory(channels, rates, schedule)?;
        let front_end = FrontEnd::new(layout, rates);
        let past_rows = |spec: &SignalSpec| own_past_rows(spec.slowest_band(), rates) + 1;
        let mut signals = Vec::new();
        for spec in specs {
            let forecaster = if spec.needs_phase {
                Some(Forecaster::new(past_rows(spec), rates))
            } else {
                None
            };
            signals.push(Signal {
                forecaster,
                meter: None,
                peak_hz: None,
            });
        }
        let recent_rows = specs.iter().map(past_rows).fold(1, usize::max);
        let fitter = Fitter::new(
            layout.clone(),
            specs.to_vec(),
            montages,
            front_end.response(),
        );
        let brain = Self {
            rates,
            front_end,
            recent: StridedWindow::new(channels, recent_rows, rates.stride),
            detector: ArtefactDetector::new(layout, rates),
            signals,
            collector: Collector::new(channels, rates, schedule),
            stimulation: Stimulation::default(),
            model: None,
            calibration: 0,
            newest_s: f64::NEG_INFINITY,
            time_is_doubtful: false,
            follows_gap: false,
            until_next_row: rates.stride,
        };
        Ok((brain, fitter))
    }

    /// Takes one sample of every channel, in the stream's own units.
    pub fn push(&mut self, time: SampleTime, values: &[f32]) {
        if time.after_gap {
            self.front_end.reset();
            self.detector.distrust_all();
            self.follows_gap = true;
        }
        let Some(cleaned) = self.front_end.push(values) else {
            return;
        };
        self.newest_s = time.seconds;
        self.time_is_doubtful = time.is_doubtful;
        self.recent.push(cleaned);
        let pulses = Pulses {
            times_s: &self.stimulation.pulses_s,
            newest_s: self.newest_s,
        };
        for signal in &mut self.signals {
            if let Some(forecaster) = &mut signal.forecaster {
                forecaster.push(cleaned, pulses);
            }
        }
        self.until_next_row -= 1;
        if self.until_next_row == 0 {
            self.until_next_row = self.rates.stride;
            self.finish_row(time.index);
        }
    }

    /// The work that is done at the model's rate.
    fn finish_row(&mut self, sample: u64) {
        let row = self.recent.newest(1);
        let context = self.stimulation.at(self.newest_s);
        self.detector.push(row, self.front_end.hiss());
        self.front_end.clear_hiss();
        self.follows_gap = false;
        let info = RowInfo {
            sample,
            time_s: self.newest_s,
            context,
        };
        self.collector
            .push(info, row, self.front_end.slopes(), self.detector.features());
        for signal in &mut self.signals {
            if let Some(forecaster) = &mut signal.forecaster {
                forecaster.finish_row(&self.detector, context);
            }
            if let Some(meter) = &mut signal.meter {
                let fault = meter.signal.fault(|channel| self.detector.fault(channel));
                meter.push(row, self.newest_s, context.at_rest && fault.is_none());
            }
        }
    }

    /// A batch that is ready for the [`Fitter`].
    pub fn poll_batch(&mut self) -> Option<Box<Batch>> {
        self.collector.poll()
    }

    /// Starts using `fit`, and leaves in it whatever it replaces.
    pub fn install(&mut self, fit: &mut Fit) {
        let is_first = self.model.is_none();
        self.model = Some(fit.number);
        self.calibration = fit.calibration;
        self.collector.take_back(fit.spent.take());
        self.detector.swap_limits(&mut fit.limits);
        let pulses = Pulses {
            times_s: &self.stimulation.pulses_s,
            newest_s: self.newest_s,
        };
        for (signal, fitted) in self.signals.iter_mut().zip(&mut fit.signals) {
            if is_first {
                signal.peak_hz = fitted.peak_hz;
            }
            if let Some(forecaster) = &mut signal.forecaster
                && fitted.phase.is_some()
            {
                forecaster.swap_model(&mut fitted.phase, &self.recent, pulses, &self.detector);
            }
            if let Some(meter) = &mut fitted.meter {
                // It has missed the rows that came while it was being made.
                meter.note_disturbance(self.newest_s);
                std::mem::swap(&mut signal.meter, &mut fitted.meter);
            }
        }
    }

    /// The number of the fit in use, from 1.
    pub fn model(&self) -> Option<u32> {
        self.model
    }

    pub fn is_calibrated(&self) -> bool {
        self.calibration == self.collector.calibration
    }

    /// Forgets what it has learnt, but for its bands. It is not calibrated until it has had a
    /// calibration's rest again.
    pub fn recalibrate(&mut self) {
        self.collector.calibrate();
    }

    /// Marks a channel bad or good, from the next fit on.
    pub fn mark(&mut self, channel: usize, is_bad: bool) {
        self.collector.mark(channel, is_bad);
    }

    /// The worst fault that keeps any signal from being acted on, and the channel that has most to
    /// do with it.
    pub fn fault(&self) -> Option<(Fault, usize)> {
        let of_channel = |channel: usize| self.detector.fault(channel);
        let mut worst = None;
        for signal in &self.signals {
            if let Some(target) = signal.forecaster.as_ref().and_then(Forecaster::target) {
                worst = worst.max(target.fault_and_channel(of_channel));
            }
            if let Some(meter) = &signal.meter {
                worst = worst.max(meter.signal.fault_and_channel(of_channel));
            }
        }
        worst
    }

    /// Whether a signal whose phase is forecast has an artefact now, or had one a moment ago.
    pub fn is_phase_spoiled(&self, signal: SignalId) -> bool {
        let forecaster = self.signals[signal.index()].forecaster.as_ref();
        let target = forecaster.and_then(Forecaster::target);
        target.is_some_and(|target| {
            target
                .fault(|channel| self.detector.suspicion(channel))
                .is_some()
        })
    }

    /// Forecasts as release 0.1 did, for a replay of its sessions.
    pub fn ignore_drift(&mut self) {
        for signal in &mut self.signals {
            if let Some(forecaster) = &mut signal.forecaster {
                forecaster.ignore_drift();
            }
        }
    }

    pub fn newest_s(&self) -> f64 {
        self.newest_s
    }

    /// Tells of a stimulus before its samples arrive. A rhythmic one drives the brain for as long
    /// as it lasts.
    pub fn begin_stimulus(&mut self, onset_s: f64, rhythmic: bool) {
        self.stimulation.begin(onset_s, rhythmic, self.newest_s);
    }

    pub fn end_stimulus(&mut self, end_s: f64) {
        self.stimulation.end(end_s);
    }

    /// Tells of a pulse of a train before its samples arrive. Pulses must come in order.
    pub fn add_pulse(&mut self, onset_s: f64) {
        self.stimulation.add_pulse(onset_s);
    }

    /// The peak that the first calibration found in a signal's band, if it found one.
    pub fn peak_hz(&self, signal: SignalId) -> Option<f64> {
        self.signals[signal.index()].peak_hz
    }

    /// The phase of a signal at `at_s`, or `None` while the signal is unusable or `at_s` is too far
    /// ahead.
    pub fn forecast(&self, signal: SignalId, at_s: f64) -> Option<Forecast> {
        let forecaster = self.signals[signal.index()].forecaster.as_ref()?;
        if self.time_is_doubtful || self.follows_gap {
            return None;
        }
        forecaster.forecast(at_s - self.newest_s)
    }

    /// The band whose phase is forecast, once calibration has chosen it.
    pub fn band(&self, signal: SignalId) -> Option<Band> {
        self.signals[signal.index()].forecaster.as_ref()?.band()
    }

    /// What a wait can hope for, if its forecasts are as far ahead as `leads_s`, on frames
    /// `period_s` apart.
    pub fn chances(
        &self,
        signal: SignalId,
        leads_s: RangeInclusive<f64>,
        period_s: f64,
        share_open: f64,
    ) -> Option<Chances> {
        let forecaster = self.signals[signal.index()].forecaster.as_ref()?;
        forecaster.chances(leads_s, period_s, share_open)
    }

    /// The percentile of the power before an onset at `onset_s`, among recent rest.
    /// `None` if that stretch was not itself clean rest, if there is an artefact now, or if the
    /// samples' times are in doubt.
    pub fn power_percentile(&self, signal: SignalId, onset_s: f64) -> Option<f64> {
        if self.time_is_doubtful || self.follows_gap || self.detector.sees_blink() {
            return None;
        }
        let meter = self.signals[signal.index()].meter.as_ref()?;
        // A stimulus may be on whose samples have not come in yet.
        if !self.stimulation.is_over_by(self.newest_s) {
            return None;
        }
        meter.percentile(onset_s)
    }
}

fn check_fitting_memory(channels: usize, rates: Rates, schedule: Schedule) -> Result<()> {
    let bytes = channels as f64 * rates.row_hz() * bytes_per_channel_hz(schedule);
    if bytes > MAX_FITTING_BYTES {
        return Err(Error::input(
            format!(
                "fitting {channels} channels would take {:.1} GB, and the most is {} GB",
                bytes / 1e9,
                MAX_FITTING_BYTES / 1e9
            ),
            "shorten `calibration_s` and `refit_s`, lower the highest band, or stream fewer \
             channels",
        ));
    }
    Ok(())
}

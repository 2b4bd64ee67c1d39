//! Follows a run's fits: which is in use, what is new in each, and the signals that they define.

use std::collections::VecDeque;

use thetaloop_engine::Resumption;
use thetaloop_engine::plan::{Plan, Step};
use thetaloop_signal::brain::SignalId;
use thetaloop_signal::calibration::FitReport;
use thetaloop_signal::dsp::SampleTime;
use thetaloop_signal::montage::Layout;

use super::summary::Trace;
use super::{Incident, models};

pub struct FitLog {
    /// Unwritten lines of models.tsv.
    pub rows: Vec<u8>,
    /// For each signal, from the first fit on. `None` for a signal whose phase is not forecast.
    pub traces: Vec<Option<Trace>>,
    /// Fits that the engine has not yet installed.
    pending: VecDeque<FitReport>,
    last: Option<FitReport>,
    installed: Option<FitReport>,
    /// The peaks that an earlier part of the session found, if one did.
    earlier_peaks_hz: Vec<Option<f64>>,
}

impl FitLog {
    pub fn new(resumption: Option<&Resumption>) -> Self {
        Self {
            rows: models::header().into(),
            traces: Vec::new(),
            pending: VecDeque::new(),
            last: None,
            installed: None,
            earlier_peaks_hz: match resumption {
                Some(resumption) => resumption.peaks_hz.clone(),
                None => Vec::new(),
            },
        }
    }

    pub fn is_empty(&self) -> bool {
        self.last.is_none()
    }

    /// What the operator should be told of a fit that is about to be added.
    pub fn news_of(&self, report: &FitReport, time_s: f64) -> Vec<Incident> {
        let kind = if report.is_calibration {
            "calibration"
        } else {
            "refit"
        };
        let mut news = Vec::new();
        for what in report.news_since(self.last.as_ref()) {
            news.push(Incident::new(kind, what, time_s));
        }
        news
    }

    /// The first fit starts the traces at `next_sample`. Later ones change their weights.
    pub fn add(&mut self, report: &FitReport, layout: &Layout, next_sample: u64) {
        if self.is_empty() {
            for signal in &report.signals {
                let trace = if signal.phase.is_some() {
                    let weights = &signal.target.weights;
                    Some(Trace::new(signal.band, weights, layout, next_sample))
                } else {
                    None
                };
                self.traces.push(trace);
            }
        } else {
            for (trace, signal) in self.traces.iter_mut().zip(&report.signals) {
                if let Some(trace) = trace {
                    trace.set_weights(&signal.target.weights, layout);
                }
            }
        }
        self.pending.push_back(report.clone());
        self.last = Some(report.clone());
    }

    /// Notes that a fit is in use. `newest` is the last sample that the one before it saw.
    pub fn install(&mut self, model: u32, newest: SampleTime, origin_s: f64) {
        let Some(report) = self.pending.pop_front_if(|report| report.model == model) else {
            return;
        };
        let rows = models::rows(&report, self.installed.as_ref(), newest, origin_s);
        self.rows.extend(rows.as_bytes());
        self.installed = Some(report);
    }

    /// For each signal whose peak a modulation follows, the frequency that it will have.
    pub fn own_frequencies(
        &self,
        plan: &Plan,
        calibration: &FitReport,
        time_s: f64,
    ) -> Vec<Incident> {
        let mut incidents = Vec::new();
        for (signal, report) in SignalId::all().zip(&calibration.signals) {
            let mut sines = plan.steps.iter().flat_map(Step::modulations);
            let Some(sine) = sines.find(|sine| sine.peak_of == Some(signal)) else {
                continue;
            };
            let peak_hz = match self.earlier_peaks_hz.get(signal.index()) {
                Some(&earlier_hz) => earlier_hz,
                None => report.rhythms.in_band.map(|peak| peak.frequency_hz),
            };
            incidents.push(Incident::of_own_frequency(
                &report.name,
                peak_hz,
                sine.frequency_hz,
                time_s,
            ));
        }
        incidents
    }
}

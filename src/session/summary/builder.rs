//! Gathers what the summary needs as a session goes.

use std::collections::BTreeSet;

use thetaloop_engine::plan::{Plan, StepId, Wait};
use thetaloop_engine::{Flag, Flags, Onset, Release, Resumption, Shown, Status};
use thetaloop_signal::brain::SignalId;
use thetaloop_signal::dsp::{AnalogFilters, circular_mean_deg, wrap_deg};
use thetaloop_stats::mean;

use super::{
    PhaseSummary, PowerSummary, Progress, SensorReading, SensorSummary, Summary, Trace, Waits,
};
use crate::config::rig::Sensor;

/// Where conditions are hidden, progress is told only after this many trials, since a trial's
/// length can give it away.
const BLIND_TRIALS: usize = 10;
/// From this many waits on, their mean goes into the estimate of the time left.
const MIN_WAITS_FOR_MEAN: usize = 5;

/// An onset that followed a closed-loop wait.
struct GatedOnset {
    sham: bool,
    is_pulse: bool,
    wait: Wait,
    onset: Onset,
    /// Its place in the recording, as a sensor measured it if one did.
    sample: Option<f64>,
}

impl GatedOnset {
    /// The power's percentile, counted from the end that was waited for.
    fn power_percentile(&self) -> Option<f64> {
        let gate = self.wait.power?;
        Some(gate.percentile_from_gate_end(self.onset.power_percentile?))
    }
}

/// Takes each step as it ends, and gives the run's progress and its summary.
pub struct SummaryBuilder {
    /// The counts so far. The rest is filled in by [`Self::summarise`].
    summary: Summary,
    gated: Vec<GatedOnset>,
    amplifier: AnalogFilters,
    readings: Vec<SensorReading>,
    /// The number of the last trial that had a flag.
    last_flagged: Option<usize>,
    /// The step after the furthest that has been reached.
    next_step: StepId,
    /// What a blind operator was last told.
    blind_progress: Option<Progress>,
}

impl SummaryBuilder {
    pub fn new(plan: &Plan, amplifier: AnalogFilters, resumption: Option<&Resumption>) -> Self {
        let mut summary = Summary {
            trials_planned: plan.trials_to_count(),
            ..Summary::default()
        };
        let mut next_step = StepId::new(0);
        if let Some(resumption) = resumption {
            // A block that was repeated has its steps here twice.
            let earlier: BTreeSet<StepId> = resumption
                .earlier
                .iter()
                .map(|earlier| earlier.step)
                .collect();
            // A trial's last step may have been omitted, so any of its steps stands for it.
            let mut counted = None;
            for step in earlier {
                let trial = &plan.trials[plan.steps[step].trial];
                let later = &plan.steps[..][step.index() + 1..trial.steps.end];
                let may_be_last = later
                    .iter()
                    .all(|step| step.is_pulse || !step.conditions.is_empty());
                if may_be_last && counted != Some(trial.steps.start) {
                    counted = Some(trial.steps.start);
                    summary.count_done(plan, step);
                }
            }
            if let Some(&trial) = resumption.trials.first() {
                next_step = StepId::new(plan.trials[trial].steps.start);
            }
        }
        let mut builder = Self {
            summary,
            gated: Vec::new(),
            amplifier,
            readings: Vec::new(),
            last_flagged: None,
            next_step,
            blind_progress: None,
        };
        if plan.hides_conditions {
            builder.blind_progress = Some(builder.true_progress(plan));
        }
        builder
    }

    /// The trials done, as far as the operator is told.
    pub fn trials_done(&self) -> usize {
        match self.blind_progress {
            Some(told) => told.done,
            None => self.true_trials_done(),
        }
    }

    pub fn progress(&self, plan: &Plan) -> Progress {
        self.blind_progress
            .unwrap_or_else(|| self.true_progress(plan))
    }

    fn true_trials_done(&self) -> usize {
        self.summary.trials_done - self.summary.trials_on_the_clock - self.summary.trials_retaken
    }

    fn true_progress(&self, plan: &Plan) -> Progress {
        let waits = self.gated.iter().filter(|gated| !gated.is_pulse);
        let mean_wait_s = if waits.clone().count() >= MIN_WAITS_FOR_MEAN {
            mean(waits.filter_map(|gated| gated.onset.wait_s))
        } else {
            None
        };
        let mut left_s = plan.likely_s_from(self.next_step, mean_wait_s);
        if plan.hides_conditions {
            // To the second, it would tell how long the last trials were meant to be.
            left_s = (left_s / 60.0).ceil() * 60.0;
        }
        Progress {
            done: self.true_trials_done(),
            total: plan.trials_to_count(),
            flagged: self.summary.trials_flagged,
            left_s,
            is_open_ended: plan.is_served,
            is_blind: plan.hides_conditions,
        }
    }

    /// `sample_at` gives a time's place in the recording.
    pub fn add(
        &mut self,
        plan: &Plan,
        shown: &Shown,
        readings: &[SensorReading],
        sample_at: impl Fn(f64) -> Option<f64>,
    ) {
        self.count_status(plan, shown);
        self.count_flags(plan, shown);
        self.next_step = self.next_step.max(StepId::new(shown.step.index() + 1));
        for &reading in readings {
            // The log's time for a sound is not to be trusted around a dropout, nor a frame's that
            // came late.
            let is_log_reliable = match reading.sensor {
                Sensor::Photodiode => {
                    !shown.flags.has(Flag::LateOnset) && !shown.flags.has(Flag::DoubtfulOnset)
                }
                Sensor::Microphone => !shown.flags.has(Flag::SoundDropout),
                Sensor::Trigger => true,
            };
            if is_log_reliable {
                self.readings.push(reading);
            }
        }
        let step = &plan.steps[shown.step];
        if shown.was_shown()
            && let Some(wait) = step.closed_loop_wait()
        {
            let onset_s = SensorReading::onset_s(readings, step).unwrap_or(shown.onset.time_s);
            self.gated.push(GatedOnset {
                sham: plan.is_sham(shown.step),
                is_pulse: step.is_pulse,
                wait,
                onset: shown.onset,
                sample: sample_at(onset_s),
            });
        }
        if let Some(told) = self.blind_progress {
            let done = self.true_trials_done();
            if done > told.done && (done.is_multiple_of(BLIND_TRIALS) || done == told.total) {
                self.blind_progress = Some(self.true_progress(plan));
            }
        }
    }

    fn count_status(&mut self, plan: &Plan, shown: &Shown) {
        if plan.is_served {
            self.count_task_status(plan, shown);
            return;
        }
        match shown.status {
            Status::Done | Status::Omitted if plan.ends_trial(shown.step) => {
                self.summary.count_done(plan, shown.step);
            }
            Status::Skipped => {
                self.summary.trials_skipped += 1;
                let trial = plan.steps[shown.step].trial;
                if !plan.counts_as_progress(trial) {
                    self.summary.trials_planned += 1;
                }
            }
            Status::Requeued => self.summary.times_requeued += 1,
            Status::Done | Status::Interrupted | Status::Omitted => {}
        }
    }

    /// A task's trial has no known end, so it counts by its first step.
    fn count_task_status(&mut self, plan: &Plan, shown: &Shown) {
        let trial = &plan.trials[plan.steps[shown.step].trial];
        if trial.steps.start != shown.step.index() {
            return;
        }
        self.summary.trials_planned += 1;
        match shown.status {
            Status::Done => self.summary.trials_done += 1,
            Status::Skipped => self.summary.trials_skipped += 1,
            Status::Interrupted | Status::Requeued | Status::Omitted => {}
        }
    }

    fn count_flags(&mut self, plan: &Plan, shown: &Shown) {
        for name in shown.flags.names() {
            *self.summary.flags.entry(name).or_default() += 1;
        }
        let trial = Some(shown.trial_number(plan));
        // A long train is bound to have a blink in it.
        let mut excused = Flags::default();
        excused.raise_if(Flag::PhaseArtifact, shown.pulse.is_some());
        if shown.flags != Flags::default() && shown.flags != excused && self.last_flagged != trial {
            self.last_flagged = trial;
            self.summary.trials_flagged += 1;
        }
    }

    /// `traces` has an entry for each of the plan's signals.
    pub fn summarise(&self, plan: &Plan, traces: &[Option<Trace>]) -> Summary {
        let mut summary = self.summary.clone();
        summary.readings.clone_from(&self.readings);
        for sensor in Sensor::ALL {
            if let Some(found) = SensorSummary::of(sensor, &self.readings) {
                summary.sensors.push(found);
            }
        }
        for (signal, trace) in SignalId::all().zip(traces) {
            let spec = &plan.signals[signal];
            if let Some(trace) = trace {
                summary
                    .phase
                    .extend(self.phase_summaries(signal, &spec.name, trace));
            }
            if let Some(power) = self.power_summary(signal, &spec.name) {
                summary.power.push(power);
            }
        }
        summary
    }

    /// A summary for the shown trials and one for the shams, and the same for pulses, where there
    /// were any.
    fn phase_summaries(&self, signal: SignalId, name: &str, trace: &Trace) -> Vec<PhaseSummary> {
        let onsets: Vec<&GatedOnset> = self
            .gated
            .iter()
            .filter(|gated| gated.wait.phase.is_some_and(|gate| gate.signal == signal))
            .collect();
        let phases_deg =
            trace.phases_deg(onsets.iter().map(|gated| gated.sample.unwrap_or(f64::NAN)));
        let lead_deg = self.amplifier.lead_deg(trace.band().centre_hz());
        let mut summaries = Vec::new();
        for (sham, pulses) in [(false, false), (true, false), (false, true), (true, true)] {
            let mut group = Vec::new();
            let mut errors_deg = Vec::new();
            for (&gated, &phase_deg) in onsets.iter().zip(&phases_deg) {
                if gated.sham != sham || gated.is_pulse != pulses {
                    continue;
                }
                group.push(gated);
                if let Some(phase_deg) = phase_deg
                    && let Some(gate) = gated.wait.phase
                {
                    errors_deg.push(wrap_deg(phase_deg - lead_deg - gate.target_deg));
                }
            }
            let Some(waits) = summarise_waits(name, &group) else {
                continue;
            };
            let bias_deg = if errors_deg.is_empty() {
                None
            } else {
                Some(circular_mean_deg(&errors_deg))
            };
            summaries.push(PhaseSummary {
                sham,
                pulses,
                waits,
                mean_error_deg: mean(errors_deg.iter().map(|error| error.abs())),
                bias_deg,
            });
        }
        summaries
    }

    fn power_summary(&self, signal: SignalId, name: &str) -> Option<PowerSummary> {
        let onsets: Vec<&GatedOnset> = self
            .gated
            .iter()
            .filter(|gated| gated.wait.power.is_some_and(|gate| gate.signal == signal))
            .collect();
        Some(PowerSummary {
            waits: summarise_waits(name, &onsets)?,
            mean_percentile: mean(onsets.iter().filter_map(|gated| gated.power_percentile())),
        })
    }
}

fn summarise_waits(signal: &str, gated: &[&GatedOnset]) -> Option<Waits> {
    let onsets = || gated.iter().map(|gated| gated.onset);
    Some(Waits {
        signal: signal.into(),
        onsets: gated.len(),
        timeouts: onsets()
            .filter(|onset| onset.release == Release::Timeout)
            .count(),
        mean_wait_s: mean(onsets().filter_map(|onset| onset.wait_s))?,
        mean_lead_ms: 1000.0 * mean(onsets().filter_map(|onset| onset.lead_s))?,
    })
}

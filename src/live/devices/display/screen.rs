//! Paces frames by the screen: when to decide each one, and when its light came. It belongs to the
//! display thread.

use std::sync::Arc;

use thetaloop_engine::plan::{AssetId, StepId};
use thetaloop_engine::{Flip, FramePacing, FrameReport, Text, View};
use thetaloop_signal::error::{Error, Result};

use super::frame_times::FrameTimes;
use super::input::Wanted;
use super::margin::{FrameOutcome, Margin};
use super::swap_chain::SwapChain;
use crate::config::rig::DisplayRig;
use crate::live::devices::{now_s, sleep_until};
use crate::live::media::{Content, Geometry};
use crate::session::Timing;

/// Nearer than this, two refresh rates are the same one. The common ones are at least 13% apart.
const SAME_RATE: f64 = 0.1;
/// A frame that cannot be begun this share of its margin ahead is given up for the next.
const MIN_MARGIN_SHARE: f64 = 0.1;
/// For this long after a frame's release, or a decision, the display thread has other work.
pub const TIDYING_S: f64 = 0.001;

/// When the frame in hand is due.
#[derive(Clone, Copy)]
pub struct Deadline {
    pacing: FramePacing,
    /// When the thread was to wake and start on the frame.
    wake_s: f64,
    /// When the swap chain should release it.
    pub release_s: f64,
    /// When its light should leave the screen.
    pub light_s: f64,
}

/// A window with a measured refresh rate.
pub struct Screen<'a> {
    chain: SwapChain<'a>,
    times: FrameTimes,
    margin: Margin,
    last_step: Option<StepId>,
    /// Frames dropped since the rehearsal.
    dropped_frames: u64,
}

impl<'a> Screen<'a> {
    /// Measures the refresh rate on a blank screen.
    pub(super) fn open(mut chain: SwapChain<'a>, rig: &DisplayRig) -> Result<Self> {
        log::info!(
            "graphics: {}, driver {}",
            chain.graphics,
            chain.graphics.driver
        );
        let times = FrameTimes::measure(&mut chain, rig).map_err(|mut error| {
            error.cause += &format!(". It is drawn by {}", chain.graphics);
            error
        })?;
        if times.presentation_lag_s().is_none() {
            chain.forgo_presentation_times();
        }
        let measured_hz = times.clock.mean_rate_hz();
        let differs = |hz: &f64| (measured_hz / hz - 1.0).abs() > SAME_RATE;
        if let Some(wanted_hz) = rig.refresh_hz.filter(differs) {
            return Err(Error::input(
                format!(
                    "the screen runs at {measured_hz:.1} Hz, and the rig's `refresh_hz` is \
                     {wanted_hz}"
                ),
                "set the rate in the system's display settings, check `monitor` in the rig file, \
                 and do not mirror screens; or mend `refresh_hz`, and measure the delays again",
            ));
        }
        if let Some(monitor) = &chain.canvas.monitor
            && monitor.stated_hz.as_ref().is_some_and(differs)
        {
            progress!(
                "warning: monitor {monitor} takes frames at {measured_hz:.1} Hz; \
                 another screen may be pacing it"
            );
        }
        Ok(Self {
            chain,
            times,
            margin: Margin::new(),
            last_step: None,
            dropped_frames: 0,
        })
    }

    /// Sleeps until it is time to decide the next frame.
    pub fn await_deadline(&self, pacing: FramePacing) -> Deadline {
        let wake_s = self.wake_s(pacing);
        sleep_until(wake_s);
        self.deadline(pacing, wake_s)
    }

    /// Sleeps until `time_s`, and gives the next frame's deadline. `None`, at once, if that frame
    /// must be decided first.
    pub fn await_between_frames(&self, time_s: f64, pacing: FramePacing) -> Option<Deadline> {
        let wake_s = self.wake_s(pacing);
        if time_s.max(now_s()) >= wake_s || self.times.clock.must_refill() {
            return None;
        }
        sleep_until(time_s);
        Some(self.deadline(pacing, wake_s))
    }

    fn wake_s(&self, pacing: FramePacing) -> f64 {
        let clock = &self.times.clock;
        let now_s = now_s();
        if clock.must_refill() {
            return now_s;
        }
        let margin_s = self.margin_s(pacing);
        let earliest_s = now_s + MIN_MARGIN_SHARE * margin_s;
        now_s.max(clock.next_release_s(earliest_s) - margin_s)
    }

    fn deadline(&self, pacing: FramePacing, wake_s: f64) -> Deadline {
        let release_s = self.times.clock.next_release_s(now_s());
        Deadline {
            pacing,
            wake_s,
            release_s,
            light_s: release_s + self.times.delay_s(),
        }
    }

    pub fn margin_s(&self, pacing: FramePacing) -> f64 {
        self.margin.seconds(pacing, self.period_s())
    }

    /// What stands for `{answer}` from now on.
    pub fn set_answer(&mut self, answer: Option<Text>) {
        self.chain.renderer.answer = answer;
    }

    /// Tells the window which inputs the step on screen takes.
    pub fn listen_for(&self, wanted: Wanted) {
        self.chain.canvas.wanted.set(wanted);
    }

    pub fn show(&mut self, view: View, deadline: Deadline) -> Result<Flip> {
        let handover = self.chain.show(view)?;
        let drawn_s = handover.drawn_s;
        let flip = self.times.observe(handover);
        let step = match view {
            View::Step { index, .. } => Some(index),
            _ => None,
        };
        let is_onset = step.is_some() && step != self.last_step;
        self.last_step = step;

        let late_s = flip.light_s - deadline.light_s;
        let outcome = FrameOutcome {
            pacing: deadline.pacing,
            work_s: drawn_s - deadline.wake_s,
            is_onset,
            was_refused: drawn_s < deadline.release_s && late_s > self.period_s() / 2.0,
        };
        self.margin.observe(outcome, self.period_s());
        if deadline.pacing != FramePacing::Rehearse {
            self.dropped_frames += u64::from(flip.dropped);
        }
        Ok(flip)
    }

    /// The driver's next word on a frame that has gone out. Call it just after [`Self::show`].
    pub fn poll_report(&mut self) -> Option<FrameReport> {
        self.times.poll_report(&mut self.chain)
    }

    pub fn period_s(&self) -> f64 {
        self.times.clock.period_s()
    }

    /// The screen's share of the session's timing. It allocates.
    pub fn timing(&self) -> Timing {
        let monitor = self.chain.canvas.monitor.as_ref();
        let lag_s = self.times.presentation_lag_s();
        Timing {
            refresh_hz: self.times.clock.mean_rate_hz(),
            monitor: monitor.map(|monitor| monitor.name.clone()),
            graphics: Some(self.chain.graphics.clone()),
            presentation_times: self.chain.presentation_source(),
            presentation_ms: lag_s.map(|lag_s| 1000.0 * lag_s),
            margin_ms: Some(1000.0 * self.margin_s(FramePacing::Late)),
            window_px: Some(self.geometry().size_px),
            dropped_frames: self.dropped_frames,
            ..Timing::default()
        }
    }

    pub fn geometry(&self) -> Geometry {
        self.chain.renderer.geometry()
    }

    pub fn content(&self, asset: AssetId) -> Option<&Arc<Content>> {
        self.chain.renderer.content(asset)
    }

    pub fn set_content(&mut self, asset: AssetId, content: Option<Arc<Content>>) {
        self.chain
            .renderer
            .set_content(&self.chain.gpu, asset, content);
    }
}

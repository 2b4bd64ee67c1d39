//! One part of a session on virtual time, with a noisy signal, and its replay from the journal.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use thetaloop_engine::plan::{Key, Plan};
use thetaloop_engine::{
    Call, Engine, EngineConfig, Flip, Frame, Input, KeyPress, Output, Pause, Resumption, Shown,
};
use thetaloop_formats::tsv::Table;
use thetaloop_signal::brain::Brain;
use thetaloop_signal::calibration::{Fit, Fitter};
use thetaloop_signal::dsp::SampleTime;
use thetaloop_signal::montage::Layout;
use thetaloop_signal::rng::Rng;

use super::generate::{self, CALIBRATION_S, Mishap, pick};
use crate::session::{Entry, JournalHeader, JournalReader, JournalWriter, Tables};
use crate::sim::SimulatedRig;
use crate::testing::allocations_in;

const RATE_HZ: f64 = 250.0;
pub const THETA_HZ: f64 = 5.3;
/// No generated session takes this long, unless the engine is stuck.
const MAX_DURATION_S: f64 = 600.0;

pub fn theta_phase_deg(time_s: f64) -> f64 {
    360.0 * THETA_HZ * time_s + 70.0 * (1.7 * time_s).sin()
}

/// Fz and Pz. Theta waxes and wanes in noise, so that new samples move its forecast back and forth.
fn scalp(time_s: f64, rng: &mut Rng) -> [f32; 2] {
    let theta = (8.0 + 5.0 * (2.3 * time_s).sin()) * theta_phase_deg(time_s).to_radians().cos();
    let alpha = (12.0 + 6.0 * (1.9 * time_s).sin()) * (TAU * 10.0 * time_s).cos();
    [theta, alpha].map(|rhythm| (rhythm + 8.0 * rng.normal()) as f32)
}

/// The engine, and the log that it writes.
struct Logged {
    engine: Engine,
    fitter: Fitter,
    fit: Option<Box<Fit>>,
    tables: Tables,
    shown: Vec<Shown>,
}

impl Logged {
    fn new(plan: &Arc<Plan>, engine_config: EngineConfig, number: u32) -> Self {
        let layout = Layout::eeg(RATE_HZ, &["Fz", "Pz"]);
        let (brain, fitter) = Brain::new(&layout, &plan.signals, plan.schedule).unwrap();
        Self {
            engine: Engine::new(plan.clone(), Some(brain), engine_config),
            fitter,
            fit: None,
            tables: Tables::new(plan, number, None),
            shown: Vec::new(),
        }
    }

    fn poll(&mut self) {
        if let Some(batch) = self.engine.poll_batch() {
            self.fit = Some(self.fitter.fit(batch).unwrap().0);
        }
        while let Some(output) = self.engine.poll_output() {
            let plan = self.engine.plan();
            let clock = |time_s| (time_s, None);
            match output {
                Output::Shown(shown) => {
                    self.tables.add(plan, &shown, &[], Vec::new(), &clock);
                    self.shown.push(shown);
                }
                Output::Answered(shown) => self.tables.add_answer(plan, &shown, &clock),
                _ => {}
            }
        }
    }

    fn events(&self) -> Table {
        Table::parse(&self.tables.events).unwrap()
    }
}

fn engine_config(resumption: Option<Resumption>) -> EngineConfig {
    EngineConfig {
        has_stream: true,
        min_age_s: -0.02,
        max_age_s: 0.1,
        resumption,
        ..EngineConfig::default()
    }
}

fn random_rig(rng: &mut Rng) -> SimulatedRig {
    SimulatedRig {
        refresh_hz: pick(rng, &[59.94, 75.0, 144.0]),
        light_latency_s: 0.01,
        sound_latency_s: pick(rng, &[0.02, 0.06]),
        busy_s: pick(rng, &[0.003, f64::INFINITY]),
        ..SimulatedRig::with_latency(0.0)
    }
}

/// What chance brings to one frame.
struct FrameEvents {
    fit: Option<Box<Fit>>,
    press: Option<KeyPress>,
    input: Option<Input>,
    /// How many blanks the frame misses.
    dropped: u32,
}

impl FrameEvents {
    /// A fit comes back some frames later, and a key up to 40 ms after it was pressed.
    fn draw(plan: &Plan, frame: Frame, pending_fit: &mut Option<Box<Fit>>, rng: &mut Rng) -> Self {
        let fit = pending_fit.take_if(|_| rng.below(10) == 0);
        let key = Key::Character(pick(rng, &['f', 'j', 'x']));
        let time_s = frame.now_s - rng.between(0.0, 0.04);
        let is_pressed = rng.fraction() < 3.0 * frame.period_s;
        Self {
            fit,
            press: is_pressed.then_some(KeyPress { key, time_s }),
            input: generate::input(plan, frame.now_s, rng),
            dropped: u32::from(rng.below(200) == 0),
        }
    }
}

/// One part of a session, as it went.
pub struct Run {
    pub shown: Vec<Shown>,
    pub events: Table,
    pub mishaps: Vec<(Mishap, Range<f64>)>,
    pub period_s: f64,
    pub is_complete: bool,
    pub allocations: u32,
    number: u32,
    journal: Vec<u8>,
    /// The samples, by index. Those that were lost are missing.
    samples: BTreeMap<u64, (SampleTime, [f32; 2])>,
}

impl Run {
    /// If `may_break`, it may be stopped or killed at any time.
    pub fn new(
        plan: &Arc<Plan>,
        resumption: Option<Resumption>,
        number: u32,
        may_break: bool,
        rng: &mut Rng,
    ) -> Self {
        let engine_config = engine_config(resumption);
        let mut journal = JournalWriter::new(&JournalHeader {
            engine_config: engine_config.clone(),
            layout: None,
        });
        let mut logged = Logged::new(plan, engine_config, number);
        let rig = random_rig(rng);
        let mut run = Self {
            shown: Vec::new(),
            events: Table::default(),
            mishaps: generate::mishaps(rng),
            period_s: 1.0 / rig.refresh_hz,
            is_complete: false,
            allocations: 0,
            number,
            journal: Vec::new(),
            samples: BTreeMap::new(),
        };
        let end_s = if may_break {
            CALIBRATION_S + rng.between(0.0, 20.0)
        } else {
            MAX_DURATION_S
        };
        let mut next_frame = 0;
        let mut next_sample = 0;
        while !logged.engine.is_finished() && rig.frame(next_frame).now_s < end_s {
            let frame = rig.frame(next_frame);
            let first_sample = next_sample;
            while next_sample as f64 <= frame.now_s * RATE_HZ {
                run.record_sample(next_sample, rng);
                next_sample += 1;
            }
            let mut events = FrameEvents::draw(plan, frame, &mut logged.fit, rng);
            next_frame += u64::from(events.dropped);
            let light_s = rig.frame(next_frame).light_s;
            next_frame += 1;

            run.allocations += allocations_in(|| {
                run.step(
                    &mut logged.engine,
                    frame,
                    first_sample,
                    &mut events,
                    light_s,
                );
            });
            logged.poll();
            while let Some(time_s) = logged.engine.next_decision_s(frame.now_s)
                && let Some(early) = rig.frame_seen_early(next_frame, time_s)
            {
                run.allocations += allocations_in(|| logged.engine.decide_between_frames(early));
                logged.poll();
            }
            while let Some(call) = logged.engine.poll_call() {
                journal.add_call(call);
            }
        }
        run.is_complete = logged.engine.is_finished();
        let is_killed = rng.below(2) == 0;
        if !is_killed {
            let off_s = rig.frame(next_frame).light_s;
            logged.engine.stop(off_s);
            logged.poll();
            journal.add_call(Call::Stop { off_s });
        }
        Self {
            events: logged.events(),
            shown: logged.shown,
            journal: journal.bytes,
            ..run
        }
    }

    /// Makes one frame's calls on the engine. The frame goes out at `light_s`.
    fn step(
        &self,
        engine: &mut Engine,
        frame: Frame,
        first_sample: u64,
        events: &mut FrameEvents,
        light_s: f64,
    ) {
        for (_, (time, sample)) in self.samples.range(first_sample..) {
            engine.handle_sample(*time, sample);
        }
        if let Some(fit) = &mut events.fit {
            engine.handle_fit(fit);
        }
        if let Some(press) = events.press {
            engine.handle_key(press);
        }
        if let Some(input) = events.input {
            engine.handle_input(input);
        }
        let is_paused = self.mishap_at(frame.now_s) == Some(Mishap::Paused);
        engine.handle_pause(Pause::Operator, is_paused);
        engine.step(frame);
        engine.handle_frame_shown(Flip {
            light_s,
            observed_s: light_s,
            dropped: events.dropped,
            frames_in_doubt: 0,
        });
    }

    fn mishap_at(&self, time_s: f64) -> Option<Mishap> {
        self.mishaps
            .iter()
            .find(|(_, during_s)| during_s.contains(&time_s))
            .map(|(mishap, _)| *mishap)
    }

    fn record_sample(&mut self, index: u64, rng: &mut Rng) {
        let mut time = SampleTime::exact(index, RATE_HZ);
        let mut sample = scalp(time.seconds, rng);
        match self.mishap_at(time.seconds) {
            Some(Mishap::Lost) => return,
            Some(Mishap::NotANumber) => sample = [f32::NAN; 2],
            Some(Mishap::Flat) => sample = [3200.0; 2],
            Some(Mishap::StampedLate) => time.seconds -= 0.3,
            Some(Mishap::StampedEarly) => time.seconds += 0.3,
            Some(Mishap::TimesInDoubt) => time.is_doubtful = true,
            Some(Mishap::Paused) | None => {}
        }
        self.samples.insert(index, (time, sample));
    }

    /// The events that a new engine gives, from nothing but the journal and the samples.
    pub fn replay(&self, plan: &Arc<Plan>) -> Table {
        let (mut journal, header) = JournalReader::open(&self.journal[..]).unwrap();
        let mut logged = Logged::new(plan, header.engine_config, self.number);
        while let Some(Entry::Call(call)) = journal.next().unwrap() {
            match call {
                Call::Samples { first, count } => {
                    for (_, (time, sample)) in self.samples.range(first..first + u64::from(count)) {
                        logged.engine.handle_sample(*time, sample);
                    }
                }
                Call::Fit => logged.engine.handle_fit(&mut logged.fit.take().unwrap()),
                other => assert!(logged.engine.repeat(other)),
            }
            while logged.engine.poll_call().is_some() {}
            logged.poll();
        }
        logged.events()
    }
}

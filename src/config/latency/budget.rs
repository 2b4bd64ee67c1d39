//! The latency budget: what each part of the lead adds to the phase error, and how to cut it.

use std::fmt;

use thetaloop_engine::WAKE_ALLOWANCE_S;
use thetaloop_engine::plan::{Plan, Step};

use super::Latency;

/// The slope of the error against the lead, for theta on uncleaned EEG. See docs/forecasting.md.
const ERROR_PER_MS_DEG: f64 = 0.25;
/// A sound alone is decided every few milliseconds, and so this much too early on average.
const SOUND_ALONE_DECISION_S: f64 = 0.003;

const AMPLIFIER_CURE: &str = "raise its sampling rate, and turn off the filters in its program";
const BURST_CURE: &str = "choose the smallest block or chunk size in the amplifier's LSL program";
const TRANSPORT_CURE: &str =
    "run the amplifier's LSL program on this computer, or join the two by cable, not Wi-Fi";
const DECISION_CURE: &str =
    "run in full screen with the graphics card's own driver, and close other programs";
const SCREEN_CURE: &str =
    "run in full screen with no compositor, at a higher refresh rate, in the monitor's game mode";
const SOUND_CURE: &str = "close other programs, use wired earphones with no sound effects, and if \
                          the rig file has `buffer_frames`, take it out";
const TASK_CURE: &str =
    "draw before each wait, and if the task's waits have a `lead_s`, shorten it";

/// The way from a decision to the participant.
#[derive(Debug, Clone, Copy)]
pub enum Route {
    Light,
    /// The sound starts `lag_s` after the light.
    LightAndSound {
        lag_s: f64,
    },
    Sound {
        lag_s: f64,
    },
    /// Through a lab's own task, which takes `lead_s` if that is known.
    Task {
        lead_s: Option<f64>,
    },
}

impl Route {
    pub fn of(step: &Step) -> Self {
        match step.sound.or(step.withheld_sound) {
            Some(sound) if step.is_sound_alone => Self::Sound { lag_s: sound.lag_s },
            Some(sound) => Self::LightAndSound { lag_s: sound.lag_s },
            None => Self::Light,
        }
    }
}

/// One part of the way from the scalp to the stimulus.
#[derive(Debug, Clone)]
pub struct Item {
    pub name: &'static str,
    pub ms: f64,
    /// How much of it lengthens the lead. Sound and light are on their way at the same time.
    added_ms: f64,
    pub remark: String,
    pub cure: &'static str,
}

impl Item {
    /// `known_ms` is the figure that it rests on, if there is one.
    fn new(name: &'static str, seconds: f64, known_ms: Option<f64>, cure: &'static str) -> Self {
        let remark = match known_ms {
            Some(_) => "",
            None if seconds == 0.0 => "not measured",
            None => "assumed",
        };
        Self {
            name,
            ms: 1000.0 * seconds,
            added_ms: 1000.0 * seconds,
            remark: remark.into(),
            cure,
        }
    }

    fn with_remark(mut self, remark: &str) -> Self {
        if !self.remark.is_empty() {
            self.remark += "; ";
        }
        self.remark += remark;
        self
    }

    pub fn error_deg(&self) -> f64 {
        ERROR_PER_MS_DEG * self.added_ms
    }
}

/// The parts of one kind of onset's lead, in the order that a sample meets them.
#[derive(Debug, Clone)]
pub struct Budget {
    pub items: Vec<Item>,
}

impl Budget {
    pub fn new(latency: &Latency, route: Route) -> Self {
        let mut items = stream_items(latency);
        match route {
            Route::Light => items.extend(light_items(latency)),
            Route::LightAndSound { lag_s } => {
                items.extend(light_items(latency));
                let spare_s = lag_s + latency.light_lead_s() - WAKE_ALLOWANCE_S;
                items.push(sound_item(latency, spare_s));
            }
            Route::Sound { lag_s } => {
                let decision_s = SOUND_ALONE_DECISION_S;
                let known_ms = Some(1000.0 * decision_s);
                items.push(Item::new("decision", decision_s, known_ms, DECISION_CURE));
                items.push(sound_item(latency, lag_s));
            }
            Route::Task {
                lead_s: Some(lead_s),
            } => {
                let item = Item::new("task", lead_s, Some(1000.0 * lead_s), TASK_CURE);
                items.push(item.with_remark("with its screen or sound"));
            }
            Route::Task { lead_s: None } => {}
        }
        Self { items }
    }

    /// That of the plan's slowest wait on a phase. `None` if it has none.
    pub fn of_plan(latency: &Latency, plan: &Plan) -> Option<Self> {
        if plan.is_served {
            return Some(Self::new(latency, Route::Task { lead_s: None }));
        }
        let mut slowest: Option<Self> = None;
        for step in &plan.steps {
            if step.wait.is_none_or(|wait| wait.phase.is_none()) {
                continue;
            }
            let budget = Self::new(latency, Route::of(step));
            if slowest
                .as_ref()
                .is_none_or(|other| budget.rank() > other.rank())
            {
                slowest = Some(budget);
            }
        }
        slowest
    }

    /// Of two that are as slow, the one with a sound says more.
    fn rank(&self) -> (f64, usize) {
        (self.lead_ms(), self.items.len())
    }

    pub fn lead_ms(&self) -> f64 {
        self.items.iter().map(|item| item.added_ms).sum()
    }

    pub fn largest(&self) -> &Item {
        let items = self.items.iter();
        let largest = items.max_by(|a, b| a.added_ms.total_cmp(&b.added_ms));
        largest.expect("the stream's parts are always there")
    }

    /// As in "22 ms, which adds about 6° of phase error".
    pub fn total(&self) -> String {
        let lead_ms = self.lead_ms();
        let error_deg = ERROR_PER_MS_DEG * lead_ms;
        format!("{lead_ms:.0} ms, which adds about {error_deg:.0}° of phase error")
    }

    /// A sentence that names the largest part and its cure.
    pub fn advice(&self) -> String {
        let Item { name, cure, .. } = self.largest();
        format!("The largest part is the {name}: {cure}.")
    }

    /// For each part: its name, its time, the error that it adds, and a remark.
    pub fn rows(&self) -> Vec<[String; 4]> {
        let row = |item: &Item| {
            [
                item.name.into(),
                format!("{:.1} ms", item.ms),
                format!("{:.1}°", item.error_deg()),
                item.remark.clone(),
            ]
        };
        self.items.iter().map(row).collect()
    }
}

/// A line for each part, in columns.
impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for [name, time, error, remark] in self.rows() {
            let line = format!("  {name:<10} {time:>8} {error:>6}  {remark}");
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

fn stream_items(latency: &Latency) -> Vec<Item> {
    let burst_s = latency.burst_s();
    let half_a_burst = format!("half of a burst of {:.0} ms", 1000.0 * burst_s);
    vec![
        Item::new(
            "amplifier",
            latency.amplifier_s(),
            latency.amplifier_ms,
            AMPLIFIER_CURE,
        ),
        Item::new("block size", burst_s / 2.0, latency.burst_ms, BURST_CURE)
            .with_remark(&half_a_burst),
        Item::new(
            "transport",
            latency.transport_s(),
            latency.transport_ms,
            TRANSPORT_CURE,
        ),
    ]
}

fn light_items(latency: &Latency) -> [Item; 2] {
    [
        Item::new(
            "decision",
            latency.margin_s(),
            latency.margin_ms,
            DECISION_CURE,
        ),
        Item::new("screen", latency.screen_s(), latency.screen_ms, SCREEN_CURE),
    ]
}

/// `spare_s` is the time that the sound has in any case.
fn sound_item(latency: &Latency, spare_s: f64) -> Item {
    let mut item = Item::new(
        "sound",
        latency.sound_lead_s(),
        latency.notice_ms,
        SOUND_CURE,
    );
    item.added_ms = (item.ms - 1000.0 * spare_s).max(0.0);
    if item.added_ms == 0.0 {
        item.with_remark("it is ready before it is due")
    } else if spare_s > 0.0 {
        let remark = format!("only {:.1} ms of it lengthen the lead", item.added_ms);
        item.with_remark(&remark)
    } else {
        item
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rig;

    fn budget(sections: &str, route: Route) -> Budget {
        Budget::new(&Latency::stated_by(&rig(sections)), route)
    }

    #[test]
    fn the_largest_part_is_named_whichever_it_is() {
        let both = Route::LightAndSound { lag_s: 0.0 };
        for (sections, largest) in [
            ("stream.delay_ms = 40", "amplifier"),
            ("stream.burst_ms = 100", "block size"),
            ("stream.transport_ms = 40", "transport"),
            ("display.margin_ms = 12", "decision"),
            ("display.delay_ms = 40", "screen"),
            ("audio.buffer_frames = 1024", "sound"),
        ] {
            assert_eq!(budget(sections, both).largest().name, largest);
        }
    }

    #[test]
    fn a_sound_costs_only_what_it_needs_beyond_the_light_and_its_lag() {
        let sections = "stream = { burst_ms = 10, transport_ms = 1 }
            display = { margin_ms = 2, delay_ms = 12 }
            audio = { notice_ms = 25, delay_ms = 5 }";
        let lead_ms = |route| budget(sections, route).lead_ms().round();
        assert_eq!(lead_ms(Route::Light), 20.0);
        assert_eq!(lead_ms(Route::LightAndSound { lag_s: 0.0 }), 37.0);
        assert_eq!(lead_ms(Route::LightAndSound { lag_s: 0.04 }), 20.0);
        assert_eq!(lead_ms(Route::Sound { lag_s: 0.0 }), 39.0);
    }
}

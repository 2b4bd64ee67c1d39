//! Turns what a keyboard or a button box sends into the protocol's keys, and reports what matches
//! none. This runs on the threads that read those devices.

use std::sync::mpsc::Sender;

use ringbuf::HeapProd;
use ringbuf::traits::{Observer, Producer};
use thetaloop_engine::plan::{Key, Plan};
use thetaloop_engine::{Action, Engine, Input, KeyPress};

use super::saving::Entry;
use crate::config::rig::Rig;
use crate::session::Incident;

/// What boxes send when a button is let go, or between presses.
const NOT_PRESSES: [&str; 6] = ["", "0", "-1", "0x00", "0x0a", "0x0d"];
/// No finger repeats a press this soon, but a box may repeat a button that is held.
const MIN_REPEAT_S: f64 = 0.05;

/// What the participant did, on its way to the engine.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Gesture {
    Press(Press),
    Input(Input),
}

/// A press that may stand for either of two keys, as the number pad's 4 is also an arrow.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Press {
    first: KeyPress,
    second: Option<Key>,
}

impl Press {
    /// The key that the step asks for. This does not allocate.
    pub fn resolve(self, engine: &Engine) -> KeyPress {
        if let Some(key) = self.second
            && !engine.asks_for(self.first)
        {
            return KeyPress { key, ..self.first };
        }
        self.first
    }
}

/// Maps what the devices send to keys, and queues the presses for the engine.
pub struct Keys<'a> {
    rig: &'a Rig,
    /// Each key that any step lists.
    listed: Vec<Key>,
    presses: HeapProd<Gesture>,
    recorder: Sender<Entry>,
    /// What last matched no key.
    last_unmatched: String,
    last_unmatched_s: f64,
}

impl<'a> Keys<'a> {
    pub fn new(
        plan: &Plan,
        rig: &'a Rig,
        presses: HeapProd<Gesture>,
        recorder: Sender<Entry>,
    ) -> Self {
        let mut listed = Vec::new();
        for key in plan.response_rules().flat_map(|rule| rule.keys()) {
            if !listed.contains(&key) {
                listed.push(key);
            }
        }
        Self {
            rig,
            listed,
            presses,
            recorder,
            last_unmatched: String::new(),
            last_unmatched_s: f64::NEG_INFINITY,
        }
    }

    pub fn take_button(&mut self, sent: &str, stamp_s: f64) {
        if self.listed_key(sent).is_some() || !NOT_PRESSES.contains(&sent) {
            self.take_key(sent, None, stamp_s);
        }
    }

    /// `printed` is the digit or letter on the key, if that is not what it typed.
    pub fn take_key(&mut self, typed: &str, printed: Option<char>, stamp_s: f64) {
        let time_s = stamp_s - self.rig.responses.delay_s();
        let as_printed = printed.and_then(|printed| self.listed_key(&printed.to_string()));
        let Some(key) = self.listed_key(typed).or(as_printed) else {
            self.report_unmatched(typed, time_s);
            return;
        };
        // The queue holds more presses than anyone can make in a frame.
        let _ = self.presses.try_push(Gesture::Press(Press {
            first: KeyPress { key, time_s },
            second: as_printed,
        }));
    }

    /// Typing, pointing or a voice. The microphone has a delay of its own, which is taken off already.
    pub fn take_action(&mut self, action: Action, stamp_s: f64) {
        // A mouse can report a thousand times a second, and must leave room for its click.
        if matches!(action, Action::Point(_))
            && self.presses.vacant_len() < self.presses.occupied_len()
        {
            return;
        }
        let delay_s = if action == Action::Voice {
            0.0
        } else {
            self.rig.responses.delay_s()
        };
        let time_s = stamp_s - delay_s;
        let _ = self
            .presses
            .try_push(Gesture::Input(Input { action, time_s }));
    }

    fn listed_key(&self, sent: &str) -> Option<Key> {
        self.rig
            .responses
            .key_for(sent)
            .filter(|key| self.listed.contains(key))
    }

    fn report_unmatched(&mut self, sent: &str, time_s: f64) {
        let is_new = self.last_unmatched != sent || time_s - self.last_unmatched_s >= MIN_REPEAT_S;
        self.last_unmatched = sent.into();
        self.last_unmatched_s = time_s;
        if is_new {
            let incident = Incident::of_unlisted_key(sent, time_s);
            let _ = self.recorder.send(Entry::Incident(incident));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::mpsc::channel;

    use ringbuf::HeapRb;
    use ringbuf::traits::{Consumer, Split};
    use thetaloop_engine::{EngineConfig, Flip};

    use super::*;
    use crate::sim::SimulatedRig;
    use crate::testing::{plan, rig};

    const ARROWS_THEN_DIGITS: &str = "[[parts]]\nname = 'p'\nsteps = [
        { respond = { keys = ['left', 'right'] }, duration_s = 1 }, \
        { respond = { keys = [4, 6] }, duration_s = 1 }]";

    /// The presses that reach the engine, and the incidents.
    fn take(rig_text: &str, feed: impl FnOnce(&mut Keys<'_>)) -> (Vec<Press>, Vec<Incident>) {
        let (sender, mut presses) = HeapRb::new(9).split();
        let (recorder, entries) = channel();
        feed(&mut Keys::new(
            &plan(ARROWS_THEN_DIGITS),
            &rig(rig_text),
            sender,
            recorder,
        ));
        let incidents = entries.iter().filter_map(|entry| match entry {
            Entry::Incident(incident) => Some(incident),
            _ => None,
        });
        let presses = presses.pop_iter().filter_map(|gesture| match gesture {
            Gesture::Press(press) => Some(press),
            Gesture::Input(_) => None,
        });
        (presses.collect(), incidents.collect())
    }

    #[test]
    fn a_key_with_two_meanings_has_the_one_that_its_step_asks_for() {
        let mut engine = Engine::new(
            Arc::new(plan(ARROWS_THEN_DIGITS)),
            None,
            EngineConfig::default(),
        );
        let mut resolved = Vec::new();
        for index in 0..100 {
            let frame = SimulatedRig::with_latency(0.0).frame(index);
            engine.step(frame);
            engine.handle_frame_shown(Flip::on_time(frame));
            if index % 60 == 30 {
                let (presses, _) = take("", |keys| keys.take_key("left", Some('4'), frame.light_s));
                resolved.push(presses[0].resolve(&engine).key.to_string());
            }
        }
        assert_eq!(resolved, ["left", "4"]);
    }

    #[test]
    fn a_box_that_poses_as_a_keyboard_is_mapped_on_any_layout() {
        let (presses, incidents) = take(
            "responses.keys = { 1 = 'left', pageup = 'right' }",
            |keys| {
                keys.take_key("&", Some('1'), 1.0);
                keys.take_key("pageup", None, 2.0);
            },
        );
        assert!(
            presses
                .iter()
                .map(|press| press.first.key.to_string())
                .eq(["left", "right"])
        );
        assert!(incidents.is_empty());
    }

    #[test]
    fn a_press_that_matches_nothing_is_told_of_once_and_a_release_is_not() {
        let (presses, incidents) = take("", |keys| {
            for repeat in 0..100 {
                keys.take_button("0x04", 1.0 + 0.001 * f64::from(repeat));
            }
            keys.take_button("0x00", 1.2);
            keys.take_key("0", None, 2.0);
        });
        assert!(presses.is_empty());
        assert!(
            incidents
                .iter()
                .map(|incident| incident.time_s)
                .eq([1.0, 2.0])
        );
        assert!(incidents[0].what.contains("0x04"));
    }
}

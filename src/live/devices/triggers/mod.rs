//! A trigger box. While it is connected, sending neither allocates nor locks.

mod pulses;

use thetaloop_signal::error::{Error, Result};

use super::ports::{Link, Port};
use super::{now_s, sleep_until};
use crate::config::rig::TriggersRig;
use pulses::PulseQueue;

pub use pulses::Pulse;

const POLL_S: f64 = 0.001;
/// A sleep can overrun by this much, so the last of a wait is spent awake.
const SPIN_S: f64 = 0.001;
const RECONNECT_S: f64 = 1.0;

/// A box that puts each code that it is sent on its pins, and the pulses that wait for it.
pub struct TriggerBox {
    port: Port,
    connection: Option<Box<dyn Link>>,
    /// How long a code takes to write.
    command_s: f64,
    pulses: PulseQueue,
    /// How long the box takes to listen once its port is opened.
    wake_s: f64,
    /// When to look for a lost box again; or when one that is found will be listening.
    ready_s: f64,
}

impl TriggerBox {
    /// Returns once the box listens, with its pins at 0.
    pub fn open(rig: &TriggersRig, port: Port) -> Result<Self> {
        let mut connection = port.connect()?;
        if let Some(reason) = connection.refusal_to_send() {
            let cause = format!("the box on {} cannot send triggers: {reason}", port.name());
            return Err(Error::input(cause, "name it under [responses] only"));
        }
        sleep_until(now_s() + rig.wake_s);
        connection.send(0).map_err(|error| {
            Error::input(
                format!("the trigger box on {} takes nothing: {error}", port.name()),
                "plug it in again",
            )
        })?;
        Ok(Self {
            port,
            connection: Some(connection),
            command_s: rig.line.command_s(),
            pulses: PulseQueue::new(rig),
            wake_s: rig.wake_s,
            ready_s: 0.0,
        })
    }

    pub fn add(&mut self, pulse: Pulse) {
        self.pulses.add(pulse);
    }

    pub fn cancel(&mut self) {
        self.pulses.cancel();
    }

    pub fn is_idle(&self) -> bool {
        self.pulses.next().is_none()
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    /// Takes a millisecond or two, and writes what falls due in them. Gives a pulse that has begun.
    pub fn work(&mut self) -> Option<Pulse> {
        if self.connection.is_none() && now_s() >= self.ready_s {
            self.reconnect();
        }
        let mut next = self.pulses.next();
        if let Some(write) = &mut next {
            write.at_s -= self.command_s;
        }
        let Some(write) = next.filter(|write| write.at_s - now_s() <= POLL_S + SPIN_S) else {
            sleep_until(now_s() + POLL_S);
            return None;
        };
        sleep_until(write.at_s - SPIN_S);
        while now_s() < write.at_s {
            std::hint::spin_loop();
        }
        let started_s = now_s();
        // A box that is still waking may or may not pass a code on, and the log must say which were
        // sent.
        let is_awake = started_s >= self.ready_s;
        let was_sent = is_awake && self.send(write.byte);
        // A command of several bytes counts from its last.
        let written_s = if self.command_s > 0.0 {
            now_s()
        } else {
            started_s
        };
        let begun = self.pulses.advance(written_s);
        if was_sent { begun } else { None }
    }

    fn reconnect(&mut self) {
        self.connection = self.port.connect().ok();
        let pause_s = if self.is_connected() {
            self.wake_s
        } else {
            RECONNECT_S
        };
        self.ready_s = now_s() + pause_s;
    }

    /// Returns whether the byte was written. A connection that fails is dropped.
    fn send(&mut self, byte: u8) -> bool {
        let Some(connection) = &mut self.connection else {
            return false;
        };
        if connection.send(byte).is_err() {
            self.connection = None;
            return false;
        }
        true
    }
}

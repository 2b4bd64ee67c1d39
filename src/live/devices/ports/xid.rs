//! Cedrus's XID protocol, as its own library, pyxid2, speaks it: for response pads, Lumina,
//! StimTracker and c-pod. No real box has been tried.

use std::io::{self, Write};

use thetaloop_signal::error::{Error, Result};

use super::Link;
use super::serial::{self, Connection, read_waiting};
use crate::config::rig::PortRig;
use crate::live::devices::{now_s, sleep_until};

const REPLY_TIMEOUT_S: f64 = 0.5;
/// A box needs this long after a change of mode.
const SETTLING_S: f64 = 0.05;
/// The box's clock runs within this share of ours.
const MAX_DRIFT: f64 = 0.0005;
/// A packet is never taken to have been on its way for longer. A USB adapter holds bytes for up to
/// 16 ms.
const MAX_TRANSIT_S: f64 = 0.04;

// The replies to `_d2` that matter here.
const RESPONSE_PAD: u8 = b'2';
const RIPONDA: u8 = b'5';
const STIMTRACKER: u8 = b'S';

/// What a box says that it is.
#[derive(Clone, Copy)]
struct Identity {
    product: u8,
    model: u8,
    is_second_generation: bool,
}

impl Identity {
    /// A StimTracker of the second generation has longer packets.
    fn packet_bytes(self) -> usize {
        if self.product == STIMTRACKER && self.is_second_generation {
            9
        } else {
            6
        }
    }

    /// Some pads are wired in another order than Cedrus numbers their keys in.
    fn button(self, wired: u8) -> u8 {
        let is_pad = [RESPONSE_PAD, RIPONDA].contains(&self.product);
        let order = match self.model {
            b'1' if is_pad => [1, 0, 2, 3, 4, 5, 0, 0],
            b'3' if is_pad => [4, 5, 2, 3, 6, 7, 1, 8],
            _ => [1, 2, 3, 4, 5, 6, 7, 8],
        };
        // The eighth is sent as 0.
        order[usize::from(wired.wrapping_sub(1) % 8)]
    }
}

/// One change of an input.
#[derive(Debug, PartialEq)]
struct Packet {
    /// `None` for a release, and for a sensor of light or sound.
    pressed: Option<u8>,
    timer_ms: u32,
}

impl Packet {
    /// `None` if these bytes are not a packet.
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (pressed, timer) = match *bytes {
            // The key is in the top three bits, then whether it is down, and then its port.
            [b'k', info, a, b, c, d] if info & 0x0c == 0 => {
                ((info & 0x1f == 0x10).then_some(info >> 5), [a, b, c, d])
            }
            [b'o', port, key, state, a, b, c, d, 0] => {
                ((port == b'K' && state == b'1').then_some(key), [a, b, c, d])
            }
            _ => return None,
        };
        Some(Self {
            pressed,
            timer_ms: u32::from_le_bytes(timer),
        })
    }
}

/// Puts the box's own stamps on our clock, by the packet that came quickest.
#[derive(Clone, Copy)]
struct BoxClock {
    /// Our time when its timer read 0, at the latest.
    origin_s: f64,
    updated_s: f64,
}

impl BoxClock {
    fn time_s(&mut self, timer_ms: u32, arrival_s: f64) -> f64 {
        let timer_s = f64::from(timer_ms) / 1000.0;
        let latest_s = arrival_s - timer_s;
        let drifted_s = self.origin_s + MAX_DRIFT * (arrival_s - self.updated_s);
        self.origin_s = drifted_s.clamp(latest_s - MAX_TRANSIT_S, latest_s);
        self.updated_s = arrival_s;
        self.origin_s + timer_s
    }
}

pub struct XidLink {
    connection: Connection,
    identity: Identity,
    clock: BoxClock,
    /// Bytes that are not yet a whole packet.
    unread: Vec<u8>,
}

impl XidLink {
    pub fn open(rig: &PortRig) -> Result<Self> {
        Self::greet(serial::open(rig)?).map_err(|error| {
            Error::input(
                format!(
                    "no Cedrus box answers on {} at {} baud: {error}",
                    rig.port, rig.baud
                ),
                "check `port` in the rig file, and that `baud` is what the box's switches or \
                 Cedrus's Xidon have set",
            )
        })
    }

    fn greet(mut connection: Connection) -> io::Result<Self> {
        let mode = ask(&mut connection, b"_c1", 5)?;
        if !mode.starts_with(b"_xid") {
            return Err(io::Error::other("its reply is not one of XID's"));
        }
        if mode != b"_xid0" {
            write_slowly(&mut connection, b"c10")?;
            sleep_until(now_s() + SETTLING_S);
        }
        let identity = Identity {
            product: ask(&mut connection, b"_d2", 1)?[0],
            model: ask(&mut connection, b"_d3", 1)?[0],
            is_second_generation: ask(&mut connection, b"_d4", 1)?[0] >= b'2',
        };
        let mut link = Self {
            connection,
            identity,
            clock: BoxClock {
                origin_s: 0.0,
                updated_s: 0.0,
            },
            unread: Vec::new(),
        };
        if link.refusal_to_send().is_none() {
            // With a pulse length of 0, the lines stay as they are set.
            write_slowly(&mut link.connection, b"mp\0\0\0\0")?;
        }
        write_slowly(&mut link.connection, b"e5")?;
        link.clock.updated_s = now_s();
        link.clock.origin_s = link.clock.updated_s + PortRig::XID_BYTE_S;
        Ok(link)
    }
}

/// The bytes keep to a schedule from the first, so that the last is not late by every sleep's excess.
fn write_slowly(connection: &mut Connection, command: &[u8]) -> io::Result<()> {
    let start_s = now_s();
    for (index, byte) in (0..).zip(command) {
        sleep_until(start_s + f64::from(index) * PortRig::XID_BYTE_S);
        connection.write_all(&[*byte])?;
    }
    Ok(())
}

fn ask(connection: &mut Connection, command: &[u8], length: usize) -> io::Result<Vec<u8>> {
    read_waiting(connection)?;
    write_slowly(connection, command)?;
    let deadline_s = now_s() + REPLY_TIMEOUT_S;
    let mut reply = Vec::new();
    while reply.len() < length {
        if now_s() > deadline_s {
            return Err(io::Error::other("nothing came back"));
        }
        sleep_until(now_s() + PortRig::XID_BYTE_S);
        reply.extend(read_waiting(connection)?);
    }
    Ok(reply)
}

impl Link for XidLink {
    fn send(&mut self, code: u8) -> io::Result<()> {
        write_slowly(&mut self.connection, &[b'm', b'h', code, 0])
    }

    fn poll(&mut self, on_press: &mut dyn FnMut(&str, f64)) -> io::Result<()> {
        self.unread.extend(read_waiting(&mut self.connection)?);
        let arrival_s = now_s();
        let length = self.identity.packet_bytes();
        while let Some(bytes) = self.unread.get(..length) {
            let Some(packet) = Packet::parse(bytes) else {
                self.unread.remove(0);
                continue;
            };
            self.unread.drain(..length);
            let time_s = self.clock.time_s(packet.timer_ms, arrival_s);
            if let Some(wired) = packet.pressed {
                on_press(&self.identity.button(wired).to_string(), time_s);
            }
        }
        Ok(())
    }

    fn is_alive(&self) -> bool {
        self.connection.bytes_to_read().is_ok()
    }

    fn duplicate(&self) -> io::Result<Box<dyn Link>> {
        Ok(Box::new(Self {
            connection: self.connection.try_clone()?,
            identity: self.identity,
            clock: self.clock,
            unread: Vec::new(),
        }))
    }

    fn refusal_to_send(&self) -> Option<&'static str> {
        let can_send = self.identity.is_second_generation || self.identity.product == STIMTRACKER;
        (!can_send)
            .then_some("it is a pad of the first generation, whose outputs are not supported")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_that_was_held_up_keeps_the_time_that_the_box_gave_it() {
        let mut clock = BoxClock {
            origin_s: 100.001,
            updated_s: 100.0,
        };
        assert!((clock.time_s(2000, 102.016) - 102.0).abs() < 0.0025);
        assert!((clock.time_s(2100, 102.1005) - 102.1).abs() < 0.0006);
        // The box was reset, so its stamps no longer count from the same time.
        assert!((clock.time_s(5, 200.0) - 200.0).abs() <= MAX_TRANSIT_S + 1e-9);
    }
}

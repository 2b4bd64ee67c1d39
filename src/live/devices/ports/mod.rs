//! The ports that trigger boxes and button boxes are on. One box may be both.
//!
//! A [`Port`] gives a [`Link`] to each of its users. `serial` has the boxes that take a byte for
//! each code, `xid` has Cedrus's, and `parallel` the parallel port.

mod parallel;
mod serial;
mod xid;

use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use thetaloop_signal::error::Result;

use crate::config::rig::{Dialect, PortRig};

pub use serial::list_ports;

/// One user's way to a box. An error means that the box has gone.
pub trait Link: Send {
    /// Puts a code on the box's pins. It does not allocate or lock.
    fn send(&mut self, code: u8) -> io::Result<()>;

    /// Calls `on_press` with what each new press sent, and with its time. It does not wait.
    fn poll(&mut self, on_press: &mut dyn FnMut(&str, f64)) -> io::Result<()>;

    fn is_alive(&self) -> bool;

    /// Another link to the same box.
    fn duplicate(&self) -> io::Result<Box<dyn Link>>;

    /// Why it cannot send codes, if it cannot.
    fn refusal_to_send(&self) -> Option<&'static str> {
        None
    }
}

/// A port can be opened only once, so its users each get a copy of one link.
#[derive(Clone)]
pub struct Port {
    rig: PortRig,
    original: Arc<Mutex<Option<Box<dyn Link>>>>,
}

impl Port {
    pub fn new(rig: &PortRig) -> Self {
        Self {
            rig: rig.clone(),
            original: Arc::default(),
        }
    }

    pub fn name(&self) -> &str {
        &self.rig.port
    }

    /// Opens the port if need be: at first, and after its box was unplugged.
    pub fn connect(&self) -> Result<Box<dyn Link>> {
        let mut original = self.original.lock().unwrap_or_else(PoisonError::into_inner);
        let link = match original.take() {
            Some(link) if link.is_alive() => link,
            stale => {
                // The old link must be closed before the port can be opened again.
                drop(stale);
                self.open()?
            }
        };
        let copy = original.insert(link).duplicate();
        copy.map_err(|error| serial::cannot_open(self.name(), &error.into()))
    }

    fn open(&self) -> Result<Box<dyn Link>> {
        Ok(match self.rig.dialect {
            Dialect::Bytes => Box::new(serial::ByteLink(serial::open(&self.rig)?)),
            Dialect::Xid => Box::new(xid::XidLink::open(&self.rig)?),
            Dialect::Parallel => Box::new(parallel::ParallelLink::open(self.name())?),
        })
    }
}

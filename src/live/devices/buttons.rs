//! Button boxes, for responses where there is no keyboard.

use thetaloop_signal::error::Result;

use super::ports::{Link, Port};
use super::{now_s, sleep_until};

const POLL_S: f64 = 0.001;
const RECONNECT_S: f64 = 0.25;

/// A source of button presses.
pub trait Buttons: Send {
    /// Waits briefly, and calls `on_press` with what each press sent and its time. Returns the kind
    /// and message of any incident.
    fn pull(&mut self, on_press: &mut dyn FnMut(&str, f64)) -> Option<(&'static str, String)>;
}

/// A button box on a serial or a parallel port.
pub struct PortButtons {
    port: Port,
    link: Option<Box<dyn Link>>,
}

impl PortButtons {
    pub fn open(port: Port) -> Result<Self> {
        Ok(Self {
            link: Some(port.connect()?),
            port,
        })
    }
}

impl Buttons for PortButtons {
    fn pull(&mut self, on_press: &mut dyn FnMut(&str, f64)) -> Option<(&'static str, String)> {
        let port = self.port.name();
        let Some(link) = &mut self.link else {
            sleep_until(now_s() + RECONNECT_S);
            self.link = Some(self.port.connect().ok()?);
            return Some((
                "buttons_found",
                format!("The button box on {port} is back."),
            ));
        };
        sleep_until(now_s() + POLL_S);
        // A press comes, on average, half-way between two looks.
        if link
            .poll(&mut |sent, time_s| on_press(sent, time_s - POLL_S / 2.0))
            .is_ok()
        {
            return None;
        }
        self.link = None;
        let message = format!("The button box on {port} was lost. Plug it in again.");
        Some(("buttons_lost", message))
    }
}

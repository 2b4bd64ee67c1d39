//! The operator's view of a live run: a web page, and the controls on it.
//!
//! Start at [`Console::open`]. Its thread gets the same updates as the recorder, keeps them in a
//! [`ConsoleState`], and turns that into JSON a few times a second. The `server` sends the newest
//! JSON to each browser. The run never waits for either.
//!
//! `monitor` is a second page on the same server, for the time before there is a run.

mod blind;
mod guard;
mod json;
mod monitor;
mod scope;
mod server;
mod state;
mod tallies;

use std::net::SocketAddr;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use serde::Deserialize;
use thetaloop_engine::{Output, Reading};
use thetaloop_signal::calibration::FitReport;
use thetaloop_signal::error::Result;
use thetaloop_stats::Entrainment;
use tokio::sync::watch;

use super::devices::{lower_priority, now_s, sleep_until};
use crate::config::latency::Latency;
use crate::session::summary::Progress;
use crate::session::{Incident, TaskStep, TimedBlock};

pub use monitor::{Monitor, MonitorPage};
pub use state::{ConsoleState, RunInfo};

const PAGE: &str = concat!(
    include_str!("page/console.html"),
    "<style>\n",
    include_str!("page/console.css"),
    "</style>\n<script>\n",
    include_str!("page/charts.js"),
    include_str!("page/page.js"),
    include_str!("page/console.js"),
    "</script>\n</html>\n"
);
const DRAW_INTERVAL_S: f64 = 0.2;
/// Time for the last state to reach the browsers.
const LINGER_S: f64 = 0.2;

/// What the operator can ask for.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
pub enum Control {
    Start,
    Pause,
    GoOn,
    Recalibrate,
    Mark { channel: usize, is_bad: bool },
    Note { text: String },
    Stop,
}

/// What the console is told.
pub enum ConsoleUpdate {
    Samples(TimedBlock),
    Reading(Reading),
    /// What the screen and the sound card were found to take.
    Latency(Latency),
    Output(Box<Output>),
    Fit(FitReport),
    Incident(Incident),
    Progress(Progress),
    Entrainment(Entrainment),
    /// The run has acted on this control.
    Obeyed(Control),
    /// The next step of a task's plan.
    TaskStep(TaskStep),
    /// A task's screen is not known, and has no rate.
    Began {
        refresh_hz: Option<f64>,
    },
    /// The run is over. The text says how it ended.
    Ended(String),
}

/// The run's end of the console: updates go in, and controls come out.
pub struct Console {
    pub updates: Sender<ConsoleUpdate>,
    pub controls: Receiver<Control>,
    /// Sends to `controls`, for the terminal's Enter key.
    pub control: Sender<Control>,
    /// The page's address with its token, if it is served.
    pub address: Option<String>,
    /// The newest state as JSON. Each browser holds a receiver.
    page: watch::Sender<String>,
}

impl Console {
    /// Without an address it serves nothing, and only warns on the terminal.
    pub fn open(state: ConsoleState, listen_on: Option<SocketAddr>) -> Result<Self> {
        let (update_sender, updates) = mpsc::channel();
        let (control, controls) = mpsc::channel();
        let page = watch::Sender::new(state.to_json(now_s()));
        let address = match listen_on {
            Some(address) => Some(server::serve(address, PAGE, page.clone(), control.clone())?),
            None => None,
        };
        let thread_page = page.clone();
        std::thread::spawn(move || follow_updates(state, &updates, &thread_page));
        Ok(Self {
            updates: update_sender,
            controls,
            control,
            address,
            page,
        })
    }

    pub fn see(&self, update: ConsoleUpdate) {
        let _ = self.updates.send(update);
    }

    pub fn end(&self, how: String) {
        self.see(ConsoleUpdate::Ended(how));
        if self.page.receiver_count() > 0 {
            sleep_until(now_s() + LINGER_S);
        }
    }
}

/// The console's thread. It returns once every sender of updates is dropped.
fn follow_updates(
    mut state: ConsoleState,
    updates: &Receiver<ConsoleUpdate>,
    page: &watch::Sender<String>,
) {
    lower_priority();
    let mut redraw_s = now_s();
    loop {
        let timeout = Duration::from_secs_f64((redraw_s - now_s()).max(0.0));
        match updates.recv_timeout(timeout) {
            Ok(update) => {
                if matches!(update, ConsoleUpdate::Ended(_) | ConsoleUpdate::Obeyed(_)) {
                    redraw_s = 0.0;
                }
                state.apply(update);
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if now_s() >= redraw_s {
            redraw_s = now_s() + DRAW_INTERVAL_S;
            state.tick(now_s());
            if page.receiver_count() > 0 {
                page.send_replace(state.to_json(now_s()));
            }
        }
    }
}

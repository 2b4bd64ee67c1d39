//! The LSL streams in reach: how late their samples come, and in what bursts.

use std::thread;

use thetaloop_formats::SampleBlock;
use thetaloop_signal::dsp::{Delivery, DeliveryMeter};
use thetaloop_signal::error::Error;

use super::findings::{Checkup, Finding, Grade};
use crate::config::latency::{Latency, is_on_our_clock};
use crate::config::rig::{Rig, Selector, StreamRig};
use crate::live::devices::lsl::{self, Found, ReconnectingInlet};
use crate::live::devices::now_s;

const SEARCH_S: f64 = 2.0;
/// A source may send what it has kept as soon as it is connected to.
const SETTLING_S: f64 = 0.5;
const TRIAL_S: f64 = 4.0;
/// At this mean age of the newest sample, theta's phase is forecast about 5° worse.
const WARN_AGE_MS: f64 = 20.0;

fn describe(stream: &Found, delivery: Delivery) -> String {
    format!(
        "{stream} comes {:.1} ms after its stamps, in bursts of {:.1} ms",
        1000.0 * delivery.transport_s,
        1000.0 * delivery.burst_s
    )
}

fn judge(delivery: Delivery, rig: &StreamRig) -> (Grade, &'static str) {
    const SMALLER_BLOCKS: &str = "choose the smallest block or chunk size in the amplifier's LSL \
                                  program, and use a cable, not Wi-Fi";
    if !is_on_our_clock(delivery.transport_s) {
        let cure = "its stamps are not on LSL's clock; have its program stamp with that";
        return (Grade::Failure, cure);
    }
    // Beyond `max_age_ms`, nothing could be released for most of the time.
    let mean_age_ms = 1000.0 * (delivery.transport_s + delivery.burst_s / 2.0);
    (
        Grade::of(mean_age_ms, WARN_AGE_MS, rig.max_age_ms),
        SMALLER_BLOCKS,
    )
}

pub fn examine(checkup: &mut Checkup, rig: &Rig, is_own_rig: bool) {
    let streams = match lsl::list(SEARCH_S) {
        Ok(streams) => streams,
        Err(error) => return checkup.add("stream", error.into()),
    };
    // All are listened to at once, since a lab may have many.
    let mut trials = Vec::new();
    for stream in &streams {
        let is_signal = stream.matches(&rig.stream.selector);
        let opened = if is_signal {
            ReconnectingInlet::open_signal(stream, &rig.stream)
        } else if stream.is_regular() {
            ReconnectingInlet::open_found(stream)
        } else {
            let text = format!("{stream} has no regular rate to time");
            checkup.add("stream", Finding::pass(text));
            continue;
        };
        let listener = opened.map(|inlet| thread::spawn(move || listen(inlet)));
        trials.push((stream, is_signal, listener));
    }
    for (stream, is_signal, listener) in trials {
        let delivery = listener.and_then(|listener| {
            let heard = listener.join().expect("listening does not panic");
            heard.ok_or_else(|| silence_error(stream))
        });
        // Only the signal is judged, since no other stream need be prompt.
        let finding = match delivery {
            Ok(delivery) if is_signal => {
                if is_on_our_clock(delivery.transport_s) {
                    checkup.found.update(Latency::of_delivery(Some(delivery)));
                }
                let (grade, cure) = judge(delivery, &rig.stream);
                Finding::graded(grade, describe(stream, delivery), cure)
            }
            Ok(delivery) => Finding::pass(describe(stream, delivery)),
            Err(error) if is_signal => error.into(),
            Err(error) => Finding::warning(error.cause, error.cure),
        };
        checkup.add("stream", finding);
    }
    require_streams(checkup, &streams, rig, is_own_rig);
}

/// Each stream that the rig names must be there once. Without a rig of the lab's own, a missing
/// signal may only mean that the amplifier is off.
fn require_streams(checkup: &mut Checkup, streams: &[Found], rig: &Rig, is_own_rig: bool) {
    let count = |wanted: &Selector| streams.iter().filter(|it| it.matches(wanted)).count();
    let mut require = |wanted: &Selector, section: &str, is_needed: bool| {
        let grade = if is_needed {
            Grade::Failure
        } else {
            Grade::Warning
        };
        let finding = match count(wanted) {
            0 => Finding::graded(
                grade,
                format!("none has {wanted}"),
                format!("mend {section} in the rig file, or {}", lsl::HOW_TO_REACH),
            ),
            1 => return,
            several => Finding::graded(
                grade,
                format!("{several} have {wanted}"),
                format!("choose one with `name`, `source_id` or `host` under {section}"),
            ),
        };
        checkup.add("stream", finding);
    };
    require(&rig.stream.selector, "[stream]", is_own_rig);
    if let Some(name) = &rig.responses.stream {
        require(&Selector::named(name), "[responses]", true);
    }
    for other in &rig.record {
        require(&other.selector, "[[record]]", !other.optional);
    }
}

fn silence_error(stream: &Found) -> Error {
    Error::input(
        format!("{stream} sent next to nothing in {TRIAL_S} s"),
        "start the acquisition in its program",
    )
}

fn listen(mut inlet: ReconnectingInlet) -> Option<Delivery> {
    let start_s = now_s() + SETTLING_S;
    let mut meter = DeliveryMeter::default();
    while now_s() < start_s + TRIAL_S {
        if let Some(arrival) = inlet.pull_timed(&mut SampleBlock::default())
            && arrival.time_s >= start_s
        {
            meter.push(arrival);
        }
    }
    meter.delivery()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rig;

    #[test]
    fn a_stream_is_graded_by_its_delay_and_its_bursts() {
        let rig = rig("").stream;
        for (transport_s, burst_s, grade) in [
            (0.001, 0.01, Grade::Pass),
            (0.001, 0.1, Grade::Warning),
            (0.03, 0.002, Grade::Warning),
            (0.06, 0.1, Grade::Failure),
            (-0.5, 0.002, Grade::Failure),
        ] {
            let delivery = Delivery {
                transport_s,
                burst_s,
            };
            assert_eq!(judge(delivery, &rig).0, grade, "{delivery:?}");
        }
    }
}

//! The thread that listens to the microphone. Losing it does not end a run.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::Sender;

use thetaloop_signal::dsp::VoiceKey;

use super::saving::Entry;
use super::workers::poll_until;
use crate::config::rig::Rig;
use crate::live::devices::audio::Microphone;
use crate::live::devices::now_s;

/// A microphone that gives no samples for this long is lost, and is looked for this often.
const LOST_AFTER_S: f64 = 1.0;
/// One that gives nothing but zeros for this long after the start is muted, or not allowed.
const MUTED_AFTER_S: f64 = 2.0;

/// `on_voice` takes the time at which each utterance began.
pub fn listen(
    mut microphone: Microphone,
    rig: &Rig,
    mut on_voice: impl FnMut(f64),
    recorder: &Sender<Entry>,
    done: &AtomicBool,
) {
    let tell = |kind, what: &str| _ = recorder.send(Entry::incident(kind, what));
    microphone.skip_backlog();
    let mut open = Some(microphone);
    let mut key = None;
    let mut heard_s = now_s();
    let mut muted_at_s = now_s() + MUTED_AFTER_S;
    poll_until(done, 10, || {
        while let Some(speech) = open.as_mut().and_then(Microphone::pull) {
            heard_s = now_s();
            if speech.samples.iter().any(|&sample| sample != 0.0) {
                muted_at_s = f64::INFINITY;
            }
            let key = key.get_or_insert_with(|| {
                VoiceKey::new(speech.rate_hz.into(), rig.speech.threshold_db)
            });
            for (time_s, sample) in speech.timed() {
                if let Some(onset_s) = key.push(time_s, sample) {
                    on_voice(onset_s);
                }
            }
            let _ = recorder.send(Entry::Speech(speech));
        }
        if now_s() > muted_at_s {
            muted_at_s = f64::INFINITY;
            let what = "The microphone gives only silence. Unmute it, and let this program use it.";
            tell("microphone_silent", what);
        }
        if now_s() - heard_s < LOST_AFTER_S {
            return;
        }
        if open.take().is_some() {
            let what = "The microphone was lost, and spoken answers are not recorded. Pause, and \
                        plug it in again.";
            tell("microphone_lost", what);
        }
        key = None;
        open = Microphone::open(rig).ok();
        heard_s = now_s();
        if open.is_some() {
            tell("microphone_found", "The microphone is back.");
        }
    });
}

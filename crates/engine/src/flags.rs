//! What can go wrong with a step without ending the run. Each is logged on the step and on its
//! trial.

/// One thing that went wrong. [`FLAGS`] gives the meaning of each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flag {
    LateOnset,
    DroppedFrame,
    LateSound,
    SoundDropout,
    LateTrigger,
    NoTrigger,
    SignalGap,
    SignalStale,
    SignalUnusable,
    Resumed,
    DoubtfulOnset,
    PhaseArtifact,
    NoForecast,
}

/// Each flag, its name in the log, and its meaning.
pub const FLAGS: [(Flag, &str, &str); 13] = [
    (
        Flag::LateOnset,
        "late_onset",
        "Its first frame went out more than half a frame from when it was planned.",
    ),
    (
        Flag::DroppedFrame,
        "dropped_frame",
        "One of its frames stayed on screen for too long.",
    ),
    (
        Flag::LateSound,
        "late_sound",
        "Its sound started more than 1 ms from its time.",
    ),
    (
        Flag::SoundDropout,
        "sound_dropout",
        "The sound card ran dry during its sound, or just before.",
    ),
    (
        Flag::LateTrigger,
        "late_trigger",
        "Its trigger was sent more than 1 ms from its onset.",
    ),
    (
        Flag::NoTrigger,
        "no_trigger",
        "The trigger box did not take its code.",
    ),
    (
        Flag::SignalGap,
        "signal_gap",
        "Samples were found to be lost, or their stamps jumped, during it or its wait.",
    ),
    (
        Flag::SignalStale,
        "signal_stale",
        "The newest sample was too old at some time during it or its wait.",
    ),
    (
        Flag::SignalUnusable,
        "signal_unusable",
        "In a trial that waits on the brain, the signal was flat or not a number, or had a \
         lasting artifact.",
    ),
    (
        Flag::Resumed,
        "resumed",
        "The session was interrupted within its block, or since its item was first met.",
    ),
    (
        Flag::DoubtfulOnset,
        "doubtful_onset",
        "The time of its first frame is not known, and may be wrong by a frame or more.",
    ),
    (
        Flag::PhaseArtifact,
        "phase_artifact",
        "The signal whose phase it waited for had a blink or another artifact just after its \
         onset, which spoils the true phase.",
    ),
    (
        Flag::NoForecast,
        "no_forecast",
        "Its flicker was to carry on from a rhythm whose phase could not be forecast just then.",
    ),
];

/// A set of [`Flag`]s, one bit each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags(u16);

impl std::ops::BitOrAssign for Flags {
    fn bitor_assign(&mut self, more: Self) {
        self.0 |= more.0;
    }
}

impl Flags {
    pub fn raise_if(&mut self, flag: Flag, happened: bool) {
        self.0 |= u16::from(happened) << flag as u16;
    }

    pub fn has(self, flag: Flag) -> bool {
        self.0 & (1 << flag as u16) != 0
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        FLAGS
            .into_iter()
            .filter(move |&(flag, ..)| self.has(flag))
            .map(|(_, name, _)| name)
    }
}

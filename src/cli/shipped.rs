//! The protocols, rigs, examples and MATLAB client that are built into the program.

use std::path::Path;

macro_rules! shipped {
    ($path:literal) => {
        shipped!("", $path)
    };
    ($folder:literal, $path:literal) => {
        ($path, include_str!(concat!("../../", $folder, $path)))
    };
}

pub const DEFAULT_RIG: &str = shipped!("config/default.toml").1;
pub const DEMO_PROTOCOL: &str = shipped!("protocols/demo.toml").1;

/// Each file's path, and its text.
pub const FILES: [(&str, &str); 17] = [
    shipped!("config/default.toml"),
    shipped!("config/eeg.toml"),
    shipped!("config/meg.toml"),
    shipped!("config/virtual-lab.toml"),
    shipped!("protocols/alpha-check.toml"),
    shipped!("protocols/alpha-gated-flicker.toml"),
    shipped!("protocols/clip-replay.toml"),
    shipped!("protocols/colour-recall.toml"),
    shipped!("protocols/colour-recall.txt"),
    shipped!("protocols/cued-recall.toml"),
    shipped!("protocols/demo.toml"),
    shipped!("protocols/flicker-check.toml"),
    shipped!("protocols/phase-check.toml"),
    shipped!("protocols/phase-locked-train.toml"),
    shipped!("protocols/reset-cue-pairs.toml"),
    shipped!("protocols/theta-locked-pairs.toml"),
    shipped!("protocols/word-recognition.toml"),
];

/// What a lab needs for a task of its own: each file's path, and its text.
pub const TASK_FILES: [(&str, &str); 7] = [
    shipped!("examples/psychopy_builder.txt"),
    shipped!("examples/psychopy_pairs.py"),
    shipped!("examples/psychtoolbox_pairs.m"),
    shipped!("examples/stimulator.py"),
    shipped!("bindings/", "matlab/+thetaloop/Brain.m"),
    shipped!("bindings/", "matlab/+thetaloop/Link.m"),
    shipped!("bindings/", "matlab/+thetaloop/connect.m"),
];

/// Whether a shipped file has the same name, whatever its folder and extension.
pub fn has_protocol(path: &Path) -> bool {
    FILES
        .iter()
        .any(|(shipped, _)| Path::new(shipped).file_stem() == path.file_stem())
}

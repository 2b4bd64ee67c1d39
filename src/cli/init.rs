//! `thetaloop init`: writes the shipped files into a folder.

use std::fs;
use std::path::PathBuf;

use thetaloop_signal::error::{Error, Result};

use super::shipped;

/// Write the shipped protocols, rigs and examples, and the MATLAB client, into a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop init my-study")]
pub struct Args {
    /// Where protocols/, config/, examples/ and matlab/ go. No file there is written over
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<()> {
        for (name, text) in shipped::FILES.into_iter().chain(shipped::TASK_FILES) {
            let path = self.folder.join(name);
            if path.exists() {
                result!("kept  {}", path.display());
                continue;
            }
            let cannot_write = |error| Error::cannot_write(&path, &error);
            if let Some(folder) = path.parent() {
                fs::create_dir_all(folder).map_err(cannot_write)?;
            }
            fs::write(&path, text).map_err(cannot_write)?;
            result!("wrote {}", path.display());
        }
        progress!(
            "Next, from that folder: thetaloop pilot protocols/theta-locked-pairs.toml --set runs=12 --out pilot"
        );
        progress!("For a task of your own, start from one of the scripts in examples/.");
        Ok(())
    }
}

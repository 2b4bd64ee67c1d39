//! `thetaloop report`: writes the report on a session or a cohort.

use std::path::{Path, PathBuf};

use thetaloop_signal::error::Result;

use crate::offline::report::{write_cohort, write_session};

/// Write DIR/report.html: whether a session is good; for a cohort, how many participants a study
/// needs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop report data/sub-01")]
pub struct Args {
    /// A session's folder, or a folder of them. Each DIR gets a report of its own
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        for folder in &self.folders {
            // `data/*` also matches the cohort's own report.
            if self.folders.len() > 1 && folder.is_file() {
                progress!(
                    "note: {} is passed over, since it is no folder",
                    folder.display()
                );
                continue;
            }
            let lines = write(folder)?;
            result!("{lines}");
        }
        Ok(())
    }
}

/// Writes the report on a cohort or a session. Returns what to tell the user about it.
pub fn write(folder: &Path) -> Result<String> {
    if let Some((path, mut lines)) = write_cohort(folder)? {
        lines.push(format!("Report on the cohort: {}", path.display()));
        return Ok(lines.join("\n"));
    }
    let (path, verdict) = write_session(folder)?;
    Ok(format!("Verdict: {verdict}\nReport: {}", path.display()))
}

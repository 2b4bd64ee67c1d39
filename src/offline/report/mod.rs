//! report.html: whether a session is good, on one page. It is made from the session's folder alone.
//!
//! Start at [`write_session`]. `facts` reads the folder, and the other modules each turn those
//! facts into sections of a page.

mod answers;
mod brain;
mod cohort;
mod facts;
mod memory;
mod methods;
mod timing;
mod verdict;

use std::fs;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use thetaloop_signal::error::{Error, Result};

use super::html::Html;
use crate::session::{REPORT, StoredSession};
use cohort::Member;
use facts::Facts;
use verdict::Verdict;

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

fn save(folder: &Path, page: &str) -> Result<PathBuf> {
    let path = folder.join(REPORT);
    crate::files::when_free(|| fs::write(&path, page.as_bytes()))
        .map_err(|error| Error::cannot_write(&path, &error))?;
    Ok(path)
}

fn subtitle(facts: &Facts) -> String {
    let mode = match facts.text("/mode") {
        Some("pilot") => "Pilot",
        Some("demo") => "Demo",
        Some("serve") => "Live run of the lab's own task",
        _ => "Live run",
    };
    let mut items = vec![mode.to_owned()];
    for (label, path) in [
        ("subject", "/subject"),
        ("session", "/session"),
        ("rig", "/rig/name"),
    ] {
        if let Some(name) = facts.text(path) {
            items.push(format!("{label} {name}"));
        }
    }
    if let Some(unix_s) = facts.stated("/started_unix_s").as_u64() {
        let started = thetaloop_formats::text::utc(unix_s);
        items.push(started.replace('T', " ").replace('Z', " UTC"));
    }
    items.join(" · ")
}

/// The report is of the whole session, even if `folder` is a later part. Gives the file, and its
/// verdict.
pub fn write_session(folder: &Path) -> Result<(PathBuf, String)> {
    let facts = Facts::of(StoredSession::open(folder)?)?;
    let verdict = Verdict::of(&facts);
    let has_power = !facts.plan.power_gates().is_empty();
    let waits_heading = if has_power {
        "Power at the onset, and waits"
    } else {
        "Waits"
    };
    let body = Html::text("h1", &facts.plan.name)
        + Html::text("p class=\"aside\"", subtitle(&facts))
        + verdict.html()
        + brain::phase(&facts).section("Phase")
        + answers::trains(&facts).section("Trains")
        + brain::power_and_waits(&facts).section(waits_heading)
        + timing::timing(&facts).section("Timing")
        + timing::latency(&facts).section("Latency")
        + brain::signal(&facts).section("Signal quality")
        + timing::faults(&facts)?.section("Faults and the operator's actions")
        + memory::memory(&facts).section("Memory by condition")
        + answers::answers(&facts).section("Answers")
        + Html::text("p", methods::methods(&facts)).section("Methods");
    let path = save(folder, &body.page(&facts.plan.name))?;
    Ok((path, verdict.headline()))
}

/// Gives the file, and lines on the sample size. `None` unless `folder` has sessions in its folders,
/// and is none itself.
pub fn write_cohort(folder: &Path) -> Result<Option<(PathBuf, Vec<String>)>> {
    let members = StoredSession::all_in(folder);
    if members == [folder] {
        return Ok(None);
    }
    // Collected in two steps, so that of several errors it is always the first that is given.
    let read: Vec<Result<Member>> = members.par_iter().map(|path| Member::read(path)).collect();
    let cohort: Vec<Member> = read.into_iter().collect::<Result<_>>()?;
    let (page, lines) = cohort::page(&cohort);
    Ok(Some((save(folder, &page)?, lines)))
}

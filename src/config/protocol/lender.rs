//! Reads the closed-loop timing of another session, for `yoked_to`.

use std::path::Path;

use thetaloop_engine::plan::Lent;
use thetaloop_formats::tsv::Table;
use thetaloop_signal::error::{Error, Result};

use crate::config::tree::Node;

const CURE: &str = "name the folder of a closed-loop session, as it was given to --out";

pub fn read_lent(node: &Node) -> Result<Lent> {
    let folder = node.path()?;
    let mut lent = Lent {
        source: node.text()?,
        ..Lent::default()
    };
    let mut part = folder.clone();
    for next_part in 2.. {
        let path = part.join("events.tsv");
        // A later part that was killed as it started has nothing in it.
        if part == folder || path.exists() {
            add_events(&mut lent, &path)
                .map_err(|error| node.place.blame(error.with_cure(CURE)))?;
        }
        part = folder.join(format!("part-{next_part}"));
        if !part.exists() {
            break;
        }
    }
    Ok(lent)
}

fn add_events(lent: &mut Lent, path: &Path) -> Result<()> {
    let bytes = std::fs::read(path).map_err(|error| Error::cannot_read(path, &error))?;
    let events = Table::parse(&bytes).map_err(|reason| {
        Error::input(format!("{} cannot be read: {reason}", path.display()), CURE)
    })?;
    for row in events.rows() {
        let is_closed_loop = matches!(row.get("release"), "state" | "timeout");
        let Some(wait_s) = row
            .number("wait_s")
            .filter(|wait_s| (0.0..=86_400.0).contains(wait_s))
        else {
            continue;
        };
        if !is_closed_loop || row.get("sham") != "0" {
            continue;
        }
        match (row.number("pulse_number"), lent.trains_s.last_mut()) {
            (None, _) => lent.waits_s.push(wait_s),
            (Some(number), Some(train_s)) if number > 1.0 => train_s.push(wait_s),
            (Some(_), _) => lent.trains_s.push(vec![wait_s]),
        }
    }
    Ok(())
}

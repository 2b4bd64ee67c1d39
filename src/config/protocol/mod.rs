//! Turns a protocol's TOML into a checked, seeded, fully expanded plan.
//!
//! Start at `expand`. It hands the parts to `parts`, which takes rows from `lists`, orders them
//! with `conditions`, and reads each trial's steps with `step`.

mod assets;
mod cell_checks;
mod conditions;
mod designs;
mod duration;
mod expand;
mod flow;
mod items;
mod lender;
mod lists;
mod max_run;
mod own_items;
mod pages;
mod parts;
mod response;
mod scope;
mod session_ids;
mod sham;
mod signals;
mod step;
mod stimulus;
mod table;
mod target_file;
mod task;
mod train;
mod weights_file;

#[cfg(test)]
mod study_tests;
#[cfg(test)]
mod tests;

use thetaloop_signal::error::{Result, suggest};

use super::tree::Node;

pub use expand::Protocol;
pub use session_ids::SessionIds;
pub use target_file::Target;
pub use task::clear_for_task;
pub use weights_file::read_weights;

const MAX_TRIALS: usize = 100_000;

/// A trial's own values, each known by its key.
type Row = Vec<Node>;

/// The cell in the column that `column` names.
fn cell_of<'a>(row: &'a Row, column: &Node) -> Result<&'a Node> {
    let name = column.text()?;
    if let Some(cell) = row.iter().find(|cell| cell.is_called(&name)) {
        return Ok(cell);
    }
    Err(column.error(
        format!("these trials have no column `{name}`"),
        suggest(&name, row.iter().map(|cell| &*cell.key)),
    ))
}

/// The cell whose key is exactly `key`.
fn find_cell<'a>(row: &'a Row, key: &str) -> Option<&'a Node> {
    row.iter().find(|cell| &*cell.key == key)
}

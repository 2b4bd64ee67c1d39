//! The text file that E-Prime writes as it runs. It has a frame of `Name: value` lines for each pass
//! through a procedure, and a block's frame comes after those of its trials.

use super::{Cells, MAX_COLUMNS, column_name};

/// What one pass through a procedure logged.
struct Frame {
    /// The number of its first line.
    line: usize,
    /// 1 for the session, and more for each procedure within.
    level: usize,
    cells: Cells,
}

impl Frame {
    fn has(&self, column: &str) -> bool {
        self.cells.iter().any(|(name, _)| name == column)
    }

    /// Takes the values that it has none of its own for.
    fn inherit(&mut self, outer: &Cells) {
        for (name, value) in outer {
            if !self.has(name) && self.cells.len() < MAX_COLUMNS {
                self.cells.push((name.clone(), value.clone()));
            }
        }
    }
}

/// A row for each frame that holds no others, with its line's number. `None` if the text is not such a
/// file, or has no trial.
pub fn rows_of(text: &str) -> Option<Vec<(usize, Cells)>> {
    if !text.trim_start().starts_with("*** Header Start ***") {
        return None;
    }
    let mut header = Cells::new();
    let mut trials: Vec<Frame> = Vec::new();
    let mut frame = Frame {
        line: 1,
        level: 0,
        cells: Cells::new(),
    };
    // The trials that have yet to be closed by a frame of each level start here.
    let mut first_open: Vec<usize> = Vec::new();
    for (number, line) in (1..).zip(text.lines().map(str::trim)) {
        match (line, line.split_once(':')) {
            ("*** Header End ***", _) => header = std::mem::take(&mut frame.cells),
            ("*** LogFrame Start ***", _) => frame.line = number,
            ("*** LogFrame End ***", _) => {
                let ended = Frame {
                    cells: std::mem::take(&mut frame.cells),
                    ..frame
                };
                close(ended, &mut trials, &mut first_open);
            }
            (_, Some(("Level", level))) if level.trim().parse::<u8>().is_ok() => {
                frame.level = level.trim().parse().ok()?;
            }
            (_, Some((name, value))) => {
                frame.inherit(&vec![(column_name(name), value.trim().into())]);
            }
            _ => {}
        }
    }

    let mut blanks = Frame {
        line: 0,
        level: 0,
        cells: Cells::new(),
    };
    for trial in &mut trials {
        trial.inherit(&header);
        blanks.inherit(
            &trial
                .cells
                .iter()
                .map(|(name, _)| (name.clone(), String::new()))
                .collect(),
        );
    }
    let mut rows = Vec::new();
    for trial in trials {
        let value_of = |column: &String| trial.cells.iter().find(|(name, _)| name == column);
        let cells = blanks
            .cells
            .iter()
            .map(|blank| value_of(&blank.0).unwrap_or(blank).clone());
        rows.push((trial.line, cells.collect()));
    }
    (!rows.is_empty()).then_some(rows)
}

/// Hands a frame's values down to the trials within it. With none, it is a trial itself.
fn close(frame: Frame, trials: &mut Vec<Frame>, first_open: &mut Vec<usize>) {
    let level = frame.level;
    let start = first_open.last().copied().unwrap_or(0);
    first_open.resize(level + 1, start);
    let inner = &mut trials[first_open[level]..];
    if inner.is_empty() {
        trials.push(frame);
    } else {
        for trial in inner {
            trial.inherit(&frame.cells);
        }
    }
    first_open[level] = trials.len();
}

//! A lab's own table: CSV, TSV or a spreadsheet. Each cell remembers its row and column, for
//! errors.
//!
//! A file becomes a grid (`delimited`, `sheet`), in which the header is found (`header`). Then the
//! rows that are not data are left out (`body`). Whatever is left out or looks wrong gets a note.

mod body;
mod delimited;
mod eprime;
mod header;
mod sheet;
#[cfg(test)]
mod tests;

use std::path::Path;

use flate2::read::GzDecoder;
use thetaloop_signal::error::{Error, Result};

use crate::{Place, text};

use header::{Column, Header};

pub use header::{ROW_NAME, counts_rows};

const GZIP_START: [u8; 2] = [0x1f, 0x8b];
const MAX_ROWS: usize = 200_000;
const MAX_COLUMNS: usize = 256;
const MAX_CELLS: usize = 1_000_000;
/// Titles and export details take no more rows than this above a header.
const MAX_TITLE_ROWS: usize = 30;
/// Columns that a table of results is likely to have.
const RESULT_COLUMNS: [&str; 7] = [
    "subject",
    "participant",
    "onset",
    "sample",
    "correct",
    "response_time",
    "rt",
];

/// Rows of cleaned cells. A row's index is one less than its number in the file.
type Grid = Vec<Vec<String>>;

/// What the caller knows about a table. It settles layouts that could be read in two ways.
#[derive(Clone, Copy)]
pub struct Expected<'a> {
    /// Names that its columns may have.
    pub columns: &'a [&'a str],
    /// Whether it may be one column with no header, which is then called `item`.
    pub may_be_plain_list: bool,
}

impl Expected<'_> {
    /// How many of these cells name an expected column.
    fn count_in(&self, cells: &[String]) -> usize {
        cells
            .iter()
            .filter(|cell| self.columns.contains(&column_name(cell).as_str()))
            .count()
    }
}

/// One cell of data, with where it is written.
pub struct Cell {
    /// The name of its column.
    pub column: String,
    pub text: String,
    pub place: Place,
    /// Where its column's name is written.
    pub header_place: Place,
}

/// The data in a table.
pub struct Table {
    /// Never empty. Every row has every column.
    pub rows: Vec<Vec<Cell>>,
    /// What was left out, and what looks wrong.
    pub notes: Vec<String>,
}

/// A table of trials or items. Its text is shown to people, so an unknown encoding is refused.
pub fn read_table(path: &Path, expected: Expected<'_>) -> Result<Table> {
    parse(path, text::read_small_file(path)?, expected)
}

/// A row, as its headers and cells.
type Cells = Vec<(String, String)>;

/// A table of results: each row with its number in the file. `notes` gets what was left out or
/// looks wrong.
pub fn read_cells(path: &Path, notes: &mut Vec<String>) -> Result<Vec<(usize, Cells)>> {
    let mut bytes = text::read_small_file(path)?;
    if bytes.starts_with(&GZIP_START) {
        bytes = text::read_small(GzDecoder::new(&bytes[..]), path)?;
    }
    // Numbers are the same in every code page, and labels stay distinct.
    if !sheet::is_workbook(&bytes) && !bytes.contains(&0) && str::from_utf8(&bytes).is_err() {
        let (text, ..) = encoding_rs::WINDOWS_1252.decode(&bytes);
        bytes = text.into_owned().into_bytes();
        notes.push(format!(
            "{} is not UTF-8, and was read as Windows-1252; letters outside English may come out \
             wrong",
            path.display()
        ));
    }
    if let Some(rows) = text::decode(&bytes, "")
        .ok()
        .and_then(|text| eprime::rows_of(&text))
    {
        return Ok(rows);
    }
    let expected = Expected {
        columns: &RESULT_COLUMNS,
        may_be_plain_list: false,
    };
    let table = parse(path, bytes, expected)?;
    notes.extend(table.notes);
    let mut rows = Vec::new();
    for row in table.rows {
        let number = row[0].place.in_table().map_or(0, |(_, number, _)| number);
        let cells = row.into_iter().map(|cell| (cell.column, cell.text));
        rows.push((number, cells.collect()));
    }
    Ok(rows)
}

fn read_grid(
    path: &Path,
    bytes: Vec<u8>,
    expected: Expected<'_>,
    notes: &mut Vec<String>,
) -> Result<Grid> {
    let name = path.display().to_string();
    // The content decides, since programs save tab-separated text as .xls.
    let grid = if sheet::is_workbook(&bytes) {
        sheet::read(bytes, expected, notes)
    } else {
        let is_tsv = path
            .extension()
            .is_some_and(|ending| ending.eq_ignore_ascii_case("tsv"));
        delimited::read(&text::decode(&bytes, &name)?, is_tsv, expected)
    };
    grid.map_err(|error| {
        let cause = format!("{name} cannot be read as a table: {}", error.cause);
        Error::input(cause, error.cure)
    })
}

fn parse(path: &Path, bytes: Vec<u8>, expected: Expected<'_>) -> Result<Table> {
    let name = path.display().to_string();
    let mut notes = Vec::new();
    let mut grid = read_grid(path, bytes, expected, &mut notes)?;
    let width = grid.iter().map(Vec::len).max().unwrap_or(0);
    let used: Vec<usize> = (0..grid.len())
        .filter(|&row| count_filled(&grid[row]) > 0)
        .collect();
    let no_rows = || {
        Error::input(
            format!("{name} has no rows"),
            "give it a header, and a row for each trial or item",
        )
    };
    if used.is_empty() {
        return Err(no_rows());
    }
    check_size(grid.len(), width, used.len() * width).map_err(|error| {
        Error::input(format!("{name} is too large: {}", error.cause), error.cure)
    })?;
    for &row in &used {
        grid[row].resize(width, String::new());
    }

    let header = header::find(&grid, &used, expected, &mut notes);
    let folder = path.parent().unwrap_or(Path::new(""));
    let places = Place::of_cells(&name, folder, &grid, &header.names);
    let below: Vec<usize> = used
        .into_iter()
        .filter(|&row| row >= header.first_data_row)
        .collect();
    let data = body::data_rows(&grid, &places, &header, below, &mut notes)?;
    if data.is_empty() {
        return Err(no_rows());
    }
    let columns = header.columns(&grid, &places, &data, &mut notes)?;
    body::note_odd_spellings(&grid, &columns, &data, &mut notes);

    let rows = data
        .into_iter()
        .map(|row| cells_of_row(row, &grid, &places, &header, &columns));
    let notes = notes.into_iter().map(|note| format!("in {name}, {note}"));
    Ok(Table {
        rows: rows.collect(),
        notes: notes.collect(),
    })
}

fn cells_of_row(
    row: usize,
    grid: &Grid,
    places: &[Vec<Place>],
    header: &Header,
    columns: &[Column],
) -> Vec<Cell> {
    let mut cells = Vec::new();
    for column in columns {
        cells.push(Cell {
            column: column.name.clone(),
            text: grid[row][column.index].clone(),
            place: places[row][column.index].clone(),
            header_place: places[header.row][column.index].clone(),
        });
    }
    cells
}

/// A header in lower case, with `_` for spaces.
pub fn column_name(header: &str) -> String {
    let plain: String = header
        .chars()
        .filter(|&c| !text::is_invisible(c))
        .map(text::narrow)
        .collect();
    plain
        .to_lowercase()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join("_")
}

/// A cell without the padding that cannot be seen in a spreadsheet, and with one spelling of each
/// accent.
fn clean(cell: &str) -> String {
    text::compose_accents(cell.trim_matches(|c: char| c.is_whitespace() || text::is_invisible(c)))
}

fn count_filled(cells: &[String]) -> usize {
    cells.iter().filter(|cell| !cell.is_empty()).count()
}

fn is_number(cell: &str) -> bool {
    text::decimal(cell).is_some()
}

fn is_digits(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the cell is what R, pandas or BIDS write for a blank.
pub fn marks_missing(cell: &str) -> bool {
    ["NA", "NaN", "nan", "n/a", "N/A", "<NA>"].contains(&cell)
}

fn check_size(rows: usize, columns: usize, cells: usize) -> Result<()> {
    if rows > MAX_ROWS || columns > MAX_COLUMNS || cells > MAX_CELLS {
        let cause = format!(
            "it reaches row {rows}, column {columns}, and the limits are {MAX_ROWS} rows, \
             {MAX_COLUMNS} columns and {MAX_CELLS} cells"
        );
        return Err(Error::input(
            cause,
            "split it, or take out what is not needed",
        ));
    }
    Ok(())
}

//! Times in seconds: converted where their unit is known, and refused where seconds are
//! implausible.

use thetaloop_formats::table::column_name;
use thetaloop_formats::text::decimal;
use thetaloop_signal::error::{Error, Result, suggest};

use super::Table;
use super::columns::Mapping;

/// Each unit, with how many of it make a second.
const UNITS: [(&str, f64); 7] = [
    ("s", 1.0),
    ("sec", 1.0),
    ("seconds", 1.0),
    ("ms", 1e3),
    ("msec", 1e3),
    ("milliseconds", 1e3),
    ("us", 1e6),
];
/// Up to this share of times may be too long, as when someone took a break within a trial.
const MAX_LONG_SHARE: f64 = 0.2;
/// Up to this share of times may be too short, as when someone held a key down.
const MAX_SHORT_SHARE: f64 = 0.9;

/// A unit of time that the user gave.
#[derive(Clone)]
pub struct StatedUnit {
    /// `None` for the response times or lags that are analysed.
    column: Option<String>,
    per_second: f64,
}

impl StatedUnit {
    pub(super) fn milliseconds(column: &str) -> Self {
        Self {
            column: Some(column.into()),
            per_second: 1e3,
        }
    }
}

/// Whether the user gave the unit of `response_time`, under either of its names.
pub(super) fn is_stated(units: &[StatedUnit], mappings: &[Mapping]) -> bool {
    let is_its_name = |column: &str| {
        let mut own = mappings
            .iter()
            .filter(|mapping| mapping.ours == "response_time");
        column == "response_time" || own.any(|mapping| mapping.theirs == column)
    };
    units
        .iter()
        .any(|unit| unit.column.as_deref().is_none_or(is_its_name))
}

fn per_second(unit: &str) -> Option<f64> {
    UNITS
        .iter()
        .find(|(name, _)| unit.trim().eq_ignore_ascii_case(name))
        .map(|&(_, count)| count)
}

/// Parses `UNIT` or `COLUMN=UNIT`.
pub fn parse_unit(written: &str) -> std::result::Result<StatedUnit, &'static str> {
    let (column, unit) = match written.rsplit_once('=') {
        Some((column, unit)) => (Some(column_name(column)), unit),
        None => (None, written),
    };
    let per_second =
        per_second(unit).ok_or("give s, ms or us; or for one column, such as onset=ms")?;
    Ok(StatedUnit { column, per_second })
}

/// The units per second of a column with a name such as `rt_ms` or `rt_(ms)`.
fn unit_in_name(column: &str) -> Option<f64> {
    let mut words = column
        .split(|character: char| !character.is_alphanumeric())
        .filter(|word| !word.is_empty());
    per_second(words.next_back()?)
}

/// Converts times to seconds. `named` is the column of times that the analysis's own flag names.
pub fn convert(
    table: &mut Table,
    stated: &[StatedUnit],
    mappings: &[Mapping],
    named: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<()> {
    if let Some(column) = stated
        .iter()
        .filter_map(|unit| unit.column.as_deref())
        .find(|column| !table.has(column))
    {
        let cause = format!(
            "{} has no column `{column}`, for --time-unit",
            table.path.display()
        );
        return Err(Error::input(cause, suggest(column, table.columns())));
    }
    let columns: Vec<String> = table.columns().map(String::from).collect();
    for column in columns {
        let theirs = mappings
            .iter()
            .find(|mapping| mapping.ours == column)
            .map_or(&column, |mapping| &mapping.theirs);
        let is_analysed = Some(column.as_str()) == named || column.ends_with("response_time");
        let is_own =
            |unit: &&StatedUnit| [Some(&column), Some(theirs)].contains(&unit.column.as_ref());
        let mut unit = stated.iter().find(is_own);
        if unit.is_none() && is_analysed {
            unit = stated.iter().find(|unit| unit.column.is_none());
        }
        let per_second = match (unit, unit_in_name(theirs)) {
            (Some(unit), _) => unit.per_second,
            (None, Some(per_second)) if per_second != 1.0 && (is_analysed || column == "onset") => {
                notes.push(format!(
                    "`{theirs}` is converted to seconds, from the unit in its name"
                ));
                per_second
            }
            (None, _) => 1.0,
        };
        if per_second != 1.0 || column == "sample" {
            refuse_thousands(table, &column)?;
        }
        if per_second != 1.0 {
            for row in &mut table.rows {
                if let Some(value) = decimal(row.written(&column)) {
                    row.set(&column, (value / per_second).to_string());
                }
            }
        }
    }
    Ok(())
}

/// Among whole numbers such as 939, "1,017" is a thousand and seventeen, but would be read as
/// little more than 1.
fn refuse_thousands(table: &Table, column: &str) -> Result<()> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let may_be_grouped = |cell: &str| {
        let Some((thousands, rest)) = cell.split_once([',', '.']) else {
            return false;
        };
        is_digits(thousands) && !thousands.starts_with('0') && is_digits(rest) && rest.len() == 3
    };
    let cells = || table.rows.iter().map(|row| row.written(column));
    let is_small_and_whole = |cell: &str| is_digits(cell) && cell.len() <= 3;
    let numbers = || cells().filter(|cell| decimal(cell).is_some());
    // With "939.125" among them, the mark is a decimal one.
    let has_fractions =
        numbers().any(|cell| cell.find([',', '.']).is_some_and(|digits| digits >= 3));
    if has_fractions || !numbers().all(|cell| may_be_grouped(cell) || is_small_and_whole(cell)) {
        return Ok(());
    }
    match table
        .rows
        .iter()
        .find(|row| may_be_grouped(row.written(column)))
    {
        Some(row) => Err(Error::input(
            format!(
                "`{column}` is \"{}\" in {}, which may be in thousands or have decimals",
                row.written(column),
                row.place
            ),
            "save the numbers with no thousands separator; if they are seconds already, give \
             --time-unit s",
        )),
        None => Ok(()),
    }
}

/// The times that a kind of column can hold.
#[derive(Clone, Copy)]
pub struct Plausible {
    min_s: f64,
    max_s: f64,
}

impl Plausible {
    pub const RESPONSE: Self = Self {
        min_s: 0.02,
        max_s: 120.0,
    };
    pub const LAG: Self = Self {
        min_s: 0.002,
        max_s: 15.0,
    };
}

/// Refuses times that cannot be seconds. Each of `times` is above 0, and has its row's place. Gives
/// a note if only a few are too long.
pub fn check_times(
    column: &str,
    times: &[(f64, &str)],
    plausible: Plausible,
) -> Result<Option<String>> {
    let Plausible { min_s, max_s } = plausible;
    let short: Vec<_> = times.iter().filter(|(time_s, _)| *time_s < min_s).collect();
    if short.len() as f64 > MAX_SHORT_SHARE * times.len() as f64 {
        let (time_s, place) = short[0];
        return Err(Error::input(
            format!(
                "nearly all values of `{column}` are under {min_s} s, such as {time_s} s in {place}"
            ),
            "check their unit: --time-unit s reads them as they are written",
        ));
    }
    let long: Vec<_> = times.iter().filter(|(time_s, _)| *time_s > max_s).collect();
    let Some(&&(time_s, place)) = long.first() else {
        return Ok(None);
    };
    let cause = format!(
        "{} of {} values of `{column}` are over {max_s}, such as {time_s} in {place}, which is \
         implausible in seconds",
        long.len(),
        times.len()
    );
    if long.len() as f64 <= MAX_LONG_SHARE * times.len() as f64 {
        return Ok(Some(format!("{cause}; they are used as they are")));
    }
    let unit = if time_s > 1e3 * max_s { "us" } else { "ms" };
    Err(Error::input(
        cause,
        format!(
            "times are read as seconds, not milliseconds; if all are in {unit}, add --time-unit \
             {unit}"
        ),
    ))
}

//! Flags that several analyses take.
//!
//! A doc comment on one of these structs would become a command's help, so they have none.

use std::path::PathBuf;

use thetaloop_formats::text::{two_ends, within};

use crate::offline::analyses::{
    CommonOptions, Mapping, SignalOptions, StatedUnit, TableOptions, TrialFilter, TrialOptions,
    parse_mapping, parse_unit,
};

#[derive(clap::Args)]
pub struct CommonArgs {
    /// Sessions, tables with a row for each trial, recordings with such a table, or folders of any
    /// of these
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// A new or empty folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The table of a recording's trials [default: NAME_events.tsv, NAME.tsv or NAME.csv beside it]
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// Which stream of an XDF file, by its name or number
    #[arg(long, value_name = "NAME")]
    stream: Option<String>,
    /// Use only the trials that have one of these values, such as part=study or release=state,timed
    #[arg(long = "where", value_name = "COLUMN=A,B", value_parser = parse_filter)]
    filters: Vec<TrialFilter>,
    /// Decides every shuffle
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How many surrogates or permutations [default: as published]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(19..=100_000))]
    surrogates: Option<u32>,
    #[command(flatten)]
    tables: TableArgs,
}

impl From<CommonArgs> for CommonOptions {
    fn from(args: CommonArgs) -> Self {
        Self {
            inputs: args.inputs,
            out: args.out,
            events: args.events,
            stream: args.stream,
            filters: args.filters,
            seed: args.seed,
            surrogates: args.surrogates,
            tables: args.tables.into(),
        }
    }
}

#[derive(clap::Args)]
pub struct TableArgs {
    /// Read the table's column THEIRS as OURS, such as correct=key_resp.corr. Give it once for each
    /// column
    #[arg(long = "column", value_name = "OURS=THEIRS", value_parser = parse_mapping)]
    mappings: Vec<Mapping>,
    /// The unit of response times or lags: s, ms or us. For one column, COLUMN=UNIT [default: as
    /// its name ends, or s]
    #[arg(long = "time-unit", value_name = "UNIT", value_parser = parse_unit)]
    units: Vec<StatedUnit>,
    /// More values of `response` that mean that no answer was given, besides timeout, none and the
    /// like
    #[arg(
        long,
        value_name = "A,B",
        value_delimiter = ',',
        allow_negative_numbers = true
    )]
    no_answer: Vec<String>,
}

impl From<TableArgs> for TableOptions {
    fn from(args: TableArgs) -> Self {
        Self {
            mappings: args.mappings,
            units: args.units,
            no_answer: args.no_answer,
        }
    }
}

#[derive(clap::Args)]
pub struct SignalArgs {
    /// Which channels [default: for phase, the protocol's theta signal, or Fz; for predict, Fz,Pz;
    /// otherwise all]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    channels: Vec<String>,
    /// average, mastoids, laplacian, or the channels whose mean is taken off [default: as recorded;
    /// for phase, the protocol's]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    reference: Vec<String>,
    /// Reject an epoch that swings by more than this (for MEG, in fT or fT/cm) [default: 2.5 times
    /// the channel's median]
    #[arg(long, value_name = "UV", value_parser = within(1e-3..=1e12))]
    reject_uv: Option<f64>,
}

impl From<SignalArgs> for SignalOptions {
    fn from(args: SignalArgs) -> Self {
        Self {
            channels: args.channels,
            reference: args.reference,
            reject_uv: args.reject_uv,
        }
    }
}

#[derive(clap::Args)]
pub struct TrialArgs {
    /// The column that is 1 for a hit and 0 for a miss [default: later_correct, or else correct]
    #[arg(long, value_name = "COLUMN")]
    outcome: Option<String>,
    /// The step that time counts from, or `response` [default: the one that waited, or else the
    /// last with a marker]
    #[arg(long, value_name = "STEP")]
    lock: Option<String>,
}

impl From<TrialArgs> for TrialOptions {
    fn from(args: TrialArgs) -> Self {
        Self {
            outcome: args.outcome,
            lock: args.lock,
        }
    }
}

fn parse_filter(written: &str) -> Result<TrialFilter, &'static str> {
    let (column, values) = written.split_once('=').ok_or("write it as COLUMN=VALUE")?;
    Ok(TrialFilter {
        column: column.trim().into(),
        values: values.split(',').map(|value| value.trim().into()).collect(),
    })
}

/// A parser for a flag's two ends, which must rise, and lie from `min` to `max`.
pub fn range([min, max]: [f64; 2]) -> impl Fn(&str) -> Result<[f64; 2], String> + Clone {
    move |written| match two_ends(written) {
        Some([low, high]) if min <= low && low < high && high <= max => Ok([low, high]),
        _ => Err(format!(
            "give two rising numbers from {min} to {max}, such as 4-7 or -0.5,0.1"
        )),
    }
}

//! Statistics for the analyses: arrays in, numbers out. Nothing here does I/O, or knows of
//! protocols or sessions.
//!
//! This crate is internal to thetaloop, and may change in any release. Each file stands alone;
//! those on EEG start from [`Epochs`]. `docs/analyses.md` says which analysis follows which paper.
//!
//! Parallel work is collected in order and summed on one thread, so no result depends on the number
//! of cores.

#![doc(hidden)]

pub mod circular;
mod cluster;
mod entrainment;
mod epochs;
pub mod oscillation;
mod sensory_filters;
pub mod similarity;
mod statistics;
mod surrogates;
mod svm;
mod time_frequency;

pub use cluster::{Cluster, Lattice, clusters, clusters_among};
pub use entrainment::{Drive, Entrainment, SENSES};
pub use epochs::{Epoch, Epochs, Grid, Limit, weighted_sum};
pub use sensory_filters::{Localisers, STEADY_S, SensoryFilters};
pub use statistics::{
    ALPHA, FTest, TTest, Z_95, hotelling, mean, mean_and_interval, mean_and_sd, power,
    repeated_measures, rose_counts, t_test, wilson,
};
pub use surrogates::{GroupNull, Strata, Tail, fdr, p_among};
pub use svm::Svm;
pub use time_frequency::{Cells, TimeFrequency, over_channels};

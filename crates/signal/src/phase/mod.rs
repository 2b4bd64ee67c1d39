//! Forecasts phase, by the method in `docs/forecasting.md`.
//!
//! Start at `fit`, which makes a `model` off the real-time thread: it reduces the neighbours to
//! `components`, fits an `autoregression`, and folds that into `weights`. In real time,
//! `forecaster` applies the weights to its `inputs`, guards against `drift`, and judges each
//! forecast with `noise` and `error_curve`. `patience` then decides whether to take a forecast or
//! to wait for a better one. During a train, `evoked` takes the pulses' responses off the inputs.

mod autoregression;
mod cholesky;
mod components;
mod drift;
mod error_curve;
mod evoked;
pub(crate) mod fit;
mod forecaster;
mod inputs;
mod model;
mod noise;
mod patience;
mod weights;

pub use forecaster::Forecast;
pub(crate) use forecaster::Forecaster;
pub(crate) use inputs::Pulses;
pub(crate) use model::PhaseModel;
pub(crate) use patience::Outlook;
pub use patience::{Chances, Patience, WaitingRule, error_with_offset_deg};
pub use weights::MAX_LEAD_S;
pub(crate) use weights::own_past_rows;

//! A picture, film or sound that a plan needs.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use thetaloop_signal::error::{Error, Origin};

/// How an asset is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AssetKind {
    /// A still picture, or a film's first frame.
    Picture,
    Film,
    Sound,
}

/// A stimulus that must be loaded, and how much of it is needed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Asset {
    pub kind: AssetKind,
    /// Its name as the protocol gives it.
    pub name: String,
    /// `None` for a built-in asset.
    #[serde(serialize_with = "serialize_absolute")]
    pub path: Option<PathBuf>,
    /// Whether it is shown in shades of grey.
    pub grey: bool,
    /// Whether a sound is mixed to one channel, to be panned.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mono: bool,
    /// The largest size that any step shows it at.
    pub largest_deg: f64,
    /// The longest that any step plays it for.
    #[serde(deserialize_with = "super::infinite_if_null")]
    pub longest_s: f64,
    /// Where the protocol first names it. `None` in a plan that was read back from a session.
    #[serde(skip)]
    pub origin: Option<Arc<dyn Origin>>,
}

/// Makes the path absolute, so that a stored plan finds its files from any folder.
fn serialize_absolute<S: serde::Serializer>(
    path: &Option<PathBuf>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let Some(path) = path else {
        return serializer.serialize_none();
    };
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.clone());
    serializer.serialize_some(&absolute.to_string_lossy())
}

impl Asset {
    /// Adds the line that first names it to an error.
    pub fn blame(&self, error: Error) -> Error {
        match &self.origin {
            Some(origin) => origin.annotate(error),
            None => error,
        }
    }
}

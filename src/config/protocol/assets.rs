//! The pictures, films and sounds that a plan needs, each listed once.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use thetaloop_engine::plan::{Asset, AssetId, AssetKind};
use thetaloop_signal::error::Result;

use crate::config::built_in::PREFIX;
use crate::config::tree::Node;

/// The assets that steps have named so far.
#[derive(Default)]
pub struct Assets {
    pub all: Vec<Asset>,
    ids: HashMap<AssetKey, AssetId>,
}

/// What makes two mentions the same asset.
#[derive(PartialEq, Eq, Hash)]
struct AssetKey {
    kind: AssetKind,
    /// The file, or the name of a built-in stimulus.
    source: PathBuf,
    is_plain: bool,
}

impl Assets {
    /// Lists the asset if it is new, and keeps the largest size and duration that it is used at.
    /// `is_plain` takes the colour out of a picture, and mixes a sound to one channel.
    pub fn add(
        &mut self,
        node: &Node,
        kind: AssetKind,
        is_plain: bool,
        size_deg: f64,
        duration_s: f64,
    ) -> Result<AssetId> {
        let name = node.text()?;
        let path = if name.starts_with(PREFIX) {
            None
        } else {
            Some(node.path()?)
        };
        let source = path.clone().unwrap_or_else(|| PathBuf::from(&name));
        let key = AssetKey {
            kind,
            source,
            is_plain,
        };
        let next_id = AssetId::new(self.all.len());
        let id = *self.ids.entry(key).or_insert(next_id);
        if id == next_id {
            self.all.push(Asset {
                kind,
                name,
                path,
                grey: is_plain && kind != AssetKind::Sound,
                mono: is_plain && kind == AssetKind::Sound,
                largest_deg: 0.0,
                longest_s: 0.0,
                origin: Some(Arc::new(node.place.clone())),
            });
        }
        let asset = &mut self.all[id];
        asset.largest_deg = asset.largest_deg.max(size_deg);
        asset.longest_s = asset.longest_s.max(duration_s);
        Ok(id)
    }
}

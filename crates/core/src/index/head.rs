//! The roots of an index.

use serde::{Deserialize, Serialize};

use super::mode::Roots;
use super::tree::Root;

/// One version of an index. The default is the empty index.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub(super) rows: Option<Root>,
    pub(super) mode: Roots,
    /// The size of all nodes.
    pub bytes: u64,
}

impl Head {
    pub(super) const EMPTY: Self = Self { rows: None, mode: Roots::NONE, bytes: 0 };

    pub fn rows(&self) -> u64 {
        self.rows.map_or(0, Root::weight)
    }
}

//! The roots of an index.

use serde::{Deserialize, Serialize};

use super::tree::Root;

/// One version of an index. The default is the empty index.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub(crate) rows: Option<Root>,
    pub(crate) mode: ModeRoots,
    /// The size of all nodes.
    pub bytes: u64,
}

impl Head {
    pub(crate) const EMPTY: Self = Self { rows: None, mode: ModeRoots::NONE, bytes: 0 };

    pub fn rows(&self) -> u64 {
        self.rows.map_or(0, Root::weight)
    }
}

/// The roots of the trees that the mode adds. `mode::structure` says what each holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ModeRoots {
    pub lists: [Option<Root>; 2],
    pub witnesses: Option<Root>,
    pub by_value: Option<Root>,
    pub blocks: Option<Root>,
}

impl ModeRoots {
    const NONE: Self = Self { lists: [None; 2], witnesses: None, by_value: None, blocks: None };
}

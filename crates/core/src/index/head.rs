//! The roots of an index.

use serde::{Deserialize, Serialize};

use super::format::Projection;
use super::tree::Root;

/// One version of an index. The default is the empty index.
///
/// It is stored as it is in formats 1 and 2, and as a [`StoredHead`] in format 3.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub(crate) rows: Option<Root>,
    /// In formats 1 and 2.
    mode: ModeRoots,
    /// In format 3, by column. It may end after the last column that has any trees.
    #[serde(skip)]
    column_modes: Vec<ModeRoots>,
    /// The size of all nodes.
    pub bytes: u64,
}

impl Head {
    pub(crate) const EMPTY: &Self =
        &Self { rows: None, mode: ModeRoots::NONE, column_modes: Vec::new(), bytes: 0 };

    pub fn rows(&self) -> u64 {
        self.rows.map_or(0, Root::weight)
    }

    /// The mode's trees for the value that `projection` shows.
    pub(crate) fn mode(&self, projection: Projection) -> ModeRoots {
        match projection {
            Projection::Column(column) => self.column_modes.get(column).copied().unwrap_or_default(),
            Projection::Rows | Projection::Keys => self.mode,
        }
    }

    pub(crate) fn set_mode(&mut self, projection: Projection, roots: ModeRoots) {
        match projection {
            Projection::Column(column) => {
                self.column_modes.resize(self.column_modes.len().max(column + 1), ModeRoots::NONE);
                self.column_modes[column] = roots;
            }
            Projection::Rows | Projection::Keys => self.mode = roots,
        }
    }

    pub fn to_v3(&self) -> StoredHead {
        StoredHead { rows: self.rows, modes: self.column_modes.clone(), bytes: self.bytes }
    }

    pub fn from_v3(StoredHead { rows, modes, bytes }: StoredHead) -> Self {
        Self { rows, mode: ModeRoots::NONE, column_modes: modes, bytes }
    }
}

/// A head as format 3 stores it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredHead {
    rows: Option<Root>,
    modes: Vec<ModeRoots>,
    bytes: u64,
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

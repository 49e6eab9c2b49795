//! What a head stores of its runs.

use serde::{Deserialize, Serialize};

use super::tombstones::Tombstones;
use crate::index::tree::Root;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub added: Option<Root>,
    pub removed: Option<Root>,
    /// What its heaviest group adds to the work of a query, in rows.
    pub query_cost: u64,
}

impl Run {
    pub fn rows(&self) -> u64 {
        self.trees().map(|(root, _)| root.weight()).fold(0, u64::saturating_add)
    }

    /// Its trees, each with the sign of its rows.
    pub fn trees(&self) -> impl Iterator<Item = (Root, i64)> + use<> {
        [(self.added, 1), (self.removed, -1)].into_iter().filter_map(|(root, sign)| Some((root?, sign)))
    }
}

/// Runs that are becoming one, step by step. To a query they are runs like any other.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Merge {
    pub tier: u32,
    pub inputs: Vec<Run>,
    pub output: Run,
    /// The rows that it may move before more must arrive.
    pub credit: u64,
}

impl Merge {
    pub fn rows_left(&self) -> u64 {
        self.inputs.iter().map(Run::rows).fold(0, u64::saturating_add)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Runs {
    pub(crate) waiting: Vec<Run>,
    pub(crate) merges: Vec<Merge>,
    /// The size of all their nodes.
    pub bytes: u64,
    /// They apply to the main trees too.
    pub tombstones: Tombstones,
}

impl Runs {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.merges.is_empty()
    }

    pub fn tree_count(&self) -> usize {
        self.trees().count()
    }

    #[cfg(test)]
    pub(crate) fn rows_left_to_merge(&self) -> u64 {
        self.merges.iter().map(Merge::rows_left).sum()
    }

    /// For the result of a step that began at `start`: takes over what steps of the least effort have added
    /// since.
    pub fn catch_up(&mut self, start: &Self, latest: &Self) -> Result<()> {
        let is_rest_alike = (&latest.merges, &latest.tombstones) == (&start.merges, &start.tombstones);
        let added = latest.waiting.strip_prefix(&start.waiting[..]).filter(|_| is_rest_alike);
        self.waiting.extend(added.ok_or(Error::Corrupt("its runs changed during a fold"))?);
        self.bytes = self.bytes.saturating_add(latest.bytes.saturating_sub(start.bytes));
        Ok(())
    }

    pub fn has_removals(&self) -> bool {
        self.trees().any(|(_, sign)| sign < 0)
    }

    pub(crate) fn trees(&self) -> impl Iterator<Item = (Root, i64)> {
        let merging = self.merges.iter().flat_map(|merge| merge.inputs.iter().chain([&merge.output]));
        self.waiting.iter().chain(merging).flat_map(Run::trees)
    }

    /// In the order of [`Self::trees`].
    pub(crate) fn roots_mut(&mut self) -> impl Iterator<Item = &mut Option<Root>> {
        let merging =
            self.merges.iter_mut().flat_map(|merge| merge.inputs.iter_mut().chain([&mut merge.output]));
        let runs = self.waiting.iter_mut().chain(merging);
        runs.flat_map(|run| [&mut run.added, &mut run.removed]).filter(|root| root.is_some())
    }
}

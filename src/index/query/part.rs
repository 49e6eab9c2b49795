//! One index as a statement's snapshot sees it. A query has one such part for each partition that it reads.

use std::rc::Rc;

use approx_range_core::index::{Change, KeyRange, Orders};

use super::fallback::OrFallback;
use super::snapshot_choice;
use super::tail::Tail;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::storage::{Head, Storage};
use crate::index::write::activity;

pub struct Part {
    pub index: Rc<RangeIndex>,
    pub storage: Storage,
    pub head: Rc<Head>,
    /// The changes that the head lacks, of those that the query wants.
    pub pending: Vec<Change>,
}

impl Part {
    /// Chooses a snapshot for the keys of `range`, and has `read` take the head and the changes from the log.
    /// `None` if the index is known to be empty.
    pub fn open(
        (index, health): &(Rc<RangeIndex>, Health),
        range: KeyRange,
        orders: Orders,
        read: impl FnOnce(&Tail) -> OrFallback<(Rc<Head>, Vec<Change>)>,
    ) -> OrFallback<Option<Self>> {
        let storage = Storage::open(&index.meta)?;
        let snapshot = snapshot_choice::choose(index, health, &storage, range)?;
        if activity::was_emptied_at_commit(index) {
            return Ok(None);
        }
        let (head, pending) = read(&Tail { index, health, storage: &storage, snapshot: &snapshot, orders })?;
        Ok(Some(Self { index: index.clone(), storage, head, pending }))
    }

    /// Adds to the index's `idx_scan`.
    pub fn count_scan(&self) {
        self.storage.pages().inspect(|pages| pages.file().count_scan());
    }
}

/// Those of `indexes` whose partitions may have keys of `range`.
pub fn meeting<'a>(
    indexes: &'a [(Rc<RangeIndex>, Health)],
    range: KeyRange<'a>,
) -> impl Iterator<Item = &'a (Rc<RangeIndex>, Health)> {
    indexes.iter().filter(move |(index, _)| indexes.len() == 1 || index.keys().meets(range))
}

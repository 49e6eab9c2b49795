//! Keeps an index's log short while the mode is folded, which takes seconds in a large index.
//!
//! The compactor takes `Lock::Maintenance` openly, works on the runs that it finds, and leaves the log alone.
//! Meanwhile the assistant may join it, and add runs from the log. At its end the compactor takes the lock in
//! full, and writes a head with those runs beside its own.
//!
//! The two take even and odd node ids.

use std::rc::Rc;
use std::time::Duration;

use approx_range_core::index::{Effort, Format};
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::runtime::error::Result;
use pg::runtime::interrupts::check_for_interrupts;

use super::compaction::{Outcome, has_just_failed, is_true_of_head, try_locked};
use super::drain::{Portion, TombstoneOverlap, drain, finish};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::storage::{Head, Ids, Lock, Storage, installed};

/// Runs cannot be merged meanwhile, so each must be larger than the last. A query pays about as much for one
/// as for this many changes in the log.
const CHANGES_PER_RUN: u64 = 128;

/// Whether an index's heavy work is done this way. Selection alone has only short folds.
pub fn suits(meta: &IndexMeta) -> bool {
    meta.options.mode && installed().is_ok_and(|storage| storage.format == Format::V2)
}

pub fn is_due(id: i64) -> bool {
    registry::by_id(id).is_some_and(|meta| {
        is_true_of_head(&meta, |head, _, _| Ok(head.runs.has_work(&meta.settings(), Effort::Full)))
            && !has_just_failed(&meta)
    })
}

/// `None` for an index that an ordinary step must see to.
fn open(meta: &Rc<IndexMeta>, ids: Ids) -> Result<Option<(Rc<RangeIndex>, Storage)>> {
    let (index, mut storage) = (RangeIndex::open(meta)?, Storage::open(meta)?);
    storage.keep_to(ids);
    Ok((suits(meta) && !matches!(index.health(), Health::Invalid(_))).then_some((index, storage)))
}

/// The compactor's part.
pub fn try_fold(id: i64) -> Outcome {
    try_locked(id, Lock::try_acquire_openly, |meta, snapshot| {
        let Some((index, mut storage)) = open(meta, Ids::Even)? else { return Ok(None) };
        let start = index.stored_head(&storage, snapshot)?;
        let mut trees = start.trees.clone();
        let mut runs = start.runs.clone();
        storage.start_writing(&start).map_err(|error| meta.with_index_context(error))?;
        let has_written = index.maintain(&storage, |core| {
            core.stage(&mut trees, &mut runs, core.changes(), Effort::Full)
                .map_err(|error| meta.with_index_context(error))
        })?;
        if !has_written {
            return Ok(None);
        }

        acquire_in_full(id);
        storage.keep_to(Ids::All);
        let latest = index.stored_head(&storage, &Snapshot::latest())?;
        runs.catch_up(&start.runs, &latest.runs).map_err(|error| meta.with_index_context(error))?;
        Ok(Some(finish(&storage, Head { trees, runs, ..latest })))
    })
}

/// Waits for the assistant's step to end. A worker's wait in the lock's queue would time out, and lose the fold.
fn acquire_in_full(index: i64) {
    while !(Lock::Maintenance { index }).try_acquire() {
        check_for_interrupts();
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// The assistant's part.
pub fn try_add_run(id: i64) -> Outcome {
    let try_join = |lock: Lock| lock.try_join() && Lock::Joiner { index: id }.try_acquire();
    try_locked(id, try_join, |meta, snapshot| {
        let Some((index, storage)) = open(meta, Ids::Odd)? else { return Ok(None) };
        let head = index.stored_head(&storage, snapshot)?;
        let least_changes = CHANGES_PER_RUN * (head.runs.tree_count() as u64 + 1);
        if !storage.log.has(least_changes, &head.horizon, snapshot)?
            || concerns_tombstones(&index, &storage, &head, snapshot)?
        {
            return Ok(None);
        }
        drain(&index, &storage, snapshot, head, Portion::All, |core, head, changes| {
            core.stage(&mut head.trees, &mut head.runs, changes, Effort::Least)
        })
    })
}

/// Whether the log has a tombstone, or a change inside one. Taking in either changes more than a new run.
fn concerns_tombstones(
    index: &RangeIndex,
    storage: &Storage,
    head: &Head,
    snapshot: &Snapshot,
) -> Result<bool> {
    if !head.logged_tombstones.is_empty() || head.runs.tombstones.is_empty() {
        return Ok(!head.logged_tombstones.is_empty());
    }
    let is_clear = index.maintain(storage, |core| {
        storage.log.read(&head.horizon, ScanSnapshot::Unobserved(snapshot), |logged| {
            let overlap = TombstoneOverlap::of(&logged, head, core);
            Ok(!overlap.map_err(|error| index.meta.with_index_context(error))?.has_later_change)
        })
    })?;
    Ok(!is_clear)
}

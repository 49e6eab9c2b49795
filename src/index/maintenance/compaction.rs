//! Folds an index's log into its trees, and decides when.

use std::hash::{BuildHasher, RandomState};

use approx_range_core::index::Entry;
use pgrx::pg_sys;

use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::record::State;
use crate::index::definition::settings::COMPACT_THRESHOLD;
use crate::index::storage::{Head, Horizon, Storage};
use crate::index::write::unwritten;
use crate::pg::error::{Error, Result};
use crate::pg::lock::Lock;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;
use crate::pg::{transaction, worker};

/// What a fold left for vacuum, and the size of what it kept.
pub struct Folded {
    pub dead_bytes: u64,
    pub live_bytes: u64,
}

/// Folds all that is committed or ours, if that is at least `threshold` changes. Transactions commit in
/// any order, so visibility alone decides which. The caller holds the index's `Lock::Maintenance`.
pub fn fold(index: &RangeIndex, threshold: u64) -> Result<Option<Folded>> {
    let record = &index.record;
    let (storage, snapshot) = (Storage::open(record)?, unwritten::snapshot_for_maintenance(record)?);
    snapshot.while_active(|| {
        let head = storage.latest_head(record, &snapshot).map_err(|error| record.blame(error))?;
        if !storage.has_logged(threshold, &head.horizon, &snapshot)? {
            return Ok(None);
        }
        let trees = index.maintain(&storage, |core| {
            let mut changes = core.changes();
            storage.drain_log(&head.horizon, &snapshot, |logged| {
                let batch = logged.batch().map_err(|error| record.blame(error))?;
                batch.iter().for_each(|(atoms, weight)| changes.push(Entry::new(atoms, weight)));
                Ok(())
            })?;
            core.fold(&head.trees, changes).map_err(|error| record.blame(error))
        })?;
        storage.set_head(&Head { epoch: head.epoch, horizon: Horizon::after(&snapshot), trees });
        Ok(Some(Folded { dead_bytes: storage.dead_bytes.get(), live_bytes: trees.bytes }))
    })
}

/// Folds an index unless that would mean waiting. A failure is a warning, and undoes only the fold.
pub fn try_fold(id: i64, threshold: u64) -> Option<Folded> {
    let is_free = |table: Table| !table.belongs_to_other_session() && table.try_lock(pg_sys::AccessShareLock);
    if !is_free(registry::by_id(id)?.table) || !(Lock::Maintenance { index: id }).try_acquire() {
        return None;
    }
    let record =
        registry::by_id(id).filter(|record| record.is_recording() && record.table.class().is_some())?;
    let folded = transaction::attempt(|| {
        if record.state == State::Restoring {
            // The build that is still to come will find these rows in the table.
            Storage::open(&record)?.clear(&Snapshot::latest());
            return Ok(None);
        }
        let index = RangeIndex::open(&record)?;
        match index.health() {
            Health::Invalid(reason) => mark_invalid(&record, &reason).map(|()| None),
            _ => fold(&index, threshold),
        }
    });
    folded.unwrap_or_else(|error| {
        let is_damage = error.is_damage();
        error.warn();
        // Or else its log would grow without end.
        if is_damage {
            mark_invalid(&record, "it was found damaged").unwrap_or_else(Error::warn);
        }
        None
    })
}

/// Called as a transaction that has logged `changes` ends. A prepared one must not keep our locks.
///
/// Sessions share no counter, so each commit draws lots, with odds such that the log is looked at a
/// few times for each threshold's worth of changes, however they are spread over sessions.
pub fn consider(id: i64, changes: u64, may_fold_here: bool) {
    const LOOKS_PER_THRESHOLD: u64 = 4;
    let threshold = COMPACT_THRESHOLD.get() as u64;
    if threshold == 0
        || RandomState::new().hash_one(transaction::id()) % threshold >= changes * LOOKS_PER_THRESHOLD
    {
        return;
    }
    let Some(record) = registry::by_id(id) else { return };
    let has_compactor = || {
        // The compactor stays until we have committed, or else it has let go of its own lock already.
        Lock::CompactorWanted.try_share();
        !Lock::Compactor.is_free() || worker::launch_compactor(threshold)
    };
    if (record.table.is_temporary() || !has_compactor()) && may_fold_here {
        try_fold(id, threshold);
    }
}

//! Folds an index's log into its trees, and decides when.

use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;

use approx_range_core::index::Entry;
use pgrx::pg_sys;

use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::record::{Record, State};
use crate::index::definition::settings::compact_threshold;
use crate::index::storage::{Head, Horizon, Storage};
use crate::index::write::unwritten;
use crate::pg::error::{Error, Result};
use crate::pg::lock::Lock;
use crate::pg::snapshot::Snapshot;
use crate::pg::{session, transaction, worker};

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
        if !storage.log.has(threshold, &head.horizon, &snapshot)? {
            return Ok(None);
        }
        let trees = index.maintain(&storage, |core| {
            let mut changes = core.changes();
            storage.log.drain(&head.horizon, &snapshot, |logged| {
                let batch = logged.batch().map_err(|error| record.blame(error))?;
                batch.iter().for_each(|(atoms, weight)| changes.push(Entry::new(atoms, weight)));
                Ok(())
            })?;
            core.fold(&head.trees, changes).map_err(|error| record.blame(error))
        })?;
        storage.set_head(&Head { horizon: Horizon::after(&snapshot), trees, ..head });
        Ok(Some(Folded { dead_bytes: storage.dead_bytes(), live_bytes: trees.bytes }))
    })
}

pub enum Outcome {
    Idle,
    /// There is work to do, but it would mean waiting for a lock.
    Blocked,
    Folded(Folded),
}

/// Needs no lock on the table. Without a head that can be read, the whole log counts.
fn has_backlog(record: &Record, threshold: u64) -> bool {
    let look = || {
        let storage = Storage::open(record)?;
        let snapshot = Snapshot::of_catalog(storage.relations.catalog.oid());
        snapshot.while_active(|| {
            let horizon = storage.head(record, &snapshot).ok().flatten().map(|head| head.horizon);
            storage.log.has(threshold, &horizon.unwrap_or_default(), &snapshot)
        })
    };
    look().unwrap_or(false)
}

/// Folds an index unless that would mean waiting. A failure is a warning, and undoes only the fold.
pub fn try_fold(id: i64, threshold: u64) -> Outcome {
    let is_foldable = |record: &Rc<Record>| {
        record.is_recording() && record.table.class().is_some() && !record.table.belongs_to_other_session()
    };
    let Some(record) =
        registry::by_id(id).filter(|record| is_foldable(record) && has_backlog(record, threshold))
    else {
        return Outcome::Idle;
    };
    if !record.table.try_lock(pg_sys::AccessShareLock) || !(Lock::Maintenance { index: id }).try_acquire() {
        return Outcome::Blocked;
    }
    let Some(record) = registry::by_id(id).filter(is_foldable) else { return Outcome::Idle };
    let snapshot = Snapshot::latest();
    let folded = transaction::attempt(|| {
        snapshot.while_active(|| {
            if record.state == State::Restoring {
                // The build that is still to come will find these rows in the table.
                Storage::open(&record)?.clear(&snapshot);
                return Ok(None);
            }
            let index = RangeIndex::open(&record)?;
            match index.health() {
                Health::Invalid(reason) => mark_invalid(&record, &reason).map(|()| None),
                _ => fold(&index, threshold),
            }
        })
    });
    let folded = folded.unwrap_or_else(|error| {
        let is_damage = error.is_damage();
        error.warn();
        // Or else its log would grow without end.
        if is_damage {
            snapshot
                .while_active(|| mark_invalid(&record, "it was found damaged"))
                .unwrap_or_else(Error::warn);
        }
        None
    });
    folded.map_or(Outcome::Idle, Outcome::Folded)
}

/// Sees to it that a compactor is running; false if none can be started.
fn wake_compactor(threshold: u32) -> bool {
    // The compactor stays until we have committed, or else it has let go of its own lock already.
    Lock::CompactorWanted { threshold }.try_share();
    !Lock::Compactor { threshold }.is_free() || worker::launch_compactor(threshold)
}

/// Called as a transaction that has logged `changes` ends. A prepared one must not keep our locks.
///
/// Sessions share no counter, so each commit draws lots, with odds such that the log is looked at a
/// few times for each threshold's worth of changes, however they are spread over sessions.
pub fn after_writing(id: i64, changes: u64, may_fold_here: bool) {
    const LOOKS_PER_THRESHOLD: u64 = 4;
    let draw = |threshold: &u32| {
        RandomState::new().hash_one(transaction::id()) % u64::from(*threshold) < changes * LOOKS_PER_THRESHOLD
    };
    let Some(threshold) = compact_threshold().filter(draw) else { return };
    let Some(record) = registry::by_id(id) else { return };
    if (record.table.is_temporary() || !wake_compactor(threshold)) && may_fold_here {
        transaction::next_command();
        try_fold(id, threshold.into());
    }
}

/// Called by a reader that has met `changes` in the log. No writer may come to have them folded.
pub fn after_reading(index: &RangeIndex, changes: u64) {
    if let Some(threshold) = compact_threshold().filter(|&threshold| changes >= threshold.into())
        && !index.is_temporary
        && !session::is_standby()
        && (Lock::Compactor { threshold }).is_free()
    {
        worker::launch_compactor(threshold);
    }
}

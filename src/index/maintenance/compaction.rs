//! Moves an index's log into its runs and trees, and decides when.

use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;

use approx_range_core::index::{Effort, Entry, Format, GROUP, Index, KEY, ScalarRef, Sorter, VALUE};
use pg::access::snapshot::Snapshot;
use pg::catalog::lock::Lock;
use pg::runtime::error::{Error, Result};
use pg::runtime::session;
use pg::runtime::transaction;
use pg::worker::process::{self, Worker};
use pgrx::pg_sys;

use super::chunks;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::definition::settings::compact_threshold;
use crate::index::storage::{Head, Horizon, Storage, installed};
use crate::index::write::unwritten;

/// What a step left for vacuum, and the size of what it kept.
pub struct Folded {
    pub dead_bytes: u64,
    pub live_bytes: u64,
}

/// Empties the log of all that is committed or ours, and has `work` put it in the head.
fn take_log(
    index: &RangeIndex,
    work: impl FnOnce(&Index, &mut Head, Sorter<3>) -> approx_range_core::Result<bool>,
) -> Result<Option<Folded>> {
    let (storage, snapshot) =
        (Storage::open(&index.meta)?, unwritten::snapshot_for_maintenance(&index.meta)?);
    snapshot.while_active(|| drain(index, &storage, &snapshot, index.latest_head(&storage, &snapshot)?, work))
}

/// The same for what `snapshot` sees beyond `head`. Transactions commit in any order, so visibility alone
/// decides which rows. `work` says whether it wrote anything.
pub(super) fn drain(
    index: &RangeIndex,
    storage: &Storage,
    snapshot: &Snapshot,
    mut head: Head,
    work: impl FnOnce(&Index, &mut Head, Sorter<3>) -> approx_range_core::Result<bool>,
) -> Result<Option<Folded>> {
    let meta = &index.meta;
    let has_changed = index.maintain(storage, |core| {
        let (mut changes, mut has_drained, mut enters_tombstone) =
            (core.changes(), !head.logged_tombstones.is_empty(), false);
        storage.log.drain(&head.horizon.clone(), snapshot, |logged| {
            let xid = logged.xid();
            let take = |scalars: [ScalarRef; 3], weight| {
                if head.keeps(xid, scalars, &core.orders) {
                    enters_tombstone |=
                        head.runs.tombstones.holding(scalars[GROUP], scalars[KEY], &core.orders).is_some();
                    head.spellings.note(&index.columns.value, scalars[VALUE]);
                    changes.push(Entry::new(scalars, weight));
                }
            };
            has_drained = true;
            logged.for_each(take).map_err(|error| meta.with_index_context(error))
        })?;
        if enters_tombstone {
            core.clear_tombstones(&mut head.trees, &mut head.runs)
                .map_err(|error| meta.with_index_context(error))?;
        }
        Ok(work(core, &mut head, changes).map_err(|error| meta.with_index_context(error))? || has_drained)
    })?;
    Ok(has_changed.then(|| finish(storage, &Head { horizon: Horizon::after(snapshot), ..head })))
}

/// Ends a step by storing its head.
pub(super) fn finish(storage: &Storage, head: &Head) -> Folded {
    storage.set_head(head);
    Folded { dead_bytes: storage.dead_bytes(), live_bytes: head.bytes() }
}

/// Moves the log and the runs into the main trees. The caller holds the index's `Lock::Maintenance`.
pub fn fold(index: &RangeIndex) -> Result<Option<Folded>> {
    take_log(index, |core, head, mut changes| {
        let had_tombstones = !head.runs.tombstones.is_empty();
        core.clear_tombstones(&mut head.trees, &mut head.runs)?;
        let runs = std::mem::take(&mut head.runs);
        core.drain(&runs, &mut changes)?;
        // Even with no changes, a fold may move rows between the mode's trees.
        let trees = core.fold(&head.trees, changes)?;
        Ok(std::mem::replace(&mut head.trees, trees) != trees || !runs.is_empty() || had_tombstones)
    })
}

/// Moves the log into a run, and on from there as far as is due.
fn stage(index: &RangeIndex, effort: Effort) -> Result<Option<Folded>> {
    match installed()?.format {
        Format::V2 => take_log(index, |core, head, changes| {
            core.stage(&mut head.trees, &mut head.runs, changes, effort)
        }),
        // Sessions of 0.1.0 know no runs.
        Format::V1 if effort == Effort::Light => Ok(None),
        Format::V1 => fold(index),
    }
}

pub enum Outcome {
    Idle,
    /// There is work to do, but it would mean waiting for a lock.
    Blocked,
    Folded(Folded),
}

/// Whether the log has `threshold` changes, or the runs have work that is due. Needs no lock on the table.
pub fn has_work(meta: &Rc<IndexMeta>, threshold: u64, effort: Effort) -> bool {
    let is_due = |head: &Head, storage: &Storage, snapshot: &Snapshot| {
        Ok(!head.logged_tombstones.is_empty()
            || head.runs.has_work(&meta.settings(), effort)
            || storage.log.has(threshold, &head.horizon, snapshot)?)
    };
    is_foldable(meta) && (is_true_of_head(meta, is_due) || chunks::have_changed(meta))
}

pub(super) fn is_true_of_head(
    meta: &IndexMeta,
    test: impl FnOnce(&Head, &Storage, &Snapshot) -> Result<bool>,
) -> bool {
    let look = || {
        let storage = Storage::open(meta)?;
        let snapshot = Snapshot::of_catalog(storage.relations.catalog.oid());
        snapshot.while_active(|| {
            // Without a head that can be read, the whole log counts.
            let head = storage.head(meta, &snapshot).ok().flatten().unwrap_or_default();
            test(&head, &storage, &snapshot)
        })
    };
    look().unwrap_or(false)
}

fn is_foldable(meta: &IndexMeta) -> bool {
    meta.is_recording() && meta.table.class().is_some() && !meta.table.belongs_to_other_session()
}

/// Takes one step unless that would mean waiting.
pub fn try_step(id: i64, threshold: u64, effort: Effort) -> Outcome {
    if !registry::by_id(id).is_some_and(|meta| has_work(&meta, threshold, effort)) {
        return Outcome::Idle;
    }
    try_locked(id, Lock::try_acquire, |meta, snapshot| {
        if meta.awaits_build() {
            // The build that is still to come will find these rows in the table.
            Storage::open(meta)?.clear(snapshot);
            return Ok(None);
        }
        let index = RangeIndex::open(meta)?;
        match index.health() {
            Health::Invalid(reason) => mark_invalid(meta, &reason).map(|()| None),
            // A step of its own, since a writer may have to wait for it.
            Health::Trimmed(_)
                if chunks::follow(&index).map(|()| registry::by_id(id).as_ref() != Some(meta))? =>
            {
                Ok(Some(Folded { dead_bytes: 0, live_bytes: 0 }))
            }
            _ => stage(&index, effort),
        }
    })
}

/// Runs `work` if `try_lock` gets the index's `Lock::Maintenance`. A failure is a warning, and undoes only the work.
pub(super) fn try_locked(
    id: i64,
    try_lock: impl FnOnce(Lock) -> bool,
    work: impl FnOnce(&Rc<IndexMeta>, &Snapshot) -> Result<Option<Folded>>,
) -> Outcome {
    let (Some(meta), lock) = (registry::by_id(id), Lock::Maintenance { index: id }) else {
        return Outcome::Idle;
    };
    if !meta.table.try_lock(pg_sys::AccessShareLock) || !try_lock(lock) {
        return Outcome::Blocked;
    }
    let Some(meta) = registry::by_id(id).filter(|meta| is_foldable(meta)) else { return Outcome::Idle };
    let snapshot = Snapshot::latest();
    let folded = transaction::attempt(|| snapshot.while_active(|| work(&meta, &snapshot)));
    let folded = folded.unwrap_or_else(|error| {
        let is_damage = error.is_damage();
        error.warn();
        // Or else its log would grow without end.
        if is_damage && lock.try_acquire() {
            snapshot.while_active(|| mark_invalid(&meta, "it was found damaged")).unwrap_or_else(Error::warn);
        }
        None
    });
    folded.map_or(Outcome::Idle, Outcome::Folded)
}

/// Takes a step for the index called `name`, in a transaction of its own.
pub fn as_worker(name: &str, step: impl FnOnce() -> Outcome) -> Outcome {
    process::in_transaction(&format!("compacting range index \"{name}\""), step).unwrap_or(Outcome::Blocked)
}

/// Sees to it that a compactor is running; false if none can be started.
fn wake_compactor(threshold: u32) -> bool {
    // The compactor stays until we have committed, or else it has let go of its own lock already.
    Lock::CompactorWanted { threshold }.try_share();
    !Lock::Compactor { threshold }.is_free() || Worker::Compactor.launch(threshold)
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
    let Some(meta) = registry::by_id(id) else { return };
    if (meta.table.is_temporary() || !wake_compactor(threshold)) && may_fold_here {
        transaction::next_command();
        try_step(id, threshold.into(), Effort::Full);
    }
}

/// Called by a reader that has met `changes` in the log. No writer may come to have them folded.
pub fn after_reading(index: &RangeIndex, health: &Health, head: &Head, changes: u64) {
    let has_tombstones = !head.runs.tombstones.is_empty() || matches!(health, Health::Trimmed(_));
    if let Some(threshold) =
        compact_threshold().filter(|&threshold| has_tombstones || changes >= threshold.into())
        && !index.is_temporary
        && !session::is_standby()
        && (Lock::Compactor { threshold }).is_free()
    {
        Worker::Compactor.launch(threshold);
    }
}

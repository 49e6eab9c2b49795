//! One step of compaction: whether it is due, its locks, and what follows if it fails.

use std::rc::Rc;

use approx_range_core::index::{Effort, Format};
use pg::access::snapshot::Snapshot;
use pg::runtime::error::{Error, Result};
use pg::runtime::transaction;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

use super::drain::{Folded, Portion, take_log};
use super::reclaim;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex, kind_of};
use crate::index::catalog::registry;
use crate::index::definition::meta::{IndexMeta, State};
use crate::index::storage::{Failure, Head, Lock, Storage, installed};

/// Moves the log and the runs into the main trees. The caller holds the index's `Lock::Maintenance`.
pub fn fold(index: &RangeIndex) -> Result<()> {
    fold_portion(index, Portion::All)?;
    Storage::open(&index.meta)?.set_failure(None);
    Ok(())
}

fn fold_portion(index: &RangeIndex, portion: Portion) -> Result<Option<Folded>> {
    take_log(index, portion, |core, storage, head, mut changes| {
        let had_tombstones = !head.runs.tombstones.is_empty();
        core.clear_tombstones(&mut head.trees, &mut head.runs)?;
        let runs = std::mem::take(&mut head.runs);
        core.drain(&runs, &mut changes)?;
        // Even with no changes, a fold may move rows between the mode's trees.
        let trees = core.fold(&head.trees, changes)?;
        let has_written = head.trees != trees || !runs.is_empty() || had_tombstones;
        head.trees = trees;
        if has_written {
            reclaim::sweep_if_due(core, storage, head, Effort::Full)?;
        }
        Ok(has_written)
    })
}

/// Moves the log into a run, and on from there as far as is due.
fn stage(index: &RangeIndex, effort: Effort) -> Result<Option<Folded>> {
    match installed()?.format {
        Format::V2 | Format::V3 => take_log(index, Portion::of(effort), |core, storage, head, changes| {
            let has_written = core.stage(&mut head.trees, &mut head.runs, changes, effort)?;
            if has_written {
                reclaim::sweep_if_due(core, storage, head, effort)?;
            }
            Ok(has_written)
        }),
        // Sessions of 0.1.0 know no runs.
        Format::V1 if effort == Effort::Light => Ok(None),
        Format::V1 => fold_portion(index, Portion::of(effort)),
    }
}

pub enum Outcome {
    Idle,
    /// There is work to do, but it would mean waiting for a lock, or keeping someone waiting.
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
    is_foldable(meta)
        && (is_true_of_head(meta, is_due) || kind_of(meta).have_chunks_changed(meta))
        && !has_just_failed(meta)
}

pub(super) fn has_just_failed(meta: &IndexMeta) -> bool {
    Storage::open(meta).is_ok_and(|storage| storage.failure().is_some_and(|failure| failure.is_recent()))
}

/// What a step is ended with for taking too long, or for being in another's way.
pub fn postponement() -> Error {
    Error::new(ERRCODE_LOCK_NOT_AVAILABLE, "compaction was put off")
}

/// Such an error is no failure, and nobody is told of it.
pub fn is_postponement(error: &Error) -> bool {
    matches!(
        error.code(),
        ERRCODE_LOCK_NOT_AVAILABLE | ERRCODE_T_R_DEADLOCK_DETECTED | ERRCODE_T_R_SERIALIZATION_FAILURE
    )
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
    meta.is_recording()
        && meta.has_storage()
        && meta.table.class().is_some()
        && !meta.table.belongs_to_other_session()
}

/// Takes one step unless that would mean waiting.
pub fn try_step(id: i64, threshold: u64, effort: Effort) -> Outcome {
    if !registry::by_id(id).is_some_and(|meta| has_work(&meta, threshold, effort)) {
        return Outcome::Idle;
    }
    try_locked(id, Lock::try_acquire, |meta, snapshot| {
        let storage = Storage::open(meta)?;
        let is_built =
            || meta.relation.is_some() && storage.head(meta, snapshot).is_ok_and(|head| head.is_some());
        if meta.awaits_build() && !is_built() {
            // The build that is still to come will find these rows in the table.
            storage.clear(snapshot);
            return Ok(None);
        }
        let index = RangeIndex::open(meta)?;
        // A concurrent build or drop waits for older transactions, and writers go on meanwhile.
        if meta.awaits_build() {
            return stage(&index, effort);
        }
        match index.health() {
            Health::Invalid(reason) => mark_invalid(meta, &reason).map(|()| None),
            // A step of its own, since a writer may have to wait for it.
            Health::ChunksChanged(_)
                if kind_of(meta)
                    .follow_chunks(&index)
                    .map(|()| registry::by_id(id).as_ref() != Some(meta))? =>
            {
                Ok(Some(Folded { dead_bytes: 0, live_bytes: 0 }))
            }
            _ => stage(&index, effort),
        }
    })
}

/// Whether the index's file is too large, and a round of shrinking need wait for no snapshot.
pub fn may_shrink(meta: &IndexMeta) -> bool {
    meta.relation.is_some()
        && meta.state == State::Ready
        && is_foldable(meta)
        && is_true_of_head(meta, |head, storage, _| Ok(reclaim::may_shrink_now(head, storage)))
        && !has_just_failed(meta)
}

/// Takes one round of shrinking unless that would mean waiting.
pub fn try_shrink(id: i64) -> Outcome {
    if !registry::by_id(id).is_some_and(|meta| may_shrink(&meta)) {
        return Outcome::Idle;
    }
    try_locked(id, Lock::try_acquire, |meta, snapshot| reclaim::shrink(&*RangeIndex::open(meta)?, snapshot))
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
    let step = || {
        let folded = work(&meta, &snapshot)?;
        if folded.is_some() {
            Storage::open(&meta)?.set_failure(None);
        }
        Ok(folded)
    };
    match transaction::attempt(|| snapshot.while_active(step)) {
        Ok(folded) => folded.map_or(Outcome::Idle, Outcome::Folded),
        Err(error) if is_postponement(&error) => Outcome::Blocked,
        Err(error) => {
            snapshot.while_active(|| note_failure(&meta, error)).unwrap_or_else(Error::warn);
            Outcome::Idle
        }
    }
}

/// The next try waits for longer each time, since it will mostly fail in the same way.
fn note_failure(meta: &IndexMeta, error: Error) -> Result<()> {
    let (storage, is_damage) = (Storage::open(meta)?, error.is_damage());
    let failure = Failure::after(storage.failure(), error.message());
    error.warn();
    storage.set_failure(Some(&failure));
    // Or else its log would grow without end.
    if is_damage && (Lock::Maintenance { index: meta.id }).try_acquire() {
        mark_invalid(meta, "it was found damaged")?;
    }
    Ok(())
}

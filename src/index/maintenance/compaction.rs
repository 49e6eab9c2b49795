//! Moves an index's log into its runs and trees.

use std::rc::Rc;

use approx_range_core::index::{Effort, Entry, Format, GROUP, Index, KEY, ScalarRef, Sorter, VALUE};
use pg::access::snapshot::Snapshot;
use pg::runtime::error::{Error, Result};
use pg::runtime::transaction;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

use super::chunks;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::storage::{Drain, Failure, Head, Horizon, Lock, Logged, Storage, installed};
use crate::index::write::unwritten;

/// What a step left for vacuum, and the size of what it kept.
pub struct Folded {
    pub dead_bytes: u64,
    pub live_bytes: u64,
}

/// How much of the log one step takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Portion {
    All,
    /// Its oldest batches, as many as take some milliseconds. It skips a batch with a change inside a tombstone, which
    /// would have to be cleared first.
    Brief,
}

impl Portion {
    fn of(effort: Effort) -> Self {
        if effort == Effort::Brief { Self::Brief } else { Self::All }
    }

    fn is_full(self, changes: u64, bytes: u64) -> bool {
        const BRIEF_CHANGES: u64 = 4096;
        const BRIEF_BYTES: u64 = 256 << 10;
        self == Self::Brief && (changes >= BRIEF_CHANGES || bytes >= BRIEF_BYTES)
    }
}

/// Takes from the log what is committed or ours, and has `work` put it in the head.
fn take_log(
    index: &RangeIndex,
    portion: Portion,
    work: impl FnOnce(&Index, &mut Head, Sorter<3>) -> approx_range_core::Result<bool>,
) -> Result<Option<Folded>> {
    let (storage, snapshot) =
        (Storage::open(&index.meta)?, unwritten::snapshot_for_maintenance(&index.meta)?);
    snapshot.while_active(|| {
        drain(index, &storage, &snapshot, index.latest_head(&storage, &snapshot)?, portion, work)
    })
}

/// The same for what `snapshot` sees beyond `head`. Transactions commit in any order, so visibility alone
/// decides which rows. `work` says whether it wrote anything.
pub(super) fn drain(
    index: &RangeIndex,
    storage: &Storage,
    snapshot: &Snapshot,
    mut head: Head,
    portion: Portion,
    work: impl FnOnce(&Index, &mut Head, Sorter<3>) -> approx_range_core::Result<bool>,
) -> Result<Option<Folded>> {
    let with_context = |error| index.meta.with_index_context(error);
    let has_changed = index.maintain(storage, |core| {
        let mut changes = core.changes();
        let taken = take_batches(index, storage, snapshot, &mut head, portion, core, &mut changes)?;
        if taken.enters_tombstone {
            core.clear_tombstones(&mut head.trees, &mut head.runs).map_err(with_context)?;
        }
        Ok(work(core, &mut head, changes).map_err(with_context)? || taken.has_anything)
    })?;
    Ok(has_changed.then(|| finish(storage, &head)))
}

#[derive(Default)]
struct Taken {
    has_anything: bool,
    enters_tombstone: bool,
}

/// Moves a portion of the log into `changes`, and gives `head` the horizon of what is left.
fn take_batches(
    index: &RangeIndex,
    storage: &Storage,
    snapshot: &Snapshot,
    head: &mut Head,
    portion: Portion,
    core: &Index,
    changes: &mut Sorter<3>,
) -> Result<Taken> {
    /// Looking at a batch costs about this share of taking it.
    const LOOKS_PER_TAKE: u64 = 16;
    let (mut taken, mut count, mut bytes) = (Taken::default(), 0, 0);
    let (mut first_skipped, mut has_skipped_removed) = (u64::MAX, false);
    let stopped_at = storage.log.drain(&head.horizon.clone(), snapshot, |logged| {
        if portion.is_full(count / LOOKS_PER_TAKE, bytes / LOOKS_PER_TAKE) {
            return Ok(Drain::Stop);
        }
        let with_context = |error| index.meta.with_index_context(error);
        let (xid, overlap) = (logged.xid(), TombstoneOverlap::of(logged, head, core).map_err(with_context)?);
        let is_skipped = overlap.has_later_change && portion == Portion::Brief;
        let looks = if is_skipped { 1 } else { LOOKS_PER_TAKE };
        (count, bytes) = (count + looks * logged.changes(), bytes + looks * logged.byte_count());
        if is_skipped {
            first_skipped = first_skipped.min(xid);
            has_skipped_removed |= overlap.has_removed_change;
            return Ok(Drain::Skip);
        }
        let take = |scalars: [ScalarRef; 3], weight| {
            if head.keeps(xid, scalars, &core.orders) {
                head.spellings.note(&index.columns.value, scalars[VALUE]);
                changes.push(Entry::new(scalars, weight));
            }
        };
        logged.for_each(take).map_err(with_context)?;
        taken.has_anything = true;
        taken.enters_tombstone |= overlap.has_later_change;
        Ok(Drain::Take)
    })?;
    head.horizon = Horizon::after(snapshot).lowered_to(first_skipped.min(stopped_at.unwrap_or(u64::MAX)));

    // A logged tombstone also removes changes from the log, so it stays while any of those may.
    let spares_the_rest = |xid| head.logged_tombstones.iter().all(|logged| logged.spares_all_from(xid));
    if !has_skipped_removed && stopped_at.is_none_or(spares_the_rest) {
        storage.log.drain_notes(snapshot);
        taken.has_anything |= !head.logged_tombstones.is_empty();
    }
    Ok(taken)
}

/// What a batch has inside a head's tombstones.
#[derive(Default)]
pub(super) struct TombstoneOverlap {
    /// One that was made before the tombstone, and is void.
    has_removed_change: bool,
    /// One that was made since. It can be stored only once the tombstone has been cleared.
    pub has_later_change: bool,
}

impl TombstoneOverlap {
    pub fn of(logged: &Logged, head: &Head, core: &Index) -> approx_range_core::Result<Self> {
        let (tombstones, xid, mut overlap) = (&head.runs.tombstones, logged.xid(), Self::default());
        if !tombstones.is_empty() {
            logged.for_each(|scalars, _| {
                if !head.keeps(xid, scalars, &core.orders) {
                    overlap.has_removed_change = true;
                } else if tombstones.holding(scalars[GROUP], scalars[KEY], &core.orders).is_some() {
                    overlap.has_later_change = true;
                }
            })?;
        }
        Ok(overlap)
    }
}

/// Ends a step by storing its head.
pub(super) fn finish(storage: &Storage, head: &Head) -> Folded {
    storage.set_head(head);
    Folded { dead_bytes: storage.dead_bytes(), live_bytes: head.bytes() }
}

/// Moves the log and the runs into the main trees. The caller holds the index's `Lock::Maintenance`.
pub fn fold(index: &RangeIndex) -> Result<()> {
    fold_portion(index, Portion::All)?;
    Storage::open(&index.meta)?.set_failure(None);
    Ok(())
}

fn fold_portion(index: &RangeIndex, portion: Portion) -> Result<Option<Folded>> {
    take_log(index, portion, |core, head, mut changes| {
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
        Format::V2 => take_log(index, Portion::of(effort), |core, head, changes| {
            core.stage(&mut head.trees, &mut head.runs, changes, effort)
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
        && (is_true_of_head(meta, is_due) || chunks::have_changed(meta))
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
            Health::ChunksChanged(_)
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

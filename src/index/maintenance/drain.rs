//! Takes changes out of an index's log, and stores the head that has them.

use approx_range_core::index::{Effort, Entry, GROUP, Index, KEY, ScalarRef, Sorter, VALUE};
use pg::access::snapshot::Snapshot;
use pg::runtime::error::Result;

use super::trim::trim;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::storage::{Drain, Head, Horizon, Logged, Storage};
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
    pub fn of(effort: Effort) -> Self {
        if effort == Effort::Brief { Self::Brief } else { Self::All }
    }

    fn is_full(self, changes: u64, bytes: u64) -> bool {
        const BRIEF_CHANGES: u64 = 4096;
        const BRIEF_BYTES: u64 = 256 << 10;
        self == Self::Brief && (changes >= BRIEF_CHANGES || bytes >= BRIEF_BYTES)
    }
}

/// Takes from the log what is committed or ours, and has `work` put it in the head.
pub(super) fn take_log(
    index: &RangeIndex,
    portion: Portion,
    work: impl FnOnce(&Index, &Storage, &mut Head, Sorter<3>) -> approx_range_core::Result<bool>,
) -> Result<Option<Folded>> {
    let (storage, snapshot) =
        (Storage::open(&index.meta)?, unwritten::snapshot_for_maintenance(&index.meta)?);
    snapshot.while_active(|| {
        let head = index.latest_head(&storage, &snapshot)?;
        drain(index, &storage, &snapshot, head, portion, |core, head, changes| {
            work(core, &storage, head, changes)
        })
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
        head.space.shrink_rounds = 0;
        storage.start_writing(&head).map_err(with_context)?;
        let mut changes = core.changes();
        let taken = take_batches(index, storage, snapshot, &mut head, portion, core, &mut changes)?;
        if taken.enters_tombstone {
            core.clear_tombstones(&mut head.trees, &mut head.runs).map_err(with_context)?;
        }
        Ok(work(core, &mut head, changes).map_err(with_context)? || taken.has_anything)
    })?;
    let mut folded = has_changed.then(|| finish(storage, head));
    if let Some(folded) = folded.as_mut().filter(|_| index.meta.has_shared_log()) {
        folded.dead_bytes += trim(index.meta.table)?;
    }
    Ok(folded)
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
    let horizon = head.horizon.clone();
    let with_context = |error| index.meta.with_index_context(error);
    let mut take = |logged: &Logged, head: &mut Head| {
        let xid = logged.xid();
        let push = |scalars: [ScalarRef; 3], weight| {
            if head.keeps(xid, scalars, &core.orders) {
                index.form.note_spellings(&index.columns, scalars[VALUE], &mut head.spellings);
                changes.push(Entry::new(scalars, weight));
            }
        };
        taken.has_anything = true;
        logged.for_each(push).map_err(with_context)
    };
    let stopped_at = storage.log.drain(&horizon.own, snapshot, |logged| {
        if portion.is_full(count / LOOKS_PER_TAKE, bytes / LOOKS_PER_TAKE) {
            return Ok(Drain::Stop);
        }
        let (xid, overlap) = (logged.xid(), TombstoneOverlap::of(logged, head, core).map_err(with_context)?);
        let is_skipped = overlap.has_later_change && portion == Portion::Brief;
        let looks = if is_skipped { 1 } else { LOOKS_PER_TAKE };
        (count, bytes) = (count + looks * logged.changes(), bytes + looks * logged.byte_count());
        if is_skipped {
            first_skipped = first_skipped.min(xid);
            has_skipped_removed |= overlap.has_removed_change;
            return Ok(Drain::Skip);
        }
        take(logged, head)?;
        taken.enters_tombstone |= overlap.has_later_change;
        Ok(Drain::Take)
    })?;
    head.horizon.own = Horizon::after(snapshot).lowered_to(first_skipped.min(stopped_at.unwrap_or(u64::MAX)));
    // An index that has a shared log has no tombstones.
    head.horizon.shared = storage.log.drain_shared(&horizon.shared, snapshot, |logged| {
        take(logged, head)?;
        count += LOOKS_PER_TAKE;
        Ok(!portion.is_full(count / LOOKS_PER_TAKE, bytes / LOOKS_PER_TAKE))
    })?;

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
pub(super) fn finish(storage: &Storage, head: Head) -> Folded {
    // A relation leaves vacuum nothing of its nodes.
    let live_bytes = if storage.pages().is_some() { 0 } else { head.bytes() };
    storage.set_head(head);
    Folded { dead_bytes: storage.dead_bytes(), live_bytes }
}

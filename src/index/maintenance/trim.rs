//! Deletes the rows of a table's shared log that all its indexes hold. See `storage/shared_log.rs`.

use std::cell::RefCell;
use std::collections::BTreeSet;

use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::index::definition::MethodIndexes;
use pg::runtime::error::Result;
use pg::runtime::memory::in_scratch_context;
use pg::runtime::{invalidation, transaction};
use pgrx::pg_sys;

use crate::index::definition::meta::id_of_relation;
use crate::index::storage::heap::Heap;
use crate::index::storage::{ExactHorizon, Lock, SharedLog, Storage, StorageState, installed, storage_state};

thread_local!(static DUE_AT_COMMIT: RefCell<BTreeSet<Table>> = const { RefCell::new(BTreeSet::new()) });

/// Trims now if that is safe, and returns roughly what it has left for vacuum.
pub fn trim(table: Table) -> Result<u64> {
    // Its own snapshot would miss the rows that it deletes, and not see the newer heads that have them.
    if transaction::keeps_one_snapshot() {
        trim_at_commit(table);
        return Ok(0);
    }
    trim_unless_locked(table)
}

/// For DDL, in the middle of which the table's indexes may not all be listed.
pub fn trim_at_commit(table: Table) {
    DUE_AT_COMMIT.with_borrow_mut(|due| due.insert(table));
}

/// The last thing at a commit.
pub fn finish() -> Result<()> {
    let due = DUE_AT_COMMIT.take();
    if due.is_empty() || !matches!(storage_state(), StorageState::Found(_)) {
        return Ok(());
    }
    due.into_iter().try_for_each(|table| in_scratch_context(|| trim_unless_locked(table)).map(drop))
}

pub fn forget() {
    DUE_AT_COMMIT.with_borrow_mut(BTreeSet::clear);
}

/// What is left now goes with the next trim.
fn trim_unless_locked(table: Table) -> Result<u64> {
    let heap = Heap::new(installed()?.shared_logs());
    let log = SharedLog::new(&heap, table);
    if log.is_unused() || !Lock::Trim(table).try_acquire() {
        return Ok(0);
    }
    // Whoever wrote a row that it sees had seen that row's indexes committed.
    let snapshot = Snapshot::latest();
    invalidation::refresh();
    snapshot.while_active(|| {
        let horizons =
            table.method_indexes().into_iter().filter_map(|index| horizon_of(index, &snapshot).transpose());
        log.trim(&horizons.collect::<Result<Vec<_>>>()?, &snapshot)
    })?;
    Ok(heap.dead_bytes())
}

/// `None` for an index that needs no row which `snapshot` sees: it will be built under a later one, if it is ever used.
fn horizon_of(index: Table, snapshot: &Snapshot) -> Result<Option<ExactHorizon>> {
    let is_permanent =
        index.class().is_some_and(|class| class.persistence == pg_sys::RELPERSISTENCE_PERMANENT);
    let Some(flags) = index.index_flags().filter(|flags| flags.is_ready && is_permanent) else {
        return Ok(None);
    };
    Ok(match Storage::of_rows(id_of_relation(index), false)?.any_head(snapshot) {
        Ok(Some(head)) => Some(head.horizon.shared),
        Ok(None) if !flags.is_valid => None,
        // It is about to take over another's head, or else it is damaged, which is for its own steps to report.
        Ok(None) | Err(_) => Some(ExactHorizon::default()),
    })
}

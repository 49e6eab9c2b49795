//! What this transaction has done to indexes and not yet put in their logs.
//!
//! A log row for each table row would cost more than the write itself, so the changes of one command
//! gather in a batch. It is written when it is full, when another command comes, or at commit.

use std::cell::RefCell;

use approx_range_core::index::{Batch, Change, Entry, Span};
use pg::access::relation::Relation;
use pg::access::snapshot::Snapshot;
use pg::runtime::error::Result;
use pg::runtime::memory::in_scratch_context;
use pg::runtime::transaction::{self, Event, Subtransaction};
use pgrx::pg_sys::CommandId;

use super::activity::{self, Activity};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::definition::span::KeySpan;
use crate::index::storage::{Logged, Storage, relations};

struct OpenBatch {
    index: i64,
    owner: Subtransaction,
    command: CommandId,
    changes: Vec<Change>,
    bytes: usize,
    /// A subtransaction that had to write its parent's batch. If that aborts, the batch is due again.
    written_in: Option<Subtransaction>,
}

thread_local!(static BATCHES: RefCell<Vec<OpenBatch>> = const { RefCell::new(Vec::new()) });

/// A snapshot that sees all that is committed, and all our own changes to an index in its log.
pub fn latest_snapshot(meta: &IndexMeta) -> Result<Snapshot> {
    flush(meta.id).map(|()| Snapshot::latest())
}

pub fn flush(index: i64) -> Result<()> {
    write(|batch| batch.index == index)
}

pub fn flush_all() -> Result<()> {
    write(|_| true)
}

/// As [`latest_snapshot`], for changing the index's nodes.
pub fn snapshot_for_maintenance(meta: &IndexMeta) -> Result<Snapshot> {
    activity::note(meta.id, |activity| activity.is_ahead |= transaction::keeps_one_snapshot());
    latest_snapshot(meta)
}

/// Tells older snapshots, and serializable readers, that rows among `keys` have come or gone for them too.
pub fn note_bulk_change(meta: &IndexMeta, keys: &KeySpan) -> Result<()> {
    Storage::open(meta)?.log.add_bulk_change(meta.epoch, keys);
    note_serializable_write(meta);
    Ok(())
}

/// Removes all rows that have these keys, at a cost that does not depend on their number. The caller has locked them.
pub fn delete_range(index: &RangeIndex, keys: Span) -> Result<()> {
    let (meta, tombstone) = (&index.meta, index.form.tombstone(keys));
    let (log, snapshot) = (Storage::open(meta)?.log, latest_snapshot(meta)?);
    let command = transaction::writing_command();
    // A tombstone spares its own transaction, which may write such rows again.
    let take_back = |logged: Logged| {
        let mut inside = Vec::new();
        index
            .form
            .with_orders(&index.columns, |orders| {
                logged.for_each(|scalars, weight| {
                    inside.extend(tombstone.contains(scalars, &orders).then(|| Entry::new(scalars, -weight)))
                })
            })
            .map_err(|error| meta.with_index_context(error))?;
        log.append(&inside, command);
        Ok(())
    };
    snapshot.while_active(|| {
        log.read_own(&snapshot, take_back)?;
        log.add_tombstone(tombstone.clone(), &snapshot);
        activity::note(meta.id, Activity::request_compaction);
        Ok(())
    })
}

fn note_serializable_write(meta: &IndexMeta) {
    if transaction::is_serializable()
        && let Some(table) = Relation::open_unlocked(meta.table.oid())
    {
        table.note_serializable_write();
    }
}

pub fn push(index: i64, change: Change, command: CommandId) -> Result<()> {
    let owner = transaction::subtransaction();
    let is_ours = |batch: &OpenBatch| batch.index == index && batch.owner == owner;
    let has_room = |batch: &OpenBatch| {
        batch.command == command
            && batch.written_in.is_none()
            && batch.changes.len() < Batch::MAX_ENTRIES
            && batch.bytes < Batch::MAX_BYTES
    };
    if BATCHES.with_borrow(|batches| batches.iter().any(|batch| is_ours(batch) && !has_room(batch))) {
        write(is_ours)?;
    }
    BATCHES.with_borrow_mut(|batches| {
        let batch = match batches.iter().position(is_ours) {
            Some(position) => &mut batches[position],
            None => batches.push_mut(OpenBatch {
                index,
                owner,
                command,
                changes: Vec::new(),
                bytes: 0,
                written_in: None,
            }),
        };
        batch.bytes += change.heap_bytes();
        batch.changes.push(change);
    });
    Ok(())
}

/// The changes to an index that `snapshot` sees and the log lacks.
pub fn visible(index: i64, snapshot: &Snapshot) -> Vec<Change> {
    BATCHES.with_borrow(|batches| {
        let is_visible = |batch: &&OpenBatch| {
            batch.index == index && batch.written_in.is_none() && batch.command < snapshot.command()
        };
        batches.iter().filter(is_visible).flat_map(|batch| &batch.changes).cloned().collect()
    })
}

fn write(is_due: impl Fn(&OpenBatch) -> bool) -> Result<()> {
    let current = transaction::subtransaction();
    let due = BATCHES.with_borrow_mut(|batches| {
        let mut due = Vec::new();
        batches.retain_mut(|batch| {
            let is_done = is_due(batch) && batch.owner == current;
            if is_due(batch) && batch.written_in.is_none() {
                let changes =
                    if is_done { std::mem::take(&mut batch.changes) } else { batch.changes.clone() };
                due.push((batch.index, changes, batch.command));
                batch.written_in = Some(current);
            }
            !is_done
        });
        due
    });
    if due.is_empty() {
        return Ok(());
    }
    // At commit there is no statement, whose snapshot and memory a write could count on.
    in_scratch_context(|| Snapshot::of_statement().while_active(|| due.iter().try_for_each(append)))
}

fn append((index, changes, command): &(i64, Vec<Change>, CommandId)) -> Result<()> {
    // The index, or the whole extension, may have been dropped since. If the storage was altered, we must not commit.
    let Some(meta) = registry::by_id(*index) else { return relations().map(drop) };
    if meta.is_recording() {
        Storage::open(&meta)?.log.append(changes, *command);
        activity::note(*index, |activity| activity.logged_changes += changes.len() as u64);
        note_serializable_write(&meta);
    }
    Ok(())
}

pub fn follow_transaction(event: Event) -> Result<()> {
    match event {
        Event::CommittingSubtransaction => {
            let current = transaction::subtransaction();
            write(|batch| batch.owner == current)?;
        }
        Event::Committing | Event::Preparing => write(|_| true)?,
        Event::CommittedSubtransaction => {}
        Event::AbortedSubtransaction(aborted) => BATCHES.with_borrow_mut(|batches| {
            batches.retain(|batch| batch.owner < aborted);
            batches
                .iter_mut()
                .for_each(|batch| batch.written_in = batch.written_in.filter(|&writer| writer < aborted));
        }),
        Event::Committed | Event::EndedUncommitted => BATCHES.with_borrow_mut(Vec::clear),
    }
    Ok(())
}

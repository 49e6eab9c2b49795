//! What this transaction has done to indexes and not yet put in their logs.
//!
//! A log row for each table row would cost more than the write itself, so the changes of one command
//! gather in a batch. It is written when it is full, when another command comes, or at commit. The small
//! batches that one command leaves for the indexes of one table become a single row of its shared log.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use approx_range_core::index::{Batch, Change, Entry, Span};
use pg::access::relation::Relation;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pg::runtime::invalidation;
use pg::runtime::memory::in_scratch_context;
use pg::runtime::transaction::{self, Event, Subtransaction};
use pgrx::pg_sys::CommandId;

use super::activity::{self, Activity};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::registry;
use crate::index::definition::meta::{IndexMeta, State};
use crate::index::definition::span::KeySpan;
use crate::index::storage::heap::Heap;
use crate::index::storage::{Log, Logged, SharedLog, Storage, installed, relations};

/// Every index reads the whole of a shared row, and a larger batch is packed better by itself.
const MOST_SHARED_CHANGES: usize = 4;
const MOST_SHARED_BYTES: usize = 512;

/// A step takes all the shared rows of a transaction or none, and a brief step must stay brief.
const MOST_SHARED_ROWS: u32 = 1024;

struct OpenBatch {
    meta: Rc<IndexMeta>,
    /// Their count when the batch began.
    invalidations: u64,
    owner: Subtransaction,
    command: CommandId,
    changes: Vec<Change>,
    bytes: usize,
    /// A subtransaction that had to write its parent's batch. If that aborts, the batch is due again.
    written_in: Option<Subtransaction>,
}

/// A batch on its way to a log.
struct DueBatch {
    meta: Rc<IndexMeta>,
    invalidations: u64,
    command: CommandId,
    changes: Vec<Change>,
}

thread_local! {
    static BATCHES: RefCell<Vec<OpenBatch>> = const { RefCell::new(Vec::new()) };
    static SHARED_ROWS_LEFT: Cell<u32> = const { Cell::new(MOST_SHARED_ROWS) };
}

/// For a transaction that is about to write a head, which holds all its shared rows or none.
pub fn stop_sharing() {
    SHARED_ROWS_LEFT.set(0);
}

/// A snapshot that sees all that is committed, and all our own changes to an index in its log.
pub fn latest_snapshot(meta: &IndexMeta) -> Result<Snapshot> {
    flush(meta.id).map(|()| Snapshot::latest())
}

pub fn flush(index: i64) -> Result<()> {
    write(|batch| batch.meta.id == index)
}

pub fn flush_all() -> Result<()> {
    write(|_| true)
}

/// As [`latest_snapshot`], for changing the index's nodes.
pub fn snapshot_for_maintenance(meta: &IndexMeta) -> Result<Snapshot> {
    activity::note(meta.id, |activity| activity.is_ahead |= transaction::keeps_one_snapshot());
    stop_sharing();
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

pub fn push(meta: &Rc<IndexMeta>, change: Change, command: CommandId) -> Result<()> {
    let index = meta.id;
    let owner = transaction::subtransaction();
    let is_ours = |batch: &OpenBatch| batch.meta.id == index && batch.owner == owner;
    let has_room = |batch: &OpenBatch| {
        batch.command == command
            && batch.written_in.is_none()
            && batch.changes.len() < Batch::MAX_ENTRIES
            && batch.bytes < Batch::MAX_BYTES
    };
    let closed = BATCHES.with_borrow(|batches| {
        batches.iter().find(|batch| is_ours(batch) && !has_room(batch)).map(|batch| batch.command)
    });
    if let Some(closed) = closed {
        // The other batches of an earlier command go along, since they may share its row.
        write(|batch| {
            is_ours(batch) || (closed != command && batch.command == closed && batch.owner == owner)
        })?;
    }
    BATCHES.with_borrow_mut(|batches| {
        let batch = match batches.iter().position(is_ours) {
            Some(position) => &mut batches[position],
            None => batches.push_mut(OpenBatch {
                meta: meta.clone(),
                invalidations: invalidation::count(),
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
            batch.meta.id == index && batch.written_in.is_none() && batch.command < snapshot.command()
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
                let OpenBatch { invalidations, command, .. } = *batch;
                due.push(DueBatch { meta: batch.meta.clone(), invalidations, command, changes });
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
    in_scratch_context(|| Snapshot::of_statement().while_active(|| append_all(due)))
}

fn append_all(batches: Vec<DueBatch>) -> Result<()> {
    let mut due = Vec::with_capacity(batches.len());
    for batch in batches {
        match batch.latest_meta() {
            Some(meta) if meta.is_recording() => due.push(DueBatch { meta, ..batch }),
            Some(_) => {}
            // The index, or the whole extension, may have been dropped since. If the storage was altered, we must not commit.
            None => _ = relations()?,
        }
    }
    due.sort_by_key(DueBatch::shared_row);
    let are_together = |left: &DueBatch, right: &DueBatch| {
        left.shared_row().is_some_and(|row| right.shared_row() == Some(row))
    };
    for together in due.chunk_by(are_together) {
        if together.len() > 1 && SHARED_ROWS_LEFT.get() > 0 {
            append_shared(together)?;
        } else {
            for batch in together {
                Log::open(&batch.meta)?.append(&batch.changes, batch.command);
            }
        }
        for DueBatch { meta, changes, .. } in together {
            activity::note(meta.id, |activity| activity.logged_changes += changes.len() as u64);
        }
        note_serializable_write(&together[0].meta);
    }
    Ok(())
}

impl DueBatch {
    /// Our lock on the table keeps others from rebuilding or dropping a relation. So it needs no lock of its own, which
    /// would be much of what it costs a one-row statement, unless the catalogs have changed.
    fn latest_meta(&self) -> Option<Rc<IndexMeta>> {
        if self.meta.relation.is_some() && self.invalidations == invalidation::count() {
            return Some(self.meta.clone());
        }
        registry::wait_for(self.meta.id)
    }

    /// Equal for those that can be written as one row; `None` for one that needs its own.
    fn shared_row(&self) -> Option<(Table, CommandId)> {
        let is_small = self.changes.len() <= MOST_SHARED_CHANGES
            && self.changes.iter().map(Change::heap_bytes).sum::<usize>() <= MOST_SHARED_BYTES;
        // An index that is being built would keep the rows from being trimmed for all that time.
        let may_share = self.meta.has_shared_log() && self.meta.state == State::Ready;
        (is_small && may_share).then_some((self.meta.table, self.command))
    }
}

fn append_shared(batches: &[DueBatch]) -> Result<()> {
    let table = batches[0].meta.table;
    let changes = batches.iter().flat_map(|batch| {
        let index = batch.meta.relation.iter().map(|relation| relation.index);
        index.flat_map(|index| batch.changes.iter().map(move |change| (index, change)))
    });
    SharedLog::new(&Heap::new(installed()?.shared_logs()), table).append(changes, batches[0].command);
    SHARED_ROWS_LEFT.set(SHARED_ROWS_LEFT.get() - 1);
    // The row stays until the table's other indexes have got past it too.
    for other in registry::relations_on(table) {
        if batches.iter().all(|batch| batch.meta.id != other) {
            activity::note(other, |activity| activity.logged_changes += 1);
        }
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
        Event::Committed | Event::EndedUncommitted => {
            BATCHES.with_borrow_mut(Vec::clear);
            SHARED_ROWS_LEFT.set(MOST_SHARED_ROWS);
        }
    }
    Ok(())
}

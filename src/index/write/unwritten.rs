//! What this transaction has done to indexes and not yet put in their logs.
//!
//! A log row for each table row would cost more than the write itself, so the changes of one command
//! gather in a batch. It is written when it is full, when another command comes, or at commit.

use std::cell::RefCell;

use approx_range_core::index::{Batch, Change};
use pgrx::pg_sys::CommandId;

use crate::index::catalog::registry;
use crate::index::definition::record::Record;
use crate::index::storage::Storage;
use crate::pg::error::Result;
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::transaction::{self, Event, Subtransaction};

struct OpenBatch {
    index: i64,
    owner: Subtransaction,
    command: CommandId,
    changes: Vec<Change>,
    bytes: usize,
    /// A subtransaction that had to write its parent's batch. If that aborts, the batch is due again.
    written_in: Option<Subtransaction>,
}

/// What the transaction has done to one index.
#[derive(Default, Clone, Copy)]
pub struct Activity {
    index: i64,
    pub logged_changes: u64,
    /// The triggers of all commands before this one have fired.
    pub settled_before: CommandId,
    /// The index was changed under a newer snapshot than the transaction's own, which can no longer use it.
    pub is_ahead: bool,
}

thread_local! {
    static BATCHES: RefCell<Vec<OpenBatch>> = const { RefCell::new(Vec::new()) };
    static ACTIVITY: RefCell<Vec<Activity>> = const { RefCell::new(Vec::new()) };
}

pub fn activity(index: i64) -> Activity {
    ACTIVITY
        .with_borrow(|all| all.iter().find(|activity| activity.index == index).copied().unwrap_or_default())
}

/// The indexes to whose logs this transaction has added, each with the number of changes.
pub fn logged_changes() -> Vec<(i64, u64)> {
    let logged = |activity: &Activity| Some((activity.index, activity.logged_changes));
    ACTIVITY.with_borrow(|all| all.iter().filter_map(logged).filter(|&(_, changes)| changes > 0).collect())
}

pub fn note(index: i64, update: impl FnOnce(&mut Activity)) {
    ACTIVITY.with_borrow_mut(|all| match all.iter_mut().find(|activity| activity.index == index) {
        Some(activity) => update(activity),
        None => update(all.push_mut(Activity { index, ..Activity::default() })),
    });
}

/// A snapshot for changing an index's nodes: it sees all that is committed and all our own changes in the log.
pub fn snapshot_for_maintenance(record: &Record) -> Result<Snapshot> {
    write(|batch| batch.index == record.id)?;
    note(record.id, |activity| activity.is_ahead |= transaction::keeps_one_snapshot());
    Ok(Snapshot::latest())
}

pub fn push(index: i64, change: Change, command: CommandId) -> Result<()> {
    let owner = transaction::subtransaction();
    let is_ours = |batch: &OpenBatch| batch.index == index && batch.owner == owner;
    let has_room = |batch: &OpenBatch| {
        batch.command == command
            && batch.written_in.is_none()
            && batch.changes.len() < Batch::<3>::MAX_ENTRIES
            && batch.bytes < Batch::<3>::MAX_BYTES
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
    for (index, changes, command) in due {
        // The index, or the whole extension, may have been dropped since.
        let Some(record) = registry::by_id(index).filter(|record| record.is_recording()) else { continue };
        Storage::open(&record)?.append(&changes, command);
        note(index, |activity| activity.logged_changes += changes.len() as u64);
        if transaction::is_serializable()
            && let Some(table) = Relation::open_unlocked(record.table.oid())
        {
            table.note_serializable_write();
        }
    }
    Ok(())
}

pub fn on_transaction_event(event: Event) -> Result<()> {
    match event {
        Event::CommittingSubtransaction => {
            let current = transaction::subtransaction();
            write(|batch| batch.owner == current)?;
        }
        Event::Committing | Event::Preparing => write(|_| true)?,
        Event::AbortedSubtransaction(aborted) => {
            BATCHES.with_borrow_mut(|batches| {
                batches.retain(|batch| batch.owner < aborted);
                batches
                    .iter_mut()
                    .for_each(|batch| batch.written_in = batch.written_in.filter(|&writer| writer < aborted));
            });
        }
        Event::Ended => {
            BATCHES.with_borrow_mut(Vec::clear);
            ACTIVITY.with_borrow_mut(Vec::clear);
        }
    }
    Ok(())
}

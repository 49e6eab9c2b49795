//! Tells when a query runs inside a write to its own table.
//!
//! `AFTER` triggers fire when their statement ends. Until then a trigger or volatile function can see
//! rows in the table that the index has not heard of.

use std::cell::{Cell, RefCell};

use pg::access::relation::Relation;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::fmgr::trigger_call::{self, TriggerCall};
use pg::nodes::trigger::{TableTriggers, Trigger};
use pg::runtime::session;
use pg::runtime::transaction::{self, Subtransaction};
use pgrx::pg_sys::{TRIGGER_TYPE_BEFORE, TRIGGER_TYPE_ROW};

use super::activity;
use crate::index::catalog::range_index::RangeIndex;

/// A statement whose `BEFORE` trigger has fired and whose `AFTER` trigger has not.
struct Write {
    index: i64,
    operation: trigger_call::Operation,
    subtransaction: Subtransaction,
    /// Whether a trigger has written the table meanwhile.
    is_disturbed: bool,
    /// For a `TRUNCATE`: whether the rows of the table's partitions have been taken out with its own.
    is_complete: bool,
}

thread_local! {
    static WRITES: RefCell<Vec<Write>> = const { RefCell::new(Vec::new()) };
    static WRITES_BEGUN: Cell<u64> = const { Cell::new(0) };
}

pub fn writes_begun() -> u64 {
    WRITES_BEGUN.get()
}

/// A statement whose index lost its triggers, or became invalid, on the way has ended unseen.
fn forget_ended() {
    if WRITES.with_borrow(|writes| !writes.is_empty()) && trigger_call::depth() == 0 {
        let mut writes = WRITES.take();
        writes.retain(|write| is_in_use(write.operation.table));
        WRITES.set(writes);
    }
}

fn any_write(index: &RangeIndex, matches: impl Fn(&Write) -> bool) -> bool {
    forget_ended();
    WRITES.with_borrow(|writes| writes.iter().any(|write| write.index == index.meta.id && matches(write)))
}

pub fn is_changing_rows(index: &RangeIndex) -> bool {
    any_write(index, |write| !write.operation.is_truncate())
}

fn is_writing(index: &RangeIndex) -> bool {
    any_write(index, |_| true)
}

/// Whether the `TRUNCATE` of a table above `partition` has taken its rows out of the index.
pub fn is_truncated_from_above(index: &RangeIndex, partition: Table) -> bool {
    partition
        .lineage()
        .any(|table| any_write(index, |write| write.is_complete && write.operation.table == table))
}

/// The `TRUNCATE` that has just begun has taken out the rows of all its table's partitions.
pub fn note_complete_truncation(index: &RangeIndex) {
    WRITES.with_borrow_mut(|writes| {
        let latest = writes.iter_mut().rfind(|write| write.index == index.meta.id);
        latest.into_iter().for_each(|write| write.is_complete = true);
    });
}

pub fn begin(index: &RangeIndex, trigger: &TriggerCall) {
    WRITES_BEGUN.set(WRITES_BEGUN.get() + 1);
    let (id, is_truncate) = (index.meta.id, trigger.is_truncate());
    if !is_writing(index)
        && !index.has_unmarked_writes
        && !index.layout.has_chunks()
        && trigger_call::depth() == 1
    {
        let command = transaction::writing_command();
        activity::note(id, |activity| activity.settled_before = command);
    }
    let (operation, subtransaction) = (trigger.operation(), transaction::subtransaction());
    WRITES.with_borrow_mut(|writes| {
        writes
            .iter_mut()
            .filter(|write| write.index == id)
            .for_each(|write| write.is_disturbed |= !is_truncate);
        writes.push(Write { index: id, operation, subtransaction, is_disturbed: false, is_complete: false });
    });
}

/// Returns whether a trigger wrote the table while the statement ran.
pub fn end(index: &RangeIndex, trigger: &TriggerCall) -> bool {
    let is_ending = |write: &Write| write.index == index.meta.id && write.operation == trigger.operation();
    WRITES.with_borrow_mut(|writes| {
        writes.iter().rposition(is_ending).is_some_and(|at| writes.remove(at).is_disturbed)
    })
}

/// Forgets the statements of a subtransaction and of those that began after it.
pub fn abandon(first: Subtransaction) {
    WRITES.with_borrow_mut(|writes| writes.retain(|write| write.subtransaction < first));
}

/// Whether the rows that `snapshot` sees may yet change, with no new write begun: an outer statement is at them.
pub fn may_see_more(index: &RangeIndex, snapshot: &Snapshot) -> bool {
    let meta = &index.meta;
    // No statement trigger of ours marks a write through a parent, an insert into a chunk, a late cascade or a
    // replicated row.
    let may_be_unmarked = || {
        ((index.layout.has_chunks() || trigger_call::depth() > 0 || session::is_replica())
            && meta.members.iter().any(|member| member.is_locked_for_writing()))
            || (index.has_unmarked_writes && meta.table.lineage().any(Table::is_locked_for_writing))
    };
    is_truncating_any(index)
        || (snapshot.command() > activity::of(meta.id).settled_before
            && (is_writing(index) || may_be_unmarked()))
}

fn is_truncating_any(index: &RangeIndex) -> bool {
    any_write(index, |write| write.operation.is_truncate())
}

/// Whether the rows that `snapshot` sees may differ from what the triggers have recorded so far.
pub fn sees_unrecorded_rows(index: &RangeIndex, snapshot: &Snapshot) -> bool {
    let members = || index.meta.members.iter();
    // Between statements the queue holds only deferred triggers, which are not ours.
    let is_running =
        || is_writing(index) || trigger_call::depth() > 0 || members().any(|&member| is_in_use(member));
    // The last test walks the whole queue.
    is_truncating_any(index)
        || (may_see_more(index, snapshot)
            && is_running()
            && members().any(|&member| member.has_queued_triggers() || may_be_in_condition(member)))
}

/// A trigger's `WHEN` clause runs when its row is in the table, and perhaps before ours has been queued.
fn may_be_in_condition(table: Table) -> bool {
    let is_after_row =
        |trigger: &Trigger| trigger.kind & (TRIGGER_TYPE_ROW | TRIGGER_TYPE_BEFORE) == TRIGGER_TYPE_ROW;
    table.is_locked_for_writing()
        && table.triggers().iter().any(|trigger| is_after_row(trigger) && trigger.has_mutable_condition)
}

fn is_in_use(table: Table) -> bool {
    Relation::open_unlocked(table.oid()).is_some_and(|table| table.is_in_use())
}

/// Whether a running statement may be writing `table`. It would go on with the triggers that it began with.
pub fn is_being_written(table: Table) -> bool {
    match (table.is_locked_for_writing(), trigger_call::depth() > 0) {
        // The statement of a cascade ends before its triggers fire.
        (true, is_in_trigger) => is_in_use(table) || (is_in_trigger && table.has_queued_triggers()),
        // TRUNCATE takes no writer's lock.
        (false, is_in_trigger) => is_in_trigger && is_in_use(table),
    }
}

//! Tells when a query runs inside a write to its own table.
//!
//! `AFTER` triggers fire when their statement ends. Until then a trigger or volatile function can see
//! rows in the table that the index has not heard of.

use std::cell::RefCell;

use pgrx::pg_sys::CommandId;

use super::record::Record;
use super::unwritten;
use crate::pg::snapshot::Snapshot;
use crate::pg::transaction::{self, Subtransaction};
use crate::pg::trigger::{self, Firing};

/// A statement whose `BEFORE` trigger has fired and whose `AFTER` trigger has not.
struct Write {
    index: i64,
    operation: trigger::Operation,
    subtransaction: Subtransaction,
}

thread_local!(static WRITES: RefCell<Vec<Write>> = const { RefCell::new(Vec::new()) });

fn is_being_written(index: i64) -> bool {
    WRITES.with_borrow(|writes| writes.iter().any(|write| write.index == index))
}

pub fn begin(index: i64, firing: &Firing) {
    let is_outermost = !is_being_written(index) && trigger::depth() == 1;
    let settled_before: CommandId = if is_outermost { transaction::writing_command() } else { 0 };
    unwritten::note(index, |activity| {
        activity.settled_before = activity.settled_before.max(Some(settled_before))
    });
    let write = Write { index, operation: firing.operation(), subtransaction: transaction::subtransaction() };
    WRITES.with_borrow_mut(|writes| writes.push(write));
}

pub fn end(index: i64, firing: &Firing) {
    WRITES.with_borrow_mut(|writes| {
        if let Some(position) =
            writes.iter().rposition(|write| write.index == index && write.operation == firing.operation())
        {
            writes.remove(position);
        }
    });
}

/// Forgets the statements of a subtransaction and of those that began after it.
pub fn abandon(first: Subtransaction) {
    WRITES.with_borrow_mut(|writes| writes.retain(|write| write.subtransaction < first));
}

/// Whether `snapshot` may see rows whose triggers have yet to fire.
pub fn sees_unrecorded_rows(record: &Record, snapshot: &Snapshot) -> bool {
    let settled_before = unwritten::activity(record.id).settled_before;
    if settled_before.is_some_and(|command| snapshot.command() <= command) {
        return false;
    }
    // A late cascade and a replicated row fire no statement trigger of their own.
    let may_be_inside = is_being_written(record.id)
        || ((settled_before.is_some() || trigger::acts_as_replica()) && trigger::depth() > 0);
    // This walks the whole queue of triggers, so it comes last.
    may_be_inside && record.members.iter().any(|member| member.has_queued_triggers())
}

//! The event triggers, through which indexes and their storage hear of DDL.

use std::cell::RefCell;

use pg::catalog::extension::{self, Extension};
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::ddl::{Command, table_being_rewritten};
use pg::runtime::error::Result;
use pg::runtime::transaction::{self, Subtransaction};
use pg::runtime::{invalidation, session};

use super::guard;
use crate::index::catalog::{registry, triggers};
use crate::index::definition::meta::State;
use crate::index::definition::span::KeySpan;
use crate::index::maintenance::alteration::PendingAlter;
use crate::index::maintenance::{follow, partitions};
use crate::index::storage::{StorageState, storage_state};
use crate::index::write::unwritten;

// The first two are the symbols that 0.1.0 declares; see `capture`.
sql_functions! {
    range_index_before_ddl => at_start,
    range_index_after_ddl => at_end,
    range_index_ddl_start => at_start,
    range_index_ddl_end => at_end,
    range_index_table_rewrite => at_rewrite,
}

/// A command that has started. It may run others, and may commit on its way, as `CONCURRENTLY` does.
struct Running {
    statement: usize,
    subtransaction: Subtransaction,
    notes: PendingAlter,
}

thread_local!(static RUNNING: RefCell<Vec<Running>> = const { RefCell::new(Vec::new()) });

/// Forgets the commands of a subtransaction and of those that began after it.
pub fn abandon(first: Subtransaction) {
    RUNNING.with_borrow_mut(|running| running.retain(|command| command.subtransaction < first));
}

/// pg_upgrade carries the storage over as it is, and our own scripts know what they are doing.
fn storage_to_watch() -> StorageState {
    invalidation::accept();
    if session::is_being_upgraded() || Extension::is_running_script() {
        StorageState::Absent
    } else {
        storage_state()
    }
}

fn at_start(call: &Call) -> Result<Option<Value>> {
    let statement = call.statement()?;
    // Storage that was altered all the same is left open to repair.
    let StorageState::Found(storage) = storage_to_watch() else { return Ok(None) };
    guard::refuse_changes(&storage, &statement)?;
    // The transaction that it waits for may create an index, or put another table under the name.
    if matches!(statement.command(), Command::AlterTable(_, alterations) if PendingAlter::are_needed_for(&alterations))
    {
        statement.lock_altered_table();
    }
    let notes = match statement.command() {
        Command::AlterTable(target, alterations) => PendingAlter::before_alter_table(target, &alterations)?,
        Command::CreateTrigger { table, name } => PendingAlter::before_create_trigger(table, &name),
        Command::DropTables(tables) => return partitions::dropping(&tables).map(|()| None),
        Command::MoveExtension(name) if name == extension::NAME => {
            guard::set_membership(&storage, false);
            return Ok(None);
        }
        _ => return Ok(None),
    };
    let command =
        Running { statement: statement.address(), subtransaction: transaction::subtransaction(), notes };
    RUNNING.with_borrow_mut(|running| running.push(command));
    Ok(None)
}

fn at_rewrite(call: &Call) -> Result<Option<Value>> {
    call.statement()?;
    let Some(table) = table_being_rewritten() else { return Ok(None) };
    if matches!(storage_to_watch(), StorageState::Altered) {
        triggers::invalidate_by_disabling(table, |_| true, "its storage was moved or altered");
    }
    RUNNING.with_borrow_mut(|running| {
        running.iter_mut().for_each(|command| command.notes.rewritten.push(table))
    });
    for meta in registry::all().iter().filter(|meta| meta.state == State::Ready && meta.has_member(table)) {
        // Older snapshots see none of the rewritten rows.
        unwritten::note_bulk_change(meta, &KeySpan::default())?;
    }
    Ok(None)
}

fn at_end(call: &Call) -> Result<Option<Value>> {
    let statement = call.statement()?;
    let started =
        RUNNING.with_borrow_mut(|running| running.pop_if(|command| command.statement == statement.address()));
    let StorageState::Found(storage) = storage_to_watch() else { return Ok(None) };
    let command = statement.command();
    if matches!(&command, Command::MoveExtension(name) if name == extension::NAME) {
        guard::set_membership(&storage, true);
    }
    follow::after(&command, &started.map(|command| command.notes).unwrap_or_default()).map(|()| None)
}

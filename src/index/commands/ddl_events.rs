//! The event triggers, through which indexes and their storage hear of DDL.

use std::cell::RefCell;

use pg::catalog::extension::{self, Extension};
use pg::catalog::table::Table;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::ddl::{Command, table_being_rewritten};
use pg::nodes::trigger::{TableTriggers, Trigger};
use pg::runtime::error::Result;
use pg::runtime::transaction::{self, Subtransaction};
use pg::runtime::{invalidation, session};

use super::guard;
use crate::index::legacy::commands::ddl_events as legacy;
use crate::index::method::{ddl as method, owns_trigger};
use crate::index::storage::{StorageState, storage_state};

// The first two are the symbols that 0.1.0 declares; see `legacy::commands::capture`.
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
    legacy: legacy::Notes,
    /// As it was read before any wait for its table's lock.
    command: Command,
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
    let command = statement.command();
    if matches!(&command, Command::MoveExtension(name) if name == extension::NAME) {
        guard::set_membership(&storage, false);
    }
    let legacy = legacy::at_start(&statement, &command)?;
    method::at_start(&command)?;
    let started = Running {
        statement: statement.address(),
        subtransaction: transaction::subtransaction(),
        legacy,
        command,
    };
    RUNNING.with_borrow_mut(|running| running.push(started));
    Ok(None)
}

/// `DISABLE TRIGGER ALL` leaves a B-tree current, so it is undone for our triggers. The end of the command would be too
/// late: other event triggers may write before ours fires, and TimescaleDB comes to its chunks afterwards.
pub fn after_trigger_change(table: Table, former: &Trigger) {
    let (is_named, is_kept_for_legacy) = RUNNING.with_borrow(|running| match running.last() {
        Some(Running { command, legacy, .. }) => (
            command.alterations().iter().any(|alteration| alteration.names_trigger(&former.name)),
            legacy.keeps_enabled(table, &former.name),
        ),
        None => (false, false),
    });
    if former.fires_always && !is_named && (is_kept_for_legacy || owns_trigger(former)) {
        transaction::next_command();
        table.switch_trigger(former.oid, true);
    }
}

fn at_rewrite(call: &Call) -> Result<Option<Value>> {
    call.statement()?;
    let Some(table) = table_being_rewritten() else { return Ok(None) };
    RUNNING.with_borrow_mut(|running| {
        running.iter_mut().for_each(|command| command.legacy.rewritten.push(table))
    });
    legacy::at_rewrite(table, matches!(storage_to_watch(), StorageState::Altered)).map(|()| None)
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
    let notes = started.map(|started| started.legacy).unwrap_or_default();
    method::at_end(&command)?;
    legacy::at_end(&command, &notes).map(|()| None)
}

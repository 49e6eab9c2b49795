//! What legacy indexes do at the start and the end of DDL.

use pg::catalog::table::Table;
use pg::fmgr::ddl::{Command, Statement};
use pg::runtime::error::Result;

use crate::index::catalog::health::STORAGE_ALTERED;
use crate::index::definition::meta::State;
use crate::index::definition::span::KeySpan;
use crate::index::legacy::catalog::{registry, triggers};
use crate::index::legacy::maintenance::alteration::PendingAlter;
use crate::index::legacy::maintenance::{follow, partitions};
use crate::index::write::unwritten;

/// What the start of a command leaves for its end.
pub type Notes = PendingAlter;

pub fn at_start(statement: &Statement, command: &Command) -> Result<Notes> {
    // The transaction that it waits for may create an index, or put another table under the name.
    let after_lock = PendingAlter::are_needed_for(command.alterations()).then(|| {
        statement.lock_altered_table();
        statement.command()
    });
    match after_lock.as_ref().unwrap_or(command) {
        Command::AlterTable(target, alterations) => PendingAlter::before_alter_table(*target, alterations),
        Command::CreateTrigger { table, name } => Ok(PendingAlter::before_create_trigger(*table, name)),
        Command::DropTables(tables) => partitions::dropping(tables).map(|()| Notes::default()),
        _ => Ok(Notes::default()),
    }
}

pub fn at_rewrite(table: Table, is_storage_altered: bool) -> Result<()> {
    if is_storage_altered {
        triggers::invalidate_by_disabling(table, |_| true, STORAGE_ALTERED);
    }
    for meta in registry::all().iter().filter(|meta| meta.state == State::Ready && meta.has_member(table)) {
        // Older snapshots see none of the rewritten rows.
        unwritten::note_bulk_change(meta, &KeySpan::default())?;
    }
    Ok(())
}

pub fn at_end(command: &Command, notes: &Notes) -> Result<()> {
    follow::after(command, notes)
}

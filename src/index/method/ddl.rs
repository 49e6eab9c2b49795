//! The little that indexes of our access method do at the start and the end of DDL.

use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::fmgr::ddl::{Alteration, Command};
use pg::index::definition::MethodIndexes;
use pg::runtime::error::Result;

use super::triggers::Triggers;
use super::{build, catalog, dropped};
use crate::index::catalog::health::{TRIGGER_CHANGED, mark_invalid};
use crate::index::catalog::partition_tree::PartitionTree;
use crate::index::write::unwritten;

pub fn at_start(command: &Command) -> Result<()> {
    match command {
        // An index may be about to change its id; see `dropped`.
        Command::AlterTable(_, alterations) if alterations.iter().any(changes_type) => unwritten::flush_all(),
        _ => Ok(()),
    }
}

pub fn at_end(command: &Command) -> Result<()> {
    dropped::clean_up()?;
    if let Command::AlterTable(table, alterations) = command
        && alterations.iter().any(changes_type)
        && table.is_partitioned()
    {
        check_definitions(*table)?;
    }
    match command {
        Command::CreateIndex(table) if table.is_partitioned() => check_definitions(*table),
        // No compactor may ever run where only temporary tables are indexed.
        Command::CreateIndex(table) if table.is_temporary() && !catalog::on_table(*table).is_empty() => {
            Snapshot::latest().while_active(dropped::erase_orphans)
        }
        Command::AlterTable(table, alterations) if alterations.iter().any(switches_triggers) => {
            PartitionTree::of(*table).members.into_iter().try_for_each(give_up_unless_recording)
        }
        Command::DropTriggersOn(tables) => tables.iter().copied().try_for_each(give_up_unless_recording),
        _ => Ok(()),
    }
}

/// A partitioned index has no build to find fault with it until it has a partition.
fn check_definitions(table: Table) -> Result<()> {
    let indexes = catalog::on_table(table);
    let mut definitions = indexes.iter().filter_map(|index| index.index_definition());
    definitions.try_for_each(|definition| build::check(&definition).map(drop))
}

fn changes_type(alteration: &Alteration) -> bool {
    matches!(alteration, Alteration::ChangeType { .. })
}

fn switches_triggers(alteration: &Alteration) -> bool {
    matches!(alteration, Alteration::SwitchTrigger { .. } | Alteration::SwitchAllTriggers)
}

/// Enabling or making the trigger again would hide that it had been off.
fn give_up_unless_recording(table: Table) -> Result<()> {
    let indexes = catalog::on_table(table);
    if indexes.is_empty() || table.is_partitioned() || Triggers::on(table).record_rows() {
        return Ok(());
    }
    let metas = indexes.iter().filter_map(|&index| catalog::meta_of(index, true));
    metas.filter(|meta| meta.is_recording()).try_for_each(|meta| mark_invalid(&meta, TRIGGER_CHANGED))
}

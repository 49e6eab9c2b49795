//! What `ALTER TABLE` would do to an index that it would not do to a B-tree, undone around the command.

use std::rc::Rc;

use pg::catalog::table::Table;
use pg::datum::types::base_type;
use pg::fmgr::ddl::Alteration;
use pg::nodes::trigger::TableTriggers;
use pg::runtime::error::Result;
use pgrx::pg_sys::{self, Oid};

use super::build::{self, Contents};
use super::partitions::PartitionKeys;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::partition_tree::{PartitionTree, lock_tree};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::meta::{Columns, IndexMeta, State};
use crate::index::legacy::catalog::meta_rows::MetaRows;
use crate::index::legacy::catalog::registry;
use crate::index::legacy::catalog::triggers::{self, TriggerRole};
use crate::index::storage::installed;

/// What decides how a column's values are stored and sorted: a type that stands for all that are stored alike,
/// and a collation.
type Form = Option<(Oid, Oid)>;

fn forms(meta: &IndexMeta) -> Vec<Form> {
    let indexed = meta.columns.iter().count();
    meta.used_columns()
        .into_iter()
        .enumerate()
        .map(|(place, number)| {
            let column = meta.table.column(number)?;
            let stored_as = match base_type(column.type_oid) {
                // A filter may mean something else for another such type.
                base if place >= indexed => base,
                pg_sys::VARCHAROID => pg_sys::TEXTOID,
                pg_sys::TIMESTAMPOID => pg_sys::TIMESTAMPTZOID,
                base => base,
            };
            Some((stored_as, column.collation))
        })
        .collect()
}

/// A trigger that is to fire always after the command, as it did before.
struct EnabledTrigger {
    table: Table,
    name: String,
    was_written: bool,
}

/// What the start of a command leaves for its end.
#[derive(Default)]
pub struct PendingAlter {
    enabled: Vec<EnabledTrigger>,
    /// The indexes whose update trigger was taken out of the way, with their columns as they were.
    retyped: Vec<(i64, Vec<Form>)>,
    /// By index, the partition that is being detached.
    detached: Vec<(i64, PartitionKeys)>,
    pub rewritten: Vec<Table>,
}

pub fn has_column(meta: &IndexMeta, name: &str) -> bool {
    meta.used_columns()
        .into_iter()
        .any(|number| meta.table.column(number).is_some_and(|column| column.name == name))
}

impl PendingAlter {
    pub fn are_needed_for(alterations: &[Alteration]) -> bool {
        alterations.iter().any(|alteration| {
            !matches!(alteration, Alteration::SetExpression { .. } | Alteration::SwitchTrigger { .. })
        })
    }

    /// Whether this trigger is to fire always after the command.
    pub fn keeps_enabled(&self, table: Table, name: &str) -> bool {
        self.enabled.iter().any(|trigger| trigger.table == table && trigger.name == name)
    }

    /// If notes are needed, the command has checked its rights on `target` and locked it.
    pub fn before_alter_table(target: Table, alterations: &[Alteration]) -> Result<Self> {
        let (mut notes, mut affected) = (Self::default(), registry::all().to_vec());
        if affected.is_empty() || !Self::are_needed_for(alterations) {
            return Ok(notes);
        }
        let (tree, row_type) =
            (PartitionTree::of(target).members, target.class().map(|class| class.row_type));
        affected.retain(|meta| {
            meta.has_member(target)
                || tree.binary_search(&meta.table).is_ok()
                || meta.table.lineage().any(|table| table.class().map(|class| class.of_type) == row_type)
        });
        if affected.is_empty() {
            return Ok(notes);
        }
        if alterations.contains(&Alteration::SwitchAllTriggers) {
            let is_named = |name: &str| alterations.iter().any(|other| other.names_trigger(name));
            for table in PartitionTree::of(target).members {
                let enabled = triggers::on(table);
                let enabled =
                    enabled.iter().filter(|trigger| trigger.fires_always && !is_named(&trigger.name));
                enabled.for_each(|trigger| notes.keep_enabled(table, &trigger.name));
            }
        }
        for meta in affected {
            for alteration in alterations {
                match alteration {
                    Alteration::ChangeType { column } | Alteration::DropColumn { column }
                        if has_column(&meta, column) =>
                    {
                        notes.free_columns(&meta)?
                    }
                    Alteration::Detach(partition) if meta.has_member(*partition) => {
                        let partition_keys =
                            RangeIndex::open(&meta).and_then(|index| PartitionKeys::of(*partition, &index));
                        notes.detached.push((meta.id, partition_keys.unwrap_or_default()));
                    }
                    _ => {}
                }
            }
        }
        Ok(notes)
    }

    /// A dump of one partition makes the statement triggers that attaching it has just made, and Citus may make
    /// those that a shard has made for itself.
    pub fn before_create_trigger(table: Table, name: &str) -> Self {
        let mut notes = Self::default();
        if table.is_owned_by_user()
            && (table.parent().is_some() || registry::on_table(table).iter().any(|meta| meta.is_shard))
        {
            let is_replaceable = |role| matches!(role, TriggerRole::Before | TriggerRole::After);
            for trigger in
                triggers::on(table).iter().filter(|trigger| trigger.name == name && trigger.fires_always)
            {
                if TriggerRole::of(trigger.kind).is_some_and(is_replaceable) {
                    trigger.delete();
                    notes.keep_enabled(table, name);
                }
            }
        }
        notes
    }

    fn keep_enabled(&mut self, table: Table, name: &str) {
        self.enabled.push(EnabledTrigger {
            table,
            name: name.to_owned(),
            was_written: table.is_locked_for_writing(),
        });
    }

    fn free_columns(&mut self, meta: &IndexMeta) -> Result<()> {
        if self.retyped.iter().any(|&(id, _)| id == meta.id) {
            return Ok(());
        }
        lock_tree(meta.table, pg_sys::AccessExclusiveLock);
        let Some(meta) = build::lock(meta.id) else { return Ok(()) };
        // Afterwards nothing would show that a trigger had been disabled.
        if meta.state == State::Ready
            && let Health::Invalid(reason) = RangeIndex::open(&meta)?.health()
        {
            mark_invalid(&meta, &reason)?;
        }
        if let Some(latest) = build::lock(meta.id).filter(|latest| latest.filter.is_some()) {
            installed()?.set_meta(&triggers::with_present_filter(&latest));
        }
        triggers::remove_definition(&meta);
        self.retyped.push((meta.id, forms(&meta)));
        Ok(())
    }

    pub fn detached(&self, index: i64) -> PartitionKeys {
        self.detached
            .iter()
            .find(|(id, _)| *id == index)
            .map(|(_, partition_keys)| partition_keys.clone())
            .unwrap_or_default()
    }

    /// Puts back what the command, or its start, took away.
    pub fn restore(&self) -> Result<()> {
        // Another event trigger may have written the table unseen.
        for EnabledTrigger { table, name, .. } in self
            .enabled
            .iter()
            .filter(|enabled| enabled.was_written || !enabled.table.is_locked_for_writing())
        {
            for trigger in
                triggers::on(*table).iter().filter(|trigger| trigger.name == *name && !trigger.fires_always)
            {
                table.switch_trigger(trigger.oid, true);
            }
        }
        for (id, former) in &self.retyped {
            if let Some(meta) = build::lock(*id).filter(|meta| forms(meta).iter().all(Option::is_some)) {
                self.follow_types(&meta, former)?;
            }
        }
        Ok(())
    }

    fn follow_types(&self, meta: &Rc<IndexMeta>, former: &[Form]) -> Result<()> {
        // A type that cannot be indexed is refused in our words.
        Columns::load(meta.table, &meta.columns, meta.options)?;
        triggers::create(meta, meta.table)?;
        let mut chunks = meta.chunks.iter().filter(|chunk| chunk.table.class().is_some());
        chunks.try_for_each(|chunk| triggers::create(meta, chunk.table))?;
        let described = build::redescribe(meta)?;
        if meta.state != State::Ready {
            Ok(())
        } else if forms(meta) == *former && !self.rewritten.iter().any(|&table| meta.has_member(table)) {
            installed()?.set_meta(&IndexMeta { built_for: described.built_for, ..IndexMeta::clone(meta) });
            Ok(())
        } else {
            build::store(Some(meta), described, Contents::Rows)
        }
    }
}

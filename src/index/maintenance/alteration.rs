//! What `ALTER TABLE` would do to an index that it would not do to a B-tree, undone around the command.

use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};

use super::build::{self, Contents};
use super::partitions::Extent;
use crate::index::catalog::family::{Family, lock_family};
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::catalog::triggers::{self, Role};
use crate::index::definition::record::{Columns, Record, State};
use crate::index::storage::installed;
use crate::pg::ddl::Alteration;
use crate::pg::error::Result;
use crate::pg::table::Table;
use crate::pg::types::base_type;

/// What decides how a column's values are stored and sorted: a type that stands for its kin, and a collation.
type Form = Option<(Oid, Oid)>;

fn forms(record: &Record) -> Vec<Form> {
    let indexed = record.columns.iter().count();
    record
        .used_columns()
        .enumerate()
        .map(|(place, number)| {
            let column = record.table.column(number)?;
            let kin = match base_type(column.type_oid) {
                // A filter may mean something else for a kindred type.
                base if place >= indexed => base,
                pg_sys::VARCHAROID => pg_sys::TEXTOID,
                pg_sys::TIMESTAMPOID => pg_sys::TIMESTAMPTZOID,
                base => base,
            };
            Some((kin, column.collation))
        })
        .collect()
}

/// A trigger that is to fire always after the command, as it did before.
struct Armed {
    table: Table,
    name: String,
    was_written: bool,
}

/// What the start of a command leaves for its end.
#[derive(Default)]
pub struct Notes {
    armed: Vec<Armed>,
    /// The indexes whose update trigger was taken out of the way, with their columns as they were.
    retyped: Vec<(i64, Vec<Form>)>,
    /// By index, the partition that is being detached.
    detached: Vec<(i64, Extent)>,
    pub rewritten: Vec<Table>,
}

pub fn has_column(record: &Record, name: &str) -> bool {
    record.used_columns().any(|number| record.table.column(number).is_some_and(|column| column.name == name))
}

impl Notes {
    pub fn are_needed_for(alterations: &[Alteration]) -> bool {
        alterations.iter().any(|alteration| {
            !matches!(alteration, Alteration::SetExpression { .. } | Alteration::SwitchTrigger { .. })
        })
    }

    /// If notes are needed, the command has checked its rights on `target` and locked it.
    pub fn before_alter_table(target: Table, alterations: &[Alteration]) -> Result<Self> {
        let (mut notes, mut affected) = (Self::default(), registry::records().to_vec());
        if affected.is_empty() || !Self::are_needed_for(alterations) {
            return Ok(notes);
        }
        let (family, row_type) = (Family::of(target).members, target.class().map(|class| class.row_type));
        affected.retain(|record| {
            record.has_member(target)
                || family.binary_search(&record.table).is_ok()
                || record.table.lineage().any(|table| table.class().map(|class| class.of_type) == row_type)
        });
        if affected.is_empty() {
            return Ok(notes);
        }
        if alterations.contains(&Alteration::SwitchAllTriggers) {
            let is_named = |name: &str| {
                alterations.iter().any(
                    |other| matches!(other, Alteration::SwitchTrigger { name: named, .. } if named == name),
                )
            };
            for table in Family::of(target).members {
                let armed = triggers::on(table);
                let armed = armed.iter().filter(|trigger| trigger.fires_always && !is_named(&trigger.name));
                armed.for_each(|trigger| notes.keep_armed(table, &trigger.name));
            }
        }
        for record in affected {
            for alteration in alterations {
                match alteration {
                    Alteration::ChangeType { column } | Alteration::DropColumn { column }
                        if has_column(&record, column) =>
                    {
                        notes.free_columns(&record)?
                    }
                    Alteration::Detach(partition) if record.has_member(*partition) => {
                        let extent =
                            RangeIndex::open(&record).and_then(|index| Extent::of(*partition, &index));
                        notes.detached.push((record.id, extent.unwrap_or_default()));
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
            && (table.parent().is_some() || registry::on_table(table).iter().any(|record| record.is_shard))
        {
            let is_replaceable = |role| matches!(role, Role::Before | Role::After);
            for trigger in
                triggers::on(table).iter().filter(|trigger| trigger.name == name && trigger.fires_always)
            {
                if Role::of(trigger.kind).is_some_and(is_replaceable) {
                    trigger.delete();
                    notes.keep_armed(table, name);
                }
            }
        }
        notes
    }

    fn keep_armed(&mut self, table: Table, name: &str) {
        self.armed.push(Armed { table, name: name.to_owned(), was_written: table.is_locked_for_writing() });
    }

    fn free_columns(&mut self, record: &Record) -> Result<()> {
        if self.retyped.iter().any(|&(id, _)| id == record.id) {
            return Ok(());
        }
        lock_family(record.table, pg_sys::AccessExclusiveLock);
        let Some(record) = build::lock(record.id) else { return Ok(()) };
        // Afterwards nothing would show that a trigger had been disabled.
        if record.state == State::Ready
            && let Health::Invalid(reason) = RangeIndex::open(&record)?.health()
        {
            mark_invalid(&record, &reason)?;
        }
        if let Some(latest) = build::lock(record.id).filter(|latest| latest.filter.is_some()) {
            installed()?.set_record(&triggers::with_present_filter(&latest));
        }
        triggers::remove_definition(&record);
        self.retyped.push((record.id, forms(&record)));
        Ok(())
    }

    pub fn detached(&self, index: i64) -> Extent {
        self.detached
            .iter()
            .find(|(id, _)| *id == index)
            .map(|(_, extent)| extent.clone())
            .unwrap_or_default()
    }

    /// Puts back what the command, or its start, took away.
    pub fn restore(&self) -> Result<()> {
        // Another event trigger may have written the table unseen.
        for Armed { table, name, .. } in
            self.armed.iter().filter(|armed| armed.was_written || !armed.table.is_locked_for_writing())
        {
            for trigger in
                triggers::on(*table).iter().filter(|trigger| trigger.name == *name && !trigger.fires_always)
            {
                table.switch_trigger(trigger.oid, true);
            }
        }
        for (id, former) in &self.retyped {
            if let Some(record) = build::lock(*id).filter(|record| forms(record).iter().all(Option::is_some))
            {
                self.follow_types(&record, former)?;
            }
        }
        Ok(())
    }

    fn follow_types(&self, record: &Rc<Record>, former: &[Form]) -> Result<()> {
        // A type that cannot be indexed is refused in our words.
        Columns::load(record.table, &record.columns)?;
        triggers::create(record, record.table)?;
        let mut chunks = record.chunks.iter().filter(|chunk| chunk.table.class().is_some());
        chunks.try_for_each(|chunk| triggers::create(record, chunk.table))?;
        let described = build::redescribe(record)?;
        if record.state != State::Ready {
            Ok(())
        } else if forms(record) == *former && !self.rewritten.iter().any(|&table| record.has_member(table)) {
            installed()?.set_record(&Record { built_for: described.built_for, ..Record::clone(record) });
            Ok(())
        } else {
            build::store(Some(record), described, Contents::Rows)
        }
    }
}

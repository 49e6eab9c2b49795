//! The triggers of an index. They are also its definition in a dump.
//!
//! Every one has the index's name as its first argument. The update trigger has the options too, and
//! names the columns in its `WHEN` clause, where PostgreSQL follows renames and guards their types.

use std::cell::Cell;

use pgrx::pg_sys::{
    TRIGGER_TYPE_BEFORE as BEFORE, TRIGGER_TYPE_DELETE as DELETE, TRIGGER_TYPE_INSERT as INSERT,
    TRIGGER_TYPE_ROW as ROW, TRIGGER_TYPE_TRUNCATE as TRUNCATE, TRIGGER_TYPE_UPDATE as UPDATE,
};

use super::family::Family;
use crate::index::definition::record::{Columns, Options, Record};
use crate::index::storage::{Relations, relations};
use crate::pg::error::Result;
use crate::pg::table::Table;
use crate::pg::text::{object_name, quote_identifier, quote_literal};
use crate::pg::trigger::Trigger;
use crate::pg::{catalog, spi};

const FUNCTION: &str = "range_index_trigger";

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Records updates that change an indexed column, however they come to.
    Update,
    /// Records inserts and deletes.
    Row,
    /// These two mark the start and end of a write, and handle `TRUNCATE`. PostgreSQL does not clone
    /// statement triggers, so each partition gets its own.
    Before,
    After,
}

impl Role {
    const ALL: [Self; 4] = [Self::Update, Self::Row, Self::Before, Self::After];

    /// Its bits in the catalog, the end of its name, and its events in SQL.
    fn shape(self) -> (u32, &'static str, &'static str) {
        match self {
            Self::Update => (ROW | UPDATE, "update", "AFTER UPDATE"),
            Self::Row => (ROW | INSERT | DELETE, "row", "AFTER INSERT OR DELETE"),
            Self::Before => (
                BEFORE | INSERT | UPDATE | DELETE | TRUNCATE,
                "before",
                "BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE",
            ),
            Self::After => {
                (INSERT | UPDATE | DELETE | TRUNCATE, "after", "AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE")
            }
        }
    }

    pub fn of(kind: u32) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.shape().0 == kind)
    }
}

thread_local!(static IS_OUR_DDL: Cell<bool> = const { Cell::new(false) });

/// Whether the DDL that is running comes from this module, and needs no reaction.
pub fn is_our_ddl() -> bool {
    IS_OUR_DDL.get()
}

fn run_ddl(sql: &str) {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_OUR_DDL.set(self.0);
        }
    }
    let _restore = Restore(IS_OUR_DDL.replace(true));
    spi::execute(sql);
}

/// The name of the index that a trigger serves; `None` for other people's triggers.
pub fn index_name(trigger: &Trigger) -> Option<&str> {
    let (schema, name) = catalog::function_name(trigger.function)?;
    let is_ours = name == FUNCTION && Relations::current()?.schema == schema;
    trigger.arguments.first().filter(|_| is_ours).map(String::as_str)
}

fn triggers_of(record: &Record, member: Table) -> Vec<Trigger> {
    member.triggers().into_iter().filter(|trigger| index_name(trigger) == Some(&record.name)).collect()
}

/// The columns and options that an update trigger defines.
pub fn definition(trigger: &Trigger) -> Option<(Columns<i16>, Options)> {
    let [_, statistics, epsilon, alpha] = &trigger.arguments[..] else { return None };
    let options =
        Options::new(&statistics.split(',').collect::<Vec<_>>(), epsilon.parse().ok()?, alpha.parse().ok()?)
            .ok()?;
    let mentioned = trigger.condition_columns.as_ref()?;
    let (old, new) = mentioned.split_at(mentioned.len() / 2);
    let [key, value, ref group @ ..] = *old else { return None };
    let is_sound = Role::of(trigger.kind) == Some(Role::Update)
        && old == new
        && group.len() <= 1
        && old.iter().all(|&number| number > 0);
    is_sound.then_some((Columns { key, value, group: group.first().copied() }, options))
}

/// Creates the triggers that `member` lacks. Those for rows reach the partitions as clones.
pub fn create(record: &Record, member: Table) -> Result<()> {
    let existing = triggers_of(record, member);
    let is_missing = |role: &Role| !existing.iter().any(|trigger| Role::of(trigger.kind) == Some(*role));
    let function = format!("{}.{FUNCTION}", quote_identifier(&catalog::schema_name(relations()?.schema)));
    for role in Role::ALL.into_iter().filter(is_missing) {
        let (kind, label, events) = role.shape();
        let mut level = if kind & ROW == 0 { "STATEMENT".to_owned() } else { "ROW".to_owned() };
        let mut arguments = vec![record.name.clone()];
        if role == Role::Update {
            let row = |version: &str| {
                let names = record.columns.iter().filter_map(|&number| record.table.column(number));
                names
                    .map(|column| format!("{version}.{}", quote_identifier(&column.name)))
                    .collect::<Vec<_>>()
                    .join(", ")
            };
            level += &format!(" WHEN (pg_catalog.record_image_ne(ROW({}), ROW({})))", row("OLD"), row("NEW"));
            let Options { epsilon, alpha, .. } = record.options;
            arguments.extend([
                record.options.statistics().join(","),
                format!("{:?}", epsilon.get()),
                format!("{:?}", alpha.get()),
            ]);
        }
        let arguments =
            arguments.iter().map(|argument| quote_literal(argument)).collect::<Vec<_>>().join(", ");
        let (name, table) = (quote_identifier(&free_name(record, member, label)), member.sql_name());
        run_ddl(&format!(
            "CREATE TRIGGER {name} {events} ON {table} FOR EACH {level} EXECUTE FUNCTION {function}({arguments})"
        ));
        // Or else a logical subscriber, and any session that acts as one, would write unseen.
        run_ddl(&format!("ALTER TABLE {table} ENABLE ALWAYS TRIGGER {name}"));
    }
    Ok(())
}

/// Long index names are cut short, and may then need a number to differ.
fn free_name(record: &Record, member: Table, label: &str) -> String {
    let taken = member.triggers();
    let numbered = (1..).map(|number: u32| format!("{label}{number}"));
    let mut names =
        [label.to_owned()].into_iter().chain(numbered).map(|label| object_name(&record.name, None, &label));
    names.find(|name| taken.iter().all(|trigger| trigger.name != *name)).unwrap_or_default()
}

pub fn remove(record: &Record, member: Table) {
    triggers_of(record, member).iter().filter(|trigger| !trigger.is_clone).for_each(Trigger::delete);
}

/// Also from the partitions that came or went while the index was invalid.
pub fn remove_all(record: &Record) {
    Family::of(record.table).members.iter().chain(&record.members).for_each(|&member| remove(record, member));
}

/// Whether `member` has exactly the triggers that it should, all enabled.
pub fn are_intact(record: &Record, member: Table) -> bool {
    let triggers = triggers_of(record, member);
    let fills = |trigger: &Trigger, role: Role| {
        let is_defined_right = match role {
            Role::Update => {
                member != record.table || definition(trigger) == Some((record.columns, record.options))
            }
            _ => trigger.condition_columns.is_none(),
        };
        Role::of(trigger.kind) == Some(role)
            && trigger.fires_always
            && !trigger.is_unusual
            && is_defined_right
    };
    triggers.len() == Role::ALL.len()
        && Role::ALL.into_iter().all(|role| triggers.iter().any(|trigger| fills(trigger, role)))
}

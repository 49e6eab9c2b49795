//! The triggers of an index. They are also its definition in a dump.
//!
//! Every one has the index's name as its first argument. The update trigger has the options too, and
//! names the columns and the filter in its `WHEN` clause, where PostgreSQL follows renames and guards their types.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::PgSqlErrorCode::ERRCODE_UNDEFINED_FUNCTION;
use pgrx::pg_sys::{
    AccessShareLock, Oid, TRIGGER_TYPE_BEFORE as BEFORE, TRIGGER_TYPE_DELETE as DELETE,
    TRIGGER_TYPE_INSERT as INSERT, TRIGGER_TYPE_ROW as ROW, TRIGGER_TYPE_TRUNCATE as TRUNCATE,
    TRIGGER_TYPE_UPDATE as UPDATE,
};
use rustc_hash::FxHashMap;

use super::citus;
use super::errors::not_valid;
use super::family::Family;
use crate::index::definition::record::{Columns, Filter, MAX_GROUP_COLUMNS, Options, Record};
use crate::pg::error::{Error, Result};
use crate::pg::extension::Extension;
use crate::pg::invalidation::load_steadily;
use crate::pg::lock::Lock;
use crate::pg::predicate::Predicate;
use crate::pg::session::with_portable_settings;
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

    /// Its bits in the catalog, the end of its name, and its events in SQL. TimescaleDB cannot insert into a chunk
    /// that has a statement trigger for that.
    fn shape(self, is_on_chunk: bool) -> (u32, &'static str, String) {
        let (insert, or_insert) = if is_on_chunk { (0, "") } else { (INSERT, "INSERT OR ") };
        let (statements, events) =
            (insert | UPDATE | DELETE | TRUNCATE, format!("{or_insert}UPDATE OR DELETE OR TRUNCATE"));
        match self {
            Self::Update => (ROW | UPDATE, "update", "AFTER UPDATE".into()),
            Self::Row => (ROW | INSERT | DELETE, "row", "AFTER INSERT OR DELETE".into()),
            Self::Before => (BEFORE | statements, "before", format!("BEFORE {events}")),
            Self::After => (statements, "after", format!("AFTER {events}")),
        }
    }

    pub fn of(kind: u32) -> Option<Self> {
        const OF_STATEMENTS: u32 = INSERT | UPDATE | DELETE | TRUNCATE;
        match kind {
            _ if kind == ROW | UPDATE => Some(Self::Update),
            _ if kind == ROW | INSERT | DELETE => Some(Self::Row),
            _ if kind | INSERT == BEFORE | OF_STATEMENTS => Some(Self::Before),
            _ if kind | INSERT == OF_STATEMENTS => Some(Self::After),
            _ => None,
        }
    }
}

thread_local! {
    /// Reading them anew for each partition would be most of the cost of adding one.
    static BY_TABLE: RefCell<FxHashMap<Table, Rc<[Trigger]>>> = RefCell::default();
}

pub fn forget(changed: Option<Table>) {
    BY_TABLE.with_borrow_mut(|by_table| match changed {
        Some(table) => drop(by_table.remove(&table)),
        None => by_table.clear(),
    });
}

fn function() -> Option<Oid> {
    catalog::find_function(Extension::find()?.schema, FUNCTION, &[])
}

/// The triggers on a table that serve any index.
pub fn on(table: Table) -> Rc<[Trigger]> {
    if let Some(triggers) = BY_TABLE.with_borrow(|by_table| by_table.get(&table).cloned()) {
        return triggers;
    }
    let (triggers, is_steady) = load_steadily(|| {
        let function = function();
        table.triggers().into_iter().filter(|trigger| Some(trigger.function) == function).collect::<Rc<[_]>>()
    });
    if is_steady {
        BY_TABLE.with_borrow_mut(|by_table| by_table.insert(table, triggers.clone()));
    }
    triggers
}

/// The name of the index that one of our triggers serves.
pub fn index_name(trigger: &Trigger) -> &str {
    trigger.arguments.first().map_or("", String::as_str)
}

fn serving<'a>(record: &'a Record, triggers: &'a [Trigger]) -> impl Iterator<Item = &'a Trigger> {
    triggers.iter().filter(|trigger| index_name(trigger) == record.name)
}

/// The columns and options that an update trigger defines.
pub fn definition(trigger: &Trigger) -> Option<(Columns<i16>, Options)> {
    let [_, statistics, epsilon, alpha] = &trigger.arguments[..] else { return None };
    let options =
        Options::new(&statistics.split(',').collect::<Vec<_>>(), epsilon.parse().ok()?, alpha.parse().ok()?)
            .ok()?;
    let mentioned = trigger.condition_columns.as_ref()?;
    let (old, new) = mentioned.split_at(mentioned.len() / 2);
    let [key, value, ref groups @ ..] = *old else { return None };
    let is_sound = Role::of(trigger.kind) == Some(Role::Update)
        && old == new
        && groups.len() <= MAX_GROUP_COLUMNS
        && old.iter().all(|&number| number > 0);
    is_sound.then_some((Columns { key, value, groups: groups.to_vec() }, options))
}

pub fn definition_name(record: &Record) -> Option<String> {
    let triggers = on(record.table);
    serving(record, &triggers)
        .find(|trigger| Role::of(trigger.kind) == Some(Role::Update))
        .map(|trigger| trigger.name.clone())
}

/// The filter of an index, if it has one and its update trigger is there.
pub fn filter(record: &Record) -> Option<Predicate> {
    serving(record, &on(record.table)).find_map(|trigger| trigger.test.clone())
}

/// The record, with a filter whose SQL has the names of today.
pub fn with_present_filter(record: &Record) -> Record {
    let present =
        record.filter.as_ref().and_then(|_| filter(record)).map(|filter| Filter::of(&filter, record.table));
    Record { filter: present.or_else(|| record.filter.clone()), ..record.clone() }
}

/// Creates the triggers that `member` lacks. Those for rows reach the partitions as clones.
pub fn create(record: &Record, member: Table) -> Result<()> {
    create_by(record, member, |_, sql, function| member.create_trigger(sql, function))
}

/// The same through SQL, which other extensions see.
pub fn create_as_statements(record: &Record, member: Table) -> Result<()> {
    create_by(record, member, |name, sql, _| {
        spi::run(sql);
        spi::run(&format!("ALTER TABLE {} ENABLE ALWAYS TRIGGER {name}", member.sql_name()));
    })
}

/// `run` is given each trigger's quoted name, its `CREATE TRIGGER` and its function.
fn create_by(record: &Record, member: Table, run: impl Fn(&str, &str, Oid)) -> Result<()> {
    let existing = on(member);
    let is_missing =
        |role: &Role| !serving(record, &existing).any(|trigger| Role::of(trigger.kind) == Some(*role));
    let (function, extension) = function().zip(Extension::find()).ok_or_else(|| {
        Error::new(ERRCODE_UNDEFINED_FUNCTION, format!("function {FUNCTION}() does not exist"))
            .hint("The functions of extension approx_range must keep their names and its schema.")
    })?;
    let schema = quote_identifier(&catalog::schema_name(extension.schema));
    for role in Role::ALL.into_iter().filter(is_missing) {
        let (kind, label, events) = role.shape(record.has_chunk(member));
        let mut level = if kind & ROW == 0 { "STATEMENT".to_owned() } else { "ROW".to_owned() };
        let mut arguments = vec![record.name.clone()];
        if role == Role::Update {
            let filter = record
                .filter
                .as_ref()
                .map(|filter| with_portable_settings(|| Predicate::parse(record.table, &filter.sql)))
                .transpose()?;
            let row = |version: &str| {
                let names = record.columns.iter().filter_map(|&number| record.table.column(number));
                let columns = names.map(|column| format!("{version}.{}", quote_identifier(&column.name)));
                let test = filter
                    .iter()
                    .map(|filter| format!("({}) IS TRUE", filter.sql(record.table, Some(version))));
                columns.chain(test).collect::<Vec<_>>().join(", ")
            };
            level += &format!(" WHEN (pg_catalog.record_image_ne(ROW({}), ROW({})))", row("old"), row("new"));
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
        let sql = format!(
            "CREATE TRIGGER {name} {events} ON {table} FOR EACH {level} EXECUTE FUNCTION {schema}.{FUNCTION}({arguments})"
        );
        with_portable_settings(|| run(&name, &sql, function));
    }
    Ok(())
}

/// Whether TimescaleDB has copied the triggers for rows to a chunk, as it does last when it makes one.
pub fn are_copied_to(record: &Record, chunk: Table) -> bool {
    serving(record, &on(chunk)).any(|trigger| trigger.kind & ROW != 0)
}

/// Has the triggers that TimescaleDB copied to a new chunk fire always, as their originals do.
pub fn arm(record: &Record, chunk: Table) {
    let triggers = on(chunk);
    serving(record, &triggers)
        .filter(|trigger| !trigger.fires_always)
        .for_each(|trigger| chunk.switch_trigger(trigger.oid, true));
}

/// Long index names are cut short, and may then need a number to differ.
fn free_name(record: &Record, member: Table, label: &str) -> String {
    let taken = member.triggers();
    // A shard's triggers end with its number, and the coordinator's DDL finds them so.
    let shard = citus::shard_suffix(member).filter(|_| record.is_shard).unwrap_or_default();
    let numbered = (1..).map(|number: u32| format!("{label}{number}"));
    let mut names = [label.to_owned()]
        .into_iter()
        .chain(numbered)
        .map(|label| object_name(&record.name, None, &(label + &shard)));
    names.find(|name| taken.iter().all(|trigger| trigger.name != *name)).unwrap_or_default()
}

pub fn remove(record: &Record, member: Table) {
    serving(record, &on(member)).filter(|trigger| !trigger.is_clone).for_each(Trigger::delete);
}

/// Removes the one trigger that keeps the indexed columns from being altered.
pub fn remove_definition(record: &Record) {
    let is_definition = |trigger: &&Trigger| Role::of(trigger.kind) == Some(Role::Update);
    // Those of chunks are copies, not clones.
    for table in [record.table].into_iter().chain(record.chunks.iter().map(|chunk| chunk.table)) {
        serving(record, &on(table)).filter(is_definition).for_each(Trigger::delete);
    }
}

/// Also from the partitions that came or went while the index was invalid.
pub fn remove_all(record: &Record) {
    let Family { members, detaching } = Family::of(record.table);
    let tables = || members.iter().chain(&detaching).chain(&record.members).copied();
    // A chunk that has just been dropped seems to have its triggers until its lock can be had.
    tables()
        .filter(|&table| serving(record, &on(table)).next().is_some())
        .for_each(|table| table.lock(AccessShareLock));
    tables().for_each(|table| remove(record, table));
    // A clone outlives an original that was replaced by some other trigger.
    tables().for_each(|table| serving(record, &on(table)).for_each(Trigger::delete_alone));
}

/// Whether `member` has exactly the triggers that it should, all enabled.
pub fn are_intact(record: &Record, member: Table) -> bool {
    let (triggers, is_chunk) = (on(member), record.has_chunk(member));
    let fills = |trigger: &Trigger, role: Role| {
        let is_defined_right = match role {
            Role::Update => {
                member != record.table
                    || (definition(trigger) == Some((record.columns.clone(), record.options))
                        && trigger.test.is_some() == record.filter.is_some())
            }
            _ => trigger.condition_columns.is_none(),
        };
        Role::of(trigger.kind) == Some(role)
            && (role == Role::Update || (trigger.kind & INSERT != 0) == (role == Role::Row || !is_chunk))
            && trigger.fires_always
            && !trigger.is_unusual
            && is_defined_right
    };
    serving(record, &triggers).count() == Role::ALL.len()
        && Role::ALL.into_iter().all(|role| serving(record, &triggers).any(|trigger| fills(trigger, role)))
}

/// Whether both of its triggers for rows fire always on its own table.
pub fn record_rows(record: &Record) -> bool {
    serving(record, &on(record.table))
        .filter(|trigger| trigger.kind & ROW != 0 && trigger.fires_always)
        .count()
        == 2
}

/// Makes the indexes that cover `table` invalid without the help of their storage, by disabling a trigger of
/// each that `is_doomed` names. Its ancestors lose theirs too, since it may be detached before anyone looks.
pub fn disarm(table: Table, is_doomed: impl Fn(&str) -> bool, reason: &str) {
    let is_armed = |trigger: &&Trigger| {
        Role::of(trigger.kind) == Some(Role::Before) && trigger.fires_always && is_doomed(index_name(trigger))
    };
    for table in table.lineage() {
        for trigger in on(table).iter().filter(is_armed) {
            // If another writer is at it, we must learn whether that commits.
            Lock::Trigger(trigger.oid).acquire();
            if on(table).iter().filter(is_armed).any(|other| other.oid == trigger.oid) {
                table.switch_trigger(trigger.oid, false);
                not_valid(index_name(trigger), reason).warn();
            }
        }
    }
}

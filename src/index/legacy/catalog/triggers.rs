//! The triggers of an index. They are also its definition in a dump.
//!
//! Every one has the index's name as its first argument. The update trigger has the options too, and
//! names the columns and the filter in its `WHEN` clause, where PostgreSQL follows renames and guards their types.
//!
//! Each calls `range_index_trigger`, and is `ENABLE ALWAYS`.
//!
//! | Trigger | Events | Also holds |
//! |---|---|---|
//! | `<name>_update` | after each updated row | statistics, epsilon and alpha as arguments; the order, value and group columns and the filter in `WHEN` |
//! | `<name>_row` | after each inserted or deleted row | |
//! | `<name>_before`, `<name>_after` | around each statement and `TRUNCATE` | one pair on every partition, and without `INSERT` on every chunk |

use std::cell::RefCell;
use std::rc::Rc;

use pg::catalog::extension::Extension;
use pg::catalog::syscache;
use pg::catalog::table::Table;
use pg::index::triggers::InternalTriggers;
use pg::nodes::predicate::Predicate;
use pg::nodes::trigger::{TableTriggers, Trigger};
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation::load_and_recheck;
use pg::runtime::session::with_portable_settings;
use pg::runtime::text::{object_name, quote_identifier, quote_literal};
use pgrx::PgSqlErrorCode::ERRCODE_UNDEFINED_FUNCTION;
use pgrx::pg_sys::{
    AccessShareLock, Oid, TRIGGER_TYPE_BEFORE as BEFORE, TRIGGER_TYPE_DELETE as DELETE,
    TRIGGER_TYPE_INSERT as INSERT, TRIGGER_TYPE_ROW as ROW, TRIGGER_TYPE_TRUNCATE as TRUNCATE,
    TRIGGER_TYPE_UPDATE as UPDATE,
};
use rustc_hash::FxHashMap;

use crate::index::catalog::errors::not_valid;
use crate::index::catalog::partition_tree::PartitionTree;
use crate::index::definition::meta::{Columns, Filter, IndexMeta, MAX_GROUP_COLUMNS, Options};
use crate::index::layout;
use crate::index::storage::Lock;

const FUNCTION: &str = "range_index_trigger";

#[derive(Clone, Copy, PartialEq)]
pub enum TriggerRole {
    /// Records updates that change an indexed column, however they come to.
    Update,
    /// Records inserts and deletes.
    Row,
    /// These two mark the start and end of a write, and handle `TRUNCATE`. PostgreSQL does not clone
    /// statement triggers, so each partition gets its own.
    Before,
    After,
}

impl TriggerRole {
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
    syscache::find_function(Extension::find()?.schema, FUNCTION, &[])
}

/// The triggers on a table that serve any index.
pub fn on(table: Table) -> Rc<[Trigger]> {
    if let Some(triggers) = BY_TABLE.with_borrow(|by_table| by_table.get(&table).cloned()) {
        return triggers;
    }
    let (triggers, is_current) = load_and_recheck(|| {
        let function = function();
        table.triggers().into_iter().filter(|trigger| Some(trigger.function) == function).collect::<Rc<[_]>>()
    });
    if is_current {
        BY_TABLE.with_borrow_mut(|by_table| by_table.insert(table, triggers.clone()));
    }
    triggers
}

/// The name of the index that one of our triggers serves.
pub fn index_name(trigger: &Trigger) -> &str {
    trigger.arguments.first().map_or("", String::as_str)
}

fn serving<'a>(meta: &'a IndexMeta, triggers: &'a [Trigger]) -> impl Iterator<Item = &'a Trigger> {
    triggers.iter().filter(|trigger| index_name(trigger) == meta.name)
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
    let is_sound = TriggerRole::of(trigger.kind) == Some(TriggerRole::Update)
        && old == new
        && groups.len() <= MAX_GROUP_COLUMNS
        && old.iter().all(|&number| number > 0);
    is_sound.then_some((Columns { key, values: vec![value], groups: groups.to_vec() }, options))
}

pub fn definition_name(meta: &IndexMeta) -> Option<String> {
    let triggers = on(meta.table);
    serving(meta, &triggers)
        .find(|trigger| TriggerRole::of(trigger.kind) == Some(TriggerRole::Update))
        .map(|trigger| trigger.name.clone())
}

/// The filter of an index, if it has one and its update trigger is there.
pub fn filter(meta: &IndexMeta) -> Option<Predicate> {
    serving(meta, &on(meta.table)).find_map(|trigger| trigger.test.clone())
}

/// The metadata, with a filter whose SQL has the names of today.
pub fn with_present_filter(meta: &IndexMeta) -> IndexMeta {
    let present =
        meta.filter.as_ref().and_then(|_| filter(meta)).map(|filter| Filter::of(&filter, meta.table));
    IndexMeta { filter: present.or_else(|| meta.filter.clone()), ..meta.clone() }
}

/// Creates the triggers that `member` lacks. Those for rows reach the partitions as clones.
pub fn create(meta: &IndexMeta, member: Table) -> Result<()> {
    create_by(meta, member, |_, sql, function| member.create_trigger(sql, function))
}

/// The same through SQL, which other extensions see.
pub fn create_as_statements(meta: &IndexMeta, member: Table) -> Result<()> {
    let layout = layout::of_index(meta);
    create_by(meta, member, |name, sql, _| {
        layout.run_trigger_ddl(sql);
        layout.run_trigger_ddl(&format!("ALTER TABLE {} ENABLE ALWAYS TRIGGER {name}", member.sql_name()));
    })
}

/// `run` is given each trigger's quoted name, its `CREATE TRIGGER` and its function.
fn create_by(meta: &IndexMeta, member: Table, run: impl Fn(&str, &str, Oid)) -> Result<()> {
    let existing = on(member);
    let is_missing = |role: &TriggerRole| {
        !serving(meta, &existing).any(|trigger| TriggerRole::of(trigger.kind) == Some(*role))
    };
    let (function, extension) = function().zip(Extension::find()).ok_or_else(|| {
        Error::new(ERRCODE_UNDEFINED_FUNCTION, format!("function {FUNCTION}() does not exist"))
            .hint("The functions of extension approx_range must keep their names and its schema.")
    })?;
    let schema = quote_identifier(&syscache::schema_name(extension.schema));
    for role in TriggerRole::ALL.into_iter().filter(is_missing) {
        let (kind, label, events) = role.shape(meta.has_chunk(member));
        let mut level = if kind & ROW == 0 { "STATEMENT".to_owned() } else { "ROW".to_owned() };
        let mut arguments = vec![meta.name.clone()];
        if role == TriggerRole::Update {
            let filter = meta
                .filter
                .as_ref()
                .map(|filter| with_portable_settings(|| Predicate::parse(meta.table, &filter.sql)))
                .transpose()?;
            let row = |version: &str| {
                let names = meta.columns.iter().filter_map(|&number| meta.table.column(number));
                let columns = names.map(|column| format!("{version}.{}", quote_identifier(&column.name)));
                let test = filter
                    .iter()
                    .map(|filter| format!("({}) IS TRUE", filter.sql(meta.table, Some(version))));
                columns.chain(test).collect::<Vec<_>>().join(", ")
            };
            level += &format!(" WHEN (pg_catalog.record_image_ne(ROW({}), ROW({})))", row("old"), row("new"));
            let Options { epsilon, alpha, .. } = meta.options;
            arguments.extend([
                meta.options.statistics().join(","),
                format!("{:?}", epsilon.get()),
                format!("{:?}", alpha.get()),
            ]);
        }
        let arguments =
            arguments.iter().map(|argument| quote_literal(argument)).collect::<Vec<_>>().join(", ");
        let (name, table) = (quote_identifier(&free_name(meta, member, label)), member.sql_name());
        let sql = format!(
            "CREATE TRIGGER {name} {events} ON {table} FOR EACH {level} EXECUTE FUNCTION {schema}.{FUNCTION}({arguments})"
        );
        with_portable_settings(|| run(&name, &sql, function));
    }
    Ok(())
}

/// Whether TimescaleDB has copied the triggers for rows to a chunk, as it does last when it makes one.
pub fn are_copied_to(meta: &IndexMeta, chunk: Table) -> bool {
    serving(meta, &on(chunk)).any(|trigger| trigger.kind & ROW != 0)
}

/// Has the triggers that TimescaleDB copied to a new chunk fire always, as their originals do.
pub fn enable_always(meta: &IndexMeta, chunk: Table) {
    let triggers = on(chunk);
    serving(meta, &triggers)
        .filter(|trigger| !trigger.fires_always)
        .for_each(|trigger| chunk.switch_trigger(trigger.oid, true));
}

/// Long index names are cut short, and may then need a number to differ.
fn free_name(meta: &IndexMeta, member: Table, label: &str) -> String {
    let taken = member.triggers();
    // A shard's triggers end with its number, and the coordinator's DDL finds them so.
    let shard = layout::shard_suffix(member).filter(|_| meta.is_shard).unwrap_or_default();
    let numbered = (1..).map(|number: u32| format!("{label}{number}"));
    let mut names = [label.to_owned()]
        .into_iter()
        .chain(numbered)
        .map(|label| object_name(&meta.name, None, &(label + &shard)));
    names.find(|name| taken.iter().all(|trigger| trigger.name != *name)).unwrap_or_default()
}

pub fn remove(meta: &IndexMeta, member: Table) {
    serving(meta, &on(member)).filter(|trigger| !trigger.is_clone).for_each(Trigger::delete);
}

/// The same, clones included, under no lock that writers or readers wait for.
pub fn remove_beside_writers(meta: &IndexMeta, member: Table) {
    serving(meta, &on(member)).for_each(|trigger| member.remove_internal_trigger(trigger.oid));
}

/// Removes the one trigger that keeps the indexed columns from being altered.
pub fn remove_definition(meta: &IndexMeta) {
    let is_definition = |trigger: &&Trigger| TriggerRole::of(trigger.kind) == Some(TriggerRole::Update);
    // Those of chunks are copies, not clones.
    for table in [meta.table].into_iter().chain(meta.chunks.iter().map(|chunk| chunk.table)) {
        serving(meta, &on(table)).filter(is_definition).for_each(Trigger::delete);
    }
}

/// Also from the partitions that came or went while the index was invalid.
pub fn remove_all(meta: &IndexMeta) {
    let PartitionTree { members, detaching } = PartitionTree::of(meta.table);
    let tables = || members.iter().chain(&detaching).chain(&meta.members).copied();
    // A chunk that has just been dropped seems to have its triggers until its lock can be had.
    tables()
        .filter(|&table| serving(meta, &on(table)).next().is_some())
        .for_each(|table| table.lock(AccessShareLock));
    tables().for_each(|table| remove(meta, table));
    // A clone outlives an original that was replaced by some other trigger.
    tables().for_each(|table| serving(meta, &on(table)).for_each(Trigger::delete_alone));
}

/// Whether `member` has exactly the triggers that it should, all enabled.
pub fn are_intact(meta: &IndexMeta, member: Table) -> bool {
    let (triggers, is_chunk) = (on(member), meta.has_chunk(member));
    let fills = |trigger: &Trigger, role: TriggerRole| {
        let is_defined_right = match role {
            TriggerRole::Update => {
                member != meta.table
                    || (definition(trigger) == Some((meta.columns.clone(), meta.options))
                        && trigger.test.is_some() == meta.filter.is_some())
            }
            _ => trigger.condition_columns.is_none(),
        };
        TriggerRole::of(trigger.kind) == Some(role)
            && (role == TriggerRole::Update
                || (trigger.kind & INSERT != 0) == (role == TriggerRole::Row || !is_chunk))
            && trigger.fires_always
            && !trigger.is_unusual
            && is_defined_right
    };
    serving(meta, &triggers).count() == TriggerRole::ALL.len()
        && TriggerRole::ALL
            .into_iter()
            .all(|role| serving(meta, &triggers).any(|trigger| fills(trigger, role)))
}

/// Whether both of its triggers for rows fire always on its own table.
pub fn record_rows(meta: &IndexMeta) -> bool {
    serving(meta, &on(meta.table)).filter(|trigger| trigger.kind & ROW != 0 && trigger.fires_always).count()
        == 2
}

/// Makes the indexes that cover `table` invalid without the help of their storage, by disabling a trigger of
/// each that `is_affected` names. Its ancestors lose theirs too, since it may be detached before anyone looks.
pub fn invalidate_by_disabling(table: Table, is_affected: impl Fn(&str) -> bool, reason: &str) {
    let is_enabled = |trigger: &&Trigger| {
        TriggerRole::of(trigger.kind) == Some(TriggerRole::Before)
            && trigger.fires_always
            && is_affected(index_name(trigger))
    };
    for table in table.lineage() {
        for trigger in on(table).iter().filter(is_enabled) {
            // If another writer is at it, we must learn whether that commits.
            Lock::Trigger(trigger.oid).acquire();
            if on(table).iter().filter(is_enabled).any(|other| other.oid == trigger.oid) {
                table.switch_trigger(trigger.oid, false);
                not_valid(index_name(trigger), reason).warn();
            }
        }
    }
}

//! The latest records of all indexes.
//!
//! Like PostgreSQL's own caches, this follows invalidation messages and not the statement's snapshot.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::Oid;

use super::record::Record;
use super::storage::Relations;
use crate::error::{Error, Result};
use crate::pg::lock::Lock;
use crate::pg::name::QualifiedName;
use crate::pg::table::Table;

pub struct Registry {
    pub relations: Relations,
    /// In order of name.
    pub records: Vec<Rc<Record>>,
}

thread_local! {
    static REGISTRY: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };

    /// Counts invalidations, to tell whether one came while something was being loaded.
    static INVALIDATIONS: Cell<u64> = const { Cell::new(0) };

}

pub fn forget(changed: Option<Table>) {
    INVALIDATIONS.set(INVALIDATIONS.get() + 1);
    super::capture::forget_targets();
    let affects =
        |registry: &mut Rc<Registry>| changed.is_none_or(|table| table == registry.relations.catalog);
    let is_all =
        REGISTRY.with_borrow_mut(|registry| registry.take_if(affects).is_some() || registry.is_none());
    super::range_index::forget(changed, is_all);
}

/// Loads something from the catalogs, and says whether they stayed the same meanwhile.
pub fn load_steadily<T>(load: impl FnOnce() -> T) -> (T, bool) {
    let before = INVALIDATIONS.get();
    let loaded = load();
    (loaded, INVALIDATIONS.get() == before)
}

/// `None` if the extension is not installed, or has just been dropped.
pub fn current() -> Option<Rc<Registry>> {
    if let Some(registry) = REGISTRY.with_borrow(Clone::clone) {
        return Some(registry);
    }
    let (registry, is_steady) = load_steadily(|| {
        let relations = Relations::find()?;
        let mut records: Vec<_> = relations.latest_records()?.into_iter().map(Rc::new).collect();
        records.sort_by(|left, right| (&left.name, left.id).cmp(&(&right.name, right.id)));
        Some(Rc::new(Registry { relations, records }))
    });
    if is_steady {
        REGISTRY.set(registry.clone());
    }
    registry
}

pub fn relations() -> Result<Relations> {
    current().map(|registry| registry.relations).ok_or_else(|| {
        Error::new(ERRCODE_UNDEFINED_TABLE, "the storage of range indexes is missing")
            .hint("The relations of extension approx_range must keep their names.")
    })
}

pub fn records() -> Vec<Rc<Record>> {
    current().map(|registry| registry.records.clone()).unwrap_or_default()
}

pub fn by_id(id: i64) -> Option<Rc<Record>> {
    current()?.records.iter().find(|record| record.id == id).cloned()
}

/// Indexes in different schemas may share a name.
pub fn named(name: &str) -> Vec<Rc<Record>> {
    let Some(registry) = current() else { return Vec::new() };
    let first = registry.records.partition_point(|record| record.name.as_str() < name);
    registry.records[first..].iter().take_while(|record| record.name == name).cloned().collect()
}

pub fn find(name: &QualifiedName) -> Option<Rc<Record>> {
    let candidates = named(&name.name);
    let in_schema = |schema| {
        candidates.iter().find(|record| record.table.class().is_some_and(|class| class.schema == schema))
    };
    name.schemas().into_iter().find_map(in_schema).cloned()
}

/// Finds an index, lets `check` refuse it, and locks its table, in such a way that no DDL slips between.
pub fn find_and_lock(
    name: &QualifiedName,
    mode: u32,
    check: impl Fn(&Record) -> Result<()>,
) -> Result<Option<Rc<Record>>> {
    loop {
        let (found, is_steady) = load_steadily(|| {
            let Some(record) = find(name) else { return Ok(None) };
            check(&record)?;
            if record.table.belongs_to_other_session() {
                return Err(Error::new(
                    ERRCODE_FEATURE_NOT_SUPPORTED,
                    "cannot access temporary tables of other sessions",
                ));
            }
            record.table.lock(mode);
            Ok(Some(record))
        });
        if is_steady {
            return found;
        }
    }
}

pub fn not_found(name: &QualifiedName) -> Error {
    Error::new(ERRCODE_UNDEFINED_OBJECT, format!("range index \"{name}\" does not exist"))
        .hint("The view range_indexes lists the range indexes.")
}

/// Keeps `name` for an index of `table` until the transaction ends, or fails if another table's index has it.
pub fn claim_name(table: Table, name: &str) -> Result<()> {
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(name) as u32;
    Lock::Name { schema: schema_of(table).unwrap_or_default(), hash }.acquire();
    check_name(table, name)
}

/// Fails if an index of another table in the same schema has `name`.
pub fn check_name(table: Table, name: &str) -> Result<()> {
    let is_taken =
        named(name).iter().any(|other| other.table != table && schema_of(other.table) == schema_of(table));
    if is_taken { Err(name_taken(name)) } else { Ok(()) }
}

fn schema_of(table: Table) -> Option<Oid> {
    table.class().map(|class| class.schema)
}

pub fn name_taken(name: &str) -> Error {
    Error::new(ERRCODE_DUPLICATE_OBJECT, format!("range index \"{name}\" already exists"))
        .hint("Choose another index_name, or drop the other index with drop_range_index.")
}

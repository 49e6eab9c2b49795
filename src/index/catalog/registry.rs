//! The latest metadata of all indexes, of both kinds.
//!
//! Like PostgreSQL's own caches, this follows invalidation messages and not the statement's snapshot.

use std::cell::Cell;
use std::rc::Rc;

use pg::catalog::lock::keeping_no_locks;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pgrx::pg_sys::Oid;

use crate::index::definition::meta::{IndexMeta, relation_of_id};

/// Where the indexes of one kind are listed. Only `by_id` and `find` lock anything, and that is a relation's index.
pub trait IndexCatalog {
    fn ids(&self) -> Vec<i64>;

    /// `None` if there is no such index, or if `may_wait` is false and it is locked.
    fn by_id(&self, id: i64, may_wait: bool) -> Option<Rc<IndexMeta>>;

    /// The ids of those that are defined on this very table.
    fn on_table(&self, table: Table) -> Vec<i64>;

    /// The id and the table of the one that has this name.
    fn find(&self, schema: Oid, name: &str) -> Option<(i64, Table)>;

    /// Deletes what is stored for indexes that have gone unseen.
    fn erase_orphans(&self) -> Result<()>;
}

/// One `T` for each kind of index.
#[derive(Clone, Copy)]
pub struct Kinds<T> {
    pub legacy: T,
    pub relation: T,
}

impl<T> Kinds<T> {
    pub fn of(self, id: i64) -> T {
        if relation_of_id(id).is_some() { self.relation } else { self.legacy }
    }
}

thread_local!(static CATALOGS: Cell<Option<Kinds<&'static dyn IndexCatalog>>> = const { Cell::new(None) });

pub fn init(catalogs: Kinds<&'static dyn IndexCatalog>) {
    CATALOGS.set(Some(catalogs));
}

fn catalogs() -> Kinds<&'static dyn IndexCatalog> {
    CATALOGS.get().expect("they are set when the library is loaded")
}

/// A legacy index comes first, so that a program which names one goes on finding it.
fn both() -> [&'static dyn IndexCatalog; 2] {
    [catalogs().legacy, catalogs().relation]
}

pub fn ids() -> Vec<i64> {
    both().into_iter().flat_map(IndexCatalog::ids).collect()
}

/// `None` if it is gone, or is a relation that someone else has locked to rebuild or drop.
pub fn by_id(id: i64) -> Option<Rc<IndexMeta>> {
    catalogs().of(id).by_id(id, false)
}

/// The same, after waiting for any such lock.
pub fn wait_for(id: i64) -> Option<Rc<IndexMeta>> {
    catalogs().of(id).by_id(id, true)
}

/// Those for which `is_wanted` holds. There may be more indexes than locks, so it keeps none.
pub fn select(is_wanted: impl Fn(&Rc<IndexMeta>) -> bool) -> Vec<Rc<IndexMeta>> {
    ids().into_iter().filter_map(|id| keeping_no_locks(|| by_id(id).filter(&is_wanted))).collect()
}

/// The caller has locked the table.
pub fn on_table(table: Table) -> Vec<Rc<IndexMeta>> {
    ids_on_table(table).into_iter().filter_map(wait_for).collect()
}

pub fn ids_on_table(table: Table) -> Vec<i64> {
    // Both kinds have triggers, and most tables have none.
    if table.class().is_none_or(|class| !class.has_triggers) {
        return Vec::new();
    }
    both().into_iter().flat_map(|catalog| catalog.on_table(table)).collect()
}

/// The ids of a table's relations. It takes no lock.
pub fn relations_on(table: Table) -> Vec<i64> {
    catalogs().relation.on_table(table)
}

/// The id and the table of the index that has this name.
pub fn find(schema: Oid, name: &str) -> Option<(i64, Table)> {
    both().into_iter().find_map(|catalog| catalog.find(schema, name))
}

pub fn erase_orphans() -> Result<()> {
    both().into_iter().try_for_each(IndexCatalog::erase_orphans)
}

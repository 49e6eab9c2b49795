//! Keeps the names of legacy indexes apart, which PostgreSQL's catalog does not do for them.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

use pg::catalog::lock::keeping_no_locks;
use pg::catalog::table::Table;
use pg::index::definition::MethodIndexes;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::Oid;

use super::registry;
use crate::index::catalog::names::IndexNames;
use crate::index::catalog::registry::wait_for;
use crate::index::definition::meta::{IndexMeta, id_of_relation};
use crate::index::storage::Lock;

/// Those that have this listed name.
pub fn named(name: &str) -> Vec<Rc<IndexMeta>> {
    let mut metas = registry::named(name);
    metas.retain(|meta| !meta.is_shard);
    if name.ends_with(|last: char| last.is_ascii_digit()) {
        metas.extend(registry::shards().into_iter().filter(|meta| meta.listed_name() == name));
    }
    metas
}

/// Keeps `name` in the schema of `table` until the transaction ends. Returns the index that has it already.
pub fn claim(table: Table, name: &str) -> Option<Rc<IndexMeta>> {
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(name) as u32;
    Lock::Name { schema: schema_of(table).unwrap_or_default(), hash }.acquire();
    named(name).into_iter().find(|other| schema_of(other.table) == schema_of(table))
}

/// Fails if an index of another table has `name` in the same schema, or on one of the same `members`:
/// triggers know their index by name alone.
pub fn check_free(table: Table, members: &[Table], name: &str) -> Result<()> {
    let clashes = |other: &Rc<IndexMeta>| {
        other.table != table
            && (schema_of(other.table) == schema_of(table)
                || members.iter().any(|&member| other.has_member(member)))
    };
    named(name).into_iter().find(clashes).map_or(Ok(()), |other| Err(taken(&other)))
}

fn schema_of(table: Table) -> Option<Oid> {
    table.class().map(|class| class.schema)
}

pub fn already_exists(meta: &IndexMeta) -> String {
    format!("range index \"{}\" already exists on table \"{}\"", meta.name, meta.table.name())
}

pub fn taken(meta: &IndexMeta) -> Error {
    Error::new(ERRCODE_DUPLICATE_OBJECT, already_exists(meta))
        .hint("Choose another name, or free this one with rename_range_index or drop_range_index.")
}

/// The index of our access method that has `name` in the schema of `table`.
pub fn relation_named(table: Table, name: &str) -> Option<Rc<IndexMeta>> {
    let index = Table::find(schema_of(table)?, name).filter(|index| index.is_method_index())?;
    keeping_no_locks(|| wait_for(id_of_relation(index)))
}

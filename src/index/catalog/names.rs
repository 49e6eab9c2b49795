//! The names of indexes. An index lives in its table's schema.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

use pg::catalog::syscache::schema_name;
use pg::catalog::table::Table;
use pg::fmgr::name::QualifiedName;
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation::{self, load_and_recheck};
use pg::runtime::text::{object_name, quote_identifier};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::Oid;

use super::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::storage::{Lock, relations};

/// The names by which users know an index.
pub trait IndexNames {
    /// The name that it has in its schema. The shards of one table all have triggers with the same.
    fn listed_name(&self) -> String;

    /// The name as a user would pass it: quoted, and qualified if the search path would not find it.
    fn sql_name(&self) -> String;
}

impl IndexNames for IndexMeta {
    fn listed_name(&self) -> String {
        let suffix = self.is_shard.then(|| layout::shard_suffix(self.table)).flatten();
        suffix.map_or_else(|| self.name.clone(), |suffix| name_on_shard(&self.name, &suffix))
    }

    fn sql_name(&self) -> String {
        let name = self.listed_name();
        let found = find(&QualifiedName { schema: None, name: name.clone() });
        match self.table.class().filter(|_| found.is_none_or(|found| found.id != self.id)) {
            Some(class) => {
                format!("{}.{}", quote_identifier(&schema_name(class.schema)), quote_identifier(&name))
            }
            None => quote_identifier(&name),
        }
    }
}

/// `suffix` is an underscore and the shard's number.
pub fn name_on_shard(name: &str, suffix: &str) -> String {
    object_name(name, None, &suffix[1..])
}

/// Those that have this listed name.
fn named(name: &str) -> Vec<Rc<IndexMeta>> {
    let mut metas = registry::named(name);
    metas.retain(|meta| !meta.is_shard);
    if name.ends_with(|last: char| last.is_ascii_digit()) {
        metas.extend(registry::shards().into_iter().filter(|meta| meta.listed_name() == name));
    }
    metas
}

pub fn find(name: &QualifiedName) -> Option<Rc<IndexMeta>> {
    let candidates = named(&name.name);
    let in_schema = |schema| {
        candidates.iter().find(|meta| meta.table.class().is_some_and(|class| class.schema == schema))
    };
    name.schemas().into_iter().find_map(in_schema).cloned()
}

/// Finds an index, lets `check` refuse it, and locks its table, in such a way that no DDL slips between.
pub fn find_and_lock(
    name: &QualifiedName,
    mode: u32,
    check: impl Fn(&IndexMeta) -> Result<()>,
) -> Result<Option<Rc<IndexMeta>>> {
    loop {
        // A lock that is held already brings no news, and some changes, such as REVOKE, wait for no lock.
        invalidation::accept();
        let (found, is_current) = load_and_recheck(|| {
            let Some(meta) = find(name) else { return relations().map(|_| None) };
            check(&meta)?;
            if meta.table.belongs_to_other_session() {
                return Err(Error::new(
                    ERRCODE_FEATURE_NOT_SUPPORTED,
                    "cannot access temporary tables of other sessions",
                ));
            }
            meta.table.lock(mode);
            Ok(Some(meta))
        });
        if is_current {
            return found;
        }
    }
}

pub fn not_found(name: &QualifiedName) -> Error {
    Error::new(ERRCODE_UNDEFINED_OBJECT, format!("range index \"{name}\" does not exist"))
        .hint("The view range_indexes lists the range indexes.")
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

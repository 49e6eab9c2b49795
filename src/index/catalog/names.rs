//! The names of indexes. An index lives in its table's schema.

use std::rc::Rc;

use pg::catalog::lock::keeping_no_locks;
use pg::catalog::syscache::schema_name;
use pg::catalog::table::Table;
use pg::fmgr::name::QualifiedName;
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation::{self, load_and_recheck};
use pg::runtime::text::quote_identifier;
use pgrx::PgSqlErrorCode::{ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_UNDEFINED_OBJECT};

use super::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::layout::{self, name_on_shard};
use crate::index::storage::relations;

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
        match self.table.class().filter(|_| found.is_none_or(|(id, _)| id != self.id)) {
            Some(class) => {
                format!("{}.{}", quote_identifier(&schema_name(class.schema)), quote_identifier(&name))
            }
            None => quote_identifier(&name),
        }
    }
}

/// The id and the table of an index.
fn find(name: &QualifiedName) -> Option<(i64, Table)> {
    name.schemas().into_iter().find_map(|schema| registry::find(schema, &name.name))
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
            let Some((id, table)) = find(name) else { return relations().map(|_| None) };
            // A table is locked before its index, so this first look keeps no lock.
            let meta = keeping_no_locks(|| registry::wait_for(id));
            meta.as_deref().map_or(Ok(()), &check)?;
            if table.belongs_to_other_session() {
                return Err(Error::new(
                    ERRCODE_FEATURE_NOT_SUPPORTED,
                    "cannot access temporary tables of other sessions",
                ));
            }
            table.lock(mode);
            Ok(registry::wait_for(id))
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

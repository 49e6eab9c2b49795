//! Keeps SQL from changing the storage.

use approx_range_core::index::Format;
use pg::catalog::extension::Extension;
use pg::catalog::table::Table;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::ddl::Statement;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::ERRCODE_WRONG_OBJECT_TYPE;
use pgrx::pg_sys;

use crate::index::planner::summariser;
use crate::index::storage::{Relations, SCHEMA};

sql_functions!(range_index_guard_storage => |_: &Call| Err(off_limits()));

fn off_limits() -> Error {
    Error::new(ERRCODE_WRONG_OBJECT_TYPE, "the storage of range indexes cannot be changed by SQL")
        .hint(format!("Leave out the schema {SCHEMA}, which belongs to extension approx_range."))
}

pub fn refuse_changes(storage: &Relations, statement: &Statement) -> Result<()> {
    // What a cancelled `REINDEX CONCURRENTLY` leaves is of no use to us.
    let is_ours = |relation: Table| storage.has(relation.indexed()) && !relation.is_invalid_index();
    let is_refused = statement.relations().into_iter().any(is_ours)
        || (storage.format == Format::V2
            && statement.altered_schema().is_some_and(|schema| schema == SCHEMA));
    if is_refused { Err(off_limits()) } else { Ok(()) }
}

/// `ALTER EXTENSION SET SCHEMA` refuses an extension that has members in another schema, so the storage
/// steps out for the length of that command.
pub fn set_membership(storage: &Relations, is_member: bool) {
    if storage.format == Format::V2
        && let Some(extension) = Extension::find()
    {
        storage
            .all()
            .for_each(|table| extension.set_member(pg_sys::RelationRelationId, table.oid(), is_member));
        summariser()
            .inspect(|&aggregate| extension.set_member(pg_sys::ProcedureRelationId, aggregate, is_member));
    }
}

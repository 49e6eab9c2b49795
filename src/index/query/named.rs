//! The index that a maintenance function is called for.

use std::rc::Rc;

use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::fmgr::call::Call;
use pg::runtime::error::{Error, Result, null_argument};
use pgrx::PgSqlErrorCode::{ERRCODE_OBJECT_IN_USE, ERRCODE_WRONG_OBJECT_TYPE};

use crate::index::catalog::names;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::meta::IndexMeta;
use crate::index::write::in_flight;

/// Finds the index that the first argument names, for maintenance, and locks its table.
pub fn named_index(
    call: &Call,
    lock: u32,
    check: impl Fn(&IndexMeta) -> Result<()>,
) -> Result<Rc<IndexMeta>> {
    let name = call.qualified_name(0, "index_name")?.ok_or_else(|| null_argument("index_name"))?;
    let meta = names::find_and_lock(&name, lock, check)?.ok_or_else(|| names::not_found(&name))?;
    if RangeIndex::open(&meta).is_ok_and(|index| in_flight::sees_unrecorded_rows(&index, &Snapshot::latest()))
    {
        return Err(in_use(meta.table));
    }
    Ok(meta)
}

pub fn in_use(table: Table) -> Error {
    Error::new(
        ERRCODE_OBJECT_IN_USE,
        format!("table \"{}\" is in use by a statement that is writing it", table.name()),
    )
    .hint("Call this function after that statement has finished.")
}

/// For a function that has no meaning for an index that PostgreSQL knows of.
pub fn refuse_relation(meta: &IndexMeta, command: &str) -> Result<()> {
    if meta.relation.is_none() {
        return Ok(());
    }
    let message = format!("range index \"{}\" was made by CREATE INDEX", meta.name);
    Err(Error::new(ERRCODE_WRONG_OBJECT_TYPE, message).hint(format!("Use {command}.")))
}

//! The index that a maintenance function is called for.

use std::rc::Rc;

use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::fmgr::call::Call;
use pg::runtime::error::{Error, Result, null_argument};
use pgrx::PgSqlErrorCode::{
    ERRCODE_OBJECT_IN_USE, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, ERRCODE_WRONG_OBJECT_TYPE,
};
use pgrx::pg_sys;

use crate::index::catalog::names;
use crate::index::catalog::range_index::{RangeIndex, kind_of};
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

/// Runs `work` on an index that [`named_index`] has found under `AccessShareLock`.
///
/// That lock does not keep `REINDEX CONCURRENTLY` from giving the name of the index, or of a partition's, to a new one,
/// and marking the old as invalid. `work` is then run again on the new one.
pub fn following_reindex<T>(
    call: &Call,
    mut found: Rc<IndexMeta>,
    check: impl Fn(&IndexMeta) -> Result<()>,
    work: impl Fn(&Rc<IndexMeta>) -> Result<T>,
) -> Result<T> {
    let identity = |meta: &Rc<IndexMeta>| {
        let parts = RangeIndex::open(meta).and_then(|index| kind_of(meta).parts(&index));
        (meta.id, parts.ok())
    };
    if found.relation.is_none() {
        return work(&found);
    }
    loop {
        let tried = identity(&found);
        let error = match work(&found) {
            Err(error) if error.code() == ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE => error,
            outcome => return outcome,
        };
        found = named_index(call, pg_sys::AccessShareLock, &check)?;
        if identity(&found) == tried {
            return Err(error);
        }
    }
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

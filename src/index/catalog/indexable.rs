//! Which tables `CREATE INDEX` can put a range index on.

use pg::catalog::table::Table;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::{
    self, ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_UNDEFINED_TABLE, ERRCODE_WRONG_OBJECT_TYPE,
};
use pgrx::pg_sys;

use crate::index::layout;

pub fn refusal(table: Table, code: PgSqlErrorCode, problem: &str) -> Error {
    Error::new(code, format!("a range index on \"{}\" is not possible: {problem}", table.name()))
}

pub fn check_table(table: Table) -> Result<()> {
    let refuse = |code, problem, hint| Err(refusal(table, code, problem).hint(hint));
    let Some(class) = table.class() else {
        return refuse(ERRCODE_UNDEFINED_TABLE, "it was dropped", "Try again.");
    };
    if ![pg_sys::RELKIND_RELATION, pg_sys::RELKIND_PARTITIONED_TABLE].contains(&class.kind)
        || table.oid().to_u32() < pg_sys::FirstNormalObjectId
    {
        return refuse(
            ERRCODE_WRONG_OBJECT_TYPE,
            "it is not an ordinary or partitioned table",
            "Encodings work on any query.",
        );
    }
    if class.kind == pg_sys::RELKIND_RELATION && !class.is_heap {
        return refuse(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "it does not use the heap access method",
            "Use a heap table.",
        );
    }
    match table.lineage().take(2).find_map(|table| layout::of_table(table).unsupported_because()) {
        Some(reason) => {
            refuse(ERRCODE_FEATURE_NOT_SUPPORTED, reason, "The manual lists the versions that it works with.")
        }
        None => Ok(()),
    }
}

//! `drop_range_index_concurrently`, which takes the locks of `DROP INDEX CONCURRENTLY`.

use std::rc::Rc;

use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::runtime::error::{Error, Result};
use pg::runtime::session;
use pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED;
use pgrx::pg_sys;

use super::create::lock_beside_writers;
use crate::index::catalog::rights::require_owner;
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::legacy::catalog::triggers;
use crate::index::legacy::maintenance::build;
use crate::index::query::named::{named_index, refuse_relation};

sql_functions!(drop_range_index_concurrently => drop_concurrently);

fn drop_concurrently(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"drop_range_index_concurrently()");
    call.as_procedure("drop_range_index_concurrently", |procedure| {
        let meta = procedure.transaction(|| remove(call))?;
        // Those who were writing at that moment may have added to its log.
        procedure.transaction(|| {
            meta.members.iter().for_each(|member| member.wait_for_writers());
            build::erase(&meta)
        })
    })?;
    Ok(None)
}

/// The index and its triggers go in one commit. A statement that has begun keeps its triggers, which find no index.
fn remove(call: &Call) -> Result<Rc<IndexMeta>> {
    let found = named_index(call, pg_sys::AccessShareLock, |meta| {
        require_owner(meta.table)?;
        refuse_relation(meta, "DROP INDEX CONCURRENTLY")
    })?;
    if layout::of_index(&found).has_shards() {
        let message = format!("range index \"{}\" is on a distributed table", found.name);
        return Err(Error::new(ERRCODE_FEATURE_NOT_SUPPORTED, message).hint("Use drop_range_index."));
    }
    let members = lock_beside_writers(found.table);
    let Some(meta) = build::lock(found.id) else { return Ok(found) };
    members.iter().chain(&meta.members).for_each(|&member| triggers::remove_beside_writers(&meta, member));
    build::erase(&meta).map(|()| meta)
}

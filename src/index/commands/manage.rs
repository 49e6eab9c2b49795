//! The SQL functions that drop, rename, rebuild and compact an index.

use std::rc::Rc;

use pg::catalog::lock::keeping_no_locks;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::runtime::error::{Result, null_argument};
use pg::runtime::report::notice;
use pg::runtime::session;
use pgrx::pg_sys;

use super::distributed;
use crate::index::catalog::health::open_valid;
use crate::index::catalog::range_index::{Health, RangeIndex, kind_of};
use crate::index::catalog::rights::require_owner;
use crate::index::catalog::{names, registry};
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::legacy::commands::manage as legacy;
use crate::index::maintenance::compaction;
use crate::index::method::reindex;
use crate::index::query::named::{following_reindex, named_index, refuse_relation};
use crate::index::storage::Lock;
use crate::index::write::activity::{self, Activity};

sql_functions! {
    drop_range_index => drop_index,
    rename_range_index => rename,
    rebuild_range_index => rebuild,
    compact_range_index => compact,
}

fn void() -> Result<Option<Value>> {
    Ok(Some(Value::void()))
}

fn drop_index(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"drop_range_index()");
    let name = call.qualified_name(0, "index_name")?.ok_or_else(|| null_argument("index_name"))?;
    let may_drop =
        |meta: &IndexMeta| require_owner(meta.table).and_then(|()| refuse_relation(meta, "DROP INDEX"));
    match names::find_and_lock(&name, pg_sys::AccessExclusiveLock, may_drop)? {
        Some(meta) => legacy::drop_index(&meta)?,
        None if call.get(1) == Some(true) => {
            notice(&format!("range index \"{name}\" does not exist, skipping"))
        }
        None => return Err(names::not_found(&name)),
    }
    void()
}

fn rename(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"rename_range_index()");
    let may_rename =
        |meta: &IndexMeta| require_owner(meta.table).and_then(|()| refuse_relation(meta, "ALTER INDEX"));
    legacy::rename(call, &*named_index(call, pg_sys::AccessExclusiveLock, may_rename)?).and(void())
}

fn rebuild(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"rebuild_range_index()");
    // `REINDEX` takes its own locks, and would risk a deadlock if it had to make ours stronger.
    let found =
        keeping_no_locks(|| named_index(call, pg_sys::AccessShareLock, |meta| require_owner(meta.table)))?;
    if layout::of_table(found.table).has_shards() {
        distributed::on_shards(&found, "rebuild_range_index")?;
    }
    if found.relation.is_some() {
        return reindex(&found).and(void());
    }
    legacy::build_anew(&*named_index(call, pg_sys::AccessShareLock, |meta| require_owner(meta.table))?)
        .and(void())
}

fn compact(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"compact_range_index()");
    let may_write = |meta: &IndexMeta| match meta
        .table
        .grants_user(pg_sys::ACL_INSERT | pg_sys::ACL_UPDATE | pg_sys::ACL_DELETE)
    {
        true => Ok(()),
        false => require_owner(meta.table),
    };
    let found = named_index(call, pg_sys::AccessShareLock, may_write)?;
    if layout::of_table(found.table).has_shards() {
        distributed::on_shards(&found, "compact_range_index")?;
        return void();
    }
    following_reindex(call, found, may_write, compact_parts).and(void())
}

fn compact_parts(found: &Rc<IndexMeta>) -> Result<()> {
    for id in kind_of(found).parts(&*RangeIndex::open(found)?)? {
        // A relation is locked before its `Lock::Maintenance`.
        registry::wait_for(id);
        Lock::Maintenance { index: id }.acquire();
        let Some(meta) = registry::by_id(id) else { continue };
        let (index, health) = open_valid(&meta)?;
        if matches!(health, Health::ChunksChanged(_)) {
            kind_of(&meta).follow_chunks(&index)?;
        }
        compaction::fold(&index)?;
        if meta.relation.is_some() {
            // A worker gives back the pages that the fold has freed.
            activity::note(id, Activity::request_compaction);
        }
    }
    Ok(())
}

//! The SQL functions that drop, rename, rebuild and compact an index.

use std::rc::Rc;

use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::name::QualifiedName;
use pg::runtime::error::{Error, Result, null_argument};
use pg::runtime::report::notice;
use pg::runtime::session;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self};

use super::distributed;
use crate::index::catalog::health::{mark_invalid, open_valid};
use crate::index::catalog::partition_tree::{PartitionTree, lock_tree};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::require_owner;
use crate::index::catalog::scan::lock_to_read;
use crate::index::catalog::{names, triggers};
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::maintenance::build::{self, Contents};
use crate::index::maintenance::{chunks, compaction};
use crate::index::storage::installed;
use crate::index::write::in_flight;

sql_functions! {
    drop_range_index => drop_index,
    rename_range_index => rename,
    rebuild_range_index => rebuild,
    compact_range_index => compact,
}

fn void() -> Result<Option<Value>> {
    Ok(Some(Value::void()))
}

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

fn in_use(table: Table) -> Error {
    Error::new(
        ERRCODE_OBJECT_IN_USE,
        format!("table \"{}\" is in use by a statement that is writing it", table.name()),
    )
    .hint("Call this function after that statement has finished.")
}

/// Locks a table and its partitions so that their triggers can change, and returns them, parents first.
pub fn lock_for_triggers(table: Table, mode: u32) -> Result<Vec<Table>> {
    let members = lock_tree(table, mode);
    if members.iter().any(|&member| in_flight::is_being_written(member)) {
        Err(in_use(table))
    } else {
        Ok(members)
    }
}

/// The name that an argument gives to an index of `table`.
pub fn new_name(call: &Call, index: usize, argument: &str, table: Table) -> Result<Option<String>> {
    let schema = table.class().map(|class| class.schema);
    match call.qualified_name(index, argument)? {
        Some(given) if given.schema.is_some() && given.schemas() != schema.as_slice() => Err(Error::new(
            ERRCODE_INVALID_NAME,
            format!("range index \"{given}\" must be in the schema of its table"),
        )
        .hint(format!("Leave the schema out of {argument}."))),
        given => Ok(given.map(|QualifiedName { name, .. }| name)),
    }
}

/// `members` come parents first, so that clones are in place before a partition is looked at.
pub fn renew_triggers(former: &IndexMeta, meta: &IndexMeta, members: &[Table]) -> Result<()> {
    triggers::remove_all(former);
    triggers::remove_all(meta);
    members
        .iter()
        .filter(|&&member| meta.has_member(member))
        .try_for_each(|&member| triggers::create(meta, member))
}

fn drop_index(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"drop_range_index()");
    let name = call.qualified_name(0, "index_name")?.ok_or_else(|| null_argument("index_name"))?;
    match names::find_and_lock(&name, pg_sys::AccessExclusiveLock, |meta| require_owner(meta.table))? {
        Some(meta) if layout::of_table(meta.table).has_shards() => distributed::remove(&meta)?,
        Some(meta) => {
            lock_for_triggers(meta.table, pg_sys::AccessExclusiveLock)?;
            build::lock(meta.id).map_or(Ok(()), |meta| build::remove(&meta))?;
        }
        None if call.get(1) == Some(true) => {
            notice(&format!("range index \"{name}\" does not exist, skipping"))
        }
        None => return Err(names::not_found(&name)),
    }
    void()
}

fn rename(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"rename_range_index()");
    let found = named_index(call, pg_sys::AccessExclusiveLock, |meta| require_owner(meta.table))?;
    let name = new_name(call, 1, "new_name", found.table)?.ok_or_else(|| null_argument("new_name"))?;
    let members = lock_for_triggers(found.table, pg_sys::AccessExclusiveLock)?;
    build::erase_orphans()?;
    if let Some(other) = names::claim(found.table, &name) {
        return Err(names::taken(&other));
    }
    names::check_free(found.table, &members, &name)?;
    if layout::of_table(found.table).has_shards() {
        let renamed = IndexMeta { name, ..triggers::with_present_filter(&found) };
        return distributed::remove(&found)
            .and_then(|()| distributed::create(&renamed, &members))
            .and(void());
    }
    // New triggers would hide that the old ones had missed something.
    if let Some(meta) = build::lock_ready(found.id) {
        match RangeIndex::try_open(&meta)
            .map_or_else(|reason| Health::Invalid(reason.into()), |index| index.health())
        {
            Health::Invalid(reason) => mark_invalid(&meta, &reason)?,
            Health::PartitionsChanging => mark_invalid(&meta, "its partitions were changed unseen")?,
            Health::ChunksChanged(_) => chunks::follow(&*RangeIndex::open(&meta)?)?,
            Health::Valid | Health::Detaching(_) => {}
        }
    }
    let Some(former) = build::lock(found.id) else { return void() };
    let meta = IndexMeta { name, ..triggers::with_present_filter(&former) };
    renew_triggers(&former, &meta, &members)?;
    installed()?.set_meta(&meta);
    void()
}

fn rebuild(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"rebuild_range_index()");
    let found = named_index(call, pg_sys::AccessShareLock, |meta| require_owner(meta.table))?;
    if layout::of_table(found.table).has_shards() {
        distributed::on_shards(&found, "rebuild_range_index")?;
    }
    build_anew(&found).and(void())
}

/// The caller has locked the table.
pub fn build_anew(found: &IndexMeta) -> Result<()> {
    let needs_triggers = |meta: &IndexMeta| {
        let mut members = PartitionTree::of(meta.table).members;
        // Chunks come and go by themselves.
        let has_chunks = layout::of_index(meta).has_chunks();
        members.retain(|&member| !has_chunks || meta.has_member(member));
        !meta.is_recording()
            || (!has_chunks && members != meta.members)
            || !members.iter().all(|&member| triggers::are_intact(meta, member))
    };
    // Writers go on if the triggers are recording them, and in the format that the index will have.
    // Tables are locked before the index, as everywhere.
    let format = installed()?.format;
    match (needs_triggers(found), found.format == format) {
        (true, _) => lock_tree(found.table, pg_sys::AccessExclusiveLock),
        (false, false) => lock_tree(found.table, pg_sys::ShareRowExclusiveLock),
        (false, true) => lock_to_read(found),
    };
    let Some(former) = build::lock(found.id) else { return Ok(()) };
    let meta = IndexMeta { format, ..build::redescribe(&former)? };
    if needs_triggers(&former) {
        renew_triggers(&former, &meta, &lock_for_triggers(meta.table, pg_sys::AccessExclusiveLock)?)?;
    }
    for chunk in meta.chunks.iter().filter(|chunk| !triggers::are_intact(&meta, chunk.table)) {
        chunk.table.lock(pg_sys::ShareRowExclusiveLock);
        chunks::create_triggers(&meta, chunk.table)?;
    }
    build::store(Some(&former), meta, Contents::ReportedRows)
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
    } else if let Some(meta) = build::lock(found.id) {
        let (index, health) = open_valid(&meta)?;
        if matches!(health, Health::ChunksChanged(_)) {
            chunks::follow(&index)?;
        }
        compaction::fold(&index)?;
    }
    void()
}

//! Dropping, renaming and rebuilding a legacy index.

use pg::catalog::table::Table;
use pg::fmgr::call::Call;
use pg::fmgr::name::QualifiedName;
use pg::runtime::error::{Error, Result, null_argument};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

use super::distributed;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::partition_tree::{PartitionTree, lock_tree};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::legacy::catalog::meta_rows::MetaRows;
use crate::index::legacy::catalog::scan::lock_to_read;
use crate::index::legacy::catalog::{names, triggers};
use crate::index::legacy::maintenance::build::{self, Contents};
use crate::index::legacy::maintenance::chunks;
use crate::index::query::named::in_use;
use crate::index::storage::installed;
use crate::index::write::in_flight;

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

/// The caller has locked the table against all.
pub fn drop_index(meta: &IndexMeta) -> Result<()> {
    if layout::of_table(meta.table).has_shards() {
        return distributed::remove(meta);
    }
    lock_for_triggers(meta.table, pg_sys::AccessExclusiveLock)?;
    build::lock(meta.id).map_or(Ok(()), |meta| build::remove(&meta))
}

/// The caller has locked the table against all.
pub fn rename(call: &Call, found: &IndexMeta) -> Result<()> {
    let name = new_name(call, 1, "new_name", found.table)?.ok_or_else(|| null_argument("new_name"))?;
    let members = lock_for_triggers(found.table, pg_sys::AccessExclusiveLock)?;
    build::erase_orphans()?;
    if let Some(other) =
        names::claim(found.table, &name).or_else(|| names::relation_named(found.table, &name))
    {
        return Err(names::taken(&other));
    }
    names::check_free(found.table, &members, &name)?;
    if layout::of_table(found.table).has_shards() {
        let renamed = IndexMeta { name, ..triggers::with_present_filter(found) };
        return distributed::remove(found).and_then(|()| distributed::create(&renamed, &members));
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
    let Some(former) = build::lock(found.id) else { return Ok(()) };
    let meta = IndexMeta { name, ..triggers::with_present_filter(&former) };
    renew_triggers(&former, &meta, &members)?;
    installed()?.set_meta(&meta);
    Ok(())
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

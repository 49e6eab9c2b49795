//! The SQL functions that drop, rename, rebuild and compact an index.

use std::rc::Rc;

use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Datum};

use super::distributed;
use crate::index::catalog::family::{Family, lock_family};
use crate::index::catalog::health::{mark_invalid, open_valid};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::require_owner;
use crate::index::catalog::scan::lock_to_read;
use crate::index::catalog::{citus, names, timescale, triggers};
use crate::index::definition::record::Record;
use crate::index::maintenance::build::{self, Contents};
use crate::index::maintenance::{chunks, compaction};
use crate::index::storage::installed;
use crate::index::write::in_flight;
use crate::pg::call::{Call, sql_functions};
use crate::pg::error::{Error, Result, null_argument};
use crate::pg::name::QualifiedName;
use crate::pg::report::notice;
use crate::pg::session;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;

sql_functions! {
    drop_range_index => drop_index,
    rename_range_index => rename,
    rebuild_range_index => rebuild,
    compact_range_index => compact,
}

const VOID: Result<Option<Datum>> = Ok(Some(Datum::null()));

/// Finds the index that the first argument names, for maintenance, and locks its table.
pub fn named_index(call: &Call, lock: u32, check: impl Fn(&Record) -> Result<()>) -> Result<Rc<Record>> {
    let name = call.qualified_name(0, "index_name")?.ok_or_else(|| null_argument("index_name"))?;
    let record = names::find_and_lock(&name, lock, check)?.ok_or_else(|| names::not_found(&name))?;
    if RangeIndex::open(&record)
        .is_ok_and(|index| in_flight::sees_unrecorded_rows(&index, &Snapshot::latest()))
    {
        return Err(in_use(record.table));
    }
    Ok(record)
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
    let members = lock_family(table, mode);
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
pub fn renew_triggers(former: &Record, record: &Record, members: &[Table]) -> Result<()> {
    triggers::remove_all(former);
    triggers::remove_all(record);
    members
        .iter()
        .filter(|&&member| record.has_member(member))
        .try_for_each(|&member| triggers::create(record, member))
}

fn drop_index(call: &Call) -> Result<Option<Datum>> {
    session::require_writable(c"drop_range_index()");
    let name = call.qualified_name(0, "index_name")?.ok_or_else(|| null_argument("index_name"))?;
    match names::find_and_lock(&name, pg_sys::AccessExclusiveLock, |record| require_owner(record.table))? {
        Some(record) if citus::is_distributed(record.table) => distributed::remove(&record)?,
        Some(record) => {
            lock_for_triggers(record.table, pg_sys::AccessExclusiveLock)?;
            build::lock(record.id).map_or(Ok(()), |record| build::remove(&record))?;
        }
        None if call.get(1) == Some(true) => {
            notice(&format!("range index \"{name}\" does not exist, skipping"))
        }
        None => return Err(names::not_found(&name)),
    }
    VOID
}

fn rename(call: &Call) -> Result<Option<Datum>> {
    session::require_writable(c"rename_range_index()");
    let found = named_index(call, pg_sys::AccessExclusiveLock, |record| require_owner(record.table))?;
    let name = new_name(call, 1, "new_name", found.table)?.ok_or_else(|| null_argument("new_name"))?;
    let members = lock_for_triggers(found.table, pg_sys::AccessExclusiveLock)?;
    build::erase_orphans()?;
    if let Some(other) = names::claim(found.table, &name) {
        return Err(names::taken(&other));
    }
    names::check_free(found.table, &members, &name)?;
    if citus::is_distributed(found.table) {
        let renamed = Record { name, ..triggers::with_present_filter(&found) };
        return distributed::remove(&found).and_then(|()| distributed::create(&renamed, &members)).and(VOID);
    }
    // New triggers would hide that the old ones had missed something.
    if let Some(record) = build::lock_ready(found.id) {
        match RangeIndex::open(&record).map_or_else(
            |_| Health::Invalid("its columns or its filter were altered".into()),
            |index| index.health(),
        ) {
            Health::Invalid(reason) => mark_invalid(&record, &reason)?,
            Health::Behind => mark_invalid(&record, "its partitions were changed unseen")?,
            Health::Trimmed(_) => chunks::follow(&*RangeIndex::open(&record)?)?,
            Health::Sound | Health::Detaching(_) => {}
        }
    }
    let Some(former) = build::lock(found.id) else { return VOID };
    let record = Record { name, ..triggers::with_present_filter(&former) };
    renew_triggers(&former, &record, &members)?;
    installed()?.set_record(&record);
    VOID
}

fn rebuild(call: &Call) -> Result<Option<Datum>> {
    session::require_writable(c"rebuild_range_index()");
    let found = named_index(call, pg_sys::AccessShareLock, |record| require_owner(record.table))?;
    if citus::is_distributed(found.table) {
        distributed::on_shards(&found, "rebuild_range_index")?;
    }
    build_anew(&found).and(VOID)
}

/// The caller has locked the table.
pub fn build_anew(found: &Record) -> Result<()> {
    let needs_triggers = |record: &Record| {
        let mut members = Family::of(record.table).members;
        // Chunks come and go by themselves.
        let is_hypertable = timescale::has_hypertable(record);
        members.retain(|&member| !is_hypertable || record.has_member(member));
        !record.is_recording()
            || (!is_hypertable && members != record.members)
            || !members.iter().all(|&member| triggers::are_intact(record, member))
    };
    // Writers go on if the triggers are recording them, and in the format that the index will have.
    // Tables are locked before the index, as everywhere.
    let format = installed()?.format;
    match (needs_triggers(found), found.format == format) {
        (true, _) => lock_family(found.table, pg_sys::AccessExclusiveLock),
        (false, false) => lock_family(found.table, pg_sys::ShareRowExclusiveLock),
        (false, true) => lock_to_read(found),
    };
    let Some(former) = build::lock(found.id) else { return Ok(()) };
    let record = Record { format, ..build::redescribe(&former)? };
    if needs_triggers(&former) {
        renew_triggers(&former, &record, &lock_for_triggers(record.table, pg_sys::AccessExclusiveLock)?)?;
    }
    for chunk in record.chunks.iter().filter(|chunk| !triggers::are_intact(&record, chunk.table)) {
        chunk.table.lock(pg_sys::ShareRowExclusiveLock);
        chunks::equip(&record, chunk.table)?;
    }
    build::store(Some(&former), record, Contents::ReportedRows)
}

fn compact(call: &Call) -> Result<Option<Datum>> {
    session::require_writable(c"compact_range_index()");
    let may_write = |record: &Record| match record
        .table
        .grants_user(pg_sys::ACL_INSERT | pg_sys::ACL_UPDATE | pg_sys::ACL_DELETE)
    {
        true => Ok(()),
        false => require_owner(record.table),
    };
    let found = named_index(call, pg_sys::AccessShareLock, may_write)?;
    if citus::is_distributed(found.table) {
        distributed::on_shards(&found, "compact_range_index")?;
    } else if let Some(record) = build::lock(found.id) {
        let (index, health) = open_valid(&record)?;
        if matches!(health, Health::Trimmed(_)) {
            chunks::follow(&index)?;
        }
        compaction::fold(&index)?;
    }
    VOID
}

//! The SQL functions that create, drop, rename, rebuild and compact an index.

use std::rc::Rc;

use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::index::catalog::family::{Family, lock_family};
use crate::index::catalog::health::{mark_invalid, open_valid};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::require_owner;
use crate::index::catalog::{names, triggers};
use crate::index::definition::columns::missing_column;
use crate::index::definition::record::{Columns, Filter, MAX_GROUP_COLUMNS, Options, Record};
use crate::index::maintenance::build::{self, Contents};
use crate::index::maintenance::compaction;
use crate::index::storage::installed;
use crate::index::write::in_flight;
use crate::pg::call::{Call, sql_functions};
use crate::pg::error::{Error, Result, null_argument};
use crate::pg::name::QualifiedName;
use crate::pg::predicate::Predicate;
use crate::pg::report::notice;
use crate::pg::session;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;
use crate::pg::text::{self, object_name, text_datum};

sql_functions! {
    create_range_index => create,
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
fn lock_for_triggers(table: Table, mode: u32) -> Result<Vec<Table>> {
    let members = lock_family(table, mode);
    if members.iter().any(|&member| in_flight::is_being_written(member)) {
        Err(in_use(table))
    } else {
        Ok(members)
    }
}

/// The name that an argument gives to an index of `table`.
fn new_name(call: &Call, index: usize, argument: &str, table: Table) -> Result<Option<String>> {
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

fn create(call: &Call) -> Result<Option<Datum>> {
    session::require_writable(c"create_range_index()");
    let table = Table::from(call.get::<Oid>(0).ok_or_else(|| null_argument("table_name"))?);
    let key = call.name(1).ok_or_else(|| null_argument("order_column"))?;
    let value = call.name(2).ok_or_else(|| null_argument("value_column"))?;
    let column_names = Columns { key, value, groups: group_columns(call)? };
    let options = options(call)?;

    let exists = || {
        table.class().ok_or_else(|| {
            Error::new(
                ERRCODE_UNDEFINED_TABLE,
                format!("relation with OID {} does not exist", table.oid().to_u32()),
            )
        })
    };
    exists()?;
    require_owner(table)?;
    build::check_family(table, &Family::of(table))?;
    // Waits for the writers that would not fire our triggers, and keeps new ones out.
    let members = lock_for_triggers(table, pg_sys::ShareRowExclusiveLock)?;
    exists()?;

    let name = new_name(call, 7, "index_name", table)?;
    let name = name.unwrap_or_else(|| object_name(&table.name(), Some(&column_names.value), "range_idx"));
    let columns =
        column_names.try_map(|name| table.column_number(name).ok_or_else(|| missing_column(table, name)))?;
    build::erase_orphans()?;
    match names::claim(table, &name) {
        Some(other) if call.get(10) == Some(true) => {
            notice(&format!("{}, skipping", names::already_exists(&other)));
            return Ok(Some(text_datum(&other.sql_name())));
        }
        Some(other) => return Err(names::taken(&other)),
        None => names::check_free(table, &members, &name)?,
    }

    let filter = call.text(9).map(|text| Predicate::parse(table, &text)).transpose()?;
    let record =
        build::describe(&name, table, columns, options, filter.map(|filter| Filter::of(&filter, table)))?;
    renew_triggers(&record, &record, &members)?;
    build::store(None, record.clone(), Contents::ReportedRows)?;
    Ok(Some(text_datum(&record.sql_name())))
}

fn group_columns(call: &Call) -> Result<Vec<String>> {
    let bad =
        |message: &str, hint: &str| Err(Error::new(ERRCODE_INVALID_PARAMETER_VALUE, message).hint(hint));
    let names = match (call.name(4), call.array(8)) {
        (one, None) => return Ok(one.into_iter().collect()),
        (Some(_), Some(_)) => {
            return bad("both group_column and group_columns are given", "List all in group_columns.");
        }
        (None, Some(array)) => {
            array.elements.into_iter().map(|name| Some(text::print(name?, pg_sys::NAMEOID)))
        }
    };
    match names.collect::<Option<Vec<_>>>() {
        None => bad("group_columns holds a NULL", "List the names of columns."),
        Some(names) if names.len() > MAX_GROUP_COLUMNS => bad(
            &format!("group_columns has {} columns, but may have at most {MAX_GROUP_COLUMNS}", names.len()),
            "Combine some in a generated column.",
        ),
        Some(names) if (1..names.len()).any(|at| names[..at].contains(&names[at])) => {
            bad("group_columns names a column twice", "List each column once.")
        }
        Some(names) => Ok(names),
    }
}

fn options(call: &Call) -> Result<Options> {
    let statistics = call.array(3).ok_or_else(|| null_argument("statistics"))?.elements;
    let statistics: Vec<_> = statistics
        .iter()
        .map(|name| name.map_or("NULL".into(), |name| text::print(name, pg_sys::TEXTOID)))
        .collect();
    let epsilon = call.get(5).ok_or_else(|| null_argument("epsilon"))?;
    let alpha = call.get(6).ok_or_else(|| null_argument("alpha"))?;
    Options::new(&statistics.iter().map(String::as_str).collect::<Vec<_>>(), epsilon, alpha)
}

/// `members` come parents first, so that clones are in place before a partition is looked at.
fn renew_triggers(former: &Record, record: &Record, members: &[Table]) -> Result<()> {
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
    // New triggers would hide that the old ones had missed something.
    if let Some(record) = build::lock_ready(found.id) {
        match RangeIndex::open(&record).map_or_else(
            |_| Health::Invalid("its columns or its filter were altered".into()),
            |index| index.health(),
        ) {
            Health::Invalid(reason) => mark_invalid(&record, &reason)?,
            Health::Behind => mark_invalid(&record, "its partitions were changed unseen")?,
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
    let needs_triggers = |record: &Record| {
        let members = Family::of(record.table).members;
        !record.is_recording()
            || members != record.members
            || !members.iter().all(|&member| triggers::are_intact(record, member))
    };
    // Writers go on if the triggers are recording them, and in the format that the index will have.
    // Tables are locked before the index, as everywhere.
    let format = installed()?.format;
    let mode = match (needs_triggers(&found), found.format == format) {
        (true, _) => pg_sys::AccessExclusiveLock,
        (false, false) => pg_sys::ShareRowExclusiveLock,
        (false, true) => pg_sys::AccessShareLock,
    };
    lock_family(found.table, mode);
    let Some(former) = build::lock(found.id) else { return VOID };
    let record = Record { format, ..build::redescribe(&former)? };
    if needs_triggers(&former) {
        renew_triggers(&former, &record, &lock_for_triggers(record.table, pg_sys::AccessExclusiveLock)?)?;
    }
    build::store(Some(&former), record, Contents::ReportedRows)?;
    VOID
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
    if let Some(record) = build::lock(named_index(call, pg_sys::AccessShareLock, may_write)?.id) {
        compaction::fold(&open_valid(&record)?.0)?;
    }
    VOID
}

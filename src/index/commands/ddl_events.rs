//! The event triggers: indexes follow DDL on their tables, and are built when a dump restores their triggers.

use std::rc::Rc;

use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Datum};

use super::manage;
use crate::index::catalog::family::Family;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::require_owner;
use crate::index::catalog::triggers::{self, Role};
use crate::index::catalog::{names, registry};
use crate::index::definition::record::{Record, State};
use crate::index::maintenance::build::{self, Contents};
use crate::index::maintenance::partitions;
use crate::index::storage::{Relations, Storage, fresh_id};
use crate::pg::call::{Call, sql_functions};
use crate::pg::ddl::Command;
use crate::pg::error::{Error, Result};
use crate::pg::session;
use crate::pg::table::Table;

sql_functions! {
    range_index_before_ddl => before_ddl,
    range_index_after_ddl => after_ddl,
    range_index_guard_storage => |_: &Call| Err(storage_is_off_limits()),
}

fn storage_is_off_limits() -> Error {
    Error::new(ERRCODE_WRONG_OBJECT_TYPE, "the storage of range indexes cannot be changed by SQL")
        .hint("Leave out the relations that belong to extension approx_range.")
}

fn before_ddl(call: &Call) -> Result<Option<Datum>> {
    let Some(relations) = (if session::is_being_upgraded() { None } else { Relations::current() }) else {
        return Ok(None);
    };
    match call.ddl_command()? {
        Command::DropTables(tables) => partitions::dropping(&tables)?,
        Command::Refresh(view) if relations.has(view) => return Err(storage_is_off_limits()),
        _ => {}
    }
    Ok(None)
}

fn after_ddl(call: &Call) -> Result<Option<Datum>> {
    // pg_upgrade carries the storage over as it is.
    if session::is_being_upgraded() || triggers::is_our_ddl() {
        return Ok(None);
    }
    let command = call.ddl_command()?;
    if let Command::CreateTrigger { table, name } = &command {
        adopt(*table, name)?;
    }
    build::erase_orphans()?;
    // The locks that the command took tell which tables it may have changed, even by cascade.
    let is_touched = |record: &Rc<Record>| record.members.iter().any(|member| member.is_locked_for_ddl());
    for record in registry::records().into_iter().filter(is_touched) {
        follow(&record, matches!(command, Command::EnableAlwaysTrigger))?;
    }
    Ok(None)
}

/// Registers the index that a new update trigger defines, in place of any of that name on the table.
fn adopt(table: Table, trigger_name: &str) -> Result<()> {
    let Some(trigger) = table.triggers().into_iter().find(|trigger| trigger.name == trigger_name) else {
        return Ok(());
    };
    let Some(name) = triggers::index_name(&trigger) else { return Ok(()) };
    require_owner(table)?;
    if Role::of(trigger.kind) != Some(Role::Update) {
        return Ok(());
    }
    let (columns, options) = triggers::definition(&trigger).ok_or_else(|| {
        Error::new(
            ERRCODE_INVALID_OBJECT_DEFINITION,
            format!("trigger \"{trigger_name}\" does not define a range index"),
        )
        .hint("Use create_range_index.")
    })?;
    names::claim_name(table, name)?;
    for former in registry::named(name).iter().filter(|former| former.table == table) {
        build::lock(former.id).map_or(Ok(()), |former| build::erase(&former))?;
    }
    let record = Record {
        state: State::Restoring,
        ..build::describe(fresh_id().get() as i64, name, table, columns, options)?
    };
    Storage::open(&record)?.set_record(Some(&record));
    Ok(())
}

/// What must be done about an index after DDL.
enum Step {
    /// With one of its columns.
    Drop,
    Build,
    Refill,
    Invalidate(String),
    FollowPartitions(Family),
}

fn next_step(record: &Rc<Record>, may_be_restored: bool) -> Result<Option<Step>> {
    let Some(class) = record.table.class() else { return Ok(None) };
    if record.columns.iter().any(|&number| record.table.column(number).is_none()) {
        return Ok(Some(Step::Drop));
    }
    names::check_name(record.table, &record.name)?;
    match record.state {
        State::Invalid(_) => return Ok(None),
        State::Restoring => return Ok(may_be_restored.then_some(Step::Build)),
        State::Ready => {}
    }
    let family = Family::of(record.table);
    build::check_family(record.table, &family)?;
    Ok(match RangeIndex::open(record)?.health() {
        Health::Invalid(reason) => Some(Step::Invalidate(reason)),
        _ if record.is_unlogged == (class.persistence == pg_sys::RELPERSISTENCE_PERMANENT) => {
            Some(Step::Refill)
        }
        _ => (family.members != record.members).then_some(Step::FollowPartitions(family)),
    })
}

fn follow(record: &Rc<Record>, may_be_restored: bool) -> Result<()> {
    // Most DDL needs nothing, and should not wait for a compaction to find that out.
    if next_step(record, may_be_restored)?.is_none() {
        return Ok(());
    }
    let Some(record) = build::lock(record.id) else { return Ok(()) };
    match next_step(&record, may_be_restored)? {
        None => Ok(()),
        Some(Step::Drop) => manage::remove(&record),
        // Under the lock, the last of several restoring sessions sees the triggers of all the others.
        Some(Step::Build)
            if Family::of(record.table)
                .members
                .iter()
                .all(|&member| triggers::are_intact(&record, member)) =>
        {
            build::store(Some(&record), build::redescribe(&record)?, Contents::ReportedRows)
        }
        Some(Step::Build) => Ok(()),
        Some(Step::Refill) => build::refill(record.id),
        Some(Step::Invalidate(reason)) => mark_invalid(&record, &reason),
        Some(Step::FollowPartitions(family)) => partitions::follow(&record, family),
    }
}

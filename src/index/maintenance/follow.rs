//! Brings indexes in line with their tables after any DDL, and builds them when a dump restores their triggers.

use std::rc::Rc;

use pgrx::PgSqlErrorCode::ERRCODE_INVALID_OBJECT_DEFINITION;
use pgrx::pg_sys;

use super::alteration::{Notes, has_column};
use super::build::{self, Contents, Definition};
use super::{chunks, partitions};
use crate::index::catalog::family::Family;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::require_owner;
use crate::index::catalog::triggers::{self, Role};
use crate::index::catalog::{citus, names, registry, timescale};
use crate::index::definition::record::{Filter, Record, State};
use crate::index::storage::installed;
use crate::index::write::activity;
use crate::pg::ddl::{Alteration, Command};
use crate::pg::error::{Error, Result};
use crate::pg::invalidation::load_steadily;
use crate::pg::table::Table;

pub fn after(command: &Command, notes: &Notes) -> Result<()> {
    if let Command::CreateTrigger { table, name } = command {
        adopt(*table, name)?;
    }
    notes.restore()?;
    build::erase_orphans()?;
    // The locks that the command took tell which tables it may have changed, even by cascade.
    let is_touched = |record: &Rc<Record>| record.members.iter().any(|member| member.is_locked_for_ddl());
    let is_making_chunk = |record: &Record| match command {
        Command::AlterTable(target, _) => chunks::is_being_made(record, target.indexed()),
        _ => false,
    };
    registry::records()
        .into_iter()
        .filter(|record| is_touched(record) && !is_making_chunk(record))
        .try_for_each(|record| follow(&record, command, notes))?;
    remove_detached_triggers(command);
    Ok(())
}

/// An index that was built or emptied while a partition was being detached has left its triggers there.
fn remove_detached_triggers(command: &Command) {
    let Command::AlterTable(parent, alterations) = command else { return };
    let [Alteration::Detach(partition)] = alterations[..] else { return };
    for record in registry::records().iter().filter(|record| record.has_member(*parent)) {
        let former = Family::of(partition).members.into_iter().filter(|&table| !record.has_member(table));
        former.for_each(|table| triggers::remove(record, table));
    }
}

/// Registers the index that a new update trigger defines, in place of any of that name on the table.
fn adopt(table: Table, trigger_name: &str) -> Result<()> {
    let ours = triggers::on(table);
    let Some(trigger) = ours.iter().find(|trigger| trigger.name == trigger_name) else { return Ok(()) };
    require_owner(table)?;
    if Role::of(trigger.kind) != Some(Role::Update) || timescale::is_chunk(table) {
        return Ok(());
    }
    let (columns, options) = triggers::definition(trigger).ok_or_else(|| {
        Error::new(
            ERRCODE_INVALID_OBJECT_DEFINITION,
            format!("trigger \"{trigger_name}\" does not define a range index"),
        )
        .hint("Use create_range_index.")
    })?;
    let name = triggers::index_name(trigger);
    let filter = trigger.test.as_ref().map(|test| Filter::of(test, table));
    let described = build::describe(Definition { name: name.to_owned(), table, columns, options, filter })?;
    let record = Record {
        state: State::Restoring,
        is_shard: citus::is_copied_to_shard(trigger_name, table),
        ..described
    };
    notice_shards(name)?;
    let former = names::claim(table, &record.listed_name());
    names::check_free(table, &record.members, &record.listed_name())?;
    if let Some(former) = former.and_then(|former| build::lock(former.id)) {
        build::erase(&former)?;
    }
    build::register(None, &record)
}

/// Citus makes a shard of a local table by renaming it and its triggers.
fn notice_shards(name: &str) -> Result<()> {
    for record in registry::named(name).iter().filter(|record| !record.is_shard) {
        let definition = triggers::definition_name(record);
        if definition.is_some_and(|trigger| citus::is_copied_to_shard(&trigger, record.table))
            && let Some(record) = build::lock(record.id)
        {
            installed()?.set_record(&Record { is_shard: true, ..Record::clone(&record) });
        }
    }
    Ok(())
}

/// What must be done about an index after DDL.
enum Step {
    Drop,
    Build,
    Refill,
    Invalidate(String),
    FollowPartitions(Family),
    FollowChunks(Rc<RangeIndex>),
    /// Something that its filter names was renamed.
    Respell,
}

fn next_step(record: &Rc<Record>, command: &Command) -> Result<Option<Step>> {
    let Some(class) = record.table.class() else { return Ok(None) };
    if record.used_columns().any(|number| record.table.column(number).is_none()) {
        return Ok(Some(Step::Drop));
    }
    let family = Family::of(record.table);
    names::check_free(record.table, &family.members, &record.listed_name())?;
    // That is how a distributed table's index is dropped, on every node in one transaction.
    if triggers::definition_name(record).is_none() && (record.is_shard || citus::is_distributed(record.table))
    {
        return Ok(Some(Step::Drop));
    }
    let alters = |matches: &dyn Fn(Table, &Alteration) -> bool| match command {
        Command::AlterTable(target, alterations) => {
            alterations.iter().any(|alteration| matches(*target, alteration))
        }
        _ => false,
    };
    let respell = || {
        (record.filter.is_some() && triggers::with_present_filter(record) != **record)
            .then_some(Step::Respell)
    };
    match record.state {
        State::Invalid(_) | State::Building => return Ok(respell()),
        State::Restoring => {
            let may_be_restored = alters(&|_, alteration| {
                matches!(alteration, Alteration::SwitchTrigger { fires_always: true, .. })
            });
            return Ok(may_be_restored.then_some(Step::Build));
        }
        State::Ready => {}
    }
    build::check_family(record.table, &family, timescale::has_hypertable(record))?;
    let Ok(index) = RangeIndex::open(record) else {
        return Ok(Some(Step::Invalidate("an indexed column was altered".into())));
    };
    let is_recomputed = alters(&|target, alteration| {
        matches!(alteration, Alteration::SetExpression { column } if has_column(record, column))
            && Family::of(target).members.iter().any(|&member| record.has_member(member))
    });
    let has_moved = record.is_unlogged == (class.persistence == pg_sys::RELPERSISTENCE_PERMANENT);
    Ok(match index.health() {
        Health::Invalid(reason) => Some(Step::Invalidate(reason)),
        _ if family.members != record.members && index.is_hypertable => Some(Step::FollowChunks(index)),
        _ if family.members != record.members && !is_recomputed => Some(Step::FollowPartitions(family)),
        // A temporary table that was just rewritten looks like one that was emptied.
        _ if is_recomputed || has_moved || activity::was_emptied_at_commit(&index) => Some(Step::Refill),
        _ => respell(),
    })
}

fn follow(record: &Rc<Record>, command: &Command, notes: &Notes) -> Result<()> {
    // Most DDL needs nothing, and should not wait for a compaction to find that out.
    let (found, is_steady) = load_steadily(|| {
        next_step(record, command).map(|step| step.and_then(|step| Some((step, build::lock(record.id)?))))
    });
    let Some((step, latest)) = found? else { return Ok(()) };
    let step =
        if is_steady && Rc::ptr_eq(record, &latest) { Some(step) } else { next_step(&latest, command)? };
    let record = &latest;
    // Citus takes no trigger for TRUNCATE to a shard that exists already.
    if matches!(step, Some(Step::Build)) && record.is_shard && triggers::record_rows(record) {
        Family::of(record.table).members.iter().try_for_each(|&member| triggers::create(record, member))?;
    }
    match step {
        None => Ok(()),
        Some(Step::Respell) => {
            installed().map(|storage| storage.set_record(&triggers::with_present_filter(record)))
        }
        Some(Step::Drop) => build::remove(record),
        Some(Step::Build) if timescale::hides_rows(&Family::of(record.table).members) => {
            mark_invalid(record, "it was restored with compressed chunks, which could not be read then")
        }
        // Under the lock, the last of several restoring sessions sees the triggers of all the others.
        Some(Step::Build)
            if Family::of(record.table)
                .members
                .iter()
                .all(|&member| triggers::are_intact(record, member)) =>
        {
            build::store(Some(record), build::redescribe(record)?, Contents::ReportedRows)
        }
        Some(Step::Build) => Ok(()),
        Some(Step::Refill) => build::refill_if_settled(record),
        Some(Step::Invalidate(reason)) => mark_invalid(record, &reason),
        Some(Step::FollowPartitions(family)) => {
            partitions::follow(record, family, &notes.detached(record.id))
        }
        Some(Step::FollowChunks(index)) => chunks::follow(&index),
    }
}

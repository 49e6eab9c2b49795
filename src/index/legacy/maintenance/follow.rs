//! Brings indexes in line with their tables after any DDL, and builds them when a dump restores their triggers.

use std::rc::Rc;

use pg::catalog::table::Table;
use pg::fmgr::ddl::{Alteration, Command};
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation::load_and_recheck;
use pgrx::PgSqlErrorCode::ERRCODE_INVALID_OBJECT_DEFINITION;
use pgrx::pg_sys;

use super::alteration::{PendingAlter, has_column};
use super::build::{self, Contents, Definition};
use super::{chunks, partitions};
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::names::IndexNames;
use crate::index::catalog::partition_tree::PartitionTree;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::require_owner;
use crate::index::definition::meta::{Filter, IndexMeta, State};
use crate::index::layout;
use crate::index::legacy::catalog::meta_rows::MetaRows;
use crate::index::legacy::catalog::triggers::{self, TriggerRole};
use crate::index::legacy::catalog::{names, registry};
use crate::index::storage::installed;
use crate::index::write::activity;

pub fn after(command: &Command, notes: &PendingAlter) -> Result<()> {
    if let Command::CreateTrigger { table, name } = command {
        adopt(*table, name)?;
    }
    notes.restore()?;
    if let Some(meta) =
        registry::all().iter().find(|meta| names::relation_named(meta.table, &meta.listed_name()).is_some())
    {
        return Err(names::taken(meta));
    }
    build::erase_orphans()?;
    // The locks that the command took tell which tables it may have changed, even by cascade.
    let is_touched = |meta: &Rc<IndexMeta>| meta.members.iter().any(|member| member.is_locked_for_ddl());
    let is_making_chunk = |meta: &IndexMeta| match command {
        Command::AlterTable(target, _) => chunks::is_being_made(meta, target.indexed()),
        _ => false,
    };
    registry::all()
        .into_iter()
        .filter(|meta| is_touched(meta) && !is_making_chunk(meta))
        .try_for_each(|meta| follow(&meta, command, notes))?;
    remove_detached_triggers(command);
    Ok(())
}

/// An index that was built or emptied while a partition was being detached has left its triggers there.
fn remove_detached_triggers(command: &Command) {
    let Command::AlterTable(parent, alterations) = command else { return };
    let [Alteration::Detach(partition)] = alterations[..] else { return };
    for meta in registry::all().iter().filter(|meta| meta.has_member(*parent)) {
        let former =
            PartitionTree::of(partition).members.into_iter().filter(|&table| !meta.has_member(table));
        former.for_each(|table| triggers::remove(meta, table));
    }
}

/// Registers the index that a new update trigger defines, in place of any of that name on the table.
fn adopt(table: Table, trigger_name: &str) -> Result<()> {
    let ours = triggers::on(table);
    let Some(trigger) = ours.iter().find(|trigger| trigger.name == trigger_name) else { return Ok(()) };
    require_owner(table)?;
    if TriggerRole::of(trigger.kind) != Some(TriggerRole::Update) || layout::is_chunk(table) {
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
    let meta = IndexMeta {
        state: State::Restoring,
        is_shard: layout::is_copied_to_shard(trigger_name, table),
        ..described
    };
    notice_shards(name)?;
    let former = names::claim(table, &meta.listed_name());
    names::check_free(table, &meta.members, &meta.listed_name())?;
    if let Some(former) = former.and_then(|former| build::lock(former.id)) {
        build::erase(&former)?;
    }
    build::register(None, &meta)
}

/// Citus makes a shard of a local table by renaming it and its triggers.
fn notice_shards(name: &str) -> Result<()> {
    for meta in registry::named(name).iter().filter(|meta| !meta.is_shard) {
        let definition = triggers::definition_name(meta);
        if definition.is_some_and(|trigger| layout::is_copied_to_shard(&trigger, meta.table))
            && let Some(meta) = build::lock(meta.id)
        {
            installed()?.set_meta(&IndexMeta { is_shard: true, ..IndexMeta::clone(&meta) });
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
    FollowPartitions(PartitionTree),
    FollowChunks(Rc<RangeIndex>),
    /// Something that its filter names was renamed.
    RewriteFilter,
}

fn next_step(meta: &Rc<IndexMeta>, command: &Command) -> Result<Option<Step>> {
    let Some(class) = meta.table.class() else { return Ok(None) };
    if meta.used_columns().into_iter().any(|number| meta.table.column(number).is_none()) {
        return Ok(Some(Step::Drop));
    }
    let tree = PartitionTree::of(meta.table);
    names::check_free(meta.table, &tree.members, &meta.listed_name())?;
    // That is how a distributed table's index is dropped, on every node in one transaction.
    if triggers::definition_name(meta).is_none()
        && (meta.is_shard || layout::of_table(meta.table).has_shards())
    {
        return Ok(Some(Step::Drop));
    }
    let alters = |matches: &dyn Fn(Table, &Alteration) -> bool| match command {
        Command::AlterTable(target, alterations) => {
            alterations.iter().any(|alteration| matches(*target, alteration))
        }
        _ => false,
    };
    let rewrite_filter = || {
        (meta.filter.is_some() && triggers::with_present_filter(meta) != **meta)
            .then_some(Step::RewriteFilter)
    };
    match meta.state {
        State::Invalid(_) | State::Building => return Ok(rewrite_filter()),
        State::Restoring => {
            let may_be_restored = alters(&|_, alteration| {
                matches!(alteration, Alteration::SwitchTrigger { fires_always: true, .. })
            });
            return Ok(may_be_restored.then_some(Step::Build));
        }
        State::Ready => {}
    }
    build::check_tree(meta.table, &tree, layout::of_index(meta))?;
    let index = match RangeIndex::try_open(meta) {
        Ok(index) => index,
        Err(reason) => return Ok(Some(Step::Invalidate(reason.into()))),
    };
    let is_recomputed = alters(&|target, alteration| {
        matches!(alteration, Alteration::SetExpression { column } if has_column(meta, column))
            && PartitionTree::of(target).members.iter().any(|&member| meta.has_member(member))
    });
    let has_moved = meta.is_unlogged == (class.persistence == pg_sys::RELPERSISTENCE_PERMANENT);
    Ok(match index.health() {
        Health::Invalid(reason) => Some(Step::Invalidate(reason)),
        _ if tree.members != meta.members && index.layout.has_chunks() => Some(Step::FollowChunks(index)),
        _ if tree.members != meta.members && !is_recomputed => Some(Step::FollowPartitions(tree)),
        // A temporary table that was just rewritten looks like one that was emptied.
        _ if is_recomputed || has_moved || activity::was_emptied_at_commit(&index) => Some(Step::Refill),
        _ => rewrite_filter(),
    })
}

fn follow(meta: &Rc<IndexMeta>, command: &Command, notes: &PendingAlter) -> Result<()> {
    // Most DDL needs nothing, and should not wait for a compaction to find that out.
    let (found, is_current) = load_and_recheck(|| {
        next_step(meta, command).map(|step| step.and_then(|step| Some((step, build::lock(meta.id)?))))
    });
    let Some((step, latest)) = found? else { return Ok(()) };
    let step =
        if is_current && Rc::ptr_eq(meta, &latest) { Some(step) } else { next_step(&latest, command)? };
    let meta = &latest;
    // Citus takes no trigger for TRUNCATE to a shard that exists already.
    if matches!(step, Some(Step::Build)) && meta.is_shard && triggers::record_rows(meta) {
        PartitionTree::of(meta.table)
            .members
            .iter()
            .try_for_each(|&member| triggers::create(meta, member))?;
    }
    match step {
        None => Ok(()),
        Some(Step::RewriteFilter) => {
            installed().map(|storage| storage.set_meta(&triggers::with_present_filter(meta)))
        }
        Some(Step::Drop) => build::remove(meta),
        Some(Step::Build) if layout::of_index(meta).hides_rows(&PartitionTree::of(meta.table).members) => {
            mark_invalid(meta, "it was restored with compressed chunks, which could not be read then")
        }
        // Under the lock, the last of several restoring sessions sees the triggers of all the others.
        Some(Step::Build)
            if PartitionTree::of(meta.table)
                .members
                .iter()
                .all(|&member| triggers::are_intact(meta, member)) =>
        {
            build::store(Some(meta), build::redescribe(meta)?, Contents::ReportedRows)
        }
        Some(Step::Build) => Ok(()),
        Some(Step::Refill) => build::refill_if_settled(meta),
        Some(Step::Invalidate(reason)) => mark_invalid(meta, &reason),
        Some(Step::FollowPartitions(tree)) => partitions::follow(meta, tree, &notes.detached(meta.id)),
        Some(Step::FollowChunks(index)) => chunks::follow(&index),
    }
}

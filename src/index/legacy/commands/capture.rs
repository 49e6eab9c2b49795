//! The trigger function: records what statements do to an indexed table.

use std::cell::RefCell;
use std::rc::Rc;

use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::trigger_call::TriggerCall;
use pg::runtime::error::Result;
use pg::runtime::invalidation::load_and_recheck;
use pgrx::pg_sys::Oid;
use rustc_hash::FxHashMap;

use crate::index::catalog::health::{STORAGE_ALTERED, TRIGGER_CHANGED, mark_invalid};
use crate::index::catalog::partition_tree::blocks_of;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::meta::{IndexMeta, State};
use crate::index::layout;
use crate::index::legacy::catalog::registry;
use crate::index::legacy::catalog::scan::{ColumnMap, change_of, column_map};
use crate::index::legacy::catalog::triggers::{self, TriggerRole};
use crate::index::legacy::maintenance::{build, chunks, partitions};
use crate::index::storage::{StorageState, storage_state};
use crate::index::write::{activity, in_flight, unwritten};

// The first symbol is the one that 0.1.0 declares. The second is one that its library lacks, so that
// a session which still has that loaded fails to write, rather than write unseen, after the update.
sql_functions! {
    range_index_trigger => fire,
    range_index_capture => fire,
}

/// What a trigger is to do.
enum Target {
    /// Record for an index, whose columns are there in the trigger's table.
    Index(Rc<RangeIndex>, ColumnMap),
    /// Its table has become a chunk of this index's hypertable, or has stopped being one.
    Unfollowed(Rc<IndexMeta>),
    /// Its index is invalid already, or is gone, as from a partition that was restored alone.
    Nobody,
    /// Its index must hear of this write and cannot, for this reason. The table stays writable.
    Unreachable(&'static str),
}

thread_local! {
    /// By trigger. Finding a target anew would be much of the cost of a one-row statement.
    static TARGETS: RefCell<FxHashMap<Oid, Rc<Target>>> = RefCell::default();
}

pub fn forget_targets() {
    TARGETS.with_borrow_mut(FxHashMap::clear);
}

fn find_target(trigger: &TriggerCall) -> Target {
    let (table, metas) = (trigger.table(), registry::named(&trigger.first_argument().unwrap_or_default()));
    if matches!(storage_state(), StorageState::Altered) {
        return Target::Unreachable(STORAGE_ALTERED);
    }
    let is_chunk_of =
        |meta: &IndexMeta| table.parent() == Some(meta.table) && layout::of_index(meta).has_chunks();
    let is_following = |meta: &&Rc<IndexMeta>| {
        matches!(meta.state, State::Ready | State::Building) && triggers::are_intact(meta, meta.table)
    };
    let is_unfollowed = |meta: &&Rc<IndexMeta>| match meta.has_member(table) {
        true => !meta.chunks.is_empty() && table != meta.table && !is_chunk_of(meta),
        false => is_chunk_of(meta),
    };
    if let Some(meta) = metas.iter().filter(is_unfollowed).find(is_following) {
        return Target::Unfollowed(meta.clone());
    }
    let Some(meta) = metas.iter().find(|meta| meta.has_member(table) && meta.is_recording()) else {
        return Target::Nobody;
    };
    if meta.state == State::Ready && !triggers::are_intact(meta, table) {
        return Target::Unreachable(TRIGGER_CHANGED);
    }
    match RangeIndex::try_open(meta).map(|index| (column_map(&index, table), index)) {
        Ok((Ok(map), index)) => Target::Index(index, map),
        Ok((Err(_), _)) => Target::Unreachable("an indexed column was dropped or altered"),
        Err(reason) => Target::Unreachable(reason),
    }
}

fn target_of(trigger: &TriggerCall) -> Rc<Target> {
    loop {
        if let Some(target) = TARGETS.with_borrow(|targets| targets.get(&trigger.trigger()).cloned()) {
            return target;
        }
        // Catalogs from before and after some DDL could make a sound index look lost.
        if let (target, true) = load_and_recheck(|| find_target(trigger)) {
            TARGETS.with_borrow_mut(|targets| targets.insert(trigger.trigger(), Rc::new(target)));
        }
    }
}

fn fire(call: &Call) -> Result<Option<Value>> {
    let trigger = call.trigger_call()?;
    let mut target = target_of(&trigger);
    if let Target::Unfollowed(meta) = &*target {
        let command = trigger.row(true).map_or(u32::MAX, |(_, command)| command);
        chunks::follow_writer(meta, trigger.table(), command)?;
        forget_targets();
        target = target_of(&trigger);
    }
    match (TriggerRole::of(trigger.kind()), &*target) {
        (Some(role), Target::Index(index, map)) => {
            let is_ready = index.meta.state == State::Ready;
            if is_ready && role != TriggerRole::After && activity::was_emptied_at_commit(index) {
                build::empty(index.meta.id)?;
            }
            match role {
                TriggerRole::Update | TriggerRole::Row => record_rows(&trigger, index, map)?,
                TriggerRole::Before if is_ready => before_statement(&trigger, index)?,
                TriggerRole::After if is_ready => after_statement(&trigger, index)?,
                _ => {}
            }
            // A hypertable's rows are counted against the log, and an insert into a chunk has no trigger at its end.
            if is_ready && index.layout.has_chunks() && !in_flight::is_changing_rows(index) {
                unwritten::flush(index.meta.id)?;
            }
        }
        (_, Target::Unreachable(reason)) => {
            let index = trigger.first_argument().unwrap_or_default();
            triggers::invalidate_by_disabling(trigger.table(), |name| name == index, reason);
        }
        _ => {}
    }
    // A trigger returns a null pointer, not SQL's NULL.
    Ok(Some(Value::void()))
}

fn record_rows(trigger: &TriggerCall, index: &RangeIndex, map: &ColumnMap) -> Result<()> {
    for (is_new, weight) in [(false, -1), (true, 1)] {
        if let Some((row, command)) = trigger.row(is_new)
            && let Some(change) = change_of(index, row, map, weight)?
        {
            unwritten::push(&index.meta, change, command)?;
        }
    }
    Ok(())
}

fn before_statement(trigger: &TriggerCall, index: &RangeIndex) -> Result<()> {
    in_flight::begin(index, trigger);
    match trigger.is_truncate() {
        false => Ok(()),
        true if trigger.table() != index.meta.table => partitions::truncating(index, trigger.table()),
        // A hypertable's chunks are dropped. It has rows of its own only while it is being made.
        true if index.layout.has_chunks() => match build::lock_ready(index.meta.id) {
            Some(meta) if blocks_of(&[meta.table]) > 0 => mark_invalid(&meta, chunks::CONVERTED),
            _ => Ok(()),
        },
        true => {
            in_flight::note_complete_truncation(index);
            build::empty(index.meta.id)
        }
    }
}

fn after_statement(trigger: &TriggerCall, index: &RangeIndex) -> Result<()> {
    // Other triggers may have written the table between ours and the truncation, or since.
    let is_disturbed = in_flight::end(index, trigger);
    if !trigger.is_truncate() {
        return chunks::follow_statement(index);
    }
    if !is_disturbed {
        return Ok(());
    }
    match build::lock_ready(index.meta.id) {
        Some(meta) if in_flight::is_changing_rows(index) => {
            mark_invalid(&meta, "a partition was truncated and written while another was being written")
        }
        _ => build::refill(index.meta.id),
    }
}

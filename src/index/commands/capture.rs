//! The trigger function: records what statements do to an indexed table.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::{Datum, Oid};
use rustc_hash::FxHashMap;

use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::scan::{Layout, blocks_of};
use crate::index::catalog::triggers::{self, Role};
use crate::index::catalog::{registry, timescale};
use crate::index::definition::record::{Record, State};
use crate::index::maintenance::{build, chunks, partitions};
use crate::index::storage::{Whereabouts, whereabouts};
use crate::index::write::{activity, in_flight, unwritten};
use crate::pg::call::{Call, sql_functions};
use crate::pg::error::Result;
use crate::pg::firing::Firing;
use crate::pg::invalidation::load_steadily;

// The first symbol is the one that 0.1.0 declares. The second is one that its library lacks, so that
// a session which still has that loaded fails to write, rather than write unseen, after the update.
sql_functions! {
    range_index_trigger => fire,
    range_index_capture => fire,
}

/// What a trigger is to do.
enum Target {
    /// Record for an index, whose columns are there in the trigger's table.
    Index(Rc<RangeIndex>, Layout),
    /// Its table has become a chunk of this index's hypertable, or has stopped being one.
    Unfollowed(Rc<Record>),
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

fn find_target(firing: &Firing) -> Target {
    let (table, records) = (firing.table(), registry::named(&firing.first_argument().unwrap_or_default()));
    if matches!(whereabouts(), Whereabouts::Altered) {
        return Target::Unreachable("its storage was moved or altered");
    }
    let is_chunk_of =
        |record: &Record| table.parent() == Some(record.table) && timescale::has_hypertable(record);
    let is_following = |record: &&Rc<Record>| {
        matches!(record.state, State::Ready | State::Building) && triggers::are_intact(record, record.table)
    };
    let is_unfollowed = |record: &&Rc<Record>| match record.has_member(table) {
        true => !record.chunks.is_empty() && table != record.table && !is_chunk_of(record),
        false => is_chunk_of(record),
    };
    if let Some(record) = records.iter().filter(is_unfollowed).find(is_following) {
        return Target::Unfollowed(record.clone());
    }
    let Some(record) = records.iter().find(|record| record.has_member(table) && record.is_recording()) else {
        return Target::Nobody;
    };
    if record.state == State::Ready && !triggers::are_intact(record, table) {
        return Target::Unreachable("one of its triggers was disabled, dropped or changed");
    }
    let target =
        RangeIndex::open(record).and_then(|index| Ok(Target::Index(index.clone(), index.layout_of(table)?)));
    target.unwrap_or(Target::Unreachable("an indexed column was dropped or altered"))
}

fn target_of(firing: &Firing) -> Rc<Target> {
    loop {
        if let Some(target) = TARGETS.with_borrow(|targets| targets.get(&firing.trigger()).cloned()) {
            return target;
        }
        // Catalogs from before and after some DDL could make a sound index look lost.
        if let (target, true) = load_steadily(|| find_target(firing)) {
            TARGETS.with_borrow_mut(|targets| targets.insert(firing.trigger(), Rc::new(target)));
        }
    }
}

fn fire(call: &Call) -> Result<Option<Datum>> {
    let firing = call.firing()?;
    let mut target = target_of(&firing);
    if let Target::Unfollowed(record) = &*target {
        let command = firing.row(true).map_or(u32::MAX, |(_, command)| command);
        chunks::follow_writer(record, firing.table(), command)?;
        forget_targets();
        target = target_of(&firing);
    }
    match (Role::of(firing.kind()), &*target) {
        (Some(role), Target::Index(index, layout)) => {
            let is_ready = index.record.state == State::Ready;
            if is_ready && role != Role::After && activity::was_emptied_at_commit(index) {
                build::empty(index.record.id)?;
            }
            match role {
                Role::Update | Role::Row => record_rows(&firing, index, layout)?,
                Role::Before if is_ready => before_statement(&firing, index)?,
                Role::After if is_ready => after_statement(&firing, index)?,
                _ => {}
            }
            // A hypertable's rows are counted against the log, and an insert into a chunk has no trigger at its end.
            if is_ready && index.is_hypertable && !in_flight::is_changing_rows(index) {
                unwritten::flush(index.record.id)?;
            }
        }
        (_, Target::Unreachable(reason)) => {
            let index = firing.first_argument().unwrap_or_default();
            triggers::disarm(firing.table(), |name| name == index, reason);
        }
        _ => {}
    }
    // A trigger returns a null pointer, not SQL's NULL.
    Ok(Some(Datum::null()))
}

fn record_rows(firing: &Firing, index: &RangeIndex, layout: &Layout) -> Result<()> {
    for (is_new, weight) in [(false, -1), (true, 1)] {
        if let Some((row, command)) = firing.row(is_new)
            && let Some(change) = index.change(row, layout, weight)?
        {
            unwritten::push(index.record.id, change, command)?;
        }
    }
    Ok(())
}

fn before_statement(firing: &Firing, index: &RangeIndex) -> Result<()> {
    in_flight::begin(index, firing);
    match firing.is_truncate() {
        false => Ok(()),
        true if firing.table() != index.record.table => partitions::truncating(index, firing.table()),
        // A hypertable's chunks are dropped. It has rows of its own only while it is being made.
        true if index.is_hypertable => match build::lock_ready(index.record.id) {
            Some(record) if blocks_of(&[record.table]) > 0 => mark_invalid(&record, chunks::CONVERTED),
            _ => Ok(()),
        },
        true => {
            in_flight::note_complete_truncation(index);
            build::empty(index.record.id)
        }
    }
}

fn after_statement(firing: &Firing, index: &RangeIndex) -> Result<()> {
    // Other triggers may have written the table between ours and the truncation, or since.
    let is_disturbed = in_flight::end(index, firing);
    if !firing.is_truncate() {
        return chunks::follow_statement(index);
    }
    if !is_disturbed {
        return Ok(());
    }
    match build::lock_ready(index.record.id) {
        Some(record) if in_flight::is_changing_rows(index) => {
            mark_invalid(&record, "a partition was truncated and written while another was being written")
        }
        _ => build::refill(index.record.id),
    }
}

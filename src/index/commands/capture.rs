//! The trigger function: records what statements do to an indexed table.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::{Datum, Oid};
use rustc_hash::FxHashMap;

use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::registry;
use crate::index::catalog::triggers::Role;
use crate::index::definition::record::{Columns, State};
use crate::index::maintenance::{build, partitions};
use crate::index::write::{in_flight, unwritten};
use crate::pg::call::{Call, sql_functions};
use crate::pg::error::Result;
use crate::pg::invalidation::load_steadily;
use crate::pg::trigger::Firing;

sql_functions!(range_index_trigger => fire);

/// The index that a trigger serves, and where its columns are in the trigger's table.
struct Target {
    index: Rc<RangeIndex>,
    numbers: Columns<i16>,
}

thread_local! {
    /// By trigger. Finding a target anew would be much of the cost of a one-row statement.
    static TARGETS: RefCell<FxHashMap<Oid, Option<Rc<Target>>>> = RefCell::default();
}

pub fn forget_targets() {
    TARGETS.with_borrow_mut(FxHashMap::clear);
}

/// `None` unless the index is recording. A trigger that has lost its index, as on a partition that was
/// restored alone, must leave the table writable.
fn find_target(firing: &Firing) -> Result<Option<Rc<Target>>> {
    let (table, records) = (firing.table(), registry::named(&firing.first_argument().unwrap_or_default()));
    let record = records.iter().find(|record| record.has_member(table) && record.is_recording());
    let Some(index) = record.and_then(|record| RangeIndex::open(record).ok()) else { return Ok(None) };
    Ok(Some(Rc::new(Target { numbers: index.columns.numbers_in(table)?, index })))
}

fn target_of(firing: &Firing) -> Result<Option<Rc<Target>>> {
    if let Some(target) = TARGETS.with_borrow(|targets| targets.get(&firing.trigger()).cloned()) {
        return Ok(target);
    }
    let (target, is_steady) = load_steadily(|| find_target(firing));
    let target = target?;
    if is_steady {
        TARGETS.with_borrow_mut(|targets| targets.insert(firing.trigger(), target.clone()));
    }
    Ok(target)
}

fn fire(call: &Call) -> Result<Option<Datum>> {
    let firing = call.firing()?;
    match (Role::of(firing.kind()), target_of(&firing)?.as_deref()) {
        (Some(Role::Update | Role::Row), Some(Target { index, numbers })) => {
            record_rows(&firing, index, numbers)?
        }
        (Some(role), Some(Target { index, .. })) if index.record.state == State::Ready => {
            on_statement(&firing, role, index)?
        }
        _ => {}
    }
    // A trigger returns a null pointer, not SQL's NULL.
    Ok(Some(Datum::null()))
}

fn record_rows(firing: &Firing, index: &RangeIndex, numbers: &Columns<i16>) -> Result<()> {
    for (is_new, weight) in [(false, -1), (true, 1)] {
        if let Some((row, command)) = firing.row(is_new)
            && let Some(change) = index.columns.change(row, numbers, weight)?
        {
            unwritten::push(index.record.id, change, command)?;
        }
    }
    Ok(())
}

fn on_statement(firing: &Firing, role: Role, index: &RangeIndex) -> Result<()> {
    let (record, table) = (&index.record, firing.table());
    if role == Role::After {
        // Other triggers may have written the table between ours and the truncation, or since.
        let is_disturbed = in_flight::end(index, firing);
        return if firing.is_truncate() && is_disturbed { build::refill(record.id) } else { Ok(()) };
    }
    in_flight::begin(index, firing);
    match firing.is_truncate() {
        true if table == record.table => build::empty(record.id),
        true => partitions::truncating(index, table),
        false if index.was_emptied_at_commit() => build::empty(record.id),
        false => Ok(()),
    }
}

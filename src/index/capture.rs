//! The trigger function: records what statements do to an indexed table.

use std::rc::Rc;

use pgrx::pg_sys::Datum;

use super::record::{Columns, State};
use super::registry::{self, RangeIndex};
use super::triggers::Role;
use super::{build, in_flight, partitions, unwritten};
use crate::error::Result;
use crate::pg::call::{Call, sql_functions};

use crate::pg::trigger::Firing;

sql_functions!(range_index_trigger => fire);

/// The index that a trigger serves, if it is recording. A trigger that has lost its index, as in a
/// table that was restored without its partitions, must leave the table writable.
fn index_of(firing: &Firing) -> Option<Rc<RangeIndex>> {
    let (table, records) = (firing.table(), registry::named(&firing.first_argument()?));
    let record = records.iter().find(|record| record.has_member(table))?;
    RangeIndex::open(record).ok().filter(|_| record.is_recording())
}

fn fire(call: &Call) -> Result<Option<Datum>> {
    let firing = call.firing()?;
    match Role::of(firing.kind()) {
        Some(Role::Update | Role::Row) => {
            let target = call.site(|| {
                let with_numbers =
                    |index: Rc<RangeIndex>| Ok((index.columns.numbers_in(firing.table())?, index));
                index_of(&firing).map(with_numbers).transpose()
            })?;
            if let Some((numbers, index)) = target {
                record_rows(&firing, index, numbers)?;
            }
        }
        Some(role) => {
            if let Some(index) = index_of(&firing).filter(|index| index.record.state == State::Ready) {
                on_statement(&firing, role, &index)?;
            }
        }
        None => {}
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

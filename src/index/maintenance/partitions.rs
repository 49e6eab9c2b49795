//! Partitions that come and go. Their rows are logged like any other change, so the cost is that of
//! reading the partition, whatever the size of the rest.

use std::rc::Rc;

use approx_range_core::index::Entry;
use pgrx::pg_sys;

use super::build;
use crate::index::catalog::family::Family;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::{registry, triggers};
use crate::index::definition::record::{Record, State};
use crate::index::storage::{Head, Storage, fresh_id};
use crate::index::write::{in_flight, unwritten};
use crate::pg::error::Result;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;
use crate::pg::transaction;

fn log_rows(index: &RangeIndex, tables: &[Table], weight: i64, snapshot: &Snapshot) -> Result<()> {
    let command = transaction::writing_command();
    index.scan(tables, snapshot, None, |row| {
        unwritten::push(index.record.id, Entry { weight, ..row }, command)
    })
}

/// Logs the rows of `leaving` as deleted and those of `joining` as inserted, and starts a new epoch with
/// `members`. The caller holds the index's `Lock::Maintenance`.
fn move_rows(record: &Rc<Record>, leaving: &[Table], joining: &[Table], members: Vec<Table>) -> Result<()> {
    let (index, storage) = (RangeIndex::open(record)?, Storage::open(record)?);
    let snapshot = unwritten::snapshot_for_maintenance(record)?;
    snapshot.while_active(|| {
        let head = storage.latest_head(record, &snapshot).map_err(|error| record.blame(error))?;
        log_rows(&index, leaving, -1, &snapshot)?;
        log_rows(&index, joining, 1, &snapshot)?;
        let epoch = fresh_id().get();
        storage.set_head(&Head { epoch, ..head });
        storage.set_record(Some(&Record { epoch, members, ..Record::clone(record) }));
        Ok(())
    })
}

/// As `move_rows`. Damage to the index makes it invalid, and does not stop the command.
fn move_rows_or_give_up(
    record: &Rc<Record>,
    leaving: &[Table],
    joining: &[Table],
    members: Vec<Table>,
) -> Result<()> {
    match move_rows(record, leaving, joining, members) {
        Err(error) if error.is_damage() => mark_invalid(record, "it was found damaged"),
        result => result,
    }
}

/// Like a writer, this takes no lock of the index's. Older snapshots know of it by `RangeIndex::rewritten_by`.
pub fn truncating(index: &RangeIndex, partition: Table) -> Result<()> {
    // A TRUNCATE of the whole table has emptied the index before it comes to the partitions.
    if in_flight::is_truncating(index, index.record.table) {
        return Ok(());
    }
    let snapshot = unwritten::snapshot_for_maintenance(&index.record)?;
    snapshot.while_active(|| log_rows(index, &[partition], -1, &snapshot))
}

/// Takes out the rows of partitions while they can still be read.
pub fn dropping(tables: &[Table]) -> Result<()> {
    for record in registry::records().iter().filter(|record| record.state == State::Ready) {
        // Nothing is worth taking out of an index whose whole table goes.
        if std::iter::successors(Some(record.table), |table| table.parent())
            .any(|table| tables.contains(&table))
        {
            continue;
        }
        let mut doomed = Vec::new();
        for &partition in tables.iter().filter(|&&table| record.has_member(table) && table.is_owned_by_user())
        {
            // The locks that DROP TABLE is about to take, in its order.
            partition
                .parent()
                .into_iter()
                .chain([partition])
                .for_each(|table| table.lock(pg_sys::AccessExclusiveLock));
            doomed.extend(Family::of(partition).members);
        }
        doomed.iter().for_each(|table| table.lock(pg_sys::AccessExclusiveLock));
        if !doomed.is_empty()
            && let Some(record) = build::lock_ready(record.id)
        {
            let (leaving, staying): (Vec<_>, _) =
                record.members.iter().partition(|member| doomed.contains(member));
            move_rows_or_give_up(&record, &leaving, &[], staying)?;
        }
    }
    Ok(())
}

/// Brings an index's members in line with `family`. The caller holds its `Lock::Maintenance`.
pub fn follow(record: &Rc<Record>, family: Family) -> Result<()> {
    let leaving: Vec<_> = record
        .members
        .iter()
        .copied()
        .filter(|member| family.members.binary_search(member).is_err())
        .collect();
    let joining: Vec<_> =
        family.members.iter().copied().filter(|&member| !record.has_member(member)).collect();
    leaving.iter().for_each(|&member| triggers::remove(record, member));
    joining.iter().try_for_each(|&member| triggers::create(record, member))?;
    if leaving.iter().all(|member| member.class().is_some()) {
        move_rows_or_give_up(record, &leaving, &joining, family.members)
    } else {
        // A partition went without warning, as with its schema.
        build::refill(record.id)
    }
}

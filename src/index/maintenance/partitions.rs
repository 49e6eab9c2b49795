//! Partitions that come and go. Their rows are logged like any other change, so the cost is that of
//! reading the partition, whatever the size of the rest.

use std::rc::Rc;

use approx_range_core::index::Entry;
use pgrx::pg_sys;

use super::build;
use crate::index::catalog::family::Family;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::scan::blocks_of;
use crate::index::catalog::{registry, triggers};
use crate::index::definition::record::{Record, State};
use crate::index::definition::span::KeySpan;
use crate::index::storage::installed;
use crate::index::write::{in_flight, unwritten};
use crate::pg::error::Result;
use crate::pg::table::Table;
use crate::pg::transaction;

/// Logs the rows of a partition as inserted or deleted. `keys` is asked for if any snapshot may see some.
fn log_rows(index: &RangeIndex, partition: Table, weight: i64, keys: impl FnOnce() -> KeySpan) -> Result<()> {
    if blocks_of(&[partition]) == 0 {
        return Ok(());
    }
    let snapshot = unwritten::latest_snapshot(&index.record)?;
    let command = transaction::writing_command();
    snapshot.while_active(|| {
        unwritten::note_upheaval(&index.record, &keys())?;
        index.scan(&[partition], &snapshot, None, |row| {
            unwritten::push(index.record.id, Entry { weight, ..row }, command)
        })
    })
}

/// For a partition that has its bounds.
fn log_attached_rows(index: &RangeIndex, partition: Table, weight: i64) -> Result<()> {
    log_rows(index, partition, weight, || KeySpan::of(partition, &index.columns.key))
}

/// Like a writer, this takes no lock of the index's.
pub fn truncating(index: &RangeIndex, partition: Table) -> Result<()> {
    // A TRUNCATE of the whole table has emptied the index before it comes to the partitions.
    if in_flight::is_truncating(index, index.record.table) {
        return Ok(());
    }
    log_attached_rows(index, partition, -1)
}

/// Takes out the rows of partitions while they can still be read.
pub fn dropping(tables: &[Table]) -> Result<()> {
    for record in registry::records().iter().filter(|record| record.state == State::Ready) {
        let named: Vec<_> =
            tables.iter().filter(|&&table| record.has_member(table) && table.is_owned_by_user()).collect();
        // Nothing is worth taking out of an index whose whole table goes.
        if named.is_empty() || record.table.lineage().any(|table| tables.contains(&table)) {
            continue;
        }
        let mut doomed = Vec::new();
        for &partition in named {
            // The locks that DROP TABLE is about to take, in its order.
            partition
                .parent()
                .into_iter()
                .chain([partition])
                .for_each(|table| table.lock(pg_sys::AccessExclusiveLock));
            doomed.extend(Family::of(partition).members);
        }
        doomed.iter().for_each(|table| table.lock(pg_sys::AccessExclusiveLock));
        let Some(record) = build::lock_ready(record.id) else { continue };
        match RangeIndex::open(&record).map(|index| (index.health(), index)) {
            Ok((Health::Invalid(reason), _)) => mark_invalid(&record, &reason)?,
            Ok((_, index)) => {
                let (leaving, members): (Vec<_>, _) =
                    record.members.iter().partition(|member| doomed.contains(member));
                leaving.into_iter().try_for_each(|member| log_attached_rows(&index, member, -1))?;
                installed()?.set_record(&Record { members, ..Record::clone(&record) });
            }
            Err(_) => {}
        }
    }
    Ok(())
}

/// Brings an index's members in line with `family`. The caller holds its `Lock::Maintenance`.
/// Detached partitions have lost their bounds, which allowed the keys `detached`.
pub fn follow(record: &Rc<Record>, family: Family, detached: &KeySpan) -> Result<()> {
    let is_leaving = |member: &Table| family.members.binary_search(member).is_err();
    let leaving: Vec<_> = record.members.iter().copied().filter(is_leaving).collect();
    let joining: Vec<_> =
        family.members.iter().copied().filter(|&member| !record.has_member(member)).collect();
    if leaving.iter().chain(&joining).any(|&member| in_flight::is_being_written(member)) {
        return mark_invalid(record, "a partition was attached or detached while it was being written");
    }
    // One that was restored by itself brings triggers of its own.
    leaving.iter().chain(&joining).for_each(|&member| triggers::remove(record, member));
    joining.iter().try_for_each(|&member| triggers::create(record, member))?;
    let index = RangeIndex::open(record)?;
    // A partition went without warning, as with its schema, or was left out of a change to the columns.
    if leaving.iter().any(|&member| member.class().is_none() || index.columns.numbers_in(member).is_err()) {
        return build::refill_if_settled(record);
    }
    leaving.into_iter().try_for_each(|member| log_rows(&index, member, -1, || detached.clone()))?;
    // Older snapshots may see rows of the new keys in a default partition, where queries no longer look.
    let has_rows = |default: Table| blocks_of(&Family::of(default).members) > 0;
    for &member in joining
        .iter()
        .filter(|member| member.parent().and_then(Table::default_partition).is_some_and(has_rows))
    {
        unwritten::note_upheaval(record, &KeySpan::of(member, &index.columns.key))?;
    }
    joining.into_iter().try_for_each(|member| log_attached_rows(&index, member, 1))?;
    installed()?.set_record(&Record { members: family.members, ..Record::clone(record) });
    Ok(())
}

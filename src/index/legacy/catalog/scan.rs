//! Reading the rows of an indexed table.

use approx_range_core::index::Change;
use pg::access::relation::{HeapRow, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::progress::Progress;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pg::runtime::invalidation;
use pgrx::pg_sys;

use super::filter::RowFilter;
use crate::index::catalog::partition_tree::{PartitionTree, lock_tree_apart, open_heaps};
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::meta::{Columns, IndexMeta};
use crate::index::layout::{self, select_list};

/// Locks an index's table and all below it, to read them under one snapshot. Writers go on.
pub fn lock_to_read(meta: &IndexMeta) -> Vec<Table> {
    lock_tree_apart(meta.table, pg_sys::AccessShareLock, layout::of_index(meta).child_lock_for_reading())
}

/// Where an index's columns, and those of its filter, are in one member.
pub struct ColumnMap {
    indexed: Columns<i16>,
    filter: Option<RowFilter>,
}

pub fn column_map(index: &RangeIndex, member: Table) -> Result<ColumnMap> {
    let filter =
        index.filter.as_ref().map(|filter| RowFilter::new(filter, index.meta.table, member)).transpose()?;
    Ok(ColumnMap { indexed: index.columns.numbers_in(member)?, filter })
}

#[inline]
fn admits(row: HeapRow, map: &ColumnMap) -> bool {
    map.filter.as_ref().is_none_or(|filter| filter.admits(row))
}

/// The change that a row makes; `None` if the index does not hold it.
#[inline]
pub fn change_of(index: &RangeIndex, row: HeapRow, map: &ColumnMap, weight: i64) -> Result<Option<Change>> {
    if admits(row, map) {
        index.form.change(&index.columns, &map.indexed, |number| row.value(number), weight)
    } else {
        Ok(None)
    }
}

/// A snapshot of all that is committed or ours, and the members whose rows it sees.
///
/// Writers add chunks at any time, and compression moves a chunk's rows unless it is locked.
pub fn settled_members(
    index: &RangeIndex,
    take_snapshot: impl Fn() -> Result<Snapshot>,
) -> Result<(Snapshot, Vec<Table>)> {
    if !index.layout.has_chunks() {
        return Ok((take_snapshot()?, index.meta.members.clone()));
    }
    loop {
        let locked = lock_to_read(&index.meta);
        index.layout.compressed_of(&locked).iter().for_each(|table| table.lock(pg_sys::AccessShareLock));
        let snapshot = take_snapshot()?;
        invalidation::refresh();
        let members = PartitionTree::of(index.meta.table).members;
        if members.iter().all(|member| locked.contains(member)) {
            return Ok((snapshot, members));
        }
    }
}

/// Gives `take` the rows of `members` that `snapshot` sees.
pub fn scan_rows(
    index: &RangeIndex,
    members: &[Table],
    snapshot: &Snapshot,
    progress: Option<&Progress>,
    mut take: impl FnMut(Change) -> Result<()>,
) -> Result<()> {
    index.layout.require_readable(index.meta.table, members)?;
    let (mut blocks, mut rows) = (0, 0u64);
    let compressed = index.layout.compressed_tables();
    index.with_filter_rights(|| {
        open_heaps(members).try_for_each(|(member, heap)| {
            let map = column_map(index, member)?;
            let mut visit = |row: HeapRow, block: u32| {
                rows += 1;
                if rows.is_multiple_of(1024) {
                    progress.inspect(|progress| progress.scanned(blocks + u64::from(block), rows));
                }
                change_of(index, row, &map, 1)?.map_or(Ok(()), &mut take)
            };
            if compressed.contains_key(&member) {
                let filtered = map.filter.iter().flat_map(|filter| &filter.numbers);
                let wanted: Vec<_> = map.indexed.iter().chain(filtered).copied().collect();
                index.layout.query_member(member, &select_list(member, &wanted), snapshot, &mut |row| {
                    visit(row, 0)
                })?;
            } else {
                let mut scan = heap.scan(None, &[], ScanSnapshot::Snapshot(snapshot));
                while let Some(row) = scan.next_row() {
                    visit(row, row.block())?;
                }
            }
            blocks += u64::from(heap.blocks());
            progress.inspect(|progress| progress.scanned(blocks, rows));
            Ok(())
        })
    })
}

/// Whether the table has more than `rows` indexed rows that `snapshot` sees. Reads no more than it must.
pub fn has_more_rows_than(index: &RangeIndex, rows: i64, snapshot: &Snapshot) -> Result<bool> {
    let mut seen = 0;
    index.with_filter_rights(|| {
        for (member, heap) in open_heaps(&index.meta.members) {
            let map = column_map(index, member)?;
            let mut scan = heap.scan(None, &[], ScanSnapshot::Unobserved(snapshot));
            while seen <= rows
                && let Some(row) = scan.next_row()
            {
                seen += i64::from(admits(row, &map) && index.form.holds(row, &map.indexed));
            }
        }
        Ok(seen > rows)
    })
}

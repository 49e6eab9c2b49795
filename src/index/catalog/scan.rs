//! Reading the rows of an indexed table.

use approx_range_core::index::Change;
use pg::access::relation::{HeapRow, Relation, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::progress::Progress;
use pg::catalog::table::Table;
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation;
use pg::runtime::text::quote_identifier;
use pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
use pgrx::pg_sys;

use super::partition_tree::{PartitionTree, lock_tree_apart};
use super::range_index::RangeIndex;
use crate::index::definition::meta::{Columns, IndexMeta};
use crate::index::layout;

pub fn blocks_of(members: &[Table]) -> u64 {
    open_heaps(members).map(|(_, heap)| u64::from(heap.blocks())).sum()
}

/// Locks an index's table and all below it, to read them under one snapshot. Writers go on.
pub fn lock_to_read(meta: &IndexMeta) -> Vec<Table> {
    lock_tree_apart(meta.table, pg_sys::AccessShareLock, layout::of_index(meta).child_lock_for_reading())
}

fn open_heaps(members: &[Table]) -> impl Iterator<Item = (Table, Relation)> {
    let heaps = members.iter().filter(|member| !member.is_partitioned());
    heaps.filter_map(|&member| Some((member, Relation::open(member.oid(), pg_sys::AccessShareLock)?)))
}

/// Has the `wanted` columns of `member` in their own places, and NULL in the others.
fn select_list(member: Table, wanted: &[i16]) -> String {
    let output = |number| match member.column(number).filter(|_| wanted.contains(&number)) {
        Some(column) => quote_identifier(&column.name),
        None => "NULL".into(),
    };
    (1..=wanted.iter().copied().fold(0, i16::max)).map(output).collect::<Vec<_>>().join(", ")
}

/// Where an index's columns, and those of its filter, are in one member.
pub struct ColumnMap {
    indexed: Columns<i16>,
    filtered: Vec<i16>,
}

impl RangeIndex {
    pub fn column_map(&self, member: Table) -> Result<ColumnMap> {
        let filtered = self.filter.as_ref().map(|filter| filter.numbers_in(member)).transpose()?;
        Ok(ColumnMap { indexed: self.columns.numbers_in(member)?, filtered: filtered.unwrap_or_default() })
    }

    #[inline]
    fn admits(&self, row: HeapRow, map: &ColumnMap) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.admits(row, &map.filtered))
    }

    /// The change that a row makes; `None` if the index does not hold it.
    #[inline]
    pub fn change(&self, row: HeapRow, map: &ColumnMap, weight: i64) -> Result<Option<Change>> {
        if self.admits(row, map) {
            self.form.change(&self.columns, row, &map.indexed, weight)
        } else {
            Ok(None)
        }
    }

    /// A snapshot of all that is committed or ours, and the members whose rows it sees.
    ///
    /// Writers add chunks at any time, and compression moves a chunk's rows unless it is locked.
    pub fn settled_members(
        &self,
        take_snapshot: impl Fn() -> Result<Snapshot>,
    ) -> Result<(Snapshot, Vec<Table>)> {
        if !self.layout.has_chunks() {
            return Ok((take_snapshot()?, self.meta.members.clone()));
        }
        loop {
            let locked = lock_to_read(&self.meta);
            self.layout.compressed_of(&locked).iter().for_each(|table| table.lock(pg_sys::AccessShareLock));
            let snapshot = take_snapshot()?;
            invalidation::refresh();
            let members = PartitionTree::of(self.meta.table).members;
            if members.iter().all(|member| locked.contains(member)) {
                return Ok((snapshot, members));
            }
        }
    }

    /// Gives `take` the rows of `members` that `snapshot` sees.
    pub fn scan(
        &self,
        members: &[Table],
        snapshot: &Snapshot,
        progress: Option<&Progress>,
        mut take: impl FnMut(Change) -> Result<()>,
    ) -> Result<()> {
        if self.layout.hides_rows(members) {
            let message =
                format!("the compressed chunks of \"{}\" cannot be read now", self.meta.table.name());
            return Err(Error::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .hint("Run timescaledb_post_restore() first, and connect again."));
        }
        let (mut blocks, mut rows) = (0, 0u64);
        let compressed = self.layout.compressed_tables();
        self.with_filter_rights(|| {
            open_heaps(members).try_for_each(|(member, heap)| {
                let map = self.column_map(member)?;
                let mut visit = |row: HeapRow, block: u32| {
                    rows += 1;
                    if rows.is_multiple_of(1024) {
                        progress.inspect(|progress| progress.scanned(blocks + u64::from(block), rows));
                    }
                    self.change(row, &map, 1)?.map_or(Ok(()), &mut take)
                };
                if compressed.contains_key(&member) {
                    let wanted: Vec<_> = map.indexed.iter().chain(&map.filtered).copied().collect();
                    self.layout.query_member(
                        member,
                        &select_list(member, &wanted),
                        snapshot,
                        &mut |row| visit(row, 0),
                    )?;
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
    pub fn has_more_rows_than(&self, rows: i64, snapshot: &Snapshot) -> Result<bool> {
        let mut seen = 0;
        self.with_filter_rights(|| {
            for (member, heap) in open_heaps(&self.meta.members) {
                let map = self.column_map(member)?;
                let mut scan = heap.scan(None, &[], ScanSnapshot::Unobserved(snapshot));
                while seen <= rows
                    && let Some(row) = scan.next_row()
                {
                    seen += i64::from(self.admits(row, &map) && self.form.holds(row, &map.indexed));
                }
            }
            Ok(seen > rows)
        })
    }
}

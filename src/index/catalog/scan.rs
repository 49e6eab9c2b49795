//! Reading the rows of an indexed table.

use approx_range_core::index::Change;
use pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
use pgrx::pg_sys;

use super::family::{Family, lock_family_apart};
use super::range_index::RangeIndex;
use super::timescale;
use crate::index::definition::record::{Columns, Record};
use crate::pg::error::{Error, Result};
use crate::pg::invalidation;
use crate::pg::progress::Progress;
use crate::pg::relation::{Relation, Row, Sight};
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;

pub fn blocks_of(members: &[Table]) -> u64 {
    open_heaps(members).map(|(_, heap)| u64::from(heap.blocks())).sum()
}

/// Locks an index's table and all below it, to read them under one snapshot. Writers go on.
///
/// Once TimescaleDB has marked a chunk as wholly compressed, SQL leaves out its other rows, even for a snapshot that
/// still sees them. It takes `ExclusiveLock` for that.
pub fn lock_to_read(record: &Record) -> Vec<Table> {
    let mode = if timescale::has_hypertable(record) { pg_sys::RowShareLock } else { pg_sys::AccessShareLock };
    lock_family_apart(record.table, pg_sys::AccessShareLock, mode)
}

fn open_heaps(members: &[Table]) -> impl Iterator<Item = (Table, Relation)> {
    let heaps = members.iter().filter(|member| !member.is_partitioned());
    heaps.filter_map(|&member| Some((member, Relation::open(member.oid(), pg_sys::AccessShareLock)?)))
}

/// Where an index's columns, and those of its filter, are in one member.
pub struct Layout {
    indexed: Columns<i16>,
    filtered: Vec<i16>,
}

impl RangeIndex {
    pub fn layout_of(&self, member: Table) -> Result<Layout> {
        let filtered = self.filter.as_ref().map(|filter| filter.numbers_in(member)).transpose()?;
        Ok(Layout { indexed: self.columns.numbers_in(member)?, filtered: filtered.unwrap_or_default() })
    }

    #[inline]
    fn admits(&self, row: Row, layout: &Layout) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.admits(row, &layout.filtered))
    }

    /// The change that a row makes; `None` if the index does not hold it.
    #[inline]
    pub fn change(&self, row: Row, layout: &Layout, weight: i64) -> Result<Option<Change>> {
        if self.admits(row, layout) {
            self.form.change(&self.columns, row, &layout.indexed, weight)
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
        if !self.is_hypertable {
            return Ok((take_snapshot()?, self.record.members.clone()));
        }
        loop {
            let locked = lock_to_read(&self.record);
            timescale::compressed_of(&locked).iter().for_each(|table| table.lock(pg_sys::AccessShareLock));
            let snapshot = take_snapshot()?;
            invalidation::refresh();
            let members = Family::of(self.record.table).members;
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
        if self.is_hypertable && timescale::hides_rows(members) {
            let message =
                format!("the compressed chunks of \"{}\" cannot be read now", self.record.table.name());
            return Err(Error::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .hint("Run timescaledb_post_restore() first, and connect again."));
        }
        let (mut blocks, mut rows) = (0, 0u64);
        let compressed = if self.is_hypertable { timescale::compressed_tables() } else { Default::default() };
        self.with_filter_rights(|| {
            open_heaps(members).try_for_each(|(member, heap)| {
                let layout = self.layout_of(member)?;
                let mut visit = |row: Row, block: u32| {
                    rows += 1;
                    if rows.is_multiple_of(1024) {
                        progress.inspect(|progress| progress.scanned(blocks + u64::from(block), rows));
                    }
                    self.change(row, &layout, 1)?.map_or(Ok(()), &mut take)
                };
                if compressed.contains_key(&member) {
                    let wanted: Vec<_> = layout.indexed.iter().chain(&layout.filtered).copied().collect();
                    let query = |name: &str| {
                        format!("SELECT {} FROM {name}", timescale::select_list(member, &wanted))
                    };
                    timescale::query_chunk(member, query, snapshot, |row| visit(row, 0))?;
                } else {
                    let mut scan = heap.scan(None, &[], Sight::Snapshot(snapshot));
                    while let Some(row) = scan.next() {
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
            for (member, heap) in open_heaps(&self.record.members) {
                let layout = self.layout_of(member)?;
                let mut scan = heap.scan(None, &[], Sight::Unobserved(snapshot));
                while seen <= rows
                    && let Some(row) = scan.next()
                {
                    seen += i64::from(self.admits(row, &layout) && self.form.holds(row, &layout.indexed));
                }
            }
            Ok(seen > rows)
        })
    }
}

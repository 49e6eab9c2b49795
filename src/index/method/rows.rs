//! Turns the rows of a table into the tuples of one of its indexes.

use std::cell::Cell;
use std::rc::Rc;

use approx_range_core::index::Change;
use pg::access::relation::{HeapRow, Relation, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::progress::Progress;
use pg::catalog::table::Table;
use pg::index::entries::EntryEvaluator;
use pg::index::method::RowCounts;
use pg::runtime::error::Result;
use pg::runtime::transaction;
use pgrx::pg_sys;

use super::catalog;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::layout::{self, select_list};

/// Keeps its compiled expressions for as long as they are good.
pub struct RowReader {
    pub index: Rc<RangeIndex>,
    /// With the count of transactions' endings at which it was made. An error leaves none.
    evaluator: Cell<Option<Box<(u64, EntryEvaluator)>>>,
}

impl RowReader {
    pub fn new(index: Rc<RangeIndex>) -> Self {
        Self { index, evaluator: Cell::new(None) }
    }

    /// The change that a row makes; `None` if the index does not hold it.
    #[inline]
    pub fn change(&self, row: HeapRow, weight: i64) -> Result<Option<Change>> {
        let RangeIndex { meta, form, columns, .. } = &*self.index;
        let now = transaction::endings();
        let mut kept = match self.evaluator.take().filter(|kept| kept.0 == now || kept.1.is_lasting()) {
            Some(kept) => kept,
            None => {
                let evaluator = EntryEvaluator::new(&catalog::relation(meta).definition);
                Box::new((now, evaluator.ok_or_else(|| meta.invalid("its table was dropped"))?))
            }
        };
        let change = kept.1.with_entries(row, |entries| {
            form.change(columns, &meta.columns, |place| entries[place as usize], weight)
        });
        self.evaluator.set(Some(kept));
        change.unwrap_or(Ok(None))
    }
}

/// The hypertable of a chunk that has compressed rows, which only SQL can read.
pub fn compressing_parent(table: Table) -> Option<Table> {
    table.parent().filter(|&parent| !layout::of_table(parent).compressed_of(&[table]).is_empty())
}

/// Gives `take` the change that each row makes which `snapshot` sees, until it returns false.
pub fn scan_table(
    index: &Rc<RangeIndex>,
    snapshot: &Snapshot,
    progress: Option<&Progress>,
    mut take: impl FnMut(Change) -> Result<bool>,
) -> Result<RowCounts> {
    const ROWS_PER_REPORT: u64 = 1024;
    let table = index.meta.table;
    let reader = RowReader::new(index.clone());
    let mut counts = RowCounts::default();
    let mut visit = |row: HeapRow, block: u32| {
        counts.in_table += 1;
        if counts.in_table.is_multiple_of(ROWS_PER_REPORT) {
            progress.inspect(|progress| progress.scanned(block.into(), counts.in_table));
        }
        let change = reader.change(row, 1)?;
        counts.in_index += u64::from(change.is_some());
        change.map_or(Ok(true), &mut take)
    };
    if let Some(parent) = compressing_parent(table) {
        let layout = layout::of_table(parent);
        layout.require_readable(parent, &[table])?;
        let columns = select_list(table, &index.meta.used_columns());
        layout.query_member(table, &columns, snapshot, &mut |row| visit(row, 0).map(drop))?;
    } else if let Some(heap) = Relation::open(table.oid(), pg_sys::AccessShareLock) {
        let mut scan = heap.scan(None, &[], ScanSnapshot::Unobserved(snapshot));
        while let Some(row) = scan.next_row()
            && visit(row, row.block())?
        {}
    }
    Ok(counts)
}

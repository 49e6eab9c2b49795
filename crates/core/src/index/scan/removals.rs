//! The rows that runs and the log remove, until a scan meets them.
//!
//! A removal is matched to its very row, which is then never seen. So nothing is evaluated on a deleted row, and
//! nothing is ever subtracted. Identical rows are interchangeable, so the first copy that is met is the one removed.

use std::cmp::Ordering;
use std::ops::Range;

use super::block::Block;
use crate::index::store::Context;
use crate::index::value::{Change, GROUP, KEY, Order, ScalarRef, VALUE, compare, partition};
use crate::{Result, memory, work};

pub(super) struct Removals<'a> {
    context: Context<'a>,
    /// In order. A weight is the number of copies that have yet to be met.
    rows: Vec<Change>,
}

impl<'a> Removals<'a> {
    /// Nets `changes`, and returns the insertions too, in order.
    pub fn net(context: Context<'a>, mut changes: Vec<Change>) -> (Self, Vec<Change>) {
        let orders = context.row_orders();
        let order = |left: &Change, right: &Change| compare(&orders, &left.scalars, &right.scalars);
        work::sort_by(&mut changes, order, &|| context.store.check_for_interrupts());
        changes.dedup_by(|next, kept| {
            let is_same = order(next, kept).is_eq();
            kept.weight += if is_same { next.weight } else { 0 };
            is_same
        });
        let mut rows = memory::collect(changes.extract_if(.., |change| change.weight < 0));
        rows.iter_mut().for_each(|row| row.weight = -row.weight);
        changes.retain(|change| change.weight > 0);
        (Self { context, rows }, changes)
    }

    pub fn all(&self) -> Range<usize> {
        0..self.rows.len()
    }

    /// The first of `among` that does not come before `row`.
    pub fn first_from(&self, among: Range<usize>, row: [ScalarRef; 3]) -> usize {
        let orders = self.context.row_orders();
        partition(among, |at| compare(&orders, &self.rows[at].scalars, &row).is_lt())
    }

    /// Those of `among` that do not come after a key of a group.
    pub fn through(&self, among: Range<usize>, group_and_key: [ScalarRef; 2]) -> Range<usize> {
        let orders = &self.context.row_orders()[..2];
        among.start..partition(among, |at| compare(orders, &self.rows[at].scalars, &group_and_key).is_le())
    }

    pub fn are_all_met(&self, among: Range<usize>) -> bool {
        self.rows[among].iter().all(|row| row.weight == 0)
    }

    /// Meets those of `among` that are in some entries of one group. Adds each such entry to `removed`, in order,
    /// with the copies that it loses.
    pub fn meet(
        &mut self,
        among: Range<usize>,
        block: &Block,
        entries: Range<usize>,
        removed: &mut Vec<(usize, u64)>,
    ) -> Result<()> {
        let orders = self.context.row_orders();
        let group = block.group(entries.start);
        let place = |row: &Change| orders[GROUP].compare(row.scalars[GROUP].view(), group);
        let rows = &mut self.rows[among];
        let first = rows.partition_point(|row| place(row).is_lt());
        for row in rows[first..].iter_mut().take_while(|row| place(row).is_eq()).filter(|row| row.weight > 0)
        {
            // Reading whole rows costs far more than reading keys.
            let place = |key: ScalarRef| orders[KEY].compare(key, row.scalars[KEY].view());
            let start = block.partition_keys(entries.clone(), |key| place(key).is_lt())?;
            let end = block.partition_keys(start..entries.end, |key| place(key).is_le())?;
            if let Some(entry) = find_row(block, start..end, row.scalars[VALUE].view(), orders[VALUE])? {
                let copies = block.weight(entry).min(row.weight as u64);
                row.weight -= copies as i64;
                removed.push((entry, copies));
            }
        }
        Ok(())
    }
}

/// A binary search among `entries`, which have one group and key.
fn find_row(block: &Block, mut entries: Range<usize>, row: ScalarRef, order: Order) -> Result<Option<usize>> {
    while !entries.is_empty() {
        let middle = entries.start.midpoint(entries.end);
        match block.with_row(middle, |own| order.compare(own, row))? {
            Ordering::Less => entries.start = middle + 1,
            Ordering::Equal => return Ok(Some(middle)),
            Ordering::Greater => entries.end = middle,
        }
    }
    Ok(None)
}

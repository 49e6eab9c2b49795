//! Finds which groups and keys an index has and how many rows, so that a scan can be costed and ask only
//! about those.
//!
//! What is found may have been deleted since, and then counts no rows.

use super::query::KeyRange;
use crate::index::format::TupleRef;
use crate::index::head::Head;
use crate::index::runs::{Budget, Runs, SignedTrees, Tombstones};
use crate::index::store::Context;
use crate::index::tree::Tree;
use crate::index::value::{Entry, GROUP, KEY, Scalar, ScalarRef, Span};
use crate::{Result, memory};

pub struct Walker<'a> {
    context: Context<'a>,
    signed: SignedTrees<'a>,
    tombstones: &'a Tombstones,
}

/// The groups for which `is_before` fails and `is_through` holds. Each holds for all groups up to some point.
#[derive(Clone, Copy)]
pub struct GroupSpan<'a> {
    pub is_before: &'a dyn Fn(ScalarRef) -> bool,
    pub is_through: &'a dyn Fn(ScalarRef) -> bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct GroupSample {
    /// About how many rows the index has in the spans.
    pub rows: u64,
    /// The groups of evenly spaced rows, so a large group comes several times.
    pub groups: Vec<Scalar>,
}

impl<'a> Walker<'a> {
    pub(crate) fn new(context: Context<'a>, head: &Head, runs: &'a Runs) -> Self {
        Self { context, signed: SignedTrees::open(context, head, runs), tombstones: &runs.tombstones }
    }

    /// The main tree, and those of the rows that runs add.
    fn adding_trees(&self) -> impl Iterator<Item = &Tree<'a, 3>> {
        self.signed.iter().filter(|&(_, sign)| sign > 0).map(|(tree, _)| tree)
    }

    /// The rows in all trees, less those that runs remove. Tombstones and the log are left out of account.
    pub fn total_rows(&self) -> u64 {
        let signed_weights =
            self.signed.iter().map(|(tree, sign)| i128::from(sign) * i128::from(tree.weight()));
        signed_weights.sum::<i128>().clamp(0, u64::MAX.into()) as u64
    }

    /// The rows of a range outside tombstones, without the log. It is negative if runs remove more rows whose
    /// insertions are still there.
    pub fn net_rows(&self, range: KeyRange) -> Result<i64> {
        let order = self.context.orders.key;
        let mut rows = 0_i64;
        for span in self.tombstones.live_spans(range.group, &self.context.orders) {
            let is_before =
                |row: TupleRef| span.is_before(row.get(KEY), order) || (range.is_before)(row.get(KEY));
            let is_through =
                |row: TupleRef| span.is_through(row.get(KEY), order) && (range.is_through)(row.get(KEY));
            for (tree, sign) in self.signed.iter() {
                let ranks = tree.ranks_between(
                    tree.within([range.group], is_before),
                    tree.within([range.group], is_through),
                )?;
                rows = rows.saturating_add(sign * (ranks.end - ranks.start) as i64);
            }
        }
        Ok(rows)
    }

    /// The same for the groups for which `is_counted` holds, which are all up to some group.
    pub(crate) fn count_groups(&self, is_counted: impl Fn(ScalarRef) -> bool) -> Result<i64> {
        let mut rows = 0_i64;
        for (tree, sign) in self.signed.iter() {
            rows = rows.saturating_add(sign * tree.rank(|row: TupleRef| is_counted(row.get(GROUP)))? as i64);
        }
        self.signed.search_tombstones(self.tombstones, Budget::UNLIMITED, |number, group, ranks| {
            if is_counted(group) {
                rows = rows.saturating_sub(self.signed.signs[number] * (ranks.end - ranks.start) as i64);
            }
            Ok(())
        })?;
        Ok(rows)
    }

    /// The groups of `count` evenly spaced rows of `spans`, in the largest tree. None if that has no such rows.
    pub fn sample_groups(&self, spans: &[GroupSpan], count: usize) -> Result<GroupSample> {
        let largest = self.adding_trees().max_by_key(|tree| tree.weight());
        let Some(tree) = largest.filter(|tree| tree.weight() > 0) else { return Ok(GroupSample::default()) };
        let ranks_of = |span: &GroupSpan| {
            self.context.store.check_for_interrupts();
            tree.ranks_between(
                |row| (span.is_before)(row.get(GROUP)),
                |row| (span.is_through)(row.get(GROUP)),
            )
        };
        let ranges = memory::try_collect(spans.iter().map(ranks_of))?;
        let rows: u128 = ranges.iter().map(|ranks| u128::from(ranks.end - ranks.start)).sum();

        // The middles of `count` equal parts of all those rows.
        let count = count as u128;
        let mut places = (0..count).map(|part| (2 * part + 1) * rows / (2 * count)).peekable();
        let mut groups = Vec::new();
        let mut passed = 0;
        for ranks in ranges {
            let end = passed + u128::from(ranks.end - ranks.start);
            while let Some(place) = places.next_if(|&place| place < end) {
                let rank = ranks.start + (place - passed) as u64;
                tree.for_each(rank..rank + 1, |row| {
                    memory::push(&mut groups, row.get(GROUP).to_scalar());
                    Ok(())
                })?;
            }
            passed = end;
        }
        let scaled = rows * u128::from(self.total_rows()) / u128::from(tree.weight());
        Ok(GroupSample { rows: scaled.try_into().unwrap_or(u64::MAX), groups })
    }

    /// Visits the groups for which `is_before` fails and `is_through` holds, tree by tree, until `visit`
    /// returns false. Returns whether it reached the end.
    pub fn for_each_group(
        &self,
        is_before: impl Fn(ScalarRef) -> bool,
        is_through: impl Fn(ScalarRef) -> bool,
        mut visit: impl FnMut(&Scalar) -> bool,
    ) -> Result<bool> {
        for tree in self.adding_trees() {
            let mut next = tree.first([], |row: TupleRef| is_before(row.get(GROUP)))?;
            while let Some([group, ..]) =
                next.map(|entry| entry.scalars).filter(|scalars| is_through(scalars[GROUP].view()))
            {
                self.context.store.check_for_interrupts();
                if !visit(&group) {
                    return Ok(false);
                }
                next = tree.first([], tree.through([group.view()]))?;
            }
        }
        Ok(true)
    }

    /// The first or last key of a range that is in no tombstone.
    pub fn end_key(&self, range: KeyRange, is_last: bool) -> Result<Option<Scalar>> {
        let spans = self.tombstones.live_spans(range.group, &self.context.orders);
        let mut ends = spans.iter().filter_map(|span| self.end_key_within(range, span, is_last).transpose());
        if is_last { ends.next_back() } else { ends.next() }.transpose()
    }

    fn end_key_within(&self, range: KeyRange, span: &Span, is_last: bool) -> Result<Option<Scalar>> {
        let order = self.context.orders.key;
        let is_before = |key: ScalarRef| span.is_before(key, order) || (range.is_before)(key);
        let is_through = |key: ScalarRef| span.is_through(key, order) && (range.is_through)(key);
        let mut outermost: Option<Scalar> = None;
        for tree in self.adding_trees() {
            let end = match is_last {
                true => tree.last([range.group], |row: TupleRef| is_through(row.get(KEY)))?,
                false => tree.first([range.group], |row: TupleRef| is_before(row.get(KEY)))?,
            };
            let Some(Entry { scalars: [_, key, _], .. }) = end else { continue };
            if outermost
                .as_ref()
                .is_none_or(|other| order.compare(key.view(), other.view()).is_lt() != is_last)
            {
                outermost = Some(key);
            }
        }
        Ok(outermost.filter(|key| !is_before(key.view()) && is_through(key.view())))
    }
}

//! A range as a few lists, each of which may stand for a subtree and give way to its children.

use super::list::RankList;
use super::pending::{changes_with_removals, list_of_run_leaf, lists_of_insertions};
use super::summary::{gap_limit, list_of_child, summary_of_child};
use crate::accuracy::Alpha;
use crate::index::format::TupleRef;
use crate::index::range::Query;
use crate::index::tree::{Piece, Subtree};
use crate::index::value::{Change, VALUE, compare};
use crate::{Error, Result, memory};

pub const NO_VALUES: Error = Error::Corrupt("a range has rows but no values");

/// Some rows of a range, as one list.
pub struct RangePart<'q> {
    pub list: RankList,
    pub gap: u64,
    /// `None` if the list is exact.
    summarized: Option<Summarized<'q>>,
}

/// What it takes to replace a summary by the lists of its subtree's children.
struct Summarized<'q> {
    query: &'q Query<'q>,
    subtree: Subtree,
    deletions: Vec<Change>,
}

impl<'q> RangePart<'q> {
    fn exact(list: RankList) -> Self {
        Self { list, gap: 0, summarized: None }
    }

    fn of_summary(
        list: RankList,
        gap: u64,
        query: &'q Query<'q>,
        subtree: &Subtree,
        deletions: &[Change],
    ) -> Self {
        let summarized = Summarized { query, subtree: subtree.clone(), deletions: memory::to_vec(deletions) };
        Self { list, gap, summarized: Some(summarized) }
    }

    pub fn is_exact(&self) -> bool {
        self.summarized.is_none()
    }

    /// Adds its children to `parts`, or itself if it has none. Summaries of leaves may take up a gap of
    /// `spare`.
    pub fn open(self, spare: u64, parts: &mut RangeParts<'q>) -> Result<()> {
        match &self.summarized {
            Some(Summarized { query, subtree, deletions }) => {
                parts.add_children(query, subtree, deletions, spare)
            }
            None => parts.push(self),
        }
    }
}

/// Parts that refuse to outgrow some memory.
pub struct RangeParts<'q> {
    pub all: Vec<RangePart<'q>>,
    room: usize,
}

impl<'q> RangeParts<'q> {
    pub fn new(memory: usize) -> Self {
        Self { all: Vec::new(), room: memory }
    }

    /// The parts of each query aim at a gap of `allowed_gap(rows)`, and may exceed it.
    pub fn of(queries: &'q [Query<'q>], allowed_gap: impl Fn(u64) -> u64, memory: usize) -> Result<Self> {
        let mut parts = Self::new(memory);
        queries.iter().try_for_each(|query| parts.add_query(query, &allowed_gap))?;
        Ok(parts)
    }

    pub fn lists(&self) -> Vec<&RankList> {
        memory::collect(self.all.iter().map(|part| &part.list))
    }

    /// Replaces the last `count` by their children.
    pub fn open_last(&mut self, count: usize) -> Result<()> {
        for part in memory::collect(self.all.drain(self.all.len() - count..)) {
            self.room += part.list.memory();
            part.open(0, self)?;
        }
        Ok(())
    }

    fn push(&mut self, part: RangePart<'q>) -> Result<()> {
        self.room = self.room.checked_sub(part.list.memory()).ok_or(Error::ExceedsMemoryLimit)?;
        memory::push(&mut self.all, part);
        Ok(())
    }

    fn add_query(&mut self, query: &'q Query<'q>, allowed_gap: impl Fn(u64) -> u64) -> Result<()> {
        let alpha = alpha_of(query)?;
        let pieces = query.pieces()?;
        let size @ 1.. = query.count_in(&pieces)? else { return Ok(()) };
        let deletions = self.add_log_and_runs(query)?;
        let inner_gaps = pieces.iter().map(|piece| match piece {
            Piece::Whole(subtree) if !subtree.is_leaf() => gap_of(subtree, alpha),
            _ => 0,
        });
        let spare = allowed_gap(size).saturating_sub(inner_gaps.sum());
        self.add_pieces(query, &pieces, &deletions, spare / 2)
    }

    /// Returns the deletions that are left for the main tree, in its order.
    fn add_log_and_runs(&mut self, query: &Query) -> Result<Vec<Change>> {
        let mut changes = changes_with_removals(query)?;
        for list in lists_of_insertions(&query.context, &changes)? {
            self.push(RangePart::exact(list))?;
        }
        changes.retain(|change| change.weight < 0);
        for slice in query.rows.slices(&query.added)? {
            self.push(RangePart::exact(list_of_run_leaf(&query.context, slice, &mut changes)?))?;
        }
        changes.retain(|change| change.weight < 0);
        Ok(changes)
    }

    /// Adds consecutive pieces, less the `deletions` that fall in them. Leaves are read only once their
    /// summaries have taken up a gap of `spare`.
    fn add_pieces(
        &mut self,
        query: &'q Query<'q>,
        pieces: &[Piece],
        mut deletions: &[Change],
        mut spare: u64,
    ) -> Result<()> {
        query.context.store.check_for_interrupts();
        let alpha = alpha_of(query)?;
        for (number, piece) in pieces.iter().enumerate() {
            let inside = take_deletions_before(query, &mut deletions, pieces.get(number + 1))?;
            if piece.value_count() == 0 && inside.is_empty() {
                continue;
            }
            if let Piece::Whole(leaf) = piece
                && leaf.is_leaf()
                && inside.is_empty()
                && let gap = gap_of(leaf, alpha)
                && gap < spare
                && let Some(list) = summary_of_child(&query.rows, &leaf.parent, leaf.index)?
            {
                spare -= gap;
                self.push(RangePart::of_summary(list, gap, query, leaf, inside))?;
            } else {
                self.add_piece(query, piece, inside, alpha)?;
            }
        }
        Ok(())
    }

    /// Adds the values of a leaf or the summary of an inner node, less `deletions`.
    fn add_piece(
        &mut self,
        query: &'q Query<'q>,
        piece: &Piece,
        deletions: &[Change],
        alpha: Alpha,
    ) -> Result<()> {
        let subtree = match piece {
            Piece::Partial { leaf, entries, .. } => {
                let list = RankList::of_leaf(leaf.clone(), entries.clone());
                return self.push(RangePart::exact(without_deletions(query, list, deletions)?));
            }
            Piece::Whole(subtree) => subtree,
        };
        let Some(list) = list_of_child(&query.rows, &subtree.parent, subtree.index)? else {
            return self.add_children(query, subtree, deletions, 0);
        };
        let list = without_deletions(query, list, deletions)?;
        if subtree.is_leaf() {
            return self.push(RangePart::exact(list));
        }
        let gap = gap_of(subtree, alpha).max(list.widest_hole());
        self.push(RangePart::of_summary(list, gap, query, subtree, deletions))
    }

    fn add_children(
        &mut self,
        query: &'q Query<'q>,
        subtree: &Subtree,
        deletions: &[Change],
        spare: u64,
    ) -> Result<()> {
        if subtree.is_leaf() {
            let list = RankList::of_whole_leaf(query.rows.values_of_leaf(&subtree.parent, subtree.index)?);
            return self.push(RangePart::exact(without_deletions(query, list, deletions)?));
        }
        let node = query.rows.child(&subtree.parent, subtree.index)?;
        let children: Vec<_> = Subtree::all_of(&node, subtree.start).map(Piece::Whole).collect();
        self.add_pieces(query, &children, deletions, spare)
    }
}

/// Splits off those that sort before the piece `next`, or all if there is none.
fn take_deletions_before<'d>(
    query: &Query,
    deletions: &mut &'d [Change],
    next: Option<&Piece>,
) -> Result<&'d [Change]> {
    let orders = &query.rows.orders;
    let count_before = |columns: usize, limit: TupleRef| {
        deletions.partition_point(|change| compare(&orders[..columns], &change.scalars, &limit).is_lt())
    };
    let count = match next {
        _ if deletions.is_empty() => 0,
        None => deletions.len(),
        Some(Piece::Whole(subtree)) => count_before(orders.len(), subtree.first()),
        Some(Piece::Partial { leaf, .. }) => {
            // A leaf may show only one column, and the others are read only if the key does not decide.
            let by_key = count_before(VALUE, leaf.tuple(0));
            let is_tied =
                |change: &Change| compare(&orders[..VALUE], &change.scalars, &leaf.tuple(0)).is_eq();
            match deletions.get(by_key).is_some_and(is_tied) {
                true => count_before(orders.len(), query.context.with_whole_rows(leaf)?.tuple(0)),
                false => by_key,
            }
        }
    };
    let (before, later) = deletions.split_at(count);
    *deletions = later;
    Ok(before)
}

fn without_deletions(query: &Query, list: RankList, deletions: &[Change]) -> Result<RankList> {
    if deletions.is_empty() {
        return Ok(list);
    }
    let mut rows = memory::with_capacity(deletions.len());
    for change in deletions {
        rows.extend(
            query
                .context
                .value_in(change.scalars[VALUE].view())
                .map(|value| (value, change.weight.unsigned_abs())),
        );
    }
    list.without(rows, query.context.orders.value, query.context.store)
}

fn alpha_of(query: &Query) -> Result<Alpha> {
    query.context.alpha().ok_or(Error::Corrupt("the index keeps no summaries"))
}

/// The most that the gap of a subtree's summary can be.
fn gap_of(subtree: &Subtree, alpha: Alpha) -> u64 {
    gap_limit(alpha, subtree.parent.height() - 1, subtree.first().value_count())
}

//! Approximate selection over a range of the row tree, with changes pending.
//!
//! The range is a few lists (see `list`) whose gaps add up to `G`. The least marked value that surely
//! has `k - ceil(G / 2)` rows up to it is within `ceil(G / 2)` ranks of `k`. Summaries are replaced
//! by their children until that is close enough. Nothing in this depends on `k` but the last
//! search, so the answer never falls as `k` grows.

mod list;
mod search;
mod summary;

use std::rc::Rc;

use self::list::{List, exact_marks, summary_node};
use self::search::least_reaching;
pub(super) use self::summary::summarise;
use self::summary::{gap_limit, list_of_child, summary_of_child};
use super::atom::{Atom, AtomRef, Entry, compare, net, partition};
use super::query::Query;
use super::tree::{Part, Piece, Subtree};
use super::{Change, VALUE};
use crate::accuracy::{Alpha, Rank};
use crate::{Error, Result};

/// One list of the range, and what is needed to replace it with its children.
struct Share<'a> {
    list: List,
    gap: u64,
    summarised: Option<(Subtree, &'a [Change])>,
}

impl Query<'_> {
    /// For each rank, a value of the range that is within the index's `alpha` of it. `None` if the range is empty.
    pub fn select(&self, ranks: &[Rank]) -> Result<Option<Vec<Option<Atom>>>> {
        let alpha = self.index.settings.alpha.ok_or(Error::Corrupt("the index keeps no summaries"))?;
        let pieces = self.pieces()?;
        let size @ 1.. = self.count_in(&pieces)? else { return Ok(None) };
        let mut deletions: Vec<_> = self.pending.iter().filter(|change| change.weight < 0).cloned().collect();
        let mut shares = self.shares_of_insertions()?;
        for part in &self.staged {
            shares.push(Share { list: self.list_of_staged(part, &mut deletions)?, gap: 0, summarised: None });
        }
        deletions.retain(|change| change.weight < 0);
        let needed = pieces.iter().map(|piece| match piece {
            Piece::Whole(subtree) if !subtree.is_leaf() => gap_of(subtree, alpha),
            _ => 0,
        });
        let spare = (2 * alpha.slack(size)).saturating_sub(needed.sum());
        self.add_pieces(&pieces, &deletions, alpha, spare / 2, &mut shares)?;

        let total_gap = |shares: &[Share]| shares.iter().map(|share| share.gap).sum::<u64>();
        while total_gap(&shares) > 2 * alpha.slack(size)
            && let Some(widest) = (0..shares.len()).max_by_key(|&index| shares[index].gap)
            && let Some((subtree, deletions)) = shares.swap_remove(widest).summarised
        {
            self.add_children(&subtree, deletions, alpha, &mut shares)?;
        }

        let tolerance = total_gap(&shares).div_ceil(2);
        let lists: Vec<_> = shares.iter().map(|share| &share.list).collect();
        let answer = |k: u64| {
            // The greatest marked value serves the last rank as well, and is the true maximum more often.
            let rows = if k == size { u64::MAX } else { k.saturating_sub(tolerance) };
            let value = least_reaching(&lists, rows, self.index.orders.value);
            value.map(AtomRef::to_atom).ok_or(Error::Corrupt("a range has rows but no values"))
        };
        ranks.iter().map(|rank| rank.among(size).map(answer).transpose()).collect::<Result<_>>().map(Some)
    }

    fn shares_of_insertions<'a>(&self) -> Result<Vec<Share<'a>>> {
        let insertions = self.pending.iter().filter(|change| change.weight > 0);
        let mut values =
            insertions.map(|change| Entry::new([change.atoms[VALUE].view()], change.weight)).collect();
        net(&mut values, &[self.index.orders.value]);
        let lists = values.chunks(1 << 15).map(|values| {
            let marks = exact_marks(values.iter().map(|entry| (entry.atoms[0].view(), entry.weight as u64)));
            let total = marks.last().map_or(0, |(_, mark)| mark.through);
            let list = List::of_summary(Rc::new(summary_node(&marks, total)?), total)?;
            Ok(Share { list, gap: 0, summarised: None })
        });
        lists.collect()
    }

    /// The values of some rows of a run, less the `deletions` that it can account for, which lose that weight.
    fn list_of_staged(&self, Part { leaf, entries }: &Part, deletions: &mut [Change]) -> Result<List> {
        let mut list = List::of_leaf(leaf.clone(), entries.clone());
        let ordering = |index, change: &Change| compare(&self.rows.orders, &leaf.row(index), &change.atoms);
        let first = deletions.partition_point(|change| ordering(entries.start, change).is_gt());
        let len = deletions[first..].partition_point(|change| ordering(entries.end - 1, change).is_ge());
        let mut gone = Vec::new();
        for change in &mut deletions[first..first + len] {
            let index = partition(entries.clone(), |index| ordering(index, change).is_lt());
            if change.weight < 0 && index < entries.end && ordering(index, change).is_eq() {
                let copies = leaf.row(index).weight().min(change.weight.unsigned_abs());
                change.weight += copies as i64;
                gone.push((leaf.row(index).get(VALUE), copies));
            }
        }
        if !gone.is_empty() {
            list.remove(gone, self.index.orders.value)?;
        }
        Ok(list)
    }

    /// Adds consecutive pieces, less the `deletions` that fall in them. Leaves are read only once their
    /// summaries have taken up a gap of `spare`.
    fn add_pieces<'a>(
        &self,
        pieces: &[Piece],
        mut deletions: &'a [Change],
        alpha: Alpha,
        mut spare: u64,
        shares: &mut Vec<Share<'a>>,
    ) -> Result<()> {
        self.index.store.check_for_interrupts();
        for (number, piece) in pieces.iter().enumerate() {
            let next_first = pieces.get(number + 1).map(|next| match next {
                Piece::Part { leaf, .. } => leaf.row(0),
                Piece::Whole(subtree) => subtree.first(),
            });
            let is_inside = |change: &Change| {
                next_first.is_none_or(|next| compare(&self.rows.orders, &change.atoms, &next).is_lt())
            };
            let inside;
            (inside, deletions) = deletions.split_at(deletions.partition_point(is_inside));

            if let Piece::Whole(leaf) = piece
                && leaf.is_leaf()
                && inside.is_empty()
                && let gap = gap_of(leaf, alpha)
                && gap < spare
                && let Some(list) = summary_of_child(&self.rows, &leaf.parent, leaf.index)?
            {
                spare -= gap;
                shares.push(Share { list, gap, summarised: Some((leaf.clone(), inside)) });
                continue;
            }
            let (mut list, summarised) = match piece {
                Piece::Part { leaf, entries, .. } => (List::of_leaf(leaf.clone(), entries.clone()), None),
                Piece::Whole(subtree) => match list_of_child(&self.rows, &subtree.parent, subtree.index)? {
                    Some(list) => (list, Some(subtree).filter(|subtree| !subtree.is_leaf())),
                    None => {
                        self.add_children(subtree, inside, alpha, shares)?;
                        continue;
                    }
                },
            };
            let gap = if inside.is_empty() {
                summarised.map_or(0, |subtree| gap_of(subtree, alpha))
            } else {
                let rows =
                    inside.iter().map(|change| (change.atoms[VALUE].view(), change.weight.unsigned_abs()));
                list.remove(rows.collect(), self.index.orders.value)?;
                list.measure_gap()
            };
            shares.push(Share { list, gap, summarised: summarised.map(|subtree| (subtree.clone(), inside)) });
        }
        Ok(())
    }

    fn add_children<'a>(
        &self,
        subtree: &Subtree,
        deletions: &'a [Change],
        alpha: Alpha,
        shares: &mut Vec<Share<'a>>,
    ) -> Result<()> {
        let node = self.rows.child(&subtree.parent, subtree.index)?;
        let children = match node.height() {
            0 => vec![Piece::Part { entries: 0..node.len(), leaf: node, start: subtree.start }],
            _ => Subtree::all_of(&node, subtree.start).map(Piece::Whole).collect(),
        };
        self.add_pieces(&children, deletions, alpha, 0, shares)
    }
}

/// The most that the gap of a subtree's summary can be.
fn gap_of(subtree: &Subtree, alpha: Alpha) -> u64 {
    gap_limit(alpha, subtree.parent.height() - 1, subtree.first().weight())
}

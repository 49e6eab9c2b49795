//! A range as a few lists, each of which may stand for a subtree and give way to its children.

use std::rc::Rc;

use super::list::{List, exact_marks, summary_node};
use super::summary::{gap_limit, list_of_child, summary_of_child};
use crate::accuracy::Alpha;
use crate::index::dictionary::Interner;
use crate::index::query::Query;
use crate::index::scalar::{Change, Entry, GROUP, KEY, Orders, VALUE, compare, gallop, net};
use crate::index::tree::{Part, Piece, Subtree};
use crate::memory;
use crate::{Error, Result};

pub struct Share<'q> {
    pub list: List,
    pub gap: u64,
    summarised: Option<Summarised<'q>>,
}

/// Shares that refuse to outgrow some memory.
pub struct Shares<'q> {
    pub all: Vec<Share<'q>>,
    room: usize,
}

impl<'q> Shares<'q> {
    pub fn new(memory: usize) -> Self {
        Self { all: Vec::new(), room: memory }
    }

    pub fn of(queries: &'q [Query<'q>], allowed_gap: impl Fn(u64) -> u64, memory: usize) -> Result<Self> {
        let mut shares = Self::new(memory);
        queries.iter().try_for_each(|query| query.add_shares(&allowed_gap, &mut shares))?;
        Ok(shares)
    }

    pub fn lists(&self) -> Vec<&List> {
        memory::collect(self.all.iter().map(|share| &share.list))
    }

    fn push(&mut self, share: Share<'q>) -> Result<()> {
        self.room = self.room.checked_sub(share.list.memory()).ok_or(Error::ExceedsMemoryLimit)?;
        memory::push(&mut self.all, share);
        Ok(())
    }

    /// Replaces the last `count` by their children.
    pub fn open_last(&mut self, count: usize) -> Result<()> {
        memory::collect(self.all.drain(self.all.len() - count..)).into_iter().try_for_each(|share| {
            self.room += share.list.memory();
            share.open(0, self)
        })
    }
}

struct Summarised<'q> {
    query: &'q Query<'q>,
    subtree: Subtree,
    deletions: Vec<Change>,
}

impl<'q> Share<'q> {
    fn exact(list: List) -> Self {
        Self { list, gap: 0, summarised: None }
    }

    pub fn is_exact(&self) -> bool {
        self.summarised.is_none()
    }

    /// Adds its children to `shares`, or itself if it has none. Summaries of leaves may take up a gap of `spare`.
    pub fn open(self, spare: u64, shares: &mut Shares<'q>) -> Result<()> {
        match &self.summarised {
            Some(Summarised { query, subtree, deletions }) => {
                query.add_children(subtree, deletions, spare, shares)
            }
            None => shares.push(self),
        }
    }
}

impl<'q> Query<'q> {
    fn alpha(&self) -> Result<Alpha> {
        self.index.settings.alpha.ok_or(Error::Corrupt("the index keeps no summaries"))
    }

    /// Adds the range's lists to `shares`. They aim at a gap of `allowed_gap(rows)`, and may exceed it.
    fn add_shares(&'q self, allowed_gap: impl Fn(u64) -> u64, shares: &mut Shares<'q>) -> Result<()> {
        let (alpha, pieces) = (self.alpha()?, self.pieces()?);
        let size @ 1.. = self.count_in(&pieces)? else { return Ok(()) };
        let mut deletions = self.changes_with_removals()?;
        self.shares_of_insertions(&deletions)?.into_iter().try_for_each(|share| shares.push(share))?;
        deletions.retain(|change| change.weight < 0);
        for part in self.rows.parts(&self.added)? {
            shares.push(Share::exact(self.list_of_staged(part, &mut deletions)?))?;
        }
        deletions.retain(|change| change.weight < 0);
        let needed = pieces.iter().map(|piece| match piece {
            Piece::Whole(subtree) if !subtree.is_leaf() => gap_of(subtree, alpha),
            _ => 0,
        });
        let spare = allowed_gap(size).saturating_sub(needed.sum());
        self.add_pieces(&pieces, &deletions, spare / 2, shares)
    }

    /// The pending changes and the rows that runs remove, netted, in the order of the row tree.
    fn changes_with_removals(&self) -> Result<Vec<Change>> {
        let (mut changes, mut strings) = (memory::to_vec(&self.pending), Interner::default());
        for Part { leaf, entries } in self.rows.parts(&self.removed)? {
            for (index, weight) in leaf.weights(entries) {
                let row = leaf.row(index);
                strings.push([row.get(GROUP), row.get(KEY), row.get(VALUE)], -(weight as i64), &mut changes);
            }
        }
        net(&mut changes, &self.rows.orders, self.index.store);
        Ok(changes)
    }

    fn shares_of_insertions(&'q self, changes: &[Change]) -> Result<Vec<Share<'q>>> {
        let insertions = changes.iter().filter(|change| change.weight > 0);
        let mut values = memory::collect(
            insertions.map(|change| Entry::new([change.scalars[VALUE].view()], change.weight)),
        );
        net(&mut values, &[self.index.orders.value], self.index.store);
        let lists = values.chunks(1 << 15).map(|values| {
            let marks =
                exact_marks(values.iter().map(|entry| (entry.scalars[0].view(), entry.weight as u64)));
            let total = marks.last().map_or(0, |(_, mark)| mark.through);
            let list = List::of_summary(Rc::new(summary_node(&marks, total)?), total)?;
            Ok(Share::exact(list))
        });
        lists.collect()
    }

    /// The values of some rows of a run, less the `deletions` that it can account for, which lose that weight.
    fn list_of_staged(&self, Part { leaf, entries }: Part, mut deletions: &mut [Change]) -> Result<List> {
        let list = List::of_leaf(leaf.clone(), entries.clone());
        let (Orders { key, value, .. }, keys) = (self.index.orders, leaf.frame.column(KEY));
        let (mut gone, mut index) = (Vec::new(), entries.start);
        // All are of one group. Each side skips ahead to the other, since either may be far the denser.
        while index < entries.end && !deletions.is_empty() {
            let ordering = |index, change: &Change| {
                key.compare(keys.get(index), change.scalars[KEY].view())
                    .then_with(|| value.compare(leaf.row(index).get(VALUE), change.scalars[VALUE].view()))
            };
            let passed = gallop(0..deletions.len(), |at| ordering(index, &deletions[at]).is_gt());
            let Some((change, later)) = deletions[passed..].split_first_mut() else { break };
            index = gallop(index..entries.end, |index| ordering(index, change).is_lt());
            if change.weight < 0 && index < entries.end && ordering(index, change).is_eq() {
                let copies = leaf.row(index).weight().min(change.weight.unsigned_abs());
                change.weight += copies as i64;
                gone.push((leaf.row(index).get(VALUE), copies));
            }
            deletions = later;
        }
        if gone.is_empty() { Ok(list) } else { list.without(gone, value, self.index.store) }
    }

    /// Adds consecutive pieces, less the `deletions` that fall in them. Leaves are read only once their
    /// summaries have taken up a gap of `spare`.
    fn add_pieces(
        &'q self,
        pieces: &[Piece],
        mut deletions: &[Change],
        mut spare: u64,
        shares: &mut Shares<'q>,
    ) -> Result<()> {
        self.index.store.check_for_interrupts();
        let alpha = self.alpha()?;
        for (number, piece) in pieces.iter().enumerate() {
            let next_first = pieces.get(number + 1).map(|next| match next {
                Piece::Part { leaf, .. } => leaf.row(0),
                Piece::Whole(subtree) => subtree.first(),
            });
            let is_inside = |change: &Change| {
                next_first.is_none_or(|next| compare(&self.rows.orders, &change.scalars, &next).is_lt())
            };
            let inside;
            (inside, deletions) = deletions.split_at(deletions.partition_point(is_inside));
            let summarised = |subtree: &Subtree| Summarised {
                query: self,
                subtree: subtree.clone(),
                deletions: memory::to_vec(inside),
            };

            if let Piece::Whole(leaf) = piece
                && leaf.is_leaf()
                && inside.is_empty()
                && let gap = gap_of(leaf, alpha)
                && gap < spare
                && let Some(list) = summary_of_child(&self.rows, &leaf.parent, leaf.index)?
            {
                spare -= gap;
                shares.push(Share { list, gap, summarised: Some(summarised(leaf)) })?;
                continue;
            }
            let (mut list, subtree) = match piece {
                Piece::Part { entries, .. } if entries.is_empty() && inside.is_empty() => continue,
                Piece::Part { leaf, entries, .. } => (List::of_leaf(leaf.clone(), entries.clone()), None),
                Piece::Whole(subtree) => match list_of_child(&self.rows, &subtree.parent, subtree.index)? {
                    Some(list) => (list, Some(subtree).filter(|subtree| !subtree.is_leaf())),
                    None => {
                        self.add_children(subtree, inside, 0, shares)?;
                        continue;
                    }
                },
            };
            let mut gap = subtree.map_or(0, |subtree| gap_of(subtree, alpha));
            if !inside.is_empty() {
                let rows =
                    inside.iter().map(|change| (change.scalars[VALUE].view(), change.weight.unsigned_abs()));
                list = list.without(memory::collect(rows), self.index.orders.value, self.index.store)?;
                gap = subtree.map_or(0, |_| gap.max(list.widest_hole()));
            }
            shares.push(Share { list, gap, summarised: subtree.map(summarised) })?;
        }
        Ok(())
    }

    fn add_children(
        &'q self,
        subtree: &Subtree,
        deletions: &[Change],
        spare: u64,
        shares: &mut Shares<'q>,
    ) -> Result<()> {
        let node = self.rows.child(&subtree.parent, subtree.index)?;
        let (children, spare) = match node.height() {
            0 => (vec![Piece::Part { entries: 0..node.len(), leaf: node, start: subtree.start }], 0),
            _ => (Subtree::all_of(&node, subtree.start).map(Piece::Whole).collect(), spare),
        };
        self.add_pieces(&children, deletions, spare, shares)
    }
}

/// The most that the gap of a subtree's summary can be.
fn gap_of(subtree: &Subtree, alpha: Alpha) -> u64 {
    gap_limit(alpha, subtree.parent.height() - 1, subtree.first().weight())
}

//! Every row by group, value and key: the paper's `S_x`.
//!
//! Appended rows would touch a leaf for each of their values, which is most of a large tree. So new
//! rows go to a second, small tree, and what it holds beyond a share of the first is moved to that.

use std::hash::BuildHasher;
use std::ops::Range;

use rustc_hash::FxBuildHasher;

use super::occurrences::{KeyInterval, Occurrences};
use crate::index::format::TupleRef;
use crate::index::sort::{Sorted, Sorter};
use crate::index::store::Writer;
use crate::index::tree::Tree;
use crate::index::value::{Entry, Scalar, ScalarRef};
use crate::{Result, memory};

pub const OCCURRENCE_KEY: usize = 2;

/// Counting one value through its occurrences costs about as much as counting all those of this many rows.
pub const ROWS_PER_LOOKUP: u64 = 128;

/// The settled tree is at least this many times the size of the recent one.
const SETTLED_PER_RECENT: u64 = 8;

#[derive(Clone, Copy)]
pub struct OccurrenceLists<'a> {
    /// The settled tree, then the recent one. Copies of one row may be in both.
    pub trees: [Tree<'a, 3>; 2],
}

/// Some occurrences of one value, as ranks in the two trees.
#[derive(Clone)]
pub struct ListRanks([Range<u64>; 2]);

impl ListRanks {
    pub fn count(&self) -> u64 {
        self.0.iter().map(|ranks| ranks.end - ranks.start).sum()
    }

    pub fn contains(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(own, other)| own.start <= other.start && other.end <= own.end)
    }
}

/// A value of a group, and all its occurrences.
#[derive(Clone)]
pub struct GroupValue {
    pub group: Scalar,
    pub value: Scalar,
    pub ranks: ListRanks,
}

impl GroupValue {
    /// For a value whose occurrences are at hand, and so will not be read.
    pub fn counted(group: Scalar, value: Scalar, count: u64) -> Self {
        Self { group, value, ranks: ListRanks([0..count, 0..0]) }
    }

    pub fn count(&self) -> u64 {
        self.ranks.count()
    }
}

#[inline]
pub fn as_occurrence(Entry { scalars: [group, key, value], weight }: Entry<3>) -> Entry<3> {
    Entry { scalars: [group, value, key], weight }
}

impl OccurrenceLists<'_> {
    /// `inserted` is the weight of the changes that add rows.
    pub fn apply(&mut self, writer: &Writer, changes: &Sorted<3>, inserted: u64) -> Result<()> {
        let [settled, recent] = &mut self.trees;
        let is_large = inserted * SETTLED_PER_RECENT > settled.weight();
        let mut changes = changes.read()?;
        if is_large && recent.root.is_none() {
            return settled.apply(writer, changes);
        }
        let [mut to_settled, mut to_recent] = [(); 2].map(|()| writer.context.sorter(settled.orders));
        while let Some(change) = changes.pop()? {
            writer.context.store.check_for_interrupts();
            let recent_weight = match change.weight {
                0.. if is_large => 0,
                weight @ 0.. => weight,
                weight => {
                    let copies = recent.ranks(change.scalars.each_ref().map(Scalar::view))?;
                    weight.max(copies.start as i64 - copies.end as i64)
                }
            };
            for (sorter, weight) in
                [(&mut to_recent, recent_weight), (&mut to_settled, change.weight - recent_weight)]
            {
                if weight != 0 {
                    sorter.push(Entry { weight, ..change.clone() });
                }
            }
        }
        recent.apply(writer, to_recent.finish().read()?)?;
        self.take_excess(writer, &mut to_settled)?;
        self.trees[0].apply(writer, to_settled.finish().read()?)
    }

    /// Takes out of the recent tree what it holds beyond its share.
    fn take_excess(&mut self, writer: &Writer, to_settled: &mut Sorter<3>) -> Result<()> {
        let [settled, recent] = &mut self.trees;
        // Neighbours in one tree are neighbours in the other. Any scattered choice of ranks gives each row
        // its turn.
        let excess = recent.weight().saturating_sub(settled.weight() / SETTLED_PER_RECENT);
        let start =
            FxBuildHasher.hash_one((settled.weight(), recent.weight())) % (recent.weight() - excess + 1);
        let mut moved = writer.context.sorter(settled.orders);
        recent.for_each(start..start + excess, |tuple| {
            to_settled.push(tuple.entry());
            moved.push(Entry { weight: -(tuple.weight() as i64), ..tuple.entry() });
            Ok(())
        })?;
        recent.apply(writer, moved.finish().read()?)
    }

    /// The ranks of a value's occurrences whose keys fail `is_before` and satisfy `is_through`.
    fn ranks(
        &self,
        subject: [ScalarRef; 2],
        is_before: impl Fn(ScalarRef) -> bool,
        is_through: impl Fn(ScalarRef) -> bool,
    ) -> Result<ListRanks> {
        let [settled, recent] = self.trees.each_ref().map(|tree| {
            let key_is_before = tree.within(subject, |tuple: TupleRef| is_before(tuple.get(OCCURRENCE_KEY)));
            tree.ranks_between(
                key_is_before,
                tree.within(subject, |tuple: TupleRef| is_through(tuple.get(OCCURRENCE_KEY))),
            )
        });
        Ok(ListRanks([settled?, recent?]))
    }

    pub fn count(
        &self,
        subject: [ScalarRef; 2],
        is_before: impl Fn(ScalarRef) -> bool,
        is_through: impl Fn(ScalarRef) -> bool,
    ) -> Result<u64> {
        self.ranks(subject, is_before, is_through).map(|ranks| ranks.count())
    }

    /// At least [`Self::count`], and off by at most four leaves, of which it reads none.
    pub fn most(
        &self,
        subject: [ScalarRef; 2],
        is_before: impl Fn(ScalarRef) -> bool,
        is_through: impl Fn(ScalarRef) -> bool,
    ) -> Result<u64> {
        let most_in = |tree: &Tree<3>| {
            tree.most_between(
                tree.within(subject, |tuple: TupleRef| is_before(tuple.get(OCCURRENCE_KEY))),
                tree.within(subject, |tuple: TupleRef| is_through(tuple.get(OCCURRENCE_KEY))),
            )
        };
        self.trees.iter().map(most_in).sum()
    }

    /// `None` is no bound.
    fn ranks_from_to(
        &self,
        subject: [ScalarRef; 2],
        from: Option<ScalarRef>,
        to: Option<ScalarRef>,
    ) -> Result<ListRanks> {
        let order = self.trees[0].orders[OCCURRENCE_KEY];
        self.ranks(
            subject,
            |key| from.is_some_and(|from| order.compare(key, from).is_lt()),
            |key| to.is_none_or(|to| order.compare(key, to).is_le()),
        )
    }

    /// How often a value occurs from one key to another, inclusive.
    pub fn count_from_to(&self, subject: [ScalarRef; 2], from: ScalarRef, to: ScalarRef) -> Result<u64> {
        self.ranks_from_to(subject, Some(from), Some(to)).map(|ranks| ranks.count())
    }

    pub fn find(&self, group: Scalar, value: Scalar) -> Result<GroupValue> {
        Ok(GroupValue { ranks: self.ranks_from_to([group.view(), value.view()], None, None)?, group, value })
    }

    /// The occurrences in `span` and `margin` more on each side, and perhaps some from further out.
    pub fn around(&self, subject: &GroupValue, span: &KeyInterval, margin: u64) -> Result<ListRanks> {
        let mut ranks = subject.ranks.0.clone();
        if subject.count() > margin {
            let [from, to] = [&span.from, &span.to].map(|end| end.as_ref().map(Scalar::view));
            let inner = self.ranks_from_to([subject.group.view(), subject.value.view()], from, to)?;
            for (ranks, inner) in ranks.iter_mut().zip(inner.0) {
                *ranks =
                    inner.start.saturating_sub(margin).max(ranks.start)..(inner.end + margin).min(ranks.end);
            }
        }
        Ok(ListRanks(ranks))
    }

    pub fn read(&self, ranks: &ListRanks) -> Result<Occurrences> {
        let [settled, recent] = &self.trees;
        let [settled_ranks, recent_ranks] = ranks.0.clone();
        let mut newer = Occurrences::with_room(recent_ranks.end - recent_ranks.start);
        for_each_key(recent, recent_ranks, |key, count| newer.push(key, count))?;

        let order = settled.orders[OCCURRENCE_KEY];
        let mut keys = Occurrences::with_room(ranks.count());
        let mut next = 0;
        for_each_key(
            settled,
            settled_ranks,
            #[inline(always)]
            |key, mut count| {
                while next < newer.len()
                    && let ordering = order.compare(newer.key(next), key)
                    && ordering.is_le()
                {
                    if ordering.is_eq() {
                        count += newer.copies(next)
                    } else {
                        keys.push(newer.key(next), newer.copies(next))
                    }
                    next += 1;
                }
                keys.push(key, count);
            },
        )?;
        (next..newer.len()).for_each(|index| keys.push(newer.key(index), newer.copies(index)));
        Ok(keys)
    }

    /// Covers `places`, a range of sorted key intervals, with spans. Places share a span where reading
    /// what lies between them costs no more than their own margins would. Returns the occurrences spanned.
    pub fn cluster<'a>(
        &self,
        subject: &GroupValue,
        places: Range<usize>,
        place: &impl Fn(usize) -> (ScalarRef<'a>, ScalarRef<'a>),
        margin: u64,
        spans: &mut Vec<KeyInterval>,
    ) -> Result<u64> {
        let from = place(places.start).0;
        let to = place(places.end - 1).1;
        let spanned = match places.len() {
            1 => 0,
            _ if subject.count() <= 2 * margin => subject.count(),
            _ => self.count_from_to([subject.group.view(), subject.value.view()], from, to)?,
        };
        if spanned <= (2 * margin).saturating_mul(places.len() as u64 - 1) {
            memory::push(spans, KeyInterval { from: Some(from.to_scalar()), to: Some(to.to_scalar()) });
            return Ok(spanned);
        }
        let middle = places.start + places.len() / 2;
        let lower = self.cluster(subject, places.start..middle, place, margin, spans)?;
        Ok(lower + self.cluster(subject, middle..places.end, place, margin, spans)?)
    }
}

#[inline(always)]
fn for_each_key(tree: &Tree<3>, ranks: Range<u64>, mut visit: impl FnMut(ScalarRef, u64)) -> Result<()> {
    tree.for_each_leaf(ranks, |leaf, entries| {
        let keys = leaf.frame.column(OCCURRENCE_KEY);
        for (index, weight) in leaf.weights(entries) {
            visit(keys.get(index), weight);
        }
        Ok(())
    })
}

//! The rows of an index that meet some quals, as one snapshot sees them, to be asked about group by group.

use std::cell::OnceCell;
use std::ops::{ControlFlow, Range};
use std::rc::Rc;

use approx_range_core::index::{
    Change, GROUP, GroupSample, GroupSpan, Index, KEY, KeyRange, Query, Scalar, ScalarRef, VALUE,
};
use approx_range_core::memory;
use pg::runtime::error::Result;
use pg::runtime::interrupts::check_for_interrupts;
use pg::runtime::session;

use super::fallback::OrFallback;
use super::quals::{IndexQuals, Prefixes};
use super::snapshot_choice;
use super::tail::{Tail, places_in};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::storage::{Head, KeyWords, Storage};
use crate::index::write::activity;

pub const ALL_KEYS: KeyWords = 0..=u64::MAX;

/// The rows of one stored group that meet the quals. Where keys are words, they are narrowed to `keys`.
#[derive(Clone)]
pub struct GroupRange<'a> {
    pub group: &'a Scalar,
    pub keys: KeyWords,
}

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    First,
    Last,
}

/// What a walk over the groups has come to.
pub enum Found<'a> {
    /// A group that meets the quals. Its rows may all be outside the range, or deleted.
    Group(&'a Scalar),
    /// A step that brought no such group.
    Nothing,
}

pub struct IndexReader {
    pub index: Rc<RangeIndex>,
    pub quals: IndexQuals,
    storage: Storage,
    head: Rc<Head>,
    /// In order of group and key.
    pending: Vec<Change>,
    /// For each place in `pending` and its end, the sum of the weights before it.
    weight_before: OnceCell<Vec<i64>>,
    has_removals: bool,
}

impl IndexReader {
    pub fn open(index: Rc<RangeIndex>, health: &Health, quals: IndexQuals) -> OrFallback<Self> {
        let storage = Storage::open(&index.meta)?;
        let (head, pending) = index.with_core(&storage, 0, |core| {
            let order = core.orders.key;
            let is_before = |key: ScalarRef| quals.is_before(key, order, &index);
            let is_through = |key: ScalarRef| quals.is_through(key, order, &index);
            let keys = KeyRange { group: ScalarRef::Word(0), is_before: &is_before, is_through: &is_through };
            let snapshot = snapshot_choice::choose(&index, health, &storage, keys)?;
            if activity::was_emptied_at_commit(&index) {
                return Ok(Default::default());
            }
            let tail =
                Tail { index: &index, health, storage: &storage, snapshot: &snapshot, orders: core.orders };
            tail.read_sorted(&quals.key_words(), |row| quals.admits(row, order, &index))
        })?;
        let has_removals = head.runs.has_removals() || pending.iter().any(|change| change.weight < 0);
        Ok(Self { index, quals, storage, head, pending, weight_before: OnceCell::new(), has_removals })
    }

    /// Leaves out the pending changes that `quals`, which have been narrowed, no longer admit.
    pub fn narrowed(mut self) -> Self {
        let Self { index, quals, pending, .. } = &mut self;
        index.form.with_orders(&index.columns, |orders| {
            pending.retain(|change| {
                quals.admits(change.scalars.each_ref().map(Scalar::view), orders.key, index)
            });
        });
        Self { weight_before: OnceCell::new(), ..self }
    }

    /// The changes that are still in the log, in order of group and key.
    pub fn pending(&self) -> &[Change] {
        &self.pending
    }

    /// Whether the intervals that it gives are spelt as in the rows that have them.
    pub fn keeps_spellings(&self) -> bool {
        let mut spellings = self.head.spellings;
        for change in &self.pending {
            spellings.note(&self.index.columns.value, change.scalars[VALUE].view());
        }
        spellings.are_alike()
    }

    fn with_core<T>(&self, work: impl FnOnce(&Index) -> approx_range_core::Result<T>) -> Result<T> {
        let result = self.index.with_core(&self.storage, session::work_mem_bytes(), work);
        result.map_err(|error| self.index.meta.with_index_context(error))
    }

    /// The two ends of the keys that meet the quals and are among `keys`.
    fn ends<'a>(
        &'a self,
        core: &'a Index,
        keys: &'a KeyWords,
    ) -> (impl Fn(ScalarRef) -> bool + 'a, impl Fn(ScalarRef) -> bool + 'a) {
        let (quals, order, index) = (&self.quals, core.orders.key, &*self.index);
        let is_before = move |key: ScalarRef| {
            matches!(key, ScalarRef::Word(word) if word < *keys.start()) || quals.is_before(key, order, index)
        };
        let is_through = move |key: ScalarRef| {
            !matches!(key, ScalarRef::Word(word) if word > *keys.end()) && quals.is_through(key, order, index)
        };
        (is_before, is_through)
    }

    fn with_range<T>(
        &self,
        range: &GroupRange,
        work: impl FnOnce(&Index, KeyRange) -> approx_range_core::Result<T>,
    ) -> Result<T> {
        self.with_core(|core| {
            let (is_before, is_through) = self.ends(core, &range.keys);
            work(core, KeyRange { group: range.group.view(), is_before: &is_before, is_through: &is_through })
        })
    }

    /// Reports each step of a walk over the stored groups. A group comes once for each tree that has it.
    pub fn walk_groups(&self, mut visit: impl FnMut(Found) -> OrFallback<ControlFlow<()>>) -> OrFallback<()> {
        let mut outcome = Ok(ControlFlow::Continue(()));
        let mut goes_on = |found: Found| {
            outcome = visit(found);
            matches!(outcome, Ok(ControlFlow::Continue(())))
        };
        let (index, prefixes) = (&*self.index, self.quals.prefixes(&self.index));
        self.with_core(|core| {
            let walker = core.walker(&self.head.trees, &self.head.runs);
            for prefix in &prefixes.all {
                let place = |group: ScalarRef| prefixes.compare(group, prefix, index);
                let is_finished = goes_on(Found::Nothing)
                    && walker.for_each_group(
                        |group| place(group).is_lt(),
                        |group| place(group).is_le(),
                        |group| {
                            let is_admitted = self.quals.admits_group(group.view(), index);
                            goes_on(if is_admitted { Found::Group(group) } else { Found::Nothing })
                        },
                    )?;
                if !is_finished {
                    return Ok(());
                }
            }
            let groups = self.pending.chunk_by(|left, right| left.scalars[GROUP] == right.scalars[GROUP]);
            groups.map(|changes| &changes[0].scalars[GROUP]).all(|group| goes_on(Found::Group(group)));
            Ok(())
        })?;
        outcome.map(drop)
    }

    /// Sorts stored groups, and leaves each once.
    pub fn sort_groups(&self, groups: &mut Vec<Scalar>) {
        memory::require(size_of_val(&groups[..]));
        self.index.form.with_orders(&self.index.columns, |orders| {
            let compare = |left: &Scalar, right: &Scalar| {
                pg::runtime::interrupts::check_now_and_then();
                orders.group.compare(left.view(), right.view())
            };
            groups.sort_by(compare);
            groups.dedup_by(|left, right| compare(left, right).is_eq());
        });
    }

    /// The groups of `count` evenly spaced rows among those that start with one of `chosen`.
    pub fn sample_groups(
        &self,
        prefixes: &Prefixes,
        chosen: &[&Scalar],
        count: usize,
    ) -> Result<GroupSample> {
        let ends: Vec<_> = chosen
            .iter()
            .map(|&prefix| {
                let place = move |group: ScalarRef| prefixes.compare(group, prefix, &self.index);
                (move |group: ScalarRef| place(group).is_lt(), move |group: ScalarRef| place(group).is_le())
            })
            .collect();
        let spans: Vec<_> =
            ends.iter().map(|(is_before, is_through)| GroupSpan { is_before, is_through }).collect();
        self.with_core(|core| core.walker(&self.head.trees, &self.head.runs).sample_groups(&spans, count))
    }

    /// The rows of the whole index, but for those in the log.
    pub fn stored_rows(&self) -> Result<u64> {
        self.with_core(|core| Ok(core.walker(&self.head.trees, &self.head.runs).total_rows()))
    }

    /// The rows of a group, and those of them whose keys meet the quals; both without those in the log.
    pub fn stored_rows_of(&self, group: &Scalar) -> Result<(i64, i64)> {
        self.with_range(&GroupRange { group, keys: ALL_KEYS }, |core, range| {
            let walker = core.walker(&self.head.trees, &self.head.runs);
            let whole = KeyRange { is_before: &|_| false, is_through: &|_| true, ..range };
            Ok((walker.net_rows(whole)?, walker.net_rows(range)?))
        })
    }

    /// The exact number of rows, at a cost that does not depend on how many changes are pending.
    pub fn count(&self, range: &GroupRange) -> Result<u64> {
        self.with_range(range, |core, range| {
            let stored = core.walker(&self.head.trees, &self.head.runs).net_rows(range)?;
            let pending = self.weight_of(places_in(&core.orders, &self.pending, range));
            Ok(u64::try_from(stored + pending).unwrap_or(0))
        })
    }

    fn weight_of(&self, places: Range<usize>) -> i64 {
        let weight_before = self.weight_before.get_or_init(|| {
            let mut sums = vec![0];
            memory::reserve(&mut sums, self.pending.len());
            self.pending.iter().for_each(|change| sums.push(sums[sums.len() - 1] + change.weight));
            sums
        });
        weight_before[places.end] - weight_before[places.start]
    }

    /// The word of the first or last key that a row of the range has.
    pub fn end_key(&self, range: &GroupRange, end: End) -> Result<Option<u64>> {
        let Some(candidate) = self.stored_end_key(range, end)? else { return Ok(None) };
        let has_rows =
            |keys: KeyWords| self.count(&GroupRange { group: range.group, keys }).map(|rows| rows > 0);
        if !self.has_removals || has_rows(candidate..=candidate)? {
            return Ok(Some(candidate));
        }
        // Its rows have been deleted, as may those of a million keys after it.
        let (mut low, mut high) = range.keys.clone().into_inner();
        if !has_rows(low..=high)? {
            return Ok(None);
        }
        while low < high {
            let middle = low.midpoint(high);
            let is_in_lower_half = match end {
                End::First => has_rows(low..=middle)?,
                End::Last => !has_rows(middle + 1..=high)?,
            };
            (low, high) = if is_in_lower_half { (low, middle) } else { (middle + 1, high) };
        }
        Ok(Some(low))
    }

    /// The same, where rows that have been removed may count.
    fn stored_end_key(&self, range: &GroupRange, end: End) -> Result<Option<u64>> {
        self.with_range(range, |core, range| {
            let is_last = end == End::Last;
            let stored = core.walker(&self.head.trees, &self.head.runs).end_key(range, is_last)?;
            let pending = &self.pending[places_in(&core.orders, &self.pending, range)];
            let pending = if is_last { pending.last() } else { pending.first() };
            let keys = stored.iter().chain(pending.map(|change| &change.scalars[KEY]));
            let words = keys.filter_map(|key| if let Scalar::Word(word) = key { Some(*word) } else { None });
            Ok(if is_last { words.max() } else { words.min() })
        })
    }

    /// Gives `work` the core's queries of each range.
    pub fn with_queries<T>(
        &self,
        ranges: &[GroupRange],
        work: impl FnOnce(Vec<Vec<Query>>) -> T,
    ) -> Result<T> {
        self.with_core(|core| {
            let ends: Vec<_> = ranges.iter().map(|range| self.ends(core, &range.keys)).collect();
            let mut queries = Vec::new();
            for (range, (is_before, is_through)) in ranges.iter().zip(&ends) {
                check_for_interrupts();
                let range = KeyRange { group: range.group.view(), is_before, is_through };
                let pending = &self.pending[places_in(&core.orders, &self.pending, range)];
                memory::require(size_of_val(pending));
                memory::push(
                    &mut queries,
                    core.queries(&self.head.trees, &self.head.runs, range, pending.to_vec())?,
                );
            }
            Ok(work(queries))
        })
    }
}

//! The rows of an index that meet some quals, as one snapshot sees them, to be asked about group by group.

use std::cell::OnceCell;
use std::ops::{ControlFlow, Range};
use std::rc::Rc;

use approx_range_core::index::{
    Change, GROUP, GroupSample, GroupSpan, Index, KEY, KeyRange, Query, Scalar, ScalarRef, VALUE, Walker,
};
use approx_range_core::memory;
use pg::runtime::error::Result;
use pg::runtime::interrupts::check_for_interrupts;
use pg::runtime::session;

use super::fallback::OrFallback;
use super::part::{Part, meeting};
use super::quals::{IndexQuals, Prefixes};
use super::tail::{Tail, places_in};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::spelling::Spellings;
use crate::index::storage::KeyWords;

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
    /// The first of those that it was opened with. All have the same columns.
    pub index: Rc<RangeIndex>,
    pub quals: IndexQuals,
    /// Their pending changes are in order of group and key.
    parts: Vec<Part>,
    /// For each part, and each place in its `pending` and the end, the sum of the weights before it.
    weights_before: OnceCell<Vec<Vec<i64>>>,
    has_removals: bool,
}

impl IndexReader {
    /// There is at least one of `indexes`, and one for each partition.
    pub fn open(indexes: &[(Rc<RangeIndex>, Health)], quals: IndexQuals) -> OrFallback<Self> {
        let index = indexes[0].0.clone();
        let parts = index.form.with_orders(&index.columns, |orders| {
            let is_before = |key: ScalarRef| quals.is_before(key, orders.key, &index);
            let is_through = |key: ScalarRef| quals.is_through(key, orders.key, &index);
            let keys = KeyRange { group: ScalarRef::Word(0), is_before: &is_before, is_through: &is_through };
            let read = |tail: &Tail| {
                tail.read_sorted(&quals.key_words(), |row| quals.admits(row, orders.key, &index))
            };
            let parts = meeting(indexes, keys)
                .filter_map(|opened| Part::open(opened, keys, orders, read).transpose());
            parts.collect::<OrFallback<Vec<_>>>()
        })?;
        let has_removals = parts
            .iter()
            .any(|part| part.head.runs.has_removals() || part.pending.iter().any(|change| change.weight < 0));
        Ok(Self { index, quals, parts, weights_before: OnceCell::new(), has_removals })
    }

    /// Leaves out the pending changes that `quals`, which have been narrowed, no longer admit.
    pub fn narrowed(mut self) -> Self {
        let Self { index, quals, parts, .. } = &mut self;
        index.form.with_orders(&index.columns, |orders| {
            let is_admitted = |change: &Change| {
                quals.admits(change.scalars.each_ref().map(Scalar::view), orders.key, index)
            };
            parts.iter_mut().for_each(|part| part.pending.retain(is_admitted));
        });
        Self { weights_before: OnceCell::new(), ..self }
    }

    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// Adds to each index's `idx_scan`. The planner's own look at an index does not.
    pub fn count_scan(&self) {
        self.parts.iter().for_each(Part::count_scan);
    }

    /// Whether the summaries and groups of a stored column give its values as the rows spell them.
    pub fn keeps_spellings(&self, column: usize) -> bool {
        let mut all = Spellings::default();
        for Part { head, pending, .. } in &self.parts {
            let mut spellings = head.spellings.clone();
            for change in pending {
                self.index.form.note_spellings(
                    &self.index.columns,
                    change.scalars[VALUE].view(),
                    &mut spellings,
                );
            }
            all = all.with(spellings.get(column).copied().unwrap_or_default());
        }
        all.are_alike()
    }

    /// Gives `work` the core's view of each of [`Self::parts`], with queries that are about `column`.
    pub fn with_cores<T>(
        &self,
        column: Option<usize>,
        work: impl FnOnce(&[Index]) -> approx_range_core::Result<T>,
    ) -> Result<T> {
        let stores = self.parts.iter().map(|part| (&*part.index, &part.storage));
        let result = self.index.with_cores(stores, column, session::work_mem_bytes(), work);
        result.map_err(|error| self.index.meta.with_index_context(error))
    }

    pub fn for_each_part(
        &self,
        mut visit: impl FnMut(&Index, &Part) -> approx_range_core::Result<()>,
    ) -> Result<()> {
        self.with_cores(None, |cores| {
            cores.iter().zip(&self.parts).try_for_each(|(core, part)| visit(core, part))
        })
    }

    /// Whether a part may have rows among `keys`.
    fn may_have(&self, part: &Part, keys: &KeyWords) -> bool {
        self.parts.len() == 1 || {
            let own = part.index.keys().words();
            own.start() <= keys.end() && keys.start() <= own.end()
        }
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

    /// Visits each part that may have rows of `range`, by its number.
    fn for_each_in_range(
        &self,
        range: &GroupRange,
        mut visit: impl FnMut(usize, &Index, &Walker, KeyRange) -> approx_range_core::Result<()>,
    ) -> Result<()> {
        self.with_cores(None, |cores| {
            for (number, (core, part)) in cores.iter().zip(&self.parts).enumerate() {
                if self.may_have(part, &range.keys) {
                    let (is_before, is_through) = self.ends(core, &range.keys);
                    let keys = KeyRange {
                        group: range.group.view(),
                        is_before: &is_before,
                        is_through: &is_through,
                    };
                    visit(number, core, &core.walker(&part.head.trees, &part.head.runs), keys)?;
                }
            }
            Ok(())
        })
    }

    /// Reports each step of a walk over the stored groups. A group comes once for each tree that has it.
    pub fn walk_groups(&self, mut visit: impl FnMut(Found) -> OrFallback<ControlFlow<()>>) -> OrFallback<()> {
        let mut outcome = Ok(ControlFlow::Continue(()));
        let mut goes_on = |found: Found| {
            if matches!(outcome, Ok(ControlFlow::Continue(()))) {
                outcome = visit(found);
            }
            matches!(outcome, Ok(ControlFlow::Continue(())))
        };
        let index = &*self.index;
        let prefixes = self.quals.prefixes(index);
        self.for_each_part(|core, part| {
            let walker = core.walker(&part.head.trees, &part.head.runs);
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
            let groups = part.pending.chunk_by(|left, right| left.scalars[GROUP] == right.scalars[GROUP]);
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
        self.with_cores(None, |cores| {
            let walkers = cores
                .iter()
                .zip(&self.parts)
                .map(|(core, part)| core.walker(&part.head.trees, &part.head.runs));
            let walkers: Vec<_> = walkers.collect();
            // The largest part stands for all.
            let Some(largest) = walkers.iter().max_by_key(|walker| walker.total_rows()) else {
                return Ok(GroupSample::default());
            };
            let sample = largest.sample_groups(&spans, count)?;
            let all_rows: u64 = walkers.iter().map(Walker::total_rows).sum();
            let scale = all_rows as f64 / largest.total_rows().max(1) as f64;
            Ok(GroupSample { rows: (sample.rows as f64 * scale) as u64, ..sample })
        })
    }

    /// The rows of the whole index, but for those in the log.
    pub fn stored_rows(&self) -> Result<u64> {
        let mut rows = 0;
        self.for_each_part(|core, part| {
            rows += core.walker(&part.head.trees, &part.head.runs).total_rows();
            Ok(())
        })?;
        Ok(rows)
    }

    /// The rows of a group, and those of them whose keys meet the quals; both without those in the log.
    pub fn stored_rows_of(&self, group: &Scalar) -> Result<(i64, i64)> {
        let mut all = 0;
        let mut in_range = 0;
        self.for_each_in_range(&GroupRange { group, keys: ALL_KEYS }, |_, _, walker, range| {
            all += walker.net_rows(KeyRange { is_before: &|_| false, is_through: &|_| true, ..range })?;
            in_range += walker.net_rows(range)?;
            Ok(())
        })?;
        Ok((all, in_range))
    }

    /// The exact number of rows, at a cost that does not depend on how many changes are pending.
    pub fn count(&self, range: &GroupRange) -> Result<u64> {
        let mut rows = 0;
        self.for_each_in_range(range, |number, core, walker, range| {
            let pending = places_in(&core.orders, &self.parts[number].pending, range);
            rows += walker.net_rows(range)? + self.weight_of(number, pending);
            Ok(())
        })?;
        Ok(u64::try_from(rows).unwrap_or(0))
    }

    fn weight_of(&self, part: usize, places: Range<usize>) -> i64 {
        let running_weights = |part: &Part| {
            let mut sums = vec![0];
            memory::reserve(&mut sums, part.pending.len());
            part.pending.iter().for_each(|change| sums.push(sums[sums.len() - 1] + change.weight));
            sums
        };
        let weight_before =
            &self.weights_before.get_or_init(|| self.parts.iter().map(running_weights).collect())[part];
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
        let is_last = end == End::Last;
        let mut words = Vec::new();
        self.for_each_in_range(range, |number, core, walker, range| {
            let stored = walker.end_key(range, is_last)?;
            let pending = &self.parts[number].pending;
            let pending = &pending[places_in(&core.orders, pending, range)];
            let pending = if is_last { pending.last() } else { pending.first() };
            let keys = stored.iter().chain(pending.map(|change| &change.scalars[KEY]));
            words
                .extend(keys.filter_map(|key| if let Scalar::Word(word) = key { Some(*word) } else { None }));
            Ok(())
        })?;
        Ok(if is_last { words.into_iter().max() } else { words.into_iter().min() })
    }

    /// Gives `work` the core's queries of each range, about a ranked `column` or only about the rows.
    pub fn with_queries<T>(
        &self,
        ranges: &[GroupRange],
        column: Option<usize>,
        work: impl FnOnce(Vec<Vec<Query>>) -> T,
    ) -> Result<T> {
        self.with_cores(column, |cores| {
            let Some(first) = cores.first() else { return Ok(work(Vec::new())) };
            let ends: Vec<_> = ranges.iter().map(|range| self.ends(first, &range.keys)).collect();
            let mut all = Vec::new();
            for (GroupRange { group, keys }, (is_before, is_through)) in ranges.iter().zip(&ends) {
                check_for_interrupts();
                let range = KeyRange { group: group.view(), is_before, is_through };
                let mut queries = Vec::new();
                for (core, part) in
                    cores.iter().zip(&self.parts).filter(|(_, part)| self.may_have(part, keys))
                {
                    let pending =
                        memory::to_vec(&part.pending[places_in(&core.orders, &part.pending, range)]);
                    queries.append(&mut core.queries(&part.head.trees, &part.head.runs, range, pending)?);
                }
                memory::push(&mut all, queries);
            }
            Ok(work(all))
        })
    }
}

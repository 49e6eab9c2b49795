//! The selected rows of an index as one snapshot sees them, to be asked about group by group.

use std::rc::Rc;

use approx_range_core::index::{Change, GROUP, Index, KEY, KeyRange, Query, Scalar, ScalarRef, VALUE};
use pg::executor::custom_scan::Attempt;
use pg::runtime::error::Result;
use pg::runtime::session;

use super::quals::IndexQuals;
use super::snapshot_choice;
use super::tail::{Tail, slice};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::storage::{Head, KeyWords, Storage};
use crate::index::write::activity;

pub const ALL_KEYS: KeyWords = 0..=u64::MAX;

/// The selected rows of a stored group. Where keys are words, they are narrowed to these.
pub type Slice<'a> = (&'a Scalar, KeyWords);

pub struct Reading {
    pub index: Rc<RangeIndex>,
    selection: IndexQuals,
    storage: Storage,
    head: Rc<Head>,
    /// In order of group and key.
    pending: Vec<Change>,
    has_removals: bool,
}

impl Reading {
    pub fn begin(index: Rc<RangeIndex>, health: &Health, selection: IndexQuals) -> Attempt<Self> {
        let storage = Storage::open(&index.meta)?;
        let found = index.with_core(&storage, 0, |core| {
            let is_before = |key: ScalarRef| selection.is_before(key, core.orders.key, &index);
            let is_through = |key: ScalarRef| selection.is_through(key, core.orders.key, &index);
            let keys = KeyRange { group: ScalarRef::Word(0), is_before: &is_before, is_through: &is_through };
            let snapshot = match snapshot_choice::choose(&index, health, &storage, keys)? {
                Ok(_) if activity::was_emptied_at_commit(&index) => return Ok(Ok(Default::default())),
                Ok(snapshot) => snapshot,
                Err(obstacle) => return Ok(Err(obstacle)),
            };
            let is_wanted = |row: [ScalarRef; 3]| {
                selection.admits_group(row[GROUP], &index) && !is_before(row[KEY]) && is_through(row[KEY])
            };
            Tail { index: &index, health, storage: &storage, snapshot: &snapshot, orders: core.orders }
                .read_sorted(&selection.key_words(), is_wanted)
        })?;
        Ok(found.map(|(head, pending): (Rc<Head>, Vec<Change>)| {
            let has_removals = head.runs.has_removals() || pending.iter().any(|change| change.weight < 0);
            Self { index, selection, storage, head, pending, has_removals }
        }))
    }

    /// Whether the intervals that it gives are spelt as in the rows that have them.
    pub fn keeps_spellings(&self) -> bool {
        let mut spellings = self.head.spellings;
        self.pending
            .iter()
            .for_each(|change| spellings.note(&self.index.columns.value, change.scalars[VALUE].view()));
        spellings.are_alike()
    }

    fn with_core<T>(&self, work: impl FnOnce(&Index) -> approx_range_core::Result<T>) -> Result<T> {
        self.index
            .with_core(&self.storage, session::work_mem_bytes(), work)
            .map_err(|error| self.index.meta.with_index_context(error))
    }

    fn ends<'a>(
        &'a self,
        core: &'a Index,
        keys: &'a KeyWords,
    ) -> (impl Fn(ScalarRef) -> bool + 'a, impl Fn(ScalarRef) -> bool + 'a) {
        let (selection, order, index) = (&self.selection, core.orders.key, &*self.index);
        (
            move |key: ScalarRef| {
                matches!(key, ScalarRef::Word(word) if word < *keys.start())
                    || selection.is_before(key, order, index)
            },
            move |key: ScalarRef| {
                !matches!(key, ScalarRef::Word(word) if word > *keys.end())
                    && selection.is_through(key, order, index)
            },
        )
    }

    /// The stored groups that may have selected rows, in order; `None` if they take more than `memory`.
    pub fn groups(&self, memory: usize) -> Result<Option<Vec<Scalar>>> {
        const BYTES_PER_GROUP: usize = 256;
        let (index, (prefixes, columns)) = (&*self.index, self.selection.prefixes(&self.index));
        self.with_core(|core| {
            let (walker, order, mut room) =
                (core.walker(&self.head.trees, &self.head.runs), core.orders.group, Some(memory));
            let mut groups: Vec<_> =
                self.pending.iter().map(|change| change.scalars[GROUP].clone()).collect();
            for prefix in &prefixes {
                let place = |group: ScalarRef| {
                    index.form.compare_to_prefix(group, prefix.view(), &index.columns.groups[..columns])
                };
                let take = |group: &Scalar| {
                    if self.selection.admits_group(group.view(), index) {
                        room = room.and_then(|room| {
                            room.checked_sub(BYTES_PER_GROUP + 2 * group.view().heap_bytes())
                        });
                        groups.push(group.clone());
                    }
                    room.is_some()
                };
                if !walker.for_each_group(|group| place(group).is_lt(), |group| place(group).is_le(), take)? {
                    return Ok(None);
                }
            }
            groups.sort_by(|left, right| order.compare(left.view(), right.view()));
            groups.dedup_by(|left, right| order.compare(left.view(), right.view()).is_eq());
            Ok(Some(groups))
        })
    }

    /// The word of the first or last key of a slice.
    pub fn end_of(&self, (group, keys): &Slice, is_last: bool) -> Result<Option<u64>> {
        let mut keys = keys.clone();
        while let Some(end) = self.stored_end_of(&(group, keys.clone()), is_last)? {
            let count = || {
                self.with_queries(&[(group, end..=end)], |queries| {
                    queries.iter().flatten().map(Query::count).sum::<approx_range_core::Result<u64>>()
                })?
                .map_err(|error| self.index.meta.with_index_context(error))
            };
            if !self.has_removals || count()? > 0 {
                return Ok(Some(end));
            }
            let rest = if is_last {
                end.checked_sub(1).map(|last| *keys.start()..=last)
            } else {
                end.checked_add(1).map(|first| first..=*keys.end())
            };
            let Some(rest) = rest.filter(|rest| !rest.is_empty()) else { break };
            keys = rest;
        }
        Ok(None)
    }

    /// The same, where rows that have been removed may count.
    fn stored_end_of(&self, (group, keys): &Slice, is_last: bool) -> Result<Option<u64>> {
        self.with_core(|core| {
            let (walker, (is_before, is_through)) =
                (core.walker(&self.head.trees, &self.head.runs), self.ends(core, keys));
            let range = KeyRange { group: group.view(), is_before: &is_before, is_through: &is_through };
            let pending = slice(&core.orders, &self.pending, range);
            let (stored, pending) =
                (walker.end_key(range, is_last)?, if is_last { pending.last() } else { pending.first() });
            let keys = stored.iter().chain(pending.map(|change| &change.scalars[KEY]));
            let words = keys.filter_map(|key| if let Scalar::Word(word) = key { Some(*word) } else { None });
            Ok(if is_last { words.max() } else { words.min() })
        })
    }

    /// Gives `work` the queries of each slice.
    pub fn with_queries<T>(&self, slices: &[Slice], work: impl FnOnce(Vec<Vec<Query>>) -> T) -> Result<T> {
        self.with_core(|core| {
            let ends: Vec<_> = slices.iter().map(|(_, keys)| self.ends(core, keys)).collect();
            let queries = slices.iter().zip(&ends).map(|((group, _), (is_before, is_through))| {
                pg::runtime::interrupts::check_for_interrupts();
                let range = KeyRange { group: group.view(), is_before, is_through };
                let pending = slice(&core.orders, &self.pending, range).to_vec();
                core.queries(&self.head.trees, &self.head.runs, range, pending)
            });
            Ok(work(queries.collect::<approx_range_core::Result<_>>()?))
        })
    }
}

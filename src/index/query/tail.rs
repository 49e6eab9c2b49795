//! The head that a snapshot sees, and the changes beyond it: the tail of the log, and our own unwritten.
//!
//! A statement's first call picks out its own range. A second reads the whole tail, and keeps it sorted
//! for all the calls that follow.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use approx_range_core::index::{Change, Entry, GROUP, Interner, KEY, KeyRange, Orders, Scalar, ScalarRef};
use approx_range_core::memory;
use pg::access::relation::{Relation, ScanSnapshot};
use pg::access::snapshot::{Snapshot, StatementKey};
use pg::runtime::error::Result;
use pg::runtime::interrupts::check_now_and_then;
use pg::runtime::{session, transaction};

use super::fallback::{FallbackReason, OrFallback};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::storage::{Head, KeyWords, Storage};
use crate::index::workers::scheduling;
use crate::index::write::{in_flight, unwritten};

/// With more pending in a range than this, reading the table is no slower and keeps to `work_mem`.
const MAX_PENDING_BYTES: usize = 32 << 20;

/// What one statement has read of one index.
struct CachedTail {
    index: i64,
    when: (StatementKey, u64),
    head: Rc<Head>,
    whole_tail: WholeTail,
}

#[derive(Clone)]
enum WholeTail {
    Unread,
    /// In order of group and key.
    Sorted(Rc<Vec<Change>>),
    TooLong,
}

thread_local!(static STATEMENT_CACHE: RefCell<Vec<CachedTail>> = const { RefCell::new(Vec::new()) });

pub fn forget() {
    STATEMENT_CACHE.with_borrow_mut(Vec::clear);
}

pub struct Tail<'a> {
    pub index: &'a RangeIndex,
    pub health: &'a Health,
    pub storage: &'a Storage,
    pub snapshot: &'a Snapshot,
    pub orders: Orders<'a>,
}

impl Tail<'_> {
    /// The head, and the changes in `range` that it lacks. `keys` holds the range's keys.
    pub fn read(&self, range: KeyRange, keys: &KeyWords) -> OrFallback<(Rc<Head>, Vec<Change>)> {
        self.read_with(
            keys,
            |scalars| range.contains(&self.orders, scalars),
            |sorted| memory::to_vec(&sorted[places_in(&self.orders, sorted, range)]),
        )
    }

    /// The same for the changes of any groups that `is_wanted` picks, in order of group and key.
    pub fn read_sorted(
        &self,
        keys: &KeyWords,
        is_wanted: impl Fn([ScalarRef; 3]) -> bool,
    ) -> OrFallback<(Rc<Head>, Vec<Change>)> {
        let is_picked = |change: &&Change| is_wanted(change.scalars.each_ref().map(Scalar::view));
        let pick = |sorted: &[Change]| memory::collect(sorted.iter().filter(is_picked).cloned());
        let (head, changes) = self.read_with(keys, &is_wanted, pick)?;
        Ok((head, self.sorted(changes)))
    }

    /// `pick` takes from the whole tail the changes that `is_wanted` would.
    fn read_with(
        &self,
        keys: &KeyWords,
        is_wanted: impl Fn([ScalarRef; 3]) -> bool,
        pick: impl FnOnce(&[Change]) -> Vec<Change>,
    ) -> OrFallback<(Rc<Head>, Vec<Change>)> {
        let meta = &self.index.meta;
        let is_repeatable = |moment: &StatementKey| {
            moment.has(self.snapshot) && !in_flight::may_see_more(self.index, self.snapshot)
        };
        let when =
            StatementKey::now().filter(is_repeatable).map(|moment| (moment, in_flight::writes_begun()));
        let earlier = STATEMENT_CACHE.with_borrow(|cache| {
            let cached = cache.iter().find(|cached| cached.index == meta.id && Some(cached.when) == when)?;
            Some((cached.head.clone(), cached.whole_tail.clone()))
        });
        let (head, whole_tail) = match earlier {
            None => match self.index.head(self.health, self.storage, self.snapshot)? {
                Some(head) => (Rc::new(head), WholeTail::Unread),
                None => return Err(FallbackReason::BuiltAfterSnapshot.into()),
            },
            Some((head, WholeTail::Unread)) => (head.clone(), self.whole(&head)?),
            Some(known) => known,
        };
        let pending = match &whole_tail {
            WholeTail::Sorted(changes) => Some(pick(changes)),
            _ => self.changes(&head, keys, MAX_PENDING_BYTES, is_wanted)?,
        };
        if let Some(when) = when {
            STATEMENT_CACHE.with_borrow_mut(|cache| {
                cache.retain(|cached| cached.index != meta.id);
                cache.push(CachedTail { index: meta.id, when, head: head.clone(), whole_tail });
            });
        }
        Ok((head, pending.ok_or(FallbackReason::TooManyPending)?))
    }

    fn whole(&self, head: &Head) -> Result<WholeTail> {
        let most_bytes = session::work_mem_bytes().min(MAX_PENDING_BYTES);
        let changes = self.changes(head, &(0..=u64::MAX), most_bytes, |_| true)?;
        Ok(changes.map_or(WholeTail::TooLong, |changes| WholeTail::Sorted(self.sorted(changes).into())))
    }

    fn sorted(&self, mut changes: Vec<Change>) -> Vec<Change> {
        let Orders { group, key, .. } = self.orders;
        memory::require(size_of_val(&changes[..]));
        changes.sort_by(|Entry { scalars: left, .. }, Entry { scalars: right, .. }| {
            check_now_and_then();
            group
                .compare(left[GROUP].view(), right[GROUP].view())
                .then_with(|| key.compare(left[KEY].view(), right[KEY].view()))
        });
        changes
    }

    /// The changes that the snapshot sees, `head` lacks and `is_wanted` picks; `None` if they exceed `most_bytes`.
    fn changes(
        &self,
        head: &Head,
        keys: &KeyWords,
        most_bytes: usize,
        is_wanted: impl Fn([ScalarRef; 3]) -> bool,
    ) -> Result<Option<Vec<Change>>> {
        let Self { index, storage, snapshot, .. } = *self;
        if transaction::is_serializable()
            && let Some(table) = Relation::open_unlocked(index.meta.table.oid())
        {
            table.note_serializable_read(snapshot);
            storage.log.read(&head.horizon, ScanSnapshot::Everything, |logged| {
                if logged.may_have(keys) {
                    table.note_missed_write(logged.xid(), snapshot);
                }
                Ok(true)
            })?;
        }

        let mut changes = unwritten::visible(index.meta.id, snapshot);
        let is_wanted =
            |xid, scalars: [ScalarRef; 3]| is_wanted(scalars) && head.keeps(xid, scalars, &self.orders);
        changes.retain(|change| is_wanted(transaction::id(), change.scalars.each_ref().map(Scalar::view)));
        let (mut strings, mut backlog, own) = (Interner::default(), 0, changes.len());
        let is_complete = storage.log.read(&head.horizon, ScanSnapshot::Unobserved(snapshot), |logged| {
            backlog += logged.changes();
            if logged.may_have(keys) {
                let xid = logged.xid();
                let take = |scalars: [ScalarRef; 3], weight| {
                    if is_wanted(xid, scalars) {
                        strings.push(scalars, weight, &mut changes);
                    }
                };
                logged.for_each(take).map_err(|error| index.meta.with_index_context(error))?;
            }
            Ok(size_of_val(&changes[own..]) + strings.memory() <= most_bytes)
        })?;
        scheduling::after_reading(index, self.health, head, backlog);
        Ok(is_complete.then_some(changes))
    }
}

/// The places of those of `sorted` that are in `range`.
pub fn places_in(orders: &Orders, sorted: &[Change], range: KeyRange) -> Range<usize> {
    let [start, end] = [range.is_before, range.is_through].map(|holds| {
        sorted.partition_point(|Entry { scalars, .. }| {
            match orders.group.compare(scalars[GROUP].view(), range.group) {
                std::cmp::Ordering::Equal => holds(scalars[KEY].view()),
                ordering => ordering.is_lt(),
            }
        })
    });
    start..end.max(start)
}

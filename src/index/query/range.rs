//! Answers a question about a range: from the index where that is provably right, or else from the table.

use approx_range_core::accuracy::Rank;
use approx_range_core::index::{Atom, AtomRef, Change, Entry, KeyRange, Mode, Orders, Query};

use super::bounds::{Bounds, GroupPlace};
use super::plain_sql::PlainSql;
use super::vantage::{self, Obstacle};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::maintenance::compaction;
use crate::index::storage::{Head, Storage};
use crate::index::write::{activity, unwritten};
use crate::pg::error::Result;
use crate::pg::relation::{Relation, Sight};
use crate::pg::snapshot::Snapshot;
use crate::pg::{report, session, transaction};

/// With more pending in a range than this, reading the table is no slower and keeps to `work_mem`.
const MAX_PENDING_BYTES: usize = 32 << 20;

pub struct Range<'a> {
    pub index: &'a RangeIndex,
    pub health: Health,
    pub bounds: Bounds,
}

impl Range<'_> {
    pub fn count(&self) -> Result<u64> {
        self.answer(|query| query.count(), |sql| sql.count())
    }

    /// One answer for each rank; none at all if the range is empty.
    pub fn select(&self, ranks: &[Rank]) -> Result<Option<Vec<Option<Atom>>>> {
        self.answer(|query| query.select(ranks), |sql| sql.select(ranks))
    }

    pub fn mode(&self) -> Result<Option<Mode>> {
        self.answer(|query| query.mode(), |sql| sql.mode())
    }

    /// The default is the answer for no rows.
    fn answer<T: Default>(
        &self,
        from_index: impl FnOnce(&Query) -> approx_range_core::Result<T>,
        from_table: impl FnOnce(&PlainSql) -> T,
    ) -> Result<T> {
        let answer = match self.bounds.group_place(self.index) {
            GroupPlace::Nowhere => Ok(T::default()),
            GroupPlace::Unknown => Err("in_group is not compared as the group column is"),
            GroupPlace::At(_) if !self.bounds.is_one_stretch(self.index) => {
                Err("a bound does not follow the order of the keys")
            }
            GroupPlace::At(group) => self.ask_index(group.view(), from_index)?,
        };
        Ok(answer.unwrap_or_else(|obstacle| {
            report::debug(|| {
                format!("range index \"{}\" reads its table: {obstacle}", self.index.record.name)
            });
            from_table(&PlainSql::new(self.index, &self.bounds))
        }))
    }

    fn ask_index<T: Default>(
        &self,
        group: AtomRef,
        ask: impl FnOnce(&Query) -> approx_range_core::Result<T>,
    ) -> Result<std::result::Result<T, Obstacle>> {
        let Self { index, bounds, .. } = self;
        let (record, storage) = (&index.record, Storage::open(&index.record)?);
        index.with_core(&storage, session::work_mem_bytes(), |core| {
            let is_before =
                |key: AtomRef| bounds.lo.as_ref().is_some_and(|lo| !lo.admits(key, core.orders.key, index));
            let is_through =
                |key: AtomRef| bounds.hi.as_ref().is_none_or(|hi| hi.admits(key, core.orders.key, index));
            let range = KeyRange { group, is_before: &is_before, is_through: &is_through };
            let snapshot = match vantage::choose(index, &self.health, &storage, range)? {
                Ok(_) if activity::was_emptied_at_commit(index) => return Ok(Ok(T::default())),
                Ok(snapshot) => snapshot,
                Err(obstacle) => return Ok(Err(obstacle)),
            };
            let Some(head) = storage.head(record, &snapshot).map_err(|error| record.blame(error))? else {
                return Ok(Err("the index was built after the snapshot"));
            };
            let Some(pending) = self.pending(&storage, &head, &snapshot, range, &core.orders)? else {
                return Ok(Err("too many changes are pending in the range"));
            };
            ask(&core.query(&head.trees, range, pending)).map(Ok).map_err(|error| record.blame(error))
        })
    }

    /// The changes in the range that `snapshot` sees and `head` lacks; `None` if they are too many.
    fn pending(
        &self,
        storage: &Storage,
        head: &Head,
        snapshot: &Snapshot,
        range: KeyRange,
        orders: &Orders,
    ) -> Result<Option<Vec<Change>>> {
        let (record, keys) = (&self.index.record, self.bounds.key_words());
        if transaction::is_serializable()
            && let Some(table) = Relation::open_unlocked(record.table.oid())
        {
            table.note_serializable_read(snapshot);
            storage.log.read(&head.horizon, Sight::Everything, |logged| {
                if logged.may_have(&keys) {
                    table.note_missed_write(logged.xid(), snapshot);
                }
                Ok(true)
            })?;
        }

        let mut pending = unwritten::visible(record.id, snapshot);
        pending.retain(|change| range.contains(orders, change.atoms.each_ref().map(Atom::view)));
        let (mut bytes, mut backlog) = (0, 0);
        let is_complete = storage.log.read(&head.horizon, Sight::Unobserved(snapshot), |logged| {
            backlog += logged.changes();
            if !logged.may_have(&keys) {
                return Ok(true);
            }
            let batch = logged.batch().map_err(|error| record.blame(error))?;
            for (atoms, weight) in batch.iter().filter(|&(atoms, _)| range.contains(orders, atoms)) {
                bytes += size_of::<Change>() + pending.push_mut(Entry::new(atoms, weight)).heap_bytes();
            }
            Ok(bytes <= MAX_PENDING_BYTES)
        })?;
        compaction::after_reading(self.index, backlog);
        Ok(is_complete.then_some(pending))
    }
}

//! Answers a question about a range: from the index where that is provably right, or else from the table.

use approx_range_core::accuracy::Rank;
use approx_range_core::index::{Atom, AtomRef, Change, Entry, KeyRange, Mode, Orders, Query};

use super::bounds::{Bounds, GroupPlace};
use super::plain_sql::PlainSql;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::storage::{Head, Storage};
use crate::index::write::{in_flight, unwritten};
use crate::pg::error::Result;
use crate::pg::relation::{Relation, Sight};
use crate::pg::snapshot::Snapshot;
use crate::pg::{session, transaction};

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
            GroupPlace::Nowhere => Some(T::default()),
            GroupPlace::At(group) => self.ask_index(group.view(), from_index)?,
            GroupPlace::Unknown => None,
        };
        Ok(answer.unwrap_or_else(|| from_table(&PlainSql::new(self.index, &self.bounds))))
    }

    /// `None` if the index does not hold exactly the rows that the statement sees.
    fn ask_index<T>(
        &self,
        group: AtomRef,
        ask: impl FnOnce(&Query) -> approx_range_core::Result<T>,
    ) -> Result<Option<T>> {
        let Self { index, bounds, .. } = self;
        let (storage, snapshot) = (Storage::open(&index.record)?, Snapshot::of_statement());
        let is_usable = self.health == Health::Sound
            && bounds.is_one_stretch(index)
            && !unwritten::activity(index.record.id).is_ahead
            && !index.was_emptied_at_commit()
            && !in_flight::sees_unrecorded_rows(index, &snapshot)
            && !index.rewritten_by.iter().any(|&xid| snapshot.misses(xid));
        let Some(head) = (if is_usable {
            storage.head(&index.record, &snapshot).map_err(|error| index.record.blame(error))?
        } else {
            None
        }) else {
            return Ok(None);
        };

        index.with_core(&storage, session::work_mem_bytes(), |core| {
            let is_before =
                |key: AtomRef| bounds.lo.as_ref().is_some_and(|lo| !lo.admits(key, core.orders.key, index));
            let is_through =
                |key: AtomRef| bounds.hi.as_ref().is_none_or(|hi| hi.admits(key, core.orders.key, index));
            let range = KeyRange { group, is_before: &is_before, is_through: &is_through };
            let Some(pending) = self.pending(&storage, &head, &snapshot, range, &core.orders)? else {
                return Ok(None);
            };
            let answer = ask(&core.query(&head.trees, range, pending));
            answer.map(Some).map_err(|error| index.record.blame(error))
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
            storage.read_log(&head.horizon, &keys, Sight::Everything, |logged| {
                table.note_missed_write(logged.xid(), snapshot);
                Ok(true)
            })?;
        }

        let mut pending = unwritten::visible(record.id, snapshot);
        pending.retain(|change| range.contains(orders, change.atoms.each_ref().map(Atom::view)));
        let mut bytes = 0;
        let is_complete = storage.read_log(&head.horizon, &keys, Sight::Unobserved(snapshot), |logged| {
            let batch = logged.batch().map_err(|error| record.blame(error))?;
            for (atoms, weight) in batch.iter().filter(|&(atoms, _)| range.contains(orders, atoms)) {
                bytes += size_of::<Change>() + pending.push_mut(Entry::new(atoms, weight)).heap_bytes();
            }
            Ok(bytes <= MAX_PENDING_BYTES)
        })?;
        Ok(is_complete.then_some(pending))
    }
}

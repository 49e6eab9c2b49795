//! The log of one index: batches of changes that no head holds yet, by the transaction that made them.
//!
//! It has three other kinds of row. The *marker*, under transaction zero, shows that nothing has emptied the
//! log. A [`BulkChange`] is under the negated id of its transaction, and a [`LoggedTombstone`] under the least number.
//!
//! Whoever reads it also gets the index's changes in the [shared log](super::shared_log) of its table.

use approx_range_core::index::{
    Change, Format, KEY, Orders, RangeTombstone, Scalar, ScalarRef, encode_logged, open_envelope,
    split_header, to_envelope,
};
use pg::access::relation::ScanKey::{AtLeast, AtMost, Is};
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pg::runtime::transaction;
use pgrx::pg_sys::CommandId;
use serde::{Deserialize, Serialize};

use super::heap::{Heap, INDEX_ID};
use super::horizon::{ExactHorizon, Horizon, Horizons};
use super::log_rows::{DATA, Logged, XID, as_bigint, scan_batches};
use super::relations::{Relations, installed};
use super::shared_log::SharedLog;
use crate::index::definition::meta::{IndexMeta, relation_of_id};
use crate::index::definition::span::KeySpan;

const MARKER_XID: i64 = 0;
const TOMBSTONE_XID: i64 = i64::MIN;

/// Rows came or went for all snapshots at once, as by `TRUNCATE`, `ATTACH PARTITION` or a rewrite.
pub struct BulkChange {
    pub xid: u64,
    pub keys: KeySpan,
}

/// A tombstone that no head holds yet. Its maker had its rows locked, so all who wrote them before had finished.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LoggedTombstone {
    pub tombstone: RangeTombstone,
    /// The transactions whose changes it leaves alone.
    later: Horizon,
}

impl LoggedTombstone {
    /// For rows that have gone unseen, and that nobody can have written since.
    pub fn of_all_changes(tombstone: RangeTombstone) -> Self {
        Self { tombstone, later: Horizon::NOBODY }
    }

    /// Whether it removes no change of that transaction, or of any later.
    pub fn spares_all_from(&self, xid: u64) -> bool {
        xid >= self.later.first
    }

    pub fn removes(&self, xid: u64, change: [ScalarRef; 3], orders: &Orders) -> bool {
        !self.later.has(xid) && self.tombstone.contains(change, orders)
    }
}

/// What to do with a batch.
pub enum Drain {
    Take,
    Skip,
    Stop,
}

pub struct Log {
    index: i64,
    heap: Heap,
    format: Format,
    /// The table, if the index may have changes in its shared log.
    shared: Option<Table>,
}

impl Log {
    pub(super) fn new(index: i64, relations: &Relations, is_unlogged: bool) -> Self {
        let heap = Heap::new(relations.log[usize::from(is_unlogged)]);
        Self { index, heap, format: relations.format, shared: None }
    }

    /// For a writer, which needs no more of the storage.
    pub fn open(meta: &IndexMeta) -> Result<Self> {
        let mut log = Self::new(meta.id, &installed()?, meta.is_unlogged);
        log.shared = meta.has_shared_log().then_some(meta.table);
        Ok(log)
    }

    /// For an index that has been dropped from a permanent table.
    pub fn read_shared_log_of(&mut self, table: Table) {
        self.shared = Some(table);
    }

    /// Logs changes so that they become visible together with the rows that `command` wrote.
    pub fn append(&self, changes: &[Change], command: CommandId) {
        let keys = changes.iter().map(|change| match change.scalars[KEY] {
            Scalar::Word(word) => (word, word),
            Scalar::Bytes(_) => (0, u64::MAX),
        });
        let Some((least, greatest)) = keys.reduce(|left, right| (left.0.min(right.0), left.1.max(right.1)))
        else {
            return;
        };
        // Most of what an index adds to the WAL of a one-row statement is this row.
        let is_brief = self.format >= Format::V2 && changes.len() == 1;
        let about = [as_bigint(least), as_bigint(greatest), changes.len() as i64]
            .map(|number| (!is_brief).then_some(number));
        self.insert(transaction::id() as i64, about, &encode_logged(changes, self.format), command);
    }

    fn insert(
        &self,
        xid: i64,
        [least, greatest, changes]: [Option<i64>; 3],
        data: &[u8],
        command: CommandId,
    ) {
        self.heap.insert(&[Some(self.index), Some(xid), least, greatest, changes], data, command);
    }

    /// Visits the batches beyond `horizon` until `visit` returns false. Returns whether it reached the end.
    pub fn read(
        &self,
        horizon: &Horizons,
        visibility: ScanSnapshot,
        mut visit: impl FnMut(Logged) -> Result<bool>,
    ) -> Result<bool> {
        Ok(scan_batches(&self.heap, self.index, &horizon.own, visibility, &mut visit)?
            && self.read_shared(&horizon.shared, visibility, visit)?)
    }

    fn read_shared(
        &self,
        horizon: &ExactHorizon,
        visibility: ScanSnapshot,
        visit: impl FnMut(Logged) -> Result<bool>,
    ) -> Result<bool> {
        let Some((table, index)) = self.shared.zip(relation_of_id(self.index)) else { return Ok(true) };
        SharedLog::new(&self.heap, table).read(index, horizon, visibility, visit)
    }

    /// Visits this transaction's batches in a legacy index.
    pub fn read_own(&self, snapshot: &Snapshot, mut visit: impl FnMut(Logged) -> Result<()>) -> Result<()> {
        let ours = Horizon { in_progress: vec![transaction::id()], first: i64::MAX as u64 };
        let visibility = ScanSnapshot::Unobserved(snapshot);
        scan_batches(&self.heap, self.index, &ours, visibility, |logged| visit(logged).map(|()| true))
            .map(drop)
    }

    /// Whether `snapshot` sees at least `changes` changes beyond `horizon`.
    pub fn has(&self, changes: u64, horizon: &Horizons, snapshot: &Snapshot) -> Result<bool> {
        let mut seen = 0;
        let has_fewer = self.read(horizon, ScanSnapshot::Unobserved(snapshot), |logged| {
            seen += logged.changes();
            Ok(seen < changes)
        });
        Ok(!has_fewer?)
    }

    /// Offers `take` its own batches beyond `horizon` that `snapshot` sees, and deletes those that it takes. If it stops,
    /// returns a transaction id that is no higher than that of this batch, or of any that was not offered.
    pub fn drain(
        &self,
        horizon: &Horizon,
        snapshot: &Snapshot,
        mut take: impl FnMut(&Logged) -> Result<Drain>,
    ) -> Result<Option<u64>> {
        self.heap.writer();
        let mut stopped_at = None;
        scan_batches(&self.heap, self.index, horizon, ScanSnapshot::Unobserved(snapshot), |logged| {
            match take(&logged)? {
                Drain::Take => _ = self.heap.delete_row(logged.row, DATA),
                Drain::Skip => {}
                Drain::Stop => stopped_at = Some(if self.heap.is_ordered() { logged.xid() } else { 0 }),
            }
            Ok(stopped_at.is_none())
        })?;
        Ok(stopped_at)
    }

    /// Gives `take` the shared rows beyond `horizon` that `snapshot` sees, and returns the horizon of what is left.
    /// Once `take` has returned false, it gets only the other rows of that transaction.
    pub fn drain_shared(
        &self,
        horizon: &ExactHorizon,
        snapshot: &Snapshot,
        mut take: impl FnMut(&Logged) -> Result<bool>,
    ) -> Result<ExactHorizon> {
        let mut end = u64::MAX;
        self.read_shared(horizon, ScanSnapshot::Unobserved(snapshot), |logged| {
            let xid = logged.xid();
            if xid < end && !take(&logged)? && self.heap.is_ordered() {
                end = xid + 1;
            }
            Ok(xid < end)
        })?;
        Ok(horizon.advanced_to(&ExactHorizon::after(snapshot), end))
    }

    /// Deletes the bulk changes and tombstones that `snapshot` sees.
    pub fn drain_notes(&self, snapshot: &Snapshot) {
        self.heap.delete(
            &[Is(INDEX_ID, self.index), AtMost(XID, MARKER_XID - 1)],
            ScanSnapshot::Unobserved(snapshot),
            DATA,
        );
    }

    pub(super) fn clear(&self, snapshot: &Snapshot) {
        self.heap.delete(&[Is(INDEX_ID, self.index)], ScanSnapshot::Unobserved(snapshot), DATA);
    }

    pub(super) fn dead_bytes(&self) -> u64 {
        self.heap.dead_bytes()
    }

    pub(super) fn add_marker(&self) {
        self.insert(MARKER_XID, [None; 3], &[], transaction::writing_command());
    }

    pub fn has_marker(&self, snapshot: &Snapshot) -> bool {
        self.heap
            .scan(&[Is(INDEX_ID, self.index), Is(XID, MARKER_XID)], ScanSnapshot::Unobserved(snapshot))
            .next_row()
            .is_some()
    }

    pub fn add_bulk_change(&self, epoch: u64, keys: &KeySpan) {
        let data = to_envelope(Format::V2, &(epoch, keys), &[]);
        self.insert(-(transaction::id() as i64), [None; 3], &data, transaction::writing_command());
    }

    /// `snapshot` was taken once the rows were locked.
    pub fn add_tombstone(&self, tombstone: RangeTombstone, snapshot: &Snapshot) {
        let data = to_envelope(
            Format::V2,
            &LoggedTombstone { tombstone, later: Horizon::exactly_after(snapshot) },
            &[],
        );
        self.insert(TOMBSTONE_XID, [None; 3], &data, transaction::writing_command());
    }

    pub(super) fn tombstones(&self, snapshot: &Snapshot) -> approx_range_core::Result<Vec<LoggedTombstone>> {
        let mut tombstones = Vec::new();
        let mut scan = self
            .heap
            .scan(&[Is(INDEX_ID, self.index), Is(XID, TOMBSTONE_XID)], ScanSnapshot::Unobserved(snapshot));
        while let Some(row) = scan.next_row() {
            tombstones.push(split_header(open_envelope(&row.bytes(DATA))?.1)?.0);
        }
        Ok(tombstones)
    }

    /// Those of an epoch, newest first, whether committed or not. Any snapshot that cannot see one keeps it from vacuum.
    pub fn bulk_changes(&self, epoch: u64) -> approx_range_core::Result<Vec<BulkChange>> {
        let mut bulk_changes = Vec::new();
        let conditions =
            [Is(INDEX_ID, self.index), AtLeast(XID, TOMBSTONE_XID + 1), AtMost(XID, MARKER_XID - 1)];
        let mut scan = self.heap.scan(&conditions, ScanSnapshot::Everything);
        while let Some(row) = scan.next_row() {
            let ((own_epoch, keys), _): ((u64, _), _) = split_header(open_envelope(&row.bytes(DATA))?.1)?;
            let xid = row.number(XID).unwrap_or(0).unsigned_abs();
            bulk_changes.extend((own_epoch == epoch).then_some(BulkChange { xid, keys }));
        }
        bulk_changes.sort_by_key(|bulk_change| std::cmp::Reverse(bulk_change.xid));
        Ok(bulk_changes)
    }
}

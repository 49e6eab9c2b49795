//! The log: batches of changes that no head holds yet, by the transaction that made them.

use std::ops::RangeInclusive;

use approx_range_core::index::{Atom, Batch, Change, KEY};
use pgrx::pg_sys::CommandId;

use super::heap::{BATCH, INDEX_ID};
use super::horizon::Horizon;
use super::nodes::Storage;
use crate::pg::error::Result;
use crate::pg::relation::Condition::{AtLeast, AtMost, Is};
use crate::pg::relation::{Row, Sight};
use crate::pg::snapshot::Snapshot;
use crate::pg::transaction;

/// The columns after `INDEX_ID`.
const XID: i16 = 2;
const LEAST_KEY: i16 = 3;
const GREATEST_KEY: i16 = 4;
const CHANGES: i16 = 5;

/// Bounds on keys that are words, by which the log's B-tree skips batches.
pub type KeyWords = RangeInclusive<u64>;
pub const ALL_KEYS: KeyWords = 0..=u64::MAX;

fn as_bigint(word: u64) -> i64 {
    (word ^ 1 << 63) as i64
}

/// A row of the log.
pub struct Logged<'a>(Row<'a>);

impl Logged<'_> {
    pub fn xid(&self) -> u64 {
        self.0.number(XID) as u64
    }

    pub fn changes(&self) -> u64 {
        self.0.number(CHANGES) as u64
    }

    pub fn byte_count(&self) -> u64 {
        self.0.byte_count(BATCH)
    }

    pub fn batch(&self) -> approx_range_core::Result<Batch<3>> {
        Batch::decode(self.0.bytes(BATCH))
    }
}

impl Storage {
    /// Logs changes so that they become visible together with the rows that `command` wrote.
    pub fn append(&self, changes: &[Change], command: CommandId) {
        let keys = changes.iter().map(|change| match change.atoms[KEY] {
            Atom::Word(word) => (word, word),
            Atom::Bytes(_) => ALL_KEYS.into_inner(),
        });
        let Some((least, greatest)) = keys.reduce(|left, right| (left.0.min(right.0), left.1.max(right.1)))
        else {
            return;
        };
        let numbers =
            [self.id, transaction::id() as i64, as_bigint(least), as_bigint(greatest), changes.len() as i64];
        self.log.insert(&numbers, &Batch::encode(changes), command);
    }

    /// Visits the log rows beyond `horizon` that may have keys among `keys`, until `visit` returns false.
    /// Returns whether it reached the end.
    pub fn read_log(
        &self,
        horizon: &Horizon,
        keys: &KeyWords,
        sight: Sight,
        mut visit: impl FnMut(Logged) -> Result<bool>,
    ) -> Result<bool> {
        let stragglers = horizon.stragglers.iter().map(|&xid| Is(XID, xid as i64));
        for xids in stragglers.chain([AtLeast(XID, horizon.first as i64)]) {
            let conditions = [
                Is(INDEX_ID, self.id),
                xids,
                AtMost(LEAST_KEY, as_bigint(*keys.end())),
                AtLeast(GREATEST_KEY, as_bigint(*keys.start())),
            ];
            let mut scan = self.log.scan(&conditions, sight);
            while let Some(row) = scan.next() {
                if !visit(Logged(row))? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Whether `snapshot` sees at least `changes` changes beyond `horizon`.
    pub fn has_logged(&self, changes: u64, horizon: &Horizon, snapshot: &Snapshot) -> Result<bool> {
        let mut seen = 0;
        let has_fewer = self.read_log(horizon, &ALL_KEYS, Sight::Unobserved(snapshot), |logged| {
            seen += logged.changes();
            Ok(seen < changes)
        });
        Ok(!has_fewer?)
    }

    /// Hands over the log rows beyond `horizon` that `snapshot` sees, and deletes them.
    pub fn drain_log(
        &self,
        horizon: &Horizon,
        snapshot: &Snapshot,
        mut take: impl FnMut(&Logged) -> Result<()>,
    ) -> Result<()> {
        self.log.writer();
        let drained = self.read_log(horizon, &ALL_KEYS, Sight::Unobserved(snapshot), |logged| {
            take(&logged)?;
            self.note_dead(logged.byte_count());
            logged.0.delete();
            Ok(true)
        });
        drained.map(drop)
    }
}

//! The rows of the relation that holds all logs.

use std::ops::RangeInclusive;

use approx_range_core::index::{ScalarRef, decode_logged, decode_shared};
use pg::access::relation::ScanKey::{AtLeast, Is};
use pg::access::relation::{HeapRow, ScanSnapshot};
use pg::runtime::error::Result;

use super::heap::{Heap, INDEX_ID};
use super::horizon::Horizon;

/// The columns after `INDEX_ID`.
pub(super) const XID: i16 = 2;
const LEAST_KEY: i16 = 3;
const GREATEST_KEY: i16 = 4;
const CHANGES: i16 = 5;
pub(super) const DATA: i16 = 6;

/// Rows of other kinds than batches are under lower numbers.
pub(super) const FIRST_XID: i64 = 1;

/// Bounds on keys that are words, by which a query skips batches.
pub type KeyWords = RangeInclusive<u64>;

pub(super) fn as_bigint(word: u64) -> i64 {
    (word ^ 1 << 63) as i64
}

/// A batch in a log, as one index sees it.
pub struct Logged<'a> {
    pub(super) row: HeapRow<'a>,
    /// For a row of a shared log, the OID of that index.
    pub(super) part: Option<u32>,
}

impl Logged<'_> {
    pub fn xid(&self) -> u64 {
        self.row.number(XID).unwrap_or(0) as u64
    }

    /// A shared row counts as one even if it has none for this index, which must get past it all the same.
    pub fn changes(&self) -> u64 {
        self.row.number(CHANGES).unwrap_or(1) as u64
    }

    pub fn may_have(&self, keys: &KeyWords) -> bool {
        self.row.number(LEAST_KEY).is_none_or(|least| least <= as_bigint(*keys.end()))
            && self.row.number(GREATEST_KEY).is_none_or(|greatest| greatest >= as_bigint(*keys.start()))
    }

    pub fn byte_count(&self) -> u64 {
        self.row.byte_count(DATA)
    }

    /// Visits each change, as its scalars and its weight.
    #[inline]
    pub fn for_each(&self, visit: impl FnMut([ScalarRef; 3], i64)) -> approx_range_core::Result<()> {
        self.row.with_bytes(DATA, |bytes| match self.part {
            None => decode_logged(bytes, visit),
            Some(index) => decode_shared(bytes, index, visit),
        })
    }
}

/// Visits the batches of the log `id` beyond `horizon` until `visit` returns false. Returns whether it reached the end.
/// They come in order of transaction if the heap [is ordered](Heap::is_ordered).
pub(super) fn scan_batches(
    heap: &Heap,
    id: i64,
    horizon: &Horizon,
    visibility: ScanSnapshot,
    mut visit: impl FnMut(Logged) -> Result<bool>,
) -> Result<bool> {
    let in_progress = horizon.in_progress.iter().map(|&xid| Is(XID, xid as i64));
    for xids in in_progress.chain([AtLeast(XID, (horizon.first as i64).max(FIRST_XID))]) {
        let mut scan = heap.scan(&[Is(INDEX_ID, id), xids], visibility);
        while let Some(row) = scan.next_row() {
            if !visit(Logged { row, part: None })? {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

//! The ids of nodes and heads.
//!
//! Each index counts its own, from the id of its latest head, so no id that was committed comes again
//! in an epoch. One that was rolled back may, and the session that wrote it must then forget its nodes.

use std::cell::Cell;

use pg::access::relation::ScanKey::{AtLeast, AtMost, Is};
use pg::access::relation::ScanSnapshot;
use pg::runtime::error::Error;
use pg::runtime::transaction;
use pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED;

use super::heap::{Heap, ID, INDEX_ID};

/// The two workers of a long fold keep to different ids.
#[derive(Clone, Copy)]
pub enum Ids {
    All,
    Even,
    Odd,
}

impl Ids {
    pub(super) fn after(self, id: i64) -> i64 {
        id.saturating_add(match self {
            Self::All => 1,
            Self::Even => 2 - (id & 1),
            Self::Odd => 1 + (id & 1),
        })
    }
}

/// The highest id that an index has in use, or that vacuum has yet to remove.
pub fn highest_id(nodes: &Heap, index: i64) -> i64 {
    let mut heads = nodes.scan(&[Is(INDEX_ID, index), AtMost(ID, -1)], ScanSnapshot::Now);
    let mut highest = heads.next_row().and_then(|head| head.number(ID)?.checked_neg()).unwrap_or(0);
    let mut later = nodes.scan(&[Is(INDEX_ID, index), AtLeast(ID, highest)], ScanSnapshot::Everything);
    while let Some(node) = later.next_row() {
        highest = highest.max(node.number(ID).unwrap_or(0));
    }
    highest
}

/// What sessions of 0.1.0 expect of any id: that no other index has it either.
pub fn id_from_xid() -> u64 {
    const COUNTER_BITS: u32 = 24;
    thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
    let xid = transaction::id();
    let id = (LAST.get() + 1).max(xid << COUNTER_BITS);
    if id >> COUNTER_BITS != xid || id >= i64::MAX as u64 {
        Error::new(ERRCODE_PROGRAM_LIMIT_EXCEEDED, "approx_range 0.1.0 has run out of ids for range indexes")
            .hint("Run ALTER EXTENSION approx_range UPDATE.")
            .raise();
    }
    LAST.set(id);
    id + 1
}

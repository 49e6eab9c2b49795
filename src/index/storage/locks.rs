//! The locks of range indexes. They show in `pg_locks` as advisory locks with an `objsubid` that SQL cannot take.

use pg::catalog::lock::AdvisoryLock;
use pg::catalog::table::Table;
use pg::runtime::invalidation;
use pgrx::pg_sys::{self, Oid};

/// Each lasts until the transaction ends.
#[derive(Clone, Copy)]
pub enum Lock {
    /// Held by whoever writes an index's nodes or its metadata.
    Maintenance { index: i64 },
    /// Held while the range indexes of a schema gain a name.
    Name { schema: Oid, hash: u32 },
    /// Shared by the transactions that want a compactor to wait for their commit.
    CompactorWanted,
    /// Held by a writer that disables one of our triggers.
    Trigger(Oid),
    /// Held by whoever takes a chunk out of an index's metadata.
    Chunks { index: i64 },
    /// Held by whoever has joined an index's `Maintenance`.
    Joiner { index: i64 },
    /// Held by whoever writes the note of an index's last failure, as both who share `Maintenance` may.
    Failure { index: i64 },
    /// Held by whoever gives a table its internal triggers, or marks one of its indexes invalid.
    Catalog(Table),
    /// Held by whoever deletes from a table's shared log. Nobody waits for it.
    Trim(Table),
}

impl Lock {
    /// Sessions with the library of an earlier release may be at work too, so no kind changes its number.
    fn advisory(self) -> AdvisoryLock {
        const FIRST_KIND: u16 = u16::from_be_bytes(*b"ar");
        let (kind, key) = match self {
            Self::Maintenance { index } => (0, index as u64),
            Self::Name { schema, hash } => (1, u64::from(schema.to_u32()) << 32 | u64::from(hash)),
            Self::CompactorWanted => (3, 0),
            Self::Trigger(trigger) => (4, trigger.to_u32().into()),
            Self::Chunks { index } => (5, index as u64),
            Self::Joiner { index } => (7, index as u64),
            Self::Failure { index } => (8, index as u64),
            Self::Catalog(relation) => (9, relation.oid().to_u32().into()),
            Self::Trim(table) => (10, table.oid().to_u32().into()),
        };
        AdvisoryLock { kind: FIRST_KIND + kind, key }
    }

    /// Waits for the lock, and catches up with what its last holder committed.
    pub fn acquire(self) {
        self.advisory().acquire(pg_sys::ExclusiveLock);
        invalidation::refresh();
    }

    /// The same, without waiting.
    pub fn try_acquire(self) -> bool {
        self.try_acquire_in(pg_sys::ExclusiveLock)
    }

    /// The same, but others may [join](Self::try_join) until it is acquired in full.
    pub fn try_acquire_openly(self) -> bool {
        self.try_acquire_in(pg_sys::ShareUpdateExclusiveLock)
    }

    /// Keeps out only those who want the lock in full.
    pub fn try_join(self) -> bool {
        self.try_acquire_in(pg_sys::RowExclusiveLock)
    }

    fn try_acquire_in(self, mode: u32) -> bool {
        let is_ours = self.advisory().try_acquire(mode);
        invalidation::refresh();
        is_ours
    }

    pub fn try_share(self) -> bool {
        self.advisory().try_acquire(pg_sys::ShareLock)
    }
}

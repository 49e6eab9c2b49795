//! Locks on tables, and advisory locks of our own.

use std::ops::RangeInclusive;

use pgrx::pg_sys;

use super::table::Table;
use crate::runtime::invalidation;
use crate::runtime::session::database;

impl Table {
    /// Waits for a lock that lasts until the transaction ends. The table may be gone by then.
    pub fn lock(self, mode: u32) {
        // SAFETY: any OID can be locked.
        unsafe { pg_sys::LockRelationOid(self.oid(), mode as i32) }
    }

    pub fn try_lock(self, mode: u32) -> bool {
        // SAFETY: any OID can be locked.
        unsafe { pg_sys::ConditionalLockRelationOid(self.oid(), mode as i32) }
    }

    /// Undoes one taking of a lock.
    pub fn unlock(self, mode: u32) {
        // SAFETY: releasing a lock that is not held only warns.
        unsafe { pg_sys::UnlockRelationOid(self.oid(), mode as i32) }
    }

    /// Whether this transaction holds a lock that lets it change the table's definition.
    pub fn is_locked_for_ddl(self) -> bool {
        self.is_locked_in(pg_sys::ShareUpdateExclusiveLock..=pg_sys::AccessExclusiveLock)
    }

    /// Whether this transaction has set out to change the table's rows.
    pub fn is_locked_for_writing(self) -> bool {
        self.is_locked_in(pg_sys::RowExclusiveLock..=pg_sys::RowExclusiveLock)
    }

    /// Whether this transaction has read or changed the table.
    pub fn is_locked(self) -> bool {
        self.is_locked_in(pg_sys::AccessShareLock..=pg_sys::RowExclusiveLock)
    }

    /// Waits for the transactions that are writing it now, and keeps nobody out.
    pub fn wait_for_writers(self) {
        // SAFETY: the tag is complete.
        unsafe { pg_sys::WaitForLockers(self.tag(), pg_sys::ShareLock as i32, false) }
    }

    fn tag(self) -> pg_sys::LOCKTAG {
        pg_sys::LOCKTAG {
            locktag_field1: database().to_u32(),
            locktag_field2: self.oid().to_u32(),
            locktag_type: pg_sys::LockTagType::LOCKTAG_RELATION as u8,
            locktag_lockmethodid: pg_sys::DEFAULT_LOCKMETHOD as u8,
            ..Default::default()
        }
    }

    fn is_locked_in(self, mut modes: RangeInclusive<u32>) -> bool {
        let tag = self.tag();
        // SAFETY: looks the tag up in this session's own table of locks.
        modes.any(|mode| unsafe {
            #[cfg(any(feature = "pg14", feature = "pg15", feature = "pg16"))]
            let is_held = pg_sys::LockHeldByMe(&tag, mode as i32);
            #[cfg(not(any(feature = "pg14", feature = "pg15", feature = "pg16")))]
            let is_held = pg_sys::LockHeldByMe(&tag, mode as i32, false);
            is_held
        })
    }
}

/// Runs `work`, which only reads, and gives back the locks that it took. A subtransaction would do the same, but
/// cannot start in parallel mode.
pub fn keeping_no_locks<T>(work: impl FnOnce() -> T) -> T {
    use pg_sys::ResourceReleasePhase::*;
    // SAFETY: the owner is a child of the current one, so the abort that follows an error releases it.
    unsafe {
        let parent = pg_sys::CurrentResourceOwner;
        let owner = pg_sys::ResourceOwnerCreate(parent, c"approx_range".as_ptr());
        pg_sys::CurrentResourceOwner = owner;
        let result = work();
        pg_sys::CurrentResourceOwner = parent;
        for phase in [RESOURCE_RELEASE_BEFORE_LOCKS, RESOURCE_RELEASE_LOCKS, RESOURCE_RELEASE_AFTER_LOCKS] {
            // A commit would pass the locks on to the parent.
            let is_commit = phase != RESOURCE_RELEASE_LOCKS;
            pg_sys::ResourceOwnerRelease(owner, phase, is_commit, false);
        }
        pg_sys::ResourceOwnerDelete(owner);
        result
    }
}

/// These show in `pg_locks` as advisory locks with an `objsubid` that SQL cannot take.
#[derive(Clone, Copy)]
pub enum Lock {
    /// Held by whoever writes an index's nodes or its record.
    Maintenance { index: i64 },
    /// Held while the range indexes of a schema gain a name.
    Name { schema: pg_sys::Oid, hash: u32 },
    /// Held by a compactor while it runs.
    Compactor { threshold: u32 },
    /// Shared by the transactions that want a compactor to wait for their commit.
    CompactorWanted { threshold: u32 },
    /// Held by a writer that disables one of our triggers.
    Trigger(pg_sys::Oid),
    /// Held by whoever takes a chunk out of an index's record.
    Chunks { index: i64 },
    /// Held by a compactor's assistant while it runs.
    Assistant { threshold: u32 },
    /// Held by whoever has joined an index's `Maintenance`.
    Joiner { index: i64 },
}

impl Lock {
    fn tag(self) -> pg_sys::LOCKTAG {
        const FIRST_KIND: u16 = u16::from_be_bytes(*b"ar");
        let (kind, high, low) = match self {
            Self::Maintenance { index } => (0, (index >> 32) as u32, index as u32),
            Self::Name { schema, hash } => (1, schema.to_u32(), hash),
            Self::Compactor { threshold } => (2, 0, threshold),
            Self::CompactorWanted { threshold } => (3, 0, threshold),
            Self::Trigger(trigger) => (4, 0, trigger.to_u32()),
            Self::Chunks { index } => (5, (index >> 32) as u32, index as u32),
            Self::Assistant { threshold } => (6, 0, threshold),
            Self::Joiner { index } => (7, (index >> 32) as u32, index as u32),
        };
        pg_sys::LOCKTAG {
            locktag_field1: database().to_u32(),
            locktag_field2: high,
            locktag_field3: low,
            locktag_field4: FIRST_KIND + kind,
            locktag_type: pg_sys::LockTagType::LOCKTAG_ADVISORY as u8,
            locktag_lockmethodid: pg_sys::USER_LOCKMETHOD as u8,
        }
    }

    fn request(self, mode: u32, for_session: bool, may_wait: bool) -> bool {
        // SAFETY: the tag is complete.
        let result = unsafe { pg_sys::LockAcquire(&self.tag(), mode as i32, for_session, !may_wait) };
        result != pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
    }

    /// Takes the lock until the transaction ends, and catches up with what its last holder committed.
    pub fn acquire(self) {
        self.request(pg_sys::ExclusiveLock, false, true);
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
        let is_ours = self.request(mode, false, false);
        invalidation::refresh();
        is_ours
    }

    /// Shares the lock until the transaction ends, if that needs no wait.
    pub fn try_share(self) -> bool {
        self.request(pg_sys::ShareLock, false, false)
    }

    /// Takes the lock until it is released or the session ends.
    pub fn try_hold(self) -> bool {
        self.request(pg_sys::ExclusiveLock, true, false)
    }

    pub fn release(self) {
        // SAFETY: the tag is complete; releasing a lock that is not held only warns.
        unsafe { pg_sys::LockRelease(&self.tag(), pg_sys::ExclusiveLock as i32, true) };
    }

    pub fn is_free(self) -> bool {
        let is_free = self.try_hold();
        if is_free {
            self.release();
        }
        is_free
    }
}

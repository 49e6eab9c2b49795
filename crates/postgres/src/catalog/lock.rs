//! Locks on tables, and advisory locks.

use std::ops::RangeInclusive;

use pgrx::pg_sys;

use super::table::Table;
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

    /// Whether a reader would have to wait for it now.
    pub fn keeps_readers_out(self) -> bool {
        let is_free = self.try_lock(pg_sys::AccessShareLock);
        if is_free {
            self.unlock(pg_sys::AccessShareLock);
        }
        !is_free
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

/// An advisory lock in this database. SQL can take only the kinds 1 and 2.
#[derive(Clone, Copy)]
pub struct AdvisoryLock {
    pub kind: u16,
    pub key: u64,
}

impl AdvisoryLock {
    /// Waits for it, and keeps it until the transaction ends.
    pub fn acquire(self, mode: u32) {
        self.request(mode, true);
    }

    pub fn try_acquire(self, mode: u32) -> bool {
        self.request(mode, false)
    }

    fn request(self, mode: u32, may_wait: bool) -> bool {
        let tag = pg_sys::LOCKTAG {
            locktag_field1: database().to_u32(),
            locktag_field2: (self.key >> 32) as u32,
            locktag_field3: self.key as u32,
            locktag_field4: self.kind,
            locktag_type: pg_sys::LockTagType::LOCKTAG_ADVISORY as u8,
            locktag_lockmethodid: pg_sys::USER_LOCKMETHOD as u8,
        };
        // SAFETY: the tag is complete.
        let result = unsafe { pg_sys::LockAcquire(&tag, mode as i32, false, !may_wait) };
        result != pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
    }
}

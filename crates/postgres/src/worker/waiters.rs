//! Whether this process is in another's way.

use std::time::Duration;

use pgrx::pg_sys::{self, LOCKTAG, LockInstanceData, LockTagType};

use crate::runtime::ffi::slice;
use crate::runtime::memory::in_scratch_context;
use crate::runtime::session::database;

pub fn deadlock_timeout() -> Duration {
    // SAFETY: a backend has one thread.
    Duration::from_millis(unsafe { pg_sys::DeadlockTimeout } as u64)
}

/// Whether another process waits for a lock that we hold. This costs as much as reading `pg_locks`.
///
/// One that merely waits for our transaction to end, as `CREATE INDEX CONCURRENTLY` does, keeps nobody else out.
pub fn is_blocking_another() -> bool {
    let identity = |tag: &LOCKTAG| {
        (tag.locktag_type, tag.locktag_field1, tag.locktag_field2, tag.locktag_field3, tag.locktag_field4)
    };
    let conflicts = |held: &LockInstanceData, wanted: &LockInstanceData| {
        let mut modes =
            (1..=pg_sys::AccessExclusiveLock as i32).filter(|mode| held.holdMask & (1 << mode) != 0);
        // SAFETY: both are lock modes.
        identity(&held.locktag) == identity(&wanted.locktag)
            && modes.any(|mode| unsafe { pg_sys::DoLockModesConflict(mode, wanted.waitLockMode) })
    };
    in_scratch_context(|| {
        // SAFETY: the function returns that many locks, in the current memory context; a backend has one thread.
        let (locks, own_pid) = unsafe {
            let data = &*pg_sys::GetLockStatusData();
            (slice(data.locks, data.nelements as usize), pg_sys::MyProcPid)
        };
        let is_ours = |lock: &&LockInstanceData| {
            lock.pid == own_pid && lock.locktag.locktag_type != LockTagType::LOCKTAG_VIRTUALTRANSACTION as u8
        };
        let ours: Vec<_> = locks.iter().filter(is_ours).collect();
        let mut awaited = locks.iter().filter(|lock| lock.waitLockMode != 0);
        awaited.any(|wanted| ours.iter().any(|held| conflicts(held, wanted)))
    })
}

/// Whether a command needs all sessions to leave this database, to drop, rename, move or copy it. Each holds a lock
/// on the database, with which it keeps new sessions out, while it waits five seconds for the others.
pub fn is_database_wanted() -> bool {
    let tag = LOCKTAG {
        locktag_field2: pg_sys::DatabaseRelationId.to_u32(),
        locktag_field3: database().to_u32(),
        locktag_type: LockTagType::LOCKTAG_OBJECT as u8,
        locktag_lockmethodid: pg_sys::DEFAULT_LOCKMETHOD as u8,
        ..Default::default()
    };
    let (as_a_new_session, for_session, dont_wait) = (pg_sys::RowExclusiveLock as i32, true, true);
    // SAFETY: the tag is complete, and the lock is released if it was had.
    unsafe {
        let result = pg_sys::LockAcquire(&tag, as_a_new_session, for_session, dont_wait);
        result == pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
            || !pg_sys::LockRelease(&tag, as_a_new_session, for_session)
    }
}

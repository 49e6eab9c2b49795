//! Predicate locks, by which serializable transactions learn of each other's use of a table's indexes.

use pgrx::pg_sys;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;

use super::relation::Relation;
use super::snapshot::Snapshot;

// pgrx has no bindings for these.
unsafe extern "C-unwind" {
    fn PredicateLockPage(relation: pg_sys::Relation, block: pg_sys::BlockNumber, snapshot: pg_sys::Snapshot);
    fn CheckForSerializableConflictOut(
        relation: pg_sys::Relation,
        xid: pg_sys::TransactionId,
        snapshot: pg_sys::Snapshot,
    );
    fn CheckForSerializableConflictIn(
        relation: pg_sys::Relation,
        tuple: pg_sys::ItemPointer,
        block: pg_sys::BlockNumber,
    );
}

/// A page that no table reaches, on which serializable transactions meet over a table's indexes.
const MEETING_PAGE: pg_sys::BlockNumber = pg_sys::BlockNumber::MAX - 1;

impl Relation {
    /// Tells serializable writers of this table's indexes, from now on, that `snapshot` has read them.
    pub fn note_serializable_read(&self, snapshot: &Snapshot) {
        // SAFETY: both are valid, and the page is only a name.
        unsafe { pg_guard_ffi_boundary(|| PredicateLockPage(self.0, MEETING_PAGE, snapshot.0)) }
    }

    /// Records that `snapshot` has passed over a write of transaction `xid`.
    pub fn note_missed_write(&self, xid: u64, snapshot: &Snapshot) {
        // SAFETY: both are valid, and the function ignores a transaction that is not concurrent.
        unsafe {
            pg_guard_ffi_boundary(|| CheckForSerializableConflictOut(self.0, (xid as u32).into(), snapshot.0))
        }
    }

    pub fn note_serializable_write(&self) {
        // SAFETY: the relation is valid, and the page is only a name.
        unsafe {
            pg_guard_ffi_boundary(|| {
                CheckForSerializableConflictIn(self.0, std::ptr::null_mut(), MEETING_PAGE)
            })
        }
    }
}

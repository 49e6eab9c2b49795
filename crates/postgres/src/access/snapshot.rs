//! Snapshots, and transaction ids in their 64-bit form, which does not wrap.

use pgrx::pg_sys;

use crate::runtime::{invalidation, transaction};

pub(crate) fn widen(xid: pg_sys::TransactionId, next: u64) -> u64 {
    next - u64::from((next as u32).wrapping_sub(xid.into_inner()))
}

pub struct Saved(Vec<u64>);

impl Saved {
    pub fn restore(&self) -> Snapshot {
        // SAFETY: reads what `Snapshot::save` wrote.
        unsafe {
            Snapshot(pg_sys::RegisterSnapshot(pg_sys::RestoreSnapshot(self.0.as_ptr().cast_mut().cast())))
        }
    }
}

/// Under one `xmax` the running transactions only get fewer, so their number tells which they are.
type SnapshotKey = (pg_sys::TransactionId, u32, i32, pg_sys::CommandId);

#[inline]
fn snapshot_key(snapshot: &pg_sys::SnapshotData) -> SnapshotKey {
    (snapshot.xmax, snapshot.xcnt, snapshot.subxcnt, snapshot.curcid)
}

/// While this stays the same, so do the catalogs and the rows that the calling statement sees, but for
/// those that an outer statement is writing.
#[derive(Clone, Copy, PartialEq)]
pub struct StatementKey {
    snapshot: SnapshotKey,
    statement_start: i64,
    endings: u64,
    invalidations: u64,
}

impl StatementKey {
    /// `None` outside a statement.
    #[inline]
    pub fn now() -> Option<Self> {
        // This may run for each row, and these raise no error, so they go without pgrx's guard.
        unsafe extern "C" {
            fn ActiveSnapshotSet() -> bool;
            fn GetActiveSnapshot() -> pg_sys::Snapshot;
            fn GetCurrentStatementStartTimestamp() -> i64;
        }
        // SAFETY: reads this session's state.
        unsafe {
            let active = &*ActiveSnapshotSet().then(|| GetActiveSnapshot())?;
            Some(Self {
                snapshot: snapshot_key(active),
                statement_start: GetCurrentStatementStartTimestamp(),
                endings: transaction::endings(),
                invalidations: invalidation::count(),
            })
        }
    }

    pub fn has(&self, snapshot: &Snapshot) -> bool {
        self.snapshot == snapshot_key(snapshot.data())
    }

    /// Whether both belong to one statement, though the catalogs may have changed between them.
    pub fn shares_snapshot_with(self, other: Self) -> bool {
        self == Self { invalidations: self.invalidations, ..other }
    }
}

/// Stays valid until dropped.
pub struct Snapshot(pub(crate) pg_sys::Snapshot);

impl Snapshot {
    /// The calling statement's.
    pub fn of_statement() -> Self {
        // SAFETY: any snapshot that these return can be registered.
        unsafe {
            let snapshot = if pg_sys::ActiveSnapshotSet() {
                pg_sys::GetActiveSnapshot()
            } else {
                pg_sys::GetTransactionSnapshot()
            };
            Self(pg_sys::RegisterSnapshot(snapshot))
        }
    }

    /// Sees all that has been committed and all that this transaction has done, at any isolation level.
    pub fn latest() -> Self {
        transaction::next_command();
        // SAFETY: returns a snapshot, or raises an error in parallel mode.
        unsafe { Self(pg_sys::RegisterSnapshot(pg_sys::GetLatestSnapshot())) }
    }

    /// As current as the system catalogs; unlike `latest`, it can be taken in parallel mode.
    pub fn of_catalog(relation: pg_sys::Oid) -> Self {
        // SAFETY: accepts any relation, and takes a new snapshot for one that has no system cache.
        unsafe { Self(pg_sys::RegisterSnapshot(pg_sys::GetCatalogSnapshot(relation))) }
    }

    fn data(&self) -> &pg_sys::SnapshotData {
        // SAFETY: registered until `self` is dropped.
        unsafe { &*self.0 }
    }

    /// It sees this transaction's commands before this one.
    pub fn command(&self) -> pg_sys::CommandId {
        self.data().curcid
    }

    /// As [`Self::of_catalog`], but it sees only this transaction's commands before `command`.
    pub fn current_at(command: pg_sys::CommandId) -> Self {
        let snapshot = Self::of_catalog(pg_sys::Oid::INVALID);
        // SAFETY: registering the catalog snapshot has made a copy, which is ours alone.
        unsafe { (*snapshot.0).curcid = command };
        snapshot
    }

    /// Its contents, which stay usable while the session holds a snapshot that is no newer.
    pub fn save(&self) -> Saved {
        // SAFETY: the buffer is as large as the function asks, and aligned.
        unsafe {
            let mut words = vec![0u64; pg_sys::EstimateSnapshotSpace(self.0).div_ceil(8)];
            pg_sys::SerializeSnapshot(self.0, words.as_mut_ptr().cast());
            Saved(words)
        }
    }

    /// The transactions that were running, and the first that had not finished. Not for use on a standby.
    pub fn unfinished(&self) -> (Vec<u64>, u64) {
        let data = self.data();
        // SAFETY: `xip` has `xcnt` elements.
        let (next, running) =
            (transaction::next_id(), unsafe { crate::runtime::ffi::slice(data.xip, data.xcnt as usize) });
        (running.iter().map(|&xid| widen(xid, next)).collect(), widen(data.xmax, next))
    }

    /// All transactions before this one had finished.
    pub fn oldest_running(&self) -> u64 {
        widen(self.data().xmin, transaction::next_id())
    }

    /// Whether a transaction from [`Self::oldest_running`] on has committed, but too late for this snapshot.
    pub fn misses(&self, xid: u64) -> bool {
        let xid = (xid as u32).into();
        // SAFETY: the snapshot is valid, and keeps the status of such a transaction from being discarded.
        unsafe { pg_sys::XidInMVCCSnapshot(xid, self.0) && pg_sys::TransactionIdDidCommit(xid) }
    }

    /// Runs `work` with this as the active snapshot, which reading toasted values needs.
    pub fn while_active<T>(&self, work: impl FnOnce() -> T) -> T {
        // SAFETY: the push is undone below, or by the abort that follows an error.
        unsafe { pg_sys::PushActiveSnapshot(self.0) };
        let result = work();
        // SAFETY: as above.
        unsafe { pg_sys::PopActiveSnapshot() };
        result
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        // SAFETY: registered when it was made.
        crate::runtime::ffi::release(|| unsafe { pg_sys::UnregisterSnapshot(self.0) });
    }
}

//! Snapshots, and transaction ids in their 64-bit form, which does not wrap.

use pgrx::pg_sys;

/// Stays valid until dropped.
pub struct Snapshot(pub(super) pg_sys::Snapshot);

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
        super::transaction::next_command();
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

    /// The transactions that were running, and the first that had not finished. Not for use on a standby.
    pub fn unfinished(&self) -> (Vec<u64>, u64) {
        let data = self.data();
        // SAFETY: reads shared state under its lock; `xip` has `xcnt` elements.
        let (next, running) = unsafe {
            (pg_sys::ReadNextFullTransactionId().value, super::slice(data.xip, data.xcnt as usize))
        };
        let widen =
            |xid: pg_sys::TransactionId| next - u64::from((next as u32).wrapping_sub(xid.into_inner()));
        (running.iter().copied().map(widen).collect(), widen(data.xmax))
    }

    /// Whether another transaction, which has committed, did so too late for this snapshot.
    pub fn misses(&self, xid: pg_sys::TransactionId) -> bool {
        // SAFETY: the snapshot is valid.
        unsafe { pg_sys::XidInMVCCSnapshot(xid, self.0) && !pg_sys::TransactionIdIsCurrentTransactionId(xid) }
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
        super::release(|| unsafe { pg_sys::UnregisterSnapshot(self.0) });
    }
}

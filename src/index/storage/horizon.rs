//! Which rows of the log a head holds already.

use pg::access::snapshot::Snapshot;
use pg::runtime::transaction;
use serde::{Deserialize, Serialize};

/// The transactions whose log rows a head may lack. Scans skip all others, so that folded rows cost
/// nothing while they wait for vacuum.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Horizon {
    pub(super) in_progress: Vec<u64>,
    /// This one and all later.
    pub(super) first: u64,
}

impl Horizon {
    pub(super) const NOBODY: Self = Self { in_progress: Vec::new(), first: u64::MAX };

    /// For a head that holds all that `snapshot` sees, written by this transaction, which may log more.
    pub fn after(snapshot: &Snapshot) -> Self {
        const MAX_IN_PROGRESS: usize = 8;
        let Self { mut in_progress, first } = Self::exactly_after(snapshot);
        let first = in_progress.get(MAX_IN_PROGRESS).copied().unwrap_or(first);
        in_progress.truncate(MAX_IN_PROGRESS);
        Self { in_progress, first }
    }

    /// This transaction, and just those that `snapshot` cannot see.
    pub(super) fn exactly_after(snapshot: &Snapshot) -> Self {
        let (mut in_progress, first) = snapshot.unfinished();
        in_progress.push(transaction::id());
        in_progress.retain(|&xid| xid < first);
        in_progress.sort_unstable();
        in_progress.dedup();
        Self { in_progress, first }
    }

    /// The same, and all transactions from `xid` on.
    pub fn lowered_to(mut self, xid: u64) -> Self {
        self.first = self.first.min(xid);
        self.in_progress.retain(|&running| running < self.first);
        self
    }

    pub(super) fn has(&self, xid: u64) -> bool {
        xid >= self.first || self.in_progress.binary_search(&xid).is_ok()
    }
}

//! Which rows of the log a head holds already.

use serde::{Deserialize, Serialize};

use crate::pg::snapshot::Snapshot;
use crate::pg::transaction;

/// The transactions whose log rows a head may lack. Scans skip all others, so that folded rows cost
/// nothing while they wait for vacuum.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Horizon {
    pub(super) stragglers: Vec<u64>,
    /// This one and all later.
    pub(super) first: u64,
}

impl Horizon {
    pub(super) const NOBODY: Self = Self { stragglers: Vec::new(), first: u64::MAX };

    /// For a head that holds all that `snapshot` sees, written by this transaction, which may log more.
    pub fn after(snapshot: &Snapshot) -> Self {
        const MAX_STRAGGLERS: usize = 8;
        let Self { mut stragglers, first } = Self::exactly_after(snapshot);
        let first = stragglers.get(MAX_STRAGGLERS).copied().unwrap_or(first);
        stragglers.truncate(MAX_STRAGGLERS);
        Self { stragglers, first }
    }

    /// This transaction, and just those that `snapshot` cannot see.
    pub(super) fn exactly_after(snapshot: &Snapshot) -> Self {
        let (mut stragglers, first) = snapshot.unfinished();
        stragglers.push(transaction::id());
        stragglers.retain(|&xid| xid < first);
        stragglers.sort_unstable();
        stragglers.dedup();
        Self { stragglers, first }
    }

    pub(super) fn has(&self, xid: u64) -> bool {
        xid >= self.first || self.stragglers.binary_search(&xid).is_ok()
    }
}

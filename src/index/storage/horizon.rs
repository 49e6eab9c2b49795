//! Which rows of the log a head holds already.

use std::collections::BTreeSet;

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
        Self::exactly_after(snapshot).shortened()
    }

    /// The same and perhaps more. Each transaction in the list costs a scan a search.
    fn shortened(self) -> Self {
        const MAX_IN_PROGRESS: usize = 8;
        let first = self.in_progress.get(MAX_IN_PROGRESS).copied().unwrap_or(self.first);
        self.lowered_to(first)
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

/// The transactions whose rows in its table's shared log a head lacks. Those rows stay until every index has them, so
/// this alone keeps an index from taking one twice.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ExactHorizon {
    lacking: Horizon,
    /// The few from `lacking.first` on that it holds all the same.
    held: Vec<u64>,
}

impl ExactHorizon {
    /// For a head that holds all that `snapshot` sees. This transaction must add no more to a shared log.
    pub fn after(snapshot: &Snapshot) -> Self {
        let (mut in_progress, first) = snapshot.unfinished();
        in_progress.sort_unstable();
        let held = Some(transaction::id()).filter(|&own| own >= first).into_iter().collect();
        Self { lacking: Horizon { in_progress, first }, held }
    }

    /// For a head that has caught up with `later`, but only in the transactions before `end`.
    pub fn advanced_to(&self, later: &Self, end: u64) -> Self {
        let has = |xid: u64| if xid < end { later.has(xid) } else { self.has(xid) };
        let first = self.lacking.first.max(later.lacking.first.min(end));
        let union = |left: &[u64], right: &[u64]| BTreeSet::from_iter([left, right].concat()).into_iter();
        let running = union(&self.lacking.in_progress, &later.lacking.in_progress);
        let in_progress = running.filter(|&xid| xid < first && has(xid)).collect();
        let held = union(&self.held, &later.held).filter(|&xid| xid >= first && !has(xid)).collect();
        Self { lacking: Horizon { in_progress, first }, held }
    }

    pub(super) fn has(&self, xid: u64) -> bool {
        self.lacking.has(xid) && !self.held.contains(&xid)
    }

    /// All its transactions and perhaps more, in few ranges.
    pub(super) fn to_scan(&self) -> Horizon {
        self.lacking.clone().shortened()
    }
}

/// What a head lacks of its index's own log, and of the one that the indexes of its table share.
#[derive(Debug, Clone, Default)]
pub struct Horizons {
    pub own: Horizon,
    pub shared: ExactHorizon,
}

impl Horizons {
    pub fn after(snapshot: &Snapshot) -> Self {
        Self { own: Horizon::after(snapshot), shared: ExactHorizon::after(snapshot) }
    }
}

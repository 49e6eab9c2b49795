//! The log that the indexes of one permanent table share, so that a small write costs one row for them all.
//!
//! - A writer adds a row that has the changes of several indexes. Larger batches go to the indexes' own logs.
//! - An index takes such rows without deleting them. Its head says [exactly](ExactHorizon) which transactions it lacks.
//! - Once every head holds a row, anyone may *trim* it away, under `Lock::Trim`. A snapshot that sees the deletion sees
//!   those heads too. The *trim mark* says where the next trim starts, so that it passes few dead rows.
//!
//! All of it is heap rows, so a crash or a rollback leaves nothing half done.

use approx_range_core::index::{Change, Format, encode_shared, open_envelope, split_header, to_envelope};
use pg::access::relation::ScanKey::{self, AtLeast, AtMost, Is};
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pg::runtime::transaction;
use pgrx::pg_sys::{CommandId, Oid};

use super::heap::{Heap, INDEX_ID};
use super::horizon::{ExactHorizon, Horizon};
use super::log_rows::{DATA, FIRST_XID, Logged, XID, scan_batches};

/// The ids of shared logs are this less their table's OID, and so below those of all indexes.
const FIRST_ID: i64 = -(1 << 32);

/// `None` unless `id` is that of a shared log.
pub fn table_of_shared_log(id: i64) -> Option<Table> {
    u32::try_from(FIRST_ID.checked_sub(id)?).ok().map(|oid| Oid::from(oid).into())
}

pub struct SharedLog<'a> {
    heap: &'a Heap,
    id: i64,
}

impl<'a> SharedLog<'a> {
    /// `heap` is the relation of logs that survives a crash.
    pub fn new(heap: &'a Heap, table: Table) -> Self {
        Self { heap, id: FIRST_ID - i64::from(table.oid().to_u32()) }
    }

    /// Logs changes, each with its index, so that they become visible together with the rows that `command` wrote.
    pub fn append<'c>(&self, changes: impl Iterator<Item = (Table, &'c Change)>, command: CommandId) {
        let data = encode_shared(changes.map(|(index, change)| (index.oid().to_u32(), change)));
        self.insert(transaction::id() as i64, &data, command);
    }

    fn insert(&self, xid: i64, data: &[u8], command: CommandId) {
        self.heap.insert(&[Some(self.id), Some(xid), None, None, None], data, command);
    }

    /// Visits the rows beyond `horizon`, as `index` sees them, until `visit` returns false. Returns whether it reached
    /// the end.
    pub(super) fn read(
        &self,
        index: Table,
        horizon: &ExactHorizon,
        visibility: ScanSnapshot,
        mut visit: impl FnMut(Logged) -> Result<bool>,
    ) -> Result<bool> {
        let ranges = horizon.to_scan();
        // Most tables have one index, and should pay for one search.
        if let Some(&oldest) = ranges.in_progress.first()
            && !self.has_row(AtLeast(XID, oldest as i64), ScanSnapshot::Everything)
        {
            return Ok(true);
        }
        let part = Some(index.oid().to_u32());
        scan_batches(self.heap, self.id, &ranges, visibility, |logged| {
            if horizon.has(logged.xid()) { visit(Logged { part, ..logged }) } else { Ok(true) }
        })
    }

    fn has_row(&self, xids: ScanKey, visibility: ScanSnapshot) -> bool {
        self.heap.scan(&[Is(INDEX_ID, self.id), xids], visibility).next_row().is_some()
    }

    /// Whether it has neither a batch nor a trim mark.
    pub fn is_unused(&self) -> bool {
        !self.has_row(AtLeast(XID, i64::MIN), ScanSnapshot::Now)
    }

    /// A mark is under the negated id of its transaction, so that a scan comes to the live one before the dead.
    fn marks(&self) -> [ScanKey; 2] {
        [Is(INDEX_ID, self.id), AtMost(XID, -FIRST_XID)]
    }

    /// It only saves work, so a mark that cannot be read counts as none.
    fn mark(&self, snapshot: &Snapshot) -> Option<Horizon> {
        let mut scan = self.heap.scan(&self.marks(), ScanSnapshot::Unobserved(snapshot));
        let bytes = scan.next_row()?.bytes(DATA);
        Some(split_header(open_envelope(&bytes).ok()?.1).ok()?.0)
    }

    /// Deletes the oldest rows, up to the first that is beyond one of `horizons`. Those are of the heads that `snapshot`
    /// sees, which was taken after `Lock::Trim`.
    pub fn trim(&self, horizons: &[ExactHorizon], snapshot: &Snapshot) -> Result<()> {
        let visibility = ScanSnapshot::Unobserved(snapshot);
        if horizons.is_empty() {
            self.heap.delete(&[Is(INDEX_ID, self.id)], visibility, DATA);
            return Ok(());
        }
        self.heap.writer();
        let mut first_left = u64::MAX;
        let mut has_deleted = false;
        scan_batches(self.heap, self.id, &self.mark(snapshot).unwrap_or_default(), visibility, |logged| {
            let xid = logged.xid();
            if horizons.iter().any(|horizon| horizon.has(xid)) {
                first_left = if self.heap.is_ordered() { xid } else { 0 };
                return Ok(false);
            }
            self.heap.delete_row(logged.row, DATA);
            has_deleted = true;
            Ok(true)
        })?;
        if has_deleted {
            let mark = to_envelope(Format::V3, &Horizon::after(snapshot).lowered_to(first_left), &[]);
            self.heap.delete_first(&self.marks(), DATA);
            self.insert(-(transaction::id() as i64), &mark, transaction::writing_command());
        }
        Ok(())
    }
}

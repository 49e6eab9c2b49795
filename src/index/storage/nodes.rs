//! The heads and nodes of one index, and its record.

use std::cell::Cell;

use approx_range_core::Error::Corrupt;
use approx_range_core::Result as CoreResult;
use approx_range_core::index::{self as core, NodeId, Store, TemporaryFile, seal, unseal};
use pgrx::PgSqlErrorCode::*;
use serde::{Deserialize, Serialize};

use super::heap::{BATCH, DATA, Heap, ID, INDEX_ID};
use super::horizon::Horizon;
use super::relations::relations;
use crate::index::definition::record::Record;
use crate::pg::error::{Error, Result};
use crate::pg::relation::Condition::{self, AtMost, Is};
use crate::pg::relation::Sight;
use crate::pg::snapshot::Snapshot;
use crate::pg::temporary_file::BufferedFile;
use crate::pg::{session, transaction};

/// A number that no other call returns, in any session, even if the transaction aborts.
pub fn fresh_id() -> NodeId {
    const COUNTER_BITS: u32 = 24;
    thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
    let xid = transaction::id();
    let id = (LAST.get() + 1).max(xid << COUNTER_BITS);
    if id >> COUNTER_BITS != xid {
        Error::new(
            ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            "one transaction has written too many nodes of range indexes",
        )
        .hint("Spread the work over several transactions.")
        .raise();
    }
    LAST.set(id);
    NodeId::MIN.saturating_add(id)
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Head {
    /// That of the record when this was written.
    pub epoch: u64,
    pub horizon: Horizon,
    pub trees: core::Head,
}

/// The storage of one index.
pub struct Storage {
    pub(super) id: i64,
    catalog: Heap,
    nodes: Heap,
    pub(super) log: Heap,
    /// Roughly what vacuum can reclaim of our deletions.
    pub dead_bytes: Cell<u64>,
}

impl Storage {
    pub fn open(record: &Record) -> Result<Self> {
        if record.is_unlogged && session::is_standby() {
            return Err(Error::new(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                "cannot access temporary or unlogged relations during recovery",
            ));
        }
        let (relations, kind) = (relations()?, usize::from(record.is_unlogged));
        Ok(Self {
            id: record.id,
            catalog: Heap::new(relations.catalog),
            nodes: Heap::new(relations.nodes[kind]),
            log: Heap::new(relations.log[kind]),
            dead_bytes: Cell::new(0),
        })
    }

    /// Replaces the index's record, or removes it.
    pub fn set_record(&self, record: Option<&Record>) {
        self.catalog.delete(&[Is(INDEX_ID, self.id)], Sight::Now, DATA);
        if let Some(record) = record {
            self.catalog.insert(
                &[self.id, record.epoch as i64],
                &seal(record, &[]),
                transaction::writing_command(),
            );
        }
        self.catalog.table.invalidate();
    }

    /// The head that `snapshot` sees; `None` if the snapshot is older than the record's epoch.
    pub fn head(&self, record: &Record, snapshot: &Snapshot) -> CoreResult<Option<Head>> {
        let sight = Sight::Unobserved(snapshot);
        if let Some(row) = self.nodes.scan(&[Is(INDEX_ID, self.id), AtMost(ID, -1)], sight).next() {
            let (head, _): (Head, _) = unseal(&row.bytes(DATA))?;
            return Ok(Some(head).filter(|head| head.epoch == record.epoch));
        }
        match self.catalog.scan(&[Is(INDEX_ID, self.id), Is(ID, record.epoch as i64)], sight).next() {
            None => Ok(None),
            // A crash has emptied it, and its table.
            Some(_) if record.is_unlogged => Ok(Some(Head { epoch: record.epoch, ..Head::default() })),
            Some(_) => Err(Corrupt("its head is missing")),
        }
    }

    /// The head under a snapshot that was taken after `Lock::Maintenance`.
    pub fn latest_head(&self, record: &Record, snapshot: &Snapshot) -> CoreResult<Head> {
        self.head(record, snapshot)?.ok_or(Corrupt("its head is out of date"))
    }

    pub fn set_head(&self, head: &Head) {
        self.nodes.delete(&[Is(INDEX_ID, self.id), AtMost(ID, -1)], Sight::Now, DATA);
        self.nodes.insert(
            &[self.id, -(fresh_id().get() as i64)],
            &seal(head, &[]),
            transaction::writing_command(),
        );
    }

    /// Deletes every node, and the log rows that `snapshot` sees.
    pub fn clear(&self, snapshot: &Snapshot) {
        self.nodes.delete(&[Is(INDEX_ID, self.id)], Sight::Now, DATA);
        self.log.delete(&[Is(INDEX_ID, self.id)], Sight::Unobserved(snapshot), BATCH);
    }

    pub(super) fn note_dead(&self, bytes: u64) {
        const ROW_OVERHEAD: u64 = 128;
        self.dead_bytes.set(self.dead_bytes.get() + bytes + ROW_OVERHEAD);
    }

    fn node(&self, id: NodeId) -> [Condition; 2] {
        [Is(INDEX_ID, self.id), Is(ID, id.get() as i64)]
    }
}

impl Store for Storage {
    /// A node has one version, and the snapshot that sees its head keeps it from vacuum.
    fn read(&self, id: NodeId) -> Option<Vec<u8>> {
        self.nodes.scan(&self.node(id), Sight::Everything).next().map(|row| row.bytes(DATA))
    }

    fn write(&self, bytes: &[u8]) -> NodeId {
        let id = fresh_id();
        self.nodes.insert(&[self.id, id.get() as i64], bytes, transaction::writing_command());
        id
    }

    fn delete(&self, id: NodeId) -> Option<u64> {
        let (rows, bytes) = self.nodes.delete(&self.node(id), Sight::Now, DATA);
        self.note_dead(bytes);
        (rows > 0).then_some(bytes)
    }

    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        Box::new(BufferedFile::new())
    }

    fn check_for_interrupts(&self) {
        crate::pg::check_for_interrupts();
    }
}

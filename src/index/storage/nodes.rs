//! The heads and nodes of one index.

use std::cell::Cell;

use approx_range_core::Error::Corrupt;
use approx_range_core::Result as CoreResult;
use approx_range_core::index::{
    self as core, Format, NodeId, Orders, Runs, ScalarRef, Scratch, Store, TemporaryFile, open_envelope,
    split_header, to_envelope,
};
use pg::access::relation::ScanKey::{self, AtMost, Is};
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::runtime::error::{Error, Result};
use pg::runtime::temporary_file::SessionScratch;
use pg::runtime::{session, transaction};
use pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED;
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::heap::{DATA, Heap, ID, INDEX_ID};
use super::horizon::Horizon;
use super::ids::{Ids, highest_id, id_from_xid};
use super::locks::Lock;
use super::log::{Log, LoggedTombstone};
use super::relations::{Relations, installed};
use crate::index::definition::meta::IndexMeta;
use crate::index::definition::spelling::Spellings;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Head {
    /// That of the metadata when this was written.
    pub epoch: u64,
    pub horizon: Horizon,
    pub trees: core::Head,
    /// Stored in the payload, from the second version on.
    #[serde(skip)]
    pub runs: Runs,
    /// Stored after the runs.
    #[serde(skip)]
    pub spellings: Spellings,
    #[serde(skip)]
    pub origin: Origin,
    /// Those that the same snapshot sees in the log. `RangeIndex::head` adds them to those of the runs.
    #[serde(skip)]
    pub logged_tombstones: Vec<LoggedTombstone>,
}

impl Head {
    /// The size of all its nodes.
    pub fn bytes(&self) -> u64 {
        self.trees.bytes + self.runs.bytes
    }

    /// Whether a change beyond the head, made by transaction `xid`, has come under no tombstone since.
    #[inline]
    pub fn keeps(&self, xid: u64, change: [ScalarRef; 3], orders: &Orders) -> bool {
        !self.logged_tombstones.iter().any(|tombstone| tombstone.removes(xid, change, orders))
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Origin {
    /// There is no stored head, as after a crash has emptied an unlogged index and its table.
    #[default]
    Assumed,
    /// One of the second version vouches that the log has its marker.
    Stored(Format),
}

/// The storage of one index.
pub struct Storage {
    pub relations: Relations,
    pub log: Log,
    id: i64,
    epoch: u64,
    nodes: Heap,
    ids: Ids,
    last_id: Cell<Option<i64>>,
}

impl Storage {
    pub fn open(meta: &IndexMeta) -> Result<Self> {
        if meta.is_unlogged && session::is_standby() {
            return Err(Error::new(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                "cannot access temporary or unlogged relations during recovery",
            ));
        }
        let (relations, kind) = (installed()?, usize::from(meta.is_unlogged));
        Ok(Self {
            relations,
            log: Log::new(meta.id, relations.log[kind], relations.format),
            id: meta.id,
            epoch: meta.epoch,
            nodes: Heap::new(relations.nodes[kind]),
            ids: Ids::All,
            last_id: Cell::new(None),
        })
    }

    /// From now on it takes only these ids, above all that anyone has taken.
    pub fn keep_to(&mut self, ids: Ids) {
        (self.ids, self.last_id) = (ids, Cell::new(None));
    }

    /// The head that `snapshot` sees; `None` if the snapshot is older than the metadata's epoch.
    pub fn head(&self, meta: &IndexMeta, snapshot: &Snapshot) -> CoreResult<Option<Head>> {
        if let Some(row) = self.nodes.scan(&self.heads(), ScanSnapshot::Unobserved(snapshot)).next_row() {
            let bytes = row.bytes(DATA);
            let (format, contents) = open_envelope(&bytes)?;
            let (head, payload): (Head, _) = split_header(contents)?;
            let (runs, spellings) =
                if format == Format::V2 { split_header(payload)?.0 } else { Default::default() };
            return Ok((head.epoch == meta.epoch).then_some(Head {
                runs,
                spellings,
                origin: Origin::Stored(format),
                logged_tombstones: self.log.tombstones(snapshot)?,
                ..head
            }));
        }
        // An old snapshot sees the metadata that its own transaction has rewritten, but not the head that came with it.
        let is_too_old = transaction::keeps_one_snapshot()
            && self.nodes.scan(&self.heads(), ScanSnapshot::Now).next_row().is_some();
        match !is_too_old && self.relations.sees_epoch(meta, snapshot) {
            false => Ok(None),
            true if meta.is_unlogged => Ok(Some(Head { epoch: meta.epoch, ..Head::default() })),
            true => Err(Corrupt("its head is missing")),
        }
    }

    /// `head` has the origin of the one that it follows.
    pub fn set_head(&self, head: &Head) {
        let (format, id) = (self.relations.format, self.new_id().get() as i64);
        if format == Format::V2 && head.origin != Origin::Stored(format) {
            self.log.add_marker();
        }
        let data = match format {
            Format::V1 => to_envelope(format, head, &[]),
            Format::V2 | Format::V3 => to_envelope(format, &(head, &head.runs, head.spellings), &[]),
        };
        // While an old snapshot is held, all the heads since then follow the live one.
        self.nodes.delete_first(&self.heads(), DATA);
        self.nodes.insert(&[self.id, -id].map(Some), &data, transaction::writing_command());
    }

    /// `None` if the latest compaction succeeded.
    pub fn failure(&self) -> Option<Failure> {
        let snapshot = Snapshot::of_catalog(self.relations.catalog.oid());
        let mut scan = self.nodes.scan(&self.failure_note(), ScanSnapshot::Unobserved(&snapshot));
        let bytes = scan.next_row().map(|row| snapshot.while_active(|| row.bytes(DATA)))?;
        Some(split_header(open_envelope(&bytes).ok()?.1).ok()?.0)
    }

    /// Notes how a compaction has ended, unless another is doing so. The caller holds `Lock::Maintenance` in any mode.
    pub fn set_failure(&self, failure: Option<&Failure>) {
        let has_note = || self.nodes.scan(&self.failure_note(), ScanSnapshot::Now).next_row().is_some();
        if (failure.is_some() || has_note()) && (Lock::Failure { index: self.id }).try_acquire() {
            self.nodes.delete(&self.failure_note(), ScanSnapshot::Now, DATA);
            if let Some(failure) = failure {
                let data = to_envelope(Format::V2, failure, &[]);
                self.nodes.insert(&[self.id, 0].map(Some), &data, transaction::writing_command());
            }
        }
    }

    fn failure_note(&self) -> [ScanKey; 2] {
        [Is(INDEX_ID, self.id), Is(ID, 0)]
    }

    /// Deletes every node, and the log rows that `snapshot` sees.
    pub fn clear(&self, snapshot: &Snapshot) {
        self.nodes.delete(&[Is(INDEX_ID, self.id)], ScanSnapshot::Now, DATA);
        self.log.clear(snapshot);
    }

    /// Roughly what vacuum can reclaim of the deletions made through this.
    pub fn dead_bytes(&self) -> u64 {
        self.nodes.dead_bytes() + self.log.dead_bytes()
    }

    fn new_id(&self) -> NodeId {
        let id = match self.relations.format {
            Format::V1 => id_from_xid() as i64,
            Format::V2 | Format::V3 => {
                self.ids.after(self.last_id.get().unwrap_or_else(|| highest_id(&self.nodes, self.id)))
            }
        };
        self.last_id.set(Some(id));
        NodeId::new(id as u64).unwrap_or(NodeId::MIN)
    }

    fn heads(&self) -> [ScanKey; 2] {
        [Is(INDEX_ID, self.id), AtMost(ID, -1)]
    }

    fn node(&self, id: NodeId) -> [ScanKey; 2] {
        [Is(INDEX_ID, self.id), Is(ID, id.get() as i64)]
    }
}

impl Store for Storage {
    /// Ids are chosen another way once the extension is updated, so the version counts too.
    fn identity(&self) -> u128 {
        let index = (self.id as u64) << 1 | u64::from(self.relations.format == Format::V2);
        u128::from(index) << 64 | u128::from(self.epoch)
    }

    /// A node has one version, and the snapshot that sees its head keeps it from vacuum. Only a standby, which
    /// ignores the marks on dead index entries, can also find one that was rolled back.
    fn read(&self, id: NodeId) -> Option<Vec<u8>> {
        let mut scan = self.nodes.scan(&self.node(id), ScanSnapshot::Everything);
        while let Some(row) = scan.next_row() {
            if !session::is_standby() || row.was_committed() {
                return Some(row.bytes(DATA));
            }
        }
        None
    }

    fn write(&self, bytes: &[u8]) -> NodeId {
        let id = self.new_id();
        self.nodes.insert(&[self.id, id.get() as i64].map(Some), bytes, transaction::writing_command());
        id
    }

    fn delete(&self, id: NodeId) -> Option<u64> {
        let (rows, bytes) = self.nodes.delete(&self.node(id), ScanSnapshot::Now, DATA);
        (rows > 0).then_some(bytes)
    }
}

impl Scratch for Storage {
    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        SessionScratch.temporary_file()
    }

    fn check_for_interrupts(&self) {
        SessionScratch.check_for_interrupts();
    }
}

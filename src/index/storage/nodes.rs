//! The heads and nodes of one index. Those of a legacy index are all rows; a relation has its nodes in its own file.

use std::cell::Cell;

use approx_range_core::Error::Corrupt;
use approx_range_core::Result as CoreResult;
use approx_range_core::index::{
    Format, NodeId, Scratch, Store, TemporaryFile, open_envelope, split_header, to_envelope,
};
use pg::access::relation::ScanKey::{self, AtMost, Is};
use pg::access::relation::{Relation, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::runtime::error::{Error, Result};
use pg::runtime::temporary_file::SessionScratch;
use pg::runtime::{session, transaction};
use pgrx::PgSqlErrorCode::{ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_UNDEFINED_OBJECT};
use pgrx::pg_sys;

use super::failure::Failure;
use super::head::{Head, Origin};
use super::heap::{DATA, Heap, ID, INDEX_ID};
use super::ids::{Ids, highest_id, id_from_xid};
use super::locks::Lock;
use super::log::Log;
use super::pages::Pages;
use super::relations::{Relations, installed};
use super::space::{Allocator, Space};
use crate::index::definition::meta::{IndexMeta, IndexRelation};

/// The storage of one index.
pub struct Storage {
    pub relations: Relations,
    pub log: Log,
    id: i64,
    epoch: u64,
    format: Format,
    nodes: Heap,
    pages: Option<Pages>,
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
        let mut storage = Self::of_rows(meta.id, meta.is_unlogged)?;
        storage.log = Log::open(meta)?;
        storage.epoch = meta.epoch;
        if let Some(IndexRelation { index, .. }) = meta.relation {
            let file = Relation::open(index.oid(), pg_sys::AccessShareLock).ok_or_else(|| {
                Error::new(ERRCODE_UNDEFINED_OBJECT, format!("range index \"{}\" was dropped", meta.name))
            })?;
            storage.format = meta.format;
            storage.pages = Some(Pages::new(file));
        }
        Ok(storage)
    }

    /// Only the rows that are stored under an id, whether or not its index still exists.
    pub fn of_rows(id: i64, is_unlogged: bool) -> Result<Self> {
        let relations = installed()?;
        let kind = usize::from(is_unlogged);
        Ok(Self {
            relations,
            log: Log::new(id, &relations, is_unlogged),
            id,
            epoch: 0,
            format: relations.format,
            nodes: Heap::new(relations.nodes[kind]),
            pages: None,
            ids: Ids::All,
            last_id: Cell::new(None),
        })
    }

    pub fn pages(&self) -> Option<&Pages> {
        self.pages.as_ref()
    }

    /// Every snapshot sees the transactions before this one.
    pub fn horizon(&self) -> u64 {
        self.nodes.vacuum_horizon()
    }

    /// To be called before nodes are written, with the latest head.
    pub fn start_writing(&self, head: &Head) -> CoreResult<()> {
        let Some(pages) = &self.pages else { return Ok(()) };
        let space = head.space.clone();
        pages.start_writing(match self.ids {
            // The long fold beside it has the free pages.
            Ids::Odd => Allocator::exhausted(space),
            _ => Allocator::new(space, || self.horizon(), |id| pages.read(id))?,
        });
        Ok(())
    }

    /// What the head would say of the file if it were stored now.
    pub fn space_so_far(&self) -> Option<Space> {
        self.pages.as_ref().map(Pages::finish)
    }

    /// From now on it takes only these ids, above all that anyone has taken.
    pub fn keep_to(&mut self, ids: Ids) {
        (self.ids, self.last_id) = (ids, Cell::new(None));
    }

    /// The head that `snapshot` sees, of whatever epoch.
    pub fn any_head(&self, snapshot: &Snapshot) -> CoreResult<Option<Head>> {
        let mut heads = self.nodes.scan(&self.heads(), ScanSnapshot::Unobserved(snapshot));
        heads.next_row().map(|row| row.with_bytes(DATA, Head::decode)).transpose()
    }

    /// The head that `snapshot` sees; `None` if the snapshot is older than the metadata's epoch.
    pub fn head(&self, meta: &IndexMeta, snapshot: &Snapshot) -> CoreResult<Option<Head>> {
        let assumed = || Head { epoch: meta.epoch, ..Head::default() };
        match (self.any_head(snapshot)?, &meta.relation) {
            (Some(head), _) if head.epoch != meta.epoch => Ok(None),
            (Some(head), None) => {
                Ok(Some(Head { logged_tombstones: self.log.tombstones(snapshot)?, ..head }))
            }
            (Some(head), Some(_)) => Ok(Some(head)),
            (None, Some(relation)) => {
                Ok(relation.metapage.as_ref().filter(|metapage| metapage.may_lack_head).map(|_| assumed()))
            }
            (None, None) if self.is_before_epoch(meta, snapshot) => Ok(None),
            (None, None) if meta.is_unlogged => Ok(Some(assumed())),
            (None, None) => Err(Corrupt("its head is missing")),
        }
    }

    /// For a snapshot that sees no head of a legacy index.
    fn is_before_epoch(&self, meta: &IndexMeta, snapshot: &Snapshot) -> bool {
        // An old snapshot sees the metadata that its own transaction has rewritten, but not the head that came with it.
        let has_later_head = || self.nodes.scan(&self.heads(), ScanSnapshot::Now).next_row().is_some();
        let conditions = [Is(INDEX_ID, meta.id), Is(ID, meta.epoch as i64)];
        (transaction::keeps_one_snapshot() && has_later_head())
            || Heap::new(self.relations.catalog)
                .scan(&conditions, ScanSnapshot::Unobserved(snapshot))
                .next_row()
                .is_none()
    }

    /// `head` has the origin of the one that it follows.
    pub fn set_head(&self, mut head: Head) {
        let id = self.new_id().get() as i64;
        if self.format >= Format::V2 && head.origin != Origin::Stored(self.format) {
            self.log.add_marker();
        }
        if let Some(pages) = &self.pages {
            head.space = pages.finish();
        }
        // While an old snapshot is held, all the heads since then follow the live one.
        self.nodes.delete_first(&self.heads(), DATA);
        self.nodes.insert(
            &[self.id, -id].map(Some),
            &head.encode(self.format),
            transaction::writing_command(),
        );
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

    /// Deletes every row of a node or head, and the log rows that `snapshot` sees.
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
        if let Some(pages) = &self.pages {
            return pages.read(id);
        }
        let mut scan = self.nodes.scan(&self.node(id), ScanSnapshot::Everything);
        while let Some(row) = scan.next_row() {
            if !session::is_standby() || row.was_committed() {
                return Some(row.bytes(DATA));
            }
        }
        None
    }

    fn write(&self, bytes: &[u8]) -> NodeId {
        if let Some(pages) = &self.pages {
            return pages.write(bytes);
        }
        let id = self.new_id();
        self.nodes.insert(&[self.id, id.get() as i64].map(Some), bytes, transaction::writing_command());
        id
    }

    fn delete(&self, id: NodeId) -> Option<u64> {
        if let Some(pages) = &self.pages {
            return pages.len_of(id);
        }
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

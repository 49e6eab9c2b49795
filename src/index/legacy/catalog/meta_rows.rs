//! The metadata of legacy indexes, each under its epoch, and their chunks, each under its negated OID.
//!
//! It is never dumped, but made anew from the triggers on restore. So it may hold OIDs and column numbers, which
//! `pg_upgrade` keeps.

use std::collections::BTreeMap;

use approx_range_core::index::{Format, open_envelope, split_header, to_envelope};
use pg::access::relation::ScanKey::{AtLeast, Is};
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::Error;
use pg::runtime::{session, transaction};
use pgrx::PgSqlErrorCode::ERRCODE_DATA_CORRUPTED;
use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

use crate::index::definition::meta::{Chunk, Columns, IndexMeta, Options, State, TypePart};
use crate::index::storage::heap::{DATA, Heap, ID, INDEX_ID};
use crate::index::storage::{Relations, StorageState, id_from_xid, storage_state};

/// All that the first format has. The version of its envelope is the format of the index's rows.
#[derive(Serialize, Deserialize)]
struct StoredMeta {
    id: i64,
    name: String,
    table: Table,
    columns: StoredColumns<i16>,
    options: Options,
    state: State,
    epoch: u64,
    /// But for the chunks.
    members: Vec<Table>,
    is_unlogged: bool,
    built_for: StoredColumns<Vec<TypePart>>,
}

#[derive(Serialize, Deserialize)]
struct StoredColumns<T> {
    key: T,
    value: T,
    /// The first format has an option here, which is stored as a list of one or none is.
    groups: Vec<T>,
}

impl<T: Clone> StoredColumns<T> {
    fn of(Columns { key, values, groups }: &Columns<T>) -> Self {
        Self { key: key.clone(), value: values[0].clone(), groups: groups.clone() }
    }

    fn into_columns(self) -> Columns<T> {
        Columns { key: self.key, values: vec![self.value], groups: self.groups }
    }
}

fn decode(bytes: &[u8]) -> approx_range_core::Result<IndexMeta> {
    let (format, contents) = open_envelope(bytes)?;
    let (stored, rest): (StoredMeta, _) = split_header(contents)?;
    let (filter, is_shard) =
        if rest.is_empty() { Default::default() } else { split_header(open_envelope(rest)?.1)?.0 };
    Ok(IndexMeta {
        id: stored.id,
        name: stored.name,
        table: stored.table,
        columns: stored.columns.into_columns(),
        options: stored.options,
        state: stored.state,
        epoch: stored.epoch,
        members: stored.members,
        is_unlogged: stored.is_unlogged,
        format,
        relation: None,
        built_for: stored.built_for.into_columns(),
        filter,
        is_shard,
        chunks: Vec::new(),
    })
}

/// What the first format lacks follows in an envelope of its own, if the index has any of it.
fn encode(meta: &IndexMeta) -> Vec<u8> {
    let IndexMeta { filter, is_shard, .. } = meta;
    let more = if filter.is_some() || *is_shard {
        to_envelope(Format::V2, &(filter, is_shard), &[])
    } else {
        Vec::new()
    };
    let stored = StoredMeta {
        id: meta.id,
        name: meta.name.clone(),
        table: meta.table,
        columns: StoredColumns::of(&meta.columns),
        options: meta.options,
        state: meta.state.clone(),
        epoch: meta.epoch,
        members: meta.members.iter().copied().filter(|&member| !meta.has_chunk(member)).collect(),
        is_unlogged: meta.is_unlogged,
        built_for: StoredColumns::of(&meta.built_for),
    };
    to_envelope(meta.format, &stored, &more)
}

fn place_of(chunk: &Chunk) -> i64 {
    -i64::from(chunk.table.oid().to_u32())
}

/// Metadata that cannot be read is skipped with a warning: it must not stop writes, or other indexes.
pub fn latest_metas() -> Option<Vec<IndexMeta>> {
    let StorageState::Found(Relations { catalog, .. }) = storage_state() else { return None };
    // The extension may be dropped while we wait.
    catalog.lock(pg_sys::AccessShareLock);
    let StorageState::Found(Relations { catalog, .. }) = storage_state() else { return None };
    let (catalog, snapshot) = (Heap::new(catalog), Snapshot::of_catalog(catalog.oid()));
    let (mut metas, mut chunks) = (Vec::<IndexMeta>::new(), BTreeMap::<_, Vec<_>>::new());
    let mut scan = catalog.scan(&[], ScanSnapshot::Unobserved(&snapshot));
    while let Some(row) = scan.next_row() {
        let bytes = snapshot.while_active(|| row.bytes(DATA));
        let read = if row.number(ID).is_some_and(i64::is_negative) {
            let chunk = open_envelope(&bytes).and_then(|(_, contents)| split_header(contents));
            chunk.map(|(chunk, _)| chunks.entry(row.number(INDEX_ID)).or_default().push(chunk))
        } else {
            decode(&bytes).map(|meta| metas.push(meta))
        };
        if let Err(error) = read {
            Error::new(ERRCODE_DATA_CORRUPTED, format!("the metadata of a range index is damaged: {error}"))
                .hint("Drop the index's triggers and create it again.")
                .warn()
        }
    }
    metas.iter_mut().for_each(|meta| meta.add_chunks(chunks.remove(&Some(meta.id)).unwrap_or_default()));
    Some(metas)
}

pub trait MetaRows {
    /// An id that no index has, or has had lately.
    fn new_index_id(&self) -> i64;

    /// Above `former`, and above those of any earlier index that had the same id.
    fn new_epoch(&self, former: u64) -> u64;

    /// The caller holds the index's `Lock::Maintenance`.
    fn remove_meta(&self, id: i64);

    /// Stores the chunks of `meta` in place of those of `former`. Removing one needs the index's `Lock::Chunks`.
    fn set_chunks(&self, former: &[Chunk], meta: &IndexMeta);

    /// All but its chunks. The caller holds the index's `Lock::Maintenance`.
    fn set_meta(&self, meta: &IndexMeta);
}

impl MetaRows for Relations {
    fn new_index_id(&self) -> i64 {
        if self.format == Format::V1 {
            return id_from_xid() as i64;
        }
        let catalog = Heap::new(self.catalog);
        loop {
            let id = session::new_oid().to_u32().into();
            if catalog.scan(&[Is(INDEX_ID, id)], ScanSnapshot::Everything).next_row().is_none() {
                return id;
            }
        }
    }

    fn new_epoch(&self, former: u64) -> u64 {
        match self.format {
            Format::V1 => id_from_xid(),
            Format::V2 | Format::V3 => former.wrapping_add(1).max(transaction::id()),
        }
    }

    fn remove_meta(&self, id: i64) {
        Heap::new(self.catalog).delete(&[Is(INDEX_ID, id)], ScanSnapshot::Now, DATA);
        self.catalog.invalidate();
    }

    fn set_chunks(&self, former: &[Chunk], meta: &IndexMeta) {
        if former != meta.chunks {
            let catalog = Heap::new(self.catalog);
            for gone in former.iter().filter(|&chunk| meta.chunk(chunk.table) != Some(chunk)) {
                catalog.delete(&[Is(INDEX_ID, meta.id), Is(ID, place_of(gone))], ScanSnapshot::Now, DATA);
            }
            for new in meta.chunks.iter().filter(|chunk| !former.contains(chunk)) {
                let numbers = [meta.id, place_of(new)].map(Some);
                catalog.insert(&numbers, &to_envelope(Format::V2, new, &[]), transaction::writing_command());
            }
            self.catalog.invalidate();
        }
    }

    fn set_meta(&self, meta: &IndexMeta) {
        let catalog = Heap::new(self.catalog);
        catalog.delete(&[Is(INDEX_ID, meta.id), AtLeast(ID, 0)], ScanSnapshot::Now, DATA);
        let numbers = [meta.id, meta.epoch as i64].map(Some);
        catalog.insert(&numbers, &encode(meta), transaction::writing_command());
        self.catalog.invalidate();
    }
}

//! The indexes of a hypertable's chunks.
//!
//! A chunk's index has all its rows, compressed or not, and triggers report every write. But TimescaleDB also empties
//! and merges compressed rows by itself. So the head records the chunk's span and the file of its compressed rows. An
//! index whose chunk has others is *stale*: queries read the table until the compactor has filled it again.

use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pgrx::pg_sys;

use super::catalog;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::partition_tree::lock_tree;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::meta::State;
use crate::index::layout;
use crate::index::storage::Storage;

/// Whether the latest head was filled from the chunk as it used to be.
pub fn is_stale(index: &RangeIndex) -> bool {
    let look = || {
        let storage = Storage::open(&index.meta).ok()?;
        let snapshot = Snapshot::of_catalog(storage.relations.catalog.oid());
        snapshot.while_active(|| storage.head(&index.meta, &snapshot)).ok()?
    };
    index.meta.has_storage() && look().is_some_and(|head| head.chunk != index.chunk)
}

/// Keeps compression from moving a table's rows, and lets writers go on.
pub fn lock_to_read(table: Table) {
    let layout = layout::of_table(table.parent().unwrap_or(table));
    table.lock(layout.child_lock_for_reading());
    layout.compressed_of(&[table]).iter().for_each(|compressed| compressed.lock(pg_sys::AccessShareLock));
}

/// TimescaleDB gives each chunk an index like the hypertable's, and keeps no list of them.
pub fn indexes_of_chunks(index: &RangeIndex) -> Result<Vec<i64>> {
    let chunks = lock_tree(index.meta.table, pg_sys::AccessShareLock).into_iter().skip(1);
    let index_of = |chunk: Table| {
        let metas: Vec<_> =
            catalog::on_table(chunk).iter().filter_map(|&own| catalog::meta_of(own, true)).collect();
        let found = index.alike_among(metas).max_by_key(|meta| meta.state == State::Ready);
        found.map(|meta| meta.id).ok_or_else(|| index.meta.invalid("one of its chunks has no such index"))
    };
    chunks.map(index_of).collect()
}

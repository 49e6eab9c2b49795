//! The indexes of our access method as the lower layers know them.

use std::rc::Rc;

use approx_range_core::index::{Change, KeyRange};
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::index::definition::MethodIndexes;
use pg::runtime::error::Result;
use pg::runtime::invalidation::load_and_recheck;
use pgrx::pg_sys::{self, Oid};

use super::fingerprint::Fingerprint;
use super::rows::scan_table;
use super::triggers::Triggers;
use super::{build, catalog, chunks, dropped};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::{STORAGE_EMPTIED, TRIGGER_CHANGED, UNFINISHED, has_lost_its_rows};
use crate::index::catalog::partition_tree::{PartitionTree, lock_tree};
use crate::index::catalog::range_index::{Description, Health, IndexKind, RangeIndex};
use crate::index::catalog::registry::IndexCatalog;
use crate::index::definition::entries::EntryRoles;
use crate::index::definition::meta::{Chunk, IndexMeta, State, id_of_relation, relation_of_id};
use crate::index::layout;

pub struct Method;

impl IndexCatalog for Method {
    fn ids(&self) -> Vec<i64> {
        catalog::all().iter().copied().map(id_of_relation).collect()
    }

    fn by_id(&self, id: i64, may_wait: bool) -> Option<Rc<IndexMeta>> {
        catalog::meta_of(relation_of_id(id)?, may_wait)
    }

    fn on_table(&self, table: Table) -> Vec<i64> {
        catalog::on_table(table).iter().copied().map(id_of_relation).collect()
    }

    fn find(&self, schema: Oid, name: &str) -> Option<(i64, Table)> {
        let index = Table::find(schema, name).filter(|index| index.is_method_index())?;
        Some((id_of_relation(index), index.indexed()))
    }

    fn erase_orphans(&self) -> Result<()> {
        dropped::erase_orphans()
    }
}

impl IndexKind for Method {
    fn describe(&self, meta: &IndexMeta) -> std::result::Result<Description, &'static str> {
        let definition = &catalog::relation(meta).definition;
        let columns = EntryRoles::of(definition).and_then(|roles| roles.columns(definition));
        let columns = columns.map_err(|_| "one of its entries can no longer be indexed")?;
        let parent = meta.table.parent();
        let around = layout::of_table(parent.unwrap_or(meta.table));
        let chunk = parent.and_then(|_| around.describe_chunks(&[meta.table], &columns.key).pop());
        Ok(Description {
            columns,
            filter: definition.predicate.clone(),
            layout: layout::of_table(meta.table),
            has_unmarked_writes: parent.is_some() || !Triggers::on(meta.table).mark_statements(),
            // Its own file changes only with the index's, and not all of `pg_upgrade`'s versions keep its number.
            chunk: chunk.map(|chunk| Chunk { files: [0, chunk.files[1]], ..chunk }),
            watched: around.compressed_of(&[meta.table]),
        })
    }

    fn examine(&self, index: &RangeIndex) -> (Health, bool) {
        if build::is_deferred(catalog::relation(&index.meta).index) {
            return (Health::PartitionsChanging, false);
        }
        load_and_recheck(|| match fault_of(index) {
            Some(reason) => Health::Invalid(reason),
            None if chunks::is_stale(index) => Health::ChunksChanged(Vec::new()),
            None => Health::Valid,
        })
    }

    fn parts(&self, index: &RangeIndex) -> Result<Vec<i64>> {
        let table = index.meta.table;
        if index.layout.has_chunks() {
            return chunks::indexes_of_chunks(index);
        }
        if !table.is_partitioned() {
            return Ok(vec![index.meta.id]);
        }
        lock_tree(table, pg_sys::AccessShareLock);
        let partitions = PartitionTree::of_statement(table).members;
        let is_leaf = |index: &Table| {
            index.class().is_some_and(|class| class.kind == pg_sys::RELKIND_INDEX)
                && partitions.binary_search(&index.indexed()).is_ok()
        };
        let indexes = catalog::relation(&index.meta).index.descendants().into_iter().map(|link| link.child);
        let leaves: Vec<_> = indexes.filter(is_leaf).collect();
        if leaves.len() != partitions.iter().filter(|partition| !partition.is_partitioned()).count() {
            let error =
                index.meta.invalid("one of its partitions is a foreign table, or has no index attached");
            return Err(error.hint("Attach an index for each partition, or detach those that can have none."));
        }
        Ok(leaves.into_iter().map(id_of_relation).collect())
    }

    fn mark_invalid(&self, meta: &IndexMeta, reason: &str) -> Result<()> {
        catalog::mark_invalid(catalog::relation(meta).index, reason)
    }

    fn settle(&self, index: &RangeIndex) -> Result<(Snapshot, Vec<Table>)> {
        chunks::lock_to_read(index.meta.table);
        Ok((Snapshot::latest(), vec![index.meta.table]))
    }

    fn scan(
        &self,
        index: &RangeIndex,
        _members: &[Table],
        snapshot: &Snapshot,
        take: &mut dyn FnMut(Change) -> Result<()>,
    ) -> Result<()> {
        scan_table(&RangeIndex::open(&index.meta)?, snapshot, None, |row| take(row).map(|()| true)).map(drop)
    }

    fn have_chunks_changed(&self, meta: &Rc<IndexMeta>) -> bool {
        let is_stale =
            || RangeIndex::open(meta).is_ok_and(|index| matches!(index.health(), Health::ChunksChanged(_)));
        // Opening the index may lock its table.
        meta.table.parent().is_some() && meta.table.try_lock(pg_sys::AccessShareLock) && is_stale()
    }

    fn follow_chunks(&self, index: &RangeIndex) -> Result<()> {
        chunks::lock_to_read(index.meta.table);
        index.as_owner(|| build::refill(catalog::relation(&index.meta).index))
    }

    fn has_lost_chunk(&self, _index: &RangeIndex, health: &Health, _range: KeyRange) -> bool {
        matches!(health, Health::ChunksChanged(_))
    }
}

/// Why the index cannot be trusted.
fn fault_of(index: &RangeIndex) -> Option<String> {
    let meta = &index.meta;
    let metapage = match &meta.state {
        State::Invalid(reason) => return Some(reason.clone()),
        State::Building | State::Restoring => return Some(UNFINISHED.into()),
        State::Ready => catalog::relation(meta).metapage.as_ref()?,
    };
    if let Some(reason) =
        Fingerprint::of(&index.columns, &catalog::relation(meta).definition).differs_from(metapage)
    {
        return Some(reason.into());
    }
    if !Triggers::on(meta.table).record_rows() {
        return Some(TRIGGER_CHANGED.into());
    }
    let has_more_rows_than = |rows: i64, snapshot: &Snapshot| {
        let mut seen = 0;
        let count = |_| {
            seen += 1;
            Ok(seen <= rows)
        };
        let index = RangeIndex::open(meta)?;
        index.with_filter_rights(|| scan_table(&index, snapshot, None, count))?;
        Ok(seen > rows)
    };
    // Any other fault of the storage shows when it is used.
    has_lost_its_rows(meta, has_more_rows_than).unwrap_or(false).then(|| STORAGE_EMPTIED.into())
}

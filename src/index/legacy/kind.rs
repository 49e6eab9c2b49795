//! Legacy indexes as the lower layers know them.

use std::rc::Rc;

use approx_range_core::index::{Change, KeyRange};
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pgrx::pg_sys::Oid;

use super::catalog::chunk_changes::has_lost_chunk;
use super::catalog::meta_rows::MetaRows;
use super::catalog::{health, names, registry, scan, triggers};
use super::maintenance::{build, chunks};
use crate::index::catalog::range_index::{Description, Health, IndexKind, RangeIndex};
use crate::index::catalog::registry::IndexCatalog;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::{Columns, IndexMeta, State};
use crate::index::layout;
use crate::index::storage::installed;

pub struct Legacy;

impl IndexCatalog for Legacy {
    fn ids(&self) -> Vec<i64> {
        registry::all().iter().map(|meta| meta.id).collect()
    }

    fn by_id(&self, id: i64, _may_wait: bool) -> Option<Rc<IndexMeta>> {
        registry::by_id(id)
    }

    fn on_table(&self, table: Table) -> Vec<i64> {
        registry::on_table(table).iter().map(|meta| meta.id).collect()
    }

    fn find(&self, schema: Oid, name: &str) -> Option<(i64, Table)> {
        let is_in_schema =
            |meta: &Rc<IndexMeta>| meta.table.class().is_some_and(|class| class.schema == schema);
        names::named(name).into_iter().find(is_in_schema).map(|meta| (meta.id, meta.table))
    }

    fn erase_orphans(&self) -> Result<()> {
        build::erase_orphans()
    }
}

impl IndexKind for Legacy {
    fn describe(&self, meta: &IndexMeta) -> std::result::Result<Description, &'static str> {
        let filter = meta.filter.as_ref().and_then(|_| triggers::filter(meta));
        if filter.is_some() != meta.filter.is_some() {
            return Err("the trigger that holds its filter was dropped or changed");
        }
        let is_same = |columns: &Columns<IndexedColumn>| {
            columns.map(|column| Some(column.declared_type.to_u32()))
                == meta.built_for.map(|parts| parts.first().map(|part| part.type_oid))
        };
        let columns = Columns::load(meta.table, &meta.columns, meta.options).ok().filter(is_same);
        Ok(Description {
            columns: columns.ok_or("an indexed column was dropped or altered")?,
            filter,
            layout: layout::of_index(meta),
            has_unmarked_writes: meta.table.parent().is_some(),
            chunk: None,
            watched: Vec::new(),
        })
    }

    fn examine(&self, index: &RangeIndex) -> (Health, bool) {
        health::examine(index)
    }

    fn parts(&self, index: &RangeIndex) -> Result<Vec<i64>> {
        Ok(vec![index.meta.id])
    }

    fn mark_invalid(&self, meta: &IndexMeta, reason: &str) -> Result<()> {
        installed()?.set_meta(&IndexMeta { state: State::Invalid(reason.to_owned()), ..meta.clone() });
        Ok(())
    }

    fn settle(&self, index: &RangeIndex) -> Result<(Snapshot, Vec<Table>)> {
        scan::settled_members(index, || Ok(Snapshot::latest()))
    }

    fn scan(
        &self,
        index: &RangeIndex,
        members: &[Table],
        snapshot: &Snapshot,
        take: &mut dyn FnMut(Change) -> Result<()>,
    ) -> Result<()> {
        scan::scan_rows(index, members, snapshot, None, take)
    }

    fn have_chunks_changed(&self, meta: &Rc<IndexMeta>) -> bool {
        chunks::have_changed(meta)
    }

    fn follow_chunks(&self, index: &RangeIndex) -> Result<()> {
        chunks::follow(index)
    }

    fn has_lost_chunk(&self, index: &RangeIndex, health: &Health, range: KeyRange) -> bool {
        index.layout.has_chunks() && has_lost_chunk(index, health, range)
    }
}

//! Making, filling and removing the stored index. Callers have locked its table.

use std::rc::Rc;

use approx_range_core::index::{Change, Format};
use pg::access::snapshot::Snapshot;
use pg::catalog::progress::Progress;
use pg::catalog::table::Table;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::partition_tree::{PartitionTree, blocks_of};
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::{Columns, Filter, IndexMeta, Options, State};
use crate::index::definition::span::KeySpan;
use crate::index::layout::{self, TableLayout};
use crate::index::legacy::catalog::meta_rows::MetaRows;
use crate::index::legacy::catalog::scan::{scan_rows, settled_members};
use crate::index::legacy::catalog::{registry, triggers};
use crate::index::maintenance::fill::fill;
use crate::index::storage::{Lock, Space, Storage, installed};
use crate::index::write::{activity, in_flight, unwritten};

/// Takes the lock under which an index's nodes and metadata change. `None` if it was dropped meanwhile.
pub fn lock(id: i64) -> Option<Rc<IndexMeta>> {
    Lock::Maintenance { index: id }.acquire();
    registry::by_id(id)
}

/// As [`lock`], for an index that is in working order.
pub fn lock_ready(id: i64) -> Option<Rc<IndexMeta>> {
    lock(id).filter(|meta| meta.state == State::Ready)
}

/// Fails unless all of the tree's rows pass through our triggers, and last as long as the index's storage.
pub fn check_tree(table: Table, tree: &PartitionTree, layout: &dyn TableLayout) -> Result<()> {
    let Some(root) = table.class() else { return Ok(()) };
    let storage = installed()?;
    let is_partitioned = root.kind == pg_sys::RELKIND_PARTITIONED_TABLE;
    let has_parts = is_partitioned || (layout.has_chunks() && storage.format == Format::V2);
    for (member, class) in tree.members.iter().filter_map(|member| Some((*member, member.class()?))) {
        let is_table = class.kind == pg_sys::RELKIND_RELATION;
        let (code, problem, hint) = if member != table && !has_parts {
            (
                ERRCODE_FEATURE_NOT_SUPPORTED,
                "inherits from it",
                "Use declarative partitioning, or index each table by itself.",
            )
        } else if !is_table && class.kind != pg_sys::RELKIND_PARTITIONED_TABLE {
            (
                ERRCODE_WRONG_OBJECT_TYPE,
                "is not a table",
                "Range indexes need an ordinary or partitioned table; encodings work on any query.",
            )
        } else if storage.has(member) {
            (ERRCODE_WRONG_OBJECT_TYPE, "is the storage of range indexes", "Index a table of your own.")
        } else if is_table && !class.is_heap {
            (ERRCODE_FEATURE_NOT_SUPPORTED, "does not use the heap access method", "Use a heap table.")
        } else if has_parts && class.persistence != pg_sys::RELPERSISTENCE_PERMANENT {
            (
                ERRCODE_FEATURE_NOT_SUPPORTED,
                "is unlogged or temporary",
                "Use logged partitions, or index each partition by itself.",
            )
        } else {
            continue;
        };
        let message =
            format!("a range index on \"{}\" is not possible: \"{}\" {problem}", table.name(), member.name());
        return Err(Error::new(code, message).hint(hint));
    }
    Ok(())
}

/// What a user says of an index.
pub struct Definition {
    pub name: String,
    pub table: Table,
    pub columns: Columns<i16>,
    pub options: Options,
    pub filter: Option<Filter>,
}

/// The metadata of a new index, for the table as it is now.
pub fn describe(definition: Definition) -> Result<IndexMeta> {
    let layout = layout::of_table(definition.table);
    describe_as(definition, layout)
}

fn describe_as(
    Definition { name, table, columns, options, filter }: Definition,
    layout: &dyn TableLayout,
) -> Result<IndexMeta> {
    if let Some(reason) = layout.unsupported_because() {
        let message = format!("a range index on \"{}\" is not possible: {reason}", table.name());
        return Err(Error::new(ERRCODE_FEATURE_NOT_SUPPORTED, message)
            .hint("The manual lists the versions that it works with."));
    }
    let (storage, tree) = (installed()?, PartitionTree::of(table));
    check_tree(table, &tree, layout)?;
    if (columns.groups.len() > 1 || filter.is_some()) && storage.format == Format::V1 {
        return Err(Error::new(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "approx_range 0.1.0 has no index with a filter or several group columns",
        )
        .hint("Run ALTER EXTENSION approx_range UPDATE."));
    }
    let loaded = Columns::load(table, &columns, options)?;
    let chunks: Vec<_> =
        tree.members.iter().copied().filter(|&member| layout.has_chunks() && member != table).collect();
    Ok(IndexMeta {
        id: storage.new_index_id(),
        name,
        table,
        built_for: loaded.map(IndexedColumn::type_parts),
        chunks: layout.describe_chunks(&chunks, &loaded.key),
        is_shard: false,
        relation: None,
        format: storage.format,
        columns,
        options,
        filter,
        state: State::Ready,
        epoch: storage.new_epoch(0),
        members: tree.members,
        is_unlogged: table.class().is_some_and(|class| class.persistence != pg_sys::RELPERSISTENCE_PERMANENT),
    })
}

/// The metadata that an index would have if it were built now. It keeps the format, in which writers may be logging.
pub fn redescribe(meta: &IndexMeta) -> Result<IndexMeta> {
    let IndexMeta { name, table, columns, options, filter, .. } = triggers::with_present_filter(meta);
    let described =
        describe_as(Definition { name, table, columns, options, filter }, layout::of_index(meta))?;
    Ok(IndexMeta {
        id: meta.id,
        is_shard: meta.is_shard,
        epoch: installed()?.new_epoch(meta.epoch),
        format: meta.format,
        ..described
    })
}

/// Stores the metadata and its chunks, in place of `former`.
pub fn register(former: Option<&IndexMeta>, meta: &IndexMeta) -> Result<()> {
    let (storage, former) = (installed()?, former.map_or(&[][..], |former| &former.chunks));
    if former.iter().any(|chunk| meta.chunk(chunk.table) != Some(chunk)) {
        Lock::Chunks { index: meta.id }.acquire();
    }
    storage.set_chunks(former, meta);
    storage.set_meta(meta);
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
pub enum Contents {
    Nothing,
    /// The table's rows, after some other command has changed them for all snapshots.
    Rows,
    /// The table's rows, with a progress report.
    ReportedRows,
}

/// Stores the index that `meta` describes in place of `former`.
///
/// If the triggers were recording, writers need not be locked out: what the snapshot sees goes from the
/// table into the trees and is dropped from the log, and what it does not see stays in the log.
pub fn store(former: Option<&IndexMeta>, meta: IndexMeta, contents: Contents) -> Result<()> {
    // The writers of a detaching partition are not kept out with its parent's, and must not log for us later.
    let leaving =
        former.iter().flat_map(|former| &former.members).filter(|&&member| !meta.has_member(member));
    leaving.for_each(|member| member.lock(pg_sys::ShareRowExclusiveLock));
    let index = RangeIndex::open(&Rc::new(meta))?;
    let meta = &index.meta;
    let (snapshot, members) = settled_members(&index, || unwritten::snapshot_for_maintenance(meta))?;
    snapshot.while_active(|| {
        if let Some(former) = former {
            Storage::open(former)?.clear(&snapshot);
        }
        let storage = Storage::open(meta)?;
        let progress = (contents == Contents::ReportedRows)
            .then(|| Progress::start(meta.table, former.is_some(), blocks_of(&members)));
        let mut rows = |take: &mut dyn FnMut(Change) -> Result<()>| match contents {
            Contents::Nothing => Ok(()),
            _ => scan_rows(&index, &members, &snapshot, progress.as_ref(), take),
        };
        index
            .as_owner(|| fill(&index, &storage, &snapshot, Space::default(), progress.as_ref(), &mut rows))?;
        if contents != Contents::ReportedRows {
            unwritten::note_bulk_change(meta, &KeySpan::default())?;
        }
        activity::note(meta.id, |activity| activity.first_epoch = activity.first_epoch.or(Some(meta.epoch)));
        register(former, meta)
    })
}

/// Replaces the contents of an index that is in working order.
fn replace(id: i64, contents: Contents) -> Result<()> {
    let Some(meta) = lock_ready(id) else { return Ok(()) };
    store(Some(&meta), redescribe(&meta)?, contents)
}

pub fn empty(id: i64) -> Result<()> {
    replace(id, Contents::Nothing)
}

pub fn refill(id: i64) -> Result<()> {
    replace(id, Contents::Rows)
}

/// Refills an index after DDL, unless the triggers have yet to record rows that the table shows already.
/// The caller holds its `Lock::Maintenance`.
pub fn refill_if_settled(meta: &Rc<IndexMeta>) -> Result<()> {
    if RangeIndex::open(meta).is_ok_and(|index| in_flight::sees_unrecorded_rows(&index, &Snapshot::latest()))
    {
        return mark_invalid(meta, "its table was altered while it was being written");
    }
    refill(meta.id)
}

/// Deletes all that is stored for an index. The caller holds its `Lock::Maintenance`.
pub fn erase(meta: &IndexMeta) -> Result<()> {
    let storage = Storage::open(meta)?;
    let snapshot = Snapshot::latest();
    snapshot.while_active(|| {
        storage.clear(&snapshot);
        storage.relations.remove_meta(meta.id);
    });
    Ok(())
}

/// Removes an index and its triggers. The caller holds its `Lock::Maintenance`.
pub fn remove(meta: &IndexMeta) -> Result<()> {
    triggers::remove_all(meta);
    erase(meta)
}

/// Erases the indexes whose tables are gone. No event trigger sees a temporary table go at the end of its session.
pub fn erase_orphans() -> Result<()> {
    for orphan in registry::all().iter().filter(|meta| meta.table.class().is_none()) {
        if (Lock::Maintenance { index: orphan.id }).try_acquire()
            && let Some(meta) = registry::by_id(orphan.id)
        {
            erase(&meta)?;
        }
    }
    Ok(())
}

//! Compares a hypertable's chunks with those that its index holds.

use std::cell::LazyCell;

use approx_range_core::index::{KeyRange, Order, ScalarRef, Span};
use pg::access::relation::{HeapRow, Relation, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::lock::keeping_no_locks;
use pg::catalog::table::Table;
use pg::nodes::trigger::TableTriggers;
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation;
use pg::runtime::text::quote_identifier;
use pgrx::pg_sys;

use super::scan::scan_rows;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::partition_tree::PartitionTree;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::meta::Chunk;
use crate::index::definition::span::KeySpan;
use crate::index::storage::Storage;

/// How a hypertable's chunks differ from those in the metadata of its index.
#[derive(Default)]
pub struct ChunkChanges {
    pub dropped: Vec<Chunk>,
    /// Those that have other files, as after compression, and perhaps other rows.
    pub moved: Vec<Chunk>,
    /// Those that have no row which the triggers will not report.
    pub new: Vec<Chunk>,
}

/// A new chunk closes the index, so this is looked up once.
pub fn has_new_chunks(index: &RangeIndex) -> bool {
    let look = || index.meta.table.descendants().iter().any(|link| !index.meta.has_member(link.child));
    index.layout.has_chunks() && *index.has_new_chunks.get_or_init(look)
}

/// A chunk that is being dropped seems to lose its triggers and its keys before we hear that it has gone: its
/// commit is visible before its invalidations are sent, and it stays locked until then. False if that is unsure.
pub fn has_seen_chunk_drops(index: &RangeIndex) -> bool {
    let present = PartitionTree::of(index.meta.table).members;
    let (may_wait, mut members) =
        (may_wait_for_chunks(index, &present), index.meta.members.iter().chain(&present));
    members.all(|&member| keeping_no_locks(|| lock_chunk(member, may_wait)))
}

/// Whether a chunk of `range` has been dropped since `health` was found. Nothing that a query locks makes it
/// wait for the news, so in that same interval its snapshot may see the drop while the index has not heard.
pub fn has_lost_chunk(index: &RangeIndex, health: &Health, range: KeyRange) -> bool {
    let is_known_gone =
        |chunk: &Chunk| matches!(health, Health::ChunksChanged(spans) if spans.contains(&chunk.keys));
    let in_range = || {
        let meets = |chunk: &&Chunk| KeySpan::around(&chunk.keys).meets(range) && !is_known_gone(chunk);
        index.meta.chunks.iter().filter(meets).map(|chunk| chunk.table)
    };
    // Whoever drops a chunk sends the news, which closes the index, before unlocking it.
    let is_unsure = in_range().any(Table::keeps_readers_out) || {
        invalidation::accept();
        !index.is_open()
    };
    is_unsure && {
        let latest = Snapshot::current_at(u32::MAX);
        in_range().any(|chunk| chunk.files_at(&latest).is_empty())
    }
}

/// Only a transaction that changes the table does. Others can do without, and would risk a deadlock: TimescaleDB
/// drops chunks before it locks their hypertable.
fn may_wait_for_chunks(index: &RangeIndex, present: &[Table]) -> bool {
    let is_changed = |member: &Table| member.is_locked_for_writing() || member.is_locked_for_ddl();
    index.meta.members.iter().chain(present).any(is_changed)
}

pub fn overlap(index: &RangeIndex, left: &Span, right: &Span) -> bool {
    left.overlaps(right, Order(&index.columns.key.comparator()))
}

/// Whether no other member may hold any of a chunk's `keys`.
pub fn are_own_keys(index: &RangeIndex, keys: &Span, mut others: impl Iterator<Item = Table>) -> bool {
    let overlaps = |other| index.meta.chunk(other).is_some_and(|other| overlap(index, &other.keys, keys));
    *keys != Span::ALL && !others.any(overlaps)
}

/// Fails if the index cannot follow, or not now. `unreported` sees the rows whose triggers have had their turn.
pub fn compare_chunks(
    index: &RangeIndex,
    tree: &PartitionTree,
    unreported: &Snapshot,
) -> std::result::Result<ChunkChanges, Health> {
    let invalid = |reason: &str| Err(Health::Invalid(reason.into()));
    let (meta, mut chunks) = (&index.meta, ChunkChanges::default());
    for chunk in meta.chunks.iter().filter(|chunk| tree.members.binary_search(&chunk.table).is_err()) {
        if !are_own_keys(index, &chunk.keys, tree.members.iter().copied()) {
            return invalid("a chunk was dropped that shares its keys with others");
        }
        chunks.dropped.push(chunk.clone());
    }
    let tables: Vec<_> = tree.members.iter().copied().filter(|&member| member != meta.table).collect();
    let may_wait = LazyCell::new(|| may_wait_for_chunks(index, &tree.members));
    for chunk in index.layout.describe_chunks(&tables, &index.columns.key) {
        match meta.chunk(chunk.table) {
            Some(known) if known.keys != chunk.keys => {
                return invalid("chunks were merged, split or altered");
            }
            Some(known) => chunks.moved.extend((*known != chunk).then_some(chunk)),
            None => {
                let look =
                    || lock_chunk(chunk.table, *may_wait).then(|| has_unreported_rows(&chunk, unreported));
                if keeping_no_locks(look).ok_or(Health::PartitionsChanging)? {
                    return invalid("a chunk got rows that no trigger reported");
                }
                chunks.new.push(chunk)
            }
        }
    }
    Ok(chunks)
}

pub fn health_of_chunks(index: &RangeIndex, tree: &PartitionTree) -> Health {
    index.watched.replace(index.layout.compressed_tables().into_values().collect());
    let ChunkChanges { dropped, moved, new } =
        match compare_chunks(index, tree, &Snapshot::current_at(u32::MAX)) {
            Ok(chunks) => chunks,
            Err(health) => return health,
        };
    if dropped.is_empty() && moved.is_empty() && new.is_empty() {
        return Health::Valid;
    }
    let is_being_written = |member: &Table| member.is_locked_for_writing() && member.has_queued_triggers();
    let health = Health::ChunksChanged(dropped.into_iter().map(|chunk| chunk.keys).collect());
    if new.iter().any(|chunk| is_being_written(&chunk.table))
        || (!moved.is_empty()
            && (tree.members.iter().any(is_being_written) || index.layout.hides_rows(&tree.members)))
    {
        return Health::PartitionsChanging;
    }
    let mut spans: Vec<_> = moved.iter().map(|chunk| &chunk.keys).collect();
    spans.dedup();
    for keys in spans {
        let (keys, tables) = whole_chunks_around(index, keys, tree);
        // These may be far from the query's range, and about to be dropped: it must neither wait nor be in the way.
        let count = || {
            let compressed = index.layout.compressed_of(&tables);
            let is_locked =
                tables.iter().chain(&compressed).all(|table| table.try_lock(pg_sys::AccessShareLock));
            is_locked
                .then(|| counts_agree(index, keys, &tables, &health).unwrap_or_else(|error| error.raise()))
        };
        match keeping_no_locks(count) {
            Some(true) => {}
            Some(false) => return Health::Invalid("a compressed chunk was truncated".into()),
            None => return Health::PartitionsChanging,
        }
    }
    health
}

/// A span that has `keys` and divides no chunk, and the chunks in it.
fn whole_chunks_around(index: &RangeIndex, keys: &Span, tree: &PartitionTree) -> (Span, Vec<Table>) {
    let present = || tree.members.iter().filter_map(|&member| index.meta.chunk(member));
    let is_aligned = present().all(|chunk| chunk.keys == *keys || !overlap(index, &chunk.keys, keys));
    let keys = if is_aligned { keys.clone() } else { Span::ALL };
    let tables =
        present().filter(|chunk| overlap(index, &chunk.keys, &keys)).map(|chunk| chunk.table).collect();
    (keys, tables)
}

/// `TRUNCATE` of a compressed chunk fires no trigger of ours. It only loses rows, so counting them shows it.
fn counts_agree(index: &RangeIndex, keys: Span, tables: &[Table], health: &Health) -> Result<bool> {
    let meta = &index.meta;
    let (snapshot, tombstone) = (Snapshot::current_at(u32::MAX), index.form.tombstone(keys));
    let mut rows = 0;
    match &index.filter {
        Some(_) => index.form.with_orders(&index.columns, |orders| {
            scan_rows(index, tables, &snapshot, None, |row| {
                rows += i64::from(
                    tombstone.contains(row.scalars.each_ref().map(|scalar| scalar.view()), &orders),
                );
                Ok(())
            })
        })?,
        None => tables.iter().try_for_each(|&table| {
            let key = quote_identifier(&index.columns.key.name);
            let mut add = |row: HeapRow| {
                rows += row.number(1).unwrap_or(0);
                Ok::<_, Error>(())
            };
            index.layout.query_member(table, &format!("count({key})"), &snapshot, &mut add)
        })?,
    }
    let storage = Storage::open(meta)?;
    snapshot.while_active(|| {
        let Some(head) = index.head(health, &storage, &snapshot)? else { return Ok(true) };
        index.with_core(&storage, 0, |core| {
            let mut without = head.runs.clone();
            without.tombstones.add(tombstone.clone(), core.orders.key);
            let count = |runs| {
                core.count_groups(&head.trees, runs, |_| true).map_err(|error| meta.with_index_context(error))
            };
            rows -= count(&head.runs)? - count(&without)?;
            storage.log.read(&head.horizon, ScanSnapshot::Unobserved(&snapshot), |logged| {
                let is_counted = |scalars: [ScalarRef; 3]| {
                    tombstone.contains(scalars, &core.orders)
                        && head.keeps(logged.xid(), scalars, &core.orders)
                };
                let read =
                    logged.for_each(|scalars, weight| rows -= if is_counted(scalars) { weight } else { 0 });
                read.map(|()| true).map_err(|error| meta.with_index_context(error))
            })?;
            Ok(rows == 0)
        })
    })
}

/// Locks it for reading, and returns whether it could.
fn lock_chunk(chunk: Table, may_wait: bool) -> bool {
    if may_wait {
        chunk.lock(pg_sys::AccessShareLock);
    }
    may_wait || chunk.try_lock(pg_sys::AccessShareLock)
}

fn has_unreported_rows(chunk: &Chunk, unreported: &Snapshot) -> bool {
    let is_reporting = unreported.command() == u32::MAX && chunk.table.has_queued_triggers();
    let has_rows = || {
        let heap = Relation::open(chunk.table.oid(), pg_sys::AccessShareLock);
        heap.is_some_and(|heap| {
            heap.scan(None, &[], ScanSnapshot::Unobserved(unreported)).next_row().is_some()
        })
    };
    chunk.files[1] != 0 || (!is_reporting && has_rows())
}

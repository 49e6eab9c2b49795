//! Partitions that come and go. One that has a span of keys to itself gets a tombstone, whatever its size. The rows of
//! any other are logged like any change, so the cost is that of reading it.
//!
//! Queries step around a tombstone, and the worker takes its rows out of the index. A row that is written
//! into the span meanwhile makes the worker finish at once, and pending changes wait for that. With no
//! worker, only `compact_range_index` clears the tombstones of an index that keeps the mode.
//!
//! Dropping a partition through its schema or owner rebuilds the index. A query reads the table if its range
//! meets a partition that came or went with rows after its snapshot, or whose `DETACH CONCURRENTLY` has not
//! finished. Other DDL on the table, or a rebuild, takes the latter out of the index at once, and locks it to
//! do so.

use std::rc::Rc;

use approx_range_core::index::{Entry, Format, Span};
use pg::catalog::table::Table;
use pg::nodes::partition::TableLimits;
use pg::runtime::error::Result;
use pg::runtime::transaction;
use pgrx::pg_sys;

use super::build;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::partition_tree::{PartitionTree, blocks_of};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::meta::{Chunk, IndexMeta, State};
use crate::index::definition::span::{KeySpan, own_keys};
use crate::index::legacy::catalog::chunk_changes::are_own_keys;
use crate::index::legacy::catalog::meta_rows::MetaRows;
use crate::index::legacy::catalog::scan::scan_rows;
use crate::index::legacy::catalog::{registry, triggers};
use crate::index::storage::installed;
use crate::index::write::{in_flight, unwritten};

/// What a partition's bounds say, which it loses when it is detached.
#[derive(Clone, Default)]
pub struct PartitionKeys {
    keys: KeySpan,
    /// The same keys, if they are its alone, and the tables that hold them.
    own: Option<(Span, Vec<Table>)>,
}

impl PartitionKeys {
    pub fn of(partition: Table, index: &RangeIndex) -> Result<Self> {
        let (meta, tree) = (&index.meta, PartitionTree::of(partition));
        if let Some(Chunk { keys, .. }) = meta.chunk(partition) {
            let others = meta.members.iter().copied().filter(|&member| member != partition);
            let own = are_own_keys(index, keys, others).then(|| (keys.clone(), tree.members));
            return Ok(Self { keys: KeySpan::around(keys), own });
        }
        // Sessions of 0.1.0 know no tombstones.
        let has_tombstones = installed()?.format == Format::V2 && tree.detaching.is_empty();
        let own = own_keys(partition, &index.columns.key)
            .filter(|_| has_tombstones)
            .map(|keys| (keys, tree.members));
        Ok(Self { keys: KeySpan::of(partition, &index.columns.key), own })
    }
}

/// A compressed chunk has its rows elsewhere.
fn may_have_rows(index: &RangeIndex, members: &[Table]) -> bool {
    index.layout.has_chunks() || blocks_of(members) > 0
}

/// Logs the rows of some members as inserted or deleted.
fn log_rows(index: &RangeIndex, members: &[Table], weight: i64, keys: &KeySpan) -> Result<()> {
    let snapshot = unwritten::latest_snapshot(&index.meta)?;
    let command = transaction::writing_command();
    snapshot.while_active(|| {
        unwritten::note_bulk_change(&index.meta, keys)?;
        scan_rows(index, members, &snapshot, None, |row| {
            unwritten::push(&index.meta, Entry { weight, ..row }, command)
        })
    })
}

/// Takes out the rows of `leaving`, which are in order and all within `partition_keys`.
fn take_out(index: &RangeIndex, leaving: &[Table], partition_keys: &PartitionKeys) -> Result<()> {
    match &partition_keys.own {
        _ if !may_have_rows(index, leaving) => Ok(()),
        Some((keys, holders)) if holders == leaving => {
            unwritten::note_bulk_change(&index.meta, &partition_keys.keys)?;
            unwritten::delete_range(index, keys.clone())
        }
        _ => log_rows(index, leaving, -1, &partition_keys.keys),
    }
}

/// Like a writer, this takes no lock of the index's. Each partition below this one has its turn later.
pub fn truncating(index: &RangeIndex, partition: Table) -> Result<()> {
    if in_flight::is_truncated_from_above(index, partition) {
        return Ok(());
    }
    let partition_keys = PartitionKeys::of(partition, index)?;
    let Some((_, holders)) = &partition_keys.own else {
        return take_out(index, &[partition], &partition_keys);
    };
    in_flight::note_complete_truncation(index);
    take_out(index, holders, &partition_keys)
}

/// Takes out the rows of partitions while they can still be read.
pub fn dropping(tables: &[Table]) -> Result<()> {
    for meta in registry::all().iter().filter(|meta| meta.state == State::Ready) {
        let named: Vec<_> =
            tables.iter().filter(|&&table| meta.has_member(table) && table.is_owned_by_user()).collect();
        // Nothing is worth taking out of an index whose whole table goes.
        // Chunks are followed afterwards, as those that go without DDL are.
        if named.is_empty()
            || !meta.chunks.is_empty()
            || meta.table.lineage().any(|table| tables.contains(&table))
        {
            continue;
        }
        let mut dropped = Vec::new();
        for &&partition in &named {
            // The locks that DROP TABLE is about to take, in its order.
            partition
                .parent()
                .into_iter()
                .chain([partition])
                .for_each(|table| table.lock(pg_sys::AccessExclusiveLock));
            dropped.extend(PartitionTree::of(partition).members);
        }
        dropped.iter().for_each(|table| table.lock(pg_sys::AccessExclusiveLock));
        let Some(meta) = build::lock_ready(meta.id) else { continue };
        match RangeIndex::open(&meta).map(|index| (index.health(), index)) {
            Ok((Health::Invalid(reason), _)) => mark_invalid(&meta, &reason)?,
            Ok((_, index)) => {
                let mut members = meta.members.clone();
                for &partition in named {
                    let tree = PartitionTree::of(partition).members;
                    let leaving: Vec<_> = members.extract_if(.., |member| tree.contains(member)).collect();
                    take_out(&index, &leaving, &PartitionKeys::of(partition, &index)?)?;
                }
                installed()?.set_meta(&IndexMeta { members, ..IndexMeta::clone(&meta) });
            }
            Err(_) => {}
        }
    }
    Ok(())
}

/// Brings an index's members in line with `tree`. The caller holds its `Lock::Maintenance`.
/// `detached` is what the command's partition had before.
pub fn follow(meta: &Rc<IndexMeta>, tree: PartitionTree, detached: &PartitionKeys) -> Result<()> {
    let is_leaving = |member: &Table| tree.members.binary_search(member).is_err();
    let leaving: Vec<_> = meta.members.iter().copied().filter(is_leaving).collect();
    let joining: Vec<_> = tree.members.iter().copied().filter(|&member| !meta.has_member(member)).collect();
    if leaving.iter().chain(&joining).any(|&member| in_flight::is_being_written(member)) {
        return mark_invalid(meta, "a partition was attached or detached while it was being written");
    }
    // One that was restored by itself brings triggers of its own.
    leaving.iter().chain(&joining).for_each(|&member| triggers::remove(meta, member));
    joining.iter().try_for_each(|&member| triggers::create(meta, member))?;
    let index = RangeIndex::open(meta)?;
    // A partition went without warning, as with its schema, or was left out of a change to the columns.
    if leaving.iter().any(|&member| member.class().is_none() || index.columns.numbers_in(member).is_err()) {
        return build::refill_if_settled(meta);
    }
    take_out(&index, &leaving, detached)?;
    // Older snapshots may see rows of the new keys in a default partition, where queries no longer look.
    let has_rows = |default: Table| blocks_of(&PartitionTree::of(default).members) > 0;
    for &member in joining
        .iter()
        .filter(|member| member.parent().and_then(Table::default_partition).is_some_and(has_rows))
    {
        unwritten::note_bulk_change(meta, &KeySpan::of(member, &index.columns.key))?;
    }
    for member in joining.into_iter().filter(|&member| may_have_rows(&index, &[member])) {
        log_rows(&index, &[member], 1, &KeySpan::of(member, &index.columns.key))?;
    }
    installed()?.set_meta(&IndexMeta { members: tree.members, ..triggers::with_present_filter(meta) });
    Ok(())
}

//! Brings an index in line with the chunks that its hypertable has gained and lost.
//!
//! TimescaleDB tells nobody, so the writer of a new chunk's first row registers it, under no lock that a build or a
//! compaction holds. Until a dropped one gets its tombstone here, each query makes one for itself.
//!
//! After compression, decompression or `reorder_chunk`, the next query or the worker counts the chunk's rows
//! once. A query that starts as a chunk comes, goes or is compressed reads the table.
//!
//! A chunk that was made empty beforehand is added by the next write to the hypertable, which keeps other
//! writers out of that chunk until it commits. If two are the first to write it at once, the index becomes
//! invalid. A write that makes a chunk where one has just been dropped waits for any transaction that is
//! writing the tombstone of that one.

use std::rc::Rc;

use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::{Error, Result};
use pg::runtime::{invalidation, session};
use pgrx::pg_sys::{self, CommandId};

use super::build;
use crate::index::catalog::partition_tree::{PartitionTree, blocks_of};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::meta::{Chunk, IndexMeta, State};
use crate::index::definition::span::KeySpan;
use crate::index::layout;
use crate::index::legacy::catalog::chunk_changes::{
    ChunkChanges, compare_chunks, has_new_chunks, has_seen_chunk_drops, overlap,
};
use crate::index::legacy::catalog::meta_rows::MetaRows;
use crate::index::legacy::catalog::{registry, triggers};
use crate::index::storage::{Lock, installed};
use crate::index::write::unwritten;

pub const CONVERTED: &str = "its table became a hypertable when it had rows";

pub fn have_changed(meta: &Rc<IndexMeta>) -> bool {
    let has_changed = |index: Rc<RangeIndex>| {
        index.layout.has_chunks() && matches!(index.health(), Health::ChunksChanged(_) | Health::Invalid(_))
    };
    meta.state == State::Ready && RangeIndex::open(meta).is_ok_and(has_changed)
}

/// Whether `table` is a chunk that TimescaleDB has not finished. It adds keys to one by DDL, in the middle of a write.
pub fn is_being_made(meta: &IndexMeta, table: Table) -> bool {
    table.parent() == Some(meta.table)
        && !meta.has_member(table)
        && layout::of_index(meta).has_chunks()
        && !triggers::are_copied_to(meta, table)
}

fn give_up(meta: &IndexMeta, reason: &str) {
    triggers::invalidate_by_disabling(meta.table, |name| name == meta.name, reason);
}

/// The index as it is now, and how its chunks differ. `None` if it cannot follow them now, or is invalid.
fn find_changes(id: i64, unreported: CommandId) -> Result<Option<(Rc<RangeIndex>, ChunkChanges)>> {
    let look = || {
        let Some(meta) = registry::by_id(id).filter(|meta| meta.is_recording()) else {
            return Ok(None);
        };
        let (index, tree) = (RangeIndex::open(&meta)?, PartitionTree::of(meta.table));
        let is_possible =
            blocks_of(&[meta.table]) == 0 && build::check_tree(meta.table, &tree, index.layout).is_ok();
        let chunks = if is_possible {
            compare_chunks(&index, &tree, &Snapshot::current_at(unreported))
        } else {
            Err(Health::Invalid(CONVERTED.into()))
        };
        let chunks = chunks
            .map_err(|health| if has_seen_chunk_drops(&index) { health } else { Health::PartitionsChanging });
        invalidation::refresh();
        Ok::<_, Error>(Some((index, chunks)))
    };
    loop {
        // Half of another session's work would look like rows that were not reported.
        if let (found, true) = invalidation::load_and_recheck(look) {
            let Some((index, chunks)) = found? else { return Ok(None) };
            if let Err(Health::Invalid(reason)) = &chunks {
                give_up(&index.meta, reason);
            }
            return Ok(chunks.ok().map(|chunks| (index, chunks)));
        }
        pg::runtime::interrupts::check_for_interrupts();
    }
}

/// Gives a chunk that the caller has locked all its triggers.
pub fn create_triggers(meta: &IndexMeta, chunk: Table) -> Result<()> {
    let owner = chunk.class().map(|class| class.owner).unwrap_or_default();
    session::as_role(owner, || triggers::create(meta, chunk)).map(|()| triggers::enable_always(meta, chunk))
}

/// Unless it only adds chunks, the caller holds the index's `Lock::Chunks`.
fn apply(index: &RangeIndex, ChunkChanges { dropped, moved, mut new }: ChunkChanges) -> Result<()> {
    let (meta, mut followed) = (&index.meta, IndexMeta::clone(&index.meta));
    for Chunk { keys, .. } in &dropped {
        unwritten::note_bulk_change(meta, &KeySpan::around(keys))?;
        unwritten::delete_range(index, keys.clone())?;
    }
    // Whoever makes a chunk has it locked. Two who wait for each other's writes would be a deadlock.
    new.retain(|chunk| {
        chunk.table.try_lock(pg_sys::ShareRowExclusiveLock) && triggers::are_copied_to(meta, chunk.table)
    });
    followed.chunks.retain(|chunk| dropped.iter().chain(&moved).all(|other| other.table != chunk.table));
    followed.add_chunks([&moved[..], &new].concat());
    new.iter().try_for_each(|chunk| create_triggers(&followed, chunk.table))?;
    installed()?.set_chunks(&meta.chunks, &followed);
    Ok(())
}

pub fn follow(index: &RangeIndex) -> Result<()> {
    let id = index.meta.id;
    // A chunk's new files are recorded only if its rows were counted after they were seen.
    let counted = find_changes(id, u32::MAX)?.map(|(_, chunks)| chunks.moved).unwrap_or_default();
    let is_sound = registry::by_id(id).is_some_and(|meta| {
        RangeIndex::open(&meta).is_ok_and(|index| matches!(index.health(), Health::ChunksChanged(_)))
    });
    Lock::Chunks { index: id }.acquire();
    let Some((index, mut chunks)) = find_changes(id, u32::MAX)? else { return Ok(()) };
    chunks.moved.retain(|chunk| is_sound && counted.contains(chunk));
    apply(&index, chunks)
}

/// Registers the new chunks. Only if they take the keys of dropped ones, or if `must_remove_dropped`, does that
/// wait for anyone.
fn register_new(id: i64, unreported: CommandId, must_remove_dropped: bool) -> Result<()> {
    let Some((index, ChunkChanges { dropped, new, .. })) = find_changes(id, unreported)? else {
        return Ok(());
    };
    if !must_remove_dropped
        && !new.iter().any(|new| dropped.iter().any(|gone| overlap(&index, &gone.keys, &new.keys)))
    {
        return apply(&index, ChunkChanges { new, ..ChunkChanges::default() });
    }
    Lock::Chunks { index: id }.acquire();
    find_changes(id, unreported)?
        .map_or(Ok(()), |(index, chunks)| apply(&index, ChunkChanges { moved: Vec::new(), ..chunks }))
}

/// For the first row that `command` reports of a new chunk, or of one that has been detached.
pub fn follow_writer(meta: &IndexMeta, chunk: Table, command: CommandId) -> Result<()> {
    register_new(meta.id, command, meta.has_member(chunk))?;
    let is_left_out = |meta: &Rc<IndexMeta>| chunk.parent() == Some(meta.table) && !meta.has_member(chunk);
    if let Some(meta) = registry::by_id(meta.id).filter(is_left_out) {
        give_up(&meta, "two sessions were the first to write an empty chunk at once");
    }
    Ok(())
}

/// Registers the chunks that are still empty, and notices those whose rows fired no trigger.
pub fn follow_statement(index: &RangeIndex) -> Result<()> {
    if has_new_chunks(index) { register_new(index.meta.id, u32::MAX, false) } else { Ok(()) }
}

//! Frees the pages of an index's file that its trees have left, and gives back those that it no longer needs.
//!
//! While writes go on, a *sweep* now and then lists the dead pages for reuse. Once they have stopped, an oversized
//! file is shrunk in rounds, each of which waits until no snapshot is older than the last. One round moves nodes to the
//! front of the file, a later one finds its end free, and the last cuts that off.

use approx_range_core::index::{Effort, Index};
use pg::access::pages::PAGE_BYTES;
use pg::access::snapshot::Snapshot;
use pg::runtime::error::Result;
use pgrx::pg_sys;

use super::drain::{Folded, finish};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::storage::{Census, Head, Storage};

/// A sweep reads the whole file, so it waits until this share of that has been written.
const BLOCKS_PER_WRITTEN: u32 = 8;
const LEAST_WRITTEN: u32 = (4 << 20) / PAGE_BYTES as u32;
/// A commit has no time to sweep a larger file.
const MOST_BLOCKS_AT_COMMIT: u32 = (64 << 20) / PAGE_BYTES as u32;
const SPARE_BYTES: u64 = 256 << 10;
const MOST_SHRINK_ROUNDS: u8 = 10;

fn file_bytes(head: &Head) -> u64 {
    u64::from(head.space.blocks) * PAGE_BYTES as u64
}

fn is_sweep_due(head: &Head, effort: Effort) -> bool {
    let space = &head.space;
    let least_written = LEAST_WRITTEN.max(space.blocks / BLOCKS_PER_WRITTEN);
    let dead_pages = (file_bytes(head).saturating_sub(head.bytes()) / PAGE_BYTES as u64) as u32;
    space.written >= least_written
        && space.free_pages() < least_written / 2
        && dead_pages.saturating_sub(space.free_pages()) >= least_written / 2
        && (effort != Effort::Brief || space.blocks <= MOST_BLOCKS_AT_COMMIT)
}

/// Whether the file is worth shrinking, and that has not been tried often enough.
pub fn is_oversized(head: &Head) -> bool {
    file_bytes(head) > head.bytes() + head.bytes() / 4 + SPARE_BYTES
        && head.space.shrink_rounds < MOST_SHRINK_ROUNDS
}

pub fn may_shrink_now(head: &Head, storage: &Storage) -> bool {
    is_oversized(head) && !head.space.awaits_snapshots(|| storage.horizon())
}

fn census<'a>(
    core: &Index,
    storage: &'a Storage,
    head: &Head,
) -> approx_range_core::Result<Option<Census<'a>>> {
    let Some(pages) = storage.pages() else { return Ok(None) };
    let mut census = Census::new(pages);
    core.for_each_node(&head.trees, &head.runs, |id| census.add(id))?;
    Ok(Some(census))
}

/// The last part of a step that has the index's `Lock::Maintenance` in full. `head` is about to be stored.
pub(super) fn sweep_if_due(
    core: &Index,
    storage: &Storage,
    head: &Head,
    effort: Effort,
) -> approx_range_core::Result<()> {
    let Some(space) = storage.space_so_far() else { return Ok(()) };
    let head = Head { space, ..head.clone() };
    if is_sweep_due(&head, effort) && !head.space.has_pending() {
        census(core, storage, &head)?.map_or(Ok(()), |census| census.sweep(false))?;
    }
    Ok(())
}

/// One round of shrinking, if one is due. The caller holds the index's `Lock::Maintenance`.
pub fn shrink(index: &RangeIndex, snapshot: &Snapshot) -> Result<Option<Folded>> {
    let storage = Storage::open(&index.meta)?;
    let mut head = index.stored_head(&storage, snapshot)?;
    let Some((pages, relation)) = storage.pages().zip(index.meta.relation.as_ref()) else { return Ok(None) };
    if !may_shrink_now(&head, &storage) {
        return Ok(None);
    }
    head.space.shrink_rounds += 1;
    // Like vacuum, it cuts the file only if it need not wait for anyone.
    if let Some(end) = head.space.end.filter(|&end| end < pages.file().blocks())
        && relation.index.try_lock(pg_sys::AccessExclusiveLock)
    {
        pages.file().truncate(end);
        relation.index.unlock(pg_sys::AccessExclusiveLock);
        head.space.end = None;
        storage.start_writing(&head).map_err(|error| index.meta.with_index_context(error))?;
        return Ok(Some(finish(&storage, head)));
    }
    let is_waiting_to_cut = head.space.end.is_some_and(|end| end < pages.file().blocks());
    index.maintain(&storage, |core| {
        let mut round = || {
            storage.start_writing(&head)?;
            if is_waiting_to_cut {
                return Ok(());
            }
            if head.space.free_pages() > 0
                && let Some(census) = census(core, &storage, &head)?
            {
                core.relocate(&mut head.trees, &mut head.runs, census.misplaced())?;
            }
            census(core, &storage, &head)?.map_or(Ok(()), |census| census.sweep(true))
        };
        round().map_err(|error| index.meta.with_index_context(error))
    })?;
    Ok(Some(finish(&storage, head)))
}

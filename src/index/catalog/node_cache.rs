//! The nodes that this session keeps, of all indexes.
//!
//! A legacy index's nodes are TOASTed rows, which are slow to read again. Those in an index's own file come quickly
//! from shared buffers, so a session keeps few of them, except while it writes.

use std::cell::Cell;

use approx_range_core::index::{Format, NodeCache};
use pg::runtime::transaction::Event;

use crate::index::definition::settings::CACHE_KILOBYTES;

/// Nodes from files take this many times less than the setting allows.
const SHARE_OF_FILES: usize = 8;

thread_local! {
    static FROM_ROWS: NodeCache = NodeCache::default();
    static FROM_FILES: NodeCache = NodeCache::default();
    static HAS_UNCOMMITTED: Cell<bool> = const { Cell::new(false) };
}

pub fn with<T>(format: Format, work: impl FnOnce(&NodeCache) -> T) -> T {
    let allowed = CACHE_KILOBYTES.get() as usize * 1024;
    let (nodes, capacity) = match format {
        Format::V1 | Format::V2 => (&FROM_ROWS, allowed),
        Format::V3 if HAS_UNCOMMITTED.get() => (&FROM_FILES, allowed),
        Format::V3 => (&FROM_FILES, allowed / SHARE_OF_FILES),
    };
    nodes.with(|cache| {
        cache.set_capacity(capacity);
        work(cache)
    })
}

/// To be called before nodes are written.
pub fn expect_writes() {
    HAS_UNCOMMITTED.set(true);
}

/// The ids of nodes that were rolled back may be given out again.
pub fn follow_transaction(event: Event) {
    let is_stale = match event {
        Event::Committed => {
            if HAS_UNCOMMITTED.take() {
                // That shrinks it.
                with(Format::V3, |_| ());
            }
            false
        }
        Event::EndedUncommitted => HAS_UNCOMMITTED.take(),
        Event::AbortedSubtransaction(_) => HAS_UNCOMMITTED.get(),
        _ => false,
    };
    if is_stale {
        FROM_ROWS.with(NodeCache::clear);
        FROM_FILES.with(NodeCache::clear);
    }
}

//! The nodes that this session keeps, of all indexes.

use std::cell::Cell;

use approx_range_core::index::NodeCache;
use pg::runtime::transaction::Event;

use crate::index::definition::settings::CACHE_KILOBYTES;

thread_local! {
    static NODES: NodeCache = NodeCache::default();
    static HAS_UNCOMMITTED: Cell<bool> = const { Cell::new(false) };
}

pub fn with<T>(work: impl FnOnce(&NodeCache) -> T) -> T {
    NODES.with(|cache| {
        cache.set_capacity(CACHE_KILOBYTES.get() as usize * 1024);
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
            HAS_UNCOMMITTED.set(false);
            false
        }
        Event::EndedUncommitted => HAS_UNCOMMITTED.take(),
        Event::AbortedSubtransaction(_) => HAS_UNCOMMITTED.get(),
        _ => false,
    };
    if is_stale {
        NODES.with(NodeCache::clear);
    }
}

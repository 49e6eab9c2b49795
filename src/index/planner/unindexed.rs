//! Remembers the tables that have no range index, since that is asked of every table under every aggregation.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use pg::catalog::table::Table;
use pg::index::definition::MethodIndexes;
use pg::runtime::invalidation;

use crate::index::catalog::registry;

const SLOTS: usize = 1021;

/// A table's OID picks its slot.
static UNINDEXED: [Slot; SLOTS] =
    [const { Slot { table: AtomicU32::new(0), as_of: AtomicU64::new(0) } }; SLOTS];

struct Slot {
    table: AtomicU32,
    /// The count of invalidations at the time. Any new index comes with one.
    as_of: AtomicU64,
}

/// The caller has locked the table.
#[inline(always)]
pub fn has_range_index(table: Table) -> bool {
    let oid = table.oid().to_u32();
    let slot = &UNINDEXED[oid as usize % SLOTS];
    let is_known = slot.table.load(Relaxed) == oid && slot.as_of.load(Relaxed) == invalidation::count();
    !is_known && look_up(table, slot)
}

#[inline(never)]
fn look_up(table: Table, slot: &Slot) -> bool {
    let as_of = invalidation::count();
    // A partitioned table may have no triggers, and then none of its indexes are listed.
    let has_index = !registry::ids_on_table(table).is_empty()
        || (table.is_partitioned() && !table.method_indexes().is_empty());
    if !has_index {
        slot.table.store(table.oid().to_u32(), Relaxed);
        slot.as_of.store(as_of, Relaxed);
    }
    has_index
}

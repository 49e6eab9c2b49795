//! The settings of range indexes.

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

pub static CACHE_KILOBYTES: GucSetting<i32> = GucSetting::<i32>::new(64 << 10);
pub static ENABLE_INDEX: GucSetting<bool> = GucSetting::<bool>::new(true);
static COMPACT_THRESHOLD: GucSetting<i32> = GucSetting::<i32>::new(1024);

/// `None` if this session leaves compaction to others.
pub fn compact_threshold() -> Option<u32> {
    u32::try_from(COMPACT_THRESHOLD.get()).ok().filter(|&threshold| threshold > 0)
}

pub fn define() {
    GucRegistry::define_bool_guc(
        c"approx_range.enable_index",
        c"Enables the planner's use of range indexes for aggregates.",
        c"",
        &ENABLE_INDEX,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_int_guc(
        c"approx_range.index_cache_size",
        c"Memory in which each session keeps nodes of range indexes.",
        c"",
        &CACHE_KILOBYTES,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_KB,
    );
    GucRegistry::define_int_guc(
        c"approx_range.compact_threshold",
        c"Pending changes at which a write or a query has a range index compacted.",
        c"Zero turns automatic compaction off.",
        &COMPACT_THRESHOLD,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::default(),
    );
}

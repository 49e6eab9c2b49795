//! The settings of range indexes.

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

pub const MOST_WORKERS: usize = 32;
const MOST_ALPHA: f64 = 0.49;

pub static CACHE_KILOBYTES: GucSetting<i32> = GucSetting::<i32>::new(64 << 10);
pub static ENABLE_INDEX: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static EXPLAIN_DECLINED: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static MAX_WORKERS: GucSetting<i32> = GucSetting::<i32>::new(2);
pub static PERCENTILE_ALPHA: GucSetting<f64> = GucSetting::<f64>::new(0.0);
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
    GucRegistry::define_bool_guc(
        c"approx_range.explain_declined",
        c"Gives the reason in a notice whenever an aggregation of an indexed table gets the ordinary plan.",
        c"",
        &EXPLAIN_DECLINED,
        GucContext::Userset,
        GucFlags::default(),
    );
    GucRegistry::define_float_guc(
        c"approx_range.percentile_alpha",
        c"Sets the rank error allowed to percentile_disc and percentile_cont when a range index serves them.",
        c"With zero they are exact.",
        &PERCENTILE_ALPHA,
        0.0,
        MOST_ALPHA,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_int_guc(
        c"approx_range.max_workers",
        c"Sets the most background workers that compact range indexes, in the whole cluster.",
        c"With zero, each commit that finds a long log takes a short step itself.",
        &MAX_WORKERS,
        0,
        MOST_WORKERS as i32,
        GucContext::Sighup,
        GucFlags::default(),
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

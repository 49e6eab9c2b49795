//! Range indexes. `docs/index-design.md` explains how the parts fit.
//!
//! Triggers (`capture`) append changes to a log (`storage`). A query (`query`) reads the trees and the
//! log in its own snapshot. Compaction (`compaction`, `compactor`) folds the log into the trees. DDL
//! on a table reaches its indexes through event triggers (`ddl_events`).

mod bounds;
mod build;
mod capture;
mod columns;
mod commands;
mod compaction;
mod compactor;
mod ddl_events;
mod errors;
mod health;
mod in_flight;
mod output;
mod partitions;
mod plain_sql;
mod query;
mod range;
mod range_index;
mod record;
mod registry;
mod rights;
mod status;
mod storage;
mod triggers;
mod unwritten;
mod verify;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

pub use self::compactor::run_compactor;
use crate::pg::{catalog, transaction};

static CACHE_KILOBYTES: GucSetting<i32> = GucSetting::<i32>::new(64 << 10);
static COMPACT_THRESHOLD: GucSetting<i32> = GucSetting::<i32>::new(1024);

pub fn init() {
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
        c"Pending changes at which a write has a range index compacted.",
        c"Zero turns automatic compaction off.",
        &COMPACT_THRESHOLD,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::default(),
    );
    catalog::on_invalidation(registry::forget);
    transaction::on_event(unwritten::on_transaction_event);
}

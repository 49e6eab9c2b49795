//! Where a table's rows are, when another extension has a say in that.
//!
//! All that is known of TimescaleDB and Citus is in this folder, behind [`TableLayout`].

mod citus;
mod table_layout;
mod timescale;

use pg::catalog::table::Table;

use super::definition::meta::IndexMeta;

pub use self::citus::{is_copied_to_shard, may_have_shards, name_on_shard, shard_suffix};
pub use self::table_layout::{ShardReply, TableLayout, select_list};
pub use self::timescale::{BucketCall, bucket_call};

/// An ordinary or partitioned table.
struct Plain;

impl TableLayout for Plain {}

pub fn of_table(table: Table) -> &'static dyn TableLayout {
    if timescale::is_hypertable(table) {
        &timescale::Hypertable
    } else if citus::is_distributed(table) {
        &citus::Distributed
    } else {
        &Plain
    }
}

/// TimescaleDB's catalog has the old name while a hypertable is being renamed, so the index is asked first.
pub fn of_index(meta: &IndexMeta) -> &'static dyn TableLayout {
    if meta.chunks.is_empty() { of_table(meta.table) } else { &timescale::Hypertable }
}

pub fn is_chunk(table: Table) -> bool {
    table.parent().is_some_and(timescale::is_hypertable)
}

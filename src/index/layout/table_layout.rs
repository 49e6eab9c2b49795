//! What an index must know of the way in which its table is stored.

use std::collections::{BTreeMap, BTreeSet};

use pg::access::relation::HeapRow;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::fmgr::spi;
use pg::runtime::error::{Error, Result};
use pg::runtime::text::quote_identifier;
use pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
use pgrx::pg_sys;

use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::Chunk;

/// What one copy of one shard said to a query of a single value.
pub struct ShardReply {
    pub shard: String,
    /// The value, or the node's error message.
    pub outcome: std::result::Result<String, String>,
}

/// Each default is what holds for an ordinary or partitioned table.
pub trait TableLayout {
    /// Why no index can follow such a table with this version of the other extension.
    fn unsupported_because(&self) -> Option<&'static str> {
        None
    }

    /// Whether its rows are in *chunks*: child tables that come and go with no DDL event.
    fn has_chunks(&self) -> bool {
        false
    }

    /// Those of `tables` that are chunks, as they are now.
    fn describe_chunks(&self, _tables: &[Table], _key: &IndexedColumn) -> Vec<Chunk> {
        Vec::new()
    }

    /// For each chunk that has one, the table of its compressed rows. Only SQL can read such a chunk.
    fn compressed_tables(&self) -> BTreeMap<Table, Table> {
        BTreeMap::new()
    }

    /// The tables that hold the compressed rows of these chunks.
    fn compressed_of(&self, chunks: &[Table]) -> Vec<Table> {
        let compressed = self.compressed_tables();
        chunks.iter().filter_map(|chunk| compressed.get(chunk).copied()).collect()
    }

    /// Whether SQL leaves out rows of these members at the moment.
    fn hides_rows(&self, _members: &[Table]) -> bool {
        false
    }

    fn require_readable(&self, table: Table, members: &[Table]) -> Result<()> {
        if !self.hides_rows(members) {
            return Ok(());
        }
        let message = format!("the compressed chunks of \"{}\" cannot be read now", table.name());
        Err(Error::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
            .hint("Run timescaledb_post_restore() first, and connect again."))
    }

    /// Differs between two snapshots if rows have moved within a chunk between them.
    fn chunk_versions(&self, _table: Table, _snapshot: &Snapshot) -> BTreeSet<(u32, u16)> {
        BTreeSet::new()
    }

    /// Visits the rows of `SELECT select_list FROM member`, compressed ones included.
    fn query_member(
        &self,
        member: Table,
        select_list: &str,
        snapshot: &Snapshot,
        visit: &mut dyn FnMut(HeapRow) -> Result<()>,
    ) -> Result<()> {
        let sql = format!("SELECT {select_list} FROM {}", member.sql_name());
        snapshot.while_active(|| spi::for_each_row(&sql, visit))
    }

    /// The lock on each child under which a snapshot goes on seeing its rows, and writers go on.
    fn child_lock_for_reading(&self) -> u32 {
        pg_sys::AccessShareLock
    }

    /// The lock on the table itself for a concurrent build, which no writer may need.
    fn lock_for_concurrent_build(&self) -> u32 {
        pg_sys::ShareUpdateExclusiveLock
    }

    /// Whether its rows are in *shards*: other tables, perhaps on other servers, each with an index of its own.
    fn has_shards(&self) -> bool {
        false
    }

    /// The column by which rows are spread over several shards.
    fn distribution_column(&self, _table: Table) -> Option<i16> {
        None
    }

    /// Runs DDL on the table's triggers, and on those of any shards in the same transaction.
    fn run_trigger_ddl(&self, sql: &str) {
        spi::run(sql);
    }

    /// The name that one of the table's indexes has on a shard, as SQL. `suffix` is the shard's.
    fn index_on_shard(&self, index: Table, _suffix: &str) -> String {
        index.sql_name()
    }

    /// Runs a query on each copy of each shard, in a transaction of its own. `query` is given the shard's suffix.
    fn ask_shards(&self, _table: Table, _query: &dyn Fn(&str) -> String) -> Vec<ShardReply> {
        Vec::new()
    }
}

/// Has the `wanted` columns of `member` in their own places, and NULL in the others.
pub fn select_list(member: Table, wanted: &[i16]) -> String {
    let output = |number| match member.column(number).filter(|_| wanted.contains(&number)) {
        Some(column) => quote_identifier(&column.name),
        None => "NULL".into(),
    };
    (1..=wanted.iter().copied().fold(0, i16::max)).map(output).collect::<Vec<_>>().join(", ")
}

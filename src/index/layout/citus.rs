//! Citus. A distributed table is an empty shell, whose triggers Citus copies to each shard, also when it moves
//! one. A shard's name, and those of its triggers, end with its number.

use std::sync::OnceLock;

use pg::access::relation::{Relation, ScanKey, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::extension::Extension;
use pg::catalog::table::Table;
use pg::datum::value::Value;
use pg::fmgr::spi;
use pg::runtime::session;
use pg::runtime::text::{object_name, quote_literal};
use pgrx::pg_sys;

use super::table_layout::{ShardReply, TableLayout};

const EXTENSION: &str = "citus";

/// A table's row in `pg_dist_partition`.
struct Distribution {
    /// The distribution column, as a printed node tree. A reference table has none.
    key: Option<String>,
}

fn distribution(table: Table) -> Option<Distribution> {
    let catalog = Table::find(pg_sys::PG_CATALOG_NAMESPACE.into(), "pg_dist_partition")?;
    let own_row = ScanKey::OidIs(catalog.column_number("logicalrelid")?, table.oid());
    let key_column = catalog.column_number("partkey")?;
    let heap = Relation::open(catalog.oid(), pg_sys::AccessShareLock)?;
    let snapshot = Snapshot::of_catalog(catalog.oid());
    let mut scan = heap.scan(None, &[own_row], ScanSnapshot::Unobserved(&snapshot));
    scan.next_row().map(|row| Distribution { key: row.value(key_column).map(Value::to_text) })
}

/// Whether its rows are in shards, as those of a reference table are too.
pub(super) fn is_distributed(table: Table) -> bool {
    distribution(table).is_some()
}

pub(super) struct Distributed;

impl TableLayout for Distributed {
    fn has_shards(&self) -> bool {
        true
    }

    fn distribution_column(&self, table: Table) -> Option<i16> {
        let node = distribution(table)?.key?;
        node.split_whitespace().skip_while(|&word| word != ":varattno").nth(1)?.parse().ok()
    }

    /// Citus fears triggers that write other shards. Ours write only their own node's storage.
    fn run_trigger_ddl(&self, sql: &str) {
        session::with_settings(&[(c"citus.enable_unsafe_triggers", c"on")], || spi::run(sql));
    }

    fn index_on_shard(&self, index: Table, suffix: &str) -> String {
        let sql = format!("SELECT pg_catalog.shard_name({}, {})", index.oid().to_u32(), &suffix[1..]);
        session::with_portable_settings(|| spi::run(&sql)).concat().pop().flatten().unwrap_or_default()
    }

    fn ask_shards(&self, table: Table, query: &dyn Fn(&str) -> String) -> Vec<ShardReply> {
        let run = |sql: &str| session::with_portable_settings(|| spi::run(sql));
        let placements = run(&format!(
            "SELECT shardid, nodename, nodeport FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid) \
             WHERE logicalrelid = {} ORDER BY 1, 2, 3",
            table.oid().to_u32()
        ));
        let column = |at: usize| -> Vec<_> {
            placements.iter().map(|row| row[at].clone().unwrap_or_default()).collect()
        };
        let [shards, hosts, ports] = [0, 1, 2].map(column);
        let queries: Vec<_> = shards.iter().map(|shard| query(&format!("_{shard}"))).collect();

        let list =
            |items: &[String]| items.iter().map(|item| quote_literal(item)).collect::<Vec<_>>().join(", ");
        let outcomes = run(&format!(
            "SELECT success, result FROM master_run_on_worker(ARRAY[{}]::text[], ARRAY[{}]::int[], ARRAY[{}]::text[], false)",
            list(&hosts),
            list(&ports),
            list(&queries),
        ));
        let reply = |(shard, row): (String, Vec<Option<String>>)| {
            let text = row[1].clone().unwrap_or_default();
            ShardReply { shard, outcome: if row[0].as_deref() == Some("t") { Ok(text) } else { Err(text) } }
        };
        shards.into_iter().zip(outcomes).map(reply).collect()
    }
}

/// False on most servers, and at no cost: Citus can only be loaded as the server starts.
#[inline]
pub fn may_have_shards() -> bool {
    static IS_LOADED: OnceLock<bool> = OnceLock::new();
    *IS_LOADED.get_or_init(|| session::setting(c"citus.version").is_some())
}

/// The end of its name, if that is like a shard's.
pub fn shard_suffix(table: Table) -> Option<String> {
    let name = table.name();
    let (_, number) = name.rsplit_once('_')?;
    number.parse::<u64>().is_ok().then(|| format!("_{number}"))
}

/// Citus lists a shard only after it has made its triggers.
pub fn is_copied_to_shard(trigger: &str, table: Table) -> bool {
    shard_suffix(table).is_some_and(|suffix| trigger.ends_with(&suffix))
        && Extension::named(EXTENSION).is_some()
}

/// `suffix` is an underscore and the shard's number.
pub fn name_on_shard(name: &str, suffix: &str) -> String {
    object_name(name, None, &suffix[1..])
}

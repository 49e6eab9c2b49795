//! What is known of Citus. A distributed table is an empty shell, whose triggers Citus copies to each shard,
//! also when it moves one. A shard's name, and those of its triggers, end with its number.

use pg::access::relation::{Relation, ScanKey, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::extension::Extension;
use pg::catalog::table::Table;
use pgrx::pg_sys;

const EXTENSION: &str = "citus";

/// Reads a column of a table's row in `pg_dist_partition`. `None` if it has none.
fn distribution<T>(table: Table, column: &str, read: impl FnOnce(Option<pg_sys::Datum>) -> T) -> Option<T> {
    let list = Table::find(pg_sys::PG_CATALOG_NAMESPACE.into(), "pg_dist_partition")?;
    let (own, column) =
        (ScanKey::OidIs(list.column_number("logicalrelid")?, table.oid()), list.column_number(column)?);
    let (list, snapshot) =
        (Relation::open(list.oid(), pg_sys::AccessShareLock)?, Snapshot::of_catalog(list.oid()));
    list.scan(None, &[own], ScanSnapshot::Unobserved(&snapshot)).next().map(|row| read(row.datum(column)))
}

/// Whether its rows are in shards, as those of a reference table are too.
pub fn is_distributed(table: Table) -> bool {
    distribution(table, "partkey", drop).is_some()
}

/// The column by which its rows are spread over several shards.
pub fn distribution_column(table: Table) -> Option<i16> {
    let node =
        distribution(table, "partkey", |key| key.map(|key| pg::runtime::text::print(key, pg_sys::TEXTOID)))??;
    node.split_whitespace().skip_while(|&word| word != ":varattno").nth(1)?.parse().ok()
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

//! Manages the index of a table that Citus has distributed, from the coordinator.
//!
//! Citus takes DDL on triggers to every shard in one transaction, and each shard then builds or drops its index
//! as for a dump. All else is a call on each shard, in a transaction of its own.

use pg::catalog::extension::Extension;
use pg::catalog::syscache::schema_name;
use pg::catalog::table::Table;
use pg::fmgr::spi;
use pg::runtime::error::{Error, Result};
use pg::runtime::session;
use pg::runtime::text::{quote_identifier, quote_literal};
use pgrx::PgSqlErrorCode::{ERRCODE_ACTIVE_SQL_TRANSACTION, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE};

use crate::index::catalog::names::name_on_shard;
use crate::index::catalog::triggers;
use crate::index::definition::meta::IndexMeta;

/// Citus fears triggers that write other shards. Ours write only their own node's storage.
fn allowing_triggers<T>(work: impl FnOnce() -> T) -> T {
    session::with_settings(&[(c"citus.enable_unsafe_triggers", c"on")], work)
}

/// `members` come parents first.
pub fn create(meta: &IndexMeta, members: &[Table]) -> Result<()> {
    allowing_triggers(|| members.iter().try_for_each(|&member| triggers::create_as_statements(meta, member)))
}

pub fn remove(meta: &IndexMeta) -> Result<()> {
    if let Some(trigger) = triggers::definition_name(meta) {
        let sql = format!("DROP TRIGGER {} ON {}", quote_identifier(&trigger), meta.table.sql_name());
        allowing_triggers(|| spi::run(&sql));
    }
    Ok(())
}

/// Runs a query of one value on each copy of each shard. `query` is given the name of the shard's index, as a literal.
/// An error is the node's message.
fn ask_shards(
    meta: &IndexMeta,
    query: impl Fn(&str, &str) -> String,
) -> Vec<(String, std::result::Result<String, String>)> {
    let (ours, schema) =
        (Extension::find().map(|ours| ours.schema), meta.table.class().map(|class| class.schema));
    let [ours, schema] =
        [ours, schema].map(|schema| quote_identifier(&schema_name(schema.unwrap_or_default())));
    let placements = format!(
        "SELECT shardid, nodename, nodeport FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid) \
         WHERE logicalrelid = {} ORDER BY 1, 2, 3",
        meta.table.oid().to_u32()
    );
    let placements = session::with_portable_settings(|| spi::run(&placements));
    let column = |at: usize| placements.iter().map(move |row| row[at].clone().unwrap_or_default());
    let array =
        |items: Vec<String>| items.iter().map(|item| quote_literal(item)).collect::<Vec<_>>().join(", ");
    let command = |shard: String| {
        let name = quote_identifier(&name_on_shard(&meta.name, &format!("_{shard}")));
        query(&ours, &quote_literal(&format!("{schema}.{name}")))
    };
    let sql = format!(
        "SELECT success, result FROM master_run_on_worker(ARRAY[{}]::text[], ARRAY[{}]::int[], ARRAY[{}]::text[], false)",
        array(column(1).collect()),
        array(column(2).collect()),
        array(column(0).map(command).collect()),
    );
    let outcome = |row: Vec<Option<String>>| {
        let text = row[1].clone().unwrap_or_default();
        if row[0].as_deref() == Some("t") { Ok(text) } else { Err(text) }
    };
    column(0).zip(session::with_portable_settings(|| spi::run(&sql)).into_iter().map(outcome)).collect()
}

/// Calls one of our functions for the index of each shard, and returns the results.
pub fn on_shards(meta: &IndexMeta, function: &str) -> Result<Vec<String>> {
    // Each call has a connection of its own, which would wait for ever for our locks on its shard.
    if meta.table.is_locked_for_ddl() {
        let message = format!("{function} cannot follow DDL on a distributed table in one transaction");
        return Err(Error::new(ERRCODE_ACTIVE_SQL_TRANSACTION, message).hint("Commit first."));
    }
    let failure = |shard, message| {
        Error::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, format!("{function} failed on shard {shard}"))
            .detail(message)
            .hint("The index must have been committed, and every node be up. If a shard has none, drop the index and create it again.")
    };
    let outcomes = ask_shards(meta, |ours, name| format!("SELECT {ours}.{function}({name})"));
    outcomes.into_iter().map(|(shard, outcome)| outcome.map_err(|message| failure(shard, message))).collect()
}

/// For each shard, its rows, pending changes and bytes if the user may see them. `None` unless all are valid.
pub fn shard_sizes(meta: &IndexMeta) -> Option<Vec<Option<[i64; 3]>>> {
    let query = |ours: &str, name: &str| format!("SELECT {ours}.range_index_sizes({name})");
    let mut outcomes = ask_shards(meta, query);
    outcomes.iter().all(|(_, outcome)| outcome.is_ok()).then_some(())?;
    outcomes.dedup_by(|(left, _), (right, _)| left == right);
    let sizes = |text: String| {
        let numbers = text.trim_matches(['{', '}']).split(',').map(|number| number.parse().ok());
        numbers.collect::<Option<Vec<_>>>()?.try_into().ok()
    };
    Some(outcomes.into_iter().map(|(_, outcome)| outcome.ok().and_then(sizes)).collect())
}

//! Calls a function for each shard of an index that Citus has distributed, in a transaction of its own.

use pg::catalog::extension::Extension;
use pg::catalog::syscache::schema_name;
use pg::runtime::error::{Error, Result};
use pg::runtime::text::{quote_identifier, quote_literal};
use pgrx::PgSqlErrorCode::{ERRCODE_ACTIVE_SQL_TRANSACTION, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE};
use pgrx::pg_sys::Oid;

use crate::index::definition::meta::IndexMeta;
use crate::index::layout::{self, ShardReply, name_on_shard};

/// Calls one of our functions for the index of each copy of each shard.
fn call_on_shards(meta: &IndexMeta, function: &str) -> Vec<ShardReply> {
    let quoted = |schema: Option<Oid>| quote_identifier(&schema_name(schema.unwrap_or_default()));
    let our_schema = quoted(Extension::find().map(|ours| ours.schema));
    let table_schema = quoted(meta.table.class().map(|class| class.schema));
    let layout = layout::of_index(meta);
    layout.ask_shards(meta.table, &|suffix| {
        let name = match &meta.relation {
            Some(relation) => layout.index_on_shard(relation.index, suffix),
            None => format!("{table_schema}.{}", quote_identifier(&name_on_shard(&meta.name, suffix))),
        };
        format!("SELECT {our_schema}.{function}({})", quote_literal(&name))
    })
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
    let replies = call_on_shards(meta, function).into_iter();
    replies.map(|ShardReply { shard, outcome }| outcome.map_err(|message| failure(shard, message))).collect()
}

/// For each shard, its rows, pending changes and bytes if the user may see them. `None` unless all are valid.
pub fn shard_sizes(meta: &IndexMeta) -> Option<Vec<Option<[i64; 3]>>> {
    let mut replies = call_on_shards(meta, "range_index_sizes");
    replies.iter().all(|reply| reply.outcome.is_ok()).then_some(())?;
    replies.dedup_by(|left, right| left.shard == right.shard);
    let sizes = |text: String| {
        let numbers = text.trim_matches(['{', '}']).split(',').map(|number| number.parse().ok());
        numbers.collect::<Option<Vec<_>>>()?.try_into().ok()
    };
    Some(replies.into_iter().map(|reply| reply.outcome.ok().and_then(sizes)).collect())
}

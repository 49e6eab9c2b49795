//! Offers PostgreSQL's planner a path that answers an aggregation from range indexes.
//!
//! `offer` takes an aggregation through the steps. `analyze` describes the query, and `candidates` finds its table's
//! indexes. `ways` then plans an answer from summaries (`matching`, `cost` and `path`) and one from `columns`. Any step may
//! give up with a [`decline::Decline`], which says why, and `suggestion` then says what index would do.

mod analyze;
mod candidates;
mod columns;
mod cost;
mod decline;
mod evaluation;
mod matching;
mod offer;
mod path;
mod shards;
mod suggestion;
mod unindexed;
mod ways;

pub use self::shards::summariser;

pub fn init() {
    pg::planner::hook::on_aggregation(offer::consider);
}

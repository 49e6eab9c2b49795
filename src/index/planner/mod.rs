//! Offers PostgreSQL's planner a path that answers an aggregation from range indexes.
//!
//! `analyze` describes the query, `matching` finds the `candidates` that hold its rows and columns, `cost` prices them,
//! and `path` turns the cheapest into a plan. Any step may give up with a [`decline::Decline`], which says why.

mod analyze;
mod candidates;
mod cost;
mod decline;
mod evaluation;
mod matching;
mod offer;
mod path;
mod shards;

pub use self::shards::summariser;

pub fn init() {
    pg::planner::hook::on_aggregation(offer::consider);
}

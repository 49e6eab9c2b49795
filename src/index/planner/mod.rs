//! Answers plain SQL from range indexes: `choose` turns a query into a `recipe`, and `run` follows it.

mod answers;
mod buckets;
mod choose;
mod conditions;
mod cost;
mod monotone;
mod outputs;
mod recipe;
mod run;
mod shards;

use crate::pg::planning::custom_scan::{self, Handlers};
use crate::pg::planning::grouping;

pub use self::shards::summariser;

pub fn init() {
    custom_scan::register(Handlers { run: run::run, describe: recipe::describe });
    grouping::on_aggregation(choose::consider);
}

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

use pg::executor::custom_scan::{self, Handlers};
use pg::planner::aggregation;

pub use self::shards::summariser;

pub fn init() {
    custom_scan::register(Handlers { run: run::run, describe: recipe::describe });
    aggregation::on_aggregation(choose::consider);
}

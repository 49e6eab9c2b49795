//! Runs a plan: computes the rows of an aggregation from its indexes, or leaves them to the ordinary plan.
//!
//! `scan` tries the plan's two ways in turn. `summaries` opens the indexes and applies the `quals`; `groups` and `buckets`
//! divide their rows among the rows of the result, and `output` has each aggregate answer for each. Meanwhile `monitor`
//! adds up the cost, and gives up if another way would be cheaper for the rows that `estimate` expects. `columns`
//! answers whatever is left.
//!
//! One rule holds throughout: raise no error that the ordinary plan would not. An expression that fails on a
//! hidden row, or behind a false condition, must not fail the query.

mod buckets;
mod columns;
pub mod estimate;
mod groups;
mod members;
mod monitor;
mod output;
pub mod quals;
mod rescans;
mod scan;
mod summaries;

use pg::executor::custom_scan::{self, Handlers};

pub fn init() {
    custom_scan::register(Handlers {
        name: c"RangeIndexAggregate",
        run: scan::run,
        describe: scan::describe,
    });
}

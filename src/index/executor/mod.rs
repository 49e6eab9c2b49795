//! Runs a plan: computes the rows of an aggregation from its indexes, or leaves them to the ordinary plan.
//!
//! `scan` opens the indexes and applies the `quals`. `groups` and `buckets` divide their rows among the rows of the
//! result, and `output` has each aggregate answer for each. Meanwhile `monitor` adds up the cost, and gives up if
//! the ordinary plan would be cheaper for the rows that `estimate` expects.
//!
//! One rule holds throughout: raise no error that the ordinary plan would not. An expression that fails on a
//! hidden row, or behind a false condition, must not fail the query.

mod buckets;
pub mod estimate;
mod groups;
mod monitor;
mod output;
pub mod quals;
mod rescans;
mod scan;

use pg::executor::custom_scan::{self, Handlers};

use crate::index::plan::explain;

pub fn init() {
    custom_scan::register(Handlers {
        name: c"RangeIndexAggregate",
        run: scan::run,
        describe: explain::describe,
    });
}

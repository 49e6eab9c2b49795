//! The indexes of `create_range_index`, which releases 0.1.0 and 0.2.0 made too. All that only they need is here.
//!
//! PostgreSQL does not know that such an index exists. Its triggers are its definition, its metadata is a row of ours,
//! and it follows DDL by event triggers. One index spans all the partitions or chunks of its table.

mod catalog;
pub mod commands;
mod kind;
mod maintenance;

use pg::catalog::table::Table;

use self::catalog::{registry, triggers};
use self::commands::capture;

pub use self::kind::Legacy;

/// Takes in a change to one relation, or to anything.
pub fn forget(changed: Option<Table>, is_storage: bool) {
    if is_storage {
        registry::forget();
    }
    triggers::forget(changed);
    capture::forget_targets();
}

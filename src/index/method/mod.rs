//! The indexes of `CREATE INDEX ... USING approx_range`.
//!
//! PostgreSQL's catalog holds the definition, and its own commands call `build` whenever a table's rows come or go
//! wholesale. So each partition, chunk or shard has an index of its own, and hardly any DDL needs following. All the
//! indexes of a table share one set of internal `triggers`.

use pg::catalog::table::Table;
use pg::fmgr::call::{Call, sql_functions};
use pg::index::method;
use pg::runtime::error::Result;

mod build;
mod capture;
mod catalog;
mod chunks;
pub mod ddl;
mod dropped;
mod fingerprint;
mod kind;
mod options;
mod rows;
mod triggers;

pub use self::build::reindex;
pub use self::dropped::{abandon as abandon_drops, note as note_drop};
pub use self::kind::Method;
pub use self::triggers::is_ours as owns_trigger;

sql_functions!(range_index_handler => |_: &Call| Ok(Some(method::routine(build::CALLBACKS))));

pub fn init() {
    options::define();
}

/// Takes in a change to one relation, or to anything.
pub fn forget(changed: Option<Table>) {
    catalog::forget(changed);
    capture::forget_targets();
}

/// The first thing at a commit, before any batch is written.
pub fn before_commit() -> Result<()> {
    build::fill_deferred()
}

/// The last thing at a commit.
pub fn after_last_write() -> Result<()> {
    dropped::clean_up()?;
    build::note_committing();
    Ok(())
}

pub fn end_transaction(is_committed: bool) {
    build::end_transaction();
    if !is_committed {
        dropped::abandon(0);
    }
}

//! Range indexes, in layers. Each uses only those above it in this list; `docs/design.md` follows a
//! query and a write through them.
//!
//! `definition`, `storage`, `catalog`, `write`, `maintenance`, `query`, `commands`
//!
//! PostgreSQL's callbacks arrive here, and go down to the owners of the session's state.

mod catalog;
mod commands;
mod definition;
mod maintenance;
mod query;
mod storage;
mod write;

use pgrx::pg_sys::Oid;

use self::catalog::{range_index, registry};
use self::commands::capture;
use self::maintenance::compaction;
use self::write::{in_flight, unwritten};
use crate::pg::error::Result;
use crate::pg::invalidation;
use crate::pg::table::Table;
use crate::pg::transaction::{self, Event};

pub fn init() {
    definition::settings::define();
    invalidation::subscribe(forget);
    transaction::on_event(follow_transaction);
}

fn forget(changed: Option<Oid>) {
    let changed = changed.map(Table::from);
    let changed = changed.filter(|_| !storage::forget(changed));
    if changed.is_none() {
        registry::forget();
    }
    range_index::forget(changed);
    capture::forget_targets();
}

fn follow_transaction(event: Event) -> Result<()> {
    unwritten::on_transaction_event(event)?;
    match event {
        Event::Committing | Event::Preparing => {
            for (index, changes) in unwritten::logged_changes() {
                compaction::consider(index, changes, matches!(event, Event::Committing));
            }
        }
        Event::AbortedSubtransaction(aborted) => in_flight::abandon(aborted),
        Event::Ended => in_flight::abandon(0),
        Event::CommittingSubtransaction => {}
    }
    Ok(())
}

//! Range indexes, in layers. Each uses only those above it in this list; `docs/design.md` follows a
//! query and a write through them.
//!
//! `definition`, `layout`, `storage`, `catalog`, `write`, `maintenance`, `workers`, `query`, `plan`,
//! `aggregates`, `executor`, `planner`, `commands`
//!
//! PostgreSQL's callbacks arrive here, and go down to the owners of the session's state.

mod aggregates;
mod catalog;
mod commands;
mod definition;
mod executor;
mod layout;
mod maintenance;
mod plan;
mod planner;
mod query;
mod storage;
mod workers;
mod write;

use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pg::runtime::transaction::{self, Event};
use pg::runtime::{invalidation, memory};
use pgrx::pg_sys::Oid;

use self::catalog::{node_cache, range_index, registry, triggers};
use self::commands::{capture, ddl_events};
use self::query::{snapshot_choice, tail};
use self::workers::scheduling;
use self::write::{activity, in_flight, unwritten};

pub fn init() {
    definition::settings::define();
    executor::init();
    planner::init();
    invalidation::subscribe(forget);
    transaction::on_event(follow_transaction);
}

/// Takes in a change to one relation, or to anything.
fn forget(changed: Option<Oid>) {
    let changed = changed.map(Table::from);
    let is_storage = storage::forget(changed);
    if is_storage {
        registry::forget();
    }
    triggers::forget(changed);
    range_index::forget(changed.filter(|_| !is_storage));
    capture::forget_targets();
}

fn follow_transaction(event: Event) -> Result<()> {
    unwritten::follow_transaction(event)?;
    node_cache::follow_transaction(event);
    match event {
        Event::Committing | Event::Preparing => {
            for (index, changes) in activity::logged_changes() {
                scheduling::after_writing(index, changes, matches!(event, Event::Committing));
            }
        }
        Event::CommittingSubtransaction => {}
        Event::CommittedSubtransaction => memory::release_subtransaction_context(),
        Event::AbortedSubtransaction(aborted) => {
            in_flight::abandon(aborted);
            ddl_events::abandon(aborted);
        }
        Event::Committed | Event::EndedUncommitted => {
            in_flight::abandon(0);
            activity::forget();
            tail::forget();
            snapshot_choice::forget();
            if matches!(event, Event::EndedUncommitted) {
                ddl_events::abandon(0);
            }
        }
    }
    Ok(())
}

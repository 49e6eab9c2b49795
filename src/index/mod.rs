//! Range indexes, in layers. Each uses only those above it in this list; `docs/design.md` follows a
//! query and a write through them.
//!
//! `definition`, `layout`, `storage`, `catalog`, `write`, `maintenance`, `workers`, `query`, `plan`,
//! `aggregates`, `executor`, `planner`, `method`, `legacy`, `commands`
//!
//! PostgreSQL's callbacks arrive here, and go down to the owners of the session's state.

mod aggregates;
mod catalog;
mod commands;
mod definition;
mod executor;
mod layout;
mod legacy;
mod maintenance;
mod method;
mod plan;
mod planner;
mod query;
mod storage;
mod workers;
mod write;

use pg::catalog::table::Table;
use pg::index::events::{self, Listeners};
use pg::runtime::error::Result;
use pg::runtime::transaction::{self, Event};
use pg::runtime::{invalidation, memory};
use pgrx::pg_sys::Oid;

use self::catalog::registry::{self, Kinds};
use self::catalog::{node_cache, range_index};
use self::commands::ddl_events;
use self::legacy::Legacy;
use self::maintenance::trim;
use self::method::Method;
use self::query::{snapshot_choice, tail};
use self::workers::scheduling;
use self::write::{activity, in_flight, unwritten};

pub fn init() {
    definition::settings::define();
    registry::init(Kinds { legacy: &Legacy, relation: &Method });
    range_index::init(Kinds { legacy: &Legacy, relation: &Method });
    method::init();
    executor::init();
    planner::init();
    invalidation::subscribe(forget);
    events::subscribe(Listeners {
        before_index_drop: method::note_drop,
        after_trigger_change: ddl_events::after_trigger_change,
    });
    transaction::on_event(follow_transaction);
}

/// Takes in a change to one relation, or to anything.
fn forget(changed: Option<Oid>) {
    let changed = changed.map(Table::from);
    let is_storage = storage::forget(changed);
    legacy::forget(changed, is_storage);
    method::forget(changed);
    range_index::forget(changed.filter(|_| !is_storage));
}

fn follow_transaction(event: Event) -> Result<()> {
    if matches!(event, Event::Committing | Event::Preparing) {
        method::before_commit()?;
    }
    unwritten::follow_transaction(event)?;
    node_cache::follow_transaction(event);
    match event {
        Event::Committing | Event::Preparing => {
            method::after_last_write()?;
            for (index, changes) in activity::logged_changes() {
                scheduling::after_writing(index, changes, matches!(event, Event::Committing));
            }
            trim::finish()?;
        }
        Event::CommittingSubtransaction => {}
        Event::CommittedSubtransaction => memory::release_subtransaction_context(),
        Event::AbortedSubtransaction(aborted) => {
            in_flight::abandon(aborted);
            ddl_events::abandon(aborted);
            method::abandon_drops(aborted);
        }
        Event::Committed | Event::EndedUncommitted => {
            in_flight::abandon(0);
            activity::forget();
            trim::forget();
            method::end_transaction(matches!(event, Event::Committed));
            tail::forget();
            snapshot_choice::forget();
            if matches!(event, Event::EndedUncommitted) {
                ddl_events::abandon(0);
            }
        }
    }
    Ok(())
}

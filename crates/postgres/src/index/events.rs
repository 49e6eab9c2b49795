//! Hearing of changes to indexes and triggers at the moment when they are made, by whatever command.

use std::cell::Cell;
use std::ffi::c_void;

use pgrx::pg_sys::ObjectAccessType::{self, OAT_DROP, OAT_POST_ALTER};
use pgrx::pg_sys::{self, Oid};

use super::definition::MethodIndexes;
use crate::catalog::table::Table;
use crate::nodes::trigger::{Trigger, find_trigger};
use crate::runtime::error;

#[derive(Clone, Copy)]
pub struct Listeners {
    /// For an index of our access method. It must not write: a concurrent drop fails if its transaction has an id.
    pub before_index_drop: fn(Table),
    /// Gets the trigger as it was, since the change is not visible yet.
    pub after_trigger_change: fn(Table, &Trigger),
}

thread_local! {
    static CHAIN: Cell<(Option<Listeners>, pg_sys::object_access_hook_type)> = const { Cell::new((None, None)) };
}

/// To be called once, when the library is loaded.
pub fn subscribe(listeners: Listeners) {
    // SAFETY: a backend has one thread.
    unsafe {
        CHAIN.set((Some(listeners), pg_sys::object_access_hook));
        pg_sys::object_access_hook = Some(on_access);
    }
}

fn tell(listeners: Listeners, access: ObjectAccessType::Type, object: Oid) {
    if access == OAT_POST_ALTER {
        find_trigger(object).inspect(|(table, trigger)| (listeners.after_trigger_change)(*table, trigger));
    } else if Table::from(object).is_method_index() {
        (listeners.before_index_drop)(object.into());
    }
}

unsafe extern "C-unwind" fn on_access(
    access: ObjectAccessType::Type,
    catalog: Oid,
    object: Oid,
    part: i32,
    argument: *mut c_void,
) {
    // It is called for each function that a statement sets up.
    let is_watched = match access {
        OAT_DROP => catalog == pg_sys::RelationRelationId,
        OAT_POST_ALTER => catalog == pg_sys::TriggerRelationId,
        _ => false,
    };
    let (listeners, previous) = CHAIN.get();
    // SAFETY: the caller's own arguments are passed on, and this frame has nothing to drop.
    unsafe {
        if let Some(previous) = previous {
            previous(access, catalog, object, part, argument);
        }
        if let Some(listeners) = listeners.filter(|_| is_watched && part == 0) {
            error::boundary(|| {
                tell(listeners, access, object);
                Ok(())
            });
        }
    }
}

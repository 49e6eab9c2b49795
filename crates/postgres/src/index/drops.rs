//! Hearing that an index of our access method is about to be dropped, by whatever command.

use std::cell::Cell;
use std::ffi::c_void;

use pgrx::pg_sys::{self, ObjectAccessType, Oid};

use super::definition::MethodIndexes;
use crate::catalog::table::Table;
use crate::runtime::error;

type Listener = fn(Table);

thread_local! {
    static CHAIN: Cell<(Option<Listener>, pg_sys::object_access_hook_type)> = const { Cell::new((None, None)) };
}

/// To be called once, when the library is loaded. `listener` must not write: a concurrent drop fails if its
/// transaction has an id.
pub fn on_drop(listener: Listener) {
    // SAFETY: a backend has one thread.
    unsafe {
        CHAIN.set((Some(listener), pg_sys::object_access_hook));
        pg_sys::object_access_hook = Some(on_access);
    }
}

unsafe extern "C-unwind" fn on_access(
    access: ObjectAccessType::Type,
    catalog: Oid,
    object: Oid,
    part: i32,
    argument: *mut c_void,
) {
    let (listener, previous) = CHAIN.get();
    // SAFETY: the caller's own arguments are passed on, and this frame has nothing to drop.
    unsafe {
        if let Some(previous) = previous {
            previous(access, catalog, object, part, argument);
        }
        if (access, catalog, part) == (ObjectAccessType::OAT_DROP, pg_sys::RelationRelationId, 0) {
            error::boundary(|| {
                let index = Table::from(object);
                listener.filter(|_| index.is_method_index()).inspect(|listener| listener(index));
                Ok(())
            });
        }
    }
}

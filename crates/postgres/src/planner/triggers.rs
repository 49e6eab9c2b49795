//! Whether a table has triggers. This is asked of every table under every aggregation, so a no is remembered.

use std::cell::Cell;

use pgrx::pg_sys::{self, Oid};

use crate::runtime::invalidation;

const SLOTS: usize = 509;

thread_local! {
    /// Tables that had none, each with the count of invalidations at that time, in the slot that its OID picks.
    static WITHOUT_TRIGGERS: [Cell<(Oid, u64)>; SLOTS] = const { [const { Cell::new((Oid::INVALID, 0)) }; SLOTS] };
}

/// The caller has locked the tables.
#[inline]
pub(super) fn any_has_triggers(mut tables: impl Iterator<Item = Oid>) -> bool {
    let invalidations = invalidation::count();
    WITHOUT_TRIGGERS.with(|slots| {
        tables.any(|table| {
            let slot = &slots[table.to_u32() as usize % SLOTS];
            let has_triggers = slot.get() != (table, invalidations) && look_up(table);
            if !has_triggers {
                slot.set((table, invalidations));
            }
            has_triggers
        })
    })
}

#[cold]
fn look_up(table: Oid) -> bool {
    // SAFETY: the descriptor is only looked at, while it is open.
    unsafe {
        let relation = pg_sys::RelationIdGetRelation(table);
        let has_triggers = relation.as_ref().is_some_and(|relation| !relation.trigdesc.is_null());
        if !relation.is_null() {
            pg_sys::RelationClose(relation);
        }
        has_triggers
    }
}

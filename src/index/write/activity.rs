//! What this transaction has done to each index.

use std::cell::RefCell;

use pg::access::relation::{Relation, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pgrx::pg_sys::{self, CommandId};

use crate::index::catalog::range_index::RangeIndex;

#[derive(Default, Clone, Copy)]
pub struct Activity {
    index: i64,
    pub logged_changes: u64,
    /// The triggers of all commands before this one have fired.
    pub settled_before: CommandId,
    /// The index was changed under a newer snapshot than the transaction's own, which can no longer use it.
    pub is_ahead: bool,
    /// The first epoch that this transaction gave the index. Later ones are higher.
    pub first_epoch: Option<u64>,
    /// Its table, if temporary, is known to have kept its rows from the last transaction.
    has_old_rows: bool,
}

impl Activity {
    /// Counts for as many changes as any threshold can be.
    pub fn request_compaction(&mut self) {
        self.logged_changes += i32::MAX as u64;
    }
}

thread_local!(static ACTIVITY: RefCell<Vec<Activity>> = const { RefCell::new(Vec::new()) });

pub fn of(index: i64) -> Activity {
    ACTIVITY
        .with_borrow(|all| all.iter().find(|activity| activity.index == index).copied().unwrap_or_default())
}

pub fn note(index: i64, update: impl FnOnce(&mut Activity)) {
    ACTIVITY.with_borrow_mut(|all| match all.iter_mut().find(|activity| activity.index == index) {
        Some(activity) => update(activity),
        None => update(all.push_mut(Activity { index, ..Activity::default() })),
    });
}

/// The indexes to whose logs this transaction has added, each with the number of changes.
pub fn logged_changes() -> Vec<(i64, u64)> {
    let logged = |activity: &Activity| Some((activity.index, activity.logged_changes));
    ACTIVITY.with_borrow(|all| all.iter().filter_map(logged).filter(|&(_, changes)| changes > 0).collect())
}

pub fn forget() {
    ACTIVITY.with_borrow_mut(Vec::clear);
}

/// For a legacy index: whether the table is temporary and has no row from the transactions that filled the index, as
/// `ON COMMIT DELETE ROWS` leaves it without firing a trigger. The next write empties the index.
#[inline]
pub fn was_emptied_at_commit(index: &RangeIndex) -> bool {
    index.is_temporary && index.meta.relation.is_none() && {
        let (meta, activity) = (&index.meta, of(index.meta.id));
        let has_old_rows = || {
            let committed = Snapshot::current_at(pg_sys::FirstCommandId);
            let table = Relation::open(meta.table.oid(), pg_sys::AccessShareLock);
            let found = table.is_some_and(|table| {
                table.scan(None, &[], ScanSnapshot::Snapshot(&committed)).next_row().is_some()
            });
            note(meta.id, |activity| activity.has_old_rows = found);
            found
        };
        activity.first_epoch.is_none_or(|first| meta.epoch < first)
            && !activity.has_old_rows
            && !has_old_rows()
    }
}

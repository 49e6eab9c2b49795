//! Whether an index can be trusted to match its table.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use pgrx::pg_sys;

use super::family::Family;
use super::range_index::{Health, RangeIndex};
use super::{registry, triggers};
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::record::{Record, State};
use crate::index::storage::Storage;
use crate::pg::error::Result;
use crate::pg::invalidation;
use crate::pg::relation::Relation;

impl RangeIndex {
    pub fn health(&self) -> Health {
        if let Some(health) = self.health.get() {
            return health.clone();
        }
        let (health, is_steady) = invalidation::load_steadily(|| {
            let health = self.examine();
            invalidation::refresh();
            health
        });
        let successor = || registry::by_id(self.record.id).filter(|latest| *latest != self.record);
        match health {
            // What looks like a lost trigger may be DDL that committed while we looked.
            Health::Invalid(_)
                if !is_steady && successor().is_some_and(|latest| open_valid(&latest).is_ok()) =>
            {
                Health::Behind
            }
            health if !is_steady => health,
            health => self.health.get_or_init(|| health).clone(),
        }
    }

    fn examine(&self) -> Health {
        let record = &self.record;
        let invalid = |reason: &str| Health::Invalid(reason.to_owned());
        match &record.state {
            State::Restoring => return invalid("not all of its triggers were restored"),
            State::Invalid(reason) => return invalid(reason),
            State::Ready => {}
        }
        let parts: Vec<_> = self.columns.iter().flat_map(IndexedColumn::type_parts).collect();
        let built_for = || record.built_for.iter().flatten();
        if !parts.iter().map(|part| part.type_oid).eq(built_for().map(|part| part.type_oid)) {
            return invalid("the type of its values was altered");
        }
        for (now, then) in parts.iter().zip(built_for()).map(|(now, then)| (&now.collation, &then.collation))
        {
            // Refreshing the recorded version after a rebuild is no change.
            if now.actual != then.actual || (now.recorded != then.recorded && now.recorded != now.actual) {
                return invalid("the version of a collation has changed");
            }
        }
        let family = Family::of(record.table);
        let mut lasting = family.members.iter().filter(|&&member| record.has_member(member));
        if !lasting.all(|&member| triggers::are_intact(record, member)) {
            return invalid("one of its triggers was disabled, dropped or changed");
        }
        if family.members == record.members && !family.is_detaching { Health::Sound } else { Health::Behind }
    }

    /// Whether the table is temporary and has been without pages in this epoch, as `ON COMMIT DELETE ROWS`
    /// leaves it without firing a trigger. The next write empties the index, which starts a new epoch.
    pub fn was_emptied_at_commit(&self) -> bool {
        // A rollback brings the epoch back, and leaves the pages that the write added.
        thread_local!(static EMPTIED_EPOCHS: RefCell<BTreeSet<u64>> = const { RefCell::new(BTreeSet::new()) });
        let Record { table, is_unlogged, epoch, .. } = *self.record;
        if !is_unlogged || !table.is_temporary() {
            return false;
        }
        let has_no_pages =
            Relation::open(table.oid(), pg_sys::AccessShareLock).is_some_and(|table| table.blocks() == 0);
        EMPTIED_EPOCHS.with_borrow_mut(|epochs| {
            epochs.extend(has_no_pages.then_some(epoch));
            epochs.contains(&epoch)
        })
    }
}

/// Opens an index that is not invalid.
pub fn open_valid(record: &Rc<Record>) -> Result<(Rc<RangeIndex>, Health)> {
    let index = RangeIndex::open(record)?;
    match index.health() {
        Health::Invalid(reason) => Err(record.invalid(&reason)),
        health => Ok((index, health)),
    }
}

/// Stops an index from recording until it is rebuilt. The caller holds its `Lock::Maintenance`.
pub fn mark_invalid(record: &Record, reason: &str) -> Result<()> {
    Storage::open(record)?
        .set_record(Some(&Record { state: State::Invalid(reason.to_owned()), ..record.clone() }));
    record.invalid(reason).warn();
    Ok(())
}

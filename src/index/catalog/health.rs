//! Whether an index can be trusted to match its table: the tests that both kinds share.

use std::rc::Rc;

use approx_range_core::index::Format;
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::catalog::collation::CollationVersion;
use pg::runtime::error::Result;
use pgrx::pg_sys;

use super::errors::IndexErrors;
use super::range_index::{Health, RangeIndex, kind_of};
use super::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::storage::{Origin, Storage};

/// Opens an index that is not invalid.
pub fn open_valid(meta: &Rc<IndexMeta>) -> Result<(Rc<RangeIndex>, Health)> {
    let index = RangeIndex::open(meta)?;
    match index.health() {
        Health::Invalid(reason) => Err(meta.invalid(&reason)),
        health => Ok((index, health)),
    }
}

/// The indexes that have the rows of `index`, all valid. The caller has locked its table.
pub fn open_parts(index: &RangeIndex) -> Result<Vec<(Rc<RangeIndex>, Health)>> {
    let ids = kind_of(&index.meta).parts(index)?;
    ids.into_iter().filter_map(registry::wait_for).map(|meta| open_valid(&meta)).collect()
}

/// Stops an index from recording until it is rebuilt. The caller holds its `Lock::Maintenance`.
pub fn mark_invalid(meta: &IndexMeta, reason: &str) -> Result<()> {
    kind_of(meta).mark_invalid(meta, reason)?;
    meta.invalid(reason).warn();
    Ok(())
}

pub const TYPE_ALTERED: &str = "the type of its values was altered";
pub const COLLATION_CHANGED: &str = "the version of a collation has changed";
pub const TRIGGER_CHANGED: &str = "one of its triggers was disabled, dropped or changed";
pub const STORAGE_EMPTIED: &str = "its storage was emptied";
pub const STORAGE_ALTERED: &str = "its storage was moved or altered";
pub const UNFINISHED: &str = "its concurrent build has not finished";

pub fn has_collation_changed(then: &CollationVersion, now: &CollationVersion) -> bool {
    // Refreshing the recorded version after a rebuild is no change.
    now.actual != then.actual || (now.recorded != then.recorded && now.recorded != now.actual)
}

/// Whether something emptied the storage and not the table, as a `TRUNCATE` past the guards would.
/// `has_more_rows_than` says whether a snapshot sees more than so many indexed rows in the table.
pub fn has_lost_its_rows(
    meta: &IndexMeta,
    has_more_rows_than: impl FnOnce(i64, &Snapshot) -> Result<bool>,
) -> Result<bool> {
    let storage = Storage::open(meta)?;
    let snapshot = Snapshot::of_catalog(storage.relations.catalog.oid());
    let Some(head) = snapshot.while_active(|| storage.head(meta, &snapshot))? else {
        // A legacy index may just have been rebuilt. A relation cannot be while we have it locked.
        return Ok(meta.relation.is_some());
    };
    match head.origin {
        Origin::Stored(version) => Ok(version >= Format::V2 && !storage.log.has_marker(&snapshot)),
        // After a crash, every row is in the log. Our own may not have reached it yet.
        Origin::Assumed => {
            let (committed, mut logged) = (Snapshot::current_at(pg_sys::FirstCommandId), 0);
            committed.while_active(|| {
                storage.log.read(&head.horizon, ScanSnapshot::Unobserved(&committed), |row| {
                    row.for_each(|_, weight| logged += weight)?;
                    Ok(true)
                })
            })?;
            let is_still_headless = || {
                storage
                    .head(meta, &committed)
                    .is_ok_and(|head| head.is_some_and(|head| head.origin == Origin::Assumed))
            };
            Ok(is_still_headless() && has_more_rows_than(logged, &committed)?)
        }
    }
}

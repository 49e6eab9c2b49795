//! Whether an index can be trusted to match its table.

use std::rc::Rc;

use approx_range_core::index::Format;
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::runtime::error::Result;
use pg::runtime::invalidation;
use pgrx::pg_sys;

use super::errors::IndexErrors;
use super::partition_tree::PartitionTree;
use super::range_index::{Health, RangeIndex};
use super::{registry, triggers};
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::{IndexMeta, State};
use crate::index::definition::span::KeySpan;
use crate::index::storage::{Origin, Storage, installed};

impl RangeIndex {
    pub fn health(&self) -> Health {
        if let Some(health) = self.health.get() {
            return health.clone();
        }
        let has_chunks = self.layout.has_chunks();
        let may_gain_or_lose_chunks = has_chunks && self.meta.state == State::Ready;
        let (health, is_current) = invalidation::load_and_recheck(|| {
            let health = self.examine();
            let is_unsure = matches!(health, Health::Invalid(_))
                && may_gain_or_lose_chunks
                && !self.has_seen_chunk_drops();
            invalidation::refresh();
            if is_unsure { Health::PartitionsChanging } else { health }
        });

        // What looks like a lost trigger may be DDL that committed while we looked. For a hypertable it may also have
        // come just before, since writers add chunks to the metadata under no lock that we hold.
        let may_have_raced = || {
            (!is_current && may_gain_or_lose_chunks)
                || ((!is_current || has_chunks) && self.has_valid_successor())
        };
        if matches!(health, Health::Invalid(_)) && may_have_raced() {
            return Health::PartitionsChanging;
        }

        // A chunk's rows may be reported, or come unreported, with no change to the catalogs.
        let may_change_unseen =
            || self.has_new_chunks() || (has_chunks && health == Health::PartitionsChanging);
        if is_current && !may_change_unseen() { self.health.get_or_init(|| health).clone() } else { health }
    }

    /// Whether the index has newer metadata, under which it is valid.
    fn has_valid_successor(&self) -> bool {
        registry::by_id(self.meta.id).is_some_and(|latest| latest != self.meta && open_valid(&latest).is_ok())
    }

    fn examine(&self) -> Health {
        let meta = &self.meta;
        let invalid = |reason: &str| Health::Invalid(reason.to_owned());
        match &meta.state {
            State::Restoring => return invalid("not all of its triggers were restored"),
            State::Building => return invalid("its concurrent build has not finished"),
            State::Invalid(reason) => return invalid(reason),
            State::Ready => {}
        }
        if let Some(reason) = self.layout.unsupported_because() {
            return invalid(reason);
        }
        let parts: Vec<_> = self.columns.iter().flat_map(IndexedColumn::type_parts).collect();
        let built_for = || meta.built_for.iter().flatten();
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
        let tree = PartitionTree::of(meta.table);
        let mut lasting = tree.members.iter().filter(|&&member| meta.has_member(member));
        if !lasting.all(|&member| triggers::are_intact(meta, member)) {
            return invalid("one of its triggers was disabled, dropped or changed");
        }
        // Any other fault of the storage shows when it is used.
        if self.has_lost_its_rows().unwrap_or(false) {
            return invalid("its storage was emptied");
        }
        if self.layout.has_chunks() {
            return self.health_of_chunks(&tree);
        }
        let (leaving, staying): (Vec<_>, Vec<_>) =
            meta.members.iter().partition(|member| tree.detaching.contains(member));
        match &leaving[..] {
            _ if tree.members != staying => Health::PartitionsChanging,
            [] => Health::Valid,
            leaving => Health::Detaching(
                leaving.iter().map(|&member| KeySpan::of(member, &self.columns.key)).collect(),
            ),
        }
    }

    /// Whether something emptied the storage and not the table, as a `TRUNCATE` past the guards would.
    fn has_lost_its_rows(&self) -> Result<bool> {
        let (meta, storage) = (&self.meta, Storage::open(&self.meta)?);
        let snapshot = Snapshot::of_catalog(storage.relations.catalog.oid());
        let Some(head) = snapshot.while_active(|| storage.head(meta, &snapshot))? else { return Ok(false) };
        match head.origin {
            Origin::Stored(version) => Ok(version == Format::V2 && !storage.log.has_marker(&snapshot)),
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
                Ok(is_still_headless() && self.has_more_rows_than(logged, &committed)?)
            }
        }
    }
}

/// Opens an index that is not invalid.
pub fn open_valid(meta: &Rc<IndexMeta>) -> Result<(Rc<RangeIndex>, Health)> {
    let index = RangeIndex::open(meta)?;
    match index.health() {
        Health::Invalid(reason) => Err(meta.invalid(&reason)),
        health => Ok((index, health)),
    }
}

/// Stops an index from recording until it is rebuilt. The caller holds its `Lock::Maintenance`.
pub fn mark_invalid(meta: &IndexMeta, reason: &str) -> Result<()> {
    installed()?.set_meta(&IndexMeta { state: State::Invalid(reason.to_owned()), ..meta.clone() });
    meta.invalid(reason).warn();
    Ok(())
}

//! What is left to do once an index has been dropped: its rows in the storage, and its table's triggers.
//!
//! `ALTER COLUMN TYPE` may also drop an index and make another that takes over its file, without a build. That one has
//! another OID, so the head and the log move to its id.

use std::cell::RefCell;
use std::collections::BTreeSet;

use approx_range_core::index::Entry;
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::index::definition::MethodIndexes;
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation;
use pg::runtime::transaction::{self, Subtransaction};
use pgrx::pg_sys::{self, Oid};

use super::build::{erase_rows, reindex};
use super::catalog;
use super::fingerprint::{Fingerprint, entry_collations};
use super::triggers::Triggers;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::meta::{Metapage, id_of_relation, relation_of_id};
use crate::index::maintenance::trim::trim_at_commit;
use crate::index::storage::heap::Heap;
use crate::index::storage::{
    Head, Horizons, Lock, Origin, Storage, StorageState, relations, storage_state, table_of_shared_log,
};
use crate::index::write::unwritten;

struct Dropped {
    index: Table,
    table: Table,
    file: Oid,
    is_unlogged: bool,
    is_temporary: bool,
    was_recording: bool,
    subtransaction: Subtransaction,
}

thread_local!(static DROPPED: RefCell<Vec<Dropped>> = const { RefCell::new(Vec::new()) });

/// For an index that is about to go. A concurrent drop commits several times before it has.
pub fn note(index: Table) {
    let Some(class) = index.class().filter(|class| class.kind == pg_sys::RELKIND_INDEX) else { return };
    let is_unlogged = class.persistence != pg_sys::RELPERSISTENCE_PERMANENT;
    let dropped = Dropped {
        index,
        table: index.indexed(),
        file: class.file,
        is_unlogged,
        is_temporary: index.is_temporary(),
        was_recording: Triggers::on(index.indexed()).record_rows(),
        subtransaction: transaction::subtransaction(),
    };
    DROPPED.with_borrow_mut(|all| all.push(dropped));
    // An heir's first head will claim all that this transaction has put in the shared log.
    unwritten::stop_sharing();
}

/// Forgets the drops of a subtransaction that has aborted, and of those that began after it.
pub fn abandon(first: Subtransaction) {
    DROPPED.with_borrow_mut(|all| all.retain(|dropped| dropped.subtransaction < first));
}

/// Sees to those that are gone by now.
pub fn clean_up() -> Result<()> {
    if DROPPED.with_borrow(Vec::is_empty) {
        return Ok(());
    }
    transaction::next_command();
    let (gone, staying): (Vec<_>, Vec<_>) =
        DROPPED.take().into_iter().partition(|dropped| dropped.index.class().is_none());
    DROPPED.with_borrow_mut(|all| all.extend(staying));
    if !matches!(storage_state(), StorageState::Found(_)) {
        return Ok(());
    }
    for dropped in gone {
        // `ON COMMIT DROP` comes after our last look, so others may have found its rows by now.
        if dropped.is_temporary && !(Lock::Maintenance { index: id_of_relation(dropped.index) }).try_acquire()
        {
            continue;
        }
        trim_at_commit(dropped.table);
        let others = dropped.table.method_indexes();
        let heir = others.iter().find(|other| other.class().is_some_and(|class| class.file == dropped.file));
        Snapshot::latest().while_active(|| {
            heir.map_or(Ok(()), |&heir| hand_over(&dropped, heir))?;
            erase_rows(id_of_relation(dropped.index))?;
            if others.is_empty() && dropped.table.class().is_some() {
                Triggers::on(dropped.table).remove();
            }
            Ok::<_, Error>(())
        })?;
    }
    Ok(())
}

/// The table is locked against all, so every log row is committed or ours.
fn hand_over(dropped: &Dropped, heir: Table) -> Result<()> {
    let Some(meta) = catalog::meta_of(heir, true).filter(|meta| meta.has_storage()) else { return Ok(()) };
    let with_context = |error| meta.with_index_context(error);
    let mut former = Storage::of_rows(id_of_relation(dropped.index), dropped.is_unlogged)?;
    if !dropped.is_unlogged {
        former.log.read_shared_log_of(dropped.table);
    }
    let snapshot = unwritten::snapshot_for_maintenance(&meta)?;
    let head = former.any_head(&snapshot).map_err(with_context)?;
    let index = RangeIndex::open(&meta)?;
    // PostgreSQL compares neither the types nor the collations of included columns.
    let is_same = |metapage: &Metapage| {
        Fingerprint::of(&index.columns, &catalog::relation(&meta).definition).differs_from(metapage).is_none()
            && metapage.entry_collations == entry_collations(&catalog::relation(&meta).definition)
    };
    let is_sound = dropped.was_recording
        && catalog::relation(&meta)
            .metapage
            .as_ref()
            .is_some_and(|metapage| is_same(metapage) && metapage.fault.is_none());
    let Some(head) = head.filter(|head| is_sound && head.epoch == meta.epoch) else { return reindex(&meta) };

    let storage = Storage::open(&meta)?;
    former.log.read(&head.horizon, ScanSnapshot::Unobserved(&snapshot), |logged| {
        let mut changes = Vec::new();
        logged.for_each(|scalars, weight| changes.push(Entry::new(scalars, weight))).map_err(with_context)?;
        storage.log.append(&changes, transaction::writing_command());
        Ok(true)
    })?;
    storage.start_writing(&head).map_err(with_context)?;
    storage.set_head(Head { horizon: Horizons::after(&snapshot), origin: Origin::Assumed, ..head });
    transaction::next_command();
    Ok(())
}

/// Erases the rows of indexes that went unseen, as a temporary one does at the end of its session.
pub fn erase_orphans() -> Result<()> {
    let Some(relations) = relations()? else { return Ok(()) };
    // Whoever stored a row that it sees had committed the index, too.
    let snapshot = Snapshot::latest();
    let ids: BTreeSet<_> =
        relations.bulk_tables().flat_map(|table| Heap::new(table).index_ids(-1, &snapshot)).collect();
    invalidation::refresh();
    for id in ids {
        // Each trim takes a lock, and there may be more tables than locks. Steps see to those that have an index.
        if let Some(table) = table_of_shared_log(id).filter(|table| table.method_indexes().is_empty()) {
            trim_at_commit(table);
        }
        let is_gone = || relation_of_id(id).is_some_and(|index| !index.is_method_index());
        if is_gone() && (Lock::Maintenance { index: id }).try_acquire() && is_gone() {
            erase_rows(id)?;
        }
    }
    Ok(())
}

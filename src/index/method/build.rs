//! Builds an index, when `CREATE INDEX`, `REINDEX`, `TRUNCATE` or a rewrite of its table calls for that.
//!
//! An ordinary build has writers locked out. It writes a metapage with a new epoch, deletes the head and the log of the
//! former, reads the table, and sees to the triggers. The file and the rows commit or roll back together.
//!
//! A concurrent build only writes the metapage, tries the expressions, and makes the triggers. PostgreSQL commits that,
//! and waits for the writers that may not have seen it. Then `validate` reads the table under one snapshot: what that
//! sees goes into the trees and is dropped from the log, and what it does not see stays in the log.
//!
//! TimescaleDB truncates a chunk in the middle of compressing it, when SQL finds the rows in neither place. So the index
//! of a compressed chunk is filled later, as its transaction commits.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;
use std::time::SystemTime;

use approx_range_core::index::Change;
use pg::access::relation::Relation;
use pg::access::snapshot::Snapshot;
use pg::catalog::lock::keeping_no_locks;
use pg::catalog::progress::Progress;
use pg::catalog::table::Table;
use pg::fmgr::spi;
use pg::index::definition::{IndexDefinition, MethodIndexes};
use pg::index::method::{Build, Callbacks, RowCounts};
use pg::nodes::trigger::TableTriggers;
use pg::runtime::error::{Error, Result};
use pg::runtime::memory::in_scratch_context;
use pg::runtime::{session, transaction};
use pgrx::PgSqlErrorCode::{ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_UNDEFINED_OBJECT};
use pgrx::pg_sys;

use super::fingerprint::{Fingerprint, entry_collations};
use super::rows::{compressing_parent, scan_table};
use super::{catalog, options, triggers};
use crate::index::catalog::indexable::{check_table, refusal};
use crate::index::catalog::partition_tree::{blocks_of, lock_tree};
use crate::index::catalog::range_index::{RangeIndex, kind_of};
use crate::index::catalog::registry;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::entries::EntryRoles;
use crate::index::definition::meta::{Columns, IndexMeta, Metapage, id_of_relation, relation_of_id};
use crate::index::layout;
use crate::index::maintenance::fill::fill;
use crate::index::maintenance::trim::trim_at_commit;
use crate::index::query::named::in_use;
use crate::index::storage::{Head, Horizons, Lock, Storage, write_initial_metapage, write_metapage};
use crate::index::write::activity::{self, Activity};
use crate::index::write::{in_flight, unwritten};

pub const CALLBACKS: Callbacks = Callbacks { build, build_empty, validate };

thread_local! {
    static DEFERRED: RefCell<Vec<Table>> = const { RefCell::new(Vec::new()) };
    /// Whether all that is left of this transaction is what `ON COMMIT` asks for.
    static IS_COMMITTING: Cell<bool> = const { Cell::new(false) };
}

/// Fails unless an index can be built as it is defined.
pub fn check(definition: &IndexDefinition) -> Result<Columns<IndexedColumn>> {
    check_table(definition.table)?;
    // `ADD COLUMN` would change such an entry without a rewrite.
    if definition.used_columns().contains(&0) {
        return Err(refusal(
            definition.table,
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "an expression takes the whole row",
        )
        .hint("Pass it the columns that it needs."));
    }
    EntryRoles::of(definition)?.columns(definition)
}

fn open_file(index: Table) -> Result<(IndexDefinition, Relation)> {
    let opened = index.index_definition().zip(Relation::open_unlocked(index.oid()));
    opened.ok_or_else(|| {
        Error::new(ERRCODE_UNDEFINED_OBJECT, "the range index was dropped while it was being built")
    })
}

fn new_metapage(definition: &IndexDefinition, may_lack_head: bool) -> Result<Metapage> {
    let Fingerprint { types, collations } = Fingerprint::of(&check(definition)?, definition);
    let (alpha, epsilon) = options::read(&definition.options)?;
    // Not a count, which a build that rolls back would leave for the next.
    let epoch = RandomState::new().hash_one(SystemTime::now());
    let entry_collations = entry_collations(definition);
    Ok(Metapage { epoch, epsilon, alpha, may_lack_head, types, collations, entry_collations, fault: None })
}

fn build(index: Table, kind: Build) -> Result<Option<RowCounts>> {
    let (definition, file) = open_file(index)?;
    let table = definition.table;
    // Between statements the queue holds only deferred triggers, which are not ours.
    if !session::is_in_top_level_ddl() && in_flight::is_being_written(table) && table.has_queued_triggers() {
        return Err(in_use(table));
    }
    // `ON COMMIT DELETE ROWS` does this at each commit, and no rollback brings its file back.
    let may_lack_head = IS_COMMITTING.get() && table.is_temporary();
    write_metapage(&file, &new_metapage(&definition, may_lack_head)?)?;
    catalog::forget(Some(index));
    let counts = match kind {
        // `pg_upgrade` is about to put the old files in place.
        _ if session::is_being_upgraded() => None,
        Build::Concurrent => {
            erase_rows(id_of_relation(index))?;
            try_expressions(index)?
        }
        Build::Exclusive if may_lack_head => {
            erase_rows(id_of_relation(index)).map(|()| Some(RowCounts::default()))?
        }
        Build::Exclusive if compressing_parent(table).is_some() => {
            DEFERRED.with_borrow_mut(|deferred| deferred.push(index));
            erase_rows(id_of_relation(index)).map(|()| None)?
        }
        Build::Exclusive => fill_from_table(index, Some(&Progress::within_command(blocks_of(&[table]))))?,
    };
    // Last, since another build on this table must then wait for our commit.
    triggers::ensure(table, index)?;
    Ok(counts)
}

/// Fails, before writers have to heed the index, if an expression fails for some row. Later that row could be neither
/// updated nor deleted, since the triggers compute the entries of old rows too.
fn try_expressions(index: Table) -> Result<Option<RowCounts>> {
    let Some(meta) = catalog::meta_of(index, true) else { return Ok(None) };
    let opened = RangeIndex::open(&meta)?;
    if !opened.runs_code() {
        return Ok(None);
    }
    let snapshot = Snapshot::latest();
    let progress = Progress::within_command(blocks_of(&[meta.table]));
    snapshot.while_active(|| scan_table(&opened, &snapshot, Some(&progress), |_| Ok(true))).map(Some)
}

fn build_empty(index: Table) -> Result<()> {
    let (definition, file) = open_file(index)?;
    write_initial_metapage(&file, &new_metapage(&definition, true)?)
}

fn validate(index: Table) -> Result<()> {
    let id = id_of_relation(index);
    Lock::Maintenance { index: id }.acquire();
    fill_from_table(index, None)?;
    // What was written meanwhile would slow the first queries.
    activity::note(id, Activity::request_compaction);
    Ok(())
}

/// Deletes the head and the log of an index, and its changes that this transaction has yet to write.
pub fn erase_rows(id: i64) -> Result<()> {
    unwritten::flush(id)?;
    erase_rows_seen_by(id, &Snapshot::latest())
}

/// `SET LOGGED` and `SET UNLOGGED` move an index from one storage to the other.
fn erase_rows_seen_by(id: i64, snapshot: &Snapshot) -> Result<()> {
    snapshot.while_active(|| {
        [false, true]
            .into_iter()
            .try_for_each(|is_unlogged| Storage::of_rows(id, is_unlogged).map(|rows| rows.clear(snapshot)))
    })
}

fn fill_from_table(index: Table, progress: Option<&Progress>) -> Result<Option<RowCounts>> {
    let Some(meta) = catalog::meta_of(index, true) else { return Ok(None) };
    let opened = RangeIndex::open(&meta)?;
    let snapshot = unwritten::snapshot_for_maintenance(&meta)?;
    let former = snapshot
        .while_active(|| Ok::<_, Error>(Storage::open(&meta)?.head(&meta, &snapshot).ok().flatten()))?;
    let space = former.map(|head| head.space).unwrap_or_default();
    erase_rows_seen_by(meta.id, &snapshot)?;
    trim_at_commit(meta.table);
    let mut counts = None;
    let mut rows = |take: &mut dyn FnMut(Change) -> Result<()>| {
        counts = Some(scan_table(&opened, &snapshot, progress, |row| take(row).map(|()| true))?);
        Ok(())
    };
    snapshot.while_active(|| fill(&opened, &Storage::open(&meta)?, &snapshot, space, progress, &mut rows))?;
    transaction::next_command();
    Ok(counts)
}

/// Fills an index again beside writers, in the file that it has. The caller holds its `Lock::Maintenance`.
pub fn refill(index: Table) -> Result<()> {
    in_scratch_context(|| fill_from_table(index, None))?;
    index.invalidate();
    Ok(())
}

pub fn is_deferred(index: Table) -> bool {
    DEFERRED.with_borrow(|deferred| deferred.contains(&index))
}

pub fn note_committing() {
    IS_COMMITTING.set(true);
}

pub fn end_transaction() {
    DEFERRED.take();
    IS_COMMITTING.set(false);
}

/// Those whose build was rolled back to a savepoint have their former head again.
pub fn fill_deferred() -> Result<()> {
    for index in DEFERRED.take() {
        let Some(meta) = catalog::meta_of(index, true).filter(|meta| meta.is_recording()) else { continue };
        let snapshot = unwritten::snapshot_for_maintenance(&meta)?;
        if snapshot
            .while_active(|| Ok::<_, Error>(Storage::open(&meta)?.head(&meta, &snapshot)?.is_some()))?
        {
            continue;
        }
        if compressing_parent(meta.table)
            .is_some_and(|parent| layout::of_table(parent).hides_rows(&[meta.table]))
        {
            // A head that records no chunk is stale, so the compactor fills it once the restore has ended.
            let storage = Storage::open(&meta)?;
            let head = Head { epoch: meta.epoch, horizon: Horizons::after(&snapshot), ..Head::default() };
            storage.start_writing(&head)?;
            snapshot.while_active(|| storage.set_head(head));
        } else {
            RangeIndex::open(&meta)?.as_owner(|| refill(index))?;
        }
    }
    Ok(())
}

/// `REINDEX`, also for a partitioned index or that of a hypertable, which PostgreSQL's cannot be inside a function.
pub fn reindex(meta: &Rc<IndexMeta>) -> Result<()> {
    lock_tree(meta.table, pg_sys::ShareLock);
    let Some(meta) = keeping_no_locks(|| registry::wait_for(meta.id)) else { return Ok(()) };
    let parts = keeping_no_locks(|| kind_of(&meta).parts(&*RangeIndex::open(&meta)?))?;
    for index in parts.into_iter().filter_map(relation_of_id) {
        spi::run(&format!("REINDEX INDEX {}", index.sql_name()));
    }
    Ok(())
}

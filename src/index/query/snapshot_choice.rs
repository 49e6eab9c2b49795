//! Which snapshot a query uses, on the index or on the table.

use std::cell::RefCell;

use approx_range_core::index::KeyRange;
use pg::access::snapshot::{Saved, Snapshot, StatementKey};
use pg::catalog::table::Table;
use pg::runtime::error::{Error, Result};
use pg::runtime::transaction;
use pgrx::PgSqlErrorCode::ERRCODE_OBJECT_IN_USE;

use super::fallback::{FallbackReason, OrFallback};
use crate::index::catalog::range_index::{Health, RangeIndex, kind_of};
use crate::index::storage::{BulkChange, Storage};
use crate::index::workers::scheduling;
use crate::index::write::{activity, in_flight};

/// What a `READ COMMITTED` statement knows of a table that it reads only through us.
///
/// Plain SQL takes its snapshot once it has its locks, and sees the DDL that it waited for. Such a
/// statement has its snapshot already, and is given a later one for the ranges that the DDL changed.
struct TableUse {
    table: Table,
    statement: StatementKey,
    /// The statement locked the table only when it came to query an index.
    is_late: bool,
    later_snapshot: Option<Saved>,
}

thread_local!(static TABLE_USES: RefCell<Vec<TableUse>> = const { RefCell::new(Vec::new()) });

pub fn forget() {
    TABLE_USES.with_borrow_mut(Vec::clear);
}

/// Runs `work` on this statement's use of a table. `None` where snapshots cannot be changed.
fn with_table_use<T>(table: Table, work: impl FnOnce(&mut TableUse) -> T) -> Option<T> {
    let statement = StatementKey::now().filter(|_| !transaction::keeps_one_snapshot())?;
    TABLE_USES.with_borrow_mut(|uses| {
        uses.retain(|table_use| {
            table_use.table != table || table_use.statement.shares_snapshot_with(statement)
        });
        Some(work(match uses.iter().position(|table_use| table_use.table == table) {
            Some(known) => &mut uses[known],
            None => uses.push_mut(TableUse { table, statement, is_late: false, later_snapshot: None }),
        }))
    })
}

/// To be called before a query locks its table.
pub fn before_locking(table: Table) {
    if !table.is_locked() {
        with_table_use(table, |table_use| table_use.is_late = true);
    }
}

/// A snapshot that `is_outdated` accepts, shared by the statement's calls.
fn later_snapshot(table: Table, own: &Snapshot, is_outdated: impl Fn(&Snapshot) -> bool) -> Option<Snapshot> {
    let saved = with_table_use(table, |table_use| table_use.later_snapshot.take())?;
    let snapshot = saved.map(|saved| saved.restore()).filter(|snapshot| !is_outdated(snapshot));
    let snapshot = snapshot.unwrap_or_else(|| Snapshot::current_at(own.command()));
    let saved = snapshot.save();
    with_table_use(table, |table_use| table_use.later_snapshot = Some(saved));
    Some(snapshot)
}

/// Whether rows of the range have come or gone for `snapshot` in a way that the log does not show it.
fn misses_bulk_change(bulk_changes: &[BulkChange], range: KeyRange, snapshot: &Snapshot) -> bool {
    if bulk_changes.is_empty() {
        return false;
    }
    // Our own were logged as of a later snapshot than the transaction's.
    let is_missed = |xid| {
        if transaction::is_ours(xid) { transaction::keeps_one_snapshot() } else { snapshot.misses(xid) }
    };
    let oldest = snapshot.oldest_running();
    bulk_changes
        .iter()
        .take_while(|bulk_change| bulk_change.xid >= oldest)
        .any(|bulk_change| is_missed(bulk_change.xid) && bulk_change.keys.meets(range))
}

pub fn choose(
    index: &RangeIndex,
    health: &Health,
    storage: &Storage,
    range: KeyRange,
) -> OrFallback<Snapshot> {
    let (snapshot, bulk_changes) = (Snapshot::of_statement(), index.bulk_changes(storage)?);
    let table = index.meta.table;
    let is_outdated = |snapshot: &Snapshot| misses_bulk_change(bulk_changes, range, snapshot);
    let chosen = match health {
        Health::PartitionsChanging | Health::Invalid(_) => Err(FallbackReason::PartitionsChanging),
        _ if kind_of(&index.meta).has_lost_chunk(index, health, range) => {
            scheduling::after_falling_back(index, health);
            Err(FallbackReason::PartitionsChanging)
        }
        Health::Detaching(spans) if spans.iter().any(|span| span.meets(range)) => {
            Err(FallbackReason::PartitionDetaching)
        }
        _ if activity::of(index.meta.id).is_ahead => Err(FallbackReason::OwnChangeAfterSnapshot),
        _ if in_flight::sees_unrecorded_rows(index, &snapshot) => Err(FallbackReason::WriteInProgress),
        _ if is_outdated(&snapshot) => with_table_use(table, |table_use| table_use.is_late)
            .filter(|&is_late| is_late)
            .and_then(|_| later_snapshot(table, &snapshot, is_outdated))
            .ok_or(FallbackReason::BulkChangeAfterSnapshot),
        _ => Ok(snapshot),
    };
    Ok(chosen?)
}

/// Runs a query of an index's table under a snapshot that can see its rows.
///
/// A table that was truncated or rewritten looks empty to older snapshots, as may a chunk that was compressed. One whose
/// partitions have changed is read with its present ones. The query takes the locks on them, so we look again after it.
pub fn read_table<T>(index: &RangeIndex, query: impl Fn() -> T) -> Result<T> {
    let (table, own) = (index.meta.table, Snapshot::of_statement());
    let shape_at =
        |snapshot: &Snapshot| (table.files_at(snapshot), index.layout.chunk_versions(table, snapshot));
    let present_shape = || shape_at(&Snapshot::current_at(own.command()));
    let is_outdated = |snapshot: &Snapshot| shape_at(snapshot) != present_shape();
    let mut later = None;
    loop {
        if is_outdated(later.as_ref().unwrap_or(&own)) {
            later = later_snapshot(table, &own, is_outdated);
        }
        let snapshot = later.as_ref().unwrap_or(&own);
        let (before, answer) = (shape_at(snapshot), snapshot.while_active(&query));
        let (present, newest) = (present_shape(), table.files_at(&Snapshot::current_at(u32::MAX)));
        let (files, _) = &present;
        // Only this session can have changed a table that it holds locked.
        let is_lost = |(member, file)| {
            newest.get(member).is_none_or(|new| new != file)
                && (member.is_locked() || member.is_locked_for_ddl())
        };
        if files.is_empty() || files.iter().any(is_lost) {
            let message =
                format!("table \"{}\" was truncated or altered while this query was open", table.name());
            return Err(Error::new(ERRCODE_OBJECT_IN_USE, message).hint("Run the query again."));
        }
        // At a higher isolation level, plain SQL has only the one snapshot too.
        if before == present || transaction::keeps_one_snapshot() {
            return Ok(answer);
        }
    }
}

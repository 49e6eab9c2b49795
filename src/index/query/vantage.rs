//! Which snapshot a query uses, if the index holds the rows that the table would show.

use std::cell::RefCell;

use approx_range_core::index::KeyRange;

use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::storage::{Storage, Upheaval};
use crate::index::write::{activity, in_flight};
use crate::pg::error::Result;
use crate::pg::snapshot::{Moment, Saved, Snapshot};
use crate::pg::table::Table;
use crate::pg::transaction;

/// Why a query must read the table.
pub type Obstacle = &'static str;

/// A step that may fail, or else find that the index cannot serve.
pub type Attempt<T> = Result<std::result::Result<T, Obstacle>>;

/// A table that a statement locked only when it came to query an index, and so does not read itself.
///
/// Plain SQL takes its snapshot once it has its locks, and sees the DDL that it waited for. Such a
/// statement has its snapshot already, and is given a later one for the ranges that the DDL changed.
struct LateLock {
    table: Table,
    moment: Moment,
    snapshot: Option<Saved>,
}

thread_local!(static LATE_LOCKS: RefCell<Vec<LateLock>> = const { RefCell::new(Vec::new()) });

pub fn forget() {
    LATE_LOCKS.with_borrow_mut(Vec::clear);
}

/// To be called before a query locks its table.
pub fn before_locking(table: Table) {
    if !table.is_locked()
        && !transaction::keeps_one_snapshot()
        && let Some(moment) = Moment::now()
    {
        LATE_LOCKS.with_borrow_mut(|locks| {
            locks.retain(|lock| lock.table != table);
            locks.push(LateLock { table, moment, snapshot: None });
        });
    }
}

/// A snapshot that `is_outdated` accepts, shared by the statement's calls, if it locked `table` late.
fn later_snapshot(table: Table, own: &Snapshot, is_outdated: impl Fn(&Snapshot) -> bool) -> Option<Snapshot> {
    let now = Moment::now()?;
    let is_late = |lock: &&mut LateLock| lock.table == table && lock.moment.shares_snapshot_with(now);
    let saved = LATE_LOCKS.with_borrow_mut(|locks| Some(locks.iter_mut().find(is_late)?.snapshot.take()))?;
    let snapshot = saved.map(|saved| saved.restore()).filter(|snapshot| !is_outdated(snapshot));
    let snapshot = snapshot.unwrap_or_else(|| Snapshot::current_at(own.command()));
    LATE_LOCKS.with_borrow_mut(|locks| {
        locks.iter_mut().find(is_late).map(|lock| lock.snapshot = Some(snapshot.save()))
    });
    Some(snapshot)
}

/// Whether rows of the range have come or gone for `snapshot` in a way that the log does not show it.
fn is_upset(upheavals: &[Upheaval], range: KeyRange, snapshot: &Snapshot) -> bool {
    if upheavals.is_empty() {
        return false;
    }
    // Our own were logged as of a later snapshot than the transaction's.
    let is_missed = |xid| {
        if transaction::is_ours(xid) { transaction::keeps_one_snapshot() } else { snapshot.misses(xid) }
    };
    let oldest = snapshot.oldest_running();
    upheavals
        .iter()
        .take_while(|upheaval| upheaval.xid >= oldest)
        .any(|upheaval| is_missed(upheaval.xid) && upheaval.keys.meets(range))
}

pub fn choose(index: &RangeIndex, health: &Health, storage: &Storage, range: KeyRange) -> Attempt<Snapshot> {
    let (snapshot, upheavals) = (Snapshot::of_statement(), index.upheavals(storage)?);
    let is_outdated = |snapshot: &Snapshot| is_upset(upheavals, range, snapshot);
    Ok(match health {
        Health::Behind | Health::Invalid(_) => Err("its partitions are changing"),
        Health::Detaching(spans) if spans.iter().any(|span| span.meets(range)) => {
            Err("a partition in the range is being detached")
        }
        _ if activity::of(index.record.id).is_ahead => {
            Err("this transaction has changed the index under a later snapshot than its own")
        }
        _ if in_flight::sees_unrecorded_rows(index, &snapshot) => {
            Err("a statement is in the middle of writing the table")
        }
        _ if is_outdated(&snapshot) => later_snapshot(index.record.table, &snapshot, is_outdated)
            .ok_or("rows of the range were truncated, rewritten, attached or detached after the snapshot"),
        _ => Ok(snapshot),
    })
}

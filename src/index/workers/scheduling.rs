//! Decides when a session asks for a compactor, and what it does itself if it gets none.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use approx_range_core::index::Effort;
use pg::runtime::interrupts::with_watchdog;
use pg::runtime::{session, transaction};

use super::pool;
use super::slots::{Job, Role};
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::settings::compact_threshold;
use crate::index::maintenance::compaction::{Outcome, has_work, is_postponement, postponement, try_step};
use crate::index::maintenance::reclaim;
use crate::index::storage::{Head, Lock};

/// A commit is beyond the reach of `statement_timeout`, so a step that is still running after this long is undone.
const LONGEST_AT_COMMIT: Duration = Duration::from_millis(50);

/// Returns whether this database has one now.
fn request_compactor(threshold: u32) -> bool {
    pool::request(Job { database: session::database(), role: Role::Compactor, threshold, dead_bytes: 0 })
}

/// Called as a transaction that has logged `changes` ends. A prepared one must not keep our locks.
///
/// Sessions share no counter, so each commit draws lots, with odds such that the log is looked at a
/// few times for each threshold's worth of changes, however they are spread over sessions.
pub fn after_writing(id: i64, changes: u64, may_step_here: bool) {
    const LOOKS_PER_THRESHOLD: u64 = 4;
    let draw = |threshold: &u32| {
        RandomState::new().hash_one(transaction::id()) % u64::from(*threshold) < changes * LOOKS_PER_THRESHOLD
    };
    let Some(threshold) = compact_threshold().filter(draw) else { return };
    let Some(meta) = registry::by_id(id) else { return };
    if !meta.table.is_temporary() {
        Lock::CompactorWanted.try_share();
        if request_compactor(threshold) {
            return;
        }
    }
    if may_step_here {
        transaction::next_command();
        if has_work(&meta, threshold.into(), Effort::Brief) {
            step_at_commit(id, threshold.into());
        }
    }
}

thread_local!(static COMMIT_STARTED: Cell<Option<(u64, Instant)>> = const { Cell::new(None) });

/// Takes brief steps while another is likely to fit. All the indexes of one commit share the time.
fn step_at_commit(id: i64, threshold: u64) {
    let xid = transaction::id();
    let start =
        COMMIT_STARTED.get().filter(|&(known, _)| known == xid).map_or_else(Instant::now, |(_, start)| start);
    COMMIT_STARTED.set(Some((xid, start)));
    let step = || {
        let is_in_time =
            move || if start.elapsed() < LONGEST_AT_COMMIT { Ok(()) } else { Err(postponement()) };
        let step = || with_watchdog(is_in_time, || try_step(id, threshold, Effort::Brief));
        Ok(session::with_settings(&[(c"lock_timeout", c"10ms")], step))
    };
    while start.elapsed() < LONGEST_AT_COMMIT / 2 {
        match transaction::attempt(step) {
            Ok(Outcome::Folded(_)) => transaction::next_command(),
            Err(error) if !is_postponement(&error) => return error.warn(),
            _ => return,
        }
    }
}

/// Called by a reader that has met `changes` in the log. There may be no later writer to ask for a compactor.
pub fn after_reading(index: &RangeIndex, health: &Health, head: &Head, changes: u64) {
    let has_tombstones = !head.runs.tombstones.is_empty() || matches!(health, Health::ChunksChanged(_));
    if let Some(threshold) = compact_threshold()
        .filter(|&threshold| has_tombstones || reclaim::is_oversized(head) || changes >= threshold.into())
        && !index.is_temporary
        && !session::is_standby()
    {
        request_compactor(threshold);
    }
}

/// Called by a reader that the index could not serve.
pub fn after_falling_back(index: &RangeIndex, health: &Health) {
    after_reading(index, health, &Head::default(), 0);
}

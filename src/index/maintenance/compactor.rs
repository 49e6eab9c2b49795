//! The background worker that compacts a database's indexes. Writers and readers start it, and it exits
//! when idle. It works to their threshold, so sessions that set another get a worker of their own.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::build;
use super::compaction::{Outcome, try_fold};
use crate::index::catalog::registry;
use crate::index::definition::settings::compact_threshold;
use crate::index::storage::relations;
use crate::pg::error::Error;
use crate::pg::lock::Lock;
use crate::pg::snapshot::Snapshot;
use crate::pg::worker::{compactor_main, in_transaction, launch_compactor, sleep, vacuum};

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const MAX_IDLE_ROUNDS: u32 = 20;

/// Resting in proportion to its work leaves most of a processor to others. Under heavy writes the folds
/// then grow, which makes each change cheaper.
const REST_PER_WORK: u32 = 4;

/// Autovacuum comes once a minute at best, and scattered changes can rewrite an index many times in that.
const LEAST_BYTES_TO_VACUUM: u64 = 32 << 20;

struct Compactor {
    /// The size of each index that has been folded.
    folded: HashMap<i64, u64>,
    dead_bytes: u64,
}

compactor_main!(run);

fn run(threshold: u32) {
    let office = Lock::Compactor { threshold };
    // A worker that was started for the configured threshold retires when that changes.
    let is_configured = compact_threshold() == Some(threshold);
    let mut compactor = Compactor { folded: HashMap::new(), dead_bytes: 0 };
    while take_office(office) {
        in_transaction("erasing range indexes of dropped tables", || {
            Snapshot::latest().while_active(build::erase_orphans).unwrap_or_else(Error::warn)
        });
        let mut idle_rounds = 0;
        while idle_rounds < MAX_IDLE_ROUNDS {
            let start = Instant::now();
            idle_rounds = if compactor.round(|_| threshold) { 0 } else { idle_rounds + 1 };
            sleep((start.elapsed() * REST_PER_WORK).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
            if is_configured && compact_threshold() != Some(threshold) {
                compact_threshold().map(launch_compactor);
                return;
            }
        }
        // From here on a writer starts a new compactor; one that counted on us is either still there or committed.
        office.release();
        let is_wanted = in_transaction("stopping", || !Lock::CompactorWanted { threshold }.is_free());
        // The tail of a burst of writes need not wait for the next one.
        let busy = std::mem::take(&mut compactor.folded);
        let has_work = compactor.round(|id| if busy.contains_key(&id) { 1 } else { threshold });
        if is_wanted == Some(false) && !has_work {
            return;
        }
    }
}

/// False if another worker holds it. Other sessions hold the lock for an instant to see whether one does.
fn take_office(office: Lock) -> bool {
    (0..3).any(|attempt| {
        sleep(Duration::from_millis(attempt * 5));
        in_transaction("starting", || office.try_hold()) == Some(true)
    })
}

impl Compactor {
    /// Folds each index that has reached its threshold, and says whether any had.
    fn round(&mut self, threshold_of: impl Fn(i64) -> u32) -> bool {
        let mut has_work = false;
        for record in in_transaction("listing range indexes", registry::records).unwrap_or_default() {
            let activity = format!("compacting range index \"{}\"", record.name);
            match in_transaction(&activity, || try_fold(record.id, threshold_of(record.id).into())) {
                Some(Outcome::Idle) => continue,
                Some(Outcome::Blocked) | None => {}
                Some(Outcome::Folded(folded)) => {
                    self.folded.insert(record.id, folded.live_bytes);
                    self.dead_bytes += folded.dead_bytes;
                }
            }
            has_work = true;
        }
        if self.dead_bytes > LEAST_BYTES_TO_VACUUM.max(self.folded.values().sum::<u64>() / 4) {
            self.dead_bytes = 0;
            let names =
                || Some(relations().ok()??.bulk_tables().map(|table| table.sql_name()).collect::<Vec<_>>());
            if let Some(names) = in_transaction("listing range indexes", names).flatten() {
                vacuum(&format!("VACUUM (SKIP_LOCKED, TRUNCATE off) {}", names.join(", ")));
            }
        }
        has_work
    }
}

//! The background worker that compacts a database's indexes. Writers start it, and it exits when idle.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::build;
use super::compaction::try_fold;
use crate::index::catalog::registry;
use crate::index::storage::Relations;
use crate::pg::error::Error;
use crate::pg::lock::Lock;
use crate::pg::worker::{compactor_main, in_transaction, sleep, vacuum};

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

fn run(threshold: u64) {
    let mut compactor = Compactor { folded: HashMap::new(), dead_bytes: 0 };
    while take_office() {
        in_transaction("erasing range indexes of dropped tables", || {
            build::erase_orphans().unwrap_or_else(Error::warn)
        });
        let mut idle_rounds = 0;
        while idle_rounds < MAX_IDLE_ROUNDS {
            let start = Instant::now();
            idle_rounds = if compactor.round(|_| threshold) { 0 } else { idle_rounds + 1 };
            sleep((start.elapsed() * REST_PER_WORK).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        }
        // From here on a writer starts a new compactor; one that counted on us is either still there or committed.
        in_transaction("stopping", || Lock::Compactor.release());
        let is_wanted = in_transaction("stopping", || !Lock::CompactorWanted.is_free());
        // The tail of a burst of writes need not wait for the next one.
        let busy = std::mem::take(&mut compactor.folded);
        compactor.round(|id| if busy.contains_key(&id) { 1 } else { threshold });
        if !is_wanted {
            return;
        }
    }
}

/// False if the database has a compactor. Writers hold the lock for an instant to see whether it does.
fn take_office() -> bool {
    (0..3).any(|attempt| {
        sleep(Duration::from_millis(attempt * 5));
        in_transaction("starting", || Lock::Compactor.try_hold())
    })
}

impl Compactor {
    /// Folds each index that has reached its threshold, and says whether any had.
    fn round(&mut self, threshold_of: impl Fn(i64) -> u64) -> bool {
        let mut has_folded = false;
        for record in in_transaction("listing range indexes", registry::records) {
            let activity = format!("compacting range index \"{}\"", record.name);
            if let Some(folded) = in_transaction(&activity, || try_fold(record.id, threshold_of(record.id))) {
                self.folded.insert(record.id, folded.live_bytes);
                self.dead_bytes += folded.dead_bytes;
                has_folded = true;
            }
        }
        if self.dead_bytes > LEAST_BYTES_TO_VACUUM.max(self.folded.values().sum::<u64>() / 4) {
            self.dead_bytes = 0;
            let names = || {
                Relations::current().map(|relations| {
                    relations.bulk_tables().map(|table| table.sql_name()).collect::<Vec<_>>()
                })
            };
            if let Some(names) = in_transaction("listing range indexes", names) {
                vacuum(&format!("VACUUM (SKIP_LOCKED, TRUNCATE off) {}", names.join(", ")));
            }
        }
        has_folded
    }
}

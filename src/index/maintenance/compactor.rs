//! The background worker that compacts a database's indexes. Writers and readers start it, and it exits
//! when idle. It works to their threshold, so sessions that set another get a worker of their own.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use approx_range_core::index::Effort;
use pgrx::pg_sys;

use super::build;
use super::compaction::{Outcome, has_work, try_step};
use crate::index::catalog::registry;
use crate::index::definition::settings::compact_threshold;
use crate::index::storage::relations;
use crate::pg::error::Error;
use crate::pg::lock::Lock;
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::transaction;
use crate::pg::worker::{compactor_main, in_transaction, launch_compactor, sleep, vacuum};

/// A query reads the log rows of about this long.
const PAUSE: Duration = Duration::from_millis(40);

/// An index stops being busy, and then the worker exits, after this long with nothing to do.
const PATIENCE: Duration = Duration::from_secs(2);

/// Once an index has reached its threshold, this share of that is worth a step.
const STEPS_PER_THRESHOLD: u32 = 32;

/// Resting in proportion to its work leaves most of a processor to others. Under heavy writes the folds
/// then grow, which makes each change cheaper. Light steps go on during the rest.
const REST_PER_WORK: u32 = 4;
const LONGEST_REST: Duration = Duration::from_secs(10);

/// Looking at all indexes takes at most one part in this many of the time.
const TIME_PER_SURVEY: u32 = 50;

/// Autovacuum comes once a minute at best, and scattered changes can rewrite an index many times in that.
const LEAST_BYTES_TO_VACUUM: u64 = 32 << 20;

struct Busy {
    name: String,
    last_work: Instant,
    live_bytes: u64,
}

struct Compactor {
    threshold: u32,
    busy: BTreeMap<i64, Busy>,
    next_survey: Instant,
    /// The end of the last step that was not light, and how long to go on with light ones from then.
    rest: (Instant, Duration),
    dead_bytes: u64,
    /// Enough has been deleted for a vacuum, by transactions before this one.
    vacuum_from: Option<u64>,
}

compactor_main!(run);

fn run(threshold: u32) {
    let (office, now) = (Lock::Compactor { threshold }, Instant::now());
    // A worker that was started for the configured threshold retires when that changes.
    let is_configured = compact_threshold() == Some(threshold);
    let mut compactor = Compactor {
        threshold,
        busy: BTreeMap::new(),
        next_survey: now,
        rest: (now, Duration::ZERO),
        dead_bytes: 0,
        vacuum_from: None,
    };
    while take_office(office) {
        in_transaction("erasing range indexes of dropped tables", || {
            Snapshot::latest().while_active(build::erase_orphans).unwrap_or_else(Error::warn)
        });
        let start = Instant::now();
        while !compactor.busy.is_empty() || start.elapsed() < PATIENCE {
            compactor.round();
            sleep(PAUSE);
            if is_configured && compact_threshold() != Some(threshold) {
                office.release();
                compact_threshold().map(launch_compactor);
                return;
            }
        }
        // From here on a writer starts a new compactor; one that counted on us is either still there or committed.
        office.release();
        let is_wanted = in_transaction("stopping", || !Lock::CompactorWanted { threshold }.is_free());
        compactor.survey();
        if is_wanted == Some(false) && compactor.busy.is_empty() {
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
    /// Finds the indexes that have become busy.
    fn survey(&mut self) {
        let start = Instant::now();
        in_transaction("listing range indexes", || {
            for record in registry::records() {
                if !self.busy.contains_key(&record.id)
                    && has_work(&record, self.threshold.into(), Effort::Full)
                {
                    self.busy.insert(
                        record.id,
                        Busy { name: record.name.clone(), last_work: start, live_bytes: 0 },
                    );
                }
            }
        });
        self.next_survey = start + start.elapsed() * TIME_PER_SURVEY;
    }

    /// Takes a step for each busy index.
    fn round(&mut self) {
        if Instant::now() >= self.next_survey {
            self.survey();
        }
        let (start, is_resting) = (Instant::now(), self.rest.0.elapsed() < self.rest.1);
        self.busy.retain(|&id, busy| {
            // The tail of a burst of writes need not wait for the next one.
            let (threshold, effort) = match busy.last_work.elapsed() > PATIENCE {
                true => (1, Effort::Final),
                false => (
                    self.threshold.div_ceil(STEPS_PER_THRESHOLD),
                    if is_resting { Effort::Light } else { Effort::Full },
                ),
            };
            let activity = format!("compacting range index \"{}\"", busy.name);
            match in_transaction(&activity, || try_step(id, threshold.into(), effort)) {
                Some(Outcome::Idle) => return effort != Effort::Final,
                // It is tried again, unless it has stopped being due.
                Some(Outcome::Blocked) | None => return true,
                Some(Outcome::Folded(folded)) => {
                    busy.live_bytes = folded.live_bytes;
                    self.dead_bytes += folded.dead_bytes;
                }
            }
            busy.last_work = Instant::now();
            effort != Effort::Final
        });
        let earned = start.elapsed() * REST_PER_WORK;
        self.rest = if is_resting { (self.rest.0, self.rest.1 + earned) } else { (Instant::now(), earned) };
        self.rest.1 = self.rest.1.min(LONGEST_REST);
        self.vacuum_if_due();
    }

    /// While an old snapshot holds all that was deleted, a vacuum would only read it.
    fn vacuum_if_due(&mut self) {
        let live_bytes: u64 = self.busy.values().map(|busy| busy.live_bytes).sum();
        if self.dead_bytes < LEAST_BYTES_TO_VACUUM.max(live_bytes / 4) {
            return;
        }
        let names = || {
            let (storage, from) =
                (relations().ok()??, *self.vacuum_from.get_or_insert_with(transaction::next_id));
            let catalog = Relation::open(storage.catalog.oid(), pg_sys::AccessShareLock)?;
            (catalog.vacuum_horizon() >= from)
                .then(|| storage.bulk_tables().map(|table| table.sql_name()).collect::<Vec<_>>())
        };
        if let Some(names) = in_transaction("listing range indexes", names).flatten() {
            (self.dead_bytes, self.vacuum_from) = (0, None);
            vacuum(&format!("VACUUM (SKIP_LOCKED, TRUNCATE off) {}", names.join(", ")));
        }
    }
}

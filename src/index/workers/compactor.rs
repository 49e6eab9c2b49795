//! The background worker that compacts a database's indexes. Writers and readers start it, and it exits
//! when idle. It works to the lowest threshold that any of them has lately asked for.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use approx_range_core::index::Effort;
use pg::access::relation::Relation;
use pg::access::snapshot::Snapshot;
use pg::runtime::error::Error;
use pg::runtime::transaction;
use pg::worker::launch::worker_main;
use pg::worker::process::vacuum;
use pgrx::pg_sys::{self, Oid};

use super::pool;
use super::slots::{Job, Role};
use super::worker::{Exit, PAUSE, TIME_PER_LISTING, Worker};
use crate::index::catalog::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::maintenance::compaction::{Outcome, has_work, may_shrink, try_shrink, try_step};
use crate::index::maintenance::drain::Folded;
use crate::index::maintenance::long_fold;
use crate::index::storage::{Lock, relations};

/// The worker waits this long for the commit that it was started for.
const PATIENCE: Duration = Duration::from_secs(2);

/// An index stops being busy after this many rounds with nothing to do. Time would not tell, since a round
/// may be long.
const MOST_IDLE_ROUNDS: u32 = 48;

/// Once an index has reached its threshold, this share of that is worth a step.
const STEPS_PER_THRESHOLD: u32 = 32;

/// In the first rounds after a step it takes a larger share, since tiny runs cost the most WAL for each row.
const SPARING_ROUNDS: u32 = 2;
const SPARING_STEPS_PER_THRESHOLD: u32 = 5;

/// Resting in proportion to its work leaves most of a processor to others. Under heavy writes the folds
/// then grow, which makes each change cheaper. Light steps go on during the rest. A long fold counts twice,
/// since its cost depends least on its size.
const REST_PER_WORK: u32 = 4;
const LONGEST_REST: Duration = Duration::from_secs(10);

/// Autovacuum comes once a minute at best, and scattered changes can rewrite an index many times in that.
const LEAST_BYTES_TO_VACUUM: u64 = 32 << 20;
/// Before it exits, it gives back what a backlog of this size has left empty.
const LEAST_BYTES_TO_TRUNCATE: u64 = 8 << 20;

/// Truncating a log locks writers out for an instant, so it waits until they have stopped.
enum Truncation {
    On,
    Off,
}

struct Busy {
    name: String,
    has_long_folds: bool,
    idle_rounds: u32,
    live_bytes: u64,
}

struct Compactor {
    worker: Worker,
    busy: BTreeMap<i64, Busy>,
    next_listing: Instant,
    /// The end of the last step that was not light, and how long to go on with light ones from then.
    rest_since: Instant,
    rest_for: Duration,
    /// In this round.
    time_in_long_folds: Duration,
    dead_bytes: u64,
    /// The same, since the storage was last truncated.
    freed_bytes: u64,
    /// Enough has been deleted for a vacuum, by transactions before this one.
    vacuum_from: Option<u64>,
}

worker_main!(approx_range_compactor, run);

fn run(database: Oid, threshold: u32) {
    let Some(worker) = Worker::start(database, Role::Compactor, threshold) else { return };
    worker.in_transaction("erasing range indexes of dropped tables", || {
        Snapshot::latest().while_active(registry::erase_orphans).unwrap_or_else(Error::warn)
    });
    let now = Instant::now();
    let mut compactor = Compactor {
        dead_bytes: worker.job.dead_bytes,
        freed_bytes: worker.job.dead_bytes,
        worker,
        busy: BTreeMap::new(),
        next_listing: now,
        rest_since: now,
        rest_for: Duration::ZERO,
        time_in_long_folds: Duration::ZERO,
        vacuum_from: None,
    };
    if compactor.work() == Err(Exit::SlotIsWanted) {
        // An index that only trickles can wait until it has reached the threshold again.
        compactor.busy.clear();
        if compactor.is_still_wanted() == Some(true) {
            compactor.worker.ask_for_another_turn(compactor.dead_bytes);
        }
    }
}

impl Compactor {
    /// Goes on until there is nothing to do.
    fn work(&mut self) -> Result<(), Exit> {
        loop {
            let start = Instant::now();
            while !self.busy.is_empty() || start.elapsed() < PATIENCE {
                self.round();
                self.worker.pause(PAUSE)?;
            }
            if self.is_still_wanted() == Some(false) {
                if self.freed_bytes >= LEAST_BYTES_TO_TRUNCATE {
                    self.freed_bytes = 0;
                    self.vacuum(Truncation::On);
                    continue;
                }
                return Ok(());
            }
        }
    }

    /// `None` if it could not find out. A writer shares `CompactorWanted` from its request until it commits, so
    /// once we get that lock, its rows are visible. Any later request is queued when our slot is released.
    fn is_still_wanted(&mut self) -> Option<bool> {
        self.worker.take_requests();
        let has_writer = !self.worker.in_transaction("stopping", || Lock::CompactorWanted.try_acquire())?;
        self.list_busy()?;
        Some(has_writer || !self.busy.is_empty())
    }

    /// Finds the indexes that have become busy. `None` if that failed.
    fn list_busy(&mut self) -> Option<()> {
        let start = Instant::now();
        let listed = self.worker.in_transaction("listing range indexes", || {
            let threshold = self.worker.job.threshold.into();
            let has_become_busy = |meta: &Rc<IndexMeta>| {
                !self.busy.contains_key(&meta.id)
                    && (has_work(meta, threshold, Effort::Full) || may_shrink(meta))
            };
            for meta in registry::select(has_become_busy) {
                let (name, has_long_folds) = (meta.name.clone(), long_fold::suits(&meta));
                self.busy.insert(meta.id, Busy { name, has_long_folds, idle_rounds: 0, live_bytes: 0 });
            }
        });
        self.next_listing = start + start.elapsed() * TIME_PER_LISTING;
        listed
    }

    /// Takes a step for each busy index.
    fn round(&mut self) {
        if Instant::now() >= self.next_listing {
            self.worker.take_requests();
            self.list_busy();
        }
        if self.busy.len() > 1 {
            self.request_assistant();
        }
        let (start, is_resting) = (Instant::now(), self.rest_since.elapsed() < self.rest_for);
        let mut busy = std::mem::take(&mut self.busy);
        busy.retain(|&id, busy| self.step(id, busy, is_resting));
        self.busy = busy;
        let earned = (start.elapsed() + std::mem::take(&mut self.time_in_long_folds)) * REST_PER_WORK;
        if !is_resting {
            (self.rest_since, self.rest_for) = (Instant::now(), Duration::ZERO);
        }
        self.rest_for = (self.rest_for + earned).min(LONGEST_REST);
        self.vacuum_if_due();
    }

    /// Returns whether the index is still busy.
    fn step(&mut self, id: i64, busy: &mut Busy, is_resting: bool) -> bool {
        let steps =
            if busy.idle_rounds < SPARING_ROUNDS { SPARING_STEPS_PER_THRESHOLD } else { STEPS_PER_THRESHOLD };
        let threshold = self.worker.job.threshold.div_ceil(steps);
        // The tail of a burst of writes need not wait for the next one.
        let (threshold, effort) = match busy.idle_rounds >= MOST_IDLE_ROUNDS {
            true => (1, Effort::Final),
            false => {
                (threshold, if is_resting || busy.has_long_folds { Effort::Light } else { Effort::Full })
            }
        };
        match self.worker.step(&busy.name, || try_step(id, threshold.into(), effort)) {
            Outcome::Idle => busy.idle_rounds += 1,
            // It is tried again, unless it has stopped being due.
            Outcome::Blocked => return true,
            Outcome::Folded(folded) => self.note(busy, folded),
        }
        if busy.has_long_folds
            && !is_resting
            && self.worker.in_transaction("listing range indexes", || long_fold::is_due(id)) == Some(true)
        {
            self.request_assistant();
            let start = Instant::now();
            if let Outcome::Folded(folded) = self.worker.step(&busy.name, || long_fold::try_fold(id)) {
                self.note(busy, folded);
            }
            self.time_in_long_folds += start.elapsed();
        }
        // Each round of shrinking waits for the transactions that were running during the last.
        effort != Effort::Final || !matches!(self.worker.step(&busy.name, || try_shrink(id)), Outcome::Idle)
    }

    fn note(&mut self, busy: &mut Busy, folded: Folded) {
        (busy.idle_rounds, busy.live_bytes) = (0, folded.live_bytes);
        self.dead_bytes += folded.dead_bytes;
        self.freed_bytes += folded.dead_bytes;
    }

    fn request_assistant(&self) {
        pool::request(Job { role: Role::Assistant, ..self.worker.job });
    }

    fn vacuum_if_due(&mut self) {
        let live_bytes: u64 = self.busy.values().map(|busy| busy.live_bytes).sum();
        if self.dead_bytes >= LEAST_BYTES_TO_VACUUM.max(live_bytes / 4) {
            self.vacuum(Truncation::Off);
        }
    }

    /// While an old snapshot holds all that was deleted, a vacuum would only read it.
    fn vacuum(&mut self, truncation: Truncation) {
        let names = || {
            let (storage, from) =
                (relations().ok()??, *self.vacuum_from.get_or_insert_with(transaction::next_id));
            let catalog = Relation::open(storage.catalog.oid(), pg_sys::AccessShareLock)?;
            (catalog.vacuum_horizon() >= from)
                .then(|| storage.bulk_tables().map(|table| table.sql_name()).collect::<Vec<_>>())
        };
        if let Some(names) = self.worker.in_transaction("listing range indexes", names).flatten() {
            (self.dead_bytes, self.vacuum_from) = (0, None);
            let truncate = match truncation {
                Truncation::On => "on",
                Truncation::Off => {
                    self.request_assistant();
                    "off"
                }
            };
            vacuum(&format!("VACUUM (SKIP_LOCKED, TRUNCATE {truncate}) {}", names.join(", ")))
                .unwrap_or_else(|error| self.worker.note_failure(error));
        }
    }
}

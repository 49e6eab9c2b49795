//! What the compactor and its assistant have in common: a slot, and staying out of everyone's way.

use std::cell::Cell;
use std::time::{Duration, Instant};

use pg::runtime::error::Error;
use pg::runtime::interrupts::with_watchdog;
use pg::worker::{launch, process, waiters};
use pgrx::pg_sys::Oid;

use super::pool::{self, with_slots};
use super::slots::{Job, Role};
use crate::index::definition::settings::compact_threshold;
use crate::index::maintenance::compaction::{Outcome, is_postponement, postponement};
use crate::index::storage::delay_after;

/// Between a worker's rounds. A query reads the log rows of about this long.
pub const PAUSE: Duration = Duration::from_millis(40);

/// Looking at all indexes takes at most one part in this many of a worker's time.
pub const TIME_PER_LISTING: u32 = 50;

/// While other databases wait, a compactor keeps its slot for this long, and then until its round ends.
const TURN: Duration = Duration::from_millis(500);

thread_local!(static OWN_JOB: Cell<Option<Job>> = const { Cell::new(None) });

pub struct Worker {
    pub job: Job,
    started: Instant,
    /// `approx_range.compact_threshold` when it last looked.
    configured: Option<u32>,
    /// Transactions that have failed since it last folded anything, and when to try the next.
    failures: Cell<(u32, Instant)>,
}

/// Why a worker should exit although it may have work.
#[derive(PartialEq)]
pub enum Exit {
    SlotIsWanted,
    DatabaseIsWanted,
    CompactionIsOff,
}

impl Worker {
    /// Takes its slot and connects. `None` if there is no slot for it.
    pub fn start(database: Oid, role: Role, threshold: u32) -> Option<Self> {
        let (job, now) = (Job { database, role, threshold, dead_bytes: 0 }, Instant::now());
        let job = with_slots(|slots, limit| slots.start(job, limit, now))??;
        OWN_JOB.set(Some(job));
        launch::at_exit(|| OWN_JOB.get().into_iter().for_each(pool::release));
        process::connect(database);
        Some(Self {
            job,
            started: Instant::now(),
            configured: compact_threshold(),
            failures: Cell::new((0, now)),
        })
    }

    /// Takes in the requests that have come. To be called before it looks for work.
    pub fn take_requests(&mut self) {
        self.job.threshold =
            with_slots(|slots, _| slots.take_requests(&self.job)).unwrap_or(self.job.threshold);
    }

    /// Has its database wait for another turn once this process has exited.
    pub fn ask_for_another_turn(&self, dead_bytes: u64) {
        OWN_JOB.set(Some(Job { dead_bytes, ..self.job }));
        with_slots(|slots, _| slots.renew(&self.job));
    }

    /// Waits between two rounds.
    pub fn pause(&mut self, duration: Duration) -> Result<(), Exit> {
        let end = Instant::now() + duration;
        loop {
            process::sleep(PAUSE.min(duration));
            self.check_for_exit()?;
            let now = Instant::now();
            if now >= end {
                with_slots(|slots, _| slots.note_waking(&self.job, now));
                return Ok(());
            }
        }
    }

    fn check_for_exit(&mut self) -> Result<(), Exit> {
        let configured = compact_threshold();
        if std::mem::replace(&mut self.configured, configured) != configured {
            let threshold = configured.ok_or(Exit::CompactionIsOff)?;
            with_slots(|slots, _| slots.set_threshold(&self.job, threshold));
        }
        if waiters::is_database_wanted() {
            return Err(Exit::DatabaseIsWanted);
        }
        let has_had_turn = self.job.role == Role::Assistant || self.started.elapsed() >= TURN;
        if has_had_turn && with_slots(|slots, limit| slots.is_slot_wanted(self.job.role, limit)) == Some(true)
        {
            return Err(Exit::SlotIsWanted);
        }
        Ok(())
    }

    /// Runs `work` in a transaction, showing `activity` in `pg_stat_activity`. `None` if it failed or gave way:
    /// the worker must outlive that, or its backlog would be stranded.
    pub fn in_transaction<T>(&self, activity: &str, work: impl FnOnce() -> T) -> Option<T> {
        let (_, next_try) = self.failures.get();
        if Instant::now() < next_try {
            return None;
        }
        let result = process::in_transaction(activity, || with_watchdog(abort_if_blocking_others(), work));
        result.map_err(|error| self.note_failure(error)).ok()
    }

    pub fn note_failure(&self, error: Error) {
        if !error.is_cancellation() && !is_postponement(&error) {
            error.warn();
            let failures = self.failures.get().0 + 1;
            self.failures.set((failures, Instant::now() + delay_after(failures)));
        }
    }

    /// Takes a step for the index called `name`.
    pub fn step(&self, name: &str, step: impl FnOnce() -> Outcome) -> Outcome {
        let outcome = self.in_transaction(&format!("compacting range index \"{name}\""), step);
        if matches!(outcome, Some(Outcome::Folded(_))) {
            self.failures.set((0, Instant::now()));
        }
        outcome.unwrap_or(Outcome::Blocked)
    }
}

/// A watchdog that fails if another process waits for one of our locks at two checks in a row, which is within
/// `deadlock_timeout`. It cannot run while we wait ourselves, so those waits end by `lock_timeout`.
fn abort_if_blocking_others() -> impl Fn() -> pg::runtime::error::Result<()> {
    const LONGEST_PERIOD: Duration = Duration::from_secs(1);
    let period = (waiters::deadlock_timeout() / 4).min(LONGEST_PERIOD);
    let (last_look, was_blocking) = (Cell::new(Instant::now()), Cell::new(false));
    move || {
        if last_look.get().elapsed() < period {
            return Ok(());
        }
        last_look.set(Instant::now());
        let is_blocking = waiters::is_blocking_another();
        if (was_blocking.replace(is_blocking) && is_blocking) || waiters::is_database_wanted() {
            return Err(postponement());
        }
        Ok(())
    }
}

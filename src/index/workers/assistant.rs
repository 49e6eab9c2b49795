//! A second worker that takes only light steps, so that logs stay short while the compactor vacuums or
//! has a long fold.

use std::time::{Duration, Instant};

use approx_range_core::index::Effort;
use pg::worker::launch::worker_main;
use pgrx::pg_sys::Oid;

use super::pool::with_slots;
use super::slots::{Job, Role};
use super::worker::{PAUSE, TIME_PER_LISTING, Worker};
use crate::index::catalog::registry;
use crate::index::maintenance::compaction::{Outcome, has_work, try_step};
use crate::index::maintenance::long_fold;

/// It steps in at this share of the threshold, which a compactor that is free seldom lets a log reach.
const STEPS_PER_THRESHOLD: u32 = 3;

/// A compactor that has begun a round this recently keeps up by itself. More steps would only make smaller runs.
const USUAL_ROUND: Duration = PAUSE.saturating_mul(3);

/// It exits after this long with nothing to do, and the compactor starts another if it still wants one.
const PATIENCE: Duration = Duration::from_secs(10);

worker_main!(approx_range_assistant, run);

fn run(database: Oid, threshold: u32) {
    let Some(mut worker) = Worker::start(database, Role::Assistant, threshold) else { return };
    let mut last_work = Instant::now();
    while last_work.elapsed() < PATIENCE {
        worker.take_requests();
        let (changes, start) = (worker.job.threshold.div_ceil(STEPS_PER_THRESHOLD).into(), Instant::now());
        let list = || registry::select(|meta| has_work(meta, changes, Effort::Light));
        let compactor = Job { role: Role::Compactor, ..worker.job };
        let due = match with_slots(|slots, _| slots.woke_at(&compactor)).flatten() {
            Some(woke_at) if woke_at.elapsed() < USUAL_ROUND => Vec::new(),
            _ => worker.in_transaction("listing range indexes", list).unwrap_or_default(),
        };
        let pause = (start.elapsed() * TIME_PER_LISTING).clamp(PAUSE, PATIENCE);
        for meta in due {
            if !matches!(worker.step(&meta.name, || step(meta.id, changes)), Outcome::Idle) {
                last_work = Instant::now();
            }
        }
        if worker.pause(pause).is_err() {
            return;
        }
    }
}

fn step(id: i64, changes: u64) -> Outcome {
    let outcome = try_step(id, changes, Effort::Light);
    if matches!(outcome, Outcome::Blocked) {
        long_fold::try_add_run(id);
    }
    outcome
}

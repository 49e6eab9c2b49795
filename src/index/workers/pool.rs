//! Launches workers as far as the cluster's [`Slots`] allow.

use std::time::Instant;

use pg::worker::launch::launch;
use pg::worker::shared_memory::Shared;

use super::slots::{Job, Reply, Role, Slots};
use crate::index::definition::settings::MAX_WORKERS;

thread_local!(static SLOTS: Shared<Slots> = const { Shared::new(c"approx_range worker slots 2") });

/// `work` is also given `approx_range.max_workers`. `None` if the server has no shared memory to spare, and so
/// gets no workers.
pub fn with_slots<T>(work: impl FnOnce(&mut Slots, usize) -> T) -> Option<T> {
    SLOTS.with(|slots| slots.with(|slots| work(slots, MAX_WORKERS.get() as usize)))
}

/// Returns whether a worker has the job now.
pub fn request(job: Job) -> bool {
    match with_slots(|slots, limit| slots.request(job, limit, Instant::now())) {
        Some(Reply::Served) => true,
        Some(Reply::Reserved) => launch_reserved(job),
        Some(Reply::Refused) | None => false,
    }
}

/// Gives up a slot, to the database that has waited longest.
pub fn release(job: Job) {
    with_slots(|slots, _| slots.release(job));
    while let Some(next) = with_slots(|slots, limit| slots.reserve_next(limit, Instant::now())).flatten()
        && launch_reserved(next)
    {}
}

fn launch_reserved(job: Job) -> bool {
    let (name, function) = match job.role {
        Role::Compactor => ("approx_range compactor", "approx_range_compactor"),
        Role::Assistant => ("approx_range assistant", "approx_range_assistant"),
    };
    let is_launched = launch(name, function, job.database, job.threshold);
    if !is_launched {
        with_slots(|slots, _| {
            slots.release(job);
            slots.enqueue(job);
        });
    }
    is_launched
}

//! A second worker that takes only light steps, so that logs stay short while the compactor vacuums or
//! has a long fold.

use std::time::{Duration, Instant};

use approx_range_core::index::Effort;
use pg::catalog::lock::Lock;
use pg::worker::process::{in_transaction, sleep, worker_main};

use super::compaction::{Outcome, as_worker, has_work, try_step};
use super::long_fold;
use super::office::{Office, PAUSE, TIME_PER_SURVEY};
use crate::index::catalog::registry;

/// It steps in at this share of the threshold, which a compactor that is free seldom lets a log reach.
const STEPS_PER_THRESHOLD: u32 = 3;

/// It exits after this long with nothing to do, and the compactor starts another if it still wants one.
const PATIENCE: Duration = Duration::from_secs(10);

worker_main!(approx_range_assistant, run);

fn run(threshold: u32) {
    let office = Office::new(Lock::Assistant { threshold }, threshold);
    if !office.take() {
        return;
    }
    let (changes, mut last_work) = (threshold.div_ceil(STEPS_PER_THRESHOLD).into(), Instant::now());
    while last_work.elapsed() < PATIENCE && !office.is_abolished() {
        let start = Instant::now();
        let list = || -> Vec<_> {
            let metas = registry::all();
            metas.iter().filter(|meta| has_work(meta, changes, Effort::Light)).cloned().collect()
        };
        let due = in_transaction("listing range indexes", list).unwrap_or_default();
        let pause = PAUSE.max(start.elapsed() * TIME_PER_SURVEY);
        for meta in due {
            let step = || match try_step(meta.id, changes, Effort::Light) {
                Outcome::Blocked => {
                    long_fold::try_add_run(meta.id);
                    Outcome::Blocked
                }
                outcome => outcome,
            };
            if !matches!(as_worker(&meta.name, step), Outcome::Idle) {
                last_work = Instant::now();
            }
        }
        sleep(pause.min(PATIENCE));
    }
}

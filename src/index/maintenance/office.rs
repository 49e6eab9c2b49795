//! What keeps a database to one background worker of each kind for each threshold.

use std::time::Duration;

use pg::catalog::lock::Lock;
use pg::worker::process::{in_transaction, sleep};

use crate::index::definition::settings::compact_threshold;

/// Between a worker's rounds. A query reads the log rows of about this long.
pub const PAUSE: Duration = Duration::from_millis(40);

/// Looking at all indexes takes at most one part in this many of a worker's time.
pub const TIME_PER_SURVEY: u32 = 50;

pub struct Office {
    lock: Lock,
    /// The threshold that the worker was started for, if that was the configured one.
    configured: Option<u32>,
}

impl Office {
    pub fn new(lock: Lock, threshold: u32) -> Self {
        Self { lock, configured: compact_threshold().filter(|&configured| configured == threshold) }
    }

    /// False if another worker holds it. Other sessions hold the lock for an instant to see whether one does.
    pub fn take(&self) -> bool {
        (0..3).any(|attempt| {
            sleep(Duration::from_millis(attempt * 5));
            in_transaction("starting", || self.lock.try_hold()) == Some(true)
        })
    }

    pub fn leave(&self) {
        self.lock.release();
    }

    /// Whether the configuration no longer has the threshold that it served.
    pub fn is_abolished(&self) -> bool {
        self.configured.is_some_and(|threshold| compact_threshold() != Some(threshold))
    }
}

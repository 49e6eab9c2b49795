//! The note that an index keeps of its last compaction, if that failed.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

const FIRST_DELAY: Duration = Duration::from_secs(1);
const LONGEST_DELAY: Duration = Duration::from_secs(300);

#[derive(Serialize, Deserialize)]
pub struct Failure {
    pub message: String,
    /// In a row, with this one.
    failures: u32,
    next_try: SystemTime,
}

/// How long to leave alone what has failed so many times in a row.
pub fn delay_after(failures: u32) -> Duration {
    FIRST_DELAY.saturating_mul(2u32.saturating_pow(failures.saturating_sub(1))).min(LONGEST_DELAY)
}

impl Failure {
    pub fn after(previous: Option<Self>, message: &str) -> Self {
        let failures = previous.map_or(0, |previous| previous.failures).saturating_add(1);
        Self { message: message.to_owned(), failures, next_try: SystemTime::now() + delay_after(failures) }
    }

    /// A clock that has been set back does not make the wait longer.
    pub fn is_recent(&self) -> bool {
        self.next_try.duration_since(SystemTime::now()).is_ok_and(|left| left <= LONGEST_DELAY)
    }
}

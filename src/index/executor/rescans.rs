//! Keeps a correlated subquery from asking the index again and again about ranges of a few rows.
//!
//! Finding out that the ordinary plan is cheaper can take ten times as long as running it. So after a streak of such
//! scans, those that follow go straight to the ordinary plan, for long enough to pay for the next try. A scan that
//! turns out large uses up that time by itself.

use std::cell::Cell;
use std::time::Instant;

const STREAK: u32 = 8;
const PAUSE_PER_TRY: u32 = 10;

/// What the earlier scans of one node have found.
#[derive(Default)]
pub struct RescanHistory {
    /// The latest scans in a row for which the ordinary plan was, or would have been, cheaper.
    small_scans: Cell<u32>,
    next_try: Cell<Option<Instant>>,
}

impl RescanHistory {
    pub fn is_worth_trying(&self) -> bool {
        self.next_try.get().is_none_or(|next_try| Instant::now() >= next_try)
    }

    pub fn note_try(&self, started: Instant, was_small: bool) {
        let small_scans = if was_small { self.small_scans.get().saturating_add(1) } else { 0 };
        self.small_scans.set(small_scans);
        self.next_try
            .set((small_scans >= STREAK).then(|| Instant::now() + PAUSE_PER_TRY * started.elapsed()));
    }
}

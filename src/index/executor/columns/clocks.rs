//! The stretches of time in which no clock that matters to a bucket changes.

use std::ops::RangeInclusive;

use pg::datum::time_zone::TimeZone;

/// From the year 1 to the year 9999, give or take.
pub const RECORDED_HISTORY: RangeInclusive<i64> = -63_000_000_000_000_000..=252_000_000_000_000_000;

pub struct Clocks {
    /// `None` if a zone is not known by its name, so that its clocks may change at any time.
    zones: Option<Vec<TimeZone>>,
    margin: i64,
    latest: Option<RangeInclusive<i64>>,
}

impl Clocks {
    pub fn new(zones: Option<Vec<TimeZone>>, margin: i64) -> Self {
        Self { zones, margin, latest: None }
    }

    /// The last moment up to which all local times run on evenly from `moment`. `None` too close to a change.
    pub fn even_until(&mut self, moment: i64) -> Option<i64> {
        let zones = self.zones.as_ref()?;
        if zones.is_empty() {
            return Some(i64::MAX);
        }
        if let Some(latest) = self.latest.as_ref().filter(|latest| latest.contains(&moment)) {
            return Some(*latest.end());
        }
        let start = RECORDED_HISTORY.contains(&moment).then(|| moment - self.margin)?;
        let last =
            zones.iter().map(|zone| zone.even_until(start)).min()?.min(*RECORDED_HISTORY.end()) - self.margin;
        self.latest = Some(moment..=last);
        (moment <= last).then_some(last)
    }
}

//! Replaces summaries by their children until their gaps are narrow enough.

use super::parts::RangeParts;
use crate::Result;
use crate::accuracy::ErrorBound;
use crate::index::range::Query;
use crate::index::sort::sort_by_key;

/// The lists of the rows of several ranges, with gaps that add up to no more than `error_bound` allows.
pub struct RefinedParts<'q> {
    pub parts: RangeParts<'q>,
    pub size: u64,
    pub gap: u64,
}

impl<'q> RefinedParts<'q> {
    pub fn of(queries: &'q [Query<'q>], error_bound: ErrorBound, memory: usize) -> Result<Self> {
        let mut parts = RangeParts::of(queries, |rows| 2 * error_bound.slack(rows), memory)?;
        let size = parts.all.iter().map(|part| part.list.total).sum();
        loop {
            let gap: u64 = parts.all.iter().map(|part| part.gap).sum();
            let Some(excess @ 1..) = gap.checked_sub(2 * error_bound.slack(size)) else {
                return Ok(Self { parts, size, gap });
            };
            // Opens the widest, as many as would do if their children had no gaps at all.
            sort_by_key(&mut parts.all, queries[0].context.store, |part| part.gap);
            let mut closed = 0;
            let widest = parts.all.iter().rev().take_while(|part| {
                closed += part.gap;
                closed - part.gap < excess
            });
            parts.open_last(widest.count())?;
        }
    }
}

//! The mode of a range with the changes that are pending in it.
//!
//! The stored answer gives a candidate and a bound `U` on every value's count. A value can now have at most
//! `U` plus its net gain in the log and the runs. The query first tries cheap bounds on the candidate's gain
//! and on all others: from the top that each leaf of a run has in its parent, and then from the leaves' own
//! runners-up. A range that is short in the main trees is counted there, and bounded likewise. Next it counts
//! the values with the largest gains, until the bound on all the rest is within `1 + epsilon` of the best
//! count. If that fails, as when the leader was just deleted, it counts the range exactly from the leaves.

use super::gain_bounds::confirm;
use super::search::{Mode, ModeSearch, stored_count};
use super::stored::stored_mode;
use crate::Result;
use crate::index::counts::Commonest;
use crate::index::mode::structure::{ModeTrees, ROWS_PER_LOOKUP};
use crate::index::range::{Query, count_all_values, count_stored_values, gains, with_changes};
use crate::index::settings::Levels;
use crate::index::sort::sort_by_key;
use crate::index::tree::Piece;
use crate::index::value::Entry;

fn only(commonest: Commonest) -> Option<Mode> {
    commonest.finish().pop().map(|(value, count)| Mode { value, frequency: count..=count })
}

/// A value whose count in the range is within the index's `epsilon` of the highest.
pub fn current_mode(query: &Query, levels: &Levels) -> Result<Option<Mode>> {
    let search = ModeSearch { query, levels, trees: ModeTrees::of_query(query) };
    let runs_hold_a_leaf = || query.added.iter().any(|piece| matches!(piece, Piece::Whole(_)));
    let found = match stored_mode(&search)? {
        Some(stored) => with_pending(&search, stored)?,
        None if !levels.is_empty() && runs_hold_a_leaf() => mostly_in_runs(&search)?,
        None => None,
    };
    if found.is_some() {
        return Ok(found);
    }
    let mut commonest = Commonest::new(1);
    count_all_values(std::slice::from_ref(query), |value, count| commonest.offer(value, count))?;
    Ok(only(commonest))
}

/// For a range that is short in the main trees: counts that part alone, and bounds the rest.
fn mostly_in_runs(search: &ModeSearch) -> Result<Option<Mode>> {
    let query = search.query;
    let mut commonest = Commonest::new(1);
    count_stored_values(query, |value, count| commonest.offer(value, count))?;
    only(commonest).map_or(Ok(None), |stored| confirm(search, &stored, *stored.frequency.end()))
}

/// The mode once the log and the runs are added to the `stored` one. `None` if it takes a count of the range.
fn with_pending(search: &ModeSearch, stored: Mode) -> Result<Option<Mode>> {
    let query = search.query;
    if query.pending.is_empty() && query.added.is_empty() && query.removed.is_empty() {
        return Ok(Some(stored));
    }
    let count = stored_count(query, &search.trees, stored.value.view())?;
    match confirm(search, &stored, count)? {
        Some(mode) => Ok(Some(mode)),
        None => count_gainers(search, &stored, count),
    }
}

/// Counts exactly those values that the changes could carry past the `stored` mode, which the main trees have
/// `count` times. `None` if that proves no answer, or would cost more than counting the range.
fn count_gainers(search: &ModeSearch, stored: &Mode, count: u64) -> Result<Option<Mode>> {
    let ModeSearch { query, trees, .. } = search;
    let order = query.context.orders.value;
    let mut gains = gains(std::slice::from_ref(query))?;
    let is_own = |gain: &mut Entry<1>| order.compare(gain.scalars[0].view(), stored.value.view()).is_eq();
    let own_gain = gains.extract_if(.., is_own).map(|gain| gain.weight).sum();
    gains.retain(|gain| gain.weight > 0);
    sort_by_key(&mut gains, query.context.store, |gain| -gain.weight);
    let mut gains = gains.into_iter().peekable();

    let mut best = stored.value.clone();
    let mut best_count = with_changes(count, own_gain)?;
    let size = query.count()?;
    let mut uncounted = size.saturating_sub(best_count);
    for _ in 0..=size / ROWS_PER_LOOKUP {
        let most_gained = gains.peek().map_or(0, |gain| gain.weight as u64);
        let rivals = (stored.frequency.end() + most_gained).min(uncounted);
        if let Some(mode) = search.proven(&best, best_count, rivals) {
            return Ok(Some(mode));
        }
        let Some(Entry { scalars: [value], weight }) = gains.next() else { break };
        query.context.store.check_for_interrupts();
        let count = with_changes(stored_count(query, trees, value.view())?, weight)?;
        uncounted = uncounted.saturating_sub(count);
        if count > best_count {
            best = value;
            best_count = count;
        }
    }
    Ok(None)
}

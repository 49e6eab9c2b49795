//! The mode of the rows that have been folded in: a search over the levels' witnesses.

use super::loose::{Finding, check_loose_level};
use super::search::{Mode, ModeSearch};
use crate::Result;
use crate::index::format::Top;
use crate::index::mode::structure::{LEAST_WHOLE_LEAVES, LEFT, RIGHT, WITNESS_VALUE};
use crate::index::range::Query;
use crate::index::value::{Entry, ScalarRef};

/// The mode without the pending changes; `None` for a range that is to be counted exactly.
pub fn stored_mode(search: &ModeSearch) -> Result<Option<Mode>> {
    let ModeSearch { query, levels, .. } = search;
    let Some(Top { mut value, count: mut least }) =
        top_of_whole_leaves(query)?.filter(|_| !levels.is_empty())
    else {
        return Ok(None);
    };

    // Below `lowest` the top is as good as a witness. The search ends with a level `low` that has none.
    let lowest = levels.needing_at_most(least);
    let mut low = lowest;
    let mut high = levels.needing_at_most(query.rows.weight());
    while low < high {
        let level = low.midpoint(high);
        let Some(witness) = witness_inside(search, level)? else {
            high = level;
            continue;
        };
        if level >= levels.loose && levels.levels[level].least > least {
            value = witness.scalars[WITNESS_VALUE].clone();
            least = levels.levels[level].least;
        }
        low = level + 1;
    }

    while low > lowest && low <= levels.loose {
        match check_loose_level(search, low - 1)? {
            Finding::Reached(found) => {
                value = found;
                least = levels.levels[low - 1].least;
                break;
            }
            Finding::Missed => low -= 1,
            Finding::Crowded => return Ok(None),
        }
    }
    Ok(levels.levels.get(low).map(|missed| Mode { value, frequency: least..=least.max(missed.detect - 1) }))
}

/// The best top among the leaves that the range holds whole, if they are enough for floors to apply and
/// not all NULL.
fn top_of_whole_leaves(query: &Query) -> Result<Option<Top>> {
    let (is_before, is_through) = query.ends();
    let whole = query.rows.interior(is_before, is_through)?;
    // An inner node that is not the last of its height has at least two children.
    let is_long = whole.len() >= LEAST_WHOLE_LEAVES || whole.iter().any(|subtree| !subtree.is_leaf());
    let best = whole.iter().max_by_key(|subtree| subtree.parent.child_top_count(subtree.index));
    let top = best.filter(|_| is_long).map(|best| best.parent.child_top(best.index));
    Ok(top.filter(|top| top.count > 0))
}

/// No witness contains another of its level, so only the last that ends in the range can lie inside it.
fn witness_inside(ModeSearch { query, trees, .. }: &ModeSearch, level: usize) -> Result<Option<Entry<5>>> {
    let prefix = [query.group, ScalarRef::Word(level as u64)];
    let last = trees.witnesses.last(prefix, |tuple| query.is_through(tuple.get(RIGHT)))?;
    Ok(last.filter(|witness| !query.is_before(witness.scalars[LEFT].view())))
}

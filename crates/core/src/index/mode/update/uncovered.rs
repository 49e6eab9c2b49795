//! Finds the values that did not change but may have lost their witness.
//!
//! One value's witness also serves every other whose occurrences enclose it, and a floor serves all
//! that touch it. When either goes, those values are named here, to be covered again.

use std::ops::Range;

use super::unsound::Hole;
use crate::index::mode::structure::{FloorDrop, LEFT, ModeTrees, RIGHT, ROWS_PER_LOOKUP, ranks_between};
use crate::index::range::count_values;
use crate::index::settings::Levels;
use crate::index::sort::{Sorted, Sorter, sort_by_key};
use crate::index::tree::Tree;
use crate::index::value::{Entry, KEY, Order, Orders, Scalar, ScalarRef};
use crate::{Error, Result, memory};

/// A value to cover again, at some levels of one tier, where its occurrences meet `from..=to`.
pub struct Uncovered {
    pub from: Scalar,
    pub to: Scalar,
    pub levels: Range<usize>,
}

/// They are sorted as group, value, tier, `from`, `to`, first level and end of the levels.
pub type UncoveredEntry = Entry<7>;

impl From<UncoveredEntry> for Uncovered {
    fn from(Entry { scalars: [_, _, _, from, to, first, end], .. }: UncoveredEntry) -> Self {
        let [first, end] =
            [first, end].map(|level| if let Scalar::Word(level) = level { level as usize } else { 0 });
        Self { from, to, levels: first..end }
    }
}

/// Rows in which a value needs a witness if it occurs often enough, starting among the first of them.
struct SearchRange {
    group: Scalar,
    ranks: Range<u64>,
    starts_end: u64,
    levels: Range<usize>,
}

pub fn find_uncovered<'a>(
    rows: &Tree<'a, 3>,
    trees: &ModeTrees,
    levels: &Levels,
    holes: &[Hole],
    floor_drops: Vec<FloorDrop>,
) -> Result<Sorted<'a, 7>> {
    let Orders { group, key, value } = rows.context.orders;
    let number = Order::PLAIN;
    let mut all_uncovered = rows.context.sorter([group, value, number, key, key, number, number]);
    for range in search_ranges(rows, &trees.witnesses, levels, holes)? {
        let values = frequent_values(rows, trees, levels, &range)?;
        add(rows, levels, &range, values, &mut all_uncovered)?;
    }
    for FloorDrop { group, ranks, former, current } in floor_drops {
        if ranks.is_empty() {
            continue;
        }
        let mut values = Vec::new();
        count_values(rows, ranks.clone(), |value, _| memory::push(&mut values, value.to_scalar()))?;
        let exposed = levels.needing_at_most(current.count())..levels.needing_at_most(former.count());
        let range = SearchRange { group, starts_end: ranks.end, ranks, levels: exposed };
        add(rows, levels, &range, values, &mut all_uncovered)?;
    }
    Ok(all_uncovered.finish())
}

fn key_at(rows: &Tree<3>, rank: u64) -> Result<Scalar> {
    let mut key = None;
    rows.for_each(rank..rank + 1, |tuple| {
        key = Some(tuple.get(KEY).to_scalar());
        Ok(())
    })?;
    key.ok_or(Error::Corrupt("a rank lies past the last row"))
}

/// The values that occur in a range as often as its lowest level needs.
fn frequent_values(
    rows: &Tree<3>,
    trees: &ModeTrees,
    levels: &Levels,
    range: &SearchRange,
) -> Result<Vec<Scalar>> {
    let ranks = range.ranks.clone();
    let need = levels.levels[range.levels.start].need;
    let mut values = Vec::new();
    // High levels have long ranges, but few values that could reach them.
    if let tier @ 1.. = levels.tier_of(range.levels.start)
        && let Some(candidates) =
            trees.values_in_tier(range.group.view(), tier, (ranks.end - ranks.start) / ROWS_PER_LOOKUP)?
    {
        let first = key_at(rows, ranks.start)?;
        let last = key_at(rows, ranks.end - 1)?;
        for value in candidates {
            rows.context.store.check_for_interrupts();
            if trees.lists.count_from_to([range.group.view(), value.view()], first.view(), last.view())?
                >= need
            {
                memory::push(&mut values, value);
            }
        }
    } else {
        count_values(rows, ranks, |value, count| {
            memory::extend(&mut values, (count >= need).then(|| value.to_scalar()))
        })?;
    }
    Ok(values)
}

fn add(
    rows: &Tree<3>,
    levels: &Levels,
    range: &SearchRange,
    values: Vec<Scalar>,
    all_uncovered: &mut Sorter<7>,
) -> Result<()> {
    let from = key_at(rows, range.ranks.start)?;
    let to = key_at(rows, range.starts_end - 1)?;
    for (number, tier) in levels.tiers.iter().enumerate() {
        let shared = tier.levels.start.max(range.levels.start)..tier.levels.end.min(range.levels.end);
        let [tier, first, end] =
            [number, shared.start, shared.end].map(|number| ScalarRef::Word(number as u64));
        for value in values.iter().filter(|_| !shared.is_empty()) {
            all_uncovered.push(Entry::new(
                [range.group.view(), value.view(), tier, from.view(), to.view(), first, end],
                1,
            ));
        }
    }
    Ok(())
}

/// The ranges around `holes`, merged where they overlap at similar levels.
fn search_ranges(
    rows: &Tree<3>,
    witnesses: &Tree<5>,
    levels: &Levels,
    holes: &[Hole],
) -> Result<Vec<SearchRange>> {
    let order = rows.orders[KEY];
    let mut search_ranges = Vec::new();
    for hole in holes {
        rows.context.store.check_for_interrupts();
        let group = hole.group.view();
        let prefix = [group, ScalarRef::Word(hole.level as u64)];
        // Occurrences that enclose a removed witness and no remaining one lie strictly between these two.
        let before = witnesses
            .last(prefix, |tuple| order.compare(tuple.get(RIGHT), hole.first_right.view()).is_le())?;
        let after =
            witnesses.first(prefix, |tuple| order.compare(tuple.get(LEFT), hole.last_left.view()).is_lt())?;
        let starts = ranks_between(
            rows,
            group,
            before.as_ref().map(|witness| &witness.scalars[LEFT]),
            Some(&hole.last_left),
        )?;
        let end = match after {
            Some(witness) => rows.rank(rows.before([group, witness.scalars[RIGHT].view()]))?,
            None => rows.rank(rows.through([group]))?,
        };
        if !starts.is_empty() && starts.start < end {
            let range = SearchRange {
                group: hole.group.clone(),
                ranks: starts.start..end,
                starts_end: starts.end,
                levels: hole.level..hole.level + 1,
            };
            memory::push(&mut search_ranges, range);
        }
    }

    let octave = |range: &SearchRange| levels.levels[range.levels.start].need.ilog2();
    sort_by_key(&mut search_ranges, rows.context.store, |range| (octave(range), range.ranks.start));
    search_ranges.dedup_by(|next, kept| {
        let overlaps = octave(next) == octave(kept) && next.ranks.start < kept.ranks.end;
        if overlaps {
            kept.ranks.end = kept.ranks.end.max(next.ranks.end);
            kept.starts_end = kept.starts_end.max(next.starts_end);
            kept.levels = kept.levels.start.min(next.levels.start)..kept.levels.end.max(next.levels.end);
        }
        overlaps
    });
    Ok(search_ranges)
}

//! Finds the values that did not change but may have lost their witness.
//!
//! One value's witness also serves every other whose occurrences enclose it, and a floor serves all
//! that touch it. When either goes, those values are named here, to be covered again.

use std::ops::Range;

use super::drift::values_in_tier;
use super::floors::{Fall, ranks_between};
use super::levels::Levels;
use super::tally::{ROWS_PER_LOOKUP, tally};
use super::trees::{LEFT, RIGHT, Trees};
use crate::index::comparison_sort::sort_by_key;
use crate::index::scalar::{Entry, Order, Scalar, ScalarRef};
use crate::index::sort::{Sorted, Sorter};
use crate::index::tree::Tree;
use crate::index::{KEY, Orders};
use crate::memory;
use crate::{Error, Result};

/// A value to cover again, at some levels of one tier, where its occurrences meet `from..=to`.
pub struct Orphan {
    pub from: Scalar,
    pub to: Scalar,
    pub levels: Range<usize>,
}

/// Orphans are sorted as group, value, tier, `from`, `to`, first level and end of the levels.
pub type Sortable = Entry<7>;

impl From<Sortable> for Orphan {
    fn from(Entry { scalars: [_, _, _, from, to, first, end], .. }: Sortable) -> Self {
        let [first, end] =
            [first, end].map(|level| if let Scalar::Word(level) = level { level as usize } else { 0 });
        Self { from, to, levels: first..end }
    }
}

/// Overlapping witnesses of one level that were removed.
pub struct Hole {
    pub group: Scalar,
    pub level: usize,
    pub first_right: Scalar,
    pub last_left: Scalar,
    pub last_right: Scalar,
}

/// Rows in which a value needs a witness if it occurs often enough, starting among the first of them.
struct Window {
    group: Scalar,
    ranks: Range<u64>,
    starts_end: u64,
    levels: Range<usize>,
}

pub fn find<'a>(
    rows: &Tree<'a, 3>,
    trees: &Trees,
    levels: &Levels,
    holes: &[Hole],
    falls: Vec<Fall>,
) -> Result<Sorted<'a, 7>> {
    let (Orders { group, key, value }, number) = (rows.index.orders, Order::PLAIN);
    let mut orphans = rows.index.sorter([group, value, number, key, key, number, number]);
    for window in windows(rows, &trees.witnesses, levels, holes)? {
        let values = frequent_values(rows, trees, levels, &window)?;
        add(rows, levels, &window, values, &mut orphans)?;
    }
    for Fall { group, ranks, floors: (former, current) } in
        falls.into_iter().filter(|fall| !fall.ranks.is_empty())
    {
        let mut values = Vec::new();
        tally(rows, ranks.clone(), |value, _| memory::push(&mut values, value.to_scalar()))?;
        let exposed = levels.needing_at_most(current.count())..levels.needing_at_most(former.count());
        add(
            rows,
            levels,
            &Window { group, starts_end: ranks.end, ranks, levels: exposed },
            values,
            &mut orphans,
        )?;
    }
    Ok(orphans.finish())
}

fn key_at(rows: &Tree<3>, rank: u64) -> Result<Scalar> {
    let mut key = None;
    rows.for_each(rank..rank + 1, |row| {
        key = Some(row.get(KEY).to_scalar());
        Ok(())
    })?;
    key.ok_or(Error::Corrupt("a rank lies past the last row"))
}

/// The values that occur in a window as often as its lowest level needs.
fn frequent_values(rows: &Tree<3>, trees: &Trees, levels: &Levels, window: &Window) -> Result<Vec<Scalar>> {
    let (ranks, need) = (window.ranks.clone(), levels.levels[window.levels.start].need);
    let mut values = Vec::new();
    // High levels have long windows, but few values that could reach them.
    if let tier @ 1.. = levels.tier_of(window.levels.start)
        && let Some(candidates) = values_in_tier(
            &trees.blocks,
            window.group.view(),
            tier,
            (ranks.end - ranks.start) / ROWS_PER_LOOKUP,
        )?
    {
        let (first, last) = (key_at(rows, ranks.start)?, key_at(rows, ranks.end - 1)?);
        for value in candidates {
            rows.index.store.check_for_interrupts();
            if trees.lists.count_from_to([window.group.view(), value.view()], first.view(), last.view())?
                >= need
            {
                memory::push(&mut values, value);
            }
        }
    } else {
        tally(rows, ranks, |value, count| {
            memory::extend(&mut values, (count >= need).then(|| value.to_scalar()))
        })?;
    }
    Ok(values)
}

fn add(
    rows: &Tree<3>,
    levels: &Levels,
    window: &Window,
    values: Vec<Scalar>,
    orphans: &mut Sorter<7>,
) -> Result<()> {
    let (from, to) = (key_at(rows, window.ranks.start)?, key_at(rows, window.starts_end - 1)?);
    for (number, tier) in levels.tiers.iter().enumerate() {
        let shared = tier.levels.start.max(window.levels.start)..tier.levels.end.min(window.levels.end);
        let [tier, first, end] =
            [number, shared.start, shared.end].map(|number| ScalarRef::Word(number as u64));
        for value in values.iter().filter(|_| !shared.is_empty()) {
            orphans.push(Entry::new(
                [window.group.view(), value.view(), tier, from.view(), to.view(), first, end],
                1,
            ));
        }
    }
    Ok(())
}

/// The windows around `holes`, merged where they overlap at similar levels.
fn windows(rows: &Tree<3>, witnesses: &Tree<5>, levels: &Levels, holes: &[Hole]) -> Result<Vec<Window>> {
    let order = rows.orders[KEY];
    let mut windows = Vec::new();
    for hole in holes {
        rows.index.store.check_for_interrupts();
        let group = hole.group.view();
        let prefix = [group, ScalarRef::Word(hole.level as u64)];
        // Occurrences that enclose a removed witness and no remaining one lie strictly between these two.
        let before =
            witnesses.last(prefix, |row| order.compare(row.get(RIGHT), hole.first_right.view()).is_le())?;
        let after =
            witnesses.first(prefix, |row| order.compare(row.get(LEFT), hole.last_left.view()).is_lt())?;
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
            let levels = hole.level..hole.level + 1;
            memory::push(
                &mut windows,
                Window {
                    group: hole.group.clone(),
                    ranks: starts.start..end,
                    starts_end: starts.end,
                    levels,
                },
            );
        }
    }

    let octave = |window: &Window| levels.levels[window.levels.start].need.ilog2();
    sort_by_key(&mut windows, rows.index.store, |window| (octave(window), window.ranks.start));
    windows.dedup_by(|next, kept| {
        let overlaps = octave(next) == octave(kept) && next.ranks.start < kept.ranks.end;
        if overlaps {
            kept.ranks.end = kept.ranks.end.max(next.ranks.end);
            kept.starts_end = kept.starts_end.max(next.starts_end);
            kept.levels = kept.levels.start.min(next.levels.start)..kept.levels.end.max(next.levels.end);
        }
        overlaps
    });
    Ok(windows)
}

//! Finds the values that did not change but may have lost their witness.
//!
//! One value's witness also serves every other whose occurrences enclose it, and a floor serves all
//! that start on it. When either goes, those values are named here, to be covered again.

use std::ops::Range;

use super::floors::{Fall, ranks_between};
use super::levels::Levels;
use super::tally::tally;
use super::trees::{LEFT, RIGHT};
use crate::Result;
use crate::index::atom::{Atom, AtomRef, Entry, Order};
use crate::index::sort::{Sorted, Sorter};
use crate::index::tree::Tree;
use crate::index::{KEY, Orders};

/// Columns of an orphan, after its group and value: where its occurrences start, and how many levels to cover.
pub const FROM: usize = 2;
pub const TO: usize = 3;
pub const LEVELS: usize = 4;

/// Overlapping witnesses of one level that were removed.
pub struct Hole {
    pub group: Atom,
    pub level: usize,
    pub first_right: Atom,
    pub last_left: Atom,
    pub last_right: Atom,
}

/// Rows in which a value needs a witness if it occurs often enough, starting among the first of them.
struct Window {
    group: Atom,
    ranks: Range<u64>,
    starts_end: u64,
    levels: Range<usize>,
}

pub fn find<'a>(
    rows: &Tree<'a, 3>,
    witnesses: &Tree<5>,
    levels: &Levels,
    holes: &[Hole],
    falls: Vec<Fall>,
) -> Result<Sorted<'a, 5>> {
    let Orders { group, key, value } = rows.index.orders;
    let mut orphans = rows.index.sorter([group, value, key, key, Order::PLAIN]);
    for window in windows(rows, witnesses, levels, holes)? {
        collect(rows, &window, levels.levels[window.levels.start].need, &mut orphans)?;
    }
    for Fall { group, ranks, former } in falls {
        let levels = 0..levels.needing_at_most(former.count());
        collect(rows, &Window { group, starts_end: ranks.end, ranks, levels }, 1, &mut orphans)?;
    }
    Ok(orphans.finish())
}

fn collect(rows: &Tree<3>, window: &Window, least: u64, orphans: &mut Sorter<5>) -> Result<()> {
    if window.ranks.start >= window.starts_end {
        return Ok(());
    }
    let mut ends = Vec::new();
    for rank in [window.ranks.start, window.starts_end - 1] {
        rows.for_each(rank..rank + 1, |row| {
            ends.push(row.get(KEY).to_atom());
            Ok(())
        })?;
    }
    let [from, to] = &ends[..] else { return Ok(()) };
    tally(rows, window.ranks.clone(), &[], |value, count| {
        if count >= least {
            let levels = Atom::Word(window.levels.end as u64);
            orphans.push(Entry {
                atoms: [window.group.clone(), value, from.clone(), to.clone(), levels],
                weight: 1,
            });
        }
    })
}

/// The windows around `holes`, merged where they overlap at similar levels.
fn windows(rows: &Tree<3>, witnesses: &Tree<5>, levels: &Levels, holes: &[Hole]) -> Result<Vec<Window>> {
    let order = rows.orders[KEY];
    let mut windows = Vec::new();
    for hole in holes {
        rows.index.store.check_for_interrupts();
        let group = hole.group.view();
        let prefix = [group, AtomRef::Word(hole.level as u64)];
        // Occurrences that enclose a removed witness and no remaining one lie strictly between these two.
        let before =
            witnesses.last(prefix, |row| order.compare(row.get(RIGHT), hole.first_right.view()).is_le())?;
        let after =
            witnesses.first(prefix, |row| order.compare(row.get(LEFT), hole.last_left.view()).is_lt())?;
        let starts = ranks_between(
            rows,
            group,
            before.as_ref().map(|witness| &witness.atoms[LEFT]),
            Some(&hole.last_left),
        )?;
        let end = match after {
            Some(witness) => rows.rank(rows.before([group, witness.atoms[RIGHT].view()]))?,
            None => rows.rank(rows.through([group]))?,
        };
        if !starts.is_empty() {
            let levels = hole.level..hole.level + 1;
            windows.push(Window {
                group: hole.group.clone(),
                ranks: starts.start..end,
                starts_end: starts.end,
                levels,
            });
        }
    }

    let octave = |window: &Window| levels.levels[window.levels.start].need.ilog2();
    windows.sort_by_key(|window| (octave(window), window.ranks.start));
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

//! Checks the mode's invariants against the row tree.

use super::levels::{Level, Levels};
use super::lists::{OCCURRENCE_KEY, Owner, as_occurrence};
use super::occurrences::{Occurrences, Span};
use super::slab::{Slab, Task};
use super::stairs::Stairs;
use super::track::{Sweep, Track};
use super::trees::{LEFT, LEVEL, RIGHT, Roots, Trees, WITNESS_VALUE, as_owned};
use crate::Result;
use crate::index::scalar::{Entry, compare};
use crate::index::sort::{Reader, Sorter};
use crate::index::tree::Tree;
use crate::index::verify::{check_nodes, ensure, first_difference};
use crate::index::{GROUP, KEY};

/// Returns the size of the mode's nodes.
pub fn verify(rows: &Tree<3>, levels: &Levels, roots: Roots) -> Result<u64> {
    let trees = Trees::open(rows.index, roots);
    let Trees { lists, witnesses, owned, blocks, .. } = &trees;
    let [settled, recent] = &lists.trees;
    let bytes = check_nodes(settled)?
        + check_nodes(recent)?
        + check_nodes(witnesses)?
        + check_nodes(owned)?
        + check_nodes(blocks)?;

    let occurrences = || permuted(rows, settled, as_occurrence);
    ensure(
        first_difference(&lists.trees, occurrences()?)?.is_none(),
        "the occurrences differ from the rows",
    )?;
    ensure(
        first_difference(&[*owned], permuted(witnesses, owned, as_owned)?)?.is_none(),
        "the two trees of witnesses differ",
    )?;
    check_soundness(&trees, levels)?;
    check_completeness(rows, &trees, levels, occurrences()?.finish().read()?)?;
    Ok(bytes)
}

/// The entries of `source`, to be sorted as those of `like` are.
fn permuted<'a, const N: usize>(
    source: &Tree<N>,
    like: &Tree<'a, N>,
    permute: fn(Entry<N>) -> Entry<N>,
) -> Result<Sorter<'a, N>> {
    let mut entries = like.index.sorter(like.orders);
    source.for_each(0..source.weight(), |row| {
        entries.push(permute(row.entry()));
        Ok(())
    })?;
    Ok(entries)
}

/// Each level is a staircase of witnesses that hold what it promises, or one less if they may be loose.
fn check_soundness(trees: &Trees, levels: &Levels) -> Result<()> {
    let Trees { lists, witnesses, .. } = trees;
    let mut previous: Option<Entry<5>> = None;
    witnesses.for_each(0..witnesses.weight(), |row| {
        let count =
            lists.count_from_to([row.get(GROUP), row.get(WITNESS_VALUE)], row.get(LEFT), row.get(RIGHT))?;
        let level = levels.levels.get(row.number(LEVEL) as usize);
        let count = count + u64::from(row.number(LEVEL) < levels.loose as u64);
        ensure(row.weight() == 1 && level.is_some_and(|level| count >= level.least), "a witness is false")?;

        let neighbour = previous.replace(row.entry());
        let neighbour =
            neighbour.filter(|other| compare(&witnesses.orders[..=LEVEL], &other.scalars, &row).is_eq());
        let rises = |other: &Entry<5>, end: usize| {
            witnesses.orders[end].compare(other.scalars[end].view(), row.get(end)).is_lt()
        };
        ensure(
            neighbour.is_none_or(|other| rises(&other, LEFT) && rises(&other, RIGHT)),
            "a witness contains another",
        )
    })
}

struct Completeness<'a>(Tree<'a, 5>);

impl<'a> Task<'a> for Completeness<'a> {
    fn witnesses(&self) -> Tree<'a, 5> {
        self.0
    }

    fn visit(&mut self, track: &mut Track, level: &Level, sweep: &mut Sweep) -> Result<()> {
        ensure(track.is_covered(level, sweep)?, "a witness is missing")
    }

    fn take(&mut self, _: Vec<Stairs>, _: bool) -> Result<()> {
        Ok(())
    }
}

/// No value occurs often enough for a level without a witness there.
fn check_completeness(
    rows: &Tree<3>,
    trees: &Trees,
    levels: &Levels,
    mut occurrences: Reader<3>,
) -> Result<()> {
    let check = |slab: Slab| slab.sweep(*rows, levels, &mut Completeness(trees.witnesses));
    let (mut slab, orders) = (Slab::default(), trees.lists.trees[0].orders);
    while let Some(Entry { scalars: first, .. }) = occurrences.peek().cloned() {
        let mut keys = Occurrences::default();
        while let Some(next) =
            occurrences.pop_if(|next| compare(&orders[..2], &next.scalars, &first).is_eq())?
        {
            keys.push(next.scalars[OCCURRENCE_KEY].view(), next.weight as u64);
        }
        if let ([group, value, _], count @ 2..) = (first, keys.total()) {
            let owner = Owner::counted(group, value, count);
            slab.push(Track::new(
                &owner,
                keys.into(),
                &Span::default(),
                0..levels.levels.len(),
                rows.orders[KEY],
            ));
        }
        if slab.memory() > rows.index.memory / 2 {
            check(std::mem::take(&mut slab))?;
        }
    }
    check(slab)
}

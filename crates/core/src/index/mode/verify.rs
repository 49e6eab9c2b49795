//! Checks the mode's invariants against the row tree.

use super::levels::Levels;
use super::occurrences::Occurrences;
use super::track::{Owner, Slab, Span, Sweep, Track};
use super::trees::{
    LEFT, LEVEL, OCCURRENCE_KEY, RIGHT, Roots, Trees, WITNESS_VALUE, as_occurrence, as_owned,
};
use crate::Result;
use crate::index::atom::{Atom, Entry, compare};
use crate::index::tree::Tree;
use crate::index::verify::{check_nodes, ensure, first_difference};
use crate::index::{GROUP, KEY};

/// Returns the size of the mode's nodes.
pub fn verify(rows: &Tree<3>, levels: &Levels, roots: Roots) -> Result<u64> {
    let trees = Trees::open(rows.index, roots);
    let bytes = check_nodes(&trees.occurrences)?
        + check_nodes(&trees.witnesses)?
        + check_nodes(&trees.owned)?
        + check_nodes(&trees.blocks)?;
    ensure(mirrors(rows, &trees.occurrences, as_occurrence)?, "the occurrences differ from the rows")?;
    ensure(mirrors(&trees.witnesses, &trees.owned, as_owned)?, "the two trees of witnesses differ")?;
    check_soundness(&trees, levels)?;
    check_completeness(rows, &trees, levels)?;
    Ok(bytes)
}

fn mirrors<const N: usize>(
    source: &Tree<N>,
    mirror: &Tree<N>,
    permute: fn(Entry<N>) -> Entry<N>,
) -> Result<bool> {
    let mut expected = source.index.sorter(mirror.orders);
    source.for_each(0..source.weight(), |row| {
        expected.push(permute(row.entry()));
        Ok(())
    })?;
    Ok(first_difference(mirror, expected)?.is_none())
}

/// Each level is a staircase of witnesses that hold what it promises.
fn check_soundness(trees: &Trees, levels: &Levels) -> Result<()> {
    let Trees { occurrences, witnesses, .. } = trees;
    let mut previous: Option<Entry<5>> = None;
    witnesses.for_each(0..witnesses.weight(), |row| {
        let at = |end| [row.get(GROUP), row.get(WITNESS_VALUE), row.get(end)];
        let (start, end) = (
            occurrences.rank(occurrences.before(at(LEFT)))?,
            occurrences.rank(occurrences.through(at(RIGHT)))?,
        );
        let level = levels.levels.get(row.number(LEVEL) as usize);
        ensure(
            row.weight() == 1 && level.is_some_and(|level| start + level.least <= end),
            "a witness is false",
        )?;

        let neighbour = previous.replace(row.entry());
        let neighbour =
            neighbour.filter(|other| compare(&witnesses.orders[..=LEVEL], &other.atoms, &row).is_eq());
        let rises = |other: &Entry<5>, end: usize| {
            witnesses.orders[end].compare(other.atoms[end].view(), row.get(end)).is_lt()
        };
        ensure(
            neighbour.is_none_or(|other| rises(&other, LEFT) && rises(&other, RIGHT)),
            "a witness contains another",
        )
    })
}

/// No value occurs often enough for a level without a witness there.
fn check_completeness(rows: &Tree<3>, trees: &Trees, levels: &Levels) -> Result<()> {
    let check = |slab: Slab| {
        let visit = |track: &mut Track, level: &_, sweep: &mut Sweep| {
            ensure(track.is_covered(level, sweep)?, "a witness is missing")
        };
        slab.sweep(*rows, trees.witnesses, levels, visit, |_| Ok(()))
    };
    let mut slab = Slab::default();
    let mut finish = |owner: Option<[Atom; 2]>, keys: Occurrences| {
        if let Some([group, value]) = owner.filter(|_| keys.total() > 1) {
            let owner = Owner { group, value, ranks: 0..keys.total() };
            slab.push(Track::new(&owner, keys, &Span::default(), 0..levels.levels.len(), rows.orders[KEY]));
        }
        if slab.memory() > rows.index.memory { check(std::mem::take(&mut slab)) } else { Ok(()) }
    };

    let occurrences = &trees.occurrences;
    let (mut owner, mut keys) = (None, Occurrences::default());
    occurrences.for_each(0..occurrences.weight(), |row| {
        if owner.as_ref().is_none_or(|owner| compare(&occurrences.orders[..2], owner, &row).is_ne()) {
            finish(owner.replace(row.entry().atoms), std::mem::take(&mut keys))?;
        }
        keys.push(row.get(OCCURRENCE_KEY), row.weight());
        Ok(())
    })?;
    finish(owner, keys)?;
    check(slab)
}

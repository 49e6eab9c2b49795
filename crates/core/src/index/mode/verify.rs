//! Checks the mode's invariants against the row tree.

use super::structure::{
    GroupValue, KeyInterval, LEFT, LEVEL, ModeTrees, OCCURRENCE_KEY, Occurrences, RIGHT, WITNESS_VALUE,
    as_by_value, as_occurrence,
};
use super::update::{LevelWitnesses, OccurrenceWindow, Sweep, SweepTask, WindowBatch};
use crate::Result;
use crate::index::head::ModeRoots;
use crate::index::settings::{Level, Levels};
use crate::index::sort::{Reader, Sorter};
use crate::index::tree::{NoSummaries, Tree, check_nodes, ensure, first_difference};
use crate::index::value::{Entry, GROUP, KEY, compare};

/// `rows` show the value whose mode it is. Returns the size of the mode's nodes.
pub fn verify_mode(rows: &Tree<3>, levels: &Levels, roots: ModeRoots) -> Result<u64> {
    let trees = ModeTrees::open(rows.context, roots);
    let ModeTrees { lists, witnesses, by_value, blocks, .. } = &trees;
    let [settled, recent] = &lists.trees;
    let bytes = check_nodes(settled, &NoSummaries)?
        + check_nodes(recent, &NoSummaries)?
        + check_nodes(witnesses, &NoSummaries)?
        + check_nodes(by_value, &NoSummaries)?
        + check_nodes(blocks, &NoSummaries)?;

    let occurrences = || permuted(rows, settled, as_occurrence);
    ensure(
        first_difference(&lists.trees, occurrences()?)?.is_none(),
        "the occurrences differ from the rows",
    )?;
    ensure(
        first_difference(&[*by_value], permuted(witnesses, by_value, as_by_value)?)?.is_none(),
        "the two trees of witnesses differ",
    )?;
    check_soundness(&trees, levels)?;
    check_completeness(rows, &trees, levels, occurrences()?.finish().read()?)?;
    Ok(bytes)
}

/// The entries of `tree` that are not NULL, to be sorted as those of `like` are.
fn permuted<'a, const N: usize>(
    tree: &Tree<N>,
    like: &Tree<'a, N>,
    permute: fn(Entry<N>) -> Entry<N>,
) -> Result<Sorter<'a, N>> {
    let mut entries = like.context.sorter(like.orders);
    tree.for_each(0..tree.weight(), |tuple| {
        if tuple.value_count() > 0 {
            entries.push(permute(tuple.entry()));
        }
        Ok(())
    })?;
    Ok(entries)
}

/// Each level is a staircase of witnesses that hold what it promises, or one less if they may be loose.
fn check_soundness(trees: &ModeTrees, levels: &Levels) -> Result<()> {
    let ModeTrees { lists, witnesses, .. } = trees;
    let mut previous: Option<Entry<5>> = None;
    witnesses.for_each(0..witnesses.weight(), |tuple| {
        let count = lists.count_from_to(
            [tuple.get(GROUP), tuple.get(WITNESS_VALUE)],
            tuple.get(LEFT),
            tuple.get(RIGHT),
        )?;
        let level = levels.levels.get(tuple.number(LEVEL) as usize);
        let count = count + u64::from(tuple.number(LEVEL) < levels.loose as u64);
        ensure(tuple.weight() == 1 && level.is_some_and(|level| count >= level.least), "a witness is false")?;

        let neighbour = previous.replace(tuple.entry());
        let neighbour =
            neighbour.filter(|other| compare(&witnesses.orders[..=LEVEL], &other.scalars, &tuple).is_eq());
        let rises = |other: &Entry<5>, end: usize| {
            witnesses.orders[end].compare(other.scalars[end].view(), tuple.get(end)).is_lt()
        };
        ensure(
            neighbour.is_none_or(|other| rises(&other, LEFT) && rises(&other, RIGHT)),
            "a witness contains another",
        )
    })
}

struct Completeness<'a>(Tree<'a, 5>);

impl<'a> SweepTask<'a> for Completeness<'a> {
    fn witnesses(&self) -> Tree<'a, 5> {
        self.0
    }

    fn visit(&mut self, window: &mut OccurrenceWindow, level: &Level, sweep: &mut Sweep) -> Result<()> {
        ensure(window.is_covered(level, sweep)?, "a witness is missing")
    }

    fn take(&mut self, _: Vec<LevelWitnesses>, _: bool) -> Result<()> {
        Ok(())
    }
}

/// No value occurs often enough for a level without a witness there.
fn check_completeness(
    rows: &Tree<3>,
    trees: &ModeTrees,
    levels: &Levels,
    mut occurrences: Reader<3>,
) -> Result<()> {
    let check = |batch: WindowBatch| batch.sweep(*rows, levels, &mut Completeness(trees.witnesses));
    let mut batch = WindowBatch::default();
    let orders = trees.lists.trees[0].orders;
    while let Some(Entry { scalars: first, .. }) = occurrences.peek().cloned() {
        let mut keys = Occurrences::default();
        while let Some(next) =
            occurrences.pop_if(|next| compare(&orders[..2], &next.scalars, &first).is_eq())?
        {
            keys.push(next.scalars[OCCURRENCE_KEY].view(), next.weight as u64);
        }
        if let ([group, value, _], count @ 2..) = (first, keys.total()) {
            let subject = GroupValue::counted(group, value, count);
            batch.push(OccurrenceWindow::new(
                &subject,
                keys.into(),
                &KeyInterval::default(),
                0..levels.levels.len(),
                rows.orders[KEY],
            ));
        }
        if batch.memory() > rows.context.memory / 2 {
            check(std::mem::take(&mut batch))?;
        }
    }
    check(batch)
}

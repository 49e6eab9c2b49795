//! Finds the witnesses that deletions have made false.

use super::window::OccurrenceWindow;
use crate::index::format::TupleRef;
use crate::index::mode::structure::{KeyInterval, ModeTrees, is_near};
use crate::index::settings::Levels;
use crate::index::sort::Sorter;
use crate::index::tree::Tree;
use crate::index::value::{Entry, KEY, Scalar, ScalarRef};
use crate::{Result, memory};

/// Columns of the witnesses by value, after the group and the value.
const LEVEL: usize = 2;
const RIGHT: usize = 3;
const LEFT: usize = 4;

/// Overlapping witnesses of one level that were removed.
pub struct Hole {
    pub group: Scalar,
    pub level: usize,
    pub first_right: Scalar,
    pub last_left: Scalar,
    pub last_right: Scalar,
}

pub struct UnsoundWitnesses<'a> {
    rows: Tree<'a, 3>,
    levels: &'a Levels,
    /// Those found since they were last taken, in the witness tree's form. One may be there twice.
    found: Sorter<'a, 5>,
    /// Where all that were ever found have been.
    pub holes: Vec<Hole>,
}

impl<'a> UnsoundWitnesses<'a> {
    pub fn new(rows: Tree<'a, 3>, levels: &'a Levels, trees: &ModeTrees<'a>) -> Self {
        Self {
            rows,
            levels,
            found: ModeTrees::witness_sorter(rows.context, trees.witnesses.orders),
            holes: Vec::new(),
        }
    }

    /// Finds the window's witnesses that meet `span` and hold fewer occurrences than a new one would.
    pub fn find(&mut self, trees: &ModeTrees, window: &OccurrenceWindow, span: &KeyInterval) -> Result<()> {
        let prefix = [window.group.view(), window.value.view()];
        let mut unvisited = window.levels.clone();
        // Skips the levels at which the value has no witness.
        while let Some(witness) =
            trees.by_value.first(prefix, |tuple| tuple.number(LEVEL) < unvisited.start as u64)?
            && let Scalar::Word(level) = witness.scalars[LEVEL]
            && unvisited.contains(&(level as usize))
        {
            self.find_at_level(&trees.by_value, window, span, level as usize)?;
            unvisited.start = level as usize + 1;
        }
        Ok(())
    }

    fn find_at_level(
        &mut self,
        witnesses: &Tree<5>,
        window: &OccurrenceWindow,
        span: &KeyInterval,
        level: usize,
    ) -> Result<()> {
        let order = self.rows.orders[KEY];
        let prefix @ [group, value, level_word] =
            [window.group.view(), window.value.view(), ScalarRef::Word(level as u64)];
        let from = if level < self.levels.loose {
            // A loose witness ends between the occurrence that it lacks and the one before.
            window.span.start.checked_sub(1).map(|index| window.keys.key(index))
        } else {
            span.from.as_ref().map(Scalar::view)
        };
        let ends_before =
            |tuple: TupleRef| from.is_some_and(|from| order.compare(tuple.get(RIGHT), from).is_lt());
        let starts_by = |tuple: TupleRef| {
            span.to.as_ref().is_none_or(|to| order.compare(tuple.get(LEFT), to.view()).is_le())
        };
        let start = witnesses.rank(witnesses.within(prefix, ends_before))?;
        let end = witnesses.rank(witnesses.within(prefix, starts_by))?;

        let mut hole: Option<Hole> = None;
        witnesses.for_each(start..end, |tuple| {
            let left = tuple.get(LEFT);
            let right = tuple.get(RIGHT);
            if self.is_sound(window, level, left, right)? {
                return Ok(());
            }
            let finished = hole.take_if(|hole| order.compare(hole.last_right.view(), left).is_lt());
            memory::extend(&mut self.holes, finished);
            let first_right = hole.take().map_or_else(|| right.to_scalar(), |hole| hole.first_right);
            hole = Some(Hole {
                group: group.to_scalar(),
                level,
                first_right,
                last_left: left.to_scalar(),
                last_right: right.to_scalar(),
            });
            self.found.push(Entry::new([group, level_word, right, left, value], 1));
            Ok(())
        })?;
        memory::extend(&mut self.holes, hole);
        Ok(())
    }

    fn is_sound(
        &self,
        window: &OccurrenceWindow,
        level: usize,
        left: ScalarRef,
        right: ScalarRef,
    ) -> Result<bool> {
        let order = self.rows.orders[KEY];
        let made = self.levels.levels[level].made;
        let count = window.keys.count(left, right, order);
        if count + 1 != made || level >= self.levels.loose {
            return Ok(count >= made);
        }
        // A loose witness may lack one occurrence, which must then be near.
        let next = window.keys.first_after(0..window.keys.len(), right, order);
        Ok(next < window.keys.len()
            && is_near(&self.rows, window.group.view(), right, window.keys.key(next))?)
    }

    /// The changes to the witness tree that remove those found so far.
    pub fn take_removals(&mut self, trees: &ModeTrees<'a>) -> Result<Sorter<'a, 5>> {
        let new_sorter = || ModeTrees::witness_sorter(self.rows.context, trees.witnesses.orders);
        let found = std::mem::replace(&mut self.found, new_sorter()).finish();
        let mut found = found.read()?;
        let mut removals = new_sorter();
        while let Some(witness) = found.pop()? {
            removals.push(Entry { weight: -1, ..witness });
        }
        Ok(removals)
    }
}

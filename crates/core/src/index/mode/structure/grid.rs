//! Loose witnesses, which spare the exact levels a witness for each row when values come round in turn.
//!
//! A loose witness ends at a *line* of a grid over the rows, a little before its value's last occurrence. It
//! then serves all the values whose occurrences end in the same cell. Lines are only a choice of keys:
//! nothing depends on their staying where they are.
//!
//! The numbers below are those of the invariants in `mode`.
//!
//! A level is *exact* if its four counts are equal: the counts up to 21, at an epsilon of 0.1. From format 2
//! on, its witnesses may be loose, and the grid has a line every 64 rows. For 1 a loose witness holds
//! `least - 1` occurrences; 2 to 4 are unchanged.
//!
//! If the binary search ends on an exact level, the query takes the first witness inside the range and counts
//! its value. Should that fall short, the range ends inside the witness's cell. By 2, any value that reaches
//! the level has a row between the witness's end and the range's, so the query counts the values of those
//! rows, and steps down a level if none does. Only the cost depends on their being few: where late inserts
//! have crowded a cell, a range that ends in it is counted exactly.
//!
//! A sweep takes values of about equal count in the order of their last keys, backwards at exact levels.
//! Values that come round in any fixed order then need one loose witness for each cell.

use rustc_hash::FxHashMap;

use super::occurrences::Occurrences;
use crate::index::format::Node;
use crate::index::tree::Tree;
use crate::index::value::{GROUP, KEY, Scalar, ScalarRef, partition};
use crate::{Result, memory};

const CELLS_PER_LEAF: usize = 32;
const MAX_MEMORY: usize = 8 << 20;

/// A window asks about the same keys at each of its levels.
const RECENT_LEN: usize = 1 << 12;

/// The most entries of the row tree from a line up to the next.
pub fn cell_len(rows: &Tree<3>) -> usize {
    (rows.fill.leaf / CELLS_PER_LEAF).max(4)
}

/// Whether a loose witness that ends at `right` is still close enough to an occurrence at `next`.
pub fn is_near(rows: &Tree<3>, group: ScalarRef, right: ScalarRef, next: ScalarRef) -> Result<bool> {
    let between = rows.ranks_between(rows.before([group, right]), rows.before([group, next]))?;
    Ok(between.end - between.start <= 2 * cell_len(rows) as u64)
}

/// The lines of one group.
pub struct Grid<'a> {
    rows: Tree<'a, 3>,
    group: ScalarRef<'a>,
    /// By the rank at which their leaf starts.
    lines: FxHashMap<u64, Vec<Scalar>>,
    memory: usize,
    /// Keys with their lines, by their place in a window.
    recent: Vec<Option<(u64, Scalar)>>,
}

impl<'a> Grid<'a> {
    pub fn new(rows: Tree<'a, 3>, group: ScalarRef<'a>) -> Self {
        Self { rows, group, lines: FxHashMap::default(), memory: 0, recent: Vec::new() }
    }

    /// Where a witness of `made` occurrences, from key `left` to key `last`, is to end.
    pub fn end_of(&mut self, keys: &Occurrences, left: usize, last: usize, made: u64) -> Result<Scalar> {
        // A loose witness lacks only one occurrence, so that deleting any of them leads back to it.
        if keys.before(last) - keys.before(left) + 1 >= made {
            let line = self.recall(last % RECENT_LEN, keys.key(last))?;
            if self.rows.orders[KEY].compare(keys.key(last - 1), line.view()).is_le() {
                return Ok(line);
            }
        }
        Ok(keys.key(last).to_scalar())
    }

    fn recall(&mut self, slot: usize, key: ScalarRef) -> Result<Scalar> {
        let ScalarRef::Word(word) = key else { return self.line_for(key) };
        if let Some(Some((known, line))) = self.recent.get(slot)
            && *known == word
        {
            return Ok(line.clone());
        }
        let line = self.line_for(key)?;
        self.recent.resize(self.recent.len().max(slot + 1), None);
        self.recent[slot] = Some((word, line.clone()));
        Ok(line)
    }

    /// The last line up to `key` in its leaf, or else the key itself.
    fn line_for(&mut self, key: ScalarRef) -> Result<Scalar> {
        let rows = self.rows;
        let Some(leaf) = rows.leaf_for(rows.before([self.group, key]))? else { return Ok(key.to_scalar()) };
        if !self.lines.contains_key(&leaf.start) {
            if self.memory > MAX_MEMORY {
                self.lines = FxHashMap::default();
                self.memory = 0;
            }
            let lines = self.lines_in(&*rows.child(&leaf.parent, leaf.index)?);
            self.memory +=
                lines.iter().map(|line| size_of::<Scalar>() + line.view().heap_bytes()).sum::<usize>();
            memory::grow(|| self.lines.try_reserve(1));
            self.lines.insert(leaf.start, lines);
        }
        let lines = &self.lines[&leaf.start];
        let passed = lines.partition_point(|line| rows.orders[KEY].compare(line.view(), key).is_le());
        Ok(lines[..passed].last().map_or_else(|| key.to_scalar(), Scalar::clone))
    }

    /// A line is the first entry of its key, so that a key of many rows cannot crowd the cell after it.
    fn lines_in(&self, leaf: &Node) -> Vec<Scalar> {
        let rows = &self.rows;
        let end = leaf.partition(&rows.through([self.group]));
        let mut lines = Vec::new();
        let mut index = leaf.partition(&rows.before([self.group]));
        while index < end {
            let is_through = rows.through([leaf.tuple(index).get(GROUP), leaf.tuple(index).get(KEY)]);
            let line = partition(index + 1..end, |other| is_through(leaf.tuple(other)));
            lines.extend((line < end).then(|| leaf.tuple(line).get(KEY).to_scalar()));
            index = line + cell_len(rows) - 1;
        }
        lines
    }
}

//! Adds the witnesses that a slab's tracks lack.

use super::levels::{Level, Levels};
use super::slab::{Slab, Task};
use super::stairs::Stairs;
use super::track::{Sweep, Track};
use super::trees::Trees;
use crate::index::sort::Sorter;
use crate::index::tree::Tree;
use crate::index::writer::Writer;
use crate::{Error, Result};

pub struct Cover<'a, 'b> {
    writer: &'a Writer<'a>,
    trees: &'b mut Trees<'a>,
    additions: Sorter<'a, 5>,
    /// The number of witnesses, with the additions.
    count: u64,
    limit: u64,
}

impl<'a, 'b> Cover<'a, 'b> {
    /// Fails once there are more than `limit` witnesses.
    pub fn new(writer: &'a Writer<'a>, trees: &'b mut Trees<'a>, limit: u64) -> Self {
        let additions = Trees::witness_sorter(writer.index, trees.witnesses.orders);
        Self { writer, additions, count: trees.witnesses.weight(), trees, limit }
    }

    pub fn run(mut self, slab: Slab, rows: Tree<3>, levels: &Levels) -> Result<()> {
        slab.sweep(rows, levels, &mut self)?;
        self.store()
    }

    fn store(&mut self) -> Result<()> {
        let empty = Trees::witness_sorter(self.writer.index, self.trees.witnesses.orders);
        self.trees.change_witnesses(self.writer, std::mem::replace(&mut self.additions, empty))
    }
}

impl<'a> Task<'a> for Cover<'a, '_> {
    fn witnesses(&self) -> Tree<'a, 5> {
        self.trees.witnesses
    }

    fn visit(&mut self, track: &mut Track, level: &Level, sweep: &mut Sweep) -> Result<()> {
        track.cover(level, sweep)
    }

    fn take(&mut self, stairs: Vec<Stairs>, will_return: bool) -> Result<()> {
        for stairs in stairs {
            stairs.finish(|change| {
                self.count = self.count.saturating_add_signed(change.weight);
                self.additions.push(change);
            })?;
            if self.count > self.limit {
                return Err(Error::IndexTooLarge("witnesses"));
            }
        }
        if will_return { self.store() } else { Ok(()) }
    }
}

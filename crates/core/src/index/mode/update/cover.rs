//! Adds the witnesses that a batch's windows lack.

use super::batch::{SweepTask, WindowBatch};
use super::level_witnesses::LevelWitnesses;
use super::window::{OccurrenceWindow, Sweep};
use crate::index::mode::structure::ModeTrees;
use crate::index::settings::{Level, Levels};
use crate::index::sort::Sorter;
use crate::index::store::Writer;
use crate::index::tree::Tree;
use crate::{Error, Result};

pub struct Cover<'a, 'b> {
    writer: &'a Writer<'a>,
    trees: &'b mut ModeTrees<'a>,
    additions: Sorter<'a, 5>,
    /// The number of witnesses, with the additions.
    count: u64,
    limit: u64,
}

impl<'a, 'b> Cover<'a, 'b> {
    /// Fails once there are more than `limit` witnesses.
    pub fn new(writer: &'a Writer<'a>, trees: &'b mut ModeTrees<'a>, limit: u64) -> Self {
        let additions = ModeTrees::witness_sorter(writer.context, trees.witnesses.orders);
        Self { writer, additions, count: trees.witnesses.weight(), trees, limit }
    }

    pub fn run(mut self, batch: WindowBatch, rows: Tree<3>, levels: &Levels) -> Result<()> {
        batch.sweep(rows, levels, &mut self)?;
        self.store()
    }

    fn store(&mut self) -> Result<()> {
        let empty = ModeTrees::witness_sorter(self.writer.context, self.trees.witnesses.orders);
        self.trees.change_witnesses(self.writer, std::mem::replace(&mut self.additions, empty))
    }
}

impl<'a> SweepTask<'a> for Cover<'a, '_> {
    fn witnesses(&self) -> Tree<'a, 5> {
        self.trees.witnesses
    }

    fn visit(&mut self, window: &mut OccurrenceWindow, level: &Level, sweep: &mut Sweep) -> Result<()> {
        window.cover(level, sweep)
    }

    fn take(&mut self, witnesses: Vec<LevelWitnesses>, will_return: bool) -> Result<()> {
        for witnesses in witnesses {
            witnesses.finish(|change| {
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

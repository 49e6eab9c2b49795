//! The trees that the mode adds to an index.

use serde::{Deserialize, Serialize};

use super::lists::Lists;
use crate::Result;
use crate::index::scalar::{Entry, Order};
use crate::index::sort::Sorter;
use crate::index::tree::{Root, Tree};
use crate::index::writer::Writer;
use crate::index::{Index, Orders};

/// Columns of the witness tree, after the group.
pub const LEVEL: usize = 1;
pub const RIGHT: usize = 2;
pub const LEFT: usize = 3;
pub const WITNESS_VALUE: usize = 4;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Roots {
    lists: [Option<Root>; 2],
    witnesses: Option<Root>,
    owned: Option<Root>,
    blocks: Option<Root>,
}

impl Roots {
    pub const NONE: Self = Self { lists: [None; 2], witnesses: None, owned: None, blocks: None };
}

#[derive(Clone, Copy)]
pub struct Trees<'a> {
    pub lists: Lists<'a>,
    /// By group, level, right end, left end and value: the paper's `D`.
    pub witnesses: Tree<'a, 5>,
    /// The same witnesses by group, value, level, right end and left end.
    pub owned: Tree<'a, 5>,
    /// By group, tier, value and first key, with a weight of one more than the block's drift.
    pub blocks: Tree<'a, 4>,
    /// A build never reads `owned`, and would rewrite it for each slab. It calls [`Self::mirror`] at its end.
    pub is_mirrored: bool,
}

impl<'a> Trees<'a> {
    pub fn open(index: &'a Index<'a>, roots: Roots) -> Self {
        fn tree<'a, const N: usize>(
            index: &'a Index<'a>,
            orders: [Order<'a>; N],
            root: Option<Root>,
        ) -> Tree<'a, N> {
            Tree { index, orders, fill: index.settings.mode_fill, ranked: false, root }
        }
        let (Orders { group, key, value }, number) = (index.orders, Order::PLAIN);
        Self {
            lists: Lists { trees: roots.lists.map(|root| tree(index, [group, value, key], root)) },
            witnesses: tree(index, [group, number, key, key, value], roots.witnesses),
            owned: tree(index, [group, value, number, key, key], roots.owned),
            blocks: tree(index, [group, number, value, key], roots.blocks),
            is_mirrored: true,
        }
    }

    pub fn roots(&self) -> Roots {
        Roots {
            lists: self.lists.trees.map(|tree| tree.root),
            witnesses: self.witnesses.root,
            owned: self.owned.root,
            blocks: self.blocks.root,
        }
    }

    /// Several of these are at work beside a slab.
    pub fn witness_sorter(index: &'a Index<'a>, orders: [Order<'a>; 5]) -> Sorter<'a, 5> {
        Sorter::new(index.store, orders, index.memory / 8)
    }

    /// Makes changes, given in the witness tree's form, to both trees of witnesses.
    pub fn change_witnesses(&mut self, writer: &Writer, changes: Sorter<5>) -> Result<()> {
        if !self.is_mirrored {
            return self.witnesses.apply(writer, changes.finish().read()?);
        }
        let mut mirrored = Self::witness_sorter(self.owned.index, self.owned.orders);
        let mut mirror = |change: &Entry<5>| mirrored.push(as_owned(change.clone()));
        self.witnesses.apply_observed(writer, changes.finish().read()?, &mut mirror)?;
        self.owned.apply(writer, mirrored.finish().read()?)
    }

    /// Fills `owned`, if changes have left it empty.
    pub fn mirror(&mut self, writer: &Writer) -> Result<()> {
        if std::mem::replace(&mut self.is_mirrored, true) {
            return Ok(());
        }
        let mut mirrored = self.owned.index.sorter(self.owned.orders);
        self.witnesses.for_each(0..self.witnesses.weight(), |row| {
            mirrored.push(as_owned(row.entry()));
            Ok(())
        })?;
        self.owned.apply(writer, mirrored.finish().read()?)
    }
}

pub fn as_owned(Entry { scalars: [group, level, right, left, value], weight }: Entry<5>) -> Entry<5> {
    Entry { scalars: [group, value, level, right, left], weight }
}

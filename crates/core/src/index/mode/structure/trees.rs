//! The trees that the mode adds to an index.

use super::lists::OccurrenceLists;
use crate::index::format::TupleRef;
use crate::index::head::ModeRoots;
use crate::index::host::NodeId;
use crate::index::range::Query;
use crate::index::sort::Sorter;
use crate::index::store::{Context, Writer};
use crate::index::tree::{NoSummaries, Root, Tree};
use crate::index::value::{Entry, Order, Orders, Scalar, ScalarRef};
use crate::{Result, memory};

/// Columns of the witness tree, after the group.
pub const LEVEL: usize = 1;
pub const RIGHT: usize = 2;
pub const LEFT: usize = 3;
pub const WITNESS_VALUE: usize = 4;

/// Columns of the tree of blocks, after the group and the tier.
const BLOCK_VALUE: usize = 2;
pub const BLOCK_FIRST_KEY: usize = 3;

#[derive(Clone, Copy)]
pub struct ModeTrees<'a> {
    pub lists: OccurrenceLists<'a>,
    /// By group, level, right end, left end and value: the paper's `D`.
    pub witnesses: Tree<'a, 5>,
    /// The same witnesses by group, value, level, right end and left end.
    pub by_value: Tree<'a, 5>,
    /// By group, tier, value and first key, with a weight of one more than the block's drift.
    pub blocks: Tree<'a, 4>,
    /// A build never reads `by_value`, and would rewrite it for each batch. It calls [`Self::mirror`] at its
    /// end.
    pub is_mirrored: bool,
}

impl<'a> ModeTrees<'a> {
    pub fn open(context: Context<'a>, roots: ModeRoots) -> Self {
        fn tree<'a, const N: usize>(
            context: Context<'a>,
            orders: [Order<'a>; N],
            root: Option<Root>,
        ) -> Tree<'a, N> {
            Tree { context, orders, fill: context.settings.mode_fill, ranked: false, root }
        }
        let Orders { group, key, value } = context.orders;
        let number = Order::PLAIN;
        Self {
            lists: OccurrenceLists {
                trees: roots.lists.map(|root| tree(context, [group, value, key], root)),
            },
            witnesses: tree(context, [group, number, key, key, value], roots.witnesses),
            by_value: tree(context, [group, value, number, key, key], roots.by_value),
            blocks: tree(context, [group, number, value, key], roots.blocks),
            is_mirrored: true,
        }
    }

    pub fn of_query(query: &Query<'a>) -> Self {
        Self::open(query.context, query.head.mode(query.context.projection))
    }

    pub fn for_each_id(&self, visit: &mut dyn FnMut(NodeId)) -> Result<()> {
        self.lists.trees.iter().try_for_each(|tree| tree.for_each_id(&mut *visit))?;
        self.witnesses.for_each_id(&mut *visit)?;
        self.by_value.for_each_id(&mut *visit)?;
        self.blocks.for_each_id(visit)
    }

    pub fn relocate(&mut self, writer: &Writer, must_move: &dyn Fn(NodeId) -> bool) -> Result<()> {
        self.lists.trees.iter_mut().try_for_each(|tree| tree.relocate(writer, must_move))?;
        self.witnesses.relocate(writer, must_move)?;
        self.by_value.relocate(writer, must_move)?;
        self.blocks.relocate(writer, must_move)
    }

    pub fn roots(&self) -> ModeRoots {
        ModeRoots {
            lists: self.lists.trees.map(|tree| tree.root),
            witnesses: self.witnesses.root,
            by_value: self.by_value.root,
            blocks: self.blocks.root,
        }
    }

    /// The values of a group that occur often enough to have blocks in `tier`; `None` if there are more than
    /// `most`.
    pub fn values_in_tier(&self, group: ScalarRef, tier: usize, most: u64) -> Result<Option<Vec<Scalar>>> {
        let prefix = [group, ScalarRef::Word(tier as u64)];
        let order = self.blocks.orders[BLOCK_VALUE];
        let mut values: Vec<Scalar> = Vec::new();
        loop {
            let is_listed = |tuple: TupleRef| {
                values.last().is_some_and(|last| order.compare(tuple.get(BLOCK_VALUE), last.view()).is_le())
            };
            match self.blocks.first(prefix, is_listed)? {
                None => return Ok(Some(values)),
                Some(_) if values.len() as u64 == most => return Ok(None),
                Some(block) => memory::push(&mut values, block.scalars[BLOCK_VALUE].clone()),
            }
        }
    }

    /// Several of these are at work beside a batch.
    pub fn witness_sorter(context: Context<'a>, orders: [Order<'a>; 5]) -> Sorter<'a, 5> {
        Sorter::new(context.store, orders, context.memory / 8)
    }

    /// Makes changes, given in the witness tree's form, to both trees of witnesses.
    pub fn change_witnesses(&mut self, writer: &Writer, changes: Sorter<5>) -> Result<()> {
        if !self.is_mirrored {
            return self.witnesses.apply(writer, changes.finish().read()?);
        }
        let mut mirrored = Self::witness_sorter(self.by_value.context, self.by_value.orders);
        let mut mirror = |change: &Entry<5>| mirrored.push(as_by_value(change.clone()));
        self.witnesses.apply_observed(writer, changes.finish().read()?, &NoSummaries, &mut mirror)?;
        self.by_value.apply(writer, mirrored.finish().read()?)
    }

    /// Fills `by_value`, if changes have left it empty.
    pub fn mirror(&mut self, writer: &Writer) -> Result<()> {
        if std::mem::replace(&mut self.is_mirrored, true) {
            return Ok(());
        }
        let mut mirrored = self.by_value.context.sorter(self.by_value.orders);
        self.witnesses.for_each(0..self.witnesses.weight(), |tuple| {
            mirrored.push(as_by_value(tuple.entry()));
            Ok(())
        })?;
        self.by_value.apply(writer, mirrored.finish().read()?)
    }
}

pub fn as_by_value(Entry { scalars: [group, level, right, left, value], weight }: Entry<5>) -> Entry<5> {
    Entry { scalars: [group, value, level, right, left], weight }
}

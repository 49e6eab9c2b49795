//! A range of a tree as two partial leaves and a few whole subtrees.

use std::ops::Range;
use std::rc::Rc;

use super::search::{Subtree, Tree};
use crate::index::format::{Node, TupleRef};
use crate::{Result, memory};

/// Some of a range: the two leaves at its ends are partial, and all between them is whole.
#[derive(Clone)]
pub enum Piece {
    Partial { leaf: Rc<Node>, entries: Range<usize>, start: u64 },
    Whole(Subtree),
}

impl Piece {
    pub fn weight(&self) -> u64 {
        let ranks = self.ranks();
        ranks.end.saturating_sub(ranks.start)
    }

    /// Its weight, without the rows that are NULL.
    pub fn value_count(&self) -> u64 {
        match self {
            Self::Partial { leaf, entries, .. } => {
                leaf.values_before(entries.end) - leaf.values_before(entries.start)
            }
            Self::Whole(subtree) => subtree.first().value_count(),
        }
    }

    pub fn ranks(&self) -> Range<u64> {
        match self {
            Self::Partial { leaf, entries, start } => {
                start + leaf.weight_before(entries.start)..start + leaf.weight_before(entries.end)
            }
            Self::Whole(subtree) => subtree.start..subtree.end(),
        }
    }
}

/// Some entries of a leaf.
pub struct LeafSlice {
    pub leaf: Rc<Node>,
    pub entries: Range<usize>,
}

/// The ranks that consecutive pieces span.
pub fn ranks_of(pieces: &[Piece]) -> Range<u64> {
    pieces.first().zip(pieces.last()).map_or(0..0, |(first, last)| first.ranks().start..last.ranks().end)
}

impl<const N: usize> Tree<'_, N> {
    /// The entries for which `is_before` fails and `is_through` holds, in as few pieces as there can be.
    pub fn pieces(
        &self,
        is_before: impl Fn(TupleRef) -> bool,
        is_through: impl Fn(TupleRef) -> bool,
    ) -> Result<Vec<Piece>> {
        self.pieces_above(0, &is_before, &is_through)
    }

    /// The pieces, of this tree or of others like it, down to single leaves. It reads none of those.
    pub fn leaves(&self, pieces: &[Piece]) -> Result<Vec<Piece>> {
        let mut leaves = Vec::new();
        let mut pieces = memory::to_vec(pieces);
        while let Some(piece) = pieces.pop() {
            match piece {
                Piece::Whole(subtree) if !subtree.is_leaf() => {
                    self.context.store.check_for_interrupts();
                    let inner = self.child(&subtree.parent, subtree.index)?;
                    memory::extend(&mut pieces, Subtree::all_of(&inner, subtree.start).map(Piece::Whole));
                }
                leaf => memory::push(&mut leaves, leaf),
            }
        }
        Ok(leaves)
    }

    /// The same, read.
    pub fn slices(&self, pieces: &[Piece]) -> Result<Vec<LeafSlice>> {
        memory::try_collect(self.leaves(pieces)?.into_iter().map(|leaf| self.slice(leaf)))
    }

    /// Reads one of [`Self::leaves`].
    pub fn slice(&self, leaf: Piece) -> Result<LeafSlice> {
        match leaf {
            Piece::Partial { leaf, entries, .. } => Ok(LeafSlice { leaf, entries }),
            Piece::Whole(Subtree { parent, index, .. }) => {
                self.context.store.check_for_interrupts();
                self.child(&parent, index).map(|leaf| LeafSlice { entries: 0..leaf.len(), leaf })
            }
        }
    }

    /// The whole pieces alone, which takes no leaf to find.
    pub fn interior(
        &self,
        is_before: impl Fn(TupleRef) -> bool,
        is_through: impl Fn(TupleRef) -> bool,
    ) -> Result<Vec<Subtree>> {
        let whole =
            self.pieces_above(1, &is_before, &is_through)?.into_iter().filter_map(|piece| match piece {
                Piece::Whole(subtree) => Some(subtree),
                Piece::Partial { .. } => None,
            });
        Ok(whole.collect())
    }

    /// Reads no node lower than `height`, but for the root.
    fn pieces_above(
        &self,
        height: u8,
        is_before: &impl Fn(TupleRef) -> bool,
        is_through: &impl Fn(TupleRef) -> bool,
    ) -> Result<Vec<Piece>> {
        let mut pieces = Vec::new();
        if let Some(root) = self.root_node()? {
            self.collect_pieces(root, 0, height, (Some(is_before), Some(is_through)), &mut pieces)?;
        }
        Ok(pieces)
    }

    /// A predicate is given if that end of the range lies in `node`.
    fn collect_pieces(
        &self,
        node: Rc<Node>,
        start: u64,
        lowest: u8,
        (is_before, is_through): (Option<&impl Fn(TupleRef) -> bool>, Option<&impl Fn(TupleRef) -> bool>),
        pieces: &mut Vec<Piece>,
    ) -> Result<()> {
        let from = is_before.map_or(0, |is_before| node.partition(is_before));
        let to = is_through.map_or(node.len(), |is_through| node.partition(is_through)).max(from);
        if node.height() == 0 {
            pieces.push(Piece::Partial { leaf: node, entries: from..to, start });
            return Ok(());
        }
        let first = from.saturating_sub(1);
        let last = to.saturating_sub(1);
        for index in first..=last {
            let subtree = Subtree::of(&node, index, start);
            match (is_before.filter(|_| index == first), is_through.filter(|_| index == last)) {
                (None, None) => pieces.push(Piece::Whole(subtree)),
                ends if node.height() > lowest => {
                    self.collect_pieces(self.child(&node, index)?, subtree.start, lowest, ends, pieces)?
                }
                _ => {}
            }
        }
        Ok(())
    }
}

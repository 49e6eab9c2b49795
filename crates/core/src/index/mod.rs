//! Range indexes: selection and mode over rows that change.
//!
//! An index is a [`Head`] that names a few immutable trees, and a log of changes that the host keeps.
//! [`Index::fold`] turns a head and some changes into a new head. [`Index::query`] answers from a head
//! and the changes that it does not hold yet. `docs/index-design.md` gives the whole argument.

mod atom;
mod cache;
mod exercise;
mod memory_store;
mod mode;
mod node;
mod query;
mod select;
mod sort;
mod store;
#[cfg(test)]
mod tests;
mod tree;
mod verify;
mod writer;

use std::rc::Rc;

use serde::{Deserialize, Serialize};

pub use self::atom::{Atom, AtomRef, Entry, Order};
pub use self::cache::NodeCache;
pub use self::exercise::exercise;
pub use self::mode::{Levels, Mode};
use self::node::Node;
pub use self::node::batch::Batch;
use self::node::frame::Frame;
pub use self::node::frame::{seal, unseal};
pub use self::query::{KeyRange, Query};
pub use self::sort::Sorter;
pub use self::store::{NodeId, Store, TemporaryFile};
use self::tree::{Root, Tree};
use self::writer::Writer;
use crate::accuracy::{Alpha, Epsilon};
use crate::{Error, Result};

pub const MAX_ROWS: u64 = 1 << 40;

/// Rows added or removed, as group, key and value.
pub type Change = Entry<3>;
pub const GROUP: usize = 0;
pub const KEY: usize = 1;
pub const VALUE: usize = 2;

/// The size at which nodes are written. They hold from half of it to half as much again.
#[derive(Debug, Clone, Copy)]
pub struct Fill {
    pub leaf: usize,
    /// At least 4.
    pub fanout: usize,
}

/// What an index keeps, and how.
pub struct Settings {
    /// `None` without the select statistic.
    pub alpha: Option<Alpha>,
    /// `None` without the mode statistic.
    pub levels: Option<Levels>,
    /// Large leaves keep summaries a small share of the size; a low fan-out keeps a range to few pieces.
    pub row_fill: Fill,
    /// The mode's trees are read and written at scattered points, so their leaves are small.
    pub mode_fill: Fill,
}

impl Settings {
    pub fn new(alpha: Option<Alpha>, epsilon: Option<Epsilon>) -> Self {
        Self {
            alpha,
            levels: epsilon.map(Levels::new),
            row_fill: Fill { leaf: 2048, fanout: 8 },
            mode_fill: Fill { leaf: 256, fanout: 64 },
        }
    }
}

#[derive(Clone, Copy)]
pub struct Orders<'a> {
    pub group: Order<'a>,
    pub key: Order<'a>,
    pub value: Order<'a>,
}

/// One version of an index. The default is the empty index.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    rows: Option<Root>,
    mode: mode::Roots,
    /// The size of all nodes.
    pub bytes: u64,
}

impl Head {
    pub fn rows(&self) -> u64 {
        self.rows.map_or(0, Root::weight)
    }
}

/// The means to read and write one index.
pub struct Index<'a> {
    pub settings: &'a Settings,
    pub orders: Orders<'a>,
    pub store: &'a dyn Store,
    pub cache: &'a NodeCache,
    /// The bytes that one operation may spend on sorting.
    pub memory: usize,
}

impl Index<'_> {
    /// Collects the changes for [`Self::fold`] or [`Self::build`], in any order.
    pub fn changes(&self) -> Sorter<'_, 3> {
        self.sorter(self.row_tree(None).orders)
    }

    /// A new index of `rows`. Unlike a fold, it refuses to grow out of all proportion to them.
    pub fn build(&self, rows: Sorter<3>) -> Result<Head> {
        self.apply(&Head::default(), rows, true)
    }

    /// The index with `changes` made. The nodes that only `head` used are deleted.
    pub fn fold(&self, head: &Head, changes: Sorter<3>) -> Result<Head> {
        self.apply(head, changes, false)
    }

    fn apply(&self, head: &Head, changes: Sorter<3>, may_refuse: bool) -> Result<Head> {
        let writer = Writer::new(self, head.bytes);
        let mut rows = self.row_tree(head.rows);
        let mut mode = head.mode;
        match self.settings.levels.as_ref().filter(|levels| !levels.is_empty()) {
            None => rows.apply(&writer, changes.finish().read()?)?,
            Some(levels) => mode = mode::fold(&writer, levels, &mut rows, mode, changes, may_refuse)?,
        }
        Ok(Head { rows: rows.root, mode, bytes: writer.finish()? })
    }

    /// Every row, by group, key and value.
    fn row_tree(&self, root: Option<Root>) -> Tree<'_, 3> {
        let Orders { group, key, value } = self.orders;
        Tree { index: self, orders: [group, key, value], fill: self.settings.row_fill, ranked: true, root }
    }

    /// Two sorters are at work at a time.
    fn sorter<'a, const N: usize>(&'a self, orders: [Order<'a>; N]) -> Sorter<'a, N> {
        Sorter::new(self.store, orders, self.memory / 2)
    }

    #[inline]
    fn read(&self, id: NodeId) -> Result<Rc<Node>> {
        self.cache
            .get_or_load(id, || Node::from_frame(Frame::decode(self.store.read(id).ok_or(MISSING_NODE)?)?))
    }
}

const MISSING_NODE: Error = Error::Corrupt("a node is missing");
const UNKNOWN_ROW: Error = Error::Corrupt("a deleted row is not in the index");

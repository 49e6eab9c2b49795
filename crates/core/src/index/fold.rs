//! From a head and some changes to a new head.

use super::sort::Sorter;
use super::writer::Writer;
use super::{Head, Index, mode};
use crate::Result;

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
}

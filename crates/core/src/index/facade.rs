//! The host's way in. Each method only calls down, so no layer can reach another through it.

use super::format::Projection;
use super::head::Head;
use super::host::{NodeId, Store};
use super::maintenance::{
    build, clear_tombstones, drain, fold, for_each_node, relocate, stage, verify, verify_runs,
};
use super::range::{KeyRange, Query, Walker, open_queries};
use super::runs::{Effort, Runs};
use super::scan::{Consumer, ScanRange, scan};
use super::settings::Settings;
use super::sort::Sorter;
use super::store::{Context, NodeCache};
use super::value::{Change, Order, Orders, ScalarRef};
use crate::Result;

/// The means to read and write one index.
pub struct Index<'a> {
    pub settings: &'a Settings,
    /// In format 3, that of the value is not used.
    pub orders: Orders<'a>,
    /// One for each stored column of format 3: `None` if its type has no order, which a ranked one must have.
    pub column_orders: &'a [Option<Order<'a>>],
    /// The ranked column of format 3 that [`Self::queries`] are about. Without one, they can only count rows.
    pub column: Option<usize>,
    pub store: &'a dyn Store,
    pub cache: &'a NodeCache,
    /// The bytes that one operation may spend on sorting.
    pub memory: usize,
}

impl<'a> Index<'a> {
    /// It shows whole rows.
    fn context(&self) -> Context<'a> {
        let Self { settings, orders, column_orders, store, cache, memory, .. } = *self;
        let projection = Projection::Rows;
        Context { settings, orders, column_orders, projection, store, cache, memory }.projected(projection)
    }

    /// The rows of `range` in one version of the index: one query, or one for each span that tombstones leave
    /// rows in.
    ///
    /// `pending` holds the changes that the range contains and `head` lacks, as whole rows. Those in a tombstone came after
    /// it.
    pub fn queries(
        &'a self,
        head: &'a Head,
        runs: &Runs,
        range: KeyRange<'a>,
        pending: Vec<Change>,
    ) -> Result<Vec<Query<'a>>> {
        let projection = self.column.map_or(Projection::Keys, Projection::Column);
        open_queries(self.context().projected(projection), head, runs, range, pending)
    }

    /// Gives `consumer` the rows of `range` in one version of the index, in no particular order. `pending` is as for
    /// [`Self::queries`]. Fails with [`crate::Error::ExceedsMemoryLimit`] if the rows that runs remove outgrow the memory.
    pub fn scan<C: Consumer>(
        &self,
        head: &Head,
        runs: &Runs,
        range: ScanRange,
        pending: &[Change],
        consumer: &mut C,
    ) -> std::result::Result<(), C::Error> {
        scan(self.context(), head, runs, range, pending, consumer)
    }

    pub fn walker<'w>(&'w self, head: &Head, runs: &'w Runs) -> Walker<'w> {
        Walker::new(self.context().projected(Projection::Keys), head, runs)
    }

    /// The number of rows in the groups for which `is_counted` holds, which are all up to some group.
    ///
    /// It is negative if runs remove more rows whose insertions are still in the log.
    pub fn count_groups(
        &self,
        head: &Head,
        runs: &Runs,
        is_counted: impl Fn(ScalarRef) -> bool,
    ) -> Result<i64> {
        self.walker(head, runs).count_groups(is_counted)
    }

    /// Collects rows or changes, in any order, for the methods below.
    pub fn changes(&self) -> Sorter<'_, 3> {
        self.context().row_sorter()
    }

    /// A new index of `rows`. Unlike a fold, it refuses to grow out of all proportion to them.
    pub fn build(&self, rows: Sorter<3>) -> Result<Head> {
        build(self.context(), rows)
    }

    /// The index with `changes` made. The nodes that only `head` used are deleted.
    pub fn fold(&self, head: &Head, changes: Sorter<3>) -> Result<Head> {
        fold(self.context(), head, changes)
    }

    /// Takes in `changes`, which may be any part of the log, and does as much of the work that is due as
    /// `effort` allows. Returns whether it wrote anything. The nodes that only the former `head` and `runs`
    /// used are deleted. No change may be in a tombstone.
    pub fn stage(
        &self,
        head: &mut Head,
        runs: &mut Runs,
        changes: Sorter<3>,
        effort: Effort,
    ) -> Result<bool> {
        stage(self.context(), head, runs, changes, effort)
    }

    /// Hands over the changes that `runs` hold, and deletes their nodes. Their tombstones must have been
    /// cleared.
    pub fn drain(&self, runs: &Runs, changes: &mut Sorter<3>) -> Result<()> {
        drain(self.context(), runs, changes)
    }

    /// Takes out all rows that are in tombstones, after which there are none.
    pub fn clear_tombstones(&self, head: &mut Head, runs: &mut Runs) -> Result<()> {
        clear_tombstones(self.context(), head, runs)
    }

    /// Visits each node of this version of the index once.
    pub fn for_each_node(&self, head: &Head, runs: &Runs, mut visit: impl FnMut(NodeId)) -> Result<()> {
        for_each_node(self.context(), head, runs, &mut visit)
    }

    /// Copies the nodes that `must_move` byte for byte, and writes their ancestors anew. The nodes that only the
    /// former `head` and `runs` used are deleted.
    pub fn relocate(
        &self,
        head: &mut Head,
        runs: &mut Runs,
        must_move: impl Fn(NodeId) -> bool,
    ) -> Result<()> {
        relocate(self.context(), head, runs, &must_move)
    }

    /// Checks the nodes of `runs`, and makes of the index's `rows` those that the main trees should hold.
    pub fn verify_runs(&self, head: &Head, runs: &Runs, rows: &mut Sorter<3>) -> Result<()> {
        verify_runs(self.context(), head, runs, rows)
    }

    /// Fails with [`crate::Error::Corrupt`] if the index is damaged. Otherwise returns the first row in which
    /// it differs from `rows`, with the number of copies that it lacks: negative if it has too many.
    pub fn verify(&self, head: &Head, rows: Sorter<3>) -> Result<Option<Change>> {
        verify(self.context(), head, rows)
    }
}

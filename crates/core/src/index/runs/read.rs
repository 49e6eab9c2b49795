//! What queries and checks need of runs.

use super::run::Runs;
use crate::Result;
use crate::index::atom::{AtomRef, Entry, GROUP, UNKNOWN_ROW, net};
use crate::index::context::Index;
use crate::index::head::Head;
use crate::index::node::Row;
use crate::index::query::Query;
use crate::index::sort::Sorter;
use crate::index::verify::{check_nodes, ensure};

impl Query<'_> {
    /// The same range with what `runs` hold of it.
    pub fn with_runs(mut self, runs: &Runs) -> Result<Self> {
        let (mut staged, mut removed) = (Vec::new(), Vec::new());
        for (root, sign) in runs.trees() {
            let [is_before, is_through] = self.ends();
            let parts = self.index.run_tree(Some(root)).parts(is_before, is_through)?;
            if sign > 0 {
                staged.extend(parts);
                continue;
            }
            let rows = parts.iter().flat_map(|part| part.entries.clone().map(|index| part.leaf.row(index)));
            removed.extend(rows.map(|row| Entry { weight: -(row.weight() as i64), ..row.entry() }));
        }
        if !removed.is_empty() {
            self.pending.append(&mut removed);
            net(&mut self.pending, &self.rows.orders);
        }
        self.staged = staged;
        Ok(self)
    }
}

impl Index<'_> {
    /// The number of rows in the groups for which `is_counted` holds, which are all up to some group.
    pub fn count_groups(
        &self,
        head: &Head,
        runs: &Runs,
        is_counted: impl Fn(AtomRef) -> bool,
    ) -> Result<u64> {
        let count =
            |root| self.row_tree(root).rank(|row: Row| is_counted(row.get(GROUP))).map(|rows| rows as i64);
        let rows = runs.trees().try_fold(count(head.rows)?, |rows, (root, sign)| {
            count(Some(root)).map(|count| rows.saturating_add(sign * count))
        });
        u64::try_from(rows?).map_err(|_| UNKNOWN_ROW)
    }

    /// Checks the nodes of `runs`, and takes what they hold out of `rows`.
    pub fn verify_runs(&self, runs: &Runs, rows: &mut Sorter<3>) -> Result<()> {
        let mut bytes = 0;
        for (root, sign) in runs.trees() {
            let tree = self.run_tree(Some(root));
            bytes += check_nodes(&tree)?;
            tree.for_each(0..tree.weight(), |row| {
                rows.push(Entry { weight: -sign * row.weight() as i64, ..row.entry() });
                Ok(())
            })?;
        }
        ensure(bytes == runs.bytes, "the recorded size of the runs is wrong")
    }
}

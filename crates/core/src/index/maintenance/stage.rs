//! Writing runs, merging them, and moving their rows to the main trees.

use super::clearing::clear_some;
use super::fold::fold;
use super::routing::route;
use crate::Result;
use crate::index::head::Head;
use crate::index::runs::{Effort, Merge, Plan, Run, Runs};
use crate::index::settings::Fill;
use crate::index::sort::Sorter;
use crate::index::store::{Context, Writer};
use crate::index::tree::{Root, Tree};
use crate::index::value::{Entry, Scalar, compare};

/// Makes a run of `changes`, and does as much of the work that is due as `effort` allows. Returns whether it
/// wrote anything.
pub fn stage(
    context: Context,
    head: &mut Head,
    runs: &mut Runs,
    changes: Sorter<3>,
    effort: Effort,
) -> Result<bool> {
    let plan = Plan::new(context.settings, effort);
    let old_head = head.clone();
    let old_runs = runs.clone();
    if plan.may_clear_tombstones() && !runs.tombstones.is_empty() {
        clear_some(context, head, runs, plan.clearing_budget())?;
    }
    let mut step = Step { context, writer: Writer::new(context, runs.bytes), plan, head };
    step.add_run(changes, runs)?;
    if effort == Effort::Brief {
        step.merge_briefly(runs)?;
    } else {
        step.merge_all_due(runs)?;
    }
    runs.bytes = step.writer.finish()?;
    Ok(*head != old_head || *runs != old_runs)
}

/// Hands over the changes that `runs` hold, and deletes their nodes.
pub fn drain(context: Context, runs: &Runs, changes: &mut Sorter<3>) -> Result<()> {
    let writer = Writer::new(context, runs.bytes);
    for (root, sign) in runs.trees() {
        take_all(&Tree::of_run(context, Some(root)), sign, &writer, changes)?;
    }
    writer.finish().map(drop)
}

fn take_all(tree: &Tree<3>, sign: i64, writer: &Writer, changes: &mut Sorter<3>) -> Result<()> {
    tree.copy_to(0..tree.weight(), sign, changes)?;
    tree.for_each_id(|id| writer.retire(id))
}

struct Step<'a> {
    context: Context<'a>,
    /// For the nodes of runs. Each fold has its own.
    writer: Writer<'a>,
    plan: Plan,
    head: &'a mut Head,
}

impl Step<'_> {
    fn add_run(&mut self, changes: Sorter<3>, runs: &mut Runs) -> Result<()> {
        let mut run = Run::default();
        self.extend(&mut run, changes)?;
        if run.rows() > 0 {
            runs.waiting.push(run);
        }
        for merge in &mut runs.merges {
            merge.credit = merge.credit.saturating_add(self.plan.credit_for(run.rows()));
        }
        Ok(())
    }

    fn merge_all_due(&mut self, runs: &mut Runs) -> Result<()> {
        let plan = self.plan;
        for merge in std::mem::take(&mut runs.merges) {
            if plan.may_advance(&merge, runs) {
                self.advance(plan.portion(&merge, runs), merge, runs)?;
            } else {
                runs.merges.push(merge);
            }
        }
        // Each merge leaves fewer runs, or one that is not due.
        for _ in 0..runs.waiting.len() {
            let Some(merge) = plan.next_merge(runs) else { break };
            // Later steps would not move what a final one merges for.
            let portion = plan.portion(&merge, runs).filter(|_| plan.effort != Effort::Final);
            self.advance(portion, merge, runs)?;
        }
        Ok(())
    }

    fn merge_briefly(&mut self, runs: &mut Runs) -> Result<()> {
        let Some(merge) = self.plan.next_brief_merge(runs) else { return Ok(()) };
        // Inputs that follow each other give their rows one at a time, and interleaved ones all at once.
        let in_all = self.plan.brief_portion();
        let mut from_each = in_all;
        while from_each > 0 && self.rows_in_portion(&merge, from_each)? > in_all + in_all / 4 {
            from_each /= 2;
        }
        self.advance(Some(from_each), merge, runs)
    }

    /// The rows that a merge would move if it took up to `from_each` from each of its trees.
    fn rows_in_portion(&self, merge: &Merge, from_each: u64) -> Result<u64> {
        let Some(last) = self.last_within(merge, from_each)? else { return Ok(merge.rows_left()) };
        let trees =
            merge.inputs.iter().flat_map(Run::trees).map(|(root, _)| Tree::of_run(self.context, Some(root)));
        // The last tuple costs one row, however many copies it has.
        trees.map(|tree| tree.rank(tree.before(last.each_ref().map(Scalar::view)))).sum()
    }

    /// Adds `changes` to `run`, but for those that go to the main trees.
    fn extend(&mut self, run: &mut Run, changes: Sorter<3>) -> Result<()> {
        let routed =
            route(&Tree::of_rows(self.context, self.head.rows), &self.plan, changes.finish().read()?)?;
        let mut fill = self.context.settings.run_fill();
        if routed.is_dense {
            // A query would want most of a large leaf.
            fill.leaf = self.context.settings.row_fill.leaf;
        }
        for (root, rows) in [(&mut run.added, routed.added), (&mut run.removed, routed.removed)] {
            self.apply(root, rows, fill)?;
        }
        run.query_cost = run.query_cost.max(routed.query_cost);
        if routed.has_any_for_main {
            *self.head = fold(self.context, self.head, routed.for_main)?;
        }
        Ok(())
    }

    /// Runs have no summaries: they seldom hold enough rows of one group to need them.
    fn apply(&self, root: &mut Option<Root>, changes: Sorter<3>, fill: Fill) -> Result<()> {
        let mut tree = Tree { fill, ..Tree::of_run(self.context, *root) };
        tree.apply(&self.writer, changes.finish().read()?)?;
        *root = tree.root;
        Ok(())
    }

    /// Moves a [portion](Plan::portion) of a merge's inputs, and puts the merge, or its output, back among
    /// `runs`.
    fn advance(&mut self, portion: Option<u64>, mut merge: Merge, runs: &mut Runs) -> Result<()> {
        let last = match portion {
            Some(rows) => self.last_within(&merge, rows)?,
            None => None,
        };
        let mut changes = self.context.row_sorter();
        let rows_before = merge.rows_left();
        for input in &mut merge.inputs {
            for (root, sign) in [(&mut input.added, 1), (&mut input.removed, -1)] {
                match &last {
                    Some(last) => self.take_through(root, last, sign, &mut changes)?,
                    None => {
                        take_all(&Tree::of_run(self.context, root.take()), sign, &self.writer, &mut changes)?
                    }
                }
            }
        }
        self.extend(&mut merge.output, changes)?;
        merge.credit = merge.credit.saturating_sub(rows_before.saturating_sub(merge.rows_left()));
        merge.inputs.retain(|input| input.rows() > 0);
        if merge.inputs.is_empty() {
            runs.waiting.extend(Some(merge.output).filter(|run| run.rows() > 0));
        } else {
            runs.merges.push(merge);
        }
        Ok(())
    }

    /// The greatest tuple up to which no input has more than about `rows` rows; `None` if none has more in all.
    fn last_within(&self, merge: &Merge, rows: u64) -> Result<Option<[Scalar; 3]>> {
        let mut least: Option<[Scalar; 3]> = None;
        for (root, _) in merge.inputs.iter().flat_map(Run::trees) {
            let tree = Tree::of_run(self.context, Some(root));
            tree.for_each(rows..rows + 1, |row| {
                if least.as_ref().is_none_or(|least| compare(&tree.orders, &row, least).is_lt()) {
                    least = Some(row.entry().scalars);
                }
                Ok(())
            })?;
        }
        Ok(least)
    }

    fn take_through(
        &self,
        root: &mut Option<Root>,
        last: &[Scalar; 3],
        sign: i64,
        changes: &mut Sorter<3>,
    ) -> Result<()> {
        let tree = Tree::of_run(self.context, *root);
        let mut taken = self.context.row_sorter();
        tree.for_each(0..tree.rank(tree.through(last.each_ref().map(Scalar::view)))?, |row| {
            let entry = row.entry();
            taken.push(Entry { weight: -entry.weight, ..entry.clone() });
            changes.push(Entry { weight: sign * entry.weight, ..entry });
            Ok(())
        })?;
        self.apply(root, taken, tree.fill)
    }
}

//! When runs are merged, and when their rows are worth moving to the main trees.
//!
//! Runs of like size form a *size tier*, and a full tier is merged, so a row is rewritten once for each tier.
//!
//! Each merge routes to the main trees what is worth a fold:
//!
//! | Index | The changes to one leaf, once they are | Those of one group, once they are |
//! |---|---|---|
//! | selection | half a leaf | a leaf, or 512 removals |
//! | both | 8 leaves | 8 leaves, or 512 removals |
//! | mode | 16 leaves | 16 leaves |
//!
//! Runs merge early when one group's rows, summed over all runs, reach the size in the last column. For an
//! index that keeps only the mode, that size is 48 leaves. A removal waits until a merge meets its row, in a
//! run or in the main tree.
//!
//! A leaf of several columns has more rows, and costs far more to rewrite. So with `c` columns, counting
//! at most 16, a group waits for `c` times as many removals, which queries pay for. Unless the index keeps
//! the mode, a fold then takes only the changes to the busiest leaves, until a quarter of that limit is free
//! again.
//!
//! A step of compaction makes a run of some of the log, and then does what its effort allows:
//!
//! | Effort | When | Merges | Folds | Clears tombstones |
//! |---|---|---|---|---|
//! | least | beside a long fold | none | none | no |
//! | brief | at commit, with no worker | two leaves' worth of rows, in the lowest full tier | changes that fill a leaf, unless the index keeps the mode | two leaves' worth, on the same condition |
//! | light | between heavier steps | small ones | only a bulk load | no |
//! | full | in a worker | all that are due | as in the table above | 32 leaves' worth |
//! | final | once writes stop | the same, without pacing | also small groups | the same |
//!
//! A brief step costs a few leaves whatever the index holds, and brief steps alone keep the number of runs
//! logarithmic. It may take any part of the log, so a run can hold a removal whose insertion is still there.
//! Only the sum of all three places is sure to have no negative count.

use std::collections::BTreeSet;

use super::run::{Merge, Run, Runs};
use super::signed_trees::Budget;
use crate::index::settings::Settings;

const RUNS_PER_TIER: usize = 6;

/// A long merge moves this many rows for each that arrives. So what it writes is spread over the writes that
/// follow, and it has ended when its tier is half full again.
const PACE: u64 = 2;

/// The steps' worth of rows that a merge may move at once. Pacing a short one would only keep more runs for
/// queries to read.
const UNPACED_STEPS: u64 = 4;

/// A brief step merges this many leaves' worth of rows, and clears as many.
const BRIEF_LEAVES: u64 = 2;

/// An index of several columns lets that many times more changes wait, up to this many times. Rewriting a leaf
/// costs more with each column, but queries must stay quick.
const MAX_WIDTH: u64 = 16;

/// How much one step may do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Effort {
    /// Only adds a run, so that another step can be at work on all that was there. See [`Runs::catch_up`].
    Least,
    /// Adds a run, and moves a few leaves' worth of other rows, whatever the index holds. For a session that
    /// is committing. It never folds into an index that keeps the mode, which takes seconds.
    Brief,
    /// Only what takes about as long as reading the log.
    Light,
    /// All that is due.
    Full,
    /// Writes have stopped, so what slows queries is moved even if it is little.
    Final,
}

impl Runs {
    /// Whether a step with no new changes would do anything.
    pub fn has_work(&self, settings: &Settings, effort: Effort) -> bool {
        let plan = Plan::new(settings, effort);
        (plan.may_clear_tombstones() && !self.tombstones.is_empty())
            || self.merges.iter().any(|merge| plan.may_advance(merge, self))
            || plan.due_tier(self).is_some()
    }
}

/// Sizes in rows. They follow from the size of a leaf, whose rewriting they must pay for.
#[derive(Clone, Copy)]
pub struct Plan {
    /// The smallest tier's runs are below `RUNS_PER_TIER` times this.
    unit: u64,
    /// Changes to one leaf that are worth rewriting it.
    pub per_leaf: u64,
    /// The query cost at which a group's changes go to the main trees, however they are scattered.
    pub per_group: u64,
    /// If given, a group with less than twice that cost moves only the changes to its busiest leaves, until this
    /// cost is left.
    pub left_of_group: Option<u64>,
    /// The query cost for which runs are merged before their tier is full.
    early_merge: u64,
    /// A selection finds each removed row in the tree that holds it, which costs as much as this many rows.
    pub removal_cost: u64,
    /// The rows that one step of a long merge moves.
    pub step_rows: u64,
    /// A light step merges fewer rows than this.
    light_merge: u64,
    leaf: u64,
    keeps_mode: bool,
    pub effort: Effort,
}

impl Plan {
    pub fn new(settings: &Settings, effort: Effort) -> Self {
        let leaf = settings.row_fill.leaf as u64;
        let width = (settings.columns.len() as u64).clamp(1, MAX_WIDTH);
        // The mode writes a leaf for each value of a fold, however few rows that has. And only selection
        // pays much for the rows that wait.
        let (per_leaf, per_group, early_merge, removal_cost) = match (&settings.levels, settings.alpha) {
            (None, _) => (leaf / 2, width * leaf, width * leaf, 4),
            (Some(_), Some(_)) => (8 * leaf, 8 * leaf, 8 * leaf, 32 / width),
            (Some(_), None) => (16 * leaf, 16 * leaf, 48 * leaf, 1),
        };
        let unless_final =
            |query_cost| if effort == Effort::Final { width * leaf.div_ceil(8) } else { query_cost };
        let keeps_mode = settings.levels.is_some();
        let step_rows = 32 * leaf;
        Self {
            unit: leaf.div_ceil(32),
            per_leaf,
            per_group: unless_final(per_group),
            // Each fold costs the mode much, however little it moves.
            left_of_group: (width > 1 && !keeps_mode).then(|| unless_final(per_group) / 4 * 3),
            early_merge: unless_final(early_merge),
            removal_cost,
            step_rows,
            // The mode's folds are far apart, and runs must not pile up between them.
            light_merge: if keeps_mode { step_rows } else { leaf },
            leaf,
            keeps_mode,
            effort,
        }
    }

    pub fn may_clear_tombstones(&self) -> bool {
        match self.effort {
            Effort::Least | Effort::Light => false,
            Effort::Brief => !self.keeps_mode,
            Effort::Full | Effort::Final => true,
        }
    }

    pub fn clearing_budget(&self) -> Budget {
        match self.effort {
            Effort::Brief => Budget { rows: BRIEF_LEAVES * self.leaf, rows_per_leaf: self.leaf },
            _ => Budget::of_rows(self.step_rows),
        }
    }

    /// Whether changes go to the main trees where they fill a leaf. `is_bulk` if there are so many that the
    /// very next step would move them.
    pub fn may_move_full_leaves(&self, is_bulk: bool) -> bool {
        match self.effort {
            Effort::Brief => !self.keeps_mode,
            _ => self.may_move_heavy_groups(is_bulk),
        }
    }

    /// Whether a heavy group's changes go there, however many leaves they touch.
    pub fn may_move_heavy_groups(&self, is_bulk: bool) -> bool {
        match self.effort {
            Effort::Least | Effort::Brief => false,
            Effort::Light => is_bulk,
            Effort::Full | Effort::Final => true,
        }
    }

    /// The rows that a brief step takes from all the inputs of its merge.
    pub fn brief_portion(&self) -> u64 {
        BRIEF_LEAVES * self.leaf
    }

    fn tier_of(&self, run: &Run) -> u32 {
        (run.rows() / self.unit).max(1).ilog(RUNS_PER_TIER as u64)
    }

    /// Whether a few groups have most of its rows, and enough to be moved.
    fn is_dense(&self, merge: &Merge) -> bool {
        dense_query_cost(merge.inputs.iter()) >= self.per_group
    }

    fn waiting_in(&self, runs: &Runs, tier: u32) -> usize {
        runs.waiting.iter().filter(|run| self.tier_of(run) == tier).count()
    }

    fn is_full(&self, runs: &Runs, tier: u32) -> bool {
        self.waiting_in(runs, tier) >= RUNS_PER_TIER
    }

    fn due_tier(&self, runs: &Runs) -> Option<u32> {
        let up_to = |tier| runs.waiting.iter().filter(move |run| self.tier_of(run) <= tier);
        let is_due = |&tier: &u32| {
            let is_full = self.is_full(runs, tier) && runs.merges.iter().all(|merge| merge.tier != tier);
            let is_heavy = |run: &Run| self.tier_of(run) == tier && run.query_cost >= self.per_group;
            match self.effort {
                Effort::Least => false,
                Effort::Brief => is_full,
                Effort::Light => {
                    is_full && up_to(tier).map(Run::rows).fold(0, u64::saturating_add) < self.light_merge
                }
                Effort::Full | Effort::Final => {
                    is_full
                        || dense_query_cost(up_to(tier)) >= self.early_merge
                        || runs.waiting.iter().any(is_heavy)
                }
            }
        };
        let tiers: BTreeSet<_> = runs.waiting.iter().map(|run| self.tier_of(run)).collect();
        let due = tiers.into_iter().filter(is_due);
        if self.effort == Effort::Brief { due.min() } else { due.max() }
    }

    /// Takes out of `runs` those that are due to be merged: a tier, and all below it.
    pub fn next_merge(&self, runs: &mut Runs) -> Option<Merge> {
        let tier = self.due_tier(runs)?;
        let inputs = runs.waiting.extract_if(.., |run| self.tier_of(run) <= tier).collect();
        Some(self.new_merge(tier, inputs))
    }

    /// Takes out of `runs` the one merge of a brief step: that of the lowest tier, where runs come fastest.
    pub fn next_brief_merge(&self, runs: &mut Runs) -> Option<Merge> {
        let due = self.due_tier(runs);
        let under_way = runs.merges.iter().enumerate().min_by_key(|(_, merge)| merge.tier);
        if let Some((position, merge)) = under_way
            && due.is_none_or(|tier| merge.tier < tier)
        {
            return Some(runs.merges.remove(position));
        }
        let tier = due?;
        // Each input costs a leaf in every step, so any more of them wait for the next merge.
        let inputs =
            runs.waiting.extract_if(.., |run| self.tier_of(run) == tier).take(RUNS_PER_TIER).collect();
        Some(self.new_merge(tier, inputs))
    }

    fn new_merge(&self, tier: u32, inputs: Vec<Run>) -> Merge {
        Merge { tier, inputs, output: Run::default(), credit: UNPACED_STEPS * self.step_rows }
    }

    /// What the merges that are under way earn in a step that takes in `rows` rows.
    pub fn credit_for(&self, rows: u64) -> u64 {
        match self.effort {
            Effort::Least => 0,
            Effort::Brief | Effort::Light | Effort::Full => rows.saturating_mul(PACE),
            // There are no writes to keep pace with.
            Effort::Final => u64::MAX,
        }
    }

    /// Whether a merge that is under way takes its next step.
    pub fn may_advance(&self, merge: &Merge, runs: &Runs) -> bool {
        let is_behind = self.waiting_in(runs, merge.tier) as u64 * PACE >= RUNS_PER_TIER as u64;
        match self.effort {
            Effort::Least | Effort::Light => false,
            Effort::Full => merge.credit >= self.step_rows || is_behind || self.is_dense(merge),
            Effort::Brief | Effort::Final => true,
        }
    }

    /// The rows to take from each tree of a merge in this step; `None` for all.
    ///
    /// A fold of one group is the cheaper for each row the larger it is. And a merge that its tier has
    /// caught up with must end, or runs would pile up.
    pub fn portion(&self, merge: &Merge, runs: &Runs) -> Option<u64> {
        let is_urgent = self.is_dense(merge) || self.is_full(runs, merge.tier);
        (!is_urgent).then_some(self.step_rows / RUNS_PER_TIER as u64)
    }
}

/// The query cost of some runs, if a few groups have most of their rows; or else zero.
fn dense_query_cost<'a>(runs: impl Iterator<Item = &'a Run>) -> u64 {
    let add = |(rows, query_cost): (u64, u64), run: &Run| {
        (rows.saturating_add(run.rows()), query_cost.saturating_add(run.query_cost))
    };
    let (rows, query_cost) = runs.fold((0, 0), add);
    if query_cost >= rows / 4 { query_cost } else { 0 }
}

//! Decides, while a scan runs, whether the ordinary plan or a scan of columns would be cheaper.
//!
//! The planner may not have seen the bounds, and never knows how many buckets there are. So the scan reports the
//! work that it takes on: each group as it lists them, and each bucket as it finds them. Both come well before
//! that work is done. Once it adds up to enough to matter, and again each time that it has grown by half, the
//! monitor works out what the whole scan will cost, and what the ordinary plan would for the same rows.

use std::cell::{Cell, OnceCell};

use pg::runtime::error::Result;

use super::estimate;
use crate::index::plan::cost_model::{ColumnCost, PER_GROUP_PASSED, PER_RANGE, Workload, search_cost};
use crate::index::plan::scan_plan::ScanPlan;
use crate::index::query::fallback::{FallbackReason, OrFallback};
use crate::index::query::reader::{Found, IndexReader};

/// Less work than this costs no more than starting the ordinary plan.
const LEAST_TO_WEIGH: f64 = 10_000.0;

/// Work up to this share of the ordinary plan's cost is done without question.
const UNQUESTIONED_SHARE: f64 = 0.1;

/// How many rows a scan with buckets has dealt with. All the buckets of a group are found before any is answered.
pub struct Progress {
    pub in_buckets: u64,
    pub answered: u64,
}

pub struct CostMonitor<'a> {
    plan: &'a ScanPlan,
    readers: &'a [IndexReader],
    /// For each reader, made when first needed.
    estimates: OnceCell<Vec<Workload>>,
    /// The cost of finding the ranges that are known so far.
    cost_so_far: Cell<f64>,
    next_check: Cell<f64>,
    /// The rows of the result, once the groups are listed.
    result_groups: Cell<Option<f64>>,
    buckets: Cell<f64>,
    bucket_ranges: Cell<f64>,
}

impl<'a> CostMonitor<'a> {
    pub fn new(plan: &'a ScanPlan, readers: &'a [IndexReader]) -> Self {
        let of_columns =
            |cost: ColumnCost| cost.of(&Workload { rows: cost.expected_rows, ..Workload::default() });
        let alternative = plan.ordinary_cost.fixed.min(plan.column_cost.map_or(f64::INFINITY, of_columns));
        Self {
            plan,
            readers,
            estimates: OnceCell::new(),
            cost_so_far: Cell::new(0.0),
            next_check: Cell::new(LEAST_TO_WEIGH.max(UNQUESTIONED_SHARE * alternative)),
            result_groups: Cell::new(None),
            buckets: Cell::new(0.0),
            bucket_ranges: Cell::new(0.0),
        }
    }

    /// For each step of a walk over the stored groups.
    #[inline]
    pub fn note_step(&self, found: &Found) -> OrFallback<()> {
        let range_cost = if matches!(found, Found::Group(_)) { PER_RANGE } else { 0.0 };
        if self.add_cost_and_is_due(PER_GROUP_PASSED + range_cost) { self.weigh_groups() } else { Ok(()) }
    }

    pub fn note_groups_listed(&self, result_groups: usize) -> OrFallback<()> {
        self.result_groups.set(Some(result_groups as f64));
        if self.estimates.get().is_some() { self.weigh_groups() } else { Ok(()) }
    }

    /// For each bucket of a result group. `progress` is asked only now and then.
    pub fn note_bucket(&self, ranges: usize, progress: impl FnOnce() -> Result<Progress>) -> OrFallback<()> {
        self.buckets.set(self.buckets.get() + 1.0);
        self.bucket_ranges.set(self.bucket_ranges.get() + ranges as f64);
        if !self.add_cost_and_is_due(ranges as f64 * PER_RANGE) {
            return Ok(());
        }
        let whole = self.estimates()?[0];
        // The first buckets may be strays, with a row each.
        let of_columns = self.plan.column_cost.map_or(f64::INFINITY, |columns| columns.of(&whole));
        if self.cost_so_far.get() < UNQUESTIONED_SHARE * self.plan.ordinary_cost.of(&whole).min(of_columns) {
            return Ok(());
        }
        let progress = progress()?;
        let rows_so_far = progress.in_buckets.max(1) as f64;
        let rows = whole.rows.max(rows_so_far);
        let share_done = rows_so_far / rows;
        let ranges = self.bucket_ranges.get() / share_done / self.readers.len() as f64;
        let result_rows = self.buckets.get() / share_done;
        let work = Workload {
            groups_passed: 0.0,
            ranges,
            nonempty_ranges: ranges.min(rows),
            rows,
            result_rows,
            ..whole
        };
        let searches = self.readers.len() as f64 * search_cost(&work);
        let answers: f64 = self.plan.indexes.iter().map(|scan| scan.answer_cost.of(&work)).sum();
        self.weigh(searches * (1.0 - share_done) + answers * (1.0 - progress.answered as f64 / rows), &work)
    }

    /// Whether it is time to weigh the two plans again.
    #[inline]
    fn add_cost_and_is_due(&self, cost: f64) -> bool {
        let cost_so_far = self.cost_so_far.get() + cost;
        self.cost_so_far.set(cost_so_far);
        let is_due = cost_so_far >= self.next_check.get();
        if is_due {
            self.next_check.set(1.5 * cost_so_far);
        }
        is_due
    }

    fn estimates(&self) -> Result<&[Workload]> {
        if let Some(estimates) = self.estimates.get() {
            return Ok(estimates);
        }
        let selectivity = self.plan.ordinary_cost.group_selectivity;
        let estimates = self.readers.iter().map(|reader| estimate::workload(reader, selectivity));
        let estimates = estimates.collect::<Result<_>>()?;
        Ok(self.estimates.get_or_init(|| estimates))
    }

    fn weigh_groups(&self) -> OrFallback<()> {
        let estimates = self.estimates()?;
        // A sample can miss a crowd of small groups, which the walk has met.
        let search = estimates.iter().map(search_cost).sum::<f64>().max(self.cost_so_far.get());
        let answers: f64 =
            self.plan.indexes.iter().zip(estimates).map(|(scan, work)| scan.answer_cost.of(work)).sum();
        let most_result_rows = match self.result_groups.get() {
            Some(groups) => groups,
            None if self.plan.groups.is_empty() => 1.0,
            None => f64::INFINITY,
        };
        let result_rows = estimates[0].result_rows.min(most_result_rows);
        self.weigh(search + answers, &Workload { result_rows, ..estimates[0] })
    }

    fn weigh(&self, index_cost: f64, work: &Workload) -> OrFallback<()> {
        let ordinary = self.plan.ordinary_cost.of(work);
        if self.plan.column_cost.is_some_and(|columns| columns.of(work) < index_cost.min(ordinary)) {
            return Err(FallbackReason::ColumnsAreCheaper.into());
        }
        if index_cost > ordinary {
            let is_worth_workers = self.plan.ordinary_cost.is_worth_workers(work);
            return Err(FallbackReason::OrdinaryPlanIsCheaper { is_worth_workers }.into());
        }
        Ok(())
    }
}

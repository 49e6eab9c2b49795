//! Opens the index for a plan's range, and scans it.

use approx_range_core::index::scan::{Field, GroupForm, ScanRange};
use approx_range_core::index::{GroupSpan, ScalarRef};
use pg::executor::custom_scan::Scan;
use pg::runtime::session;

use super::aggregation::{Aggregation, Stop};
use super::answers::Answers;
use super::evaluator::Evaluator;
use super::prepared::Prepared;
use super::summarized::Summarized;
use super::top;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::executor::{estimate, members, quals};
use crate::index::plan::column_plan::{ColumnPlan, ColumnQual};
use crate::index::plan::cost_model::Workload;
use crate::index::plan::explain::Counters;
use crate::index::plan::scan_plan::Target;
use crate::index::plan::steps::StepId;
use crate::index::query::fallback::{FallbackReason, NoAnswer, OrFallback};
use crate::index::query::quals::IndexQuals;
use crate::index::query::reader::IndexReader;

/// Less would not hold the vectors of one leaf.
const LEAST_MEMORY: usize = 1 << 20;

/// Emits the result, and returns the number of rows that went into it.
pub fn answer(
    plan: &ColumnPlan,
    prepared: &Prepared,
    scan: &Scan,
    summarized: Option<Summarized>,
    counters: &Counters,
) -> OrFallback<u64> {
    let members = members::open(&plan.members)?;
    let memory = session::hash_mem_bytes().saturating_sub(summarized.as_ref().map_or(0, Summarized::memory));
    let memory = memory.max(LEAST_MEMORY);
    let evaluator = Evaluator::new(plan, prepared, &members[0].0.meta, scan, memory);
    let (bounds, filters) = apply_bounds(&evaluator, &members[0].0)?;
    let reader = (!bounds.admits_nothing).then(|| IndexReader::open(&members, bounds)).transpose()?;
    reader.iter().for_each(IndexReader::count_scan);
    if let (Some(top), Some(reader), []) = (plan.top, &reader, &filters[..])
        && let Some(rows) = top::answer(top, reader, &evaluator, scan)?
    {
        counters.from_summaries.update(|before| before + rows);
        return Ok(rows);
    }

    if summarized.is_none() {
        reader.iter().try_for_each(|reader| weigh_stored_groups(plan, reader))?;
    }
    let mut answers = Answers::new(&evaluator, summarized)?;
    let mut aggregation = Aggregation::new(&evaluator, filters, &answers.needs, memory)?;
    answers.number_groups(&mut aggregation);
    reader.iter().try_for_each(|reader| scan_parts(reader, &mut aggregation))?;
    // Reading a side shows whether it repeats rows, which matters even if nothing is taken from it.
    for join in (0..plan.joins.len()).filter(|_| aggregation.rows_passed > 0) {
        evaluator.other_side(join)?;
    }
    aggregation.fill_gaps()?;
    answers.emit(&mut aggregation, scan)?;

    let has_spilled = aggregation.accumulators.iter().flatten().any(|accumulator| accumulator.has_spilled());
    counters.from_summaries.update(|rows| rows + aggregation.rows_in_subtrees);
    counters.from_leaves.update(|rows| rows + aggregation.rows_read);
    counters.spills.update(|spills| spills + u64::from(has_spilled));
    Ok(aggregation.rows_passed)
}

/// A narrow range of many stored groups lies in many leaves, and the planner may not have seen its bounds.
fn weigh_stored_groups(plan: &ColumnPlan, reader: &IndexReader) -> OrFallback<()> {
    if reader.index.columns.groups.is_empty() || reader.quals.lower.len() + reader.quals.upper.len() == 0 {
        return Ok(());
    }
    let work =
        Workload { result_rows: 0.0, ..estimate::workload(reader, plan.ordinary_cost.group_selectivity)? };
    let passing = Workload { rows: work.rows * plan.cost.selectivity, ..work };
    if plan.cost.of(&work) > plan.cost.to_start + plan.ordinary_cost.of(&passing) {
        let is_worth_workers = plan.ordinary_cost.is_worth_workers(&passing);
        return Err(FallbackReason::OrdinaryPlanIsCheaper { is_worth_workers }.into());
    }
    Ok(())
}

/// The range that the quals pick, as far as their operands may be evaluated yet, and the steps of the other quals.
fn apply_bounds(evaluator: &Evaluator, index: &RangeIndex) -> OrFallback<(IndexQuals, Vec<StepId>)> {
    let mut bounds = IndexQuals::admitting_all(index);
    let mut filters = Vec::new();
    for &ColumnQual { step, bound, is_eager, .. } in &evaluator.plan.quals {
        let is_ready = |operand: StepId| is_eager || evaluator.is_harmless(operand);
        let Some((target, test)) = bound.filter(|(_, test)| test.operand().is_none_or(is_ready)) else {
            filters.push(step);
            continue;
        };
        let operand = test.operand().map(|operand| evaluator.operand(operand)).transpose()?.flatten();
        match quals::apply(&mut bounds, target, test.map(|_| operand), index) {
            Err(NoAnswer::Fallback(FallbackReason::IrregularBound | FallbackReason::InexactGroup)) => {
                // Half of an equality may have been applied, and no bound may meet a row that has no key.
                bounds.needs_key |= target == Target::Key;
                filters.push(step);
            }
            other => other?,
        }
        if bounds.admits_nothing {
            break;
        }
    }
    Ok((bounds, filters))
}

struct StoredGroups<'a>(&'a IndexReader);

impl GroupForm for StoredGroups<'_> {
    fn admits(&self, group: ScalarRef) -> bool {
        self.0.quals.admits_group(group, &self.0.index)
    }

    fn lacks(&self, group: ScalarRef, field: Field) -> bool {
        let nulls = self.0.index.form.nulls(group);
        if field == Field::Key { nulls.lacks_key() } else { nulls.lacks_value() }
    }

    fn value<'g>(&self, group: ScalarRef<'g>, place: usize) -> Option<ScalarRef<'g>> {
        let index = &self.0.index;
        index.form.group_values(&index.columns.groups, group)[place]
    }
}

fn scan_parts(reader: &IndexReader, aggregation: &mut Aggregation) -> OrFallback<()> {
    let IndexReader { index, quals, .. } = reader;
    let prefixes = &quals.prefixes(index);
    let ends: Vec<_> = (prefixes.all.iter())
        .map(|prefix| {
            let place = move |group: ScalarRef| prefixes.compare(group, prefix, index);
            (move |group: ScalarRef| place(group).is_lt(), move |group: ScalarRef| place(group).is_le())
        })
        .collect();
    let spans: Vec<_> =
        ends.iter().map(|(is_before, is_through)| GroupSpan { is_before, is_through }).collect();
    let scanned = reader.with_cores(None, |cores| {
        Ok(cores.iter().zip(reader.parts()).try_for_each(|(core, part)| {
            let range = ScanRange {
                spans: &spans,
                groups: &StoredGroups(reader),
                is_before: &|key| quals.is_before(key, core.orders.key, index),
                is_through: &|key| quals.is_through(key, core.orders.key, index),
            };
            core.scan(&part.head.trees, &part.head.runs, range, &part.pending, aggregation).map_err(|stop| {
                match stop {
                    Stop::Index(error) => part.index.meta.with_index_context(error).into(),
                    Stop::Aggregation(other) => other,
                }
            })
        }))
    });
    scanned?
}

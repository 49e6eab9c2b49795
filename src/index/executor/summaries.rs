//! Answers from summaries and witnesses, range by range.

use std::ops::ControlFlow;

use pg::executor::custom_scan::Scan;
use pg::executor::operands::Operands;
use pg::runtime::session;

use super::buckets::Buckets;
use super::members::{self, Members};
use super::monitor::CostMonitor;
use super::output::{Output, Sink};
use super::{groups, quals};
use crate::index::definition::settings::CACHE_KILOBYTES;
use crate::index::plan::explain::Counters;
use crate::index::plan::scan_plan::{IndexQual, ScanPlan};
use crate::index::query::fallback::{FallbackReason, OrFallback};
use crate::index::query::quals::IndexQuals;
use crate::index::query::reader::{ALL_KEYS, Found, GroupRange, IndexReader};

/// Gives `sink` the result, and returns the number of rows that went into it.
pub fn answer<'a>(
    plan: &'a ScanPlan,
    scan: &'a Scan,
    sink: Sink<'a>,
    counters: &Counters,
) -> OrFallback<u64> {
    let indexes =
        plan.indexes.iter().map(|index| members::open(&index.members)).collect::<OrFallback<Vec<_>>>()?;
    let memory = session::work_mem_bytes() + CACHE_KILOBYTES.get() as usize * 1024;
    let mut output =
        Output::new(plan, scan, sink, indexes.iter().map(|members| members[0].0.clone()).collect(), memory)?;
    let Some(readers) = open_readers(plan, &indexes, scan.operands())? else {
        return output.emit_for_no_input().map(|()| 0);
    };

    let monitor = CostMonitor::new(plan, &readers);
    let stored_groups = groups::list(plan, &readers, &monitor, memory)?;
    let result_groups = groups::by_result(&stored_groups, plan, &readers[0].index);
    monitor.note_groups_listed(result_groups.len())?;
    if let Some(bucket) = plan.bucket() {
        let buckets = Buckets::new(bucket, scan.operands(), &readers[0], &monitor, memory)?;
        for group in result_groups {
            buckets
                .of_group(group)?
                .iter()
                .try_for_each(|bucket| output.emit(&readers, group, Some(bucket)))?;
        }
    } else {
        result_groups.iter().try_for_each(|group| output.emit(&readers, group, None))?;
    }
    // An exact answer opens the subtrees too.
    let is_exact = plan.indexes.iter().any(|index| index.answer_cost.per_row > 0.0);
    let from_summaries = if is_exact { 0 } else { output.rows_in_subtrees };
    counters.from_summaries.update(|rows| rows + from_summaries);
    counters.from_leaves.update(|rows| rows + output.input_rows - from_summaries);
    Ok(output.input_rows)
}

/// A reader for each index; `None` if no row meets the quals.
fn open_readers(
    plan: &ScanPlan,
    indexes: &[Members],
    operands: Operands,
) -> OrFallback<Option<Vec<IndexReader>>> {
    let mut readers = Vec::new();
    for (planned, members) in plan.indexes.iter().zip(indexes) {
        let opener = Opener { plan, members, operands };
        let Some(reader) = opener.open(&planned.quals)? else { return Ok(None) };
        if !planned.spelt_columns.iter().all(|&column| reader.keeps_spellings(column)) {
            return Err(FallbackReason::Spellings.into());
        }
        readers.push(reader);
    }
    Ok(Some(readers))
}

struct Opener<'a> {
    plan: &'a ScanPlan,
    members: &'a Members,
    operands: Operands,
}

impl Opener<'_> {
    /// Unless it is eager, the ordinary plan evaluates a qual's operand only for a row that has met the quals before
    /// it. So an operand that has yet to be computed, and may fail, waits until the index has shown such a row.
    fn open(&self, quals: &[IndexQual]) -> OrFallback<Option<IndexReader>> {
        let is_safe = |qual: &&IndexQual| {
            qual.is_eager || qual.test.operand().is_none_or(|operand| self.operands.is_known(operand))
        };
        let (safe, later): (Vec<_>, Vec<_>) = quals.iter().partition(is_safe);
        let mut applied = IndexQuals::admitting_all(&self.members[0].0);
        for qual in safe {
            self.apply(qual, &mut applied)?;
            if applied.admits_nothing {
                return Ok(None);
            }
        }
        let mut reader = IndexReader::open(self.members, applied)?;
        reader.count_scan();
        for qual in later {
            if !self.has_rows(&reader)? {
                return Ok(None);
            }
            self.apply(qual, &mut reader.quals)?;
            if reader.quals.admits_nothing {
                return Ok(None);
            }
            reader = reader.narrowed();
        }
        Ok(Some(reader))
    }

    fn apply(&self, qual: &IndexQual, applied: &mut IndexQuals) -> OrFallback<()> {
        quals::apply(
            applied,
            qual.target,
            qual.test.map(|operand| self.operands.value(operand)),
            &self.members[0].0,
        )
    }

    fn has_rows(&self, reader: &IndexReader) -> OrFallback<bool> {
        let monitor = CostMonitor::new(self.plan, std::slice::from_ref(reader));
        let mut has_rows = false;
        reader.walk_groups(|found| {
            monitor.note_step(&found)?;
            if let Found::Group(group) = found {
                has_rows = reader.count(&GroupRange { group, keys: ALL_KEYS })? > 0;
            }
            Ok(if has_rows { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(has_rows)
    }
}

//! One scan of the node, from its plan to its rows.

use std::ops::ControlFlow;
use std::rc::Rc;
use std::time::Instant;

use pg::executor::custom_scan::{Outcome, Scan};
use pg::executor::operands::Operands;
use pg::runtime::error::Result;
use pg::runtime::{invalidation, report, session};

use super::buckets::Buckets;
use super::monitor::CostMonitor;
use super::output::Output;
use super::rescans::RescanHistory;
use super::{groups, quals};
use crate::index::catalog::health::open_valid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::settings::{CACHE_KILOBYTES, ENABLE_INDEX, EXPLAIN_DECLINED};
use crate::index::plan::cost_model::{TO_RESCAN, Workload};
use crate::index::plan::scan_plan::{IndexQual, IndexScan, ScanPlan};
use crate::index::query::fallback::{FallbackReason, NoAnswer, OrFallback};
use crate::index::query::quals::IndexQuals;
use crate::index::query::reader::{ALL_KEYS, Found, GroupRange, IndexReader};

/// What lasts from one scan of a node to the next.
struct Node {
    plan: ScanPlan,
    history: RescanHistory,
}

pub fn run(plan: &[u8], scan: &Scan) -> Result<Outcome> {
    let node =
        scan.kept(|| Ok(Node { plan: ScanPlan::from_bytes(plan)?, history: RescanHistory::default() }))?;
    let reason = match try_index(node, scan) {
        Ok(()) => return Ok(Outcome::Answered),
        Err(NoAnswer::Error(error)) => return Err(error),
        Err(NoAnswer::Fallback(reason)) => reason,
    };
    let may_use_workers = reason != FallbackReason::OrdinaryPlanIsCheaper { is_worth_workers: false };
    let reason = reason.text();
    let message = || format!("a range index's plan reads its table: {reason}");
    if EXPLAIN_DECLINED.get() && !scan.has_used_child() {
        report::notice(&message());
    } else {
        report::debug(message);
    }
    Ok(Outcome::UseChild { reason, may_use_workers })
}

fn try_index(Node { plan, history }: &Node, scan: &Scan) -> OrFallback<()> {
    if !history.is_worth_trying() {
        return Err(FallbackReason::EarlierScansWereSmall.into());
    }
    let started = Instant::now();
    let answered = answer(plan, scan);
    let was_small = match answered {
        Ok(rows) => plan.ordinary_cost.of(&Workload { rows: rows as f64, ..Workload::default() }) < TO_RESCAN,
        Err(NoAnswer::Fallback(FallbackReason::OrdinaryPlanIsCheaper { .. })) => true,
        Err(_) => false,
    };
    history.note_try(started, was_small);
    answered.map(drop)
}

/// Emits the result, and returns the number of rows that went into it.
fn answer(plan: &ScanPlan, scan: &Scan) -> OrFallback<u64> {
    if !ENABLE_INDEX.get() {
        return Err(FallbackReason::IndexDisabled.into());
    }
    if session::is_parallel_worker() {
        return Err(FallbackReason::ParallelWorker.into());
    }
    // Taking a lock that is held already processes no invalidations.
    invalidation::accept();
    let indexes = plan.indexes.iter().map(open_index).collect::<OrFallback<Vec<_>>>()?;
    let memory = session::work_mem_bytes() + CACHE_KILOBYTES.get() as usize * 1024;
    let mut output =
        Output::new(plan, scan, indexes.iter().map(|members| members[0].0.clone()).collect(), memory)?;
    let Some(readers) = open_readers(plan, &indexes, scan.operands())? else {
        return output.emit_for_no_input().map(|()| 0);
    };

    let monitor = CostMonitor::new(plan, &readers);
    let stored_groups = groups::list(plan, &readers, &monitor, memory)?;
    let result_groups = groups::by_result(&stored_groups, plan, &readers[0].index);
    monitor.note_groups_listed(result_groups.len())?;
    let Some(bucket) = plan.bucket() else {
        result_groups.iter().try_for_each(|group| output.emit(&readers, group, None))?;
        return Ok(output.input_rows);
    };
    let buckets = Buckets::new(bucket, scan.operands(), &readers[0], &monitor, memory)?;
    for group in result_groups {
        for bucket in buckets.of_group(group)? {
            output.emit(&readers, group, Some(&bucket))?;
        }
    }
    Ok(output.input_rows)
}

/// The index of each partition.
type Members = Vec<(Rc<RangeIndex>, Health)>;

/// A plan may outlive its index.
fn open_index(planned: &IndexScan) -> OrFallback<Members> {
    let open =
        |&id: &i64| open_valid(&registry::by_id(id)?).ok().filter(|(index, _)| !index.layout.has_shards());
    Ok(planned.members.iter().map(open).collect::<Option<_>>().ok_or(FallbackReason::IndexUnusable)?)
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

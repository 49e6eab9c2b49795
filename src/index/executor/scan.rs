//! One scan of the node, from its plan to its rows.

use std::cell::OnceCell;
use std::time::Instant;

use pg::datum::value::Value;
use pg::executor::custom_scan::{Description, Explained, Outcome, Scan};
use pg::runtime::error::Result;
use pg::runtime::{invalidation, report, session};

use super::columns::{self, Prepared, Summarized};
use super::rescans::RescanHistory;
use super::summaries;
use crate::index::definition::settings::{ENABLE_INDEX, EXPLAIN_DECLINED};
use crate::index::plan::cost_model::{TO_RESCAN, Workload};
use crate::index::plan::explain::{self, Counters};
use crate::index::plan::node_plan::NodePlan;
use crate::index::query::fallback::{FallbackReason, NoAnswer, OrFallback};

/// What lasts from one scan of a node to the next.
struct Node {
    plan: NodePlan,
    prepared: OnceCell<Prepared>,
    history: RescanHistory,
    counters: Counters,
}

pub fn describe(plan: &[u8], explained: &Explained) -> Result<Description> {
    let node = explained.kept.and_then(|kept| kept.downcast_ref::<Node>());
    explain::describe(plan, explained, node.map(|node| &node.counters))
}

pub fn run(scan: &Scan) -> Result<Outcome> {
    let node = scan.kept(|| {
        let (prepared, history, counters) = Default::default();
        Ok(Node { plan: NodePlan::from_bytes(scan.private_bytes())?, prepared, history, counters })
    })?;
    let reason = match try_index(node, scan) {
        Ok(()) => return Ok(Outcome::Answered),
        Err(NoAnswer::Error(error)) => return Err(error),
        Err(NoAnswer::Fallback(reason)) => reason,
    };
    let may_use_workers = !matches!(
        reason,
        FallbackReason::OrdinaryPlanIsCheaper { is_worth_workers: false }
            | FallbackReason::FewRowsPass { is_worth_workers: false }
    );
    let reason = reason.text();
    let message = || format!("a range index's plan reads its table: {reason}");
    if EXPLAIN_DECLINED.get() && !scan.has_used_child() {
        report::notice(&message());
    } else {
        report::debug(message);
    }
    Ok(Outcome::UseChild { reason, may_use_workers })
}

fn try_index(node: &Node, scan: &Scan) -> OrFallback<()> {
    if !node.history.is_worth_trying() {
        return Err(FallbackReason::EarlierScansWereSmall.into());
    }
    let started = Instant::now();
    let answered = answer(node, scan);
    let ordinary_cost =
        |rows: u64| node.plan.ordinary_cost().of(&Workload { rows: rows as f64, ..Workload::default() });
    let was_small = match answered {
        Ok(Answered::BySummaries { rows }) => ordinary_cost(rows) < TO_RESCAN,
        Ok(Answered::ByColumns { rows, cost_to_start }) => ordinary_cost(rows) < cost_to_start,
        Err(NoAnswer::Fallback(
            FallbackReason::OrdinaryPlanIsCheaper { .. } | FallbackReason::FewRowsPass { .. },
        )) => true,
        Err(_) => false,
    };
    node.history.note_try(started, was_small);
    answered.map(drop)
}

/// With the number of rows that went into the result.
enum Answered {
    BySummaries { rows: u64 },
    ByColumns { rows: u64, cost_to_start: f64 },
}

/// Emits the result.
fn answer(Node { plan, prepared, counters, .. }: &Node, scan: &Scan) -> OrFallback<Answered> {
    if !ENABLE_INDEX.get() {
        return Err(FallbackReason::IndexDisabled.into());
    }
    if session::is_parallel_worker() {
        return Err(FallbackReason::ParallelWorker.into());
    }
    // Taking a lock that is held already processes no invalidations.
    invalidation::accept();

    let mut summarized = None;
    let mut ways = Vec::new();
    if let Some(summaries) = &plan.summaries {
        let mut partial = plan
            .columns
            .as_ref()
            .filter(|_| !plan.is_all_summarized())
            .map(|columns| Summarized::new(columns, &plan.is_summarized));
        let mut sink = |row: &[Option<Value>]| match &mut partial {
            Some(partial) => partial.add(row),
            None => {
                scan.emit(row);
                Ok(())
            }
        };
        let counted = Counters::default();
        match summaries::answer(summaries, scan, &mut sink, &counted) {
            Ok(rows) if partial.is_none() => {
                counters.add_scan(&[counted]);
                return Ok(Answered::BySummaries { rows });
            }
            Ok(_) => {
                ways.push(counted);
                summarized = partial;
            }
            Err(NoAnswer::Fallback(reason)) if reason.spares_columns() && plan.columns.is_some() => {
                scan.discard_rows()
            }
            Err(other) => return Err(other),
        }
    }
    let columns = plan.columns.as_ref().expect("a plan has one way or the other");
    let prepared = prepared.get_or_init(|| Prepared::new(columns));
    let counted = Counters::default();
    let rows = columns::answer(columns, prepared, scan, summarized, &counted)?;
    ways.push(counted);
    counters.add_scan(&ways);
    Ok(Answered::ByColumns { rows, cost_to_start: columns.cost.to_start })
}

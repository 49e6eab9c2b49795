//! When the ordinary plan evaluates the operand of each qual. Our node must get to none sooner, since it may fail.

use pg::nodes::expr::Expr;
use pg::planner::aggregation::Aggregation;
use pg::planner::paths::PathEstimate;

use super::candidates::Candidate;
use super::matching::MatchedQual;
use crate::index::plan::scan_plan::Target;

/// In order of time. Each stage but the first is reached only if those before it have left some rows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    BeforeAnyRow,
    InitialPruning,
    RuntimePruning,
    /// Each partition has its own, and so it is tested only if one is left.
    OneTimeFilter,
    IndexCondition,
    Filter,
}

/// Whether partitions or chunks can be skipped by this qual.
pub fn prunes_by(aggregation: &Aggregation, qual: &MatchedQual, candidate: &Candidate) -> bool {
    qual.target == Target::Key
        && !qual.is_cast
        && (candidate.has_chunks() || aggregation.is_pruned_by(candidate.columns.key))
}

pub fn stage_of(
    aggregation: &Aggregation,
    ordinary: &PathEstimate,
    qual: &MatchedQual,
    candidate: &Candidate,
) -> Stage {
    let Some(operand) = qual.test.operand().filter(|operand| !operand.is_constant()) else {
        return Stage::BeforeAnyRow;
    };
    let has_parts = candidate.has_parts();
    if qual.target == Target::NoColumn {
        return if has_parts { Stage::OneTimeFilter } else { Stage::BeforeAnyRow };
    }
    if prunes_by(aggregation, qual, candidate)
        && let Some(stage) = pruning_stage(aggregation, ordinary, operand, candidate)
    {
        return stage;
    }
    match ordinary.index_operands.contains(&operand) {
        true if has_parts => Stage::IndexCondition,
        true => Stage::BeforeAnyRow,
        false => Stage::Filter,
    }
}

fn pruning_stage(
    aggregation: &Aggregation,
    ordinary: &PathEstimate,
    operand: Expr,
    candidate: &Candidate,
) -> Option<Stage> {
    // The planner has evaluated it already, as it does `now() - interval '1 day'`.
    if aggregation.estimate_operand(operand).is_constant() {
        return Some(Stage::BeforeAnyRow);
    }
    if ordinary.sequential_scans.count + ordinary.other_scans.count < 2 {
        return None;
    }
    if !operand.has_executor_parameter() {
        return Some(Stage::InitialPruning);
    }
    // TimescaleDB does not always prune by such a value.
    (!candidate.has_chunks()).then_some(Stage::RuntimePruning)
}

//! Takes one aggregation through the steps of planning.

use pg::catalog::table::Table;
use pg::index::definition::MethodIndexes;
use pg::planner::aggregation::{Aggregation, Input};
use pg::runtime::error::Result;

use super::analyze::analyze;
use super::candidates::{Candidate, Unfit, candidates};
use super::cost::CostModel;
use super::decline::Decline;
use super::{matching, path, shards};
use crate::index::catalog::registry;
use crate::index::definition::settings::{ENABLE_INDEX, EXPLAIN_DECLINED};

pub fn consider(aggregation: &Aggregation) -> Result<()> {
    let must_explain = EXPLAIN_DECLINED.get();
    // Most aggregations are none of our business, and should not pay for finding that out.
    let may_be_served = ENABLE_INDEX.get() && aggregation.has_ordered_or_added_aggregate();
    if !may_be_served && !must_explain {
        return Ok(());
    }
    let explain = |table: Table, decline: Decline| {
        // A partitioned table has no triggers, and so none of its indexes are listed.
        if must_explain && (!registry::on_table(table).is_empty() || !table.method_indexes().is_empty()) {
            decline.report(table);
        }
    };
    match aggregation.input() {
        Input::Table { table, .. } if !ENABLE_INDEX.get() => explain(table, Decline::IndexDisabled),
        Input::Table { table, takes_children } => {
            if shards::ask_for_summaries(aggregation, table, &registry::on_table(table)) {
                return Ok(());
            }
            let candidates = candidates(aggregation, table, takes_children);
            if !candidates.is_empty()
                && let Err(decline) = offer_path(aggregation, table, candidates)
                && must_explain
            {
                decline.report(table);
            }
        }
        Input::Sample(table) => explain(table, Decline::TableSample),
        Input::Join(tables) => tables.into_iter().for_each(|table| explain(table, Decline::Join)),
        Input::Other => {}
    }
    Ok(())
}

fn offer_path(
    aggregation: &Aggregation,
    table: Table,
    candidates: Vec<std::result::Result<Candidate, Unfit>>,
) -> std::result::Result<(), Decline> {
    let query = analyze(aggregation, table)?;
    let matches = matching::match_indexes(aggregation, &query, candidates)?;
    let costs = CostModel::new(aggregation, &query);
    let choice = costs.choose(matches);
    let ordinary_cost = costs.ordinary_cost(&choice);
    costs.require_worthwhile(&choice, &ordinary_cost)?;
    path::offer(aggregation, &query, &choice, &costs, ordinary_cost);
    Ok(())
}

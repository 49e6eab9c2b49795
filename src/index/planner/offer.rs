//! Takes one aggregation through the steps of planning.

use std::rc::Rc;

use pg::catalog::table::Table;
use pg::planner::aggregation::{Aggregation, Input};
use pg::runtime::error::Result;

use super::analyze::analyze;
use super::cost::CostModel;
use super::decline::Decline;
use super::{matching, path, shards};
use crate::index::catalog::registry;
use crate::index::definition::meta::IndexMeta;
use crate::index::definition::settings::{ENABLE_INDEX, EXPLAIN_DECLINED};

pub fn consider(aggregation: &Aggregation) -> Result<()> {
    let must_explain = EXPLAIN_DECLINED.get();
    // Most aggregations are none of our business, and should not pay for finding that out.
    let may_be_served = ENABLE_INDEX.get() && aggregation.has_ordered_or_added_aggregate();
    if !may_be_served && !must_explain {
        return Ok(());
    }
    let explain = |table: Table, decline: Decline| {
        if must_explain && !registry::on_table(table).is_empty() {
            decline.report(table);
        }
    };
    match aggregation.input() {
        Input::Table { table, .. } if !ENABLE_INDEX.get() => explain(table, Decline::IndexDisabled),
        Input::Table { table, takes_children } => {
            let metas = registry::on_table(table);
            if !shards::ask_for_summaries(aggregation, table, &metas)
                && !metas.is_empty()
                && let Err(decline) = offer_path(aggregation, table, takes_children, &metas)
            {
                explain(table, decline);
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
    takes_children: bool,
    metas: &[Rc<IndexMeta>],
) -> std::result::Result<(), Decline> {
    let query = analyze(aggregation, table, takes_children)?;
    let matches = matching::match_indexes(aggregation, &query, metas)?;
    let costs = CostModel::new(aggregation, &query);
    let choice = costs.choose(matches);
    let ordinary_cost = costs.ordinary_cost(&choice);
    costs.require_worthwhile(&choice, &ordinary_cost)?;
    path::offer(aggregation, &query, &choice, &costs, ordinary_cost);
    Ok(())
}
